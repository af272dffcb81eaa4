"""What a policy sees of the traffic, and how it asks to be called again."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance

LOAD_NOISE, TIME_NOISE = 1e-11, 1e-14
"""The rounding errors in what remains of a load, as shares of the whole load and of the present time."""


class Traffic:
    """The simulation's own accounts. Ports are renumbered as they come into use, so no tie depends on the future."""

    def __init__(self, instance: Instance, *, clairvoyant: bool, whole: bool, may_reject: bool = False) -> None:
        self.instance, self.clairvoyant = instance, clairvoyant
        self.whole, self.may_reject = whole, may_reject
        self.rejected = np.zeros(instance.n_coflows, dtype=bool)
        # The coflows that have flows, in order of arrival.
        self.arrivals = [i for i in np.argsort(instance.releases, kind="stable").tolist() if instance.flows_of(i)]
        flows = instance.flows_in(self.arrivals)
        # first_use[p] is where port p first appears among the arriving flows. All inputs come before all outputs,
        # except in a general graph, where the two ends are read flow by flow.
        _, first_use = np.unique(np.concatenate([instance.src[flows], instance.dst[flows]]), return_index=True)
        if not instance.bipartite:
            first_use = np.unique(np.column_stack([instance.src, instance.dst])[flows], return_index=True)[1]
        # A port's number in the simulation is its rank by first use.
        port = np.argsort(np.argsort(first_use))
        self.src, self.dst = port[instance.src], port[instance.dst]
        # What each flow has yet to send, and what each coflow has sent, in the instance's whole units.
        self.left = instance.size.astype(float)
        self.sent = np.zeros(instance.n_coflows)

    def number(self, value: float) -> float:
        """A time or an amount as a policy sees it: in the user's units, and an integer in rounds."""
        return int(value) if self.whole else float(value) / self.instance.scale.denominator

    def given(self, value: np.int64) -> float:
        """A size or a release as a policy sees it: an integer, unless the instance has fractional ones."""
        return int(value) if self.instance.scale == 1 else self.number(float(value))

    def reaching(self, seen: float) -> float:
        """The time or the amount from which a policy sees at least this."""
        steps = self.instance.scale.denominator
        value = seen * steps
        # If the product was rounded down, the policy would see too little, so take the next float.
        return value if value / steps >= seen else math.nextafter(value, math.inf)

    def require_sizes(self, what: str) -> None:
        if not self.clairvoyant:
            raise InputError(f"a policy without clairvoyance cannot know `{what}`; declare it clairvoyant=True")


class LiveFlow:
    """A flow that has not ended. It is the same object at every call.

    It has `src` and `dst`, and `coflow`, the `LiveCoflow` that it belongs to.
    """

    __slots__ = ("_number", "_traffic", "coflow", "dst", "src")

    def __init__(self, traffic: Traffic, number: int, coflow: LiveCoflow) -> None:
        instance = traffic.instance
        self._traffic, self._number, self.coflow = traffic, number, coflow
        self.src, self.dst = instance.labels[instance.src[number]], instance.labels[instance.dst[number]]

    @property
    def sent(self) -> float:
        """The units that it has sent."""
        traffic = self._traffic
        return traffic.number(traffic.instance.size[self._number] - traffic.left[self._number])

    @property
    def remaining(self) -> float:
        """The units that it has yet to send. Only a clairvoyant policy may ask."""
        self._traffic.require_sizes("remaining")
        return self._traffic.number(self._traffic.left[self._number])

    @property
    def size(self) -> float:
        """The units that it has in all. Only a clairvoyant policy may ask."""
        self._traffic.require_sizes("size")
        return self._traffic.given(self._traffic.instance.size[self._number])

    def __repr__(self) -> str:
        return f"<flow {self.src!r} -> {self.dst!r} of coflow {self.coflow.id!r}>"


