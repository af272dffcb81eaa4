"""Time-indexed models in Pyomo, with each flow's parallel edges merged into one variable a round."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped

MAX_VARIABLES = 400_000
"""Pyomo needs many seconds just to build a model of this size."""


def reduced_lp(instance: Instance) -> Any:
    """The paper's LP (3)-(6). Averaging over a flow's d edges shows that the value is the same."""
    model = _rounds_model(instance, "reduced time-indexed LP", pyo.NonNegativeReals)
    model.mean = pyo.Constraint(
        model.flows,
        rule=lambda m, f: (
            sum(t * m.x[f, t] for t in _window(instance, f)) <= int(instance.size[f]) * m.c[instance.owner[f]]
        ),
    )
    return model


def cumulative_lp(instance: Instance) -> Any:
    """A stronger LP, in which a coflow is never further along than any of its flows.

    done[i, t] is coflow i's finished fraction after round t, and c_i the mean of that distribution.
    """
    return _cumulative_model(instance, "cumulative LP", integer=False)


def integer_program(instance: Instance) -> Any:
    """The exact problem, for any graph: the cumulative model with binary x and done.

    It is tightened by C_i >= r_i + the coflow's largest port load, and on each port by the fact that
    the coflows done by round t have at most t units there.
    """
    model = _cumulative_model(instance, "time-indexed integer program", integer=True)
    for (i, t), done in model.done.items():
        if t < instance.releases[i] + instance.bottlenecks[i]:
            done.setub(0)
    model.finished_load = pyo.ConstraintList()
    rounds = sorted({t for _, t in model.done})
    for loads in instance.loads.T.tolist():
        for t in rounds:
            if t < sum(loads) and (
                terms := [load * model.done[i, t] for i, load in enumerate(loads) if load and (i, t) in model.done]
            ):
                model.finished_load.add(sum(terms) <= t)
    return model


def _window(instance: Instance, flow: int) -> range:
    return range(instance.releases[instance.owner[flow]] + 1, instance.last_rounds[flow] + 1)


def _rounds_model(instance: Instance, name: str, domain: Any) -> Any:
    """x[f, t] with the demand and capacity constraints, and the objective over c."""
    variables = (instance.last_rounds - instance.releases[instance.owner]).sum(dtype=float)
    if variables > MAX_VARIABLES:
        raise Skipped(f"too large: the {name} needs {variables:,.0f} variables, above the limit of {MAX_VARIABLES:,}")
    model = pyo.ConcreteModel(name)
    model.flows = pyo.RangeSet(0, instance.n_flows - 1)
    model.x = pyo.Var([(f, t) for f in model.flows for t in _window(instance, f)], domain=domain)
    model.c = pyo.Var(range(instance.n_coflows), domain=pyo.NonNegativeReals)
    on_port = defaultdict(list)
    for (f, t), x in model.x.items():
        on_port[int(instance.src[f]), t].append(x)
        on_port[int(instance.dst[f]), t].append(x)

    model.cost = pyo.Objective(expr=sum(float(w) * model.c[i] for i, w in enumerate(instance.weights)))
    model.demand = pyo.Constraint(
        model.flows, rule=lambda m, f: sum(m.x[f, t] for t in _window(instance, f)) == int(instance.size[f])
    )
    model.capacity = pyo.Constraint(list(on_port), rule=lambda _, p, t: sum(on_port[p, t]) <= 1)
    return model


def _cumulative_model(instance: Instance, name: str, integer: bool) -> Any:
    domain = pyo.Binary if integer else pyo.UnitInterval
    model = _rounds_model(instance, name, domain)
    rounds = {
        i: max((_window(instance, f) for f in instance.flows_of(i)), key=len)
        for i in sorted(set(instance.owner.tolist()))
    }
    model.done = pyo.Var([(i, t) for i in rounds for t in rounds[i]], domain=domain)
    model.sent = pyo.Var(model.x.index_set(), domain=pyo.NonNegativeReals)
    model.running_sum = pyo.Constraint(
        model.x.index_set(),
        rule=lambda m, f, t: m.sent[f, t] == m.x[f, t] + (m.sent[f, t - 1] if t > _window(instance, f).start else 0),
    )
    model.behind_flows = pyo.Constraint(
        model.x.index_set(),
        rule=lambda m, f, t: int(instance.size[f]) * m.done[instance.owner[f], t] <= m.sent[f, t],
    )
    model.completion = pyo.Constraint(
        list(rounds), rule=lambda m, i: m.c[i] == rounds[i].stop - sum(m.done[i, t] for t in rounds[i])
    )
    return model
