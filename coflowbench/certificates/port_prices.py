"""Rechecks a lower bound from a price for each port and time.

Charge a schedule for each round that it uses on a port. It uses none twice, so it pays at most the sum of all prices.
A price is paid in equal parts. A split [i, port, k] lets coflow i's units on that port pay k parts together, and each
of its flows there pays the rest. Either kind of load, a port's or a flow's, needs a round of its own for each unit. So
it pays at least for its cheapest rounds from the release to the completion time C. If no C takes a coflow below its
stated cost, waiting included, then these costs minus the sum of all prices bound the optimum.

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
"""A cell is the time between two of the proof's `times`. On average, the search lets a load go through no more."""
STEPS_A_CELL, STEPS_A_LOAD = 500, 15_000


class PricedLoad(NamedTuple):
    """A flow, or a coflow's whole load on one port. No two of its units can share a round."""

    units: int
    parts: dict[int, int]  # port -> how many parts of its price each unit pays


def prices_bound(group: Instance, proof: Any) -> Fraction:
    """In whole weights. One part costs `prices[port][k]` from `times[k]` to `times[k + 1]`. Later rounds are free."""
    # Prices, costs and `weights` below all count in multiples of `unit`.
    unit = fraction(proof["unit"])
    times = wholes(proof["times"]).tolist()
    costs = wholes(proof["costs"]).tolist()  # [coflow]
    parts = whole(proof["parts"], 2**16)
    releases = group.releases.tolist()
    lengths = np.diff(times).tolist()  # [cell], in rounds
    require(times[0] <= min(releases) and min(lengths, default=1) > 0, "the times must rise from the first release")
    require([len(row) for row in proof["prices"]] == [len(lengths)] * group.n_ports, "a price is missing, or too many")
    require(len(costs) == group.n_coflows, "each coflow needs its cost")
    prices = [np.append(wholes(row), 0).astype(object) for row in proof["prices"]]  # [port][cell], and one free cell
    loads = _priced_loads(group, parts, proof["splits"])

    # Past its last time, a coflow's waiting alone is above its cost. Without weight, it must not claim any.
    weights = [math.floor(weight / unit) for weight in group.whole_weights]
    require(all(weight or not cost for weight, cost in zip(weights, costs, strict=True)), "a cost has no weight")
    lasts = [r + cost // max(weight, 1) for r, cost, weight in zip(releases, costs, weights, strict=True)]
    # So only the cells from its release to that time need a check.
    cells = [slice(bisect_right(times, r) - 1, bisect_right(times, t)) for r, t in zip(releases, lasts, strict=True)]

    n_loads = sum(map(len, loads))
    work = sum((seen.stop - seen.start) * len(own) for seen, own in zip(cells, loads, strict=True))
    limit = MAX_CELLS_SEEN * n_loads
    if work > limit:
        raise TooMuchWork(f"it takes {work:,} cells of time to check, and the limit for this group is {limit:,}")
    with budget_for(group, proof):
        steps = STEPS_A_CELL * work + STEPS_A_LOAD * n_loads
        TableAllowance(earned=steps).spend(steps)

    # A coflow's waiting plus its payments is piecewise linear in C. It is held as the changes of its slope.
    for i, (release, seen) in enumerate(zip(releases, cells, strict=True)):
        cell_ends = [*times[seen.start + 1 : seen.stop], lasts[i] + 1]
        slope_changes: dict[int, int] = defaultdict(int, {release: weights[i]})
        for load in loads[i]:
            unit_prices = np.sum([k * prices[port][seen] for port, k in load.parts.items()], axis=0)  # [cell]
            _add_payments(load.units, release, cell_ends, unit_prices, slope_changes)
        # No schedule completes it sooner than it could alone. By then, each of its loads has all of its rounds.
        least = _least(slope_changes, release + int(group.bottlenecks[i]), lasts[i] + 1)
        require(least >= costs[i], f"coflow {i} can complete for less than its stated cost")

    all_prices = parts * sum(sum(map(int.__mul__, lengths, row)) for row in proof["prices"])
    until_release = sum(map(int.__mul__, group.whole_weights, releases))  # waiting was counted from the release
    return until_release + unit * (sum(costs) - all_prices)


def _priced_loads(group: Instance, parts: int, splits: Any) -> list[list[PricedLoad]]:
    """Of each coflow. Together they pay each price just once for each unit. Flows that pay nothing are left out."""
    # (coflow, port) -> the parts that the coflow's whole load there pays
    kept = {(whole(i, group.n_coflows), whole(port, group.n_ports)): whole(k, parts + 1) for i, port, k in splits}
    loads = dict.fromkeys(kept, 0)
    priced: list[list[PricedLoad]] = [[] for _ in range(group.n_coflows)]
    for i, u, v, size in zip(*(a.tolist() for a in (group.owner, group.src, group.dst, group.size)), strict=True):
        paid = {}
        for port in (u, v):
            paid[port] = parts - kept.get((i, port), 0)
            if (i, port) in loads:
                loads[i, port] += size
        if any(paid.values()):
            priced[i].append(PricedLoad(size, paid))
    for (i, port), load in loads.items():
        require(load > 0, f"coflow {i} splits a port that it does not use")
        priced[i].append(PricedLoad(load, {port: kept[i, port]}))
    return priced


def _add_payments(units: int, now: int, ends: list[int], prices: np.ndarray, slope_changes: dict[int, int]) -> None:
    """Add the price of the cheapest `units` rounds between `now` and C, as a function of C, to `slope_changes`."""
    bought: list[list[int]] = []  # a heap of [minus the price, rounds], so that the dearest rounds are on top
    for end, price in zip(ends, prices.tolist(), strict=True):
        start = now
        # Until there is a round for each unit, every round is taken.
        if units:
            now += min(units, end - now)
            units -= now - start
            slope_changes[start] += price
            slope_changes[now] -= price
        # From then on, each further round replaces the dearest one so far, if it is cheaper.
        while now < end and bought and price < -bought[0][0]:
            dearest = bought[0]
            saving = -dearest[0] - price
            rounds = min(dearest[1], end - now)
            slope_changes[now] -= saving
            now += rounds
            slope_changes[now] += saving
            dearest[1] -= rounds
            if not dearest[1]:
                heapq.heappop(bought)
        if now > start:
            heapq.heappush(bought, [-price, now - start])
        elif not bought[0][0]:
            return  # all its rounds are free
        now = end


def _least(slope_changes: dict[int, int], first: int, last: int) -> float:
    """The least value from `first` to `last` of the function that starts flat at 0. It is at an end or a change."""
    least = math.inf
    value = slope = now = 0
    for time in sorted({first, last, *slope_changes}):
        value += slope * (time - now)
        now = time
        slope += slope_changes.get(time, 0)
        if first <= time <= last:
            least = min(least, value)
    return least
