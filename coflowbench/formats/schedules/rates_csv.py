"""Schedules with rates in CSV: one row a piece, in which a flow sends at `rate` from the time `begin` to `end`.

A file of whole numbers and fractions such as 3/2 is exact. One with any decimal is read as floats.
"""

from __future__ import annotations

import re
from array import array
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import CheckedSchedule, Pieces, check_rates, pieces_of
from coflowbench.core.schedule import LAST_ROUND, InvalidSchedule, flow_numbers
from coflowbench.core.weights import exact_text
from coflowbench.formats.field_names import column_key, rank_for
from coflowbench.formats.files.access import LineError, located, read_bytes
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.schedules.schedule_csv import HEADER as ROUND_HEADER
from coflowbench.formats.schedules.schedule_csv import ROWS_AT_ONCE, label_cells, read_schedule
from coflowbench.formats.tables.named_columns import NamedTable, candidates, missing_header, named_table
from coflowbench.formats.tables.table import from_cell

COLUMNS = ("coflow", "src", "dst", "begin", "end", "rate")
DECIMAL = re.compile(r"(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][+-]?\d+)?", re.ASCII)
REMEMBERED = 1 << 16
"""Times and rates repeat, so this many are parsed only once."""


def rates_text(schedule: CheckedSchedule) -> str:
    instance, pieces = schedule.instance, pieces_of(schedule)
    lines = [",".join(COLUMNS) + "\n"]
    ids, labels = (np.array(label_cells(names), dtype=object) for names in (instance.ids, instance.labels))
    for first in range(0, len(pieces.flow), ROWS_AT_ONCE):
        flow, begin, end, rate = (column[first : first + ROWS_AT_ONCE] for column in pieces)
        names = ids[instance.owner[flow]], labels[instance.src[flow]], labels[instance.dst[flow]]
        numbers = _texts(begin, instance.scale), _texts(end, instance.scale), _texts(rate, Fraction(1))
        table = np.column_stack([*names, *numbers])
        lines.append("%s,%s,%s,%s,%s,%s\n" * len(flow) % tuple(table.ravel().tolist()))
    return "".join(lines)


def _texts(numbers: np.ndarray, scale: Fraction) -> np.ndarray:
    distinct, place = np.unique(numbers, return_inverse=True)
    return np.array([_text(number, scale) for number in distinct.tolist()], dtype=object)[place]


def _text(number: Fraction | float, scale: Fraction) -> str:
    """A float's digits are scaled exactly, so that reading gives the same float again."""
    if scale == 1:
        return str(number)
    return exact_text(Fraction(repr(number)) * scale) if isinstance(number, float) else str(number * scale)


def read_any_schedule(path: Path, instance: Instance, *, partial: bool = False) -> CheckedSchedule:
    """In rounds if it has their columns, and else with rates."""
    with located(path):
        data = read_bytes(path)
        table = None if data.startswith(ROUND_HEADER.encode()) else _table_of_rates(data)
        if not table and instance.scale != 1:
            raise InputError(
                f"expected a header with the columns {', '.join(COLUMNS)}, since whole rounds cannot hold the "
                "instance's fractional sizes or releases"
            )
        if table:
            lines, pieces = _pieces(table, instance, path)
    if not table:
        return read_schedule(path, instance, data, partial=partial)
    try:
        return check_rates(instance, pieces, partial=partial)
    except InvalidSchedule as error:
        place = path if error.run is None else f"{path}, line {lines[error.run]}"
        raise InvalidSchedule(f"{place}: {error}") from None


def _table_of_rates(data: bytes) -> NamedTable | None:
    views = candidates(data)
    has_rates = any(rank_for(name, "rate") is not None for top, _ in views for _, names in top for name in names)
    if not has_rates:
        return None
    # A schedule with rates may list its pieces' durations too, so `start` and `length` count by these names alone.
    if any({"start", "length"} <= set(map(column_key, names)) for top, _ in views for _, names in top):
        return None
    if not (table := named_table(views, COLUMNS, "schedule")):
        raise missing_header(views, COLUMNS)
    return table


def _number(plain: str, what: str, steps: int) -> Fraction | float:
    """The number times `steps`. A decimal is a float."""
    if not DECIMAL.fullmatch(plain):
        exact = parse_number(plain, what) * steps
        return exact.numerator if exact.denominator == 1 else exact  # the checker is much faster on integers
    if steps == 1 or not 0 < float(plain) <= LAST_ROUND:  # nothing to scale, or the checker will refuse it
        return float(plain)
    return float(Fraction(Decimal(plain)) * steps)


def _pieces(table: NamedTable, instance: Instance, path: Path) -> tuple[array[int], Pieces]:
    """A row with the rate 0 says nothing, and is passed over."""
    known, lines, flows = flow_numbers(instance), array("q"), array("q")
    numbers: list[Fraction | float] = []
    label = lru_cache(None)(from_cell)
    spelling = table.spelling()

    @lru_cache(REMEMBERED)
    def number(text: str, what: str) -> Fraction | float:
        return _number(spelling.plain(text, what), what, 1 if what == "rate" else instance.scale.denominator)

    for line, cells in table.rows():
        name = label(cells["coflow"]), label(cells["src"]), label(cells["dst"])
        if name not in known:
            raise InvalidSchedule(
                f"{path}, line {line}: unknown flow: coflow {name[0]!r} has no flow {name[1]!r} -> {name[2]!r}"
            )
        try:
            row = number(cells["begin"], "begin"), number(cells["end"], "end"), number(cells["rate"], "rate")
        except InputError as error:
            raise LineError(line, str(error)) from None
        if row[2]:
            lines.append(line)
            flows.append(known[name])
            numbers += row
    columns = np.array(numbers, dtype=float if float in set(map(type, numbers)) else object).reshape(-1, 3)
    return lines, Pieces(np.array(flows, dtype=np.int64), *columns.T)
