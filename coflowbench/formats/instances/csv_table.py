"""A text table with a header and one row a flow."""

from __future__ import annotations

from dataclasses import replace

from coflowbench.core.instance import Instance
from coflowbench.formats.field_names import LABELS, column_key
from coflowbench.formats.files.access import LineError
from coflowbench.formats.files.json_text import looks_like_json
from coflowbench.formats.format import Document, Fit, Format, Likeness
from coflowbench.formats.instances.parts.builder import InstanceBuilder
from coflowbench.formats.instances.parts.flow_rows import (
    EXPECTED_HEADER,
    instance_rows,
    is_table_below,
    nearest_header,
    read_table,
)
from coflowbench.formats.numbers import is_number
from coflowbench.formats.tables.columns import fields_among
from coflowbench.formats.tables.table import (
    DELIMITERS,
    Header,
    Row,
    Table,
    csv_text,
    data_rows,
    find_header,
    first_rows,
)

LIKELY_HEADERS = {  # by the number of columns
    3: "coflow,src,dst",
    4: "coflow,src,dst,size",
    5: "coflow,release,src,dst,size",
    6: "coflow,weight,release,src,dst,size",
}


def _table(document: Document) -> tuple[Table, Header] | None:
    found = find_header(document.text, document.reading, "instance")
    if found and found[0].spaced and found[1].cells[0] == "#":  # numpy.savetxt makes a comment of the header
        table, header = found
        first = next((cells for _, cells in table.rows() if cells), [])
        # The # is a column's name if the rows are as wide as the header with it, and else it is dropped.
        return table, header if len(first) == len(header.cells) else replace(header, cells=header.cells[1:])
    return found


def fit(document: Document) -> Fit:
    if looks_like_json(document.text):
        return Fit()
    if not (found := document.parsed(_table)):
        return _nearest(document)
    table, header = found
    keys = set(map(column_key, header.cells))
    if {"start", "length"} <= keys and len(keys) == 5 and not document.reading.columns:
        obstacle = "these are a schedule's columns; for an instance give --column release=start --column size=length"
        return Fit(Likeness.NONE, 1, obstacle, header.line)
    # A header on the first line is believed. One further down must have a table or nothing below it.
    if not table.spaced:
        below = [row for row in data_rows(first_rows(document.text, table.delimiter)) if row[0] > header.line]
        if header.line == 1 or not below or is_table_below(below, len(LABELS)):
            return Fit(Likeness.FITS)
        return Fit(Likeness.NONE, 0.9, "this line could be a header, but no table follows it", header.line)
    # Words between spaces may as well be a sentence, or a comment above a trace.
    first = next((cells for _, cells in data_rows(table.rows())), [])
    if len(first) == len(header.cells) and (len(first) == 3 or any(map(is_number, first))):
        return Fit(Likeness.POSSIBLE, 1)
    n_known = len(fields_among(header.cells, document.reading))
    return Fit(Likeness.DAMAGED) if n_known >= len(header.cells) - 1 else Fit()


def _nearest(document: Document) -> Fit:
    """For a text without a full header: what comes closest to a table, under any delimiter, and what it lacks."""
    fits = []
    for delimiter in DELIMITERS:
        rows = first_rows(document.text, delimiter)
        data = list(data_rows(rows))
        nearest = nearest_header(rows, document.reading)
        if delimiter == " " and len({len(cells) for _, cells in data}) > 1:  # prose
            nearest = nearest._replace(likeness=Likeness.NONE, closeness=nearest.closeness / 2)
        fits += [nearest, _headerless(data, delimiter)]
    return max(fits, key=lambda each: each[:2])


def _headerless(rows: list[Row], delimiter: str) -> Fit:
    """Rows of one width, of which the first has numbers where the others do, are data without a header."""
    # A row's pattern says which of its cells are numbers. All rows must have the same one.
    patterns = {tuple(map(is_number, cells)) for _, cells in rows}
    if len(patterns) != 1 or len(pattern := patterns.pop()) not in LIKELY_HEADERS or not any(pattern):
        return Fit()
    header = LIKELY_HEADERS[len(pattern)].replace(",", "\\t" if delimiter == "\t" else delimiter)
    obstacle = f"{EXPECTED_HEADER}, but the first row is data; add a line such as {header} in your columns' order"
    if all(pattern[1:]):
        obstacle += ", or give --from matrices if this is a demand matrix"
    # Many files have numbers between spaces. Those are likely flows only if a first cell repeats, as a coflow's id
    # does.
    likely = delimiter != " " or len({cells[0] for _, cells in rows}) < len(rows)
    return Fit(Likeness.DOUBTFUL if likely else Likeness.NONE, 0.9, obstacle, rows[0][0])


def read(document: Document) -> Instance:
    if not (found := document.parsed(_table)):
        nearest = _nearest(document)
        raise LineError(nearest.line or 1, nearest.obstacle or EXPECTED_HEADER)
    return read_table(*found, InstanceBuilder(document.reading, document.notify), document.name)


FORMAT = Format(
    "csv",
    "a header with coflow, src and dst, then a row a flow",
    fit,
    read,
    lambda instance, target: csv_text(instance_rows(instance, in_decimals=target.for_program)),
    suffixes=(".csv",),
    has_columns=True,
    has_deadlines=True,
    has_fractions=True,
)
