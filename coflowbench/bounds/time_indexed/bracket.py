"""Two LPs on ever finer grids of rounds, each solved by an interior point method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from coflowbench.arrays import Ints
from coflowbench.bounds.time_indexed.enclosure import LpSolution
from coflowbench.bounds.time_indexed.solutions import (
    feasible_prices,
    feasible_schedule,
    port_loads,
)
from coflowbench.defaults import DEFAULT_SOLVER
from coflowbench.formulations import grid as grids
from coflowbench.formulations.grid import GridLp, GridSolution
from coflowbench.instance import Instance
from coflowbench.limits import Deadline, OutOfTime, Skipped
from coflowbench.solvers.dispatch import solve

MAX_CELLS = 3_000_000
"""Limit on (flows + ports) times breakpoints, which keeps a solve near a gigabyte."""


def solve_bracket(
    instance: Instance,
    deadline: Deadline,
    tolerance: float,
    solver: str,
    report: Callable[[LpSolution], None],
) -> LpSolution:
    from coflowbench.bounds.time_indexed.interior import InteriorSolver, suits  # short horizons need no SciPy

    grid = _first_grid(instance)
    if not grid_fits(instance, len(grid)):
        raise Skipped(
            f"too large: {instance.n_flows:,} flows and {instance.n_ports:,} ports on the coarsest grid of "
            f"{len(grid):,} rounds are above the limit of {MAX_CELLS:,} cells"
        )
    best: LpSolution | None = None
    width = 1.0
    interior = InteriorSolver()

    def solve_grid(lp: GridLp, structured: bool, deadline: Deadline) -> GridSolution | None:
        accuracy, found = max(width * 1e-3, tolerance / 10, 1e-10), None
        if structured:
            found = interior.solve(lp, accuracy, width / 30, deadline)
        if found or deadline.passed:
            return found
        return lp.read(solve(lp.program(), solver, deadline, vertex=False))

    while not deadline.passed and grid_fits(instance, len(grid)):
        upper_lp = grids.upper_lp(instance, grid)
        structured = solver == DEFAULT_SOLVER and suits(upper_lp)  # for both, since one starts the other
        upper = solve_grid(upper_lp, structured, deadline.share(0.6))
        lower = upper and solve_grid(grids.lower_lp(instance, grid), structured, deadline)
        if not upper or not lower:
            break
        primal, dual = (
            feasible_schedule(instance, grid, upper.amounts),
            feasible_prices(instance, grid, lower),
        )
        if best:
            primal = min(primal, best.primal, key=lambda solution: solution.value)
            dual = max(dual, best.dual, key=lambda solution: solution.value)
        best = LpSolution(primal, dual)
        report(best)
        last_width, width = width, float((primal.value - dual.value) / (primal.value or 1))
        finer = _refine(upper_lp, upper, lower, min(8, 1.5 + (4 * width / max(tolerance, 1e-12)) ** 0.5))
        if width <= tolerance or (width >= last_width and (len(finer) == len(grid) or width < 1e-8)):
            break
        grid = finer
    if best is None:
        raise OutOfTime("not even the coarsest grid was solved within the LP's share of the time limit")
    return best


def grid_fits(instance: Instance, breakpoints: int) -> bool:
    return (instance.n_flows + instance.n_ports) * breakpoints <= MAX_CELLS


def _first_grid(instance: Instance) -> Ints:
    """Geometric from the start of each busy period, and coarser when there are many flows."""
    ratio = 1.3 if instance.n_flows <= 2000 else 2.5
    steps = np.unique(np.ceil(ratio ** np.arange(np.log(instance.units * 2) / np.log(ratio)))).astype(np.int64)
    steps = steps[steps >= instance.bottlenecks[instance.owner].min() / 4]
    starts, ends = grids.busy_periods(instance)
    rounds = starts[:, None] + steps
    return np.union1d(grids.required_rounds(instance), rounds[rounds < ends[:, None]])


def _refine(lp: GridLp, upper: GridSolution, lower: GridSolution, most: float) -> Ints:
    """Split the cells in which the upper primal and the lower dual violate complementary slackness.

    A cell's violation falls with the cube of its length, which says into how many pieces to cut it.
    The worst cell gets `most`. `lp` is the upper LP.
    """
    instance, grid, lengths = lp.instance, lp.rounds, lp.capacities
    prices = np.maximum(lower.prices, 0).T
    before = np.pad(prices, ((0, 0), (1, 0)))[:, :-1]
    mean_prices = prices + (before - prices) * (lengths - 1) / (2 * lengths)
    slopes, releases = lower.slopes[:, None], instance.releases[instance.owner, None]
    costs = slopes * (grid - releases) + prices[instance.src] + prices[instance.dst]
    cheapest = np.where(grid > releases, costs, np.inf).min(axis=1, keepdims=True)
    mean_costs = slopes * (lp.times - releases) + mean_prices[instance.src] + mean_prices[instance.dst]
    idle = np.minimum(lengths, instance.degree[:, None]) - port_loads(instance, upper.amounts)
    violation = (upper.amounts * (mean_costs - cheapest)).sum(axis=0) + (mean_prices * idle).sum(axis=0)

    usable = np.zeros(len(grid), dtype=bool)
    usable[lp.columns[1]] = True
    violation = np.where(usable & (lengths > 1), np.maximum(violation, 0), 0)
    if not violation.any():
        return grid
    pieces = np.minimum(np.round(most * np.cbrt(violation / violation.max())), lengths).astype(np.int64)
    cuts = [grid[j] - np.arange(1, pieces[j]) * int(lengths[j]) // pieces[j] for j in np.flatnonzero(pieces > 1)]
    return np.union1d(grid, np.concatenate(cuts))
