"""The compiled loops of the primal-dual hybrid gradient method (PDHG): its steps, and the pricing of cells.

PDHG seeks a saddle point of the grid LP's Lagrangian, which has three kinds of variables.

- The amounts are primal. Each aggregate splits its size over cells. A column is one aggregate in one cell.
- The stakes are the duals of the rows "an aggregate's mean wait is at most c_i - r_i". Each coflow splits its weight
  over its aggregates, and an aggregate's part is its stake. Its slope is its stake over its size, which is what a
  round of delay costs one unit.
- The prices are the duals of the capacity rows. Each port has one in each cell, on its excess load.

The Lagrangian is the sum of each stake times its mean wait, and of each price times its excess load. A step lowers it
in the amounts, and then raises it in the duals. The steps are taken in their reflected form, with Halpern's anchoring.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import OutOfRange, requires, vectorised
from coflowbench.lp.aggregation import Aggregates, Mixes

Index = np.uint64
Indices = NDArray[Index]
"""Unsigned, which spares compiled code the test for an index from the end."""
PROJECTION_ERROR, PROJECTION_STEPS = 1e-6, 60
"""Newton's method takes its last step from a split that misses its total by this share. That step is nearly exact."""
SMALLEST_STEP = 1e-30
"""Amounts and their steps are held in single precision, since memory is what limits the speed."""


class ColumnRuns(NamedTuple):
    """The open cells of aggregate b are the runs starts[b] to starts[b + 1] - 1.

    Run n has the columns column[n] to column[n + 1] - 1, for adjacent cells from cell[n] on.
    """

    starts: Indices
    column: Indices
    cell: Indices


def runs_of(aggregate: Ints, cell: Ints) -> ColumnRuns:
    """From each column's aggregate and cell, in that order. Every aggregate has a column."""
    # A run begins where the cell does not follow the one before, or the aggregate changes.
    column = np.flatnonzero((np.diff(cell, prepend=-2) != 1) | (np.diff(aggregate, prepend=-1) != 0))
    starts = np.searchsorted(aggregate[column], np.arange(aggregate[-1] + 2))
    return ColumnRuns(starts.astype(Index), np.append(column, len(cell)).astype(Index), cell[column].astype(Index))


class Iterate(NamedTuple):
    amounts: Floats  # by column
    stakes: Floats  # by aggregate
    prices: Floats  # [node, cell]. A mix's row is its ports' mean


class Steps(NamedTuple):
    """Each variable's step size. Only the prices at the flat places `rows` move."""

    amounts: Floats
    stakes: Floats
    rows: Indices
    prices: Floats


class SaddlePointProblem(NamedTuple):
    """What stays fixed between two restarts."""

    weights: Floats  # by coflow
    runs: ColumnRuns
    times: Floats  # by cell
    capacities: Floats  # for each of the steps' rows
    spans: Ints  # [0, mix] is the first cell in which a mix is used, and [1, mix] the one after its last


def _has_the_mixes(mixes: Mixes, spans: Ints, table: Floats) -> bool:
    return spans.shape == (2, len(mixes.starts) - 1) and mixes.port.max(initial=0) < len(table) - spans.shape[1]


@requires(_has_the_mixes)
@vectorised
def price_mixes(mixes: Mixes, spans: Ints, table: Floats) -> None:
    """Give each mix the mean price of its ports."""
    n_ports = len(table) - spans.shape[1]
    for mix in range(spans.shape[1]):
        mean = table[n_ports + mix, spans[0, mix] : spans[1, mix]]
        for j in range(len(mean)):
            mean[j] = 0
        for n in range(mixes.starts[mix], mixes.starts[mix + 1]):
            port, part = table[mixes.port[n], spans[0, mix] : spans[1, mix]], mixes.part[n]
            for j in range(len(mean)):
                mean[j] += part * port[j]


