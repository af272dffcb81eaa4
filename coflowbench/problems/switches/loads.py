"""An instance as its ports see it, how soon a port can have sent its load, and what a search knows so far.

Three words are used throughout this folder. A *part* is what goes whole to one switch: a flow or a coflow, as --assign
says. An *item* is the load of one part on one port. A *tick* is the unit of time of core/fabric.py, in which the
rounds of every switch are whole.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Instance
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.problems.variant import Found

LARGEST_COST = 2**60
"""Tables hold costs in int64."""


class Items(NamedTuple):
    """Each is sent on one port by one switch. They are sorted by `part`: the flow or coflow that is assigned whole."""

    part: Ints
    coflow: Ints
    port: Ints
    size: Ints


def flow_items(instance: Instance) -> Items:
    """Two for each flow, one on each of its ports."""
    flow = np.arange(instance.n_flows).repeat(2)
    return Items(flow, instance.owner[flow], np.column_stack([instance.src, instance.dst]).ravel(), instance.size[flow])


def coflow_items(instance: Instance) -> Items:
    """A coflow's load on each port that it uses."""
    flows = flow_items(instance)
    width = max(instance.n_ports, 1)
    pairs, pair = np.unique(flows.coflow * width + flows.port, return_inverse=True)
    coflow, port = np.divmod(pairs, width)
    return Items(part=coflow, coflow=coflow, port=port, size=np.bincount(pair, flows.size).astype(np.int64))


class SwitchWorkload:
    """An instance on a fabric. Times are in ticks, and costs in ticks times whole weights."""

    def __init__(self, instance: Instance, fabric: Fabric) -> None:
        self.instance, self.fabric = instance, fabric

    @cached_property
    def items(self) -> Items:
        return flow_items(self.instance) if self.fabric.whole_flows else coflow_items(self.instance)

    @cached_property
    def part_of_flow(self) -> Ints:
        """[flow]: its part, as the integer programs number them. Coflows without flows get no number."""
        if self.fabric.whole_flows:
            return np.arange(self.instance.n_flows)
        return np.unique(self.instance.owner, return_inverse=True)[1]

    @cached_property
    def alone(self) -> Ints:
        """[coflow], in ticks: a lower bound on its completion, from the packing of its own items."""
        instance, items = self.instance, self.items
        # The items of one coflow on one port form a group, and the coflow needs as long as its slowest group.
        width = max(instance.n_ports, 1)
        groups, group = np.unique(items.coflow * width + items.port, return_inverse=True)
        coflow = groups // width  # [group]
        ends = np.zeros(instance.n_coflows, dtype=np.int64)
        np.maximum.at(ends, coflow, earliest_ends(self.fabric, instance.releases[coflow], group, items.size))
        return ends

    @cached_property
    def solo_cost(self) -> int:
        """The cost if no coflow had to wait for another, which is a lower bound."""
        return sum(map(int.__mul__, self.instance.whole_weights, self.alone.tolist()))

    @cached_property
    def weight_room(self) -> int:
        """The largest sum of weights that a table can take."""
        return LARGEST_COST // self.fabric.horizon(self.instance)

    @cached_property
    def table_weights(self) -> Ints:
        """The whole weights, scaled down if their sum is too large for a table."""
        weights = self.instance.whole_weights
        shift = (sum(weights) // self.weight_room).bit_length()
        return np.array([weight >> shift for weight in weights], dtype=np.int64)

    @cached_property
    def can_be_pooled(self) -> bool:
        """Whether the rounds of one switch of the summed speed fit an instance."""
        return bool(self.instance.horizon * max(1, sum(self.fabric.speeds)) <= MAX_HORIZON)

    def cost(self, schedule: SwitchSchedule) -> int:
        return sum(map(int.__mul__, self.instance.whole_weights, schedule.end_ticks))


def earliest_ends(fabric: Fabric, releases: Ints, group: Ints, size: Ints) -> Ints:
    """For groups of items, each on one port and with one release: a tick before which they cannot all be sent.

    The switches need room for all units. And for any item, they need room for its size as many times as there are
    items at least as large. On m equal switches, so one of them has k + 1 of the km + 1 largest.
    """
    order = np.lexsort((size, group))
    group, size = group[order], size[order]
    # `first` has the first item of each size in each group.
    first = np.flatnonzero((np.diff(group, prepend=-1) != 0) | (np.diff(size, prepend=-1) != 0))
    # A condition says that the group `owner` needs `length` rounds on one switch, so many `times`. There is one for
    # each group's units, and then one for each of its sizes.
    everyone = np.arange(len(releases))
    owner = np.append(everyone, group[first])
    length = np.append(np.ones_like(everyone), size[first])
    totals = np.bincount(group, size, len(releases)).astype(np.int64)
    times = np.append(totals, np.searchsorted(group, group[first], side="right") - first)

    # Bisect for all conditions at once. Each fails at the tick `low`, and holds at `high`, where one switch is enough.
    begin = fabric.rounds_before(releases[owner])  # [switch, condition]
    periods = fabric.periods[:, None]
    low = releases[owner] * fabric.ticks
    high = ((begin + times * length) * periods).min(axis=0)
    while (high - low > 1).any():
        middle = (low + high) // 2
        rounds = (middle // periods - begin).clip(0)  # [switch, condition]: from the release to `middle`
        enough = (rounds // length).sum(axis=0) >= times
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    ends = np.zeros(len(releases), dtype=np.int64)
    np.maximum.at(ends, owner, high)
    return ends


# What a search knows so far.


class SearchState:
    """The best schedule and the best lower bound. Values are whole numbers, which `restate` turns into the objective's.

    `lower` may rest on a solver's word. `certified` is the best bound that has a proof.
    """

    def __init__(
        self,
        incumbent: SwitchSchedule,
        value: Callable[[SwitchSchedule], int],
        restate: Callable[[int], Fraction],
        report: Callable[[Found], None],
        tolerance: Tolerance = EXACT,
    ) -> None:
        self.tolerance = tolerance  # in the same whole numbers
        self._value, self._restate, self._report = value, restate, report
        self.best, self.upper = incumbent, value(incumbent)
        self.lower = self.certified = 0
        self._proof: Any = None

    @property
    def is_open(self) -> bool:
        return self.lower < self.target

    @property
    def target(self) -> int:
        """The bound that is close enough to the best schedule."""
        return math.ceil(self.tolerance.lowest_lower(self.upper))

    @property
    def goal(self) -> int:
        """The value that is close enough to the bound."""
        return math.floor(self.tolerance.highest_upper(self.lower))

    @property
    def found(self) -> Found:
        return Found(self._restate(self.lower), self.best, self._proof, self._restate(self.certified))

    def offer(self, schedule: SwitchSchedule | None) -> None:
        if schedule and self._value(schedule) < self.upper:
            self.best, self.upper = schedule, self._value(schedule)
            self._report(self.found)

    def raise_to(self, bound: int, proof: Any = None) -> None:
        """Without a proof, the bound is a solver's word."""
        before = self.lower, self.certified
        self.lower = max(self.lower, bound)
        if proof is not None and (bound > self.certified or self._proof is None):
            self.certified, self._proof = bound, proof
        if (self.lower, self.certified) != before:
            self._report(self.found)
