"""Rechecks a lower bound from a price for each port and time.

Charge a schedule for each round that it uses on a port. It uses none twice, so it pays at most the sum of all prices.
A price is paid in equal parts. A split [i, port, k] lets coflow i's units on that port pay k parts together, and each
of its flows there pays the rest. Such a buyer, port or flow, needs a round of its own for each unit. So it pays at
least for its cheapest rounds from the release to the completion time C. If no C takes a coflow below its stated cost,
waiting included, then these costs minus the sum of all prices bound the optimum.

Between two whole times a coflow's cost is linear in C, so the bound also holds with rates.
"""

from __future__ import annotations

import heapq
import math
from bisect import bisect_right
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.certificates.budget import TableAllowance, budget_for
from coflowbench.certificates.reading import TooMuchWork, fraction, require, whole, wholes
from coflowbench.core.instance import Instance

MAX_CELLS_SEEN = 2000
"""The search lets a buyer go through no more cells of time than this, on average."""
STEPS_A_CELL, STEPS_A_BUYER = 500, 15_000


class Buyer(NamedTuple):
    load: int
    parts: dict[int, int]  # of each port's price


def prices_bound(group: Instance, proof: Any) -> Fraction:
    """In whole weights. One part costs `prices[port][k]` from `times[k]` to `times[k + 1]`. Later rounds are free."""
    unit, times, costs = fraction(proof["unit"]), wholes(proof["times"]).tolist(), wholes(proof["costs"]).tolist()
    releases, lengths, parts = group.releases.tolist(), np.diff(times).tolist(), whole(proof["parts"], 2**16)
    require(times[0] <= min(releases) and min(lengths, default=1) > 0, "the times must rise from the first release")
    require([len(row) for row in proof["prices"]] == [len(lengths)] * group.n_ports, "a price is missing, or too many")
    require(len(costs) == group.n_coflows, "each coflow needs its cost")
    prices = [np.append(wholes(row), 0).astype(object) for row in proof["prices"]]
    buyers = _buyers(group, parts, proof["splits"])

    # Past its last time, a coflow's waiting alone is above its cost. Without weight, it must not claim any.
    weights = [math.floor(weight / unit) for weight in group.whole_weights]
    require(all(weight or not cost for weight, cost in zip(weights, costs, strict=True)), "a cost has no weight")
    lasts = [r + cost // max(weight, 1) for r, cost, weight in zip(releases, costs, weights, strict=True)]
    cells = [slice(bisect_right(times, r) - 1, bisect_right(times, t)) for r, t in zip(releases, lasts, strict=True)]
    work = sum((seen.stop - seen.start) * len(own) for seen, own in zip(cells, buyers, strict=True))
    if work > (limit := MAX_CELLS_SEEN * sum(map(len, buyers))):
        raise TooMuchWork(f"it takes {work:,} cells of time to check, and the limit for this group is {limit:,}")
    with budget_for(group, proof):
        steps = STEPS_A_CELL * work + STEPS_A_BUYER * sum(map(len, buyers))
        TableAllowance(earned=steps).spend(steps)

    for i, (release, seen) in enumerate(zip(releases, cells, strict=True)):
        ends = [*times[seen.start + 1 : seen.stop], lasts[i] + 1]
        bends: dict[int, int] = defaultdict(int, {release: weights[i]})
        for load, paid in buyers[i]:
            _buy(load, release, ends, np.sum([k * prices[port][seen] for port, k in paid.items()], axis=0), bends)
        least = _least(bends, release + int(group.bottlenecks[i]), lasts[i] + 1)
        require(least >= costs[i], f"coflow {i} can complete for less than its stated cost")
    all_prices = parts * sum(sum(map(int.__mul__, lengths, row)) for row in proof["prices"])
    return sum(map(int.__mul__, group.whole_weights, releases)) + unit * (sum(costs) - all_prices)


def _buyers(group: Instance, parts: int, splits: Any) -> list[list[Buyer]]:
    """Of each coflow. Flows that pay nothing are left out."""
    kept = {(whole(i, group.n_coflows), whole(port, group.n_ports)): whole(k, parts + 1) for i, port, k in splits}
    loads = dict.fromkeys(kept, 0)
    buyers: list[list[Buyer]] = [[] for _ in range(group.n_coflows)]
    for i, u, v, size in zip(*(a.tolist() for a in (group.owner, group.src, group.dst, group.size)), strict=True):
        paid = {}
        for port in (u, v):
            paid[port] = parts - kept.get((i, port), 0)
            if (i, port) in loads:
                loads[i, port] += size
        if any(paid.values()):
            buyers[i].append(Buyer(size, paid))
    for (i, port), load in loads.items():
        require(load > 0, f"coflow {i} splits a port that it does not use")
        buyers[i].append(Buyer(load, {port: kept[i, port]}))
    return buyers


def _buy(load: int, now: int, ends: list[int], prices: np.ndarray, bends: dict[int, int]) -> None:
    """Add to `bends` where the slope of the cheapest `load` rounds up to C changes, as C grows, and by how much."""
    bought: list[list[int]] = []  # a heap of [minus the price, rounds]
    for end, price in zip(ends, prices.tolist(), strict=True):
        start = now
        if load:
            now += min(load, end - now)
            load -= now - start
            bends[start] += price
            bends[now] -= price
        while now < end and bought and (change := price + bought[0][0]) < 0:
            rounds = min(bought[0][1], end - now)
            bends[now] += change
            now += rounds
            bends[now] -= change
            bought[0][1] -= rounds
            if not bought[0][1]:
                heapq.heappop(bought)
        if now > start:
            heapq.heappush(bought, [-price, now - start])
        elif not bought[0][0]:
            return  # all its rounds are free
        now = end


def _least(bends: dict[int, int], first: int, last: int) -> float:
    """The least value from `first` to `last` of the function that starts at 0 and bends so."""
    least, value, slope, now = math.inf, 0, 0, 0
    for time in sorted({first, last, *bends}):
        value, now = value + slope * (time - now), time
        slope += bends.get(time, 0)
        if first <= time <= last:
            least = min(least, value)
    return least
