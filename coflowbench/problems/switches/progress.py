"""What a search knows so far."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.problems.variant import Found


class Bounds:
    """Values are whole numbers. `restate` turns one into a value of the objective."""

    def __init__(
        self,
        incumbent: SwitchSchedule,
        value: Callable[[SwitchSchedule], int],
        restate: Callable[[int], Fraction],
        report: Callable[[Found], None],
    ) -> None:
        self._value, self._restate, self._report = value, restate, report
        self.best, self.upper = incumbent, value(incumbent)
        self.lower = self.certified = 0
        self._proof: Any = None

    @property
    def is_open(self) -> bool:
        return self.lower < self.upper

    @property
    def found(self) -> Found:
        return Found(self._restate(self.lower), self.best, self._proof, self._restate(self.certified))

    def offer(self, schedule: SwitchSchedule | None) -> None:
        if schedule and self._value(schedule) < self.upper:
            self.best, self.upper = schedule, self._value(schedule)
            self._report(self.found)

    def raise_to(self, bound: int, proof: Any = None) -> None:
        """Without a proof, the bound is a solver's word."""
        before = self.lower, self.certified
        self.lower = max(self.lower, bound)
        if proof is not None and (bound > self.certified or self._proof is None):
            self.certified, self._proof = bound, proof
        if (self.lower, self.certified) != before:
            self._report(self.found)
