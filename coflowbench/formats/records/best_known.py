"""Other people's best values: a table with a column of instance names and a column of values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import LineError, Notify, located, on_line, read_bytes
from coflowbench.formats.numbers import Spelling, is_number
from coflowbench.formats.tables.named_columns import Candidate, candidates
from coflowbench.formats.tables.table import data_rows, from_cell

NAME = re.compile(r"(instance|file|problem)?[\W_]*(name)?", re.IGNORECASE)
VALUE = re.compile(r"best|value|opt|cost|objective|upper|\bub\b|\bbks\b", re.IGNORECASE)
"""What the two columns are called. Two columns alone need no header."""
DELIMITERS = "\t;|, "
"""Without a header to go by, commas and spaces come last, since names and numbers can have them."""
EXPECTED = "expected rows with an instance's name and its value"
NO_VALUE = ("", "-", "?", "na", "n/a", "nan")


def read_best_known(path: Path, notify: Notify) -> dict[str, Fraction]:
    with located(path):
        views = candidates(read_bytes(path), lambda message: notify(f"{path}: {message}"), DELIMITERS)
        view = next(filter(_fills_two_columns, views), None) or max(views, key=_has_a_value, default=None)
        if view is None:
            raise InputError(EXPECTED)
        table = view.below(0)
        rows = [(line, [cell.strip() for cell in cells]) for line, cells in data_rows(table.rows())]
        while rows and sum(map(bool, rows[0][1])) < 2:  # a title
            del rows[0]
        if not rows:
            raise InputError(EXPECTED)
        with on_line(rows[0][0]):
            name_at, value_at, has_header = _columns(rows[0][1])
        for (line, place), cause in table.faults.items():
            if line >= rows[0][0] and place in (name_at, value_at):
                raise LineError(line, cause)
        width = len(rows[0][1])
        spelling = Spelling((cells[value_at] for _, cells in rows if len(cells) > value_at), table.decimal_mark)
        values: dict[str, Fraction] = {}
        for line, cells in rows[has_header:]:
            if len(cells) <= max(name_at, value_at) or any(cells[width:]):
                raise LineError(line, f"{len(cells)} cells, but the first row has {width}")
            if cells[value_at].lower() not in NO_VALUE:
                with on_line(line):
                    if not (name := from_cell(cells[name_at])):
                        raise InputError("a value has no instance's name")
                    value = spelling.number(cells[value_at], "value")
                    if values.setdefault(name, value) != value:
                        raise InputError(f"{name!r} has two different values")
        return values


def _fills_two_columns(view: Candidate) -> bool:
    rows = [cells for _, cells in data_rows(view.top)]
    return 2 * sum(len(cells) > 1 for cells in rows) > len(rows)


def _has_a_value(view: Candidate) -> bool:
    """For a table that is shorter than its title."""
    return any(len(cells) > 1 and is_number(cells[-1]) for _, cells in view.top)


def _columns(first: Sequence[str]) -> tuple[int, int, bool]:
    """The places of the name and of the value, and whether this row is a header."""
    filled = [n for n, cell in enumerate(first) if cell]
    if len(filled) == 2 and (
        is_number(re.sub(r"[,.' ]", "", first[filled[1]])) or first[filled[1]].lower() in NO_VALUE
    ):
        return filled[0], filled[1], False
    names = [n for n in filled if NAME.fullmatch(first[n])] or filled[:1]
    others = [n for n in filled if n != names[0]]
    values = others if len(others) == 1 else [n for n in others if VALUE.search(first[n])]
    if len(values) != 1:
        candidates = " and ".join(repr(first[n]) for n in values) or "no column"
        raise InputError(f"{candidates} could hold the values; keep two columns, or name just one of them 'best'")
    return names[0], values[0], True
