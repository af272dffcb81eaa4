"""This project's best heuristic, and the exact search's first incumbent."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from coflowbench.algorithms.declaration import algorithm
from coflowbench.algorithms.primal_dual import primal_dual_order
from coflowbench.algorithms.reinsertion import Reinsertion
from coflowbench.core.arrays import Ints
from coflowbench.core.first_fit import COMPILED_FLOWS, fit_flows
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.optimum.search.order_lp import order_variables
from coflowbench.optimum.search.polish import Polisher

EFFORT = 6
"""The largest share of any algorithm, since the exact search starts from its schedule."""
POLISHED_VARIABLES = 12_000
"""Up to this many flows times blocks, orders are also priced by their LP."""
MAX_LOADS = 25_000_000
"""Up to this many coflows times ports, a table of their loads orders each coflow's flows."""


@algorithm(name="local-search", summary="order search on port bound and order LP", source="this project", effort=EFFORT)
def local_search(
    instance: Instance, time_limit: TimeLimit, report: Callable[[Schedule], None] = lambda _: None
) -> Schedule:
    """Improve a completion order on the port bound, then on what it really costs.

    The effort is counted in steps, so the result repeats unless the time limit cuts it short.
    """
    starts = [np.argsort(instance.bottlenecks / np.maximum(instance.relative_weights, 1e-100), kind="stable")]
    with contextlib.suppress(Skipped):
        starts += [np.array(primal_dual_order(instance, releases=r)) for r in {False, instance.has_releases}]
    if not instance.n_flows:
        return _fit(instance, starts[0])
    order, best = min(((start, _fit(instance, start)) for start in starts[::-1]), key=lambda pair: pair[1].cost)
    report(best)

    if Reinsertion.fits(instance):
        shaped = _iterated_descent(instance, order, time_limit.share(0.75))
        order, best = min((order, best), (shaped, _fit(instance, shaped)), key=lambda pair: pair[1].cost)
        report(best)
        variables = order_variables(instance)
        if instance.bipartite and variables <= POLISHED_VARIABLES:
            counted = [i for i in shaped.tolist() if instance.flows_of(i)]
            return Polisher(instance, time_limit).improve(counted, 3 * variables + 1000, best)
    return _refit(instance, order, best, time_limit)


def _fit(instance: Instance, order: Ints) -> Schedule:
    """First fit. Within a coflow, the flows between the ports with the most load so far go first."""
    flows = instance.flows_in(order)
    if instance.n_coflows * instance.n_ports <= MAX_LOADS:
        place, loads = np.argsort(order)[instance.owner[flows]], np.cumsum(instance.loads[order], axis=0)
        flows = flows[np.lexsort((-loads[place, instance.src[flows]] - loads[place, instance.dst[flows]], place))]
    return check(instance, *fit_flows(instance, flows))


def _iterated_descent(instance: Instance, start: Ints, time_limit: TimeLimit) -> Ints:
    """Shuffle a few neighbours, descend, and keep the outcome if it is no worse."""
    search, rng, k = Reinsertion(instance), np.random.default_rng(0), instance.n_coflows
    order = search.descend(start, time_limit)
    cost, width = search.cost(order), min(k, 8)
    for _ in range(min(k * k // 2, 1000)):
        if time_limit.passed or search.work > 3e9:
            break
        # Most of the cost is decided where weight times load is large.
        stakes = np.convolve(
            (instance.bottlenecks * instance.relative_weights)[order] ** 0.5 + 1e-12, np.ones(width), "valid"
        )
        first, trial = rng.choice(len(stakes), p=stakes / stakes.sum()), order.copy()
        rng.shuffle(trial[first : first + width])
        trial = search.descend(trial, time_limit, trial[first : first + width])
        if (trial_cost := search.cost(trial)) <= cost:
            order, cost = trial, trial_cost
    return order


def _refit(instance: Instance, order: Ints, best: Schedule, time_limit: TimeLimit) -> Schedule:
    """Move a delayed coflow forward past one that was sent beside it, and keep any gain."""
    rng = np.random.default_rng(0)
    trials = (
        10 * COMPILED_FLOWS // instance.n_flows if instance.n_flows < COMPILED_FLOWS else 5_000_000 // instance.n_flows
    )
    for _ in range(min(trials, 10 * instance.n_coflows**2)):
        waits = (instance.relative_weights * (best.completion - instance.solo_completions))[order][1:]
        if time_limit.passed or not waits.any():
            break
        place = 1 + rng.choice(len(waits), p=waits / waits.sum())
        coflow, ahead = order[place], order[:place]
        rivals = np.flatnonzero(
            (best.completion[ahead] > instance.releases[coflow]) & (instance.releases[ahead] < best.completion[coflow])
        )
        target = rivals[-min(len(rivals), rng.geometric(0.4))] if len(rivals) else place - 1
        trial = np.insert(np.delete(order, place), target, coflow)
        if (schedule := _fit(instance, trial)).cost <= best.cost:
            order, best = trial, schedule
    return best
