"""Tables with one row a flow, whether they come from CSV, a spreadsheet or a data frame."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from coflowbench.errors import InputError
from coflowbench.formats.builder import InstanceBuilder
from coflowbench.formats.files import LineError, require_format
from coflowbench.formats.numbers import Spelling, parse_number
from coflowbench.instance import Instance
from coflowbench.weights import decimal_text

Row = tuple[int, Sequence[str]]
"""A line number and the cells."""
HEADER_LINES = 50
SYNONYMS = {
    "coflow": "coflowid coflowname job jobid id",
    "src": "source srcport sourceport sender from input inputport ingress mapper",
    "dst": "destination dest dstport destport destinationport receiver to output outputport egress reducer target",
    "weight": "w coflowweight",
    "release": "releasetime releasedate releaseround arrival arrivaltime r",
    "size": "demand flowsize units amount volume mb sizemb demandmb",
}
INSTANCE_COLUMNS = ("coflow", "weight", "release", "src", "dst", "size")
LABELS = ("coflow", "src", "dst")


@dataclass(frozen=True)
class Table:
    """`rows` reads the table from its start each time it is called."""

    rows: Callable[[], Iterator[Row]]
    decimal_mark: str = "."


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    places: dict[str, int]

    def body(self, table: Table) -> Iterator[tuple[int, dict[str, str]]]:
        """The known cells of each row that has data."""
        needed, width = max(self.places.values()) + 1, len(self.cells)
        for line, raw in table.rows():
            cells = [cell.strip() for cell in raw]
            if line <= self.line or not any(cells) or cells == self.cells:
                continue
            if cells[0].startswith("#") and len(cells) < needed:
                continue
            if len(cells) < needed:
                raise LineError(line, f"truncated: {len(cells)} cells, but the header has {width}")
            if any(cells[width:]):
                raise LineError(line, f"{len(cells)} cells, but the header has {width}")
            yield line, {name: cells[place] for name, place in self.places.items()}


def column_key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", cell.casefold())


def find_header(rows: Iterable[Row], columns: Sequence[str], kind: str) -> Header | None:
    """The first row that names the coflow and both ports. Rows above it are a title."""
    for line, raw in rows:
        if line > HEADER_LINES:
            break
        keys, places = [column_key(cell) for cell in raw], {}
        for column in columns:
            # A column's own name wins over a synonym, and any synonym over the vague "id".
            for names in (
                [column],
                SYNONYMS.get(column, "").removesuffix(" id").split(),
                ["id"] * (column == "coflow"),
            ):
                if found := [n for n, key in enumerate(keys) if key in names]:
                    places[column] = found
                    break
        if all(label in places for label in LABELS):
            for column, found in places.items():
                if len(found) > 1:
                    raise LineError(line, f"both {raw[found[0]]!r} and {raw[found[1]]!r} could be the {column} column")
            return Header(line, [cell.strip() for cell in raw], {column: found[0] for column, found in places.items()})
        if mark := re.search(rf"coflowbench-{kind}/\d+", " ".join(raw)):
            require_format(mark[0], kind)
    return None


def read_table(table: Table, header: Header, builder: InstanceBuilder, name: str) -> Instance:
    numeric = [column for column in ("weight", "release", "size") if column in header.places]
    if ignored := [cell for n, cell in enumerate(header.cells) if cell and n not in header.places.values()]:
        builder.notify(f"ignored the column{'s' * (len(ignored) > 1)} {', '.join(map(repr, ignored))}")
    places = [header.places[column] for column in numeric]
    spelling = Spelling({row[n].strip() for _, row in table.rows() for n in places if n < len(row)}, table.decimal_mark)

    @cache
    def number(text: str, what: str) -> Fraction:
        return parse_number(spelling.plain(text, what), what)

    units = cache(lambda text: builder.units(number(text, "size")))
    for line, cells in header.body(table):
        try:
            size = units(cells.get("size", "1") or _missing("size"))
            coflow = builder.coflow(from_cell(cells["coflow"] or _missing("coflow")))
            for what in ("weight", "release"):
                if text := cells.get(what):
                    builder.give(coflow, what, number(text, what))
            if size:
                src, dst = cells["src"] or _missing("src"), cells["dst"] or _missing("dst")
                builder.flows(coflow, [from_cell(src)], from_cell(dst), size)
        except InputError as error:
            raise LineError(line, str(error)) from None
    for what, default in (("weight", 1), ("release", 0)):
        if what in header.places and (lacking := builder.lacking(what)):
            builder.notify(f"{len(lacking)} coflow(s), first {lacking[0]!r}, have an empty {what} and get {default}")
    return builder.finish(name)


def _missing(column: str) -> str:
    raise InputError(f"the {column} cell is empty")


def to_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if re.match(r"'*[=+\-@\t\r]", text) else text


def label_cell(label: str) -> str:
    """A label as a cell that `from_cell` gives back. One that a table would damage is written in JSON."""
    if not label or label != label.strip() or not label.isprintable() or label.startswith("'\""):
        return "'" + json.dumps(label)
    return to_cell(label)


def from_cell(cell: str) -> str:
    if cell[:1] != "'":
        return cell
    if cell[1:2] == '"':
        with contextlib.suppress(ValueError):
            return str(json.loads(cell[1:]).encode().decode())  # which refuses half a surrogate pair
    return cell[1:] if re.match(r"'+[=+\-@\t\r]", cell) else cell


def instance_rows(instance: Instance) -> Iterator[Sequence[str | int]]:
    """The header, then one row a flow. A coflow without flows gets a row of size 0."""
    yield INSTANCE_COLUMNS
    labels = [label_cell(label) for label in instance.labels]
    src, dst, size = instance.src.tolist(), instance.dst.tolist(), instance.size.tolist()
    for i, release in enumerate(instance.releases.tolist()):
        head = label_cell(instance.ids[i]), decimal_text(instance.weights[i]), release
        yield from [(*head, labels[src[f]], labels[dst[f]], size[f]) for f in instance.flows_of(i)] or [
            (*head, "", "", 0)
        ]
