"""Calling an algorithm, and holding a user's own to the same contract as a built-in one."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar, overload

from coflowbench.algorithms.first_fit import fit_order, positions
from coflowbench.algorithms.registry import Algorithm
from coflowbench.errors import InputError
from coflowbench.instance import Instance
from coflowbench.limits import Skipped
from coflowbench.schedule import InvalidSchedule, Schedule, check
from coflowbench.usercode import definition_line

Function = TypeVar("Function", bound=Callable[..., Any])
DECLARATION = "_coflowbench_guarantees"
OFFERED = ("lp", "rng")


@overload
def algorithm(function: Function, /) -> Function: ...
@overload
def algorithm(
    *, guarantee: float | str | None = None, guarantee_with_releases: float | str | None = None
) -> Callable[[Function], Function]: ...
def algorithm(function: Any = None, /, *, guarantee: Any = None, guarantee_with_releases: Any = None) -> Any:
    """Declare that a function's cost is at most `guarantee` times the optimum. Optional.

    `guarantee_with_releases` replaces it on instances whose release times differ.
    """

    def factor(value: object) -> Fraction | None:
        try:
            if value is None or Fraction(str(value)) >= 1:
                return None if value is None else Fraction(str(value))
        except (ValueError, ZeroDivisionError):
            pass
        raise InputError(f"a guarantee is a number of at least 1, not {value!r}")

    guarantees = factor(guarantee), factor(guarantee_with_releases) or factor(guarantee)

    def declare(function: Function) -> Function:
        setattr(function, DECLARATION, guarantees)
        return function

    return declare if function is None else declare(function)


def describe(plugin: Algorithm) -> Algorithm:
    """Load a plug-in, and add what it declares and asks for."""
    function = plugin.code.load()
    wanted = inspect.signature(function).parameters
    return replace(
        plugin,
        code=plugin.code.with_source(),
        summary=(inspect.getdoc(function) or "").partition("\n")[0],
        guarantees=getattr(function, DECLARATION, (None, None)),
        needs_lp="lp" in wanted,
        randomised="rng" in wanted,
    )


def run_algorithm(chosen: Algorithm, instance: Instance, **offers: Any) -> Schedule:
    """Call it with the offers that it has parameters for, and check what it returns."""
    if chosen.bipartite_only and not instance.bipartite:
        raise Skipped("it needs a bipartite graph")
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
