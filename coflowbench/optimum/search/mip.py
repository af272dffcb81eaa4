"""The optimum by a MIP solver's branch and cut. Such an answer has no certificate, and rests on the solver's word."""

from __future__ import annotations

import numpy as np

from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.bounds.all_sets import solo_bound
from coflowbench.optimum.search.prefix import BlockSolution, whole_solution
from coflowbench.solvers.dispatch import bound_below, solve_model
from coflowbench.solvers.models.blocks import Blocks
from coflowbench.solvers.trust import whole_bound


def solve_time_indexed(
    incumbent: Schedule, solver: str, time_limit: TimeLimit, tolerance: Tolerance = EXACT
) -> tuple[int, Schedule]:
    """A lower bound in whole weights, and the best schedule, from the time-indexed integer program."""
    from coflowbench.solvers.models.textbook import integer_program

    instance = incumbent.instance
    model = integer_program(instance)
    # The solver counts each completion from its coflow's release, so that the time of day is in none of its numbers.
    weights, releases = instance.whole_weights, instance.releases.tolist()
    for i, row in model.completion.items():
        row.set_value(row.expr.args[0] == row.expr.args[1] - releases[i])
    model.cost.set_value(sum(float(weights[i]) * model.c[i] for i in model.completion))
    released = sum(weights[i] * releases[i] for i in model.completion)
    gap = tolerance.in_units_of(instance.cost_unit).solver_gap(int(incumbent.cost / instance.cost_unit), released)
    solution = solve_model(model, solver, time_limit, gap)
    best = incumbent
    if solution.x is not None:
        flow, start = np.array([key for key, x in model.x.items() if x.value], dtype=np.int64).reshape(-1, 2).T
        best = min(best, check(instance, flow, start, np.ones_like(flow)), key=lambda schedule: schedule.cost)
    lower = released + bound_below(int(best.cost / instance.cost_unit) - released, solution, solver)
    return max(lower, solo_bound(instance)), best


def solve_order_model(blocks: Blocks, solver: str, time_limit: TimeLimit) -> tuple[float, BlockSolution | None]:
    """A lower bound on one complete order, and the best plan found for it. An impossible order costs infinity."""
    from coflowbench.solvers.models.textbook import order_model

    solution = solve_model(order_model(blocks), solver, time_limit)
    bound = blocks.cost(blocks.low) + max(whole_bound(solution), 0)
    if solution.x is None:
        return bound, None
    delays, amounts = np.split(solution.x, [blocks.n_blocks + 1])
    return bound, whole_solution(blocks, np.append(blocks.low + delays, amounts[blocks.free]))
