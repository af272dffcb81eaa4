"""The hunt for a bad instance: climb, then solve the best candidate again from scratch."""

from __future__ import annotations

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options
from coflowbench.commands.search.climb import Findings, Goal, Leg, shrink
from coflowbench.commands.search.functions import Fault, FunctionGoal, is_function
from coflowbench.commands.search.genomes import Genome, Space
from coflowbench.commands.search.goals import NamedGoal, RatioGoal
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, interval_to_json
from coflowbench.core.limits import TimeLimit
from coflowbench.formats.writing import instance_content
from coflowbench.results.records import Result, objective_note, result_table
from coflowbench.results.summary import notes
from coflowbench.results.text import as_html
from coflowbench.workers.tasks import Executor, Report

AnyGoal = NamedGoal | RatioGoal | FunctionGoal
Work = Callable[[Goal, Report], Findings]
EXPLORING, SHRINKING = 0.92, 0.9
"""Shares of the time that is left. Shrinking tries few instances, and the rest is for handing in the result."""
ESTIMATED_LEG, SOLVED_LEG = 200, 16
"""The steps of a leg, with and without quick estimates. Either takes about a tenth of a second."""
KEPT_SECONDS, CLIMBING_SHARE = 2, 0.7
"""The climb leaves this many seconds for solving its find again, but takes at least this share of the limit."""
SOLVING_SECONDS, SOLVING_SHARE = 3, 1 / 6
"""Solving a find rarely takes a second. It may take the longer of these, so that its value is seldom left open."""


class NothingFound(RuntimeError):
    pass


@dataclass(frozen=True)
class Find:
    """The instance with the highest value that `search` found, or the lowest ratio if the objective is maximised.

    Attributes:
        instance: The instance.
        result: What `gap` gives for it.
        value: The quantity that was searched for, as an `Interval`.
        steps: The number of candidates that were tried.
        fault: If this is not empty, your code failed on the instance, and this says how.
        interrupted: The search was interrupted, so the instance was not shrunk.
    """

    instance: Instance
    result: Result
    value: Interval
    steps: int
    maximize: str
    fault: str = ""
    interrupted: bool = False

    def csv(self) -> str:
        return str(instance_content(self.instance, "csv", lambda _: None))

    def lines(self) -> list[str]:
        fraction = f" = {self.value.exact}" if self.value.exact else ""
        headline = f"{self.maximize}: {self.value}{fraction}, after {self.steps} candidates"
        if self.interrupted:
            headline += " (interrupted)"
        return [headline, *objective_note([self.result]), *notes([self.result])]

    def to_json(self) -> dict[str, Any]:
        return {
            "format": "coflowbench-search/1",
            "maximize": self.maximize,
            **self.result.problem.to_json(),
            "steps": self.steps,
            "interrupted": self.interrupted,
            "value": interval_to_json(self.value),
            "csv": self.csv(),
            "instances": [self.result.to_json()],
        }

    def __repr__(self) -> str:
        return f"<Find: {self.lines()[0]}, on {self.instance!r}>"

    def _repr_html_(self) -> str:
        flows = as_html([line.split(",") for line in self.csv().splitlines()])
        return as_html(result_table([self.result]), self.lines()) + flows


def study_hunt(
    maximize: str | Callable[[Result], Any],
    space: Space,
    options: Options,
    max_steps: int | None,
    executor: Executor,
    name: str = "find",
    *,
    start: tuple[Genome, ...] = (),
    progress: Callable[[Findings], None] = lambda _: None,
) -> Find:
    """An interrupt ends the climb, and its best candidate is solved as it is. A second one ends everything."""
    if max_steps is not None and max_steps < 1:
        raise InputError("--steps must be at least 1")
    solving = replace(options, time_limit=max(SOLVING_SECONDS, options.time_limit * SOLVING_SHARE))
    goal: AnyGoal
    if not isinstance(maximize, str) or is_function(maximize):
        goal = FunctionGoal.of(maximize, space, solving, executor)
    elif options.variant.has_lp:
        goal = NamedGoal(maximize, space, options, max_steps)
    else:
        goal = RatioGoal(maximize, space, options)
        progress = partial(_as_ratios, progress)
    executor.run(_nothing, SOLVING_SECONDS)  # a worker's start does not count against a short limit
    time_limit = TimeLimit(max(options.time_limit - KEPT_SECONDS, options.time_limit * CLIMBING_SHARE))
    leg_steps = ESTIMATED_LEG if goal.estimated else SOLVED_LEG
    relay = Relay(Course(options.seed, leg_steps, max_steps, time_limit.share(EXPLORING), start), progress)

    def solved(found: Findings, fault: str, *, interrupted: bool = False) -> Find:
        if not (genome := (fault and found.trying) or found.best.genome):
            raise NothingFound(f"no instance was found: {fault or 'the time ran out, or every candidate was skipped'}")
        result = study_gap(instance := space.instance(genome, name), solving, executor)
        try:
            value = Interval() if fault and isinstance(goal, FunctionGoal) else goal.value(instance, result)
        except Fault as error:
            value, fault = Interval(), str(error)
        return Find(instance, result, value, found.steps, goal.title, fault, interrupted)

    run, ended = partial(_run, goal, time_limit), None
    try:
        relay.run(executor, run)
        found, fault = ended = relay.result()
        if found.best.genome and not fault:
            smaller, fault = run(executor, partial(shrink, found.best, time_limit.share(SHRINKING)))
            ended = Ended(replace(smaller if smaller.best.genome else found, steps=found.steps), fault)
        return solved(*ended)
    except KeyboardInterrupt:
        if not (ended := ended or relay.result()).found.best.genome:
            raise
        return solved(*ended, interrupted=True)


def _as_ratios(progress: Callable[[Findings], None], found: Findings) -> None:
    """A ratio is never negative, though its score may be."""
    progress(replace(found, best=found.best._replace(value=abs(found.best.value))))


def _run(goal: AnyGoal, time_limit: TimeLimit, executor: Executor, work: Work) -> Ended:
    """A named goal's work goes to a worker whole. A function's stays here, and sends each candidate."""
    if isinstance(goal, FunctionGoal):
        reports: deque[Findings] = deque(maxlen=1)
        try:
            return Ended(work(replace(goal, executor=executor), reports.append))
        except Fault as fault:
            return Ended(reports[0], str(fault))
    outcome = executor.run(partial(_in_worker, goal, work), time_limit.left, goal.owner)
    found = outcome.value or Findings()
    hung = bool(goal.owner and found.trying)
    fine = outcome.status == "ok" or (outcome.status == "timeout" and not hung)
    return Ended(found, "" if fine else f"{outcome.status}: {outcome.message}")


def _in_worker(goal: Goal, work: Work, time_limit: TimeLimit, report: Report) -> Findings:
    return work(goal, report)


def _nothing(time_limit: TimeLimit, report: Report) -> None:
    pass


# One climb in many workers, with a result that does not depend on their number or their speed.
#
# The climb is cut into numbered legs. Leg n starts from what the legs up to n - `AT_ONCE` found, even if later ones are
# finished. So that many can run side by side, and each is a function of its number and the seed.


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
