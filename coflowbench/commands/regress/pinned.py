"""Running algorithms for `regress`, so that the same code gives the same cost under any load.

An algorithm never sees the clock: it runs to its end, or is stopped and has no cost. And the LP, whose solution depends
on the time and on the solver, is solved once and then kept in the baseline.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial

from coflowbench.algorithms.registry import Algorithm
from coflowbench.commands import tasks
from coflowbench.commands.gap.evidence import Evidence
from coflowbench.commands.gap.stages import Start
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.formats.records.baseline import Pinned, PinnedLp
from coflowbench.lp.enclosure import LpTimes
from coflowbench.lp.value import is_instant
from coflowbench.results.records import Result
from coflowbench.solvers import highs
from coflowbench.workers.tasks import Executor, Outcome, Report

LP_SHARE = 0.5
"""Of the time limit. The search for the optimum has the rest, with what the LP leaves."""
WIDE_LP = 0.01
"""A bracket of this relative width gets a notice, since the baseline will keep its solution for good."""
EARLIER_HIGHS = "1.16.1"
"""The version that releases were installed with while baselines did not record it."""
ONCE_CUT_SHORT = "local-search"
"""Those releases stored its best cost so far when the time ran out."""


@dataclass(frozen=True)
class Trial:
    """One instance's run, with what its costs rest on. The dictionaries go by the algorithms' names."""

    result: Result
    lp: PinnedLp | None = None
    solvers: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # why unchanged code may differ from the baseline

    @property
    def lp_is_wide(self) -> bool:
        lower, upper = (self.lp.value.lower, self.lp.value.upper) if self.lp else (None, None)
        return lower is not None and upper is not None and upper - lower > WIDE_LP * upper


def study_pinned(
    instance: Instance, options: Options, pinned: Pinned | None, update: bool, executor: Executor
) -> Trial:
    """Each algorithm has the whole time limit, so that its verdict does not depend on the others."""
    options.variant.require_fit(instance)
    needs_lp = any(chosen.needs_lp for chosen in options.algorithms)
    lp = _lp(instance, options, pinned, executor) if needs_lp else Outcome[LpTimes]("skipped")
    found = Evidence(instance, options.variant)
    for chosen in options.algorithms:
        rounded = lp.value if chosen.needs_lp else None
        if chosen.needs_lp and rounded is None:
            found.add_runs(chosen, Outcome(lp.status, message=f"it needs the LP: {lp.message}"))
        else:
            task = partial(_to_the_end, chosen, instance, rounded, options)
            found.add_runs(chosen, executor.run(task, options.time_limit, chosen.owner), rounded)

    seconds_left = options.time_limit * (1 - LP_SHARE) + max(0, LP_SHARE * options.time_limit - lp.seconds)
    result = _against_optimum(found, replace(options, time_limit=seconds_left), pinned, update, executor)
    ran = [chosen for chosen in options.algorithms if found.runs[chosen.name].value]
    rounded_by = frozenset(chosen.name for chosen in ran if chosen.needs_lp)
    lp_repeats = bool(lp.value and lp.value.value.exact is not None and is_instant(instance))
    doubts = {chosen.name: _doubt(chosen, options, pinned, lp_repeats) for chosen in ran if pinned}
    doubts |= {name: "it works for as long as it is given" for name, runs in found.runs.items() if runs.hurried}
    return Trial(
        result,
        PinnedLp(lp.value.means, lp.value.value, rounded_by) if lp.value else None,
        {chosen.name: _solver(options, highs.version()) for chosen in ran if chosen.calls_solver},
        doubts,
    )


def _to_the_end(
    chosen: Algorithm, instance: Instance, lp: LpTimes | None, options: Options, time_limit: TimeLimit, _: Report
) -> tasks.Runs:
    """A user's code sees the limit only if it asks for it, and then its outcome says so."""
    return tasks.algorithm(
        chosen, instance, lp, options, TimeLimit() if chosen.built_in else time_limit, lambda _: None
    )


def _lp(instance: Instance, options: Options, pinned: Pinned | None, executor: Executor) -> Outcome[LpTimes]:
    if pinned and pinned.lp:
        c, value = pinned.lp.c, pinned.lp.value
        cost = instance.scale * sum(weight * time for weight, time in zip(instance.weights, c, strict=False))
        if len(c) != instance.n_coflows or cost != value.upper:
            return Outcome("error", message="the baseline is damaged, as its LP solution does not have its value")
        return Outcome("ok", LpTimes(instance, c, value))
    solved = executor.run(partial(tasks.lp, instance, options), LP_SHARE * options.time_limit)
    if solved.value and solved.status in ("ok", "timeout"):
        return Outcome("ok", solved.value.times, seconds=solved.seconds)
    return Outcome(solved.status, message=solved.message, seconds=solved.seconds)


def _against_optimum(
    found: Evidence, options: Options, pinned: Pinned | None, update: bool, executor: Executor
) -> Result:
    """The optimum is searched for only if the baseline lacks it, and an update or a guarantee needs it."""
    instance = found.instance
    guaranteed = any(a.guarantee(options.problem, instance) and not a.against_lp for a in options.algorithms)
    if pinned or not (update or guaranteed):
        return found.costs(options, pinned.opt if pinned else Interval())
    searched = study_gap(instance, replace(options, algorithms=()), executor, with_lp=False, start=Start(found.best))
    return found.costs(options, searched.opt) if searched.status == "ok" else searched


def _solver(options: Options, highs_version: str) -> str:
    """Some steps stay on HiGHS under any `--solver`."""
    name = f"HiGHS {highs_version}"
    return name if options.solver == DEFAULT_SOLVER else f"{options.solver} and {name}"


def _doubt(chosen: Algorithm, options: Options, pinned: Pinned, lp_repeats: bool) -> str:
    """Why a cost that differs from the baseline's would say nothing about the algorithm, if there is a reason."""
    # A baseline's only algorithm may have had another name.
    stored = chosen.name if chosen.name in pinned.costs else next(iter(pinned.costs), "")
    other_lp = chosen.needs_lp and not (pinned.lp and stored in pinned.lp.rounded_by)
    if other_lp and not lp_repeats:
        return "the baseline does not hold the LP solution that was rounded, until --update"
    if chosen.built_in and chosen.name == stored == ONCE_CUT_SHORT and stored not in pinned.solvers:
        return "the baseline does not say whether the time limit cut it short, until --update"
    then, now = pinned.solvers.get(stored, _solver(options, EARLIER_HIGHS)), _solver(options, highs.version())
    if (other_lp or chosen.calls_solver) and then != now:
        return f"its cost is from {then}, until --update, and {now} may pick another solution"
    return ""
