"""The cells of an Excel workbook, and which of them cannot be trusted."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import require_size
from coflowbench.formats.files.archives import members, zip_names
from coflowbench.formats.format import Document
from coflowbench.formats.tables.table import Row, Table

MAX_ROWS = 1_048_576
"""Excel's own limit."""
MAX_CELLS = 50_000_000
"""Empty ones included: one cell far to the right stands for a whole row of them."""
NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')
"""How a program that cannot calculate asks Excel to. What it stores meanwhile is 0 or nothing."""


@dataclass
class Sheet:
    """One sheet's cells as text. `faults` has the reasons to refuse a cell, and `doubts` those to mention one."""

    title: str
    hidden: bool
    rows: list[Row] = field(default_factory=list)
    faults: dict[tuple[int, int], str] = field(default_factory=dict)  # by line and column
    doubts: dict[tuple[int, int], str] = field(default_factory=dict)

    def table(self, width: int) -> Table:
        """Rows are filled up to this width, since a workbook does not store empty cells at their ends."""
        rows = [(line, [*cells, *[""] * (width - len(cells))]) for line, cells in self.rows]
        return Table(partial(iter, rows), faults=self.faults)


def is_workbook(data: bytes) -> bool:
    names = zip_names(data)
    return "[Content_Types].xml" in names and any(name.startswith("xl/") for name in names)


def sheets_of(document: Document) -> list[Sheet]:
    return read_sheets(document.data)


def read_sheets(data: bytes) -> list[Sheet]:
    """Hidden sheets come last."""
    import openpyxl  # slow to import

    parts, calculated = members(data), True
    require_size(sum(part.size for part in parts))
    for part in parts:
        content = part.read()  # which shows that openpyxl will not expand it beyond its declared size
        # The workbook's settings are in the part `xl/workbook.xml`, whose name may also have a number.
        if re.fullmatch(r"xl/workbook\d*\.xml", str(part.path)) and NEVER_CALCULATED.search(content):
            calculated = False
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            # openpyxl gives either the formulas or their stored results, so the workbook is loaded once for each.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            sheets = [_sheet(*views, calculated) for views in zip(values, formulas, strict=True)]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip layers raise
        raise InputError(f"not a readable .xlsx workbook ({type(error).__name__}: {error})") from None
    return sorted(sheets, key=lambda sheet: sheet.hidden)


def _sheet(values: Any, formulas: Any, calculated: bool) -> Sheet:
    """One sheet from its two views: that with the stored values, and that with the formulas."""
    sheet, n_cells = Sheet(values.title, values.sheet_state != "visible"), 0
    for view in (values, formulas):
        view.reset_dimensions()  # some writers understate them
    for line, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        n_cells += len(cells)
        if line > MAX_ROWS or n_cells > MAX_CELLS:
            raise InputError(
                f"the sheet {sheet.title!r} is above the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
            )
        texts = [cell_text(cell.value) for cell in cells]
        for place, (cell, source) in enumerate(zip(cells, sources, strict=True)):
            # These are openpyxl's codes for a formula, an error and a date.
            if source.data_type in ("f", "e", "d"):
                fault, doubt = _examine(cell, source, calculated)
                address = f"cell {source.coordinate} of the sheet {sheet.title!r}"
                if fault:
                    sheet.faults[line, place] = f"{address} {fault}"
                    texts[place] = texts[place] or "="  # so that its row does not pass for a blank one
                elif doubt:
                    sheet.doubts[line, place] = f"{address} {doubt}"
        if any(texts):
            sheet.rows.append((line, texts))
    return sheet


def _examine(cell: Any, source: Any, calculated: bool) -> tuple[str, str]:
    """A reason to refuse the cell, or else one to mention it."""
    if cell.data_type == "e":
        return f"holds the error {cell.value}", ""
    if source.data_type == "f":
        # A formula whose result is "" has no stored value either, but its type shows that it was calculated.
        is_empty_text = cell.data_type in ("s", "str")
        if (cell.value is None and not is_empty_text) or (not calculated and cell.value in (None, 0, "", "0")):
            formula = getattr(source.value, "text", source.value)
            return (
                f"holds the formula {formula!s:.40}, which was never calculated; "
                "recalculate and save the workbook in a spreadsheet program, or write values",
                "",
            )
        if not calculated:
            return "", "holds a formula whose stored value was used, though no spreadsheet program calculated it"
    if isinstance(cell.value, datetime.date | datetime.time):
        return "", f"holds a date, and was read as the label {cell_text(cell.value)!r}"
    return "", ""


def cell_text(value: object) -> str:
    """The cell as a CSV file would have it. A whole float loses its point, so that 1.0 and 1 are one label."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
