"""The options that say how an input is read."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

from coflowbench.errors import InputError
from coflowbench.formats.numbers import parse_number


@dataclass(frozen=True)
class Shaping:
    unit: Fraction | None = None  # megabytes a unit
    round_ms: Fraction | None = None
    offline: bool = False
    first: int | None = None
    graph: str | None = None  # None leaves it to the file, and else means "bipartite"


def shaping(
    unit: object = None,
    round_ms: object = None,
    offline: bool = False,
    first: int | None = None,
    graph: str | None = None,
) -> Shaping:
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
    return Shaping(positive(unit, "--unit"), positive(round_ms, "--round-ms"), offline, first, graph)
