"""The two LP relaxations that the earlier approximation algorithms round, in Pyomo."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped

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
    model.waits = pyo.Constraint([(p, j) for p, here in enumerate(users) for j in here], rule=waits)
    return model
