"""Objectives: what a schedule is worth, and which of two values is the better one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from coflowbench.core.chart import Band
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, point, quotient, ratio
from coflowbench.core.rate_schedule import COST_DIGITS
from coflowbench.core.schedule import AnySchedule

COMPLETION, CCT = "completion", "cct"
"""The weighted sum of completion times C_i, and of coflow completion times C_i - r_i, which count from release."""
MAKESPAN = "makespan"


@dataclass(frozen=True)
class Objective:
    """`value` takes an instance and each coflow's exact completion time, and gives a number that is not negative.

    A coflow that completes earlier must never make the value worse. Values come from schedules, and bounds from
    proofs. The optimum lies between the best value and the strongest bound.
    """

    name: str
    title: str  # what a value is called in a figure
    value: Callable[[Instance, Sequence[Any]], Fraction]
    maximised: bool = False
    note: str = ""  # printed under a table of such values
    uses_deadlines: bool = False
    counts_from_release: bool = False  # a coflow's time is its completion less its release
    from_release: str = ""  # the name of the objective that is this one, with each time counted from release
    remark_without_releases: str = ""  # for one who asks for it where no coflow can have a release
    continuous: bool = True  # a tiny delay changes the value only a little
    extra_columns: tuple[str, ...] = ()  # the fields of an algorithm's result that only this objective fills

    def of(self, schedule: AnySchedule) -> Fraction:
        """A value from floats is rounded, which hides their noise."""
        times = schedule.completion.tolist()
        if schedule.exact:
            return self.value(schedule.instance, times)
        return Fraction(f"{float(self.value(schedule.instance, list(map(Fraction, times)))):.{COST_DIGITS}g}")

    def safe_value(self, schedule: AnySchedule) -> Fraction:
        """What the schedule proves about the optimum: some schedule that needs no tolerance is at least this good."""
        return self.of(schedule) if schedule.exact else self.value(schedule.instance, schedule.safe_completions())

    def origin(self, release: Any) -> Any:
        """The time from which a coflow with this release is counted. It also takes an array, or a weighted sum."""
        return release if self.counts_from_release else 0 * release

    def offset(self, instance: Instance) -> Fraction:
        """How much more than a value the LP and the certificates count."""
        return Fraction(0)

    def digest(self, instance: Instance) -> str:
        """A hash of all that the values depend on."""
        return instance.digest_with_deadlines if self.uses_deadlines else instance.digest

    def counted_times(self, schedule: AnySchedule) -> list[Any]:
        """The exact completion times that its value is worked out from."""
        return list(map(Fraction, schedule.completion.tolist()))

    def losses(self, schedule: AnySchedule, better: AnySchedule) -> list[Fraction]:
        """For each coflow, how much worse `better` would be if that one alone completed as in `schedule`.

        For a sum over the coflows, these add up to the difference of the two values.
        """
        instance, times = better.instance, self.counted_times(better)
        base = self.value(instance, times)
        return [
            self.badness(self.value(instance, [*times[:i], time, *times[i + 1 :]]) - base)
            if time != times[i]
            else Fraction(0)
            for i, time in enumerate(self.counted_times(schedule))
        ]

    def band(self, schedule: AnySchedule) -> Band | None:
        """What a Gantt chart shows under the ports, if that is more than the completions."""
        return None

    def on_time_share(self, instance: Instance, value: Fraction) -> Fraction | None:
        """The value as a share of the total weight, if it is the weight that is on time."""
        return None

    @property
    def bound_end(self) -> str:
        """The end of the optimum's interval that a proof gives."""
        return "upper" if self.maximised else "lower"

    def badness(self, value: Fraction) -> Fraction:
        """A key for sorting, best first."""
        return -value if self.maximised else value

    def is_better(self, one: Fraction, other: Fraction) -> bool:
        return self.badness(one) < self.badness(other)

    def best(self, values: Iterable[Fraction]) -> Fraction:
        return min(values, key=self.badness)

    def worst(self, values: Iterable[Fraction]) -> Fraction:
        """Of bounds, this is the strongest."""
        return max(values, key=self.badness)

    def between(self, bound: Fraction | None, value: Fraction | None) -> Interval:
        return Interval(value, bound) if self.maximised else Interval(bound, value)

    def ends(self, optimum: Interval) -> tuple[Fraction, Fraction]:
        """The bound, and the value."""
        assert optimum.lower is not None and optimum.upper is not None
        return (optimum.upper, optimum.lower) if self.maximised else (optimum.lower, optimum.upper)

    def ratio(self, value: Fraction, optimum: Interval) -> Interval:
        """value / optimum, for a schedule's value. That is at most 1 if the objective is maximised. 0 / 0 is 1."""
        if not self.maximised:
            return ratio(point(value), optimum)
        if optimum.upper == 0:
            return point(1)
        found = quotient(point(value), optimum)
        if found.lower is None:
            return found
        return Interval(found.lower, Fraction(1) if found.upper is None else min(found.upper, Fraction(1)))


@dataclass(frozen=True)
class WeightedSum(Objective):
    """These differ by a constant, so they have the same optimal schedules, and a result can be restated in another.

    Solvers, `Schedule.cost` and certificates always count completion times.
    """

    def of(self, schedule: AnySchedule) -> Fraction:
        return schedule.cost - self.offset(schedule.instance)

    def offset(self, instance: Instance) -> Fraction:
        return offset(instance, self.name)

    def losses(self, schedule: AnySchedule, better: AnySchedule) -> list[Fraction]:
        """The same in one pass: each coflow's weight times its delay."""
        coflows = zip(better.instance.weights, self.counted_times(schedule), self.counted_times(better), strict=True)
        return [weight * (time - sooner) * better.instance.scale for weight, time, sooner in coflows]


def offset(instance: Instance, objective: str) -> Fraction:
    """The weighted completion time minus the value in one of the two sums. A coflow without flows counts 0."""
    return weighted_sum(instance, instance.releases.tolist()) if objective == CCT else Fraction(0)


def weighted_sum(instance: Instance, times: Sequence[Any]) -> Fraction:
    return instance.cost_unit * sum(weight * time for weight, time in zip(instance.whole_weights, times, strict=True))


def _weighted_cct(instance: Instance, times: Sequence[Any]) -> Fraction:
    return weighted_sum(instance, times) - offset(instance, CCT)


WEIGHTED_SUMS = (
    WeightedSum(COMPLETION, "cost", weighted_sum, from_release=CCT),
    WeightedSum(
        CCT,
        "weighted CCT",
        _weighted_cct,
        note="Every value is the weighted CCT: completion minus release. Guarantees do not apply to it.",
        counts_from_release=True,
        remark_without_releases="the two objectives are the same",
    ),
)
