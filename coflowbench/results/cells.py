"""The parts of a result that have a status of their own, and their JSON form."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.core.interval import (
    Interval,
    fraction_from,
    fraction_text,
    interval_from_json,
    interval_to_json,
    outward,
)
from coflowbench.core.rate_schedule import COST_DIGITS, TOLERANCE
from coflowbench.core.schedule import AnySchedule
from coflowbench.workers.tasks import Status

SECONDS_DECIMALS = 4
"""The quickest algorithms take about a millisecond."""
RELEASED_GROWTH_NOTE = "it rounds a near-optimal LP solution, so its guarantee grows"
"""Results of 0.1 have no field `guarantee_grows`, and say this in the message."""
FLAGS = ("tolerance", "completions_only", "reported", "guarantee_grows", "clock_dependent")
"""An algorithm's fields that are left out of its JSON unless they are set."""
RECORDED = {"certified": False, "recorded": True}
"""What the JSON of a value from a suite's record says of it."""


@dataclass(frozen=True)
class Quantity(Interval):
    """An `Interval` that one stage of a study has computed, with that stage's outcome.

    Attributes:
        certified: Whether `verify` can confirm it.
        certified_lower: For the optimum, as much of the lower end as `verify` can confirm.
        certified_upper: The same for the upper end, if the optimum is a maximum.
        recorded: Whether it comes from a suite's record, and was not computed. It is then never `certified`.
    """

    status: Status = "ok"
    message: str = ""
    certified: bool = False
    seconds: float = field(default=0.0, compare=False)
    certified_lower: Fraction | None = None
    certified_upper: Fraction | None = None
    recorded: bool = False

    @property
    def proved(self) -> bool:
        """Whether the ends meet."""
        return self.exact is not None

    def to_json(self) -> dict[str, Any]:
        record = interval_to_json(self) | {"proved": self.proved, "certified": self.certified}
        return record | (RECORDED if self.recorded else {}) | _stage_json(self)

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> Quantity:
        ends = interval_from_json(record)
        return cls(
            ends.lower,
            ends.upper,
            certified=bool(record["certified"]),
            recorded=bool(record.get("recorded")),
            certified_lower=exact_from_json(record, "certified_lower"),
            certified_upper=exact_from_json(record, "certified_upper"),
            **_stage(record),
        )


NO_LP = Quantity(status="skipped", message="the paper's LP does not apply to this problem")
LP_LEFT_OUT = Quantity(status="skipped", message="it was left out with --no-lp")


@dataclass(frozen=True)
class Relaxation:
    value: Quantity
    gap: Interval


IMPOSSIBLE, NOT_LISTED = "impossible", "not listed"


@dataclass(frozen=True)
class Comparison:
    """Our best schedule is better than a published value, equal to it or worse. Or the value is beyond our bound."""

    value: Fraction | None
    verdict: str

    def to_json(self) -> dict[str, Any] | None:
        return None if self.value is None else exact_json("value", self.value) | {"verdict": self.verdict}

    def columns(self) -> dict[str, Any]:
        return {"best_known": number(self.value), "against_best_known": None if self.value is None else self.verdict}


