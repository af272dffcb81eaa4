"""Rechecks an upper bound on the weight that can be on time, in integers. It shares no code with the search.

A certificate is a list of rows. Each gives some coflows a need, and says that the needs of those that are on time add
up to at most a limit. The verifier works out the needs and the limit itself, from the row's reason and earlier rows.
The last row's needs are the weights. docs/certificate-format.md describes the format.
"""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from fractions import Fraction
from itertools import combinations, pairwise
from typing import Any, NamedTuple

from coflowbench.certificates.budget import budget_for, hold, spend
from coflowbench.certificates.reading import require, well_formed, whole
from coflowbench.core.instance import Instance

TURNS_AN_OFFER = 3
"""For one flow or port of a coflow to weigh up one block."""
LARGEST_NUMBER = 2**400
MULTIPLIER_UNIT = 10**6
"""Multipliers count in this fraction of a unit of weight."""

PriceTable = dict[tuple[int, int], int]
"""From a block and a port to the price of a tick."""
Ranges = dict[tuple[int, int], tuple[int, int]]
"""From a flow and a block to the least and the most that it sends there, where splits have said so."""


class _ImpossibleRanges(Exception):
    """No amounts within the ranges add up to a flow's size. That alone refutes a case."""


class Limit(NamedTuple):
    """One side of a split: the least and the most that a flow sends in a block."""

    flow: int
    block: int
    least: int
    most: int


class Row(NamedTuple):
    needs: dict[int, int]
    limit: int


def on_time_upper(instance: Instance, rows: Any, *, rates: bool) -> Fraction:
    """Raises `BadCertificate` if a row does not follow from its reason."""
    with well_formed("the upper bound"), budget_for(instance, rows):
        verifier = _RowVerifier(instance, rates)
        require(type(rows) is list, "its rows should be a list")
        for number, row in enumerate(rows):
            with well_formed(f"row {number}"):
                verifier.rows.append(verifier.derived(row))
        require(not rows or "tree" in rows[-1], "the last row should be a tree")
    last = verifier.rows[-1] if rows else Row({}, 0)
    # The last row says nothing of the other coflows, so each counts as on time if it could be alone.
    others = (i for i in range(instance.n_coflows) if i not in last.needs and verifier.may_be_on_time(i))
    return verifier.weight_unit * last.limit + sum(instance.weights[i] for i in others)


