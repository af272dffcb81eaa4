"""The declaration of the problem with deadlines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from coflowbench.algorithms.schedules import Schedules
from coflowbench.certificates.on_time import on_time_upper
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule
from coflowbench.core.tolerance import Tolerance
from coflowbench.problems.deadlines.objective import OBJECTIVE
from coflowbench.problems.deadlines.schedules import PartialInRounds, PartialWithRates
from coflowbench.problems.variant import EXACT_METHODS, TEXTBOOK, Found, Progress, Variant

EXPORTED_MODELS = (TEXTBOOK, "integer")
"""Both names stand for the one integer program."""
NO_DEADLINES = (
    "there are no deadlines, so no coflow can be late and every ratio is 1; "
    "--column deadline=NAME names a file's column of them, and slack adds them to generated instances"
)


class Deadlines(Variant):
    objectives = (OBJECTIVE,)
    schedules: Schedules = PartialInRounds()
    default_algorithms: tuple[str, ...] = ("edf", "cs-mha", "dcoflow", "wdcoflow")
    starters = ()
    exact_methods = EXACT_METHODS

    @classmethod
    def algorithms(cls) -> Sequence[Callable[..., Any]]:
        from coflowbench.problems.deadlines.algorithms import FUNCTIONS

        return FUNCTIONS

    def require_fit(self, instance: Instance) -> None:
        super().require_fit(instance)
        instance.require_deadlines()

    def notices(self, instance: Instance) -> list[str]:
        # Deadlines that are there but unusable get an error of their own.
        return [] if instance.has_deadlines or instance.deadline_fault else [NO_DEADLINES]

    def search(
        self,
        incumbent: AnySchedule,
        method: str,
        solver: str,
        time_limit: TimeLimit,
        report: Progress,
        tolerance: float = 0,
    ) -> Found:
        from coflowbench.problems.deadlines.optimum import fast_optimum, textbook_optimum

        if method == TEXTBOOK:
            return textbook_optimum(incumbent, solver, time_limit, Tolerance.of(tolerance), rates=self.problem.rates)
        return fast_optimum(incumbent, time_limit, report, Tolerance.of(tolerance), rates=self.problem.rates)

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        instance.require_deadlines()
        return on_time_upper(instance, proof, rates=self.problem.rates)

    def exported_model(self, instance: Instance, name: str) -> Any:
        from coflowbench.problems.deadlines.textbook import integer_program
        from coflowbench.problems.deadlines.workload import workload_of

        if name not in EXPORTED_MODELS:
            raise InputError(f"--model {name} is not for {self.problem}, which has only its integer program")
        return integer_program(instance, workload_of(instance, rates=self.problem.rates))


class DeadlinesWithRates(Deadlines):
    schedules = PartialWithRates()
    default_algorithms = (*Deadlines.default_algorithms, "varys")
    note = "Flows may share ports at any rates, and the optimum is that model's."

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        return problem.rates and super().serves(replace(problem, rates=False))
