"""The arrays in the files of NumPy and MATLAB."""

from __future__ import annotations

import atexit
import contextlib
import io
import math
import os
import pickle
import re
import struct
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from numpy.lib import format as npy
from numpy.typing import NDArray

from coflowbench.core.errors import InputError
from coflowbench.formats.files import access as files
from coflowbench.formats.files.access import require_size
from coflowbench.formats.files.archives import members

# The arrays of .npy and .npz files. Nothing is unpickled, and no size is believed before it is checked.


NPY_START = b"\x93NUMPY"
SPARSE_PARTS = {"format", "shape", "data"}
"""The arrays by which an .npz is known to be one sparse matrix of SciPy."""


class Sparse(NamedTuple):
    """A matrix by the cells that it stores. The three arrays have one entry for each such cell."""

    shape: tuple[int, ...]
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any]


def npy_array(data: bytes) -> NDArray[Any]:
    """The array in an .npy file, as a read-only view of its bytes."""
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
        # In csr the pointers give each value's row and the indices its column. In csc it is the other way round.
        ends = [expanded_pointers(parts["indptr"], len(values)), parts["indices"]]
        return checked_sparse((height, width), *(ends if layout == "csr" else ends[::-1]), values=values)  # type: ignore[misc]
    except InputError:
        raise
    except (LookupError, OverflowError, TypeError, ValueError) as error:
        raise InputError(f"not a readable sparse matrix ({error})") from None


def expanded_pointers(starts: NDArray[Any], count: int) -> NDArray[Any]:
    """For a compressed sparse matrix: the row, or the column, of each of its `count` values.

    Row r has the values from `starts[r]` up to `starts[r + 1]`. So the starts 0, 2, 2, 3 give the rows 0, 0, 2.
    """
    if starts.dtype.kind not in "iu" or not len(starts) or starts[0] or starts[-1] != count:
        raise InputError("a sparse matrix is damaged")
    lengths: NDArray[Any] = np.diff(starts.astype(np.int64))
    if lengths.min(initial=0) < 0 or starts.max() > count:
        raise InputError("a sparse matrix is damaged")
    return np.repeat(np.arange(len(lengths)), lengths)


def checked_sparse(shape: tuple[int, int], rows: NDArray[Any], columns: NDArray[Any], values: NDArray[Any]) -> Sparse:
    """The matrix with its cells sorted by row and then column, once they are known to lie within its shape."""
    for indices, size in zip((rows, columns), shape, strict=True):
        if indices.dtype.kind not in "iu" or values.ndim != 1 or indices.shape != values.shape:
            raise InputError("a sparse matrix is damaged")
        if len(indices) and not 0 <= int(indices.min()) <= int(indices.max()) < size:
            raise InputError("a sparse matrix has a cell outside its shape")
    order = np.lexsort((columns, rows))
    return Sparse(shape, rows[order], columns[order], values[order])


# The numeric variables of a MATLAB .mat file, versions 4 to 7.
#
# `scipy.io.loadmat` believes the sizes and type codes in a file: it expands without limit, and a damaged
# file can crash the process. So it runs in a process of its own, `matlab_worker`, whose memory and time are watched.


HEADER_SIZE = 128
WORKER_BYTES = 2**28
"""The worker may hold this much for Python and SciPy, and twice the limit on a file: as read, and as arrays."""
MAX_CPU_SECONDS = 120
WATCH_SECONDS = 0.02


class MatlabObject:
    """A variable of one of MATLAB's classes, such as a table."""


def is_mat(data: bytes) -> bool:
    # From version 5 on, the header ends in two letters whose order shows the byte order.
    has_header = data.startswith(b"MATLAB") and data[HEADER_SIZE - 2 : HEADER_SIZE] in (b"IM", b"MI")
    return has_header or _is_version_4(data)


def _is_version_4(data: bytes) -> bool:
    """It has no header. Each variable starts with five integers, and then its name."""
    for byte_order, layout in enumerate(map(struct.Struct, ("<5I", ">5I"))):
        if len(data) < layout.size:
            return False
        kind, _rows, _columns, is_complex, name_length = layout.unpack_from(data)
        # The digits of `kind`: the byte order, a zero, the type of number, and whether it is full, text or sparse.
        if re.fullmatch(f"{byte_order}0[0-5][0-2]", f"{kind:04}") and is_complex <= 1:
            name = data[layout.size : layout.size + name_length]
            # A MATLAB name, such as `D1`, and then a zero byte. No text file has one.
            if len(name) == name_length and re.fullmatch(rb"[A-Za-z]\w*\0", name):
                return True
    return False


