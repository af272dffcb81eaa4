"""Stretching a fractional schedule (the paper's section 4.1), in exact arithmetic.

v_f(t) is the fraction of flow f that is sent by time t, linear within a round. C_i(θ) is the first
time at which v_f >= θ for every flow of coflow i. Stretching by 1/θ completes i by C_i(θ)/θ.
"""

from __future__ import annotations

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from itertools import pairwise
from random import Random
from typing import NamedTuple

from coflowbench.core.colouring import Colouring
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.solutions import FractionalSchedule, from_pieces
from coflowbench.solvers.rational import common_denominator

PRECISION = 10**20
"""The terms of an expectation are rounded outward to this denominator, which keeps their sum short."""
SERIES_FROM = 24
"""From this argument on, the asymptotic series is good to 13 decimals."""


class LineSegment(NamedTuple):
    """time = base + slope θ, for θ in (start, end]."""

    start: Fraction
    end: Fraction
    base: Fraction
    slope: Fraction

    def at(self, theta: Fraction) -> Fraction:
        return self.base + self.slope * theta


Curve = list[LineSegment]
"""A left-continuous function on (0, 1]."""


def safe_deadlines(c: Sequence[Fraction]) -> list[int]:
    """ceil(2 c_i - 1), which the averaged stretch meets. Each is below 2 c_i."""
    return [max(0, math.ceil(2 * mean - 1)) for mean in c]


def sample_theta(seed: int) -> Fraction:
    """A draw with density 2θ."""
    return Fraction(math.sqrt(1 - Random(seed).random()))


class Stretch:
    """No two pieces of one flow may share a round."""

    def __init__(self, schedule: FractionalSchedule) -> None:
        self.instance = schedule.instance
        self.inverses: list[Curve] = [[] for _ in range(self.instance.n_flows)]  # of each v_f
        for flow, first, last, amount in sorted(schedule.pieces()):
            if amount:
                # The piece sends this share of the flow evenly, from the time first - 1 to the time last.
                curve = self.inverses[flow]
                start, share = curve[-1].end if curve else Fraction(0), amount / int(self.instance.size[flow])
                slope = (last - first + 1) / share
                curve.append(LineSegment(start, start + share, first - 1 - slope * start, slope))

    @cached_property
    def curves(self) -> list[Curve]:
        """C_i for each coflow."""
        # A coflow reaches θ when its slowest flow does, so C_i is the maximum of its flows' inverses.
        zero = [LineSegment(Fraction(0), Fraction(1), Fraction(0), Fraction(0))]
        return [
            reduce(_upper_envelope, (self.inverses[f] for f in self.instance.flows_of(i)), zero)
            for i in range(self.instance.n_coflows)
        ]

    def completion(self, coflow: int, theta: Fraction) -> Fraction:
        return _line_at(self.curves[coflow], theta).at(theta)

    def deadlines(self, theta: Fraction) -> list[int]:
        """ceil(C_i(θ) / θ)."""
        return [math.ceil(self.completion(i, theta) / theta) for i in range(self.instance.n_coflows)]

    def best_theta(self) -> Fraction:
        """A θ with the least weighted sum of deadlines. That sum only changes where a deadline does."""
        weighted = [(w, curve) for w, curve in zip(self.instance.weights, self.curves, strict=True) if w]
        # Between two of these values of θ, every curve is one line.
        ends = sorted({Fraction(1), *(line.end for _, curve in weighted for line in curve)})

        def cost(theta: Fraction) -> tuple[Fraction, Fraction]:
            total = sum(
                (w * math.ceil(_line_at(curve, theta).at(theta) / theta) for w, curve in weighted),
                Fraction(0),
            )
            # Of two equal totals, the larger θ wins.
            return total, -theta

        # Try the ends first, and then each range between two of them.
        best = min(map(cost, ends))
        for low, high in pairwise([Fraction(0), *ends]):
            lines = [(w, _line_at(curve, high)) for w, curve in weighted]
            # Without rounding the sum is base / θ + slope, and that must be below the best.
            base, room = (
                sum(w * line.base for w, line in lines),
                best[0] - sum(w * line.slope for w, line in lines),
            )
            # That is base / θ < room, which narrows the range, or leaves nothing of it.
            if base > 0:
                low = max(low, base / room) if room > 0 else high
            elif room < 0:
                high = min(high, base / room)
            # Try each θ in the range at which some C_i(θ) / θ is a whole number n. That is θ = base / (n - slope).
            if 0 < low < high:
                for line in (line for _, line in lines if line.base):
                    first, last = sorted(line.at(theta) / theta for theta in (low, high))
                    best = min(
                        [
                            best,
                            *(
                                cost(line.base / (n - line.slope))
                                for n in range(math.ceil(first), math.floor(last) + 1)
                            ),
                        ]
                    )
        return -best[1]

    def expected_deadline(self, coflow: int) -> Interval:
        """E[ceil(C_i(θ) / θ)] for the density 2θ. The ends differ by about 1e-13, relatively."""
        parts = [_expectation(line) for line in self.curves[coflow]]
        # Add up the parts' lower ends, rounded down, and their upper ends, rounded up.
        lower, upper = (
            sum(rounding(part[n] * PRECISION) for part in parts) for n, rounding in enumerate((math.floor, math.ceil))
        )
        return Interval(Fraction(lower, PRECISION), Fraction(upper, PRECISION))

    def stretched(self, theta: Fraction) -> FractionalSchedule:
        """Run the schedule 1/θ times as long at the same rates, and stop each flow when it is sent."""
        pieces = []
        for flow, curve in enumerate(self.inverses):
            for line in (line for line in curve if line.start < theta):
                # The stretched flow is complete where the original has sent the share θ, so the line is cut off there.
                begin, end = line.at(line.start) / theta, line.at(min(line.end, theta)) / theta
                rate = int(self.instance.size[flow]) / line.slope
                pieces += [(flow, first, last, rate * time) for first, last, time in into_rounds(begin, end)]
        return from_pieces(self.instance, _merged(pieces))

    def averaged_share(self, flow: int, time: Fraction) -> Fraction:
        """How much of the flow the average of all stretches has sent by then: 2/t times the integral of v_f."""
        # Integrate over θ instead of time: the area under v_f is that between its inverse and `time`. Each line gives a
        # trapezium, up to the share `top` that is reached on it by then.
        area = Fraction(0)
        for line in self.inverses[flow]:
            top = min(line.end, (time - line.base) / line.slope)
            if top <= line.start:
                break
            area += (top - line.start) * (time - line.at((top + line.start) / 2))
        return 2 * area / time if time > 0 else Fraction(0)

    def averaged(self) -> FractionalSchedule:
        """The average of the stretched schedules, with each flow stopped when it is sent."""
        pieces = []
        for flow, size in enumerate(self.instance.size.tolist()):
            time, sent = int(self.instance.releases[self.instance.owner[flow]]), Fraction(0)
            while sent < 1:
                time, before = time + 1, sent
                sent = min(Fraction(1), self.averaged_share(flow, Fraction(time)))
                pieces.append((flow, time, time, size * (sent - before)))
        return from_pieces(self.instance, pieces)


