"""A lower bound by decomposition: the coflows are partitioned into groups, and each group gets a subset DP.

The bounds of disjoint groups add up, and what is lost is the waiting between groups. In real traces
a few coflows cause most of it. So the largest lead one group, and the coflows that delay them more than
they wait themselves lend it their load. The rest are grouped by when they complete in a good schedule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.lp.stretches import stretches
from coflowbench.optimum.bounds.all_sets import all_costs_to_go, all_makespans, solo_bound, table_weights


@dataclass(frozen=True)
class PartitionParams:
    """The sizes of the groups, and who lends load to the leaders."""

    stretch: int = 700
    """A longer trace is cut along time, and each stretch has leaders of its own."""
    most_leaders: int = 20
    """More leaders gain little."""
    seconds_for_most: float = 2.0
    """So many need this much time, and each one less halves that."""
    neighbours: int = 14
    """The size of the other groups, whose tables take a hundredth of a second."""
    waiting_kept: float = 0.5
    """About this share of a coflow's waiting shows in the bound of a group of neighbours."""


PARAMS = PartitionParams()


def bound_by_size(incumbent: Schedule, time_limit: TimeLimit) -> tuple[int, dict[str, Any]]:
    """In whole weights, with its certificate. The coflows are sorted by release, and all have flows and weight."""
    total, proofs = 0, []
    parts = stretches(incumbent.instance, incumbent.completion, PARAMS.stretch)
    for n, coflows in enumerate(parts):
        its_limit = time_limit.share(1 / (len(parts) - n))
        found = [_sum_of_groups(incumbent, groups, its_limit) for groups in _partitions(incumbent, coflows, its_limit)]
        bound, groups = max(found, key=lambda each: each[0])
        total += bound
        proofs += groups
    return total, {"groups": proofs}


def leaders_share(instance: Instance) -> float:
    """Of the sum of weight times largest port load."""
    sizes = np.sort(instance.relative_weights * instance.bottlenecks)
    return float(sizes[-PARAMS.most_leaders * math.ceil(len(sizes) / PARAMS.stretch) :].sum() / sizes.sum())


def _partitions(incumbent: Schedule, coflows: Ints, time_limit: TimeLimit) -> list[list[tuple[Ints, int]]]:
    """One with leaders and one without. Each group comes with the number of its coflows that do not lend."""
    halvings = math.ceil(math.log2(max(1, PARAMS.seconds_for_most / max(time_limit.left, 1e-3))))
    by_size = coflows[np.argsort(-incumbent.instance.bottlenecks[coflows], kind="stable")]
    leaders = np.sort(by_size[: max(PARAMS.most_leaders - halvings, PARAMS.neighbours)])
    led = np.append(leaders, _lenders(incumbent, leaders, coflows))
    return [[(led, len(leaders)), *_neighbours(incumbent, np.setdiff1d(coflows, led))], _neighbours(incumbent, coflows)]


def _neighbours(incumbent: Schedule, coflows: Ints) -> list[tuple[Ints, int]]:
    order = coflows[np.argsort(incumbent.completion[coflows], kind="stable")]
    groups = (np.sort(order[n : n + PARAMS.neighbours]) for n in range(0, len(order), PARAMS.neighbours))
    return [(group, len(group)) for group in groups]


def _lenders(incumbent: Schedule, leaders: Ints, coflows: Ints) -> Ints:
    """Those whose load on the leaders' bottlenecks is worth more than their own waiting, in the incumbent."""
    instance, weight_of = incumbent.instance, incumbent.instance.relative_weights
    loads, alone, weights = instance.loads[coflows], instance.solo_completions[coflows], weight_of[coflows]
    ends, worth = incumbent.completion[coflows], np.zeros(len(coflows))
    for j in leaders:
        beside = (ends <= incumbent.completion[j]) & (ends > instance.releases[j])
        port = loads[beside].sum(axis=0).argmax()
        affordable = weights * (incumbent.completion[j] - alone) / weight_of[leaders].sum()
        worth += weight_of[j] * beside * np.minimum(loads[:, port], affordable)
    return np.setdiff1d(coflows[worth >= PARAMS.waiting_kept * weights * (ends - alone)], leaders)


def _sum_of_groups(
    incumbent: Schedule, groups: list[tuple[Ints, int]], time_limit: TimeLimit
) -> tuple[int, list[dict[str, Any]]]:
    instance, total, proofs = incumbent.instance, Fraction(0), []
    for coflows, count in groups:
        group = instance.select(coflows.tolist())
        cost = sum(map(int.__mul__, group.whole_weights, incumbent.completion[coflows].tolist()))
        bound, proof = LeadersBound(solo_bound(group), {})
        if bound < cost and not time_limit.passed:
            bound, proof = leaders_bound(group, count, cost, time_limit)
        total += bound * group.cost_unit
        proofs.append({"coflows": coflows.tolist(), **proof})
    return int(total / instance.cost_unit), proofs


# A subset DP over a few large coflows, the leaders, in which the many small ones count as extra load on the ports.
#
# Let W be the leaders' weight, and a_s the time at which another coflow s could complete alone. Either s
# completes before a leader j, and its load counts towards j's makespan. Or it waits at least C_j - a_s. So s
# may lend each port the smaller of its load and w_s (t - a_s) / W, for any t <= C_j: whatever the leaders
# gain by that although s comes later, s pays for by waiting. Small coflows soon lend all their load.
#
# The table without lenders takes t from each set's makespan, and tells which sets are worth a closer look.


