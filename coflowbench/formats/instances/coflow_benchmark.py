"""Coflow-Benchmark traces. A reducer's megabytes are split evenly over the mappers, as CoflowSim does.

In the line `1 0 2 10 11 1 65:4.0`, coflow 1 arrives at 0 ms. It has 2 mappers (senders), at the ports 10 and 11, and 1
reducer (a receiver), at port 65, which gets 4 MB in all. That makes two flows of 2 MB.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Coflow, Instance
from coflowbench.formats.format import Format, Target
from coflowbench.formats.instances.parts.narrowing import (
    as_shuffle,
    line_of_words,
    require_no_weights,
    trace_coflows,
    trace_header,
)
from coflowbench.formats.instances.parts.traces import (
    MS_A_MEGABYTE,
    Layout,
    TooShort,
    TraceLine,
    require_fields,
    split_reducers,
)
from coflowbench.formats.numbers import parse_count

SIGN = r"\S+( [\d.]+){3}[^:#]* \w+:[^#]*"
"""A line that is meant as this layout: an id, three numbers, later a word such as `65:4.0`, and no # after the id."""


def split(words: list[str], lead: int = 2) -> TraceLine:
    """`lead` fields come before the mapper count. The first is the id, and the last the arrival."""
    if len(words) < lead + 2:
        raise TooShort(f"only {len(words)} fields")
    n_mappers = parse_count(words[lead], "the mapper count")
    mappers, rest = words[lead + 1 : lead + 1 + n_mappers], words[lead + 1 + n_mappers :]
    if misplaced := [word for word in (*mappers, *rest[:1]) if ":" in word]:
        raise InputError(f"{misplaced[0]!r:.40} stands where {n_mappers} mappers and the reducer count belong")
    if not rest:
        raise TooShort(f"it ends within its {n_mappers} mappers")
    n_reducers = parse_count(rest[0], "the reducer count")
    require_fields(len(words), lead + n_mappers + n_reducers + 2, f"{n_mappers} mappers and {n_reducers} reducers")
    return TraceLine(words[0], words[lead - 1], mappers, *split_reducers(rest[1:]), is_shuffle=True)


def coflows_for_coflowsim(instance: Instance, target: Target) -> Iterator[Coflow]:
    """CoflowSim moves each arrival to the start of its epoch by itself, so it gets the arrivals from before that.

    It would move an arrival that is already on an epoch's start back by another whole epoch.
    """
    for coflow, arrival in zip(trace_coflows(instance, target), instance.arrivals, strict=True):
        if target.for_program and arrival is not None:
            whole_ms = math.ceil(arrival * MS_A_MEGABYTE)  # rounding up keeps it in its epoch
            yield replace(coflow, release=Fraction(whole_ms, MS_A_MEGABYTE))
        else:
            yield coflow


def fields_from_arrival(coflow: Coflow) -> list[object]:
    """The end of a coflow's line, from its arrival on, which the weighted format shares."""
    mappers, reducers = as_shuffle(coflow)
    return [coflow.release * MS_A_MEGABYTE, len(mappers), *mappers, len(reducers), *reducers]


def write(instance: Instance, target: Target) -> str:
    require_no_weights(instance, "unlike the weighted format, a Coflow-Benchmark trace")
    coflows = list(coflows_for_coflowsim(instance, target))
    return trace_header(coflows) + "".join(line_of_words(each.id, *fields_from_arrival(each)) for each in coflows)


LAYOUT = Layout(split, SIGN)
FORMAT = Format("coflow-benchmark", "ID ARRIVAL_MS M mapper... R reducer:MB...", LAYOUT.fit, LAYOUT.read, write)
