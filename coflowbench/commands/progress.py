"""Who hears how a command goes. `--help` loads this file, so it imports nothing heavy."""

from __future__ import annotations

import contextlib
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence, Sized
from datetime import timedelta
from typing import Any

LOG_SECONDS = 60
"""Between two lines of progress, where standard error is no terminal."""


class Listener:
    """This one serves a caller in Python. It turns notices into warnings, and shows nothing else."""

    def notify(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)

    @contextlib.contextmanager
    def running(self, groups: Sequence[Sized]) -> Iterator[None]:
        """The run over these groups of instances takes place within this context.

        The command line's listener ends an interruption here, so that the command returns what has finished.
        """
        yield

    def finished(self, *, reused: bool = False, error: str = "") -> None:
        """One more instance is done. An `error` says why it has no result."""


class Progress(Listener):
    """Gives notice of each error, and shows a bar on a terminal. With `logs`, a pipe gets a line now and then."""

    def __init__(self, title: str, *, shown: bool = True, logs: bool = False) -> None:
        self._title, self._shown, self._logs = title, shown, logs
        self.pace = Pace(0)
        self._update: Callable[[], None] = lambda: None

    @contextlib.contextmanager
    def running(self, groups: Sequence[Sized]) -> Iterator[None]:
        on_terminal = sys.stderr.isatty()
        if not (self._shown and (on_terminal or self._logs)):
            yield  # without counting the instances, which would open each archive once more
            return
        self.pace = Pace(sum(map(len, groups)))
        with bar(self._title, self.pace) if on_terminal else _log(self.pace) as self._update:
            yield

    def finished(self, *, reused: bool = False, error: str = "") -> None:
        if error:
            self.notify(f"error: {error}")
        self.pace.advance(reused=reused)
        self._update()


class Pace:
    """Saved results before the first computed one are not timed, since they would make the rest look quick."""

    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.done, self._clock = total, 0, clock
        self._started, self._timed = clock(), 0

    def advance(self, *, reused: bool) -> None:
        self.done += 1
        if reused and not self._timed:
            self._started = self._clock()
        else:
            self._timed += 1

    @property
    def time_left(self) -> str:
        if not self._timed:
            return ""
        seconds = (self._clock() - self._started) / self._timed * max(0, self.total - self.done)
        return f"about {timedelta(seconds=round(seconds))} left"


@contextlib.contextmanager
def bar(title: str, pace: Pace | None = None) -> Iterator[Callable[[], None]]:
    """On a terminal, and nothing in a pipe. It yields the function that brings it up to date with the pace."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from rich import console, progress

    terminal = console.Console(stderr=True, markup=False, highlight=False, emoji=False)
    count = [progress.MofNCompleteColumn()] if pace else []
    columns: list[Any] = [title, progress.BarColumn(), *count, progress.TimeElapsedColumn(), "{task.description}"]
    with progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as shown:
        task = shown.add_task("", total=pace.total if pace else None)
        yield lambda: shown.update(task, completed=pace.done, description=pace.time_left) if pace else None


@contextlib.contextmanager
def _log(pace: Pace) -> Iterator[Callable[[], None]]:
    last = time.monotonic()

    def update() -> None:
        nonlocal last
        if time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            facts = f"{pace.done} of {pace.total} instances done", pace.time_left
            print("; ".join(filter(None, facts)), file=sys.stderr)

    yield update
