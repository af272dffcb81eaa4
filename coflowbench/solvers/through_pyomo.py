"""Solvers other than HiGHS, reached through Pyomo."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from coflowbench.errors import InputError
from coflowbench.limits import Deadline
from coflowbench.solvers.program import Program, Solution

OPTION_NAMES = {  # the time limit and the relative MIP gap
    "cbc": ("seconds", "ratioGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "highs": ("time_limit", "mip_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
}
USUAL_MIP_GAP = 1e-4
"""Assumed of a solver whose gap option is not listed above."""


def open_solver(name: str) -> Any:
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a page for an unknown name
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(
                f"solver {name!r} is not installed, or Pyomo does not know it. "
                "`pyomo help --solvers` lists them; the default, 'highs', needs no set-up"
            )
    return solver


def solve_through_pyomo(program: Program, name: str, deadline: Deadline) -> Solution:
    solver = open_solver(name)
    integer = bool(program.integer.any())
    names = next((names for family, names in OPTION_NAMES.items() if family in name), None)
    options: dict[str, float] = {}
    if names and deadline.left < 1e6:
        options[names[0]] = max(1, int(deadline.left))
    if names and integer:
        options[names[1]] = 0
    model = _flat_model(program, duals=not integer)
    if model is None:
        return Solution(infeasible=True, bound=np.inf)

    with LoggingIntercept(module="pyomo"):
        results = solver.solve(model, load_solutions=False, options=options)
        condition = results.solver.termination_condition
        if condition == TerminationCondition.infeasible:
            return Solution(infeasible=True, bound=np.inf)
        optimal = condition == TerminationCondition.optimal
        if not len(results.solution) or not (optimal or integer):
            return Solution()
        model.solutions.load_from(results)

    unused = np.clip(0, program.lower, program.upper)
    x = np.array([unused[n] if v.value is None else v.value for n, v in model.x.items()], dtype=float)
    activity = program.activity(x)
    slack = 1e-5 * (1 + np.abs(activity))
    if np.any(activity > program.row_upper + slack) or np.any(activity < program.row_lower - slack):
        return Solution()  # some solvers hand back zeros at a time limit
    value = float(program.cost @ x + program.offset)
    if integer:
        if np.any(np.abs(x - np.round(x))[program.integer] > 1e-4):
            return Solution()
        bound = value - (0 if names else USUAL_MIP_GAP * abs(value)) if optimal else -math.inf
        return Solution(optimal, False, value, bound, x)
    y = np.zeros(len(program.row_lower))
    for row, constraint in model.rows.items():
        y[row] = model.dual.get(constraint, 0.0)
    return Solution(True, False, value, value, x, y)


def _flat_model(program: Program, duals: bool) -> Any:
    """The program as a Pyomo model, or None if a row without variables cannot hold."""

    def finite(value: Any) -> float | None:
        return float(value) if math.isfinite(value) else None

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, n: pyo.Integers if program.integer[n] else pyo.Reals,
        bounds=lambda _, n: (finite(program.lower[n]), finite(program.upper[n])),
    )
    terms: list[list[Any]] = [[] for _ in program.row_lower]
    for row, column, value in zip(program.row.tolist(), program.column.tolist(), program.value.tolist(), strict=True):
        terms[row].append(value * model.x[column])
    model.rows = pyo.Constraint(range(len(terms)))
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if not terms[row]:
            if not lower <= 0 <= upper:
                return None
        elif lower == upper:
            model.rows[row] = sum(terms[row]) == float(lower)
        else:
            model.rows[row] = (finite(lower), sum(terms[row]), finite(upper))
    model.cost = pyo.Objective(expr=sum(c * model.x[n] for n, c in enumerate(program.cost.tolist()) if c))
    if duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model
