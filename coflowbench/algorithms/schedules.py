"""What a variant does with its kind of schedule: make one from an answer, check it, read, write and draw it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from coflowbench.core.chart import Panel
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import AnySchedule

if TYPE_CHECKING:
    from coflowbench.algorithms.simulation.loop import Policy


class Schedules(ABC):
    """Whatever is not a schedule of this kind raises `InvalidSchedule`."""

    in_floats = False  # a schedule may be in floats, and may be too long to keep more than its completion times
    partial = False  # a schedule, an order or a policy may leave coflows out
    takes_times = True  # completion times from elsewhere can be checked, and stand in for a schedule
    end_title = "last round"  # what a table calls the last completion time
    holds_fractions = False  # sizes and releases need not be whole

    @abstractmethod
    def from_order(self, instance: Instance, order: Sequence[int]) -> AnySchedule:
        """The schedule that an order of all coflows, by their numbers, stands for."""

    @abstractmethod
    def from_answer(self, instance: Instance, answer: object) -> AnySchedule:
        """A user's schedule, or a list of its rows that is not empty, checked against this instance."""

    def from_built_in(self, schedule: AnySchedule) -> AnySchedule:
        """A built-in algorithm's schedule is checked already, but may be of a simpler kind."""
        return schedule

    @abstractmethod
    def simulate(self, instance: Instance, policy: Policy, time_limit: TimeLimit, *, clairvoyant: bool) -> AnySchedule:
        """The schedule of an online policy."""

    @abstractmethod
    def one_at_a_time(self, instance: Instance) -> AnySchedule:
        """A schedule that takes no time to make, for when no algorithm has finished."""

    @abstractmethod
    def read(self, path: Path, instance: Instance) -> AnySchedule:
        """A checked schedule from its file."""

    def read_any(self, path: Path, instance: Instance) -> AnySchedule:
        """For `verify`, which also takes a file of a more general kind, and says so."""
        return self.read(path, instance)

    @abstractmethod
    def text(self, schedule: AnySchedule) -> str:
        """The content of that file."""

    @abstractmethod
    def panels(self, schedule: AnySchedule) -> list[Panel]:
        """The bars of its Gantt chart."""

    def time_title(self, instance: Instance) -> str:
        """What that chart calls its time axis."""
        return "time (rounds)" if instance.scale == 1 else "time"
