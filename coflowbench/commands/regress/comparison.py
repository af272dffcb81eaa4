"""Running algorithms so that their costs repeat, comparing them with a baseline, and reporting that as JUnit XML.

What a baseline holds for one instance is called *pinned*: the optimum, the costs, and the LP solution that was rounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any
from xml.etree import ElementTree

from coflowbench.algorithms.registry import Algorithm
from coflowbench.commands import tasks
from coflowbench.commands.gap.evidence import Evidence
from coflowbench.commands.gap.study import Start, Turn, study_gap
from coflowbench.commands.options import Options
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, interval_to_json, point
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import Objective
from coflowbench.formats.records.baseline import Baseline, Pinned, PinnedLp
from coflowbench.formats.suites.recorded_bounds import RecordedBounds
from coflowbench.lp.enclosure import LpTimes
from coflowbench.lp.value import is_instant
from coflowbench.results.cells import AlgorithmResult, number
from coflowbench.results.recorded import with_record
from coflowbench.results.records import Result
from coflowbench.results.tables import printable
from coflowbench.results.text import cost_text
from coflowbench.solvers import highs
from coflowbench.workers.tasks import Executor, Outcome, Report

# Running algorithms for `regress`, so that the same code gives the same cost under any load.
#
# An algorithm never sees the clock: it runs to its end, or is stopped and has no cost. And the LP, whose solution
# depends on the time and on the solver, is solved once and then kept in the baseline.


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
    instance: Instance,
    options: Options,
    pinned: Pinned | None,
    update: bool,
    executor: Executor,
    bounds: RecordedBounds | None = None,
) -> Trial:
    """Each algorithm has a clock of its own, so that its verdict does not depend on the others.

    With the `bounds` of a suite's record, the optimum is never searched for.
    """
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
            turn = Turn(executor, options.algorithm_seconds)
            outcome = options.failed_import(chosen) or turn.run(task, chosen.owner, "--algorithm-time-limit")
            found.add_runs(chosen, outcome, rounded)

    if bounds:
        result = with_record(found.result(replace(options, lp=False)), bounds, with_lp=False)
    else:
        seconds_left = options.time_limit * (1 - LP_SHARE) + max(0, LP_SHARE * options.time_limit - lp.seconds)
        result = _against_optimum(found, replace(options, time_limit=seconds_left), pinned, update, executor)
    # Note what each cost rests on, and why it might differ from the baseline's even if the code is unchanged.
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
) -> tasks.AlgorithmRuns:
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
    searched = study_gap(instance, replace(options, algorithms=()), executor, Start(found.best, solve_lp=False))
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


FAULTS = ("invalid", "broken guarantee", "error", "timeout", "lost")
"""Verdicts that fail a run even when it updates the baseline."""
NOT_COMPARABLE = "not comparable"
"""The verdict on a cost that differs from the baseline's, where unchanged code could do that. It is no failure."""
FLOAT_NOISE = Fraction(1, 10**7)
"""A cost in floats counts as the same within this share, since its tolerances add up and machines differ."""


@dataclass(frozen=True)
class Change:
    """The verdict is same, improved, worse, new, missing, skipped, `NOT_COMPARABLE`, or one of `FAULTS`."""

    instance: str
    algorithm: str
    verdict: str
    before: Fraction | None = None
    cost: Fraction | None = None
    ratio: Interval = field(default_factory=Interval)
    message: str = ""

    @property
    def failed(self) -> bool:
        return self.verdict in (*FAULTS, "worse")

    def __str__(self) -> str:
        return f"{self.algorithm} on {self.instance}: {self.verdict}: {self.message}".removesuffix(": ")

    def to_json(self) -> dict[str, Any]:
        record = {
            "instance": self.instance,
            "algorithm": self.algorithm,
            "verdict": self.verdict,
            "failed": self.failed,
        }
        return record | {
            "baseline": number(self.before),
            "cost": number(self.cost),
            "ratio": interval_to_json(self.ratio),
            "message": self.message,
        }


def stored_names(baseline: Baseline) -> list[str]:
    """The algorithms that have a cost. One that was skipped on every instance has none."""
    return sorted({name for pinned in baseline.values() for name in pinned.costs})


def require_stored(baseline: Baseline, algorithms: Sequence[str]) -> None:
    """A misnamed algorithm would pass every run."""
    stored = stored_names(baseline)
    for name in algorithms:
        if stored and name not in stored:
            raise InputError(f"the baseline has {', '.join(stored)} but not {name}; --update adds it")


