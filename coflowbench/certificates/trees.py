"""Rechecks the order search's trees, and the bound at each of their nodes.

Sort a schedule's coflows by completion, and ties by number. A tree rooted at a set S speaks of the
schedules in which S comes first, and bounds the cost of the other coflows. A child [i, n, node] says
that coflow i comes next, and completes after the n-th distinct release but no later than the next.

The verifier lists all cases itself. One that the tree leaves out gets the port bound alone, so a
missing branch can only lower the result. Costs are in whole weights, which lets bounds round up.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

from coflowbench.certificates.budget import hold, spend
from coflowbench.certificates.port_table import loads_of, port_table
from coflowbench.certificates.reading import fraction, require, whole
from coflowbench.certificates.restricted import RestrictedSets
from coflowbench.certificates.suffixes import SuffixSets
from coflowbench.core.instance import Instance


@dataclass
class Checked:
    """What a node proves about its own steps, and about all coflows outside its tree's root."""

    value: float
    bound: float
    children: dict[tuple[int, int], Checked] = field(default_factory=dict)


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
    lookup, cutoff = cache(table.lookup), table.cutoff  # no schedule below it completes a set first that gives None
    releases, weights = sorted(set(instance.releases.tolist())), instance.whole_weights
    subproblems: dict[int, Checked] = {}

    def cost_to_go(members: int) -> float:
        return entry[1] if (entry := lookup(members)) else math.inf

    def rest(members: int) -> float:
        return subproblems[members].bound if members in subproblems else cost_to_go(members)

    def visit(
        node: Any,
        root: list[int],
        members: int,
        steps: list[Window],
        paid: float,
        shadows: list[tuple[float, Checked]],
    ) -> Checked:
        """`shadows` are the checked nodes that repeat the last steps, each with the cost before them."""
        n_open = len(weights) - members.bit_count()
        spend(turns=50 + n_open * (10 + 2 * len(releases)) + len(shadows) * (3 + len(node.get("children", ()))))
        value = prefix_bound(instance, root, steps, node["proof"]) if steps and "proof" in node else 0
        paid = max([paid, value, *(before + shadow.value for before, shadow in shadows)])
        if members in subproblems:
            shadows = [*shadows, (paid, subproblems[members])]
        checked = Checked(
            value, max([paid + cost_to_go(members), *(before + shadow.bound for before, shadow in shadows)])
        )
        listed = {(whole(i), whole(n)): child for i, n, child in node.get("children", ())}
        cases = []
        for i in (i for i in range(len(weights)) if not members >> i & 1):
            larger = members | 1 << i
            if (entry := lookup(larger)) is None:
                continue
            earliest = max(entry[0], steps[-1].low + (i < steps[-1].coflow) if steps else 0)
            for n, release in enumerate(releases):
                low = max(earliest, release + 1)
                high = releases[n + 1] if n + 1 < len(releases) else max(low, instance.horizon)
                if low > high:
                    continue
                if (i, n) not in listed:
                    cases.append(paid + weights[i] * low + rest(larger))
                    continue
                following = [(before, s.children[i, n]) for before, s in shadows if (i, n) in s.children]
                child = visit(
                    listed[i, n],
                    root,
                    larger,
                    [*steps, Window(i, low, high)],
                    paid + weights[i] * low,
                    following,
                )
                checked.children[i, n] = child
                cases.append(child.bound)
        checked.bound = max(checked.bound, min(cases, default=0))
        return checked

    for root, tree in sorted(part["trees"], key=lambda entry: -len(entry[0])):
        members = sum(1 << i for i in {whole(i, len(weights)) for i in root})
        require(members.bit_count() == len(root), "a tree's root names a coflow twice")
        if lookup(members):
            subproblems[members] = visit(tree, root, members, [], 0, [])
            if isinstance(table, SuffixSets):
                table.add_subproblem(members, subproblems[members].bound)
    require(min(rest(0), cutoff) < math.inf, "the trees leave no schedule at all")
    return int(min(rest(0), cutoff))


# Rechecks the bound at one node of a search tree.


Ranges = dict[tuple[int, ...], tuple[int, int]]
"""Limits on (event,), which is its time, and on (flow, block), which is an amount."""


class Window(NamedTuple):
    coflow: int
    low: int
    high: int


def prefix_bound(instance: Instance, before: list[int], steps: list[Window], proof: Any) -> float:
    """The least cost of the steps, when the coflows `before` are complete by the first of them.

    These coflows' releases and the steps' completions are the events that cut time into blocks. In
    any schedule, a port's load in a block is at most the block's length. A proof either splits the
    range of an integer variable, or prices these constraints so that they can be dropped.
    """
    releases, size = instance.releases.tolist(), instance.size.tolist()
    src, dst = instance.src.tolist(), instance.dst.tolist()
    coflows = [*before, *(step.coflow for step in steps)]
    # A completion at the time of a release comes before it.
    events = sorted(
        [(step.low, 0, n) for n, step in enumerate(steps)] + [(r, 1, 0) for r in {releases[i] for i in coflows}]
    )
    ranges: Ranges = {}
    weights, released, completed = [0] * len(events), {}, {}
    for event, (time, is_release, n) in enumerate(events):
        if is_release:
            ranges[event,], released[time] = (time, time), event
        else:
            ranges[event,], completed[steps[n].coflow] = (time, steps[n].high), event
            weights[event] = instance.whole_weights[steps[n].coflow]
    blocks = {
        f: range(released[releases[i]], completed.get(i, completed[steps[0].coflow]))
        for i in coflows
        for f in instance.flows_of(i)
    }

    n_offers = sum(map(len, blocks.values()))
    spend(30 * instance.n_flows, turns=2 * len(blocks) + 10 * len(events))

    def least(proof: Any, ranges: Ranges) -> float:
        spend(turns=len(ranges))
        if "split" in proof:
            name, at = tuple(map(whole, proof["split"])), whole(proof["at"])
            require(name in ranges or (len(name) == 2 and name[1] in blocks[name[0]]), f"no variable {name}")
            low, high = ranges.get(name) or (0, size[name[0]])
            require(low <= at < high, f"the split of {name} at {at} is outside its range")
            return min(
                least(proof["below"], ranges | {name: (low, at)}),
                least(proof["above"], ranges | {name: (at + 1, high)}),
            )

        hold(8 * len(events) * instance.n_ports)
        spend(10 * len(events) * instance.n_ports, turns=n_offers // 2 + 2 * len(blocks) + 40 * len(events))
        unit = fraction(proof.get("unit", "1"))
        prices = [[0] * instance.n_ports for _ in events[1:]]
        for block, port, price in proof.get("prices", ()):
            prices[whole(block, len(prices))][whole(port, instance.n_ports)] = whole(price)
        limited, paid = {name[0] for name in ranges if len(name) == 2}, 0
        for f, allowed in blocks.items():
            offers = [prices[b][src[f]] + prices[b][dst[f]] for b in allowed]
            if f not in limited:
                paid += size[f] * min(offers)
                continue
            limits = [ranges.get((f, b), (0, size[f])) for b in allowed]
            left = size[f] - sum(low for low, _ in limits)
            if not 0 <= left <= sum(high - low for low, high in limits):
                return math.inf
            for price, (low, high) in sorted(zip(offers, limits, strict=True)):
                more = min(left, high - low)
                paid, left = paid + price * (low + more), left - more
        total, refunds = unit * paid, [0, *map(sum, prices), 0]
        for event, weight in enumerate(weights):
            slope = weight + unit * (refunds[event + 1] - refunds[event])
            total += min(slope * time for time in ranges[event,])
        return math.ceil(total)

    return least(proof, ranges)
