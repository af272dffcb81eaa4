"""Schedules in CSV, in rounds and with rates.

In rounds, a row is a run: one flow sends for `length` consecutive rounds. With rates, a row is a piece: one flow sends
at a constant rate between two times. The checkers in `core/` decide whether a schedule is valid.
"""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from array import array
from collections.abc import Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import CheckedSchedule, Pieces, check_rates, pieces_of
from coflowbench.core.schedule import LAST_ROUND, InvalidSchedule, Schedule, check, flow_numbers
from coflowbench.core.switch_schedule import SwitchSchedule, check_switches
from coflowbench.core.weights import exact_text
from coflowbench.formats.field_names import column_key, rank_for
from coflowbench.formats.files.access import LineError, located, read_bytes
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.tables.named_columns import NamedTable, candidates, missing_header, named_table
from coflowbench.formats.tables.table import csv_text, from_cell, label_cell

# Schedules in CSV: one row a run. On parallel switches, each also names its switch.


COLUMNS = ("coflow", "src", "dst", "start", "length")
WITH_SWITCH = (*COLUMNS, "switch")
HEADER = ",".join(COLUMNS)
ROWS_AT_ONCE = 100_000
"""Written in one step, which bounds the Python objects that exist at a time."""
WIDEST_CELL = 64
"""In bytes. Reading in arrays pads every label to the widest, so a wider one would waste memory."""


class Rows(NamedTuple):
    """A file's runs. Each array has an entry for each run: its line in the file, its flow's number, and so on."""

    line: Ints
    flow: Ints
    numbers: list[Ints]  # the columns after a flow's names


def schedule_text(schedule: Schedule | SwitchSchedule, columns: Sequence[str] = COLUMNS) -> str:
    instance = schedule.instance
    ids, labels = (np.array(label_cells(names), dtype=object) for names in (instance.ids, instance.labels))
    pieces, row = [",".join(columns) + "\n"], ",".join(["%s"] * len(columns)) + "\n"
    for first in range(0, len(schedule.flow), ROWS_AT_ONCE):
        runs = slice(first, first + ROWS_AT_ONCE)
        flow = schedule.flow[runs]
        names = ids[instance.owner[flow]], labels[instance.src[flow]], labels[instance.dst[flow]]
        table = np.column_stack([*names, *(getattr(schedule, name)[runs] for name in columns[3:])])
        # `table` has a row for each run. The row's template is repeated, so that one step formats them all.
        pieces.append(row * len(flow) % tuple(table.ravel().tolist()))
    return "".join(pieces)


def label_cells(labels: Sequence[str]) -> list[str]:
    """Each label as it stands in a file. `label_cell` leaves no line end in any."""
    return csv_text([label_cell(label)] for label in labels).split("\n")[:-1]


def read_schedule(path: Path, instance: Instance, data: bytes | None = None, *, partial: bool = False) -> Schedule:
    """Raises `InputError` if the file is not a schedule at all, and `InvalidSchedule` if it is a wrong one."""
    rows = _rows(path, instance, data, COLUMNS)
    with _at_its_line(path, rows):
        # A third column of numbers has the switches. The loop runs at most once, for the first run that is not on
        # switch 0.
        for n in np.flatnonzero(rows.numbers[2:])[:1]:
            raise InvalidSchedule(f"it uses switch {rows.numbers[2][n]}, which needs --switches or --speeds", int(n))
        return check(instance, rows.flow, *rows.numbers[:2], partial=partial)


def read_switch_schedule(path: Path, instance: Instance, fabric: Fabric) -> SwitchSchedule:
    """As `read_schedule`."""
    rows = _rows(path, instance, None, WITH_SWITCH)
    with _at_its_line(path, rows):
        return check_switches(instance, fabric, rows.flow, *rows.numbers)


def _rows(path: Path, instance: Instance, data: bytes | None, columns: Sequence[str]) -> Rows:
    with located(path):
        instance.require_whole()
        data = read_bytes(path) if data is None else data
        return _plain_rows(data, instance, columns) or _any_rows(data, instance, path, columns)


