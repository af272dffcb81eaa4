"""The concurrent open shop relaxation, solved by a dynamic program over all subsets of the coflows.

The relaxation forgets that a flow needs two ports at once, so each port is a machine of its own. Its value is
called the port bound, and the DP's states are the port table. The recursion is that of Held and Karp (1962).

makespan(S) is a lower bound on when all of the set S can be complete: the largest, over releases r in S, of r
plus the largest port load of S's coflows released at r or later. The j-th coflow to complete does so no earlier
than the makespan of the first j, so with

    cost_to_go(S) = min over i outside S of w_i makespan(S + i) + cost_to_go(S + i),

the coflows outside S cost at least cost_to_go(S) whenever S completes first.

A set is a bit mask. Coflows must be sorted by release, and costs are in whole weights.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance

FULL_TABLE_COFLOWS = 20
"""A million sets take a third of a second, and each further coflow doubles that."""
SUMS_AT_ONCE, SETS_AT_ONCE = 1 << 20, 1 << 12
"""Work is done in pieces that stay in the processor's cache."""


class PortTable(Protocol):
    @property
    def cutoff(self) -> float:
        """The table may lack sets, but none that a schedule cheaper than this completes first."""

    def cost_to_go(self, members: int) -> float: ...

    def moves(self, members: int) -> list[tuple[int, int]]:
        """Each coflow that can complete next, with the makespan of the set that it makes."""

    def proof(self, bound: int) -> dict[str, Any]:
        """What the verifier needs to build the table again for this bound."""


def table_weights(instance: Instance) -> tuple[Ints, int]:
    """Weights rounded down to multiples of 2**shift, and the shift, so that sums stay within int64."""
    horizon = int(instance.releases.max()) + int(instance.degree.max())
    shift = max(0, (sum(instance.whole_weights) * horizon).bit_length() - 60)
    return np.array([w >> shift for w in instance.whole_weights], dtype=np.int64), shift


def busiest_ports(instance: Instance) -> Ints:
    """loads[coflow, port] without the ports that another port dominates."""
    loads = instance.loads[:, np.argsort(-instance.degree, kind="stable")]
    kept = []
    while loads.shape[1]:
        kept.append(loads[:, 0])
        loads = loads[:, (loads > loads[:, :1]).any(axis=0)]
    return np.column_stack(kept)


def all_makespans(loads: Ints, releases: Ints) -> Ints:
    """The makespan of each of the 2**k sets, from loads[coflow, port]."""
    k = len(releases)
    makespan = np.zeros(1 << k, dtype=np.int64)
    batch = max(1, SUMS_AT_ONCE >> k)
    for ports in (loads.T[n : n + batch] for n in range(0, loads.shape[1], batch)):
        sums = np.zeros((len(ports), 1 << k), dtype=np.int64)
        for i in range(k):
            np.add(sums[:, : 1 << i], ports[:, i, None], out=sums[:, 1 << i : 2 << i])
        np.maximum(makespan, sums.max(axis=0) if batch > 1 else sums[0], out=makespan)
    for i in reversed(range(k)):  # the sets whose earliest coflow is i, and the same without it
        with_it = makespan[1 << i :: 2 << i]
        np.maximum(with_it + releases[i], makespan[:: 2 << i], out=with_it)
    return makespan


def all_costs_to_go(makespan: Ints, weights: Ints) -> Ints:
    k = len(weights)
    cost_to_go = np.full(1 << k, 2**61)
    cost_to_go[-1] = 0
    sizes, bits = np.bitwise_count(np.arange(1 << k)), 1 << np.arange(k)
    for size in reversed(range(k)):
        layer = np.flatnonzero(sizes == size)
        for sets in (layer[n : n + SETS_AT_ONCE] for n in range(0, len(layer), SETS_AT_ONCE)):
            larger = sets | bits[:, None]  # a member gives the set itself, whose entry is still huge
            cost_to_go[sets] = (weights[:, None] * makespan[larger] + cost_to_go[larger]).min(axis=0)
    return cost_to_go


class FullTable:
    """All 2**k sets."""

    cutoff = math.inf

    def __init__(self, instance: Instance) -> None:
        self._n_coflows = instance.n_coflows
        weights, self._shift = table_weights(instance)
        self._makespan = all_makespans(busiest_ports(instance), instance.releases)
        self._cost_to_go = all_costs_to_go(self._makespan, weights)

    def proof(self, bound: int) -> dict[str, Any]:
        return {}

    def cost_to_go(self, members: int) -> float:
        return int(self._cost_to_go[members]) << self._shift

    def moves(self, members: int) -> list[tuple[int, int]]:
        return [(i, int(self._makespan[members | 1 << i])) for i in range(self._n_coflows) if not members >> i & 1]


def best_order(table: PortTable, weights: Sequence[int], length: int | None = None) -> list[int]:
    """An order that attains the cost to go of the empty set, which must be finite. Or its first `length` coflows."""
    order: list[int] = []
    members = 0
    while len(order) != length and (moves := table.moves(members)):
        _, i = min((weights[i] * makespan + table.cost_to_go(members | 1 << i), i) for i, makespan in moves)
        order.append(i)
        members |= 1 << i
    return order


def order_makespans(instance: Instance, order: Sequence[int]) -> list[int]:
    """The makespan of each prefix of an order."""
    starts = np.unique(instance.releases)
    loads = np.zeros((len(starts), instance.n_ports), dtype=np.int64)  # of the coflows released from each start on
    makespans, last = [], 0
    for i in order:
        stop = int(np.searchsorted(starts, instance.releases[i])) + 1
        loads[:stop] += instance.loads[i]
        last = max(last, stop)
        makespans.append(int((starts[:last] + loads[:last].max(axis=1)).max()))
    return makespans


def solo_bound(instance: Instance) -> int:
    """The cost if no coflow ever waited for another, in whole weights."""
    return sum(map(int.__mul__, instance.whole_weights, instance.solo_completions.tolist()))
