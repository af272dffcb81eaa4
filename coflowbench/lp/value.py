"""The value of the time-indexed LP, by the method that suits the instance's size.

docs/methods.md says where each method wins, and `python -m benchmarks methods` measures it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.defaults import DEFAULT_LP_TOLERANCE, DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.lp.bracket import first_grid, grid_fits, solve_bracket
from coflowbench.lp.enclosure import LpSolution, first_bracket
from coflowbench.lp.solutions import Prices, feasible_prices, feasible_schedule, from_pieces
from coflowbench.solvers.dispatch import LARGEST_LP_COST, failure, solve
from coflowbench.solvers.models import grid as grids
from coflowbench.solvers.models.grid import GridLp
from coflowbench.solvers.rational import ExactOptimum, common_denominator, exact_optimum, optimum_in_fractions

FULL_COLUMNS = 10_000
"""Up to this size the full LP is solved, whatever the tolerance."""
INSTANT_COLUMNS = 1500
"""A full LP of this size is over before an enclosure could be of use."""
AMPLE_SECONDS = 5
"""A quick full LP takes about a second at most. With this much time, it needs no enclosure to fall back on."""
ROUGH_WIDTH = 1e-3
"""Of the enclosure that comes before a larger full LP, which gives nothing until it ends."""
SMALL_GRID = 2500
"""Up to so many flows times cells, interior points give a first enclosure about as soon as the first-order method."""
INTERIOR_FLOWS = 400
"""Up to this many flows, interior points are the quicker way to a width of 1e-6."""
FIRST_ORDER_WIDTH = 2e-4
"""Down to about this width, the first-order method is quicker than interior points."""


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
    if not full:
        return _enclose(instance, time_limit, tolerance, solver, report, offset)
    # The full LP gives nothing until it ends, so an enclosure comes first unless it is sure to end in time.
    best = None
    is_sure_to_end = is_instant(instance) or (is_quick(instance) and time_limit.left >= AMPLE_SECONDS)
    if not is_sure_to_end:
        width = ROUGH_WIDTH if is_quick(instance) else FIRST_ORDER_WIDTH
        best = _enclose(instance, time_limit, width, solver, report, offset)
        if time_limit.passed:
            return best
    with contextlib.suppress(OutOfTime):
        return solve_full(instance, time_limit, solver).tightened(best)
    return best or first_bracket(instance)


def _enclose(
    instance: Instance,
    time_limit: TimeLimit,
    tolerance: float,
    solver: str,
    report: Callable[[LpSolution], None],
    offset: Fraction,
) -> LpSolution:
    """Each method works on the range of widths in which it is the quickest. The time limit only ends the run."""
    time_limit = time_limit.share(1)  # so that `has_stopped_work` speaks of these methods alone

    def first_order(start: LpSolution, width: float) -> LpSolution:
        if start.width(offset) <= width or time_limit.passed or time_limit.has_stopped_work:
            return start
        from coflowbench.lp.along_time import solve_along_time  # imports Numba

        return solve_along_time(start, time_limit, width, offset, report)

    report(best := first_bracket(instance))
    if is_large(instance):
        return first_order(best, tolerance)
    # The first-order method narrows a wide bracket sooner, and interior points then take it to the tolerance.
    if instance.n_flows * len(first_grid(instance)) > SMALL_GRID:
        best = first_order(best, max(tolerance, FIRST_ORDER_WIDTH))
    before = best.width(offset)
    if not time_limit.has_stopped_work:
        best = solve_bracket(best, time_limit, tolerance, offset, solver, report)
    # Interior points gain nothing, or too little, where their grid has no room.
    if best.width(offset) >= min(before, FIRST_ORDER_WIDTH):
        best = first_order(best, tolerance)
    return best


def _full_columns(instance: Instance) -> float:
    return float((instance.last_rounds - instance.releases[instance.owner]).sum(dtype=float))


def solve_full(instance: Instance, time_limit: TimeLimit, solver: str = DEFAULT_SOLVER) -> LpSolution:
    """Solve the LP with a variable for each flow and round to a vertex, and make that exact."""
    grid = grids.all_rounds(instance)
    lp = grids.upper_lp(instance, grid)
    program = lp.program()
    solution = solve(program, solver, time_limit)
    floats = lp.read(solution)
    if floats is None:
        raise failure(time_limit)
    cost = {lp.n_columns + i: weight for i, weight in enumerate(instance.whole_weights) if weight}
    if optimum := exact_optimum(program, solution, time_limit, dict(cost)):
        return _from_vertex(lp, grid, optimum)
    # Weights far below the largest fall within the solver's tolerance.
    finer = replace(program, cost=program.cost * LARGEST_LP_COST)
    optimum = exact_optimum(finer, solve(finer, solver, time_limit), time_limit, dict(cost))
    if optimum := optimum or optimum_in_fractions(program, dict(cost), time_limit):
        return _from_vertex(lp, grid, optimum)
    # No exact vertex was found. The floats, made feasible, still enclose the value.
    return LpSolution(feasible_schedule(instance, grid, floats.amounts), feasible_prices(instance, grid, floats))


def _from_vertex(lp: GridLp, grid: Ints, optimum: ExactOptimum) -> LpSolution:
    instance, (flow, cell), n_columns = lp.instance, lp.columns, lp.n_columns
    used = sorted((int(flow[n]), int(grid[cell[n]]), Fraction(x)) for n, x in optimum.x.items() if n < n_columns)
    primal = from_pieces(instance, [(f, t, t, x) for f, t, x in used])

    # The rows are the demands, the means and the capacities. With the sign turned, the duals of the means are the
    # slopes, and those of the capacities the prices.
    numerators, denominator = common_denominator([-y for y in optimum.y.values()])
    duals = np.zeros(2 * instance.n_flows + len(lp.port_rows[0]), dtype=object)
    duals[list(optimum.y)] = np.array(numerators, dtype=object)
    prices = np.zeros((len(grid), instance.n_ports), dtype=object)
    prices.flat[lp.port_rows[0]] = duals[2 * instance.n_flows :]
    slopes = duals[instance.n_flows : 2 * instance.n_flows]
    return LpSolution(primal, Prices(instance, grid, prices, slopes, instance.common_weight / denominator))
