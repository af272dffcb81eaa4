"""Instances in JSON: coflows with their flows, or flow records."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Amount, Instance, instance_from_arrays
from coflowbench.core.weights import decimal_text, exact_text, exact_weight, is_decimal, nearest_decimal
from coflowbench.formats.field_names import LABELS, column_key
from coflowbench.formats.files.access import LineError, require_format
from coflowbench.formats.files.json_text import looks_like_json, parse_json
from coflowbench.formats.format import HEAD_LENGTH, Document, Fit, Format, Likeness, ReadingOptions
from coflowbench.formats.instances.parts.builder import InstanceBuilder, note_lookalikes
from coflowbench.formats.instances.parts.json_flows import (
    FLOW_LISTS,
    ObjectReader,
    flow_list_at,
    keys_of,
    parse_values,
    scalar,
)
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.tables.columns import fields_among, listed

OPENING = '{"format": "coflowbench-instance/1", "name": '
"""How `json_text` begins a file of version 1."""
NEWEST_VERSION = 2
"""It adds deadlines, fractions, and repeated flows that stay apart. A file without them is written as version 1."""
SETTINGS = ("format", "name", "graph", "repeats")
LIST_KEYS = ("coflows", "jobs", *FLOW_LISTS, "records", "rows", "data")
"""Under which of its keys an object may hold the instance, best first."""
TELLING_KEY = re.compile(
    r"""(coflows|flows)["']?\s*:\s*[\[{]|["'](coflow|coflow_id|src)["']\s*:|coflowbench-instance"""
)
"""Shows that text which does not parse was meant as an instance, as do `"coflows": [`, `flows: {` and `'src':`."""


class Content(NamedTuple):
    """The part of a JSON value that holds the instance. A flow record is an object for a flow that names its coflow."""

    items: Any
    are_coflows: bool  # and not flow records
    key: str | None = None  # under which the outer object holds them


def _content(value: Any, reading: ReadingOptions) -> Content | None:
    """Find the coflows or the flow records in a parsed value. None if it has neither."""
    if isinstance(value, list):
        return _items(value, reading)
    keys = keys_of(value)
    # The object's own keys name the coflow and both ports. So it is a table by columns, or else a single flow.
    if fields_among(keys, reading) >= set(LABELS):
        return _items(_records_of_columns(value) or [value], reading)
    # A table by rows, as pandas writes it with orient="split".
    if {"columns", "data"} <= set(keys):
        return _items(_records_of_rows(dict(value)["columns"], dict(value)["data"]), reading)
    # Otherwise the list is under one of the usual keys. An object with an id and flows is a single coflow.
    for wanted in LIST_KEYS:
        for key, items in value if keys else ():
            if column_key(key) != wanted:
                continue
            inner = [item for _, item in items] if isinstance(items, tuple) else items
            if wanted == "coflows" and isinstance(inner, list) and not _are_all_scalars(inner):
                return Content(items, True, key)
            if wanted in FLOW_LISTS and "coflow" in fields_among(keys, reading) and isinstance(items, list):
                return Content([value], True)
            if isinstance(items, list) and (found := _items(items, reading)):
                return found._replace(key=key)
    return None


def _are_all_scalars(items: list[Any]) -> bool:
    """As in the settings of an experiment, with `"coflows": [10, 20]`."""
    return bool(items) and not any(isinstance(item, tuple | list) for item in items)


def _items(items: list[Any], reading: ReadingOptions) -> Content | None:
    """What a list holds, judged by its first item: coflows, bare lists of flows, or flow records."""
    first = items[0] if items else None
    if (at := flow_list_at(items[0] if items else None)) is not None and isinstance(items[0][at][1], list):
        return Content(items, True)
    if isinstance(first, list) and first and fields_among(keys_of(first[0]), reading) >= {"src", "dst"}:
        return Content(items, True)
    # Two of coflow, src and dst are enough, so that the reader can name the missing one. Any object may have an `id`.
    labels = fields_among([key for key in keys_of(first) if column_key(key) != "id"], reading) & set(LABELS)
    return Content(items, False) if len(labels) >= 2 else None


def _records_of_columns(value: Any) -> list[Any]:
    """From a list for each field, or an object by row, as pandas writes by default."""
    keys, columns = keys_of(value), [column for _, column in value]
    if all(isinstance(column, tuple) for column in columns) and len(set(map(keys_of, columns))) == 1:
        columns = [[cell for _, cell in column] for column in columns]
    if not all(isinstance(column, list) for column in columns):
        return []
    if len(set(map(len, columns))) > 1:
        raise InputError(f"the lists {listed(keys)} differ in length")
    return [tuple(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _records_of_rows(keys: Any, rows: Any) -> list[Any]:
    """From the keys, and a list of values for each row. A row of another shape is left for the reader to refuse."""
    if not (isinstance(keys, list) and isinstance(rows, list) and all(isinstance(key, str) for key in keys)):
        return []
    return [
        tuple(zip(keys, row, strict=True)) if isinstance(row, list) and len(row) == len(keys) else row for row in rows
    ]


def fit(document: Document) -> Fit:
    if document.text.startswith(OPENING):
        return Fit(Likeness.FITS)
    if not looks_like_json(document.text):
        return Fit()
    try:
        value = document.parsed(parse_values).value
    except InputError as error:
        # Three opening brackets begin a list of matrices, or of each coflow's flows.
        if TELLING_KEY.search(document.text, 0, HEAD_LENGTH) or re.match(r"\s*\[\s*\[\s*\[", document.text):
            return Fit(Likeness.DAMAGED, 1)
        return Fit(Likeness.NONE, 1, *(error.parts if isinstance(error, LineError) else (str(error), None)))
    if _content(value, document.reading):
        return Fit(Likeness.FITS)
    keys = keys_of(value[0] if isinstance(value, list) and value else value)
    if isinstance(value, tuple) and "coflowbench-instance" in str(dict(value).get("format"))[:100]:
        return Fit(Likeness.DAMAGED, 1)
    seen = f", but found the keys {listed(keys)}" if keys else ""
    return Fit(Likeness.NONE, 0.5, f"expected a list of coflows, each with its flows, or of flow records{seen}", 1)


def read(document: Document) -> Instance:
    if instance := _as_written(document):
        return instance
    parsed = document.parsed(parse_values)
    reader = ObjectReader(builder := InstanceBuilder(document.reading, document.notify))
    content = _content(parsed.value, document.reading)
    try:
        is_wrapped = isinstance(parsed.value, tuple) and (not content or content.key)
        name = _read_settings(parsed.value, content, reader) if is_wrapped else None
        if not content:
            has_key = "coflows" in keys_of(parsed.value)
            raise InputError("coflows must be a list of objects" if has_key else "the list of coflows is missing")
        reader.place = [content.key] if content.key else []
        (reader.read_coflows if content.are_coflows else reader.read_records)(content.items)
    except InputError as error:
        raise parsed.error_at(reader.place, error) from None
    reader.conclude()
    return builder.finish(document.name if name is None else name)


def _read_settings(outer: Any, content: Content | None, reader: ObjectReader) -> str | None:
    """Check the keys beside the list, and return the instance's name if it has one."""
    settings: dict[str, str] = {}
    plain = [column_key(key) for key, _ in outer]
    for (key, value), setting in zip(outer, plain, strict=True):
        if setting not in SETTINGS and not (content and content.key and setting == column_key(content.key)):
            reader.ignored[key] = None
        elif plain.count(setting) > 1:
            raise InputError(f"an instance gives {setting} twice")
        elif setting in SETTINGS:
            reader.place = [key]
            settings[setting] = text = scalar(value, setting)
            if setting == "format":
                require_format(text, "instance", NEWEST_VERSION)
                if text == f"coflowbench-instance/{NEWEST_VERSION}":  # its fractions are meant exactly
                    reader.builder.reading = replace(reader.builder.reading, keep_fractions=True)
            if setting == "graph" and text not in ("bipartite", "general"):
                raise InputError(f"graph is 'bipartite' or 'general', not {text!r}")
            if setting == "repeats":
                if text != "apart":
                    raise InputError(f"repeats can only be 'apart', not {text!r:.40}")
                reader.builder.flows_are_distinct = True
            reader.place = []
    reader.builder.general = (reader.builder.reading.graph or settings.get("graph")) == "general"
    return settings.get("name")


