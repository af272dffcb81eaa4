"""Objectives that are made of one function, which gives a coflow's cost when it completes at a given time."""

from __future__ import annotations

import math
import numbers
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, TypeVar, overload

import numpy as np

from coflowbench.core.coflow import Coflow
from coflowbench.core.errors import BadObjective, InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import Objective
from coflowbench.core.problem import VERSION_MARK
from coflowbench.core.usercode import UserCode, definition_line, users_line
from coflowbench.problems.costs.watchdog import Hangs, call_each

Function = TypeVar("Function", bound=Callable[..., Any])
Cost = int | Fraction
Completion = tuple[int, int | Fraction]
"""A coflow's number, and a time at which it might complete."""

SUM, MAX = "sum", "max"
COMBINE = "_coflowbench_combine"
"""The attribute in which the decorator leaves its argument."""
COST_BITS = 500
"""Limit on a cost's numerator and denominator. The ratio of any two costs then fits a float."""
TOO_LONG = "As a fraction, a cost may have at most 150 digits above the line, and as many below it"
SPARE_ROUNDS = 1000
"""A function is checked for so many rounds beyond the last one that a coflow needs, but not beyond the horizon."""
CALLS_AT_ONCE = 200
"""A long check looks at its time limit after this many calls."""


@overload
def objective(function: Function, /) -> Function: ...
@overload
def objective(*, combine: Literal["sum", "max"] = ...) -> Callable[[Function], Function]: ...
def objective(function: Any = None, /, *, combine: str = SUM) -> Any:
    """Declare a function as an objective, which is to be minimised. It can then be the `objective` of any command.

    The function takes a `Coflow` and a completion time, and returns what that coflow then costs. The cost is a finite
    number that is not negative, and it must never fall as the time grows. A coflow without flows costs nothing.

    Args:
        function: The function, when the decorator is used without arguments.
        combine: A schedule's value is the "sum" of the coflows' costs, or their "max".

    Returns:
        The same function.
    """
    if combine not in (SUM, MAX):
        raise InputError(f'combine is "sum" or "max", not {combine!r:.40}')
    if function is not None and not callable(function):
        raise InputError(f'an objective is a function, not {function!r:.40}; a maximum is declared with combine="max"')

    def declared(function: Function) -> Function:
        setattr(function, COMBINE, combine)
        return function

    return declared if function is None else declared(function)


@objective
def tardiness(coflow: Coflow, completion: int) -> Fraction | int:
    if coflow.deadline is None or completion <= coflow.deadline:
        return 0
    return coflow.weight * (completion - coflow.deadline)


@objective(combine="max")
def max_slowdown(coflow: Coflow, completion: int) -> Fraction:
    return Fraction(completion - coflow.release, coflow.bottleneck)


@dataclass(frozen=True)
class CostFunction:
    """A declared function. A user's is held as `UserCode`, and is not believed when it says that it never falls."""

    name: str
    code: Callable[..., Any] | UserCode
    combine: str
    reads_deadlines: bool

    @property
    def is_built_in(self) -> bool:
        return not isinstance(self.code, UserCode)

    def __call__(self, instance: Instance, times: Sequence[Any]) -> Fraction:
        """The value of these completion times."""
        return Fraction(costs_of(self, instance).value(times))


@dataclass(frozen=True)
class CombinedCosts(Objective):
    def digest(self, instance: Instance) -> str:
        if self.uses_deadlines and instance.deadline_moved:
            return ""  # it will be refused, so no saved result may be taken for its own
        # The saved name of a user's function does not say whether it reads the deadlines, so they always count.
        return instance.digest_with_deadlines if VERSION_MARK in self.name else super().digest(instance)


def _built_in(
    name: str, title: str, function: Callable[..., Any], what: str, *, uses_deadlines: bool = False
) -> Objective:
    value = CostFunction(name, function, getattr(function, COMBINE), uses_deadlines)
    note = f"Every value is {what}. Guarantees do not apply to it."
    return CombinedCosts(name, title, value, note=note, uses_deadlines=uses_deadlines)


