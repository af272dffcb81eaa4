"""Who pays a port's price in the Lagrangian relaxation, and the relaxation's value at given prices.

Two rules bind a coflow's own units: those on one port need different rounds, and each needs both of its ports in the
same round. Keeping both would make its subproblem a min-cost flow for each completion time. So each price is split.
The coflow's port, as one buyer, pays some parts of it and keeps the first rule. Each flow there, as another buyer, pays
the other parts at both of its ends and keeps the second. A real schedule pays the whole price once, for any split.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.lp.port_shares import port_pairs
from coflowbench.optimum.bounds.purchases import NEVER, Buyers, cheapest_purchases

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


class Relaxation:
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
