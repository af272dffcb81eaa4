"""The keys of an experiment's file, and the values that each takes.

They come from the declarations of `generate`, `read` and a run's `Options`. So a new option is a key at once.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike, fspath
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from coflowbench.commands.options import Options
from coflowbench.core.defaults import MOST_INSTANCES
from coflowbench.core.errors import InputError
from coflowbench.core.generators import generate
from coflowbench.core.instance import Instance
from coflowbench.core.problem import Problem
from coflowbench.formats.reading import read

SCALARS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
MOST_DIGITS = 100
"""A longer number is a slip, and may not fit a float."""
LISTS = (tuple, list, Sequence, Iterable)


@dataclass(frozen=True)
class Key:
    """`parse` checks one value, and gives the form in which equal values are equal."""

    parse: Callable[[Any], Any]
    default: Any = None
    is_one_value: Callable[[list[Any]], bool] = lambda _: False  # whether a list is a value, and not several to vary


def _scalar(*types: type) -> Callable[[Any], Any]:
    def parse(value: Any) -> Any:
        if isinstance(value, PathLike):
            value = fspath(value)
        if type(value) is float and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        if type(value) is int and abs(value) >= 10**MOST_DIGITS:
            raise InputError(f"the number has over {MOST_DIGITS} digits")
        fits = type(value) in types or (type(value) is int and float in types)
        if not fits or (isinstance(value, float) and math.isnan(value)):
            raise InputError(f"it takes {' or '.join(SCALARS[kind] for kind in types)}, not {value!r:.40}")
        return value

    return parse


def _numbers(value: Any) -> tuple[int | float, ...]:
    """From [1, 2], or from "1,2" as on the command line."""
    try:
        parts = map(float, value.split(",")) if isinstance(value, str) else value
        return tuple(map(_scalar(float), parts))
    except (InputError, TypeError, ValueError):
        raise InputError(f"it takes a list of numbers, such as [1, 2], not {value!r:.40}") from None


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) for value in values)


def _names(value: Any) -> tuple[Any, ...]:
    """A table that is given in Python may hold functions and paths."""
    names = value if isinstance(value, list) else [value]
    if wrong := [name for name in names if isinstance(name, int | float | list | dict)]:
        raise InputError(f"it takes a list of texts, not {wrong[0]!r:.40}")
    return tuple(fspath(name) if isinstance(name, PathLike) else name for name in names)


def _objective(value: Any) -> Any:
    """A table that is given in Python may hold a function."""
    return value if callable(value) or isinstance(value, str) else _scalar(str)(value)


def _table(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(each, str) for each in value.values()):
        raise InputError(f'it takes a table of texts, such as {{size = "bytes"}}, not {value!r:.40}')
    return dict(value)


def _labels(value: Any) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(each, str) for each in value.values()):
        raise InputError(f'it takes a text for each name, such as sebf = "Varys", not {value!r:.40}')
    return dict(value)


def _seeds(value: Any) -> int | tuple[int, ...]:
    """A count, or the seeds themselves."""
    if not isinstance(value, list):
        if (count := _scalar(int)(value)) < 1:
            raise InputError("it must be at least 1")
        if count > MOST_INSTANCES:
            raise InputError(f"it must be at most {MOST_INSTANCES:,}")
        return int(count)
    seeds = tuple(map(_scalar(int), value))
    if not seeds or min(seeds) < 0 or len(set(seeds)) < len(seeds):
        raise InputError("a list of seeds needs one or more, each at least 0, and none twice")
    return seeds


def _parameter(value: Any) -> Any:
    """It goes to the user's code as it is, so 2.0 stays a float."""
    if hasattr(value, "item") and not getattr(value, "shape", ()):  # one of NumPy's numbers
        value = value.item()
    _scalar(*SCALARS)(value)
    return value


def _members(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _key(annotation: Any, default: Any) -> Key:
    """The key for a parameter with this type annotation."""
    members = _members(annotation)
    for member in members:
        if get_origin(member) is Mapping:
            return Key(_table, default, lambda _: True)
        if get_origin(member) in LISTS:
            if {int, float} & set(_members(get_args(member)[0])):
                return Key(_numbers, default, _are_numbers)
            return Key(_names, default, lambda _: True)
    if Instance in members:  # its file
        return Key(_scalar(str), default)
    types = [kind for kind in SCALARS if kind in members]
    return Key(_scalar(*types or SCALARS), default)


def _declared_by(declaration: Any) -> dict[str, Key]:
    annotations = get_type_hints(declaration)
    parameters = inspect.signature(declaration).parameters
    return {name: _key(annotations[name], parameter.default) for name, parameter in parameters.items()}


GAP_OPTIONS = {
    name: key for name, key in _declared_by(Options).items() if name not in ("problem", "hung_imports")
} | _declared_by(Problem)
GAP_OPTIONS["objective"] = Key(_objective, Problem.objective)
WORKER_OPTIONS = {
    "jobs": Key(_scalar(int)),
    "memory_limit": Key(_scalar(int, str)),
    "cluster": Key(_scalar(str)),
    "cluster_wait": Key(_scalar(float)),
}
RUN = GAP_OPTIONS | WORKER_OPTIONS | {"best_known": Key(_scalar(str)), "labels": Key(_labels, None, lambda _: True)}
"""The keys of [run]. Those of [instances] are either the next, or the ones after."""
GENERATED = _declared_by(generate) | {"seeds": Key(_seeds, 1, lambda _: True)}
READ = {name: key for name, key in _declared_by(read).items() if name not in ("path", *RUN)}
READ["paths"] = Key(_names, (), lambda _: True)

PARAMETER = Key(_parameter)
"""Each key of [parameters], whose names are the user's own."""
RESULT_COLUMNS = ("algorithm", "status", "cost", "ratio", "gap", "lp", "opt", "coflows", "flows", "units", "ports")
"""A parameter's column stands beside these."""

SYNONYMS = {"from": "format", "count": "seeds"}
"""The command line's names."""
SAME_IN_ALL_GROUPS = ("objective", "best_known", *WORKER_OPTIONS)
