"""The declaration of the paper's problem."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

from coflowbench.certificates.optimum import optimum_lower
from coflowbench.core.defaults import DEFAULT_ALGORITHMS
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, COMPLETION, WEIGHTED_SUMS, Objective
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule, Schedule
from coflowbench.core.tolerance import Tolerance
from coflowbench.problems.rounds.schedules import InRounds
from coflowbench.problems.rounds.streams import is_stream
from coflowbench.problems.variant import EXACT_METHODS, TEXTBOOK, Found, Progress, Variant
from coflowbench.solvers.models.catalogue import build_model

if TYPE_CHECKING:
    from coflowbench.optimum.search.groups import Optimum

FILE_VERSIONS = {COMPLETION: 1, CCT: 2}
"""A release that knows only version 1 would take CCTs for completion times."""
KNOWN_GAPS = {2: "parallel edges approach 2", 4: "Theorem 5: at most 4"}


class Rounds(Variant):
    objectives = WEIGHTED_SUMS
    schedules = InRounds()
    default_algorithms = DEFAULT_ALGORITHMS
    starters = ("sebf", "sincronia")
    exact_methods = EXACT_METHODS
    has_lp = True
    improve_effort = 4

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.objective == COMPLETION:  # the paper's theorems are about this objective alone
            self.guarantees_apply, self.known_gaps, self.shows_ccts = True, KNOWN_GAPS, False

    @property
    def file_version(self) -> int:
        return FILE_VERSIONS[self.objective.name]

    def exported_model(self, instance: Instance, name: str) -> Any:
        """Its objective is the weighted completion time."""
        if self.objective.name != COMPLETION:
            return super().exported_model(instance, name)
        return build_model(name, instance)

    def easy_bound(self, instance: Instance, lp_lower: Fraction | None = None) -> Fraction:
        """The LP's value counts too, rounded up to a possible cost."""
        unit = instance.cost_unit
        return max(super().easy_bound(instance), unit * math.ceil((lp_lower or 0) / unit))

    def method_for(self, instance: Instance, asked: str) -> str:
        return asked if instance.bipartite else TEXTBOOK

    def search(
        self,
        incumbent: AnySchedule,
        method: str,
        solver: str,
        time_limit: TimeLimit,
        report: Progress,
        tolerance: float = 0,
    ) -> Found:
        from coflowbench.problems.rounds import optimum as in_rounds

        assert isinstance(incumbent, Schedule)
        restate = partial(restated, self.objective)
        allowed = Tolerance.of(tolerance, self.objective.offset(incumbent.instance))
        return restate(
            in_rounds.search(incumbent, method, solver, time_limit, lambda better: report(restate(better)), allowed)
        )

    def is_stream(self, instance: Instance) -> bool:
        return is_stream(instance)

    def improve_stream(
        self, start: Found, cores: int, time_limit: TimeLimit, report: Progress, tolerance: float = 0
    ) -> AnySchedule:
        from coflowbench.optimum.search.groups import Optimum
        from coflowbench.problems.rounds import optimum as in_rounds

        assert isinstance(start.schedule, Schedule)
        offset = self.objective.offset(start.schedule.instance)
        optimum = Optimum(start.bound + offset, start.schedule)
        return in_rounds.anneal(
            optimum,
            time_limit,
            lambda better: report(restated(self.objective, better)),
            Tolerance.of(tolerance, offset),
            cores,
        )

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        return optimum_lower(instance, proof) - self.objective.offset(instance)


def restated(objective: Objective, optimum: Optimum[Any]) -> Found:
    """From the weighted completion time, which the methods count, to the objective."""
    return Found(optimum.lower - objective.offset(optimum.schedule.instance), optimum.schedule, optimum.certificate)