class LiveCoflow:
    """A coflow that has arrived and is not complete. It is the same object at every call.

    It has the `id`, `weight`, `release` and `deadline` of its `Coflow`.
    """

    __slots__ = ("_flows", "_loads", "_number", "_span", "_traffic", "deadline", "id", "release", "weight")

    def __init__(self, traffic: Traffic, number: int) -> None:
        instance = traffic.instance
        self._traffic, self._number = traffic, number
        self._span = slice(instance.offsets[number], instance.offsets[number + 1])
        self._flows: list[LiveFlow] = []
        self._loads: tuple[float, Ints, Floats, float] | None = None
        self.id: str = instance.ids[number]
        self.weight: Fraction = instance.weights[number]
        self.release = traffic.given(instance.releases[number])
        self.deadline: Fraction | None = instance.user_deadlines[number]

    @property
    def flows(self) -> list[LiveFlow]:
        """A `LiveFlow` for each flow that has not ended, in input order."""
        if not self._flows:
            self._flows = [LiveFlow(self._traffic, f, self) for f in range(self._span.start, self._span.stop)]
        return [self._flows[n] for n in np.flatnonzero(self._traffic.left[self._span]).tolist()]

    @property
    def sent(self) -> float:
        """The units that all its flows have sent, ended or not."""
        return self._traffic.number(self._traffic.sent[self._number])

    @property
    def remaining(self) -> float:
        """The units that it has yet to send. Only a clairvoyant policy may ask."""
        self._traffic.require_sizes("remaining")
        return self._traffic.number(self._traffic.left[self._span].sum())

    @property
    def size(self) -> float:
        """The units that it has in all. Only a clairvoyant policy may ask."""
        self._traffic.require_sizes("size")
        return self._traffic.given(self._traffic.instance.size[self._span].sum())

    @property
    def bottleneck(self) -> float:
        """The largest load that remains on one port. Only a clairvoyant policy may ask."""
        self._traffic.require_sizes("bottleneck")
        return self._traffic.number(self._remaining_loads()[2])

    def reject(self) -> None:
        """Give it up for good. It is live no more, and the schedule leaves it out, with whatever it has sent."""
        if not self._traffic.may_reject:
            raise InputError(f"it rejects coflow {self.id!r}, which only --objective on-time allows")
        self._traffic.rejected[self._number] |= self._traffic.left[self._span].any()  # a complete one stays so

    def _remaining_loads(self) -> tuple[Ints, Floats, float]:
        """Its ports, their loads and the largest of them. They are kept until it sends again."""
        traffic, sent = self._traffic, self._traffic.sent[self._number]
        if self._loads is None or self._loads[0] != sent:
            ends = np.concatenate([traffic.src[self._span], traffic.dst[self._span]])
            loads = np.bincount(ends, np.tile(traffic.left[self._span], 2)).astype(float)
            ports = np.flatnonzero(loads)
            self._loads = sent, ports, loads[ports], loads.max()
        return self._loads[1:]

    def __repr__(self) -> str:
        return f"<live coflow {self.id!r}>"


def port_loads(coflow: LiveCoflow) -> tuple[Ints, Floats]:
    """For built-in policies: the simulation's numbers of the coflow's ports, and the load that remains on each."""
    coflow._traffic.require_sizes("loads")
    return coflow._remaining_loads()[:2]


def rounding_noise(coflow: LiveCoflow, now: float) -> float:
    """For built-in policies: how far floats may have moved the coflow's bottleneck. In rounds they are exact."""
    traffic = coflow._traffic
    if traffic.whole:
        return 0
    return LOAD_NOISE * traffic.number(traffic.instance.bottlenecks[coflow._number]) + TIME_NOISE * now


def number_of(live: LiveCoflow | LiveFlow) -> int:
    return live._number


@dataclass
class Wake:
    """A policy's requests to be called again. They lapse at its next call, whatever causes that."""

    now: float
    time: float = math.inf
    totals: dict[LiveCoflow, float] = field(default_factory=dict)

    def at(self, time: float) -> None:
        """Ask for a call at this time. In rounds, it is rounded up."""
        if not isinstance(time, numbers.Real) or not float(time) > self.now:
            raise InputError(f"wake.at needs a time after the present, not {time!r:.40}")
        self.time = min(self.time, float(time))

    def when_sent(self, coflow: LiveCoflow, units: float) -> None:
        """Ask for a call once the coflow has sent this many units in all. In rounds, it comes when that round ends."""
        if not isinstance(coflow, LiveCoflow) or not isinstance(units, numbers.Real) or not float(units) > coflow.sent:
            raise InputError(f"wake.when_sent needs a live coflow and more units than it has sent, not {units!r:.40}")
        self.totals[coflow] = min(self.totals.get(coflow, math.inf), float(units))
