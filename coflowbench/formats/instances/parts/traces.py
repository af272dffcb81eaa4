"""What the traces share: perhaps a line `PORTS COFLOWS`, then a line a coflow, in megabytes and milliseconds."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.files.access import LineError, on_line
from coflowbench.formats.format import Document, Fit, Likeness, Line
from coflowbench.formats.instances.parts.builder import InstanceBuilder
from coflowbench.formats.numbers import PLAIN, parse_count, parse_number

MS_A_MEGABYTE = 8
"""The milliseconds that a port takes for a megabyte, at CoflowSim's link speed."""


class TooShort(InputError):
    """A line has fewer fields than its own counts call for."""


class TraceLine(NamedTuple):
    """A coflow's fields, still as text. Destination n gets megabytes[n]."""

    id: str
    arrival: str
    sources: Sequence[str]
    destinations: Sequence[str]
    megabytes: Sequence[str]
    is_shuffle: bool  # all sources share each destination's megabytes evenly; else source n sends to destination n
    weight: str = "1"
    miscount: str = ""  # a redundant count that is wrong


@dataclass(frozen=True)
class Layout:
    """One kind of trace. `split` raises `InputError` for a line of another shape.

    `sign` is a loose pattern of a whole line, with single spaces between its words. It never decides that a file is
    read. It only chooses the error when no line fits.
    """

    split: Callable[[list[str]], TraceLine]
    sign: str

    def fit(self, document: Document) -> Fit:
        header, head = _header_and_body(document.head)
        # The first lines rule out most files, and only otherwise is the whole file split.
        if not head or not any(self._split_or_none(line) for line in head):
            return self._misfit(header, head)
        lines = [self._split_or_none(line) for line in document.parsed(_all_lines)[1]]
        with_flows = sum(bool(line and line.megabytes) for line in lines)
        if all(lines):
            if with_flows:
                return Fit(Likeness.FITS)
            return Fit(Likeness.POSSIBLE) if header else Fit()  # any table with a column of zeros looks like this
        # Some lines do not fit. It is a damaged trace if half of all lines have flows, or if any has and there is a
        # header.
        share = with_flows / len(lines)
        return Fit(Likeness.DAMAGED, share) if share >= 0.5 or (header and share) else self._misfit(header, head)

    def _split(self, line: Line) -> TraceLine:
        """A # may belong to the layout, so it starts a comment only if the line does not fit with it."""
        try:
            return self.split(line.words)
        except InputError:
            marks = [n for n, word in enumerate(line.words) if word.startswith("#")]
            for end in marks[:2]:  # a layout has at most one of its own
                with contextlib.suppress(InputError):
                    return self.split(line.words[:end])
            raise

    def _split_or_none(self, line: Line) -> TraceLine | None:
        try:
            fields = self._split(line)
        except InputError:
            return None
        return fields if PLAIN.fullmatch(fields.arrival) and PLAIN.fullmatch(fields.weight) else None

    def _misfit(self, header: Line | None, head: Sequence[Line]) -> Fit:
        """No line fits, but the first may still show what was meant."""
        if not head or not re.fullmatch(self.sign, " ".join(head[0].words)):
            return Fit()
        # Bare numbers could be any layout. If there are several such lines and none fits, it is not this one.
        has_colon = any(":" in word for word in head[0].words)
        if ":" in head[0].words[-1] or (header and (has_colon or len(head) == 1)):
            try:
                fields = self.split(head[0].words)
                parse_number(fields.arrival, "arrival"), parse_number(fields.weight, "weight")
            except InputError as error:
                return Fit(Likeness.DOUBTFUL, 0.5, str(error), head[0].number)
        return Fit()

    def read(self, document: Document) -> Instance:
        """The instance. By default a unit is a megabyte, and a round is the time in which a port moves one unit."""
        header, body = document.parsed(_all_lines)
        lines = [self._split_or_refuse(line, body) for line in body]
        unit = document.reading.unit or Fraction(1)
        builder = InstanceBuilder(document.reading, document.notify, unit=unit, round_length=MS_A_MEGABYTE * unit)
        builder.clock_ms = Fraction(1)
        _require_room(builder, body, lines)
        adder = _Adder(builder)
        for line, fields in zip(body, lines, strict=True):
            with on_line(line.number):
                adder.add(fields)
        if wrong := [
            f"line {line.number} {each.miscount}" for line, each in zip(body, lines, strict=True) if each.miscount
        ]:
            more = f", and {len(wrong) - 1} more line(s) miscount" if len(wrong) > 1 else ""
            document.notify(f"{wrong[0]}{more}; the flows were read as they are listed")
        if repeating := adder.repeating:
            document.notify(
                f"{len(repeating)} coflow(s), first {repeating[0]!r}, list a mapper's port twice; as in CoflowSim, "
                "a reducer's megabytes are split over the distinct ports"
            )
        if header:
            _compare_header(document, header, body, adder.ports)
        return builder.finish(document.name)

    def _split_or_refuse(self, line: Line, body: Sequence[Line]) -> TraceLine:
        try:
            return self._split(line)
        except TooShort as error:  # if no line fits, the file is more likely whole, and in another format
            if not any(map(PLAIN.fullmatch, line.words[:2])):
                raise LineError(line.number, "this is no coflow's line; start a comment with #") from None
            fault = "truncated" if any(map(self._split_or_none, body)) else "too short"
            raise LineError(line.number, f"{fault}: {error}") from None
        except InputError as error:
            raise LineError(line.number, str(error)) from None


