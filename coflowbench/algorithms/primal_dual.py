"""The primal-dual order for the parallel inequalities, and the two algorithms that use it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from coflowbench.algorithms.declaration import QUICK, algorithm
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.colouring import Colouring
from coflowbench.core.first_fit import Fit, fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import AnySchedule, Schedule, check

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
    # A coflow's delay is its release, counted from the first one. Without `releases`, all delays are 0.
    delays = (instance.releases - instance.first_release) * releases
    return order_by_loads(instance.loads, instance.relative_weights, delays)


def order_by_loads(table: np.ndarray, weights: Floats, delays: Ints) -> list[int]:
    """`table[i, p]` is coflow i's load on port p."""
    # Coflows without load go first, at the end of this function. The others wait for a place, and are listed backwards
    # so that a tie picks the later one. left[p] is the load that they put on port p.
    busy = table.any(axis=1)
    waiting, weights, left = np.flatnonzero(busy)[::-1], weights.copy(), table.sum(axis=0)
    order = []
    while len(waiting):
        # The bottleneck port, and the place in `waiting` of the coflow with the latest release. That coflow goes last,
        # unless its delay is at most half of the bottleneck's load.
        port, n = left.argmax(), delays[waiting].argmax()
        if 2 * delays[waiting[n]] <= left[port]:
            # Select the least weight per unit among the coflows that use the bottleneck.
            loads = table[waiting, port]
            rates = np.where(loads > 0, weights[waiting] / np.where(loads > 0, loads, 1), np.inf)
            n = rates.argmin()
            # Scale: raise this port's dual variable until the selected coflow's weight is used up. No weight falls
            # below 0, but for rounding errors.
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


# The edge-moving schedule of Ahmadi, Khuller, Purohit and Yang.


MAX_WORK = 5_000_000
"""Limit on flows times coflows. Each block passes over all flows in Python, so this is some seconds."""


def move_edges(instance: Instance, order: Sequence[int], time_limit: TimeLimit) -> Schedule:
    """Send one coflow at a time by König, filled up with edges of later ones that do not prolong it.

    A release interrupts the block. What it holds of coflows ahead of the newcomers stays, and the rest
    is filled again. A waiting edge thus always has a port that is busy with coflows up to its own. So
    a coflow completes by the last release in its prefix plus twice the prefix's largest port load.
    """
    if instance.n_flows * instance.n_coflows > MAX_WORK:
        raise Skipped(f"too large: edge moving on {instance.n_flows:,} flows in {instance.n_coflows:,} coflows")
    ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))
    # The argsort of an order gives each coflow's place in it.
    rank = np.argsort(order)[instance.owner].tolist()  # by flow
    release = instance.releases[instance.owner].tolist()
    # `left` has the units that each unfinished flow has yet to send, in the order of the coflows. `block` has those of
    # them that are to be sent together next. A run is (flow, first round, number of rounds).
    left = {f: int(instance.size[f]) for f in instance.flows_in(order).tolist()}
    block: Counter[int] = Counter()
    runs, time = [], 0
    while left:
        time = max(time, min(release[f] for f in left))
        ready = [f for f in left if release[f] <= time]
        # If nothing is left of the last block, the first released coflow begins the next one.
        block = block or Counter({f: left[f] for f in ready if rank[f] == rank[ready[0]]})
        # By König's theorem, the block takes as many rounds as its largest port load.
        load: Counter[int] = Counter()
        for f, units in block.items():
            load.update(dict.fromkeys(ends[f], units))
        length = max(load.values())
        # Move edges: in order, each flow adds as many units as both its ports have room for within that length.
        for f in ready:
            if (units := min(left[f] - block[f], *(length - load[port] for port in ends[f]))) > 0:
                block[f] += units
                load.update(dict.fromkeys(ends[f], units))

        # Send the block until it ends or a coflow is released, and cut off the runs at that time.
        stop = min([time + length, *(release[f] for f in left if release[f] > time)])
        for f, start, units in Colouring(dict(block), ends, time).runs(time_limit):
            if (units := min(units, stop - start + 1)) > 0:
                runs.append((f, start, units))
                block[f] -= units
                left[f] -= units
        time, left = stop, {f: units for f, units in left.items() if units}
        # Keep only the units of coflows that are ahead of all those released just now.
        newcomer = min((rank[f] for f in left if release[f] == time), default=math.inf)
        block = Counter({f: units for f, units in block.items() if units and rank[f] < newcomer})
    return check(instance, *np.array(runs, dtype=np.int64).reshape(-1, 3).T)
