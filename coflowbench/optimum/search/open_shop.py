"""Concurrent open shop, where each port has one partner. The port bound is then the true cost, and no LP is needed."""

from __future__ import annotations

import heapq

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import Schedule, check


def is_open_shop(instance: Instance) -> bool:
    return 2 * len(np.unique(instance.src * instance.n_ports + instance.dst)) == instance.n_ports


def serve_in_order(instance: Instance, order: Ints) -> Schedule:
    """Each pair of ports sends its first released coflow in the order. No prefix then exceeds its makespan bound."""
    place, releases = np.argsort(order)[instance.owner].tolist(), instance.releases[instance.owner].tolist()
    left, runs = instance.size.tolist(), []
    for port in range(instance.n_inputs):
        coming = sorted(np.flatnonzero(instance.src == port).tolist(), key=releases.__getitem__, reverse=True)
        ready: list[tuple[int, int]] = []
        time = 0
        while coming or ready:
            time = time if ready else max(time, releases[coming[-1]])
            while coming and releases[coming[-1]] <= time:
                flow = coming.pop()
                heapq.heappush(ready, (place[flow], flow))
            flow = ready[0][1]
            units = min(left[flow], releases[coming[-1]] - time) if coming else left[flow]
            runs.append((flow, time + 1, units))
            time, left[flow] = time + units, left[flow] - units
            if not left[flow]:
                heapq.heappop(ready)
    return check(instance, *np.array(runs, dtype=np.int64).T)
