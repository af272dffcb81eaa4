"""How soon one port can have sent some items, and so how soon a coflow can complete alone.

An item is what a port sends whole on one switch: a flow, or all of a coflow's load there. If j items have at least
the size d, the switches must have room for j stretches of d rounds. With d = 1, that also holds for the j units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance


class PortItems(NamedTuple):
    whole: Ints  # the flow or the coflow that it must stay with
    coflow: Ints
    port: Ints
    size: Ints


def items_of(instance: Instance, fabric: Fabric) -> PortItems:
    port, size = np.append(instance.src, instance.dst), np.tile(instance.size, 2)
    coflow = np.tile(instance.owner, 2)
    if fabric.whole_flows:
        return PortItems(np.tile(np.arange(instance.n_flows), 2), coflow, port, size)
    # A coflow stays on one switch, so its flows on a port make one item. A pair is coded as coflow * ports + port.
    pairs, pair = np.unique(coflow * instance.n_ports + port, return_inverse=True)
    load = np.zeros(len(pairs), dtype=np.int64)
    np.add.at(load, pair, size)
    coflow, port = np.divmod(pairs, max(instance.n_ports, 1))
    return PortItems(coflow, coflow, port, load)


def alone(instance: Instance, fabric: Fabric, items: PortItems) -> Ints:
    """For each coflow, a tick before which it cannot complete."""
    pairs, pair = np.unique(items.coflow * instance.n_ports + items.port, return_inverse=True)
    coflow = pairs // max(instance.n_ports, 1)
    ends = np.zeros(instance.n_coflows, dtype=np.int64)
    np.maximum.at(ends, coflow, packing_ends(fabric, instance.releases[coflow], pair, items.size))
    return ends


def packing_ends(fabric: Fabric, releases: Ints, group: Ints, size: Ints) -> Ints:
    """For each group of items on one port, none of which is released before its entry of `releases`."""
    # Sort each group from its largest item down. An item's rank then says how many have at least its size.
    order = np.lexsort((-size, group))
    group, size = group[order], size[order]
    at_least = np.arange(1, len(size) + 1) - np.searchsorted(group, group)
    last = (np.diff(group, append=-1) != 0) | (np.diff(size, append=-1) != 0)  # of its size in its group
    # The switches need room for all the units, and for each size, room for that many stretches of it.
    total = np.zeros(len(releases), dtype=np.int64)
    np.add.at(total, group, size)
    ends = _room_for(fabric, releases, total, np.ones_like(total))
    np.maximum.at(ends, group[last], _room_for(fabric, releases[group[last]], at_least[last], size[last]))
    return ends


def _room_for(fabric: Fabric, releases: Ints, stretches: Ints, length: Ints) -> Ints:
    """The first tick with room for so many stretches of that length. It is found bit by bit."""
    begin, periods = fabric.rounds_before(releases), fabric.periods[:, None]
    # Room only grows with time. So the last tick without enough is built up from its highest bit.
    too_early = np.zeros(len(releases), dtype=np.int64)
    latest = int(((begin + stretches * length) * periods).max(initial=0))
    for bit in reversed(range(latest.bit_length())):
        # Each switch has the rounds from the release up to that tick, and a stretch cannot be split between switches.
        room = (np.maximum((too_early + (1 << bit)) // periods - begin, 0) // length).sum(axis=0)
        too_early[room < stretches] += 1 << bit
    return np.where(stretches > 0, too_early + 1, 0)
