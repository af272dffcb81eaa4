"""One demand matrix a coflow, with inputs as rows: .npy, .npz, .mat, nested JSON lists, or grids of cells."""

from __future__ import annotations

import io
import json
import re
from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.weights import decimal_text, exact_weight
from coflowbench.formats.field_names import column_key
from coflowbench.formats.files.access import LineError
from coflowbench.formats.files.array_files import MatlabObject, is_from_scipy, is_mat
from coflowbench.formats.files.json_text import looks_like_json
from coflowbench.formats.format import Document, Fit, Format, Likeness, Target
from coflowbench.formats.instances.parts import narrowing
from coflowbench.formats.instances.parts.builder import DEFAULTS, InstanceBuilder
from coflowbench.formats.instances.parts.demands import (
    add_grids,
    add_matrices,
    is_binary,
    is_stack,
    named_arrays,
    note_ignored_arrays,
    sort_variables,
)
from coflowbench.formats.instances.parts.flow_rows import EXPECTED_HEADER
from coflowbench.formats.tables.columns import UNCALCULATED, listed
from coflowbench.formats.tables.grids import (
    Grid,
    could_be_flows,
    grids_of,
    is_amount,
    is_plainly_demand,
    likely_delimiter,
)
from coflowbench.formats.tables.spreadsheet import MAX_CELLS, Sheet, is_workbook, sheets_of
from coflowbench.formats.tables.table import csv_text, first_rows, label_cell, table_of

JSON_KEYS = ("matrices", "matrix", "demands", "demand", "demandmatrices", "trafficmatrices", "coflows")
"""Under which of its keys a JSON object may hold the matrices."""
CONFIRM = "give --from matrices if it is a demand matrix"
LEAST_SHARE_OF_AMOUNTS = 0.25
"""Of the cells at a text's top. Even a labelled matrix of one cell has this many."""
NAME = "a matrix"


def fit(document: Document) -> Fit:
    data = document.data
    if is_binary(data):
        arrays = document.parsed(named_arrays)
        if arrays and sort_variables(arrays, document.reading.columns).demands:
            return Fit(Likeness.FITS)
        return Fit(Likeness.NONE, 1, _no_demands(arrays or {}))
    if not is_workbook(data) and looks_like_json(document.text):
        return _fit_of_lists(document)
    try:
        grids = document.parsed(_grids)[0]
    except LineError:
        return Fit()
    if not grids:
        return Fit()
    fits = [_fit_of_grid(grid) for grid in grids]
    if not all(each.closeness for each in fits):
        return Fit()
    # One matrix that is plainly demand speaks for the others.
    return max(fits, key=lambda each: each.likeness)


def _fit_of_grid(grid: Grid) -> Fit:
    """A grid is read without --from only if it is plainly demand. Any other grid of numbers gets advice."""
    # `cells[False]` counts the cells that are no amounts. A grid with labels on both sides may have one, as a typo.
    cells = Counter(is_amount(cell) or bool(UNCALCULATED.fullmatch(cell)) for _, cells in grid.rows for cell in cells)
    if cells[False] > (1 if grid.sources and grid.destinations else 0):
        return Fit()
    if is_plainly_demand(grid) and grid.had_shape:  # an open shop looks the same, and goes first
        return Fit(Likeness.POSSIBLE, 1)
    if is_plainly_demand(grid):
        return Fit(Likeness.DAMAGED if cells[False] or grid.fault else Likeness.FITS, 1)
    if grid.fault:
        return Fit()
    obstacle = f"{EXPECTED_HEADER}; name other columns with --column FIELD=NAME, or {CONFIRM}"
    return Fit(Likeness.NONE, 0.2, obstacle, 1)


def _no_demands(arrays: dict[str, Any]) -> str:
    if arrays and all(isinstance(value, MatlabObject) for value in arrays.values()):
        return f"it holds only objects, {listed(list(arrays))}, which only MATLAB can read; save plain arrays"
    return "it has no array of numbers with two or three dimensions"


def _fit_of_lists(document: Document) -> Fit:
    """How well JSON fits as nested lists of numbers."""
    # Without a list that begins with a list there is no matrix, and the text need not be parsed.
    if not re.search(r"\[\s*\[", document.text) or document.text.startswith('{"format": "coflowbench'):
        return Fit()
    try:
        arrays = document.parsed(named_arrays) or {}
    except InputError:
        return Fit()  # the JSON format explains it
    for key, value in arrays.items():
        if column_key(key) in JSON_KEYS and (is_stack(value) or np.ndim(value) == 2):
            if _could_be_flow_lists(value):
                return Fit(Likeness.DOUBTFUL, 0.9, f"its rows could be flows, which need their keys; {CONFIRM}", 1)
            return Fit(Likeness.FITS, 1)
    # It begins like a list of matrices, as in `[[[1,`, with no object inside the third bracket.
    if re.match(r"\s*\[\s*\[\s*\[\s*[^\s{]", document.text):
        return Fit(Likeness.DAMAGED, 0.5)
    return Fit()


