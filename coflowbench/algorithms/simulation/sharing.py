"""Two rules by which flows share the ports: Varys's, and max-min fairness."""

from __future__ import annotations

import heapq

import numpy as np
from numba.extending import register_jitable

from coflowbench.algorithms.simulation.greedy import after, port_lists, send
from coflowbench.algorithms.simulation.window import Window
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled

# Varys's rates: each coflow's flows are paced to end together, and what is left of the ports is handed out.


FULL = 1e-11
"""A port with less free capacity than this is full, but for rounding errors."""


@register_jitable
def _paced(window: Window, free: Floats) -> Floats:
    """In order, the least rates with which a coflow ends as early as the free capacity allows. Lowers `free`."""
    src, dst, left = window.src, window.dst, window.left
    rate, load = np.zeros(len(left)), np.zeros(window.n_ports)
    stop = 0
    for count in np.bincount(window.coflow):
        # This coflow has the flows start to stop - 1. If any of them needs a full port, none gets a rate here.
        start, stop, duration = stop, stop + count, 0.0
        for f in range(start, stop):
            if min(free[src[f]], free[dst[f]]) < FULL:
                duration = np.inf
                break
        if duration == np.inf:
            continue
        # The coflow's duration is the largest ratio of its load on a port to that port's free capacity.
        for f in range(start, stop):
            load[src[f]] += left[f]
            load[dst[f]] += left[f]
        for f in range(start, stop):
            duration = max(duration, load[src[f]] / free[src[f]], load[dst[f]] / free[dst[f]])
        # Each flow takes exactly that long. `load` is cleared for the next coflow.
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
    # left[f] is as of the time since[f]. At its present rate, flow f ends at ends[f].
    since, ends = np.full(len(left), now), np.full(len(left), np.inf)
    live = np.bincount(window.coflow)

    def backfill(f: int, time: float) -> None:
        # Book what the flow has sent at its old rate, and then raise the rate by what both its ports have free.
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
    # A heap of (end, flow). An entry is stale, and is passed over, if its time is no longer the flow's end.
    queue = [(ends[f], f) for f in range(len(left)) if ends[f] < window.until]  # a flow's earlier entries go stale
    heapq.heapify(queue)
    first, flow_at, other_port = port_lists(src, dst, window.n_ports)
    place = np.full(window.n_ports, -1)  # in a freed port's list of flows
    done = False
    while queue and not done:
        if ends[queue[0][1]] != queue[0][0]:
            heapq.heappop(queue)
            continue
        # Move on to the next end. End every flow that has only dust left by then, and give its rate back to its ports.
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

        # Hand out the freed capacity. Each freed port offers its first live flow whose other port is not full, and the
        # earliest of those is served. Capacity only shrinks here, so no search has to go back.
        while not done:
            next_flow = len(left)
            for port in freed:
                if free[port] >= FULL:
                    n = place[port]
                    while n < first[port + 1] and (free[other_port[n]] < FULL or left[flow_at[n]] == 0):
                        n += 1
                    place[port] = n
                    if n < first[port + 1]:
                        next_flow = min(next_flow, flow_at[n])
            if next_flow == len(left):
                break
            backfill(next_flow, now)
            if ends[next_flow] < window.until:
                heapq.heappush(queue, (ends[next_flow], next_flow))
        for port in freed:
            place[port] = -1
    # Unless a coflow has completed, the rates hold to the end of the window. Book what has been sent until then.
    now = now if done else window.until
    for f in range(len(left)):
        send(window, f, rate[f] * (now - since[f]))
    return now


# Max-min fairness between flows, worked out afresh whenever one ends.
#
# Flows between the same two ports have the same rate, so the work is done on such pairs of ports.


