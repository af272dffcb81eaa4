"""How each random family draws one coflow, on a switch with `ports` inputs and as many outputs."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable
from fractions import Fraction
from random import Random
from typing import NamedTuple

import numpy as np

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.names import natural_key

Flows = Iterable[tuple[int, int, int]]
"""Each is an input, an output and a size."""


def _pairs(fewest: Callable[[int], int], most: Callable[[int], int]) -> Callable[[Random, int, int], Flows]:
    def draw(random: Random, ports: int, max_size: int) -> Flows:
        pairs = random.sample(range(ports**2), random.randint(fewest(ports), most(ports)))
        return ((*divmod(pair, ports), random.randint(1, max_size)) for pair in pairs)

    return draw


def _mapreduce(random: Random, ports: int, max_size: int) -> Flows:
    def log_uniform(top: int) -> int:
        return min(top, math.floor((top + 1) ** random.random()))

    mappers, reducers = (random.sample(range(ports), log_uniform(ports)) for _ in range(2))
    scale = log_uniform(max_size)
    sizes = {reducer: random.randint(math.ceil(scale / 2), scale) for reducer in reducers}
    return ((mapper, reducer, sizes[reducer]) for reducer, mapper in itertools.product(reducers, mappers))


def _open_shop(random: Random, ports: int, max_size: int) -> Flows:
    return [(p, p, random.randint(1, max_size)) for p in sorted(random.sample(range(ports), random.randint(1, ports)))]


FAMILIES: dict[str, Callable[[Random, int, int], Flows]] = {
    "uniform": _pairs(lambda _: 1, lambda ports: ports**2),
    "sparse": _pairs(lambda _: 1, lambda ports: ports),
    "dense": _pairs(lambda ports: math.ceil(ports**2 / 2), lambda ports: ports**2),
    "mapreduce": _mapreduce,
    "open-shop": _open_shop,
}
"""These draw sizes from 1 to `max_size`. The families below have sizes of their own, which a `unit` rounds up."""


class _JobClass(NamedTuple):
    percent: int
    wide: bool
    megabytes: tuple[int, int]


COFLOWSIM_CLASSES = (
    _JobClass(41, wide=False, megabytes=(1, 10)),
    _JobClass(29, wide=False, megabytes=(10, 1000)),
    _JobClass(9, wide=True, megabytes=(1, 10)),
    _JobClass(21, wide=True, megabytes=(10, 1000)),
)
COFLOWSIM_WIDTH = 5
"""A narrow job has at most this many mappers, and at most as many reducers. A wide one has at least this many."""


def coflowsim(random: Random, ports: int, unit: Fraction) -> Flows:
    """The synthetic jobs of CoflowSim. Each reducer draws a size, and gets that much from every mapper."""
    [job] = random.choices(COFLOWSIM_CLASSES, [each.percent for each in COFLOWSIM_CLASSES])
    border = min(COFLOWSIM_WIDTH, ports)
    widths = (border, ports) if job.wide else (1, border)
    mappers, reducers = (random.sample(range(ports), random.randint(*widths)) for _ in range(2))
    sizes = {reducer: math.ceil(random.randint(*job.megabytes) / unit) for reducer in reducers}
    return ((mapper, reducer, sizes[reducer]) for reducer, mapper in itertools.product(reducers, mappers))


DCOFLOW_SINGLE_SHARE, DCOFLOW_DEVIATION, DCOFLOW_WIDE_SIZE = 0.6, 0.2, 0.8


def dcoflow(random: Random, ports: int, unit: Fraction) -> Flows:
    """The synthetic traffic on which DCoflow was measured: single flows, and wide coflows of smaller flows."""
    if random.random() < DCOFLOW_SINGLE_SHARE:
        count, factor = 1, 1.0
    else:
        count, factor = random.randint(math.ceil(2 * ports / 3), ports), DCOFLOW_WIDE_SIZE
    for pair in random.sample(range(ports**2), count):
        size = factor * random.normalvariate(1, DCOFLOW_DEVIATION)
        yield *divmod(pair, ports), max(1, math.ceil(size / unit))


def sampler(trace: Instance) -> Callable[[Random, int, Fraction], Flows]:
    """Draws the trace's coflows with replacement. Its k-th port, in the order of the labels, becomes k mod `ports`."""
    with_flows = np.flatnonzero(np.diff(trace.offsets)).tolist()
    if not with_flows:
        raise InputError(f"the trace {trace.name!r} has no flows to draw from")
    ranks = {label: k for k, label in enumerate(sorted(dict.fromkeys(trace.labels), key=natural_key))}
    rank_of_node = np.array([ranks[label] for label in trace.labels])

    def draw(random: Random, ports: int, unit: Fraction) -> Flows:
        flows = trace.flows_in([random.choice(with_flows)])
        sources, targets = ((rank_of_node[nodes[flows]] % ports).tolist() for nodes in (trace.src, trace.dst))
        folded: Counter[tuple[int, int]] = Counter()
        for source, target, size in zip(sources, targets, trace.size[flows].tolist(), strict=True):
            folded[source, target] += size
        return ((*pair, math.ceil(size * trace.scale / unit)) for pair, size in folded.items())

    return draw
