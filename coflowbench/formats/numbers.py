"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from coflowbench.core.errors import InputError

MAX_LENGTH = 100
"""Characters in a number. With two digits of exponent, this keeps its exact value small."""
MAX_RATIO_LENGTH, MAX_RATIO = 2500, 10**200
"""Exact schedules can have long fractions. Their values are no larger than a decimal's, and so fit a float."""
RATIO = re.compile(r"[+-]?\d+/0*[1-9]\d*", re.ASCII)
PLAIN = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?", re.ASCII)
WITH_UNIT = re.compile(r"\d[\d.,]* ?([kmgt]i?b?|b|bytes?)", re.IGNORECASE)
DECIMAL = re.compile(r"[+-]?\d*([.,])\d+", re.ASCII)


def parse_number(text: str, what: str) -> Fraction:
    """A non-negative decimal with a point as its mark, or a fraction such as 3/2. Every reader's numbers end here."""
    whole, _, decimals = text.partition(".")
    if (digits := whole + decimals).isascii() and digits.isdigit() and len(text) <= MAX_LENGTH:
        return Fraction(int(digits), 10 ** len(decimals))  # by far the most common case, and much quicker
    if PLAIN.fullmatch(text):
        if len(text) > MAX_LENGTH or len(text.lower().partition("e")[2].lstrip("+-0")) > 2:
            raise InputError(f"{what} {text:.40} is out of range")
        number = Fraction(Decimal(text))
    elif RATIO.fullmatch(text):
        if len(text) > MAX_RATIO_LENGTH or abs(number := Fraction(text)) > MAX_RATIO:
            raise InputError(f"{what} {text:.40} is out of range")
    elif WITH_UNIT.fullmatch(text):
        raise InputError(f"{what} {text!r:.40} is not a number; write every {what} in one unit, and without its name")
    else:
        infinite = text.lower().lstrip("+-") in ("nan", "inf", "infinity")
        raise InputError(f"{what} {text!r:.40} is not {'finite' if infinite else 'a number'}")
    if number < 0:
        raise InputError(f"{what} {text} is negative")
    return number


def parse_count(text: str, what: str) -> int:
    if text.isascii() and text.isdigit() and len(text) <= MAX_LENGTH:
        return int(text)
    value = parse_number(text, what)
    if value.denominator > 1:
        raise InputError(f"{what} {text} is not whole")
    return int(value)


def is_number(text: str) -> bool:
    """In any of the spellings that a table may use."""
    return bool(PLAIN.fullmatch(text.replace(",", ".")) or GROUPED.fullmatch(text))


def number_text(value: Fraction) -> str:
    """For messages, without an exponent."""
    return f"{Decimal(value.numerator) / value.denominator:f}"


class Spelling:
    """One table's way of writing numbers. 1,234 and 1.234 are read by what its other cells show."""

    def __init__(self, cells: Iterable[str], usual_mark: str) -> None:
        self._cells, self._usual_mark = cells, usual_mark

    @cached_property
    def _shown_mark(self) -> str | None:
        """The cells are looked at only when a number is ambiguous."""
        cells = set(self._cells)
        marks = {match[1] for cell in cells if (match := DECIMAL.fullmatch(cell)) and not AMBIGUOUS.fullmatch(cell)}
        return marks.pop() if len(marks) == 1 else None

    def number(self, text: str, what: str) -> Fraction:
        return parse_number(self.plain(text, what), what)

    def plain(self, text: str, what: str) -> str:
        """The number with a point as its mark, and without groups."""
        if AMBIGUOUS.fullmatch(text):
            mark = self._shown_mark or self._usual_mark
            # Without other evidence, 1,000 is as likely a thousand as a one with three zeros.
            if not self._shown_mark and (mark not in text or text.endswith(",000")):
                raise InputError(
                    f"{what} {text} is ambiguous: write {text[:-4] + text[-3:]} for thousands, "
                    f"or {text[:-4]}{mark}{text[-3:]}0 for a decimal"
                )
            return text.replace(",", ".") if mark in text else text[:-4] + text[-3:]
        if match := GROUPED.fullmatch(text):
            return match[1].replace(match[2], "") + (match[3] or "").replace(",", ".")
        dotted = text.replace("−", "-").replace(",", ".")
        return dotted if PLAIN.fullmatch(dotted) else text
