"""Rechecks the order search's trees, and the bound at each of their nodes.

Sort a schedule's coflows by completion, and ties by number. A tree rooted at a set S speaks of the
schedules in which S comes first, and bounds the cost of the other coflows. It is called the subproblem
of S, and that of the empty set is the whole problem. A set is a bit mask.

A child [i, n, node] says that coflow i comes next, and completes after the n-th distinct release but no
later than the next. That is one step. A node's proof bounds the cost of the steps that lead to it, and the
port table bounds the cost of the coflows that are left.

The verifier lists all cases itself. One that the tree leaves out gets the port bound alone, so a
missing branch can only lower the result. Costs are in whole weights, which lets bounds round up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from coflowbench.certificates.budget import hold, spend
from coflowbench.certificates.port_table import loads_of, port_table
from coflowbench.certificates.reading import fraction, require, whole
from coflowbench.certificates.restricted import RestrictedSets
from coflowbench.certificates.suffixes import SuffixSets
from coflowbench.core.instance import Instance

Ranges = dict[tuple[int, ...], tuple[int, int]]
"""Limits on (event,), which is its time, and on (flow, block), which is an amount."""


class OrderStep(NamedTuple):
    """This coflow completes next, at a time from `low` to `high`."""

    coflow: int
    low: int
    high: int


@dataclass
class CheckedNode:
    """Two lower bounds for the schedules that take the steps to this node."""

    value: float  # on the cost of those steps, by the node's own proof
    bound: float  # on the cost of all coflows outside the tree's root
    children: dict[tuple[int, int], CheckedNode] = field(default_factory=dict)


class SubproblemNode(NamedTuple):
    """A path has passed through a set with a checked subproblem, and its steps since then lead to `node` in that tree.

    The path's schedules are among that node's, so the node's bounds hold for the coflows after the set.
    """

    paid_before: float  # a bound on the cost of the path's steps up to that set
    node: CheckedNode


class AllSets:
    """The whole port table. It is built at once, so subproblems act only through the trees."""

    cutoff = math.inf

    def __init__(self, instance: Instance) -> None:
        self._makespan, self._cost_to_go = port_table(loads_of(instance), instance.releases, instance.whole_weights)

    def lookup(self, members: int) -> tuple[int, int] | None:
        return int(self._makespan[members]), int(self._cost_to_go[members])


def _table(instance: Instance, part: Any) -> AllSets | RestrictedSets | SuffixSets:
    if "suffixes" in part:
        return SuffixSets(instance, part["suffixes"])
    return RestrictedSets(instance, part["front"]) if "front" in part else AllSets(instance)


def tree_bound(instance: Instance, part: Any) -> int:
    """The lower bound on the optimum that the part's trees prove."""
    table = _table(instance, part)
    trees = _Trees(instance, table)
    # Larger sets go first, so that a tree can use the subproblems of all the sets that it reaches.
    for root, tree in sorted(part["trees"], key=lambda entry: -len(entry[0])):
        members = sum(1 << i for i in {whole(i, instance.n_coflows) for i in root})
        require(members.bit_count() == len(root), "a tree's root names a coflow twice")
        if trees.lookup(members):
            trees.subproblems[members] = trees.visit(tree, root, members, [], 0, [])
            if isinstance(table, SuffixSets):
                table.add_subproblem(members, trees.subproblems[members].bound)
    # A pruned table speaks only of the schedules below its cutoff. Any other costs at least the cutoff.
    bound = min(trees.rest(0), table.cutoff)
    require(bound < math.inf, "the trees leave no schedule at all")
    return int(bound)


