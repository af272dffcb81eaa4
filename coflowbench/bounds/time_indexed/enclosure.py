"""What every method returns: two solutions, whose values enclose the LP's."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from coflowbench.bounds.time_indexed.solutions import (
    FractionalSchedule,
    Prices,
)
from coflowbench.interval import Interval


@dataclass(frozen=True)
class LpSolution:
    """A feasible primal and a feasible dual solution, which enclose the LP's value."""

    primal: FractionalSchedule
    dual: Prices

    @property
    def value(self) -> Interval:
        return Interval(max(self.dual.value, Fraction(0)), self.primal.value)

    @property
    def c(self) -> dict[str, Fraction]:
        """The LP's completion time of each coflow, by id."""
        return dict(zip(self.primal.instance.ids, self.primal.means, strict=True))
