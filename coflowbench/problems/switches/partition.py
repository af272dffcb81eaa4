"""Bounds from the one-switch search: on the best partition of a few whole coflows, and on all switches pooled.

A table holds a lower bound on what each set of coflows costs on one switch, at first its port bound. The best
partition by the tables bounds the optimum. The one-switch search then solves its parts. If one costs more than its
entry, a small subset T that explains the difference becomes a subproblem: any set S that holds T costs at least T's
optimum plus the entry of S - T. This repeats until the best partition's entries are true.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.first_fit import fit_flows
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, all_makespans, busiest_ports
from coflowbench.optimum.search.groups import Optimum
from coflowbench.optimum.search.in_rounds import order_optimum
from coflowbench.problems.switches.inequalities import WaitInequality
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.problems.switches.placement import busiest_first, from_parts, pooled, with_weights


@dataclass(frozen=True)
class SwitchPartitionParams:
    most_work: float = 5e8
    """Limit on the entries that the tables and their best partition pass over, which is some seconds."""
    work_a_second: float = 5e7
    """With little time, the limit is this for each second."""
    most_subproblems: int = 200
    part_share: float = 0.25
    """Of the time that is left, for the one-switch search on one set."""


PARAMS = SwitchPartitionParams()
LOW_BITS = 8
"""The pairs of disjoint sets of so many coflows are handled in one array."""


def partition_work(work: SwitchWorkload, n_coflows: int) -> float:
    """About how many entries a partition of so many coflows passes over."""
    fabric = work.fabric
    if n_coflows > FULL_TABLE_COFLOWS:
        return math.inf
    tables = len(set(fabric.speeds)) if work.instance.releases.any() else 1
    table_work = (n_coflows + work.instance.n_ports) * 2**n_coflows
    # Each switch but the first and the last takes a pass over all pairs of disjoint sets.
    return tables * table_work + max(fabric.count - 2, 0) * 3**n_coflows


class _SetCosts:
    """A lower bound for each set of coflows, on the switches on whose clocks the releases are the same.

    A set is a whole number, with a bit for each coflow of the group. Costs are in rounds times weights.
    """

    def __init__(self, group: Instance, releases: Ints) -> None:
        self.group, self.releases = group, releases
        self.weights = np.array(list(map(int, group.weights)), dtype=np.int64)
        self.makespan = all_makespans(busiest_ports(group), releases)  # [set], in rounds: when its busiest port can end
        self.cost = np.full(len(self.makespan), 2**61)
        self.cost[0] = 0
        # cost[S] is the least, over the coflow i that completes last, of cost[S - i] + weight[i] * makespan[S].
        sizes = np.bitwise_count(np.arange(len(self.cost)))
        bits = 1 << np.arange(group.n_coflows)[:, None]  # [coflow, 1]
        for size in range(1, group.n_coflows + 1):
            layer = np.flatnonzero(sizes == size)
            for sets in np.array_split(layer, 1 + len(layer) // 4096):
                # Without a coflow that it does not hold, a set is itself, whose entry is still huge.
                self.cost[sets] = (self.cost[sets & ~bits] + self.weights[:, None] * self.makespan[sets]).min(axis=0)
        self._solved: dict[int, Optimum[Schedule]] = {}

    def solve(self, members: int, solver: str, time_limit: TimeLimit) -> Optimum[Schedule]:
        """One set on one switch. The search needs a bipartite graph, and starts from first fit in the table's order."""
        if members not in self._solved:
            places = _places(members)
            own = self.group.select(places, releases=self.releases[places].tolist())
            order = [places.index(i) for i in self._order(members)]
            flows = busiest_first(own, order, np.zeros(own.n_flows, dtype=np.int64)).order
            start = check(own, *fit_flows(own, flows))
            if start.cost == self.cost[members] or not own.bipartite:
                self._solved[members] = Optimum(Fraction(int(self.cost[members])), start)
            else:
                self._solved[members] = order_optimum(start, time_limit.share(PARAMS.part_share), solver)
        return self._solved[members]

    def _order(self, members: int) -> list[int]:
        """The set's coflows in the order that the table suggests, which is read from the last one backwards."""
        backwards = []
        while members:
            costs = {
                i: self.cost[members - (1 << i)] + self.weights[i] * self.makespan[members] for i in _places(members)
            }
            last = min(costs, key=costs.__getitem__)
            backwards.append(last)
            members -= 1 << last
        return backwards[::-1]

    def raise_supersets(self, members: int, bound: int) -> None:
        """A set that holds these coflows costs at least their `bound`, plus the entry of its other coflows."""
        others = np.flatnonzero(np.arange(len(self.cost)) & members == 0)
        self.cost[others + members] = np.maximum(self.cost[others + members], self.cost[others] + bound)


