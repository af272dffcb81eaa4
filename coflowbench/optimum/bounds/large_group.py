"""Lower bounds for a group with more coflows than a subset DP holds, and when each is worth its time.

    bound            is best where
    mean busy time   the ports are overloaded for long
    by size          a few large coflows cause most of the waiting
    port prices      coflows of alike sizes keep arriving

They hold in rounds and with rates, so none is rounded up here. The ordering LP, for coflows that arrive together, is
left to `search/one_group.py`, since the DP from the end builds on its dual.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from coflowbench.core import clock
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.bounds.by_size import bound_by_size, leaders_share

ProvedBounds = Iterator[tuple[Fraction, dict[str, Any]]]
"""Each in whole weights, with its certificate."""


@dataclass(frozen=True)
class LargeGroupParams:
    """The optimality gap is the cost of the incumbent minus a bound."""

    leaders_matter: float = 1 / 3
    """With releases, the bound by size is tried only if its leaders are this share of the weighted sizes."""
    trial_seconds: float = 0.5
    """The prices get this long without showing promise, since a coarse grid says little."""
    hopeless: float = 2
    """After that, they stop if the first grid leaves this many times the known optimality gap."""
    settled: float = 0.002
    """They always stop when a finer grid closes less than this share of the gap."""


PARAMS = LargeGroupParams()


def quick_bounds(incumbent: Schedule, time_limit: TimeLimit) -> ProvedBounds:
    """The coflows are sorted by release, and all have flows and weight."""
    instance = incumbent.instance
    if _has_arrivals_and_time(incumbent, time_limit):
        from coflowbench.optimum.bounds.mean_busy_time import mean_busy_time  # imports Numba

        found = mean_busy_time(instance, time_limit)
        yield found.bound, found.to_json()
        if leaders_share(instance) < PARAMS.leaders_matter:
            return
    bound, proof = bound_by_size(incumbent, time_limit)
    yield Fraction(bound), proof


def bounds_by_prices(incumbent: Schedule, known: Callable[[], Fraction | int], time_limit: TimeLimit) -> ProvedBounds:
    """On finer and finer grids, while they promise to pass the best `known` bound, which other methods may raise."""
    if not _has_arrivals_and_time(incumbent, time_limit):
        return
    from coflowbench.optimum.bounds.port_prices import ascend  # imports Numba

    upper, last = incumbent.cost / incumbent.instance.cost_unit, None
    trial_ends = clock.now() + PARAMS.trial_seconds
    for found in ascend(incumbent, time_limit):
        is_on_trial = clock.now() < trial_ends
        yield found.bound, found.to_json()
        best = max(known(), found.bound)
        if last is None:
            is_promising, has_settled = upper - found.bound < PARAMS.hopeless * (upper - best), False
        else:
            gain = found.bound - last  # each grid gains less than the one before
            is_promising, has_settled = found.bound + gain > best, gain <= PARAMS.settled * (upper - found.bound)
        if has_settled or not (is_promising or is_on_trial):
            return
        last = found.bound


def _has_arrivals_and_time(incumbent: Schedule, time_limit: TimeLimit) -> bool:
    """Without releases, the ordering LP and the subset DP are stronger."""
    return incumbent.instance.has_releases and not time_limit.passed
