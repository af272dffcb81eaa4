"""Better and better schedules for as long as there is time, from three methods that take turns.

The first anneals the order of coflows on the ports alone, and turns it into a schedule by first fit. That ignores that
a flow needs two ports at once. While the true cost stays above that of the ports, the others work on the difference:
the order LP and the rolling horizon. Each wins on some kind of instance, so the one that has found the best schedule
gets most of the time.

This serves the search for the optimum. It is no named algorithm, since its result depends on the clock.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import TypeVar

import numpy as np

from coflowbench.core import clock
from coflowbench.core.arrays import Ints
from coflowbench.core.first_fit import fit_flows
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import weighted_sum
from coflowbench.core.schedule import Schedule, check
from coflowbench.optimum.bounds.ordering import ordering_fits
from coflowbench.optimum.improvement.cooling import cooling, seed_from
from coflowbench.optimum.improvement.horizon import roll, settle, slot_lengths
from coflowbench.optimum.improvement.offline import Shifts, anneal_offline, distinct_loads
from coflowbench.optimum.improvement.priorities import (
    OpenShopRelaxation,
    PortSchedule,
    Walks,
    anneal_priorities,
    workspace,
)
from coflowbench.optimum.search.open_shop import is_open_shop
from coflowbench.optimum.search.polish import Polisher

T = TypeVar("T")
Temperatures = tuple[tuple[float, float], ...]
"""The first and the last temperature of a run. A method's turns go through these pairs, again and again."""


@dataclass(frozen=True)
class AnytimeParams:
    """Each method's first turn, and how the later ones grow. A turn that would not fit in the time cools faster."""

    longer: float = 1.35
    """A method's turn has this many times the steps of its last."""
    growing_turns: int = 100
    """Later turns grow no further. A method with nothing left to try can have thousands, which would overflow."""
    favour: float = 4
    """The method that has found the best schedule gets this many times the time of each other."""
    patience: int = 24
    """Without a time limit, so many turns in a row without a gain end the search."""

    offline_temperatures: Temperatures = (0.3, 0.01), (1.0, 0.02), (0.1, 0.005), (2.0, 0.03), (0.5, 0.02)
    released_temperatures: Temperatures = (1.5, 0.03), (0.5, 0.02), (3.0, 0.05), (0.2, 0.01)
    """For the order of coflows, in the stakes of those that change places."""
    softness: tuple[float, ...] = 0.0, 0.12, 0.06
    """With releases, the turns also go through these: see `Walks`."""
    offline_steps: int = 2000
    released_steps: int = 1000
    """For each coflow."""
    stepped_jobs: int = 10
    """With releases, coflows that have more ports than this on average get fewer steps in proportion."""
    order_share: float = 0.25
    """If the rolling horizon is still to come, the order takes at most this share of the time that is left."""

    lp_variables: int = 30_000
    """Larger order LPs take many seconds each."""
    lp_orders: int = 3
    """A turn tries so many of the latest orders. The first tries only the best order on the ports."""
    lp_coflows: int = 62
    lp_neighbours: int = 3
    """With up to so many coflows, a turn also tries about so many orders next to the LP's best."""
    lp_softness: float = 0.3
    """It takes those first that look best with this softness."""

    horizon_temperatures: Temperatures = (0.6, 0.1), (0.2, 0.03)
    """In typical stakes."""
    sweeps_a_coflow: int = 100
    """The number of sweeps grows with the number of coflows, since idle time has further to travel in a long stream."""


PARAMS = AnytimeParams()


@dataclass
class _Method:
    run: Callable[[int, TimeLimit], None]  # from the number of its earlier turns
    is_useful: Callable[[], bool]
    turns: int = 0
    seconds: float = 0


