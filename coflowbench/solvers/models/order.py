"""The integer order model, in Pyomo."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from coflowbench.solvers.models.blocks import Blocks


def order_model(blocks: Blocks) -> Any:
    """The cheapest schedule with a given order of completions, in multiples of the weight unit.

    time[e] is the moment of event e, and x[f, b] the number of units of flow f in block b. No port's
    load in a block exceeds the block's length, so König's theorem turns x into rounds.
    """
    instance = blocks.instance
    variables = list(zip(*(column.tolist() for column in blocks.variables), strict=True))
    model = pyo.ConcreteModel("order")
    model.time = pyo.Var(
        range(blocks.n_blocks + 1),
        domain=pyo.Integers,
        bounds=lambda _, e: (int(blocks.low[e]), int(blocks.high[e])),
    )
    model.x = pyo.Var(variables, domain=pyo.NonNegativeIntegers)
    of_flow, on_port = defaultdict(list), defaultdict(list)
    for f, b in variables:
        of_flow[f].append(model.x[f, b])
        for port in (instance.src[f], instance.dst[f]):
            on_port[int(port), b].append(model.x[f, b])

    model.cost = pyo.Objective(expr=sum(w * model.time[e] for e, w in enumerate(blocks.weights)))
    model.demand = pyo.Constraint(list(of_flow), rule=lambda _, f: sum(of_flow[f]) == int(instance.size[f]))
    model.capacity = pyo.Constraint(list(on_port), rule=lambda m, p, b: sum(on_port[p, b]) <= m.time[b + 1] - m.time[b])
    return model
