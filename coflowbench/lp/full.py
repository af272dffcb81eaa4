"""The time-indexed LP itself, with a variable for each flow and round. A solver finds a vertex, which is made exact."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.enclosure import LpSolution
from coflowbench.lp.solutions import Prices, feasible_prices, feasible_schedule, from_pieces
from coflowbench.solvers.dispatch import LARGEST_LP_COST, failure, solve
from coflowbench.solvers.models import grid as grids
from coflowbench.solvers.models.grid import GridLp
from coflowbench.solvers.rational import ExactOptimum, common_denominator, exact_optimum
from coflowbench.solvers.simplex import optimum_in_fractions


def solve_full(instance: Instance, time_limit: TimeLimit, solver: str = DEFAULT_SOLVER) -> LpSolution:
    """Solve the full LP to a vertex, and make it exact."""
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
    return LpSolution(feasible_schedule(instance, grid, floats.amounts), feasible_prices(instance, grid, floats))


def _from_vertex(lp: GridLp, grid: Ints, optimum: ExactOptimum) -> LpSolution:
    instance, (flow, cell), n_columns = lp.instance, lp.columns, lp.n_columns
    used = sorted((int(flow[n]), int(grid[cell[n]]), Fraction(x)) for n, x in optimum.x.items() if n < n_columns)
    primal = from_pieces(instance, [(f, t, t, x) for f, t, x in used])

    numerators, denominator = common_denominator([-y for y in optimum.y.values()])
    duals = np.zeros(2 * instance.n_flows + len(lp.port_rows[0]), dtype=object)
    duals[list(optimum.y)] = np.array(numerators, dtype=object)
    prices = np.zeros((len(grid), instance.n_ports), dtype=object)
    prices.flat[lp.port_rows[0]] = duals[2 * instance.n_flows :]
    slopes = duals[instance.n_flows : 2 * instance.n_flows]
    return LpSolution(primal, Prices(instance, grid, prices, slopes, instance.common_weight / denominator))
