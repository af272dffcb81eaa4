"""Quantities known up to an interval, with exact rational ends."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

MAX_DIGITS = 50_000
"""Of an exact number that comes from a file. The time of exact arithmetic grows with the square of the digits."""
MAX_BITS = math.ceil(MAX_DIGITS * math.log2(10))


@dataclass(frozen=True)
class Interval:
    """A non-negative quantity that is known to lie between two fractions.

    Attributes:
        lower: The lower end, or None if it is unknown.
        upper: The upper end, or None if it is unknown.
    """

    lower: Fraction | None = None
    upper: Fraction | None = None

    def __post_init__(self) -> None:
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(f"the lower bound {self.lower} is above the upper bound {self.upper}")

    @property
    def exact(self) -> Fraction | None:
        """The value if the ends meet, and otherwise None."""
        return self.lower if self.lower == self.upper else None

    def __str__(self) -> str:
        return interval_text(self)


class _Infinite(Interval):
    """Like an unknown quantity it has no ends, so means and figures leave it out."""


INFINITE = _Infinite()
"""The ratio of a positive cost to an optimum of 0."""


def point(value: Fraction | int) -> Interval:
    return Interval(Fraction(value), Fraction(value))


def is_inside(inner: Interval, outer: Interval) -> bool:
    """False if an end of either is unknown."""
    if inner.lower is None or inner.upper is None or outer.lower is None or outer.upper is None:
        return False
    return outer.lower <= inner.lower and inner.upper <= outer.upper


def ratio(cost: Interval, bound: Interval) -> Interval:
    """cost / bound, for a bound that is known to be at most the cost. 0 / 0 is 1."""
    if cost.upper == 0:
        return point(1)
    return quotient(cost, bound, at_least=Fraction(1))


def quotient(top: Interval, bottom: Interval, at_least: Fraction = Fraction(0)) -> Interval:
    """top / bottom. Unknown when nothing is known about one of the two."""
    if any(side.lower is None and side.upper is None for side in (top, bottom)):
        return Interval()
    lower = top.lower / bottom.upper if top.lower is not None and bottom.upper else at_least
    upper = top.upper / bottom.lower if top.upper is not None and bottom.lower else None
    return Interval(max(lower, at_least), upper)


def outward(value: Fraction | None, up: bool) -> int | float | None:
    """A JSON number on the safe side of the value: an int if whole, else a float."""
    if value is None:
        return None
    if value.denominator == 1:
        return int(value)
    near = float(value)
    # The number must be safe both as the decimal that is printed and as the float that is read.
    while Fraction(repr(near)) != value and any((n < value if up else n > value) for n in (near, Fraction(repr(near)))):
        near = math.nextafter(near, math.inf if up else -math.inf)
    return near


def fraction_text(value: Fraction) -> str:
    """As `str`, which refuses integers of over 4,300 digits. A sum of exact times can have a longer denominator."""
    top, bottom = map(Decimal, value.as_integer_ratio())
    return f"{top:f}" if bottom == 1 else f"{top:f}/{bottom:f}"


def fraction_from(value: object) -> Fraction:
    """From `fraction_text`, or from a JSON number. Raises `ValueError` for anything else, such as 1e999999999."""
    text = str(value)
    if ratio := re.fullmatch(rf"(-?\d{{1,{MAX_DIGITS}}})/(\d{{1,{MAX_DIGITS}}})", text, re.ASCII):
        return Fraction(int(Decimal(ratio[1])), int(Decimal(ratio[2])))
    if not re.fullmatch(r"-?\d+(\.\d+)?([eE][+-]?\d{1,3})?", text, re.ASCII):
        raise ValueError(f"{text!r:.40} is not a number, or is out of range")
    return Fraction(text)


def short(total: Fraction) -> Fraction:
    """A running sum of fractions from a file, whose denominator could otherwise grow with every term."""
    if total.denominator.bit_length() > MAX_BITS:
        raise ValueError(f"its fractions add up to one of more than {MAX_DIGITS:,} digits")
    return total


def interval_to_json(interval: Interval) -> dict[str, Any]:
    record: dict[str, Any] = {"lower": outward(interval.lower, False), "upper": outward(interval.upper, True)}
    if interval.exact is not None:
        record["exact"] = fraction_text(interval.exact)
    if interval == INFINITE:
        record["infinite"] = True
    return record


def interval_from_json(record: dict[str, Any]) -> Interval:
    if record.get("infinite") is True:
        return INFINITE
    if "exact" in record:
        return point(fraction_from(record["exact"]))
    return Interval(*(None if record[end] is None else fraction_from(record[end]) for end in ("lower", "upper")))


def interval_text(interval: Interval, places: int = 3) -> str:
    """An exact value as one rounded number, anything else as `[lower, upper]` rounded outward."""

    def text(value: Fraction | None, rounding: Any) -> str:
        if value is None:
            return "?"
        if value.denominator == 1:
            return str(value)
        digits = rounding(value * 10**places)
        whole, rest = divmod(abs(digits), 10**places)
        sign = "-" if digits < 0 else ""
        return f"{sign}{whole}.{rest:0{places}d}" if places else f"{sign}{whole}"

    if interval == INFINITE:
        return "inf"
    if interval.lower == interval.upper:
        return text(interval.lower, round)
    return f"[{text(interval.lower, math.floor)}, {text(interval.upper, math.ceil)}]"
