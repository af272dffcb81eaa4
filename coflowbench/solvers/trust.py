"""The one place that decides how far a MIP solver's bound, and its "infeasible", are believed.

A solver takes a constraint for met if it fails by about a millionth. Where the data itself differs by so little, its
presolve and its cuts can remove the optimum. So each constraint is scaled to whole numbers, and the solver is believed
only if those are so small that one unit is far more than its tolerance. Its solutions are checked anyway, and are kept.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import replace
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Floats
from coflowbench.solvers.program import Program, Solution

LARGEST_NUMBER = 100_000
"""In a scaled constraint, and in a variable's bounds."""
ABSOLUTE_ERROR, RELATIVE_ERROR = 1e-4, 1e-8
"""A bound may be too high by so many of the solver's units of cost, plus this share of it or of the largest cost."""
FLOAT_NOISE = 1e-15
"""A float stands for a simple fraction, such as 1/3 or 3/10, if it is within this share of it."""
OUT_OF_RANGE = (
    "the solver's bound is not believed, since its tolerances could matter: "
    f"in whole numbers, the integer program has constraints with numbers above {LARGEST_NUMBER:,}"
)
COSTS_TOO_FINE = f"the solver's bound is believed only to a share of {RELATIVE_ERROR:g}, and the costs have more digits"


def in_whole_numbers(program: Program) -> Program | None:
    """The same program with whole constraints of at most `LARGEST_NUMBER`, or None if scaling cannot give that."""
    # A variable's bound is the constraint 1 * x <= bound, and must pass the same test as a row.
    bounds = np.append(program.lower, program.upper)
    if any(_as_whole(np.array([1, bound])) is None for bound in np.unique(bounds[~_is_plain(bounds)])):
        return None
    odd_rows = ~(_is_plain(program.row_lower) & _is_plain(program.row_upper))
    odd_rows[program.row[~_is_plain(program.value)]] = True
    if not odd_rows.any():
        return program

    # Multiplying a row and its two ends by one positive number leaves the solutions as they are.
    value, lower, upper = program.value.copy(), program.row_lower.copy(), program.row_upper.copy()
    by_row = np.argsort(program.row, kind="stable")
    starts = np.searchsorted(program.row[by_row], np.arange(len(lower) + 1))
    for row in np.flatnonzero(odd_rows).tolist():
        entries = by_row[starts[row] : starts[row + 1]]
        scaled = _as_whole(np.append(value[entries], [lower[row], upper[row]]))
        if scaled is None:
            return None
        value[entries], lower[row], upper[row] = scaled[:-2], scaled[-2], scaled[-1]
    return replace(program, value=value, row_lower=lower, row_upper=upper)


def _is_plain(numbers: Floats) -> np.ndarray:
    """Whether each needs no scaling. An infinite one stands for no limit."""
    return np.asarray(np.isinf(numbers) | ((numbers == np.round(numbers)) & (np.abs(numbers) <= LARGEST_NUMBER)))


def _as_whole(numbers: Floats) -> Floats | None:
    """The least whole numbers in the same proportions, if none is above `LARGEST_NUMBER`."""
    # Each number must be a simple fraction of the largest. That one then becomes their common denominator.
    largest = np.abs(numbers[np.isfinite(numbers)]).max()
    denominator = 1
    for share in np.unique(numbers[np.isfinite(numbers)] / largest).tolist():
        simple = Fraction(share).limit_denominator(LARGEST_NUMBER)
        denominator = math.lcm(denominator, simple.denominator)
        if denominator > LARGEST_NUMBER or abs(simple - share) > FLOAT_NOISE * abs(share):
            return None
    return np.round(numbers / largest * denominator)


def believed(solution: Solution, program: Program, cost_unit: float) -> Solution:
    """For a program that `in_whole_numbers` gave. The solver has counted its costs in multiples of `cost_unit`."""
    if not math.isfinite(solution.bound):
        return solution
    largest = max(abs(solution.bound), float(np.abs(program.cost).max()))
    error = ABSOLUTE_ERROR * cost_unit + RELATIVE_ERROR * largest
    return replace(solution, error=error, doubt=noted(COSTS_TOO_FINE) if error >= 1 / 2 else "")


def doubted(solution: Solution) -> Solution:
    """For any other program. Only the solver's solution is left."""
    return Solution(objective=solution.objective, x=solution.x, doubt=noted(OUT_OF_RANGE))


def whole_bound(solution: Solution) -> float:
    """Where every solution's cost is whole: the believed bound, rounded up. It is infinite if there is no solution."""
    if not math.isfinite(solution.bound):
        return solution.bound
    return math.ceil(Fraction(solution.bound) - Fraction(solution.error))


# A search may solve programs at any depth, and its user is to learn why they left the optimum open.


_doubts: ContextVar[list[str]] = ContextVar("why a solver was not believed")


@contextlib.contextmanager
def noted_doubts() -> Iterator[list[str]]:
    """Collects the reason of each solution that is not fully believed."""
    token = _doubts.set([])
    try:
        yield _doubts.get()
    finally:
        _doubts.reset(token)


def noted(reason: str) -> str:
    """Pass the reason on to whoever collects them."""
    _doubts.get([]).append(reason)
    return reason
