"""The subproblem of the Lagrangian relaxation: what each coflow does alone, when every round of a port has a price.

A *buyer* is a load that pays for its rounds: that of one flow, or that of a whole coflow on one port. A coflow picks
its completion time, and each of its buyers takes the cheapest rounds between the release and that time.

We sweep the completion time forward. Each buyer keeps what it has sorted by price, and swaps its dearest rounds for
the current ones whenever those are cheaper. Prices are constant on cells of time, so the work does not depend on how
many rounds a cell has. Everything is in integers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled, requires

NEVER = 2**62
"""Above every time and every cost. The caller scales weights and prices so that this holds."""
PRICE, ROUNDS, CELL = range(3)
"""The columns of a lot: some rounds of one cell that a buyer has taken."""
FIRST, STOP, MISSING, DEAREST = range(4)
"""The columns of a buyer's basket: its range of lots, the units that have no round yet, and the price to beat."""
BEGIN, END, GAIN = range(3)
"""The columns of a swap: which rounds of the current cell it takes, and what each of them saves."""


class Buyers(NamedTuple):
    """Coflow i has the buyers from `starts[i]` to `starts[i + 1]` - 1."""

    starts: Ints
    ports: Ints  # [buyer, end]
    parts: Ints  # [buyer, end]: how many times it pays that port's price
    load: Ints  # buyer -> the rounds that it needs
    release: Ints  # of each coflow
    weight: Ints


class Purchases(NamedTuple):
    costs: Ints  # coflow -> its least cost, counted from its release
    used: Floats  # [cell, port]: the rounds that are bought, times the parts that are paid for them
    worth: Floats  # [buyer, end]: the sum of that port's prices over the buyer's rounds


def cheapest_purchases(buyers: Buyers, times: Ints, prices: Ints) -> Purchases:
    """`prices[k, port]` holds from `times[k]` to `times[k + 1]`. The last cell is free, and holds any load."""
    widest = int(np.diff(buyers.starts).max())
    lots, swaps = np.empty((2, widest * (len(times) + 1), 3), dtype=np.int64)
    found = Purchases(np.empty_like(buyers.release), np.zeros(prices.shape), np.zeros(buyers.ports.shape))
    first_cells = np.searchsorted(times, buyers.release, side="right") - 1
    _buy(buyers, first_cells, times, prices, np.empty((widest, 4), dtype=np.int64), lots, swaps, found)
    return found


def _all_have_prices(buyers: Buyers, first_cells: Ints, times: Ints, prices: Ints) -> bool:
    ports_fit = buyers.ports.max() < prices.shape[1] and np.diff(buyers.starts).min() > 0 and buyers.load.min() > 0
    return bool(ports_fit and len(times) == len(prices) + 1 and np.diff(times).min() > 0 and first_cells.min() >= 0)


@requires(_all_have_prices)
@compiled
def _buy(
    buyers: Buyers,
    first_cells: Ints,
    times: Ints,
    prices: Ints,
    baskets: Ints,
    lots: Ints,
    swaps: Ints,
    found: Purchases,
) -> None:
    """The first sweep finds a coflow's best completion time. The second stops there, to see what it buys."""
    for i in range(len(found.costs)):
        own = slice(buyers.starts[i], buyers.starts[i + 1])
        ports, parts, loads, worth = buyers.ports[own], buyers.parts[own], buyers.load[own], found.worth[own]
        release, weight, until = buyers.release[i], buyers.weight[i], NEVER
        for _ in range(2):
            found.costs[i], until = _sweep(
                ports, parts, loads, release, weight, first_cells[i], until, times, prices, baskets, lots, swaps
            )
        for n in range(len(loads)):
            for lot in range(baskets[n, FIRST], baskets[n, STOP]):
                for end in range(2):
                    found.used[lots[lot, CELL], ports[n, end]] += parts[n, end] * lots[lot, ROUNDS]
                    worth[n, end] += prices[lots[lot, CELL], ports[n, end]] * lots[lot, ROUNDS]


