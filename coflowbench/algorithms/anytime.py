"""Better and better schedules for as long as there is time: annealed orders, each turned into a schedule.

This serves the search for the optimum. It is no named algorithm, since its result depends on the clock.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from coflowbench.algorithms.annealing import anneal_offline, anneal_released, port_ends, shop_of
from coflowbench.algorithms.first_fit import fit_flows
from coflowbench.arrays import Ints
from coflowbench.exact.order_lp import order_cells
from coflowbench.exact.polish import Polisher
from coflowbench.limits import Deadline
from coflowbench.schedule import Schedule, check

HOTTEST, COLDEST, LEVELS = (0.3, 1.0, 0.1), 0.01, 24
"""Each cooling starts at the next of these heats in turn, and falls to the coldest in so many levels."""
OFFLINE_STEPS, RELEASED_STEPS = 2000, 10
"""The first cooling's steps for each coflow. A step costs some hundred times as much with releases."""
LONGER = 1.6
"""Each cooling has this many times the steps of the last, if they fit in the time."""
FIRST_CALL, CALL_SECONDS = 20, 0.05
"""Compiled code cannot be interrupted. So it starts with a few steps a call, and then takes about this long."""
POLISHED_CELLS = 60_000
"""Up to this many flows times blocks, an order is also priced by its LP, which takes a few seconds."""
PATIENCE = 6
"""Without a time limit, so many coolings in a row without a gain end the search."""


class Anytime:
    """`best` is the best schedule so far. The instance has two coflows or more, and its loads fit in a table."""

    def __init__(self, incumbent: Schedule, report: Callable[[Schedule], None]) -> None:
        self.best, self._report, instance = incumbent, report, incumbent.instance
        self._instance, self._shop = instance, shop_of(instance)
        self._order = np.argsort(incumbent.completion, kind="stable")
        self._port_cost: Fraction | float = math.inf
        self._steps = float(instance.n_coflows * (RELEASED_STEPS if instance.has_releases else OFFLINE_STEPS))
        self._steps_a_second, self._fit_seconds = FIRST_CALL / CALL_SECONDS, 0.0
        self._heats, self._seeds = itertools.cycle(HOTTEST), itertools.count()

    def improve(self, goal: Fraction, deadline: Deadline, coolings: float = math.inf) -> Schedule:
        """Until a schedule costs no more than the goal, the time is up, or so many coolings are done."""
        idle = 0
        while coolings and self.best.cost > goal and deadline.left > 2 * self._fit_seconds:
            before = self.best
            self._offer(self._cooled(Deadline(deadline.left - self._fit_seconds)), deadline)
            coolings, idle = coolings - 1, (idle + 1) * (self.best is before)
            if idle >= PATIENCE and deadline.left == math.inf:
                break
        return self.best

    def _cooled(self, deadline: Deadline) -> Ints:
        """The best order so far, heated and cooled. It cools faster than planned if the time runs short."""
        order = self._order.copy()
        ends = port_ends(self._shop, order).max(axis=1)
        for level, heat in enumerate([*np.geomspace(next(self._heats), COLDEST, LEVELS), 0.0]):
            left, until = math.ceil(self._steps / LEVELS), deadline.share(1 / (LEVELS + 1 - level))
            while left > 0 and not until.passed:
                steps = min(left, math.ceil(self._steps_a_second * min(CALL_SECONDS, until.left)) + 1)
                self._anneal(order, ends, float(heat), steps)
                left -= steps
        self._steps *= LONGER
        return order

    def _anneal(self, order: Ints, ends: Ints, heat: float, steps: int) -> None:
        started = time.perf_counter()
        if self._instance.has_releases:
            anneal_released(self._shop, order, ends, heat, steps, next(self._seeds))
        else:
            anneal_offline(self._shop, order, heat, steps, next(self._seeds))
        self._steps_a_second = steps / max(
            time.perf_counter() - started, time.get_clock_info("perf_counter").resolution
        )

    def _offer(self, order: Ints, deadline: Deadline) -> None:
        """Serving the ports by completion instead delays no coflow, and leaves first fit the most room."""
        instance = self._instance
        order = np.argsort(port_ends(self._shop, order).max(axis=1), kind="stable")
        ends = port_ends(self._shop, order)
        port_cost = instance.weight_unit * sum(map(int.__mul__, instance.whole_weights, ends.max(axis=1).tolist()))
        if port_cost < self._port_cost:
            self._order, self._port_cost = order, port_cost
        if port_cost >= self.best.cost:
            return
        started = time.monotonic()
        found = self._fitted(order, ends)
        self._fit_seconds = time.monotonic() - started
        if found.cost > port_cost and instance.bipartite and order_cells(instance) <= POLISHED_CELLS:
            counted = [i for i in order.tolist() if instance.flows_of(i)]
            found = Polisher(instance, deadline).improve(counted, 0, min(found, self.best, key=lambda s: s.cost))
        if found.cost < self.best.cost:
            self.best = found
            self._report(found)

    def _fitted(self, order: Ints, ends: Ints) -> Schedule:
        """First fit. Within a coflow, the flows between the ports that finish last go first."""
        instance = self._instance
        lateness = ends[instance.owner, instance.src] + ends[instance.owner, instance.dst]
        return check(instance, *fit_flows(instance, np.lexsort((-lateness, np.argsort(order)[instance.owner]))))
