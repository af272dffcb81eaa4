"""The makespan as a packing problem: an assignment of flows or coflows that overfills no window of any switch.

A window is a port and a release. It holds the items on that port that are released from then on. Without releases,
each port is one window, and the fullest decides the makespan exactly. With releases it gives a lower bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.compiled import compiled
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.switches.loads import Workload, earliest_ends


@dataclass(frozen=True)
class PackingParams:
    most_entries: int = 2_000_000
    """Limit on the items of all windows. A port keeps its first window and its fullest ones, at least two."""
    steps_a_part: int = 2000
    """The annealing gives up on a makespan after so many steps for each flow or coflow."""
    most_work: float = 2e8
    """Limit on the entries that all of its steps pass over, which is about a second."""
    temperature: float = 0.05
    """As a share of the moved part's largest item."""


PARAMS = PackingParams()
UNASSIGNED = -1


class Entries(NamedTuple):
    first: Ints  # part -> its first entry
    window: Ints
    size: Ints
    begin: Ints  # [switch, window]: the rounds before its release
    periods: Ints


class Windows:
    """For an instance that has flows."""

    def __init__(self, work: Workload) -> None:
        instance, fabric, items = work.instance, work.fabric, work.items
        self.work, release = work, instance.releases[items.coflow]
        order = np.lexsort((release, items.port))
        port, release = items.port[order], release[order]
        starts = np.flatnonzero((np.diff(port, prepend=-1) != 0) | (np.diff(release, prepend=-1) != 0))
        stops, sent = np.searchsorted(port, port[starts], side="right"), np.append(0, items.size[order].cumsum())
        fullness = release[starts] + (sent[stops] - sent[starts]) / float(sum(fabric.speeds))
        fullness[np.diff(port[starts], prepend=-1) != 0] = math.inf
        by_fullness = np.lexsort((-fullness, port[starts]))
        rank = np.arange(len(starts)) - np.searchsorted(port[starts], port[starts])
        kept = by_fullness[rank < max(2, PARAMS.most_entries // len(order))]
        starts, stops = starts[kept], stops[kept]
        self.port, self.release = port[starts], release[starts]

        item, window = order[ranges(starts, stops)], np.repeat(np.arange(len(kept)), stops - starts)
        self.ends = earliest_ends(fabric, self.release, window, items.size[item])  # window -> a bound on the makespan
        by_part = np.argsort(item, kind="stable")
        self.part = items.part[item[by_part]]  # entry -> part
        n_parts = instance.n_flows if fabric.whole_flows else instance.n_coflows
        first, size = np.searchsorted(self.part, np.arange(n_parts + 1)), items.size[item[by_part]]
        self.entries = Entries(
            first, window[by_part], size, fabric.rounds_before(self.release), np.array(fabric.periods)
        )
        self.largest = np.zeros(n_parts, dtype=np.int64)  # part -> its largest item
        np.maximum.at(self.largest, items.part, items.size)

    def flow_switches(self, switch: Ints) -> Ints:
        """From each part's switch to each flow's."""
        return switch if self.work.fabric.whole_flows else switch[self.work.instance.owner]

    def greedy(self, given: dict[int, int]) -> Ints:
        """The given parts keep their switches. The others, largest first, go where their windows end first."""
        switch = np.full(len(self.largest), UNASSIGNED)
        switch[list(given)] = list(given.values())
        _greedy(self.entries, np.lexsort((-self.largest, switch == UNASSIGNED)), switch)
        return switch

    def makespan(self, switch: Ints) -> int:
        loads = self._loads(switch)
        return int(np.where(loads > 0, (self.entries.begin + loads) * self.entries.periods[:, None], 0).max())

    def descend(self, switch: Ints, bound: int, seed: int, time_limit: TimeLimit) -> Ints:
        """Ask for ever shorter makespans down to the bound, and anneal away the overflow. The work is counted."""
        entries, n_parts = self.entries, len(self.largest)
        steps_left = int(PARAMS.most_work * n_parts / (len(entries.size) + 10 * n_parts))
        best, trial, hopeless = switch, switch.copy(), bound - 1
        by_window = np.argsort(entries.window, kind="stable")
        members = np.searchsorted(entries.window[by_window], np.arange(len(self.port) + 1)), self.part[by_window]
        while (makespan := self.makespan(best)) > hopeless + 1 and steps_left > 0 and not time_limit.passed:
            target = (makespan + hopeless) // 2
            room = (target // entries.periods[:, None] - entries.begin).clip(0) - self._loads(trial)
            steps = min(PARAMS.steps_a_part * n_parts, steps_left // 4 + 1)
            steps_left -= _repack(entries, *members, trial, room, PARAMS.temperature * self.largest, steps, seed)
            if self.makespan(trial) > target:
                hopeless = target
            if self.makespan(trial) < makespan:
                best = trial.copy()
        return best

    def _loads(self, switch: Ints) -> Ints:
        begin, place = self.entries.begin, switch[self.part] * len(self.port) + self.entries.window
        return np.bincount(place, self.entries.size, begin.size).astype(np.int64).reshape(begin.shape)


@compiled
def _greedy(entries: Entries, order: Ints, switch: Ints) -> None:
    ends = entries.begin.copy()
    for part in order:
        if switch[part] == UNASSIGNED:
            least = (np.inf, np.inf)
            for h in range(len(entries.periods)):
                last, total = 0.0, 0.0
                for n in range(entries.first[part], entries.first[part + 1]):
                    end = float((ends[h, entries.window[n]] + entries.size[n]) * entries.periods[h])
                    last, total = max(last, end), total + end
                if (last, total) < least:
                    least, switch[part] = (last, total), h
        for n in range(entries.first[part], entries.first[part + 1]):
            ends[switch[part], entries.window[n]] += entries.size[n]


@compiled
def _repack(
    entries: Entries,
    first: Ints,
    members: Ints,
    switch: Ints,
    room: Ints,
    temperatures: np.ndarray,
    steps: int,
    seed: int,
) -> int:
    """Move or exchange parts until no room is negative. Returns the steps. `first` indexes `members` by window."""
    np.random.seed(seed)
    count, n_windows = room.shape
    overflow, window = -np.minimum(room, 0).sum(), 0
    for step in range(steps):
        if not overflow:
            return step
        for _ in range(3):  # look for an overfull window, and else take any
            if room[:, window].min() >= 0 or np.random.random() < 0.1:
                window = np.random.randint(n_windows)
        part, other = (
            members[np.random.randint(first[window], first[window + 1])],
            members[np.random.randint(first[window], first[window + 1])],
        )
        old, exchange = switch[part], switch[other] != switch[part] and np.random.random() < 0.5
        new = switch[other] if exchange else np.random.randint(count)
        loss = _transfer(entries, switch, room, part, new)
        if exchange:
            loss += _transfer(entries, switch, room, other, old)
        if loss <= -max(temperatures[part], 0.2) * np.log(1 - np.random.random()) * (1 - step / steps):
            overflow += loss
        else:
            _transfer(entries, switch, room, part, old)
            if exchange:
                _transfer(entries, switch, room, other, new)
    return steps


@compiled
def _transfer(entries: Entries, switch: Ints, room: Ints, part: int, new: int) -> int:
    """Returns by how much the overflow grows."""
    old, growth = switch[part], 0
    for n in range(entries.first[part], entries.first[part + 1]):
        for h, change in ((old, entries.size[n]), (new, -entries.size[n])):
            before = room[h, entries.window[n]]
            room[h, entries.window[n]] = before + change
            growth += min(before, 0) - min(before + change, 0)
    switch[part] = new
    return growth