@dataclass(frozen=True)
class AlgorithmResult:
    """How one algorithm did on one instance. With repeats, `cost` and the ratios are means.

    Attributes:
        status: "ok", "skipped", "timeout", "invalid" or "error".
        message: The reason for that status, or a remark on the cost.
        cost: The objective's value for its schedule, as a `Fraction`, or None if it has no schedule.
        ratio: The cost over the optimum, as an `Interval`. Over an optimum of 0, a cost of 0 has the ratio 1, and any
            other cost a ratio without ends, which prints as "inf".
        lp_ratio: The cost over the LP's value, as an `Interval`.
        guarantee: The factor that it promises for this instance, or None.
        within_guarantee: Whether it kept that promise. None means that there is none, or that it is undecided.
        schedule: Its schedule, or with repeats that of the worst run.
        cct: Each coflow's time from release to completion, as a `Distribution`.
        slowdown: Each coflow's CCT over the time that it takes alone, as a `Distribution`.
        on_time_share: Under "on-time", the cost over the total weight.
        tolerance: The share by which a schedule in floats may miss a constraint. It is 0 for an exact one.
        reported: Its completion times are someone's word, and no schedule was checked.
        clock_dependent: Another time limit, machine or load might have given another cost.
    """

    status: Status
    message: str = ""
    cost: Fraction | None = None
    ratio: Interval = field(default_factory=Interval)
    lp_ratio: Interval = field(default_factory=Interval)
    guarantee: Fraction | None = None
    within_guarantee: bool | None = None
    mean_cct: Fraction | None = None
    costs: tuple[Fraction, ...] = ()  # of each run, if there were several
    worst_ratio: Interval = field(default_factory=Interval)
    seconds: float = field(default=0.0, compare=False)
    schedule: AnySchedule | None = field(default=None, compare=False, repr=False)
    against_lp: bool = False  # the guarantee is a factor of the LP's value, and not just of the optimum
    cct: Distribution | None = field(default=None, repr=False)
    slowdown: Distribution | None = field(default=None, repr=False)
    tolerance: float = 0  # the share by which a schedule in floats may miss a constraint
    completions_only: bool = False  # `schedule` holds no more than those
    reported: bool = False  # they come from a file, and no schedule was checked
    clock_dependent: bool = False  # another time limit, machine or load might have given another cost
    worst_cost: Fraction | None = None  # of several runs
    guarantee_grows: bool = False  # it rounded a near-optimal LP solution, and is held to that solution's value
    on_time_share: Fraction | None = None  # the cost over the total weight, if the cost is the weight that is on time

    def to_json(self) -> dict[str, Any]:
        record = _stage_json(self) | exact_json("cost", self.cost)
        record |= {"ratio": interval_to_json(self.ratio), "lp_ratio": interval_to_json(self.lp_ratio)}
        record |= exact_json("guarantee", self.guarantee) | {"within_guarantee": self.within_guarantee}
        if self.guarantee is not None:
            record["guarantee_against"] = "lp" if self.against_lp else "optimum"
        if self.mean_cct is not None:
            record |= exact_json("mean_cct", self.mean_cct)
        if self.on_time_share is not None:
            record |= exact_json("on_time_share", self.on_time_share)
        if self.costs:
            record |= exact_json("worst_cost", self.worst_cost) | {"worst_ratio": interval_to_json(self.worst_ratio)}
            record["costs"] = [str(cost) for cost in self.costs]
        record |= {key: getattr(self, key) for key in FLAGS if getattr(self, key)}
        return record | {key: each.to_json() for key, each in (("cct", self.cct), ("slowdown", self.slowdown)) if each}

    @classmethod
    def from_json(cls, record: dict[str, Any]) -> AlgorithmResult:
        return cls(
            cost=exact_from_json(record, "cost"),
            ratio=interval_from_json(record["ratio"]),
            lp_ratio=interval_from_json(record["lp_ratio"]),
            guarantee=exact_from_json(record, "guarantee"),
            within_guarantee=record["within_guarantee"],
            against_lp=record.get("guarantee_against") == "lp",
            mean_cct=exact_from_json(record, "mean_cct"),
            on_time_share=exact_from_json(record, "on_time_share"),
            costs=tuple(map(fraction_from, record.get("costs", ()))),
            worst_cost=exact_from_json(record, "worst_cost"),
            worst_ratio=interval_from_json(record.get("worst_ratio", record["ratio"])),
            cct=Distribution.from_json(record.get("cct")),
            slowdown=Distribution.from_json(record.get("slowdown")),
            tolerance=float(record.get("tolerance", 0)),
            completions_only=bool(record.get("completions_only")),
            reported=bool(record.get("reported")),
            clock_dependent=bool(record.get("clock_dependent")),
            guarantee_grows=bool(
                record.get("guarantee_grows", str(record.get("message")).startswith(RELEASED_GROWTH_NOTE))
            ),
            **_stage(record),
        )


def cost_of_worst_run(cell: AlgorithmResult) -> Fraction:
    """For a cell that has a cost. Its schedule is that of this run."""
    assert cell.cost is not None
    return cell.cost if cell.worst_cost is None else cell.worst_cost


def schedule_fields(schedule: AnySchedule) -> dict[str, Any]:
    """The fields of a cell that follow from its schedule, but for the costs."""
    return distributions(schedule) | {
        "mean_cct": mean_cct(schedule),
        "tolerance": 0 if schedule.exact else TOLERANCE,
        "completions_only": schedule.completions_only,
    }


