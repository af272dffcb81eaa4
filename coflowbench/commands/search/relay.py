"""One climb in many workers, with a result that does not depend on their number or their speed.

The climb is cut into numbered legs. Leg n starts from what the legs up to n - `AT_ONCE` found, even if later ones are
finished. So that many can run side by side, and each is a function of its number and the seed.
"""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from coflowbench.commands.search.climb import Findings, Leg
from coflowbench.commands.search.genomes import Genome
from coflowbench.core.limits import TimeLimit
from coflowbench.workers.tasks import Executor

AT_ONCE = 8
"""More would keep more workers busy, and start each leg from older findings."""
FIRST_STEPS, MORE_STEPS = 4, 2
"""The first legs are short, as there is little to start from. Each is this much longer than the last."""


class Course(NamedTuple):
    seed: int
    leg_steps: int
    max_steps: int | None
    time_limit: TimeLimit
    start: tuple[Genome, ...] = ()


class Ended(NamedTuple):
    found: Findings
    fault: str = ""


class Relay:
    """`progress` gets the best find and the steps so far, after each leg, one call at a time."""

    def __init__(self, course: Course, progress: Callable[[Findings], None]) -> None:
        self._course, self._progress, self._changed = course, progress, threading.Condition()
        self._known, self._shown = Findings(), Findings()
        self._finished: dict[int, Ended] = {}  # the legs that are not yet part of what is known
        self._legs, self._steps_left, self._stopped = 0, course.max_steps or math.inf, False
        self._at_once = AT_ONCE

    def run(self, executor: Executor, run_leg: Callable[[Executor, Leg], Ended]) -> None:
        """On this executor and every spare one."""
        with contextlib.ExitStack() as threads, contextlib.ExitStack() as loans:
            spares = list(iter(lambda: loans.enter_context(executor.spare()), None))
            if self._course.max_steps is None:  # such a run need not repeat
                self._at_once = max(AT_ONCE, 1 + len(spares))
            pool = threads.enter_context(ThreadPoolExecutor(self._at_once))
            loans.callback(self._stop)
            others = [pool.submit(self._work, spare, run_leg) for spare in spares[: self._at_once - 1]]
            self._work(executor, run_leg)
            for other in others:
                other.result()

    def result(self) -> Ended:
        """All that the finished legs found, up to the first fault."""
        found = self._known.copy()
        for _, (later, fault) in sorted(self._finished.items()):
            found.add(later)
            if fault:
                found.trying = later.trying
                return Ended(found, fault)
        return Ended(found)

    def _work(self, executor: Executor, run_leg: Callable[[Executor, Leg], Ended]) -> None:
        try:
            while taken := self._take():
                self._hand_in(taken[0], run_leg(executor, taken[1]))
        finally:  # the others may be waiting for this leg
            self._stop()

    def _take(self) -> tuple[int, Leg] | None:
        with self._changed:
            self._changed.wait_for(lambda: self._stopped or self._legs < self._at_once or self._due in self._finished)
            course, number = self._course, self._legs
            if self._stopped or not self._steps_left or course.time_limit.passed:
                return None
            if self._due >= 0:
                self._known.add(self._finished.pop(self._due).found)
            steps = int(min(self._steps_left, course.leg_steps, FIRST_STEPS + MORE_STEPS * number))
            self._legs, self._steps_left = number + 1, self._steps_left - steps
            given = () if number else course.start
            return number, Leg(self._known.copy(), f"{course.seed} {number}", steps, course.time_limit, given)

    @property
    def _due(self) -> int:
        """The last leg that the next one builds on."""
        return self._legs - self._at_once

    def _hand_in(self, number: int, ended: Ended) -> None:
        with self._changed:
            self._finished[number] = ended
            self._stopped |= bool(ended.fault)
            self._changed.notify_all()
            self._shown.add(ended.found)
            self._progress(self._shown)

    def _stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
