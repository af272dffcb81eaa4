"""A Lagrangian decomposition of the time-indexed LP into one preemptive single-machine problem for each port.

Split each coflow's weight into shares, one for each of its ports. Its c_i is at least its mean round on
each of them, so the LP is at least the sum over the ports of a one-machine problem: the least weighted
sum of mean rounds. Always serving the largest share per unit of load solves that problem exactly. In
open shop, where no flow ties two busy ports together, the best shares give the LP's value itself.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.objective import CCT, offset

WHOLE = 2**32
"""A coflow's shares are whole numbers that sum to at most this."""


class PortLoads(NamedTuple):
    """Each pair of a coflow and a port that it loads, sorted by port and then by release."""

    coflow: Ints
    port: Ints
    load: Ints
    release: Ints
    of_flows: Ints  # [0, flow] is the pair at the flow's source, and [1, flow] the one at its destination


def port_pairs(instance: Instance) -> PortLoads:
    by_release = np.argsort(instance.releases, kind="stable")
    rank = np.argsort(by_release)[instance.owner]
    # Each end of each flow gets one number, which sorts by port and then by its coflow's rank in order of release.
    keys = np.concatenate([instance.src, instance.dst]) * instance.n_coflows + np.tile(rank, 2)
    keys, pair = np.unique(keys, return_inverse=True)
    port, rank = np.divmod(keys, instance.n_coflows)
    load = np.bincount(pair, np.tile(instance.size, 2)).astype(np.int64)
    return PortLoads(by_release[rank], port, load, instance.releases[by_release[rank]], pair.reshape(2, -1))


@dataclass(frozen=True)
class PortShares:
    """A dual solution. Each row is a coflow, a port, the coflow's share there, and its load. Rows go by port."""

    instance: Instance
    rows: Ints

    @cached_property
    def value(self) -> Fraction:
        """The releases count in full, also for weight that is not shared out."""
        instance, releases = self.instance, self.instance.releases.tolist()
        waits = sum(
            _least_wait([(releases[i], load, share * instance.whole_weights[i]) for i, _, share, load in rows])
            for _, rows in groupby(self.rows.tolist(), key=lambda row: row[1])
        )
        return offset(instance, CCT) / instance.scale + instance.common_weight * Fraction(waits, WHOLE)

    def to_json(self) -> dict[str, Any]:
        return {"denominator": WHOLE, "shares": self.rows[:, :3].tolist()}


def shares_from_json(instance: Instance, record: dict[str, Any]) -> PortShares:
    pairs = port_pairs(instance)
    given = {(i, port): share for i, port, share in record["shares"]}
    places = zip(pairs.coflow.tolist(), pairs.port.tolist(), strict=True)
    return _with_shares(
        instance, pairs, np.array([given.get(pair, 0) * WHOLE // record["denominator"] for pair in places])
    )


def _with_shares(instance: Instance, pairs: PortLoads, whole: Ints) -> PortShares:
    return PortShares(instance, np.column_stack([pairs.coflow, pairs.port, whole, pairs.load])[whole > 0])


def rounded_shares(instance: Instance, pairs: PortLoads, shares: Floats) -> PortShares:
    """`shares` has a number for each pair. Those of one coflow are scaled to a sum of 1, and rounded down."""
    totals = np.bincount(pairs.coflow, shares)[pairs.coflow]
    return _with_shares(instance, pairs, np.floor(shares / totals * WHOLE).astype(np.int64))


def bottleneck_shares(instance: Instance, pairs: PortLoads) -> PortShares:
    """Each coflow's whole weight on one of its most loaded ports."""
    heaviest = np.flatnonzero(pairs.load == instance.bottlenecks[pairs.coflow])
    shares = np.zeros(len(pairs.load))
    shares[heaviest[np.unique(pairs.coflow[heaviest], return_index=True)[1]]] = 1
    return rounded_shares(instance, pairs, shares)


def _least_wait(jobs: list[tuple[int, int, int]]) -> int:
    """One port's least weighted sum of mean waits, with each job's part rounded down.

    A job is a release, a load and a weight, and jobs come in order of release.
    """
    rounds = [0] * len(jobs)  # twice the sum of the rounds that the job's units wait
    left = [load for _, load, _ in jobs]
    scale = max(left) ** 2  # keeps any two different rates apart
    ready: list[tuple[int, int]] = []
    time = 0
    for n, (release, load, weight) in enumerate(jobs):
        time = max(time, release)
        # Smith's rule with preemption: until the next release, serve the job with the most weight per unit of load.
        heapq.heappush(ready, (-(weight * scale // load), n))
        until = jobs[n + 1][0] if n + 1 < len(jobs) else math.inf
        while ready and time < until:
            job = ready[0][1]
            units = int(min(left[job], until - time))
            # With w = time - release, the units wait w + 1 to w + units rounds. This is twice their sum.
            rounds[job] += units * (2 * (time - jobs[job][0]) + units + 1)
            time += units
            left[job] -= units
            if not left[job]:
                heapq.heappop(ready)
    return sum(weight * waited // (2 * load) for (_, load, weight), waited in zip(jobs, rounds, strict=True))
