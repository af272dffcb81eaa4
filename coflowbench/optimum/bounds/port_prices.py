"""The Lagrangian relaxation of the ports' capacities: a lower bound from a price for each port and time.

Let a coflow use any round of a port, if it pays that round's price. The coflows then no longer interact, and each finds
its own least cost (`purchases.py`). A real schedule uses each round at most once, so it pays at most the sum of all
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
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core import clock
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import vectorised
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.lp.port_shares import port_pairs
from coflowbench.optimum.bounds.purchases import NEVER, Buyers, cheapest_purchases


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
    relaxation = LagrangianRelaxation(instance, int(incumbent.completion.max()))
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


def _climb(
    relaxation: LagrangianRelaxation, times: Ints, start: _Point, level: Level, limit: TimeLimit
) -> tuple[_Point, int]:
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


# Who pays a port's price in the Lagrangian relaxation, and the relaxation's value at given prices.
#
# Two rules bind a coflow's own units: those on one port need different rounds, and each needs both of its ports in the
# same round. Keeping both would make its subproblem a min-cost flow for each completion time. So each price is split.
# The coflow's port, as one buyer, pays some parts of it and keeps the first rule. Each flow there, as another buyer,
# pays the other parts at both of its ends and keeps the second. A real schedule pays the whole price once, for any
# split.


PARTS = 64
"""A price is split in so many equal parts."""
RESOLUTION = 2**13
"""Whole prices are in about so many steps of the mean weight."""


@dataclass(frozen=True)
class PortPrices:
    """A bound with its proof, which docs/certificate-format.md describes."""

    bound: Fraction
    """In whole weights, and not rounded up."""
    unit: Fraction
    times: Ints
    prices: Ints  # [cell, port], of one part
    splits: Ints  # rows of a coflow, a port, and the parts that the port pays
    costs: Ints

    def to_json(self) -> dict[str, Any]:
        """Without the last cell, which is free."""
        return {
            "unit": str(self.unit),
            "times": self.times[:-1].tolist(),
            "prices": self.prices[:-1].T.tolist(),
            "parts": PARTS,
            "splits": self.splits.tolist(),
            "costs": self.costs.tolist(),
        }


class LagrangianRelaxation:
    """The instance in whole numbers, scaled so that no cost overflows up to the `last_time`.

    Its methods take prices in mean weights. `splits` has the share that each port buyer pays, from 0 to 1.
    """

    def __init__(self, instance: Instance, last_time: int) -> None:
        weights = instance.whole_weights
        total, mean = sum(weights), Fraction(sum(weights), len(weights))
        # No price needs to pass the sum of the weights. A coflow then pays at most that for each unit at each end.
        finest = max(mean / (RESOLUTION * PARTS), Fraction(total * (last_time + 3 * instance.units), NEVER))
        self._unit = Fraction(2) ** (math.ceil(math.log2(finest)) + 1)
        self.weights = np.array([math.floor(weight / self._unit) for weight in weights], dtype=np.int64)
        self._mean_weight, self._dearest = float(mean / self._unit / PARTS), int(self.weights.sum()) // PARTS
        self._at_releases = sum(map(int.__mul__, weights, instance.releases.tolist()))
        self._list_buyers(instance)

    def _list_buyers(self, instance: Instance) -> None:
        """A port with one flow leaves all to it. A coflow with more flows than ports gains too little from a split."""
        pairs = port_pairs(instance)
        is_split = np.diff(instance.offsets) <= np.bincount(pairs.coflow)
        shared = np.flatnonzero((np.bincount(pairs.of_flows.ravel()) > 1) | ~is_split[pairs.coflow])
        flows = np.flatnonzero(is_split[instance.owner])
        self._shared = np.column_stack([pairs.coflow[shared], pairs.port[shared]])
        self.least_splits: Floats = np.where(is_split[pairs.coflow[shared]], 0.0, 1.0)

        owner = np.append(pairs.coflow[shared], instance.owner[flows])
        order = np.argsort(owner, kind="stable")
        ends = np.vstack([np.column_stack([shared, shared]), pairs.of_flows.T[flows]])[order]  # [buyer, end]: a pair
        split_of_pair = np.full(len(pairs.load), len(shared))  # the last split stands for all ports with one flow
        split_of_pair[shared] = np.arange(len(shared))
        self._split_of = split_of_pair[ends]
        is_port = (order < len(shared))[:, None]
        # A buyer's parts at an end are these fixed ones, plus the sign times the port buyer's parts.
        self._fixed, self._sign = np.where(is_port, 0, [PARTS, PARTS]), np.where(is_port, [1, 0], -1)
        starts = np.searchsorted(owner[order], np.arange(instance.n_coflows + 1))
        loads = np.append(pairs.load[shared], instance.size[flows])[order]
        self._buyers = Buyers(starts, pairs.port[ends], self._fixed, loads, instance.releases.copy(), self.weights)

    def subgradient(self, times: Ints, prices: Floats, splits: Floats) -> tuple[Floats, Floats]:
        """The overbooking of each cell and port. And how much dearer each port buyer's rounds are than its flows'."""
        bought = cheapest_purchases(self._with_parts(_whole_parts(splits)), times, self._whole_prices(prices))
        dearer = np.bincount(self._split_of.ravel(), (self._sign * bought.worth).ravel(), len(splits) + 1)
        return bought.used / (PARTS * np.diff(times)[:, None]) - 1, dearer[:-1] / self._mean_weight

    def bound(self, times: Ints, prices: Floats, splits: Floats) -> PortPrices:
        whole, parts = self._whole_prices(prices), _whole_parts(splits)
        costs = cheapest_purchases(self._with_parts(parts), times, whole).costs
        all_prices = PARTS * sum(map(int.__mul__, np.diff(times).tolist(), map(sum, whole.tolist())))
        bound = self._at_releases + self._unit * (sum(costs.tolist()) - all_prices)
        return PortPrices(bound, self._unit, times, whole, np.column_stack([self._shared, parts]), costs)

    def cells_seen(self, times: Ints, costs: Ints, splits: Floats) -> float:
        """On average over the buyers, less flows that pay nothing. Each looks ahead until waiting reaches the cost."""
        buyers = self._with_parts(_whole_parts(splits))
        last = buyers.release + np.minimum(costs // np.maximum(self.weights, 1), times[-1])
        cells = times[:-1].searchsorted(last, side="right") - times[:-1].searchsorted(buyers.release, side="right") + 1
        counted = buyers.parts.any(axis=1) | (self._sign[:, 0] > 0)
        return float(np.repeat(cells, np.diff(buyers.starts))[counted].mean())

    def _with_parts(self, parts: Ints) -> Buyers:
        return self._buyers._replace(parts=self._fixed + self._sign * np.append(parts, 0)[self._split_of])

    def _whole_prices(self, prices: Floats) -> Ints:
        return np.minimum((prices * self._mean_weight).astype(np.int64), self._dearest)


def _whole_parts(splits: Floats) -> Ints:
    return np.round(splits * PARTS).astype(np.int64)
