"""Lower bounds from the ports alone, each with its proof and an order of the coflows that suits it.

The last coflow of a set S completes no earlier than makespan(S), the end of the set's busiest port. With f_i for the
cost of coflow i, the set therefore costs at least

    best(S) = min over i in S of best(S - i) + f_i(makespan(S)),

and the same holds with max in place of +. On an open shop, some schedule meets this bound.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, all_makespans, busiest_ports
from coflowbench.problems.costs.objective import MAX, Cost, Costs

GROUP_SIZES = (8, 14, FULL_TABLE_COFLOWS)
"""The quick bounds come first. One group of all coflows gives the strongest."""
MOST_SETS, MOST_SUMS, MOST_CALLS, MOST_BITS = 2**21, 10**9, 10**6, 2**28
"""Limits for the tables of all groups together: on sets, on sets times ports, on calls of the function, and on the
bits of one table. Within them, a proof also fits the verifier's budget."""
MOST_POSITIONS = 200
"""The bound by positions has a cost for each coflow in each position."""
MOST_LOADS = 10**7
"""Limit on coflows times ports."""


class Bound(NamedTuple):
    value: Cost
    proof: dict[str, Any]
    order: list[int] | None = None


def bounds(costs: Costs, order: Sequence[int], time_limit: TimeLimit) -> Iterator[Bound]:
    """From quick to slow. `order` is that in which a good schedule completes the coflows."""
    n, instance = len(order), costs.instance
    alone = costs.at([(i, costs.first[i]) for i in order])
    if costs.function.combine == MAX:
        yield Bound(max(alone), {"set": [order[alone.index(max(alone))]]})
    else:
        yield Bound(sum(alone), {"groups": []})
    if instance.n_coflows * instance.n_ports > MOST_LOADS:
        return
    if costs.function.combine == MAX:
        yield from _least_cost_last(costs, time_limit)
        return
    if FULL_TABLE_COFLOWS < n <= MOST_POSITIONS and n * n * instance.n_ports <= MOST_SUMS // 10:
        yield _by_positions(costs)
    for size in sorted({min(size, n) for size in GROUP_SIZES}):
        with contextlib.suppress(Skipped):
            yield _by_groups(costs, order, size, time_limit)


def _least_cost_last(costs: Costs, time_limit: TimeLimit) -> Iterator[Bound]:
    """Under a maximum, Lawler's rule (1973) solves the recursion: the coflow that costs least at the end goes last.

    The bound is the cost of one of those steps, so that step's set is all the proof that it needs.
    """
    instance = costs.instance
    left = sorted(costs.coflows, key=lambda i: -instance.releases[i])
    backwards: list[int] = []
    best = Bound(-1, {})
    while left:
        time_limit.enforce()
        # Each coflow's release, plus the largest port load of those that are released no earlier.
        ends = instance.releases[left] + np.cumsum(instance.loads[left], axis=0).max(axis=1)
        makespan = int(ends.max())
        at_the_end = costs.evaluated([costs.within_range(i, makespan) for i in left])
        least = min(at_the_end)
        if least > best.value:
            best = Bound(least, {"set": sorted(left)})
            yield best
        backwards.append(left.pop(at_the_end.index(least)))
    yield best._replace(order=backwards[::-1])


def _by_groups(costs: Costs, order: Sequence[int], size: int, time_limit: TimeLimit) -> Bound:
    """Leaving coflows out never delays the others, so the bounds of disjoint groups add up."""
    instance = costs.instance
    by_release = instance.releases.__getitem__
    # The groups are cut from the end of the order, so only the first coflows may form a smaller one.
    groups = [sorted(order[max(stop - size, 0) : stop], key=by_release) for stop in range(len(order), 0, -size)]
    sets = sum(2 ** len(group) for group in groups)
    latest = int(instance.releases.max() + instance.degree.max())  # no set's makespan is later
    calls = sum(min(2**size, min(costs.last[i], latest) - costs.first[i] + 1) for i in order)
    if sets > MOST_SETS or sets * instance.n_ports > MOST_SUMS or calls > MOST_CALLS:
        raise Skipped
    values, orders = zip(*(_all_sets(costs, group, time_limit) for group in groups), strict=True)
    return Bound(sum(values), {"groups": groups}, orders[0] if len(groups) == 1 else None)


