"""From demand matrices, as arrays or as grids of text, to flows. Inputs are rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_FLOWS
from coflowbench.formats.field_names import DEADLINE, is_a_relative_deadline, is_named_like_a_time, meaning, rank_for
from coflowbench.formats.files.access import on_line
from coflowbench.formats.files.archives import is_array_bundle
from coflowbench.formats.files.array_files import NPY_START, Sparse, is_mat, mat_variables, npy_array, npz_arrays
from coflowbench.formats.files.json_text import looks_like_json
from coflowbench.formats.format import Document
from coflowbench.formats.instances.parts.builder import DEFAULTS, NO_DEADLINE, InstanceBuilder
from coflowbench.formats.instances.parts.json_flows import parse_values
from coflowbench.formats.numbers import Spelling, is_number, parse_number
from coflowbench.formats.tables.columns import (
    find_name,
    hidden_release,
    listed,
    note_changed_problem,
    option,
    relative_deadlines,
)
from coflowbench.formats.tables.grids import NO_DEMAND, Grid
from coflowbench.formats.tables.spreadsheet import is_workbook
from coflowbench.formats.tables.table import from_cell

# The named arrays of an input, whether it is .npy, .npz, .mat or JSON.


def is_binary(data: bytes) -> bool:
    return data.startswith(NPY_START) or is_array_bundle(data) or is_mat(data)


def named_arrays(document: Document) -> dict[str, Any] | None:
    """The named arrays of a binary file or of JSON. None for anything else."""
    data = document.data
    if data.startswith(NPY_START):
        return {"array": npy_array(data)}
    if is_array_bundle(data):
        return npz_arrays(data)
    if is_mat(data):
        return mat_variables(data)
    if is_workbook(data) or not looks_like_json(document.text):
        return None
    value = document.parsed(parse_values).value
    # `parse_values` gives an object as a tuple of (key, value) pairs, and a number as its text.
    items = value if isinstance(value, tuple) else [("matrices", value)]
    return {key: _from_lists(item) for key, item in items if item is not None}


def _from_lists(value: Any, depth: int = 3) -> Any:
    """A vector or a matrix of texts, a list of matrices, or None."""
    if not isinstance(value, list) or not value or not depth:
        return None
    if all(item is None or isinstance(item, str) for item in value):
        texts = ["null" if item is None else item for item in value]
        has_numbers = any(map(is_number, texts)) or all(text.lower() in NO_DEADLINE for text in texts)
        return np.array(texts, dtype=object) if has_numbers else None
    # Vectors of one length are the rows of a matrix. Matrices stay in a list, since their shapes may differ.
    items = [_from_lists(item, depth - 1) for item in value]
    if all(isinstance(item, np.ndarray) and item.shape == np.shape(items[0]) and item.ndim == 1 for item in items):
        return np.array(items, dtype=object)
    return items if is_stack(items) else None


Matrix = NDArray[Any] | Sparse
"""An array of objects holds numbers as text."""
LABELLING = {  # by whether the rows and the columns have labels
    (True, True): "with labels",
    (True, False): "beside a column of labels",
    (False, True): "below a row of labels",
    (False, False): "without labels",
}


class Variables(NamedTuple):
    """A file's named arrays, sorted by their use."""

    demands: dict[str, Any]  # each a matrix, a list of them, or an array of three dimensions
    vectors: dict[str, NDArray[Any]]  # by field: the weights, the releases and the deadlines
    ignored: list[str]


def _is_numeric(value: object) -> bool:
    return isinstance(value, Sparse) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufO")


def _is_vector(value: Any) -> bool:
    """Whether it has at most one dimension longer than 1, as with the shapes (n,), (n, 1) and (1, n)."""
    return isinstance(value, np.ndarray) and _is_numeric(value) and value.size == max(value.shape, default=1)


def is_stack(value: Any) -> bool:
    """Whether it is several matrices: a list of them, or an array of three dimensions."""
    if isinstance(value, list):
        return bool(value) and all(_is_numeric(each) and len(each.shape) == 2 for each in value)
    return _is_numeric(value) and len(value.shape) == 3


