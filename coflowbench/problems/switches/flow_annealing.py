"""Simulated annealing on the order and the switches of flows, judged by what first fit really costs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.bitsets import first_run
from coflowbench.core.compiled import compiled
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.problems.switches.placement import Placement
from coflowbench.problems.switches.port_annealing import shift


@dataclass(frozen=True)
class FlowAnnealingParams:
    most_flows: int = 3000
    most_words: int = 100_000
    """Limit on flows, or on ports of all switches, times the words of a port's bit set. Longer rounds keep to it."""
    steps_a_pair: int = 20
    """A run has so many steps for each pair of flows."""
    most_work: float = 1e9
    """Limit on a run's steps times what they pass over, which is about a second."""
    cooling: float = 8
    """A run ends this many times colder than it starts."""
    stages: int = 12


PARAMS = FlowAnnealingParams()
FREE = -1
"""In place of a flow's switch: first fit chooses the one on which it ends first."""
MOVE_COFLOW, MOVE_FLOW, REASSIGN, EXCHANGE = 0.25, 0.5, 0.7, 0.9
"""The shares of the moves, added up. The rest exchange two switches on all of one port."""
WORDS_A_FLOW = 20
"""Fitting a flow takes about as long as passing over so many words."""


class _Flows(NamedTuple):
    src: Ints
    dst: Ints
    size: Ints
    owner: Ints
    first: Ints  # coflow -> its first flow
    release: Ints  # [switch, coflow], in its rounds
    periods: Floats  # in rounds of the fastest switch
    weights: Floats  # by coflow, with a mean of 1
    busy: Ints  # [switch, port, word]: room for one bit a round
    whole_flows: bool


