"""Depth-first search for an assignment that ends before a given tick. If there is none, the search is the proof."""

from __future__ import annotations

from typing import Any

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.problems.switches.windows import Windows

MOST_PARTS = 200
"""Only the largest are assigned. Leaving the others out can only make room."""
MOST_STEPS = 2_000_000
"""Limit on the entries that one search looks at, which is about a second."""


class Undecided(Exception):
    """The search has passed its limit."""


class Branching:
    """On the parts of some windows. Switches of one speed are interchangeable while they are empty."""

    def __init__(self, windows: Windows, chosen: Ints, end: int, time_limit: TimeLimit) -> None:
        entries = windows.entries
        self.windows, self.end, self.time_limit = windows, end, time_limit
        counted = np.isin(entries.window, chosen)
        largest = np.zeros(len(windows.largest), dtype=np.int64)
        np.maximum.at(largest, windows.part[counted], entries.size[counted])
        self.parts = np.argsort(-largest, kind="stable")[: min(np.count_nonzero(largest), MOST_PARTS)].tolist()
        self._needs = [
            [
                (int(entries.window[n]), int(entries.size[n]))
                for n in range(*entries.first[part : part + 2])
                if counted[n]
            ]
            for part in self.parts
        ]
        self._room = ((end - 1) // entries.periods[:, None] - entries.begin).tolist()
        self._periods = entries.periods.tolist()
        self._chosen: list[int] = []
        self._steps = self._deepest = 0

    def assignment(self) -> dict[int, int] | None:
        """The switches of its parts, or None if there are none that fit. Raises `Undecided`."""
        try:
            return dict(zip(self.parts, self._chosen, strict=True)) if self._extend() else None
        except OutOfTime:
            raise Undecided from None

    def proof(self) -> dict[str, Any]:
        """That there is no assignment."""
        needed = sorted({window for needs in self._needs[: self._deepest + 1] for window, _ in needs})
        windows = np.column_stack([self.windows.port, self.windows.release])[needed].tolist()
        return {"kind": "assignments", "end": self.end, "branched": self.parts[: self._deepest + 1], "windows": windows}

    def _extend(self) -> bool:
        depth = len(self._chosen)
        if depth == len(self.parts):
            return True
        self.time_limit.enforce()
        self._deepest, needs, empty_speeds = max(self._deepest, depth), self._needs[depth], set()
        for h, room in enumerate(self._room):
            if h not in self._chosen:
                if self._periods[h] in empty_speeds:
                    continue
                empty_speeds.add(self._periods[h])
            self._steps += 1 + len(needs)
            if self._steps > MOST_STEPS:
                raise Undecided
            if any(room[window] < size for window, size in needs):
                continue
            self._take(room, needs, 1)
            self._chosen.append(h)
            if self._extend():
                return True
            self._chosen.pop()
            self._take(room, needs, -1)
        return False

    @staticmethod
    def _take(room: list[int], needs: list[tuple[int, int]], sign: int) -> None:
        for window, size in needs:
            room[window] -= sign * size