def _could_be_flow_lists(value: Any) -> bool:
    """Whether the rows may be flows, such as [src, dst, size], which would be misread as a matrix's rows."""
    if isinstance(value, list):  # of [src, dst, size] for each coflow
        return all(matrix.shape[1] == 3 for matrix in value) and any(len(matrix) != 3 for matrix in value)
    rows = value.tolist()
    return could_be_flows(rows) and not is_plainly_demand(Grid(list(enumerate(rows)), None, None))


def _grids(document: Document) -> tuple[list[Grid], str]:
    """The grids, and their decimal mark."""
    if is_workbook(document.data):
        found = document.parsed(_sheet)
        return found[1] if found else [], "."
    delimiter = likely_delimiter(document.text)
    cells = [cell for _, row in first_rows(document.text, delimiter) for cell in row]
    if not document.reading.format and sum(map(is_amount, cells)) < LEAST_SHARE_OF_AMOUNTS * len(cells):
        return [], "."
    table = table_of(document.text, delimiter)
    return grids_of(list(table.rows())), table.decimal_mark


def _sheet(document: Document) -> tuple[Sheet, list[Grid]] | None:
    """The first sheet that is plainly a demand matrix, or else the first that has a grid at all."""
    found = []
    for sheet in document.parsed(sheets_of):
        width = max((len(cells) for _, cells in sheet.rows), default=0)
        if width * len(sheet.rows) <= MAX_CELLS and (grids := grids_of(list(sheet.table(width).rows()))):
            found.append((sheet, grids))
    return min(found, key=lambda pair: not any(map(is_plainly_demand, pair[1])), default=None)


def read(document: Document) -> Instance:
    builder = InstanceBuilder(document.reading, document.notify)
    if (arrays := document.parsed(named_arrays)) is not None:
        _add_arrays(builder, arrays, document)
        return builder.finish(document.name)
    if is_workbook(document.data) and (found := document.parsed(_sheet)):
        _check_sheet(found[0], document)
    grids, decimal_mark = document.parsed(_grids)
    if not grids:
        raise InputError("there is no grid of numbers in it")
    if document.reading.columns:
        document.notify("a grid has no named columns, so --column does not apply")
    add_grids(builder, grids, decimal_mark)
    return builder.finish(document.name)


def _check_sheet(sheet: Sheet, document: Document) -> None:
    """Refuse a sheet with a faulty cell. Mention a doubtful cell, and the sheets that are left out."""
    for (line, _), cause in sheet.faults.items():
        raise LineError(line, cause)
    if sheet.doubts:
        document.notify(next(iter(sheet.doubts.values())))
    if others := [other.title for other in document.parsed(sheets_of) if other.rows and other is not sheet]:
        document.notify(f"read the sheet {sheet.title!r} only, and not {listed(others)}")


def _add_arrays(builder: InstanceBuilder, arrays: dict[str, Any], document: Document) -> None:
    variables = sort_variables(arrays, document.reading.columns)
    demands, vectors = variables.demands, variables.vectors
    if not demands and is_binary(document.data):
        raise InputError(_no_demands(arrays))
    if not demands:
        raise InputError("expected a matrix of numbers for each coflow, with all its rows equally long")
    note_ignored_arrays(builder, variables)
    names, (first, *_) = list(demands), demands.values()
    if len(demands) > 1:
        document.notify(f"read each of the arrays {listed(names)} as a coflow; --column size=NAME picks one")
        add_matrices(builder, list(demands.values()), vectors, names)
    elif is_stack(first):
        add_matrices(builder, first if isinstance(first, list) else _coflows_first(first, document), vectors)
    else:
        # One matrix is one coflow. A weight or a release for each of its rows or columns suggests an open shop.
        for what in (what for what in DEFAULTS if what in vectors):
            if (count := np.size(vectors[what])) > 1 and count in first.shape:
                raise InputError(
                    f"it has one matrix, but {count} {what}s; if the matrix holds the processing times of {count} "
                    "orders on machines, give --from open-shop"
                )
        add_matrices(builder, [first], vectors)
        document.notify(f"read as one coflow: a demand matrix of {first.shape[0]} inputs by {first.shape[1]} outputs")


def _coflows_first(stack: NDArray[Any], document: Document) -> NDArray[Any]:
    """NumPy stacks matrices along the first axis, and MATLAB along the last."""
    first, middle, last = stack.shape
    if not stack.size:
        raise InputError(f"the array of the shape {stack.shape} is empty")
    in_mat, by_last_axis = is_mat(document.data), False
    if in_mat:  # square matrices show the axis; failing that, the program that wrote the file does
        by_last_axis = first == middle if (first == middle) != (middle == last) else not is_from_scipy(document.data)
    # The choice goes unmentioned only for a NumPy array whose matrices it makes square.
    if in_mat or middle != last:
        axis = "last" if by_last_axis else "first"
        document.notify(f"the array is {first} by {middle} by {last}, and its {axis} axis was taken for the coflows")
    return np.moveaxis(stack, 2, 0) if by_last_axis else stack


