"""The value of any linear Pyomo model, from an LP or MIP solver, and in exact fractions where they can be found."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.errors import Contradiction, InputError
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, point
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.lp.solutions import FractionalSchedule, from_pieces
from coflowbench.solvers.dispatch import failure, solve
from coflowbench.solvers.models.catalogue import build_model
from coflowbench.solvers.program import Program, Solution
from coflowbench.solvers.rational import (
    Exact,
    ExactOptimum,
    Vector,
    common_denominator,
    exact,
    exact_cost,
    exact_optimum,
    optimum_in_fractions,
)
from coflowbench.solvers.through_pyomo import compile_model
from coflowbench.solvers.trust import OUT_OF_RANGE

TOLERANCE = Fraction(1, 10**6)
"""How far off a solver's value may be, as a share of it."""
DUAL_TOLERANCE = Fraction(1, 10**7)
"""Solvers overlook reduced costs below this, which moves a value by up to this much for each unit in the solution."""
WIDEST_CLOSED_GAP = Fraction(1, 100)
"""A MIP's bound meets its solution only within the tolerance, and within this many units of cost."""


class ModelValue(NamedTuple):
    """`checked` means exact primal and dual solutions were found. Otherwise this is the solver's word.

    `doubt` says why a MIP solver's bound is not fully believed.
    """

    value: Interval
    checked: bool
    doubt: str = ""


def model_value(model: Any, solver: str, time_limit: TimeLimit, instance: Instance | None = None) -> ModelValue:
    """For a built-in model, the `instance` supplies the weights with all their digits."""
    program, variables = compile_model(model)
    cost = exact_cost(program) if instance is None else _exact_cost(model, variables, instance)
    integer = bool(program.integer.any())
    offset, unit = exact(program.offset), _unit(cost, integer)
    program = _in_units(program, cost, unit)
    solution = solve(program, solver, time_limit)
    # An LP whose optimum is confirmed in fractions needs no trust in the solver.
    if not integer and (optimum := _lp_optimum(program, solution, cost, time_limit)):
        return ModelValue(point(offset + optimum.value), True)
    if solution.infeasible:
        raise InputError("the model is infeasible")
    if solution.x is None and not math.isfinite(solution.bound):
        if solution.doubt:
            raise Skipped(f"no solution was found, and {solution.doubt}")
        raise failure(time_limit)
    # Otherwise the ends are the solver's, in multiples of `unit`. A MIP's upper end can still be made exact, by fixing
    # its integer variables and solving the LP that is left.
    lower, upper = _solvers_word(solution)
    if integer and (attained := _value_of_integers(program, solution, cost, time_limit)) is not None:
        upper = attained / unit
        if _meets(solution, upper):
            lower = upper
    elif solution.doubt == OUT_OF_RANGE:
        upper = None  # its solution may be one only within its tolerances
    if lower is not None and upper is not None and lower > upper:
        raise Contradiction(f"solver {solver!r} reports a bound that a checked solution beats")
    value = Interval(*(None if end is None else offset + end * unit for end in (lower, upper)))
    return ModelValue(value, False, solution.doubt)


def _unit(cost: Vector, integer: bool) -> Fraction:
    """An LP's costs are scaled to at most 1, and a MIP's to whole numbers."""
    numerators, denominator = common_denominator(list(cost.values()))
    largest = Fraction(max(map(abs, numerators), default=1), denominator)
    return Fraction(math.gcd(*numerators) or 1, denominator) if integer else largest


def _in_units(program: Program, cost: Vector, unit: Fraction) -> Program:
    floats = np.zeros(len(program.cost))
    floats[list(cost)] = [float(each / unit) for each in cost.values()]
    return replace(program, cost=floats, offset=0.0)


def _lp_optimum(program: Program, solution: Solution, cost: Vector, time_limit: TimeLimit) -> ExactOptimum | None:
    return exact_optimum(program, solution, time_limit, cost) or optimum_in_fractions(program, cost, time_limit)


def _solvers_word(solution: Solution) -> tuple[Fraction | None, Fraction | None]:
    """Its bound and its value, each widened by its tolerances."""
    overlooked = DUAL_TOLERANCE * Fraction(0 if solution.x is None else np.abs(solution.x).sum())

    def widened(end: float, sign: int) -> Fraction | None:
        return Fraction(end) + sign * (TOLERANCE * abs(Fraction(end)) + overlooked) if math.isfinite(end) else None

    return widened(solution.bound - solution.error, -1), widened(solution.objective, 1)


def _value_of_integers(program: Program, solution: Solution, cost: Vector, time_limit: TimeLimit) -> Fraction | None:
    """The exact least cost when the integer variables are as in the solution."""
    if solution.x is None:
        return None
    lower, upper = (np.where(program.integer, np.round(solution.x), end) for end in (program.lower, program.upper))
    rest = replace(program, lower=lower, upper=upper, integer=np.zeros_like(program.integer))
    rest = _in_units(rest, cost, _unit(cost, integer=False))
    optimum = _lp_optimum(rest, solve(rest, DEFAULT_SOLVER, time_limit), cost, time_limit)
    return optimum.value if optimum else None


def _meets(solution: Solution, value: Fraction) -> bool:
    """Whether the solver has closed the gap between its bound and this value."""
    allowed = min(TOLERANCE * (2 + abs(value)), WIDEST_CLOSED_GAP)
    return solution.optimal and not solution.doubt and abs(value - solution.bound) <= allowed


def _exact_cost(model: Any, variables: list[Any], instance: Instance) -> Vector:
    weights = {id(model.c[i]): weight for i, weight in enumerate(instance.counted_weights) if weight}
    return {n: weights[id(variable)] for n, variable in enumerate(variables) if id(variable) in weights}


def cumulative_solution(
    instance: Instance, solver: str, time_limit: TimeLimit
) -> tuple[FractionalSchedule, list[Fraction]]:
    """An exact optimal solution of the cumulative LP, and its c_i."""
    model = build_model("cumulative", instance)
    program, variables = compile_model(model)
    cost = _exact_cost(model, variables, instance)
    program = _in_units(program, cost, _unit(cost, integer=False))
    solution = solve(program, solver, time_limit)
    if solution.x is None:
        raise failure(time_limit)
    optimum = _lp_optimum(program, solution, cost, time_limit)
    if optimum is None:
        time_limit.enforce()
        raise Skipped("the solver's solution of the cumulative LP could not be made exact")
    values: dict[int, Exact] = {id(variables[n]): value for n, value in optimum.x.items()}
    schedule = from_pieces(
        instance, [(f, t, t, Fraction(values[id(x)])) for (f, t), x in model.x.items() if id(x) in values]
    )
    return schedule, [Fraction(values.get(id(c), 0)) for c in model.c.values()]
