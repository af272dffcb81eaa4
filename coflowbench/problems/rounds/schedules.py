"""Schedules in whole rounds."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

from coflowbench.algorithms.schedules import Schedules
from coflowbench.core.chart import Panel
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import RateSchedule
from coflowbench.core.schedule import AnySchedule, InvalidSchedule, Piece, Schedule, check
from coflowbench.formats.schedules.schedule_csv import read_any_schedule, read_schedule, schedule_text

if TYPE_CHECKING:
    from coflowbench.algorithms.simulation.loop import Policy


def has_pieces(answer: object) -> TypeGuard[list[Any]]:
    """Whether it is the rows of a schedule with rates."""
    return isinstance(answer, list) and len(answer[0]) == len(Piece._fields)


class InRounds(Schedules):
    def from_order(self, instance: Instance, order: Sequence[int]) -> AnySchedule:
        from coflowbench.core.first_fit import fit_order

        return fit_order(instance, order, partial=self.partial)

    def from_answer(self, instance: Instance, answer: object) -> AnySchedule:
        if isinstance(answer, RateSchedule) or has_pieces(answer):
            raise InvalidSchedule("it returned rates, which need --rates")
        if isinstance(answer, list):
            return Schedule(instance, answer, partial=self.partial)
        if not isinstance(answer, Schedule):
            raise InvalidSchedule(f"it returned {answer!r:.60}, which is neither a schedule nor an order of coflows")
        if answer.instance != instance:
            return Schedule(instance, answer.runs(), partial=self.partial)
        return check(instance, answer.flow, answer.start, answer.length, partial=self.partial)

    def simulate(self, instance: Instance, policy: Policy, time_limit: TimeLimit, *, clairvoyant: bool) -> AnySchedule:
        from coflowbench.algorithms.simulation.loop import Simulation

        return Simulation(instance, clairvoyant=clairvoyant, may_reject=self.partial).run(policy, time_limit)

    def one_at_a_time(self, instance: Instance) -> AnySchedule:
        flows = instance.flows_in(np.argsort(instance.releases, kind="stable"))
        # A flow starts after all units before it, and after the idle rounds that the releases so far have forced.
        before = np.cumsum(instance.size[flows]) - instance.size[flows]
        idle = np.maximum.accumulate(instance.releases[instance.owner[flows]] - before)
        return check(instance, flows, idle + before + 1, instance.size[flows])

    def read(self, path: Path, instance: Instance) -> AnySchedule:
        return read_schedule(path, instance, partial=self.partial)

    def read_any(self, path: Path, instance: Instance) -> AnySchedule:
        return read_any_schedule(path, instance, partial=self.partial)

    def text(self, schedule: AnySchedule) -> str:
        assert isinstance(schedule, Schedule)
        return schedule_text(schedule)

    def panels(self, schedule: AnySchedule) -> list[Panel]:
        """Round t is the time from t - 1 to t."""
        assert isinstance(schedule, Schedule)
        begin, end = schedule.start - 1, schedule.start - 1 + schedule.length
        return [Panel(schedule.flow, begin.astype(float), end.astype(float))]
