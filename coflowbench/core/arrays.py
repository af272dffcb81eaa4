"""The array types, and small helpers that all layers use."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]


def frozen(values: ArrayLike) -> Ints:
    """A read-only int64 copy."""
    array = np.array(values, dtype=np.int64)
    array.flags.writeable = False
    return array


def ranges(starts: Ints, stops: Ints) -> Ints:
    """The concatenation of range(start, stop) over the pairs."""
    counts = stops - starts
    # Count through all the entries, and shift each pair's stretch so that it ends at that pair's stop.
    return np.arange(counts.sum()) + (stops - counts.cumsum()).repeat(counts)
