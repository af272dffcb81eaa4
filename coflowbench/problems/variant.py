"""What a variant of the problem declares. The study, the records, the store and the verifier use nothing else.

`verify` and `report` load every variant, but no solver. So a variant imports its methods inside its functions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from types import MappingProxyType
from typing import Any, ClassVar

from coflowbench.algorithms.schedules import Schedules
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import Objective
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule

FAST, TEXTBOOK = EXACT_METHODS = "order", "time-indexed"
"""The values of --exact: a variant's own method, and its textbook integer program."""
USUAL_FILE_VERSION = 4


@dataclass(frozen=True)
class Found:
    """What a search has found: no schedule's value is better than `bound`, as `proof` shows unless it is None."""

    bound: Fraction
    schedule: AnySchedule
    proof: Any = None
    shown: Fraction | None = None  # how much of the bound the proof shows, if the rest may be a solver's word
    doubt: str = ""  # why a solver's bound was not believed


Progress = Callable[[Found], None]


class Variant(ABC):
    """A problem with the methods that serve it. Every bound and value here is in the problem's objective."""

    objectives: ClassVar[Sequence[Objective]]
    schedules: Schedules
    default_algorithms: tuple[str, ...] = ("sincronia", "sebf")
    starters: tuple[str, ...] = ("sebf",)  # algorithms that always run, so that the search has a schedule to start from
    exact_methods: tuple[str, ...] = (FAST,)
    has_lp = False  # the paper's LP and the other relaxations bound its optimum, so there is an integrality gap
    improve_effort = 0  # the share of the time for `improve`: see commands/gap/study.py
    note = ""  # printed under a table of its results
    guarantees_apply = False  # the factors that algorithms declare are for this problem, unless they name another
    known_gaps: Mapping[int, str] = MappingProxyType({})  # bounds on the integrality gap, each with its source
    shows_ccts = True  # its literature quotes the distribution of the CCTs, so `gap` always prints that

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.objective = next(each for each in self.objectives if each.name == problem.objective)

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        """By default, its objectives with every other option at its default."""
        return any(problem == Problem(objective.name) for objective in cls.objectives)

    @property
    def file_version(self) -> int:
        """Of its results and baselines. A release that would misread them must find them too new."""
        return USUAL_FILE_VERSION

    def instance_of(self, given: Instance) -> Instance:
        """What is studied, stored and shown to algorithms, for an instance as it was read."""
        return given

    def require_fit(self, instance: Instance) -> None:
        """Raise `InputError` for an instance that is not one of this problem."""
        if not self.schedules.holds_fractions:
            instance.require_whole()

    def notices(self, instance: Instance) -> list[str]:
        """What to tell the user about an instance that fits this problem, but was hardly meant for it."""
        return []

    def require_times(self) -> None:
        """Raise `InputError` unless completion times from elsewhere can stand in for a schedule."""
        if not self.schedules.takes_times:
            raise InputError(f"completion times (--completions) cannot be checked with {self.problem}; give a schedule")

    @classmethod
    def algorithms(cls) -> Sequence[Callable[..., Any]]:
        """Built-in algorithms of its own. In the problems that it serves, each replaces any of its name."""
        return ()

    def exported_model(self, instance: Instance, name: str) -> Any:
        """The Pyomo model that `export --model NAME` writes."""
        raise InputError(f"export is not for {self.problem}")

    def easy_bound(self, instance: Instance, lp_lower: Fraction | None = None) -> Fraction:
        """A bound that needs no proof: here, the value if every coflow had the ports to itself."""
        return self.objective.value(instance, instance.solo_completions.tolist())

    def best_of(self, instance: Instance, schedules: Sequence[AnySchedule]) -> AnySchedule:
        """Of two that are as good, the earlier. Without any, one that takes no time to make."""
        whole = [schedule for schedule in schedules if not schedule.completions_only]
        if not whole:
            return self.schedules.one_at_a_time(instance)
        return min(whole, key=lambda schedule: self.objective.badness(self.objective.safe_value(schedule)))

    def incumbent(self, instance: Instance, schedules: Sequence[AnySchedule]) -> AnySchedule:
        """The known schedule from which `search` and `improve` start."""
        return self.best_of(instance, schedules)

    def method_for(self, instance: Instance, asked: str) -> str:
        """The exact method to use, given the one that was asked for."""
        return asked

    @abstractmethod
    def search(
        self,
        incumbent: AnySchedule,
        method: str,
        solver: str,
        time_limit: TimeLimit,
        report: Progress,
        tolerance: float = 0,
    ) -> Found:
        """The optimum, or the best bound and schedule when the time is up. If it is killed, its last report stands.

        It may stop as soon as the larger of bound and value is at most 1 + `tolerance` times the smaller.
        """

    def improve(
        self, start: Found, solver: str, time_limit: TimeLimit, report: Progress, tolerance: float = 0
    ) -> AnySchedule:
        """A better schedule than the start's, until it is within the `tolerance` of the bound or the time is up."""
        return self.improve_stream(start, 1, time_limit, report, tolerance)

    def is_stream(self, instance: Instance) -> bool:
        """Whether `improve_stream` takes the place of `improve`, with about half of the time and every idle core."""
        return False

    def improve_stream(
        self, start: Found, cores: int, time_limit: TimeLimit, report: Progress, tolerance: float = 0
    ) -> AnySchedule:
        """`improve` on so many cores. By default there is no method, and the start's schedule stands."""
        return start.schedule

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        """The bound that a proof shows, without a solver. Raises `BadCertificate` for a malformed one."""
        return self.easy_bound(instance)