def mean_cct(schedule: AnySchedule) -> Fraction | None:
    """The mean coflow completion time counted from release, without weights. None without release times."""
    instance = schedule.instance
    busy = schedule.completion > 0
    if not instance.releases[busy].any():
        return None
    times = (schedule.completion - instance.releases)[busy].tolist()
    # Times in floats give a mean of limited digits. Whole times give an exact one.
    if schedule.completion.dtype == float:
        return Fraction(f"{instance.in_user_units(math.fsum(times)) / len(times):.{COST_DIGITS}g}")
    return Fraction(sum(times), len(times)) * instance.scale


def number(value: Fraction | None) -> int | float | None:
    return None if value is None else int(value) if value.denominator == 1 else float(value)


def exact_json(key: str, value: Fraction | None, *, bound: str = "") -> dict[str, Any]:
    """The nearest JSON number, and the fraction beside it when that is not the value.

    A `bound` that is "lower" is rounded down, and one that is "upper" up.
    """
    shown = outward(value, up=bound == "upper") if bound else number(value)
    if value is None or Fraction(str(shown)) == value:
        return {key: shown}
    return {key: shown, f"{key}_exact": fraction_text(value)}


def exact_from_json(record: dict[str, Any], key: str) -> Fraction | None:
    value = record.get(f"{key}_exact", record.get(key))
    return None if value is None else fraction_from(value)


def _stage_json(stage: Quantity | AlgorithmResult) -> dict[str, Any]:
    return (
        {"status": stage.status}
        | ({"message": stage.message} if stage.message else {})
        | {"seconds": round(stage.seconds, SECONDS_DECIMALS)}
    )


def _stage(record: dict[str, Any]) -> dict[str, Any]:
    return {
        "status": str(record["status"]),
        "message": str(record.get("message", "")),
        "seconds": float(record["seconds"]),
    }


# Each coflow's CCT and slowdown under one schedule, and what systems papers quote of them.


PERCENTILES = {"median": 50, "p95": 95, "p99": 99}
STATISTICS = ("mean", *PERCENTILES)


@dataclass(frozen=True)
class Distribution:
    """One value for each coflow that has flows and is not left out. Weights play no part.

    Attributes:
        coflows: The values, by the coflows' ids.
    """

    coflows: dict[str, float]

    @property
    def statistics(self) -> dict[str, float]:
        """A dictionary with the keys "mean", "median", "p95" and "p99"."""
        return statistics(self.coflows.values())

    def to_json(self) -> dict[str, Any]:
        return {**self.statistics, "coflows": self.coflows}

    @classmethod
    def from_json(cls, record: dict[str, Any] | None) -> Distribution | None:
        if record is None:
            return None
        if not record["coflows"] or not all(map(math.isfinite, record["coflows"].values())):
            raise ValueError("a distribution needs a finite value for each coflow")
        return cls(dict(record["coflows"]))


def statistics(values: Iterable[float]) -> dict[str, float]:
    """A percentile is interpolated between the two nearest values, as NumPy does by default."""
    ordered = sorted(values)
    found = {"mean": math.fsum(ordered) / len(ordered)}
    for name, percent in PERCENTILES.items():
        # The percentile lies `part` hundredths of the way from the value at place `below` to the next one.
        below, part = divmod(percent * (len(ordered) - 1), 100)
        found[name] = ordered[below] + (ordered[below + bool(part)] - ordered[below]) * part / 100
    return {name: _rounded(value) for name, value in found.items()}


def distributions(schedule: AnySchedule) -> dict[str, Any]:
    """The fields `cct` and `slowdown` of a cell. A slowdown is a CCT over the time that the coflow takes alone."""
    instance = schedule.instance
    busy = np.flatnonzero(schedule.completion)
    ids, times = [instance.ids[i] for i in busy], (schedule.completion[busy] - instance.releases[busy]).astype(float)
    return {
        name: Distribution(dict(zip(ids, map(_rounded, values.tolist()), strict=True))) if ids else None
        for name, values in (
            ("cct", times / instance.scale.denominator),
            ("slowdown", times / instance.bottlenecks[busy]),
        )
    }


def _rounded(value: float) -> float:
    return int(value) if value == int(value) else float(f"{value:.{COST_DIGITS}g}")
