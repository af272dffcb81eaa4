"""Concurrent open shop: a line MACHINES ORDERS, then a row of processing times an order.

Every row may end in a due date. The table may also be an array, beside arrays of weights, releases and due dates.
Order i, counted from 1, is a coflow. Its time on machine m, counted from 0, is a flow from input m to output m.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.formats.files.access import LineError, on_line
from coflowbench.formats.format import Document, Fit, Format, Likeness, Line, Target
from coflowbench.formats.instances.parts import narrowing
from coflowbench.formats.instances.parts.builder import InstanceBuilder
from coflowbench.formats.instances.parts.demands import (
    entry_text,
    fitting_vectors,
    give_entries,
    named_arrays,
    note_ignored_arrays,
    sort_variables,
)
from coflowbench.formats.numbers import PLAIN, parse_count, parse_number
from coflowbench.formats.tables.columns import listed

NAME = "an open-shop table"


def _counts(lines: list[Line]) -> tuple[int, int]:
    """The numbers of machines and of orders, from the first line."""
    if not lines or len(lines[0].words) != 2:
        raise LineError(lines[0].number if lines else 1, "expected MACHINES ORDERS")
    with on_line(lines[0].number):
        return parse_count(lines[0].words[0], "the machine count"), parse_count(lines[0].words[1], "the order count")


def _lines(document: Document) -> list[Line]:
    return [line.uncommented() for line in document.lines()]


def _has_due_dates(rows: list[Line], machines: int) -> bool:
    """Whether every row has one field more than there are machines."""
    return bool(rows) and machines > 0 and all(len(row.words) == machines + 1 for row in rows)


def fit(document: Document) -> Fit:
    """Bare numbers could be anything, so the evidence is that the first line's counts match the table below it."""
    head = [line.uncommented() for line in document.head]
    try:
        machines, orders = _counts(head)
    except InputError:
        return Fit()
    if not any(len(row.words) in (machines, machines + 1, orders) and _is_numeric(row) for row in head[1:]):
        return Fit()
    header, *rows = document.parsed(_lines)
    whole_rows = sum(len(row.words) == machines and _is_numeric(row) for row in rows)
    if whole_rows == len(rows) == orders:
        return Fit(Likeness.FITS)
    if len(rows) == orders and _has_due_dates(rows, machines) and all(map(_is_numeric, rows)):
        return Fit(Likeness.POSSIBLE)
    if len(rows) == machines and all(len(row.words) == orders and _is_numeric(row) for row in rows):
        obstacle = f"expected MACHINES ORDERS and a row an order, but there are {machines} rows of {orders}"
        remedy = "swap the counts if each row is an order, or give --from matrices if it is a demand matrix"
        return Fit(Likeness.DOUBTFUL, 0.9, f"{obstacle}; {remedy}", header.number)
    # Two columns of numbers are too common to be taken for a damaged table without a right count.
    is_telling = len(rows) == orders or machines > 2 or whole_rows > 5
    return Fit(Likeness.DAMAGED, whole_rows / len(rows)) if is_telling and 2 * whole_rows >= len(rows) else Fit()


def _is_numeric(row: Line) -> bool:
    return all(map(PLAIN.fullmatch, row.words))


def read(document: Document) -> Instance:
    # Releases and due dates are times like the processing times, so --unit divides them too.
    builder = InstanceBuilder(document.reading, document.notify, round_length=document.reading.unit)
    if (arrays := document.parsed(named_arrays)) is not None:
        _add_arrays(builder, arrays)
    else:
        _add_lines(builder, document)
    return builder.finish(document.name)


def _add_arrays(builder: InstanceBuilder, arrays: dict[str, Any]) -> None:
    variables = sort_variables(arrays, builder.reading.columns)
    tables, vectors = variables.demands, variables.vectors
    table = next(iter(tables.values()), None)
    if len(tables) != 1 or not isinstance(table, np.ndarray) or table.ndim != 2:
        raise InputError("expected one full matrix of processing times; --column size=NAME picks it")
    note_ignored_arrays(builder, variables)
    # An order is a row, unless the vectors' lengths match only the number of columns.
    lengths = {np.size(vector) for vector in vectors.values()}
    by_columns = table.shape[1] in lengths and table.shape[0] not in lengths
    builder.notify(f"each {'column' if by_columns else 'row'} of {listed(list(tables))} was taken for an order")
    table = table.T if by_columns else table
    vectors = fitting_vectors(builder, vectors, len(table), "order(s)")
    builder.require_room(len(table))
    size_code = cache(lambda text: builder.size_code(parse_number(text, "time")))
    for order, times in enumerate(table[: builder.reading.first], 1):
        coflow = builder.coflow(str(order))
        try:
            give_entries(builder, coflow, vectors, f"order {order}")
            for machine in np.flatnonzero(times).tolist():
                builder.add_flow(coflow, str(machine), str(machine), size_code(entry_text(times[machine])))
        except InputError as error:
            raise InputError(f"order {order}: {error}") from None


