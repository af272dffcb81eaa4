"""Reading an experiment's file, and refusing a mistake in it with its line and its key."""

from __future__ import annotations

import itertools
import math
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from coflowbench.algorithms.programs.command import PLACEHOLDERS
from coflowbench.commands.experiment import keys
from coflowbench.core.defaults import MOST_INSTANCES
from coflowbench.core.errors import InputError
from coflowbench.core.names import nearest
from coflowbench.formats.files.access import Notify, decode, located, read_bytes

T = TypeVar("T")
INSTANCES, RUN, PARAMETERS = TABLES = "instances", "run", "parameters"
LABELS = "labels"
MOST_GROUPS = 10_000
"""More combinations are a slip, and checking them would take long."""


@dataclass(frozen=True)
class Setting:
    """One value for every key that the file gives."""

    instances: dict[str, Any]
    run: dict[str, Any]
    swept: dict[str, Any]  # of the table [parameters], for the user's algorithms
    parameters: dict[str, Any]  # those that are varied, as results show them


@dataclass
class Design:
    name: str  # of its file
    folder: Path  # which its paths are relative to
    text: str = ""
    values: dict[tuple[str, str], list[Any]] = field(default_factory=dict)  # by table and key, in the file's order
    varied: list[tuple[str, str]] = field(default_factory=list)

    def fixed(self, table: str, key: str, default: Any = None) -> Any:
        return self.values.get((table, key), [default])[0]

    def sweeps(self, key: str) -> bool:
        """Whether this varied key is one of the table [parameters]."""
        return (PARAMETERS, key) in self.varied

    def settings(self) -> Iterator[Setting]:
        """Every combination of the values. The first parameter in the file changes slowest."""
        for combination in itertools.product(*self.values.values()):
            chosen = dict(zip(self.values, combination, strict=True))
            instances, run, swept = ({key: value for (its, key), value in chosen.items() if its == t} for t in TABLES)
            yield Setting(instances, run, swept, {key: _shown(chosen[table, key]) for table, key in self.varied})

    def mistake(self, table: str, at_fault: Sequence[str], cause: object) -> InputError:
        line = self._line_of(table, at_fault[-1]) if at_fault else None
        place = f"{self.name}, line {line}" if line else self.name
        return InputError(f"{place}: {' '.join([f'[{table}]', ' and '.join(at_fault)]).strip()}: {cause}")

    def built(self, table: str, given: Mapping[str, Any], build: Callable[[Mapping[str, Any]], T]) -> T:
        """`build(given)`. If that is refused, the keys at fault are those without which it would not be."""

        def works_without(key: str) -> bool:
            try:
                build({name: value for name, value in given.items() if name != key})
            except InputError:
                return False
            return True

        try:
            return build(given)
        except InputError as error:
            raise self.mistake(table, list(filter(works_without, given)), error) from None

    def _line_of(self, table: str, key: str) -> int | None:
        """TOML's parser keeps no places. This finds a key that begins a line below its table's heading."""
        current = ""
        for number, line in enumerate(self.text.split("\n"), 1):
            if heading := re.match(r"\s*\[\s*([A-Za-z]\w*)\s*\]", line):
                current = heading[1]
            name = re.match(r"""\s*["']?([\w-]+)["']?\s*[=.]""", line)
            if name and current == table and _spelled(name[1], table) == key:
                return number
        return None


def _shown(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, tuple) else value


def _spelled(key: str, table: str) -> str:
    name = str(key).replace("-", "_")
    return keys.SYNONYMS.get(name, name) if table == INSTANCES else name


def read_design(path: Path, notify: Notify) -> Design:
    with located(path):
        text = decode(read_bytes(path), lambda notice: notify(f"{path}: {notice}"))
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid TOML: {error}") from None
    return _filled(Design(str(path), path.parent, text), tables)


def design_of(tables: Mapping[str, Any]) -> Design:
    """From what a file would hold. Its paths are relative to the working folder."""
    return _filled(Design("the experiment", Path()), tables)


