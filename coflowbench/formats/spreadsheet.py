"""Excel workbooks with the columns of the CSV format."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterable
from functools import partial

import openpyxl

from coflowbench.errors import InputError
from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.files import require_size
from coflowbench.formats.table import INSTANCE_COLUMNS, Row, Table, find_header, instance_rows, read_table
from coflowbench.instance import Instance

MAX_ROWS = 1_048_576


def read_workbook(data: bytes, builder: InstanceBuilder, name: str) -> Instance:
    sheets = _sheets(data)
    found = [
        (title, header) for title, rows in sheets.items() if (header := find_header(rows, INSTANCE_COLUMNS, "instance"))
    ]
    if not found:
        raise InputError("no sheet has a header with the columns coflow, src and dst")
    title, header = found[0]
    if len(found) > 1:
        builder.notify(f"read the sheet {title!r} only, and not {', '.join(repr(other) for other, _ in found[1:])}")
    width = len(header.cells)
    rows = [(line, [*cells, *[""] * (width - len(cells))]) for line, cells in sheets[title]]
    return read_table(Table(partial(iter, rows)), header, builder, name)


def _sheets(data: bytes) -> dict[str, list[Row]]:
    try:
        require_size(sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            sheets: dict[str, list[Row]] = {}
            for sheet, source in zip(values.worksheets, formulas.worksheets, strict=True):
                for view in (sheet, source):
                    view.reset_dimensions()  # some writers understate them
                pairs = zip(sheet.iter_rows(values_only=True), source.iter_rows(values_only=True), strict=True)
                sheets[sheet.title] = [(line, _cells(*pair)) for line, pair in enumerate(pairs, 1)]
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip layers raise
        raise InputError(f"not a readable .xlsx workbook ({type(error).__name__}: {error})") from None


def _cells(values: Iterable[object], formulas: Iterable[object]) -> list[str]:
    """A formula that was never calculated stays as its text, so that it is not taken for an empty cell."""
    return [cell_text(formula if value is None else value) for value, formula in zip(values, formulas, strict=True)]


def cell_text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def workbook_bytes(instance: Instance) -> bytes:
    if instance.n_flows + instance.n_coflows >= MAX_ROWS:
        raise InputError(f"a sheet holds at most {MAX_ROWS:,} rows; use CSV")
    workbook = openpyxl.Workbook()
    sheet = workbook.worksheets[0]
    for line, (name, weight, *rest) in enumerate(instance_rows(instance), 1):
        exact_as_number = line > 1 and len(str(weight)) < 15
        sheet.append([name, float(weight) if exact_as_number else weight, *rest])
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()