def sort_variables(named: Mapping[str, Any], columns: Mapping[str, str]) -> Variables:
    """Decide which arrays are the demands, and which the weights, releases and deadlines."""
    names, taken = list(named), {}
    # First come the arrays that the user named. `taken` has an array's name for each field.
    for field in ("size", *DEFAULTS, DEADLINE):
        if given := columns.get(field):
            if not (found := find_name(given, names)):
                raise InputError(f"{option(field, given)}: no array has that name; there are {listed(names)}")
            taken[field] = names[found[0]]
    # Weights and releases are known by their names, in the singular or plural, and must be vectors.
    for name in names:
        known = meaning(name) or meaning(name.removesuffix("s"))
        if known and known.field in DEFAULTS and known.field not in columns and _is_vector(named[name]):
            taken.setdefault(known.field, name)
    # The demands are known by their shape: one stack, or else every matrix, each as a coflow. A stack beside another
    # stack or a matrix is refused, since either could be meant.
    rest = [name for name in names if name not in taken.values()]
    stacks = [name for name in rest if is_stack(named[name])]
    flat = [name for name in rest if _is_numeric(named[name]) and len(named[name].shape) == 2]
    matrices = [name for name in flat if not _is_vector(named[name])]  # MATLAB gives every number two dimensions
    if "size" in taken:
        chosen = [taken.pop("size")]
    elif stacks and len(stacks + matrices) > 1:
        one, two, *_ = stacks + matrices
        raise InputError(f"both {one!r} and {two!r} could be the demands; choose, as with {option('size', one)}")
    else:
        chosen = stacks or matrices or flat
    due = [name for name in rest if name not in chosen and rank_for(name, DEADLINE) is not None]
    if due and DEADLINE not in columns:
        taken[DEADLINE] = due[0]
    ignored = [name for name in rest if name not in chosen and name not in taken.values()]
    # Without releases every coflow starts at 0. Refuse that guess if an ignored vector is named like a time.
    for name in ignored if "release" not in taken and "release" not in columns else ():
        if is_named_like_a_time(name) and _is_vector(named[name]) and named[name].size > 1:
            raise InputError(hidden_release(name, "array"))
    return Variables(
        {name: named[name] for name in chosen}, {what: named[name] for what, name in taken.items()}, ignored
    )


def note_ignored_arrays(builder: InstanceBuilder, variables: Variables) -> None:
    """Arrays that are left out follow the rules for a table's columns."""
    if variables.ignored:
        builder.notify(f"ignored {listed(variables.ignored)}")
    note_changed_problem(variables.ignored, builder.notify)
    if DEADLINE not in variables.vectors and DEADLINE not in builder.reading.columns:
        for name in filter(is_a_relative_deadline, variables.ignored):
            builder.deadlines.refuse(relative_deadlines(name))


def add_matrices(
    builder: InstanceBuilder,
    matrices: Sequence[Matrix] | NDArray[Any],
    vectors: Mapping[str, Any],
    ids: Sequence[str] = (),
) -> None:
    """Coflow i has the id str(i), unless `ids` has one for it."""
    if len(matrices) > MAX_FLOWS:
        raise InputError(f"{len(matrices):,} matrices are above the limit of {MAX_FLOWS:,}")
    kept = matrices[: builder.reading.first]
    if not all(_is_numeric(matrix) and len(matrix.shape) == 2 for matrix in kept):
        raise InputError("each coflow's demands must be a matrix of real numbers")
    builder.require_room(sum(int(np.count_nonzero(_cells(matrix))) for matrix in kept))
    vectors = fitting_vectors(builder, vectors, len(matrices), "matrix" if len(matrices) == 1 else "matrices")
    size_code = cache(lambda text: builder.size_code(parse_number(text, "size")))
    for i, matrix in enumerate(kept):
        name = ids[i] if ids else str(i)
        coflow = builder.coflow(name, new=True)
        try:
            give_entries(builder, coflow, vectors, f"matrix {name}")
            _add_matrix(builder, coflow, matrix, size_code)
        except InputError as error:
            raise InputError(f"matrix {name}: {error}") from None


def fitting_vectors(builder: InstanceBuilder, vectors: Mapping[str, Any], count: int, things: str) -> dict[str, Any]:
    """Each must have a number for each coflow. Deadlines that do not are left out."""
    fitting = {}
    for what, vector in vectors.items():
        cause = f"it has {count} {things}, so the {what}s must be as many numbers"
        if _is_vector(vector) and vector.size == count:
            fitting[what] = vector
        elif what == DEADLINE:
            builder.deadlines.refuse(cause)
        else:
            raise InputError(cause)
    return fitting


