"""Seeded families of random instances."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from random import Random

from coflowbench.errors import InputError
from coflowbench.flow_table import MAX_FLOWS
from coflowbench.instance import Coflow, Instance

Flows = list[tuple[int, int, int]]


def _pairs(fewest: Callable[[int], int], most: Callable[[int], int]) -> Callable[[Random, int, int], Flows]:
    def draw(random: Random, ports: int, max_size: int) -> Flows:
        pairs = random.sample(range(ports**2), random.randint(fewest(ports), most(ports)))
        return [(*divmod(pair, ports), random.randint(1, max_size)) for pair in pairs]

    return draw


def _mapreduce(random: Random, ports: int, max_size: int) -> Flows:
    def log_uniform(top: int) -> int:
        return min(top, math.floor((top + 1) ** random.random()))

    mappers, reducers = (random.sample(range(ports), log_uniform(ports)) for _ in range(2))
    scale = log_uniform(max_size)
    sizes = {reducer: random.randint(math.ceil(scale / 2), scale) for reducer in reducers}
    return [(mapper, reducer, sizes[reducer]) for reducer, mapper in itertools.product(reducers, mappers)]


def _open_shop(random: Random, ports: int, max_size: int) -> Flows:
    return [(p, p, random.randint(1, max_size)) for p in sorted(random.sample(range(ports), random.randint(1, ports)))]


FAMILIES: dict[str, Callable[[Random, int, int], Flows]] = {
    "uniform": _pairs(lambda _: 1, lambda ports: ports**2),
    "sparse": _pairs(lambda _: 1, lambda ports: ports),
    "dense": _pairs(lambda ports: math.ceil(ports**2 / 2), lambda ports: ports**2),
    "mapreduce": _mapreduce,
    "open-shop": _open_shop,
    "parallel": lambda _random, _ports, max_size: [(0, 0, max_size)],
}


def generate(
    family: str = "uniform",
    *,
    coflows: int = 5,
    ports: int = 4,
    max_size: int = 5,
    max_weight: int = 10,
    max_release: int = 0,
    seed: int = 0,
) -> Instance:
    """A random instance of the family uniform, sparse, dense, mapreduce or open-shop.

    The family parallel is the paper's: one coflow of `max_size` parallel edges, whatever the rest.
    """
    if family not in FAMILIES:
        raise InputError(f"unknown family {family!r}; there are {', '.join(FAMILIES)}")
    if min(coflows, ports, max_size, max_weight) < 1 or max_release < 0:
        raise InputError("coflows, ports, sizes and weights must be at least 1, and releases at least 0")
    if family == "parallel":
        coflows, ports, max_weight, max_release = 1, 1, 1, 0
    if coflows * (ports if family in ("sparse", "open-shop") else ports**2) > MAX_FLOWS:
        raise InputError(f"{coflows:,} coflows on {ports:,} ports could pass the limit of {MAX_FLOWS:,} flows")
    random = Random(seed)
    drawn = [
        Coflow(
            f"c{i + 1}",
            FAMILIES[family](random, ports, max_size),
            random.randint(1, max_weight),
            random.randint(0, max_release),
        )
        for i in range(coflows)
    ]
    return Instance(drawn, f"{family}-{max_size if family == 'parallel' else seed}")
