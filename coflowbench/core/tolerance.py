"""When the bounds on an optimum are close enough to stop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from coflowbench.core.interval import Interval

MARGIN = Fraction(1, 10**9)
"""The aim lies this share inside the tolerance, so that a width that is worked out in floats is still within it."""


@dataclass(frozen=True)
class Tolerance:
    """The largest width that is accepted: the upper end of an interval over its lower end, minus 1.

    The width is that of the user's objective. A method may count `offset` more than that, as the search does when it
    counts completion times for the CCT. The default accepts only ends that meet.
    """

    width: Fraction = Fraction(0)
    offset: Fraction = Fraction(0)

    @classmethod
    def of(cls, width: float, offset: Fraction = Fraction(0)) -> Tolerance:
        return cls(Fraction(width) * (1 - MARGIN), offset)

    def in_units_of(self, unit: Fraction) -> Tolerance:
        """For a method that counts in multiples of this unit."""
        return replace(self, offset=self.offset / unit)

    def highest_upper(self, lower: Fraction | int) -> Fraction:
        """The highest upper end that is close enough to this lower end."""
        return lower + self.width * max(lower - self.offset, Fraction(0))

    def lowest_lower(self, upper: Fraction | int) -> Fraction:
        """The lowest lower end that is close enough to this upper end."""
        return upper - self.width / (1 + self.width) * max(upper - self.offset, Fraction(0))

    def accepts(self, lower: Fraction | int, upper: Fraction | int) -> bool:
        return upper <= self.highest_upper(lower)

    def solver_gap(self, upper: int, left_out: int) -> float:
        """The relative gap at which a MIP solver may stop, if it minimises the cost less the constant `left_out`.

        A known schedule costs `upper`.
        """
        allowed = upper - self.lowest_lower(upper)
        return float(allowed / max(Fraction(upper - left_out), allowed, Fraction(1)))


EXACT = Tolerance()


def is_within(interval: Interval, width: float) -> bool:
    """Whether the upper end is at most this share above the lower."""
    if interval.lower is None or interval.upper is None:
        return False
    return Tolerance(Fraction(width)).accepts(interval.lower, interval.upper)