@dataclass(frozen=True)
class LeadersParams:
    """The DP runs several times, below a cutoff that rises until an order beats it."""

    busiest_ports: int = 100
    """Only so many ports are looked at, beside each leader's own bottleneck."""
    time_steps: int = 1024
    """The lent load is tabulated at so many times."""
    first_rise: float = 1 / 8
    """The first cutoff lies this share of the way to the known cost."""
    rise: float = 1.4
    """Each further one is this many times as far."""
    max_sets: int = 200_000
    """The cutoff stops rising when so many sets are below it. They take about two seconds, and as long to verify."""


LEADER_PARAMS = LeadersParams()
SETS_AT_ONCE = 200


class LeadersBound(NamedTuple):
    bound: int  # in whole weights
    proof: dict[str, Any]


def leaders_bound(group: Instance, count: int, known_cost: int, time_limit: TimeLimit) -> LeadersBound:
    """The first `count` coflows lead, and are sorted by release. `known_cost` is of some schedule of the group."""
    weights, shift = table_weights(group)
    if not weights[:count].any():
        return LeadersBound(solo_bound(group), {})
    leading = group.loads[:count]
    ports = np.union1d(np.argsort(-leading.sum(axis=0))[: LEADER_PARAMS.busiest_ports], leading.argmax(axis=1))
    table = _Table(group, count, weights, ports)
    alone = int(weights[:count] @ group.solo_completions[:count])

    least = int(table.cost_to_go[0])
    room = alone + (known_cost - solo_bound(group) >> shift) - least
    rise = max(room * LEADER_PARAMS.first_rise, 1) if count < group.n_coflows else 0
    while rise and not time_limit.passed:
        cutoff = int(table.cost_to_go[0]) + int(rise)
        try:
            least, n_sets = table.least_cost(cutoff, time_limit)
        except OutOfTime:
            break  # the last cutoff stands
        if least < cutoff or n_sets * LEADER_PARAMS.rise**3 > LEADER_PARAMS.max_sets:
            break
        rise = rise * LEADER_PARAMS.rise + 1
    proof = {"count": count, "ports": ports.tolist(), "shift": shift, "step": table.step, "ceiling": least}
    return LeadersBound(solo_bound(group) + (least - alone << shift), {"leaders": proof})


class _Table:
    def __init__(self, group: Instance, count: int, weights: Ints, ports: Ints) -> None:
        loads, releases = group.loads[:, ports], group.releases
        self._loads, self._releases, self._weights = loads[:count], releases[:count], weights[:count]
        self._makespan = all_makespans(self._loads, self._releases)
        self.cost_to_go = all_costs_to_go(self._makespan, self._weights)
        self.step = int(self._makespan[-1]) // LEADER_PARAMS.time_steps + 1

        # [n, i, port]: what is lent at the time n * step, by the lenders released with leader i or later
        times = np.arange(0, self._makespan[-1] + 1, self.step)
        self._lent = np.zeros((len(times), count, len(ports)), dtype=np.int64)
        last_window = np.searchsorted(self._releases, releases, side="right") - 1
        for s in range(count, group.n_coflows):
            if last_window[s] >= 0:
                affordable = weights[s] * np.maximum(times - group.solo_completions[s], 0) // self._weights.sum()
                self._lent[:, last_window[s]] += np.minimum(loads[s], affordable[:, None])
        self._lent = np.cumsum(self._lent[:, ::-1], axis=1)[:, ::-1]

    def least_cost(self, cutoff: int, time_limit: TimeLimit) -> tuple[int, int]:
        """The leaders' least cost or else the cutoff, and how many sets lie on the way."""
        bits = 1 << np.arange(len(self._weights))
        sets, spent, n_sets = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), 0
        for _ in bits:
            time_limit.enforce()
            larger = sets[:, None] | bits
            estimates = spent[:, None] + self._weights * self._makespan[larger] + self.cost_to_go[larger]
            parent, last = np.nonzero((larger != sets[:, None]) & (estimates < cutoff))
            sets, child = np.unique(larger[parent, last], return_inverse=True)
            if not len(sets):
                return cutoff, n_sets
            makespans = np.concatenate(
                [self._makespans(sets[n : n + SETS_AT_ONCE]) for n in range(0, len(sets), SETS_AT_ONCE)]
            )
            costs, spent = spent[parent] + self._weights[last] * makespans[child], np.full(len(sets), cutoff)
            np.minimum.at(spent, child, costs)
            n_sets += len(sets)
        return int(spent[0]), n_sets

    def _makespans(self, sets: Ints) -> Ints:
        """With the lent load."""
        plain, members = self._makespan[sets], sets[:, None] >> np.arange(len(self._weights)) & 1
        from_release_on = np.cumsum((members[:, :, None] * self._loads)[:, ::-1], axis=1)[:, ::-1]
        ends = self._releases + (from_release_on + self._lent[plain // self.step]).max(axis=2)
        return np.asarray(np.where(self._releases < plain[:, None], ends, 0).max(axis=1))
