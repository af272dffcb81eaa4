"""Dominance rules: pairs of coflows whose order of completion can be fixed in advance, by an exchange argument.

Let i have no more units than j between any two ports, no less weight and no later release. In any
schedule, give i the earliest of the two coflows' rounds on each pair of ports. Then i completes no later
than either did, and before j, and j no later than the later one did. So the cost does not rise.

Alike coflows go by number, which leaves no cycle. Each exchange moves units of the smaller coflow
forward, so exchanges come to an end, and some optimal schedule obeys all pairs at once.
"""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance

MAX_WORK = 50_000_000
"""Limit on flows times coflows."""
MAX_PAIRS = 20_000
"""A certificate lists them all. Any subset of the pairs is valid."""


def dominating_pairs(instance: Instance) -> Ints:
    """Rows [i, j], where i may be made to complete before j. All coflows have flows."""
    if instance.n_flows * instance.n_coflows > MAX_WORK:
        return np.zeros((0, 2), dtype=np.int64)
    links, link = np.unique(instance.src * instance.n_ports + instance.dst, return_inverse=True)
    sizes = np.zeros((len(links), instance.n_coflows), dtype=np.int64)
    sizes[link, instance.owner] = instance.size
    weights = np.unique(np.array(instance.whole_weights, dtype=object), return_inverse=True)[1]
    below = np.array([(sizes[link[flows]] >= instance.size[flows, None]).all(axis=0) for flows in _slices(instance)])
    below &= (weights[:, None] >= weights) & (instance.releases[:, None] <= instance.releases)
    return np.argwhere(below & ~np.tril(below.T))[:MAX_PAIRS]


def _slices(instance: Instance) -> list[slice]:
    return list(map(slice, instance.offsets[:-1].tolist(), instance.offsets[1:].tolist()))
