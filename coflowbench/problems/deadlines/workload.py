"""The coflows that have deadlines, in whole numbers. This is the form in which the methods see an instance."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.instance import Instance

Load = dict[int, int]
"""From a port to the units on it."""
LARGEST_INT64_TIME = 2**52
"""Below this, times are exact as floats, and a thousand of them add up within 64 bits."""


class Demand(NamedTuple):
    """A flow: its number in the instance, its ports and its size."""

    flow: int
    src: int
    dst: int
    size: int


class Transfer(NamedTuple):
    """A flow sends `amount` at a constant rate, from the tick `begin` to the tick `end`."""

    flow: int
    begin: int
    end: int
    amount: int | Fraction


Plan = dict[int, list[Transfer]]
"""From each accepted coflow to the transfers that complete it on time."""


@dataclass(frozen=True, eq=False)
class Request:
    """A coflow that asks to be sent between its release and its deadline."""

    number: int  # in the instance
    weight: int
    release: int
    deadline: int
    demands: tuple[Demand, ...]

    @cached_property
    def load(self) -> Load:
        return port_loads(self.demands)

    @property
    def fits_alone(self) -> bool:
        return max(self.load.values()) <= self.deadline - self.release


@dataclass(frozen=True, eq=False)
class Workload:
    """Times and sizes count ticks. A unit of the instance's time has `ticks` of them, so that all deadlines are whole.

    With `whole`, a flow sends for whole ticks only, as in a schedule in rounds.
    """

    requests: tuple[Request, ...]
    ticks: int
    whole: bool
    bipartite: bool

    def __len__(self) -> int:
        return len(self.requests)

    def of(self, requests: Iterable[Request]) -> Workload:
        return replace(self, requests=tuple(requests))

    @cached_property
    def weights(self) -> dict[int, int]:
        return {request.number: request.weight for request in self.requests}

    def value(self, plan: Plan) -> int:
        return sum(request.weight for request in self.requests if request.number in plan)

    @cached_property
    def largest_number(self) -> int:
        """At least every time, and the sum of all sizes."""
        sizes = sum(demand.size for request in self.requests for demand in request.demands)
        return max([sizes, *(request.deadline for request in self.requests)])

    def array(self, numbers: Sequence[int]) -> np.ndarray:
        """Times or sizes, in a type that holds their sums exactly."""
        return np.array(numbers, dtype=np.int64 if self.largest_number < LARGEST_INT64_TIME else object)


def are_on_time(instance: Instance, times: Sequence[Any]) -> list[bool]:
    """A coflow with flows that has the time 0 is left out. One without a deadline is never late."""
    instance.require_deadlines()
    coflows = zip(times, instance.deadlines, instance.bottlenecks.tolist(), strict=True)
    return [not load or (time > 0 and (deadline is None or time <= deadline)) for time, deadline, load in coflows]


def port_loads(demands: Iterable[Demand]) -> Load:
    load: Load = {}
    for _, src, dst, size in demands:
        load[src] = load.get(src, 0) + size
        load[dst] = load.get(dst, 0) + size
    return load


def demands_of(instance: Instance, ticks: int = 1) -> list[tuple[Demand, ...]]:
    """Each coflow's flows."""
    sizes = [size * ticks for size in instance.size.tolist()]
    flows = list(map(Demand, range(instance.n_flows), instance.src.tolist(), instance.dst.tolist(), sizes))
    offsets = instance.offsets.tolist()
    return [tuple(flows[offsets[i] : offsets[i + 1]]) for i in range(instance.n_coflows)]


def weight_unit(instance: Instance) -> Fraction:
    """The largest number of which the weight of every coflow that can be late is a whole multiple."""
    weights = [instance.weights[i] for i in _deadlines(instance)]
    return Fraction(math.gcd(*(w.numerator for w in weights)) or 1, math.lcm(*(w.denominator for w in weights)))


def _deadlines(instance: Instance) -> dict[int, Fraction]:
    """Of the coflows that can be late. One without a deadline can wait for all others, and an empty one ends at 0."""
    instance.require_deadlines()
    return {i: time for i, time in enumerate(instance.deadlines) if time is not None and instance.flows_of(i)}


def workload_of(instance: Instance, *, rates: bool) -> Workload:
    """The coflows that can be late, by release and then in input order."""
    deadlines = _deadlines(instance)
    # With rates, every deadline becomes a whole tick. In rounds, a deadline is as good as the round's end before it.
    ticks = math.lcm(*(deadline.denominator for deadline in deadlines.values())) if rates else 1
    unit = weight_unit(instance)
    demands = demands_of(instance, ticks)
    releases = instance.releases.tolist()
    requests = [
        Request(i, int(instance.weights[i] / unit), releases[i] * ticks, math.floor(deadline * ticks), demands[i])
        for i, deadline in deadlines.items()
    ]
    requests.sort(key=lambda request: request.release)
    return Workload(tuple(requests), ticks, whole=not rates, bipartite=instance.bipartite)


def worth_deciding(workload: Workload) -> Workload:
    """The coflows that have a weight and could be on time alone, by release and then by deadline."""
    requests = (request for request in workload.requests if request.weight and request.fits_alone)
    return workload.of(sorted(requests, key=lambda request: (request.release, request.deadline)))


def busy_periods(workload: Workload) -> list[Workload]:
    """The groups that cannot hinder each other: no two of their coflows need one port at one time."""
    # Union-find. The coflows come by release, and each joins those on its ports that are not yet due.
    leader = list(range(len(workload)))

    def find(n: int) -> int:
        while leader[n] != n:
            leader[n] = leader[leader[n]]
            n = leader[n]
        return n

    latest: dict[int, tuple[int, int]] = {}  # port -> the latest deadline on it so far, and whose it is
    for n, request in enumerate(workload.requests):
        for port in request.load:
            deadline, other = latest.get(port, (0, n))
            if deadline > request.release:
                leader[find(n)] = find(other)
            if request.deadline > deadline:
                latest[port] = request.deadline, n
    groups: dict[int, list[Request]] = {}
    for n, request in enumerate(workload.requests):
        groups.setdefault(find(n), []).append(request)
    return [workload.of(group) for group in groups.values()]
