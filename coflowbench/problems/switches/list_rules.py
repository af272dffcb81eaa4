"""List scheduling: flows or coflows take a switch one after the other, by the load that is already there."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance
from coflowbench.problems.switches.loads import coflow_items
from coflowbench.problems.switches.placement import Placement, loads_so_far

FAINT = 1e-4
"""The weight of load that only breaks ties."""
PRESSURE_POWER = 3
"""Of a flow's two ports, one with half the load of the other counts for an eighth."""


def list_coflows(instance: Instance, fabric: Fabric, order: Sequence[int] | Ints) -> Placement:
    """Each takes the switch on which, with it, the largest input load plus the largest output load is least.

    Here and below, loads count in time, so over the speed. Ties go to the first switch.
    """
    items = coflow_items(instance)
    first = np.searchsorted(items.part, np.arange(instance.n_coflows + 1))  # coflow -> its first item
    loads = np.zeros((fabric.count, instance.n_ports), dtype=np.int64)
    largest = np.zeros((fabric.count, 2), dtype=np.int64)  # [switch, side]: of its inputs, and of its outputs
    switch = np.zeros(instance.n_coflows, dtype=np.int64)
    for i in order:
        own = slice(first[i], first[i + 1])
        ports = items.port[own]
        with_it = loads[:, ports] + items.size[own]  # [switch, its port]
        is_input = ports < instance.n_inputs
        sides = [with_it[:, side].max(axis=1, initial=0) for side in (is_input, ~is_input)]
        largest_with_it = np.maximum(largest, np.column_stack(sides))
        h = (largest_with_it.sum(axis=1) * fabric.periods).argmin()
        switch[i] = h
        loads[h, ports] = with_it[h]
        largest[h] = largest_with_it[h]
    return Placement(instance.flows_in(order), switch[instance.owner])


def list_flows(instance: Instance, fabric: Fabric, flows: Ints) -> Placement:
    """Each takes the switch on which, with it, the load on its input plus that on its output is least."""
    switch = np.zeros(instance.n_flows, dtype=np.int64)
    switch[flows] = _least_sum(*_columns(instance, fabric, flows))
    return Placement(flows, switch)


def weave(instance: Instance, fabric: Fabric, flows: Ints) -> Placement:
    """A flow that would raise any switch's bottleneck takes the one whose bottleneck is then least.

    Any other flow, and a tie, takes the switch on which the busier of its own two ports has the least load.
    """
    switch = np.zeros(instance.n_flows, dtype=np.int64)
    switch[flows] = _least_bottleneck(*_columns(instance, fabric, flows))
    return Placement(flows, switch)


def spread(instance: Instance, fabric: Fabric, coflows: Ints, *, each_alone: bool) -> Ints:
    """Each flow's switch: where the squares of its two ports' loads grow least, which keeps every port level.

    The coflows come in this order, and each one's flows largest first. The busier port counts for more, since
    that is where the coflow completes. With `each_alone`, earlier coflows only break ties.
    """
    flows = largest_first(instance, coflows)
    src, dst, size, periods, loads = _columns(instance, fabric, flows)
    place = np.argsort(coflows)[instance.owner[flows]]  # of each flow's coflow in the order
    # [2, flow]: the load on its two ports up to its coflow. With `each_alone`, each coflow has its own copy of a port.
    copy = place * instance.n_ports if each_alone else 0
    pressure = np.array([loads_so_far(copy + ends, place, size) for ends in (src, dst)])
    importance = (pressure / pressure.max(axis=0)) ** PRESSURE_POWER + FAINT
    memory = FAINT if each_alone else 1.0
    switch = np.zeros(instance.n_flows, dtype=np.int64)
    switch[flows] = _least_squares(src, dst, size, periods, loads, place, importance, memory)
    return switch


def largest_first(instance: Instance, coflows: Sequence[int] | Ints) -> Ints:
    """The flows coflow by coflow, and each coflow's by falling size."""
    flows = instance.flows_in(coflows)
    return flows[np.lexsort((-instance.size[flows], np.argsort(coflows)[instance.owner[flows]]))]


def _columns(instance: Instance, fabric: Fabric, flows: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The kernels' arguments. The empty loads, by port and switch, are made here so that every index is inside."""
    loads = np.zeros((instance.n_ports, fabric.count), dtype=np.int64)
    return instance.src[flows], instance.dst[flows], instance.size[flows], np.array(fabric.periods), loads


@compiled
def _least_sum(src: Ints, dst: Ints, size: Ints, periods: Ints, loads: Ints) -> Ints:
    switch = np.zeros(len(src), dtype=np.int64)
    for n in range(len(src)):
        least = -1
        for h in range(len(periods)):
            time = (loads[src[n], h] + loads[dst[n], h] + 2 * size[n]) * periods[h]
            if least < 0 or time < least:
                least, switch[n] = time, h
        loads[src[n], switch[n]] += size[n]
        loads[dst[n], switch[n]] += size[n]
    return switch


@compiled
def _least_bottleneck(src: Ints, dst: Ints, size: Ints, periods: Ints, loads: Ints) -> Ints:
    switch = np.zeros(len(src), dtype=np.int64)
    own = np.zeros(len(periods), dtype=np.int64)  # [switch], in ticks: the busier of the flow's ports, with the flow
    bottleneck = np.zeros(len(periods), dtype=np.int64)  # [switch], in ticks: its busiest port so far
    for n in range(len(src)):
        critical = False
        for h in range(len(periods)):
            own[h] = (max(loads[src[n], h], loads[dst[n], h]) + size[n]) * periods[h]
            critical = critical or own[h] > bottleneck[h]
        best = 0
        for h in range(1, len(periods)):
            rise = max(own[h], bottleneck[h]) - max(own[best], bottleneck[best]) if critical else 0
            if rise < 0 or (rise == 0 and own[h] < own[best]):
                best = h
        switch[n] = best
        bottleneck[best] = max(own[best], bottleneck[best])
        loads[src[n], best] += size[n]
        loads[dst[n], best] += size[n]
    return switch


@compiled
def _least_squares(
    src: Ints, dst: Ints, size: Ints, periods: Ints, loads: Ints, owner: Ints, importance: Floats, memory: float
) -> Ints:
    """The load of earlier coflows counts with the factor `memory`."""
    switch = np.zeros(len(src), dtype=np.int64)
    first = 0  # the first flow of the coflow at hand
    counted: Floats = np.zeros(loads.shape)  # [port, switch]
    for n in range(len(src)):
        # A new coflow begins, so the load of the one before fades.
        if owner[n] != owner[first]:
            for earlier in range(first, n):
                counted[src[earlier], switch[earlier]] -= (1 - memory) * size[earlier]
                counted[dst[earlier], switch[earlier]] -= (1 - memory) * size[earlier]
            first = n
        least = np.inf
        for h in range(len(periods)):
            # The square of a load L grows by 2 * size * (L + size / 2), and the first factor is the same on all
            # switches.
            at_src, at_dst = counted[src[n], h] + size[n] / 2, counted[dst[n], h] + size[n] / 2
            growth = (importance[0, n] * at_src + importance[1, n] * at_dst) * periods[h]
            if growth < least:
                least, switch[n] = growth, h
        counted[src[n], switch[n]] += size[n]
        counted[dst[n], switch[n]] += size[n]
    return switch