class _RowVerifier:
    """Counts in ticks. In rounds a tick is a round. With rates it is short enough to make every deadline whole."""

    def __init__(self, instance: Instance, rates: bool) -> None:
        self.rates = rates
        self.rows: list[Row] = []
        due = {i: time for i, time in enumerate(instance.deadlines) if time is not None and instance.flows_of(i)}
        ticks = math.lcm(*(time.denominator for time in due.values())) if rates else 1
        hold(instance.n_flows * ticks.bit_length())  # each size and load is a number as long as the ticks
        self.window = {i: (int(instance.releases[i]) * ticks, math.floor(time * ticks)) for i, time in due.items()}
        weights = [instance.weights[i] for i in due]
        # The largest number of which all these weights are whole multiples.
        top = math.gcd(*(w.numerator for w in weights)) or 1
        bottom = math.lcm(*(w.denominator for w in weights))
        self.weight_unit = Fraction(top, bottom)
        self.weight = {i: int(instance.weights[i] / self.weight_unit) for i in due}
        src, dst, size = instance.src.tolist(), instance.dst.tolist(), instance.size.tolist()
        self.flows = {i: [(f, src[f], dst[f], size[f] * ticks) for f in instance.flows_of(i)] for i in due}
        self.loads: dict[int, Counter[int]] = {i: Counter() for i in due}
        for i, flows in self.flows.items():
            for _, u, v, units in flows:
                self.loads[i][u] += units
                self.loads[i][v] += units

    def may_be_on_time(self, i: int) -> bool:
        return i not in self.window or max(self.loads[i].values()) <= self.window[i][1] - self.window[i][0]

    def earlier(self, number: Any) -> Row:
        return self.rows[whole(number, len(self.rows))]

    def derived(self, row: Any) -> Row:
        """The row that follows from this reason. Its keys say which kind it is."""
        coflows = [whole(i) for i in row["coflows"]]
        kind = set(row) - {"coflows"}
        require(len(set(coflows)) == len(coflows), "it names a coflow twice")
        known = all(i in self.window and self.may_be_on_time(i) for i in coflows)
        require(known, "each of its coflows needs flows, and a deadline that it could meet alone")
        spend(turns=sum(len(self.loads[i]) for i in coflows))
        if kind == {"times", "prices"}:
            return self.priced(coflows, _times(row["times"]), row["prices"])
        if kind == {"cover", "counts"}:
            return self.cover(coflows, row["counts"], self.earlier(row["cover"]))
        if kind == {"clique"}:
            return self.clique(coflows, [self.earlier(number) for number in row["clique"]])
        if kind == {"times", "splits"}:
            return self.not_in_whole_rounds(coflows, _times(row["times"]), row["splits"])
        require(kind == {"tree"}, f"a row with {sorted(kind)!r:.60} is of no known kind")
        return self.tree(coflows, row["tree"])

    def priced(self, coflows: list[int], times: list[int], entries: Any) -> Row:
        """Give each port a price in each block. The coflows that are on time cannot use more than all is worth.

        A coflow pays at least for the cheapest ticks of each of its ports, and at least for those of each flow.
        """
        prices, worth = _price_table(times, entries)
        ports = {port for _, port in prices}
        needs = {}
        for i in coflows:
            priced = self.loads[i].keys() & ports
            blocks = self.open_blocks(i, times, n_loads=len(priced) + len(self.flows[i]) if len(priced) > 1 else 1)
            # A coflow sends at most one unit a tick on a port, so a block sells it no more than its length.
            offers = {port: [(prices.get((b, port), 0), 0, length) for b, length in blocks] for port in priced}
            needs[i] = sum(_cheapest(self.loads[i][port], offers[port]) for port in priced)
            if len(priced) > 1:  # on one port, the flows would pay no more
                needs[i] = max(needs[i], _paid_by_flows(self.flows[i], blocks, prices, {}))
        return Row(needs, worth)

    def open_blocks(self, i: int, times: list[int], n_loads: int) -> list[tuple[int, int]]:
        """How long each block overlaps the coflow's window. Block -1 stands for the rest of the window."""
        spend(turns=TURNS_AN_OFFER * (len(times) + 1) * n_loads)
        release, deadline = self.window[i]
        overlaps = [min(end, deadline) - max(begin, release) for begin, end in pairwise(times)]
        blocks = [(b, length) for b, length in enumerate(overlaps) if length > 0]
        return [*blocks, (-1, deadline - release - sum(length for _, length in blocks))]

    def cover(self, coflows: list[int], counts: Any, row: Row) -> Row:
        """Each coflow has a count. The limit is the largest total count of a set that fits into the row."""
        needs = {i: whole(count, len(row.needs) + 1) for i, count in zip(coflows, counts, strict=True)}
        least_need = {0: 0}  # of a set with each total count
        # A knapsack by dynamic programming. The coflows that are on time fit into the row, so they are such a set.
        for i, count in needs.items():
            spend(turns=len(least_need))
            for total, need in list(least_need.items()):
                larger = need + row.needs.get(i, 0)
                if larger <= least_need.get(total + count, row.limit):
                    least_need[total + count] = larger
        return Row(needs, max(least_need))

    def clique(self, coflows: list[int], rows: list[Row]) -> Row:
        """At most one is on time, if every two overload a port or break one of the rows."""
        spend(turns=len(coflows) * (len(coflows) * len(rows) + sum(len(self.loads[i]) for i in coflows)))
        for i, j in combinations(coflows, 2):
            # If both are on time, they send all their load between the earlier release and the later deadline.
            span = max(self.window[i][1], self.window[j][1]) - min(self.window[i][0], self.window[j][0])
            conflict = any(load + self.loads[j].get(port, 0) > span for port, load in self.loads[i].items())
            if not conflict and all(row.needs.get(i, 0) + row.needs.get(j, 0) <= row.limit for row in rows):
                require(False, f"nothing shows that the coflows numbered {i} and {j} conflict")
        return Row(dict.fromkeys(coflows, 1), 1)

    def not_in_whole_rounds(self, coflows: list[int], times: list[int], nodes: Any) -> Row:
        """Not all are on time. In a block, a flow sends at most k or at least k + 1, and prices refute each case."""
        require(not self.rates, "a split into whole amounts does not hold with rates")
        # A case has the first `depth` limits of the path, and then limits of its own.
        cases: list[tuple[int, list[Limit]]] = [(0, [])]
        path: list[Limit] = []
        for node in nodes:
            depth, own = cases.pop()
            path[depth:] = own
            if set(node) == {"split"}:
                flow, block, k = (whole(number, LARGEST_NUMBER) for number in node["split"])
                cases.append((len(path), [Limit(flow, block, k + 1, LARGEST_NUMBER)]))
                cases.append((len(path), [Limit(flow, block, 0, k)]))
            else:
                ranges = _ranges(path)
                prices, worth = _price_table(times, node["prices"])
                blocks = {i: self.open_blocks(i, times, n_loads=len(self.flows[i])) for i in coflows}
                # A real schedule pays at most the worth of all capacity. So none is in a case that must pay more.
                with contextlib.suppress(_ImpossibleRanges):
                    paid = sum(_paid_by_flows(self.flows[i], blocks[i], prices, ranges) for i in coflows)
                    require(paid > worth, "the prices of one case do not refute it")
        require(not cases, "its tree leaves a case out")
        return Row(dict.fromkeys(coflows, 1), len(coflows) - 1)

    def tree(self, coflows: list[int], nodes: Any) -> Row:
        """In preorder. A number branches on that coflow, on time first. The limit is the largest bound of a leaf."""
        weights = {i: self.weight[i] for i in coflows}
        decided: dict[int, bool] = {}  # the branches that lead to the present node
        limit, complete = 0, False
        for node in nodes:
            require(not complete, "its tree goes on after the last case")
            spend(turns=len(weights) + 1)
            if type(node) is not list:
                require(whole(node) in weights and node not in decided, f"it cannot branch on {node}")
                decided[node] = True
                continue
            limit = max(limit, self.leaf(weights, decided, node))
            # Go back to the deepest branch whose case "late" is still to come. Without one, all cases are covered.
            while decided:
                last, was_on_time = decided.popitem()
                if was_on_time:
                    decided[last] = False
                    break
            complete = not decided
        require(complete, "its tree leaves a case out")
        return Row(weights, limit)

    def leaf(self, weights: dict[int, int], decided: dict[int, bool], entries: Any) -> int:
        """A Lagrangian bound. Each row adds its multiplier, and takes from a coflow the share of it that that needs.

        A coflow that is still open adds what it has left, if that is positive and the coflow fits into every row.
        """
        accepted = [i for i, on_time in decided.items() if on_time]
        left = {i: weight * MULTIPLIER_UNIT for i, weight in weights.items()}
        total = 0
        closed = set(decided)
        for number, multiplier in entries:
            needs, limit = self.earlier(number)
            spend(turns=len(needs) + len(accepted) + 1)
            room = limit - sum(needs.get(i, 0) for i in accepted)
            if room < 0:
                return 0  # no set of on-time coflows is in this case
            # This adds multiplier * (1 - the needs of those on time / limit), which the row keeps from being negative.
            # The coflows' shares are rounded down, which only raises the bound.
            total += whole(multiplier, LARGEST_NUMBER)
            for i, need in needs.items():
                if need > room:
                    closed.add(i)
                if multiplier and limit and i in left:
                    left[i] -= multiplier * need // limit
        total += sum(left[i] for i in accepted) + sum(max(gain, 0) for i, gain in left.items() if i not in closed)
        # Weights are whole, so an upper bound may be rounded down.
        return total // MULTIPLIER_UNIT


