"""The clock of all time limits. It stands still while one of the package's kernels is compiled.

Compiling happens once for a machine, and can take longer than a short time limit. If it counted, that limit would stop
the compiler in every run, and the cache would never fill.
"""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager


class Clock:
    """Seconds from an arbitrary start. Pauses may overlap, and come from several threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._pauses = 0
        self._read: Callable[[], float] = time.monotonic  # replaced in one step, as a signal handler may read it

    def now(self) -> float:
        return self._read()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._pauses += 1
            stopped_at = self.now()
            self._read = lambda: stopped_at
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                if not self._pauses:
                    behind = time.monotonic() - stopped_at
                    self._read = lambda: time.monotonic() - behind


_CLOCK = Clock()
_announced: set[str] = set()


def now() -> float:
    """Use this in place of `time.monotonic` wherever a duration decides what to do next."""
    return _CLOCK.now()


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
