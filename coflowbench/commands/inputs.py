"""From what a public function is given to the instances, the options and the workers of its run."""

from __future__ import annotations

import contextlib
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from coflowbench.algorithms.registry import Algorithm, Request
from coflowbench.commands.options import Options
from coflowbench.core.defaults import DEFAULT_ALGORITHMS, DEFAULT_CLUSTER_WAIT
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.names import memory_size
from coflowbench.formats.format import ReadingOptions, reading_options
from coflowbench.formats.reading import Source, Sources, read_instance
from coflowbench.workers.pool import Pool

# From the instances or paths that a public function is given, to instances.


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

    def sources(self, inputs: Inputs) -> list[Source]:
        """Folders and archives are searched."""
        sources: list[Source] = []
        for each in [inputs] if isinstance(inputs, Instance | str | PathLike) else inputs:
            if isinstance(each, str | PathLike):
                sources += Sources([Path(each)], self.options, warnings.warn)
            else:
                sources.append(Source("", self.instance(each)))
        for source in sources:
            if source.error:
                raise InputError(source.error)
        return sources


def paths(given: Where | Iterable[Where]) -> list[Path]:
    """One path or several, each once."""
    return list(dict.fromkeys(map(Path, [given] if isinstance(given, str | PathLike) else given)))


# From a public function's keywords to the options and the workers of its run.


Method = Request
ADDED_BY_PREPARE = ("algorithms", "models")
_kept = threading.local()


def options_from(arguments: Mapping[str, Any]) -> Options:
    """From a function's `locals()`: each of its parameters that is named as a field of `Options`."""
    names = [field.name for field in fields(Options) if field.name not in ADDED_BY_PREPARE]
    given = {name: arguments[name] for name in names if name in arguments}
    relaxations = given.get("relaxations", ())
    given["relaxations"] = (relaxations,) if isinstance(relaxations, str) else tuple(dict.fromkeys(relaxations))
    return Options(**given | {"rates": bool(given.get("rates"))})


def listed(algorithms: Method | Iterable[Method]) -> list[Method] | None:
    """None stands for the default ones, which depend on the problem."""
    if algorithms is DEFAULT_ALGORITHMS:
        return None
    return [algorithms] if isinstance(algorithms, str | Algorithm) or callable(algorithms) else list(algorithms)


@contextlib.contextmanager
def workers(
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
) -> Iterator[Pool]:
    """With the defaults, one worker stays between calls, since starting it takes longer than a small instance does."""
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    if jobs > 1 or memory_limit is not None or cluster:
        limit = None if memory_limit is None else memory_size(str(memory_limit))
        with Pool(jobs, limit, cluster, cluster_wait) as pool:
            yield pool
        return
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(vars(_kept).pop("pool", None) or Pool())
        yield pool
        pool.local.close(users_only=True)
        _kept.pool = pool
        stack.pop_all()
