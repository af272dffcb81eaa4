"""The LP relaxation of the order model on HiGHS, and a diving heuristic that looks for whole amounts."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from coflowbench.core.arrays import Floats
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.models.blocks import OrderProgram
from coflowbench.solvers.program import Program, Solution

NUDGE_COLUMNS, INTERIOR_COLUMNS = 300, 7000
"""The plain simplex method is fastest below the first size, and the interior point method above the second."""
NUDGE = 1e-5
"""The cost of sending a unit one block early: far below the weights, and far above the solver's tolerance."""
INTEGRAL = 1e-4
"""How far from a whole number a value may be. Whatever is rounded is checked afterwards."""
DIVE_LPS = 200
"""A dive that has not ended after this many LPs is left to the branching."""
DIVE_BATCH, DIVE_SPREAD = 8, 20
"""A dive rounds up at most this many amounts at once, and at most one in this many, so that they rarely collide."""
MAX_VARIABLES = 1_000_000
"""Limit on flows times blocks. One LP of that size outlasts the usual time limit."""


class OrderLp:
    """Raises `OutOfTime` at the time limit."""

    def __init__(self, time_limit: TimeLimit) -> None:
        self._time_limit = time_limit

    @cached_property
    def _highs(self) -> Highs:
        return Highs(presolve="off")

    def solve(self, program: OrderProgram, *, vertex: bool = True) -> Solution:
        """The amounts cost nothing, which makes the simplex method wander.

        A small preference for late amounts guides it about three times faster, and is then removed.
        """
        lp = program.lp
        if not NUDGE_COLUMNS < len(lp.cost) <= INTERIOR_COLUMNS:
            return self._first(lp, vertex)
        if not self._first(replace(lp, cost=lp.cost + NUDGE * program.earliness), vertex).infeasible:
            self._highs.set_costs(lp.cost)
        return self._run()

    def resolve(self, lower: Floats, upper: Floats) -> Solution:
        """The last LP again, with other bounds on its variables."""
        self._highs.set_bounds(lower, upper)
        self._highs.set_option("solver", "simplex")
        return self._run()

    def whole_amounts(self, program: OrderProgram, times: Floats, max_lps: int = DIVE_LPS) -> Floats | None:
        """A solution with these times, integral if a short dive finds one.

        Sending everything as late as possible gives a vertex that is integral, or nearly so.
        """
        lower, upper = program.lp.lower.copy(), program.lp.upper.copy()
        lower[: len(times)] = upper[: len(times)] = times
        x = self._first(replace(program.lp, cost=program.earliness, lower=lower, upper=upper), vertex=True).x
        batch = DIVE_BATCH
        for _ in range(max_lps):
            if x is None or most_fractional(x) is None:
                break
            parts = x - np.floor(x + INTEGRAL)
            # Round up a few amounts that lie far apart. If that fails, fewer, and at last one down.
            columns = np.flatnonzero(parts >= parts.max() - INTEGRAL)
            count = min(batch, 1 + int(np.count_nonzero(parts > INTEGRAL)) // DIVE_SPREAD)
            columns = columns[:: -(-len(columns) // count)]
            raised = lower.copy()
            raised[columns] = np.ceil(x[columns])
            if (found := self.resolve(raised, upper).x) is not None:
                x, lower = found, raised
            elif len(columns) > 1:
                batch = len(columns) // 2
            else:
                upper[columns] = np.floor(x[columns])
                if (found := self.resolve(lower, upper).x) is None:
                    break
                x = found
        return x

    def _first(self, program: Program, vertex: bool) -> Solution:
        self._highs.load(program)
        self._highs.set_option("solver", "ipx" if len(program.cost) > INTERIOR_COLUMNS else "simplex")
        self._highs.set_option("run_crossover", "on" if vertex else "off")
        return self._run()

    def _run(self) -> Solution:
        solution = self._highs.solve(self._time_limit)
        self._time_limit.enforce()
        return solution


def order_variables(instance: Instance) -> int:
    """Flows times blocks, which bounds the size of any order LP."""
    return instance.n_flows * (instance.n_coflows + len(np.unique(instance.releases)))


def order_lp_fits(instance: Instance) -> bool:
    return order_variables(instance) <= MAX_VARIABLES


def most_fractional(x: Floats) -> int | None:
    distance = np.abs(x - np.round(x))
    column = int(distance.argmax())
    return column if distance[column] > INTEGRAL else None
