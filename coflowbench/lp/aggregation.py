"""Aggregation of variables: similar flows share one timing, which shrinks the LP and keeps its solutions feasible.

An aggregate is a set of flows of one coflow that all send the same share of their size in each cell of time. The LP
then needs one variable for each aggregate and cell. This only restricts it, so its solutions give upper bounds.

Each coflow sorts its ports into classes. Two ports are in one class if the coflow has about the same load on both,
and meets about as much load of other coflows there. Its flows from one class to another form an aggregate.

An aggregate loads the ports at each of its ends in fixed proportions, which we call a mix. Say that it has a flow of
3 units from port 0 to port 2, and one of 1 unit from port 1 to port 2. Each unit of it then puts 3/4 on port 0, 1/4
on port 1, and 1 on port 2. So it runs from the mix (3/4, 1/4) to port 2, like one flow of 4 units. A node is a port
or a mix. The aggregates of a MapReduce coflow share a few mixes, so each mix is stored and priced only once.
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
    """Bisection picks the width between `coarsest` and `finest`, to within this factor."""
    stake_power: float = 1 / 3
    """A coflow with a large part of the cost gets narrower classes, by this power of that part."""
    least_stake: float = 1e-3
    """A coflow's cost counts as at least this share of the mean, so one without weight has classes of finite width."""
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

    of_flow: Ints  # flow -> its aggregate
    owner: Ints  # aggregate -> its coflow
    offsets: Ints  # coflow -> its first aggregate
    release: Floats  # aggregate -> its coflow's release, in rounds
    period_end: Ints  # aggregate -> the end of its busy period, after which it needs no round
    size: Floats  # aggregate -> the units of all its flows
    src: Ints  # aggregate -> the node that it leaves. Mix m is the node n_ports + m
    dst: Ints  # aggregate -> the node that it enters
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
    """Each flow as an aggregate of its own, which leaves the LP as it is."""
    return aggregates_of(instance, np.arange(instance.n_flows))


def aggregated(instance: Instance, pairs: PortLoads, waits: Floats, at_most: int) -> Aggregates:
    """The narrowest classes that give at most so many aggregates, or else about one aggregate a coflow.

    A pair is a coflow and a port that it loads. `waits` estimates each c_i - r_i, in rounds. The choice of classes
    decides how good the upper bound can get, but never whether it is valid.
    """
    # Two loads count as alike if they differ by little against the coflow's wait. An error in a costly coflow matters
    # more, so its loads are measured on a finer scale. `scale` is [pair], in rounds.
    costs = instance.relative_weights * waits
    scale = (waits / np.maximum(costs / costs.mean(), PARAMS.least_stake) ** PARAMS.stake_power)[pairs.coflow]
    # [2, pair]: the coflow's own load on the port and that of the other coflows, as multiples of the scale.
    loads = np.stack([pairs.load, _rival_loads(instance, pairs, waits)]) / scale
    # [2, pair]: whether the port is the source of one of the coflow's flows, and whether it is a destination.
    at_end = np.zeros((2, len(scale)), dtype=bool)
    np.put_along_axis(at_end, pairs.of_flows, True, axis=1)

    def classes(width: float) -> tuple[Ints, int]:
        """Each pair's class, and an upper bound on the number of aggregates that these classes make."""
        # [3, pair]: pairs are in one class if they have the same coflow, and both loads round down to the same multiple
        # of the width.
        keys = np.vstack([pairs.coflow, np.floor(loads / width)])
        # Sort by coflow first, and begin another class wherever a key changes. So the classes go coflow by coflow.
        order = np.lexsort(keys[::-1])
        of_pair = np.empty(len(order), dtype=np.int64)
        of_pair[order] = np.append(0, np.cumsum(np.diff(keys[:, order]).any(axis=0)))
        owner = np.zeros(of_pair.max() + 1, dtype=np.int64)  # class -> its coflow
        owner[of_pair] = pairs.coflow
        # Count each coflow's classes of sources and of destinations. It has at most one aggregate for each combination
        # of the two, and no more aggregates than flows.
        sources, targets = (np.bincount(owner[np.unique(of_pair[end])], minlength=len(waits)) for end in at_end)
        return of_pair, int(np.minimum(sources * targets, np.diff(instance.offsets)).sum())

    # Narrower classes tend to give more aggregates. Bisect on a logarithmic scale, and move `wide` only to a width
    # whose aggregates are few enough.
    wide, narrow = PARAMS.coarsest, PARAMS.finest
    while wide > narrow * PARAMS.finer:
        middle = (wide * narrow) ** 0.5
        wide, narrow = (middle, narrow) if classes(middle)[1] <= at_most else (wide, middle)
    # [flow]: the classes at its two ends. Each combination that occurs is an aggregate. They are numbered in the order
    # of the source's class, and thus coflow by coflow.
    source, target = classes(wide)[0][pairs.of_flows]
    return aggregates_of(instance, np.unique(source * len(scale) + target, return_inverse=True)[1])


def _rival_loads(instance: Instance, pairs: PortLoads, waits: Floats) -> Floats:
    """For each pair, roughly the load that other coflows put on the port while this one is sent."""
    if instance.n_coflows * max(instance.n_coflows, instance.n_ports) > PARAMS.most_rivals:
        return np.zeros(len(pairs.load))
    # A wait is to the mean round, so a coflow that is sent evenly from its release takes twice its wait.
    starts, ends = instance.releases, instance.releases + 2 * waits
    # [i, k]: the share of coflow k that is then sent while coflow i is.
    overlap = np.maximum(np.minimum(ends[:, None], ends) - np.maximum(starts[:, None], starts), 0) / (2 * waits)
    # A coflow k that waits longer than i mostly gives way to it, so less of its load counts.
    overlap *= np.minimum(1, waits[:, None] / waits)
    np.fill_diagonal(overlap, 0)
    # The product is [coflow, port], in units.
    return np.asarray((overlap @ instance.loads)[pairs.coflow, pairs.port])


def aggregates_of(instance: Instance, of_flow: Ints) -> Aggregates:
    """The aggregates of a given partition of the flows, with the mixes at their ends.

    `of_flow` numbers the aggregates from 0, coflow by coflow.
    """
    size = np.bincount(of_flow, instance.size).astype(float)
    owner = np.zeros(len(size), dtype=np.int64)
    owner[of_flow] = instance.owner
    period_ends = busy_periods(instance)[1]
    # `numbers` has the node of each mix so far, by its coflow, its ports and their parts. `ports` and `parts` have an
    # array for each mix, after an empty one that makes the sums of their lengths start at 0.
    numbers: dict[tuple[int, bytes, bytes], int] = {}
    ports, parts, nodes = [np.zeros(0, dtype=np.int64)], [np.zeros(0)], []
    # Find each aggregate's node at the sources, and then at the destinations.
    for end in (instance.src, instance.dst):
        # An entry is an aggregate and a port that it uses at this end. The entries go by aggregate, and then by port.
        keys, entry = np.unique(of_flow * instance.n_ports + end, return_inverse=True)
        aggregate, port = np.divmod(keys, instance.n_ports)
        # [entry]: the share of the aggregate's units that pass this port.
        part = np.bincount(entry, instance.size) / size[aggregate]
        # Aggregate b has the entries starts[b] to starts[b + 1] - 1.
        starts = np.searchsorted(aggregate, np.arange(len(size) + 1))
        # An aggregate with one port at this end has that port as its node. Any other gets a mix, which it shares with
        # the aggregates of its coflow that have the same ports in the same parts.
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
