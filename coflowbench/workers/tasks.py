"""One unit of work that may fail by itself, and the interface of whatever runs it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, Literal, Protocol, TypeVar

from coflowbench.certificates.reading import BadCertificate, TooMuchWork
from coflowbench.core import clock
from coflowbench.core.errors import BadObjective, Contradiction, InputError
from coflowbench.core.limits import Alarm, Interrupted, OutOfTime, Skipped, TimeLimit
from coflowbench.core.schedule import ImpossibleTimes, InvalidSchedule
from coflowbench.core.usercode import NotFound, users_line

T = TypeVar("T")
Status = Literal["ok", "skipped", "timeout", "invalid", "error"]
Report = Callable[[Any], None]
Task = Callable[[TimeLimit, Report], T]
"""It may report results so far. The last one stands if it does not finish."""
ALARM_DELAY = 0.1
"""Seconds past the limit, so that code that watches its time limit can end by itself."""
MESSAGE_LENGTH = 2000
"""An exception's text can hold a whole instance."""


class Cause(Enum):
    """Why a task failed, where that decides what happens next. A message is only for people to read."""

    NOT_FOUND = auto()  # the user's function or program does not exist, which is a usage error
    IMPOSSIBLE_TIMES = auto()  # the answer was completion times, and not a schedule
    BAD_OBJECTIVE = auto()  # the user's objective has failed, which ends the study of the instance
    CONTRADICTION = auto()  # a solver's word or a certificate is shown to be wrong, so no bound of it may stand


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """How a task ended. A task that failed may still have a value: the last one that it reported."""

    status: Status
    value: T | None = None
    message: str = ""
    seconds: float = 0.0
    cause: Cause | None = None
    allowed: float = 0.0  # the seconds that its study gave it
    hurried: bool = False  # it has a value, but work was left out of that for lack of time

    @property
    def cut_short(self) -> bool:
        """Whether its value might be another with more time."""
        return self.hurried or self.status != "ok"


class Executor(Protocol):
    """Whatever runs tasks under a time limit, such as a `Sandbox`."""

    def run(self, task: Task[T], seconds: float, owner: str = "") -> Outcome[T]:
        """`owner` names the user's code that the task runs, which is kept apart from all other work."""

    def spare(self) -> contextlib.AbstractContextManager[Executor | None]:
        """A second executor, for a second thread, if a core would stay idle otherwise. This never waits.

        Leaving the context ends what the spare still runs, with a `BaseException` in its thread. So wait for
        that thread's result inside the context, and join the thread outside it: then Ctrl-C ends both at once.
        """


def attempt(task: Task[T], seconds: float, report: Report, foreign: bool) -> Outcome[T]:
    """Run a task in this process, and turn whatever it raises into a status. `foreign` code is a user's."""
    started = clock.now()
    status: Status
    try:
        with Alarm(seconds + ALARM_DELAY if foreign else math.inf) as alarm:
            # Half a report would garble all that is sent after it.
            value = task(time_limit := TimeLimit(seconds), alarm.shielded(report))
            return Outcome("ok", value, seconds=clock.now() - started, hurried=time_limit.has_stopped_work)
    except BaseException as error:
        match error:
            case Skipped():
                return Outcome("skipped", message=str(error))
            case Interrupted():
                status, text = "timeout", f"still running after its {seconds:.3g} s"
            case OutOfTime():
                status, text = "timeout", str(error)
            case InvalidSchedule():
                status, text = "invalid", str(error)
            case SystemExit():
                status, text = "error", f"it called exit({error.code!r})"
            case InputError():
                status, text = "error", str(error)
            case _:
                status, text = "error", f"{type(error).__name__}: {error}".removesuffix(": ")
        # A fault in a user's code is reported with the line of that code at which it arose.
        place = users_line(error) if foreign else ""
        message = ". ".join([f"{place}: {text}" if place else text, *getattr(error, "__notes__", ())])
        return Outcome(status, None, message[:MESSAGE_LENGTH], clock.now() - started, _cause(error))


def _cause(error: BaseException) -> Cause | None:
    if isinstance(error, NotFound):
        return Cause.NOT_FOUND
    if isinstance(error, BadObjective):
        return Cause.BAD_OBJECTIVE
    if isinstance(error, ImpossibleTimes):
        return Cause.IMPOSSIBLE_TIMES
    if isinstance(error, TooMuchWork):
        return None  # the bound stays unconfirmed, but nothing speaks against it
    return Cause.CONTRADICTION if isinstance(error, BadCertificate | Contradiction) else None
