"""An instance as a table with one row a flow."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Amount, Instance
from coflowbench.core.weights import decimal_text, exact_text, nearest_decimal
from coflowbench.formats.field_names import DEADLINE, FIELDS, LABELS, column_key
from coflowbench.formats.files.access import LineError, on_line
from coflowbench.formats.format import Fit, Likeness, ReadingOptions
from coflowbench.formats.instances.parts.builder import DEFAULTS, InstanceBuilder
from coflowbench.formats.tables.columns import Columns, fields_among, listed, note_ignored
from coflowbench.formats.tables.table import Header, Row, Table, data_rows, from_cell, label_cell, top_rows

EXPECTED_HEADER = "expected a header with the columns coflow, src and dst"


def read_table(table: Table, header: Header, builder: InstanceBuilder, name: str) -> Instance:
    """The instance in the rows below this header. A row of size 0 adds its coflow but no flow."""
    header = _with_places(table, header, builder)
    # A large table repeats its numbers, so each distinct text is parsed once.
    numeric = ("weight", "release", "size")
    number = cache(header.spelling(table, numeric).number)
    deadline = cache(header.spelling(table, (*numeric, DEADLINE)).number)  # deadlines change no other column's reading
    size_code = cache(lambda text: builder.size_code(number(text, "size")))
    for line, cells in header.body(table, builder.notify):
        try:
            size = size_code(cells.get("size", "1") or _missing("size"))
            coflow = builder.coflow(from_cell(cells["coflow"] or _missing("coflow")))
            for what in DEFAULTS:
                if text := cells.get(what):
                    builder.give(coflow, what, number(text, what))
            if text := cells.get(DEADLINE):
                builder.deadlines.give(
                    coflow, text, f"line {line}, column {header.cells[header.places[DEADLINE]]!r}", deadline
                )
            if size:
                src, dst = cells["src"] or _missing("src"), cells["dst"] or _missing("dst")
                builder.add_flow(coflow, from_cell(src), from_cell(dst), size)
        except InputError as error:
            raise LineError(line, str(error)) from None
    for what in DEFAULTS:
        if what in header.places:
            builder.note_lacking(what)
    instance = builder.finish(name)
    if 0 < len(marked := [name for name in instance.ids if name.startswith("#")]) < instance.n_coflows:
        builder.notify(f"read {listed(marked)} as coflows: a full row is no comment, even if it starts with #")
    return instance


def _with_places(table: Table, header: Header, builder: InstanceBuilder) -> Header:
    """The header with each field's column. It refuses an unsafe guess, and gives notice of what is left out."""
    columns = Columns(header.cells, lambda n: header.column(table, n), builder.reading)
    with on_line(header.line):
        places = columns.choose()
        for field in LABELS:
            if field not in places:  # its column was given to another field
                raise InputError(f"no column is left for {field}; give --column {field}=NAME")
        places = columns.with_deadline(places, builder.deadlines.refuse)
        columns.require_no_hidden_size(places)
        columns.require_no_hidden_release(places)
    # A spreadsheet's faulty cell matters only in the header or in a column that is read.
    for (line, place), cause in table.faults.items():
        if line > header.line and place == places.get(DEADLINE):
            builder.deadlines.refuse(f"line {line}: {cause}")
        elif line == header.line or (line > header.line and place in places.values()):
            raise LineError(line, cause)
    note_ignored(columns.unread(places), "column", list(places), builder.notify)
    columns.note_units(places, builder.notify)
    builder.clock_ms = columns.clock_ms(places, builder.clock_ms)
    columns.note_doubts(places, builder.notify)
    return replace(header, places=places)


def _missing(column: str) -> str:
    raise InputError(f"the {column} cell is empty")


def is_table_below(rows: Iterable[Row], width: int) -> bool:
    """Whether most of these rows are data for a header of this width, and not the rest of a text that mentions one."""
    wide = [len(cells) >= width for _, cells in data_rows(rows)]
    return 2 * sum(wide) >= len(wide) > 0


def nearest_header(rows: Iterable[Row], reading: ReadingOptions) -> Fit:
    """For a table without a full header: the row that comes closest, and what it lacks."""
    best, top = Fit(), [(line, cells) for line, cells in top_rows(rows) if any(cells)]
    for n, (line, cells) in enumerate(top):
        names = [cell for cell in cells if cell]
        found = fields_among(names, reading)
        known = sum(bool(fields_among([name], reading)) for name in names)
        if len(found) < 2 or not (found & set(LABELS)) or 3 * known < len(names):  # the last is a sentence
            continue
        missing = [label for label in LABELS if label not in found]
        # The table is likely meant as an instance if it names two of coflow, src and dst, or else the coflow and the
        # size with columns to spare for the ports. `id` is no evidence, since any table may have it.
        telling = fields_among([name for name in names if column_key(name) != "id"], reading)
        has_room_for_ports = len(names) - len(found) >= len(missing)
        likely = len(telling & set(LABELS)) == 2 or ({"coflow", "size"} <= telling and has_room_for_ports)
        likely &= n == 0 or is_table_below(top[n + 1 :], len(names))
        obstacle = (
            f"{EXPECTED_HEADER}, but {' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing from "
            f"{listed(names)}; {' '.join(f'--column {label}=NAME' for label in missing)} names another column"
        )
        fit = Fit(Likeness.DOUBTFUL if likely else Likeness.NONE, 1 - len(missing) / len(FIELDS), obstacle, line)
        # Compare by likeness, and then by closeness.
        best = fit if fit[:2] > best[:2] else best
    return best


def instance_rows(instance: Instance, *, in_decimals: bool = False) -> Iterator[Sequence[str | int]]:
    """The header, then one row a flow. A coflow without flows gets a row of size 0."""
    yield (*FIELDS, DEADLINE) if instance.has_deadlines else FIELDS
    labels = [label_cell(label) for label in instance.labels]
    src, dst = instance.src.tolist(), instance.dst.tolist()
    size = _cells(instance.all_in_user_units(instance.size), in_decimals)
    releases = _cells(instance.all_in_user_units(instance.releases), in_decimals)
    for i, deadline in enumerate(_cells(instance.user_deadlines, in_decimals)):
        head = label_cell(instance.ids[i]), decimal_text(instance.weights[i]), releases[i]
        tail = [deadline] if instance.has_deadlines else []
        for f in instance.flows_of(i):
            yield (*head, labels[src[f]], labels[dst[f]], size[f], *tail)
        if not instance.flows_of(i):
            yield (*head, "", "", 0, *tail)


def _cells(numbers: Iterable[Amount | None], in_decimals: bool) -> list[str | int]:
    """The numbers as cells, with None empty. With `in_decimals`, a fraction such as 4/3 becomes a decimal near it."""
    if in_decimals:
        numbers = (n and nearest_decimal(n) for n in numbers)
    return [n if isinstance(n, int) else "" if n is None else exact_text(n) for n in numbers]