BUILT_IN = (
    _built_in(
        "tardiness",
        "weighted tardiness",
        tardiness,
        "the weighted tardiness: completion minus deadline, for each coflow that is late",
        uses_deadlines=True,
    ),
    _built_in(
        "max-slowdown",
        "largest slowdown",
        max_slowdown,
        "the largest slowdown: a coflow's CCT over the time that it takes alone",
    ),
)


class Costs:
    """One function on one instance. Each cost is exact, and a fault of the function raises `BadObjective`.

    Coflow i completes no earlier than first[i]. It need not complete after last[i], since a later unit could move to
    an earlier round in which both of its ports are free. So a bound needs only the costs between those two times.
    """

    def __init__(self, function: CostFunction, instance: Instance) -> None:
        self.function, self.instance = function, instance
        self.coflows: list[int] = np.flatnonzero(instance.bottlenecks).tolist()  # those with flows
        self.first: list[int] = instance.solo_completions.tolist()
        last = np.zeros(instance.n_coflows, dtype=np.int64)
        np.maximum.at(last, instance.owner, instance.last_rounds)
        self.last: list[int] = last.clip(max=instance.horizon).tolist()

        code = function.code
        self._callable = code.load() if isinstance(code, UserCode) else code
        self._known: dict[Completion, Cost] = {}
        self._known_times: dict[int, list[int | Fraction]] = {i: [] for i in self.coflows}  # each list is sorted
        # For each coflow that is not yet checked to the end, the time up to which its cost is known never to fall.
        self._checked_to = {} if function.is_built_in else {i: self.first[i] for i in self.coflows}

    def combined(self, costs: Iterable[Cost]) -> Cost:
        return max(costs, default=0) if self.function.combine == MAX else sum(costs)

    def value(self, times: Sequence[Any]) -> Cost:
        """From each coflow's completion time."""
        return self.combined(self.at([(i, times[i]) for i in self.coflows]))

    def at(self, completions: Sequence[Completion]) -> list[Cost]:
        """These costs are remembered, and each is compared with its coflow's known costs before and after it."""
        if new := [each for each in completions if each not in self._known]:
            for (i, time), cost in zip(new, self.evaluated(new), strict=True):
                self._remember(i, time, cost)
        return [self._known[each] for each in completions]

    def _remember(self, i: int, time: int | Fraction, cost: Cost) -> None:
        times = self._known_times[i]
        place = bisect_left(times, time)
        before = [(earlier, self._known[i, earlier]) for earlier in times[max(place - 1, 0) : place]]
        after = [(later, self._known[i, later]) for later in times[place : place + 1]]
        self._require_rising(i, [*before, (time, cost), *after])
        self._known[i, time] = cost
        times.insert(place, time)

    def along(self, i: int, times: Sequence[int]) -> list[Cost]:
        """One coflow's costs at rising times. There may be too many to remember."""
        costs = self.evaluated([(i, time) for time in times])
        self._require_rising(i, list(zip(times, costs, strict=True)))
        return costs

    def within_range(self, i: int, time: int) -> tuple[int, int]:
        """For a bound. Some optimal schedule completes each coflow between its first and its last time."""
        return i, min(max(time, self.first[i]), self.last[i])

    def last_time_within(self, i: int, limit: Cost) -> int:
        """The last time in the coflow's range at which it costs no more than the limit, or the time before it."""
        times = range(self.first[i], self.last[i] + 1)
        return times.start - 1 + bisect_right(times, limit, key=lambda time: self.at([(i, time)])[0])

    @property
    def calls_to_check(self) -> int:
        """How many times a bound rests on."""
        return 0 if self.function.is_built_in else sum(self.last[i] - self.first[i] + 1 for i in self.coflows)

    def check_never_falls(self, time_limit: TimeLimit, most_calls: float = math.inf) -> bool:
        """Call the function at every time that matters. False if a limit comes first; a later check goes on from there.

        The coflows take turns, so that a short check sees the beginning of each.
        """
        calls = 0
        while self._checked_to:
            for i, begin in list(self._checked_to.items()):
                if time_limit.passed or calls >= most_calls:
                    return False
                end = min(self.last[i] + SPARE_ROUNDS, self.instance.horizon)
                stop = min(begin + CALLS_AT_ONCE, end)
                calls += len(self.along(i, range(begin, stop + 1)))
                self._checked_to[i] = stop
                if stop == end:
                    self.at([(i, end)])  # so that a still later completion is compared with it
                    self._checked_to.pop(i, None)
        return True

    def _require_rising(self, i: int, costs: Sequence[tuple[int | Fraction, Cost]]) -> None:
        for (time, cost), (later, later_cost) in pairwise(costs):
            if later_cost < cost:
                what = f"falls from {_text(cost)} at time {_text(time)} to {_text(later_cost)}"
                raise self._fault((i, later), what, "A cost must never fall as time passes")

    def evaluated(self, completions: Sequence[Completion]) -> list[Cost]:
        """The function's own answers as exact numbers, with no check that they rise."""
        coflows, in_user_units = self.instance.coflows, self.instance.in_user_units

        def cost(completion: Completion) -> Cost:
            i, time = completion
            try:
                answer = self._callable(coflows[i], in_user_units(time))
            except (Exception, SystemExit) as error:
                what = f"raises {type(error).__name__}: {error}".removesuffix(": ")
                raise self._fault(completion, f"{what:.300}", place=users_line(error)) from None
            try:
                return _exact(answer)
            except ValueError as error:
                raise self._fault(completion, f"returns {_shown(answer)}", str(error)) from None

        if self.function.is_built_in:
            return list(map(cost, completions))
        try:
            return call_each(cost, completions)
        except Hangs as hangs:
            what = f"is still running after {hangs.seconds:g} s"
            raise self._fault(hangs.argument, what, "It is called very often, so it must be quick") from None

    def _fault(self, completion: Completion, what: str, rule: str = "", place: str = "") -> BadObjective:
        i, time = completion
        where = f"for coflow {self.instance.ids[i]!r} at time {_text(self.instance.in_user_units(time))}"
        message = f"{place or definition_line(self._callable)}: {where}, the objective {self.function.name} {what}"
        return BadObjective(f"{message}. {rule}" if rule else message)


