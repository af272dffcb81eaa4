"""The hunt for a bad instance: climb, then solve the best candidate again from scratch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from coflowbench.errors import InputError
from coflowbench.execution.tasks import Executor
from coflowbench.formats.writing import instance_content
from coflowbench.instance import Instance
from coflowbench.interval import Interval, interval_to_json
from coflowbench.limits import Deadline
from coflowbench.results.notebook import as_html
from coflowbench.results.records import Result, objective_note, result_table
from coflowbench.results.summary import notes
from coflowbench.studies.gap.study import study_gap
from coflowbench.studies.options import Options
from coflowbench.studies.search.climb import Best, Climb
from coflowbench.studies.search.goals import NamedGoal, UsersGoal
from coflowbench.studies.search.mutations import Space

KEPT_SECONDS, CLIMBING_SHARE = 2, 0.7
"""The climb leaves this many seconds for solving its find again, but takes at least this share of the limit."""
SOLVING_SECONDS, SOLVING_SHARE = 3, 1 / 6
"""Solving a find rarely takes a second. It may take the longer of these, so that its value is seldom left open."""


class NothingFound(RuntimeError):
    pass


@dataclass(frozen=True)
class Find:
    """The instance with the highest `value`. With a `fault`, it is the one on which the algorithm failed."""

    instance: Instance
    result: Result
    value: Interval
    steps: int
    maximize: str
    fault: str = ""

    def csv(self) -> str:
        return str(instance_content(self.instance, "csv", lambda _: None))

    def lines(self) -> list[str]:
        fraction = f" = {self.value.exact}" * bool(self.value.exact)
        headline = f"{self.maximize}: {self.value}{fraction}, after {self.steps} candidates"
        return [headline, *objective_note([self.result]), *notes([self.result])]

    def to_json(self) -> dict[str, Any]:
        return {
            "format": "coflowbench-search/1",
            "maximize": self.maximize,
            "objective": self.result.objective,
            "steps": self.steps,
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
) -> Find:
    if max_steps is not None and max_steps < 1:
        raise InputError("--steps must be at least 1")
    seconds = max(options.time_limit - KEPT_SECONDS, options.time_limit * CLIMBING_SHARE)
    solving = replace(options, time_limit=max(SOLVING_SECONDS, options.time_limit * SOLVING_SHARE))
    goal: NamedGoal | UsersGoal
    if callable(maximize):  # it runs in the caller's process, where it can keep state and raise its own errors
        goal, title = UsersGoal(maximize, space, solving, executor), getattr(maximize, "__name__", "score")
        best, fault = Climb(goal, space, options.seed, max_steps)(Deadline(seconds), lambda _: None), ""
    else:
        goal, title = NamedGoal(maximize, space, options), maximize
        best, fault = _climb_in_worker(goal, max_steps, executor, seconds)
    genome = (fault and best.trying) or best.genome
    if not genome:
        raise NothingFound(f"no instance was found: {fault or 'the time ran out, or every candidate was skipped'}")
    instance = space.instance(genome, name)
    result = study_gap(instance, solving, executor)
    return Find(instance, result, goal.value(instance, result), best.steps, title, fault)


def _climb_in_worker(goal: NamedGoal, max_steps: int | None, executor: Executor, seconds: float) -> tuple[Best, str]:
    """The best candidate, and what went wrong if the climb did not end by itself."""
    owner = goal.algorithm.code.fingerprint if goal.algorithm and not goal.algorithm.built_in else ""
    outcome = executor.run(Climb(goal, goal.space, goal.options.seed, max_steps, watched=bool(owner)), seconds, owner)
    best = outcome.value or Best()
    fine = outcome.status == "ok" or (outcome.status == "timeout" and not best.trying)
    return best, "" if fine else f"{outcome.status}: {outcome.message}"
