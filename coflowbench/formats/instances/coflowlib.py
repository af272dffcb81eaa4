"""The instances of CoflowLib (Luu et al.).

A trace type, and the number of coflows. For each, a line ID WEIGHT ARRIVAL DEADLINE FLOWS, and a line
ID VOLUME 2 IN OUT a flow. Then the number of ports, and a line PORT CAPACITY for each.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.weights import decimal_text, exact_text, is_decimal
from coflowbench.formats.files.access import LineError, Notify, on_line
from coflowbench.formats.format import Document, Fit, Format, Likeness, Line, Target
from coflowbench.formats.instances.parts.builder import InstanceBuilder, not_whole
from coflowbench.formats.instances.parts.narrowing import MAX_KEPT_NUMBER, PORT_NUMBER, decimal_deadlines, line_of_words
from coflowbench.formats.instances.parts.traces import port_label
from coflowbench.formats.numbers import PLAIN, number_text, parse_count, parse_number

FIELDS = 5
"""On a coflow's line, and on a flow's."""
WHOLE = re.compile(r"[0-9]+(\.0*)?")
"""A volume that is whole at a glance, such as `12` or `12.000`. If all are, none is parsed for that check."""


class Block(NamedTuple):
    """One coflow's line, and the lines of its flows."""

    head: Line
    flows: list[Line]


def fit(document: Document) -> Fit:
    """The layout shows at the top: two lines of one word, the second a count, and then a line of five fields."""
    head = [line.uncommented().words for line in document.head[:4]]
    if len(head) < 3 or [len(words) for words in head[:2]] != [1, 1] or not head[1][0].isdigit():
        return Fit()
    if len(head[2]) == FIELDS and all(map(PLAIN.fullmatch, head[2][1:3])):
        return Fit(Likeness.FITS)
    has_flow = len(head[-1]) == FIELDS and head[-1][2] == "2"
    return Fit(Likeness.DAMAGED, 0.5) if has_flow and head[0][0].isdigit() else Fit()


def read(document: Document) -> Instance:
    lines, reading = [line.uncommented() for line in document.lines()], document.reading
    if len(lines) < 3 or [len(line.words) for line in lines[:2]] != [1, 1]:
        raise LineError(1, "expected a trace type and the number of coflows, each on a line of its own")
    blocks, ports = _blocks(lines[2:])
    with on_line(lines[1].number):
        if (declared := parse_count(lines[1].words[0], "the coflow count")) != len(blocks):
            document.notify(f"it declares {declared} coflows, but has {len(blocks)}")
    # The ports come last, so without them the file was cut off. That is allowed if --first takes only coflows that are
    # there.
    if not ports and (reading.first or len(blocks) + 1) > len(blocks):
        raise LineError(lines[-1].number, "the file ends without the number of ports and their capacities")
    capacity = _capacity(ports, document.notify)
    # In the model a port moves one unit a round, so times are scaled by the capacity. With rates, none is rounded.
    if reading.keep_fractions and reading.unit is None:
        builder = InstanceBuilder(reading, document.notify, speed=capacity)
    else:  # a round moves one unit, which takes unit / capacity of the file's time
        builder = InstanceBuilder(reading, document.notify, round_length=(reading.unit or Fraction(1)) / capacity)
        if reading.unit is None:
            _require_whole_volumes(blocks)
    builder.flows_are_distinct = True  # each has a number
    size_code = cache(lambda volume: builder.size_code(parse_number(volume, "volume")))
    label = cache(port_label)
    for block in blocks:
        coflow = _add_coflow(block.head, builder)
        for number, (_, volume, _, src, dst) in block.flows:
            try:  # `on_line` would take longer than the rest of this loop
                size = size_code(volume)
                builder.add_flow(coflow, label(src), label(dst), size)
            except InputError as error:
                raise LineError(number, str(error)) from None
    instance = builder.finish(document.name)
    _note_ports(instance, ports, document.notify)
    return instance


def _blocks(lines: Sequence[Line]) -> tuple[list[Block], Sequence[Line]]:
    """The coflows, and the lines about ports."""
    blocks, at = [], 0
    # The first line of one word is the number of ports, which ends the coflows.
    while at < len(lines) and len((head := lines[at]).words) > 1:
        with on_line(head.number):
            if len(head.words) != FIELDS:
                raise InputError(
                    f"expected ID WEIGHT ARRIVAL DEADLINE FLOWS, but the line has {len(head.words)} fields"
                )
            n_flows = parse_count(head.words[-1], "the flow count")
        flows = list(lines[at + 1 : at + 1 + n_flows])
        for flow in flows:
            if len(flow.words) != FIELDS or flow.words[2] != "2":
                cause = f"expected ID VOLUME 2 IN OUT, as one of the {n_flows} flows that line {head.number} declares"
                raise LineError(flow.number, cause)
        if len(flows) < n_flows:
            raise LineError(head.number, f"truncated: it declares {n_flows} flows, but only {len(flows)} follow")
        blocks.append(Block(head, flows))
        at += 1 + n_flows
    return blocks, lines[at:]


