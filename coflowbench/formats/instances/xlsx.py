"""An Excel workbook with the columns of the CSV format."""

from __future__ import annotations

import io
import json
import re

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.field_names import LABELS
from coflowbench.formats.format import Document, Fit, Format, Likeness, Target
from coflowbench.formats.instances.parts.builder import InstanceBuilder
from coflowbench.formats.instances.parts.flow_rows import EXPECTED_HEADER, instance_rows, nearest_header, read_table
from coflowbench.formats.numbers import PLAIN
from coflowbench.formats.tables.columns import fields_among, listed, note_changed_problem
from coflowbench.formats.tables.spreadsheet import MAX_ROWS, Sheet, is_workbook, sheets_of
from coflowbench.formats.tables.table import Header, from_cell, header_row

MAX_CELL_LENGTH = 32_767
"""Excel's limit, in UTF-16 units."""
EXACT_DIGITS = 15
"""Excel keeps this many digits of a number, so a longer one is written as text."""
EXCEL_ESCAPE = re.compile(r"_x[0-9A-Fa-f]{4}_")
"""How a workbook writes a character by its code, as in `_x000D_`. Excel would change a label that has such text."""


def _tables(document: Document) -> list[tuple[Sheet, Header]]:
    """The sheets that have a header with coflow, src and dst, each with that header. Hidden sheets come last."""
    sheets = document.parsed(sheets_of)
    return [(sheet, header) for sheet in sheets if (header := header_row(sheet.rows, document.reading, "instance"))]


def fit(document: Document) -> Fit:
    if not is_workbook(document.data):
        return Fit()
    if tables := _tables(document):
        return Fit(Likeness.POSSIBLE if tables[0][0].hidden else Likeness.FITS)
    fits = [nearest_header(sheet.rows, document.reading) for sheet in document.parsed(sheets_of)]
    return max([Fit(Likeness.NONE, 0.1, f"{EXPECTED_HEADER} on some sheet"), *fits], key=lambda each: each[:2])


def read(document: Document) -> Instance:
    if not (tables := _tables(document)):
        raise InputError(fit(document).obstacle or "not an .xlsx workbook")
    (sheet, header), *others = tables
    if others:
        document.notify(f"read the sheet {sheet.title!r} only, and not {listed([other.title for other, _ in others])}")
    with_flows = [each.title for each, _ in tables]
    for other in document.parsed(sheets_of):
        if other.rows and other.title not in with_flows:  # such as a sheet of the ports' speeds
            _, first_row = other.rows[0]
            note_changed_problem([other.title, *first_row], document.notify)
    if sheet.hidden:
        document.notify(f"read the hidden sheet {sheet.title!r}, since no other has the columns coflow, src and dst")
    used = [n for n, name in enumerate(header.cells) if fields_among([name], document.reading)]
    if doubts := [doubt for (line, place), doubt in sheet.doubts.items() if line > header.line and place in used]:
        more = f"; {len(doubts) - 1} more cell(s) are in doubt" if len(doubts) > 1 else ""
        document.notify(doubts[0] + more)
    builder = InstanceBuilder(document.reading, document.notify)
    return read_table(sheet.table(len(header.cells)), header, builder, document.name)


def write(instance: Instance, target: Target) -> bytes:
    import openpyxl  # slow to import

    if instance.n_flows + instance.n_coflows >= MAX_ROWS:
        raise InputError(f"a sheet holds at most {MAX_ROWS:,} rows; use CSV")
    workbook = openpyxl.Workbook()
    sheet = workbook.worksheets[0]
    header, *rows = instance_rows(instance, in_decimals=target.for_program)
    for line, row in enumerate([header, *rows], 1):
        for column, (field, value) in enumerate(zip(header, row, strict=True), 1):
            if field not in LABELS and isinstance(value, str) and PLAIN.fullmatch(value) and len(value) < EXACT_DIGITS:
                sheet.cell(line, column, float(value))
            elif isinstance(value, str):
                sheet.cell(line, column, _fitting(value)).data_type = "s"  # else #N/A would become an error
            else:
                sheet.cell(line, column, value)
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()


def _fitting(cell: str) -> str:
    """The text in a form that Excel keeps as it is. Raises if it is too long for a cell."""
    if EXCEL_ESCAPE.search(cell):
        # The label goes in JSON, which `from_cell` reads back, and there an underscore can be written by its code.
        cell = "'" + json.dumps(from_cell(cell)).replace("_", "\\u005f")
    if len(cell.encode("utf-16-le")) > 2 * MAX_CELL_LENGTH:
        raise InputError(
            f"the label {from_cell(cell)[:20]!r}... does not fit a cell of {MAX_CELL_LENGTH:,} characters; use JSON"
        )
    return cell


FORMAT = Format(
    "xlsx",
    "a sheet with the columns of csv",
    fit,
    read,
    write,
    suffixes=(".xlsx",),
    has_columns=True,
    has_deadlines=True,
    has_fractions=True,
)
