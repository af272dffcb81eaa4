"""The LPs for a fixed order of completions: `Blocks` in rounds, and `RateBlocks` with rates.

Releases and completions are the events, and they cut time into blocks. The variables are the events' times and each
flow's amount in each block. With rates, any amounts can be sent if no port's load passes the block's length.

By König's theorem, a bipartite multigraph with largest degree L can be sent in L rounds. Given the
order of completions, it is therefore enough to choose each flow's amount in each block, with no
port's load above the block's length. The model's size does not depend on the flow sizes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import Pieces
from coflowbench.solvers.models.grid import amount_columns, capacity_rows
from coflowbench.solvers.program import Builder, Program
from coflowbench.solvers.rational import common_denominator

TIE_GAP = 1 / 256
"""Small enough that all the events of one round stay within it."""


class Completion(NamedTuple):
    """The next coflow to complete, and the range of its completion time. No release is in [low, high)."""

    coflow: int
    low: int
    high: int


class OrderProgram(NamedTuple):
    lp: Program
    rows: Ints  # [block, port] -> the row that limits it, or -1
    earliness: Floats  # column -> how many blocks it lies before its flow's last


class Blocks:
    """The events and blocks when the coflows `before` complete first, in any order, and then `steps`.

    Events are the releases of these coflows and the steps' completions, in order of time. Block b
    lies between the events b and b + 1. Other coflows are left out, which only relaxes the problem.
    """

    def __init__(self, instance: Instance, steps: Sequence[Completion], before: Sequence[int] = ()) -> None:
        self.instance = instance
        coflows = [*before, *(step.coflow for step in steps)]
        releases = instance.releases[coflows]
        distinct = np.unique(releases)
        lows, highs = np.array([step[1:] for step in steps], dtype=np.int64).T
        # Merge the two sorted lists. An event's number is its place in its own list, plus the events of the other list
        # that come before it. A completion at the time of a release comes first.
        release_events = np.arange(len(distinct)) + np.searchsorted(lows, distinct, side="right")
        self.completions: Ints = np.arange(len(steps)) + np.searchsorted(distinct, lows)  # step -> event
        self.n_blocks = len(distinct) + len(steps) - 1
        self.low, self.high = np.zeros((2, self.n_blocks + 1), dtype=np.int64)  # event -> range of times
        self.low[release_events] = self.high[release_events] = distinct
        self.low[self.completions], self.high[self.completions] = lows, highs
        self.weights = [0] * (self.n_blocks + 1)  # event -> whole weight
        for step, event in zip(steps, self.completions.tolist(), strict=True):
            self.weights[event] = instance.whole_weights[step.coflow]

        self.flows = instance.flows_in(coflows)
        counts = np.diff(instance.offsets)[coflows]
        # The coflows `before` must be complete by the first step.
        ends = np.append(np.full(len(before), self.completions[0]), self.completions)
        # flows[n] may use the blocks first[n] to stop[n] - 1
        self.first = np.repeat(release_events[np.searchsorted(distinct, releases)], counts)
        self.stop = np.repeat(ends, counts)
        self.n_variables = int((self.stop - self.first).sum())
        self.flow_starts = np.cumsum(self.stop - self.first) - (self.stop - self.first)  # flow -> first variable

    @cached_property
    def variables(self) -> tuple[Ints, Ints]:
        """The flow and the block of each amount, flow by flow."""
        return np.repeat(self.flows, self.stop - self.first), ranges(self.first, self.stop)

    @cached_property
    def rows(self) -> tuple[Ints, Ints]:
        """The flattened (block, port) pair that each variable loads, at its source and at its destination."""
        (flow, block), instance = self.variables, self.instance
        return block * instance.n_ports + instance.src[flow], block * instance.n_ports + instance.dst[flow]

    @cached_property
    def free(self) -> Ints:
        """The variables of flows that have a choice of blocks."""
        counts = self.stop - self.first
        return np.flatnonzero(np.repeat(counts > 1, counts))

    @cached_property
    def weight_scale(self) -> int:
        """A power of two, by which the LP's objective is divided."""
        return 1 << max(self.weights).bit_length()

    @cached_property
    def moments(self) -> Floats:
        """The events' earliest times, with ties set a little apart."""
        return np.asarray(self.low + (np.arange(len(self.low)) - np.searchsorted(self.low, self.low)) * TIE_GAP)

    def cost(self, times: Ints) -> int:
        """Of a time for each event, in whole weights."""
        return sum(map(int.__mul__, self.weights, times.tolist()))

    def amounts(self, x: Floats) -> Ints:
        """From a solution of `program` to the nearest whole amount for each variable."""
        amounts = self.instance.size[self.variables[0]]
        amounts[self.free] = np.round(x[self.n_blocks + 1 :])
        return amounts

    def loads(self, amounts: Ints) -> Ints:
        """From an amount for each variable to loads[block, port]."""
        loads = np.zeros(self.n_blocks * self.instance.n_ports, dtype=np.int64)
        for rows in self.rows:
            np.add.at(loads, rows, amounts)
        return loads.reshape(self.n_blocks, -1)

    def program(self) -> OrderProgram:
        """The LP. Columns: the events' times, then the `free` variables. Rows: (block, port), then demands."""
        instance, flows = self.instance, self.flows
        keys = np.stack([instance.src[flows], instance.dst[flows], self.first, self.stop])
        return self._program(np.arange(instance.n_ports), np.arange(self.n_blocks + 1), keys, instance.size[flows])

    def relaxed_program(self, ports: Ints, n_releases: int) -> OrderProgram:
        """Limit these ports only, and merge the flows that then look alike.

        Of the releases before the first completion, only those that leave the ports least slack stay.
        The others move back to the one before.
        """
        instance, flows, early = self.instance, self.flows, self.completions[0]
        tightest = np.argsort(self.slack[:early, ports].min(axis=1), kind="stable")[:n_releases]
        events = np.union1d(np.append(0, tightest), np.arange(early, self.n_blocks + 1))
        # A port's place among `ports` counts from 1 here, and is 0 for one that is not limited.
        place = np.zeros(instance.n_ports, dtype=np.int64)
        place[ports] = np.arange(len(ports)) + 1
        block = np.searchsorted(events, np.arange(self.n_blocks + 1), side="right") - 1
        # Flows look alike if these four numbers are the same. Those without a limited port are dropped.
        parts = place[instance.src[flows]], place[instance.dst[flows]], block[self.first], block[self.stop]
        kept, shape = parts[0] + parts[1] > 0, (len(ports) + 1, len(ports) + 1, len(events), len(events))
        codes, group = np.unique(np.ravel_multi_index(parts, shape)[kept], return_inverse=True)
        keys = np.stack(np.unravel_index(codes, shape)) - np.array([[1], [1], [0], [0]])
        return self._program(ports, events, keys, np.bincount(group, instance.size[flows[kept]]).astype(np.int64))

    @cached_property
    def slack(self) -> Floats:
        """[event, port]: the least idle time from there to the earliest time of any completion."""
        instance, n_events = self.instance, self.n_blocks + 1
        loads = np.zeros((n_events, n_events, instance.n_ports))  # [from event, to event, port]
        for ends in (instance.src, instance.dst):
            np.add.at(loads, (self.first, self.stop, ends[self.flows]), instance.size[self.flows])
        # Add up the flows that begin at an event or later, and end by a completion: [event, completion, port].
        loads = loads[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)[:, self.completions]
        room = (self.low[self.completions] - self.low[:, None])[:, :, None]
        return np.asarray(np.where(loads > 0, room - loads, np.inf).min(axis=1))

    def _program(self, ports: Ints, events: Ints, keys: Ints, sizes: Ints) -> OrderProgram:
        """`keys` holds each flow's two places in `ports`, or -1, and its first and stop among `events`."""
        ends, first, stop = keys[:2], keys[2], keys[3]
        counts, width = stop - first, len(ports)
        free = np.flatnonzero(counts > 1)
        flow, block = np.repeat(free, counts[free]), ranges(first[free], stop[free])
        forced = np.zeros((len(events) - 1, width + 1))  # by the flows that have one block
        # An end of -1 lands in the spare last column.
        for end in ends:
            np.add.at(forced, (first, end), sizes * (counts == 1))
        builder = Builder()
        time = builder.columns(self.n_blocks + 1, [w / self.weight_scale for w in self.weights], self.low, self.high)
        amount = builder.columns(len(flow))
        # A capacity row for each block and port: the free amounts, less the block's length, are at most -forced.
        capacity = builder.rows(len(forced) * width, upper=-forced[:, :-1].ravel())
        # Demand: a free flow's amounts add up to its size.
        builder.entries(np.repeat(builder.rows(len(free), sizes[free], sizes[free]), counts[free]), amount)
        # The capacity rows get the block's begin less its end, and then the amounts. Event e's time is column e.
        builder.entries(capacity, events[capacity // width])
        builder.entries(capacity, events[capacity // width + 1], -1)
        for end in ends[:, flow]:
            builder.entries((block * width + end)[end >= 0], amount[end >= 0])
        # Blocks that were merged share their rows.
        rows = np.full((self.n_blocks, self.instance.n_ports), -1)
        rows[:, ports] = np.repeat(capacity.reshape(-1, width), np.diff(events), axis=0)
        return OrderProgram(builder.build(), rows, np.append(np.zeros(len(time)), stop[flow] - 1 - block))


# With rates, times and amounts need not be whole, so bounds and schedules are worked out in fractions.


PRICE_BITS = 44
"""A solver's prices are rounded to this many bits, below the largest."""
WHOLE_SPAN, FLOAT_SPAN = 2**40, 2**24
"""Floats hold whole times up to the first. Others are scaled up to the second, as a solver's tolerance is absolute."""


@dataclass(frozen=True)
class RatePrices:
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
        # Capacity: a port's amounts in a block, plus the block's begin, less its end, are at most 0.
        capacities = builder.rows(len(places), upper=0)
        block = places // self.instance.n_ports
        builder.entries(capacities, times[block], 1)
        builder.entries(capacities, times[block + 1], -1)
        for side in rows:
            builder.entries(capacities[side], amounts)
        # Demand: a flow's amounts add up to its size.
        sizes = self.instance.size[self.flows] * float(self._scale)
        builder.entries(builder.rows(len(sizes), sizes, sizes)[self._variables[0]], amounts)
        return builder.build()

    def rounded_prices(self, duals: Floats) -> RatePrices:
        sizes = np.abs(duals[: len(self._capacities[0])])
        unit = Fraction(2) ** (int(np.frexp(sizes.max())[1]) - PRICE_BITS)
        return self._prices(np.round(sizes / float(unit)).astype(np.int64).tolist(), unit)

    def exact_prices(self, duals: Mapping[int, int | Fraction]) -> RatePrices:
        whole, denominator = common_denominator(
            [abs(Fraction(duals.get(n, 0))) for n in range(len(self._capacities[0]))]
        )
        return self._prices(whole, Fraction(1, denominator))

    def _prices(self, whole: list[int], unit: Fraction) -> RatePrices:
        table = np.zeros((len(self.low) - 1, self.instance.n_ports), dtype=object)
        table.ravel()[self._capacities[0]] = whole
        return RatePrices(table, unit * self.heaviest)

    def bound(self, prices: RatePrices, *, weighted: bool = True) -> Fraction:
        """The least cost when capacity is bought at these prices. Without weights, above 0 means that nothing fits."""
        instance, (place, block) = self.instance, self._variables
        flow = self.flows[place]
        # Each unit pays for its two ports in its cheapest block.
        offers = prices.table[block, instance.src[flow]] + prices.table[block, instance.dst[flow]]
        cheapest = np.minimum.reduceat(offers, np.searchsorted(place, np.arange(len(self.flows))))
        total = prices.unit * int(cheapest @ instance.size[self.flows].astype(object))
        # The blocks' lengths are refunded. The cost is then linear in each event's time, and least at an end.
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
        # Where the rates on a port add up to more than 1, its flows are slowed down by that factor.
        totals = np.bincount(rows.ravel(), np.tile(rates, 2))
        return Pieces(self.flows[place[used]], begin, end, rates / totals[rows].max(axis=0, initial=1))
