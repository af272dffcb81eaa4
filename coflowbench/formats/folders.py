"""From paths on the command line to instances."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from coflowbench.errors import InputError
from coflowbench.formats.files import Notify, plain_stem, plain_suffix
from coflowbench.formats.reading import NotAnInstance, UnknownFormat, read_instance
from coflowbench.formats.shaping import Shaping
from coflowbench.instance import Instance

STORE_MARK = ".coflowbench"
"""The file that marks a folder as this tool's own output."""
SUFFIXES = (".csv", ".tsv", ".json", ".xlsx")
MAYBE_TRACES = (".txt", ".trace", "")


@dataclass(frozen=True)
class Source:
    """An instance and where it came from, or why it could not be read."""

    path: str
    instance: Instance | None = None
    error: str = ""

    @property
    def name(self) -> str:
        return self.instance.name if self.instance else plain_stem(Path(self.path))


class Sources:
    """The instances under some paths, in sorted order. Each is read when its turn comes."""

    def __init__(self, paths: Iterable[Path], options: Shaping, notify: Notify) -> None:
        self._options, self._notify = options, notify
        self._groups = [(path, list(_walk(path, set())) if os.path.isdir(path) else None) for path in paths]

    def __len__(self) -> int:
        """At most this many."""
        return sum(
            1 if files is None else sum(plain_suffix(f) in SUFFIXES + MAYBE_TRACES for f in files)
            for _, files in self._groups
        )

    def __iter__(self) -> Iterator[Source]:
        seen: set[str] = set()
        unknown: list[Path] = []
        for path, files in self._groups:
            empty = True
            for file in [path] if files is None else files:
                if (real := os.path.realpath(file)) in seen:
                    empty = False
                elif source := self._read(file, files is not None, unknown):
                    seen.add(real)
                    empty = False
                    yield source
            if empty:
                yield Source(_text(path), error=f"{_text(path)}: the folder has no instance in it")
        if unknown:
            more = f" and {len(unknown) - 10} more" * (len(unknown) > 10)
            self._notify(f"passed over files of an unknown type: {', '.join(map(_text, unknown[:10]))}{more}")

    def _read(self, path: Path, in_folder: bool, unknown: list[Path]) -> Source | None:
        suffix = plain_suffix(path)
        if in_folder and not os.path.isdir(path) and suffix not in SUFFIXES + MAYBE_TRACES:
            unknown.append(path)
            return None
        try:
            return Source(_text(path), read_instance(path, self._options, self._notify))
        except InputError as error:
            if in_folder and isinstance(error, NotAnInstance):
                return None
            if in_folder and isinstance(error, UnknownFormat) and suffix in MAYBE_TRACES:
                unknown.append(path)
                return None
            return Source(_text(path), error=_text(error))


def _text(value: object) -> str:
    return str(value).encode(errors="replace").decode()


def _walk(folder: Path, visited: set[str]) -> Iterator[Path]:
    if os.path.realpath(folder) in visited:
        return
    visited.add(os.path.realpath(folder))
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder  # reading it reports the cause
        return
    for entry in entries:
        if entry.name.startswith((".", "~$", "__pycache__", "__MACOSX")) or entry.suffix.lower() in (
            ".md",
            ".markdown",
        ):
            continue
        if not os.path.isdir(entry):
            yield from [entry] if os.path.isfile(entry) or os.path.islink(entry) else []
        elif not os.path.exists(entry / STORE_MARK):
            yield from _walk(entry, visited)