def baseline_names(baseline: Baseline, algorithms: Sequence[str]) -> dict[str, str]:
    """Whose costs each algorithm is held to: its own, or those of the baseline's only algorithm."""
    stored = stored_names(baseline)
    if len(stored) == len(algorithms) == 1:
        return {algorithms[0]: stored[0]}
    if not set(stored) & set(algorithms):
        require_stored(baseline, algorithms)
    return {name: name for name in algorithms}


def compare(trials: Sequence[Trial], baseline: Baseline, names: dict[str, str], tolerance: Fraction) -> list[Change]:
    """A cost is worse if it falls behind the baseline's by more than the share `tolerance` of that."""
    changes = []
    for trial in trials:
        result, pinned = trial.result, baseline.get(trial.result.digest)
        for name, stored in names.items():
            before = pinned.costs.get(stored) if pinned else None
            cell = result.algorithms.get(name) if result.status == "ok" else None
            cell = cell or AlgorithmResult("error", result.message)
            verdict, message = _verdict(
                result.variant.objective, cell, before, pinned.opt if pinned else Interval(), tolerance
            )
            if verdict in ("improved", "worse") and (doubt := trial.doubts.get(name)):
                verdict, message = NOT_COMPARABLE, doubt
            changes.append(Change(result.name, name, verdict, before, cell.cost, cell.ratio, message))
    seen = {trial.result.digest for trial in trials}
    for pinned in (pinned for digest, pinned in baseline.items() if digest not in seen):
        changes += [
            Change(pinned.name, name, "missing", pinned.costs[stored])
            for name, stored in names.items()
            if stored in pinned.costs
        ]
    return changes


def _verdict(
    objective: Objective, cell: AlgorithmResult, before: Fraction | None, opt: Interval, tolerance: Fraction
) -> tuple[str, str]:
    if cell.cost is None:
        return "lost" if cell.status == "skipped" and before is not None else cell.status, cell.message
    noise = cell.cost * FLOAT_NOISE if cell.tolerance else 0
    bound = getattr(opt, objective.bound_end)  # reported times may need rates, and so pass it
    if bound is not None and not cell.reported and objective.badness(bound - cell.cost) > noise:
        side = "above" if objective.maximised else "below"
        return (
            "error",
            f"its cost is {side} the baseline's {objective.bound_end} bound {bound}, so the baseline is damaged",
        )
    if cell.within_guarantee is False:
        return (
            "broken guarantee",
            f"its ratio is {cell.ratio}, and its guarantee {float(cell.guarantee or 0):.4g}",
        )
    if before is None:
        return "new", ""
    loss = objective.badness(cell.cost - before)
    if -noise <= loss <= before * tolerance + noise:
        return "same", ""
    return (
        "improved" if loss < 0 else "worse",
        f"from {cost_text(point(before))} to {cost_text(point(cell.cost))}",
    )


def updated(baseline: Baseline, trials: Sequence[Trial], prune: bool) -> Baseline:
    """Only `prune` drops the instances that were not run."""
    fresh = {} if prune else dict(baseline)
    for trial in trials:
        fresh[trial.result.digest] = _with_trial(baseline.get(trial.result.digest), trial)
    return fresh


def _with_trial(old: Pinned | None, trial: Trial) -> Pinned:
    """The new costs, beside those of other algorithms. Each keeps the note of what it rests on."""
    result = trial.result
    costs = {name: cell.cost for name, cell in result.algorithms.items() if cell.cost is not None}
    opt = Interval(result.opt.lower, result.opt.upper)
    old = old or Pinned(result.name, opt, {})
    solvers = {name: solver for name, solver in old.solvers.items() if name not in costs} | trial.solvers
    lp = trial.lp or old.lp
    if lp and old.lp:  # the trial rounded that same solution
        others = old.lp.rounded_by - set(costs)
        lp = replace(lp, rounded_by=others | trial.lp.rounded_by if trial.lp else others)
    return Pinned(result.name, opt, old.costs | costs, lp, solvers)


# A `regress` run as JUnit XML, for CI servers.


def junit_xml(changes: Sequence[Change], failures: Sequence[Change]) -> bytes:
    root = ElementTree.Element("testsuites")
    skipped = [change for change in changes if change.verdict in ("skipped", "missing", NOT_COMPARABLE)]
    counts = {"tests": len(changes), "failures": len(failures), "errors": 0, "skipped": len(skipped)}
    suite = ElementTree.SubElement(
        root, "testsuite", {key: str(n) for key, n in counts.items()}, name="coflowbench regress"
    )
    for change in changes:
        case = ElementTree.SubElement(
            suite, "testcase", classname=printable(change.algorithm), name=printable(change.instance)
        )
        if change in failures or change in skipped:
            ElementTree.SubElement(case, "skipped" if change in skipped else "failure", message=printable(str(change)))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True))
