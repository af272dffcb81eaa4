"""Schedules in continuous time, in which flows share ports at any rates, and their checker.

A schedule in fractions is checked exactly. One in floats may miss each constraint by the share `TOLERANCE`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any, ClassVar, NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.interval import MAX_BITS, MAX_DIGITS, fraction_text
from coflowbench.core.schedule import LAST_ROUND, AnySchedule, InvalidSchedule, Piece, Schedule, flow_numbers, units_due
from coflowbench.core.weights import exact_text

TOLERANCE = 1e-9
"""The share by which floats may overload a port, or fall short of a flow's size."""
SAFE_STRETCH = 1 + Fraction(3, 10**9)
"""Slowed down by this factor, a schedule that is within the tolerance meets every constraint exactly."""
COST_DIGITS = 12
"""A weighted CCT from floats is rounded to so many digits, which hides their noise."""
LONGEST_SHOWN = 10**30
"""A message gives a fraction with a larger denominator as a decimal."""

Numbers = np.ndarray
"""Floats, or objects that are integers and fractions."""


class Pieces(NamedTuple):
    flow: Ints
    begin: Numbers
    end: Numbers
    rate: Numbers


@dataclass(frozen=True, eq=False, repr=False)
class Timetable(AnySchedule):
    """Completion times without a schedule. `note` says why there is none, and what was checked instead."""

    instance: Instance
    completion: Numbers
    note: str = ""
    reported: bool = False
    completions_only: ClassVar[bool] = True

    @cached_property
    def cost(self) -> Fraction:  # type: ignore[override]
        released = self._weighted(np.where(self.left_out, 0, self.instance.releases).tolist())
        total = self._weighted(self.completion.tolist())
        return total if self.exact else released + Fraction(f"{float(total - released):.{COST_DIGITS}g}")

    def __post_init__(self) -> None:
        if self.exact:  # every objective adds these times up
            _require_short_sums(self.completion, np.zeros(len(self.completion), dtype=np.int64), "the completion times")

    def safe_completions(self) -> list[Any]:
        return super().safe_completions() if self.exact else self.stretched()

    def stretched(self) -> list[Fraction]:
        """The completions after slowing down each busy period from its start, so that late ones get no more slack."""
        releases, times = self.instance.releases.tolist(), list(map(Fraction, self.completion.tolist()))
        start, busy_until = 0, Fraction(0)
        for i in sorted(np.flatnonzero(self.completion).tolist(), key=releases.__getitem__):
            start = releases[i] if releases[i] >= busy_until else start
            times[i] = start + (times[i] - start) * SAFE_STRETCH
            busy_until = max(busy_until, times[i])
        return times

    def of_those_sent(self) -> Timetable:
        """Without the coflows that are left out."""
        kept = np.flatnonzero(~self.left_out).tolist()
        return Timetable(self.instance.select(kept), self.completion[kept], self.note)

    def _weighted(self, times: Iterable[Fraction | float]) -> Fraction:
        pairs = zip(self.instance.whole_weights, times, strict=True)
        return self.instance.cost_unit * sum(weight * Fraction(time) for weight, time in pairs)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.instance.name!r}: cost {fraction_text(self.cost)}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RateSchedule(Timetable):
    """A valid schedule with rates, as `solve` and `gap` return with `rates=True`.

    For reported completion times, and for a schedule that is too long to keep, a result holds the same attributes but
    no `pieces`.

    Attributes:
        instance: The instance.
        cost: The weighted sum of the completion times.
        completions: Each coflow's completion time, by id.
        exact: False if its numbers are floats, which may miss a capacity or a size by a share of 1e-9.
    """

    rows: Pieces
    completions_only: ClassVar[bool] = False

    @property
    def n_rows(self) -> int:
        return len(self.rows.flow)

    def pieces(self) -> Iterator[Piece]:
        """Yield the rows `(coflow, src, dst, begin, end, rate)`, as named tuples."""
        instance = self.instance
        begin, end = instance.all_in_user_units(self.rows.begin), instance.all_in_user_units(self.rows.end)
        for flow, *values in zip(self.rows.flow.tolist(), begin, end, self.rows.rate.tolist(), strict=True):
            ends = instance.labels[instance.src[flow]], instance.labels[instance.dst[flow]]
            yield Piece(instance.ids[instance.owner[flow]], *ends, *values)


CheckedSchedule = Schedule | RateSchedule


def pieces_of(schedule: CheckedSchedule) -> Pieces:
    """A schedule in rounds sends at rate 1."""
    if isinstance(schedule, RateSchedule):
        return schedule.rows
    begin = (schedule.start - 1).astype(object)
    return Pieces(schedule.flow, begin, begin + schedule.length.astype(object), np.ones(len(begin), dtype=object))


def pieces_from_rows(instance: Instance, rows: Iterable[Sequence[Any]]) -> Pieces:
    """From rows (coflow id, src, dst, begin, end, rate) in the user's units. One float makes floats of all."""
    known, flows, table = flow_numbers(instance), [], []
    for row in rows:
        try:
            coflow, src, dst, *given = row
            begin, end, rate = map(_number, given)
        except (TypeError, ValueError):
            raise InvalidSchedule(f"{row!r:.80} is not (coflow, src, dst, begin, end, rate)") from None
        if (flow := known.get((str(coflow), str(src), str(dst)))) is None:
            raise InvalidSchedule(f"unknown flow: coflow {coflow!r} has no flow {src!r} -> {dst!r}")
        if rate:
            flows.append(flow)
            table += [_in_steps(begin, instance), _in_steps(end, instance), rate]
    columns = np.array(table, dtype=float if float in set(map(type, table)) else object).reshape(-1, 3)
    return Pieces(np.array(flows, dtype=np.int64), *columns.T)


