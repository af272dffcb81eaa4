"""The Lagrangian relaxation of the ports' capacities: a lower bound from a price for each port and time.

Let a coflow use any round of a port, if it pays that round's price. The coflows then no longer interact, and each finds
its own least cost (`buyers.py`). A real schedule uses each round at most once, so it pays at most the sum of all
prices. Hence the least costs, minus that sum, bound the optimum, whatever the prices are. This holds with rates too.
Unlike the time-indexed LP, it counts a coflow's last round and not its mean one.

The prices come from subgradient ascent with Adam's steps (Kingma and Ba), on ever finer grids of time. A price rises
where its port is overbooked. Prices are high and smooth throughout a long overload, and steps on single cells would
take long to build that up. So a second step scales many neighbouring prices, by their smoothed overbooking.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coflowbench.core import clock
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import vectorised
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.bounds.buyers import PortPrices, Relaxation


class Level(NamedTuple):
    """A grid, and the steps on it. Their size falls geometrically from the first to the last."""

    cells_a_coflow: float
    most_cells_seen: int  # by a buyer, on average. Long waits would else make a step slow
    steps: int
    first_size: float
    last_size: float


@dataclass(frozen=True)
class PriceParams:
    """Prices are counted in mean weights here."""

    levels: tuple[Level, ...] = (
        Level(0.25, 50, 200, 0.2, 0.03),
        Level(1, 200, 300, 0.1, 0.01),
        Level(3, 600, 500, 0.05, 0.003),
        Level(9, 1200, 1000, 0.03, 0.001),
        Level(27, 1200, 2000, 0.01, 0.0005),
    )
    least_steps: int = 60
    """A finer grid is not begun with time for fewer steps."""
    momentum: float = 0.9
    """The share of the mean overbooking that Adam keeps in each step."""
    memory: float = 0.99
    """The same for its mean square."""
    least_price: float = 0.3
    """A cell's step goes with the square root of its price plus this."""
    smoothing: float = 8
    """The overbooking is smoothed over about so many cells each way."""
    smooth_step: float = 0.3
    """The step by the smoothed overbooking, as a share of the level's step size."""
    averaged: float = 0.1
    """A level returns the mean prices of about this last share of its steps, which are better than any single ones."""
    most_prices: int = 8_000_000
    """Cells times ports. Each takes about 100 bytes."""
    checkable_cells: int = 2000
    """Prices at which a buyer sees more cells are not used, since the verifier would refuse them."""


PARAMS = PriceParams()


class _Point(NamedTuple):
    prices: Floats  # [cell, port]
    splits: Floats


def ascend(incumbent: Schedule, time_limit: TimeLimit) -> Iterator[PortPrices]:
    """The bound after each level, as far as time and size allow. All coflows have flows and weight.

    The schedule only shows where the grid should be fine.
    """
    instance = incumbent.instance
    relaxation = Relaxation(instance, int(incumbent.completion.max()))
    events = np.sort(np.concatenate([instance.releases, instance.solo_completions, incumbent.completion]))
    times = _grid(instance, events, 1)
    point = _Point(np.zeros((2, instance.n_ports)), np.ones_like(relaxation.least_splits))
    costs = relaxation.weights * (incumbent.completion - instance.releases)
    seconds_a_cell = 0.0  # of one step
    for level in PARAMS.levels:
        cells = min(math.ceil(level.cells_a_coflow * instance.n_coflows), PARAMS.most_prices // instance.n_ports)
        finer = _grid(instance, events, max(cells, 1))
        while relaxation.cells_seen(finer, costs, point.splits) > level.most_cells_seen and (cells := cells * 2 // 3):
            finer = _grid(instance, events, cells)
        if time_limit.left <= PARAMS.least_steps * seconds_a_cell * len(finer):
            return
        started = clock.now()
        point, steps = _climb(relaxation, finer, _moved(point, times, finer), level, time_limit)
        times, seconds_a_cell = finer, (clock.now() - started) / steps / len(finer)
        found = relaxation.bound(times, *point)
        costs = found.costs
        if relaxation.cells_seen(times, costs, point.splits) <= PARAMS.checkable_cells:
            yield found


def _grid(instance: Instance, events: Ints, cells: int) -> Ints:
    """At most so many cells, with equally many events in each, and then a free cell that any coflow fits into."""
    places = np.linspace(0, len(events) - 1, cells + 1)
    times = np.unique(np.interp(places, np.arange(len(events)), events).round().astype(np.int64))
    return np.append(times, times[-1] + instance.bottlenecks.max())


def _moved(point: _Point, times: Ints, finer: Ints) -> _Point:
    """Each new cell gets the price at its middle."""
    cells = np.searchsorted(times, (finer[:-1] + finer[1:]) // 2, side="right") - 1
    return point._replace(prices=point.prices[np.minimum(cells, len(times) - 2)])


def _climb(relaxation: Relaxation, times: Ints, start: _Point, level: Level, limit: TimeLimit) -> tuple[_Point, int]:
    """The mean point, and the number of steps. If time is short, the step size falls with the time that has passed."""
    (prices, splits), mean = start, start
    on_cells, on_smoothed, on_splits = _Adam(prices), _Adam(prices), _Adam(splits)
    seconds, steps, progress = limit.left, 0, 0.0
    while progress < 1:
        size = level.first_size * (level.last_size / level.first_size) ** progress
        overbooking, dearer = relaxation.subgradient(times, prices, splits)
        move = np.sqrt(prices + PARAMS.least_price) * on_cells.direction(overbooking)
        smoothed = _smoothed(overbooking * prices, 1 / PARAMS.smoothing)
        move += PARAMS.smooth_step * prices * on_smoothed.direction(smoothed)
        prices = np.maximum(prices + size * move, 0)
        prices[-1] = 0
        splits = np.clip(splits + size * on_splits.direction(dearer), relaxation.least_splits, 1)
        steps += 1
        time_used = 0 if math.isinf(seconds) else 1 - limit.left / max(seconds, 1e-9)
        progress = max(steps / level.steps, time_used)
        share = min(progress / steps / PARAMS.averaged, 1)
        mean = _Point(mean.prices + share * (prices - mean.prices), mean.splits + share * (splits - mean.splits))
    return mean, steps


class _Adam:
    def __init__(self, values: Floats) -> None:
        self._mean, self._square, self._steps = np.zeros_like(values), np.zeros_like(values), 0

    def direction(self, gradient: Floats) -> Floats:
        """The recent mean of the gradient, over its recent root mean square."""
        self._steps += 1
        self._mean += (1 - PARAMS.momentum) * (gradient - self._mean)
        self._square += max(1 - PARAMS.memory, 1 / self._steps) * (gradient**2 - self._square)
        return np.asarray(self._mean / np.sqrt(self._square + 1e-5))


@vectorised
def _smoothed(values: Floats, share: float) -> Floats:
    """Exponential smoothing along time, forwards and then backwards, in place."""
    cells, ports = values.shape
    for cell in range(1, cells):
        for port in range(ports):
            values[cell, port] = share * values[cell, port] + (1 - share) * values[cell - 1, port]
    for cell in range(cells - 2, -1, -1):
        for port in range(ports):
            values[cell, port] = share * values[cell, port] + (1 - share) * values[cell + 1, port]
    return values
