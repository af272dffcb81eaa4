"""Anyone's completion times: CoflowSim's output, or a table with the columns coflow and completion, in rounds.

A CCT, or coflow completion time, is in CoflowSim the time from a job's start to its finish.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import Timetable
from coflowbench.core.schedule import LAST_ROUND, AnySchedule, InvalidSchedule
from coflowbench.formats.field_names import column_key
from coflowbench.formats.files.access import decode, located, on_line, plain_stem, read_bytes
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.instances.parts.traces import MS_A_MEGABYTE
from coflowbench.formats.numbers import PLAIN, parse_number
from coflowbench.formats.tables.named_columns import NamedTable, candidates, missing_header, named_table
from coflowbench.formats.tables.spreadsheet import is_workbook
from coflowbench.formats.tables.table import csv_text, from_cell, label_cell

COLUMNS = ("coflow", "completion")
JOB = "JOB-"
EPOCH_MS = 10240
"""CoflowSim moves each arrival back to a multiple of this."""
SUM_PRECISION = 1e-9
"""CoflowSim adds up its last line in floats."""
NEVER_RUN = -1
"""CoflowSim prints this as the start, the finish and the CCT of a job without reducers, and adds it to its sum."""
NO_TIME = re.compile(r"|-|-1(\.0*)?|\+?inf(inity)?|nan|n/?a|null|none|never|rejected|dropped", re.IGNORECASE)
"""What programs write in a table for a coflow that they did not send: nothing, `-`, `-1`, `inf`, `N/A` and the like.

None of these can be a true completion time.
"""


class StatedSum(NamedTuple):
    """A further total in CoflowSim's output, which versions with weights print. Only the instance can confirm it."""

    line: int
    stated: Fraction
    ccts: dict[str, Fraction]  # in ms, by coflow

    def check(self, instance: Instance) -> None:
        total = sum(
            weight * self.ccts.get(name, 0) for name, weight in zip(instance.ids, instance.weights, strict=True)
        )
        if not _agree(self.stated, total):
            raise InvalidSchedule(
                f"line {self.line} gives a sum of CCTs as {float(self.stated)}, but the jobs add up to "
                f"{float(sum(self.ccts.values()))}, and with the instance's weights to {float(total)}"
            )


def _agree(stated: Fraction, total: Fraction | int) -> bool:
    return abs(stated - total) <= SUM_PRECISION * abs(stated)


@dataclass(frozen=True)
class Reported:
    """Times in rounds, by coflow. `starts` are those from which CoflowSim counts, and `epoch` is its epoch."""

    path: Path
    completions: dict[str, Fraction]
    starts: dict[str, Fraction] = field(default_factory=dict)
    epoch: Fraction | None = None
    may_have_more: bool = False  # coflows than the instance, which --first has cut
    weighted_sums: tuple[StatedSum, ...] = ()
    never_run: tuple[str, ...] = ()  # the jobs that CoflowSim left out
    rejected: tuple[str, ...] = ()  # the coflows that a table lists without a time
    messages: tuple[tuple[int, str], ...] = ()  # the line and the first word of each that follows a table

    @property
    def name(self) -> str:
        return plain_stem(self.path)

    def timetable(self, instance: Instance, *, partial: bool = False) -> Timetable:
        """Raises `InvalidSchedule` unless the coflows are the instance's. If `partial`, some may be missing.

        A coflow without flows completes at 0.
        """
        known = set(instance.ids)
        for name in (*self.completions, *self.rejected):
            if name not in known and not self.may_have_more:
                raise InvalidSchedule(f"unknown coflow: the instance has no coflow {name!r}")
        for line, word in self.messages:
            if word in known and word not in self.completions and word not in self.rejected:
                raise InvalidSchedule(f"line {line} starts with the coflow {word!r}, but is no row of the table")
        # The sums are over all jobs, so they can be checked only if the instance has all their weights.
        if not self.may_have_more:
            for weighted_sum in self.weighted_sums:
                weighted_sum.check(instance)
        # A time for each coflow, in the units of the instance's arrays. Those with flows have a bottleneck above 0.
        times = np.zeros(instance.n_coflows, dtype=object)
        for i in np.flatnonzero(instance.bottlenecks):
            time = self.completions.get(instance.ids[i])
            if time is None and not partial:
                raise InvalidSchedule(f"coflow {instance.ids[i]!r} has no completion time")
            if time == 0 and partial:
                raise InvalidSchedule(f"coflow {instance.ids[i]!r} cannot end at 0; if it is rejected, leave it out")
            times[i] = (time or 0) / instance.scale
        return Timetable(instance, times)


