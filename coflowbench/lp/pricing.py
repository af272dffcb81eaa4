"""Pricing for column generation: the cells of least reduced cost, and the Lagrangian bound that the duals give.

`times` has each cell's time, and then that of the round after the grid, in which all prices are zero.
Aggregate b may use the cells from first[b] on.
"""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import OutOfRange, requires, vectorised
from coflowbench.lp.aggregation import Aggregates
from coflowbench.lp.primal_dual_steps import Iterate


def _covers_the_cells(aggregates: Aggregates, times: Floats, first: Ints, now: Iterate) -> bool:
    return (
        aggregates.is_whole()
        and now.prices.shape == (aggregates.n_nodes, len(times) - 1)
        and len(first) == len(now.stakes) == len(aggregates.size)
        and 0 <= first.min() <= first.max() < len(times)
    )


@requires(_covers_the_cells)
@vectorised
def cheapest_closed(
    aggregates: Aggregates, times: Floats, first: Ints, starts: Ints, cell: Ints, now: Iterate, count: int
) -> Ints:
    """For each aggregate, the cheapest so many cells that are not among its cell[starts[b]:starts[b + 1]], or -1."""
    if count < 1 or len(starts) != len(first) + 1 or starts[-1] != len(cell):
        raise OutOfRange("the columns are not those of the bundles")
    chosen, costs = np.full((len(first), count), -1), np.empty(count)
    for b in range(len(first)):
        slope, found, column = now.stakes[b] / aggregates.size[b], 0, starts[b]
        for j in range(first[b], len(times) - 1):
            if column < starts[b + 1] and cell[column] == j:
                column += 1
                continue
            delay = slope * (times[j] - aggregates.release[b])
            if found == count and delay >= costs[count - 1]:
                break
            cost = delay + now.prices[aggregates.src[b], j] + now.prices[aggregates.dst[b], j]
            if found < count or cost < costs[count - 1]:
                place, found = min(found, count - 1), min(found + 1, count)
                while place and costs[place - 1] > cost:
                    costs[place], chosen[b, place] = costs[place - 1], chosen[b, place - 1]
                    place -= 1
                costs[place], chosen[b, place] = cost, j
    return chosen


@requires(_covers_the_cells)
@vectorised
def best_slopes(
    aggregates: Aggregates, weights: Floats, times: Floats, first: Ints, now: Iterate
) -> tuple[Floats, float]:
    """The slopes that make the most of these prices, and what the coflows then pay in prices and waits.

    An aggregate with the mean time c pays at least the lower convex hull of its prices, at c. A coflow's best c
    is where its aggregates' hulls together stop falling faster than its weight, and its slopes are theirs
    at that point.
    """
    prices, slopes, paid = now.prices, np.zeros(len(first)), 0.0
    corners, heights, changes = np.empty(len(times), dtype=np.int64), np.empty(len(times)), np.zeros(len(times))
    for i in range(min(len(weights), len(aggregates.offsets) - 1)):
        begin, end = aggregates.offsets[i], aggregates.offsets[i + 1]
        if begin == end or not weights[i]:
            continue
        last = turn = first[begin]
        for b in range(begin, end):
            count = _hull(prices[aggregates.src[b]], prices[aggregates.dst[b]], times, turn, corners, heights)
            paid += aggregates.size[b] * heights[0]
            last = max(last, corners[count - 1])
            for n in range(count - 1):
                fall = aggregates.size[b] * (heights[n] - heights[n + 1]) / (times[corners[n + 1]] - times[corners[n]])
                changes[corners[n]] += fall
                changes[corners[n + 1]] -= fall

        paid += weights[i] * (times[turn] - aggregates.release[begin])
        before = after = changes[turn]  # how fast the hulls fall on each side of `turn`
        while turn < last and after > weights[i]:
            paid -= (after - weights[i]) * (times[turn + 1] - times[turn])
            turn += 1
            before, after = after, after + changes[turn]
        for j in range(first[begin], last + 1):
            changes[j] = 0

        # Lean from the slopes after the turn to those before it, until the weight is used up.
        spare = max(weights[i] - after, 0.0)
        lean = spare / (before - after) if before > after else 0.0
        for b in range(begin, end):
            count = _hull(prices[aggregates.src[b]], prices[aggregates.dst[b]], times, first[begin], corners, heights)
            for n in range(count - 1):
                fall = (heights[n] - heights[n + 1]) / (times[corners[n + 1]] - times[corners[n]])
                if corners[n] <= turn < corners[n + 1]:
                    slopes[b] += (1 - lean) * fall
                if corners[n] < turn <= corners[n + 1]:
                    slopes[b] += lean * fall
            if turn == first[begin]:
                slopes[b] += spare / (end - begin) / aggregates.size[b]
    return slopes, paid


@vectorised
def _hull(one: Floats, other: Floats, times: Floats, first: int, corners: Ints, heights: Floats) -> int:
    """Store the corners of the falling lower hull of the two prices' sum, from `first` on. Returns how many."""
    count = 0
    for j in range(first, len(times)):
        height = one[j] + other[j] if j < len(one) else 0.0
        if count and height >= heights[count - 1]:
            continue
        while count > 1:
            earlier = (heights[count - 2] - heights[count - 1]) * (times[j] - times[corners[count - 1]])
            if earlier > (heights[count - 1] - height) * (times[corners[count - 1]] - times[corners[count - 2]]):
                break
            count -= 1
        corners[count], heights[count] = j, height
        count += 1
        if height <= 0:
            break
    return count
