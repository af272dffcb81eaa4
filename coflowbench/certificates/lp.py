"""Rechecks both ends of the time-indexed LP's value. Like the LP, it counts time in the units of the arrays.

The LP sends x[f, t] units of flow f in round t. Each flow sends its size after its coflow's release, and no port
carries more than one unit in a round. It minimises sum_i w_i c_i, where c_i is at least the mean round of each of
coflow i's flows.

Any solution gives an upper end. It comes as pieces or as profiles. Any solution of the dual gives a lower end.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from coflowbench.certificates.budget import budget_for, spend, use_array
from coflowbench.certificates.optimum import group_of, require_disjoint
from coflowbench.certificates.port_shares import shares_bound
from coflowbench.certificates.reading import BadCertificate, exact_type, fraction, require, well_formed, whole, wholes
from coflowbench.core.arrays import ranges
from coflowbench.core.instance import Instance
from coflowbench.core.interval import short

PRODUCTS_AT_ONCE = 1_000_000
"""Large tables are worked through in chunks of about this many entries, which bounds their memory."""
MAX_PORT_CELLS = 50_000_000
"""Limit on ports times cells, which is the size of the table of loads."""


def lp_upper(instance: Instance, primal: Any) -> Fraction:
    """The value of a fractional schedule, after checking constraints (3) to (6)."""
    with well_formed("the LP's primal solution"), budget_for(instance, primal):
        if "profiles" in primal:
            return _profiles_value(instance, primal)
        return _pieces_value(instance, primal)


def _pieces_value(instance: Instance, primal: Any) -> Fraction:
    """A piece [flow, first, last, amount] spreads amount / denominator units evenly over the rounds first to last."""
    denominator = whole(primal["denominator"])
    require(denominator > 0, "the denominator is zero")
    owner, size, releases = instance.owner.tolist(), instance.size.tolist(), instance.releases.tolist()
    ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))

    # Add up the pieces. All amounts count in 1 / denominator of a unit.
    sent = [0] * len(size)  # [flow]
    round_sums = [0] * len(size)  # [flow]: each amount times first + last, which is twice its mean round
    loads: dict[tuple[int, int, int], int] = defaultdict(int)  # (port, first, last) -> amount
    for piece in primal["pieces"]:
        flow = whole(piece[0], len(size))
        first, last, amount = map(whole, piece[1:])
        require(releases[owner[flow]] < first <= last, f"flow {flow} is sent before its release")
        sent[flow] += amount
        round_sums[flow] += amount * (first + last)
        for port in ends[flow]:
            loads[port, first, last] += amount

    # The capacity constraints. A port's load in a round changes only where a piece begins or ends.
    changes: dict[tuple[int, int], Fraction] = defaultdict(Fraction)  # (port, round) -> change of the load
    for (port, first, last), amount in loads.items():
        each_round = Fraction(amount, last - first + 1)
        changes[port, first] = short(changes[port, first] + each_round)
        changes[port, last + 1] = short(changes[port, last + 1] - each_round)
    rate = Fraction(0)  # a port's changes add up to 0, so one running sum serves all ports in turn
    for (port, time), change in sorted(changes.items()):
        rate = short(rate + change)
        require(rate <= denominator, f"{instance.port_name(port)} is over capacity in round {time}")

    # The demand constraints. Each c_i is set to the latest mean round of its flows, so the mean constraints hold.
    spend(turns=20 * len(size))
    means = [Fraction(0)] * instance.n_coflows
    for flow, units in enumerate(size):
        require(sent[flow] == units * denominator, f"flow {flow} is not sent exactly once")
        means[owner[flow]] = max(means[owner[flow]], Fraction(round_sums[flow], 2 * sent[flow]))
    return sum((w * c for w, c in zip(instance.weights, means, strict=True)), Fraction(0))


class ProfileEntries(NamedTuple):
    """All profiles, laid end to end. Profile p has the entries starts[p] to starts[p + 1] - 1, and at least one."""

    starts: np.ndarray  # [profile], and one more
    cell: np.ndarray  # [entry]
    share: np.ndarray  # [entry]: what a flow sends in that cell, in 1 / denominator of its size


def _profiles_value(instance: Instance, primal: Any) -> Fraction:
    """For a solution in which many flows share one timing, which is called a profile.

    Time is cut into cells. Cell j has the rounds above rounds[j - 1], or 0, and up to rounds[j]. A profile is a list
    of runs [j, share, share, ...]. By such a run, each flow of the profile spreads share / denominator of its size
    evenly over cell j, the next share over cell j + 1, and so on.

    For example, take the rounds [2, 6], the denominator 4 and the profile [[0, 1, 3]]. A flow sends a quarter in the
    rounds 1 and 2, and the rest in the rounds 3 to 6. Its mean round is (1 * 1.5 + 3 * 4.5) / 4, whatever its size.
    """
    denominator = whole(primal["denominator"])
    lasts = wholes(primal["rounds"], 2**62)  # [cell]: its last round
    firsts = np.append(0, lasts[:-1]) + 1  # [cell]: its first round
    require(denominator > 0 and bool(np.all(firsts <= lasts)), "the denominator is zero, or the rounds do not increase")
    entries = _read_profiles(primal["profiles"], len(lasts), denominator)
    first_entries = entries.starts[:-1]  # given these, `reduceat` combines the entries of each profile
    profile_of = wholes(primal["profile_of"], len(first_entries))  # [flow]
    require(len(profile_of) == instance.n_flows, "each flow needs a profile")

    # The release constraints. A flow may send in any round of its profile's cells, so the earliest one must be allowed.
    first_rounds = np.minimum.reduceat(firsts[entries.cell], first_entries)  # [profile]
    too_early = np.flatnonzero(first_rounds[profile_of] <= instance.releases[instance.owner])
    if len(too_early):
        raise BadCertificate(f"flow {too_early[0]} is sent before its release")

    _check_capacities(instance, profile_of, entries, lasts - firsts + 1, denominator)

    # A cell's mean round is (first + last) / 2, and a profile's is the average of these by its shares.
    # To stay whole, `means` and `latest` count in 1 / (2 * denominator) of a round.
    exact = exact_type(2 * denominator * int(lasts[-1]))
    terms = entries.share.astype(exact) * (firsts + lasts)[entries.cell]  # [entry]
    means = np.add.reduceat(terms, first_entries)  # [profile]

    # Each c_i is set to the latest mean round of its flows, so the mean constraints hold.
    latest = np.zeros(instance.n_coflows, dtype=exact)  # [coflow]
    np.maximum.at(latest, instance.owner, means[profile_of])
    total = sum(weight * mean for weight, mean in zip(instance.whole_weights, latest.tolist(), strict=True))
    return instance.common_weight * Fraction(total, 2 * denominator)


def _read_profiles(profiles: Any, n_cells: int, denominator: int) -> ProfileEntries:
    """This also checks the demand constraints: a flow sends its size if its profile's shares add up to 1."""
    starts = [0]
    cells: list[int] = []
    shares: list[int] = []
    for n, runs in enumerate(profiles):
        for first_cell, *run in runs:
            cells += range(whole(first_cell), first_cell + len(run))
            shares += run
        require(sum(shares[starts[-1] :]) == denominator, f"profile {n} does not send its flows exactly once")
        starts.append(len(shares))
    return ProfileEntries(np.array(starts), wholes(cells, n_cells), wholes(shares))


