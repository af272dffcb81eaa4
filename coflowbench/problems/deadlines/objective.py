"""The weight of the coflows that complete by their deadlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from coflowbench.core.chart import Band
from coflowbench.core.instance import Instance
from coflowbench.core.objective import Objective
from coflowbench.core.rate_schedule import Timetable
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.deadlines.band import deadline_band
from coflowbench.problems.deadlines.workload import are_on_time

ON_TIME = "on-time"


def on_time_weight(instance: Instance, times: Sequence[Any]) -> Fraction:
    pairs = zip(instance.weights, are_on_time(instance, times), strict=True)
    return sum((weight for weight, on_time in pairs if on_time), Fraction(0))


@dataclass(frozen=True)
class OnTimeWeight(Objective):
    def of(self, schedule: AnySchedule) -> Fraction:
        return self.value(schedule.instance, self.counted_times(schedule))

    def counted_times(self, schedule: AnySchedule) -> list[Any]:
        """The completion times as they count. In floats, a time may miss its deadline by the tolerance."""
        from coflowbench.problems.deadlines.tolerance import (  # loads the methods
            needs_tolerance,
            times_within_tolerance,
        )

        if isinstance(schedule, Timetable) and needs_tolerance(schedule):
            return times_within_tolerance(schedule)
        return list(schedule.completion.tolist())

    def missed(self, schedule: AnySchedule) -> list[bool]:
        """Whether each coflow is late or left out."""
        return [not on_time for on_time in are_on_time(schedule.instance, self.counted_times(schedule))]

    def band(self, schedule: AnySchedule) -> Band:
        return deadline_band(schedule, self.missed(schedule))

    def on_time_share(self, instance: Instance, value: Fraction) -> Fraction:
        total = sum(instance.weights)
        return value / total if total else Fraction(1)


OBJECTIVE = OnTimeWeight(
    ON_TIME,
    "on-time weight",
    on_time_weight,
    maximised=True,
    note="Every value is the weight of the coflows that meet their deadlines. More is better: ratios are at most 1.",
    uses_deadlines=True,
    continuous=False,
    extra_columns=("on_time_share",),
)
