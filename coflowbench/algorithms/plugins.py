"""Calling an algorithm, and holding a user's own to the same contract as a built-in one."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any

from coflowbench.algorithms.declaration import Algorithm
from coflowbench.algorithms.first_fit import fit_order, positions
from coflowbench.errors import InputError
from coflowbench.instance import Instance
from coflowbench.limits import Skipped
from coflowbench.schedule import InvalidSchedule, Schedule, check
from coflowbench.usercode import definition_line

OFFERED = ("lp", "rng")


def describe(plugin: Algorithm) -> Algorithm:
    """Load a plug-in, and add what it declares and asks for."""
    declared = plugin.as_declared_by(plugin.code.load())
    return replace(declared, code=plugin.code.with_source())


def run_algorithm(chosen: Algorithm, instance: Instance, **offers: Any) -> Schedule:
    """Call it with the offers that it has parameters for, and check what it returns."""
    if chosen.bipartite_only and not instance.bipartite:
        raise Skipped("it needs a bipartite graph")
    if chosen.equal_releases_only and instance.has_releases:
        raise Skipped("it needs identical release times")
    function = chosen.code.load()
    wanted = inspect.signature(function).parameters
    arguments = {
        name: offer for name, offer in offers.items() if name in wanted and (chosen.built_in or name in OFFERED)
    }
    if chosen.built_in:
        schedule: Schedule = function(instance, **arguments)
        return schedule
    try:
        inspect.signature(function).bind(instance, **arguments)
    except TypeError as error:
        raise InputError(
            f"{definition_line(function)}: it must take an instance, and may take lp and rng ({error})"
        ) from None
    answer = function(instance, **arguments)
    if isinstance(answer, Iterable) and not isinstance(answer, str | bytes | Set | Mapping):
        answer = list(answer)  # a generator's own errors arise here
    try:
        if isinstance(answer, list):
            return fit_order(instance, positions(instance, answer))
        if not isinstance(answer, Schedule):
            raise InvalidSchedule(f"it returned {answer!r:.60}, which is neither a schedule nor an order of coflows")
        if answer.instance != instance:
            return Schedule(instance, answer.runs())
        return check(instance, answer.flow, answer.start, answer.length)
    except (InputError, InvalidSchedule) as error:
        raise InvalidSchedule(f"{definition_line(function)}: {error}") from None