def _filled(design: Design, tables: Mapping[str, Any]) -> Design:
    for table, content in tables.items():
        if table == LABELS:
            continue
        if table not in TABLES or not isinstance(content, Mapping):
            raise InputError(f"{design.name}: {_no_table(table, content)}")
        known = _known_keys(table, content)
        for written, value in content.items():
            key = _spelled(written, table)
            try:
                _add(design, table, key, known, _listed(value))
            except InputError as error:
                raise design.mistake(table, [key], error) from None
    if LABELS in tables:  # this table is another way to write the key of [run]
        try:
            _add(design, RUN, LABELS, keys.RUN, tables[LABELS])
        except InputError as error:
            raise design.mistake(LABELS, [], error) from None
    if not tables.get(INSTANCES):
        raise InputError(f'{design.name}: it needs a table [instances], with family = "..." or paths = [...]')
    for table, key in design.values:
        if table == PARAMETERS and (cause := _why_no_parameter(design, key)):
            raise design.mistake(table, [key], cause)
    if (count := math.prod(map(len, design.values.values()))) > MOST_GROUPS:
        raise InputError(f"{design.name}: its lists make {count:,} combinations, above the limit of {MOST_GROUPS:,}")
    seeds = design.fixed(INSTANCES, "seeds", 1)
    if (total := count * (seeds if isinstance(seeds, int) else len(seeds))) > MOST_INSTANCES:
        cause = f"{count:,} groups of them make {total:,} instances, above the limit of {MOST_INSTANCES:,}"
        raise design.mistake(INSTANCES, ["seeds"], cause)
    return design


def _why_no_parameter(design: Design, name: str) -> str:
    if not name.isidentifier():
        return "a parameter's name is a word of letters, digits and _"
    if name in PLACEHOLDERS:
        return f"{{{name}}} has a meaning of its own in a command, so choose another name"
    if name in keys.RESULT_COLUMNS or {(INSTANCES, name), (RUN, name)} & set(design.varied):
        return "the results have another column of this name, so choose another"
    return ""


def _no_table(name: str, content: object) -> str:
    if name in TABLES:
        return f"{name} must be one table, under the heading [{name}]"
    if isinstance(content, Mapping):
        return f"[{name}] is no table of an experiment; did you mean [{nearest(str(name), (*TABLES, LABELS))}]?"
    return f"the key {name} stands above the first heading; put it under [instances] or [run]"


def _known_keys(table: str, content: Mapping[str, Any]) -> dict[str, keys.Key]:
    if table == RUN:
        return keys.RUN
    if table == PARAMETERS:
        return {_spelled(name, table): keys.PARAMETER for name in content}
    return keys.READ if "paths" in content else keys.GENERATED


def _listed(value: Any) -> Any:
    """A table that is given in Python may have a tuple or a range for a list."""
    if not isinstance(value, list | tuple | range):
        return value
    if value[MOST_GROUPS:]:
        raise InputError(f"the list has over {MOST_GROUPS:,} values")
    return list(value)


def _add(design: Design, table: str, key: str, known: Mapping[str, keys.Key], value: Any) -> None:
    if key not in known:
        raise InputError(_why_unknown(table, key, known))
    if (table, key) in design.values:
        raise InputError("it is given twice")
    if isinstance(value, list) and not value and key not in ("algorithms", "relaxations", "models"):
        raise InputError("the list is empty")
    if not isinstance(value, list) or known[key].is_one_value(value):
        design.values[table, key] = [known[key].parse(value)]
        return
    if table == RUN and key in keys.SAME_IN_ALL_GROUPS:
        raise InputError("it cannot be varied, so give one value")
    if (table, key) == (INSTANCES, "seed"):
        raise InputError("it is the first seed; a list of them is seeds = [...]")
    design.values[table, key] = _to_vary(list(map(known[key].parse, value)))
    design.varied.append((table, key))


def _to_vary(values: list[Any]) -> list[Any]:
    if len(set(values)) < len(values):
        raise InputError(f"the value {_shown(Counter(values).most_common(1)[0][0])} is listed twice")
    if len({isinstance(value, str) for value in values}) > 1:
        raise InputError("the list mixes numbers and texts")
    if any(isinstance(value, float) and math.isinf(value) for value in values):
        raise InputError("values to vary must be finite")
    return values


def _why_unknown(table: str, key: str, known: Mapping[str, keys.Key]) -> str:
    if table == RUN and key in ("out", "format"):
        return f"give it on the command line, as --{key}"
    if table == RUN and key == "completions":
        return "completion times are of one instance, so they are for `gap` alone"
    if table == RUN and key in keys.GENERATED | keys.READ:
        return "it belongs under [instances]"
    if table == INSTANCES and key in keys.RUN and key != "seed":
        return "it belongs under [run]"
    if table == INSTANCES and key in keys.GENERATED:
        return "it is for generated instances, and these are read from paths"
    if table == INSTANCES and key in keys.READ:
        return "it says how files are read, so it needs paths = [...]"
    if "seed" in key:
        return "there is no such key; under [instances], seeds = 20 makes 20 instances, and seed is the first seed"
    meant = nearest(key, [*known, "paths"] if table == INSTANCES else known)
    return f"there is no such key; did you mean {meant}?"
