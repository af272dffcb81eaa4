"""What a format declares about itself, the input that it is shown, and the options that say how to read it.

A file's format is found from its content. Every format's `fit` says how well a `Document` fits it, and `reading.py`
lets the best one `read` it. To add a format, write a module with a `FORMAT` in `instances/`, and list it in
`catalogue.py`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.field_names import DEADLINE, FIELDS, LABELS
from coflowbench.formats.files.access import Notify, decode
from coflowbench.formats.numbers import parse_number

# The options that say how an input is read.


@dataclass(frozen=True)
class ReadingOptions:
    """The options of `read`, which describes them. `reading_options` checks them and makes this."""

    unit: Fraction | None = None  # megabytes a unit
    round_ms: Fraction | None = None
    offline: bool = False
    first: int | None = None
    graph: str | None = None  # None leaves it to the file, and else means "bipartite"
    format: str | None = None  # None leaves it to detection
    columns: Mapping[str, str] = field(default_factory=dict)  # a field's column or key, or "" if there is none
    epoch_ms: Fraction | None = None  # each arrival moves back to a multiple of this
    keep_fractions: bool = False  # fractional sizes and releases stay exact, unless a unit is there to round them


def reading_options(
    unit: object = None,
    round_ms: object = None,
    offline: bool = False,
    first: int | None = None,
    graph: str | None = None,
    format: str | None = None,
    columns: Mapping[str, str | None] | Iterable[str] | None = None,
    epoch_ms: object = None,
    rates: bool = False,
) -> ReadingOptions:
    """The options, checked."""

    def positive(value: object, what: str) -> Fraction | None:
        number = None if value is None else parse_number(str(value), what)
        if number == 0:
            raise InputError(f"{what} must be above 0")
        return number

    if first is not None and first < 1:
        raise InputError("--first must be at least 1")
    if graph not in (None, "bipartite", "general"):
        raise InputError(f"--graph is 'bipartite' or 'general', not {graph!r}")
    sizes, times = positive(unit, "--unit"), positive(round_ms, "--round-ms")
    epoch = positive(epoch_ms, "--epoch-ms")
    return ReadingOptions(sizes, times, offline, first, graph, format, _columns(columns or {}), epoch, bool(rates))


def _columns(given: Mapping[str, str | None] | Iterable[str]) -> dict[str, str]:
    """The column's name for each field, from a mapping or from texts such as `size=bytes`."""
    if isinstance(given, Mapping):
        given = [f"{what}={'' if name is None else name}" for what, name in given.items()]
    columns: dict[str, str] = {}
    fields = (*FIELDS, DEADLINE)
    for text in [given] if isinstance(given, str) else given:
        what, equals, name = (part.strip() for part in str(text).partition("="))
        if not equals or what not in fields:
            raise InputError(f"--column takes FIELD=NAME, not {text!r}; the fields are {', '.join(fields)}")
        if not name and what in LABELS:
            raise InputError(f"--column {what}= needs a name, since every flow has a {what}")
        if columns.setdefault(what, name) != name:
            raise InputError(f"--column gives {what} twice")
    return columns


# What a format declares about itself, and the input that it is shown.


T = TypeVar("T")
HEAD_LINES, HEAD_LENGTH = 50, 200_000
"""How much of a text is looked at to rule a format out, so that a large file is split only by its own reader."""
LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
"""One line, whichever of LF, CR LF, CR or the end of the text ends it. Group 1 is the line without that end."""


class Line(NamedTuple):
    """A line of text, split at white space. Lines are numbered from 1."""

    number: int
    words: list[str]

    def uncommented(self) -> Line:
        """Without a # comment at its end."""
        if "#" not in "".join(self.words):
            return self
        end = next((n for n, word in enumerate(self.words) if word.startswith("#")), None)
        return self if end is None else Line(self.number, self.words[:end])


@dataclass
class Document:
    """One input, with the options for reading it and the place for its notices."""

    name: str
    data: bytes
    reading: ReadingOptions
    notify: Notify
    _parsed: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def text(self) -> str:
        return decode(self.data, self.notify)

    def lines(self) -> Iterator[Line]:
        """The lines that are neither blank nor a # comment."""
        for number, match in enumerate(LINE.finditer(self.text), 1):
            if (words := match[1].split()) and not words[0].startswith("#"):
                yield Line(number, words)

    @cached_property
    def head(self) -> list[Line]:
        """The first few of them."""
        return list(islice(self.lines(), HEAD_LINES))

    def parsed(self, parse: Callable[[Document], T]) -> T:
        """`parse(self)`, which runs once however many formats ask."""
        if parse not in self._parsed:
            self._parsed[parse] = parse(self)
        return self._parsed[parse]


class Likeness(IntEnum):
    """How much a document looks like a format. From DAMAGED upwards, the best format's reader is tried."""

    NONE = 0  # something else, which a search of a folder passes over
    DOUBTFUL = 1  # it may be an instance, but only the user can say
    DAMAGED = 2  # this format, with a fault that its reader will name
    POSSIBLE = 3  # readable, unless a format fits better
    FITS = 4


class Fit(NamedTuple):
    """How well a document fits a format. `closeness`, from 0 to 1, ranks those of one likeness."""

    likeness: Likeness = Likeness.NONE
    closeness: float = 0
    obstacle: str = ""  # what keeps it from fitting, for the message if nothing does
    line: int | None = None


@dataclass
class Changes:
    """How a written file differs from its instance. A writer sets what it changes."""

    ids: Sequence[str] | None = None  # coflow -> its id in the file
    labels: Sequence[str] | None = None  # node -> its label in the file
    without_deadlines: bool = False


class Target(NamedTuple):
    """What a writer is told about the file to be written."""

    suffix: str
    notify: Notify
    changes: Changes
    for_program: bool = False  # an outside program reads it, which knows decimals but no fractions such as 4/3


@dataclass(frozen=True)
class Format:
    """`fit` and `read` may use `Document.text` freely: for binary data it raises, which counts as no fit."""

    name: str
    layout: str  # in a line, for messages
    fit: Callable[[Document], Fit]
    read: Callable[[Document], Instance]
    write: Callable[[Instance, Target], str | bytes]
    suffixes: tuple[str, ...] = ()  # the file names that select it for writing
    has_columns: bool = False  # whether `--column` applies
    has_deadlines: bool = False  # whether `write` deals with them
    has_fractions: bool = False  # whether `write` takes fractional sizes and releases
    is_unmistakable: bool = False  # whether a file that fits it can fit no other format