def _as_written(document: Document) -> Instance | None:
    """A file that `json_text` wrote, read in bulk, which is several times as fast.

    Nothing is checked on the way. The result counts only if writing it gives the very same text, and
    so every other file, and every error, is left to the careful reader.
    """
    plain = ReadingOptions(format=document.reading.format, keep_fractions=document.reading.keep_fractions)
    if document.reading != plain or not document.text.startswith(OPENING):
        return None
    try:
        instance = _unchecked(parse_json(_flattened(document.text), parse_float=str))
        if not instance.ids or json_text(instance) != document.text:
            return None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return None
    note_lookalikes(instance, document.notify)
    return instance


def _flattened(text: str) -> str:
    """With each coflow's flows as one list, src, dst, size, src, ..., which spares an object a flow."""
    flat = text.removesuffix("]}\n")
    for old, new in (
        ('},\n    {"src": ', ","),
        ('\n    {"src": ', ""),
        (', "dst": ', ","),
        (', "size": ', ","),
        ("}]}", "]}"),
    ):
        flat = flat.replace(old, new)
    return flat + "]}"


def _unchecked(record: dict[str, Any]) -> Instance:
    """The instance in the parsed text of `_flattened`. The caller must confirm it."""
    coflows = record["coflows"]
    fields = list(chain.from_iterable(coflow["flows"] for coflow in coflows))
    # `fields` is src, dst, size, src, ... for all flows. So `ends` has the sources' labels and the destinations'.
    *ends, sizes = fields[0::3], fields[1::3], fields[2::3]
    codes = {label: code for code, label in enumerate({*ends[0], *ends[1]})}
    src, dst = (np.fromiter(map(codes.__getitem__, labels), np.int64, len(sizes)) for labels in ends)
    weights = [exact_weight(parse_number(str(coflow["weight"]), "weight")) for coflow in coflows]
    return instance_from_arrays(
        [str(coflow["id"]) for coflow in coflows],
        weights,
        [int(coflow["release"]) for coflow in coflows],
        owner=np.repeat(np.arange(len(coflows)), [len(coflow["flows"]) // 3 for coflow in coflows]),
        src=src,
        dst=dst,
        size=np.fromiter(sizes, np.int64, len(sizes)),
        labels=list(map(str, codes)),
        name=record["name"],
        bipartite="graph" not in record,
    )


def json_text(instance: Instance, *, in_decimals: bool = False) -> str:
    """One line a flow, so that the file compares well."""
    labels = [json.dumps(label, ensure_ascii=False) for label in instance.labels]
    sizes, size_codes = np.unique(instance.size, return_inverse=True)
    # A row for each flow, with the text of its src, of its dst and of its size.
    pieces = np.empty((instance.n_flows, 3), dtype=object)  # each distinct piece of a line is formatted once
    pieces[:, 0] = np.array([f'\n    {{"src": {label}' for label in labels], dtype=object)[instance.src]
    pieces[:, 1] = np.array([f', "dst": {label}' for label in labels], dtype=object)[instance.dst]
    endings = [f', "size": {_number(size, in_decimals)}}},' for size in instance.all_in_user_units(sizes)]
    pieces[:, 2] = np.array(endings, dtype=object)[size_codes]
    releases = instance.all_in_user_units(instance.releases)
    coflows = []
    for i, name in enumerate(instance.ids):
        flows = "".join(pieces[instance.offsets[i] : instance.offsets[i + 1]].ravel().tolist()).removesuffix(",")
        due = instance.user_deadlines[i]
        deadline = "" if due is None else f' "deadline": {_number(due, in_decimals)},'
        coflows.append(
            f'\n  {{"id": {json.dumps(name, ensure_ascii=False)}, "weight": {decimal_text(instance.weights[i])}, '
            f'"release": {_number(releases[i], in_decimals)},{deadline} "flows": [{flows}]}}'
        )
    graph = "" if instance.bipartite else ' "graph": "general",'
    repeats = ' "repeats": "apart",' if instance.has_repeats else ""
    version = NEWEST_VERSION if instance.has_deadlines or instance.scale != 1 or repeats else 1
    head = f'"format": "coflowbench-instance/{version}", "name": {json.dumps(instance.name, ensure_ascii=False)},'
    return f'{{{head}{graph}{repeats}\n "coflows": [{",".join(coflows)}]}}\n'


def _number(value: Amount, in_decimals: bool) -> str:
    """A fraction that is no decimal is rounded to one, or else written as text."""
    if in_decimals:
        value = nearest_decimal(value)
    return exact_text(value) if is_decimal(value) else f'"{value}"'


FORMAT = Format(
    "json",
    "a list of coflows, each with its flows, or of flow records",
    fit,
    read,
    lambda instance, target: json_text(instance, in_decimals=target.for_program),
    suffixes=(".json",),
    has_columns=True,
    has_deadlines=True,
    has_fractions=True,
)
