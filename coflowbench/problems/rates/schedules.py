"""Schedules with rates. One in whole rounds is such a schedule too, and is kept in that shorter form."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from coflowbench.core.chart import Panel
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import RateSchedule, check_rates, pieces_from_rows, pieces_of
from coflowbench.core.schedule import AnySchedule, Schedule
from coflowbench.formats.schedules.schedule_csv import rates_text, read_any_schedule
from coflowbench.problems.rounds.schedules import InRounds, has_pieces

if TYPE_CHECKING:
    from coflowbench.algorithms.simulation.loop import Policy


class WithRates(InRounds):
    in_floats = True
    end_title = "end"
    holds_fractions = True

    def from_answer(self, instance: Instance, answer: object) -> AnySchedule:
        if isinstance(answer, RateSchedule):
            answer = list(answer.pieces())
        elif not has_pieces(answer):
            return super().from_answer(instance, answer)
        return check_rates(instance, pieces_from_rows(instance, answer), partial=self.partial)

    def simulate(self, instance: Instance, policy: Policy, time_limit: TimeLimit, *, clairvoyant: bool) -> AnySchedule:
        from coflowbench.algorithms.simulation.loop import RateSimulation

        return RateSimulation(instance, clairvoyant=clairvoyant, may_reject=self.partial).run(policy, time_limit)

    def read(self, path: Path, instance: Instance) -> AnySchedule:
        return read_any_schedule(path, instance, partial=self.partial)

    def text(self, schedule: AnySchedule) -> str:
        """In rounds only if they are whole rounds of the user's clock."""
        if isinstance(schedule, Schedule) and schedule.instance.scale == 1:
            return super().text(schedule)
        assert isinstance(schedule, Schedule | RateSchedule)
        return rates_text(schedule)

    def panels(self, schedule: AnySchedule) -> list[Panel]:
        """A bar's height is its rate. Completion times without a schedule have no bars."""
        if not isinstance(schedule, Schedule | RateSchedule):
            return [Panel(np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))]
        flow, begin, end, rate = pieces_of(schedule)
        steps = schedule.instance.scale.denominator  # the arrays' units in one of the user's
        return [Panel(flow, begin.astype(float) / steps, end.astype(float) / steps, rate.astype(float))]
