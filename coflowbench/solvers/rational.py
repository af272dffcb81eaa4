"""The exact rational optimum of an LP, recovered from a floating-point vertex."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import OutOfTime, TimeLimit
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
        if not length or length != len(rows.get(row, ())):
            continue
        time_limit.enforce()
        terms = rows.pop(row)
        for column in terms:
            rows_of[column].discard(row)
        pivot = min(terms, key=lambda column: len(rows_of[column]))
        divisor = terms.pop(pivot)
        inverse = divisor if abs(divisor) == 1 else 1 / Fraction(divisor)
        terms, side = {column: value * inverse for column, value in terms.items()}, sides[row] * inverse
        pivots.append((pivot, terms, side))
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
    for pivot, terms, side in reversed(pivots):
        values[pivot] = side - sum(value * values[column] for column, value in terms.items())
    return {n: value for n, value in values.items() if value}


def common_denominator(values: Sequence[Exact]) -> tuple[list[int], int]:
    """The values as numerators over one denominator."""
    denominator = math.lcm(*(value.denominator for value in values))
    return [value.numerator * (denominator // value.denominator) for value in values], denominator
