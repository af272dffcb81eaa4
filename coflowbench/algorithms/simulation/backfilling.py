"""Varys's rates: each coflow's flows are paced to end together, and what is left of the ports is handed out."""

from __future__ import annotations

import heapq

import numpy as np
from numba.extending import register_jitable

from coflowbench.algorithms.simulation.kernel_steps import after, port_lists, send
from coflowbench.algorithms.simulation.window import Window
from coflowbench.core.arrays import Floats
from coflowbench.core.compiled import compiled

FULL = 1e-11
"""A port with less free capacity than this is full, but for rounding errors."""


@register_jitable
def _paced(window: Window, free: Floats) -> Floats:
    """In order, the least rates with which a coflow ends as early as the free capacity allows. Lowers `free`."""
    src, dst, left = window.src, window.dst, window.left
    rate, load = np.zeros(len(left)), np.zeros(window.n_ports)
    stop = 0
    for count in np.bincount(window.coflow):
        start, stop, duration = stop, stop + count, 0.0
        for f in range(start, stop):
            if min(free[src[f]], free[dst[f]]) < FULL:
                duration = np.inf
                break
        if duration == np.inf:
            continue
        for f in range(start, stop):
            load[src[f]] += left[f]
            load[dst[f]] += left[f]
        for f in range(start, stop):
            duration = max(duration, load[src[f]] / free[src[f]], load[dst[f]] / free[dst[f]])
        for f in range(start, stop):
            rate[f] = left[f] / duration
            for port in (src[f], dst[f]):
                load[port] = 0
                free[port] -= rate[f]
    return rate


@compiled
def serve_paced(window: Window) -> float:
    """Each flow in turn also takes what is free on both its ports: at the start, and whenever a flow ends."""
    now, src, dst, left = window.now, window.src, window.dst, window.left
    free = np.ones(window.n_ports)
    rate = _paced(window, free)
    since, ends = np.full(len(left), now), np.full(len(left), np.inf)
    live = np.bincount(window.coflow)

    def backfill(f: int, time: float) -> None:
        amount = min(rate[f] * (time - since[f]), left[f] - window.dust[f])  # it ends only through the queue
        left[f] -= amount
        window.sent[f] += amount
        more = min(free[src[f]], free[dst[f]])
        if more >= FULL:
            rate[f] += more
            free[src[f]] -= more
            free[dst[f]] -= more
        if rate[f] > 0:
            since[f], ends[f] = time, after(time, left[f] / rate[f])

    for f in range(len(left)):
        backfill(f, now)
    queue = [(ends[f], f) for f in range(len(left)) if ends[f] < window.until]  # a flow's earlier entries go stale
    heapq.heapify(queue)
    first, flow_at, other_port = port_lists(src, dst, window.n_ports)
    place = np.full(window.n_ports, -1)  # in a freed port's list of flows
    done = False
    while queue and not done:
        if ends[queue[0][1]] != queue[0][0]:
            heapq.heappop(queue)
            continue
        now, freed = queue[0][0], [0 for _ in range(0)]
        while queue:
            end, f = queue[0]
            if ends[f] == end:
                if (end - now) * rate[f] > window.dust[f]:
                    break
                for port in (src[f], dst[f]):
                    free[port] += rate[f]
                    if place[port] < 0:
                        place[port] = first[port]
                        freed.append(port)
                send(window, f, rate[f] * (now - since[f]))
                left[f], rate[f], ends[f] = 0, 0, np.inf
                live[window.coflow[f]] -= 1
                done |= live[window.coflow[f]] == 0
            heapq.heappop(queue)

        while not done:
            taker = len(left)
            for port in freed:
                if free[port] >= FULL:
                    n = place[port]
                    while n < first[port + 1] and (free[other_port[n]] < FULL or left[flow_at[n]] == 0):
                        n += 1
                    place[port] = n
                    if n < first[port + 1]:
                        taker = min(taker, flow_at[n])
            if taker == len(left):
                break
            backfill(taker, now)
            if ends[taker] < window.until:
                heapq.heappush(queue, (ends[taker], taker))
        for port in freed:
            place[port] = -1
    now = now if done else window.until
    for f in range(len(left)):
        send(window, f, rate[f] * (now - since[f]))
    return now
