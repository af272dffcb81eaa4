"""One time limit, shared among the stages of a study."""

from __future__ import annotations

from dataclasses import replace

from coflowbench.core.limits import TimeLimit
from coflowbench.workers.tasks import Executor, Outcome, T, Task


class Budget:
    """Shares a time limit among stages by effort. What one stage leaves goes to the later ones."""

    def __init__(self, executor: Executor, seconds: float, effort: float) -> None:
        self._executor, self._effort = executor, effort
        self.time_limit = TimeLimit(seconds)

    def run(self, task: Task[T], effort: float, owner: str = "", at_least: float = 0) -> Outcome[T]:
        """`at_least` is a share of the time that is left."""
        seconds = self.time_limit.left * max(at_least, effort / max(self._effort, effort))
        self._effort -= effort
        if self.time_limit.passed:
            return Outcome("timeout", message="the time limit was used up before its turn")
        return replace(self._executor.run(task, seconds, owner), allowed=seconds)

    def split(self, executor: Executor | None, effort: float, waiting: float = 0) -> Budget:
        """Hand stages of this effort to a budget with the same time limit, and if given, another executor.

        `waiting` is the effort of stages that can only start after both, for which both leave time.
        """
        self.release(effort)
        return Budget(executor or self._executor, self.time_limit.left, effort + waiting)

    def add(self, effort: float) -> None:
        self._effort += effort

    def release(self, effort: float) -> None:
        """Give up a stage that will not run."""
        self._effort -= effort
