"""Tables for the page: cells that sort, in as many parts as it takes to fit a laptop's screen."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from coflowbench.results.tables import Best

WIDTH = 158
"""Digits of the widest common font that fit across a window of 1,366 pixels."""
PADDING = 2
"""The space between columns, in digits."""
NARROW = ".,[] "
"""Each of these takes half the width of a digit."""
LONGEST_NAME = 40
"""A longer name wraps."""
TEXT_COLUMNS = ("proof", "worst instance", "guarantee", "algorithm", "against", "CCT")
NUMBER = re.compile(r"(?P<open>\[)?(?P<key>[\d.]+(?:e-?\d+)?)(?:, [\d.?]+\]|-\d+|/\d+)?[!*~]*")
COST_THEN_RATIO = re.compile(rf"([\d.]+) (?={NUMBER.pattern}$)")


class Cell(NamedTuple):
    """Of its lines, all but the `main` one are drawn faintly. It sorts by `key`, or else by its text."""

    lines: list[str]
    main: int = 0
    key: str | None = None
    open: bool = False
    best: bool = False


class Part(NamedTuple):
    """The first column and some of the others. Unless it is `stacked`, a cell's lines stand side by side."""

    header: list[str]
    rows: list[list[Cell]]
    stacked: bool


def parts(table: Sequence[Sequence[str]]) -> list[Part]:
    """From a header and rows of text. An algorithm's cost and ratio are two lines, and sort by the ratio.

    A table without rows has no parts.
    """
    if len(table) < 2:
        return []
    header, *body = table
    numeric = [n > 0 and title not in TEXT_COLUMNS for n, title in enumerate(header)]
    rows = [list(map(_cell, row, numeric)) for row in body]
    columns = list(zip(header, *rows, strict=True))
    # One part with each cell on one line is best, if it fits.
    has_breaks = any("\n" in text for row in body for text in row[1:])
    if not has_breaks and sum(_width(title, cells, stacked=False) for title, *cells in columns) <= WIDTH:
        return [Part(list(header), rows, stacked=False)]
    # Otherwise the lines are stacked, and the columns are dealt out to parts that each repeat the first one.
    first, *widths = (_width(title, cells, stacked=True) for title, *cells in columns)
    chosen, used = [[0]], first
    for n, width in enumerate(widths, 1):
        if used + width > WIDTH and len(chosen[-1]) > 1:
            chosen.append([0])
            used = first
        chosen[-1].append(n)
        used += width
    return [Part([header[n] for n in some], [[row[n] for n in some] for row in rows], stacked=True) for some in chosen]


def _cell(text: str, numeric: bool) -> Cell:
    if not numeric:
        return Cell([text], open=text == "open")
    is_best, text = isinstance(text, Best), text.replace(" ± ", "\n± ")
    cost = COST_THEN_RATIO.match(text)
    lines, main = ([cost[1], text[cost.end() :]], 1) if cost else (text.split("\n"), 0)
    number = NUMBER.fullmatch(lines[main])
    return Cell(lines, main, number["key"] if number else None, bool(number and number["open"]), is_best)


def _width(title: str, cells: Sequence[Cell], *, stacked: bool) -> float:
    """A heading is bold, and can wrap at its spaces and hyphens."""
    texts = {max(cell.lines, key=len) if stacked else " ".join(cell.lines) for cell in cells}
    widths = (len(text) - sum(map(text.count, NARROW)) / 2 for text in texts)
    heading = max(map(len, re.split("[ -]", title))) + 1
    return min(max([heading, *widths]), LONGEST_NAME) + PADDING