@compiled
def _sweep(
    ports: Ints,
    parts: Ints,
    loads: Ints,
    release: int,
    weight: int,
    cell: int,
    until: int,
    times: Ints,
    prices: Ints,
    baskets: Ints,
    lots: Ints,
    swaps: Ints,
) -> tuple[int, int]:
    """One coflow's least cost, and the first completion time that gives it. It ends once waiting costs as much."""
    # Empty the baskets, and find when the coflow could complete alone.
    alone = release
    for n in range(len(ports)):
        baskets[n, FIRST] = baskets[n, STOP] = n * (len(times) + 1)
        baskets[n, MISSING], baskets[n, DEAREST] = loads[n], NEVER
        alone = max(alone, release + loads[n])
    now, paid, least, best = release, 0, NEVER, alone
    while cell < len(prices) and now < until and weight * (now - release) < least:
        # Go on to the end of the cell. There is an extra stop at `alone`, since no earlier completion counts.
        end = min(times[cell + 1], alone if now < alone else until)
        length, at_start, count = end - now, weight * (now - release) + paid, 0
        first_saving = last_saving = 0  # what the first and the last round up to `end` save
        for n in range(len(ports)):
            price = parts[n, 0] * prices[cell, ports[n, 0]] + parts[n, 1] * prices[cell, ports[n, 1]]
            if price >= baskets[n, DEAREST]:
                continue
            first, stop = baskets[n, FIRST], baskets[n, STOP]
            # First buy the rounds that are still missing, and then swap dearer ones, the dearest first.
            taken = min(baskets[n, MISSING], length)
            baskets[n, MISSING] -= taken
            paid += taken * price
            while taken < length and first < stop and lots[first, PRICE] > price:
                gain, rounds = lots[first, PRICE] - price, min(lots[first, ROUNDS], length - taken)
                swaps[count, BEGIN], swaps[count, END], swaps[count, GAIN] = taken, taken + rounds, gain
                count += 1
                first_saving += gain if taken == 0 else 0
                taken += rounds
                last_saving += gain if taken == length else 0
                paid -= rounds * gain
                lots[first, ROUNDS] -= rounds
                first += 1 if lots[first, ROUNDS] == 0 else 0
            # Insert the new lot, so that the basket stays sorted by falling price.
            place = stop
            while place > first and lots[place - 1, PRICE] < price:
                for column in range(3):
                    lots[place, column] = lots[place - 1, column]
                place -= 1
            lots[place, PRICE], lots[place, ROUNDS], lots[place, CELL] = price, taken, cell
            baskets[n, FIRST], baskets[n, STOP] = first, stop + 1
            if not baskets[n, MISSING]:
                baskets[n, DEAREST] = lots[first, PRICE]

        # Completing at `end` is one candidate. But if the first round of this stretch saves more than the weight and
        # its last does not, the best time lies inside it.
        cost, completion = weight * (end - release) + paid, end
        if now >= alone and first_saving > weight >= last_saving and cost - weight * length < least:
            rounds, saved = _worth_waiting(swaps, count, length, weight)
            cost, completion = at_start + weight * rounds - saved, now + rounds
        if end >= alone and cost < least:
            least, best = cost, completion
        now = end
        cell += 1 if now == times[cell + 1] else 0
    return least, best


@compiled
def _worth_waiting(swaps: Ints, count: int, length: int, weight: int) -> tuple[int, int]:
    """How many rounds of the cell save more than the weight, and what they save. Each saves no more than the last."""
    low, high = 0, length
    while low < high:
        middle, saving = (low + high) // 2, 0
        for s in range(count):
            if swaps[s, BEGIN] <= middle < swaps[s, END]:
                saving += swaps[s, GAIN]
        if saving > weight:
            low = middle + 1
        else:
            high = middle
    saved = 0
    for s in range(count):
        saved += swaps[s, GAIN] * max(0, min(low, swaps[s, END]) - swaps[s, BEGIN])
    return low, saved