def into_rounds(begin: Fraction, end: Fraction) -> Iterator[tuple[int, int, Fraction]]:
    """A period as (first round, last round, time), each part covering its rounds evenly."""
    cuts = sorted({begin, end, *(Fraction(n) for n in (math.ceil(begin), math.floor(end)) if begin < n < end)})
    return ((math.floor(a) + 1, math.ceil(b), b - a) for a, b in pairwise(cuts))


def _merged(pieces: Iterable[tuple[int, int, int, Fraction]]) -> list[tuple[int, int, int, Fraction]]:
    """Add up the pieces that have the same flow and the same rounds."""
    totals: dict[tuple[int, int, int], Fraction] = defaultdict(Fraction)
    for flow, first, last, amount in pieces:
        totals[flow, first, last] += amount
    return [(*key, amount) for key, amount in totals.items()]


def _line_at(curve: Curve, theta: Fraction) -> LineSegment:
    """The line whose range (start, end] holds θ."""
    return curve[bisect.bisect_left(curve, theta, key=lambda line: line.end)]


def _upper_envelope(one: Curve, other: Curve) -> Curve:
    """The larger of the two curves at each θ."""
    envelope: Curve = []
    for start, end in pairwise(sorted({Fraction(0), *(line.end for line in one + other)})):
        # Both curves are straight in this range, so they cross at most once.
        a, b = _line_at(one, end), _line_at(other, end)
        crossing = (b.base - a.base) / (a.slope - b.slope) if a.slope != b.slope else end
        for low, high in pairwise([start, crossing, end] if start < crossing < end else [start, end]):
            top = a if a.at((low + high) / 2) >= b.at((low + high) / 2) else b
            # If the line before has the same base and slope, the two become one.
            if envelope and envelope[-1][2:] == top[2:]:
                low = envelope.pop().start
            envelope.append(top._replace(start=low, end=high))
    return envelope


