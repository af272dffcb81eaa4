"""The stages of the main study: the task that each hands to a worker, and what it adds to the evidence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

from coflowbench.algorithms.registry import BUILT_IN, Algorithm
from coflowbench.commands import tasks
from coflowbench.commands.gap.evidence import Evidence
from coflowbench.commands.options import Options
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import AnySchedule
from coflowbench.core.usercode import UserCode
from coflowbench.lp.enclosure import LpSolution, LpTimes
from coflowbench.lp.value import is_large
from coflowbench.problems.catalogue import special_algorithms
from coflowbench.problems.variant import FAST, Found
from coflowbench.workers.tasks import Outcome, Task

STREAM_STARTERS = ("sincronia",)
"""The annealing soon forgets where it started, so the time of a local search would be lost."""


class Stage(NamedTuple):
    """`task` is called at its turn, so that it can build on earlier stages. It gives None if there is nothing to do."""

    effort: float
    task: Callable[[], Task[Any] | None]
    keep: Callable[[Outcome[Any]], None]
    owner: str = ""  # the user's code that it runs
    at_least: float = 0  # a share of the time that is left
    takes_cores: bool = False  # the task has the keyword `cores`, and may run so many threads


class Start(NamedTuple):
    """What an earlier run has left. An `lp`, as its certificate, stands in for solving the LP."""

    schedule: AnySchedule | None = None
    lp: dict[str, Any] | None = None
    search: bool = True  # for the optimum


class Stages:
    """Each of its stages adds to `found`."""

    def __init__(self, instance: Instance, options: Options, start: Start, *, with_lp: bool) -> None:
        self.instance, self.options, self.start, self.variant = instance, options, start, options.variant
        self.found = Evidence(instance, self.variant, start.schedule)
        self.with_lp = (with_lp and self.variant.has_lp) or any(chosen.needs_lp for chosen in options.algorithms)
        self.method = self.variant.method_for(instance, options.exact)
        self.models: dict[str, str | UserCode] = {name: name for name in options.relaxations} | dict(options.models)
        self.on_a_stream = self.method == FAST and self.variant.is_stream(instance)
        known = BUILT_IN | special_algorithms(self.variant)
        starters = [known[name] for name in (STREAM_STARTERS if self.on_a_stream else self.variant.starters)]
        others = [chosen for chosen in options.algorithms if chosen not in starters]
        self.plugins = [chosen for chosen in others if not chosen.built_in]
        self.roundings = [chosen for chosen in others if chosen.built_in and chosen.needs_lp]
        self.heuristics = [chosen for chosen in others if chosen.built_in and not chosen.needs_lp]
        self.heuristics += [chosen for chosen in starters if start.search or chosen in options.algorithms]

    def lp(self, effort: float) -> Stage:
        def task() -> Task[LpSolution]:
            if self.start.lp:
                return partial(tasks.saved_lp, self.instance, self.start.lp)
            return partial(tasks.lp, self.instance, self.options)

        def keep(later: Outcome[LpSolution]) -> None:
            """After a first turn, only a narrower bracket counts."""
            earlier = self.found.lp.value
            if earlier is None or (later.status == "ok" and later.value and later.value.width() < earlier.width()):
                self.found.lp = later

        return Stage(effort, task, keep)

    def algorithm(self, chosen: Algorithm) -> Stage:
        def rounded() -> LpTimes | None:
            lp = self.found.lp.value
            return lp.times if lp and chosen.needs_lp else None

        def task() -> Task[tasks.Runs] | None:
            lp = self.found.lp
            if chosen.needs_lp and lp.value is None:
                self.found.add_runs(chosen, Outcome(lp.status, message=f"it needs the LP: {lp.message}"))
                return None
            return partial(tasks.algorithm, chosen, self.instance, rounded(), self.options)

        def keep(outcome: Outcome[tasks.Runs]) -> None:
            if outcome.status not in ("ok", "timeout") and not chosen.built_in:
                outcome = replace(outcome, value=None)  # an earlier answer must not hide a fault in the user's code
            if outcome.value and outcome.status != "ok":
                message = f"its best schedule so far: {outcome.message}"
                outcome = replace(outcome, status="ok", message=message, hurried=True)
            if chosen.needs_lp and self._lp_depends_on_the_clock():
                outcome = replace(outcome, hurried=True)
            self.found.add_runs(chosen, outcome, rounded())

        return Stage(chosen.effort, task, keep, chosen.owner)

    def _lp_depends_on_the_clock(self) -> bool:
        """The first-order method of a large LP plans its steps by their times, even when it ends early."""
        lp = self.found.lp
        if lp.cut_short or lp.value is None:
            return True
        width = lp.value.width(self.variant.objective.offset(self.instance))
        if is_large(self.instance):
            return width > 0
        return bool(self.start.lp) and width > self.options.lp_tolerance  # an earlier run's was cut short

    def search(self, effort: float) -> Stage:
        def keep(outcome: Outcome[Found]) -> None:
            self.found.search = outcome

        return Stage(effort, partial(self._first_search, self.method), keep)

    def cross_check(self, effort: float) -> Stage:
        def keep(outcome: Outcome[Found]) -> None:
            self.found.cross_check = outcome

        other = next(method for method in self.variant.exact_methods if method != self.method)
        return Stage(effort, partial(self._first_search, other), keep)

    def _first_search(self, method: str) -> Task[Found]:
        """It does not start from the roundings, which may run beside it, so its result is the same on any cores."""
        return partial(tasks.search, self.variant, self.found.start_from(self.heuristics), method, self.options.solver)

    def search_again(self, effort: float) -> Stage:
        """From the best schedule of any stage. The earlier bound stands unless the new one is stronger."""

        def task() -> Task[Found]:
            return partial(tasks.search, self.variant, self.found.incumbent, self.method, self.options.solver)

        def keep(later: Outcome[Found]) -> None:
            found, earlier = self.found, self.found.search
            found.schedules += [each.value.schedule for each in (earlier, later) if each.value]
            if later.value and (earlier.value is None or self._is_stronger(later.value, earlier.value)):
                found.search, found.verified = later, None
            found.search = replace(found.search, seconds=earlier.seconds + later.seconds)

        return Stage(effort, task, keep)

    def _is_stronger(self, one: Found, other: Found) -> bool:
        return self.variant.objective.is_better(other.bound, one.bound)

    def certify(self, effort: float) -> Stage:
        def task() -> Task[Fraction] | None:
            found = self.found.search.value
            if found is None or found.proof is None or self.found.verified:
                return None
            return partial(tasks.certify, self.variant, self.instance, found.proof)

        def keep(outcome: Outcome[Fraction]) -> None:
            self.found.verified = outcome

        return Stage(effort, task, keep)

    def improve(self, effort: float) -> Stage:
        def task() -> Task[Found] | None:
            found = self.found.search.value
            if not (effort and found and self.optimum_is_open()):
                return None
            start = Found(found.bound, self.found.incumbent)
            if self.on_a_stream:
                return partial(tasks.improve_stream, self.variant, start)
            return partial(tasks.improve, self.variant, start, self.options.solver)

        def keep(outcome: Outcome[Found]) -> None:
            self.found.search = replace(self.found.search, seconds=self.found.search.seconds + outcome.seconds)
            if outcome.value:
                self.found.schedules.append(outcome.value.schedule)

        return Stage(effort, task, keep, takes_cores=self.on_a_stream)

    def model(self, name: str, effort: float) -> Stage:
        model = self.models[name]
        return Stage(
            effort,
            lambda: partial(tasks.model, model, self.instance, self.options.solver),
            partial(self.found.models.__setitem__, name),
            "" if isinstance(model, str) else model.fingerprint,
        )

    def optimum_is_open(self) -> bool:
        """And more time could close it. A MIP solver would only start all over."""
        search, objective = self.found.search, self.variant.objective
        if self.method != FAST or search.status not in ("ok", "timeout"):
            return False
        return search.value is None or objective.is_better(search.value.bound, objective.safe_value(self.found.best))
