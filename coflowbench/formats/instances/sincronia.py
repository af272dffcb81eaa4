"""Sincronia traces."""

from __future__ import annotations

from collections.abc import Callable

from coflowbench.errors import InputError
from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.files import Notify
from coflowbench.formats.format import Format
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.traces import count, is_trace, read_trace, require_fields, trace_text
from coflowbench.instance import Flow, Instance


def _read_flows(words: list[str], coflow: int, builder: InstanceBuilder, port: Callable[[str], str]) -> None:
    n_flows = count(words[0], "the flow count")
    require_fields(len(words), 3 * n_flows + 3, f"{n_flows} flows")
    sources, destinations = [port(word) for word in words[3::3]], [port(word) for word in words[4::3]]
    for word, ports, what in ((words[1], sources, "source"), (words[2], destinations, "destination")):
        if count(word, f"the {what} count") < len(set(ports)):
            raise InputError(f"it declares {word} {what}s, but uses {len(set(ports))}")
    for src, dst, megabytes in zip(sources, destinations, words[5::3], strict=True):
        builder.flows(coflow, [src], dst, builder.units(parse_number(megabytes, "size")))


def sincronia_text(instance: Instance, notify: Notify) -> str:
    def fields(_: str, flows: list[Flow]) -> list[object]:
        counts = len(flows), len({f.src for f in flows}), len({f.dst for f in flows})
        return [*counts, *(field for flow in flows for field in flow)]

    return trace_text(instance, fields, notify)


FORMAT = Format("sincronia", lambda d: is_trace(d.text), lambda d: read_trace(d, _read_flows), sincronia_text)