def _capacity(ports: Sequence[Line], notify: Notify) -> Fraction:
    """The capacity that all ports share. The first of the lines is the number of ports."""
    if not ports:
        notify("the ports' capacities are missing, and were taken as 1")
        return Fraction(1)
    common = None
    for line in ports[1:]:
        with on_line(line.number):
            if len(line.words) != 2:
                raise InputError(f"expected PORT CAPACITY, but the line has {len(line.words)} field(s)")
            if not (capacity := parse_number(line.words[1], "capacity")):
                raise InputError(f"port {line.words[0]} has the capacity 0")
            if capacity != (common := common or capacity):
                raise InputError(
                    f"port {line.words[0]} has the capacity {line.words[1]}, and earlier ones {number_text(common)}; "
                    "unequal capacities are outside the model, in which every port moves one unit a round"
                )
    with on_line(ports[0].number):
        if (declared := parse_count(ports[0].words[0], "the port count")) != len(ports) - 1:
            notify(f"it declares {declared} ports, but lists {len(ports) - 1}")
    if common not in (None, 1):
        notify(f"every port has the capacity {ports[1].words[1]}, but moves a unit a round, so times were scaled")
    return common or Fraction(1)


def _require_whole_volumes(blocks: Sequence[Block]) -> None:
    """The error suggests a unit that suits all volumes, so they are looked at before any is added."""
    flows = [flow for block in blocks for flow in block.flows]
    if all(WHOLE.fullmatch(flow.words[1]) for flow in flows):
        return
    volumes = {}
    for flow in flows:
        with on_line(flow.number):
            volumes[flow.number] = parse_number(flow.words[1], "volume")
    for number, volume in volumes.items():
        if volume.denominator > 1:
            raise LineError(number, not_whole("volume", volume, list(volumes.values())))


def _add_coflow(head: Line, builder: InstanceBuilder) -> int:
    name, weight, arrival, deadline, _ = head.words
    with on_line(head.number):
        coflow = builder.coflow(name, new=True)
        builder.give(coflow, "weight", parse_number(weight, "weight"))
        builder.give(coflow, "release", parse_number(arrival, "arrival"))
    builder.deadlines.give(coflow, deadline, f"line {head.number}")
    return coflow


def _note_ports(instance: Instance, ports: Sequence[Line], notify: Notify) -> None:
    if ports and (unlisted := set(instance.labels) - {line.words[0] for line in ports[1:]}):
        notify(f"{len(unlisted)} port(s), first {min(unlisted)}, have no capacity and were given that of the others")
    if len(set(instance.labels)) < instance.n_ports:
        notify("some ports both send and receive, and count as two; --graph general makes each of them one")


def write(instance: Instance, target: Target) -> str:
    ports, ids = list(instance.labels), list(instance.ids)
    numbered = all(PORT_NUMBER.fullmatch(port) and 0 < int(port) <= MAX_KEPT_NUMBER for port in ports)
    if not numbered or len(set(ports)) < len(ports):
        ports = [str(node + 1) for node in range(len(ports))]
        target.notify("CoflowLib numbers inputs and outputs in one series, so the ports were renumbered from 1")
    if not all(map(PORT_NUMBER.fullmatch, ids)):
        ids = [str(n + 1) for n in range(len(ids))]
        target.notify("CoflowLib has numbers for ids, so the coflows were renumbered from 1")
    target.changes.ids, target.changes.labels = ids, ports
    if not is_decimal(instance.scale):
        raise InputError("CoflowLib has decimals, and some sizes or releases are none; use CSV or JSON")
    src, dst, size = instance.src.tolist(), instance.dst.tolist(), instance.all_in_user_units(instance.size)
    releases, deadlines = instance.all_in_user_units(instance.releases), decimal_deadlines(instance, target.notify)
    lines = [f"0\n{len(ids)}\n"]
    for i, name in enumerate(ids):
        flows, weight = instance.flows_of(i), decimal_text(instance.weights[i])
        lines += ["\n", line_of_words(name, weight, exact_text(releases[i]), deadlines[i], len(flows))]
        lines += [line_of_words(f + 1, exact_text(size[f]), 2, ports[src[f]], ports[dst[f]]) for f in flows]
    n_ports = max(map(int, ports), default=0)
    return "".join([*lines, f"\n{n_ports}\n", *(f"{port} 1\n" for port in range(1, n_ports + 1))])


FORMAT = Format(
    "coflowlib",
    "a trace type, the number of coflows, their blocks, then the ports",
    fit,
    read,
    write,
    has_deadlines=True,
    has_fractions=True,
    is_unmistakable=True,
)
