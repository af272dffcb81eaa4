"""Local search on an order, judged by the port bound: each prefix takes as long as its worst port."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit

MAX_ENTRIES = 1_000_000
"""Limit on coflows times ports times distinct releases."""
REACH = 40


class Reinsertion:
    """Each release r and port is a column here, which counts r plus the load released from r on."""

    def __init__(self, instance: Instance) -> None:
        starts = np.unique(instance.releases)
        loads = np.hstack([instance.loads * (instance.releases[:, None] >= r) for r in starts])
        self._loads = loads.astype(np.float32 if instance.horizon < 2**24 or instance.degree.max() < 2**22 else float)
        self._offsets = np.repeat(starts - starts[0], instance.n_ports).astype(self._loads.dtype)
        self._weights = instance.relative_weights
        self.work = 0

    @staticmethod
    def fits(instance: Instance) -> bool:
        return instance.n_coflows * instance.n_ports * len(np.unique(instance.releases)) <= MAX_ENTRIES

    def cost(self, order: Sequence[int] | Ints) -> float:
        return float(self._weights[order] @ self._makespans(np.cumsum(self._loads[order], axis=0)))

    def descend(
        self, start: Sequence[int] | Ints, time_limit: TimeLimit, active: Sequence[int] | Ints | None = None
    ) -> Ints:
        """Move coflows to their best place within `REACH`, until none near a change gains."""
        order = np.array(start)
        totals = np.vstack([np.zeros_like(self._offsets), np.cumsum(self._loads[order], axis=0)])
        waiting = dict.fromkeys(order.tolist() if active is None else map(int, active))
        while waiting and not time_limit.passed:
            coflow = next(iter(waiting))
            del waiting[coflow]
            place = int(np.flatnonzero(order == coflow)[0])
            low, high = max(0, place - REACH), min(len(order), place + REACH + 1)
            others, own = np.delete(order[low:high], place - low), self._loads[coflow]
            without = np.vstack([totals[low : place + 1], totals[place + 2 : high + 1] - own])
            apart, joined = self._makespans(without), self._makespans(without + own)
            # Each coflow that it is put behind stops waiting for it.
            costs = self._weights[coflow] * joined
            costs[1:] -= np.cumsum(self._weights[others] * (joined - apart)[1:])
            self.work += without.size + 10_000
            best = int(costs.argmin())
            if costs[best] < costs[place - low] - 1e-9 * self._weights.max() * joined[-1]:
                order[low:high] = np.insert(others, best, coflow)
                totals[low + best + 1 : high + 1] = without[best:] + own
                totals[low : low + best + 1] = without[: best + 1]
                first, last = sorted((place, low + best))
                waiting.update(dict.fromkeys(order[max(0, first - 3) : last + 4].tolist()))
        return order

    def _makespans(self, totals: np.ndarray) -> Floats:
        if self._offsets[-1]:
            totals = totals + self._offsets * (totals > 0)
        return np.asarray(totals.max(axis=1), dtype=float)
