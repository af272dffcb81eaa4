"""Simulated annealing on an order of flows, judged by what first fit really costs.

The best order of coflows on the ports alone can be a poor one when flows need both their ports at
once. Here single flows move too, so a coflow's spare flows can give way to another's urgent ones.
A step moves a flow of any size at once. So where sizes differ widely, this beats the exchange of single slots.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.bitsets import trailing_zeros
from coflowbench.core.compiled import compiled, requires
from coflowbench.core.instance import Instance

MAX_WORK = 300_000
"""Limit on flows times the words of a port's bit set. Each step runs first fit, in a millisecond at this size."""


class FlowMoves(NamedTuple):
    """The moves, and their shares."""

    last_flow: float = 0.3
    """This share brings forward a coflow's last flow."""
    any_flow: float = 0.3
    """This share moves any flow. The rest move a coflow."""
    mean_reach: float = 3.0
    """A flow moves past this many others on its ports, and a coflow past this many coflows, on average."""


class Flows(NamedTuple):
    src: Ints
    dst: Ints
    size: Ints
    release: Ints
    owner: Ints
    weights: Floats  # by coflow, with a mean of 1
    busy: Ints  # [port, word]: room for one bit a round


def can_anneal(instance: Instance) -> bool:
    return instance.n_flows > 1 and max(instance.n_flows, instance.n_ports) * _words(instance) <= MAX_WORK


def flows_of(instance: Instance) -> Flows:
    columns = instance.src, instance.dst, instance.size, instance.releases[instance.owner], instance.owner
    src, dst, size, release, owner = map(np.array, columns)
    weights = instance.relative_weights / instance.relative_weights.mean()
    return Flows(
        src, dst, size, release, owner, weights, np.zeros((instance.n_ports, _words(instance)), dtype=np.int64)
    )


def _words(instance: Instance) -> int:
    return int(instance.last_rounds.max()) // 64 + 1


def _stays_inside(flows: Flows, order: Ints) -> bool:
    """First fit ends each flow by its release plus the load of its two ports, less its own size."""
    n_ports, n_words = flows.busy.shape
    loads = np.bincount(np.append(flows.src, flows.dst), np.tile(flows.size, 2))
    return (
        np.array_equal(np.sort(order), np.arange(len(flows.owner)))
        and len(loads) <= n_ports
        and flows.owner.max() < len(flows.weights)
        and (flows.release + loads[flows.src] + loads[flows.dst] - flows.size).max() <= 64 * n_words
    )


@requires(_stays_inside)
@compiled
def anneal_flows(flows: Flows, order: Ints, moves: FlowMoves, temperature: float, steps: int, seed: int) -> float:
    """Change the order in place, and return its cost. A loss of `temperature` passes with the chance 1/e."""
    np.random.seed(seed)
    last, trial_last = np.zeros(len(flows.weights), dtype=np.int64), np.zeros(len(flows.weights), dtype=np.int64)
    trial, cost = order.copy(), _first_fit(flows, order, last)
    for _ in range(steps):
        kind, place = np.random.random(), np.random.randint(len(order))
        reach = 1 + int(-np.log(1 - np.random.random()) * (moves.mean_reach - 1))
        way = -1 if kind < moves.last_flow or np.random.random() < 0.5 else 1
        if kind < moves.last_flow + moves.any_flow:
            _move_flow(flows, trial, last[flows.owner[order[place]]] if kind < moves.last_flow else place, way, reach)
        else:
            target = place + int(way * reach * np.random.random() * 2 * len(order) / len(last))
            _gather_coflow(flows, order, trial, flows.owner[order[place]], target)
        trial_cost = _first_fit(flows, trial, trial_last)
        kept = trial_cost <= cost - temperature * np.log(1 - np.random.random())
        for n in range(len(order)):
            order[n] = trial[n] = trial[n] if kept else order[n]
        if kept:
            cost, last, trial_last = trial_cost, trial_last, last
    return cost


@compiled
def _move_flow(flows: Flows, order: Ints, place: int, way: int, reach: int) -> None:
    flow = order[place]
    while reach and 0 <= place + way < len(order):
        other = order[place + way]
        order[place], order[place + way] = other, flow
        place += way
        reach -= flows.src[other] == flows.src[flow] or flows.dst[other] == flows.dst[flow]


@compiled
def _gather_coflow(flows: Flows, order: Ints, trial: Ints, coflow: int, target: int) -> None:
    """Write the order with all flows of the coflow just before the place `target`."""
    count = 0
    for part in range(3):
        for n in range(len(order)):
            if part == (1 if flows.owner[order[n]] == coflow else 0 if n < target else 2):
                trial[count] = order[n]
                count += 1


@compiled
def _first_fit(flows: Flows, order: Ints, last: Ints) -> float:
    """The cost. last[i] becomes the place of the flow with which coflow i completes."""
    busy, ends = flows.busy, np.zeros(len(last), dtype=np.int64)
    for port in range(busy.shape[0]):
        for word in range(busy.shape[1]):
            busy[port, word] = 0
    for place in range(len(order)):
        flow = order[place]
        u, v, left, end = flows.src[flow], flows.dst[flow], flows.size[flow], 0
        word, allowed = flows.release[flow] >> 6, -1 << (flows.release[flow] & 63)
        while left:
            free = ~(busy[u, word] | busy[v, word]) & allowed
            while free and left:
                low = trailing_zeros(free)
                length = min(trailing_zeros(~(free >> low)), 64 - low, left)
                bits = (-1 if length == 64 else (1 << length) - 1) << low
                busy[u, word] |= bits
                busy[v, word] |= bits
                free, left, end = free & ~bits, left - length, word * 64 + low + length
            word, allowed = word + 1, -1
        if end > ends[flows.owner[flow]]:
            ends[flows.owner[flow]], last[flows.owner[flow]] = end, place
    cost = 0.0
    for i in range(len(ends)):
        cost += flows.weights[i] * ends[i]
    return cost
