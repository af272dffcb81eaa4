"""Sunflow's traces: the shuffles of Coflow-Benchmark, with each coflow's ports in one field."""

from __future__ import annotations

import re

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.format import Format, Target
from coflowbench.formats.instances.parts.narrowing import as_shuffle, require_no_weights, trace_coflows
from coflowbench.formats.instances.parts.traces import MS_A_MEGABYTE, Layout, TooShort, TraceLine, split_reducers
from coflowbench.formats.numbers import parse_count


def split(words: list[str]) -> TraceLine:
    """A line such as `1 0 2 1 10,11#65:4.0`: coflow 1 arrives at 0 ms, and 2 mappers send 4 MB in all to 1 reducer."""
    # Spaces around a comma or the # are dropped, so `10, 11 # 65:4.0` is read too.
    ports = re.sub(r" ?([,#]) ?", r"\1", " ".join(words[4:]))
    senders, mark, receivers = ports.partition("#")
    if not mark:
        raise TooShort("no # follows the mappers")
    if " " in ports or "#" in receivers or ":" in senders:
        raise InputError(f"{ports!r:.40} is not mapper,...#reducer:MB,...")
    n_mappers, n_reducers = parse_count(words[2], "the mapper count"), parse_count(words[3], "the reducer count")
    mappers, reducers = ([word for word in side.split(",") if word] for side in (senders, receivers))
    if len(reducers) < n_reducers:  # the count is all that shows where the line should end
        raise TooShort(f"it declares {n_reducers} reducers, but lists {len(reducers)}")
    miscount = ""
    if (n_mappers, n_reducers) != (len(mappers), len(reducers)):
        miscount = (
            f"declares {n_mappers} mappers and {n_reducers} reducers, but lists {len(mappers)} and {len(reducers)}"
        )
    return TraceLine(words[0], words[1], mappers, *split_reducers(reducers), is_shuffle=True, miscount=miscount)


def write(instance: Instance, target: Target) -> str:
    require_no_weights(instance, "a Sunflow trace")
    lines = []
    for coflow in trace_coflows(instance, target):
        mappers, reducers = as_shuffle(coflow)
        counts, ports = f"{len(mappers)}\t{len(reducers)}", f"{','.join(mappers)}#{','.join(reducers)}"
        lines.append(f"{coflow.id}\t{coflow.release * MS_A_MEGABYTE}\t{counts}\t{ports}\n")
    return "".join(lines)


# The sign is an id and three numbers, with a # somewhere after them.
LAYOUT = Layout(split, sign=r"\S+( [\d.]+){3} [^#]*#.*")
FORMAT = Format("sunflow", "ID ARRIVAL_MS M R mapper,...#reducer:MB,...", LAYOUT.fit, LAYOUT.read, write)
