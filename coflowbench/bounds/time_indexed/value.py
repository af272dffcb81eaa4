"""The value of the time-indexed LP: a fraction on short horizons, an adaptive bracket on long ones."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from coflowbench.bounds.time_indexed.bracket import grid_fits, solve_bracket
from coflowbench.bounds.time_indexed.enclosure import LpSolution
from coflowbench.bounds.time_indexed.full import solve_full
from coflowbench.bounds.time_indexed.solutions import (
    Prices,
    from_pieces,
)
from coflowbench.defaults import DEFAULT_LP_TOLERANCE, DEFAULT_SOLVER
from coflowbench.formulations import grid as grids
from coflowbench.instance import Instance
from coflowbench.limits import Deadline, OutOfTime

FULL_COLUMNS = 10_000
"""Up to this size the full LP is solved, whatever the tolerance."""


def solve_lp(
    instance: Instance,
    deadline: Deadline,
    tolerance: float = DEFAULT_LP_TOLERANCE,
    solver: str = DEFAULT_SOLVER,
    report: Callable[[LpSolution], None] = lambda _: None,
) -> LpSolution:
    """Enclose the LP's value to a relative width of `tolerance`, or as well as the time allows.

    A tolerance of 0 asks for the full LP. `report` gets each better bracket.
    """
    if not instance.n_flows:
        big = np.zeros(0, dtype=object)
        prices = Prices(instance, np.ones(1, dtype=np.int64), big.reshape(1, 0), big, Fraction(1))
        return LpSolution(from_pieces(instance, []), prices)
    starts, ends = grids.busy_periods(instance)
    columns = (instance.last_rounds - instance.releases[instance.owner]).sum(dtype=float)
    fits = grid_fits(instance, int((ends - starts + 1).sum()))
    if not fits or (columns > FULL_COLUMNS and tolerance > 0):
        return solve_bracket(instance, deadline, tolerance, solver, report)
    if columns <= min(FULL_COLUMNS, 1500 + 1000 * deadline.left):
        return solve_full(instance, deadline, solver)
    # The full LP may not finish, and gives nothing until it does.
    best = solve_bracket(instance, deadline.share(0.6), tolerance or DEFAULT_LP_TOLERANCE, solver, report)
    with contextlib.suppress(OutOfTime):
        best = solve_full(instance, deadline, solver)
    return best
