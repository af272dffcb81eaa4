"""The edge-moving schedule of Ahmadi, Khuller, Purohit and Yang."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from coflowbench.core.colouring import Colouring
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule, check

MAX_WORK = 5_000_000
"""Limit on flows times coflows. Each block passes over all flows in Python, so this is some seconds."""


def move_edges(instance: Instance, order: Sequence[int], time_limit: TimeLimit) -> Schedule:
    """Send one coflow at a time by König, filled up with edges of later ones that do not prolong it.

    A release interrupts the block. What it holds of coflows ahead of the newcomers stays, and the rest
    is filled again. A waiting edge thus always has a port that is busy with coflows up to its own. So
    a coflow completes by the last release in its prefix plus twice the prefix's largest port load.
    """
    if instance.n_flows * instance.n_coflows > MAX_WORK:
        raise Skipped(f"too large: edge moving on {instance.n_flows:,} flows in {instance.n_coflows:,} coflows")
    ends = list(zip(instance.src.tolist(), instance.dst.tolist(), strict=True))
    rank = np.argsort(order)[instance.owner].tolist()  # by flow
    release = instance.releases[instance.owner].tolist()
    left = {f: int(instance.size[f]) for f in instance.flows_in(order).tolist()}
    block: Counter[int] = Counter()
    runs, time = [], 0
    while left:
        time = max(time, min(release[f] for f in left))
        ready = [f for f in left if release[f] <= time]
        block = block or Counter({f: left[f] for f in ready if rank[f] == rank[ready[0]]})
        load: Counter[int] = Counter()
        for f, units in block.items():
            load.update(dict.fromkeys(ends[f], units))
        length = max(load.values())
        for f in ready:
            if (units := min(left[f] - block[f], *(length - load[port] for port in ends[f]))) > 0:
                block[f] += units
                load.update(dict.fromkeys(ends[f], units))

        stop = min([time + length, *(release[f] for f in left if release[f] > time)])
        for f, start, units in Colouring(dict(block), ends, time).runs(time_limit):
            if (units := min(units, stop - start + 1)) > 0:
                runs.append((f, start, units))
                block[f] -= units
                left[f] -= units
        time, left = stop, {f: units for f, units in left.items() if units}
        newcomer = min((rank[f] for f in left if release[f] == time), default=math.inf)
        block = Counter({f: units for f, units in block.items() if units and rank[f] < newcomer})
    return check(instance, *np.array(runs, dtype=np.int64).reshape(-1, 3).T)
