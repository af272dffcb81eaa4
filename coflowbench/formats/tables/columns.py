"""Which column or key holds which field. Where a guess could change the instance, it refuses."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import pairwise

from coflowbench.core.errors import InputError
from coflowbench.formats.field_names import (
    DEADLINE,
    FIELDS,
    LABELS,
    OTHER_FIELDS,
    PERHAPS_ROW_NUMBER,
    Rank,
    column_key,
    is_a_later_time,
    is_a_relative_deadline,
    is_named_like_a_time,
    meaning,
    milliseconds_in,
    named_unit,
    plays_no_part,
    problem_without,
    rank_for,
    time_unit,
)
from coflowbench.formats.files.access import Notify
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.numbers import is_number, number_text

Places = dict[str, int]
"""For each field that is there, the number of its column."""
SHOWN_NAMES = 12
UNIT_AFTER = re.compile(r"(?<=\d) ?([kmgt]i?b?|b|bytes?)$", re.IGNORECASE)
"""A unit after a number, such as the ` MB` of `5 MB` or the `k` of `10k`."""
UNCALCULATED = re.compile(r"=.*|#[A-Z/0]+[!?]?")
"""A spreadsheet's formula or error, such as `=B2*8` or `#DIV/0!`, which may well stand for a number."""


def option(field: str, name: str) -> str:
    """The option that gives the field this column, as it must be typed."""
    return f"--column {shlex.quote(f'{field}={name}')}"


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - SHOWN_NAMES} more" if len(names) > SHOWN_NAMES else ""
    return ", ".join(f"{name!r:.60}" for name in names[:SHOWN_NAMES]) + more


def hidden_release(name: str, noun: str) -> str:
    """The message for an unread column, key or array that may hold the releases."""
    return (
        f"there is no release {noun}, but {name!r} is named like a time; "
        f"give {option('release', name)} if it is the release, or --column release= if there is none"
    )


def relative_deadlines(name: str) -> str:
    return f"{name!r} looks relative, but a deadline is a time on the releases' clock; add the releases"


def find_name(wanted: str, names: Sequence[str]) -> list[int]:
    """The columns of this name, or else of this name in another case or punctuation."""
    exact = [n for n, name in enumerate(names) if name.strip() == wanted]
    key = column_key(wanted)
    return exact or [n for n, name in enumerate(names) if key and column_key(name) == key]


def fields_among(names: Sequence[str], reading: ReadingOptions) -> set[str]:
    """The fields that these names could hold."""
    given = {field for field, name in reading.columns.items() if name and find_name(name, names)}
    return given | {known.field for known in map(meaning, names) if known}


