"""Time limits, the two ways in which a stage declines to answer, and the alarm that stops a user's code."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable
from typing import Any

from coflowbench.core import clock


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


# Interrupting a user's Python code when its time is up. The traceback then shows the line that it hangs in.


LONGEST = 1e8
"""Seconds. Some systems refuse a longer timer."""
SHORTEST = 0.001
"""A timer of no seconds would never ring."""


class Interrupted(BaseException):
    """Not an Exception, so that a plug-in's `except Exception` does not swallow it."""


class Alarm:
    """Raises `Interrupted` within its context. One within another must end earlier.

    It does nothing outside the main thread, or on a system without timers. The parent process then stops the worker.
    """

    def __init__(self, seconds: float) -> None:
        self._time_limit, self._armed, self._shielded = TimeLimit(seconds), False, False

    def __enter__(self) -> Alarm:
        in_main_thread = threading.current_thread() is threading.main_thread()
        if hasattr(signal, "setitimer") and in_main_thread and self._time_limit.left <= LONGEST:
            outer_seconds, _ = signal.setitimer(signal.ITIMER_REAL, 0)
            self._outer_end = time.monotonic() + outer_seconds if outer_seconds else None
            self._outer_handler = signal.signal(signal.SIGALRM, self._ring)
            self._armed = True
            _set_timer(self._time_limit.left)
        return self

    def __exit__(self, *_: object) -> None:
        self._disarm()

    def _disarm(self) -> None:
        if self._armed:
            self._armed = False
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, self._outer_handler)
            if self._outer_end is not None:
                _set_timer(self._outer_end - time.monotonic())

    def _ring(self, *_: object) -> None:
        if not self._armed:
            return
        if self._shielded or not self._time_limit.passed:  # the clock stands still while code is loaded
            _set_timer(self._time_limit.left)
            return
        self._disarm()  # here, since the exception may cut `__exit__` short
        raise Interrupted

    def shielded(self, function: Callable[[Any], None]) -> Callable[[Any], None]:
        """The same function, for whose end the alarm waits."""

        def call(argument: object) -> None:
            self._shielded = True
            try:
                function(argument)
            finally:
                self._shielded = False

        return call


def _set_timer(seconds: float) -> None:
    signal.setitimer(signal.ITIMER_REAL, max(seconds, SHORTEST))
