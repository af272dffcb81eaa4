"""Rechecks a lower bound for a few coflows on parallel switches, where each coflow goes whole to one switch.

Every schedule partitions the coflows over the switches, and the switches then work independently. So the bound has
three steps.

1. Each switch gets a table, with a lower bound on what each set of coflows costs there. A set first gets its port
   bound: the least cost over all orders, if each coflow completes at the makespan of the set up to it.
2. Each subproblem raises some entries. A subproblem is a one-switch proof for a set T.
3. The result is the least sum of the tables' entries, over all partitions.

A set is a bit mask, in which bit i stands for coflow i. It is also the set's index in a table.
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
"""`_best_splits` solves its cases together if they lead to no more sums than about this."""
SUBPROBLEM_STEPS = 300_000
"""Charged for each subproblem, besides its tables."""


def partition_bound(group: Instance, fabric: Fabric, subproblems: Any) -> int:
    """The group's weights are whole numbers. The bound counts in those weights times the fabric's ticks."""
    require(not fabric.whole_flows, "a partition of the coflows says nothing if their flows may part")
    require(group.n_coflows <= MAX_COFLOWS, "too many coflows for a partition")
    k = group.n_coflows
    n_sets = 1 << k

    # A table counts time in its switch's own rounds. It then depends on the speed only through the releases, so
    # switches on which those are the same share one table, and a subproblem for one of them holds for all.
    releases_on = [tuple(row) for row in fabric.rounds_before(group.releases).tolist()]  # [switch][coflow], in rounds
    distinct = set(releases_on)
    hold(8 * (len(distinct) + fabric.count) * n_sets)
    spend(len(distinct) * 10 * k * n_sets + max(fabric.count - 2, 0) * 3**k)
    tables = {releases: _port_bounds(group, np.array(releases)) for releases in distinct}

    for subproblem in subproblems:
        releases = releases_on[whole(subproblem["switch"], fabric.count)]
        _apply_subproblem(group, releases, subproblem, tables[releases])

    # Round t of a switch ends at the tick t * period, so this puts all tables on one clock.
    in_ticks = [tables[releases] * period for releases, period in zip(releases_on, fabric.periods, strict=True)]
    return _best_partition(in_ticks)


def _port_bounds(group: Instance, releases: Ints) -> Ints:
    """cost[set] on one switch, in weights times rounds.

    Whichever coflow i of a set S completes last does so no earlier than makespan(S). So cost(S) is the least
    cost(S - i) + w_i makespan(S) over the members i.
    """
    makespan = set_makespans(loads_of(group), releases)  # [set], in rounds
    n_members = np.bitwise_count(np.arange(len(makespan)))  # [set]
    cost = np.full(len(makespan), np.iinfo(np.int64).max)
    cost[0] = 0
    # Smaller sets come first, so that cost(S - i) is final when it is read.
    for size in range(1, group.n_coflows + 1):
        layer = np.flatnonzero(n_members == size)
        for i, weight in enumerate(group.weights):
            with_i = layer[(layer >> i) & 1 == 1]
            without_i = with_i - (1 << i)
            cost[with_i] = np.minimum(cost[with_i], cost[without_i] + int(weight) * makespan[with_i])
    return cost


def _apply_subproblem(group: Instance, releases: tuple[int, ...], subproblem: Any, table: Ints) -> None:
    """Check the proof for the subproblem's set T, and raise the table's entry of each set S that contains T."""
    coflows = [whole(i, group.n_coflows) for i in subproblem["coflows"]]
    spend(SUBPROBLEM_STEPS + 200 * group.n_flows + 4 * len(table))
    # `select` refuses a coflow that is named twice. Weights and rounds are whole, so the bound may be rounded up.
    on_one_switch = group.select(coflows, releases=[releases[i] for i in coflows])
    bound = math.ceil(optimum_lower(on_one_switch, subproblem["proof"]))

    # A schedule of S contains one of T and one of S - T. So it costs at least T's bound plus that of S - T.
    members = sum(1 << i for i in coflows)
    sets = np.arange(len(table))
    supersets = sets[sets & members == members]
    table[supersets] = np.maximum(table[supersets], bound + table[supersets - members])


def _best_partition(tables: list[Ints]) -> int:
    """The least sum of one entry from each switch's table, over all ways to partition the coflows."""
    first, *others = tables
    if not others:
        return int(first[-1])  # the last entry is the set of all coflows
    # together[S] is the least cost of S on the switches that have been merged so far.
    together = others.pop()
    for table in others:
        together = _best_splits(together[None], table[None])[0]
    # The first switch takes some set, and the others its complement. Reversing a table puts each complement in place.
    return int((first + together[::-1]).min())


def _best_splits(one: Ints, other: Ints) -> Ints:
    """For each set S, the least one[A] + other[S - A] over its subsets A. This is the (min, +) subset convolution.

    The arguments and the result are [row, set], and each row is a problem of its own. The highest-numbered coflow is
    outside S, in A, or in S - A. Each case is the same problem with one coflow less, so k coflows take 3^k sums.
    """
    n_rows, n_sets = one.shape
    if n_sets == 1:  # only the empty set is left
        return one + other
    # The first half of a table has the sets without that coflow, and the second half the same sets with it.
    half = n_sets // 2
    one_without, one_with = one[:, :half], one[:, half:]
    other_without, other_with = other[:, :half], other[:, half:]
    if n_rows * 3 ** half.bit_length() > ENTRIES_AT_ONCE:
        in_neither = _best_splits(one_without, other_without)
        in_one = _best_splits(one_with, other_without)
        in_other = _best_splits(one_without, other_with)
    else:
        # Small cases become the rows of one call, which saves most of the calls to NumPy.
        ones = np.vstack([one_without, one_with, one_without])
        others = np.vstack([other_without, other_without, other_with])
        in_neither, in_one, in_other = np.split(_best_splits(ones, others), 3)
    return np.hstack([in_neither, np.minimum(in_one, in_other)])
