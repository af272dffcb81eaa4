"""Reading one instance, in any format."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.catalogue import FORMATS
from coflowbench.formats.detection import NotAnInstance, Opaque, SomethingElse, read_document
from coflowbench.formats.files.access import Notify, located, plain_stem, plain_suffix
from coflowbench.formats.files.walking import File, files_at
from coflowbench.formats.format import Document
from coflowbench.formats.options import ReadingOptions, reading_options

LIKELY_SUFFIXES = {"", ".txt", ".trace", ".tsv", ".zip", ".tar", ".tgz"} | {
    suffix for format in FORMATS.values() for suffix in format.suffixes
}
"""A file in a folder whose content cannot be looked at is an error if it has one of these."""
SCRIPT_SUFFIXES = {
    ".py",
    ".ipynb",
    ".sh",
    ".m",
    ".r",
    ".jl",
    ".c",
    ".cc",
    ".cpp",
    ".h",
    ".java",
    ".tex",
    ".rst",
    ".html",
}
"""Programs and papers quote instances, and are no broken ones for that."""
SHOWN_PATHS = 50


@dataclass(frozen=True)
class Source:
    """An instance, where it came from and what its reading assumed, or why it could not be read."""

    path: str
    instance: Instance | None = None
    error: str = ""
    notices: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.instance.name if self.instance else plain_stem(Path(self.path))


def read(
    path: str | PathLike[str],
    *,
    unit: float | str | None = None,
    round_ms: float | str | None = None,
    offline: bool = False,
    first: int | None = None,
    graph: str | None = None,
    format: str | None = None,
    columns: Mapping[str, str | None] | None = None,
    epoch_ms: float | str | None = None,
    rates: bool = False,
) -> Instance:
    """Read an `Instance` from a file in any format, compressed or not.

    Whatever the reading ignores, rounds or has to assume becomes a warning.

    Args:
        path: The file.
        unit: Divide the sizes by this, and round them up to whole units. Traces default to 1 MB.
        round_ms: Divide the release times by this, and round them up. Traces default to 8 times `unit`.
        offline: Release every coflow at time 0.
        first: Keep only this many coflows, from the start of the file.
        graph: With "general", a label is one node whether it sends or receives.
        format: The file's format, as for `--from`. By default, the content decides.
        columns: The column or key for each field whose name is unusual, as in `{"size": "bytes"}`. None says that there
            is no such column.
        epoch_ms: Move each arrival back to the start of its epoch of this length. CoflowSim has 10240.
        rates: Keep fractional sizes and releases exact, as schedules with rates can.

    Raises:
        InputError: The file cannot be read. The message names the file, the line and the cause.
    """
    notices: list[str] = []
    options = reading_options(unit, round_ms, offline, first, graph, format, columns, epoch_ms, rates)
    instance = read_instance(Path(path), options, notices.append)
    for notice in notices:
        warnings.warn(notice, stacklevel=2)
    return instance


def read_instance(path: Path, options: ReadingOptions, notify: Notify) -> Instance:
    instance = read_source(path, options, notify).instance
    assert instance is not None
    return instance


def read_trace(path: Path, notify: Notify) -> Instance:
    """For the family sample, which rounds the sizes itself and has no use for the release times."""
    return read_instance(path, reading_options(offline=True, rates=True), notify)


def read_source(path: Path, options: ReadingOptions, notify: Notify) -> Source:
    """The one instance in a file or an archive. Raises `InputError`."""
    passed_over: list[Path] = []
    sources = filter(None, (read_file(file, options, passed_over) for file in files_at(path)))
    source, second = next(sources, None), next(sources, None)
    if source is None:
        raise InputError(f"{printable_text(path)}: the archive has no instance in it")
    if second:
        raise InputError(f"{printable_text(path)}: the archive has several instances; name one, as in {source.path}")
    if source.error:
        raise InputError(source.error)
    for notice in source.notices:
        notify(f"{source.path}: {notice}")
    note_passed_over(passed_over, notify)
    return source


def read_file(file: File, options: ReadingOptions, passed_over: list[Path]) -> Source | None:
    """None for a file that was found in a search and is no instance. Unless it is this tool's, it is listed."""
    notices: list[str] = []
    try:
        with located(file.path):
            if file.error:
                raise Opaque(file.error)
            instance = read_document(Document(plain_stem(file.path), file.data, options, notices.append))
    except InputError as error:
        suffix = plain_suffix(file.path)
        is_unlikely = suffix in SCRIPT_SUFFIXES or (isinstance(error, Opaque) and suffix not in LIKELY_SUFFIXES)
        if file.found and isinstance(error, NotAnInstance):
            return None
        if file.found and (is_unlikely or isinstance(error, SomethingElse)):
            passed_over.append(file.path)
            return None
        return Source(printable_text(file.path), error=printable_text(error))
    if fault := instance.deadline_fault:
        instance = instance.select(range(instance.n_coflows), deadline_fault=printable_text(f"{file.path}: {fault}"))
    return Source(printable_text(file.path), instance, notices=tuple(dict.fromkeys(map(printable_text, notices))))


def note_passed_over(paths: list[Path], notify: Notify) -> None:
    if paths:
        more = f" and {len(paths) - SHOWN_PATHS} more" if len(paths) > SHOWN_PATHS else ""
        notify(f"passed over files that are no instances: {', '.join(map(printable_text, paths[:SHOWN_PATHS]))}{more}")


def printable_text(value: object) -> str:
    """A file's name need not be valid Unicode."""
    return str(value).encode(errors="replace").decode()
