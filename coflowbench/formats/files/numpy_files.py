"""The arrays of .npy and .npz files. Nothing is unpickled, and no size is believed before it is checked."""

from __future__ import annotations

import io
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import require_size
from coflowbench.formats.files.archives import members

NPY_START = b"\x93NUMPY"
SPARSE_PARTS = {"format", "shape", "data"}


class Sparse(NamedTuple):
    """A matrix by the cells that it stores."""

    shape: tuple[int, ...]
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any]


def npy_array(data: bytes) -> NDArray[Any]:
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers from Python 2
            read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, by_columns, dtype = read_header(file)
    except Exception as error:  # the header is a Python literal, and its parser has many errors
        raise InputError(f"not a readable .npy array ({error!s:.80})") from None
    if dtype.hasobject:
        raise InputError("it holds Python objects, which are never unpickled; save arrays of numbers, one a coflow")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(data) - file.tell():
        raise InputError(f"damaged or truncated: an array of the shape {shape} needs more data than there is")
    try:
        return np.frombuffer(data, dtype, math.prod(shape), file.tell()).reshape(
            shape, order="F" if by_columns else "C"
        )
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(f"not a readable .npy array ({error})") from None


def npz_arrays(data: bytes) -> dict[str, NDArray[Any] | Sparse]:
    """In the order in which they were saved."""
    found = members(data)
    require_size(sum(member.size for member in found))
    arrays = {member.path.stem: npy_array(member.read()) for member in found}
    return {"matrix": _from_scipy(arrays)} if arrays.keys() >= SPARSE_PARTS else dict(arrays)


def _from_scipy(parts: dict[str, NDArray[Any]]) -> Sparse:
    """What `scipy.sparse.save_npz` wrote."""
    try:
        layout, values = parts["format"].astype(str).item(), parts["data"]
        height, width = map(int, parts["shape"])
        if layout == "coo":
            rows, columns = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
            return checked_sparse((height, width), rows, columns, values)
        if layout not in ("csr", "csc"):
            raise InputError(f"a sparse matrix is read as csr, csc or coo, not {layout!r:.20}")
        ends = [expanded_pointers(parts["indptr"], len(values)), parts["indices"]]
        return checked_sparse((height, width), *(ends if layout == "csr" else ends[::-1]), values=values)  # type: ignore[misc]
    except InputError:
        raise
    except (LookupError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"not a readable sparse matrix ({error})") from None


def expanded_pointers(starts: NDArray[Any], count: int) -> NDArray[Any]:
    """For a compressed sparse matrix: the row, or the column, of each of its `count` values."""
    if starts.dtype.kind not in "iu" or not len(starts) or starts[0] or starts[-1] != count:
        raise InputError("a sparse matrix is damaged")
    lengths: NDArray[Any] = np.diff(starts.astype(np.int64))
    if lengths.min(initial=0) < 0 or starts.max() > count:
        raise InputError("a sparse matrix is damaged")
    return np.repeat(np.arange(len(lengths)), lengths)


def checked_sparse(shape: tuple[int, int], rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any]) -> Sparse:
    for indices, size in zip((rows, columns), shape, strict=True):
        if indices.dtype.kind not in "iu" or values.ndim != 1 or indices.shape != values.shape:
            raise InputError("a sparse matrix is damaged")
        if len(indices) and not 0 <= int(indices.min()) <= int(indices.max()) < size:
            raise InputError("a sparse matrix has a cell outside its shape")
    order = np.lexsort((columns, rows))
    return Sparse(shape, rows[order], columns[order], values[order])
