"""The clock of all time limits. It stands still while a worker starts, imports a module, or gets a kernel ready.

None of that is work on the instance, and its length depends on the machine's caches. If compiling counted, a short
limit would stop the compiler in every run, and the cache would never fill.
"""

from __future__ import annotations

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

LONGEST_LOADING = 30.0
"""Seconds of imports that are free, for each task. After that the clock runs again, so that one that hangs is ended."""


class Clock:
    """Seconds from an arbitrary start. Pauses may overlap, and come from several threads."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._pauses: list[float] = []  # when each one runs out, by the system's clock
        self._read: Callable[[], float] = time.monotonic  # replaced in one step, as a signal handler may read it

    def now(self) -> float:
        return self._read()

    @contextlib.contextmanager
    def paused(self, longest: float = math.inf) -> Iterator[None]:
        with self._lock:
            self._pauses.append(runs_out := time.monotonic() + longest)
            self._wind()
        try:
            yield
        finally:
            with self._lock:
                self._pauses.remove(runs_out)
                self._wind()

    def _wind(self) -> None:
        """It keeps its present reading until the last pause runs out, and goes on from there."""
        reading, resumes = self.now(), max([time.monotonic(), *self._pauses])
        self._read = lambda: reading + max(0.0, time.monotonic() - resumes)


_CLOCK = Clock()
_announced: set[str] = set()


def now() -> float:
    """Use this in place of `time.monotonic` wherever a duration decides what to do next."""
    return _CLOCK.now()


def paused(longest: float = math.inf) -> AbstractContextManager[None]:
    return _CLOCK.paused(longest)


@contextlib.contextmanager
def _announce(module: str) -> Iterator[None]:
    if module not in _announced:
        _announced.add(module)
        print(f"Compiling {module}. This happens once, and outside the time limit.", file=sys.stderr, flush=True)
    yield


tell: Callable[[str], AbstractContextManager[None]] = _announce
"""How a process makes known that it compiles a module's kernel. A worker replaces this, to tell its parent."""


@contextlib.contextmanager
def compiling(module: str) -> Iterator[None]:
    """This process, or a worker that it waits for, compiles a kernel of this module."""
    with _CLOCK.paused(), tell(module):
        yield


loading: Callable[[], AbstractContextManager[None]] = contextlib.nullcontext
"""The context in which code is loaded. A worker replaces this, to stop the clock and tell its parent."""
