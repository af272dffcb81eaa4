"""The options that say which problem is solved, as opposed to how."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, Fabric, Speeds, canonical
from coflowbench.core.objective import COMPLETION

NEWEST_FILE_VERSION = 5
"""Of results and baselines. Each variant says which version its own have."""
SWITCH_OPTIONS = ("switches", "speeds", "assign")
GivenObjective = str | Callable[..., Any]
"""A built-in objective's name, a function, or "file.py:function"."""
VERSION_MARK = "@"
"""In the name of a user's objective, this stands between the function's name and a hash of its code."""


@dataclass(frozen=True)
class Problem:
    """Each field is an option of `gap`. The defaults are the paper's problem.

    `problems.catalogue.variant_of` finds the methods for it.
    """

    objective: str = COMPLETION
    rates: bool = False
    switches: int = 1
    speeds: Speeds = ()  # none if all are 1
    assign: str = COFLOW

    def __post_init__(self) -> None:
        # Each option gets its one spelling, so that the same problems are equal.
        self.__dict__["rates"] = bool(self.rates)
        self.__dict__.update(zip(SWITCH_OPTIONS, canonical(self.switches, self.speeds, self.assign), strict=True))

    @property
    def fabric(self) -> Fabric:
        return Fabric.of(self.switches, self.speeds, self.assign)

    @classmethod
    def given(cls, objective: str | None, switches: int, speeds: Any, assign: str) -> Problem:
        """From the options of `verify`, which tells rates from rounds by the file."""
        return cls(objective or COMPLETION, switches=switches, speeds=speeds, assign=assign)

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Problem:
        """A missing key has its default."""
        given = {field.name: record[field.name] for field in fields(cls) if field.name in record}
        given = {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}
        for name, value in given.items():
            if (str if isinstance(value, str) else type(value)) is not type(getattr(cls, name)):
                raise InputError(f"damaged: {name} cannot be {value!r:.40}")
        return cls(**given)

    def to_json(self) -> dict[str, Any]:
        columns = self.columns()
        return {name: columns[name] for name in ("objective", *self.changed())}

    def columns(self) -> dict[str, Any]:
        """Every option, for a record or a table. Those of parallel switches are left out if there are none."""
        record = {name: list(value) if isinstance(value, tuple) else value for name, value in vars(self).items()}
        if self.changed().keys().isdisjoint(SWITCH_OPTIONS):
            return {name: value for name, value in record.items() if name not in SWITCH_OPTIONS}
        return record

    def changed(self) -> dict[str, Any]:
        """The options that are away from their defaults."""
        return {name: value for name, value in vars(self).items() if value != getattr(Problem, name)}

    def __str__(self) -> str:
        return " ".join(option_text(name, value) for name, value in self.changed().items()) or "the default problem"


PROBLEM_OPTIONS = tuple(field.name for field in fields(Problem))


def unversioned(objective: str) -> str:
    """The name that stays the same when the user edits the function."""
    return objective.partition(VERSION_MARK)[0]


def same_but_for_edits(objective: str, other: str) -> bool:
    """A user's function that has the name of a built-in objective is not that objective."""
    return objective.partition(VERSION_MARK)[:2] == other.partition(VERSION_MARK)[:2]


def option_text(name: str, value: object) -> str:
    """As it is written on the command line."""
    if isinstance(value, bool):
        return f"--{name}" if value else f"no --{name}"
    if isinstance(value, tuple):
        return f"--{name} {','.join(map(str, value))}" if value else f"no --{name}"
    return f"--{name} {value}"
