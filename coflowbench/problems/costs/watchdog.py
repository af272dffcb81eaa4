"""Calling a user's objective so that it cannot hang its caller.

Every process and thread of a run asks for values, and an `Alarm` can interrupt only a main thread.
"""

from __future__ import annotations

import contextlib
import ctypes
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

A = TypeVar("A")
R = TypeVar("R")
PATIENCE, POLLS = 5, 20
"""The seconds for one call, which is time enough to import a library, and how often they are counted."""
_one_at_a_time = threading.RLock()


class Hangs(Exception):
    def __init__(self, argument: Any, seconds: float) -> None:
        self.argument, self.seconds = argument, seconds


class _Abandoned(BaseException):
    """Not an Exception, so that the user's `except Exception` does not swallow it."""


def call_each(function: Callable[[A], R], arguments: Sequence[A]) -> list[R]:
    """`map`, in a thread that is given up if one call takes too long."""
    answers: list[R] = []
    errors: list[BaseException] = []

    def work() -> None:
        try:
            for argument in arguments:
                answers.append(function(argument))  # the length shows how far it is
        except BaseException as error:
            errors.append(error)

    thread = threading.Thread(target=work, daemon=True)
    # What the function prints must not get into the results.
    with _one_at_a_time, contextlib.redirect_stdout(sys.stderr):
        thread.start()
        try:
            done = polls_without_progress = 0
            while thread.is_alive():
                if polls_without_progress == POLLS and done < len(arguments):
                    raise Hangs(arguments[done], PATIENCE)
                thread.join(PATIENCE / POLLS)
                polls_without_progress = polls_without_progress + 1 if len(answers) == done else 0
                done = len(answers)
        finally:
            if thread.is_alive():  # this ends an endless loop in Python, which would otherwise keep a core busy
                identity = ctypes.c_ulong(thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(_Abandoned))
    if errors:
        raise errors[0]
    return answers