class Partition:
    """Of some coflows that have weight. `inequality` is their bound so far."""

    def __init__(self, work: SwitchWorkload, coflows: Ints) -> None:
        self.work = work
        self.coflows = coflows[np.argsort(work.instance.releases[coflows], kind="stable")]  # bit n of a set is the n-th
        group = with_weights(work.instance, self.coflows.tolist(), work.table_weights)
        clocks = work.fabric.rounds_before(group.releases)
        tables = {releases: _SetCosts(group, np.array(releases)) for releases in set(map(tuple, clocks.tolist()))}
        self._tables = [tables[tuple(releases)] for releases in clocks.tolist()]  # [switch]
        self._subproblems: list[dict[str, Any]] = []
        self._find_best()

    def close(
        self, solver: str, time_limit: TimeLimit, offer: Callable[[SwitchSchedule], None]
    ) -> Iterator[WaitInequality]:
        """Ever stronger bounds, after each of which it offers the best partition's schedule."""
        yield self.inequality
        while not time_limit.passed and len(self._subproblems) < PARAMS.most_subproblems:
            # Solve each switch's set by itself. Together they are a schedule.
            used = [(h, members) for h, members in enumerate(self._parts) if members]
            solved = [(h, members, self._tables[h].solve(members, solver, time_limit)) for h, members in used]
            parts = [(h, self.coflows[_places(members)].tolist(), found.schedule) for h, members, found in solved]
            offer(from_parts(self.work.instance, self.work.fabric, parts))
            # Raise the entries that proved too low. If none did, the partition would stay the same.
            known = len(self._subproblems)
            for h, members, found in solved:
                if found.certificate is not None and found.lower > self._tables[h].cost[members]:
                    self._add_subproblem(h, members, solver, time_limit)
            if len(self._subproblems) == known:
                return
            self._find_best()
            yield self.inequality

    def _add_subproblem(self, h: int, members: int, solver: str, time_limit: TimeLimit) -> None:
        """The set costs more than its entry. Raise the table by a small subset that explains this, its `core`."""
        table = self._tables[h]
        whole = table.solve(members, solver, time_limit)
        core, found = members, whole
        # A coflow leaves the core if the bound of what stays, plus the entry of all that has left, is still as high.
        for i in _places(members):
            without = core - (1 << i)
            if without and not time_limit.passed:
                smaller = table.solve(without, solver, time_limit)
                rest = int(table.cost[members - without])
                if smaller.certificate is not None and smaller.lower + rest >= whole.lower:
                    core, found = without, smaller
        table.raise_supersets(core, math.ceil(found.lower))
        self._subproblems.append({"switch": h, "coflows": _places(core), "proof": found.certificate})

    def _find_best(self) -> None:
        """Find the partition that is cheapest by the tables. Its cost is a lower bound, which becomes `inequality`."""
        costs = [table.cost * period for table, period in zip(self._tables, self.work.fabric.periods, strict=True)]
        together = [costs[0]]  # entry h: each set at its best on the switches up to h
        for cost in costs[1:-1]:
            together.append(_best_splits(together[-1], cost))
        # Go back from the last switch. Each takes the subset of what is left that makes the total least.
        sets = np.arange(len(costs[0]))
        left = len(sets) - 1  # all coflows
        parts = []
        for h in reversed(range(1, len(costs))):
            subsets = sets[sets & ~left == 0]
            parts.append(int(subsets[(costs[h][subsets] + together[h - 1][left - subsets]).argmin()]))
            left -= parts[-1]
        self._parts = [left, *reversed(parts)]  # [switch]: its set
        bound = sum(int(cost[members]) for cost, members in zip(costs, self._parts, strict=True))
        proof = {"kind": "partition", "subproblems": list(self._subproblems)}
        weights = self.work.table_weights[self.coflows]
        self.inequality = WaitInequality.on_completions(self.work, self.coflows, weights, bound, proof)