@dataclass
class Columns:
    """Named columns, or the keys of like JSON objects. `values(n)` gives column n's cells, and is seldom called."""

    names: Sequence[str]
    values: Callable[[int], Sequence[str]]
    reading: ReadingOptions
    noun: str = "column"
    can_be_named: bool = True  # whether --column applies to them

    def __post_init__(self) -> None:
        self.values = cache(self.values)

    def choose(self, fields: Sequence[str] = FIELDS) -> Places:
        """The column of each field: the one that the user named, or else the one whose name fits best.

        A deadline's column is among them only if the user named it. `with_deadline` looks for one.
        """
        places = {field: self._given(field) for field in (*fields, DEADLINE) if self.reading.columns.get(field)}
        free = [n for n in range(len(self.names)) if n not in places.values()]
        for field in fields:
            if field not in self.reading.columns and (ranked := self._candidates(field, free)):
                places[field] = self._best(field, ranked)
        return places

    def with_deadline(self, places: Places, refuse: Notify) -> Places:
        """The places, and that of the deadlines if there is one. `refuse` gets the reason if they are unusable."""
        if DEADLINE in self.reading.columns:
            return places
        free = [n for n in range(len(self.names)) if n not in places.values()]
        if not (ranked := self._candidates(DEADLINE, free)):
            for name in (self.names[n] for n in free if is_a_relative_deadline(self.names[n])):
                refuse(relative_deadlines(name))
            return places
        try:
            best = self._best(DEADLINE, ranked)
        except InputError as error:
            refuse(str(error))
            return places
        # Deadlines and releases are divided by the same length of a round, so their names must not give two units.
        deadline_unit, release_unit = time_unit(self.names[best]), ""
        if "release" in places:
            release_unit = named_unit(self.names[places["release"]], "release")
        if deadline_unit and release_unit and deadline_unit.lower() != release_unit.lower():
            refuse(
                f"the deadlines are in {deadline_unit} and the releases in {release_unit}, but they share one clock; "
                f"if that is one unit, give {option(DEADLINE, self.names[best])}"
            )
            return places
        return places | {DEADLINE: best}

    def _given(self, field: str) -> int:
        name = self.reading.columns[field]
        found = find_name(name, self.names)
        if len(found) != 1:
            count = f"{len(found)} {self.noun}s have" if found else f"no {self.noun} has"
            raise InputError(f"{option(field, name)}: {count} that name; there are {listed(self.names)}")
        return found[0]

    def _candidates(self, field: str, free: Sequence[int]) -> list[tuple[Rank, int]]:
        """The free columns whose names could mean this field, each with its rank, the surest first."""
        if field == "release" and self.reading.offline:
            return []
        if field in OTHER_FIELDS:
            return sorted((rank, n) for n in free if (rank := rank_for(self.names[n], field)) is not None)
        ranked = sorted((known.rank, n) for n in free if (known := meaning(self.names[n])) and known.field == field)
        if field in ("size", "weight"):  # a column `data` or `payload` of text is no size
            return [(rank, n) for rank, n in ranked if rank < Rank.FURTHER or self._is_numeric(n)]
        return ranked

    def _best(self, field: str, ranked: Sequence[tuple[Rank, int]]) -> int:
        """The first of the ranked columns. It raises if another could as well be meant."""
        rank, best = ranked[0]
        # A name such as `src` or `coflow_id` leaves no doubt, whatever columns such as `src_ip` or `job_name` hold.
        settled = rank == Rank.OWN or column_key(self.names[best]).startswith("coflow")
        for other_rank, other in ranked[1:]:
            if field not in LABELS or other_rank < Rank.VAGUE:
                is_ambiguous = other_rank == rank
            else:  # as with src_ip beside src_port, which is harmless if they tell the same rows apart
                is_ambiguous = not settled and other_rank == Rank.FURTHER and not self._group_alike(best, other)
            if is_ambiguous:
                one, two = (self.names[n] for n in sorted((best, other)))
                remedy = "rename one"
                if one != two and self.can_be_named:
                    remedy = f"choose with {option(field, one)} or {option(field, two)}"
                raise InputError(f"both {one!r} and {two!r} could be the {field} {self.noun}; {remedy}")
        return best

    def _group_alike(self, one: int, other: int) -> bool:
        """Whether the two columns' values pair off one to one, so that they differ only in their labels."""
        first, second = self.values(one), self.values(other)
        return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))

    def _is_numeric(self, n: int) -> bool:
        """Mostly numbers, so that one mistyped cell does not hide a column. A number may have its unit after it."""
        cells = set(self.values(n)) - {""}
        numbers = sum(is_number(UNIT_AFTER.sub("", cell)) or bool(UNCALCULATED.fullmatch(cell)) for cell in cells)
        return numbers > 0 and 2 * numbers >= len(cells)

    def _unknown(self, places: Places) -> list[int]:
        """The columns that are not read, and are not known for something that may be left out."""
        return [
            n
            for n, name in enumerate(self.names)
            if n not in places.values()
            and not plays_no_part(name)
            and not ((known := meaning(name)) and (known.field in places or known.field in self.reading.columns))
        ]

    def require_no_hidden_size(self, places: Places) -> None:
        """Without a size column every size is 1. Refuse that guess if an unknown column of numbers may be the sizes."""
        if "size" in places or "size" in self.reading.columns:
            return
        for n in self._unknown(places):
            name, known = self.names[n], meaning(self.names[n])
            if (known and known.field == "release") or not self._is_numeric(n) or self._numbers_the_rows(n):
                continue
            if not name:
                raise InputError(f"column {n + 1} has numbers but no name; name it size, or give --column size=")
            raise InputError(
                f"there is no size {self.noun}, but {name!r} has numbers; give {option('size', name)} "
                "if they are the sizes, or --column size= if every size is 1"
            )

    def _numbers_the_rows(self, n: int) -> bool:
        """Whether the column only counts the rows, by both its name and its cells."""
        if column_key(self.names[n]) not in PERHAPS_ROW_NUMBER:
            return False
        if n == 0 and not column_key(self.names[n]):  # a data frame's index, or "#"
            return True
        cells = [cell for cell in self.values(n) if cell]
        if not all(cell.isascii() and cell.isdigit() and len(cell) < 20 for cell in cells):
            return False
        numbers = list(map(int, cells))
        # It counts up from 0 or 1, and may start again, as when each coflow numbers its own flows.
        return numbers[0] <= 1 and all(after in (before + 1, numbers[0]) for before, after in pairwise(numbers))

    def require_no_hidden_release(self, places: Places) -> None:
        """Without a release column every release is 0. Refuse that guess if an unknown column may hold other times."""
        if "release" in places or "release" in self.reading.columns or self.reading.offline:
            return
        for n in self._unknown(places):
            if is_named_like_a_time(name := self.names[n]) and set(self.values(n)) - {"", "0"}:
                raise InputError(hidden_release(name, self.noun))

    def note_units(self, places: Places, notify: Notify) -> None:
        """A unit in a column's name converts nothing. So say how many of it became one unit or round."""
        reading = self.reading
        for field, scale, what, flag in (
            ("size", reading.unit, "unit", "--unit"),
            ("release", reading.round_ms, "round", "--round-ms"),
            (DEADLINE, reading.round_ms, "round", "--round-ms"),
        ):
            name = self.names[places[field]] if field in places else ""
            if unit := time_unit(name) if field == DEADLINE else named_unit(name, field):
                amount = number_text(scale) if scale else "1"
                notify(f"{name!r} is in {unit}, and {amount} of them became one {what}; {flag} sets how many")

    def clock_ms(self, places: Places, otherwise: Fraction | None) -> Fraction | None:
        """The milliseconds in one unit of the releases, if their column's name has a unit."""
        unit = named_unit(self.names[places["release"]], "release") if "release" in places else ""
        return milliseconds_in(unit) if unit else otherwise

    def note_doubts(self, places: Places, notify: Notify) -> None:
        """What was read, but could have been meant otherwise."""
        guessed = {field: self.names[n] for field, n in places.items() if field not in self.reading.columns}
        if "size" not in places and "size" not in self.reading.columns:
            notice = f"there is no size {self.noun}, so every size is 1"
            if weight := guessed.get("weight"):
                notice += f"; {weight!r} is the coflow's weight, unless you give {option('size', weight)}"
            notify(notice)
        if "start" in (start := guessed.get("release", "")).lower() and any(map(is_a_later_time, self.names)):
            notify(f"took {start!r} for the release; if it is when a schedule sent the flow, give --column release=")
        if column_key(name := guessed.get("coflow", "")) == "id":
            ids = [cell for cell in self.values(places["coflow"]) if cell]
            if len(set(ids)) == len(ids) > 1:
                notify(f"took {name!r} for the coflow, so each flow is a coflow; --column coflow=NAME takes another")

    def unread(self, places: Places) -> list[str]:
        """The names of the columns that are left out, but for releases that the user has dropped."""
        return [
            name or f"(number {n + 1})"
            for n, name in enumerate(self.names)
            if n not in places.values()
            and (name or self.noun == "key" or any(self.values(n)))
            and not (self.reading.offline and (known := meaning(name)) and known.field == "release")
        ]


def note_ignored(names: Sequence[str], noun: str, read: Sequence[str], notify: Notify) -> None:
    """`read` has the fields that were found. One that was not may be among the names, misspelt."""
    if names:
        defaults = [
            text for field, text in (("weight", "weight is 1"), ("release", "release is 0")) if field not in read
        ]
        so = f"; every {' and every '.join(defaults)}" if defaults else ""
        nouns = noun if len(names) == 1 else f"{noun}s"
        notify(f"ignored the {nouns} {listed(names)}{so}")
    note_changed_problem(names, notify)


def note_changed_problem(ignored: Sequence[str], notify: Notify) -> None:
    """Say what the optimum means, if columns, keys, arrays or sheets of these names would have changed it."""
    by_problem: dict[str, list[str]] = {}
    for name in dict.fromkeys(ignored):
        if problem := problem_without(name):
            by_problem.setdefault(problem, []).append(name)
    for problem, names in by_problem.items():
        notify(f"with {listed(names)} ignored, the optimum is that of a problem {problem}")
