"""Serving an order: at each moment, the greedy matching of the live flows.

A flow sends unless an earlier one that sends shares a port with it. When a flow ends, the matching is repaired
from its two ports, so the work grows with the number of changes and not with the sizes.
"""

from __future__ import annotations

import numpy as np
from numba.extending import register_jitable

from coflowbench.algorithms.simulation.window import Window
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled

# The steps that the kernels share. Each runs compiled within a kernel, and as plain Python outside.


@register_jitable
def port_lists(src: Ints, dst: Ints, n_ports: int) -> tuple[Ints, Ints, Ints]:
    """Port p has the entries first[p] to first[p + 1] - 1: its flows in rising order, and their other ports."""
    # A counting sort: count each port's flows, and then write each flow at the next free place of both its ports.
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


@compiled
def serve_greedily(window: Window, allowance: Floats, whole: bool) -> tuple[float, Floats]:
    """The time at which it stopped, and rows (flow, begin, end).

    It also stops when a coflow has sent its `allowance`: at once, or at the end of that round if times are `whole`.
    """
    now, src, dst, coflow, left = window.now, window.src, window.dst, window.coflow, window.left
    # Flows are numbered in order of priority, so a smaller number wins a port.
    nobody = len(left)  # comes after every flow
    first, flow_at, other_port = port_lists(src, dst, window.n_ports)
    # holder[port] is the flow that sends on it.
    holder = np.full(window.n_ports, nobody)
    since = np.zeros(window.n_ports)  # when the holder began, and when it will end, both kept at its source
    ends = np.full(window.n_ports, np.inf)
    # For each coflow, the number of its flows that have not ended, and of those that are sending.
    live = np.bincount(coflow)
    sending = np.zeros(len(live))
    limited = np.flatnonzero(allowance[: len(live)] < np.inf)
    # Both lists begin empty. They are written like this so that Numba can tell the type of their entries.
    runs = [(0.0, 0.0, 0.0) for _ in range(0)]
    freed = [(0, 0) for _ in range(0)]  # (a flow, a port that it has left)

    def start(f: int, time: float) -> None:
        holder[src[f]] = holder[dst[f]] = f
        since[src[f]], ends[src[f]] = time, after(time, left[f])
        sending[coflow[f]] += 1

    # A flow's units are booked only here, when it ends or is interrupted.
    def stop(f: int, time: float) -> None:
        u = src[f]
        if time > since[u]:
            runs.append((float(f), since[u], time))
            live[coflow[f]] -= send(window, f, time - since[u])
        holder[u] = holder[dst[f]] = nobody
        ends[u] = np.inf
        sending[coflow[f]] -= 1
        freed.extend([(f, u), (f, dst[f])])

    # The first matching: in order, each flow starts if both its ports are free.
    for f in range(nobody):
        if holder[src[f]] == nobody and holder[dst[f]] == nobody:
            start(f, now)
    sources = np.flatnonzero(np.bincount(src))
    done = False
    while not done:
        # Find the next event: the window ends, a flow ends, or a coflow uses up its allowance.
        end = window.until
        for u in sources:
            end = min(end, ends[u])
        for i in limited:
            if sending[i]:
                needed = allowance[i] / sending[i]
                end = min(end, after(now, np.ceil(needed) if whole else needed))
        # Move on to that time. Each sending flow has the rate 1, and uses its coflow's allowance at that rate.
        for i in limited:
            done |= sending[i] > 0 and allowance[i] / sending[i] <= end - now
            allowance[i] -= sending[i] * (end - now)
            done |= allowance[i] <= 0
        now = end
        done |= now >= window.until
        # Stop the flows that end now. If one was its coflow's last, the policy must be called again.
        for u in sources:
            if ends[u] < np.inf and ends[u] - now <= window.dust[holder[u]]:
                ended = holder[u]
                stop(ended, now)
                done |= live[coflow[ended]] == 0

        # Repair the matching, one freed port at a time.
        while freed and not done:
            # The earliest flow's port goes first, since its choice can undo those of later ones.
            earliest = 0
            for n in range(len(freed)):
                if freed[n][0] < freed[earliest][0]:
                    earliest = n
            gone, port = freed[earliest]
            freed[earliest] = freed[-1]
            freed.pop()
            # Search the port's flows from the one that left it. Earlier ones have ended, or are blocked at their other
            # port. The first that is ahead of both its ports' holders takes their place.
            place = first[port] + np.searchsorted(flow_at[first[port] : first[port + 1]], gone)
            for n in range(place, first[port + 1]):
                candidate = flow_at[n]
                if candidate >= holder[port]:
                    break
                if candidate < holder[other_port[n]] and left[candidate] > 0:
                    for taken in (port, np.int64(other_port[n])):
                        if holder[taken] != nobody:
                            stop(holder[taken], now)
                    start(candidate, now)
                    break
    # Book what the flows that are still sending have sent.
    for u in sources:
        if ends[u] < np.inf:
            stop(holder[u], now)
    rows = np.empty((len(runs), 3))
    for n, run in enumerate(runs):
        rows[n, 0], rows[n, 1], rows[n, 2] = run
    return now, rows
