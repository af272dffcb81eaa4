"""The two trace formats. After a line `PORTS COFLOWS`, each has one line a coflow.

Coflow-Benchmark: ID ARRIVAL_MS M mapper... R reducer:MB...
Sincronia:        ID ARRIVAL_MS FLOWS SOURCES DESTINATIONS (src dst MB)...
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache

from coflowbench.errors import InputError
from coflowbench.formats.builder import MS_A_MEGABYTE, InstanceBuilder
from coflowbench.formats.files import LineError, Notify
from coflowbench.formats.format import Document
from coflowbench.formats.numbers import parse_number
from coflowbench.instance import Flow, Instance

LINE_END = re.compile(r"\r\n?|\n")


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(LINE_END.split(text), 1):
        if (words := line.split()) and not words[0].startswith("#"):
            yield number, words


def is_trace(text: str) -> bool:
    _, words = next(_lines(text[:10_000]), (0, []))
    counts = words if len(words) == 2 else words[1:4]
    return len(counts) > 1 and all(re.fullmatch(r"[\d.]+", word) for word in counts)


def has_reducers(text: str) -> bool:
    return any(":" in word for _, words in _lines(text) for word in words[2:])


def read_trace(document: Document, read_line: Callable[..., None]) -> Instance:
    text, name = document.text, document.name
    builder = InstanceBuilder(document.shaping, document.notify, trace=True)
    lines = list(_lines(text))
    n_ports = n_coflows = None
    number, words = lines[0]

    @cache
    def port(word: str) -> str:
        value = count(word, "port")
        if n_ports is not None and value >= n_ports:
            raise InputError(f"port {value} is outside the declared range, 0 to {n_ports - 1}")
        return str(value)

    try:
        if len(words) == 2:
            n_ports, n_coflows = count(words[0], "the port count"), count(words[1], "the coflow count")
            del lines[0]
        for number, words in lines:  # noqa: B007  # the handler below names the line
            if len(words) < 4:
                raise InputError(f"truncated: only {len(words)} fields")
            coflow = builder.coflow(words[0], new=True)
            builder.give(coflow, "release", parse_number(words[1], "arrival"))
            read_line(words[2:], coflow, builder, port)
    except InputError as error:
        raise LineError(number, str(error)) from None
    if n_coflows not in (None, len(lines)):
        raise LineError(
            next(_lines(text))[0], f"the header declares {n_coflows} coflows, but the file has {len(lines)}"
        )
    return builder.finish(name)


def count(word: str, what: str) -> int:
    value = parse_number(word, what)
    if value.denominator > 1:
        raise InputError(f"{what} {word} is not whole")
    return int(value)


def require_fields(found: int, expected: int, because: str) -> None:
    if found != expected:
        fault = "truncated" if found < expected else "too long"
        raise InputError(f"{fault}: {because} need {expected + 2} fields, but the line has {found + 2}")


def trace_text(instance: Instance, fields: Callable[[str, list[Flow]], list[object]], notify: Notify) -> str:
    if any(weight != Fraction(1) for weight in instance.weights):
        raise InputError("a trace has no weights; convert with --unweighted to drop them")
    ports, ids = {label: label for label in instance.labels}, list(instance.ids)
    if not all(re.fullmatch(r"0|[1-9][0-9]{0,17}", label) for label in ports):
        ports = {label: str(n) for n, label in enumerate(ports)}
        notify("a trace has numbers for ports, so they were renumbered from 0")
    if not all(re.fullmatch(r"\w[\w.-]*", name) for name in ids):
        ids = [str(n + 1) for n in range(len(ids))]
        notify("a trace has single words for ids, so the coflows were renumbered from 1")
    lines = [f"{max(map(int, ports.values()), default=0) + 1} {len(ids)}"]
    for name, coflow in zip(ids, instance.coflows, strict=True):
        flows = [Flow(ports[f.src], ports[f.dst], f.size) for f in coflow.flows]
        lines.append(" ".join(map(str, [name, coflow.release * MS_A_MEGABYTE, *fields(coflow.id, flows)])))
    return "\n".join(lines) + "\n"
