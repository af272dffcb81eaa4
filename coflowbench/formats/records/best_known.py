"""Other people's best values: a table with a column of instance names and a column of values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import LineError, Notify, located, on_line, read_bytes
from coflowbench.formats.numbers import Spelling, is_number
from coflowbench.formats.tables.columns import listed
from coflowbench.formats.tables.named_columns import Candidate, candidates
from coflowbench.formats.tables.table import data_rows, from_cell, note_short_rows

NAME = re.compile(r"(instance|file|problem)?[\W_]*(name)?", re.IGNORECASE)
"""The whole heading of the names' column, such as `Instance`, `file_name` or `name`."""
VALUE = re.compile(r"best|value|opt|cost|objective|upper|\bub\b|\bbks\b", re.IGNORECASE)
"""A part of the heading of the values' column, as in `Best known`, `optimum`, `UB` or `BKS` (best known solution).

A table of just two columns needs no header.
"""
DELIMITERS = "\t;|, "
"""Without a header to go by, commas and spaces come last, since names and numbers can have them."""
EXPECTED = "expected rows with an instance's name and its value"
NO_VALUE = ("", "-", "?", "na", "n/a", "nan")


class ValueColumns(NamedTuple):
    """Which columns hold the names and the values."""

    name_at: int
    value_at: int
    has_header: bool


class Values(NamedTuple):
    """Those of one table."""

    by_name: dict[str, Fraction]
    is_labelled: bool  # whether its header says that they are best values


def read_best_known(path: Path, notify: Notify) -> dict[str, Fraction]:
    """Each instance's value, by its name. A row without a value is left out."""

    def note(message: str) -> None:
        notify(f"{path}: {message}")

    with located(path):
        views = candidates(read_bytes(path), note, DELIMITERS)
        sheets = [view for view in views if view.sheet is not None and view.top]
        if len(sheets) > 1:
            return _from_sheets(sheets, note)
        # The first delimiter that splits most rows is taken.
        view = next(filter(_fills_two_columns, views), None) or max(views, key=_has_a_value, default=None)
        if view is None:
            raise InputError(EXPECTED)
        return _values(view, note).by_name


def _from_sheets(sheets: Sequence[Candidate], notify: Notify) -> dict[str, Fraction]:
    """A workbook often has a sheet for each set of instances, and others with notes or running times."""
    tables: dict[str | None, Values] = {}
    faults: dict[str | None, InputError] = {}
    for view in sheets:
        try:
            tables[view.sheet] = _values(view, notify)
        except InputError as error:
            faults[view.sheet] = error
    # If the header of any sheet says that it has best values, only such sheets count.
    has_labels = any(table.is_labelled for table in tables.values())
    used = {title: table for title, table in tables.items() if table.is_labelled or not has_labels}
    if faults and not any(table.by_name for table in used.values()):
        title, fault = next(iter(faults.items()))
        raise InputError(f"sheet {title!r}: {fault}")
    for title in (view.sheet for view in sheets if view.sheet not in used):
        notify(f"passed over the sheet {title!r}: {faults.get(title, 'it has no column of best values')}")
    values: dict[str, Fraction] = {}
    for title, table in used.items():
        if differing := [name for name, value in table.by_name.items() if values.get(name, value) != value]:
            notify(f"the sheet {title!r} has other values for {listed(differing)}; those of an earlier sheet count")
        values = table.by_name | values
    return values


def _values(view: Candidate, notify: Notify) -> Values:
    table = view.below(0)
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in data_rows(table.rows())]
    while rows and sum(map(bool, rows[0][1])) < 2:  # a title
        del rows[0]
    if not rows:
        raise InputError(EXPECTED)
    (first_line, first), below = rows[0], [cells for _, cells in rows[1:]]
    if below and all(len(cells) == len(first) + 1 for cells in below) and not any(map(is_number, first)):
        first = ["", *first]  # R writes no cell above the row names
    with on_line(first_line):
        name_at, value_at, has_header = _layout(first, below)
    for (line, place), cause in table.faults.items():
        if line >= first_line and place in (name_at, value_at):
            raise LineError(line, cause)
    spelling = Spelling((cells[value_at] for _, cells in rows if len(cells) > value_at), table.decimal_mark)
    values: dict[str, Fraction] = {}
    # `has_header` counts as 1 or 0, the number of rows to skip.
    for line, cells in rows[has_header:]:
        if len(cells) <= max(name_at, value_at) or any(cells[len(first) :]):
            raise LineError(line, f"{len(cells)} cells, but the first row has {len(first)}")
        if cells[value_at].lower() not in NO_VALUE:
            with on_line(line):
                if not (name := from_cell(cells[name_at])):
                    raise InputError("a value has no instance's name")
                value = spelling.number(cells[value_at], "value")
                if values.setdefault(name, value) != value:
                    raise InputError(f"{name!r} has two different values")
    note_short_rows([line for line, cells in rows[1:] if any(first[len(cells) :])], notify)
    return Values(values, has_header and bool(VALUE.search(first[value_at])))


def _fills_two_columns(view: Candidate) -> bool:
    rows = [cells for _, cells in data_rows(view.top)]
    return 2 * sum(len(cells) > 1 for cells in rows) > len(rows)


def _has_a_value(view: Candidate) -> bool:
    """For a table that is shorter than its title."""
    return any(len(cells) > 1 and is_number(cells[-1]) for _, cells in view.top)


def _layout(first: Sequence[str], below: Sequence[Sequence[str]]) -> ValueColumns:
    """Find the two columns from the first row. It raises unless exactly one column could hold the values."""
    filled = [n for n, cell in enumerate(first) if cell]
    # A first row of two cells is data if the second is a number, whatever its separators, or says that there is none.
    if len(filled) == 2 and (
        is_number(re.sub(r"[,.' ]", "", first[filled[1]])) or first[filled[1]].lower() in NO_VALUE
    ):
        return ValueColumns(filled[0], filled[1], False)
    name_at = _names_column(first, below)
    others = [n for n in filled if n != name_at]
    values = others if len(others) == 1 else [n for n in others if VALUE.search(first[n])]
    if len(values) != 1:
        candidates = " and ".join(repr(first[n]) for n in values) or "no column"
        raise InputError(f"{candidates} could hold the values; keep two columns, or name just one of them 'best'")
    return ValueColumns(name_at, values[0], True)


def _names_column(header: Sequence[str], below: Sequence[Sequence[str]]) -> int:
    """The one that is called so, or else the first that can hold names. A data frame's index has no heading."""
    columns = [[row[n] for row in below if n < len(row) and row[n].lower() not in NO_VALUE] for n in range(len(header))]
    called_so = [n for n, heading in enumerate(header) if heading and NAME.fullmatch(heading)]
    # A column without a heading that just counts the rows holds no names.
    possible = [n for n, cells in enumerate(columns) if header[n] or not _counts_the_rows(cells)]
    if called_so or not VALUE.search(header[possible[0]]):
        return (called_so or possible)[0]
    # The values come first, so the names are the text after them.
    return next((n for n in possible if not all(map(is_number, columns[n]))), possible[0])


def _counts_the_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, start)) for start in (0, 1))