def write(instance: Instance, target: Target) -> str | bytes:
    """By the suffix, and as JSON without one. Only .npz and .mat hold weights, releases and deadlines."""
    if target.suffix == ".xlsx":
        raise InputError("matrices are written as .npy, .npz, .mat, .json or .csv")
    if target.suffix not in (".npz", ".mat"):
        narrowing.require_no_weights(instance, "unlike .npz and .mat, this kind of file")
        narrowing.require_no_releases(instance, "unlike .npz and .mat, this kind of file")
        if instance.has_deadlines:
            target.notify("unlike .npz and .mat, this kind of file has no deadlines, so they were left out")
            target.changes.without_deadlines = True
    narrowing.note_numbered_ids(instance, 0, target, NAME)
    if target.suffix in (".csv", ".tsv"):
        return _grid_text(instance)
    stack, file = _stack(instance, target), io.BytesIO()
    if target.suffix == ".npy":
        np.save(file, stack)
    elif target.suffix == ".npz":
        np.savez_compressed(file, demands=stack, **_vectors(instance, target))
    elif target.suffix == ".mat":
        from scipy.io import savemat  # slow to import

        cells = np.empty(len(stack), dtype=object)  # unlike a third axis, a cell array has only one reading
        for i, matrix in enumerate(stack):
            cells[i] = matrix.astype(float)
        vectors = {name: vector.astype(float) for name, vector in _vectors(instance, target).items()}
        savemat(file, {"demands": cells, **vectors}, do_compression=True)  # type: ignore[arg-type]  # it takes a file too
    else:
        return "[" + ",\n ".join(json.dumps(matrix.tolist()) for matrix in stack) + "]\n"
    return file.getvalue()


def _stack(instance: Instance, target: Target) -> NDArray[np.int64]:
    """The sizes in an array of the shape (coflows, ports, ports), by coflow, input and output."""
    position = narrowing.positions(list(instance.labels), target.notify, NAME)
    # For each node, its row if it sends and its column if it receives.
    places = np.array([position[label] for label in instance.labels], dtype=np.int64)
    target.changes.labels = list(map(str, places.tolist()))
    side = int(places.max(initial=0)) + 1
    narrowing.require_few_cells(instance.n_coflows * side * side)
    stack = np.zeros((instance.n_coflows, side, side), dtype=np.int64)
    stack[instance.owner, places[instance.src], places[instance.dst]] = instance.size
    return stack


def _vectors(instance: Instance, target: Target) -> dict[str, Any]:
    """The arrays that go beside the demands, each with an entry for each coflow. Infinity means no deadline."""
    vectors = {"weights": _float_weights(instance), "releases": instance.releases}
    if instance.has_deadlines:
        deadlines = instance.user_deadlines
        if any(Fraction(repr(float(deadline))) != deadline for deadline in deadlines if deadline is not None):
            target.notify("some deadlines have more digits than a float holds, and were rounded")
        vectors["deadlines"] = np.array([np.inf if deadline is None else float(deadline) for deadline in deadlines])
    return vectors


def _float_weights(instance: Instance) -> NDArray[np.float64]:
    for weight in instance.weights:
        if exact_weight(float(weight)) != weight:
            raise InputError(f"the weight {decimal_text(weight)} has more digits than a float holds; use CSV or JSON")
    return np.array([float(weight) for weight in instance.weights])


def _grid_text(instance: Instance) -> str:
    if instance.n_coflows != 1 or not instance.n_flows:
        raise InputError("a grid holds the flows of one coflow; name the file .npy, .npz, .mat or .json")
    sources, destinations = (list(dict.fromkeys(nodes.tolist())) for nodes in (instance.src, instance.dst))
    narrowing.require_few_cells(len(sources) * len(destinations))
    size = dict(
        zip(zip(instance.src.tolist(), instance.dst.tolist(), strict=True), instance.size.tolist(), strict=True)
    )
    labels = [_grid_label(label) for label in instance.labels]
    rows = [[labels[src], *(size.get((src, dst), 0) for dst in destinations)] for src in sources]
    return csv_text([["src\\dst", *(labels[dst] for dst in destinations)], *rows])


def _grid_label(label: str) -> str:
    """Only plain names stand bare: any other could pass for a total, a comment or a header."""
    # Plain names are those such as `7` and `h12`, and single small letters but u, v and w, which name fields.
    return label_cell(label) if re.fullmatch(r"[A-Za-z]*\d+|[a-t]|[x-z]", label) else "'" + json.dumps(label)


FORMAT = Format(
    "matrices",
    "a demand matrix a coflow",
    fit,
    read,
    write,
    suffixes=(".npy", ".npz", ".mat"),
    has_columns=True,
    has_deadlines=True,
)
