"""The exact rational optimum of an LP: recovered from a floating-point vertex, or by a simplex method in fractions."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Program, Solution

Exact = int | Fraction
Vector = dict[int, Exact]
"""The non-zero entries of a vector."""
# These only guess which constraints are tight, for costs of about 1. A wrong guess fails the exact check.
AT_END, ZERO_DUAL = 1e-9, 1e-11
ROUNDING = 1e-10
"""The error of a sum, as a share of the sum of its terms' sizes."""
GUESS_DENOMINATOR = 10**6
"""For a value that the tight constraints leave open."""


@dataclass(frozen=True)
class ExactOptimum:
    """Feasible primal and dual solutions of equal value."""

    value: Fraction
    x: Vector
    y: Vector


def exact(number: float) -> Exact:
    """The decimal that a float prints as."""
    return int(number) if number == int(number) and abs(number) <= 2**53 else Fraction(repr(float(number)))


def exact_cost(program: Program) -> Vector:
    return {n: exact(program.cost[n]) for n in np.flatnonzero(program.cost).tolist()}


def exact_optimum(
    program: Program, solution: Solution, time_limit: TimeLimit, cost: Vector | None = None
) -> ExactOptimum | None:
    """Solve the vertex's tight constraints in fractions, and check the outcome. None if that fails.

    The floats only say which constraints are tight. `cost` replaces the program's objective by the
    exact one, of which it may be a rounded multiple.
    """
    if solution.x is None or solution.y is None or not solution.optimal:
        return None
    if cost is None:
        cost = exact_cost(program)
    try:
        x = _primal(program, solution.x, time_limit)
        y = _dual(program, solution.y, cost, time_limit)
    except OutOfTime:
        return None
    return checked_optimum(program, cost, x, y)


def checked_optimum(program: Program, cost: Vector, x: Vector, y: Vector) -> ExactOptimum | None:
    """None unless these are optimal primal and dual solutions."""
    activity = _product(program.row, program.column, program.value, x)
    reduced = {n: -used for n, used in _product(program.column, program.row, program.value, y).items()}
    for n, coefficient in cost.items():
        reduced[n] = reduced.get(n, 0) + coefficient
    # Feasibility and complementary slackness make both solutions optimal.
    if not (
        _complementary(x, reduced, program.lower, program.upper)
        and _complementary(activity, y, program.row_lower, program.row_upper)
    ):
        return None
    value = exact(program.offset) + sum(coefficient * x.get(n, 0) for n, coefficient in cost.items())
    return ExactOptimum(Fraction(value), x, y)


def _complementary(values: Vector, multipliers: Vector, lower: Floats, upper: Floats) -> bool:
    """Whether the values are in range, and at the end of it that their multipliers push towards."""
    for n in {*values, *multipliers, *np.flatnonzero((lower > 0) | (upper < 0)).tolist()}:
        value, multiplier = values.get(n, 0), multipliers.get(n, 0)
        low, high = (exact(end) if math.isfinite(end) else float(end) for end in (lower[n], upper[n]))
        if not low <= value <= high or (multiplier > 0 and value != low) or (multiplier < 0 and value != high):
            return False
    return True


def _nearest_ends(values: Floats, lower: Floats, upper: Floats, scale: np.ndarray | float) -> Floats:
    """The end of its range at which each value lies, or NaN."""
    end = np.where(values - lower <= upper - values, lower, upper)
    return np.where(np.abs(values - end) <= AT_END + ROUNDING * scale, end, np.nan)


def _primal(program: Program, x: Floats, time_limit: TimeLimit) -> Vector:
    """Fix the variables that are at an end of their range, and solve the tight rows for the others."""
    scale = np.bincount(program.row, np.abs(program.value * x[program.column]), len(program.row_lower))
    row_end = _nearest_ends(program.activity(x), program.row_lower, program.row_upper, scale)
    end = _nearest_ends(x, program.lower, program.upper, 0.0)
    free = np.isnan(end)
    known = {n: exact(end[n]) for n in np.flatnonzero(~free & (end != 0)).tolist()}
    shift = _product(program.row, program.column, program.value, known)
    sides = {n: exact(row_end[n]) - shift.get(n, 0) for n in np.flatnonzero(~np.isnan(row_end)).tolist()}
    used = free[program.column] & ~np.isnan(row_end)[program.row]
    guess = {n: Fraction(x[n]).limit_denominator(GUESS_DENOMINATOR) for n in np.flatnonzero(free).tolist()}
    entries = _entries(program.row[used], program.column[used], program.value[used])
    return known | eliminate(entries, sides, dict(guess), time_limit)


