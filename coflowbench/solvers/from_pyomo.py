"""From a linear Pyomo model to arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from coflowbench.core.errors import InputError
from coflowbench.solvers.program import Builder, Program


def compile_model(model: Any) -> tuple[Program, list[Any]]:
    """The model's program, and the Pyomo variable of each column."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise InputError("the model needs exactly one active objective, to be minimised")
    for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise InputError(f"the model's SOS constraint {sos.name} is not supported")
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    number = {id(variable): n for n, variable in enumerate(variables)}

    def linear(component: Any, expression: Any) -> tuple[list[int], list[float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"the model's {component.name} is not linear")
        return [number[id(v)] for v in form.linear_vars], list(form.linear_coefs), float(form.constant)

    columns: list[int] = []
    values: list[float] = []
    counts, lower, upper = [], [], []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        used, coefficients, constant = linear(constraint, constraint.body)
        columns += used
        values += coefficients
        counts.append(len(used))
        lower.append(_bound(constraint.lb, -np.inf) - constant)
        upper.append(_bound(constraint.ub, np.inf) - constant)
    used, coefficients, offset = linear(objectives[0], objectives[0].expr)
    cost = np.zeros(len(variables))
    cost[used] = coefficients

    builder = Builder()
    builder.columns(
        len(variables),
        cost,
        [_bound(v.lb, -np.inf) for v in variables],
        [_bound(v.ub, np.inf) for v in variables],
        [v.is_integer() for v in variables],
    )
    rows = builder.rows(len(counts), lower, upper)
    builder.entries(np.repeat(rows, np.array(counts, dtype=np.int64)), np.array(columns, dtype=np.int64), values)
    return builder.build(offset), variables


def _bound(value: float | None, default: float) -> float:
    return default if value is None else float(value)