class _Trees:
    def __init__(self, instance: Instance, table: AllSets | RestrictedSets | SuffixSets) -> None:
        self.instance = instance
        self.releases = sorted(set(instance.releases.tolist()))
        # It gives None for a set that no schedule below the table's cutoff completes first.
        self.lookup = cache(table.lookup)
        self.subproblems: dict[int, CheckedNode] = {}  # set -> the root of its tree

    def cost_to_go(self, members: int) -> float:
        """The table's bound on the other coflows, if this set completes first."""
        entry = self.lookup(members)
        return entry[1] if entry else math.inf

    def rest(self, members: int) -> float:
        """The same, but from the set's subproblem if it has one."""
        return self.subproblems[members].bound if members in self.subproblems else self.cost_to_go(members)

    def visit(
        self,
        node: Any,
        root: list[int],
        members: int,
        steps: list[OrderStep],
        paid: float,
        reused: list[SubproblemNode],
    ) -> CheckedNode:
        """Check a node and all below it. `members` are the root and the steps, and the steps cost at least `paid`."""
        weights = self.instance.whole_weights
        n_open = len(weights) - members.bit_count()
        children = node.get("children", ())
        spend(turns=50 + n_open * (10 + 2 * len(self.releases)) + len(reused) * (3 + len(children)))

        # Each of these bounds the cost of the same steps, so the largest does.
        value = prefix_bound(self.instance, root, steps, node["proof"]) if steps and "proof" in node else 0
        paid = max([paid, value, *(each.paid_before + each.node.value for each in reused)])

        # The bounds that need no branching: with the table for the other coflows, and with each subproblem.
        if members in self.subproblems:
            reused = [*reused, SubproblemNode(paid, self.subproblems[members])]
        by_subproblems = [each.paid_before + each.node.bound for each in reused]
        checked = CheckedNode(value, max([paid + self.cost_to_go(members), *by_subproblems]))

        # Every schedule takes one of the next steps, so it costs at least the cheapest case.
        listed = {(whole(i), whole(n)): child for i, n, child in children}
        cases = []
        for n, step in self.next_steps(members, steps):
            key = step.coflow, n
            larger = members | 1 << step.coflow
            paid_then = paid + weights[step.coflow] * step.low
            if key not in listed:
                cases.append(paid_then + self.rest(larger))
                continue
            still_reused = [
                SubproblemNode(each.paid_before, each.node.children[key])
                for each in reused
                if key in each.node.children
            ]
            checked.children[key] = self.visit(listed[key], root, larger, [*steps, step], paid_then, still_reused)
            cases.append(checked.children[key].bound)
        checked.bound = max(checked.bound, min(cases, default=0))
        return checked

    def next_steps(self, members: int, steps: list[OrderStep]) -> Iterator[tuple[int, OrderStep]]:
        """Each way in which a schedule can go on, with the number of the last release before that completion."""
        releases = self.releases
        for i in range(self.instance.n_coflows):
            if members >> i & 1:
                continue
            entry = self.lookup(members | 1 << i)
            if entry is None:
                continue
            earliest, _ = entry  # the makespan of the set that i completes
            if steps:
                # Ties are sorted by number, so a lower number comes next only if it completes strictly later.
                earliest = max(earliest, steps[-1].low + (i < steps[-1].coflow))
            for n, release in enumerate(releases):
                low = max(earliest, release + 1)
                # Some optimal schedule ends by the horizon.
                high = releases[n + 1] if n + 1 < len(releases) else max(low, self.instance.horizon)
                if low <= high:
                    yield n, OrderStep(i, low, high)


def prefix_bound(instance: Instance, before: list[int], steps: list[OrderStep], proof: Any) -> float:
    """The least cost of the steps, when the coflows `before` are complete by the first of them.

    These coflows' releases and the steps' completions are the events that cut time into blocks. In
    any schedule, a port's load in a block is at most the block's length. A proof either splits the
    range of an integer variable, or prices these constraints so that they can be dropped.
    """
    prefix = _Prefix(instance, before, steps)
    return prefix.least_cost(proof, prefix.time_ranges)


