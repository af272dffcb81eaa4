"""Decomposition along time: a long trace is cut at quiet moments, into stretches that a method can take one by one."""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance

MOST_CROSSING = 0.25
"""No cut is made where the waiting that is still to come is above this share of the stretch's own."""


def stretches(instance: Instance, ends: Floats | Ints, size: int) -> list[Ints]:
    """The coflows with flows, by release, in stretches of half of `size` up to `size`. `ends` guesses their ends.

    Each cut is where the least weighted waiting is still to come. While the ports are overloaded there is no quiet
    moment, and the stretch gets longer.
    """
    order = np.argsort(instance.releases, kind="stable")
    order = order[instance.bottlenecks[order] > 0]
    weights, releases, ends = instance.relative_weights[order], instance.releases[order], ends[order]
    cuts, stop = [0], size
    while stop < len(order):
        # Try each cut in the second half of the stretch. What crosses a cut before coflow n is the weighted time that
        # the stretch's earlier coflows still need after n's release.
        first, places = cuts[-1], np.arange(stop - size // 2, stop + 1)
        crossing = [weights[first:n] @ np.maximum(ends[first:n] - releases[n], 0) for n in places]
        cut = int(places[np.argmin(crossing)])
        if min(crossing) <= MOST_CROSSING * (weights[first:cut] @ (ends - releases)[first:cut]):
            cuts.append(cut)
            stop = cut + size
        else:
            stop += size // 2 + 1
    return np.split(order, cuts[1:])
