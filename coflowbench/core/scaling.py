"""A finer unit in which fractional sizes and releases are whole, since an instance's arrays hold integers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.coflow import Amount
from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON


def whole_sizes(amounts: Sequence[Amount], amount: Ints, releases: Sequence[Amount]) -> tuple[int, Ints]:
    """How many of that unit make one of the user's, and each row's size in it. Row n has amounts[amount[n]]."""
    counts = np.bincount(amount, minlength=len(amounts)).tolist()
    sizes = [size if count else 0 for size, count in zip(amounts, counts, strict=True)]  # unused ones set no scale
    steps = 1
    for denominator in {number.denominator for number in (*sizes, *releases)}:
        if (steps := math.lcm(steps, denominator)) > MAX_HORIZON:
            break
    total = np.array(sizes, dtype=float) @ counts + float(max(releases, default=0))
    if steps > 1 and steps > MAX_HORIZON / max(total, 1):
        raise InputError(
            f"the sizes and releases have too many digits to keep exact: in their common unit, they add up to more "
            f"than {MAX_HORIZON:,}. Round them, or let --unit and --round-ms round them up"
        )
    return steps, np.array([int(each * steps) for each in sizes], dtype=np.int64)[amount]
