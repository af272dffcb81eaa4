"""From JSON objects to coflows and flows. Their keys are the names that a table's columns may have."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.formats.field_names import DEADLINE, FIELDS, LABELS, column_key, meaning
from coflowbench.formats.files.access import LineError
from coflowbench.formats.files.json_text import line_of, require_shallow, syntax_error
from coflowbench.formats.format import Document
from coflowbench.formats.instances.parts.builder import DEFAULTS, ONE_UNIT, InstanceBuilder
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.tables.columns import Columns, Places, find_name, listed, note_ignored, option

# A JSON or JSON Lines input, parsed without loss: numbers stay text, and objects keep repeated keys.


Object = tuple[tuple[str, Any], ...]
"""Its keys and values, in order. An array is a list."""
Place = Sequence[str | int]
"""The keys and indices that lead to a value."""
SPACE = re.compile(r"\s*")


class NotFinite(str):
    """A bare NaN or Infinity, which is how Python writes a missing value."""


DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=NotFinite, object_pairs_hook=tuple)
"""It keeps a number as its text, so that 0.1 stays exact, and gives an object as a tuple of (key, value) pairs."""


class Parsed(NamedTuple):
    text: str
    value: Any
    starts: list[int]  # of each line's object, if it is JSON Lines; `value` is then a list of them

    def error_at(self, place: Place, cause: object) -> LineError:
        if self.starts and place:
            line = self.text.count("\n", 0, self.starts[int(place[0])]) + 1
        else:
            line = line_of(self.text, place)
        path = path_text(place)
        return LineError(line, f"{cause} (at {path})" if path else str(cause))


def path_text(place: Place) -> str:
    """A place for messages, as in `coflows[2].flows[0].size`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def parse_values(document: Document) -> Parsed:
    """The document's one value, or the list of its objects if it is JSON Lines."""
    text = document.text
    require_shallow(text)
    values: list[Any] = []
    starts, at = [], _after_space(text, 0)
    try:
        while at < len(text):
            # Only objects may follow each other, as they do in JSON Lines.
            if values and not (isinstance(values[0], tuple) and text[at] == "{"):
                raise json.JSONDecodeError("more follows its end", text, at)
            value, end = DECODER.raw_decode(text, at)
            values.append(value)
            starts.append(at)
            at = _after_space(text, end)
    except json.JSONDecodeError as error:
        raise syntax_error(text, error) from None
    return Parsed(text, values, starts) if len(values) > 1 else Parsed(text, values[0], [])


def _after_space(text: str, at: int) -> int:
    match = SPACE.match(text, at)
    return match.end() if match else at


def keys_of(value: object) -> tuple[str, ...]:
    """An object's keys, in order. Any other value has none."""
    return tuple([key for key, _ in value]) if isinstance(value, tuple) else ()


FLOW_LISTS = ("flows", "flowlist")
COFLOW_FIELDS = ("coflow", "weight", "release")
FLOW_FIELDS = ("src", "dst", "size")
Keys = tuple[str, ...]


def flow_list_at(coflow: object) -> int | None:
    """Which of a coflow's keys holds its flows."""
    return next((n for n, key in enumerate(keys_of(coflow)) if column_key(key) in FLOW_LISTS), None)


