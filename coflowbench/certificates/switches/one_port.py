"""Two bounds on the weighted completion time of some coflows, from their items on one port."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from coflowbench.certificates.reading import require
from coflowbench.certificates.switches.work import PYTHON_STEP, Steps
from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric

MAX_COFLOWS, MAX_ENTRIES = 12, 20_000_000
"""Limits that keep the memory of the dynamic program small."""
SORTING_STEPS = 10
"""Charged for each entry of a table that is sorted."""


def parallel_bound(fabric: Fabric, release: int, sizes: Sequence[Sequence[int]]) -> int:
    """The parallel inequality, in which a coflow's weight is its load.

    The switches together send the load no faster than their summed speed, which bounds its mean time of sending from
    below. A coflow's own mean lies well before its completion, since the same holds for it, and for each of its items
    at the highest speed.
    """
    per_unit = 1 / sum(Fraction(1, period) for period in fabric.periods.tolist())
    fastest, total = int(fabric.periods.min()), sum(map(sum, sizes))
    lags = sum(max(sum(own) ** 2 * per_unit, sum(size * size for size in own) * fastest) for own in sizes)
    return math.ceil(release * fabric.ticks * total + (total**2 * per_unit + lags) / 2)


def sequence_bound(
    fabric: Fabric, release: int, sizes: Sequence[Sequence[int]], weights: Ints, alone: Ints, cutoff: int, steps: Steps
) -> int:
    """The least cost over all orders of completion and all assignments of the items, or the cutoff if that is less.

    A state is the set that is complete, and its load on each switch. The last of the set completes no earlier than
    any of these loads is sent, nor than any member could alone.
    """
    k, periods = len(sizes), fabric.periods
    require(k <= MAX_COFLOWS, "too many coflows for the table of one port")
    begin = fabric.rounds_before(np.array([release]))[:, 0]
    choices = [_load_vectors(own, fabric.count, steps) for own in sizes]
    steps.spend(PYTHON_STEP * k << k)
    earliest, to_go = _set_bounds(fabric, release, list(map(sum, sizes)), weights.tolist(), alone.tolist())

    states = np.zeros((1, fabric.count + 2), dtype=np.int64)  # the set, the loads and the cost
    for _ in range(k):
        reached, entries = [], 0
        for i, vectors in enumerate(choices):
            before = states[states[:, 0] >> i & 1 == 0]
            entries += before.size * len(vectors)
            require(entries <= MAX_ENTRIES, "the cutoff leaves too many states")
            steps.spend(SORTING_STEPS * before.size * len(vectors))
            after = np.repeat(before, len(vectors), axis=0)
            after[:, 0] += 1 << i
            after[:, 1:-1] += np.tile(vectors, (len(before), 1))
            sent = np.where(after[:, 1:-1] > 0, (begin + after[:, 1:-1]) * periods, 0).max(axis=1)
            after[:, -1] += weights[i] * np.maximum(sent, earliest[after[:, 0]])
            reached.append(after[after[:, -1] + to_go[after[:, 0]] < cutoff])
        states = np.concatenate(reached)
        for period in set(periods.tolist()):  # switches of one speed are interchangeable
            alike = 1 + np.flatnonzero(periods == period)
            states[:, alike] = np.sort(states[:, alike], axis=1)
        states = states[np.lexsort(states.T[::-1])]
        states = states[np.diff(states[:, :-1], axis=0, prepend=-1).any(axis=1)]  # the cheapest of each kind
    return int(states[:, -1].min(initial=cutoff))


def _load_vectors(sizes: Sequence[int], count: int, steps: Steps) -> Ints:
    """The loads that some assignment of these items puts on the switches."""
    vectors = {(0,) * count}
    for size in sizes:
        require(len(vectors) * count * count <= MAX_ENTRIES, "a coflow has too many assignments")
        steps.spend(PYTHON_STEP * len(vectors) * count)
        vectors = {(*loads[:h], loads[h] + size, *loads[h + 1 :]) for loads in vectors for h in range(count)}
    return np.array(list(vectors), dtype=np.int64)


def _set_bounds(
    fabric: Fabric, release: int, loads: list[int], weights: list[int], alone: list[int]
) -> tuple[Ints, Ints]:
    """For each set, when it can be complete at the summed speed, and what the other coflows then still cost."""
    k, top, bottom = len(loads), *(fabric.ticks / sum(fabric.speeds)).as_integer_ratio()
    total, slowest = [0], [0]
    for load, end in zip(loads, alone, strict=True):
        total += [each + load for each in total]
        slowest += [max(each, end) for each in slowest]
    earliest = [
        max(end, release * fabric.ticks - (-load * top // bottom)) for load, end in zip(total, slowest, strict=True)
    ]
    to_go = [0] * (1 << k)
    for done in reversed(range((1 << k) - 1)):
        larger = ((weights[i], done | 1 << i) for i in range(k) if not done >> i & 1)
        to_go[done] = min(weight * earliest[members] + to_go[members] for weight, members in larger)
    return np.array(earliest), np.array(to_go)
