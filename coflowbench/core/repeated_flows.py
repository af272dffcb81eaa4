"""Several flows of one coflow between the same two ports, which a schedule's rows cannot tell apart.

Any of them may stand for another. So a schedule is right if the units that it sends for them on each switch are the
sizes of some of them, added up.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import InvalidSchedule

MAX_STATES = 200_000
"""Limit on the search for the switches of one group of such flows."""


def told_apart(instance: Instance, runs: Ints) -> Ints:
    """The runs, as rows of (flow, start, length, switch), with each such flow's own number and its own units."""
    first = instance.first_alike
    groups: dict[int, list[int]] = defaultdict(list)
    for flow in np.flatnonzero(np.bincount(first, minlength=len(first))[first] > 1).tolist():
        groups[int(first[flow])].append(flow)
    in_a_group = np.isin(first[runs[:, 0]], list(groups))
    waiting: dict[int, list[int]] = defaultdict(list)
    for n in np.flatnonzero(in_a_group).tolist():
        waiting[int(first[runs[n, 0]])].append(n)
    shared = [row for key, flows in groups.items() for row in _shared_out(instance, flows, runs, waiting[key])]
    return np.vstack([runs[~in_a_group], np.array(shared, dtype=np.int64).reshape(-1, 4)])


def _shared_out(instance: Instance, flows: list[int], runs: Ints, numbers: list[int]) -> list[tuple[int, ...]]:
    stretches: dict[int, list[list[int]]] = defaultdict(list)  # switch -> [start, length], the earliest last
    for _, start, length, switch in sorted(runs[numbers].tolist(), key=lambda run: -run[1]):
        stretches[switch].append([start, length])
    sent, sizes = {h: sum(length for _, length in own) for h, own in stretches.items()}, instance.size[flows].tolist()
    name = f"{instance.flow_name(flows[0])} is listed {len(flows)} times"
    if sum(sent.values()) != sum(sizes):
        raise InvalidSchedule(f"demand: {name}, and sends {sum(sent.values())} of {sum(sizes)} units")
    if (switches := _switches(sizes, sent, name)) is None:
        amounts = " and ".join(f"{units} on switch {h}" for h, units in sorted(sent.items()))
        raise InvalidSchedule(f"assignment: {name}, with the sizes {sizes}, which cannot make {amounts}", numbers[0])
    rows: list[tuple[int, ...]] = []
    for flow, left, h in zip(flows, sizes, switches, strict=True):
        while left:
            start, length = stretches[h].pop()
            rows.append((flow, start, min(length, left), h))
            if length > left:
                stretches[h].append([start + left, length - left])
            left -= min(length, left)
    return rows


def _switches(sizes: list[int], sent: dict[int, int], name: str) -> list[int] | None:
    """A switch for each size, so that each gets just what it has sent."""
    ways: dict[tuple[int, ...], list[int]] = {tuple(sent.values()): []}  # by what is left to explain
    states = 0
    for size in sizes:
        if (states := states + len(ways) * len(sent)) > MAX_STATES:
            raise InputError(f"{name}, which is too often to work out the switch of each")
        ways = {
            (*left[:n], left[n] - size, *left[n + 1 :]): [*chosen, h]
            for left, chosen in ways.items()
            for n, h in enumerate(sent)
            if left[n] >= size
        }
    return next(iter(ways.values()), None)