def _check_capacities(
    instance: Instance, profile_of: np.ndarray, entries: ProfileEntries, lengths: np.ndarray, denominator: int
) -> None:
    """A cell's load is spread evenly over its rounds. So each round fits if the load is at most the cell's length."""
    n_cells = len(lengths)
    require(instance.n_ports * n_cells <= max(MAX_PORT_CELLS, 2 * instance.n_ports), "there are too many cells")
    profile, port, units = _units_by_profile_and_port(instance, profile_of)

    # loads[port * n_cells + cell] counts in 1 / denominator of a unit. No entry can pass the port's whole load.
    exact = exact_type(denominator * int(instance.degree.max()))
    use_array(instance.n_ports * n_cells, exact, passes=10)
    loads = np.zeros(instance.n_ports * n_cells, dtype=exact)

    # For each pair of a profile and a port, and each entry of that profile, the entry's cell gets units * share.
    shares = entries.share.astype(exact)
    n_entries = np.diff(entries.starts)[profile]  # [pair]
    for chunk in np.array_split(np.arange(len(profile)), n_entries.sum() // PRODUCTS_AT_ONCE + 1):
        repeats = n_entries[chunk]
        use_array(int(repeats.sum()), exact, passes=3 if exact.hasobject else 30)
        # The next three arrays list each pair of the chunk once for each of its entries.
        entry = ranges(entries.starts[profile[chunk]], entries.starts[profile[chunk] + 1])
        places = (port[chunk] * n_cells).repeat(repeats) + entries.cell[entry]
        amounts = units[chunk].astype(exact).repeat(repeats) * shares[entry]
        np.add.at(loads, places, amounts)

    rounds_needed = -(-loads.reshape(instance.n_ports, n_cells) // denominator)  # [port, cell], rounded up
    overfull = np.argwhere(rounds_needed > lengths)
    if len(overfull):
        node, cell = overfull[0]
        raise BadCertificate(f"{instance.port_name(node)} is over capacity in cell {cell}")


def _units_by_profile_and_port(instance: Instance, profile_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Flows with one profile load a port like one flow of their summed size, so they are added up first.

    Returns the profile, the port and those units, for each pair of a profile and a port that some flow has.
    """
    # Each flow is listed twice, for its source and for its destination. A pair is coded as profile * ports + port.
    codes = np.concatenate([profile_of * instance.n_ports + ports for ports in (instance.src, instance.dst)])
    pairs, pair_of = np.unique(codes, return_inverse=True)
    units = np.zeros(len(pairs), dtype=np.int64)
    np.add.at(units, pair_of, np.tile(instance.size, 2))
    profile, port = np.divmod(pairs, instance.n_ports)
    return profile, port, units


def lp_lower(instance: Instance, dual: Any) -> Fraction:
    """The value of a dual solution. It is valid over any horizon."""
    with well_formed("the LP's dual solution"), budget_for(instance, dual):
        if "groups" in dual:
            return _sum_of_groups(instance, dual["groups"])
        if "shares" in dual:
            return shares_bound(instance, dual)
        return _prices_value(instance, dual)


def _prices_value(instance: Instance, dual: Any) -> Fraction:
    """The bound that prices on the ports give.

    Prices y_p(t) are linear between the listed rounds, and zero in round 0 and after the last. With
    slopes a_f whose sum over a coflow's units is at most w_i, every solution of the LP costs at least

        sum_i w_i r_i + sum_f d_f min_{t > r_i} (a_f (t - r_i) + y_u(t) + y_v(t)) - sum_{p,t} y_p(t).

    Here flow f has d_f units, from port u to port v. The slopes charge a coflow at most w_i (c_i - r_i), since no
    flow's mean round is after c_i. The prices charge at most their sum, since a port carries at most a unit a round.
    """
    # Slopes and prices count in multiples of `unit`. A row of zeros is added at round 0, and one after the last round.
    unit = fraction(dual["unit"])
    slopes = [whole(slope) for slope in dual["slopes"]]  # [flow]
    rounds = [0, *map(whole, dual["rounds"])]
    rounds.append(rounds[-1] + 1)
    free = [0] * instance.n_ports
    listed = [[whole(price) for price in row] for row in dual["prices"]]
    prices = [free, *listed, free]  # [listed round][port]
    require(all(a < b for a, b in pairwise(rounds)), "the rounds do not increase")
    require(len(slopes) == instance.n_flows and all(len(row) == len(free) for row in prices), "wrong size")

    # The sum of all prices. They are piecewise linear and zero at both ends, so the trapezoid rule gives it exactly.
    totals = pairwise(zip(rounds, map(sum, prices), strict=True))
    bound = -unit * Fraction(sum((b - a) * (at_a + at_b) for (a, at_a), (b, at_b) in totals), 2)

    place = {time: j for j, time in enumerate(rounds)}
    highest_price = max(max(row, default=0) for row in prices)
    exact = exact_type(2 * highest_price + max([1, *slopes]) * rounds[-1])
    by_port = np.array(prices, dtype=exact).T.copy()  # [port, listed round]
    times = np.array(rounds, dtype=exact)
    slope_of = np.array(slopes, dtype=exact)
    size = instance.size.tolist()
    for i, (weight, release) in enumerate(zip(instance.weights, instance.releases.tolist(), strict=True)):
        flows = instance.flows_of(i)
        if not flows:
            continue
        require(unit * sum(slopes[f] * size[f] for f in flows) <= weight, f"coflow {i}'s slopes exceed its weight")
        # A unit's cost is linear between the listed rounds, and does not fall after the last. So its least value is
        # in a listed round, provided that the first round which it may use is listed too.
        require(release + 1 in place, f"round {release + 1} is not listed")
        later = slice(place[release + 1], None)
        waits = times[later] - release
        cheapest = []  # [flow of this coflow]: the least cost of one unit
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
