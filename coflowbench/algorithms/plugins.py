"""Calling a user's Python function, and checking what it returns or yields."""

from __future__ import annotations

import inspect
import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any

from coflowbench.algorithms.schedules import Schedules
from coflowbench.core.errors import InputError
from coflowbench.core.first_fit import positions
from coflowbench.core.instance import Coflow, Instance
from coflowbench.core.limits import Alarm, Interrupted, TimeLimit
from coflowbench.core.schedule import AnySchedule, InvalidSchedule
from coflowbench.core.usercode import definition_line

SECONDS = "seconds"
"""The parameter for the time that it may take."""
ONLY_WITHOUT_DEFAULT = (SECONDS, "speeds", "assign")
"""A parameter of one of these names that has a default is the function's own, and is left alone."""
OVERRUN_SHARE, OVERRUN_SECONDS = 0.1, 0.02
"""A search is stopped this much after its seconds, so that one that uses them all can still yield its last answer."""


def run_plugin(
    function: Callable[..., Any],
    instance: Instance,
    schedules: Schedules,
    offers: Mapping[str, Any],
    turn: TimeLimit,
    report: Callable[[AnySchedule], None],
) -> AnySchedule:
    """It gets the offers that it has parameters for. If it yields answers, it is stopped soon after `turn` passes."""
    signature = inspect.signature(function)
    # `required` are the parameters after the instance that have no default. `asked` are those that may get an offer.
    required = [name for name, each in list(signature.parameters.items())[1:] if each.default is each.empty]
    asked = [name for name in signature.parameters if name in required or name not in ONLY_WITHOUT_DEFAULT]
    arguments = {name: offer for name, offer in offers.items() if name in asked}
    if SECONDS in asked:
        arguments[SECONDS] = turn.left
        # What a function does with its seconds depends on the clock, so its result may not repeat.
        turn.note_stopped_work()
    # Check the call before making it, so that a TypeError from within the function is not taken for a wrong signature.
    try:
        signature.bind(instance, **arguments)
    except TypeError as error:
        raise InputError(
            f"{definition_line(function)}: it must take an instance, and may take {', '.join(offers)} "
            f"and {SECONDS} ({error}){_advice([name for name in required if name not in arguments])}"
        ) from None

    def checked(answer: object) -> AnySchedule:
        """The schedule that an answer stands for. A list is an order, unless it begins with a schedule's row."""
        if _is_sequence(answer):
            answer = list(answer)  # type: ignore[call-overload]  # a generator's own errors arise here
        try:
            if isinstance(answer, list) and not (answer and _is_row(answer[0])):
                return schedules.from_order(instance, positions(instance, answer, partial=schedules.partial))
            return schedules.from_answer(instance, answer)
        except (InputError, InvalidSchedule) as error:
            raise InvalidSchedule(f"{definition_line(function)}: {error}") from None

    patience = TimeLimit(turn.left * (1 + OVERRUN_SHARE) + OVERRUN_SECONDS)
    returned = function(instance, **arguments)
    if not isinstance(returned, Iterator):
        return checked(returned)
    # It yields its answers. The first is awaited without an alarm, and each later one only while `patience` lasts.
    answers = _answers_in(returned)
    latest = checked(next(answers))
    while not patience.passed:
        report(latest)  # it stands if the worker has to be killed
        try:
            with Alarm(patience.left):
                answer = next(answers)
        except StopIteration:
            return latest
        except Interrupted:
            break
        latest = checked(answer)
    turn.note_stopped_work()
    return latest


def _advice(missing: list[str]) -> str:
    """For a function that requires these parameters besides its first. A policy's second is the live coflows."""
    if not missing:
        return ""
    return (
        ". If it is an online policy, put @cb.online above it. "
        f"If {missing[0]} is a parameter of your own, give its value, as in file.py:function({missing[0]}=2)"
    )


def _answers_in(yielded: Iterator[Any]) -> Iterator[Any]:
    """Coflows, or the rows of a schedule, make one answer together. Anything else is a whole answer each time."""
    try:
        first = next(yielded)
    except StopIteration as end:
        # It yielded nothing, so what it returned is its only answer.
        yield [] if end.value is None else end.value
        return
    if isinstance(first, Coflow | str) or _is_row(first):
        yield list(itertools.chain([first], yielded))
        return
    yield first
    # Pass on the later answers. A value that it returns at the end is the last of them.
    if (returned := (yield from yielded)) is not None:  # type: ignore[func-returns-value]
        yield returned


def _is_sequence(answer: object) -> bool:
    return isinstance(answer, Iterable) and not isinstance(answer, str | bytes | Set | Mapping)


def _is_row(entry: object) -> bool:
    """Of a schedule. Unlike an order, it has a number."""
    return isinstance(entry, tuple | list) and any(isinstance(field, numbers.Number) for field in entry)
