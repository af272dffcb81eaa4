"""The temperatures of one run of simulated annealing, fitted to the time that there is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coflowbench.core import clock
from coflowbench.core.limits import TimeLimit


@dataclass(frozen=True)
class CoolingParams:
    """Compiled code cannot be interrupted, so a run is cut into calls."""

    calls: int = 24
    """A run has at least so many calls, each at one temperature."""
    call_seconds: float = 0.2
    """Once the speed is known, a call takes about this long."""
    usual_setups: int = 10
    least_setups: int = 2
    """Or this many times as long as the quickest call, if that is longer. A short run allows only the least."""
    growth: int = 8
    """A call has at most this many times the steps of the last."""
    descent: float = 0.04
    """This share of the run, at its end, has the temperature 0."""


PARAMS = CoolingParams()


def cooling(hottest: float, coldest: float, steps: float, time_limit: TimeLimit) -> Iterator[tuple[float, int]]:
    """The temperature and the number of steps of each call. It cools geometrically, and faster if time runs short."""
    seconds, done, size, quickest = time_limit.left, 0, 1, math.inf
    while done < steps and not time_limit.passed:
        progress = max(done / steps, 1 - time_limit.left / seconds if seconds < math.inf else 0)
        progress /= 1 - PARAMS.descent
        started = clock.now()
        yield hottest * (coldest / hottest) ** progress if progress < 1 else 0.0, size
        took = max(clock.now() - started, 1e-9)
        done, quickest = done + size, min(quickest, took)
        allowed = min(_call_seconds(seconds, quickest), time_limit.left)
        affordable = size * allowed / took if seconds < math.inf else math.inf
        size = math.ceil(min(steps / PARAMS.calls, PARAMS.growth * size, affordable)) or 1


def _call_seconds(run_seconds: float, quickest_call: float) -> float:
    """A call on a table of slots first checks all of it. On a long stream, one of the usual length would do no more."""
    usual = max(PARAMS.call_seconds, PARAMS.usual_setups * quickest_call)
    return max(min(usual, run_seconds / PARAMS.calls), PARAMS.least_setups * quickest_call)


def seed_from(random: np.random.Generator) -> int:
    """For one call of compiled code, which has its own generator."""
    return int(random.integers(2**31))
