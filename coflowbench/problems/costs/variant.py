"""The declaration of the problem with a cost for each coflow."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from coflowbench.certificates.costs import costs_lower
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule, Schedule
from coflowbench.problems.costs.objective import BUILT_IN, MAX, CostFunction, Costs, costs_of
from coflowbench.problems.costs.own import is_own, needs_function, own_objective
from coflowbench.problems.rounds.schedules import InRounds
from coflowbench.problems.variant import EXACT_METHODS, Found, Progress, Variant

FILE_VERSION = 5
"""Earlier releases do not know these objectives, and would take such a result for a damaged one."""
NO_DEADLINES = "no coflow has a deadline, so none can be late"
FIRST_CHECK_SECONDS, FIRST_CHECK_CALLS = 0.2, 2000
"""Most faults of a function show in so short a check, before any work is done. The search checks the rest."""


class CoflowCosts(Variant):
    objectives = BUILT_IN
    schedules = InRounds()
    exact_methods = EXACT_METHODS

    def __init__(self, problem: Problem) -> None:
        if is_own(problem.objective):
            self.problem, self.objective = problem, own_objective(problem.objective)
        else:
            super().__init__(problem)

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return super().serves(problem) or (is_own(problem.objective) and problem == Problem(problem.objective))

    @property
    def file_version(self) -> int:
        return FILE_VERSION

    def _costs(self, instance: Instance) -> Costs:
        if not isinstance(self.objective.value, CostFunction):
            raise InputError(needs_function(self.objective.name))
        return costs_of(self.objective.value, instance)

    def require_fit(self, instance: Instance) -> None:
        super().require_fit(instance)
        self._costs(instance).check_never_falls(TimeLimit(FIRST_CHECK_SECONDS), FIRST_CHECK_CALLS)

    def notices(self, instance: Instance) -> list[str]:
        lacks_deadlines = self.objective.uses_deadlines and not (instance.has_deadlines or instance.deadline_fault)
        return [NO_DEADLINES] if lacks_deadlines else []

    def easy_bound(self, instance: Instance, lp_lower: Fraction | None = None) -> Fraction:
        """Until a user's function is checked, it is known only that no cost is negative."""
        return Fraction(0) if is_own(self.objective.name) else super().easy_bound(instance)

    def search(
        self,
        incumbent: AnySchedule,
        method: str,
        solver: str,
        time_limit: TimeLimit,
        report: Progress,
        tolerance: float = 0,
    ) -> Found:
        from coflowbench.problems.costs.optimum import Search

        assert isinstance(incumbent, Schedule)
        return Search(self._costs(incumbent.instance), incumbent, report, tolerance).run(method, solver, time_limit)

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        costs = self._costs(instance)
        function = costs.function
        return costs_lower(
            instance, proof, costs.evaluated, is_max=function.combine == MAX, never_falls=function.is_built_in
        )
