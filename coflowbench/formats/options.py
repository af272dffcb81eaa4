"""The options that say how an input is read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from coflowbench.core.errors import InputError
from coflowbench.formats.field_names import DEADLINE, FIELDS, LABELS
from coflowbench.formats.numbers import parse_number


@dataclass(frozen=True)
class ReadingOptions:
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