def _add_lines(builder: InstanceBuilder, document: Document) -> None:
    lines = document.parsed(_lines)
    (machines, orders), rows = _counts(lines), lines[1:]
    # With another number of rows, the counts are more likely swapped.
    has_due_dates = len(rows) == orders and _has_due_dates(rows, machines)
    if has_due_dates:
        document.notify(f"there are {machines} machines, so the last number of each row was taken for a due date")
    elif machines == orders == len(rows) > 1 and not document.reading.format:
        # With two columns, the counts would pass for a row of the matrix.
        remedy = "give --from matrices" if machines > 2 else "delete the counts and give --from matrices"
        document.notify(
            "read as a concurrent open shop, with a row for each order, which --from open-shop confirms; "
            f"if it is one coflow's demand matrix, {remedy}"
        )
    size_code = cache(lambda word: builder.size_code(parse_number(word, "time")))
    for order, (number, words) in enumerate(rows, 1):
        with on_line(number):
            if len(words) != machines and not has_due_dates:
                raise InputError(f"{len(words)} processing times, but the header declares {machines} machines")
            coflow = builder.coflow(str(order))
            for machine, word in enumerate(words[:machines]):
                builder.add_flow(coflow, str(machine), str(machine), size_code(word))
            if has_due_dates:
                builder.deadlines.give(coflow, words[-1], f"line {number}")
    if len(rows) != orders:
        mismatch = f"the header declares {orders} orders, but {len(rows)} rows follow"
        # A wrong count leaves the format in doubt, unless the user named it, or --first takes only rows that are there.
        if not document.reading.format and (document.reading.first or orders + len(rows)) > len(rows):
            raise LineError(lines[0].number, f"{mismatch}; --from open-shop reads them all the same")
        document.notify(mismatch)


def write(instance: Instance, target: Target) -> str:
    narrowing.require_no_weights(instance, NAME)
    narrowing.require_no_releases(instance, NAME)
    # The flows must pair inputs with outputs one to one. `partner` has the other node of each such pair.
    partner: dict[int, int] = {}
    for flow, (src, dst) in enumerate(zip(instance.src.tolist(), instance.dst.tolist(), strict=True)):
        if partner.setdefault(src, dst) != dst or partner.setdefault(dst, src) != src:
            raise InputError(
                f"in an open shop each input sends to one output of its own, which {instance.flow_name(flow)} breaks"
            )
    # A pair is one machine, with the label of its lower node, which is the input in a bipartite graph.
    machine = {node: instance.labels[min(node, other)] for node, other in partner.items()}
    column = narrowing.positions(list(machine.values()), target.notify, NAME)
    if any(instance.labels[node] != label for node, label in machine.items()):
        target.notify("an input and its output become one machine, so the outputs lose their labels")
    narrowing.note_numbered_ids(instance, 1, target, NAME)
    target.changes.labels = [str(column[machine[node]]) for node in range(instance.n_ports)]
    width = max(column.values(), default=0) + 1
    narrowing.require_few_cells(width * instance.n_coflows)
    rows: list[list[int | str]] = [[0] * width for _ in instance.ids]
    for owner, src, size in zip(instance.owner.tolist(), instance.src.tolist(), instance.size.tolist(), strict=True):
        rows[owner][column[machine[src]]] = size
    if instance.has_deadlines:
        for row, deadline in zip(rows, narrowing.decimal_deadlines(instance, target.notify), strict=True):
            row.append(deadline)
    return narrowing.line_of_words(width, len(rows)) + "".join(narrowing.line_of_words(*row) for row in rows)


FORMAT = Format(
    "open-shop", "MACHINES ORDERS, then a row of processing times an order", fit, read, write, has_deadlines=True
)
