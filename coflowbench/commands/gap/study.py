"""The study of one instance: its stages, their order, and the time that each gets.

Each of the user's algorithms has a clock of its own. The other stages share the time limit. Those that end by
themselves go first, and take what they need. Those that can use any amount of time go last, and report as they improve.
Within the search, bounds and schedules take turns that double. So a longer limit does not delay the first good
interval.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from coflowbench.algorithms.declaration import QUICK
from coflowbench.algorithms.registry import BUILT_IN, Algorithm
from coflowbench.commands import tasks
from coflowbench.commands.gap.evidence import Evidence
from coflowbench.commands.options import Options
from coflowbench.core.errors import BadObjective
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import AnySchedule
from coflowbench.core.usercode import UserCode
from coflowbench.formats.suites.recorded_bounds import RecordedBounds
from coflowbench.lp.value import is_large, is_quick
from coflowbench.problems.catalogue import special_algorithms
from coflowbench.problems.variant import FAST, Found
from coflowbench.results.recorded import with_record
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Cause, Executor, Outcome, Task

T = TypeVar("T")

LONG, SHORT = 14, 4
"""Efforts, on the scale of those that algorithms declare: of a stage that can use any amount of time, and of one that
ends by itself. A stage may use its effort's share of the time that is left, among the stages that are still to come."""
FLOWS_AN_EFFORT = 200
"""The LP's effort lies between those two. With more flows it needs more time, and a proof gets less likely."""
LP_SECONDS = 1.5
"""The LP of up to 1,000 flows is within a few percent after this time. It may use that, or else half of the limit."""
VERIFIER_SHARE, ALGORITHM_SHARE = 0.8, 0.5
"""The verifier, a simulation and first fit give nothing if cut short. So they may use this much of what is left."""
LEFT_OVER = 0.1
"""If this share of the limit is left at the end, an open optimum is searched for again, from the best schedule."""
COFLOWS_FOR_ALL_CORES, MOST_CORES = 400, 16
"""From this length on, a stream's annealing has enough windows for several cores. So it waits until they are idle."""
STREAM_STARTERS = ("sincronia",)
"""The annealing soon forgets where it started, so the time of a local search would be lost."""


class Start(NamedTuple):
    """What an earlier run has left."""

    schedule: AnySchedule | None = None
    lp: dict[str, Any] | None = None  # a certificate, which stands in for solving the LP
    solve_lp: bool = True  # otherwise the LP is wanted only by an algorithm that rounds it
    search: bool = True  # for the optimum
    seconds: float = 0  # of the time limit, that have gone into opening it


NOTHING = Start()


def study_gap(instance: Instance, options: Options, executor: Executor, start: Start = NOTHING) -> Result:
    study = Study(instance, options, start)
    study.run(executor)
    return study.found.result(options)


def study_recorded(instance: Instance, options: Options, bounds: RecordedBounds, executor: Executor) -> Result:
    """Run the algorithms alone, against a suite's record."""
    found = study_gap(instance, replace(options, lp=False), executor, Start(solve_lp=False, search=False))
    return with_record(found, bounds, with_lp=options.has_lp)


def study_costs(instance: Instance, options: Options, executor: Executor, known: Interval) -> Result:
    """Run the algorithms alone, against what is `known` about the optimum."""
    study = Study(instance, options, Start(solve_lp=False, search=False))
    study.run(executor)
    return study.found.costs(options, known)


class Turn(NamedTuple):
    """Where a stage runs its task, and for how long."""

    executor: Executor
    seconds: float

    def run(self, task: Task[T], owner: str = "", option: str = "--time-limit") -> Outcome[T]:
        """A timeout's message names the `option` that gives more time."""
        if self.seconds > 0:
            outcome = self.executor.run(task, self.seconds, owner)
        else:
            outcome = Outcome("timeout", message="the time limit was used up before its turn")
        if outcome.cause is Cause.BAD_OBJECTIVE:
            raise BadObjective(outcome.message)
        if outcome.status == "timeout":
            outcome = replace(outcome, message=f"{outcome.message}; {option} gives it more")
        return replace(outcome, allowed=self.seconds)


