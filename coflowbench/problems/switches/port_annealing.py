"""Simulated annealing on the order and the switches of whole coflows, judged by the ports alone.

Each port of each switch serves its coflows in the order, and a coflow completes when its last port has served it. The
work of a step does not grow with the sizes, nor with the flows between the ports.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.switches.loads import SwitchWorkload, coflow_items


@dataclass(frozen=True)
class PortAnnealingParams:
    steps_a_pair: int = 20
    """A run has so many steps for each pair of coflows."""
    most_work: float = 4e9
    """Limit on steps times the coflows' ports, which is some seconds."""
    hot: float = 0.04
    cold: float = 0.002
    """Temperatures, as shares of what the moved coflow costs alone. Traces have coflows of every size."""
    stages: int = 20


PARAMS = PortAnnealingParams()
MEAN_REACH = 6
"""A coflow moves past this many others, on average."""


class _Coflows(NamedTuple):
    first: Ints  # coflow -> its first item
    port: Ints
    size: Ints
    release: Ints  # [switch, coflow], in its rounds
    periods: Ints
    weights: Floats
    ends: Ints  # [switch, port]: room for the round until which it is busy


class PortAnnealing:
    def __init__(self, work: SwitchWorkload) -> None:
        instance, fabric, items = work.instance, work.fabric, coflow_items(work.instance)
        weights = instance.relative_weights / instance.relative_weights.max()
        self._coflows = _Coflows(
            np.searchsorted(items.part, np.arange(instance.n_coflows + 1)),
            items.port,
            items.size,
            fabric.rounds_before(instance.releases),
            np.array(fabric.periods),
            weights,
            np.zeros((fabric.count, instance.n_ports), dtype=np.int64),
        )
        self._solo_costs = np.maximum(weights * instance.bottlenecks * fabric.periods.min(), 1e-100)
        self._steps = min(PARAMS.steps_a_pair * instance.n_coflows**2, PARAMS.most_work / len(items.size))

    def earliest_finish(self, order: Ints) -> Ints:
        """Each coflow's switch, if each in turn takes the one on which it completes first."""
        return _earliest_finish(self._coflows, np.array(order))

    def anneal(self, order: Ints, switch: Ints, seed: int, time_limit: TimeLimit) -> tuple[Ints, Ints]:
        """A new order, and each coflow's switch."""
        order, switch = np.array(order), np.array(switch)  # copies, which the kernel changes
        rng = np.random.default_rng(seed)
        # Costly coflows are moved more often.
        chances = np.sqrt(self._solo_costs) / np.sqrt(self._solo_costs).sum()
        for temperature in np.geomspace(PARAMS.hot, PARAMS.cold, PARAMS.stages):
            if time_limit.passed:
                break
            moved = rng.choice(len(order), (1 + int(self._steps) // PARAMS.stages, 2), p=chances)  # [step, 2]
            _anneal(self._coflows, order, switch, moved, temperature * self._solo_costs, int(rng.integers(2**31)))
        return order, switch


@compiled
def _serve(coflows: _Coflows, i: int, h: int, keep: bool) -> int:
    """The tick at which coflow i completes if it comes next on switch h.

    With `keep`, it takes that time on the ports.
    """
    last = 0
    for item in range(coflows.first[i], coflows.first[i + 1]):
        end = max(coflows.ends[h, coflows.port[item]], coflows.release[h, i]) + coflows.size[item]
        last = max(last, end)
        if keep:
            coflows.ends[h, coflows.port[item]] = end
    return last * coflows.periods[h]


@compiled
def _earliest_finish(coflows: _Coflows, order: Ints) -> Ints:
    coflows.ends.fill(0)
    switch = np.zeros(len(order), dtype=np.int64)
    for i in order:
        for h in range(1, len(coflows.periods)):
            if _serve(coflows, i, h, False) < _serve(coflows, i, switch[i], False):
                switch[i] = h
        _serve(coflows, i, switch[i], True)
    return switch


@compiled
def _switch_cost(coflows: _Coflows, order: Ints, switch: Ints, h: int) -> float:
    coflows.ends[h].fill(0)
    cost = 0.0
    for i in order:
        if switch[i] == h:
            cost += coflows.weights[i] * _serve(coflows, i, h, True)
    return cost


@compiled
def shift(order: Ints, place: int, target: int) -> None:
    """Move one entry, and let those in between close up."""
    way = 1 if target > place else -1
    for n in range(place, target, way):
        order[n], order[n + way] = order[n + way], order[n]


@compiled
def _anneal(coflows: _Coflows, order: Ints, switch: Ints, moved: Ints, temperatures: Floats, seed: int) -> None:
    """Step n moves the coflow moved[n, 0] in the order, to another switch, or in exchange for moved[n, 1]."""
    np.random.seed(seed)
    costs = np.zeros(len(coflows.periods))  # [switch]
    for h in range(len(costs)):
        costs[h] = _switch_cost(coflows, order, switch, h)
    for step in range(len(moved)):
        i, other = moved[step, 0], moved[step, 1]
        place = 0
        while order[place] != i:
            place += 1

        # Choose its new switch and its new place. If the switch stays, it always draws a place.
        exchange = np.random.random() < 1 / 3
        old = switch[i]
        new = switch[other] if exchange else np.random.randint(len(costs))
        target = place
        if new == old or np.random.random() < 0.5:
            target = min(max(place + round(np.random.normal() * MEAN_REACH), 0), len(order) - 1)
        # Make the move. Only the two switches that it touches can change their costs.
        shift(order, place, target)
        switch[i] = new
        if exchange:
            switch[other] = old
        on_old = _switch_cost(coflows, order, switch, old)
        on_new = _switch_cost(coflows, order, switch, new) if new != old else on_old
        loss = on_old - costs[old] + (on_new - costs[new] if new != old else 0)
        # The Metropolis rule: a loss passes with the chance exp(-loss / temperature). Otherwise the move is undone.
        temperature = min(temperatures[i], temperatures[other]) if exchange else temperatures[i]
        if loss <= -temperature * np.log(1 - np.random.random()):
            costs[old], costs[new] = on_old, on_new
        else:
            shift(order, target, place)
            switch[i] = old
            if exchange:
                switch[other] = new