def costs_of(function: CostFunction, instance: Instance) -> Costs:
    """Raises `InputError` if the function would not see the deadlines that the instance's file has."""
    if function.reads_deadlines:
        instance.require_deadlines()
        if instance.deadline_moved:
            raise InputError(f"the objective {function.name} needs exact deadlines, but {instance.deadline_moved}")
    return _recent_costs(function, instance)


@lru_cache(maxsize=4)
def _recent_costs(function: CostFunction, instance: Instance) -> Costs:
    """A study asks for the same instance many times, and so finds what is already known and checked."""
    return Costs(function, instance)


def _exact(answer: object) -> Cost:
    """A float stands for the decimal that it prints as, like a weight. Raises `ValueError` with the rule it breaks."""
    if isinstance(answer, int | np.bool_):
        top, bottom = int(answer), 1
    elif isinstance(answer, Fraction | numbers.Rational):
        top, bottom = int(answer.numerator), int(answer.denominator)
    elif isinstance(answer, float | np.floating | Decimal):
        number = Decimal(str(answer))
        if not number.is_finite():
            raise ValueError("A cost must be a finite number")
        if number and abs(number.adjusted()) > COST_BITS:  # an exponent such as 1e999999999 must not be expanded
            raise ValueError(TOO_LONG)
        top, bottom = number.as_integer_ratio()
    else:
        raise ValueError("A cost must be a number")
    if top < 0:
        raise ValueError("A cost must not be negative, since a ratio would have no meaning")
    if max(top, bottom).bit_length() > COST_BITS:
        raise ValueError(TOO_LONG)
    return top if bottom == 1 else Fraction(top, bottom)


def _shown(answer: object) -> str:
    try:
        return f"{answer!r:.40}"
    except ValueError:  # Python refuses to print thousands of digits
        return "a very long number"


def _text(number: Cost) -> str:
    """A cost that came from a float is shown as that float."""
    is_short = number.denominator < 1000 or Fraction(repr(float(number))) != number
    return str(number) if is_short else repr(float(number))
