"""The optimum by a MIP solver's branch and cut. Such an answer has no certificate, and rests on the solver's word."""

from __future__ import annotations

import math

import numpy as np

from coflowbench.core.errors import Contradiction
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.optimum.bounds.all_sets import solo_bound
from coflowbench.optimum.search.prefix import BlockSolution, whole_solution
from coflowbench.solvers.dispatch import solve_model
from coflowbench.solvers.models.blocks import Blocks
from coflowbench.solvers.program import Solution

TRUSTED_COST = 10**9
"""Above this many weight units, floating-point tolerances can hide a whole unit of cost."""
ABSOLUTE_SLACK = 1e-4
"""A hundred times the absolute gap at which solvers stop."""


def solve_time_indexed(incumbent: Schedule, solver: str, time_limit: TimeLimit) -> tuple[int, Schedule]:
    """A lower bound in whole weights, and the best schedule, from the time-indexed integer program."""
    from coflowbench.solvers.models.textbook import integer_program

    instance = incumbent.instance
    model = integer_program(instance)
    scale = max(1, sum(instance.whole_weights) // TRUSTED_COST)
    model.cost.set_value(sum(w / scale * model.c[i] for i, w in enumerate(instance.whole_weights)))
    solution = solve_model(model, solver, time_limit)
    best = incumbent
    if solution.x is not None:
        flow, start = np.array([key for key, x in model.x.items() if x.value], dtype=np.int64).reshape(-1, 2).T
        best = min(best, check(instance, flow, start, np.ones_like(flow)), key=lambda schedule: schedule.cost)
    lower = max(whole_bound(solution, scale), solo_bound(instance))
    if lower > best.cost / instance.cost_unit:
        raise Contradiction(f"solver {solver!r} reports a lower bound above the cost of a checked schedule")
    return lower, best


def solve_order_model(blocks: Blocks, solver: str, time_limit: TimeLimit) -> tuple[float, BlockSolution | None]:
    """A lower bound on one complete order, and the best plan found for it."""
    from coflowbench.solvers.models.textbook import order_model

    if sum(blocks.weights) > TRUSTED_COST:
        return 0, None
    solution = solve_model(order_model(blocks), solver, time_limit)
    if solution.x is None:
        trusted = solution.infeasible and blocks.instance.horizon <= TRUSTED_COST
        return math.inf if trusted else whole_bound(solution), None
    n_times = blocks.n_blocks + 1
    return whole_bound(solution), whole_solution(
        blocks, np.append(solution.x[:n_times], solution.x[n_times:][blocks.free])
    )


def whole_bound(solution: Solution, scale: int = 1) -> int:
    """The solver's bound less its tolerance, rounded up because costs are whole."""
    if not math.isfinite(solution.bound):
        return 0
    return math.ceil((solution.bound - ABSOLUTE_SLACK - abs(solution.bound) / TRUSTED_COST) * scale)
