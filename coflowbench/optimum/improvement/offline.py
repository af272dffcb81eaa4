"""Simulated annealing on an order of coflows with equal releases, in the concurrent open shop relaxation.

A coflow then completes at the largest port load of the coflows up to it. That makes a step many times quicker than one
of `priorities`, which has to follow the pieces of every job.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.compiled import compiled, requires
from coflowbench.core.instance import Instance
from coflowbench.optimum.bounds.all_sets import busiest_ports
from coflowbench.optimum.improvement.priorities import PortSchedule, draw

SIFTED_PORTS = 500
"""Up to so many ports, it pays to look for dominated ones."""


class Shifts(NamedTuple):
    """The moves."""

    mean_reach: float = 4.0
    """A coflow moves past this many others on average."""
    swaps: float = 0.5
    """This share of the moves exchanges two coflows. The others move one."""


def distinct_loads(instance: Instance) -> Ints:
    """[coflow, port], without ports that another one dominates."""
    return np.array(busiest_ports(instance) if instance.n_ports <= SIFTED_PORTS else instance.loads, order="C")


def _is_an_order(shop: PortSchedule, loads: Ints, order: Ints) -> bool:
    k = len(loads)
    return np.array_equal(np.sort(order), np.arange(k)) and len(shop.weights) == len(shop.stakes) == len(shop.odds) == k


@requires(_is_an_order)
@compiled
def anneal_offline(
    shop: PortSchedule, loads: Ints, order: Ints, moves: Shifts, temperature: float, steps: int, seed: int
) -> None:
    """Change `order` in place. A loss of `temperature` times the stake passes with the chance 1/e."""
    np.random.seed(seed)
    k, n_ports = loads.shape
    # place[coflow] is its position. ends[n] is the completion at position n, and totals[n, port] the load before it.
    place, ends, new_ends = np.empty(k, dtype=np.int64), np.zeros(k, dtype=np.int64), np.zeros(k, dtype=np.int64)
    totals, trial = np.zeros((k + 1, n_ports), dtype=np.int64), np.empty(k, dtype=np.int64)
    running = np.empty(n_ports, dtype=np.int64)
    for n in range(k):
        place[order[n]] = n
        for p in range(n_ports):
            totals[n + 1, p] = totals[n, p] + loads[order[n], p]
            ends[n] = max(ends[n], totals[n + 1, p])
    for _ in range(steps):
        # Draw the position that moves, and the one that it moves to.
        start = place[draw(shop.odds)]
        reach = 1 + int(-np.log(1 - np.random.random()) * (moves.mean_reach - 1))
        stop = start + reach if np.random.random() < 0.5 else start - reach
        if not 0 <= stop < k:
            continue
        low, high, swap = min(start, stop), max(start, stop), np.random.random() < moves.swaps
        # Write the new order from `low` to `high` into `trial`. Unless two are swapped, those between move up by one.
        shift = 0 if swap else 1 if stop > start else -1
        for n in range(low, high + 1):
            trial[n] = order[start] if n == stop else order[n + shift]
        if swap:
            trial[start] = order[stop]

        # Only these positions can complete at other times, since the set before any later one stays the same.
        loss = 0.0
        for p in range(n_ports):
            running[p] = totals[low, p]
        for n in range(low, high + 1):
            end = 0
            for p in range(n_ports):
                running[p] += loads[trial[n], p]
                end = max(end, running[p])
            new_ends[n] = end
            loss += shop.weights[trial[n]] * end - shop.weights[order[n]] * ends[n]
        # The rule of Metropolis. priorities.py defines the stake.
        stake = (shop.stakes[order[start]] + shop.stakes[order[stop]]) / 2
        if loss <= -temperature * stake * np.log(1 - np.random.random()):
            for n in range(low, high + 1):
                order[n], place[trial[n]], ends[n] = trial[n], n, new_ends[n]
                for p in range(n_ports):
                    totals[n + 1, p] = totals[n, p] + loads[order[n], p]