class Anytime:
    """`best` is the best schedule so far. The instance has two coflows or more, and some flow has a weight."""

    def __init__(
        self, incumbent: Schedule, time_limit: TimeLimit, report: Callable[[Schedule], None], cores: int = 1
    ) -> None:
        instance = self._instance = incumbent.instance
        self.best, self._report, self._cores = incumbent, report, cores
        self._random = np.random.default_rng(incumbent.completion)  # so a later stage does not repeat an earlier one
        self._relaxation = OpenShopRelaxation(instance)
        self._best_on_ports = self._relaxation.schedule(np.argsort(incumbent.completion, kind="stable"))
        self._port_cost: Fraction | float = math.inf  # of that, once it has been annealed
        self._fitted, self._fit_seconds = incumbent, 0.0  # first fit on the latest order of coflows
        self._orders_for_lp: list[Ints] = []
        self._time_limit = time_limit
        self._polisher = Polisher(instance, time_limit, partial(self._relaxation.smooth_cost, PARAMS.lp_softness))
        self._goal = Fraction(0)
        self._methods = [
            _Method(self._anneal_coflows, lambda: self._port_cost > self._goal or self._is_above_the_ports()),
            _Method(self._solve_order_lps, lambda: self._is_above_the_ports() and self._has_small_lps()),
            _Method(self._roll, lambda: self._is_above_the_ports() and bool(slot_lengths(self._fitted))),
        ]
        self._leader: _Method | None = None

    def improve(self, goal: Fraction, seconds: float = math.inf, turns: float = math.inf) -> Schedule:
        """Until a schedule costs no more than the goal, the seconds are spent, or each method has had so many turns.

        A later call goes on from there. An LP that has begun is finished, unless the time limit itself is reached.
        """
        self._goal, time_limit, idle = goal, TimeLimit(min(seconds, self._time_limit.left)), 0
        while self.best.cost > goal and time_limit.left > 2 * self._fit_seconds:
            ready = [method for method in self._methods if method.turns < turns and method.is_useful()]
            if not ready or (idle >= PARAMS.patience and time_limit.left == math.inf):
                break
            method = min(ready, key=lambda each: each.seconds / (PARAMS.favour if each is self._leader else 1))
            before, started = self.best, clock.now()
            method.run(method.turns, time_limit)
            method.turns, method.seconds = method.turns + 1, method.seconds + clock.now() - started
            self._leader, idle = (self._leader, idle + 1) if self.best is before else (method, 0)
        return self.best

    def take(self, schedule: Schedule) -> None:
        """A schedule from elsewhere. If it is the best, the methods go on from it."""
        if schedule.cost < self.best.cost:
            self.best = self._fitted = schedule

    def _is_above_the_ports(self) -> bool:
        return self.best.cost > self._port_cost

    def _anneal_coflows(self, turn: int, time_limit: TimeLimit) -> None:
        """From the best order on the ports so far. It is crossed with that, if this gives a new best."""
        relaxation, time_limit = self._relaxation, TimeLimit(time_limit.left - self._fit_seconds)
        if not turn and slot_lengths(self.best) and not is_open_shop(self._instance):
            time_limit = time_limit.share(PARAMS.order_share)
        offline = not self._instance.has_releases and ordering_fits(self._instance)
        found = relaxation.by_completion((self._offline if offline else self._with_releases)(turn, time_limit))
        crossed = relaxation.by_completion(relaxation.crossed(found, self._best_on_ports))
        if self._cost_of(crossed) < self._port_cost:
            self._best_on_ports, self._port_cost = crossed, self._cost_of(crossed)
            if self._softness(turn) == 0:
                found = crossed
        if self._cost_of(found) < self.best.cost:
            self._fitted = self._first_fit(relaxation.flow_order(found))
            self._orders_for_lp.append(found.order)

    def _offline(self, turn: int, time_limit: TimeLimit) -> PortSchedule:
        loads, order = distinct_loads(self._instance), self._best_on_ports.order.copy()
        steps = PARAMS.offline_steps * len(order) * _growth(turn)
        for temperature, count in cooling(*_in_turn(PARAMS.offline_temperatures, turn), steps, time_limit):
            anneal_offline(self._best_on_ports, loads, order, Shifts(), temperature, count, seed_from(self._random))
        return self._relaxation.schedule(order)

    def _with_releases(self, turn: int, time_limit: TimeLimit) -> PortSchedule:
        schedule, k = self._relaxation.schedule(self._best_on_ports.order), self._instance.n_coflows
        steps = PARAMS.released_steps * k * min(1, PARAMS.stepped_jobs * k / len(schedule.jobs)) * _growth(turn)
        walks = Walks(self._softness(turn))
        work = workspace(schedule, walks)
        for temperature, count in cooling(*_in_turn(PARAMS.released_temperatures, turn), steps, time_limit):
            anneal_priorities(schedule, work, walks, temperature, count, seed_from(self._random))
        return schedule

    def _softness(self, turn: int) -> float:
        if not self._instance.has_releases or is_open_shop(self._instance):
            return 0.0
        return _in_turn(PARAMS.softness, turn)

    def _has_small_lps(self) -> bool:
        return self._instance.bipartite and self._lp_variables() <= PARAMS.lp_variables

    def _lp_variables(self) -> int:
        """A flow has one for each event in its coflow's life."""
        instance, completions = self._instance, self.best.completion
        events = np.sort(np.append(np.unique(instance.releases), completions))
        lives = np.searchsorted(events, completions, side="right") - np.searchsorted(events, instance.releases)
        return int(lives @ np.diff(instance.offsets))

    def _solve_order_lps(self, turn: int, time_limit: TimeLimit) -> None:
        """The latest orders of the other methods, and then neighbours of the best one."""
        instance = self._instance
        orders = self._orders_for_lp[-PARAMS.lp_orders :] if turn else self._orders_for_lp[:1]
        orders = orders or [np.argsort(self.best.completion, kind="stable")]
        self._orders_for_lp = []
        neighbours = PARAMS.lp_neighbours * _growth(turn) if turn and instance.n_coflows <= PARAMS.lp_coflows else 0
        for order in orders:
            if time_limit.passed or self.best.cost <= self._goal:
                return
            child = self._polisher.offspring([i for i in order.tolist() if instance.flows_of(i)])
            work = int(neighbours * self._lp_variables()) if order is orders[-1] and not time_limit.passed else 0
            found = self._polisher.improve(child, work, self._fitted)
            self._offer(found)
            if found is not self._fitted and slot_lengths(found):
                self._offer(settle(found, self._time_limit, self._random))

    def _roll(self, turn: int, time_limit: TimeLimit) -> None:
        """From the latest order at first. Later, every other pair of turns goes on from the best schedule."""
        start = self.best if turn % 4 >= 2 and slot_lengths(self.best) else self._fitted
        sweeps = PARAMS.sweeps_a_coflow * self._instance.n_coflows * _growth(turn)
        temperatures = _in_turn(PARAMS.horizon_temperatures, turn)
        self._offer(roll(start, temperatures, sweeps, time_limit, self._random, self._cores), for_lp=True)

    def _first_fit(self, flows: Ints) -> Schedule:
        started = clock.now()
        schedule = check(self._instance, *fit_flows(self._instance, flows))
        self._offer(schedule)
        self._fit_seconds = clock.now() - started
        return schedule

    def _cost_of(self, on_ports: PortSchedule) -> Fraction:
        return weighted_sum(self._instance, on_ports.completions.tolist())

    def _offer(self, schedule: Schedule, *, for_lp: bool = False) -> None:
        if schedule.cost < self.best.cost:
            self.best = schedule
            self._report(schedule)
            if for_lp:
                self._orders_for_lp.append(np.argsort(schedule.completion, kind="stable"))


def _growth(turn: int) -> float:
    return PARAMS.longer ** min(turn, PARAMS.growing_turns)


def _in_turn(values: tuple[T, ...], turn: int) -> T:
    return values[turn % len(values)]
