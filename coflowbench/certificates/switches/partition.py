"""The best partition of a few whole coflows over the switches, by a bound on what each set costs on one switch.

A set first gets its port bound: its last coflow completes no earlier than the set's makespan. A subproblem is a
one-switch proof for a set T. Leaving coflows out never delays the others, so a set S that holds T then costs at least
T's bound plus that of S - T.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from coflowbench.certificates.budget import hold, spend
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.port_table import MAX_COFLOWS, loads_of, set_makespans
from coflowbench.certificates.reading import require, whole
from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance

ENTRIES_AT_ONCE = 1 << 16
SUBPROBLEM_STEPS = 300_000
"""Charged for each subproblem, besides its tables."""


def partition_bound(group: Instance, fabric: Fabric, subproblems: Any) -> int:
    """The group's weights are whole numbers, and the bound counts in them."""
    require(not fabric.whole_flows, "a partition of the coflows says nothing if their flows may part")
    require(group.n_coflows <= MAX_COFLOWS, "too many coflows for a partition")
    k, clocks = group.n_coflows, list(map(tuple, fabric.rounds_before(group.releases).tolist()))
    hold(8 * (len(set(clocks)) + fabric.count) << k)
    spend(len(set(clocks)) * (10 * k << k) + max(fabric.count - 2, 0) * 3**k)
    tables = {releases: _port_bounds(group, np.array(releases)) for releases in set(clocks)}
    sets = np.arange(1 << k)
    for subproblem in subproblems:
        releases = clocks[whole(subproblem["switch"], fabric.count)]
        places = [whole(i, k) for i in subproblem["coflows"]]
        spend(SUBPROBLEM_STEPS + 200 * group.n_flows + 4 * len(sets))
        on_one_switch = group.select(places, releases=[releases[i] for i in places])
        bound, members = math.ceil(optimum_lower(on_one_switch, subproblem["proof"])), sum(1 << i for i in places)
        table, holders = tables[releases], sets[sets & members == members]
        table[holders] = np.maximum(table[holders], bound + table[holders - members])

    first, *others = (tables[releases] * period for releases, period in zip(clocks, fabric.periods, strict=True))
    if not others:
        return int(first[-1])
    together = others.pop()
    for table in others:
        together = _best_splits(together[None], table[None])[0]
    return int((first + together[::-1]).min())


def _port_bounds(group: Instance, releases: Ints) -> Ints:
    makespan = set_makespans(loads_of(group), releases)
    sizes, cost = np.bitwise_count(np.arange(len(makespan))), np.full(len(makespan), np.iinfo(np.int64).max)
    cost[0] = 0
    for size in range(1, group.n_coflows + 1):
        layer = np.flatnonzero(sizes == size)
        for i, weight in enumerate(group.weights):
            sets = layer[layer >> i & 1 == 1]
            cost[sets] = np.minimum(cost[sets], cost[sets - (1 << i)] + int(weight) * makespan[sets])
    return cost


def _best_splits(one: Ints, other: Ints) -> Ints:
    """For each row and each set S, the least one[A] + other[S - A]. It branches on the set's last coflow."""
    rows, half = len(one), one.shape[1] // 2
    if not half:
        return one + other
    cases = [(one[:, :half], other[:, :half]), (one[:, half:], other[:, :half]), (one[:, :half], other[:, half:])]
    if rows * 3 ** half.bit_length() > ENTRIES_AT_ONCE:
        neither, in_one, in_other = (_best_splits(*case) for case in cases)
    else:
        neither, in_one, in_other = np.split(_best_splits(*map(np.vstack, zip(*cases, strict=True))), 3)
    return np.hstack([neither, np.minimum(in_one, in_other)])
