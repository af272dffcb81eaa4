"""The models in Pyomo, as papers state them: time-indexed ones, two LPs over orders, and one for a given order."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped
from coflowbench.solvers.models.blocks import Blocks

# Time-indexed models in Pyomo, with each flow's parallel edges merged into one variable a round.


MAX_VARIABLES = 400_000
"""Pyomo needs many seconds just to build a model of this size."""


def reduced_lp(instance: Instance) -> Any:
    """The paper's LP (3)-(6). Averaging over a flow's d edges shows that the value is the same."""
    model = _rounds_model(instance, "reduced time-indexed LP", pyo.NonNegativeReals)
    # A coflow's c is at least the mean round of each of its flows.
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
    # No coflow is done sooner than it could be alone.
    for (i, t), done in model.done.items():
        if t < instance.releases[i] + instance.bottlenecks[i]:
            done.setub(0)
    # The coflows that are done by round t have at most t units on each port. From its whole load on, that is no limit.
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
    # Each flow sends all of its units.
    model.demand = pyo.Constraint(
        model.flows, rule=lambda m, f: sum(m.x[f, t] for t in _window(instance, f)) == int(instance.size[f])
    )
    # A port carries at most one unit in a round.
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
    # sent[f, t] is what flow f has sent up to round t.
    model.running_sum = pyo.Constraint(
        model.x.index_set(),
        rule=lambda m, f, t: m.sent[f, t] == m.x[f, t] + (m.sent[f, t - 1] if t > _window(instance, f).start else 0),
    )
    # A coflow's finished fraction is at most that of each of its flows.
    model.behind_flows = pyo.Constraint(
        model.x.index_set(),
        rule=lambda m, f, t: int(instance.size[f]) * m.done[instance.owner[f], t] <= m.sent[f, t],
    )
    # Each round after which the coflow is done brings its completion one round forward.
    model.completion = pyo.Constraint(
        list(rounds), rule=lambda m, i: m.c[i] == rounds[i].stop - sum(m.done[i, t] for t in rounds[i])
    )
    return model


# The two LP relaxations that the earlier approximation algorithms round, in Pyomo.


MAX_TERMS = 1_000_000
"""Pyomo takes some seconds to build this many."""
MAX_LOADS = 50_000_000
"""Limit on coflows times ports: a table of 400 MB."""


def ordering_lp(instance: Instance) -> Any:
    """The ordering-variable LP of Shafiee and Ghaderi.

    before[i, j] says how far i completes before j. On every port, c_j is at least j's own load plus
    that of the coflows before it. Also c_j >= r_j + j's largest port load.
    """
    return _model(instance, "ordering LP", one_order=True)


def parallel_lp(instance: Instance) -> Any:
    """The LP of Ahmadi et al.: c_j >= r_j + load_j(p), and for each port p and set S of coflows

        sum_S load_j(p) c_j >= (sum_S load_j(p)^2 + (sum_S load_j(p))^2) / 2.

    For one port, these parallel inequalities are the projection of the ordering constraints. So this
    is the ordering LP with an order for each port, which has polynomial size.
    """
    return _model(instance, "parallel-inequalities LP", one_order=False)


def _model(instance: Instance, name: str, one_order: bool) -> Any:
    k = instance.n_coflows
    if k * instance.n_ports > MAX_LOADS or k * np.count_nonzero(instance.loads) > MAX_TERMS:
        raise Skipped(
            f"too large: the {name} of {k:,} coflows on {instance.n_ports:,} ports has over {MAX_TERMS:,} terms"
        )
    loads = instance.loads.tolist()
    users = [np.flatnonzero(column).tolist() for column in instance.loads.T]
    alone = instance.solo_completions.tolist()

    model = pyo.ConcreteModel(name)
    model.c = pyo.Var(range(k), bounds=lambda _, j: (alone[j], None))
    pairs = {(0 if one_order else p, i, j) for p, here in enumerate(users) for i, j in combinations(here, 2)}
    model.before = pyo.Var(sorted(pairs), bounds=(0, 1))

    def waits(m: Any, p: int, j: int) -> Any:
        order = 0 if one_order else p
        earlier = sum(
            loads[i][p] * (m.before[order, i, j] if i < j else 1 - m.before[order, j, i]) for i in users[p] if i != j
        )
        return m.c[j] >= loads[j][p] + earlier

    model.cost = pyo.Objective(expr=sum(float(w) * model.c[j] for j, w in enumerate(instance.weights)))
    # On each of its ports, a coflow waits for its own load and for that of the coflows before it.
    model.waits = pyo.Constraint([(p, j) for p, here in enumerate(users) for j in here], rule=waits)
    return model


# The integer order model, in Pyomo.


def order_model(blocks: Blocks) -> Any:
    """The cheapest schedule with a given order of completions. It costs the delays, in multiples of the weight unit.

    delay[e] is how long after its earliest time event e comes, and x[f, b] the number of units of flow f in block b.
    No port's load in a block exceeds the block's length, so König's theorem turns x into rounds.
    """
    instance, low, high = blocks.instance, blocks.low.tolist(), blocks.high.tolist()
    variables = list(zip(*(column.tolist() for column in blocks.variables), strict=True))
    model = pyo.ConcreteModel("order")
    model.delay = pyo.Var(range(blocks.n_blocks + 1), domain=pyo.Integers, bounds=lambda _, e: (0, high[e] - low[e]))
    model.x = pyo.Var(variables, domain=pyo.NonNegativeIntegers)
    of_flow, on_port = defaultdict(list), defaultdict(list)
    for f, b in variables:
        of_flow[f].append(model.x[f, b])
        for port in (instance.src[f], instance.dst[f]):
            on_port[int(port), b].append(model.x[f, b])

    def fits(m: Any, port: int, b: int) -> Any:
        # A block that is longer than all the load on a port is as good as one of just that length.
        gap = min(low[b + 1] - low[b], high[b] - low[b] + int(instance.degree[port]))
        return sum(on_port[port, b]) <= gap + m.delay[b + 1] - m.delay[b]

    model.cost = pyo.Objective(expr=sum(float(w) * model.delay[e] for e, w in enumerate(blocks.weights)))
    # Each flow sends all of its units.
    model.demand = pyo.Constraint(list(of_flow), rule=lambda _, f: sum(of_flow[f]) == int(instance.size[f]))
    # A port's load in a block is at most the block's length.
    model.capacity = pyo.Constraint(list(on_port), rule=fits)
    return model
