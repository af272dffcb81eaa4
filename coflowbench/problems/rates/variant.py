"""The declaration of the problem with rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from coflowbench.certificates.rates import rates_lower
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import WEIGHTED_SUMS
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule, Schedule
from coflowbench.core.tolerance import Tolerance
from coflowbench.problems.rates.schedules import WithRates
from coflowbench.problems.rounds.streams import is_stream
from coflowbench.problems.rounds.variant import Rounds, restated
from coflowbench.problems.variant import Found, Progress, Variant

FILE_VERSION = 3
"""A release that knows only version 2 would take costs with rates for those of schedules in rounds."""


class Rates(Variant):
    objectives = WEIGHTED_SUMS
    schedules = WithRates()
    default_algorithms = Rounds.default_algorithms
    starters = Rounds.starters
    improve_effort = Rounds.improve_effort
    note = (
        "Flows may share ports at any rates, and the optimum is that model's. It has no LP or gap, "
        "and only guarantees that are proved for rates apply."
    )

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.rates and super().serves(replace(problem, rates=False))

    @property
    def file_version(self) -> int:
        return FILE_VERSION

    def incumbent(self, instance: Instance, schedules: Sequence[AnySchedule]) -> AnySchedule:
        """Both methods start from a schedule in rounds."""
        return self.best_of(instance, [schedule for schedule in schedules if isinstance(schedule, Schedule)])

    def search(
        self,
        incumbent: AnySchedule,
        method: str,
        solver: str,
        time_limit: TimeLimit,
        report: Progress,
        tolerance: float = 0,
    ) -> Found:
        from coflowbench.optimum.search.rate_optimum import GroupWithRates
        from coflowbench.problems.rounds.optimum import search_by_turns

        assert isinstance(incumbent, Schedule)
        restate = partial(restated, self.objective)
        allowed = Tolerance.of(tolerance, self.objective.offset(incumbent.instance))
        return restate(
            search_by_turns(
                GroupWithRates, incumbent, solver, time_limit, lambda better: report(restate(better)), allowed
            )
        )

    def is_stream(self, instance: Instance) -> bool:
        return is_stream(instance)

    def improve_stream(
        self, start: Found, cores: int, time_limit: TimeLimit, report: Progress, tolerance: float = 0
    ) -> AnySchedule:
        """A schedule in rounds is one with rates too."""
        return Rounds(replace(self.problem, rates=False)).improve_stream(start, cores, time_limit, report, tolerance)

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        return rates_lower(instance, proof) - self.objective.offset(instance)