def _number(value: Any) -> Fraction | float:
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    raise ValueError


def _in_steps(time: Fraction | float, instance: Instance) -> Fraction | float:
    """A float counts as the decimal that it prints as, so that float(release) is not before the release."""
    if instance.scale == 1 or isinstance(time, Fraction):
        return time * instance.scale.denominator
    return float(Fraction(repr(time)) * instance.scale.denominator)


def time_text(time: Fraction | float) -> str:
    return f"{float(time):.15g}"


def user_text(instance: Instance, value: Fraction | float) -> str:
    """A time or a size of the instance's arrays, for a message."""
    return time_text(instance.in_user_units(value))


def check_rates(instance: Instance, rows: Pieces, *, partial: bool = False) -> RateSchedule:
    """Raises `InvalidSchedule`, naming the broken constraint, the port and the time."""
    flow, begin, end, rate = rows
    tolerance = 0 if rate.dtype == object else TOLERANCE
    for n in np.flatnonzero(~((begin >= 0) & (begin < end) & (end <= LAST_ROUND) & (rate > 0)))[:1]:
        raise InvalidSchedule(
            f"range: {instance.flow_name(flow[n])} has the rate {rate[n]} "
            f"from time {user_text(instance, begin[n])} to {user_text(instance, end[n])}; "
            "rates are positive, and a piece ends after it begins",
            int(n),
        )
    owner = instance.owner[flow]
    for n in np.flatnonzero(begin < instance.releases[owner])[:1]:
        raise InvalidSchedule(
            f"release: {instance.flow_name(flow[n])} sends from time {user_text(instance, begin[n])}, "
            f"but is released at {user_text(instance, instance.releases[owner[n]])}",
            int(n),
        )
    _check_ports(instance, rows, tolerance)
    sent, amounts = np.zeros(instance.n_flows, dtype=rate.dtype), rate * (end - begin)
    if not tolerance:
        _require_short_sums(amounts, flow, "the amounts of one flow")
    np.add.at(sent, flow, amounts)
    check_demands(instance, sent, tolerance, partial=partial)
    completion = np.zeros(instance.n_coflows, dtype=end.dtype)
    np.maximum.at(completion, owner, end)
    return RateSchedule(instance, completion, rows=rows)


def _require_short_sums(fractions: Numbers, group: Ints, what: str) -> None:
    """A sum of fractions can be as long as all of them together, so that a small file could take minutes to add up."""
    common: dict[int, int] = {}  # group -> the least common denominator so far
    for number, key in zip(fractions.tolist(), group.tolist(), strict=True):
        if number.denominator > 1:
            common[key] = math.lcm(common.get(key, 1), number.denominator)
            if common[key].bit_length() > MAX_BITS:
                raise InvalidSchedule(f"range: {what} have no common denominator of at most {MAX_DIGITS:,} digits")


def check_demands(instance: Instance, sent: Numbers, tolerance: float, *, partial: bool = False) -> None:
    for f in np.flatnonzero(~(abs(sent - units_due(instance, sent, partial)) <= tolerance * instance.size))[:1]:
        amount, size = instance.in_user_units(sent[f]), exact_text(instance.in_user_units(instance.size[f]))
        is_long = isinstance(amount, Fraction) and amount.denominator > LONGEST_SHOWN
        shown = f"about {time_text(amount)}" if is_long else amount
        raise InvalidSchedule(f"demand: {instance.flow_name(f)} sends {shown} of {size} units")


def overload(instance: Instance, port: int, time: Fraction | float, total: Fraction | float) -> str:
    moment = user_text(instance, time)
    return f"capacity: the rates on {instance.port_name(port)} add up to {time_text(total)} at time {moment}"


def _check_ports(instance: Instance, rows: Pieces, tolerance: float) -> None:
    """Lay the ports' time axes end to end, and add up the changes of rate along them."""
    # A place is coded as port * len(times) + the time's rank. A port's changes add up to 0, so one running sum gives
    # the total rate at every place.
    times = np.union1d(rows.begin, rows.end)
    begin, end = np.searchsorted(times, rows.begin), np.searchsorted(times, rows.end)
    axes = [ends[rows.flow] * len(times) for ends in (instance.src, instance.dst)]
    places = np.unique(np.concatenate([np.unique(axis + moment) for axis in axes for moment in (begin, end)]))
    changes = np.zeros(len(places), dtype=rows.rate.dtype)
    for axis in axes:
        for moments, change in ((begin, np.add), (end, np.subtract)):
            place = np.searchsorted(places, axis + moments)
            if not tolerance:
                _require_short_sums(rows.rate, place, "the rates on one port")
            change.at(changes, place, rows.rate)
    over = np.flatnonzero(changes.cumsum() > 1 + tolerance) if tolerance else _exactly_over(changes)
    if len(over):
        # Name the earliest overload, and a piece that begins there.
        first = over[np.argmin(places[over] % len(times))]
        port, moment = divmod(int(places[first]), len(times))
        starting = np.flatnonzero((begin == moment) & ((axes[0] == port * len(times)) | (axes[1] == port * len(times))))
        raise InvalidSchedule(overload(instance, port, times[moment], changes[: first + 1].sum()), int(starting[-1]))


def _exactly_over(changes: Numbers) -> Ints:
    """Where the running sum of these fractions is above 1. The sums can be long, so they are not kept."""
    over = []
    for place, total in enumerate(accumulate(changes.tolist())):
        if total.denominator.bit_length() > MAX_BITS:
            raise InvalidSchedule(f"range: the rates on one port add up to a fraction of over {MAX_DIGITS:,} digits")
        if total > 1:
            over.append(place)
    return np.array(over, dtype=np.int64)
