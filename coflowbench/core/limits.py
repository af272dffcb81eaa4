"""Time limits, and the two ways in which a stage declines to answer."""

from __future__ import annotations

import math

from coflowbench.core import clock

LOADING_SECONDS = 1
"""With less time left, loading compiled code would only overrun the time limit."""


class Skipped(Exception):
    """The work does not apply to this instance, or is too large. The message is the reason."""


class OutOfTime(Exception):
    """The time ran out before there was anything to report."""


class TimeLimit:
    """A moment by which work should stop. It crosses processes as the seconds that are left."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = clock.now() + seconds
        self._whole: TimeLimit | None = None  # the limit of which this is a share
        self.has_stopped_work = False
        """Whether anyone was told that this limit, or a share of it, had passed. If so, more time might have
        given another answer."""

    def __reduce__(self) -> tuple[type[TimeLimit], tuple[float]]:
        return TimeLimit, (self.left,)

    @property
    def left(self) -> float:
        seconds = self._end - clock.now()
        if seconds <= 0:
            self.note_stopped_work()
        return max(0.0, seconds)

    @property
    def passed(self) -> bool:
        return self.left == 0

    def share(self, fraction: float) -> TimeLimit:
        """An earlier limit, after this fraction of the time that is left."""
        return self.at_most(self.left * fraction)

    def at_most(self, seconds: float) -> TimeLimit:
        """An earlier limit, after these seconds if they are left."""
        part = TimeLimit(min(self.left, seconds))
        part._whole = self
        return part

    def note_stopped_work(self) -> None:
        """Call this when a solver has stopped at this limit by its own clock."""
        self.has_stopped_work = True
        if self._whole:
            self._whole.note_stopped_work()

    def enforce(self) -> None:
        if self.passed:
            raise OutOfTime("the time limit was reached")
