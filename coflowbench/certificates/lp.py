"""Rechecks both ends of the time-indexed LP's value. Like the LP, it counts time in the units of the arrays."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coflowbench.certificates.budget import budget_for, spend, use_array
from coflowbench.certificates.optimum import group_of, require_disjoint
from coflowbench.certificates.port_shares import shares_bound
from coflowbench.certificates.reading import exact_type, fraction, require, well_formed, whole, wholes
from coflowbench.core.instance import Instance
from coflowbench.core.interval import short

PRODUCTS_AT_ONCE = 1_000_000


def lp_upper(instance: Instance, primal: Any) -> Fraction:
    """The value of a fractional schedule, after checking constraints (3) to (6).

    A piece [flow, first, last, amount] spreads amount / denominator units evenly over its rounds.
    """
    with well_formed("the LP's primal solution"), budget_for(instance, primal):
        if "profiles" in primal:
            return profiles_value(instance, primal)
        denominator = whole(primal["denominator"])
        require(denominator > 0, "the denominator is zero")
        owner, size, releases = instance.owner.tolist(), instance.size.tolist(), instance.releases.tolist()
        ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))
        sent, moment = [0] * len(size), [0] * len(size)
        loads: dict[tuple[int, int, int], int] = defaultdict(int)
        for piece in primal["pieces"]:
            flow, first, last, amount = whole(piece[0], len(size)), *map(whole, piece[1:])
            require(releases[owner[flow]] < first <= last, f"flow {flow} is sent before its release")
            sent[flow] += amount
            moment[flow] += amount * (first + last)
            for port in ends[flow]:
                loads[port, first, last] += amount
        changes: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
        for (port, first, last), amount in loads.items():
            each_round = Fraction(amount, last - first + 1)
            changes[port, first] = short(changes[port, first] + each_round)
            changes[port, last + 1] = short(changes[port, last + 1] - each_round)
        rate = Fraction(0)
        for (port, time), change in sorted(changes.items()):
            rate = short(rate + change)
            require(rate <= denominator, f"{instance.port_name(port)} is over capacity in round {time}")
        spend(turns=20 * len(size))
        means = [Fraction(0)] * instance.n_coflows
        for flow, units in enumerate(size):
            require(sent[flow] == units * denominator, f"flow {flow} is not sent exactly once")
            means[owner[flow]] = max(means[owner[flow]], Fraction(moment[flow], 2 * sent[flow]))
        return sum((w * c for w, c in zip(instance.weights, means, strict=True)), Fraction(0))


def lp_lower(instance: Instance, dual: Any) -> Fraction:
    """The bound that prices on the ports give, over any horizon.

    Prices y_p(t) are linear between the listed rounds, and zero in round 0 and after the last. With
    slopes a_f whose sum over a coflow's units is at most w_i, every solution of the LP costs at least

        sum_i w_i r_i + sum_f d_f min_{t > r_i} (a_f (t - r_i) + y_u(t) + y_v(t)) - sum_{p,t} y_p(t).
    """
    with well_formed("the LP's dual solution"), budget_for(instance, dual):
        if "groups" in dual:
            return _sum_of_groups(instance, dual["groups"])
        if "shares" in dual:
            return shares_bound(instance, dual)
        unit, slopes = fraction(dual["unit"]), [whole(slope) for slope in dual["slopes"]]
        rounds = [0, *map(whole, dual["rounds"])]
        rounds.append(rounds[-1] + 1)
        free = [0] * instance.n_ports
        prices = [free, *([whole(price) for price in row] for row in dual["prices"]), free]
        require(all(a < b for a, b in pairwise(rounds)), "the rounds do not increase")
        require(len(slopes) == instance.n_flows and all(len(row) == len(free) for row in prices), "wrong size")
        totals = pairwise(zip(rounds, map(sum, prices), strict=True))
        bound = -unit * Fraction(sum((b - a) * (at_a + at_b) for (a, at_a), (b, at_b) in totals), 2)

        place = {time: j for j, time in enumerate(rounds)}
        exact = exact_type(2 * max(max(row, default=0) for row in prices) + max([1, *slopes]) * rounds[-1])
        by_port, size = np.array(prices, dtype=exact).T.copy(), instance.size.tolist()
        times, slope_of = np.array(rounds, dtype=exact), np.array(slopes, dtype=exact)
        for i, (weight, release) in enumerate(zip(instance.weights, instance.releases.tolist(), strict=True)):
            if flows := instance.flows_of(i):
                require(
                    unit * sum(slopes[f] * size[f] for f in flows) <= weight,
                    f"coflow {i}'s slopes exceed its weight",
                )
                require(release + 1 in place, f"round {release + 1} is not listed")
                later = slice(place[release + 1], None)
                waits, cheapest = times[later] - release, []
                for some in np.array_split(np.array(flows), len(flows) * len(waits) // PRODUCTS_AT_ONCE + 1):
                    use_array(len(some) * len(waits), exact, passes=6)
                    costs = by_port[instance.src[some], later] + by_port[instance.dst[some], later]  # [flow, round]
                    cheapest += (costs + slope_of[some, None] * waits).min(axis=1).tolist()
                spend(turns=100 + len(flows))
                bound += weight * release + unit * sum(cost * size[f] for cost, f in zip(cheapest, flows, strict=True))
        return max(bound, Fraction(0))


def _sum_of_groups(instance: Instance, groups: Any) -> Fraction:
    """A solution of the whole LP solves that of each group, so the bounds of disjoint groups add up."""
    require_disjoint(instance, groups)
    require(not any("groups" in group for group in groups), "a group has groups of its own")
    total = Fraction(0)
    for group in groups:
        total = short(total + lp_lower(group_of(instance, group), group))
    return total


# Rechecks a solution of the LP in which flows share their timing.
#
# Cell j has the rounds above rounds[j - 1], or 0, and up to rounds[j]. A profile is a list of runs
# [j, share, share, ...], by which each of its flows spreads share / denominator of its size evenly
# over cell j, the next share over cell j + 1, and so on.


MAX_PORT_CELLS = 50_000_000
"""Limit on the table of loads."""


class Entries(NamedTuple):
    """Profile p has the entries starts[p] to starts[p + 1] - 1, and at least one."""

    starts: np.ndarray
    cell: np.ndarray
    share: np.ndarray


def profiles_value(instance: Instance, primal: Any) -> Fraction:
    denominator, lasts = whole(primal["denominator"]), wholes(primal["rounds"], 2**62)
    firsts = np.append(0, lasts[:-1]) + 1
    require(denominator > 0 and bool(np.all(firsts <= lasts)), "the denominator is zero, or the rounds do not increase")
    entries = _entries(primal["profiles"], len(lasts), denominator)
    profile_of = wholes(primal["profile_of"], len(entries.starts) - 1)
    require(len(profile_of) == instance.n_flows, "each flow needs a profile")

    openings = np.minimum.reduceat(firsts[entries.cell], entries.starts[:-1])
    for flow in np.flatnonzero(openings[profile_of] <= instance.releases[instance.owner])[:1]:
        require(False, f"flow {flow} is sent before its release")
    _check_capacities(instance, profile_of, entries, lasts - firsts + 1, denominator)

    exact = exact_type(2 * denominator * int(lasts[-1]))
    moments = np.add.reduceat(entries.share.astype(exact) * (firsts + lasts)[entries.cell], entries.starts[:-1])
    latest = np.zeros(instance.n_coflows, dtype=exact)
    np.maximum.at(latest, instance.owner, moments[profile_of])
    total = sum(weight * moment for weight, moment in zip(instance.whole_weights, latest.tolist(), strict=True))
    return instance.common_weight * Fraction(total, 2 * denominator)


def _entries(profiles: Any, n_cells: int, denominator: int) -> Entries:
    starts = [0]
    cells: list[int] = []
    shares: list[int] = []
    for n, runs in enumerate(profiles):
        for first, *run in runs:
            cells += range(whole(first), first + len(run))
            shares += run
        require(sum(shares[starts[-1] :]) == denominator, f"profile {n} does not send its flows exactly once")
        starts.append(len(shares))
    return Entries(np.array(starts), wholes(cells, n_cells), wholes(shares))


def _check_capacities(
    instance: Instance, profile_of: np.ndarray, entries: Entries, lengths: np.ndarray, denominator: int
) -> None:
    require(instance.n_ports * len(lengths) <= max(MAX_PORT_CELLS, 2 * instance.n_ports), "there are too many cells")
    keys = np.concatenate([profile_of * instance.n_ports + ports for ports in (instance.src, instance.dst)])
    keys, place = np.unique(keys, return_inverse=True)
    profile, port = np.divmod(keys, instance.n_ports)
    units = np.zeros(len(keys), dtype=np.int64)  # of each profile on each of its ports
    np.add.at(units, place, np.tile(instance.size, 2))

    exact = exact_type(denominator * int(instance.degree.max()))
    use_array(instance.n_ports * len(lengths), exact, passes=10)
    loads = np.zeros(instance.n_ports * len(lengths), dtype=exact)
    shares, counts = entries.share.astype(exact), np.diff(entries.starts)[profile]
    for chunk in np.array_split(np.arange(len(keys)), counts.sum() // PRODUCTS_AT_ONCE + 1):
        repeats = counts[chunk]
        use_array(int(repeats.sum()), exact, passes=3 if exact.hasobject else 30)
        entry = np.arange(repeats.sum()) + (entries.starts[profile[chunk] + 1] - repeats.cumsum()).repeat(repeats)
        places = (port[chunk] * len(lengths)).repeat(repeats) + entries.cell[entry]
        np.add.at(loads, places, units[chunk].astype(exact).repeat(repeats) * shares[entry])
    needed = -(-loads.reshape(instance.n_ports, -1) // denominator)
    for node, cell in np.argwhere(needed > lengths)[:1]:
        require(False, f"{instance.port_name(node)} is over capacity in cell {cell}")