def _places(members: int) -> list[int]:
    """The coflows of a set."""
    return [i for i in range(members.bit_length()) if members >> i & 1]


@cache
def _disjoint_pairs(bits: int) -> tuple[Ints, Ints, Ints]:
    """All pairs of disjoint sets, sorted by their union, and where each union's pairs begin."""
    sets = np.arange(1 << bits)
    union, one = np.nonzero(sets & ~sets[:, None] == 0)
    return one, union - one, np.searchsorted(union, sets)


def _best_splits(one: Ints, other: Ints) -> Ints:
    """For each set S, the least one[A] + other[S - A] over its subsets A."""
    bits = len(one).bit_length() - 1
    low = min(bits, LOW_BITS)
    # A set has high bits and low bits. The loops split the high ones, and each array holds all splits of the low.
    one, other = one.reshape(-1, 1 << low), other.reshape(-1, 1 << low)  # [high bits, low bits]
    a, b, begins = _disjoint_pairs(low)
    spread_one = np.ascontiguousarray(one[:, a])  # [high bits, pair]
    spread_other = np.ascontiguousarray(other[:, b])
    best = np.empty_like(one)
    high_sets = np.arange(len(one))
    for union in range(len(one)):
        least = np.full(len(a), 2**62)
        for high in high_sets[high_sets & ~union == 0]:
            np.minimum(least, spread_one[high] + spread_other[union - high], out=least)
        best[union] = np.minimum.reduceat(least, begins)
    return best.ravel()


# Bounds for many coflows: groups that compete for ports and are partitioned exactly, and the switches pooled into one.


@dataclass(frozen=True)
class ManyCoflowsParams:
    work_a_coflow: float = 1e6
    """A group is as large as this limit on its work allows. On three switches, that is 14 coflows."""
    neighbourhood: int = 600
    """A group is chosen from so many coflows that follow each other by release."""
    most_loads: int = 20_000_000
    """Limit on those coflows times the ports."""
    packing_loss: float = 0.05
    """On the pooled switch, a coflow may gain this share of its time alone. It is kept for the delay that it causes."""


GROUP_PARAMS = ManyCoflowsParams()


