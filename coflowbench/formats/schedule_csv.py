"""Schedules in CSV: one row a run."""

from __future__ import annotations

import re
from array import array
from functools import cache
from pathlib import Path

import numpy as np

from coflowbench.errors import InputError
from coflowbench.formats.delimited import csv_text, find_table
from coflowbench.formats.files import LineError, decode, located, read_bytes
from coflowbench.formats.numbers import Spelling, parse_number
from coflowbench.formats.table import from_cell, label_cell
from coflowbench.instance import Instance
from coflowbench.schedule import LAST_ROUND, InvalidSchedule, Schedule, check, flow_numbers

COLUMNS = ("coflow", "src", "dst", "start", "length")


def schedule_text(schedule: Schedule) -> str:
    names = [csv_text([[label_cell(label) for label in name]])[:-1] for name in flow_numbers(schedule.instance)]
    runs = zip(schedule.flow.tolist(), schedule.start.tolist(), schedule.length.tolist(), strict=True)
    return csv_text([COLUMNS]) + "".join([f"{names[flow]},{start},{length}\n" for flow, start, length in runs])


def read_schedule(path: Path, instance: Instance) -> Schedule:
    """Raises `InputError` if the file is not a schedule at all, and `InvalidSchedule` if it is a wrong one."""
    numbers, spelling = flow_numbers(instance), Spelling((), ".")
    lines, *columns = (array("q") for _ in range(4))

    @cache
    def whole(text: str, what: str) -> int:
        negative = bool(re.match(r"-\d", text))  # the checker explains that one
        value = parse_number(spelling.plain(text[negative:], what), what)
        if value.denominator > 1 or value > LAST_ROUND:
            raise InputError(f"{what} {text} is not a whole number up to {LAST_ROUND:,}")
        return -int(value) if negative else int(value)

    with located(path):
        found = find_table(decode(read_bytes(path), lambda _: None), COLUMNS, "schedule")
        if not found or len(found[1].places) < len(COLUMNS):
            raise LineError(found[1].line if found else 1, f"expected a header with the columns {', '.join(COLUMNS)}")
        for line, cells in found[1].body(found[0]):
            name = from_cell(cells["coflow"]), from_cell(cells["src"]), from_cell(cells["dst"])
            if name not in numbers:
                raise InvalidSchedule(
                    f"{path}, line {line}: unknown flow: coflow {name[0]!r} has no flow {name[1]!r} -> {name[2]!r}"
                )
            try:
                row = numbers[name], whole(cells["start"], "start"), whole(cells["length"], "length")
            except InputError as error:
                raise LineError(line, str(error)) from None
            for column, value in zip((lines, *columns), (line, *row), strict=True):
                column.append(value)
    try:
        return check(instance, *(np.array(column, dtype=np.int64) for column in columns))
    except InvalidSchedule as error:
        place = path if error.run is None else f"{path}, line {lines[error.run]}"
        raise InvalidSchedule(f"{place}: {error}") from None
