"""Rechecks a lower bound on the weighted completion time on parallel switches.

A proof lists inequalities. Each says that some coflows' completion times, with weights of its own, add up to at least
a bound, which is worked out again here. The inequalities have multipliers that together use no more than each coflow's
weight. What is left of that weight counts the coflow's completion if it were alone.

There are five kinds. `parallel` and `sequence` use the items of one port, which packing.py defines. `pooled` uses one
switch that is as fast as all together. `quadratic` and `partition` need each coflow to stay on one switch. All bounds
count in whole weights times the fabric's ticks, so costs are whole, and bounds may be rounded up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.certificates.budget import budget_for, hold, spend
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate, require, well_formed, whole, wholes
from coflowbench.certificates.switches.packing import alone, items_of
from coflowbench.certificates.switches.partition import partition_bound
from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance

DENOMINATOR = 2**64
"""Of every multiplier."""
LARGEST_COST = 2**61
"""So that the sum of two fits an int64."""
INEQUALITY_STEPS = 200_000
"""Charged for any inequality."""
MAX_COFLOWS, MAX_ENTRIES = 12, 20_000_000
"""Limits that keep the memory of a `sequence` inequality's dynamic program small."""
SORTING_STEPS = 20
"""Charged for each entry of a table that is sorted."""
MAX_QUADRATIC_COFLOWS, MAX_DIMENSIONS, MAX_PORTS = 1000, 256, 10_000
LARGEST_PRODUCT = 2**51
"""In a `quadratic` inequality, so that a row of products adds up within an int64."""


