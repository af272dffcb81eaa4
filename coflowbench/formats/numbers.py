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
"""A fraction whose denominator is not zero, such as `3/2` or `-1/04`."""
PLAIN = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
"""A decimal with a point and perhaps an exponent, such as `12`, `1.`, `.5` or `1.5e-3`."""
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
"""A number whose one mark may part thousands or decimals, such as `1,234` or `12.500`, but not `0.500` or `1.25`."""
GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([., '’\xa0\u202f])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d+)?", re.ASCII)
"""Digits in groups of three, such as `1,234,567.5`, `1.234,5` or `1 234`.

Group 1 is the whole part, group 2 the separator, which must be the same throughout, and group 3 the decimals, whose
mark must differ from the separator.
"""
WITH_UNIT = re.compile(r"\d[\d.,]* ?([kmgt]i?b?|b|bytes?)", re.IGNORECASE)
"""A size with its unit, such as `5 MB`, `1.5GiB` or `10k`. It is recognized only to be refused in clear words."""
DECIMAL = re.compile(r"[+-]?\d*([.,])\d+", re.ASCII)
"""A number with one mark and digits after it, such as `0,5` or `12.25`. Group 1 is the mark."""


def parse_number(text: str, what: str) -> Fraction:
    """A non-negative decimal with a point as its mark, or a fraction such as 3/2. Every reader's numbers end here."""
    whole, _, decimals = text.partition(".")
    if (digits := whole + decimals).isascii() and digits.isdigit() and len(text) <= MAX_LENGTH:
        return Fraction(int(digits), 10 ** len(decimals))  # by far the most common case, and much quicker
    if PLAIN.fullmatch(text):
        # The second test counts the exponent's digits: the exact value of 1e999999999 would take very long to work out.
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
    """A non-negative whole number in any spelling that `parse_number` takes, such as `3`, `3.0` or `3e2`."""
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
        """The decimal mark that the unambiguous cells use, as `0,5` shows a comma. None if they show neither or both.

        The cells are looked at only when a number is ambiguous.
        """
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
            # The text's one mark is the fourth character from its end. It is the decimal mark, or else it parts
            # thousands.
            return text.replace(",", ".") if mark in text else text[:-4] + text[-3:]
        if match := GROUPED.fullmatch(text):
            return match[1].replace(match[2], "") + (match[3] or "").replace(",", ".")
        # A comma that parts no groups of three can only be a decimal mark. The first character replaced is the
        # typographic minus. What is still no number goes back unchanged, so that the error quotes it as written.
        dotted = text.replace("−", "-").replace(",", ".")
        return dotted if PLAIN.fullmatch(dotted) else text
