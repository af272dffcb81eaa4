"""This project's best heuristic."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from coflowbench.algorithms.declaration import algorithm
from coflowbench.algorithms.primal_dual import primal_dual_order
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.first_fit import COMPILED_FLOWS, fit_busiest_first
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.search.order_lp import order_variables
from coflowbench.optimum.search.polish import Polisher

EFFORT = 6
"""The largest share of any algorithm, since its steps take the longest."""
POLISHED_VARIABLES = 12_000
"""Up to this many flows times blocks, orders are also priced by their LP."""


@algorithm(name="local-search", summary="order search on port bound and order LP", source="this project", effort=EFFORT)
def local_search(
    instance: Instance, time_limit: TimeLimit, report: Callable[[Schedule], None] = lambda _: None
) -> Schedule:
    """Improve a completion order on the port bound, then on what it really costs.

    The effort is counted in steps, so the result repeats unless the time limit cuts it short.
    """
    # The first orders: by bottleneck over weight, and the primal-dual ones unless the instance is too large for them.
    starts = [np.argsort(instance.bottlenecks / np.maximum(instance.relative_weights, 1e-100), kind="stable")]
    with contextlib.suppress(Skipped):
        starts += [np.array(primal_dual_order(instance, releases=r)) for r in {False, instance.has_releases}]
    if not instance.n_flows:
        return fit_busiest_first(instance, starts[0])
    # Schedule each by first fit, and keep the cheapest. Of equal ones, the last in the list wins.
    order, best = min(
        ((start, fit_busiest_first(instance, start)) for start in starts[::-1]), key=lambda pair: pair[1].cost
    )
    report(best)

    # Improve the order on the port bound, in up to three quarters of the time. The bound is not the cost, so the
    # outcome is kept only if its schedule is cheaper.
    if Reinsertion.fits(instance):
        shaped = _iterated_descent(instance, order, time_limit.share(0.75))
        order, best = min((order, best), (shaped, fit_busiest_first(instance, shaped)), key=lambda pair: pair[1].cost)
        report(best)
        # On a small bipartite instance, finish by pricing nearby orders with their LP. Otherwise, first fit prices
        # them.
        variables = order_variables(instance)
        if instance.bipartite and variables <= POLISHED_VARIABLES:
            counted = [i for i in shaped.tolist() if instance.flows_of(i)]
            return Polisher(instance, time_limit).improve(counted, 3 * variables + 1000, best)
    return _refit(instance, order, best, time_limit)


def _iterated_descent(instance: Instance, start: Ints, time_limit: TimeLimit) -> Ints:
    """Shuffle a few neighbours, descend, and keep the outcome if it is no worse."""
    search, rng, k = Reinsertion(instance), np.random.default_rng(0), instance.n_coflows
    order = search.descend(start, time_limit)
    cost, width = search.cost(order), min(k, 8)
    for _ in range(min(k * k // 2, 1000)):
        if time_limit.passed or search.work > 3e9:
            break
        # Most of the cost is decided where weight times load is large.
        importance = np.convolve(
            (instance.bottlenecks * instance.relative_weights)[order] ** 0.5 + 1e-12, np.ones(width), "valid"
        )
        # importance[n] is summed over the `width` places from n on. Draw such a stretch of the order, and shuffle it.
        first, trial = rng.choice(len(importance), p=importance / importance.sum()), order.copy()
        rng.shuffle(trial[first : first + width])
        trial = search.descend(trial, time_limit, trial[first : first + width])
        if (trial_cost := search.cost(trial)) <= cost:
            order, cost = trial, trial_cost
    return order


def _refit(instance: Instance, order: Ints, best: Schedule, time_limit: TimeLimit) -> Schedule:
    """Move a delayed coflow forward past one that was sent beside it, and keep any gain."""
    rng = np.random.default_rng(0)
    # Each trial runs first fit on all flows, so larger instances get fewer. Small ones run it as plain Python.
    trials = (
        10 * COMPILED_FLOWS // instance.n_flows if instance.n_flows < COMPILED_FLOWS else 5_000_000 // instance.n_flows
    )
    for _ in range(min(trials, 10 * instance.n_coflows**2)):
        # Draw a coflow, other than the first, in proportion to its weight times its delay beyond running alone.
        waits = (instance.relative_weights * (best.completion - instance.solo_completions))[order][1:]
        if time_limit.passed or not waits.any():
            break
        place = 1 + rng.choice(len(waits), p=waits / waits.sum())
        coflow, ahead = order[place], order[:place]
        # The places of the coflows ahead of it that were live at the same time. It moves in front of one of them, most
        # likely the nearest.
        overlapping = np.flatnonzero(
            (best.completion[ahead] > instance.releases[coflow]) & (instance.releases[ahead] < best.completion[coflow])
        )
        target = overlapping[-min(len(overlapping), rng.geometric(0.4))] if len(overlapping) else place - 1
        trial = np.insert(np.delete(order, place), target, coflow)
        if (schedule := fit_busiest_first(instance, trial)).cost <= best.cost:
            order, best = trial, schedule
    return best


# Local search on an order, judged by the port bound: each prefix takes as long as its worst port.


MAX_ENTRIES = 1_000_000
"""Limit on coflows times ports times distinct releases."""
# The most places by which one move takes a coflow forward or back.
REACH = 40


class Reinsertion:
    """Each release r and port is a column here, which counts r plus the load released from r on."""

    def __init__(self, instance: Instance) -> None:
        starts = np.unique(instance.releases)
        # loads[coflow, column] has a block of ports for each distinct release r. A coflow released before r has 0
        # there.
        loads = np.hstack([instance.loads * (instance.releases[:, None] >= r) for r in starts])
        self._loads = loads.astype(np.float32 if instance.horizon < 2**24 or instance.degree.max() < 2**22 else float)
        # Each column's r, counted from the earliest release.
        self._offsets = np.repeat(starts - starts[0], instance.n_ports).astype(self._loads.dtype)
        self._weights = instance.relative_weights
        # This measures the effort so far: the table entries that were priced, and a fixed amount for each coflow tried.
        self.work = 0

    @staticmethod
    def fits(instance: Instance) -> bool:
        return instance.n_coflows * instance.n_ports * len(np.unique(instance.releases)) <= MAX_ENTRIES

    def cost(self, order: Sequence[int] | Ints) -> float:
        """The port bound: the sum of each coflow's weight times the time that its prefix of the order needs."""
        return float(self._weights[order] @ self._makespans(np.cumsum(self._loads[order], axis=0)))

    def descend(
        self, start: Sequence[int] | Ints, time_limit: TimeLimit, active: Sequence[int] | Ints | None = None
    ) -> Ints:
        """Move coflows to their best place within `REACH`, until none near a change gains."""
        order = np.array(start)
        # totals[n, column] is the load of the first n coflows. `waiting` is a queue, without repeats, of those to try.
        totals = np.vstack([np.zeros_like(self._offsets), np.cumsum(self._loads[order], axis=0)])
        waiting = dict.fromkeys(order.tolist() if active is None else map(int, active))
        while waiting and not time_limit.passed:
            coflow = next(iter(waiting))
            del waiting[coflow]
            place = int(np.flatnonzero(order == coflow)[0])
            low, high = max(0, place - REACH), min(len(order), place + REACH + 1)
            others, own = np.delete(order[low:high], place - low), self._loads[coflow]
            # Take the coflow out of the places low to high - 1. Row j is the load of the prefix that ends after j of
            # the others. That prefix needs the time apart[j] without the coflow, and joined[j] with it.
            without = np.vstack([totals[low : place + 1], totals[place + 2 : high + 1] - own])
            apart, joined = self._makespans(without), self._makespans(without + own)
            # costs[j] is the port bound, up to a constant, with the coflow behind j of the others.
            # Each coflow that it is put behind stops waiting for it.
            costs = self._weights[coflow] * joined
            costs[1:] -= np.cumsum(self._weights[others] * (joined - apart)[1:])
            self.work += without.size + 10_000
            best = int(costs.argmin())
            # Move it only for a gain beyond rounding errors. Then try again the coflows that it passed, and three on
            # each side.
            if costs[best] < costs[place - low] - 1e-9 * self._weights.max() * joined[-1]:
                order[low:high] = np.insert(others, best, coflow)
                totals[low + best + 1 : high + 1] = without[best:] + own
                totals[low : low + best + 1] = without[: best + 1]
                first, last = sorted((place, low + best))
                waiting.update(dict.fromkeys(order[max(0, first - 3) : last + 4].tolist()))
        return order

    def _makespans(self, totals: np.ndarray) -> Floats:
        """For each row of loads, its largest column. A column's release counts only if the column has load."""
        if self._offsets[-1]:
            totals = totals + self._offsets * (totals > 0)
        return np.asarray(totals.max(axis=1), dtype=float)
