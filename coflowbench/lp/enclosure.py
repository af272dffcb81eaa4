"""What every method returns: two solutions, whose values enclose the LP's."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.lp.port_shares import PortShares, bottleneck_shares, port_pairs, shares_from_json
from coflowbench.lp.solutions import FractionalSchedule, Prices, Profiles, in_batches, profiles_from_json


@dataclass(frozen=True)
class LpTimes:
    """What an algorithm gets to round: the completion times of a feasible solution of the time-indexed LP.

    Attributes:
        value: Bounds on the LP's value, as an `Interval`. The upper one is this solution's value.
    """

    instance: Instance
    means: tuple[Fraction, ...]  # c_i, by the coflow's number. Unlike `c` and `value`, in the arrays' units
    value: Interval

    @property
    def c(self) -> dict[str, Fraction]:
        """The LP's completion time of each coflow, by id."""
        return {name: mean * self.instance.scale for name, mean in zip(self.instance.ids, self.means, strict=True)}


@dataclass(frozen=True)
class DualsOfGroups:
    """A dual solution for each of some disjoint groups of coflows, as instances of their own. The values add up."""

    groups: list[tuple[Ints, Dual]]

    @cached_property
    def value(self) -> Fraction:
        return sum((max(dual.value, Fraction(0)) for _, dual in self.groups), Fraction(0))

    def to_json(self) -> dict[str, Any]:
        return {"groups": [{"coflows": coflows.tolist(), **dual.to_json()} for coflows, dual in self.groups]}


Dual = Prices | PortShares | DualsOfGroups


@dataclass(frozen=True)
class LpSolution:
    """A feasible primal and a feasible dual solution, which enclose the LP's value.

    They count time in the units of the instance's arrays. `times` and an `offset` are in the user's.
    """

    primal: FractionalSchedule | Profiles
    dual: Dual

    @property
    def value(self) -> Interval:
        return Interval(max(self.dual.value, Fraction(0)), self.primal.value)

    @property
    def times(self) -> LpTimes:
        instance = self.primal.instance
        lower, upper = max(self.dual.value, Fraction(0)), self.primal.value
        return LpTimes(instance, self.primal.means, Interval(lower * instance.scale, upper * instance.scale))

    def width(self, offset: Fraction = Fraction(0)) -> float:
        """Relative to the upper end, in an objective that is `offset` below the LP's own."""
        upper = self.primal.value
        return float((upper - self.dual.value) / (upper - offset / self.primal.instance.scale or 1))

    def tightened(self, other: LpSolution | None) -> LpSolution:
        """The better of each end."""
        if other is None:
            return self
        primal = other.primal if other.primal.value < self.primal.value else self.primal
        return LpSolution(primal, other.dual if other.dual.value > self.dual.value else self.dual)

    def to_json(self) -> dict[str, Any]:
        return {"primal": self.primal.to_json(), "dual": self.dual.to_json()}


def first_bracket(instance: Instance) -> LpSolution:
    """A wide one, in a few passes over the flows."""
    return LpSolution(in_batches(instance), bottleneck_shares(instance, port_pairs(instance)))


def lp_from_json(instance: Instance, record: dict[str, Any]) -> LpSolution:
    """The inverse of `to_json`, for a record that the verifier has accepted."""
    return LpSolution(_primal_from_json(instance, record["primal"]), _dual_from_json(instance, record["dual"]))


def _primal_from_json(instance: Instance, record: dict[str, Any]) -> FractionalSchedule | Profiles:
    if "profiles" in record:
        return profiles_from_json(instance, record)
    pieces = np.array(record["pieces"], dtype=object).reshape(-1, 4).T
    flow, first, last = pieces[:3].astype(np.int64)
    return FractionalSchedule(instance, flow, first, last, pieces[3], record["denominator"])


def _dual_from_json(instance: Instance, record: dict[str, Any]) -> Dual:
    if "groups" in record:
        duals = [_dual_from_json(instance.select(group["coflows"]), group) for group in record["groups"]]
        return DualsOfGroups([(np.array(g["coflows"]), dual) for g, dual in zip(record["groups"], duals, strict=True)])
    if "shares" in record:
        return shares_from_json(instance, record)
    prices, slopes = (np.array(record[key], dtype=object) for key in ("prices", "slopes"))
    return Prices(instance, np.array(record["rounds"], dtype=np.int64), prices, slopes, Fraction(record["unit"]))
