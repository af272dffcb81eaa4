"""Knapsack inequalities that every set of on-time coflows obeys, each with the reason that goes into a certificate.

docs/certificate-format.md gives the argument for each kind.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from coflowbench.problems.deadlines.workload import Request, Workload

MULTIPLIER_UNIT = 10**6
"""Multipliers count in this fraction of a unit of weight."""


@dataclass(frozen=True, eq=False)
class Inequality:
    """The needs of the coflows that are on time add up to at most the limit.

    `reason` has the keys of a certificate's row. Where that holds the number of a row, it holds the inequality.
    """

    needs: dict[int, int]  # by the coflow's number in the instance
    limit: int
    reason: dict[str, Any]

    def broken_by(self, coflows: Iterable[int]) -> bool:
        return sum(self.needs.get(i, 0) for i in coflows) > self.limit


Leaf = list[tuple[Inequality, int]]
"""Inequalities with Lagrange multipliers. One with the multiplier 0 only shows that some coflow no longer fits."""


class CapacityPrices(NamedTuple):
    """Duals on capacity. Block b lies between times[b] and times[b + 1], and all other time is free."""

    times: list[int]
    table: dict[int, dict[int, int]]  # port -> block -> price

    @property
    def worth(self) -> int:
        """Of all capacity."""
        times = self.times
        return sum(price * (times[b + 1] - times[b]) for blocks in self.table.values() for b, price in blocks.items())

    def entries(self) -> list[list[int]]:
        return [[b, port, price] for port, blocks in self.table.items() for b, price in blocks.items()]

    def least_payment(self, request: Request) -> int:
        """What a coflow pays at least. Each port may buy its cheapest time, or each flow: the dearer bound counts."""
        if request.release >= self.times[-1] or request.deadline <= self.times[0]:
            return 0
        priced = request.load.keys() & self.table.keys()
        # [block], in ticks: how much of it lies between the coflow's release and its deadline.
        open_for = [
            max(0, min(end, request.deadline) - max(begin, request.release)) for begin, end in pairwise(self.times)
        ]

        def pay(units: int, prices: Mapping[int, int]) -> int:
            """The units fill the window's free time first, and then its priced blocks, the cheapest first."""
            units -= request.deadline - request.release - sum(open_for[b] for b in prices)
            paid = 0
            for b in sorted(prices, key=prices.__getitem__) if units > 0 else ():
                taken = min(units, open_for[b])
                paid += taken * prices[b]
                units -= taken
            return paid

        by_flows = 0
        for _, src, dst, size in request.demands:
            if src in priced or dst in priced:
                first, second = self.table.get(src, {}), self.table.get(dst, {})
                by_flows += pay(size, {b: first.get(b, 0) + second.get(b, 0) for b in first.keys() | second.keys()})
        return max(by_flows, sum(pay(request.load[port], self.table[port]) for port in priced))


def priced_inequality(workload: Workload, prices: CapacityPrices) -> Inequality:
    """The coflows cannot pay more than all capacity is worth. With the duals of an infeasible LP, a Benders cut."""
    needs = {request.number: need for request in workload.requests if (need := prices.least_payment(request))}
    return Inequality(needs, prices.worth, {"times": prices.times, "prices": prices.entries()})


def lifted_cover(knapsack: Inequality, x: Mapping[int, float]) -> Inequality | None:
    """A cover inequality, chosen to cut off the point x, and lifted sequentially. None if all coflows fit together.

    A cover is a set that breaks the knapsack, so at most all but one of it are on time. Lifting then counts each
    other coflow for as many of the cover as it would displace.
    """
    needs, limit = knapsack.needs, knapsack.limit
    # Take coflows until they break the knapsack. Those with a high value and a large need come first.
    cover = []
    excess = -limit
    for i in sorted(needs, key=lambda i: ((1 - x[i]) / needs[i], -needs[i])):
        cover.append(i)
        excess += needs[i]
        if excess > 0:
            break
    else:
        return None
    # Make the cover minimal: a coflow leaves it if the rest still breaks the knapsack.
    counts = {}
    for i in sorted(cover, key=lambda i: (x[i], needs[i])):
        if needs[i] < excess:
            excess -= needs[i]
        else:
            counts[i] = 1
    most = len(counts) - 1

    # Lift the others, by falling value. least_need[c] is the least need of a set whose counts add up to c or more.
    least_need = [0, *accumulate(sorted(needs[i] for i in counts))][: most + 1]
    for i in sorted(needs.keys() - counts.keys(), key=lambda i: (-x[i], i)):
        most_beside_it = bisect_right(least_need, limit - needs[i]) - 1
        count = most - most_beside_it
        if count > 0:
            counts[i] = count
            least_need = [min(need, least_need[max(0, n - count)] + needs[i]) for n, need in enumerate(least_need)]
    return Inequality(counts, most, {"cover": knapsack, "counts": list(counts.values())})


def reduced_weights(weights: Mapping[int, int], leaf: Leaf) -> dict[int, int]:
    """Each weight, less the multipliers' share that the coflow needs. In `MULTIPLIER_UNIT`, and rounded up."""
    reduced = {i: weight * MULTIPLIER_UNIT for i, weight in weights.items()}
    for inequality, multiplier in leaf:
        for i, need in inequality.needs.items() if multiplier else ():
            reduced[i] -= multiplier * need // inequality.limit
    return reduced


def lagrangian_bound(weights: Mapping[int, int], leaf: Leaf) -> Inequality:
    """The bound on these coflows' on-time weight that the multipliers give, without branching."""
    gains = reduced_weights(weights, leaf)
    # A coflow that breaks an inequality by itself is never on time, so it gains nothing.
    hopeless = {i for inequality, _ in leaf for i, need in inequality.needs.items() if need > inequality.limit}
    total = sum(size for _, size in leaf) + sum(max(gain, 0) for i, gain in gains.items() if i not in hopeless)
    return Inequality(dict(weights), total // MULTIPLIER_UNIT, {"tree": [leaf]})


def numbered_rows(last: Inequality) -> list[dict[str, Any]]:
    """The rows of a certificate: this inequality, after all those that it rests on."""
    rows: list[dict[str, Any]] = []
    numbers: dict[Inequality, int] = {}

    def plain(value: Any) -> Any:
        """The value as JSON holds it.

        An inequality becomes the number of its row, which is written at its first use.
        """
        if isinstance(value, list | tuple):
            return [each if type(each) is int else plain(each) for each in value]
        if not isinstance(value, Inequality):
            return value
        if value not in numbers:
            row = {"coflows": list(value.needs)} | {key: plain(part) for key, part in value.reason.items()}
            numbers[value] = len(rows)
            rows.append(row)
        return numbers[value]

    plain(last)
    return rows
