"""Tables with a header, whether they come from CSV, a spreadsheet or a data frame, and the labels in their cells."""

from __future__ import annotations

import contextlib
import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from coflowbench.formats.field_names import DEADLINE, LABELS
from coflowbench.formats.files.access import LineError, Notify, require_format
from coflowbench.formats.format import HEAD_LENGTH, LINE, ReadingOptions
from coflowbench.formats.numbers import Spelling
from coflowbench.formats.tables.columns import fields_among

Row = tuple[int, Sequence[str]]
"""A line number and the cells."""
HEADER_LINES = 50
"""A header is looked for this far down."""


@dataclass(frozen=True)
class Table:
    """`rows` reads the table from its start each time it is called."""

    rows: Callable[[], Iterator[Row]]
    decimal_mark: str = "."
    delimiter: str = ""
    unfinished_line: int | None = None  # the last line, if it has no line end
    faults: Mapping[tuple[int, int], str] = field(default_factory=dict)  # by line and column: why not to use a cell

    @property
    def spaced(self) -> bool:
        """Spaces cannot mark an empty cell, so a short row may have lost any of its cells."""
        return self.delimiter == " "


@dataclass(frozen=True)
class Header:
    """A table's header row. `places` has the column of each field, counted from 0."""

    line: int
    cells: list[str]
    places: dict[str, int]

    def body(self, table: Table, notify: Notify = lambda _: None) -> Iterator[tuple[int, dict[str, str]]]:
        """The known cells of each row that has data. A row may end before cells that it can do without."""
        width = len(self.cells)
        named_width = max(n for n, name in enumerate(self.cells, 1) if name)
        short_lines = []
        # A row must reach the last column that is read, though it may lack a deadline.
        last = max(place for name, place in self.places.items() if name != DEADLINE)
        needed = width if table.spaced else last + 1
        for line, raw in table.rows():
            cells = [cell.strip() for cell in raw]
            # Skip the title, blank rows, and repeats of the header, which come from joining files.
            if line <= self.line or not any(cells) or cells == self.cells:
                continue
            # Unless spaces part the cells, a full row is data even if it starts with #, since an id may be `#1`.
            if cells[0].startswith("#") and (len(cells) < needed or table.spaced):
                continue
            if len(cells) < needed:
                fault = "truncated" if line == table.unfinished_line else "too short"
                raise LineError(line, f"{fault}: {len(cells)} cells, but the header has {width}")
            if any(cells[width:]):
                raise LineError(line, f"{len(cells)} cells, but the header has {width}")
            if len(cells) < named_width:
                short_lines.append(line)
            yield line, {name: cells[place] for name, place in self.places.items() if place < len(cells)}
        note_short_rows(short_lines, notify)

    def spelling(self, table: Table, fields: Iterable[str]) -> Spelling:
        """How the columns of these fields write their numbers."""
        places = [self.places[field] for field in fields if field in self.places]
        return Spelling((row[n].strip() for _, row in table.rows() for n in places if n < len(row)), table.decimal_mark)

    def column(self, table: Table, place: int) -> list[str]:
        """One column's cells. Faulty rows are left to `body`."""
        return [
            cells[place].strip() if place < len(cells) else ""
            for line, cells in table.rows()
            if line > self.line
            and len(cells) >= min(len(LABELS), len(self.cells))
            and any(cells)
            and list(cells) != self.cells
        ]


def note_short_rows(lines: Sequence[int], notify: Notify) -> None:
    if lines:
        notify(
            f"{len(lines)} row(s), first on line {lines[0]}, have fewer cells than the header, and their last cells "
            "were taken as empty; if an earlier cell is missing, the others are in the wrong columns"
        )


def top_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that could be a header."""
    for line, cells in rows:
        if line > HEADER_LINES:
            return
        yield line, [cell.strip() for cell in cells]


def data_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """Those that are neither blank nor a comment."""
    return ((line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("#"))


def header_row(rows: Iterable[Row], reading: ReadingOptions, kind: str) -> Header | None:
    """The first row that names the coflow and both ports, with no places yet. Rows above it are a title."""
    for line, cells in top_rows(rows):
        if fields_among(cells, reading) >= set(LABELS):
            return Header(line, list(cells), {})
        require_known_version(cells, kind)
    return None


def require_known_version(title: Sequence[str], kind: str) -> None:
    """A row above the header may name the format's version."""
    if mark := re.search(rf"coflowbench-{kind}/\d+", " ".join(title)):
        require_format(mark[0], kind)


