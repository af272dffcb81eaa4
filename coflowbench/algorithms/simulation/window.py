"""The time between two calls of a policy, in which one rule serves the live flows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.rate_schedule import TOLERANCE

DUST = TOLERANCE / 2
"""A flow has ended when this share of it is left. So flows that end together do so in floats too."""
MOST_DUST = 0.25
"""Less than a unit, so that nothing is lost in whole rounds."""
COMPILED_FLOWS = 200
"""On an instance with fewer flows, a kernel runs as plain Python in less time than it takes to load."""


class Window(NamedTuple):
    """The live flows, coflow by coflow in order of priority.

    A rule moves units from `left`, which is 0 once a flow ends, to `sent`. Both are kept, since a small amount
    would lose its digits as the difference of two large ones.
    """

    now: float
    until: float  # the next arrival, or the moment that the policy has asked for
    coflow: Ints  # flow -> its coflow's place in the order
    src: Ints
    dst: Ints
    pair: Ints  # the same for flows with the same two ports
    left: Floats
    sent: Floats  # within this window
    dust: Floats  # a flow ends with this much left
    n_ports: int
    compile: bool


class Rule(NamedTuple):
    """`serve` runs until the window ends or a coflow completes, at most, and returns the time at which it stopped."""

    order: list[Any]
    serve: Callable[[Window], float]


def run_kernel(kernel: Any, window: Window, *more: Any) -> Any:
    """Kernels index by a flow's ports and coflow, so those are checked here."""
    from coflowbench.core.compiled import OutOfRange

    columns = window.coflow, window.src, window.dst, window.pair
    # The columns must have one length, and all numbers must be in range. The last flow must be of the last coflow.
    if (
        any(len(column) != len(window.left) for column in (*columns, window.sent, window.dust))
        or min(column.min() for column in columns) < 0
        or max(window.src.max(), window.dst.max()) >= window.n_ports
        or window.coflow.max() != window.coflow[-1]
    ):
        raise OutOfRange(f"the flows given to {kernel.__name__} do not fit together")
    # `py_func` is the kernel's plain Python form.
    return (kernel if window.compile else kernel.py_func)(window, *more)


def serve_at(window: Window, rates: Floats) -> float:
    """Hold these rates until the first flow ends. Its time is rounded up, so that no rate has to be passed."""
    sending = rates > 0
    with np.errstate(over="ignore"):
        needed = float((window.left[sending] / rates[sending]).min(initial=math.inf))
    end = window.now + needed
    end = min(math.nextafter(end, math.inf) if end - window.now < needed else end, window.until)
    # The end is infinite if no flow would ever end and no event is due. Nothing is sent then.
    if end < math.inf:
        amounts = np.minimum(rates * (end - window.now), window.left)
        window.left[:] -= amounts
        window.sent[:] += amounts
        window.left[window.left <= window.dust] = 0
    return end
