"""The mean busy time relaxation of single-machine scheduling, on each port, with each weight split over the ports.

A coflow's L units on a port take L rounds, so the last of them is at least (L - 1) / 2 after their mean. With rates,
the same holds for the last moment. The rest is the time-indexed LP's decomposition in `lp/port_shares.py`.
A step costs one pass over the ports, whatever the horizon. The bound is best where the ports are overloaded for long.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.port_shares import WHOLE, PortShares, port_pairs
from coflowbench.lp.share_ascent import ShareAscent

STEPS = 500
"""Of the ascent on the shares. Ten times as many gain less than 1%."""


@dataclass(frozen=True)
class MeanBusyTime:
    shares: PortShares

    @cached_property
    def bound(self) -> Fraction:
        """In whole weights."""
        instance = self.shares.instance
        tails = sum(share * instance.whole_weights[i] * (load - 1) for i, _, share, load in self.shares.rows.tolist())
        return self.shares.value / instance.common_weight + Fraction(tails, 2 * WHOLE)

    def to_json(self) -> dict[str, Any]:
        return self.shares.to_json()


def mean_busy_time(instance: Instance, time_limit: TimeLimit) -> MeanBusyTime:
    pairs = port_pairs(instance)
    weights = instance.relative_weights / instance.relative_weights.max()
    ascent = ShareAscent(instance, pairs, weights, tails=(pairs.load - 1) / 2)
    ascent.climb(STEPS, time_limit)
    return MeanBusyTime(ascent.best())
