"""How far an experiment is, and how long it still needs."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta

LOG_SECONDS = 60
"""Between two lines of progress, where standard error is no terminal."""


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
def shown(pace: Pace) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and now and then a line in a log. It yields the function that brings it up to date."""
    if not sys.stderr.isatty():
        yield _logging(pace)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = "experiment", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=pace.total)
        yield lambda: bar.update(task, completed=pace.done, description=pace.time_left)


def _logging(pace: Pace) -> Callable[[], None]:
    last = time.monotonic()

    def update() -> None:
        nonlocal last
        if time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            facts = f"{pace.done} of {pace.total} instances done", pace.time_left
            print("; ".join(filter(None, facts)), file=sys.stderr)

    return update