def _ranges(path: list[Limit]) -> Ranges:
    spend(turns=3 * len(path))
    ranges: Ranges = {}
    for flow, block, least, most in path:
        earlier_least, earlier_most = ranges.get((flow, block), (0, LARGEST_NUMBER))
        ranges[flow, block] = max(least, earlier_least), min(most, earlier_most)
    return ranges


def _times(values: Any) -> list[int]:
    times = [whole(time, LARGEST_NUMBER) for time in values]
    require(all(begin < end for begin, end in pairwise(times)), "its times should rise")
    return times


def _price_table(times: list[int], entries: Any) -> tuple[PriceTable, int]:
    """The prices, and the worth of all capacity."""
    prices = {(whole(b, len(times) - 1), whole(port)): whole(price, LARGEST_NUMBER) for b, port, price in entries}
    return prices, sum(price * (times[b + 1] - times[b]) for (b, _), price in prices.items())


def _paid_by_flows(flows: list[Any], blocks: list[tuple[int, int]], prices: PriceTable, ranges: Ranges) -> int:
    """A flow pays for both of its ports."""
    paid = 0
    for flow, src, dst, size in flows:
        offers = []
        for b, length in blocks:
            least, most = ranges.get((flow, b), (0, length))
            offers.append((prices.get((b, src), 0) + prices.get((b, dst), 0), least, min(most, length)))
        paid += _cheapest(size, offers)
    return paid


def _cheapest(units: int, offers: list[tuple[int, int, int]]) -> int:
    """The least payment for these units. An offer is a price, and the least and the most that may be bought at it."""
    # Each offer gets its least amount, and what is left goes to the cheapest offers first.
    units -= sum(least for _, least, _ in offers)
    if not 0 <= units <= sum(most - least for _, least, most in offers) or any(a > b for _, a, b in offers):
        raise _ImpossibleRanges
    paid = 0
    for price, least, most in sorted(offers):
        more = min(units, most - least)
        paid += price * (least + more)
        units -= more
    return paid
