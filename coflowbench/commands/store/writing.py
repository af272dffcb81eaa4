"""Changing a results folder, so that a kill at any moment leaves each instance its old result or its new one."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coflowbench.commands.store import current
from coflowbench.commands.store.current import Index, Label, identity
from coflowbench.commands.store.entry import Entry, hash_of, read_entry, saved_instance, write_entry, write_record
from coflowbench.commands.store.experiment_index import INDEX, is_experiment
from coflowbench.commands.store.reading import PARTIAL, is_entry, model_of
from coflowbench.commands.store.reuse import Settings, settings_of
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.names import slug
from coflowbench.core.versions import versions
from coflowbench.formats.files.access import CannotWrite, NewerFormat, rename_when_free
from coflowbench.formats.files.archives import STORE_MARK
from coflowbench.results.records import Result

if TYPE_CHECKING:  # `report` marks its folder, and must not import a solver
    from coflowbench.commands.options import Options

NAME_DIGITS = 12


def mark_as_output(folder: Path) -> None:
    """Create a folder, and hide it from searches for instances unless it held anything before."""
    with _writing(folder):
        if not folder.exists() or not any(folder.iterdir()):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / STORE_MARK).touch()


def claim_for_experiment(folder: Path) -> None:
    """Its index must hide no results, and replace no other file."""
    mark_as_output(folder)
    with _writing(folder):
        if any(map(is_entry, [folder, *folder.iterdir()])):
            raise InputError(f"{folder}: it holds results of `gap`; give an experiment another --out")
        if (folder / INDEX).exists() and not is_experiment(folder):
            raise InputError(f"{folder / INDEX}: this file would be replaced; remove it, or give another --out")


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CannotWrite(folder, error) from None


class Store:
    """A folder as one run sees it. `find`, `confirm` and `save` are for use within a `turn`."""

    def __init__(self, root: Path, options: Options) -> None:
        self.root, self._options = root, options
        self._index = Index()
        self._names: set[str] = set()  # all in the folder that have been looked at
        self._damaged: set[Path] = set()
        self.saved = 0
        self.extended = 0  # of those saved, how many were built on an earlier result
        if is_experiment(root):
            raise InputError(f"{root}: it holds an experiment; give another --out")
        mark_as_output(root)
        with self.turn():
            pass  # a folder that cannot take this run's results is refused before the run

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Wait until no other run works on the folder, and catch up with what they have added."""
        with contextlib.ExitStack() as held:
            with _writing(self.root):
                held.enter_context(current.to_write(self.root))
                names = set(os.listdir(self.root))
            for name in sorted(names ^ self._names):
                if name.startswith(PARTIAL):  # its run was killed, or it would still hold the lock
                    shutil.rmtree(self.root / name, ignore_errors=True)
                else:
                    self._refresh(self.root / name)
            self._names = names
            yield

    def _refresh(self, folder: Path) -> Entry | None:
        """Read the folder's record again, and bring the index up to date. None if it is gone or damaged."""
        self._index.discard(folder)
        self._damaged.discard(folder)
        if not is_entry(folder):
            self._names.discard(folder.name)
            return None
        self._names.add(folder.name)
        try:
            entry = read_entry(folder)
        except NewerFormat:
            raise
        except InputError:
            self._damaged.add(folder)
            return None
        saved, asked = model_of(entry.result.problem), model_of(self._options.problem)
        if saved != asked:
            raise InputError(f"{self.root}: its results are for {saved}, and this run for {asked}; give another --out")
        self._index.add(Label.of(entry))
        return entry

    def find(self, instance: Instance) -> Entry | None:
        """The newest result of this instance, under this name and in this run's objective."""
        digest = self._options.variant.objective.digest(instance)
        for label in reversed(self._index.near([(instance.name, digest)])):
            is_wanted = (label.objective, label.digest) == (self._options.problem.objective, digest)
            if is_wanted and (entry := self._refresh(label.folder)):  # another run may have replaced it since
                return entry.with_function(self._options.problem.objective)
        return None

    def folder_of(self, result: Result) -> Path | None:
        """Where a result of this run was saved."""
        labels = self._index.near([(result.name, result.digest)])
        return next((label.folder for label in reversed(labels) if label.objective == result.objective), None)

    def confirm(self, entry: Entry, instance: Instance, result: Result) -> None:
        """Keep a sealed entry that was reused whole, with the path, the notices and the columns' order of `result`."""
        saved = entry.record["result"]
        order = {
            key: {name: saved[key][name] for name in getattr(result, key)} for key in ("algorithms", "relaxations")
        }
        record = entry.record | identity(instance, result.path, self.root)
        record["result"] = saved | order | {"path": result.path, "notices": result.notices}
        record["saved"] = max(record["saved"], self._after_the_others(Label.of(Entry(entry.folder, record, result))))
        if json.dumps(record) != json.dumps(entry.record):
            write_record(entry.folder, record)
        self._tidy(entry.folder, instance)

    def save(self, instance: Instance, result: Result, settings: Settings) -> None:
        """It replaces what `find` gives, so it must hold all of that which is worth keeping."""
        options = self._options.to_json()
        about: dict[str, Any] = {"saved": 0.0, **identity(instance, result.path, self.root)}
        about |= {"versions": versions(), "options": options}
        if result.settings or settings != settings_of(options, versions()):
            about["settings"] = settings
        name = f"{slug(instance.name)}-{hash_of([instance.name, result.digest, options, versions()])[:NAME_DIGITS]}"
        partial, folder = self._partial(), self._free_folder(name)
        about["saved"] = max(time.time(), self._after_the_others(Label.of(Entry(folder, about, result))))
        try:
            # The entry is written under a temporary name, and appears whole by one rename.
            mark_as_output(partial)
            write_entry(partial, instance, result, about)
            self._rename(partial, folder)
        except CannotWrite as error:
            raise InputError(
                f"{self.root}: the result of {result.name!r} cannot be saved: {error.cause}. Earlier results are whole"
            ) from None
        except MemoryError:
            raise InputError(f"{result.path or result.name}: out of memory while its result was saved") from None
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        self.saved += 1
        self.extended += bool(result.settings)
        self._tidy(folder, instance)
        if not (self.root / name).exists():  # so that the same run always gives the same name
            self._rename(folder, self.root / name)
            self._refresh(folder)
            self._refresh(self.root / name)

    def _after_the_others(self, label: Label) -> float:
        """A time that makes an entry the newest of its instance and its file, even if clocks differ."""
        others = [other.folder for other in self._index.near(label.keys) if other.folder != label.folder]
        times = [entry.record["saved"] for entry in map(self._refresh, others) if entry]
        return math.nextafter(max(times, default=0.0), math.inf)

    def _tidy(self, kept: Path, instance: Instance) -> None:
        """Remove what the kept entry outdates, and what is left of damaged entries of its instance."""
        self._refresh(kept)
        label = self._index.labels[kept]
        for other in self._index.near(label.keys):
            if label.outdates(other):
                self._remove(other.folder)
        for folder in [each for each in self._damaged if each.name.startswith(f"{slug(instance.name)}-")]:
            if _held(folder, instance):
                self._remove(folder)

    def _free_folder(self, name: str) -> Path:
        names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(2)))
        return next(self.root / each for each in names if not (self.root / each).exists())

    def _partial(self) -> Path:
        return self.root / f"{PARTIAL}{uuid.uuid4().hex}"

    def _rename(self, source: Path, target: Path) -> None:
        with _writing(target):
            rename_when_free(source, target)

    def _remove(self, folder: Path) -> None:
        doomed = self._partial()
        self._rename(folder, doomed)  # first, so that it never exists in part
        shutil.rmtree(doomed, ignore_errors=True)
        self._refresh(folder)


def _held(folder: Path, instance: Instance) -> bool:
    """Whether a folder without a readable record was of this instance. If nothing tells, it stays."""
    try:
        saved = saved_instance(folder)
    except InputError:
        return False
    return instance in (saved, saved.as_listed()) and saved.name == instance.name
