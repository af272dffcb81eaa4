"""Weights, deadlines and other exact numbers."""

from __future__ import annotations

import numbers
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from coflowbench.core.errors import InputError

MAX_WEIGHT = 10**15
WEIGHT_DECIMALS = 30


def exact_weight(value: object) -> Fraction:
    """A weight as an exact fraction. A float stands for the decimal that it prints as."""
    weight = exact_number(value, "weight")
    if 10**WEIGHT_DECIMALS % weight.denominator:
        raise InputError(f"weight {value} is not a decimal of at most {WEIGHT_DECIMALS} places")
    return weight


def exact_number(value: object, what: str) -> Fraction:
    """A number from 0 to `MAX_WEIGHT` as a fraction. A float stands for the decimal that it prints as."""
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        number: Fraction | Decimal = Fraction(int(value.numerator), int(value.denominator))
    else:
        try:
            number = Decimal(str(value))
        except InvalidOperation:
            raise InputError(f"{what} {value!r} is not a number") from None
        if not number.is_finite():
            raise InputError(f"{what} {value} is not finite")
    if number < 0:
        raise InputError(f"{what} {value} is negative")
    if number > MAX_WEIGHT:
        raise InputError(f"{what} {value} is above the limit of {MAX_WEIGHT:,}")
    if 0 < number < Fraction(1, 10**WEIGHT_DECIMALS):  # keeps an exponent such as 1e-999999999 from being expanded
        raise InputError(f"{what} {value} is not a decimal of at most {WEIGHT_DECIMALS} places")
    return Fraction(number)


def decimal_text(value: Fraction) -> str:
    """The exact decimal form of a weight or a cost."""
    whole, rest = divmod(value.numerator * 10**WEIGHT_DECIMALS // value.denominator, 10**WEIGHT_DECIMALS)
    return f"{whole}.{rest:0{WEIGHT_DECIMALS}d}".rstrip("0").rstrip(".")


def is_decimal(value: Fraction | int) -> bool:
    return not 10**WEIGHT_DECIMALS % value.denominator


def nearest_decimal(value: Fraction | int) -> Fraction | int:
    """The number itself if it is a decimal, and else the decimal that the nearest float prints as."""
    return value if is_decimal(value) else Fraction(repr(float(value)))


def exact_text(value: Fraction | int) -> str:
    """A decimal if that is exact, and else a fraction such as 1/3."""
    if value.denominator == 1 or not is_decimal(value):
        return str(value)
    return decimal_text(Fraction(value))
