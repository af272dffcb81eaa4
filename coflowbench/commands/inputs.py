"""From the instances or paths that a public function is given, to instances. It loads no solver."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TypedDict

from coflowbench.core.errors import InputError
from coflowbench.core.fabric import GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.problem import GivenObjective
from coflowbench.formats.files.access import located
from coflowbench.formats.format import ReadingOptions, reading_options
from coflowbench.formats.reading import Source, Sources, read_instance
from coflowbench.problems.variant import Variant

Where = str | PathLike[str]
Inputs = Instance | Where | Iterable[Instance | Where]
TRACE_UNITS = {"unit", "round_ms", "epoch_ms"}
"""These also say how CoflowSim's output is read."""


class Reading(TypedDict, total=False):
    """The keywords of `read`. Every function that takes a path takes them too."""

    unit: float | str | None
    round_ms: float | str | None
    offline: bool
    first: int | None
    graph: str | None
    format: str | None
    columns: Mapping[str, str | None] | None
    epoch_ms: float | str | None


class Reader:
    """`with_completions` says that it also reads completion times, so that their units may be given without a file."""

    def __init__(self, keywords: Reading, *, rates: bool = False, with_completions: bool = False) -> None:
        for name in keywords.keys() - Reading.__annotations__.keys():
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        self.options: ReadingOptions = reading_options(**keywords, rates=rates)
        given = {name for name, value in keywords.items() if value}
        self._for_files = sorted(given - TRACE_UNITS if with_completions else given)

    def require_unused(self, subject: str) -> None:
        """An option that could have no effect is refused."""
        if self._for_files:
            raise InputError(f"{self._for_files[0]}= says how a file is read, so it does not apply to {subject}")

    def instance(self, given: Instance | Where) -> Instance:
        if isinstance(given, Instance):
            self.require_unused("an Instance")
            return given
        if not isinstance(given, str | PathLike):
            raise InputError(f"expected an instance or a file's path, not {given!r:.60}")
        return read_instance(Path(given), self.options, warnings.warn)

    def sources(self, inputs: Inputs, variant: Variant | None = None) -> list[Source]:
        """Folders and archives are searched. What cannot be read, or does not fit the variant, is refused at once."""
        sources: list[Source] = []
        for each in [inputs] if isinstance(inputs, Instance | str | PathLike) else inputs:
            if isinstance(each, str | PathLike):
                sources += Sources([Path(each)], self.options, warnings.warn)
            else:
                sources.append(Source("", self.instance(each)))
        for source in sources:
            if source.error:
                raise InputError(source.error)
            if variant and source.instance:
                with located(source.path or source.name):
                    variant.require_fit(source.instance)
        return sources


def paths(given: Where | Iterable[Where]) -> list[Path]:
    """One path or several, each once."""
    return list(dict.fromkeys(map(Path, [given] if isinstance(given, str | PathLike) else given)))


class Solving(Reading, total=False):
    """For the overloads of `gap` and `solve`, which editors show. A test keeps them equal to the real keywords."""

    time_limit: float
    algorithm_time_limit: float | None
    opt_tolerance: float
    seed: int
    solver: str
    exact: str
    lp_tolerance: float
    jobs: int
    memory_limit: int | str | None
    objective: GivenObjective
    switches: int
    speeds: GivenSpeeds
    assign: str