@contextlib.contextmanager
def _at_its_line(path: Path, rows: Rows) -> Iterator[None]:
    """Put the file, and the line of the faulty run, in front of any `InvalidSchedule` raised inside."""
    try:
        yield
    except InvalidSchedule as error:
        place = path if error.run is None else f"{path}, line {rows.line[error.run]}"
        raise InvalidSchedule(f"{place}: {error}") from None


def _plain_rows(data: bytes, instance: Instance, columns: Sequence[str] = COLUMNS) -> Rows | None:
    """The rows of a file that is just as `schedule_text` writes it, read in arrays.

    None for any other file, faulty or not: `_any_rows` reads or explains those, at a twentieth of the speed.
    """
    header = ",".join(columns).encode()
    if not data.startswith((header + b"\n", header + b"\r\n")) or b'"' in data or b"\0" in data:
        return None
    ids, labels = (
        np.array([cell.encode() for cell in label_cells(names)], "S") for names in (instance.ids, instance.labels)
    )
    widest = max(ids.itemsize, labels.itemsize)
    if widest > WIDEST_CELL:
        return None
    text = f"S{widest + 1}"  # so that a longer cell is not cut down to a known one
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns as it truncates 1.5 to 1
            types = ",".join([text] * 3 + ["i8"] * (len(columns) - 3))
            table = np.loadtxt(io.BytesIO(data), types, None, ",", skiprows=1, ndmin=1, encoding="latin-1")
        coflow, src, dst, *numbers = (table[field] for field in table.dtype.names or ())
        # A flow's runs mostly follow each other, so only the first of them is looked up.
        changes = np.append(True, (coflow[1:] != coflow[:-1]) | (src[1:] != src[:-1]) | (dst[1:] != dst[:-1]))
        named = _flows(instance, _places(coflow[changes], ids), src[changes], dst[changes], labels)
    except (LookupError, ValueError, Warning):
        return None
    # `loadtxt` skips blank lines, after which the line numbers would be wrong.
    one_a_line = len(table) == data.count(b"\n") - data.endswith(b"\n")
    if not one_a_line or any(column.min() < 0 or column.max() > LAST_ROUND for column in numbers):
        return None
    # The runs begin on line 2. Each has the flow that was looked up at the last change.
    return Rows(np.arange(len(table)) + 2, named[changes.cumsum() - 1], numbers)


def _flows(instance: Instance, owner: Ints, src: np.ndarray, dst: np.ndarray, labels: np.ndarray) -> Ints:
    """The number of the flow with each of these coflows, sources and destinations.

    Raises `LookupError` if one has none.
    """
    # An input and an output may have the same label, so each is looked up on its own side.
    first_output = instance.n_inputs if instance.bipartite else 0
    ends = _places(src, labels[: instance.n_inputs]), _places(dst, labels[first_output:]) + first_output
    # A flow's coflow, source and destination are packed into one integer, which can be searched for.
    shape = instance.n_coflows, instance.n_ports, instance.n_ports
    known = np.ravel_multi_index((instance.owner, instance.src, instance.dst), shape)
    return _places(np.ravel_multi_index((owner, *ends), shape), known)


def _places(wanted: np.ndarray, known: np.ndarray) -> Ints:
    """Where each wanted value is among the known ones. Raises `LookupError` if one is not there."""
    order = np.argsort(known)
    places = order[np.searchsorted(known[order], wanted)]
    if (known[places] != wanted).any():
        raise LookupError
    return places