@register_jitable
def _water_levels(users: Floats, first: Ints, other_port: Ints, sharers: Floats) -> Floats:
    """Raise all rates together, and freeze those of a port when it is full. A flow gets its ports' lower level.

    `users` counts each port's flows, and `sharers` those of each entry in the ports' lists.
    """
    # level[port] is the rate at which the port became full, and stays infinite if it never does. `free` is the capacity
    # that the frozen flows leave, and `rising` counts the flows that are not frozen.
    level = np.full(len(users), np.inf)
    free, rising = np.ones(len(users)), users.copy()
    open_ports = np.flatnonzero(users)
    count = len(open_ports)
    while count:
        # Find the port that fills first: the one with the least free capacity for each rising flow. The same pass drops
        # the ports without rising flows from the first `count` entries of `open_ports`.
        lowest, share, kept = 0, np.inf, 0
        for port in open_ports[:count]:
            if rising[port] > 0:
                if free[port] < share * rising[port]:
                    lowest, share = kept, free[port] / rising[port]
                open_ports[kept] = port
                kept += 1
        if not kept:
            break
        # Close that port, and freeze its flows, which takes their rates from their other ports.
        full, count = open_ports[lowest], kept - 1
        open_ports[lowest], level[full] = open_ports[count], share
        # Ports that are full already are lowered too, which is harmless and saves a test.
        for n in range(np.uint64(first[full]), np.uint64(first[full + 1])):
            other = np.uint32(other_port[n])
            free[other] -= share * sharers[n]
            rising[other] -= sharers[n]
    return level


@compiled
def serve_fairly(window: Window) -> float:
    # Returns the time at which it stopped: when the window ends, or a coflow completes.
    now, left, dust = window.now, window.left, window.dust
    # Number the live pairs, and chain each one's flows from its `head`.
    number = np.full(window.pair.max() + 1, -1)
    head, following, n_pairs = np.full(len(left), -1), np.empty(len(left), dtype=np.int64), 0
    for f in range(len(left)):
        if number[window.pair[f]] < 0:
            number[window.pair[f]], n_pairs = n_pairs, n_pairs + 1
        following[f], head[number[window.pair[f]]] = head[number[window.pair[f]]], f
    # From here on, `src` and `dst` are indexed by pair. following[f] is the next flow of f's chain, or -1.
    src, dst = window.src[head[:n_pairs]].astype(np.uint32), window.dst[head[:n_pairs]].astype(np.uint32)
    first, pair_at, other_port = port_lists(src, dst, window.n_ports)
    entries = np.empty((n_pairs, 2), dtype=np.int64)  # a pair's two places in the ports' lists
    for n in range(2 * n_pairs):
        entries[pair_at[n], int(other_port[n] == src[pair_at[n]])] = n

    # The number of live flows on each port, and of the pair at each entry of the ports' lists.
    users, sharers = np.zeros(window.n_ports), np.zeros(2 * n_pairs)
    live = np.bincount(window.coflow)
    # What each of a pair's flows has sent since `left` was brought up to date, and how much makes one of them end.
    served, least, enough = np.zeros(n_pairs), np.zeros(n_pairs), np.zeros(n_pairs)

    def settle(pair: int) -> bool:
        """Whether a coflow has completed."""
        # Book `served` for each of the pair's flows, and count those that go on. `least` is the least that one of them
        # has left, and `enough` is the same less the dust.
        f, count, completed = head[pair], 0, False
        least[pair] = enough[pair] = np.inf
        while f >= 0:
            if left[f] > 0:
                if send(window, f, served[pair]):
                    live[window.coflow[f]] -= 1
                    completed |= live[window.coflow[f]] == 0
                else:
                    count += 1
                    least[pair], enough[pair] = min(least[pair], left[f]), min(enough[pair], left[f] - dust[f])
            f = following[f]
        users[src[pair]] += count - sharers[entries[pair, 0]]
        users[dst[pair]] += count - sharers[entries[pair, 0]]
        sharers[entries[pair, 0]] = sharers[entries[pair, 1]] = count
        served[pair] = 0
        return completed

    # Nothing is served yet, so this only fills in the counts.
    for pair in range(n_pairs):
        settle(pair)
    rate, done = np.zeros(n_pairs), False
    while not done:
        # Work out each pair's rate, and the time that is needed until the first flow ends.
        level, needed = _water_levels(users, first, other_port, sharers), np.inf
        for pair in range(n_pairs):
            rate[pair] = min(level[src[pair]], level[dst[pair]], 1.0)
            if least[pair] - served[pair] < needed * rate[pair]:
                needed = (least[pair] - served[pair]) / rate[pair]
        end = min(after(now, needed), window.until)
        done = end >= window.until
        # Move on to that time. Only a pair in which a flow ends needs its flows brought up to date.
        for pair in range(n_pairs):
            served[pair] += rate[pair] * (end - now)
            if served[pair] >= enough[pair]:
                done |= settle(pair)
        now = end
    for pair in range(n_pairs):
        settle(pair)
    return now
