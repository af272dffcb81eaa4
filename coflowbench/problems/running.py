"""Calling an algorithm, and holding a user's own to the same contract as a built-in one."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from coflowbench.algorithms.declaration import Algorithm
from coflowbench.algorithms.plugins import run_plugin
from coflowbench.algorithms.programs.answers import run_program
from coflowbench.algorithms.programs.command import Program
from coflowbench.algorithms.schedules import Schedules
from coflowbench.algorithms.simulation.view import LiveCoflow, Wake
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule, InvalidSchedule
from coflowbench.core.usercode import definition_line
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.variant import Variant

OFFERED = ("lp", "rng")
"""What a user's function may ask for, by the names of its parameters."""


def run_algorithm(chosen: Algorithm, instance: Instance, variant: Variant | None = None, **offers: Any) -> AnySchedule:
    """Call it with the offers that it has parameters for, and check what it returns.

    `turn` is the time that a user's code is told it has. `audit` checks the completion times that a program reports.
    """
    variant = variant or variant_of(Problem())
    problem, schedules = variant.problem, variant.schedules
    if reason := chosen.unsupported(problem) or chosen.unfit_for(instance):
        raise Skipped(f"it {reason}")
    turn = offers.get("turn", TimeLimit())
    report = offers.get("report", lambda _: None)
    if isinstance(chosen.code, Program):
        return run_program(
            chosen.code, instance, variant.objective, variant.schedules, offers.get("seed", 0), turn, offers["audit"]
        )
    function = chosen.function()
    if chosen.online:
        return _run_policy(chosen, function, instance, schedules, offers)
    if chosen.built_in:
        offers |= {"problem": problem, "report": lambda schedule: report(schedules.from_built_in(schedule))}
        offers |= {"schedules": schedules, "fit": schedules.from_order}
        return schedules.from_built_in(function(instance, **_wanted(function, offers)))
    offered = {name: offers.get(name) for name in OFFERED} | {"speeds": problem.fabric.speeds, "assign": problem.assign}
    return run_plugin(function, instance, schedules, offered, turn, report)


def _wanted(function: Callable[..., Any], offers: dict[str, Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters
    return {name: offer for name, offer in offers.items() if name in parameters}


def _run_policy(
    chosen: Algorithm, function: Callable[..., Any], instance: Instance, schedules: Schedules, offers: dict[str, Any]
) -> AnySchedule:
    time_limit = offers.get("time_limit", TimeLimit())
    offered: dict[str, Any] = {"rng": offers.get("rng"), "state": {}, "wake": None}
    if chosen.built_in:
        offered["time_limit"] = time_limit
    arguments = _wanted(function, offered)
    try:
        inspect.signature(function).bind(0, [], **arguments)
    except TypeError as error:
        raise InputError(
            f"{definition_line(function)}: a policy must take the time and the live coflows, "
            f"and may take wake, state and rng ({error})"
        ) from None

    def policy(now: float, coflows: list[LiveCoflow], wake: Wake) -> Any:
        return function(now, coflows, **(arguments | {"wake": wake} if "wake" in arguments else arguments))

    try:
        return schedules.simulate(instance, policy, time_limit, clairvoyant=chosen.clairvoyant)
    except InvalidSchedule as error:
        raise InvalidSchedule(f"{definition_line(function)}: {error}") from None