def _any_rows(data: bytes, instance: Instance, path: Path, needed: Sequence[str]) -> Rows:
    """A column of switches is read even if it is not needed, so that it is never overlooked."""
    views = candidates(data)
    if not (table := named_table(views, WITH_SWITCH, "schedule") or named_table(views, needed, "schedule")):
        raise missing_header(views, needed)
    fields = [field for field in WITH_SWITCH[3:] if field in table.header.places]
    numbers, spelling = flow_numbers(instance), table.spelling()
    columns = [array("q") for _ in range(2 + len(fields))]

    @cache
    def whole(text: str, what: str) -> int:
        negative = bool(re.match(r"-\d", text))  # the checker explains that one
        value = spelling.number(text[negative:], what)
        if value.denominator > 1 or value > LAST_ROUND:
            raise InputError(f"{what} {text:.40} is not a whole number up to {LAST_ROUND:,}")
        return -int(value) if negative else int(value)

    for line, cells in table.rows(set(instance.ids)):
        name = from_cell(cells["coflow"]), from_cell(cells["src"]), from_cell(cells["dst"])
        if name not in numbers:
            raise InvalidSchedule(
                f"{path}, line {line}: unknown flow: coflow {name[0]!r} has no flow {name[1]!r} -> {name[2]!r}"
            )
        try:
            row = line, numbers[name], *(whole(cells[field], field) for field in fields)
        except InputError as error:
            raise LineError(line, str(error)) from None
        for column, value in zip(columns, row, strict=True):
            column.append(value)
    lines, flow, *values = (np.array(column, dtype=np.int64) for column in columns)
    return Rows(lines, flow, values)


# Schedules with rates in CSV: one row a piece, in which a flow sends at `rate` from the time `begin` to `end`.
#
# A file of whole numbers and fractions such as 3/2 is exact. One with any decimal is read as floats.


RATE_COLUMNS = ("coflow", "src", "dst", "begin", "end", "rate")
DECIMAL = re.compile(r"(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][+-]?\d+)?", re.ASCII)
"""A number with a point or an exponent, such as `1.5`, `.5` or `2e3`. Neither `2` nor `3/2` matches."""
REMEMBERED = 1 << 16
"""Times and rates repeat, so this many are parsed only once."""


def rates_text(schedule: CheckedSchedule) -> str:
    instance, pieces = schedule.instance, pieces_of(schedule)
    lines = [",".join(RATE_COLUMNS) + "\n"]
    ids, labels = (np.array(label_cells(names), dtype=object) for names in (instance.ids, instance.labels))
    for first in range(0, len(pieces.flow), ROWS_AT_ONCE):
        flow, begin, end, rate = (column[first : first + ROWS_AT_ONCE] for column in pieces)
        names = ids[instance.owner[flow]], labels[instance.src[flow]], labels[instance.dst[flow]]
        numbers = _texts(begin, instance.scale), _texts(end, instance.scale), _texts(rate, Fraction(1))
        table = np.column_stack([*names, *numbers])
        lines.append("%s,%s,%s,%s,%s,%s\n" * len(flow) % tuple(table.ravel().tolist()))
    return "".join(lines)


def _texts(numbers: np.ndarray, scale: Fraction) -> np.ndarray:
    """Each number times `scale`, as text. Each distinct number is formatted once."""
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
        table = None if data.startswith(HEADER.encode()) else _table_of_rates(data)
        if not table and instance.scale != 1:
            raise InputError(
                f"expected a header with the columns {', '.join(RATE_COLUMNS)}, since whole rounds cannot hold the "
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
    """The file's table if it is a schedule with rates, and None if it must be one in rounds."""
    views = candidates(data)
    has_rates = any(rank_for(name, "rate") is not None for view in views for _, names in view.top for name in names)
    if not has_rates:
        return None
    # A schedule with rates may list its pieces' durations too, so `start` and `length` count by these names alone.
    if any({"start", "length"} <= set(map(column_key, names)) for view in views for _, names in view.top):
        return None
    if not (table := named_table(views, RATE_COLUMNS, "schedule")):
        raise missing_header(views, RATE_COLUMNS)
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
        # Times go into the units of the instance's arrays. Sizes are scaled alike, so a rate stays as it is.
        return _number(spelling.plain(text, what), what, 1 if what == "rate" else instance.scale.denominator)

    for line, cells in table.rows(set(instance.ids)):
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
    # A row for each piece, with its begin, end and rate. A single float among them makes all of them floats.
    columns = np.array(numbers, dtype=float if float in set(map(type, numbers)) else object).reshape(-1, 3)
    return lines, Pieces(np.array(flows, dtype=np.int64), *columns.T)
