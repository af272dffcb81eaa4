"""Good schedules for the weighted completion time: greedy starts, then annealing."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coflowbench.algorithms.local_search import Reinsertion
from coflowbench.algorithms.local_search import local_search as one_switch_search
from coflowbench.algorithms.primal_dual import primal_dual_order
from coflowbench.core.arrays import Ints
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.problems.switches.flow_annealing import FlowAnnealing
from coflowbench.problems.switches.list_rules import spread
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.problems.switches.placement import Placement, busiest_first, fit, from_parts, on_clock, pooled
from coflowbench.problems.switches.port_annealing import PortAnnealing


@dataclass(frozen=True)
class LocalSearchParams:
    leaders: int = 50
    """So many coflows of an order are reinserted."""
    temperature: float = 0.3
    """At the start of a run on the flows, in median flows."""
    temperature_spread: float = 0.7
    """Later runs vary that, by this standard deviation of its logarithm."""
    runs_a_restart: int = 4
    """Whole coflows start afresh from the ports' annealing after so many runs on the flows."""


PARAMS = LocalSearchParams()


class LocalSearch:
    """`best` is the best schedule so far. Each method stops once that meets `bound`, or the time is up."""

    def __init__(
        self, work: SwitchWorkload, time_limit: TimeLimit, report: Callable[[SwitchSchedule], None], bound: int
    ) -> None:
        self.work, self.time_limit, self.report, self.bound = work, time_limit, report, bound
        self._best: SwitchSchedule | None = None
        self._placement: Placement | None = None  # the cheapest, which may cost more than a schedule from elsewhere
        self._placement_cost = 0

    @property
    def best(self) -> SwitchSchedule:
        assert self._best is not None
        return self._best

    @property
    def done(self) -> bool:
        return self._best is not None and (self.work.cost(self._best) <= self.bound or self.time_limit.passed)

    def offer(self, schedule: SwitchSchedule) -> None:
        if self._best is None or schedule.cost < self._best.cost:
            self._best = schedule
            self.report(schedule)

    def counted(self) -> SwitchSchedule:
        """One pass, whose effort is counted in steps. Whole coflows are a start for whole flows too."""
        if self.work.fabric.whole_flows:
            self._spread_flows()
        if not self.work.fabric.whole_flows or FlowAnnealing.fits(self.work):
            self._anneal_coflows(seed=0)
        if not self.done and FlowAnnealing.fits(self.work):
            self._anneal_flows(FlowAnnealing(self.work), PARAMS.temperature, seed=0)
        return self.best

    def until_done(self, start: SwitchSchedule, runs: int | None = None) -> SwitchSchedule:
        """Further runs with other seeds and temperatures."""
        work = self.work
        rng = np.random.default_rng(runs or 0)
        self.offer(start)
        if self.done:
            return start
        annealing = FlowAnnealing(work) if FlowAnnealing.fits(work) else None
        if annealing:
            self._try(_placement_of(start))
        elif work.fabric.whole_flows:  # only the annealing of the flows could move them
            return start
        for run in itertools.islice(itertools.count(1), runs):
            if self.done:
                break
            if not work.fabric.whole_flows and (not annealing or run % PARAMS.runs_a_restart == 0):
                self._placement = None
                self._anneal_coflows(int(rng.integers(2**20)))
            if annealing:
                temperature = PARAMS.temperature * rng.lognormal(sigma=PARAMS.temperature_spread)
                self._anneal_flows(annealing, temperature, int(rng.integers(2**20)))
        return self.best

    def polish_each_switch(self, start: SwitchSchedule) -> SwitchSchedule:
        """Whole coflows stay where they are, and each switch gets the one-switch local search."""
        instance, fabric = self.work.instance, self.work.fabric
        parts = []
        self.offer(start)
        for h in range(fabric.count):
            if self.done:
                return self.best
            coflows = np.unique(instance.owner[start.switch_of == h]).tolist()
            own = on_clock(instance.select(coflows), fabric, h)
            share = self.time_limit.share(1 / (fabric.count - h + 1))
            parts.append((h, coflows, one_switch_search(own, share)))
        self.offer(from_parts(instance, fabric, parts))
        return self.best

    def _try(self, placement: Placement) -> None:
        """Run first fit on it. The cheapest placement is where the next annealing of the flows starts."""
        schedule = fit(self.work.instance, self.work.fabric, placement)
        cost = self.work.cost(schedule)
        if self._placement is None or cost <= self._placement_cost:
            self._placement, self._placement_cost = placement, cost
        self.offer(schedule)

    def _priorities(self) -> list[Ints]:
        """Orders of the coflows, the likeliest first."""
        instance = self.work.instance
        # Smith's rule on the bottlenecks, and the primal-dual order, which ignores releases.
        orders = [np.argsort(instance.bottlenecks / np.maximum(instance.relative_weights, 1e-100), kind="stable")]
        with contextlib.suppress(Skipped):
            orders.append(np.array(primal_dual_order(instance, releases=False), dtype=np.int64))
        return orders if instance.has_releases else orders[::-1]

    def _refined(self, order: Ints) -> Ints:
        """The coflows that cost most alone change places, to suit the ports of one switch of the summed speed."""
        instance = self.work.instance
        if not self.work.can_be_pooled:
            return order
        solo_costs = (instance.relative_weights * instance.bottlenecks)[order]
        places = np.sort(np.argsort(-solo_costs)[: PARAMS.leaders])  # in the order
        places = places[instance.bottlenecks[order[places]] > 0]
        leaders = pooled(instance.select(order[places].tolist()), self.work.fabric)
        refined = order.copy()
        if Reinsertion.fits(leaders):
            by_end = np.argsort(leaders.solo_completions, kind="stable")
            start = by_end if instance.has_releases else np.arange(len(places))
            refined[places] = order[places][Reinsertion(leaders).descend(start, self.time_limit)]
        return refined

    def _spread_flows(self) -> None:
        """With releases, earlier coflows may be gone, so each is first spread as if it were alone."""
        instance, priorities = self.work.instance, self._priorities()
        trials = [(order, instance.has_releases) for order in (self._refined(priorities[0]), *priorities)]
        if instance.has_releases:
            trials.append((priorities[-1], False))
        for order, each_alone in trials:
            if not self.done:
                switch = spread(instance, self.work.fabric, order, each_alone=each_alone)
                self._try(busiest_first(instance, order, switch))

    def _anneal_coflows(self, seed: int) -> None:
        """The ports' model does not preempt. So it starts in the order of release, and a priority is tried too."""
        instance, priority = self.work.instance, self._priorities()[0]
        if self.done:
            return
        annealing = PortAnnealing(self.work)
        order = priority[np.argsort(instance.releases[priority], kind="stable")]
        switch = annealing.earliest_finish(order)
        # A first schedule, in case the time ends during the annealing.
        if self._best is None:
            self._try(busiest_first(instance, priority, switch[instance.owner]))
        if self.done:
            return
        order, switch = annealing.anneal(order, switch, seed, self.time_limit)
        for each in (order, priority) if instance.has_releases else (order,):
            if not self.done:
                self._try(busiest_first(instance, each, switch[instance.owner]))

    def _anneal_flows(self, annealing: FlowAnnealing, temperature: float, seed: int) -> None:
        if not self.done:
            assert self._placement is not None
            self._try(annealing.anneal(self._placement, temperature * annealing.typical_loss, seed, self.time_limit))


def _placement_of(schedule: SwitchSchedule) -> Placement:
    """Its switches, with the flows in the order in which they end."""
    switch = schedule.switch_of
    last = np.zeros(schedule.instance.n_flows)  # each flow's last round
    np.maximum.at(last, schedule.flow, schedule.start + schedule.length - 1)
    return Placement(np.argsort(last * schedule.fabric.periods[switch], kind="stable"), switch)
