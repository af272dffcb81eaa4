"""The value of any linear Pyomo model."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

from coflowbench.bounds.time_indexed.solutions import FractionalSchedule, from_pieces
from coflowbench.errors import InputError
from coflowbench.formulations.catalogue import build_model
from coflowbench.instance import Instance
from coflowbench.interval import Interval, point
from coflowbench.limits import Deadline, Skipped
from coflowbench.solvers.dispatch import failure, solve
from coflowbench.solvers.from_pyomo import compile_model
from coflowbench.solvers.rational import Exact, Vector, exact_optimum

TOLERANCE = Fraction(1, 10**6)


class ModelValue(NamedTuple):
    """`checked` means exact primal and dual solutions were found. Otherwise this is the solver's word."""

    value: Interval
    checked: bool


def model_value(model: Any, solver: str, deadline: Deadline, instance: Instance | None = None) -> ModelValue:
    """For a built-in model, the `instance` supplies the weights with all their digits."""
    program, variables = compile_model(model)
    solution = solve(program, solver, deadline)
    if solution.infeasible:
        raise InputError("the model is infeasible")
    cost = None if instance is None else _exact_cost(model, variables, instance)
    if optimum := exact_optimum(program, solution, deadline, cost):
        return ModelValue(point(optimum.value), True)
    if solution.x is None and not math.isfinite(solution.bound):
        raise failure(deadline)
    ends = [Fraction(end) if math.isfinite(end) else None for end in (solution.bound, solution.objective)]
    if solution.optimal and program.integer.any() and ends[0] is not None and ends[1] is not None:
        # An integer program's value is a short decimal, give or take the solver's tolerance.
        short = Fraction(f"{solution.objective:.9g}")
        if all(abs(short - end) <= TOLERANCE for end in (ends[0], ends[1])):
            return ModelValue(point(short), False)
    lower, upper = (
        None if end is None else end + sign * TOLERANCE * abs(end) for end, sign in zip(ends, (-1, 1), strict=True)
    )
    return ModelValue(Interval(lower, upper), False)


def _exact_cost(model: Any, variables: list[Any], instance: Instance) -> Vector:
    weights = {id(model.c[i]): weight for i, weight in enumerate(instance.weights) if weight}
    return {n: weights[id(variable)] for n, variable in enumerate(variables) if id(variable) in weights}


def cumulative_solution(
    instance: Instance, solver: str, deadline: Deadline
) -> tuple[FractionalSchedule, list[Fraction]]:
    """An exact optimal solution of the cumulative LP, and its c_i."""
    model = build_model("cumulative", instance)
    program, variables = compile_model(model)
    solution = solve(program, solver, deadline)
    if solution.x is None:
        raise failure(deadline)
    optimum = exact_optimum(program, solution, deadline, _exact_cost(model, variables, instance))
    if optimum is None:
        deadline.enforce()
        raise Skipped("the solver's solution of the cumulative LP could not be made exact")
    values: dict[int, Exact] = {id(variables[n]): value for n, value in optimum.x.items()}
    schedule = from_pieces(
        instance, [(f, t, t, Fraction(values[id(x)])) for (f, t), x in model.x.items() if id(x) in values]
    )
    return schedule, [Fraction(values.get(id(c), 0)) for c in model.c.values()]
