"""Aggregation of variables: similar flows share one timing, which shrinks the LP and keeps its solutions feasible.

Two ports look alike to a coflow if it has about the same load on both, and meets about as much load
of other coflows there. Its flows from one class of ports to another form an aggregate. The ports at one
end of an aggregate are a mix, and a MapReduce coflow's aggregates share a few mixes among them.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.lp.port_shares import PortLoads
from coflowbench.solvers.models.grid import busy_periods


@dataclass(frozen=True)
class AggregationParams:
    """A class of ports has a width, which is a multiple of the coflow's wait."""

    coarsest: float = 16.0
    finest: float = 1e-3
    finer: float = 1.25
    """Bisection picks the width between the first two, to within this factor."""
    stake_power: float = 1 / 3
    """A coflow with a large part of the cost gets narrower classes, by this power of that part."""
    least_stake: float = 1e-3
    """Of the mean. Coflows without weight get wide classes, not endless ones."""
    most_rivals: int = 25_000_000
    """Past so many pairs of coflows, or of a coflow and a port, only a coflow's own load tells its ports apart."""


PARAMS = AggregationParams()


class Mixes(NamedTuple):
    """Mix m spreads a unit over the ports port[n] in the parts part[n], for n from starts[m] to starts[m + 1] - 1."""

    starts: Ints
    port: Ints
    part: Floats


class Aggregates(NamedTuple):
    """Numbered coflow by coflow. Each runs between two nodes: the ports, and after them the mixes."""

    of_flow: Ints
    owner: Ints
    offsets: Ints  # coflow -> its first aggregate
    release: Floats
    period_end: Ints  # no later round is needed
    size: Floats
    src: Ints
    dst: Ints
    n_nodes: int
    mixes: Mixes

    @property
    def n_ports(self) -> int:
        return self.n_nodes - (len(self.mixes.starts) - 1)

    def is_whole(self) -> bool:
        """Whether the arrays agree with each other, which compiled code relies on."""
        lengths = {len(each) for each in (self.owner, self.release, self.size, self.src, self.dst)}
        mixes = self.mixes
        return (
            lengths == {self.offsets[-1]}
            and max(self.src.max(), self.dst.max()) < self.n_nodes
            and mixes.starts[-1] == len(mixes.port) == len(mixes.part)
            and mixes.port.max(initial=0) < self.n_ports
        )


def single_flows(instance: Instance) -> Aggregates:
    return aggregates_of(instance, np.arange(instance.n_flows))


def aggregated(instance: Instance, pairs: PortLoads, waits: Floats, at_most: int) -> Aggregates:
    """The narrowest classes that give at most so many aggregates, or else about one aggregate a coflow.

    `waits` estimates each c_i - r_i.
    """
    stakes = instance.relative_weights * waits
    scale = (waits / np.maximum(stakes / stakes.mean(), PARAMS.least_stake) ** PARAMS.stake_power)[pairs.coflow]
    looks = np.stack([pairs.load, _rival_loads(instance, pairs, waits)]) / scale
    at_end = np.zeros((2, len(scale)), dtype=bool)
    np.put_along_axis(at_end, pairs.of_flows, True, axis=1)

    def classes(width: float) -> tuple[Ints, int]:
        """Each pair's class, and how many aggregates these can make."""
        keys = np.vstack([pairs.coflow, np.floor(looks / width)])
        order = np.lexsort(keys[::-1])
        of_pair = np.empty(len(order), dtype=np.int64)
        of_pair[order] = np.append(0, np.cumsum(np.diff(keys[:, order]).any(axis=0)))
        owner = np.zeros(of_pair.max() + 1, dtype=np.int64)
        owner[of_pair] = pairs.coflow
        sources, targets = (np.bincount(owner[np.unique(of_pair[end])], minlength=len(waits)) for end in at_end)
        return of_pair, int(np.minimum(sources * targets, np.diff(instance.offsets)).sum())

    wide, narrow = PARAMS.coarsest, PARAMS.finest
    while wide > narrow * PARAMS.finer:
        middle = (wide * narrow) ** 0.5
        wide, narrow = (middle, narrow) if classes(middle)[1] <= at_most else (wide, middle)
    source, target = classes(wide)[0][pairs.of_flows]
    return aggregates_of(instance, np.unique(source * len(scale) + target, return_inverse=True)[1])


def _rival_loads(instance: Instance, pairs: PortLoads, waits: Floats) -> Floats:
    """For each pair, roughly the load that other coflows put on the port while this one is sent."""
    if instance.n_coflows * max(instance.n_coflows, instance.n_ports) > PARAMS.most_rivals:
        return np.zeros(len(pairs.load))
    starts, ends = instance.releases, instance.releases + 2 * waits
    overlap = np.maximum(np.minimum(ends[:, None], ends) - np.maximum(starts[:, None], starts), 0) / (2 * waits)
    overlap *= np.minimum(1, waits[:, None] / waits)  # slower coflows mostly give way
    np.fill_diagonal(overlap, 0)
    return np.asarray((overlap @ instance.loads)[pairs.coflow, pairs.port])


def aggregates_of(instance: Instance, of_flow: Ints) -> Aggregates:
    """`of_flow` numbers the aggregates from 0, coflow by coflow."""
    size = np.bincount(of_flow, instance.size).astype(float)
    owner = np.zeros(len(size), dtype=np.int64)
    owner[of_flow] = instance.owner
    period_ends = busy_periods(instance)[1]
    numbers: dict[tuple[int, bytes, bytes], int] = {}
    ports, parts, nodes = [np.zeros(0, dtype=np.int64)], [np.zeros(0)], []
    for end in (instance.src, instance.dst):
        keys, entry = np.unique(of_flow * instance.n_ports + end, return_inverse=True)
        aggregate, port = np.divmod(keys, instance.n_ports)
        part = np.bincount(entry, instance.size) / size[aggregate]
        starts = np.searchsorted(aggregate, np.arange(len(size) + 1))
        node = port[starts[:-1]]
        for b, (start, stop) in enumerate(pairwise(starts.tolist())):
            if stop - start > 1:
                key = int(owner[b]), port[start:stop].tobytes(), part[start:stop].tobytes()
                if key not in numbers:
                    numbers[key] = instance.n_ports + len(numbers)
                    ports.append(port[start:stop])
                    parts.append(part[start:stop])
                node[b] = numbers[key]
        nodes.append(node)
    return Aggregates(
        of_flow=of_flow,
        owner=owner,
        offsets=np.searchsorted(owner, np.arange(instance.n_coflows + 1)),
        release=instance.releases[owner].astype(float),
        period_end=period_ends[np.searchsorted(period_ends, instance.releases[owner], side="right")],
        size=size,
        src=nodes[0],
        dst=nodes[1],
        n_nodes=instance.n_ports + len(numbers),
        mixes=Mixes(np.cumsum([len(each) for each in ports]), np.concatenate(ports), np.concatenate(parts)),
    )
