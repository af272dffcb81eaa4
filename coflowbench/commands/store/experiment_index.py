"""The folder of an experiment. It has a store for each group, and an index that says which results are the groups'.

A store outlives its group, so that a value that is taken out of the experiment's file costs nothing when it returns.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import write_atomically
from coflowbench.formats.files.json_text import read_record
from coflowbench.results.records import Result

INDEX = "experiment.json"
VERSION = 2
"""Of an index whose groups have `columns`. Any other is written as version 1, which earlier releases read."""


@dataclass(frozen=True)
class SavedGroup:
    parameters: dict[str, Any]
    folder: str  # its store's name
    algorithms: list[str]
    relaxations: list[str]
    instances: list[list[str]] | None = None  # each one's name, digest and path. Until a run ends, all in the store
    columns: dict[str, str] = field(default_factory=dict)  # in the store, of the algorithms that use [parameters]

    def view(self, result: Result) -> Result:
        """A saved result as this group has it. The store may have more columns, from earlier runs."""
        columns = {name: self.columns.get(name, name) for name in self.algorithms}
        return replace(
            result,
            parameters=self.parameters,
            algorithms={name: result.algorithms[its] for name, its in columns.items() if its in result.algorithms},
            own_algorithms=tuple(name for name, its in columns.items() if its in result.own_algorithms),
            relaxations={name: result.relaxations[name] for name in self.relaxations if name in result.relaxations},
        )


def is_experiment(root: Path) -> bool:
    """A user's own file may have the index's name."""
    try:
        with (root / INDEX).open("rb") as file:
            return b'"coflowbench-experiment/' in file.read(100)
    except OSError:
        return False


def write_index(root: Path, groups: Sequence[SavedGroup]) -> None:
    version = VERSION if any(group.columns for group in groups) else 1
    records = [{key: value for key, value in vars(group).items() if key != "columns" or value} for group in groups]
    record = {"format": f"coflowbench-experiment/{version}", "groups": records}
    write_atomically(root / INDEX, json.dumps(record) + "\n")


def read_index(root: Path) -> list[SavedGroup]:
    record = read_record(root / INDEX, "experiment", VERSION)
    try:
        groups = [SavedGroup(**group) for group in record["groups"]]
        is_whole = all(_is_whole(group) and list(group.parameters) == list(groups[0].parameters) for group in groups)
    except (AttributeError, KeyError, TypeError):
        is_whole = False
    if not is_whole:
        raise InputError(f"{root / INDEX}: damaged; remove it, and run the experiment again, which reuses its results")
    return groups


def _is_whole(group: SavedGroup) -> bool:
    lists = [group.algorithms, group.relaxations, list(group.columns.values()), *(group.instances or ())]
    return (
        bool(re.fullmatch(r"[\w-]+", group.folder))
        and all(isinstance(value, str | int | float) for value in group.parameters.values())
        and all(isinstance(texts, list) and all(isinstance(text, str) for text in texts) for texts in lists)
        and all(len(instance) == 3 for instance in group.instances or ())
    )
