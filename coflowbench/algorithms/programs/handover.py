"""The file in which a program gets the instance, and the way back from that file's names."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped
from coflowbench.core.objective import Objective
from coflowbench.formats.catalogue import FORMATS, format_for_suffix
from coflowbench.formats.format import Changes
from coflowbench.formats.instances.parts.narrowing import MAX_KEPT_NUMBER
from coflowbench.formats.tables.table import csv_text, label_cell
from coflowbench.formats.writing import instance_content

SUFFIXES = {"csv": ".csv", "json": ".json", "xlsx": ".xlsx", "matrices": ".json"}
"""Of the file, by format. The others are plain text."""
NUMBERED = ("coflow-benchmark", "weighted", "sincronia", "sunflow", "coflowlib")
"""The field's programs parse the ids and the ports of these formats as integers."""
C_INT = re.compile(r"0|[1-9][0-9]{0,8}")
"""It fits an `int` of C or Java, and is printed again just as it was read."""


class FileKind(NamedTuple):
    format: str
    suffix: str


def file_kind(name: str) -> FileKind:
    """From the FORMAT of {instance:FORMAT}: a format's name, or a suffix such as `mat`."""
    name = name.lower()
    if name in FORMATS:
        return FileKind(name, SUFFIXES.get(name, ".txt"))
    if format := format_for_suffix(f".{name}"):
        return FileKind(format.name, f".{name}")
    known = dict.fromkeys([*FORMATS, *(suffix[1:] for each in FORMATS.values() for suffix in each.suffixes)])
    raise InputError(f"{name!r} is not a format; {{instance:FORMAT}} takes {', '.join(known)}")


def _numbered(instance: Instance) -> Instance:
    """With small integers for ids and ports. Those that are such already stay as they are."""
    ids, labels = instance.ids, instance.labels
    if not all(map(C_INT.fullmatch, ids)):
        ids = tuple(str(n + 1) for n in range(len(ids)))
    # Simulators keep an array with a place for every port up to the highest.
    if not all(C_INT.fullmatch(label) and int(label) <= MAX_KEPT_NUMBER for label in labels):
        numbers = {label: str(n) for n, label in enumerate(dict.fromkeys(labels))}
        labels = tuple(numbers[label] for label in labels)
    return instance.select(range(instance.n_coflows), ids=ids, labels=labels)


@dataclass(frozen=True)
class Handover:
    path: Path
    instance: Instance
    seen: Instance  # the same, under the ids and labels of the file

    @classmethod
    def write(cls, instance: Instance, objective: Objective, format: str, folder: Path) -> Handover:
        """Raises `Skipped` if the format cannot hold all that the objective depends on."""
        kind, changes = file_kind(format), Changes()
        written = _numbered(instance) if kind.format in NUMBERED else instance
        try:
            content = instance_content(written, kind.format, lambda _: None, kind.suffix, changes, for_program=True)
        except InputError as error:
            raise Skipped(f"{{instance:{format}}} cannot hold this instance: {error}") from None
        # An instance's own digest covers all but its deadlines, and the objective's covers what the value depends on.
        if changes.without_deadlines and objective.digest(instance) != instance.digest:
            raise Skipped(f"{{instance:{format}}} cannot hold this instance: it has no deadlines")
        path = folder / f"instance{kind.suffix}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        # The format's writer may have renamed ids or ports too. The program will answer in the file's names.
        ids, labels = tuple(changes.ids or written.ids), tuple(changes.labels or written.labels)
        if (ids, labels) == (instance.ids, instance.labels):
            return cls(path, instance, instance)
        return cls(path, instance, instance.select(range(instance.n_coflows), ids=ids, labels=labels))

    @property
    def renames(self) -> bool:
        return self.seen is not self.instance

    def in_own_names(self, table: str) -> str:
        """A schedule's CSV, just as its writer makes it for `seen`, with the instance's ids and labels."""
        seen, own = self.seen, self.instance

        def renaming(theirs: tuple[str, ...], ours: tuple[str, ...]) -> dict[str, str]:
            return dict(zip(map(label_cell, theirs), map(label_cell, ours), strict=True))

        # An input and an output may have the same label, so each side has its own table. A general graph has only one
        # side.
        inputs = slice(own.n_inputs if own.bipartite else None)
        outputs = slice(own.n_inputs if own.bipartite else 0, None)
        names = {
            "coflow": renaming(seen.ids, own.ids),
            "src": renaming(seen.labels[inputs], own.labels[inputs]),
            "dst": renaming(seen.labels[outputs], own.labels[outputs]),
        }
        header, *rows = csv.reader(io.StringIO(table))
        for column, renamed in names.items():
            place = header.index(column)
            for row in rows:
                row[place] = renamed[row[place]]
        return csv_text([header, *rows])
