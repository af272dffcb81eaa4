"""The record of a simulation with rates. Each window is checked as it is entered, whatever rule has served it.

A flow is entered with its mean rate over the window. That changes no cost, as no coflow completes within one.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import TOLERANCE, Pieces, Timetable, check_demands, check_rates, overload
from coflowbench.core.schedule import InvalidSchedule

MAX_PIECES = 5_000_000
"""A longer schedule is checked but not kept. This many take 160 MB, and several times that in the checker."""
SAME_RATE = TOLERANCE / 100
"""A flow's piece goes on if its rate changes by less than this share."""


class Ledger:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._sent, self._completion = np.zeros(instance.n_flows), np.zeros(instance.n_coflows)
        self._begin, self._end, self._rate = np.zeros((3, instance.n_flows))  # each flow's latest piece
        self._closed: list[Pieces] = []
        self._count = 0

    def enter(self, begin: float, end: float, flows: Ints, amounts: Floats) -> None:
        instance, rates = self._instance, amounts / (end - begin)
        totals = sum(np.bincount(ends[flows], rates, instance.n_ports) for ends in (instance.src, instance.dst))
        if not np.max(totals) <= 1 + TOLERANCE:
            raise InvalidSchedule(overload(instance, int(np.argmax(totals)), begin, float(np.max(totals))))
        self._sent[flows] += amounts
        self._completion[instance.owner[flows]] = end
        if self._count <= MAX_PIECES:
            changed = (self._end[flows] != begin) | (np.abs(self._rate[flows] - rates) > SAME_RATE * rates)
            self._close(flows[changed])
            self._begin[flows[changed]], self._rate[flows[changed]] = begin, rates[changed]
            self._end[flows] = end

    def _close(self, flows: Ints) -> None:
        flows = flows[self._rate[flows] > 0]
        self._closed.append(Pieces(flows, self._begin[flows], self._end[flows], self._rate[flows]))
        self._count += len(flows)
        if self._count > MAX_PIECES:
            self._closed.clear()

    def schedule(self, rejected: NDArray[np.bool_]) -> Timetable:
        """What the rejected coflows have sent is taken out."""
        instance, partial = self._instance, bool(rejected.any())
        self._close(np.flatnonzero(~rejected[instance.owner]))
        if self._count <= MAX_PIECES:
            pieces = Pieces(*map(np.concatenate, zip(*self._closed, strict=True)))
            if partial:
                kept = ~rejected[instance.owner[pieces.flow]]
                pieces = Pieces(*(column[kept] for column in pieces))
            return check_rates(instance, pieces, partial=partial)
        check_demands(instance, np.where(rejected[instance.owner], 0, self._sent), TOLERANCE, partial=partial)
        note = f"its schedule was checked as it ran, but has over {MAX_PIECES:,} pieces, so only completions are kept"
        return Timetable(instance, np.where(rejected, 0, self._completion), note)