def is_from_scipy(data: bytes) -> bool:
    """SciPy names the platform as Python does, and MATLAB by codes such as GLNXA64."""
    return any(mark in data[:HEADER_SIZE] for mark in (b"Platform: posix", b"Platform: nt"))


def mat_variables(data: bytes) -> dict[str, Any]:
    """By name: an array, a `Sparse`, a list of those for a cell array, a `MatlabObject`, or None for other kinds."""
    # The two bytes before the letters are the version, which is 0x0200 for 7.3.
    if data.startswith(b"MATLAB") and data[HEADER_SIZE - 4 : HEADER_SIZE] in (b"\0\2IM", b"\2\0MI"):
        raise InputError("a MATLAB 7.3 file, which is HDF5; save it with the option -v7")
    with _turn:
        answer = _worker().ask(data)
    if isinstance(answer, str):
        raise InputError(f"the .mat file is damaged or truncated ({answer:.200})")
    variables = {name: _checked(name, value) for name, value in answer.items()}
    files.require_size(sum(map(_bytes_of, variables.values())))
    return variables


def _checked(name: str, value: Any) -> Any:
    """A value as `matlab_worker.plain` gave it, turned into what `mat_variables` returns."""
    if isinstance(value, str):
        if value == "complex":
            raise InputError(f"the variable {name!r} has complex numbers")
        return MatlabObject()
    if isinstance(value, list):
        return [_checked(name, cell) for cell in value]
    if isinstance(value, tuple):
        shape, rows, starts, values = value
        return checked_sparse(shape, rows, expanded_pointers(starts, len(values)), values)
    return value


def _bytes_of(value: Any) -> int:
    if isinstance(value, list | Sparse):
        return sum(map(_bytes_of, value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


class _MatlabReader:
    """The process that runs `matlab_worker.py`. The option -P keeps that script's folder off its import path."""

    def __init__(self) -> None:
        script = Path(__file__).with_name("matlab_worker.py")
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._cause = "the .mat file is damaged: it crashed the reader"

    def ask(self, data: bytes) -> dict[str, Any] | str:
        """The file's variables, or the text of SciPy's error. It raises `InputError` if the process dies."""
        assert self.process.stdin and self.process.stdout
        answered = threading.Event()
        watch = threading.Thread(target=self._watch, args=(answered,), daemon=True)
        watch.start()
        try:
            pickle.dump(data, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.end()
            raise InputError(self._cause) from None
        except BaseException:  # after an interrupt, its answer would be taken for the next file's
            self.end()
            raise
        finally:
            answered.set()
            watch.join()

    def _watch(self, answered: threading.Event) -> None:
        """Kill the process if it takes too much memory or time. Its pipe then closes, and `ask` raises the cause."""
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            began = process.cpu_times().user
            while not answered.wait(WATCH_SECONDS):
                if process.memory_info().rss > WORKER_BYTES + 2 * files.MAX_BYTES:
                    self._cause = f"the content is above the limit of {files.MAX_BYTES:,} bytes"
                elif process.cpu_times().user - began > MAX_CPU_SECONDS:
                    self._cause = f"the .mat file is damaged or too large: it was not read in {MAX_CPU_SECONDS} s"
                else:
                    continue
                self.process.kill()
                return

    def end(self) -> None:
        with contextlib.suppress(OSError), self.process:
            self.process.kill()


_turn = threading.Lock()
_workers: dict[int, _MatlabReader] = {}  # by the process that started it, since a forked one must not share it


def _worker() -> _MatlabReader:
    """One serves all files, since it takes longer to start than a small file takes to read."""
    worker = _workers.get(os.getpid())
    if worker is None or worker.process.poll() is not None:
        worker = _workers[os.getpid()] = _MatlabReader()
    return worker


@atexit.register
def _end_worker() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.end()