class Stage(NamedTuple):
    run: Callable[[Turn], None]  # a method of `Study`
    effort: float
    least_share: float = 0  # of the time that is left, whatever the effort


class Study:
    """Each stage is a method that runs one task, and adds its outcome to `found`."""

    def __init__(self, instance: Instance, options: Options, start: Start) -> None:
        self.instance, self.options, self.start, self.variant = instance, options, start, options.variant
        self.variant.require_fit(instance)
        self.found = Evidence(instance, self.variant, start.schedule)
        self.method = self.variant.method_for(instance, options.exact)
        self.on_a_stream = self.method == FAST and self.variant.is_stream(instance)
        self.improve_effort = LONG if self.on_a_stream else self.variant.improve_effort
        is_rounded = any(chosen.needs_lp for chosen in options.algorithms)
        self.with_lp = is_rounded or (start.solve_lp and options.has_lp)
        self._searched = False

        # The starters always run, and last, so that the search has a good schedule to start from.
        known = BUILT_IN | special_algorithms(self.variant)
        starters = [known[name] for name in (STREAM_STARTERS if self.on_a_stream else self.variant.starters)]
        self.algorithms = [chosen for chosen in options.algorithms if chosen not in starters]
        taken = {chosen.name for chosen in self.algorithms}  # a file of completion times may be named like a starter
        for chosen in starters:
            if start.search or chosen in options.algorithms:
                self.algorithms.append(
                    replace(chosen, name=f"starter {chosen.name}") if chosen.name in taken else chosen
                )

    # The order of the stages, and their time.

    def run(self, executor: Executor) -> None:
        own_turn = Turn(executor, self.options.algorithm_seconds)
        timed_apart = [chosen for chosen in self.algorithms if self.options.has_own_clock(chosen)]
        for chosen in timed_apart:
            if not chosen.needs_lp:
                self.algorithm(chosen, own_turn)

        time_limit = TimeLimit(self.options.time_limit - self.start.seconds)
        self._first_pass(executor, time_limit)
        _run_stages(self._cut_short(time_limit), executor, time_limit)
        if self.optimum_is_open() and time_limit.left > LEFT_OVER * self.options.time_limit:
            _run_stages([Stage(self.search, LONG), self._verifier, self._annealing], executor, time_limit)

        for chosen in timed_apart:
            if chosen.needs_lp:
                self.algorithm(chosen, own_turn)

    def _first_pass(self, executor: Executor, time_limit: TimeLimit) -> None:
        """The stages of the LP and those of the optimum do not depend on each other. An idle core takes one line."""
        of_lp, of_optimum, last = self._lp_stages(), self._optimum_stages(), []
        if self.start.search and self.on_a_stream and self.instance.n_coflows >= COFLOWS_FOR_ALL_CORES:
            # The annealing of a long stream waits for both lines, so that it can have all cores.
            last = [of_optimum.pop()]
        # A huge LP can use any amount of time, so it should get what the search for the optimum leaves.
        is_huge = is_large(self.instance) and self.instance.n_flows >= LONG * FLOWS_AN_EFFORT
        one, other = (of_optimum, of_lp) if is_huge else (of_lp, of_optimum)
        if self.with_lp and not is_quick(self.instance):
            with ThreadPoolExecutor(1) as thread, executor.spare() as spare:
                if spare:
                    # Both lines leave the same share of the time to the last stage, so that they end together.
                    share = _effort(last) / max(_effort(one), _effort(other))
                    beside = thread.submit(_run_stages, other, spare, time_limit, share * _effort(other))
                    _run_stages(one, executor, time_limit, share * _effort(one))
                    beside.result()
                    one, other = [], []
        _run_stages([*one, *other, *last], executor, time_limit)

    def _lp_stages(self) -> list[Stage]:
        effort = min(max(SHORT, self.instance.n_flows // FLOWS_AN_EFFORT), LONG)
        least_share = min(LP_SECONDS / max(self.options.time_limit, LP_SECONDS), ALGORITHM_SHARE)
        stages = [Stage(self.lp, effort, least_share)] if self.with_lp else []
        stages += [self._stage_of(chosen) for chosen in self._sharing_the_limit() if chosen.needs_lp]
        models: dict[str, str | UserCode] = {name: name for name in self.options.relaxations}
        models |= dict(self.options.models)
        return stages + [Stage(partial(self.model, name, model), SHORT) for name, model in models.items()]

    def _optimum_stages(self) -> list[Stage]:
        stages = [self._stage_of(chosen) for chosen in self._sharing_the_limit() if not chosen.needs_lp]
        if not self.start.search:
            return stages
        stages.append(Stage(self.search, LONG))
        if self.options.cross_check:
            stages.append(Stage(self.cross_check, LONG))
        # A better schedule can use any amount of time, so it comes after the verifier, and gets what that leaves.
        return [*stages, self._verifier, self._annealing]

    def _cut_short(self, time_limit: TimeLimit) -> list[Stage]:
        """The LP and the algorithms that ran out of time. They start anew, so they need twice as long as they had."""
        stages = []
        if self._lp_was_cut_short() and time_limit.left > 2 * self.found.lp.seconds:
            stages.append(Stage(self.lp, LONG))
        for chosen in self._sharing_the_limit():
            first = self.found.runs[chosen.name]
            if first.status == "timeout" and time_limit.left > 2 * first.seconds:
                stages.append(self._stage_of(chosen))
        return stages

    def _sharing_the_limit(self) -> list[Algorithm]:
        return [chosen for chosen in self.algorithms if not self.options.has_own_clock(chosen)]

    def _stage_of(self, chosen: Algorithm) -> Stage:
        all_or_nothing = chosen.online or chosen.effort == QUICK
        return Stage(partial(self.algorithm, chosen), chosen.effort, ALGORITHM_SHARE if all_or_nothing else 0)

    @property
    def _verifier(self) -> Stage:
        return Stage(self.certify, SHORT / 2, VERIFIER_SHARE)

    @property
    def _annealing(self) -> Stage:
        return Stage(self.improve, self.improve_effort)

    # The stages.

    def lp(self, turn: Turn) -> None:
        if self.start.lp:
            later = turn.run(partial(tasks.saved_lp, self.instance, self.start.lp))
        else:
            later = turn.run(partial(tasks.lp, self.instance, self.options))
        earlier = self.found.lp.value  # after a first turn, only a narrower bracket counts
        if earlier is None or (later.status == "ok" and later.value and later.value.width() < earlier.width()):
            self.found.lp = later

    def algorithm(self, chosen: Algorithm, turn: Turn) -> None:
        lp = self.found.lp
        if chosen.needs_lp and lp.value is None:
            self.found.add_runs(chosen, Outcome(lp.status, message=f"it needs the LP: {lp.message}"))
            return
        rounded = lp.value.times if lp.value and chosen.needs_lp else None
        task = partial(tasks.algorithm, chosen, self.instance, rounded, self.options)
        outcome = self.options.failed_import(chosen) or turn.run(task, chosen.owner, "--algorithm-time-limit")
        if outcome.status not in ("ok", "timeout") and not chosen.built_in:
            outcome = replace(outcome, value=None)  # an earlier answer must not hide a fault in the user's code
        if outcome.value and outcome.status != "ok":
            outcome = replace(
                outcome, status="ok", message=f"its best schedule so far: {outcome.message}", hurried=True
            )
        if chosen.needs_lp and self._lp_depends_on_the_clock():
            outcome = replace(outcome, hurried=True)
        self.found.add_runs(chosen, outcome, rounded)

    def model(self, name: str, model: str | UserCode, turn: Turn) -> None:
        owner = "" if isinstance(model, str) else model.fingerprint
        self.found.models[name] = turn.run(partial(tasks.model, model, self.instance, self.options.solver), owner)

    def search(self, turn: Turn) -> None:
        """An earlier search's bound stands unless this one's is stronger."""
        found, earlier = self.found, self.found.search
        incumbent = found.incumbent if self._searched else self._first_incumbent()
        later = turn.run(partial(tasks.search, incumbent, self.method, self.options))
        found.schedules += [each.value.schedule for each in (earlier, later) if each.value and self._searched]
        if earlier.value is None or (later.value and self._is_stronger(later.value, earlier.value)):
            found.search, found.verified = later, None
        found.search = replace(found.search, seconds=earlier.seconds + later.seconds)
        self._searched = True

    def cross_check(self, turn: Turn) -> None:
        other = next(method for method in self.variant.exact_methods if method != self.method)
        self.found.cross_check = turn.run(partial(tasks.search, self._first_incumbent(), other, self.options))

    def certify(self, turn: Turn) -> None:
        found = self.found.search.value
        if found and found.proof is not None and not self.found.verified:
            self.found.verified = turn.run(partial(tasks.certify, self.variant, self.instance, found.proof))

    def improve(self, turn: Turn) -> None:
        found = self.found.search.value
        if not (self.improve_effort and found and self.optimum_is_open()):
            return
        start = Found(found.bound, self.found.incumbent)
        if self.on_a_stream:
            # The workers of the idle cores are borrowed and left idle, so that this task's threads can have the cores.
            with ExitStack() as borrowed:
                cores = 1
                while cores < MOST_CORES and borrowed.enter_context(turn.executor.spare()):
                    cores += 1
                outcome = turn.run(partial(tasks.improve_stream, start, self.options, cores))
        else:
            outcome = turn.run(partial(tasks.improve, start, self.options))
        self.found.search = replace(self.found.search, seconds=self.found.search.seconds + outcome.seconds)
        if outcome.value:
            self.found.schedules.append(outcome.value.schedule)

    # What the stages ask about the evidence so far.

    def optimum_is_open(self) -> bool:
        """Whether it is wider than the tolerance, and more time could help. A MIP solver would only start all over."""
        search, objective = self.found.search, self.variant.objective
        if self.method != FAST or search.status not in ("ok", "timeout"):
            return False
        if search.value is None:
            return True
        bound, value = search.value.bound, objective.safe_value(self.found.best)
        return objective.is_better(bound, value) and not self.options.accepts(objective.between(bound, value))

    def _first_incumbent(self) -> AnySchedule:
        """Not from the roundings, which may run beside the search. So its result is the same on any number of cores."""
        return self.found.start_from(chosen for chosen in self.algorithms if not chosen.needs_lp)

    def _is_stronger(self, one: Found, other: Found) -> bool:
        return self.variant.objective.is_better(other.bound, one.bound)

    def _lp_width(self) -> float:
        assert self.found.lp.value is not None
        return self.found.lp.value.width(self.variant.objective.offset(self.instance))

    def _lp_was_cut_short(self) -> bool:
        lp = self.found.lp
        if lp.status != "ok" or lp.value is None:
            return lp.status == "timeout"
        return not self.start.lp and self._lp_width() > self.options.lp_tolerance and lp.seconds > lp.allowed / 2

    def _lp_depends_on_the_clock(self) -> bool:
        if self.found.lp.cut_short:
            return True
        if is_large(self.instance):  # the first-order method plans its steps by their times, even when it ends early
            return self._lp_width() > 0
        return bool(self.start.lp) and self._lp_width() > self.options.lp_tolerance  # an earlier run's was cut short


def _run_stages(stages: Sequence[Stage], executor: Executor, time_limit: TimeLimit, later_effort: float = 0) -> None:
    """What one stage leaves goes to those after it. `later_effort` is that of stages that follow all of these."""
    for number, stage in enumerate(stages):
        share = stage.effort and stage.effort / (_effort(stages[number:]) + later_effort)
        share = max(share, stage.least_share)
        stage.run(Turn(executor, share and share * time_limit.left))


def _effort(stages: Sequence[Stage]) -> float:
    return sum(stage.effort for stage in stages)
