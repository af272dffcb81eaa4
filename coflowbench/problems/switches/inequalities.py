"""Inequalities on completion times, and the LP that adds them up to the strongest lower bound.

The LP's variables are the waits: how much later each coflow completes than it could alone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder

DENOMINATOR = 2**64
"""Of the multipliers in a certificate."""
LEAST_SECONDS = 1
"""The LP gets this long even when the time is up, since all inequalities would be lost without it."""


@dataclass(frozen=True, eq=False)
class WaitInequality:
    """In every schedule, the sum of weights[n] times the wait of coflows[n] is at least `excess`."""

    coflows: Ints
    weights: Ints
    excess: int
    proof: dict[str, Any]

    @classmethod
    def on_completions(
        cls, work: SwitchWorkload, coflows: Ints, weights: Ints, bound: int, proof: dict[str, Any]
    ) -> WaitInequality:
        """From a bound on the weighted sum of these coflows' completions, in ticks."""
        alone = sum(map(int.__mul__, weights.tolist(), work.alone[coflows].tolist()))
        return cls(coflows, weights, bound - alone, proof)


class Combination(NamedTuple):
    """A lower bound on the cost, and the multiples of inequalities that add up to it."""

    bound: int
    multipliers: dict[WaitInequality, int]

    def certificate(self) -> dict[str, Any]:
        listed = [
            {"coflows": each.coflows.tolist(), "weights": each.weights.tolist(), "multiplier": multiplier, **each.proof}
            for each, multiplier in self.multipliers.items()
        ]
        return {"inequalities": listed}


class WaitingLp:
    """Its largest weight is 1, and its unit of time is `unit` ticks. Rows can be added to the builder."""

    def __init__(self, work: SwitchWorkload, inequalities: Sequence[WaitInequality], unit: float) -> None:
        self.builder = Builder()
        weights = work.instance.relative_weights
        self.waits = self.builder.columns(len(weights), cost=weights / weights.max())
        # A row for each inequality, divided by its largest weight.
        largest = np.array([each.weights.max() for each in inequalities], dtype=float)
        excess = np.array([each.excess for each in inequalities], dtype=float)
        self.rows = self.builder.rows(len(inequalities), lower=excess / largest / unit)
        for row, each, scale in zip(self.rows, inequalities, largest, strict=True):
            self.builder.entries(np.full(len(each.coflows), row), self.waits[each.coflows], each.weights / scale)


def strongest(
    work: SwitchWorkload, inequalities: Sequence[WaitInequality], solver: str, time_limit: TimeLimit
) -> tuple[Combination, Floats]:
    """The best combination, and the waits in ticks that show that there is no better one."""
    useful = [each for each in inequalities if each.excess > 0]
    waits = np.zeros(work.instance.n_coflows)
    if not useful:
        return Combination(work.solo_cost, {}), waits
    # The largest mean wait that an inequality demands is the unit of time, which keeps the LP's numbers near 1.
    unit = max(each.excess / float(each.weights.sum(dtype=float)) for each in useful)
    lp = WaitingLp(work, useful, unit)
    solution = solve(lp.builder.build(), solver, TimeLimit(max(time_limit.left, LEAST_SECONDS)))
    if solution.x is None or solution.y is None:
        return Combination(work.solo_cost, {}), waits
    # The duals are the multipliers, once the scaling of the objective and of each row is undone.
    heaviest = max(work.instance.whole_weights)
    duals = {
        each: Fraction(dual) * heaviest / int(each.weights.max())
        for each, dual in zip(useful, solution.y[lp.rows].tolist(), strict=True)
        if dual > 0
    }
    return within_weights(work, duals), solution.x[lp.waits] * unit


def on_its_own(work: SwitchWorkload, inequality: WaitInequality) -> Combination:
    """With the largest multiplier that the weights allow."""
    return within_weights(work, {inequality: Fraction(max(work.instance.whole_weights))})


def within_weights(work: SwitchWorkload, wanted: dict[WaitInequality, Fraction]) -> Combination:
    """Each multiplier is scaled down by as much as the most overdrawn of its coflows needs, in exact arithmetic."""
    weights = work.instance.whole_weights
    # From here on, multipliers are whole numbers over DENOMINATOR.
    whole = {each: math.floor(multiplier * DENOMINATOR) for each, multiplier in wanted.items() if each.excess > 0}
    used = [0] * work.instance.n_coflows  # how much of each coflow's weight the inequalities would take
    for each, multiplier in whole.items():
        for i, weight in zip(each.coflows.tolist(), each.weights.tolist(), strict=True):
            used[i] += multiplier * weight
    kept = {}
    for each, multiplier in whole.items():
        allowed = (multiplier * weights[i] * DENOMINATOR // used[i] for i in each.coflows.tolist() if used[i])
        if scaled := min([multiplier, *allowed]):
            kept[each] = scaled
    # No coflow now gives more than its weight, so the weighted waits are at least this sum. Costs are whole.
    gain = sum(multiplier * each.excess for each, multiplier in kept.items())
    return Combination(work.solo_cost + math.ceil(Fraction(gain, DENOMINATOR)), kept)
