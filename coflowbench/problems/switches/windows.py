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
from coflowbench.problems.switches.loads import SwitchWorkload, earliest_ends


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


class WindowEntries(NamedTuple):
    first: Ints  # part -> its first entry
    window: Ints
    size: Ints
    begin: Ints  # [switch, window]: the rounds before its release
    periods: Ints


class Windows:
    """For an instance that has flows."""

    def __init__(self, work: SwitchWorkload) -> None:
        instance, fabric, items = work.instance, work.fabric, work.items
        self.work = work
        # Sorted by port and then by release, the items of a window are those from its start to the end of its port.
        release = instance.releases[items.coflow]
        order = np.lexsort((release, items.port))
        port, release = items.port[order], release[order]
        starts, stops = _window_ranges(port, release, items.size[order], float(sum(fabric.speeds)))
        self.port, self.release = port[starts], release[starts]  # [window]

        # An entry is one item in one window.
        item = order[ranges(starts, stops)]
        window = np.repeat(np.arange(len(starts)), stops - starts)
        self.ends = earliest_ends(fabric, self.release, window, items.size[item])  # window -> a bound on the makespan

        # The kernels move parts, so they get the entries sorted by part.
        by_part = np.argsort(item, kind="stable")
        self.part = items.part[item[by_part]]  # entry -> part
        n_parts = instance.n_flows if fabric.whole_flows else instance.n_coflows
        self.entries = WindowEntries(
            first=np.searchsorted(self.part, np.arange(n_parts + 1)),
            window=window[by_part],
            size=items.size[item[by_part]],
            begin=fabric.rounds_before(self.release),
            periods=np.array(fabric.periods),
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
        """In ticks: when the fullest window of any switch would end."""
        loads = self._loads(switch)
        return int(np.where(loads > 0, (self.entries.begin + loads) * self.entries.periods[:, None], 0).max())

    def descend(self, switch: Ints, bound: int, seed: int, time_limit: TimeLimit) -> Ints:
        """Ask for ever shorter makespans down to the bound, and anneal away the overflow. The work is counted."""
        entries, n_parts = self.entries, len(self.largest)
        steps_left = int(PARAMS.most_work * n_parts / (len(entries.size) + 10 * n_parts))
        by_window = np.argsort(entries.window, kind="stable")
        members = self.part[by_window]  # the parts of each window, one window after the other
        first = np.searchsorted(entries.window[by_window], np.arange(len(self.port) + 1))  # window -> its first member

        # Bisect between the best makespan and `hopeless`, which is below the bound or was tried in vain.
        best, trial = switch, switch.copy()
        hopeless = bound - 1
        while (makespan := self.makespan(best)) > hopeless + 1 and steps_left > 0 and not time_limit.passed:
            target = (makespan + hopeless) // 2
            # [switch, window]: the rounds that are left before the target. A negative number is an overflow.
            room = (target // entries.periods[:, None] - entries.begin).clip(0) - self._loads(trial)
            steps = min(PARAMS.steps_a_part * n_parts, steps_left // 4 + 1)
            steps_left -= _repack(entries, first, members, trial, room, PARAMS.temperature * self.largest, steps, seed)
            if self.makespan(trial) > target:
                hopeless = target
            if self.makespan(trial) < makespan:
                best = trial.copy()
        return best

    def _loads(self, switch: Ints) -> Ints:
        """[switch, window], in units."""
        begin = self.entries.begin
        place = switch[self.part] * len(self.port) + self.entries.window
        return np.bincount(place, self.entries.size, begin.size).astype(np.int64).reshape(begin.shape)


def _window_ranges(port: Ints, release: Ints, size: Ints, speed: float) -> tuple[Ints, Ints]:
    """Where the windows that are kept start and stop, among items that are sorted by port and then by release."""
    starts = np.flatnonzero((np.diff(port, prepend=-1) != 0) | (np.diff(release, prepend=-1) != 0))
    window_port = port[starts]
    stops = np.searchsorted(port, window_port, side="right")
    # A window's fullness is when it would end at the summed speed. A port's first window is always kept.
    sent = np.append(0, size.cumsum())
    fullness = release[starts] + (sent[stops] - sent[starts]) / speed
    fullness[np.diff(window_port, prepend=-1) != 0] = math.inf
    by_fullness = np.lexsort((-fullness, window_port))
    rank = np.arange(len(starts)) - np.searchsorted(window_port, window_port)  # within its port
    kept = by_fullness[rank < max(2, PARAMS.most_entries // len(port))]
    return starts[kept], stops[kept]


@compiled
def _greedy(entries: WindowEntries, order: Ints, switch: Ints) -> None:
    ends = entries.begin.copy()  # [switch, window]: the round until which it is busy
    for part in order:
        if switch[part] == UNASSIGNED:
            # Take the switch on which the part's last window ends first. The sum of those ends breaks ties.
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
    entries: WindowEntries,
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
    overflow = -np.minimum(room, 0).sum()
    window = 0
    for step in range(steps):
        if not overflow:
            return step
        for _ in range(3):  # look for an overfull window, and else take any
            if room[:, window].min() >= 0 or np.random.random() < 0.1:
                window = np.random.randint(n_windows)
        # One of its parts goes to a random switch, or trades switches with another of its parts.
        part = members[np.random.randint(first[window], first[window + 1])]
        other = members[np.random.randint(first[window], first[window + 1])]
        old = switch[part]
        exchange = switch[other] != old and np.random.random() < 0.5
        new = switch[other] if exchange else np.random.randint(count)
        loss = _transfer(entries, switch, room, part, new)
        if exchange:
            loss += _transfer(entries, switch, room, other, old)
        # The Metropolis rule, at a temperature that falls to 0 over the steps. A move that fails it is undone.
        if loss <= -max(temperatures[part], 0.2) * np.log(1 - np.random.random()) * (1 - step / steps):
            overflow += loss
        else:
            _transfer(entries, switch, room, part, old)
            if exchange:
                _transfer(entries, switch, room, other, new)
    return steps


@compiled
def _transfer(entries: WindowEntries, switch: Ints, room: Ints, part: int, new: int) -> int:
    """Move the part to the switch `new`. Returns by how much the overflow grows."""
    old, growth = switch[part], 0
    for n in range(entries.first[part], entries.first[part + 1]):
        for h, change in ((old, entries.size[n]), (new, -entries.size[n])):
            before = room[h, entries.window[n]]
            room[h, entries.window[n]] = before + change
            growth += min(before, 0) - min(before + change, 0)
    switch[part] = new
    return growth
