"""Instances in JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from coflowbench.errors import InputError
from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.files import LineError, require_format
from coflowbench.formats.format import Format
from coflowbench.formats.json_text import line_of, parse_json
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.table import SYNONYMS, column_key
from coflowbench.instance import Instance
from coflowbench.weights import decimal_text


class _Pairs(list[tuple[str, Any]]):
    """A JSON object, with any repeated keys."""


def read_json(text: str, builder: InstanceBuilder, name: str) -> Instance:
    # Numbers stay text: weights are exact, and a numeric label is a label.
    document = parse_json(text, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_Pairs)
    path: list[str | int] = []
    ignored: dict[str, None] = {}
    number, units = cache(parse_number), cache(lambda size: builder.units(parse_number(size, "size")))

    @cache
    def field(key: str, known: Sequence[str]) -> str | None:
        plain = column_key(key)
        return next((name for name in known if plain in (name, *SYNONYMS.get(name, "").split())), None)

    def fields(value: Any, what: str, *known: str) -> dict[str, Any]:
        if not isinstance(value, _Pairs):
            raise InputError(f"{what} must be an object with the keys {', '.join(known)}")
        found = {}
        for key, entry in value:
            if (name := field(key, known)) is None:
                ignored[key] = None
            elif name in found:
                raise InputError(f"{what} gives {name} twice")
            else:
                found[name] = entry
        return found

    def scalar(found: dict[str, Any], key: str, default: str | None = None) -> str:
        path.append(key)
        value = found.get(key, default)
        if not isinstance(value, str):
            raise InputError(f"{key} must be a number or text" if key in found else f"{key} is missing")
        if not value.isascii() and value.encode(errors="ignore").decode() != value:
            raise InputError(f"{key} is not valid Unicode")
        return value

    def items(found: dict[str, Any], key: str) -> list[Any]:
        if type(found.get(key)) is not list:
            raise InputError(f"{key} must be a list" if key in found else f"the list of {key} is missing")
        return list(found[key])

    try:
        top = fields(document, "an instance", "format", "name", "graph", "coflows")
        require_format(scalar(top, "format", "coflowbench-instance/1"), "instance")
        path[:] = []
        if (graph := scalar(top, "graph", "bipartite")) not in ("bipartite", "general"):
            raise InputError(f"graph is 'bipartite' or 'general', not {graph!r}")
        builder.general = (builder.shaping.graph or graph) == "general"
        path[:] = []
        name = scalar(top, "name", name)
        path[:] = ["coflows"]
        for i, entry in enumerate(items(top, "coflows")):
            path[1:] = [i]
            head = fields(entry, "a coflow", "id", "weight", "release", "flows")
            coflow = builder.coflow(scalar(head, "id"), new=True)
            for what in ("weight", "release"):
                del path[2:]
                if what in head:
                    builder.give(coflow, what, number(scalar(head, what), what))
            path[2:] = ["flows"]
            for n, flow in enumerate(items(head, "flows")):
                path[3:] = [n]
                found = fields(flow, "a flow", "src", "dst", "size")
                ends = []
                for key in ("src", "dst"):
                    ends.append(scalar(found, key))
                    path.pop()
                builder.flows(coflow, ends[:1], ends[1], units(scalar(found, "size", "1")))
    except InputError as error:
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")
        raise LineError(line_of(text, path), f"{error} (at {place})" if place else str(error)) from None
    if ignored:
        builder.notify(f"ignored the key{'s' * (len(ignored) > 1)} {', '.join(map(repr, ignored))}")
    return builder.finish(name)


def json_text(instance: Instance) -> str:
    """One line a flow, so that the file compares well."""
    labels = [json.dumps(label, ensure_ascii=False) for label in instance.labels]
    src, dst, size = instance.src.tolist(), instance.dst.tolist(), instance.size.tolist()
    coflows = []
    for i, name in enumerate(instance.ids):
        flows = ",".join(
            f'\n    {{"src": {labels[src[f]]}, "dst": {labels[dst[f]]}, "size": {size[f]}}}'
            for f in instance.flows_of(i)
        )
        coflows.append(
            f'\n  {{"id": {json.dumps(name, ensure_ascii=False)}, "weight": {decimal_text(instance.weights[i])}, '
            f'"release": {instance.releases[i]}, "flows": [{flows}]}}'
        )
    graph = "" if instance.bipartite else ' "graph": "general",'
    return (
        f'{{"format": "coflowbench-instance/1", "name": {json.dumps(instance.name, ensure_ascii=False)},{graph}\n'
        f' "coflows": [{",".join(coflows)}]}}\n'
    )


FORMAT = Format(
    "json",
    lambda d: bool(re.match(r'\s*(\{|\[\s*[\[\]{"])', d.text)),
    lambda d: read_json(d.text, InstanceBuilder(d.shaping, d.notify), d.name),
    lambda instance, _: json_text(instance),
)
