"""Adaptive discretisation of time: two interval-indexed LPs enclose the time-indexed LP, on ever finer grids.

`solvers/models/grid.py` states the two LPs. Each is solved by an interior point method, ours or the solver's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.enclosure import LpSolution
from coflowbench.lp.solutions import feasible_prices, feasible_schedule, port_loads
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.models import grid as grids
from coflowbench.solvers.models.grid import GridLp, GridSolution

MAX_VARIABLES = 3_000_000
"""Limit on (flows + ports) times breakpoints, which keeps a solve near a gigabyte."""


@dataclass(frozen=True)
class GridParams:
    """The first grid, its refinement, and how accurately each LP is solved."""

    first_ratio: float = 1.3
    """The first grid is geometric, with this ratio."""
    shortest_cell: float = 0.25
    """It starts at this share of the smallest bottleneck."""
    most_pieces: int = 8
    """A cell is cut into at most so many at once, and into fewer as the width nears the tolerance."""
    ahead: float = 1e-3
    within_tolerance: float = 0.1
    best_accuracy: float = 1e-10
    """A grid LP is solved to these shares of the last width and of the tolerance, as far as floats allow."""
    next_change: float = 1 / 30
    """The next grid's value differs by about this share of the width, which tells from which iterate to start it."""
    float_width: float = 1e-8
    """Below this width, a grid that gains nothing shows that the precision of floats is reached."""


PARAMS = GridParams()


def solve_bracket(
    start: LpSolution,
    time_limit: TimeLimit,
    tolerance: float,
    offset: Fraction,
    solver: str,
    report: Callable[[LpSolution], None],
) -> LpSolution:
    """Narrow a bracket until the tolerance, the time limit, or the limits of size and precision."""
    from coflowbench.lp.interior import InteriorSolver, suits  # short horizons need no SciPy

    instance, best = start.primal.instance, start
    if best.width(offset) <= tolerance:
        return best
    grid, interior = first_grid(instance), InteriorSolver()
    # The grids' own bracket and its width steer the refinement, even while `start` is narrower.
    own: LpSolution | None = None
    width = math.inf

    def solve_grid(lp: GridLp, structured: bool) -> GridSolution | None:
        known, found = min(width, 1), None
        accuracy = max(known * PARAMS.ahead, tolerance * PARAMS.within_tolerance)
        # The solver's accuracy is relative to the LP's own value, of which the objective may be a small part.
        objective_part = float(1 - offset / instance.scale / best.primal.value)
        accuracy = max(accuracy * objective_part, PARAMS.best_accuracy)
        if structured:
            found = interior.solve(lp, accuracy, known * PARAMS.next_change, time_limit)
        if found or time_limit.passed:
            return found
        return lp.read(solve(lp.program(), solver, time_limit, vertex=False))

    while not time_limit.passed and grid_fits(instance, len(grid)):
        upper_lp = grids.upper_lp(instance, grid)
        structured = solver == DEFAULT_SOLVER and suits(upper_lp)  # for both, since one starts the other
        upper = solve_grid(upper_lp, structured)
        lower = upper and solve_grid(grids.lower_lp(instance, grid), structured)
        if not upper or not lower:
            break
        # The upper LP's primal and the lower LP's dual are feasible for the full LP, once they are made exact.
        found = LpSolution(feasible_schedule(instance, grid, upper.amounts), feasible_prices(instance, grid, lower))
        own = found.tightened(own)
        report(best := own.tightened(best))
        if best.width(offset) <= tolerance:
            break
        last_width, width = width, own.width(offset)
        # The error goes with the square of a cell's length.
        pieces = min(PARAMS.most_pieces, 1.5 + 2 * (width / max(tolerance, PARAMS.best_accuracy)) ** 0.5)
        finer = _refine(upper_lp, upper, lower, pieces)
        # Stop if this grid gained nothing, and either cannot be refined or has reached the precision of floats.
        if width >= last_width and (len(finer) == len(grid) or width < PARAMS.float_width):
            break
        grid = finer
    return best


def grid_fits(instance: Instance, breakpoints: int) -> bool:
    return (instance.n_flows + instance.n_ports) * breakpoints <= MAX_VARIABLES


def first_grid(instance: Instance) -> Ints:
    """Geometric from the start of each busy period."""
    powers = np.arange(np.log(instance.units * 2) / np.log(PARAMS.first_ratio))
    steps = np.unique(np.ceil(PARAMS.first_ratio**powers)).astype(np.int64)
    steps = steps[steps >= instance.bottlenecks[instance.owner].min() * PARAMS.shortest_cell]
    starts, ends = grids.busy_periods(instance)
    rounds = starts[:, None] + steps
    return np.union1d(grids.required_rounds(instance), rounds[rounds < ends[:, None]])


def _refine(lp: GridLp, upper: GridSolution, lower: GridSolution, most: float) -> Ints:
    """Split the cells in which the upper primal and the lower dual violate complementary slackness.

    A cell's violation falls with the cube of its length, which says into how many pieces to cut it.
    The worst cell gets `most`. `lp` is the upper LP.
    """
    instance, grid, lengths = lp.instance, lp.rounds, lp.capacities
    # [port, cell]: the price in the cell's last round, and then its mean over the cell, in which it is linear.
    prices = np.maximum(lower.prices, 0).T
    before = np.pad(prices, ((0, 0), (1, 0)))[:, :-1]
    mean_prices = prices + (before - prices) * (lengths - 1) / (2 * lengths)
    slopes, releases = lower.slopes[:, None], instance.releases[instance.owner, None]
    # [flow, cell]: what a unit pays in the cell's last round, and then what it pays on average over the cell.
    costs = slopes * (grid - releases) + prices[instance.src] + prices[instance.dst]
    cheapest = np.where(grid > releases, costs, np.inf).min(axis=1, keepdims=True)
    mean_costs = slopes * (lp.times - releases) + mean_prices[instance.src] + mean_prices[instance.dst]
    # There are two kinds of violation: units that pay more than in their cheapest round, and idle capacity that has a
    # price.
    idle = np.minimum(lengths, instance.degree[:, None]) - port_loads(instance, upper.amounts)
    violation = (upper.amounts * (mean_costs - cheapest)).sum(axis=0) + (mean_prices * idle).sum(axis=0)

    # Only a cell that some flow may use, and that has more than one round, is worth cutting.
    usable = np.zeros(len(grid), dtype=bool)
    usable[lp.columns[1]] = True
    violation = np.where(usable & (lengths > 1), np.maximum(violation, 0), 0)
    if not violation.any():
        return grid
    pieces = np.minimum(np.round(most * np.cbrt(violation / violation.max())), lengths).astype(np.int64)
    cuts = [grid[j] - np.arange(1, pieces[j]) * int(lengths[j]) // pieces[j] for j in np.flatnonzero(pieces > 1)]
    return np.union1d(grid, np.concatenate(cuts))
