"""Which entries are current. An entry is outdated by a newer one of the same instance, or of the same file."""

from __future__ import annotations

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock

from coflowbench.commands.store.entry import Entry, hash_of
from coflowbench.core.instance import Instance
from coflowbench.core.problem import same_but_for_edits
from coflowbench.formats.files.access import STANDARD_STREAM
from coflowbench.formats.suites.selection import is_suite

PLACE_DIGITS = 16


class Label(NamedTuple):
    """What says which entry is which."""

    folder: Path
    saved: float
    objective: str
    name: str
    digest: str  # of all that this objective's values depend on
    digests: frozenset[str]  # of the instance under any objective
    places: frozenset[str]  # hashes of where its file lay

    @classmethod
    def of(cls, entry: Entry) -> Label:
        record, result = entry.record, entry.result
        place = record["place"] if "place" in record else _guessed_place(result.path, entry.folder.parent)
        digests = record.get("digests") if entry.record_is_sealed else None
        return cls(
            entry.folder,
            record["saved"],
            result.objective,
            result.name,
            result.digest,
            frozenset(digests or [result.digest]),
            frozenset({record["origin"], str(place)} - {""}),
        )

    @property
    def keys(self) -> set[object]:
        """Two entries have a bearing on each other only if they share one of these."""
        return {*self.places, *((self.name, digest) for digest in self.digests)}

    def is_of(self, other: Label) -> bool:
        """Whether its values hold for the other's instance."""
        return self.name == other.name and self.digest in other.digests

    def outdates(self, other: Label) -> bool:
        if (self.saved, self.folder) <= (other.saved, other.folder):
            return False
        if other.is_of(self):
            return same_but_for_edits(self.objective, other.objective)
        return bool(self.places & other.places)


class Index:
    """Labels, by folder and by their keys."""

    def __init__(self, labels: Iterable[Label] = ()) -> None:
        self.labels: dict[Path, Label] = {}
        self._by_key: dict[object, set[Path]] = defaultdict(set)
        for label in labels:
            self.add(label)

    def add(self, label: Label) -> None:
        self.discard(label.folder)
        self.labels[label.folder] = label
        for key in label.keys:
            self._by_key[key].add(label.folder)

    def discard(self, folder: Path) -> None:
        if label := self.labels.pop(folder, None):
            for key in label.keys:
                self._by_key[key].discard(folder)

    def near(self, keys: Iterable[object]) -> list[Label]:
        """Those that have one of these keys, oldest first."""
        folders = {folder for key in keys for folder in self._by_key.get(key, ())}
        return sorted((self.labels[folder] for folder in folders), key=lambda label: (label.saved, label.folder))

    def is_current(self, label: Label) -> bool:
        return not any(other.outdates(label) for other in self.near(label.keys))


def identity(instance: Instance, path: str, root: Path) -> dict[str, Any]:
    """The fields of a record that a `Label` is read from. They identify the file without saying where it lies.

    A file is the same if its absolute path is, or if it has moved together with the results. Standard input is a new
    file each time.
    """
    fields: dict[str, Any] = {"origin": "", "place": ""}
    if is_suite(path):  # the same from any working folder
        fields["origin"] = hash_of(path)[:PLACE_DIGITS]
    elif path and Path(path) != STANDARD_STREAM:
        fields = {"origin": hash_of(os.path.realpath(path))[:PLACE_DIGITS], "place": _place(path, root)}
    if instance.round_ms is not None:  # the saved instance does not say it
        fields["round_ms"] = float(instance.round_ms)
    return fields | {"digests": sorted({instance.digest, instance.digest_with_deadlines})}


def _place(path: str, root: Path) -> str:
    with contextlib.suppress(ValueError):  # on Windows, the two may be on different drives
        return hash_of(Path(os.path.relpath(os.path.realpath(path), os.path.realpath(root))).as_posix())[:PLACE_DIGITS]
    return ""


def _guessed_place(path: str, root: Path) -> str:
    """Earlier releases saved no place. Results that lie below the working folder were most likely made from it."""
    is_relative = path and Path(path) != STANDARD_STREAM and not Path(path).is_absolute()
    return _place(path, root) if is_relative and root.resolve().is_relative_to(Path.cwd()) else ""


# Taking turns on a results folder. The system releases the lock of a process that is killed.


LOCK_FILE = ".coflowbench.lock"


def to_write(root: Path) -> contextlib.AbstractContextManager[object]:
    return FileLock(root / LOCK_FILE)


@contextlib.contextmanager
def to_read(root: Path) -> Iterator[None]:
    """A folder that no run has locked, or that this user may not write to, is read as it is."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            if (root / LOCK_FILE).exists():
                held.enter_context(to_write(root))
        yield
