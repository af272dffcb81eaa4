"""The traces of Sincronia's workload generator and implementation."""

from __future__ import annotations

from fractions import Fraction

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.format import Document, Format, Target
from coflowbench.formats.instances.parts.narrowing import line_of_words, require_no_weights, trace_coflows, trace_header
from coflowbench.formats.instances.parts.traces import MS_A_MEGABYTE, Layout, TooShort, TraceLine, require_fields
from coflowbench.formats.numbers import number_text, parse_count

GENERATOR_MS_A_MEGABYTE = Fraction(1000, 256)
"""The generator spaces its arrivals for links of 256 MB/s."""
LEAD = 5
"""The fields before the flows."""


def split(words: list[str]) -> TraceLine:
    """A line such as `1 0 2 1 2 10 65 4 10 66 3`.

    Coflow 1 arrives at 0 ms, and has 2 flows, 1 source and 2 destinations. Port 10 sends 4 MB to 65 and 3 MB to 66.
    """
    if len(words) < LEAD:
        raise TooShort(f"only {len(words)} fields")
    n_flows = parse_count(words[2], "the flow count")
    require_fields(len(words), LEAD + 3 * n_flows, f"{n_flows} flows")
    if ":" in words[-1]:
        raise InputError(f"{words[-1]!r:.40} is not a size")
    sources, destinations, megabytes = (words[LEAD + n :: 3] for n in range(3))
    miscount = ""
    for word, ports, what in ((words[3], sources, "source"), (words[4], destinations, "destination")):
        if parse_count(word, f"the {what} count") != len(set(ports)):
            miscount = f"declares {word} {what}(s), but uses {len(set(ports))}"
    return TraceLine(words[0], words[1], sources, destinations, megabytes, is_shuffle=False, miscount=miscount)


def read(document: Document) -> Instance:
    instance, reading = LAYOUT.read(document), document.reading
    if reading.round_ms is None and instance.releases.any():
        length = number_text(GENERATOR_MS_A_MEGABYTE * (reading.unit or 1))
        document.notify(
            f"arrivals were read at {MS_A_MEGABYTE} ms a megabyte; Sincronia's generator means --round-ms {length}"
        )
    return instance


def write(instance: Instance, target: Target) -> str:
    require_no_weights(instance, "a Sincronia trace")
    coflows = list(trace_coflows(instance, target))
    lines = [trace_header(coflows)]
    for coflow in coflows:
        flows = coflow.flows
        counts = len(flows), len({flow.src for flow in flows}), len({flow.dst for flow in flows})
        fields = (field for flow in flows for field in flow)
        lines.append(line_of_words(coflow.id, coflow.release * MS_A_MEGABYTE, *counts, *fields))
    return "".join(lines)


# The sign is an id, an arrival and three positive counts, with no colon after them.
LAYOUT = Layout(split, sign=r"\S+ [\d.]+( [1-9][\d.]*){3}[^:]*")
FORMAT = Format("sincronia", "ID ARRIVAL_MS FLOWS SOURCES DESTINATIONS (src dst MB)...", LAYOUT.fit, read, write)
