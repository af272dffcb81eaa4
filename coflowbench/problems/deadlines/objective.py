"""The weight of the coflows that complete by their deadlines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from coflowbench.certificates.completions import loads_by_port, overfull_window
from coflowbench.core.chart import Band
from coflowbench.core.instance import Instance
from coflowbench.core.objective import Objective
from coflowbench.core.rate_schedule import TOLERANCE
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.deadlines.band import deadline_band

ON_TIME = "on-time"
FLOAT_ERROR = Fraction(1, 10**14)
"""The share of a time that a few operations in floats may lose."""


def are_on_time(instance: Instance, times: Sequence[Any]) -> list[bool]:
    """A coflow with flows that has the time 0 is left out. One without a deadline is never late."""
    instance.require_deadlines()
    coflows = zip(times, instance.deadlines, instance.bottlenecks.tolist(), strict=True)
    return [not load or (time > 0 and (deadline is None or time <= deadline)) for time, deadline, load in coflows]


def on_time_weight(instance: Instance, times: Sequence[Any]) -> Fraction:
    pairs = zip(instance.weights, are_on_time(instance, times), strict=True)
    return sum((weight for weight, on_time in pairs if on_time), Fraction(0))


def _beyond_the_ports(schedule: AnySchedule, counted: Sequence[Fraction]) -> set[int]:
    """Of the coflows that only the tolerance makes on time, those for which some port has no room in exact numbers."""
    instance, releases = schedule.instance, schedule.instance.releases.tolist()
    on_time, surely = are_on_time(instance, counted), are_on_time(instance, schedule.safe_completions())
    due = {i: time for i, time in enumerate(instance.deadlines) if time is not None and on_time[i]}
    doubtful = {i for i in due if not surely[i]}
    if not doubtful:
        return set()
    beyond = {i for i in doubtful if int(instance.solo_completions[i]) > due[i]}
    for loads in loads_by_port(instance).values():
        jobs = {i: (releases[i], due[i], load) for i, load in loads.items() if i in due and i not in beyond}
        while window := overfull_window(list(jobs.values())):
            begin, end, _ = window
            inside = [i for i in jobs if begin <= releases[i] and due[i] <= end]
            last = max(inside, key=lambda i: (i in doubtful, counted[i]))
            beyond.add(last)
            del jobs[last]
    return beyond


@dataclass(frozen=True)
class OnTimeWeight(Objective):
    def of(self, schedule: AnySchedule) -> Fraction:
        return self.value(schedule.instance, self.counted_times(schedule))

    def counted_times(self, schedule: AnySchedule) -> list[Any]:
        """In floats, a coflow that is paced to end at its deadline may miss it by the tolerance, and still counts.

        But the tolerance must not meet a deadline that no exact schedule can. Such a coflow counts as left out.
        """
        times = schedule.completion.tolist()
        if schedule.exact:
            return list(times)
        pairs = zip(map(Fraction, times), schedule.instance.releases.tolist(), strict=True)
        counted = [time * (1 - FLOAT_ERROR) - Fraction(TOLERANCE) * max(time - release, 0) for time, release in pairs]
        beyond = _beyond_the_ports(schedule, counted)
        return [0 if i in beyond else time for i, time in enumerate(counted)]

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
