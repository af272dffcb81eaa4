"""The variants, and which of them serves a problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from coflowbench.core.errors import InputError
from coflowbench.core.objective import Objective
from coflowbench.core.problem import GivenObjective, Problem, option_text, unversioned
from coflowbench.core.rate_schedule import RateSchedule
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.costs import own
from coflowbench.problems.costs.variant import CoflowCosts
from coflowbench.problems.deadlines.variant import Deadlines, DeadlinesWithRates
from coflowbench.problems.rates.variant import Rates
from coflowbench.problems.rounds.variant import Rounds
from coflowbench.problems.switches.variant import Makespan, Switches, SwitchesMakespan
from coflowbench.problems.variant import Variant

if TYPE_CHECKING:
    from coflowbench.algorithms.declaration import Algorithm

VARIANTS: list[type[Variant]] = [
    Rounds,
    Rates,
    Deadlines,
    DeadlinesWithRates,
    Switches,
    Makespan,
    SwitchesMakespan,
    CoflowCosts,
]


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
    """This never loads a user's code, so the name may come from a file."""
    if isinstance(name, str) and own.is_own(name):
        return own.own_objective(name)
    known = objectives()
    if not isinstance(name, str) or name not in known:
        raise InputError(f"the objective is {' or '.join(known)} or FILE.py:function, not {name!r:.40}")
    return known[name]


def objective_given(given: GivenObjective) -> str:
    """The name of the objective that a user asks for. If that is a function, it is loaded, and the name carries it."""
    if callable(given) or own.is_reference(given):
        return own.loaded(given)
    if lack := missing_function(given):
        raise InputError(lack)
    return given


def saved_objective(asked: GivenObjective, saved: Sequence[str]) -> str:
    """Which of the saved objectives, newest first, a user means. A file that is named here is not loaded.

    It is nothing if no results are of the function in that file.
    """
    if callable(asked):
        asked = own.loaded(asked)
    if asked in saved:
        return saved[saved.index(asked)]
    title = own.title_of(asked) if own.is_reference(asked) else asked
    of_that_function = (name for name in saved if own.is_own(name) and unversioned(name) == title)
    if asked in objectives():
        return asked
    return next(of_that_function, "" if own.is_reference(asked) else asked)


def is_users_objective(name: str | None) -> bool:
    """By its name, or by a reference to its function."""
    return own.is_own(name) or own.is_reference(name)


def missing_function(name: str) -> str:
    """Why no value can be worked out in this objective, or nothing if one can."""
    return own.needs_function(name) if own.is_own(name) and not isinstance(name, own.OwnName) else ""
