"""Comparing algorithms with a baseline of their earlier costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from coflowbench.commands.regress.pinned import Trial
from coflowbench.core.errors import InputError
from coflowbench.core.interval import Interval, interval_to_json, point
from coflowbench.core.objective import Objective
from coflowbench.formats.records.baseline import Baseline, Pinned
from coflowbench.results.cells import AlgorithmResult, number
from coflowbench.results.text import cost_text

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