def read_completions(path: Path, reading: ReadingOptions) -> Reported:
    """The times in a table or in CoflowSim's output. The options say how many of its milliseconds make a round."""
    with located(path):
        data, cut = read_bytes(path), reading.first is not None
        views = candidates(data)
        text = "" if is_workbook(data) else decode(data, lambda _: None)
        # A log's other lines are prose, in which words such as "job" and "finished" are no header.
        has_own_header = any(set(COLUMNS) <= set(map(column_key, names)) for view in views for _, names in view.top)
        if has_own_header or not is_coflowsim_log(text):
            if not (table := named_table(views, COLUMNS, "completions")):
                raise missing_header(views, COLUMNS, ", or CoflowSim's lines `JOB-id start finish ...`")
            times, rejected = _from_table(table)
            return Reported(path, times, may_have_more=cut, rejected=rejected, messages=tuple(table.messages()))
        round_ms = reading.round_ms or MS_A_MEGABYTE * (reading.unit or Fraction(1))
        log = _CoflowSimLog(text)
        starts, ends = ({name: ms / round_ms for name, ms in times.items()} for times in (log.starts, log.ends))
        return Reported(path, ends, starts, EPOCH_MS / round_ms, cut, tuple(log.weighted_sums), tuple(log.never_run))


def is_coflowsim_log(text: str) -> bool:
    """Whether any line begins with a job's name and a number, as does `JOB-1 0.0 16.0`."""
    return bool(re.search(rf"(^|[\r\n]){JOB}\S+[ \t]+-?\d", text))


def _from_table(table: NamedTable) -> tuple[dict[str, Fraction], tuple[str, ...]]:
    """The times, and the coflows that are listed without one."""
    times: dict[str, Fraction] = {}
    rejected: dict[str, None] = {}
    spelling = table.spelling()
    for line, cells in table.rows():
        with on_line(line):
            coflow, text = from_cell(cells["coflow"]), cells["completion"]
            if NO_TIME.fullmatch(text):
                rejected[coflow] = None
            else:
                _add(times, coflow, spelling.number(text, "completion"))
            if coflow in times and coflow in rejected:
                raise InputError(f"coflow {coflow!r} is listed both with and without a completion time")
    return times, tuple(rejected)


class _CoflowSimLog:
    """Its jobs' times, in ms. A number alone after the jobs is the sum of their CCTs, which shows a lost line."""

    def __init__(self, text: str) -> None:
        self.starts: dict[str, Fraction] = {}
        self.ends: dict[str, Fraction] = {}
        self.never_run: list[str] = []
        self.weighted_sums: list[StatedSum] = []
        self._has_sum = False
        for line, words in enumerate(map(str.split, text.splitlines()), 1):
            with on_line(line):
                if words and words[0].startswith(JOB):
                    self._add_job(words)
                elif self.ends and len(words) == 1 and PLAIN.fullmatch(words[0]):
                    self._add_sum(line, words[0])

    def _add_job(self, words: list[str]) -> None:
        if len(words) < 3:
            raise InputError("truncated: expected `JOB-id start finish ...`")
        name = words[0].removeprefix(JOB)
        if all(PLAIN.fullmatch(word) and float(word) == NEVER_RUN for word in words[1:3]):
            self.never_run.append(name)
        else:
            _add(self.starts, name, parse_number(words[1], "start"))
            _add(self.ends, name, parse_number(words[2], "finish"))

    def _add_sum(self, line: int, word: str) -> None:
        """The first total must be the plain sum of the CCTs. A later one that differs is kept as a weighted sum."""
        ccts = {name: end - self.starts[name] for name, end in self.ends.items()}
        ccts |= dict.fromkeys(self.never_run, Fraction(NEVER_RUN))
        stated, total = parse_number(word.lstrip("-"), "the sum"), sum(ccts.values())
        stated = -stated if word.startswith("-") else stated
        if not _agree(stated, total):
            if not self._has_sum:
                raise InputError(f"the sum of CCTs is given as {word}, but the jobs add up to {float(total)}")
            self.weighted_sums.append(StatedSum(line, stated, ccts))
        self._has_sum = True


def _add(times: dict[str, Fraction], coflow: str, time: Fraction) -> None:
    if coflow in times:
        raise InputError(f"coflow {coflow!r} has a second completion time")
    if time > LAST_ROUND:
        raise InputError(f"the time {float(time):g} is above the limit of {LAST_ROUND:,}")
    times[coflow] = time


def completions_text(timetable: AnySchedule) -> str:
    rows = [(label_cell(name), str(time)) for name, time in timetable.completions.items() if time is not None]
    return csv_text([COLUMNS, *rows])
