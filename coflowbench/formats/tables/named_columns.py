"""Tables that are no instances: schedules, completion times and best-known values.

They follow an instance's rules. They may be text or a workbook, their columns may have the usual names, and their
numbers any spelling.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.formats.field_names import LABELS, OTHER_FIELDS, rank_for, time_unit
from coflowbench.formats.files.access import LineError, Notify, decode
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.numbers import Spelling, is_number
from coflowbench.formats.tables.columns import Columns, fields_among
from coflowbench.formats.tables.spreadsheet import Sheet, is_workbook, read_sheets
from coflowbench.formats.tables.table import (
    DELIMITERS,
    Header,
    Row,
    Table,
    first_rows,
    require_known_version,
    table_of,
    top_rows,
)

MESSAGE_START = re.compile(r"\W*[^\W\d_]{3,}\b|[-=*]{3}")
"""A word of three letters or more, as in `done` or `[info]` but not `job1`, or a rule across the page, as in `---`."""


class Candidate(NamedTuple):
    """One way to see a file as a table: a sheet, or the text with one delimiter."""

    top: list[Row]
    below: Callable[[int], Table]  # the table below this line
    sheet: str | None = None  # its title


def candidates(data: bytes, notify: Notify = lambda _: None, delimiters: str = DELIMITERS) -> list[Candidate]:
    """Each way to see the file as a table. The caller takes one that has the header it needs."""
    if is_workbook(data):
        sheets = read_sheets(data)
        return [Candidate(list(top_rows(each.rows)), partial(_sheet_below, each), each.title) for each in sheets]
    text = decode(data, notify)
    return [Candidate(first_rows(text, delimiter), partial(table_of, text, delimiter)) for delimiter in delimiters]


def _sheet_below(sheet: Sheet, line: int) -> Table:
    below = Sheet(sheet.title, sheet.hidden, [row for row in sheet.rows if row[0] > line], sheet.faults)
    return below.table(max((len(cells) for _, cells in sheet.rows), default=0))


@dataclass(frozen=True)
class NamedTable:
    """A table whose header has been found, with a column for each field that was asked for."""

    table: Table
    header: Header

    def rows(self, coflows: Container[str] = ()) -> Iterator[tuple[int, dict[str, str]]]:
        """Each row's line, and its cells by field. A line that starts with one of the `coflows` is always a row."""
        return self.header.body(replace(self.table, rows=partial(self._rows_before_log, coflows)))

    def messages(self) -> Iterator[tuple[int, str]]:
        """The line and the first word of each message, for a caller that learns the coflows only later."""
        return ((line, _first_word(cells)) for line, cells in self.table.rows() if self._is_message(line, cells))

    def _rows_before_log(self, coflows: Container[str]) -> Iterator[Row]:
        """A program may print messages after its table. Between the rows, such a line is still a fault."""
        # Messages are held back. If a row follows, they are passed on after all, to be checked like any row.
        held: list[Row] = []
        for line, cells in self.table.rows():
            if self._is_message(line, cells) and _first_word(cells) not in coflows:
                held.append((line, cells))
            elif any(cells):
                yield from held
                held.clear()
                yield line, cells

    def _is_message(self, line: int, cells: Sequence[str]) -> bool:
        """Whether it starts with a plain word, and is neither a row nor what is left of one."""
        if not cells or not MESSAGE_START.match(cells[0]):
            return False
        # A single word on an unfinished last line may be a row that was cut off, so it never counts as a message.
        if self.table.spaced:
            return len(cells) != len(self.header.cells) and (len(cells) > 1 or line != self.table.unfinished_line)
        has_words = " " in cells[0].strip()
        if len(cells) == 1:
            return has_words or line != self.table.unfinished_line
        return has_words and all(" " in cell.strip() and not is_number(cell) for cell in cells[1:])

    def spelling(self) -> Spelling:
        return self.header.spelling(self.table, [field for field in self.header.places if field not in LABELS])


def _first_word(cells: Sequence[str]) -> str:
    return re.split(r"[\s,;|]", cells[0].strip())[0]


def named_table(views: Sequence[Candidate], fields: Sequence[str], kind: str) -> NamedTable | None:
    """The table below the first row that has a column for each field. Rows above that are a title."""
    for view in views:
        for line, cells in view.top:
            if all(_has_column(cells, field) for field in fields):
                return _with_places(view.below(line), Header(line, list(cells), {}), fields)
            require_known_version(cells, kind)
    return None


def has_header(views: Sequence[Candidate], fields: Sequence[str]) -> bool:
    return any(all(_has_column(cells, field) for field in fields) for view in views for _, cells in view.top)


def missing_header(views: Sequence[Candidate], fields: Sequence[str], otherwise: str = "") -> LineError:
    """The error for a file without such a table, on the line that comes closest."""
    # For each row: how many of the fields it names, and its line negated, so that the earliest wins a tie.
    found = [(sum(_has_column(cells, field) for field in fields), -line) for view in views for line, cells in view.top]
    line = -max(found, default=(0, -1))[1]
    return LineError(line, f"expected a header with the columns {', '.join(fields)}{otherwise}")


def _has_column(names: Sequence[str], field: str) -> bool:
    if field in OTHER_FIELDS:
        return any(rank_for(name, field) is not None for name in names)
    return field in fields_among(names, ReadingOptions())


def _with_places(table: Table, header: Header, fields: Sequence[str]) -> NamedTable:
    """Choose each field's column. Refuse units of time, which nothing here converts, and faulty cells that are read."""
    columns = Columns(header.cells, partial(header.column, table), ReadingOptions(), can_be_named=False)
    try:
        places = columns.choose(fields)
    except InputError as error:
        raise LineError(header.line, str(error)) from None
    for field, place in places.items():
        if field in OTHER_FIELDS and (unit := time_unit(name := header.cells[place])):
            raise LineError(
                header.line,
                f"{name!r} is in {unit}, but this file counts in the instance's rounds and units; "
                f"convert the column if need be, and name it {field}",
            )
    for (line, place), cause in table.faults.items():
        if line > header.line and place in places.values():
            raise LineError(line, cause)
    return NamedTable(table, Header(header.line, header.cells, places))
