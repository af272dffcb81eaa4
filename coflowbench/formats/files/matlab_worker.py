"""A program that reads .mat files with SciPy, for `array_files`. It imports nothing of the package, to start fast.

Requests and answers are pickles on standard input and output. It ends when its input does.
"""

from __future__ import annotations

import io
import pickle
import signal
import sys
import warnings
from typing import Any

import numpy as np


def variables(data: bytes) -> dict[str, Any]:
    """By name, each as `plain` gives it."""
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    with warnings.catch_warnings(action="ignore"):
        loaded: dict[str, Any] = loadmat(io.BytesIO(data))  # type: ignore[arg-type]  # it takes a file too
    found = {}
    for name, value in loaded.items():
        if name.startswith("__"):  # the header, and the array in which MATLAB stores the content of objects
            continue
        if isinstance(value, str):  # SciPy's note on a variable that it could not read
            raise ValueError(value)
        if isinstance(value, MatlabOpaque) and name == "None":  # the name is in its first field
            name = value.flat[0][0].decode("latin-1")
        found[name] = plain(value)
    return found


def plain(value: Any, in_cell: bool = False) -> Any:
    """An array of numbers, a list for a cell array, a sparse matrix's parts, or else "object", "complex" or None."""
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabObject | MatlabOpaque):
        return "object"
    if not hasattr(value, "dtype"):
        return None
    if value.dtype.kind == "c":
        return "complex"
    if hasattr(value, "tocsc"):  # version 4 gives another kind of sparse matrix than the later ones
        value = value.tocsc()
        return value.shape, value.indices, value.indptr, value.data
    if value.dtype.kind == "O" and not in_cell:
        # The cells go column by column, which is the order in which MATLAB numbers them.
        return [plain(cell, in_cell=True) for cell in value.ravel(order="F")]
    # The kinds are booleans, signed and unsigned integers, and floats.
    return np.asarray(value) if value.dtype.kind in "biuf" else None


def serve() -> None:
    """Each answer is the variables, or the text of an error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt ends
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        data = pickle.load(sys.stdin.buffer)
        try:
            answer: object = variables(data)
        except Exception as error:  # SciPy passes on whatever a damaged file causes
            answer = str(error) or type(error).__name__
        pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
        del data, answer


if __name__ == "__main__":
    serve()
