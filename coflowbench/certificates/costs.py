"""Rechecks a lower bound on a sum or a maximum of the coflows' costs. docs/certificate-format.md has the arguments.

If costs never fall, some optimal schedule has no unit that could move to an earlier round. It completes each coflow
within a range of times, from when it could complete alone to the last round that one of its flows needs. Only the
costs in that range are used, and all of them are checked.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from coflowbench.certificates.budget import budget_for, hold, spend, use_array
from coflowbench.certificates.on_time import on_time_upper
from coflowbench.certificates.port_table import loads_of, set_makespans
from coflowbench.certificates.reading import BadCertificate, exact_type, fraction, require, well_formed, whole
from coflowbench.core.instance import Instance
from coflowbench.core.interval import short

Cost = int | Fraction
Function = Callable[[Sequence[tuple[int, int]]], list[Cost]]
"""From pairs of a coflow and a completion time to their costs."""
STEPS_A_CALL, CALLS_AT_ONCE = 1000, 10_000


def costs_lower(instance: Instance, proof: Any, function: Function, *, is_max: bool, never_falls: bool) -> Fraction:
    """`never_falls` says that this is known of the function, and so needs no check."""
    verifier = _CostVerifier(instance, function)
    with well_formed("the optimum's lower bound"), budget_for(instance, proof):
        if not never_falls:
            verifier.require_rising()
        kind = set(proof)
        if is_max and kind == {"set"}:
            return Fraction(verifier.last_of_set(proof["set"]))
        if is_max and kind == {"deadlines", "rows"}:
            return Fraction(verifier.one_is_late(proof["deadlines"], proof["rows"]))
        if not is_max and kind == {"groups"}:
            return Fraction(verifier.groups(proof["groups"]))
        require(not is_max and kind == {"prices"}, f"a proof with {sorted(kind)!r:.60} is not for this objective")
        return Fraction(verifier.positions(proof["prices"]))


class _CostVerifier:
    def __init__(self, instance: Instance, function: Function) -> None:
        self.instance, self.function = instance, function
        self.ranges: dict[int, range] = {}
        for i in range(instance.n_coflows):
            if flows := instance.flows_of(i):
                last = min(int(instance.last_rounds[flows].max()), instance.horizon)
                self.ranges[i] = range(int(instance.solo_completions[i]), last + 1)

    def costs(self, i: int, times: Sequence[int]) -> list[Cost]:
        """A time outside the coflow's range counts as the nearer end of it."""
        spend(STEPS_A_CALL * len(times))
        first, last = self.ranges[i][0], self.ranges[i][-1]
        return self.function([(i, min(max(time, first), last)) for time in times])

    def require_rising(self) -> None:
        for i, times in self.ranges.items():
            for start in range(0, len(times), CALLS_AT_ONCE):
                some = times[start : start + CALLS_AT_ONCE + 1]
                for time, (cost, next_cost) in zip(some, pairwise(self.costs(i, some)), strict=False):
                    if next_cost < cost:
                        raise BadCertificate(f"the cost of coflow {self.instance.ids[i]!r} falls after time {time}")

    def coflows(self, listed: Any) -> list[int]:
        coflows = [whole(i) for i in listed]
        require(len(set(coflows)) == len(coflows), "a coflow is counted twice")
        require(all(i in self.ranges for i in coflows), "each of its coflows must exist, and have flows")
        return coflows

    def last_of_set(self, listed: Any) -> Cost:
        """One of these coflows completes no earlier than any release, plus a port's load from that release on."""
        coflows, instance = self.coflows(listed), self.instance
        load = np.zeros(instance.n_ports, dtype=np.int64)  # [port], of the coflows so far, which are released latest
        end = 0
        for i in sorted(coflows, key=lambda i: -instance.releases[i]):
            flows = instance.flows_of(i)
            ports = np.append(instance.src[flows], instance.dst[flows])
            np.add.at(load, ports, np.tile(instance.size[flows], 2))
            end = max(end, int(instance.releases[i] + load[ports].max()))
        # Costs never fall, so the coflow that completes last pays at least its cost at that time.
        return min(self.costs(i, [end])[0] for i in coflows)

    def one_is_late(self, pairs: Any, rows: Any) -> Cost:
        """The rows show that these coflows cannot all meet these deadlines."""
        coflows = self.coflows(i for i, _ in pairs)
        n = self.instance.n_coflows
        deadlines = {i: whole(time, 2**63) for i, time in pairs}
        due = [Fraction(deadlines[i]) if i in deadlines else None for i in range(n)]
        # With all weights 1, a bound below n on the weight that is on time means that some coflow is late.
        timed = self.instance.select(range(n), weights=[Fraction(1)] * n, deadlines=due, deadline_fault=None)
        require(on_time_upper(timed, rows, rates=False) < n, "its rows do not show that a coflow is late")
        # A deadline at the end of a coflow's range is met anyway.
        return min(self.costs(i, [deadlines[i] + 1])[0] for i in coflows if deadlines[i] < self.ranges[i][-1])

    def groups(self, groups: Any) -> Cost:
        """The groups' bounds add up. A coflow that is in no group costs at least what it would alone."""
        grouped = set(self.coflows(i for group in groups for i in group))
        total: Cost = 0
        for i in self.ranges.keys() - grouped:
            total = short(Fraction(total + self.costs(i, [0])[0]))
        for group in groups:
            total = short(total + self.cheapest_order(group))
        return total

    def cheapest_order(self, coflows: list[int]) -> Fraction:
        """Over all orders of a group, where each coflow pays for the time of the set that it completes."""
        spend(200_000 + 200 * self.instance.n_flows // len(self.ranges) * len(coflows) + 10 * self.instance.n_ports)
        group, k = self.instance.select(coflows), len(coflows)
        times, time_of_set = np.unique(set_makespans(loads_of(group), group.releases), return_inverse=True)
        table, unit = self.whole_table(coflows, times)
        use_array(1 << k, table.dtype, passes=10 * k)

        # to_go[set] is the least that the other coflows pay if this set completes first.
        to_go = np.full(1 << k, table.max(axis=1).sum(), table.dtype)  # no order costs more than this
        counts = np.bitwise_count(np.arange(1 << k))  # [set]: its number of members
        to_go[-1] = 0
        for count in range(k, 0, -1):
            sets = np.flatnonzero(counts == count)
            for n in range(k):
                ending = sets[sets >> n & 1 == 1]
                before = ending - (1 << n)
                to_go[before] = np.minimum(to_go[before], table[n][time_of_set[ending]] + to_go[ending])
        return int(to_go[0]) * unit

    def whole_table(self, coflows: list[int], times: np.ndarray) -> tuple[np.ndarray, Fraction]:
        """The costs [coflow, time] as multiples of a unit, and that unit."""
        entries = len(coflows) * len(times) + 2 ** len(coflows)
        use_array(entries, np.dtype(np.int64), passes=20)
        rows: list[list[Cost]] = []
        places = []  # [coflow][time]: where its cost is in `rows`
        common = 1  # the least common denominator of the costs
        for i in coflows:
            in_range = times.clip(self.ranges[i][0], self.ranges[i][-1])
            distinct = np.unique(in_range)
            hold(objects=3 * (len(distinct) + sum(map(len, rows))))
            rows.append(self.costs(i, distinct.tolist()))
            places.append(np.searchsorted(distinct, in_range))
            for denominator in {cost.denominator for cost in rows[-1]}:
                common = math.lcm(common, denominator)
                hold(entries * common.bit_length() // 4)
                spend(common.bit_length())
        largest = int(sum(map(max, rows)) * common)
        hold(entries * largest.bit_length() // 4)
        spend(entries * len(coflows) * largest.bit_length() // 60)
        table = np.empty((len(coflows), len(times)), exact_type(2 * largest))
        for n, (row, place) in enumerate(zip(rows, places, strict=True)):
            table[n] = np.array([int(cost * common) for cost in row], table.dtype)[place]
        return table, Fraction(1, common)

    def positions(self, listed: Any) -> Cost:
        """Each coflow takes its cheapest position at these prices. Every position is taken once, and so is refunded."""
        prices = list(map(fraction, listed))  # [position in the order of completions]
        coflows = list(self.ranges)
        n = len(coflows)
        require(len(prices) == n, "each position needs a price")
        loads = loads_of(self.instance)[coflows]
        spend(4 * n * loads.size, turns=10 * n * n)
        start = min(int(self.instance.releases[i]) for i in coflows)
        # The coflow in position j completes after j others, so not before the (j + 1)-th could complete alone.
        alone = sorted(times[0] for times in self.ranges.values())
        ranked = np.sort(loads, axis=0)
        up_to = ranked.cumsum(axis=0)  # [position, port]: the least load of the coflows up to that position
        total = Fraction(0)
        for i, own in zip(coflows, loads, strict=True):
            with_own = up_to + np.maximum(own - ranked, 0)  # its own load takes the place of the largest
            times = np.maximum(start + with_own.max(axis=1), alone).tolist()
            total = short(total + min(cost + price for cost, price in zip(self.costs(i, times), prices, strict=True)))
        # In any order, the coflows together pay each position's price once.
        for price in prices:
            total = short(total - price)
        return max(total, Fraction(0))