@requires(_has_the_mixes)
@vectorised
def unload_mixes(mixes: Mixes, spans: Ints, table: Floats) -> None:
    """Move the mixes' loads to their ports."""
    n_ports = len(table) - spans.shape[1]
    for mix in range(spans.shape[1]):
        mixed = table[n_ports + mix, spans[0, mix] : spans[1, mix]]
        for n in range(mixes.starts[mix], mixes.starts[mix + 1]):
            port, part = table[mixes.port[n], spans[0, mix] : spans[1, mix]], mixes.part[n]
            for j in range(len(mixed)):
                port[j] += part * mixed[j]
        for j in range(len(mixed)):
            mixed[j] = 0


def _is_consistent(aggregates: Aggregates, problem: SaddlePointProblem, steps: Steps, start: Iterate) -> bool:
    """This covers the kernels below, which only `iterate` calls."""
    runs, (n_nodes, n_cells) = problem.runs, start.prices.shape
    return (
        aggregates.is_whole()
        and (n_nodes, n_cells, len(problem.weights))
        == (aggregates.n_nodes, len(problem.times), len(aggregates.offsets) - 1)
        and len(runs.starts) - 1 == len(aggregates.size) == len(start.stakes) == len(steps.stakes)
        and runs.column[runs.starts[-1]] == len(start.amounts) == len(steps.amounts)
        and len(steps.rows) == len(steps.prices) == len(problem.capacities)
        and max((runs.cell + np.diff(runs.column)).max(), np.diff(runs.column[runs.starts]).max()) <= n_cells
        and steps.rows.max() < start.prices.size
    )


@requires(_is_consistent)
def iterate(aggregates: Aggregates, problem: SaddlePointProblem, steps: Steps, start: Iterate, count: int) -> Iterate:
    """So many steps, each drawn back towards the start by a share that falls as 1 / steps.

    With T for a plain step of PDHG, the point z becomes kept * (2 T(z) - z) + (1 - kept) * start. That may have
    negative entries, so the last step is a plain one.
    """
    start = start._replace(amounts=start.amounts.astype(np.float32))
    steps = steps._replace(amounts=np.clip(steps.amounts, SMALLEST_STEP, 1 / SMALLEST_STEP).astype(np.float32))
    now = Iterate(*(part.copy() for part in start))
    # The primal step hands the dual one the loads [node, cell], and the stakes before their projection [aggregate].
    loads, pushed = np.zeros(now.prices.shape), np.zeros(len(now.stakes))
    # Each projection starts from the level that it found in the step before.
    aggregate_levels, coflow_levels = np.zeros(len(now.stakes)), np.zeros(len(problem.weights))
    for n in range(count):
        kept = (n + 1) / (n + 2)
        # The factors of T(z), of z and of the start.
        blend = (2 * kept, -kept, 1 - kept) if n + 1 < count else (1.0, 0.0, 0.0)
        price_mixes(aggregates.mixes, problem.spans, now.prices)
        _move_amounts(aggregates, problem, steps, start, now, blend, aggregate_levels, loads, pushed)
        unload_mixes(aggregates.mixes, problem.spans, loads)
        _move_duals(aggregates, problem, steps, start, now, blend, coflow_levels, loads, pushed)
    return now._replace(amounts=now.amounts.astype(float))


@vectorised
def _level(
    values: Floats, steps: Floats, value_at: Index, step_at: Index, count: Index, total: float, guess: float
) -> float:
    """The level at which the positive parts of so many values - steps * level sum to the total.

    Those parts are the projection of the values on a simplex, in the norm that the step sizes define. Their sum is
    convex, piecewise linear and falling in the level, so Newton's method finds it in a few passes.
    """
    level = guess
    for _ in range(PROJECTION_STEPS):
        above = slope = 0.0
        for n in range(count):
            rest = values[value_at + n] - steps[step_at + n] * level
            above += rest if rest > 0 else 0.0
            slope += steps[step_at + n] if rest > 0 else 0.0
        if not slope:  # no part is positive, so start again from below, as if all were
            for n in range(count):
                above += values[value_at + n] - steps[step_at + n] * level
                slope += steps[step_at + n]
        level += (above - total) / slope
        if abs(above - total) <= PROJECTION_ERROR * total:
            break
    return level


