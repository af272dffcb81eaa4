"""The primal-dual order for the parallel inequalities, and the two algorithms that use it."""

from __future__ import annotations

import numpy as np

from coflowbench.algorithms.declaration import QUICK, algorithm
from coflowbench.algorithms.edge_moving import move_edges
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.first_fit import Fit, fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import AnySchedule, Schedule

MAX_ENTRIES = 50_000_000
"""Limit on coflows times ports: a table of loads of 400 MB."""
MAX_PAIRS = 10**9
"""Limit on coflows squared. Each step passes over the coflows that still wait, so this is some seconds."""


def primal_dual_order(instance: Instance, *, releases: bool) -> list[int]:
    """Fill the order from the back: bottleneck, select, scale, iterate.

    On the port with the most load left, the coflow with the least weight per unit goes last, and the
    others' weights drop by that rate times their load. With `releases`, a coflow released after half
    that load goes last instead. Ties go to the first port, and put the later coflow last.
    """
    if instance.n_coflows * instance.n_ports > MAX_ENTRIES or instance.n_coflows**2 > MAX_PAIRS:
        raise Skipped(
            f"too large: the primal-dual order of {instance.n_coflows:,} coflows on {instance.n_ports:,} ports"
        )
    delays = (instance.releases - instance.first_release) * releases
    return order_by_loads(instance.loads, instance.relative_weights, delays)


def order_by_loads(table: np.ndarray, weights: Floats, delays: Ints) -> list[int]:
    """`table[i, p]` is coflow i's load on port p."""
    busy = table.any(axis=1)
    waiting, weights, left = np.flatnonzero(busy)[::-1], weights.copy(), table.sum(axis=0)
    order = []
    while len(waiting):
        port, n = left.argmax(), delays[waiting].argmax()
        if 2 * delays[waiting[n]] <= left[port]:
            loads = table[waiting, port]
            rates = np.where(loads > 0, weights[waiting] / np.where(loads > 0, loads, 1), np.inf)
            n = rates.argmin()
            weights[waiting] = np.maximum(weights[waiting] - rates[n] * loads, 0)
        order.append(int(waiting[n]))
        left -= table[waiting[n]]
        waiting = np.delete(waiting, n)
    return [*np.flatnonzero(~busy).tolist(), *reversed(order)]


@algorithm(
    summary="BSSI order, then first fit",
    source="Agarwal et al., SIGCOMM 2018",
    guarantee=4,
    guarantee_with_releases=5,
    effort=QUICK,
)
def sincronia(instance: Instance, fit: Fit = fit_order) -> AnySchedule:
    """Sincronia's order, then first fit in place of its rates.

    The order is within 2 of the optimum on the port loads alone, first fit at most doubles a prefix's
    load, and releases add the optimum once more: 4, or 5 with release times.
    """
    return fit(instance, primal_dual_order(instance, releases=False))


@algorithm(
    summary="primal-dual order, then edge moving",
    source="Ahmadi et al., Algorithmica 2020",
    guarantee=4,
    guarantee_with_releases=5,
    bipartite_only=True,
    effort=QUICK,
)
def ahmadi(instance: Instance, time_limit: TimeLimit) -> Schedule:
    """The order with release times, then edge moving: 4, or 5 with release times."""
    return move_edges(instance, primal_dual_order(instance, releases=True), time_limit)
