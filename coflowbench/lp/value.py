"""The value of the time-indexed LP, by the method that suits the instance's size.

docs/methods.md says where each method wins, and `python -m benchmarks methods` measures it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from coflowbench.core.defaults import DEFAULT_LP_TOLERANCE, DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.limits import LOADING_SECONDS, OutOfTime, TimeLimit
from coflowbench.lp.bracket import grid_fits, solve_bracket
from coflowbench.lp.enclosure import LpSolution, first_bracket
from coflowbench.lp.full import solve_full
from coflowbench.lp.solutions import Prices, from_pieces
from coflowbench.solvers.models import grid as grids

FULL_COLUMNS = 10_000
"""Up to this size the full LP is solved, whatever the tolerance."""
INSTANT_COLUMNS, COLUMNS_A_SECOND = 1500, 1000
"""A full LP of this size, and so much more for each second, is sure to finish."""
BRACKET_SHARE = 0.6
"""Of the time, when a full LP follows that may not finish, and gives nothing until it does."""
INTERIOR_FLOWS = 400
"""Up to this many flows, interior points reach a width of 1e-6 sooner than the first-order method reaches 1e-4."""
FIRST_ORDER_WIDTH = 1e-4
"""The first-order method goes on from interior points only if they stopped above this width."""


def is_quick(instance: Instance) -> bool:
    """Whether the LP is solved in about the time that a worker takes to start."""
    return _full_columns(instance) <= FULL_COLUMNS


def is_instant(instance: Instance) -> bool:
    """Whether the full LP is solved under any time limit."""
    return _full_columns(instance) <= INSTANT_COLUMNS


def is_large(instance: Instance) -> bool:
    """Whether the LP goes to the first-order method, which can use any amount of time."""
    return instance.n_flows > INTERIOR_FLOWS and not is_quick(instance)


def solve_lp(
    instance: Instance,
    time_limit: TimeLimit,
    tolerance: float = DEFAULT_LP_TOLERANCE,
    solver: str = DEFAULT_SOLVER,
    report: Callable[[LpSolution], None] = lambda _: None,
    offset: Fraction = Fraction(0),
) -> LpSolution:
    """Enclose the LP's value to a relative width of `tolerance`, or as well as the time allows.

    The width is relative to the value less `offset`. A tolerance of 0 asks for the full LP. `report` gets
    better and better brackets. There is always an answer, if only the first of those.
    """
    if not instance.n_flows:
        big = np.zeros(0, dtype=object)
        prices = Prices(instance, np.ones(1, dtype=np.int64), big.reshape(1, 0), big, Fraction(1))
        return LpSolution(from_pieces(instance, []), prices)
    starts, ends = grids.busy_periods(instance)
    full = grid_fits(instance, int((ends - starts + 1).sum())) and (is_quick(instance) or not tolerance)
    if full and _full_columns(instance) <= min(FULL_COLUMNS, INSTANT_COLUMNS + COLUMNS_A_SECOND * time_limit.left):
        with contextlib.suppress(OutOfTime):
            return solve_full(instance, time_limit, solver)
    if not full:
        return _enclose(instance, time_limit, tolerance, solver, report, offset)
    best = _enclose(
        instance, time_limit.share(BRACKET_SHARE), tolerance or DEFAULT_LP_TOLERANCE, solver, report, offset
    )
    with contextlib.suppress(OutOfTime):
        best = solve_full(instance, time_limit, solver).tightened(best)
    return best


def _enclose(
    instance: Instance,
    time_limit: TimeLimit,
    tolerance: float,
    solver: str,
    report: Callable[[LpSolution], None],
    offset: Fraction,
) -> LpSolution:
    report(best := first_bracket(instance))
    if not is_large(instance):
        best = solve_bracket(best, time_limit, tolerance, offset, solver, report)
        if best.width(offset) <= FIRST_ORDER_WIDTH:
            return best
    if best.width(offset) > tolerance and time_limit.left > LOADING_SECONDS:
        from coflowbench.lp.along_time import solve_along_time  # imports Numba

        best = solve_along_time(best, time_limit, tolerance, offset, report)
    return best


def _full_columns(instance: Instance) -> float:
    return float((instance.last_rounds - instance.releases[instance.owner]).sum(dtype=float))