def _all_sets(costs: Costs, group: list[int], time_limit: TimeLimit) -> tuple[Fraction, list[int]]:
    """best(group), and an order that attains it. The group is sorted by release, and a set is a bit mask of it."""
    k = len(group)
    own = costs.instance.select(group)
    # Many sets have the same makespan, so the costs are needed only at these times. times[time_of[S]] is that of S.
    times, time_of = np.unique(all_makespans(busiest_ports(own), own.releases), return_inverse=True)
    table, denominator = _whole_costs(costs, group, times, time_limit)

    best = np.full(1 << k, table[:, -1].sum() + 1, dtype=table.dtype)  # more than any order costs
    best[0] = 0
    # The recursion, by rising size: coflow n joins each smaller set that lacks it, and completes last.
    sizes = np.bitwise_count(np.arange(1 << k))
    for size in range(1, k + 1):
        time_limit.enforce()
        smaller = np.flatnonzero(sizes == size - 1)
        for n in range(k):
            without = smaller[smaller & 1 << n == 0]
            sets = without | 1 << n
            best[sets] = np.minimum(best[sets], best[without] + table[n, time_of[sets]])

    # Walk back from the whole group, each time taking off a coflow that attains the minimum.
    members = (1 << k) - 1
    backwards = []
    while members:
        inside = (n for n in range(k) if members >> n & 1)
        last = next(n for n in inside if best[members ^ 1 << n] + table[n, time_of[members]] == best[members])
        backwards.append(group[last])
        members ^= 1 << last
    return Fraction(int(best[-1]), denominator), backwards[::-1]


def _whole_costs(costs: Costs, group: list[int], times: np.ndarray, time_limit: TimeLimit) -> tuple[np.ndarray, int]:
    """table[coflow of the group, time], over a common denominator. It holds Python's integers if int64 is too short."""
    most_bits = MOST_BITS // (len(group) * len(times) + 2 ** len(group))
    rows = []  # for each coflow: its costs at the distinct times of its range, and each time's place among those
    denominator = 1
    for i in group:
        time_limit.enforce()
        distinct, place = np.unique(times.clip(costs.first[i], costs.last[i]), return_inverse=True)
        row = costs.along(i, distinct.tolist())
        rows.append((row, place))
        for each in {cost.denominator for cost in row}:
            denominator = math.lcm(denominator, each)
            if denominator.bit_length() > most_bits:
                raise Skipped
    bits = int(sum(row[-1] for row, _ in rows) * denominator).bit_length()
    if bits > most_bits:
        raise Skipped
    dtype = np.int64 if bits < 62 else object
    whole = [np.array([c.numerator * (denominator // c.denominator) for c in row], dtype)[place] for row, place in rows]
    return np.array(whole), denominator


def _by_positions(costs: Costs) -> Bound:
    """For too many coflows for one table. Each takes one position in the order of completions.

    A coflow with j others before it waits for at least the j smallest loads on each port. The cheapest assignment of
    coflows to positions is then a bound, and its proof is a price for each position.
    """
    from scipy.optimize import linear_sum_assignment

    instance, coflows = costs.instance, costs.coflows
    loads = instance.loads[coflows]
    smallest = np.vstack([0 * loads[:1], np.cumsum(np.sort(loads, axis=0), axis=0)])  # [count, port]
    alone = np.sort(instance.solo_completions[coflows])
    times = np.empty((len(coflows), len(coflows)), dtype=np.int64)  # [coflow, position]
    for j in range(len(coflows)):
        # A port has its own load and j others to send, and in any case j + 1 loads. Nor can j + 1 coflows be complete
        # before that many could be alone.
        busiest = np.maximum(loads + smallest[j], smallest[j + 1]).max(axis=1)
        times[:, j] = np.maximum(instance.first_release + busiest, alone[j])
    table = [
        costs.along(i, row.clip(costs.first[i], costs.last[i]).tolist()) for i, row in zip(coflows, times, strict=True)
    ]

    # Floats only find the prices. Any prices give a bound: each coflow takes its cheapest position, and every price is
    # then taken off once.
    floats = np.array(table, dtype=float)
    prices = [Fraction(f"{price:.12g}") for price in _prices(floats, linear_sum_assignment(floats)[1])]
    paid = sum(min(cost + price for cost, price in zip(row, prices, strict=True)) for row in table)
    return Bound(max(paid - sum(prices), 0), {"prices": list(map(str, prices))})


def _prices(table: Floats, position: np.ndarray) -> Floats:
    """Prices at which no coflow prefers another position to its own: the assignment's duals, by Bellman and Ford."""
    saving = table[np.arange(len(table)), position][:, None] - table  # [coflow, position that it might move to]
    prices = np.zeros(len(table))
    for _ in range(len(table)):
        prices = (prices[position][:, None] + saving).max(axis=0)
    return prices
