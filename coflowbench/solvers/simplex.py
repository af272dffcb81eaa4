"""The simplex method in fractions, for small LPs whose numbers are too far apart for floats.

It starts from the basis at which HiGHS stops, so it only has to do what the floats could not see. Each row gets a
variable for its activity, numbered after the columns. The constraints are then A x - activity = 0, and bounds.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Program
from coflowbench.solvers.rational import (
    Exact,
    ExactOptimum,
    Vector,
    checked_optimum,
    common_denominator,
    eliminate,
    exact,
)

MAX_ENTRIES = 60_000
"""Limit on the matrix's entries. At this size a pivot takes about a tenth of a second."""
MAX_WORK = 5_000_000
"""Limit on pivots times entries, which is some seconds."""
START_COST = 1e8
"""The largest cost for HiGHS. Its absolute tolerance of 1e-7 then tells 15 digits apart."""
STALLED_PIVOTS = 30
"""After this many pivots without progress, Bland's rule takes over, which is slow but cannot cycle."""


class Ray(NamedTuple):
    """Row multipliers that show an LP to be infeasible."""

    y: Vector


def solve_in_fractions(program: Program, cost: Vector, time_limit: TimeLimit) -> ExactOptimum | Ray | None:
    """Minimise `cost` in place of the program's own. None if the LP is too large or unbounded, or the time ends."""
    if len(program.value) > MAX_ENTRIES or not len(program.cost) or time_limit.passed:
        return None
    try:
        return _Simplex(program, cost, time_limit).run()
    except OutOfTime:
        return None


def optimum_in_fractions(program: Program, cost: Vector, time_limit: TimeLimit) -> ExactOptimum | None:
    found = solve_in_fractions(program, cost, time_limit)
    return found if isinstance(found, ExactOptimum) else None


class _Simplex:
    def __init__(self, program: Program, cost: Vector, time_limit: TimeLimit) -> None:
        self.program, self.cost, self.time_limit = program, cost, time_limit
        self.n_columns, self.n_rows = len(program.cost), len(program.row_lower)
        self.columns: list[Vector] = [{} for _ in program.cost] + [{row: -1} for row in range(self.n_rows)]
        for row, column, value in zip(program.row.tolist(), program.column.tolist(), program.value, strict=True):
            self.columns[column][row] = exact(value)
        self.lower = _ends(np.append(program.lower, program.row_lower))
        self.upper = _ends(np.append(program.upper, program.row_upper))
        self.basis, self.values = self._start()

    def run(self) -> ExactOptimum | Ray | None:
        stalled = 0
        for _ in range(MAX_WORK // (len(self.program.value) + len(self.columns))):
            self.time_limit.enforce()
            # While some variables are out of range, the cost is how far they are out.
            violations: Vector = {n: side for n in self.basis if (side := self._side(n))}
            cost = violations or self.cost
            y = self._duals(cost)
            entering, direction = self._entering(cost, y, first=stalled >= STALLED_PIVOTS)
            if not direction and violations:
                return Ray(y)
            if not direction:
                x = {n: value for n, value in enumerate(self.values[: self.n_columns]) if value}
                return checked_optimum(self.program, cost, x, y)
            step = self._pivot(entering, direction)
            if step is None:
                return None
            stalled = 0 if step else stalled + 1
        return None

    def _start(self) -> tuple[set[int], list[Exact]]:
        """HiGHS's basis and its exact vertex, or else the basis of the activities."""
        largest = max((abs(Fraction(each)) for each in self.cost.values()), default=0) or 1
        floats = np.array([float(self.cost.get(n, 0) / largest) for n in range(self.n_columns)])
        highs = Highs(presolve="off", solver="simplex")
        highs.load(replace(self.program, cost=floats * START_COST)).solve(self.time_limit.share(0.5))
        basic, at_upper = highs.basis() or (list(range(self.n_columns, len(self.columns))), [])
        basis, values = set(basic), [self._resting(n) for n in range(len(self.columns))]
        for n in at_upper:
            if not isinstance(end := self.upper[n], float):
                values[n] = end
        sides: Vector = {}
        for n, value in enumerate(values):
            if value and n not in basis:
                for row, entry in self.columns[n].items():
                    sides[row] = sides.get(row, 0) - entry * value
        solved = self._solve(basis, sides)
        return basis, [solved.get(n, 0) if n in basis else value for n, value in enumerate(values)]

    def _resting(self, n: int) -> Exact:
        """Where a variable outside the basis lies by default: at an end of its range, if it has one."""
        return next((end for end in (self.lower[n], self.upper[n]) if not isinstance(end, float)), 0)

    def _side(self, n: int) -> int:
        """1 if a variable is above its range, -1 if it is below, and else 0."""
        return (self.values[n] > self.upper[n]) - (self.values[n] < self.lower[n])

    def _solve(self, basis: set[int], sides: Vector) -> Vector:
        """The combination of the basis's columns that gives `sides`."""
        entries = ((row, n, entry) for n in basis for row, entry in self.columns[n].items())
        every_side = {row: sides.get(row, 0) for row in range(self.n_rows)}
        return eliminate(entries, every_side, dict.fromkeys(basis, 0), self.time_limit)

    def _duals(self, cost: Vector) -> Vector:
        entries = ((n, row, entry) for n in self.basis for row, entry in self.columns[n].items())
        sides = {n: cost.get(n, 0) for n in self.basis}
        return eliminate(entries, sides, dict.fromkeys(range(self.n_rows), 0), self.time_limit)

    def _entering(self, cost: Vector, y: Vector, first: bool) -> tuple[int, int]:
        """The variable whose move gains most, or the `first` that gains, and its direction. That is 0 if none does."""
        prices, denominator = common_denominator([y.get(row, 0) for row in range(self.n_rows)])
        best: Exact = 0
        chosen = 0, 0
        for n, column in enumerate(self.columns):
            gain = sum(prices[row] * entry for row, entry in column.items()) - cost.get(n, 0) * denominator
            direction, end = (1, self.upper[n]) if gain > 0 else (-1, self.lower[n])
            if direction * gain > best and self.values[n] != end:
                best, chosen = direction * gain, (n, direction)
                if first:
                    break
        return chosen

    def _pivot(self, entering: int, direction: int) -> Exact | None:
        """Move a variable until one reaches an end of its range. Returns how far, or None if nothing stops it."""
        rates = self._solve(self.basis, {row: -direction * entry for row, entry in self.columns[entering].items()})
        rates[entering] = direction
        stops = []
        for n, rate in rates.items():
            side = self._side(n)
            if side * rate > 0:  # it is out of range, and moves further out
                continue
            end = self.upper[n] if (side or rate) > 0 else self.lower[n]
            if not isinstance(end, float):
                stops.append((Fraction(end - self.values[n]) / rate, n))
        if not stops:
            return None
        step, leaving = min(stops)
        for n, rate in rates.items():
            self.values[n] += step * rate
        self.basis = (self.basis | {entering}) - {leaving}
        return step


def _ends(bounds: np.ndarray) -> list[Exact | float]:
    """Only the infinite ones stay floats."""
    return [exact(end) if math.isfinite(end) else end for end in bounds.tolist()]
