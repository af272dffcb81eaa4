"""The one door to solvers: HiGHS directly, any other through Pyomo."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.errors import Contradiction
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.solvers import trust
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Program, Solution

SIMPLEX_COLUMNS = 3000
"""Past this size, the interior point method beats the simplex method on time-indexed LPs."""
LARGEST_LP_COST, LARGEST_MIP_COST = 2.0**20, 2.0**30
"""With larger costs, rounding errors pass the solvers' tolerances. A MIP gets more room, to keep whole costs whole."""


def solve(program: Program, solver: str, time_limit: TimeLimit, *, vertex: bool = True) -> Solution:
    """Solve a program. Without `vertex`, a large LP may return an interior optimum, which is faster.

    Of a MIP's answer, only what can be believed is returned.
    """
    if not len(program.cost):
        # Without variables, every row has the value 0.
        if np.any(program.row_lower > 0) or np.any(program.row_upper < 0):
            return Solution(infeasible=True, bound=np.inf)
        return Solution(True, False, program.offset, program.offset, np.zeros(0), np.zeros(len(program.row_lower)))
    unit = _cost_unit(program)
    if not program.integer.any():
        return _solve_in_units(program, unit, solver, time_limit, vertex)
    if scaled := trust.in_whole_numbers(program):
        return trust.believed(_solve_in_units(scaled, unit, solver, time_limit, vertex), scaled, unit)
    return trust.doubted(_solve_in_units(program, unit, solver, time_limit, vertex))


def _solve_in_units(program: Program, unit: float, solver: str, time_limit: TimeLimit, vertex: bool) -> Solution:
    if unit == 1:
        return _solve(program, solver, time_limit, vertex)
    found = _solve(replace(program, cost=program.cost / unit, offset=0.0), solver, time_limit, vertex)
    objective, bound = (value * unit + program.offset for value in (found.objective, found.bound))
    return replace(found, objective=objective, bound=bound, y=None if found.y is None else found.y * unit)


def _cost_unit(program: Program) -> float:
    """A power of two to divide the costs by. Solvers' tolerances are absolute, so tiny costs would count as none."""
    costs = np.abs(program.cost[program.cost != 0])
    if not len(costs):
        return 1.0
    if program.integer.any():
        # Raise the smallest cost to at least 1, unless the largest would then pass its limit.
        unit = max(min(costs.min(), 1), 2 * costs.max() / LARGEST_MIP_COST)
    else:
        unit = 1 if 1 / 2 <= costs.max() <= LARGEST_LP_COST else costs.max()
    return 2.0 ** math.floor(math.log2(unit))


def _solve(program: Program, solver: str, time_limit: TimeLimit, vertex: bool) -> Solution:
    if solver != DEFAULT_SOLVER:
        from coflowbench.solvers.through_pyomo import solve_through_pyomo

        return solve_through_pyomo(program, solver, time_limit)
    options: dict[str, Any] = {"mip_rel_gap": program.gap}
    if not program.integer.any() and len(program.cost) > SIMPLEX_COLUMNS:
        options = {"solver": "ipx", "run_crossover": "on" if vertex else "off"}
    return Highs(**options).load(program).solve(time_limit)


def solve_model(model: Any, solver: str, time_limit: TimeLimit, gap: float = 0.0) -> Solution:
    """Solve a linear Pyomo model, and load the values if there are any. Running out of time is no error."""
    from coflowbench.solvers.through_pyomo import compile_model

    program, variables = compile_model(model)
    solution = solve(replace(program, gap=gap), solver, time_limit)
    if solution.x is None:
        return solution
    x = np.where(program.integer, np.round(solution.x), solution.x)
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return replace(solution, x=x)


def bound_below(known_cost: int, solution: Solution, solver: str, least: int = 0) -> int:
    """The believed bound of a MIP with whole costs, or else the `least` cost. A checked schedule has the known one."""
    bound = max(trust.whole_bound(solution), least)
    if bound > known_cost:
        raise Contradiction(
            f"solver {solver!r} is wrong: a checked schedule beats its bound, which is above the cost of that schedule"
        )
    return int(bound)


def failure(time_limit: TimeLimit) -> Exception:
    """What to raise when a solver returned nothing. Some count their time in whole seconds."""
    if time_limit.left < 1:
        return OutOfTime("the model was not solved within its share of the time limit")
    return RuntimeError("the solver returned no solution; the model may be unbounded or badly scaled")


def require_solver(solver: str) -> None:
    """Raise `InputError` unless the solver can be used here."""
    if solver != DEFAULT_SOLVER:
        from coflowbench.solvers.through_pyomo import require_usable

        require_usable(solver)