def to_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    # A formula starts with =, +, - or @, perhaps after a tab or a CR, so `=a` becomes `'=a`. A text that looks escaped
    # already gets one more apostrophe, so that `from_cell` can always take exactly one off.
    return "'" + text if re.match(r"'*[=+\-@\t\r]", text) else text


def label_cell(label: str) -> str:
    """A label as a cell that `from_cell` gives back. One that a table would damage is written in JSON."""
    if not label or label != label.strip() or not label.isprintable() or label.startswith("'\""):
        return "'" + json.dumps(label)
    return to_cell(label)


def from_cell(cell: str) -> str:
    """The label that `label_cell` wrote. Any other apostrophe at the start, as in `'tis`, is part of the label."""
    if cell[:1] != "'":
        return cell
    if cell[1:2] == '"':
        with contextlib.suppress(ValueError):
            return str(json.loads(cell[1:]).encode().decode())  # which refuses half a surrogate pair
    return cell[1:] if re.match(r"'+[=+\-@\t\r]", cell) else cell


# Text tables, with commas, semicolons, tabs, bars or spaces between the cells.


DELIMITERS = ",;\t| "
SPACED_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+(?: [(\[][^\s()\[\]]+[)\]])?)')
"""A cell between spaces. Group 1 is a quotation, such as `"rack 1"`, and group 2 is a word.

A unit in brackets belongs to the word before it, so `size (MB)` is one cell.
"""


class _SyntaxError(LineError):
    pass


def find_header(text: str, reading: ReadingOptions, kind: str) -> tuple[Table, Header] | None:
    """The table under the first delimiter that gives it a header."""
    for delimiter in DELIMITERS:
        if header := header_row(first_rows(text, delimiter), reading, kind):
            return table_of(text, delimiter, header.line), header
    return None


def first_rows(text: str, delimiter: str) -> list[Row]:
    """The rows that could be a header, up to any fault of syntax, since the delimiter may be the wrong one."""
    rows: list[Row] = []
    with contextlib.suppress(_SyntaxError):
        rows.extend(top_rows(_rows(text[:HEAD_LENGTH], delimiter, strict=False)))
    return rows


def table_of(text: str, delimiter: str, skip: int = 0) -> Table:
    """The table below the first `skip` lines."""
    # A last line without a line end may have been cut off. In counting the lines, CR LF is one line end.
    unfinished = None if text[-1] in "\r\n" else 1 + text.count("\n") + text.count("\r") - text.count("\r\n")
    # Spreadsheets part cells by semicolons where the comma is the decimal mark.
    return Table(partial(_rows, text, delimiter, skip), "," if delimiter == ";" else ".", delimiter, unfinished)


def _rows(text: str, delimiter: str, skip: int = 0, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        yield from _spaced_rows(text, skip)
        return
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")  # StringIO takes 4 bytes a letter
    for _ in range(skip):
        next(lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = skip + 1
    try:
        for cells in reader:
            yield line, cells
            # A quoted cell may span several lines, and a row has the number of its first.
            line = skip + reader.line_num + 1
    except csv.Error as error:
        raise _SyntaxError(line, f"broken quotes or an overlong cell ({error})") from None


def _spaced_rows(text: str, skip: int) -> Iterator[Row]:
    for line, match in enumerate(LINE.finditer(text), 1):
        if line > skip:
            yield line, [quoted or word for quoted, word in SPACED_CELL.findall(match[1])]


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """The rows with Unix line ends. Text cells must have passed `table.to_cell`."""
    lines: list[str] = []

    class Sink:
        write = lines.append

    csv.writer(Sink()).writerows(rows)  # its own line end, CR LF, makes it quote cells with either
    return "".join([line[:-2] + "\n" for line in lines])
