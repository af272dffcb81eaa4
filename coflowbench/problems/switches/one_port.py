"""A few coflows on one port of all switches, solved exactly by a dynamic program.

This is scheduling of customer orders on parallel machines. A state is the set of complete coflows with their load on
each switch. The last of them completes once that load is sent, and no earlier than any of them could alone.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.optimum.bounds.all_sets import all_costs_to_go
from coflowbench.problems.switches.loads import Workload

MAX_ENTRIES = 1_000_000
"""Limit on the states that one solution reaches, times the switches. That is a tenth of a second."""
MAX_SPLITS = 3000
"""A coflow whose items make more load vectors than this is left to the other bounds."""


class TooManyStates(Exception):
    """The dynamic program would pass its limit."""


class Job(NamedTuple):
    """A coflow on one port."""

    coflow: int
    sizes: list[int]  # of its items, largest first
    splits: Ints  # the load vectors that they can make


def job_of(coflow: int, sizes: Iterable[int], count: int) -> Job | None:
    ordered, splits = sorted(sizes, reverse=True), np.zeros((1, count), dtype=np.int64)
    for size in ordered:
        splits = (splits[:, None] + size * np.eye(count, dtype=np.int64)).reshape(-1, count)
        splits = splits[_first_of_each(splits, np.zeros(len(splits), dtype=np.int64))]
        if len(splits) > MAX_SPLITS:
            return None
    return Job(coflow, ordered, splits)


class OnePort:
    """All jobs count as released with the first."""

    def __init__(self, work: Workload, jobs: Sequence[Job]) -> None:
        self.work, self.jobs, self.periods = work, jobs, work.fabric.periods
        self.coflows = np.array([job.coflow for job in jobs])
        self.alone, self.release = work.alone[self.coflows], int(work.instance.releases[self.coflows].min())
        self.begin = work.fabric.rounds_before(np.array([self.release]))[:, 0]

    def greedy(self, order: Iterable[int], loads: Ints | None = None) -> Ints:
        """The waits of these jobs, if each item in turn takes the switch on which it ends first."""
        ends, waits = (self.begin if loads is None else self.begin + loads).tolist(), np.zeros_like(self.alone)
        periods = self.periods.tolist()
        for j in order:
            for size in self.jobs[j].sizes:
                end, h = min(((end + size) * periods[h], h) for h, end in enumerate(ends))
                ends[h] += size
                waits[j] = max(waits[j], end - self.alone[j])
        return waits

    def solve(self, weights: Ints, cutoff: int) -> tuple[int, Ints | None, Ints | None]:
        """The least weighted completion time, the jobs' waits, and the loads. Or the cutoff, if nothing is below it."""
        k, count = len(self.jobs), len(self.periods)
        earliest = self._earliest()
        to_go = all_costs_to_go(earliest, weights)
        splits = np.concatenate([job.splits for job in self.jobs])
        job_of_split = np.repeat(np.arange(k), [len(job.splits) for job in self.jobs])
        alike = [np.flatnonzero(self.periods == period) for period in np.unique(self.periods)]

        done, cost = np.zeros((2, 1), dtype=np.int64)
        loads, waits, entries = np.zeros((1, count), dtype=np.int64), np.zeros((1, k), dtype=np.int64), 0
        for _ in range(k):
            entries += count * sum(len(job.splits) * int((~done >> j & 1).sum()) for j, job in enumerate(self.jobs))
            if entries > MAX_ENTRIES:
                raise TooManyStates
            state, split = np.nonzero((~done[:, None] >> np.arange(k) & 1).astype(bool)[:, job_of_split])
            job = job_of_split[split]
            done, loads = done[state] | 1 << job, loads[state] + splits[split]
            time = np.maximum(earliest[done], ((self.begin + loads) * self.periods * (loads > 0)).max(axis=1))
            cost = cost[state] + weights[job] * time
            kept = np.flatnonzero(cost + to_go[done] < cutoff)
            if not len(kept):
                return cutoff, None, None
            done, loads, cost = done[kept], loads[kept], cost[kept]
            for switches in alike:
                loads[:, switches] = np.sort(loads[:, switches], axis=1)
            cheapest = _first_of_each(np.column_stack([done, loads]), cost)
            done, loads, cost, kept = done[cheapest], loads[cheapest], cost[cheapest], kept[cheapest]
            waits = waits[state[kept]]
            waits[np.arange(len(kept)), job[kept]] = time[kept] - self.alone[job[kept]]
        best = cost.argmin()
        return int(cost[best]), waits[best], loads[best]

    def _earliest(self) -> Ints:
        """For each set of jobs, by their summed load at the summed speed, and by each of them alone."""
        members = np.arange(1 << len(self.jobs))[:, None] >> np.arange(len(self.jobs)) & 1
        fabric, load = self.work.fabric, members @ np.array([sum(job.sizes) for job in self.jobs])
        top, bottom = (fabric.ticks / sum(fabric.speeds)).as_integer_ratio()
        pooled = self.release * fabric.ticks + (-(-load.astype(object) * top // bottom)).astype(np.int64)
        return np.maximum(pooled, (members * self.alone).max(axis=1))


def _first_of_each(rows: Ints, rank: Ints) -> Ints:
    """For each distinct row, the number of its copy with the least rank."""
    order = np.lexsort((rank, *rows.T))
    return order[np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))]