def _all_lines(document: Document) -> tuple[Line | None, list[Line]]:
    return _header_and_body(list(document.lines()))


def _header_and_body(lines: list[Line]) -> tuple[Line | None, list[Line]]:
    """A first line of exactly two numbers is the header. No layout has a coflow's line that short."""
    if lines and len((first := lines[0].uncommented()).words) == 2 and all(map(PLAIN.fullmatch, first.words)):
        return first, lines[1:]
    return None, lines


def _require_room(builder: InstanceBuilder, body: Sequence[Line], lines: Sequence[TraceLine]) -> None:
    """A short line can stand for millions of flows, so all are counted before any is made."""
    flows = 0
    for line, fields in zip(body[: builder.reading.first], lines, strict=False):
        # This counts the sizes that are not written as zero, without parsing them.
        sizes = sum(bool(size.strip("0.")) for size in fields.megabytes)
        flows += sizes * (len(fields.sources) if fields.is_shuffle else 1)
        with on_line(line.number):
            builder.require_room(flows)


class _Adder:
    """Turns lines into flows. Ports and sizes repeat, so each text is parsed once."""

    def __init__(self, builder: InstanceBuilder) -> None:
        self._builder = builder
        self.ports: set[str] = set()
        self._label = cache(port_label)
        self.repeating: list[str] = []  # the coflows that list a mapper twice
        self._size_code = cache(self._code_of_share)

    def _code_of_share(self, megabytes: tuple[str, ...], shares: int) -> int:
        """The builder's size code for the sum of these megabytes, divided by `shares`."""
        return self._builder.size_code(sum((parse_number(text, "size") for text in megabytes), Fraction(0)) / shares)

    def add(self, line: TraceLine) -> None:
        builder = self._builder
        coflow = builder.coflow(line.id, new=True)
        builder.give(coflow, "weight", parse_number(line.weight, "weight"))
        builder.give(coflow, "release", parse_number(line.arrival, "arrival"))
        sources, destinations = (list(map(self._label, words)) for words in (line.sources, line.destinations))
        self.ports.update(sources, destinations)
        if destinations and not sources:
            raise InputError("it has reducers but no mapper")
        if not line.is_shuffle:
            for src, dst, size in zip(sources, destinations, line.megabytes, strict=True):
                builder.add_flow(coflow, src, dst, self._size_code((size,), 1))
            return
        # CoflowSim merges the mappers of one port, and the reducers of one port, before it splits the shuffle.
        mappers, received = list(dict.fromkeys(sources)), defaultdict[str, list[str]](list)
        if len(mappers) < len(sources):
            self.repeating.append(line.id)
        for reducer, size in zip(destinations, line.megabytes, strict=True):
            received[reducer].append(size)
        codes = np.array([self._size_code(tuple(sizes), len(mappers)) for sizes in received.values()], dtype=np.int64)
        reducers = builder.ports(list(received))[codes > 0]  # a row for each that gets anything
        # The mappers have the shape (M,), and the reducers and their sizes (R, 1). They broadcast to all R * M flows.
        builder.add_flows(coflow, builder.ports(mappers), reducers[:, None], codes[codes > 0, None])


def port_label(word: str) -> str:
    """Any word is a port. A number is one however it is written, so 07 is 7."""
    return str(parse_count(word, "port")) if PLAIN.fullmatch(word) else word


def _compare_header(document: Document, header: Line, body: Sequence[Line], ports: set[str]) -> None:
    """The header's counts are not needed for reading, but a mismatch may show that the file was cut off."""
    with on_line(header.number):
        n_ports = parse_count(header.words[0], "the port count")
        n_coflows = parse_count(header.words[1], "the coflow count")
    if n_coflows > len(body) > 0 and not document.text[-1].isspace():
        # For each line: whether its last word ends in decimals, as `65:1.0` does.
        *earlier, last = (bool(re.search(r"\.\d+$", line.words[-1])) for line in body)
        if earlier and all(earlier) and not last:  # only this size lacks its decimals
            raise LineError(body[-1].number, f"truncated: the file ends within the size {body[-1].words[-1]!r:.40}")
        document.notify("the last line has no line end, so check that its last size is complete")
    if n_coflows != len(body):
        document.notify(f"the header declares {n_coflows} coflows, but the file has {len(body)}")
    highest = max((int(port) for port in ports if port.isascii() and port.isdigit()), default=0)
    if len(ports) > n_ports or highest > n_ports:
        used = f"{len(ports)} are used" if len(ports) > n_ports else f"port {highest} is used"
        document.notify(f"the header declares {n_ports} ports, but {used}; ports are only labels")


def require_fields(found: int, expected: int, because: str) -> None:
    """Raise unless a line has as many fields as its counts call for. `because` names those counts, as in "3 flows"."""
    if found < expected:
        raise TooShort(f"{because} need {expected} fields, but the line has {found}")
    if found > expected:
        raise InputError(f"too long: {because} need {expected} fields, but the line has {found}")


def split_reducers(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """The ports and the megabytes of words like `65:1.0`."""
    ports, megabytes = [], []
    for word in words:
        port, _, size = word.partition(":")
        if not (port and size):
            raise InputError(f"{word!r:.40} is not reducer:MB")
        ports.append(port)
        megabytes.append(size)
    return ports, megabytes
