"""Schedules on parallel switches, and their checker."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import FLOW, Fabric, canonical
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import (
    AnySchedule,
    InvalidSchedule,
    Piece,
    check_runs,
    check_sent,
    integer_columns,
    numbered_runs,
)


class SwitchRun(NamedTuple):
    """One flow sends a unit in each of the rounds `start` to `start + length - 1`, on that switch's clock."""

    coflow: str
    src: str
    dst: str
    start: int
    length: int
    switch: int


class SwitchSchedule(AnySchedule):
    """A valid schedule on parallel switches. It is checked when it is made, and is immutable.

    It has the attributes of a `Schedule`, but its completions are times, and not rounds.

    Args:
        instance: The instance that it schedules.
        runs: Rows `(coflow, src, dst, start, length, switch)`. Switches count from 0, and `start` and `length` are in
            that switch's rounds. Each flow must stay on one switch. With `assign="coflow"`, `gap` also checks that each
            coflow does.
        speeds: The speed of each switch.

    Raises:
        InvalidSchedule: The rows break a constraint.
    """

    fabric: Fabric
    flow: Ints  # run -> flow
    start: Ints
    length: Ints
    switch: Ints
    end_ticks: tuple[int, ...]  # coflow -> its completion, in the fabric's ticks

    def __init__(self, instance: Instance, runs: Iterable[Sequence[Any]], speeds: Iterable[Any]) -> None:
        fabric, columns = Fabric.of(*canonical(1, speeds, FLOW)), numbered_runs(instance, runs, SwitchRun._fields)
        self.__dict__.update(check_switches(instance, fabric, *columns).__dict__)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a SwitchSchedule is immutable")

    def __repr__(self) -> str:
        return f"<SwitchSchedule of {self.instance.name!r} on {self.fabric.count} switches: cost {self.cost}>"

    @property
    def n_rows(self) -> int:
        return len(self.flow)

    @property
    def switch_of(self) -> Ints:
        """For each flow."""
        switch = np.zeros(self.instance.n_flows, dtype=np.int64)
        switch[self.flow] = self.switch
        return switch

    def runs(self) -> Iterator[SwitchRun]:
        """Yield the rows `(coflow, src, dst, start, length, switch)`, as named tuples."""
        instance, label = self.instance, self.instance.labels
        for f, *numbers in np.column_stack([self.flow, self.start, self.length, self.switch]).tolist():
            yield SwitchRun(instance.ids[instance.owner[f]], label[instance.src[f]], label[instance.dst[f]], *numbers)

    def pieces(self) -> Iterator[Piece]:
        """The runs in time: each sends at the speed of its switch."""
        for run in self.runs():
            speed = self.fabric.speeds[run.switch]
            yield Piece(*run[:3], (run.start - 1) / speed, (run.start - 1 + run.length) / speed, speed)


def check_switches(
    instance: Instance, fabric: Fabric, flow: ArrayLike, start: ArrayLike, length: ArrayLike, switch: ArrayLike
) -> SwitchSchedule:
    """The schedule whose run n sends flow[n] on switch[n], for length[n] of its rounds from round start[n].

    Raises `InvalidSchedule`, naming the broken constraint, the switch, the port and the round.
    """
    fabric.require_fit(instance)
    flow, start, length, switch = integer_columns(flow, start, length, switch)
    for n in np.flatnonzero((switch < 0) | (switch >= fabric.count))[:1]:
        raise InvalidSchedule(
            f"unknown switch: they count from 0 to {fabric.count - 1}, and not to {switch[n]}", int(n)
        )
    # Each switch is checked alone, in its own rounds. last_round is [switch, coflow].
    last_round = np.zeros((fabric.count, instance.n_coflows), dtype=np.int64)
    for h, releases in enumerate(fabric.rounds_before(instance.releases)):
        own = np.flatnonzero(switch == h)
        try:
            check_runs(instance, releases, flow[own], start[own], length[own])
        except InvalidSchedule as error:
            raise InvalidSchedule(f"switch {h}: {error}", None if error.run is None else int(own[error.run])) from None
        np.maximum.at(last_round[h], instance.owner[flow[own]], start[own] + length[own] - 1)
    if fabric.whole_flows and instance.has_repeats:
        flow, start, length, switch = integer_columns(
            *told_apart(instance, np.column_stack([flow, start, length, switch])).T
        )
    _check_wholeness(instance, fabric, flow, switch)
    check_sent(instance, flow, length)

    # A coflow completes with the last of its switches, in ticks. Python's integers cannot overflow.
    ends = tuple((last_round.astype(object) * fabric.periods.astype(object)[:, None]).max(axis=0).tolist())
    times = [Fraction(end, fabric.ticks) for end in ends]
    completion = np.array([int(time) if time.denominator == 1 else time for time in times], dtype=object)
    completion.flags.writeable = False
    cost = instance.cost_unit * sum(map(int.__mul__, instance.whole_weights, ends)) / fabric.ticks
    schedule = object.__new__(SwitchSchedule)
    schedule.__dict__.update(instance=instance, fabric=fabric, cost=cost, completion=completion, end_ticks=ends)
    schedule.__dict__.update(flow=flow, start=start, length=length, switch=switch)
    return schedule