def _expectation(line: LineSegment) -> tuple[Fraction, Fraction]:
    """The line's part of the sum over n >= 0 of P(base / θ + slope > n), from below and above."""
    start, end, base, slope = line
    # The ratio is the same all along the line. With the density 2θ, the line has the probability end² - start².
    if not base:
        return (math.ceil(slope) * (end**2 - start**2),) * 2
    # The ratio passes the whole numbers first to stop - 1 on this line, each at θ = base / (n - slope).
    least = line.at(end) / end if base > 0 else line.at(start) / start
    first = math.ceil(least)
    # Near θ = 0 the ratio has no bound, so every n from `first` on adds (base / (n - slope))².
    if not start:
        low, high = _trigamma(first - slope)
        return first * end**2 + base**2 * low, first * end**2 + base**2 * high
    stop = math.ceil(line.at(start) / start if base > 0 else line.at(end) / end)
    # `low` and `high` enclose the sum of θ² over those crossings, as a difference of two infinite sums. `nearest` is
    # the least |n - slope| among them.
    nearest = first - slope if base > 0 else slope - stop + 1
    low = high = Fraction(0)
    if stop > first:
        near, far = _trigamma(nearest), _trigamma(nearest + stop - first)
        low, high = base**2 * (near[0] - far[1]), base**2 * (near[1] - far[0])
    # The ratio is above each n < first on the whole line. It is above a later n from the start to the crossing if it
    # falls (base > 0), and from the crossing to the end if it rises.
    always = first * (end**2 - start**2)
    if base > 0:
        return always - (stop - first) * start**2 + low, always - (stop - first) * start**2 + high
    return always + (stop - first) * end**2 - high, always + (stop - first) * end**2 - low


def _trigamma(x: Fraction) -> tuple[Fraction, Fraction]:
    """Bounds on the sum over j >= 0 of 1 / (x + j)^2. Successive sums of its asymptotic series enclose it."""
    # Add the first terms exactly, until the argument is large enough for the series.
    steps = max(0, math.ceil(SERIES_FROM - x))
    head, y = sum(1 / (x + j) ** 2 for j in range(steps)), 1 / (x + steps)
    upper = head + y + y**2 / 2 + y**3 / 6 - y**5 / 30 + y**7 / 42
    return upper - y**9 / 30, upper


# Fractional rounds as sequences of matchings in continuous time, and back (the paper's section 3).


class TimedMatching(NamedTuple):
    """These flows send at rate 1 from `begin` to `end`."""

    begin: Fraction
    end: Fraction
    flows: frozenset[int]


def to_matchings(schedule: FractionalSchedule, time_limit: TimeLimit) -> list[TimedMatching]:
    """Write each round's fractional matching as a convex combination of matchings. Bipartite only."""
    instance = schedule.instance
    ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))
    # rounds[t][flow] is the amount that the flow sends in round t.
    rounds: dict[int, dict[int, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for flow, first, last, amount in schedule.pieces():
        time_limit.enforce()
        for time in range(first, last + 1) if amount else ():
            rounds[time][flow] += amount / (last - first + 1)
    matchings = []
    for time, shares in sorted(rounds.items()):
        # Cut the round into `scale` ticks, so that all amounts are whole, and colour the edges by König's theorem.
        ticks, scale = common_denominator(list(shares.values()))
        runs = list(Colouring(dict(zip(shares, ticks, strict=True)), ends, 0).runs(time_limit))
        # The matching changes only where a run begins or ends. A run's `start` is its first tick, counted from 1.
        for begin, end in pairwise(
            sorted({tick for _, start, length in runs for tick in (start - 1, start - 1 + length)})
        ):
            flows = frozenset(flow for flow, start, length in runs if start - 1 <= begin < start - 1 + length)
            matchings.append(TimedMatching(time - 1 + Fraction(begin, scale), time - 1 + Fraction(end, scale), flows))
    return matchings


def to_rounds(instance: Instance, matchings: Iterable[TimedMatching]) -> FractionalSchedule:
    """Give each flow, in each round, the time that it spends sending there."""
    amounts: dict[tuple[int, int], Fraction] = defaultdict(Fraction)
    for begin, end, flows in matchings:
        for first, last, time in into_rounds(begin, end):
            for flow in flows:
                for each in range(first, last + 1):
                    amounts[flow, each] += time / (last - first + 1)
    return from_pieces(instance, [(flow, time, time, amount) for (flow, time), amount in amounts.items()])