def completion_lower(instance: Instance, fabric: Fabric, proof: Any) -> Fraction:
    with well_formed("the optimum's lower bound"), budget_for(instance, proof):
        checker = _Inequalities(instance, fabric)
        left = [weight * DENOMINATOR for weight in instance.whole_weights]  # [coflow]: the weight not yet used
        total = 0
        for inequality in proof["inequalities"]:
            coflows, weights = wholes(inequality["coflows"], instance.n_coflows), wholes(inequality["weights"])
            multiplier = whole(inequality["multiplier"])
            # The sum of the inequalities is at most the cost only if it uses no more than each coflow's weight.
            for i, weight in zip(coflows.tolist(), weights.tolist(), strict=True):
                left[i] -= multiplier * weight
                require(left[i] >= 0, f"the multipliers exceed the weight of coflow {instance.ids[i]!r}")
            total += multiplier * checker.bound(coflows, weights, inequality)
        total += sum(map(int.__mul__, left, checker.alone.tolist()))
        return instance.cost_unit * -(-total // DENOMINATOR) / fabric.ticks


class _Inequalities:
    def __init__(self, instance: Instance, fabric: Fabric) -> None:
        self.instance, self.fabric = instance, fabric
        self.items = items_of(instance, fabric)
        self.alone = alone(instance, fabric, self.items)

    def bound(self, coflows: Ints, weights: Ints, inequality: Any) -> int:
        instance, fabric = self.instance, self.fabric
        spend(INEQUALITY_STEPS + instance.n_flows, turns=len(coflows))
        require(0 < len(coflows) == len(set(coflows.tolist())), "an inequality needs distinct coflows")
        require(bool(self.alone[coflows].all()), "a coflow without flows is counted")
        # Counting all of them as released with the first can only lower the bound.
        release, kind = int(instance.releases[coflows].min()), inequality["kind"]
        if kind == "parallel":
            sizes = self._sizes(coflows, inequality["port"])
            require(list(map(sum, sizes)) == weights.tolist(), "the weights of a parallel inequality are the loads")
            return parallel_bound(fabric, release, sizes)
        if kind == "quadratic":
            return quadratic_bound(instance, fabric, coflows, weights, inequality)
        require(sum(weights.tolist()) * fabric.horizon(instance) < LARGEST_COST, "the weights are too large")
        if kind == "sequence":
            sizes = self._sizes(coflows, inequality["port"])
            cutoff = whole(inequality["cutoff"], LARGEST_COST)
            return sequence_bound(fabric, release, sizes, weights, self.alone[coflows], cutoff)
        group = instance.select(coflows.tolist(), weights=list(map(Fraction, weights.tolist())))
        spend(400 * group.n_flows, turns=20 * len(coflows) * fabric.count)
        if kind == "partition":
            return partition_bound(group, fabric, inequality["subproblems"])
        if kind == "pooled":
            return _pooled_bound(group, fabric, inequality["proof"])
        raise BadCertificate(f"there is no inequality of the kind {kind!r:.40}")

    def _sizes(self, coflows: Ints, port: object) -> list[list[int]]:
        """Each coflow's items on the port."""
        here = np.flatnonzero(self.items.port == whole(port, self.instance.n_ports))
        spend(turns=len(here))
        sizes: dict[int, list[int]] = {i: [] for i in coflows.tolist()}
        for i, size in zip(self.items.coflow[here].tolist(), self.items.size[here].tolist(), strict=True):
            if i in sizes:
                sizes[i].append(size)
        return list(sizes.values())


def _pooled_bound(group: Instance, fabric: Fabric, proof: Any) -> int:
    """Sort the rounds of all switches by their ends. They make a schedule on one switch of the summed speed S.

    Its round n ends at n / S, and the n-th of the sorted rounds no earlier. A coflow is released there after the
    rounds that end by its release.
    """
    releases = [sum(math.floor(release * speed) for speed in fabric.speeds) for release in group.releases.tolist()]
    pooled = group.select(range(group.n_coflows), releases=releases)
    return math.ceil(optimum_lower(pooled, proof) * fabric.ticks / sum(fabric.speeds))


def parallel_bound(fabric: Fabric, release: int, sizes: Sequence[Sequence[int]]) -> int:
    """The parallel inequality, in which a coflow's weight is its load.

    The switches together send the load no faster than their summed speed, which bounds its mean time of sending from
    below. A coflow's own mean lies well before its completion, since the same holds for it, and for each of its items
    at the highest speed.
    """
    # The ticks that one unit takes at the summed speed.
    per_unit = 1 / sum(Fraction(1, period) for period in fabric.periods.tolist())
    fastest, total = int(fabric.periods.min()), sum(map(sum, sizes))
    # For each coflow, twice its load times the least time from its mean to its completion.
    lags = sum(max(sum(own) ** 2 * per_unit, sum(size * size for size in own) * fastest) for own in sizes)
    return math.ceil(release * fabric.ticks * total + (total**2 * per_unit + lags) / 2)


def sequence_bound(
    fabric: Fabric, release: int, sizes: Sequence[Sequence[int]], weights: Ints, alone: Ints, cutoff: int
) -> int:
    """The least cost over all orders of completion and all assignments of the items, or the cutoff if that is less.

    A state is the set that is complete, and its load on each switch. The last of the set completes no earlier than
    any of these loads is sent, nor than any member could alone.
    """
    k, periods = len(sizes), fabric.periods
    require(k <= MAX_COFLOWS, "too many coflows for the table of one port")
    begin = fabric.rounds_before(np.array([release]))[:, 0]
    choices = [_load_vectors(own, fabric.count) for own in sizes]
    spend(turns=k << k)
    earliest, to_go = _set_bounds(fabric, release, list(map(sum, sizes)), weights.tolist(), alone.tolist())

    states = np.zeros((1, fabric.count + 2), dtype=np.int64)  # the set, the loads and the cost
    for _ in range(k):
        reached, entries = [], 0
        for i, vectors in enumerate(choices):
            # Coflow i completes next after each state that lacks it, once for each way to assign its items.
            before = states[states[:, 0] >> i & 1 == 0]
            entries += before.size * len(vectors)
            require(entries <= MAX_ENTRIES, "the cutoff leaves too many states")
            hold(4 * 8 * entries)  # sorting takes a few copies
            spend(SORTING_STEPS * before.size * len(vectors))
            after = np.repeat(before, len(vectors), axis=0)
            after[:, 0] += 1 << i
            after[:, 1:-1] += np.tile(vectors, (len(before), 1))
            sent = np.where(after[:, 1:-1] > 0, (begin + after[:, 1:-1]) * periods, 0).max(axis=1)
            after[:, -1] += weights[i] * np.maximum(sent, earliest[after[:, 0]])
            # A state that must reach the cutoff is dropped. That is valid because the result is at most the cutoff.
            reached.append(after[after[:, -1] + to_go[after[:, 0]] < cutoff])
        states = np.concatenate(reached)
        for period in set(periods.tolist()):  # switches of one speed are interchangeable
            alike = 1 + np.flatnonzero(periods == period)
            states[:, alike] = np.sort(states[:, alike], axis=1)
        states = states[np.lexsort(states.T[::-1])]
        states = states[np.diff(states[:, :-1], axis=0, prepend=-1).any(axis=1)]  # the cheapest of each kind
    return int(states[:, -1].min(initial=cutoff))


def _load_vectors(sizes: Sequence[int], count: int) -> Ints:
    """The loads that some assignment of these items puts on the switches."""
    vectors = {(0,) * count}
    for size in sizes:
        require(len(vectors) * count * count <= MAX_ENTRIES, "a coflow has too many assignments")
        hold(len(vectors) * count * (100 + 8 * count))
        spend(turns=3 * len(vectors) * count)
        vectors = {(*loads[:h], loads[h] + size, *loads[h + 1 :]) for loads in vectors for h in range(count)}
    return np.array(list(vectors), dtype=np.int64)


def _set_bounds(
    fabric: Fabric, release: int, loads: list[int], weights: list[int], alone: list[int]
) -> tuple[Ints, Ints]:
    """For each set, when it can be complete at the summed speed, and what the other coflows then still cost."""
    k = len(loads)
    top, bottom = (fabric.ticks / sum(fabric.speeds)).as_integer_ratio()  # the ticks that a unit takes at that speed
    total = [0]  # [set]: its load. Each coflow doubles both lists, so a set's index is its bit mask
    slowest = [0]  # [set]: the latest time at which a member could complete alone
    for load, end in zip(loads, alone, strict=True):
        total += [each + load for each in total]
        slowest += [max(each, end) for each in slowest]
    earliest = [
        max(end, release * fabric.ticks - (-load * top // bottom)) for load, end in zip(total, slowest, strict=True)
    ]
    to_go = [0] * (1 << k)
    for done in reversed(range((1 << k) - 1)):
        larger = ((weights[i], done | 1 << i) for i in range(k) if not done >> i & 1)
        to_go[done] = min(weight * earliest[members] + to_go[members] for weight, members in larger)
    return np.array(earliest), np.array(to_go)


def quadratic_bound(instance: Instance, fabric: Fabric, coflows: Ints, weights: Ints, proof: Any) -> int:
    """A bound for whole coflows, from shares of their weights on the ports, and a vector v_j for each.

    A coflow completes no earlier than any port of its switch has sent its load, and that of the coflows that complete
    before it there. So with the shares, two coflows on one switch pay at least the less of the two ways round. That is
    at least v_i . v_j, less any excess of the product. On a switch, the products add up to half of |the sum of its
    vectors|^2, less the vectors' own squares. By Cauchy and Schwarz, the squared sums over the speeds are together at
    least |the sum of all vectors|^2 over the summed speed. That no longer depends on the assignment.
    """
    require(not fabric.whole_flows, "the quadratic bound says nothing if a coflow's flows may part")
    k, vectors = len(coflows), proof["vectors"]
    require(
        k == len(vectors) == len(proof["shares"]) <= MAX_QUADRATIC_COFLOWS,
        "each of a few coflows needs shares and a vector",
    )
    require(all(type(x) is int for v in vectors for x in v) and len(vectors[0]) <= MAX_DIMENSIONS, "a vector is wrong")
    largest = max(
        int(weights.max()) * int(instance.bottlenecks[coflows].max()), *(sum(x * x for x in v) for v in vectors)
    )
    require(largest < LARGEST_PRODUCT, "the weights or the vectors are too large")
    ports = sorted({whole(port, instance.n_ports) for row in proof["shares"] for port, _ in row})
    require(len(ports) <= MAX_PORTS, "the shares are on too many ports")
    spend(k * k * (len(ports) + len(vectors[0])) + 20 * instance.n_flows, turns=k * (200 + len(vectors[0])))

    column = np.full(instance.n_ports, len(ports))  # the last column takes the ports without a share
    column[ports] = np.arange(len(ports))
    shares, loads = np.zeros((2, k, len(ports) + 1), dtype=np.int64)
    for j, (row, weight) in enumerate(zip(proof["shares"], weights.tolist(), strict=True)):
        # Then w_j C_j is the sum over the ports of share * C_j, and each term is bounded by that port's load.
        require(sum(whole(share) for _, share in row) == weight, "a coflow's shares must add up to its weight")
        for port, share in row:
            shares[j, column[port]] += share
        flows = instance.flows_of(coflows[j])
        for ends in (instance.src, instance.dst):
            np.add.at(loads[j], column[ends[flows]], instance.size[flows])

    pays = shares @ loads.T  # [j, i]: what j pays, in rounds of its switch, if i completes there no later
    v = np.array(vectors, dtype=np.int64)  # [coflow, dimension]
    products = v @ v.T
    periods = fabric.periods.tolist()
    # Twice the bound, in ticks. The switch of coflow j is unknown, so each of its terms takes the period that makes the
    # bound least.
    twice = sum(int(total) ** 2 for total in v.sum(axis=0)) * fabric.ticks / sum(fabric.speeds)
    for j in range(k):
        excess = np.maximum(products[j, :j] - np.minimum(pays[j, :j], pays[:j, j]), 0)
        twice += min(period * (2 * int(pays[j, j]) - int(products[j, j])) for period in periods)
        twice -= 2 * max(periods) * int(excess.sum())
    return int(instance.releases[coflows].min()) * fabric.ticks * sum(weights.tolist()) + math.ceil(twice / 2)
