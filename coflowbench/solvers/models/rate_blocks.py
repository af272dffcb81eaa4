"""Schedules with rates, for a fixed order of events.

Events cut time into blocks. Within one, any amounts can be sent at constant rates if no port's load passes the
block's length. So the variables are the events' times and each flow's amount in each block.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import Pieces
from coflowbench.solvers.models.windows import amount_columns, capacity_rows
from coflowbench.solvers.program import Builder, Program
from coflowbench.solvers.rational import common_denominator

PRICE_BITS = 44
"""A solver's prices are rounded to this many bits, below the largest."""
WHOLE_SPAN, FLOAT_SPAN = 2**40, 2**24
"""Floats hold whole times up to the first. Others are scaled up to the second, as a solver's tolerance is absolute."""


@dataclass(frozen=True)
class Prices:
    """On a port's capacity in a block, in multiples of `unit`."""

    table: np.ndarray  # [block, port], of Python's integers
    unit: Fraction

    def to_json(self) -> dict[str, Any]:
        places = np.argwhere(self.table).tolist()
        return {"unit": str(self.unit), "prices": [[block, port, self.table[block, port]] for block, port in places]}


@dataclass(frozen=True)
class RateBlocks:
    """Event e lies between low[e] and high[e], and costs weights[e] for each unit of time. Block e follows it.

    Flow flows[n] may use the blocks first[n] to stop[n] - 1.
    """

    instance: Instance
    low: Sequence[int | Fraction]
    high: Sequence[int | Fraction]
    weights: Sequence[int]
    flows: Ints
    first: Ints
    stop: Ints

    @property
    def n_amounts(self) -> int:
        return int((self.stop - self.first).sum())

    @cached_property
    def _variables(self) -> tuple[Ints, Ints]:
        """Each amount's flow, as its place in `flows`, and its block."""
        return amount_columns(self.first, self.stop)

    @cached_property
    def _capacities(self) -> tuple[Ints, Ints]:
        """The places block * ports + port that have a row, and the two rows of each amount."""
        place, block = self._variables
        return capacity_rows(self.instance, self.flows[place], block)

    @cached_property
    def _scale(self) -> int:
        """The program counts in units that make all times whole, unless floats could not hold those."""
        _, denominator = common_denominator([*self.low, *self.high])
        if denominator == 1 or denominator * max(self.high) < WHOLE_SPAN:
            return denominator
        return max(1, FLOAT_SPAN // math.ceil(max(self.high) - self.low[0]))

    @property
    def heaviest(self) -> int:
        """The program's costs are the weights over this."""
        return max(*self.weights, 1)

    @cached_property
    def program(self) -> Program:
        """The times come first, counted from the first event. So do the capacities among the rows."""
        builder, (places, rows) = Builder(), self._capacities
        low, high = ([float((time - self.low[0]) * self._scale) for time in ends] for ends in (self.low, self.high))
        times = builder.columns(len(low), [weight / self.heaviest for weight in self.weights], low, high)
        amounts = builder.columns(self.n_amounts)
        capacities = builder.rows(len(places), upper=0)
        block = places // self.instance.n_ports
        builder.entries(capacities, times[block], 1)
        builder.entries(capacities, times[block + 1], -1)
        for side in rows:
            builder.entries(capacities[side], amounts)
        sizes = self.instance.size[self.flows] * float(self._scale)
        builder.entries(builder.rows(len(sizes), sizes, sizes)[self._variables[0]], amounts)
        return builder.build()

    def rounded_prices(self, duals: Floats) -> Prices:
        sizes = np.abs(duals[: len(self._capacities[0])])
        unit = Fraction(2) ** (int(np.frexp(sizes.max())[1]) - PRICE_BITS)
        return self._prices(np.round(sizes / float(unit)).astype(np.int64).tolist(), unit)

    def exact_prices(self, duals: Mapping[int, int | Fraction]) -> Prices:
        whole, denominator = common_denominator(
            [abs(Fraction(duals.get(n, 0))) for n in range(len(self._capacities[0]))]
        )
        return self._prices(whole, Fraction(1, denominator))

    def _prices(self, whole: list[int], unit: Fraction) -> Prices:
        table = np.zeros((len(self.low) - 1, self.instance.n_ports), dtype=object)
        table.ravel()[self._capacities[0]] = whole
        return Prices(table, unit * self.heaviest)

    def bound(self, prices: Prices, *, weighted: bool = True) -> Fraction:
        """The least cost when capacity is bought at these prices. Without weights, above 0 means that nothing fits."""
        instance, (place, block) = self.instance, self._variables
        flow = self.flows[place]
        offers = prices.table[block, instance.src[flow]] + prices.table[block, instance.dst[flow]]
        cheapest = np.minimum.reduceat(offers, np.searchsorted(place, np.arange(len(self.flows))))
        total = prices.unit * int(cheapest @ instance.size[self.flows].astype(object))
        refunds = [0, *prices.table.sum(axis=1), 0]
        for event, weight in enumerate(self.weights):
            slope = (weight if weighted else 0) + prices.unit * (refunds[event + 1] - refunds[event])
            total += slope * (self.low if slope > 0 else self.high)[event]
        return Fraction(total)

    def pieces(self, x: Mapping[int, int | Fraction]) -> Pieces:
        """From an exact solution of the program."""
        n_events, (place, block) = len(self.low), self._variables
        times = np.array([Fraction(x.get(e, 0)) / self._scale + self.low[0] for e in range(n_events)])
        used = np.array(sorted(n - n_events for n, amount in x.items() if n >= n_events and amount), dtype=np.int64)
        amounts = np.array([Fraction(x[n + n_events]) / self._scale for n in used.tolist()])
        begin, end = times[block[used]], times[block[used] + 1]
        return Pieces(self.flows[place[used]], begin, end, amounts / (end - begin))

    def float_pieces(self, x: Floats) -> Pieces:
        """From a solver's solution, for fixed times. Its errors are taken from the demands, not the short blocks."""
        (place, block), amounts = self._variables, x[len(self.low) :] / self._scale
        times = np.array(self.low, dtype=float)
        used = (amounts > 0) & (times[block] < times[block + 1])
        begin, end = times[block[used]], times[block[used] + 1]
        rates, rows = amounts[used] / (end - begin), self._capacities[1][:, used]
        totals = np.bincount(rows.ravel(), np.tile(rates, 2))
        return Pieces(self.flows[place[used]], begin, end, rates / totals[rows].max(axis=0, initial=1))
