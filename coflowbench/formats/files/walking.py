"""The files that a path stands for: itself, those in a folder, or those in an archive."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePath
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import (
    OUT_OF_MEMORY,
    STANDARD_STREAM,
    OutOfMemory,
    decompressed,
    plain_suffix,
    read_bytes,
    require_size,
)
from coflowbench.formats.files.archives import is_archive, members

STORE_MARK = ".coflowbench"
"""The file that marks a folder as this tool's own output."""
MAX_ARCHIVE_DEPTH = 3
"""Archives within archives. A downloaded repository of zipped instances has two."""


class File(NamedTuple):
    """Its content, or why there is none."""

    path: Path
    data: bytes = b""
    error: InputError | None = None
    found: bool = False  # in a folder or an archive, and not named by the user


def is_passed_over(name: str) -> bool:
    return name.startswith((".", "~$", "__pycache__", "__MACOSX")) or name.lower().endswith((".md", ".markdown"))


def walk(folder: Path, visited: set[str]) -> Iterator[Path]:
    """In sorted order."""
    if os.path.realpath(folder) in visited:
        return
    visited.add(os.path.realpath(folder))
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield folder  # reading it reports the cause
        return
    for entry in entries:
        if is_passed_over(entry.name):
            continue
        if not os.path.isdir(entry):
            yield from [entry] if os.path.isfile(entry) or os.path.islink(entry) else []
        elif not os.path.exists(entry / STORE_MARK):
            yield from walk(entry, visited)


def files_at(path: Path, *, found: bool = False) -> Iterator[File]:
    """The file itself, or the files in it if it is an archive. A path may lead into one, as in `all.zip/a.csv`."""
    archive = None
    if path != STANDARD_STREAM and not os.path.lexists(path):
        archive = next((parent for parent in path.parents if os.path.isfile(parent)), None)
    if archive is None:
        yield from _Unpacking().files(path, partial(read_bytes, path), found)
        return
    missing = True
    for file in _Unpacking(path).files(archive, partial(read_bytes, archive), False):
        if file.path.is_relative_to(path) or file.error:
            missing = False
            yield file._replace(found=file.path != path and not file.error)
    if missing:
        yield File(path, error=InputError(f"cannot be read: {archive} holds no such file"))


class _Unpacking:
    """All that one file expands to, archives within it included, counts against one limit."""

    def __init__(self, wanted: Path | None = None) -> None:
        self._wanted, self._total = wanted, 0

    def files(self, path: Path, read: Callable[[], bytes], found: bool, depth: int = 0) -> Iterator[File]:
        try:
            data = read()
            inside = members(data) if is_archive(data, plain_suffix(path)) else None
            if inside is not None:
                if depth == MAX_ARCHIVE_DEPTH:
                    raise InputError(f"archives nest deeper than the limit of {MAX_ARCHIVE_DEPTH}")
                self._count(sum(member.size for member in inside))
        except InputError as error:
            yield File(path, error=error, found=found)
            return
        except MemoryError:
            yield File(path, error=OutOfMemory(OUT_OF_MEMORY), found=found)
            return
        if inside is None:
            yield File(path, data, found=found)
            return
        stores = {member.path.parent for member in inside if member.path.name == STORE_MARK}
        for member in sorted(inside, key=lambda member: member.path.parts):
            if self._is_wanted(path / member.path, member.path) and not stores.intersection(member.path.parents):
                yield from self.files(path / member.path, partial(self._expanded, member.read), True, depth + 1)

    def _is_wanted(self, path: Path, inner: PurePath) -> bool:
        if self._wanted and not (path.is_relative_to(self._wanted) or self._wanted.is_relative_to(path)):
            return False
        return path == self._wanted or not any(map(is_passed_over, inner.parts))

    def _expanded(self, read: Callable[[], bytes]) -> bytes:
        require_size(self._total)  # once the limit is passed, nothing more is expanded
        data = decompressed(stored := read())
        self._count(max(0, len(data) - len(stored)))
        return data

    def _count(self, size: int) -> None:
        self._total += size
        require_size(self._total)