def _check_wholeness(instance: Instance, fabric: Fabric, flow: Ints, switch: Ints) -> None:
    whole = flow if fabric.whole_flows else instance.owner[flow]
    lowest = np.full(max(instance.n_flows, instance.n_coflows), fabric.count)
    np.minimum.at(lowest, whole, switch)
    for n in np.flatnonzero(switch != lowest[whole])[:1]:
        where = f"is on switch {lowest[whole[n]]} and on switch {switch[n]}"
        if fabric.whole_flows:
            raise InvalidSchedule(f"assignment: {instance.flow_name(flow[n])} {where}", int(n))
        raise InvalidSchedule(
            f"assignment: coflow {instance.ids[whole[n]]!r} {where}; that needs --assign flow", int(n)
        )


# Several flows of one coflow between the same two ports, which a schedule's rows cannot tell apart.
#
# Any of them may stand for another. So a schedule is right if the units that it sends for them on each switch are the
# sizes of some of them, added up.


MAX_STATES = 200_000
"""Limit on the search for the switches of one group of such flows."""


def told_apart(instance: Instance, runs: Ints) -> Ints:
    """The runs, as rows of (flow, start, length, switch), with each such flow's own number and its own units."""
    first = instance.first_alike
    groups: dict[int, list[int]] = defaultdict(list)
    for flow in np.flatnonzero(np.bincount(first, minlength=len(first))[first] > 1).tolist():
        groups[int(first[flow])].append(flow)
    in_a_group = np.isin(first[runs[:, 0]], list(groups))
    waiting: dict[int, list[int]] = defaultdict(list)
    for n in np.flatnonzero(in_a_group).tolist():
        waiting[int(first[runs[n, 0]])].append(n)
    shared = [row for key, flows in groups.items() for row in _shared_out(instance, flows, runs, waiting[key])]
    return np.vstack([runs[~in_a_group], np.array(shared, dtype=np.int64).reshape(-1, 4)])


def _shared_out(instance: Instance, flows: list[int], runs: Ints, numbers: list[int]) -> list[tuple[int, ...]]:
    stretches: dict[int, list[list[int]]] = defaultdict(list)  # switch -> [start, length], the earliest last
    for _, start, length, switch in sorted(runs[numbers].tolist(), key=lambda run: -run[1]):
        stretches[switch].append([start, length])
    sent, sizes = {h: sum(length for _, length in own) for h, own in stretches.items()}, instance.size[flows].tolist()
    name = f"{instance.flow_name(flows[0])} is listed {len(flows)} times"
    if sum(sent.values()) != sum(sizes):
        raise InvalidSchedule(f"demand: {name}, and sends {sum(sent.values())} of {sum(sizes)} units")
    if (switches := _switches(sizes, sent, name)) is None:
        amounts = " and ".join(f"{units} on switch {h}" for h, units in sorted(sent.items()))
        raise InvalidSchedule(f"assignment: {name}, with the sizes {sizes}, which cannot make {amounts}", numbers[0])
    rows: list[tuple[int, ...]] = []
    # Each flow takes the earliest rounds that are left on its switch.
    for flow, left, h in zip(flows, sizes, switches, strict=True):
        while left:
            start, length = stretches[h].pop()
            rows.append((flow, start, min(length, left), h))
            if length > left:
                stretches[h].append([start + left, length - left])
            left -= min(length, left)
    return rows


def _switches(sizes: list[int], sent: dict[int, int], name: str) -> list[int] | None:
    """A switch for each size, so that each gets just what it has sent."""
    ways: dict[tuple[int, ...], list[int]] = {tuple(sent.values()): []}  # by what is left to explain
    states = 0
    for size in sizes:
        if (states := states + len(ways) * len(sent)) > MAX_STATES:
            raise InputError(f"{name}, which is too often to work out the switch of each")
        ways = {
            (*left[:n], left[n] - size, *left[n + 1 :]): [*chosen, h]
            for left, chosen in ways.items()
            for n, h in enumerate(sent)
            if left[n] >= size
        }
    return next(iter(ways.values()), None)