@vectorised
def _move_amounts(
    aggregates: Aggregates, problem: SaddlePointProblem, steps: Steps, start: Iterate, now: Iterate,
    blend: tuple[float, float, float], levels: Floats, loads: Floats, pushed: Floats,
) -> None:  # fmt: skip
    """Shift each aggregate towards its cheap cells. The reflected amounts fill `loads`, and push on the stakes."""
    runs, times = problem.runs, problem.times
    amounts, anchor, step, prices = now.amounts, start.amounts, steps.amounts, now.prices
    moved = np.empty(len(times))  # by column of one aggregate
    for b in range(len(levels)):
        u, v, release = np.uint64(aggregates.src[b]), np.uint64(aggregates.dst[b]), aggregates.release[b]
        # The gradient step: a unit in a cell costs the prices at both of its ends, plus its slope times its wait.
        first, slope = runs.column[runs.starts[b]], now.stakes[b] / aggregates.size[b]
        for run in range(runs.starts[b], runs.starts[b + 1]):
            k, j = runs.column[run], runs.cell[run]
            for n in range(runs.column[run + 1] - k):
                cost = prices[u, j + n] + prices[v, j + n] + slope * (times[j + n] - release)
                moved[k - first + n] = amounts[k + n] - step[k + n] * cost
        # The projection, which makes the amounts at least 0 and lets them add up to the aggregate's size.
        count = runs.column[runs.starts[b + 1]] - first
        level = levels[b] = _level(moved, step, np.uint64(0), first, count, aggregates.size[b], levels[b])
        # Store the amounts. The dual step sees them reflected, as twice the projected amount less the one before.
        # `moment` is the sum of those times their waits.
        moment = 0.0
        for run in range(runs.starts[b], runs.starts[b + 1]):
            k, j = runs.column[run], runs.cell[run]
            for n in range(runs.column[run + 1] - k):
                rest, before = moved[k - first + n] - step[k + n] * level, amounts[k + n]
                amount = rest if rest > 0 else 0.0
                reflected = 2 * amount - before
                loads[u, j + n] += reflected
                loads[v, j + n] += reflected
                moment += reflected * (times[j + n] - release)
                amounts[k + n] = blend[0] * amount + blend[1] * before + blend[2] * anchor[k + n]
        # The gradient step of the stake, which grows with the aggregate's mean wait.
        pushed[b] = now.stakes[b] + steps.stakes[b] * moment / aggregates.size[b]


@vectorised
def _move_duals(
    aggregates: Aggregates, problem: SaddlePointProblem, steps: Steps, start: Iterate, now: Iterate,
    blend: tuple[float, float, float], levels: Floats, loads: Floats, pushed: Floats,
) -> None:  # fmt: skip
    """Raise the prices of overloaded ports and the stakes on late aggregates. This empties `loads`."""
    prices, anchor, flat_loads = now.prices.reshape(-1), start.prices.reshape(-1), loads.reshape(-1)
    # Capacity rows: a price moves with its port's excess load, and stays at least 0.
    for n in range(len(steps.rows)):
        row = steps.rows[n]
        price = max(0.0, prices[row] + steps.prices[n] * (flat_loads[row] - problem.capacities[n]))
        prices[row] = blend[0] * price + blend[1] * prices[row] + blend[2] * anchor[row]
        flat_loads[row] = 0
    # Mean rows: project each coflow's stakes, so that they are at least 0 and add up to its weight.
    for i in range(len(levels)):
        first, stop = np.uint64(aggregates.offsets[i]), np.uint64(aggregates.offsets[i + 1])
        if problem.weights[i]:
            levels[i] = _level(pushed, steps.stakes, first, first, stop - first, problem.weights[i], levels[i])
            for b in range(first, stop):
                stake = max(0.0, pushed[b] - steps.stakes[b] * levels[i])
                now.stakes[b] = blend[0] * stake + blend[1] * now.stakes[b] + blend[2] * start.stakes[b]


