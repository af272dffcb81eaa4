"""A user's function of each candidate's result, as the goal of a search."""

from __future__ import annotations

import math
import numbers
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import numpy as np

from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import LOADING_SECONDS, Options
from coflowbench.commands.search.climb import NO_SCORE
from coflowbench.commands.search.genomes import Genome, Space
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, point
from coflowbench.core.limits import TimeLimit
from coflowbench.core.usercode import UserCode, from_reference
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Executor, Outcome, Report, Task, attempt

T = TypeVar("T")
Function = Callable[[Result], Any]


class Fault(Exception):
    """A user's code failed on the candidate."""


def is_function(maximize: object) -> bool:
    return callable(maximize) or (isinstance(maximize, str) and (":" in maximize or maximize.endswith(".py")))


@dataclass(frozen=True)
class FunctionGoal:
    """The function sees only results that were finished in time.

    A callable runs in the caller's process, one call at a time, where it can keep state and raise its own errors.
    One from a file runs in a worker, as a plug-in does.
    """

    function: Function | UserCode
    space: Space
    options: Options
    executor: Executor
    lock: threading.Lock = field(default_factory=threading.Lock)
    owner = ""
    estimated = False

    @classmethod
    def of(cls, given: Function | str, space: Space, options: Options, executor: Executor) -> FunctionGoal:
        if callable(given):
            return cls(given, space, options, executor)
        code = from_reference(given)
        outcome = executor.run(partial(_load, code), LOADING_SECONDS, code.fingerprint)
        if outcome.status != "ok":
            raise InputError(outcome.message)
        return cls(code, space, options, executor)

    @property
    def title(self) -> str:
        if isinstance(self.function, UserCode):
            return self.function.function
        return getattr(self.function, "__name__", "score")

    def estimate(self, genome: Genome, needed: float) -> None:
        return None

    def reweighed(self, genome: Genome, time_limit: TimeLimit) -> Iterator[tuple[float, Genome]]:
        """Nothing is known about how the function depends on the weights."""
        return iter(())

    def score(self, genome: Genome, needed: float, time_limit: TimeLimit) -> float:
        instance = self.space.instance(genome)
        seconds = min(time_limit.left, self.options.time_limit)
        if not seconds:
            return NO_SCORE
        result = self._result(instance, replace(self.options, time_limit=seconds))
        lower = self.value(instance, result).lower if result else None
        return NO_SCORE if lower is None else float(lower)

    def _result(self, instance: Instance, options: Options) -> Result | None:
        """Without users' code to keep apart, all stages go to the worker at once, which is twice as quick."""
        if options.models or not all(algorithm.built_in for algorithm in options.algorithms):
            return study_gap(instance, options, self.executor)
        outcome = self.executor.run(partial(_study, instance, options), options.time_limit)
        if outcome.status == "error":
            raise Fault(f"error: {outcome.message}")
        return outcome.value

    def value(self, instance: Instance, result: Result) -> Interval:
        for name, cell in result.algorithms.items():
            if cell.status in ("error", "invalid"):
                raise Fault(f"{name}: {cell.status}: {cell.message}")
        if not result.opt.proved or any(cell.status == "timeout" for cell in result.cells().values()):
            return Interval()
        if not isinstance(self.function, UserCode):
            with self.lock:
                return _as_interval(self.function(result))
        task = partial(_call, self.function, result)
        outcome = self.executor.run(task, self.options.time_limit, self.function.fingerprint)
        if outcome.value is None:
            raise Fault(f"{outcome.status}: {outcome.message}")
        return outcome.value


class _Here:
    """An executor that runs each task in the calling process."""

    def run(self, task: Task[T], seconds: float, owner: str = "") -> Outcome[T]:
        return attempt(task, seconds, lambda _: None, foreign=False)

    def spare(self) -> AbstractContextManager[None]:
        return nullcontext()


def _study(instance: Instance, options: Options, time_limit: TimeLimit, report: Report) -> Result:
    return study_gap(instance, options, _Here())


def _load(code: UserCode, time_limit: TimeLimit, report: Report) -> None:
    code.load()


def _call(code: UserCode, result: Result, time_limit: TimeLimit, report: Report) -> Interval:
    return _as_interval(code.load()(result))


def _as_interval(answer: object) -> Interval:
    if answer is None or isinstance(answer, Interval):
        return Interval(answer.lower, answer.upper) if answer else Interval()
    if isinstance(answer, Fraction):
        return point(answer)
    if not isinstance(answer, numbers.Real | np.bool_) or not math.isfinite(answer):
        raise InputError(f"the function to maximise returned {answer!r:.60}, not a number, an interval or None")
    return point(Fraction(float(answer)))
