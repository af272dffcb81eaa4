"""A search over orders of the coflows, by late acceptance hill climbing (Burke and Bykov, 2017)."""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from coflowbench.core.first_fit import fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.search.open_shop import is_open_shop, serve_in_order
from coflowbench.problems.costs.objective import Cost, Costs

STALE_STEPS = 2
"""A climb starts again, with twice the memory, after this many steps for each pair of coflows without a gain."""


def is_shop(instance: Instance) -> bool:
    return instance.bipartite and is_open_shop(instance)


def schedule_in_order(instance: Instance, order: Sequence[int]) -> Schedule:
    """The order may lack the coflows that have no flows."""
    everyone = np.append(order, np.flatnonzero(instance.bottlenecks == 0))
    if is_shop(instance) and instance.has_releases:
        return serve_in_order(instance, everyone)
    return fit_order(instance, everyone)


def port_completions(instance: Instance, order: Sequence[int]) -> list[int]:
    """When each coflow would complete if every port served the order by itself, and all were released together."""
    loads = instance.loads[order]
    times = np.zeros(instance.n_coflows, dtype=np.int64)
    times[order] = instance.first_release + np.where(loads > 0, np.cumsum(loads, axis=0), 0).max(axis=1)
    return list(times.tolist())


def climb(costs: Costs, order: list[int], completions: Callable[[list[int]], list[int]]) -> Iterator[list[int]]:
    """Yields the best order so far after each step, without end. It is the same list until a better one is found.

    A step moves one coflow. It is kept if it is no worse than the present order, or than that of some steps ago.
    """

    def score(order: list[int]) -> tuple[Cost, Cost]:
        """Most moves leave a maximum as it is, so the sum breaks ties."""
        times = completions(order)
        each = costs.at([(i, times[i]) for i in order])
        return costs.combined(each), sum(each)

    rng = random.Random(0)
    n = len(order)
    first, first_score = order, score(order)
    best, best_score = first, first_score
    memory = 1  # how many steps back a move is compared
    while True:  # each climb starts from the first order
        order, present = first, first_score
        history = [present] * memory  # a ring of earlier scores
        step = last_gain = 0
        while step - last_gain < STALE_STEPS * n * n:
            moved = order.copy()
            moved.insert(rng.randrange(n), moved.pop(rng.randrange(n)))
            tried = score(moved)
            if tried < present:
                last_gain = step
            if tried <= present or tried < history[step % memory]:
                order, present = moved, tried
            if present < best_score:
                best, best_score = order, present
            history[step % memory] = min(history[step % memory], present)
            step += 1
            yield best
        memory = min(2 * memory, n * n)