class _Prefix:
    """The integer program of some steps. Its variables are each event's time, and each flow's amount in each block."""

    def __init__(self, instance: Instance, before: list[int], steps: list[OrderStep]) -> None:
        self.n_ports = instance.n_ports
        self.src, self.dst, self.size = instance.src.tolist(), instance.dst.tolist(), instance.size.tolist()
        releases = instance.releases.tolist()
        coflows = [*before, *(step.coflow for step in steps)]

        # No step's range reaches across a release, so all its schedules have the events in this one order.
        # A completion at the time of a release comes before it.
        completions = [(step.low, False, n) for n, step in enumerate(steps)]
        arrivals = [(release, True, 0) for release in {releases[i] for i in coflows}]
        events = sorted(completions + arrivals)

        self.time_ranges: Ranges = {}
        self.weights = [0] * len(events)  # [event]: the cost of delaying it by a round
        released = {}  # time of a release -> event
        completed = {}  # coflow of a step -> event
        for event, (time, is_release, n) in enumerate(events):
            if is_release:
                self.time_ranges[event,] = time, time
                released[time] = event
            else:
                self.time_ranges[event,] = time, steps[n].high
                completed[steps[n].coflow] = event
                self.weights[event] = instance.whole_weights[steps[n].coflow]

        # Block b lies between the events b and b + 1. A flow may use those from its release to its completion.
        first_completion = completed[steps[0].coflow]
        self.blocks: dict[int, range] = {}
        for i in coflows:
            allowed = range(released[releases[i]], completed.get(i, first_completion))
            self.blocks.update(dict.fromkeys(instance.flows_of(i), allowed))
        self.n_amounts = sum(map(len, self.blocks.values()))
        spend(30 * instance.n_flows, turns=2 * len(self.blocks) + 10 * len(events))

    def least_cost(self, proof: Any, ranges: Ranges) -> float:
        """A bound for the schedules within these ranges. It is infinite if there are none."""
        spend(turns=len(ranges))
        if "split" not in proof:
            return self.priced(proof, ranges)
        # The variable is whole, so it is at most `at` or at least `at + 1`. The cheaper side bounds both.
        name = tuple(map(whole, proof["split"]))
        at = whole(proof["at"])
        require(name in ranges or (len(name) == 2 and name[1] in self.blocks[name[0]]), f"no variable {name}")
        low, high = ranges.get(name) or (0, self.size[name[0]])
        require(low <= at < high, f"the split of {name} at {at} is outside its range")
        return min(
            self.least_cost(proof["below"], ranges | {name: (low, at)}),
            self.least_cost(proof["above"], ranges | {name: (at + 1, high)}),
        )

    def priced(self, proof: Any, ranges: Ranges) -> float:
        """The Lagrangian bound. Add price * (load - length) to the cost, for each block and port.

        That is never positive for a real schedule. The flows and the events can then be minimised one by one.
        """
        n_events = len(self.weights)
        hold(8 * n_events * self.n_ports)
        spend(10 * n_events * self.n_ports, turns=self.n_amounts // 2 + 2 * len(self.blocks) + 40 * n_events)
        unit = fraction(proof.get("unit", "1"))
        prices = [[0] * self.n_ports for _ in range(n_events - 1)]  # [block][port], in multiples of `unit`
        for block, port, price in proof.get("prices", ()):
            prices[whole(block, len(prices))][whole(port, self.n_ports)] = whole(price)

        paid = self.paid_by_flows(prices, ranges)
        if paid is None:
            return math.inf

        # Delaying an event lengthens the block before it and shortens the one after it. So the cost is linear in the
        # event's time, and is least at an end of its range.
        total = unit * paid
        block_prices = [0, *map(sum, prices), 0]  # entry e is of the block before event e, summed over the ports
        for event, weight in enumerate(self.weights):
            slope = weight + unit * (block_prices[event + 1] - block_prices[event])
            total += min(slope * time for time in ranges[event,])
        return math.ceil(total)

    def paid_by_flows(self, prices: list[list[int]], ranges: Ranges) -> int | None:
        """The least that all units pay for their two ports, or None if some flow's ranges cannot make its size."""
        src, dst, size = self.src, self.dst, self.size
        split_flows = {name[0] for name in ranges if len(name) == 2}
        paid = 0
        for f, allowed in self.blocks.items():
            unit_prices = [prices[b][src[f]] + prices[b][dst[f]] for b in allowed]
            if f not in split_flows:
                paid += size[f] * min(unit_prices)
                continue
            # Each block gets its least amount, and what is left fills the cheapest blocks first.
            limits = [ranges.get((f, b), (0, size[f])) for b in allowed]
            left = size[f] - sum(low for low, _ in limits)
            if not 0 <= left <= sum(high - low for low, high in limits):
                return None
            for price, (low, high) in sorted(zip(unit_prices, limits, strict=True)):
                more = min(left, high - low)
                paid += price * (low + more)
                left -= more
        return paid
