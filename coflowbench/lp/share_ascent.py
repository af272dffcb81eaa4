"""Exponentiated subgradient ascent on the port shares: each coflow's weight moves to the ports where it is latest."""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled, requires
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.port_shares import PortLoads, PortShares, rounded_shares

START_POWER = 4
"""The first shares go with this power of the load, which favours the bottlenecks but leaves no port out."""
FIRST_STEP, HALVED_AFTER = 2.0, 10
"""A share's logarithm moves by the step times its port's relative lateness. The step falls as 1 / steps."""
MOMENTUM = 0.3
"""How much of the last direction is kept, which calms the swings between ports."""
LEAST_SHARE = 1e-9
"""No share falls so low that it cannot recover."""


class ShareAscent:
    """`value` is the best bound so far on the sum of w_i (c_i - r_i). `waits` are its terms.

    `tails` is added to each pair's mean round, for a bound on something later than the mean.
    """

    def __init__(self, instance: Instance, pairs: PortLoads, weights: Floats, tails: Floats | float = 0.0) -> None:
        self._instance, self._pairs, self._weights, self._tails = instance, pairs, weights, tails
        self._port_starts = np.searchsorted(pairs.port, np.arange(instance.n_ports + 1))
        self._shares = self._best = (pairs.load / instance.bottlenecks[pairs.coflow]) ** START_POWER
        self._direction = np.zeros(len(pairs.load))
        self.steps, self.value = 0, -np.inf
        self.waits: Floats = np.ones(instance.n_coflows)

    def best(self) -> PortShares:
        return rounded_shares(self._instance, self._pairs, self._best)

    def climb(self, steps: int, time_limit: TimeLimit) -> None:
        """At least one step is taken."""
        for _ in range(steps):
            self._step()
            if time_limit.passed:
                break

    def _step(self) -> None:
        pairs, weights = self._pairs, self._weights
        # Evaluate the bound. `shares`, `rates` and `on_port` are by pair, and each coflow's shares add up to 1. A rate
        # is weight per unit of load, by which Smith's rule orders a port's coflows.
        shares = self._shares / np.bincount(pairs.coflow, self._shares)[pairs.coflow]
        rates = shares * weights[pairs.coflow] / pairs.load
        on_port = _mean_waits(self._port_starts, pairs.release, pairs.load, rates) + self._tails
        waits = np.bincount(pairs.coflow, shares * on_port, len(weights))
        if weights @ waits > self.value:
            self._best, self.value, self.waits = shares, float(weights @ waits), np.maximum(waits, 1)
        # The subgradient in a share is the weight times the wait on that port. Taking it relative to the coflow's own
        # wait lets one step size suit all coflows, and the cap keeps a single step small.
        lateness = np.minimum(on_port / waits[pairs.coflow] - 1, 1)
        self._direction = MOMENTUM * self._direction + (1 - MOMENTUM) * lateness
        move = self._direction * FIRST_STEP / (1 + self.steps / HALVED_AFTER)
        self._shares = shares * np.exp(move) + LEAST_SHARE
        self.steps += 1


def _pairs_match(port_starts: Ints, release: Ints, load: Ints, rate: Floats) -> bool:
    return port_starts[0] == 0 and port_starts.max() == len(release) == len(load) == len(rate)


@requires(_pairs_match)
@compiled
def _mean_waits(port_starts: Ints, release: Ints, load: Ints, rate: Floats) -> Floats:
    """Each pair's mean round after its release, when each port serves the highest rate that is released."""
    waits, left = np.zeros(len(load)), load.copy()
    # The released pairs with load left, as a binary heap from place 1 on, with the highest rate at the top.
    heap = np.empty(len(load) + 1, dtype=np.int64)
    for port in range(len(port_starts) - 1):
        time, size, stop = 0, 0, port_starts[port + 1]
        for n in range(port_starts[port], stop):
            # Release pair n, and let it rise to its place in the heap.
            time, size = max(time, release[n]), size + 1
            place = size
            while place > 1 and rate[heap[place // 2]] < rate[n]:
                heap[place] = heap[place // 2]
                place //= 2
            heap[place] = n
            # Serve the top of the heap until the next release, or to the end after the port's last one.
            while size and (n + 1 == stop or time < release[n + 1]):
                top = heap[1]
                units = left[top] if n + 1 == stop else min(left[top], release[n + 1] - time)
                # These units take the rounds time + 1 to time + units, whose mean is time + (units + 1) / 2.
                waits[top] += units / load[top] * (time - release[top] + (units + 1) / 2)
                time += units
                left[top] -= units
                if not left[top]:
                    size -= 1
                    _sink(heap, size, heap[size + 1], rate)
    return waits


@compiled
def _sink(heap: Ints, size: int, entry: int, rate: Floats) -> None:
    """Replace the top of a heap that counts from 1."""
    place = 1
    while 2 * place <= size:
        # The child with the higher rate.
        child = 2 * place + (2 * place < size and rate[heap[2 * place + 1]] > rate[heap[2 * place]])
        if rate[heap[child]] <= rate[entry]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = entry