def group_inequalities(work: SwitchWorkload, time_limit: TimeLimit) -> Iterator[WaitInequality]:
    """For whole coflows: one inequality for each of some disjoint groups, whose coflows delay each other most."""
    instance = work.instance
    size = 1  # of a group
    while partition_work(work, size + 1) <= GROUP_PARAMS.work_a_coflow * (size + 1):
        size += 1
    counted = np.flatnonzero(work.table_weights)
    counted = counted[np.argsort(instance.releases[counted], kind="stable")]
    if size == 1 or not len(counted):
        return
    width = min(GROUP_PARAMS.neighbourhood, GROUP_PARAMS.most_loads // instance.n_ports + 1)
    for coflows in np.array_split(counted, math.ceil(len(counted) / width)):
        if time_limit.passed:
            return
        pair_costs = _pair_costs(work, coflows)
        while pair_costs.any() and not time_limit.passed:
            group = _costly_group(pair_costs, size)
            yield Partition(work, coflows[group]).inequality
            pair_costs[group] = pair_costs[:, group] = 0  # so that no later group takes these


def _costly_group(pair_costs: Floats, size: int) -> list[int]:
    """Start from the coflow whose pairs cost most, and keep adding the one whose pairs with the group cost most."""
    group = [int(pair_costs.sum(axis=1).argmax())]
    while len(group) < size:
        with_group = pair_costs[group].sum(axis=0)
        with_group[group] = 0
        if not with_group.any():
            break
        group.append(int(with_group.argmax()))
    return group


def _pair_costs(work: SwitchWorkload, coflows: Ints) -> Floats:
    """For each pair, about what their waiting would cost if they had one switch to themselves."""
    group = work.instance.select(coflows.tolist())
    loads, alone, releases = group.loads, group.solo_completions, group.releases
    waiting = np.zeros((len(coflows), len(coflows)))  # [i, j]: j waits for i
    for i, own in enumerate(loads):
        ports = np.flatnonzero(own)
        shared = loads[:, ports]
        # [j]: when j would complete behind i, on the ports that they share.
        together = np.where(shared > 0, shared + own[ports], 0).max(axis=1) + np.minimum(releases, releases[i])
        overlap = (releases < alone[i]) & (releases[i] < alone)
        waiting[i] = np.where(overlap, work.table_weights[coflows] * (together - alone).clip(0), 0)
    np.fill_diagonal(waiting, 0)
    return np.minimum(waiting, waiting.T)  # the cheaper of the two orders


def pooled_inequality(
    work: SwitchWorkload, incumbent: SwitchSchedule, to_beat: int, solver: str, time_limit: TimeLimit
) -> WaitInequality | None:
    """The one-switch bound at the summed speed. None if a schedule there shows that it cannot pass `to_beat`.

    All switches' rounds, sorted by their ends, are a schedule on that one switch. It knows nothing of packing, so a
    coflow that would be much quicker there than it can be alone is left out, unless it waits even longer.
    """
    fabric, weights, instance = work.fabric, work.table_weights, work.instance
    round_ticks = fabric.ticks / sum(fabric.speeds)  # of one round of the pooled switch
    coflows = np.flatnonzero(weights)
    if not (instance.bipartite and len(coflows) and work.can_be_pooled):
        return None
    start = _pooled_schedule(work, incumbent, coflows)
    # [coflow], in ticks. These may be negative, since the pooled switch can be quicker than `alone`.
    waits = start.completion * float(round_ticks) - work.alone[coflows]
    if work.solo_cost + instance.relative_weights[coflows] @ waits.clip(0) <= to_beat:
        return None
    counted = waits > -GROUP_PARAMS.packing_loss * (work.alone - instance.releases * fabric.ticks)[coflows]
    if not counted.all():
        coflows = coflows[counted]
        start = _pooled_schedule(work, incumbent, coflows)
    found = order_optimum(start, time_limit, solver)
    if found.certificate is None:
        return None
    bound, proof = math.ceil(found.lower * round_ticks), {"kind": "pooled", "proof": found.certificate}
    return WaitInequality.on_completions(work, coflows, weights[coflows], bound, proof)


def _pooled_schedule(work: SwitchWorkload, incumbent: SwitchSchedule, coflows: Ints) -> Schedule:
    """First fit, with priority for those that the incumbent completes soonest after their releases."""
    instance = pooled(with_weights(work.instance, coflows.tolist(), work.table_weights), work.fabric)
    order = np.argsort(np.array(incumbent.end_ticks)[coflows] - work.instance.releases[coflows] * work.fabric.ticks)
    flows = busiest_first(instance, order, np.zeros(instance.n_flows, dtype=np.int64)).order
    return check(instance, *fit_flows(instance, flows))