class FlowAnnealing:
    @staticmethod
    def fits(work: SwitchWorkload) -> bool:
        return 1 < work.instance.n_flows <= PARAMS.most_flows

    def __init__(self, work: SwitchWorkload) -> None:
        """If the rounds are too many, it works on coarser ones. Its answer is then judged by the real ones."""
        instance, fabric = work.instance, work.fabric
        release = fabric.rounds_before(np.maximum(instance.releases - instance.first_release, 0))  # [switch, coflow]

        # So many real rounds become one, so that the bit sets keep to `most_words`.
        rows = max(instance.n_flows, fabric.count * instance.n_ports)
        rounds = int(release.max()) + 2 * int(instance.degree.max())
        coarse = math.ceil(rounds / (64 * max(PARAMS.most_words // rows, 1)))
        size = -(-instance.size // coarse)  # rounded up
        release = release // coarse

        # First fit ends a flow by its release plus the load of its two ports, so it stays inside the bit sets.
        degree = np.bincount(np.append(instance.src, instance.dst), np.tile(size, 2)).astype(np.int64)
        last_round = release.max(axis=0)[instance.owner] + degree[instance.src] + degree[instance.dst] - size
        words = int(last_round.max()) // 64 + 1
        busy = np.zeros((fabric.count, instance.n_ports, words), dtype=np.int64)
        self._flows = _Flows(
            src=np.array(instance.src),
            dst=np.array(instance.dst),
            size=size,
            owner=np.array(instance.owner),
            first=np.array(instance.offsets),
            release=release,
            periods=fabric.periods / fabric.periods.min(),
            weights=instance.relative_weights / instance.relative_weights.mean(),
            busy=busy,
            whole_flows=fabric.whole_flows,
        )
        step_work = busy.size + instance.n_flows * (WORDS_A_FLOW + words // 4)
        self._steps = min(PARAMS.steps_a_pair * instance.n_flows**2, PARAMS.most_work / step_work)
        self.typical_loss = float(np.median(size))

    def anneal(self, start: Placement, temperature: float, seed: int, time_limit: TimeLimit) -> Placement:
        """The best placement of one run. At first, a loss of `temperature` rounds passes with the chance 1/e."""
        state = np.vstack(start)  # [2, flow]: the order, and each flow's switch
        best, least = state.copy(), math.inf
        steps = 1 + int(self._steps) // PARAMS.stages  # at each temperature
        for stage, now in enumerate(np.geomspace(temperature, temperature / PARAMS.cooling, PARAMS.stages)):
            if time_limit.passed:
                break
            least = _anneal(self._flows, state, best, least, now, steps, seed * PARAMS.stages + stage)
        return Placement(*best)


@compiled
def _anneal(flows: _Flows, state: Ints, best: Ints, least: float, temperature: float, steps: int, seed: int) -> float:
    """A state's rows are the order and the switches. Changes `state` and `best`, and returns the cost of the latter."""
    np.random.seed(seed)
    trial = state.copy()
    ends = np.zeros(len(flows.weights))  # [coflow]: room for `_first_fit`
    cost = _first_fit(flows, trial[0], trial[1], ends)
    least = min(least, cost)
    for _ in range(steps):
        _move(flows, state[0], trial[0], trial[1])
        trial_cost = _first_fit(flows, trial[0], trial[1], ends)
        # The Metropolis rule: a loss d passes with the chance exp(-d / temperature).
        if trial_cost <= cost - temperature * np.log(1 - np.random.random()):
            cost = trial_cost
            _copy(trial, state)
            if cost < least:
                least = cost
                _copy(trial, best)
        else:
            _copy(state, trial)
    return least


@compiled
def _copy(source: Ints, target: Ints) -> None:
    for n in range(source.shape[1]):
        target[0, n], target[1, n] = source[0, n], source[1, n]


@compiled
def _move(flows: _Flows, before: Ints, order: Ints, switch: Ints) -> None:
    """Change the order or the switches at random, around one flow. `order` comes as a copy of `before`."""
    kind = np.random.random()
    place = np.random.randint(len(order))
    other_place = _nearby_conflict(flows, order, place)
    flow, other = order[place], order[other_place]
    if kind < MOVE_COFLOW:
        # The flow's whole coflow goes just past the other flow.
        _gather(flows, before, order, flows.owner[flow], other_place + (other_place > place))
        if flows.whole_flows and np.random.random() < 0.8:
            _free_coflows(flows, switch, flows.owner[flow], flows.owner[other])
        elif not flows.whole_flows and np.random.random() < 0.5:
            _assign(flows, switch, flow, np.random.randint(len(flows.periods)))
    elif kind < MOVE_FLOW:
        shift(order, place, other_place)
        if flows.whole_flows and np.random.random() < 0.5:
            switch[flow] = FREE
    elif kind < REASSIGN:
        _assign(flows, switch, flow, np.random.randint(len(flows.periods)))
        if flows.whole_flows and np.random.random() < 0.5:
            _free_later_conflicts(flows, order, switch, place)
    elif kind < EXCHANGE or not flows.whole_flows:
        old = switch[flow]
        _assign(flows, switch, flow, switch[other])
        _assign(flows, switch, other, old)
    else:
        _exchange_on_port(flows, order, switch, place)


@compiled
def _free_coflows(flows: _Flows, switch: Ints, one: int, other: int) -> None:
    for flow in range(len(switch)):
        if flows.owner[flow] == one or flows.owner[flow] == other:
            switch[flow] = FREE


@compiled
def _free_later_conflicts(flows: _Flows, order: Ints, switch: Ints, place: int) -> None:
    """The later flows that share a port with the one at this place choose their switches again."""
    flow = order[place]
    for other in order[place + 1 :]:
        if flows.dst[other] == flows.dst[flow] or flows.src[other] == flows.src[flow]:
            switch[other] = FREE


@compiled
def _exchange_on_port(flows: _Flows, order: Ints, switch: Ints, place: int) -> None:
    """On one port of the flow at this place, its switch and a random one trade their flows: all, or from it on."""
    flow = order[place]
    ports = flows.dst if np.random.random() < 0.5 else flows.src
    old = switch[flow]
    new = np.random.randint(len(flows.periods))
    first = place if np.random.random() < 0.5 else 0
    for other in order[first:]:
        if ports[other] == ports[flow] and (switch[other] == old or switch[other] == new):
            switch[other] = old + new - switch[other]


@compiled
def _nearby_conflict(flows: _Flows, order: Ints, place: int) -> int:
    """The place of a flow nearby that shares a port with the one at this place, or that place if there is none."""
    flow = order[place]
    way = -1 if np.random.random() < 0.5 else 1
    reach = 1 + int(-3 * np.log(1 - np.random.random()))  # how many such flows it goes, which is mostly a few
    found = place
    while reach and 0 <= place + way < len(order):
        place += way
        if flows.src[order[place]] == flows.src[flow] or flows.dst[order[place]] == flows.dst[flow]:
            found = place
            reach -= 1
    return found


@compiled
def _assign(flows: _Flows, switch: Ints, flow: int, h: int) -> None:
    """Put the flow's part on switch h."""
    switch[flow] = h
    if not flows.whole_flows:
        for other in range(flows.first[flows.owner[flow]], flows.first[flows.owner[flow] + 1]):
            switch[other] = h


@compiled
def _gather(flows: _Flows, before: Ints, order: Ints, coflow: int, target: int) -> None:
    """Write the order with the coflow's flows together, in front of the flow that was at `target`."""
    written = 0
    for place in range(len(before) + 1):
        if place == target:
            for flow in before:
                if flows.owner[flow] == coflow:
                    order[written] = flow
                    written += 1
        if place < len(before) and flows.owner[before[place]] != coflow:
            order[written] = before[place]
            written += 1


@compiled
def _first_fit(flows: _Flows, order: Ints, switch: Ints, ends: Floats) -> float:
    """The cost. Each free flow gets its switch."""
    flows.busy.fill(0)
    ends.fill(0)
    busy, release, periods = flows.busy, flows.release, flows.periods
    src, dst, size, owner = flows.src, flows.dst, flows.size, flows.owner
    for flow in order:
        u, v, i = src[flow], dst[flow], owner[flow]
        if switch[flow] == FREE:
            # Try every switch without taking its rounds. The small random term breaks ties.
            earliest = np.inf
            for h in range(len(periods)):
                end = periods[h] * _send(busy, h, u, v, size[flow], release[h, i], 0) + 1e-9 * np.random.random()
                if end < earliest:
                    earliest, switch[flow] = end, h
        h = switch[flow]
        ends[i] = max(ends[i], periods[h] * _send(busy, h, u, v, size[flow], release[h, i], -1))
    cost = 0.0
    for i in range(len(ends)):
        cost += flows.weights[i] * ends[i]
    return cost


@compiled
def _send(busy: Ints, h: int, u: int, v: int, left: int, release: int, taken: int) -> int:
    """The flow's last round on switch h, by first fit. `taken` is a mask: all ones takes the rounds, and 0 does not."""
    word = release >> 6  # a word holds 64 rounds
    allowed = -1 << (release & 63)  # the bits of this word from the release on
    while True:
        free = ~(busy[h, u, word] | busy[h, v, word]) & allowed
        while free:
            low, length, bits = first_run(free, left)
            busy[h, u, word] |= bits & taken
            busy[h, v, word] |= bits & taken
            free &= ~bits
            left -= length
            if not left:
                return word * 64 + low + length
        word += 1
        allowed = -1