def give_entries(builder: InstanceBuilder, coflow: int, vectors: Mapping[str, Any], place: str) -> None:
    """The coflow's weight, release and deadline."""
    for what, vector in vectors.items():
        text = entry_text(vector.flat[coflow])
        if what == DEADLINE:
            builder.deadlines.give(coflow, text, place)
        else:
            builder.give(coflow, what, parse_number(text, what))


def _cells(matrix: Matrix) -> NDArray[Any]:
    """Nonzero where there is demand."""
    if isinstance(matrix, Sparse):
        return matrix.values
    return matrix != "0" if matrix.dtype == object else matrix


def entry_text(number: object) -> str:
    """A float stands for the decimal that it prints as."""
    return str(int(number)) if isinstance(number, np.bool_) else str(number)


def _add_matrix(builder: InstanceBuilder, coflow: int, matrix: Matrix, size_code: Any) -> None:
    """Add a flow for each nonzero cell. A port's label is the number of its row or column, from 0."""
    if isinstance(matrix, Sparse):
        _, rows, columns, values = matrix
    else:
        rows, columns = np.nonzero(_cells(matrix))
        values = matrix[rows, columns]
    # Each distinct value is parsed once. `amounts`, `first_seen` and `sizes` have an entry for each of them, and
    # `amount_of` says which one each cell has. They are parsed in the cells' order, so an error names the first fault.
    amounts, first_seen, amount_of = np.unique(values, return_index=True, return_inverse=True)
    sizes = np.zeros(len(amounts), dtype=np.int64)
    for n in np.argsort(first_seen).tolist():
        try:
            sizes[n] = size_code(entry_text(amounts[n]))
        except InputError as error:
            raise InputError(f"{error} (at [{rows[first_seen[n]]}, {columns[first_seen[n]]}])") from None
    # The codes of each flow's input, and then of each flow's output.
    ends = []
    for positions in (rows, columns):
        used, place = np.unique(positions, return_inverse=True)
        ends.append(builder.ports(list(map(str, used.tolist())))[place])
    builder.add_flows(coflow, ends[0], ends[1], sizes[amount_of])


def add_grids(builder: InstanceBuilder, grids: Sequence[Grid], decimal_mark: str) -> None:
    """Grid i becomes the coflow with the id str(i)."""
    distinct_cells = {cell for grid in grids for _, cells in grid.rows for cell in cells}
    spelling = Spelling(distinct_cells, decimal_mark)
    size_code = cache(lambda text: 0 if text in NO_DEMAND else builder.size_code(spelling.number(text, "size")))
    for i, grid in enumerate(grids):
        _add_grid(builder, builder.coflow(str(i)), grid, size_code)
    first = grids[0]
    labelling = (
        "below a row with its shape" if first.had_shape else LABELLING[bool(first.sources), bool(first.destinations)]
    )
    matrix = f"a demand matrix of {len(first.rows)} inputs by {first.width} outputs, {labelling}"
    if len(grids) == 1:
        builder.notify(f"read as one coflow: {matrix}")
    else:
        builder.notify(f"read as {len(grids)} coflows, one for each block of rows; the first is {matrix}")
    if any(grid.had_totals for grid in grids):
        builder.notify("ignored the totals in the last row or column")
    if not distinct_cells.isdisjoint(NO_DEMAND):
        builder.notify("empty cells and dashes were read as 0")


def _add_grid(builder: InstanceBuilder, coflow: int, grid: Grid, size_code: Callable[[str], int]) -> None:
    if grid.fault:
        raise grid.fault
    destinations = list(map(from_cell, grid.destinations or map(str, range(grid.width))))
    # Rows without labels share those of the columns, if the matrix is square.
    unlabelled = destinations if len(grid.rows) == grid.width else map(str, range(len(grid.rows)))
    sources = list(map(from_cell, grid.sources) if grid.sources else unlabelled)
    for labels, side in ((sources, "rows"), (destinations, "columns")):
        if len(set(labels)) < len(labels):
            raise InputError(
                f"two {side} of the matrix have one label; a list of flows needs a header with coflow, src and dst"
            )
    outputs = builder.ports(destinations)
    for source, (line, cells) in zip(sources, grid.rows, strict=True):
        with on_line(line):
            builder.add_flows(coflow, builder.ports([source]), outputs, list(map(size_code, cells)))
