"""The steps that the kernels share. Each runs compiled within a kernel, and as plain Python outside."""

from __future__ import annotations

import numpy as np
from numba.extending import register_jitable

from coflowbench.algorithms.simulation.window import Window
from coflowbench.core.arrays import Ints


@register_jitable
def port_lists(src: Ints, dst: Ints, n_ports: int) -> tuple[Ints, Ints, Ints]:
    """Port p has the entries first[p] to first[p + 1] - 1: its flows in rising order, and their other ports."""
    first = np.zeros(n_ports + 1, dtype=np.int64)
    for f in range(len(src)):
        first[src[f] + 1] += 1
        first[dst[f] + 1] += 1
    first = np.cumsum(first)
    filled = first.copy()
    flow, other = np.empty(2 * len(src), dtype=np.int32), np.empty(2 * len(src), dtype=np.int32)
    for f in range(len(src)):
        u, v = src[f], dst[f]
        flow[filled[u]], other[filled[u]] = f, v
        flow[filled[v]], other[filled[v]] = f, u
        filled[u] += 1
        filled[v] += 1
    return first, flow, other  # type: ignore[return-value]


@register_jitable
def send(window: Window, flow: int, amount: float) -> bool:
    """Whether the flow has ended."""
    window.sent[flow] += min(amount, window.left[flow])
    left = window.left[flow] - amount
    window.left[flow] = left if left > window.dust[flow] else 0
    return left <= window.dust[flow]


@register_jitable
def after(now: float, duration: float) -> float:
    """The first float that is at least this much later."""
    end = now + duration
    return np.nextafter(end, np.inf) if end - now < duration else end