def scalar(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be a number or text")
    if not value.isascii() and value.encode(errors="ignore").decode() != value:
        raise InputError(f"{what} is not valid Unicode")
    return value


class ObjectReader:
    """Objects with the same keys are like the rows of one table. `place` says where an error arose."""

    def __init__(self, builder: InstanceBuilder) -> None:
        self.builder = builder
        self.place: list[str | int] = []
        self.ignored: dict[str, None] = {}
        # `_alike` has the objects by their keys. `_chosen` has each field's position among those keys, which is worked
        # out once for each tuple of keys and of wanted fields.
        self._alike: dict[Keys, list[Object]] = defaultdict(list)
        self._chosen: dict[tuple[Keys, Keys], Places] = {}
        self._given: set[str] = set()  # of weight and release
        self._without_id = 0
        self._number = cache(parse_number)
        self._size_code = cache(lambda size: builder.size_code(parse_number(size, "size")))

    def read_records(self, records: Sequence[Any]) -> None:
        """Flows that each name their coflow."""
        self._gather(records)
        for n, record in enumerate(records):
            self.place.append(n)
            places = self._places(record, "a flow", FIELDS)
            coflow = self.builder.coflow(self._text(record, places, "coflow"))
            self._give(coflow, record, {what: at for what, at in places.items() if record[at][1] is not None})
            self._add_flow(coflow, record, places)
            self.place.pop()

    def read_coflows(self, coflows: Sequence[Any] | Object) -> None:
        """A list of coflows, or an object with one under each id. A coflow may be just the list of its flows."""
        entries: list[tuple[Any, Any]] = list(coflows if isinstance(coflows, tuple) else enumerate(coflows))
        # All objects are gathered before any is read, since the choice of a key may depend on all its values.
        for _, entry in entries:
            at = flow_list_at(entry)
            flows = entry if at is None else entry[at][1]
            self._gather([entry, *(flows if isinstance(flows, list) else ())])
        for step, entry in entries:
            depth = len(self.place)
            self.place.append(step)
            self._read_coflow(step, entry)
            del self.place[depth:]

    def _read_coflow(self, step: str | int, entry: Any) -> None:
        """One coflow with its flows. `step` is its key or its index, and becomes its id if it has none of its own."""
        places = {} if isinstance(entry, list) else self._places(entry, "a coflow", COFLOW_FIELDS)
        if "coflow" in places:
            name = self._text(entry, places, "coflow")
        else:
            name = scalar(str(step), "id")
            self._without_id += isinstance(step, int)
        coflow = self.builder.coflow(name, new=True)
        self._give(coflow, entry, places)
        flows = entry
        if not isinstance(entry, list):
            if (at := flow_list_at(entry)) is None:
                raise InputError("the list of flows is missing")
            self.place.append(entry[at][0])
            if not isinstance(flows := entry[at][1], list):
                raise InputError("flows must be a list")
        # A flow's own weight is not its coflow's, unless the user says so.
        inherited = [what for what in DEFAULTS if what == "release" or self.builder.reading.columns.get(what)]
        fields = (*FLOW_FIELDS, *(what for what in inherited if what not in places))
        for n, flow in enumerate(flows):
            self.place.append(n)
            # A flow may be [src, dst] or [src, dst, size].
            if isinstance(flow, list) and len(flow) in (2, 3):
                flow = tuple(zip(FLOW_FIELDS, flow, strict=False))
            flow_places = self._places(flow, "a flow", fields)
            self._give(coflow, flow, flow_places)
            self._add_flow(coflow, flow, flow_places)
            self.place.pop()

    def _gather(self, objects: Iterable[Any]) -> None:
        for each in objects:
            self._alike[keys_of(each)].append(each)

    def _places(self, value: Any, what: str, fields: Keys) -> Places:
        """The position of each of these fields among the object's keys. `what` names the object in messages."""
        if not isinstance(value, tuple):
            example = "id, weight, release, flows" if fields == COFLOW_FIELDS else "src, dst, size"
            raise InputError(f"{what} must be an object with the keys {example}")
        keys = keys_of(value)
        if (keys, fields) not in self._chosen:
            self._chosen[keys, fields] = self._choose(keys, what, fields)
        return self._chosen[keys, fields]

    def _choose(self, keys: Keys, what: str, fields: Keys) -> Places:
        """Choose the keys as a table's columns are chosen, with the same refusals and notices."""
        is_coflow, builder = fields == COFLOW_FIELDS, self.builder
        known = [column_key(key) for key in keys if meaning(key) or column_key(key) in FLOW_LISTS]
        if twice := next((key for key in known if known.count(key) > 1), None):
            raise InputError(f"{what} gives {twice} twice")
        columns = Columns(
            keys, lambda n: self._values(keys, n), replace(builder.reading, columns=self._named(keys, fields)), "key"
        )
        places = columns.with_deadline(columns.choose(fields), builder.deadlines.refuse)
        if "src" in places and "dst" in places:
            columns.require_no_hidden_size(places)
            if "size" not in places and (name := builder.reading.columns.get("size")):
                raise InputError(f"{option('size', name)}: no key of this flow has that name; there are {listed(keys)}")
            columns.note_doubts(places, builder.notify)
        columns.require_no_hidden_release(places)
        columns.note_units(places, builder.notify)
        builder.clock_ms = columns.clock_ms(places, builder.clock_ms)
        unread = columns.unread(places)
        self.ignored |= dict.fromkeys(key for key in unread if not (is_coflow and column_key(key) in FLOW_LISTS))
        return places

    def _named(self, keys: Keys, fields: Keys) -> dict[str, str]:
        """`--column` as it applies to objects with these keys. A field that they lack, or cannot hold, has no key."""
        given = self.builder.reading.columns
        held = (*fields, DEADLINE)
        named = {field: name if find_name(name, keys) else "" for field, name in given.items() if field in held}
        named |= {field: "" for field in ("coflow", "release") if field not in fields}
        # In a coflow's own object, `id` cannot be a flow's number, so it wins over other names for the coflow. `name`
        # and `label` serve only if there is no such name at all.
        if fields == COFLOW_FIELDS and "coflow" not in named:
            has_other_id = any((known := meaning(key)) and known.field == "coflow" for key in keys)
            for name in ("id",) if has_other_id else ("name", "label"):
                if find_name(name, keys):
                    return named | {"coflow": name}
        return named

    def _values(self, keys: Keys, n: int) -> list[str]:
        """The value under key n of each object with these keys, like a table's column.

        Lists, objects and null are empty.
        """
        return [value if isinstance(value := each[n][1], str) else "" for each in self._alike[keys]]

    def _text(self, value: Object, places: Places, field: str) -> str:
        if field not in places:
            hint = f" from {listed(keys_of(value))}; --column {field}=NAME names another key" if value else ""
            raise InputError(f"{field} is missing{hint}")
        key, text = value[places[field]]
        self.place.append(key)
        if field in LABELS and isinstance(text, NotFinite):
            raise InputError(f"{field} is {text}, which is no label")
        text = scalar(text, field)
        self.place.pop()
        return text

    def _give(self, coflow: int, value: Object, places: Places) -> None:
        """Give the coflow whichever of a weight, a release and a deadline this object has."""
        for what in DEFAULTS:
            if what in places:
                text = self._text(value, places, what)
                self.place.append(value[places[what]][0])
                self.builder.give(coflow, what, self._number(text, what))
                self.place.pop()
                self._given.add(what)
        if DEADLINE in places:
            key, deadline = value[places[DEADLINE]]
            place = f"at {path_text(self.place)}, key {key!r}"
            if isinstance(deadline, str):
                self.builder.deadlines.give(coflow, deadline, place, self._number)
            elif deadline is not None and self.builder.keeps(coflow):
                self.builder.deadlines.refuse(f"{place}: deadline must be a number")

    def _add_flow(self, coflow: int, flow: Object, places: Places) -> None:
        src, dst = self._text(flow, places, "src"), self._text(flow, places, "dst")
        if "size" not in places:
            size_code = ONE_UNIT
        else:
            size = self._text(flow, places, "size")
            self.place.append(flow[places["size"]][0])
            size_code = self._size_code(size)
            self.place.pop()
        self.builder.add_flow(coflow, src, dst, size_code)

    def conclude(self) -> None:
        """Check that each `--column` found its key, and say what was left out."""
        builder, found = self.builder, {field for places in self._chosen.values() for field in places}
        for field, name in builder.reading.columns.items():
            if name and field not in found:
                keys = list(dict.fromkeys(key for keys in self._alike for key in keys))
                raise InputError(
                    f"{option(field, name)}: no key for that field has this name; there are {listed(keys)}"
                )
        note_ignored(list(self.ignored), "key", list(found), builder.notify)
        if self._without_id:
            builder.notify(f"{self._without_id} coflow(s) have no id, and are named by their place from 0")
        for what in DEFAULTS:
            if what in self._given:
                builder.note_lacking(what)
