"""The files that a user's algorithm is made of, and whether they have changed."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

MOST_ENTRIES = 20_000
"""A folder with more is not watched."""
MOST_BYTES = 2**28
"""Once this much is read, further files are known by their size and their time of change."""
DEVICES = "/dev/", "/proc/", "/sys/"
IMPORTING_LINE = re.compile(r"^.*\b(?:import|from|include|using|require|require_relative|source|use)\b.*", re.MULTILINE)
"""In Python, Julia, R, Ruby, Perl and JavaScript."""
Stamp = tuple[int, ...]


class CannotWatch(Exception):
    """There is no telling which files make up the algorithm. The message is the reason."""


@dataclass(frozen=True)
class Watched:
    """Files as they were when a run began."""

    digest: str = ""  # of their names and contents, by which a later run knows them
    stamps: tuple[tuple[Path, Stamp], ...] = field(default=(), compare=False)  # by which this run notices a change

    @classmethod
    def of(cls, files: Iterable[Path]) -> Watched:
        stamps = tuple((file, _stamp(file)) for file in dict.fromkeys(map(Path.absolute, files)))
        digest, unread = hashlib.sha256(), MOST_BYTES
        for file, _ in stamps:
            digest.update(os.fsencode(file.name) + b"\0")
            try:
                status = file.stat()
                if status.st_size > unread:
                    digest.update(f"{status.st_size} {status.st_mtime_ns}".encode())
                    continue
                unread -= status.st_size
                with file.open("rb") as content:
                    digest.update(hashlib.file_digest(content, "sha256").digest())
            except OSError:  # the algorithm cannot read it either
                digest.update(b"unreadable")
        return cls(digest.hexdigest(), stamps)

    def changed_file(self) -> Path | None:
        """One that has been written to since, even if its first content is back by now."""
        return next((file for file, stamp in self.stamps if _stamp(file) != stamp), None)


def _stamp(file: Path) -> Stamp:
    try:
        status = file.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def is_file(path: Path) -> bool:
    return os.path.isfile(path) and not str(path).startswith(DEVICES)


def files_at(path: Path) -> list[Path]:
    """The file itself, or those in the folder."""
    if not os.path.isdir(path):
        return [path] if is_file(path) else []
    entries = list(islice(_entries(path), MOST_ENTRIES + 1))
    if len(entries) > MOST_ENTRIES:
        raise CannotWatch(f"{path} has more than {MOST_ENTRIES:,} entries")
    return sorted(filter(is_file, entries))


def _entries(folder: Path) -> Iterator[Path]:
    """Not hidden folders, caches or saved results, which change from run to run."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name != "__pycache__"]
        yield Path(parent)
        if not {"result.json", "certificate.json"} <= {name.removesuffix(".gz") for name in files}:
            yield from (Path(parent, name) for name in files if not name.startswith("."))


def with_neighbours(script: Path) -> list[Path]:
    """A script, and the source files beside it that it imports, directly or through each other.

    An import is any line with a word such as `import`. Each word of that line may name a file or a package's folder.
    """
    found = [script]
    for file in found:  # it grows while it is walked
        words = set(re.findall(r"\w+", " ".join(IMPORTING_LINE.findall(source_text(file)))))
        for word in sorted(words):
            named = [*files_at(script.parent / f"{word}{script.suffix}"), *files_at(script.parent / word)]
            found += [each for each in dict.fromkeys(named) if each.suffix == script.suffix and each not in found]
    return found


def source_text(file: Path) -> str:
    try:
        return file.read_text("utf-8", errors="replace")
    except OSError:
        return ""