def _dual(program: Program, y: Floats, cost: Vector, time_limit: TimeLimit) -> Vector:
    """Solve for the duals that are not zero, so that each reduced cost that is about zero becomes exactly so."""
    scale = np.bincount(program.column, np.abs(program.value * y[program.row]), len(program.cost))
    tight = np.abs(program.reduced_costs(y)) <= ZERO_DUAL + ROUNDING * scale
    support = np.abs(y) > ZERO_DUAL
    used = tight[program.column] & support[program.row]
    sides = {n: cost.get(n, 0) for n in np.flatnonzero(tight).tolist()}
    entries = _entries(program.column[used], program.row[used], program.value[used])
    return eliminate(entries, sides, dict.fromkeys(np.flatnonzero(support).tolist(), 0), time_limit)


def _entries(rows: Ints, columns: Ints, values: Floats) -> Iterable[tuple[int, int, Exact]]:
    return zip(rows.tolist(), columns.tolist(), map(exact, values.tolist()), strict=True)


def _product(rows: Ints, columns: Ints, values: Floats, vector: Vector) -> Vector:
    used = np.isin(columns, np.fromiter(vector, np.int64, len(vector)))
    denominator = math.lcm(*(entry.denominator for entry in vector.values()))
    whole = {n: int(entry * denominator) for n, entry in vector.items()}  # spares a gcd for each term
    total: Vector = defaultdict(int)
    for row, column, value in _entries(rows[used], columns[used], values[used]):
        total[row] += value * whole[column]
    return {row: Fraction(entry) / denominator for row, entry in total.items()}


def eliminate(
    entries: Iterable[tuple[int, int, Exact]], sides: Vector, values: Vector, time_limit: TimeLimit
) -> Vector:
    """Sparse Gaussian elimination, shortest row first. `values` covers the unknowns left free."""
    rows: dict[int, Vector] = defaultdict(dict)
    rows_of: dict[int, set[int]] = defaultdict(set)
    for row, column, value in entries:
        if value:
            rows[row][column] = value
            rows_of[column].add(row)
    queue = [(len(terms), row) for row, terms in rows.items()]
    heapq.heapify(queue)
    pivots: list[tuple[int, Vector, Exact]] = []
    while queue:
        length, row = heapq.heappop(queue)
        # A row is queued again whenever it changes, so an entry with another length is out of date.
        if not length or length != len(rows.get(row, ())):
            continue
        time_limit.enforce()
        terms = rows.pop(row)
        for column in terms:
            rows_of[column].discard(row)
        # The column that is in the fewest other rows brings the fewest new entries.
        pivot = min(terms, key=lambda column: len(rows_of[column]))
        divisor = terms.pop(pivot)
        inverse = divisor if abs(divisor) == 1 else 1 / Fraction(divisor)
        terms, side = {column: value * inverse for column, value in terms.items()}, sides[row] * inverse
        pivots.append((pivot, terms, side))
        # Take the pivot's variable out of all other rows.
        for other in rows_of.pop(pivot):
            target = rows[other]
            factor = target.pop(pivot)
            sides[other] -= factor * side
            for column, value in terms.items():
                if updated := target.get(column, 0) - factor * value:
                    target[column] = updated
                    rows_of[column].add(other)
                else:
                    del target[column]
                    rows_of[column].discard(other)
            heapq.heappush(queue, (len(target), other))
    # Back substitution: a pivot's row holds only later pivots and free unknowns.
    for pivot, terms, side in reversed(pivots):
        values[pivot] = side - sum(value * values[column] for column, value in terms.items())
    return {n: value for n, value in values.items() if value}


def common_denominator(values: Sequence[Exact]) -> tuple[list[int], int]:
    """The values as numerators over one denominator."""
    denominator = math.lcm(*(value.denominator for value in values))
    return [value.numerator * (denominator // value.denominator) for value in values], denominator


# The simplex method in fractions, for small LPs whose numbers are too far apart for floats.
#
# It starts from the basis at which HiGHS stops, so it only has to do what the floats could not see. Each row gets a
# variable for its activity, numbered after the columns. The constraints are then A x - activity = 0, and bounds.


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
            # If no move lessens the violations, the LP is infeasible. If there are none, and no move gains, it is
            # solved.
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
        # The ratio test. A variable stops the move at the next end of its range that it meets.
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
