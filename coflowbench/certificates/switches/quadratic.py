"""A bound for whole coflows, from shares of their weights on the ports, and a vector for each.

A coflow completes no earlier than any port of its switch has sent its load, and that of the coflows that complete
before it there. So with the shares, two coflows on one switch pay at least c[i, j], the less of the two ways round.
That is at least v_i . v_j, less any excess of the product. On a switch, the products add up to half of |the sum of its
vectors|^2, less the vectors' own squares. By Cauchy and Schwarz, the squared sums over the speeds are together at
least |the sum of all vectors|^2 over the summed speed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from coflowbench.certificates.reading import require, whole
from coflowbench.certificates.switches.work import PYTHON_STEP, Steps
from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance

MAX_COFLOWS, MAX_DIMENSIONS, MAX_PORTS = 1000, 256, 10_000
LARGEST_PRODUCT = 2**51
"""So that a row of them adds up within an int64."""


def quadratic_bound(instance: Instance, fabric: Fabric, coflows: Ints, weights: Ints, proof: Any, steps: Steps) -> int:
    require(not fabric.whole_flows, "the quadratic bound says nothing if a coflow's flows may part")
    k, vectors = len(coflows), proof["vectors"]
    require(k == len(vectors) == len(proof["shares"]) <= MAX_COFLOWS, "each of a few coflows needs shares and a vector")
    require(all(type(x) is int for v in vectors for x in v) and len(vectors[0]) <= MAX_DIMENSIONS, "a vector is wrong")
    largest = max(
        int(weights.max()) * int(instance.bottlenecks[coflows].max()), *(sum(x * x for x in v) for v in vectors)
    )
    require(largest < LARGEST_PRODUCT, "the weights or the vectors are too large")
    ports = sorted({whole(port, instance.n_ports) for row in proof["shares"] for port, _ in row})
    require(len(ports) <= MAX_PORTS, "the shares are on too many ports")
    steps.spend(k * (k + PYTHON_STEP) * (len(ports) + len(vectors[0])))

    column = np.full(instance.n_ports, len(ports))  # the last column takes the ports without a share
    column[ports] = np.arange(len(ports))
    shares, loads = np.zeros((2, k, len(ports) + 1), dtype=np.int64)
    for j, (row, weight) in enumerate(zip(proof["shares"], weights.tolist(), strict=True)):
        require(sum(whole(share) for _, share in row) == weight, "a coflow's shares must add up to its weight")
        for port, share in row:
            shares[j, column[port]] += share
        flows = instance.flows_of(coflows[j])
        for ends in (instance.src, instance.dst):
            np.add.at(loads[j], column[ends[flows]], instance.size[flows])

    pays, v = shares @ loads.T, np.array(vectors, dtype=np.int64)
    products, periods = v @ v.T, fabric.periods.tolist()
    twice = sum(int(total) ** 2 for total in v.sum(axis=0)) * fabric.ticks / sum(fabric.speeds)
    for j in range(k):
        excess = np.maximum(products[j, :j] - np.minimum(pays[j, :j], pays[:j, j]), 0)
        twice += min(period * (2 * int(pays[j, j]) - int(products[j, j])) for period in periods)
        twice -= 2 * max(periods) * int(excess.sum())
    return int(instance.releases[coflows].min()) * fabric.ticks * sum(weights.tolist()) + math.ceil(twice / 2)
