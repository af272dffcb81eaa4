"""The variants, and which of them serves a problem."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from coflowbench.core.errors import InputError
from coflowbench.core.objective import Objective
from coflowbench.core.problem import Problem, option_text
from coflowbench.core.rate_schedule import RateSchedule
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.deadlines.variant import Deadlines, DeadlinesWithRates
from coflowbench.problems.rates.variant import Rates
from coflowbench.problems.rounds.variant import Rounds
from coflowbench.problems.switches.variant import Makespan, Switches, SwitchesMakespan
from coflowbench.problems.variant import Variant

if TYPE_CHECKING:
    from coflowbench.algorithms.declaration import Algorithm

VARIANTS: list[type[Variant]] = [Rounds, Rates, Deadlines, DeadlinesWithRates, Switches, Makespan, SwitchesMakespan]


def variant_of(problem: Problem) -> Variant:
    """A combination of options that no variant serves is refused."""
    objective_named(problem.objective)
    for variant in VARIANTS:
        if variant.serves(problem):
            return variant(problem)
    options = [option_text(name, value) for name, value in problem.changed().items()]
    raise InputError(f"{' and '.join(options)} cannot be used together")


def problem_of(schedule: AnySchedule, given: Problem) -> Problem:
    """The problem that a schedule from a file is for. The file, and not an option, tells rates from rounds."""
    return replace(given, rates=isinstance(schedule, RateSchedule))


def special_algorithms(*variants: Variant) -> dict[str, Algorithm]:
    """The built-in algorithms that belong to these variants, or else to any."""
    from coflowbench.algorithms.registry import built_in

    declared = (built_in(function) for variant in variants or VARIANTS for function in variant.algorithms())
    return {algorithm.name: algorithm for algorithm in declared}


def objectives() -> dict[str, Objective]:
    return {objective.name: objective for variant in VARIANTS for objective in variant.objectives}


def objective_named(name: object) -> Objective:
    known = objectives()
    if not isinstance(name, str) or name not in known:
        raise InputError(f"the objective is {' or '.join(known)}, not {name!r:.40}")
    return known[name]
