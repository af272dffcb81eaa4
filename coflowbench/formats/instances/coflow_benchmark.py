"""Coflow-Benchmark traces."""

from __future__ import annotations

from collections.abc import Callable

from coflowbench.errors import InputError
from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.files import Notify
from coflowbench.formats.format import Format
from coflowbench.formats.instances.sincronia import sincronia_text
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.traces import count, has_reducers, is_trace, read_trace, require_fields, trace_text
from coflowbench.instance import Flow, Instance


def _read_shuffle(words: list[str], coflow: int, builder: InstanceBuilder, port: Callable[[str], str]) -> None:
    """A reducer's megabytes are split evenly over the mappers, as CoflowSim does."""
    n_mappers = count(words[0], "the mapper count")
    if len(words) < n_mappers + 2:
        raise InputError(f"truncated: it ends within its {n_mappers} mappers")
    n_reducers = count(words[n_mappers + 1], "the reducer count")
    require_fields(len(words), n_mappers + n_reducers + 2, f"{n_mappers} mappers and {n_reducers} reducers")
    if n_reducers and not n_mappers:
        raise InputError("it has reducers but no mapper")
    mappers = [port(word) for word in words[1 : n_mappers + 1]]
    for word in words[n_mappers + 2 :]:
        reducer, colon, megabytes = word.partition(":")
        if not (colon and megabytes):
            raise InputError(f"{word!r:.40} is not reducer:MB (truncated?)")
        builder.flows(coflow, mappers, port(reducer), builder.units(parse_number(megabytes, "size") / n_mappers))


def coflow_benchmark_text(instance: Instance, notify: Notify) -> str:
    def fields(name: str, flows: list[Flow]) -> list[object]:
        mappers, reducers = dict.fromkeys(f.src for f in flows), {f.dst: f.size for f in flows}
        if len(flows) != len(mappers) * len(reducers) or any(f.size != reducers[f.dst] for f in flows):
            raise InputError(
                f"in this format all mappers send a reducer the same amount, and those of coflow {name!r} "
                "do not; the sincronia format can hold it"
            )
        return [
            len(mappers),
            *mappers,
            len(reducers),
            *(f"{dst}:{size * len(mappers)}.0" for dst, size in reducers.items()),
        ]

    if not instance.n_flows:
        return sincronia_text(instance, notify)  # without a reducer, that is how it would be read
    return trace_text(instance, fields, notify)


FORMAT = Format(
    "coflow-benchmark",
    lambda d: is_trace(d.text) and has_reducers(d.text),
    lambda d: read_trace(d, _read_shuffle),
    coflow_benchmark_text,
)
