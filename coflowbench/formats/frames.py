"""Instances from data in memory."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Coflow, Instance
from coflowbench.core.weights import exact_number
from coflowbench.formats.files.access import located
from coflowbench.formats.format import reading_options
from coflowbench.formats.instances.parts.builder import NO_DEADLINE, InstanceBuilder
from coflowbench.formats.instances.parts.flow_rows import EXPECTED_HEADER, nearest_header, read_table
from coflowbench.formats.tables.spreadsheet import cell_text
from coflowbench.formats.tables.table import Table, header_row

if TYPE_CHECKING:
    import pandas as pd


def from_matrices(
    demands: Iterable[ArrayLike],
    weights: Sequence[object] | None = None,
    releases: Sequence[Any] | None = None,
    name: str = "instance",
    *,
    deadlines: Sequence[object] | None = None,
    rates: bool = False,
) -> Instance:
    """Make an `Instance` of one demand matrix for each coflow.

    Args:
        demands: Coflow i, with the id `str(i)`, sends `demands[i][u, v]` units from input u to output v.
        weights: One for each coflow. The default is 1.
        releases: One for each coflow. The default is 0.
        name: The instance's name.
        deadlines: One for each coflow. A coflow without a deadline has None, NaN or infinity.
        rates: Allow fractional sizes and releases.

    Raises:
        InputError: A matrix or a number cannot be used.
    """
    matrices = [np.asarray(matrix) for matrix in demands]
    weights = [1] * len(matrices) if weights is None else weights
    releases = [0] * len(matrices) if releases is None else releases
    deadlines = [None] * len(matrices) if deadlines is None else deadlines
    if not len(weights) == len(releases) == len(matrices):
        raise InputError(f"there are {len(matrices)} matrices, {len(weights)} weights and {len(releases)} releases")
    if len(deadlines) != len(matrices):
        raise InputError(f"there are {len(matrices)} matrices and {len(deadlines)} deadlines")
    if any(matrix.ndim != 2 for matrix in matrices):
        raise InputError("demands must hold one two-dimensional matrix a coflow")
    flows, keep_fractions = [], reading_options(rates=rates).keep_fractions
    for matrix in matrices:
        # Two arrays with an entry for each flow: its row, which is the input, and its column, which is the output.
        cells = np.nonzero(matrix)
        sizes = [exact_number(size, "size") for size in matrix[cells]] if keep_fractions else matrix[cells].tolist()
        flows.append(zip(*cells, sizes, strict=True))
    if keep_fractions:
        releases = [exact_number(release, "release") for release in releases]
    deadlines = [None if str(deadline).lower() in NO_DEADLINE else deadline for deadline in deadlines]
    return Instance(map(Coflow, range(len(flows)), flows, weights, releases, deadlines), name)


def from_frame(
    frame: pd.DataFrame, name: str = "instance", *, columns: Mapping[str, str | None] | None = None, rates: bool = False
) -> Instance:
    """Make an `Instance` of a pandas frame that has one row for each flow.

    Args:
        frame: It has the columns `coflow`, `src` and `dst`, and perhaps `size`, `weight`, `release` and `deadline`.
            Their usual synonyms are understood, as in a CSV file.
        name: The instance's name.
        columns: The column for each field whose name is unusual, as in `{"size": "bytes"}`.
        rates: Keep fractional sizes and releases exact.

    Raises:
        InputError: The frame cannot be used. The message counts its first row as line 2.
    """
    options = reading_options(columns=columns, rates=rates)
    # The frame becomes numbered rows of text, with its header first and missing values empty. So it is read by the same
    # rules as a CSV file.
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    rows = list(enumerate(([cell_text(cell) for cell in row] for row in [tuple(frame.columns), *cells]), 1))
    with located("the data frame"):
        header = header_row(rows[:1], options, "instance")
        if header is None:
            raise InputError(nearest_header(rows[:1], options).obstacle or EXPECTED_HEADER)
        return read_table(Table(partial(iter, rows)), header, InstanceBuilder(options, warnings.warn), name)