# Pricing for column generation: the cells of least reduced cost, and the Lagrangian bound that the duals give.
#
# `times` has each cell's time, and then that of the round after the grid, in which all prices are zero.
# Aggregate b may use the cells from first[b] on.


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
        raise OutOfRange("the columns are not those of the aggregates")
    # `chosen` is [aggregate, count]. `costs` has those of the current aggregate's cells, in rising order.
    chosen, costs = np.full((len(first), count), -1), np.empty(count)
    for b in range(len(first)):
        slope, found, column = now.stakes[b] / aggregates.size[b], 0, starts[b]
        for j in range(first[b], len(times) - 1):
            # Pass over the cells that are open already.
            if column < starts[b + 1] and cell[column] == j:
                column += 1
                continue
            delay = slope * (times[j] - aggregates.release[b])
            # Prices are not negative and the delay only grows, so no later cell can be cheaper.
            if found == count and delay >= costs[count - 1]:
                break
            cost = delay + now.prices[aggregates.src[b], j] + now.prices[aggregates.dst[b], j]
            if found < count or cost < costs[count - 1]:
                # Insert the cell in its place. If the list is full, the dearest one drops out.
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
    # `corners` and `heights` hold one hull at a time. changes[j] is by how much the fall of the coflow's hulls
    # together, in cost a round, changes at cell j.
    corners, heights, changes = np.empty(len(times), dtype=np.int64), np.empty(len(times)), np.zeros(len(times))
    for i in range(min(len(weights), len(aggregates.offsets) - 1)):
        begin, end = aggregates.offsets[i], aggregates.offsets[i + 1]
        if begin == end or not weights[i]:
            continue
        # Step 1: add up the hulls, each times its aggregate's size. `paid` gets their height in the first cell.
        last = turn = first[begin]
        for b in range(begin, end):
            count = _hull(prices[aggregates.src[b]], prices[aggregates.dst[b]], times, turn, corners, heights)
            paid += aggregates.size[b] * heights[0]
            last = max(last, corners[count - 1])
            for n in range(count - 1):
                fall = aggregates.size[b] * (heights[n] - heights[n + 1]) / (times[corners[n + 1]] - times[corners[n]])
                changes[corners[n]] += fall
                changes[corners[n + 1]] -= fall

        # Step 2: move c, which is the time of the cell `turn`, later while that saves more than the weight costs.
        paid += weights[i] * (times[turn] - aggregates.release[begin])
        before = after = changes[turn]  # how fast the hulls fall on each side of `turn`
        while turn < last and after > weights[i]:
            paid -= (after - weights[i]) * (times[turn + 1] - times[turn])
            turn += 1
            before, after = after, after + changes[turn]
        # Clear the table for the next coflow.
        for j in range(first[begin], last + 1):
            changes[j] = 0

        # Lean from the slopes after the turn to those before it, until the weight is used up.
        # The hulls are computed again, since only one is held at a time.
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
            # Before the first cell there is no slope to lean to, so the aggregates share the spare weight evenly.
            if turn == first[begin]:
                slopes[b] += spare / (end - begin) / aggregates.size[b]
    return slopes, paid


@vectorised
def _hull(one: Floats, other: Floats, times: Floats, first: int, corners: Ints, heights: Floats) -> int:
    """Store the corners of the falling lower hull of the two prices' sum, from `first` on. Returns how many."""
    count = 0
    for j in range(first, len(times)):
        # The last time is that of the round after the grid, which is free.
        height = one[j] + other[j] if j < len(one) else 0.0
        if count and height >= heights[count - 1]:
            continue
        # Drop the last corner unless the hull falls faster before it than from it to this point. The two rates are
        # compared by cross-multiplying.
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
