"""Fractional rounds as sequences of matchings in continuous time, and back (the paper's section 3)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from coflowbench.core.colouring import Colouring
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.hypergraph.stretch import into_rounds
from coflowbench.lp.solutions import FractionalSchedule, from_pieces
from coflowbench.solvers.rational import common_denominator


class TimedMatching(NamedTuple):
    """These flows send at rate 1 from `begin` to `end`."""

    begin: Fraction
    end: Fraction
    flows: frozenset[int]


def to_matchings(schedule: FractionalSchedule, time_limit: TimeLimit) -> list[TimedMatching]:
    """Write each round's fractional matching as a convex combination of matchings. Bipartite only."""
    instance = schedule.instance
    ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))
    rounds: dict[int, dict[int, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    for flow, first, last, amount in schedule.pieces():
        time_limit.enforce()
        for time in range(first, last + 1) if amount else ():
            rounds[time][flow] += amount / (last - first + 1)
    matchings = []
    for time, shares in sorted(rounds.items()):
        ticks, scale = common_denominator(list(shares.values()))
        runs = list(Colouring(dict(zip(shares, ticks, strict=True)), ends, 0).runs(time_limit))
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
