"""The optimum with rates, for each group of competing coflows.

All groups get the bounds of `one_group.py`. One of up to 20 coflows then gets branch and bound over its completion
orders. A larger one ends with the port relaxation, since the order search in rounds would round its bounds up.
"""

from __future__ import annotations

import contextlib
import heapq
import itertools
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.rate_schedule import CheckedSchedule, Pieces, check_rates, pieces_of
from coflowbench.core.schedule import Schedule
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, FullTable
from coflowbench.optimum.bounds.ordering import ordering_fits
from coflowbench.optimum.search.groups import Decomposition, Group, Optimum
from coflowbench.optimum.search.in_rounds import GroupInRounds
from coflowbench.optimum.search.one_group import GroupSearch
from coflowbench.optimum.turns import Method, Steps, take_turns
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.models.blocks import RateBlocks, RatePrices
from coflowbench.solvers.program import Solution
from coflowbench.solvers.rational import ExactOptimum, Ray, exact_optimum, solve_in_fractions

MAX_JOINED_RUNS = 50_000
"""Checking so many in fractions takes a second. A longer schedule is joined only if that proves the optimum."""
RETIMING_DELAY = 3
"""The LP of a large group's order starts as if it had had so many seconds, since it is slow and gains little."""


def rate_optimum(
    incumbent: Schedule, time_limit: TimeLimit, solver: str, tolerance: Tolerance = EXACT
) -> Optimum[CheckedSchedule]:
    return Decomposition(GroupWithRates, incumbent, solver, tolerance, time_limit).run()


class GroupWithRates(GroupSearch):
    """Any schedule in rounds is one with rates too, and the LP of its order makes the most of it."""

    whole_costs = False
    _retimed: CheckedSchedule | None = None

    @staticmethod
    def join(incumbent: Schedule, groups: dict[Group, CheckedSchedule], is_optimal: bool) -> CheckedSchedule:
        """Coflows without weight follow the groups, as the incumbent sends them."""
        in_rounds = {group: own for group, own in groups.items() if isinstance(own, Schedule)}
        if len(in_rounds) == len(groups):
            return GroupInRounds.join(incumbent, in_rounds, is_optimal)
        if len(incumbent.flow) > MAX_JOINED_RUNS and not is_optimal:
            return incumbent
        instance, rows = incumbent.instance, []
        for group, own in groups.items():
            pieces = pieces_of(own)
            rows.append(pieces._replace(flow=instance.flows_in(group)[pieces.flow]))
        weightless = (instance.float_weights == 0)[instance.owner[incumbent.flow]]
        flow, begin, end, rate = (column[weightless] for column in pieces_of(incumbent))
        delay = max(max(own.completion.tolist()) for own in groups.values())
        rows.append(Pieces(flow, begin + delay, end + delay, rate))
        return check_rates(instance, Pieces(*map(np.concatenate, zip(*rows, strict=True))))

    @cached_property
    def _lps(self) -> OrderLps:
        return OrderLps(self.incumbent, self.solver, self.time_limit)

    @property
    def best(self) -> CheckedSchedule:
        return self._lps.best

    def offer(self, schedule: Schedule) -> None:
        super().offer(schedule)
        if schedule.cost < self._lps.best.cost:
            self._lps.best = schedule

    def steps(self) -> Steps:
        if self.instance.n_coflows <= FULL_TABLE_COFLOWS or not ordering_fits(self.instance):
            yield from super().steps()
            return
        methods = [Method(super().steps()), Method(self._retime(), seconds=RETIMING_DELAY)]
        yield from take_turns(methods)
        yield from self._retime()

    def _retime(self) -> Steps:
        """Solve the LP of the best schedule's order, unless that schedule has come from it."""
        if self.best is not self._retimed:
            self._lps.retime()
            self._retimed = self.best
            yield

    def _branch_on_all_sets(self, table: FullTable) -> Steps:
        search = RateSearch(self._lps, table)
        for _ in search.steps():
            self._raise_to(search.lower, lambda: {"orders": search.root.to_json()})
            yield


# The optimum with rates for a few coflows, by best-first branch and bound over the order of completion.
#
# A step names the next coflow to complete, and between which two releases it does so. A prefix costs at least the
# value of its LP, and the other coflows at least the subset DP's cost to go. Nothing is whole here, so a complete
# order's LP is its true cost, no bound is rounded up, and tied coflows need no time between them.


MAX_AMOUNTS = 300_000
"""One LP of this size outlasts the usual time limit."""
MAX_NODES = 1_000_000
"""This bounds the memory."""
NEAR, TIED_DIGITS = Fraction(1, 10**7), 9
"""A bound within this share of the best cost may fall short only through floats. So many digits make a tie."""


class RateCompletion(NamedTuple):
    coflow: int
    interval: int  # it completes after this distinct release, and by the next
    low: int


@dataclass(slots=True)
class RateNode:
    steps: tuple[RateCompletion, ...]
    members: int
    paid: Fraction  # the bound on the steps' cost
    bound: Fraction
    prices: dict[str, Any] = field(default_factory=dict)
    solved: bool = False
    in_fractions: bool = False
    children: list[RateNode] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        children = [
            [*child.steps[-1][:2], child.to_json()] for child in self.children if child.prices or child.children
        ]
        return self.prices | ({"children": children} if children else {})


class OrderLps:
    """The LPs of one instance's prefixes, and the best schedule that they have given. Costs are in whole weights.

    The coflows are sorted by release, and all have flows and weight.
    """

    def __init__(self, incumbent: CheckedSchedule, solver: str, time_limit: TimeLimit) -> None:
        self.instance: Instance = incumbent.instance
        self.best, self._solver, self._time_limit = incumbent, solver, time_limit
        self.releases: list[int] = np.unique(self.instance.releases).tolist()
        self._released = sum(map(int.__mul__, self.instance.whole_weights, self.instance.releases.tolist()))

    @property
    def upper(self) -> Fraction:
        return self.best.cost / self.instance.cost_unit

    def since_release(self, cost: Fraction) -> Fraction:
        return cost - self._released

    def high(self, interval: int) -> int:
        return self.releases[interval + 1] if interval + 1 < len(self.releases) else self.instance.horizon

    def retime(self) -> None:
        """The best schedule in which the coflows complete in the order of the best so far."""
        times = self.best.completion.tolist()
        order = sorted(range(len(times)), key=times.__getitem__)
        intervals = ((i, bisect_left(self.releases, times[i]) - 1) for i in order)
        self.try_order(tuple(RateCompletion(i, n, self.releases[n]) for i, n in intervals))

    def try_order(self, steps: tuple[RateCompletion, ...]) -> None:
        blocks = self.blocks(steps)
        if blocks.n_amounts <= MAX_AMOUNTS:
            solution = self.in_floats(blocks)
            if solution.optimal and solution.y is not None:
                saving = self.upper - blocks.bound(blocks.rounded_prices(solution.y))
                if saving > NEAR * self.since_release(self.upper):
                    self.in_fractions(blocks, solution)

    def blocks(self, steps: tuple[RateCompletion, ...]) -> RateBlocks:
        """The events are the steps, and the releases of their coflows."""
        instance, coflows = self.instance, np.array([step.coflow for step in steps])
        arrivals = np.searchsorted(self.releases, instance.releases[coflows]).tolist()
        events = sorted([*((n, -1) for n in set(arrivals)), *((step.interval, k) for k, step in enumerate(steps))])
        place = {event: e for e, event in enumerate(events)}
        counts = np.diff(instance.offsets)[coflows]
        return RateBlocks(
            instance,
            low=[self.releases[n] if k < 0 else steps[k].low for n, k in events],
            high=[self.releases[n] if k < 0 else self.high(n) for n, k in events],
            weights=[0 if k < 0 else instance.whole_weights[steps[k].coflow] for _, k in events],
            flows=instance.flows_in(coflows),
            first=np.repeat([place[n, -1] for n in arrivals], counts),
            stop=np.repeat([place[step.interval, k] for k, step in enumerate(steps)], counts),
        )

    def in_floats(self, blocks: RateBlocks) -> Solution:
        solution = solve(blocks.program, self._solver, self._time_limit)
        self._time_limit.enforce()
        return solution

    def in_fractions(self, blocks: RateBlocks, solution: Solution) -> ExactOptimum | Ray | None:
        """The solution of a complete order is a schedule."""
        cost: dict[int, int | Fraction] = {e: Fraction(w, blocks.heaviest) for e, w in enumerate(blocks.weights) if w}
        found = exact_optimum(blocks.program, solution, self._time_limit, cost)
        answer = found or solve_in_fractions(blocks.program, cost, self._time_limit)
        if isinstance(answer, ExactOptimum) and len(blocks.flows) == self.instance.n_flows:
            self.best = min(self.best, check_rates(self.instance, blocks.pieces(answer.x)), key=lambda each: each.cost)
        return answer

    def prices(self, blocks: RateBlocks, *, exact: bool) -> RatePrices | None:
        """If the steps are impossible, prices that put their cost above the best schedule's."""
        solution = self.in_floats(blocks)
        if not exact:
            prices = None if solution.y is None else blocks.rounded_prices(solution.y)
            impossible = solution.infeasible
        else:
            answer = self.in_fractions(blocks, solution)
            prices, impossible = None if answer is None else blocks.exact_prices(answer.y), isinstance(answer, Ray)
        if prices is None or not impossible:
            return prices
        excess = blocks.bound(prices, weighted=False)
        return replace(prices, unit=prices.unit * (self.upper // excess + 1)) if excess > 0 else None


class RateSearch:
    def __init__(self, lps: OrderLps, table: FullTable) -> None:
        self.lps, self._table = lps, table
        self.root = RateNode((), 0, Fraction(0), Fraction(self._table.cost_to_go(0)), solved=True, in_fractions=True)
        self._queue: list[tuple[float, int, int, RateNode]] = []
        self._stuck: list[RateNode] = []  # complete orders whose LP could not be solved exactly
        self._serial = itertools.count()
        self._push(self.root)

    @property
    def lower(self) -> Fraction:
        return min([self.lps.upper, *(node.bound for *_, node in self._queue), *(node.bound for node in self._stuck)])

    def steps(self) -> Steps:
        """Until the best schedule is proved optimal, or a limit is reached. It pauses ever more rarely."""
        instance, next_dive = self.lps.instance, 1
        with contextlib.suppress(OutOfTime):
            self.lps.retime()
            for turn in itertools.count(1) if instance.n_flows * instance.n_coflows <= MAX_AMOUNTS else ():
                while self._queue and self._queue[0][-1].bound >= self.lps.upper:
                    heapq.heappop(self._queue)
                if not self._queue or len(self._queue) > MAX_NODES:
                    break
                if turn == next_dive:
                    self._dive(self._queue[0][-1])
                    next_dive = turn * 3 // 2 + 1
                    yield
                else:
                    self._advance(self._queue[0][-1])
        yield

    def _advance(self, node: RateNode) -> None:
        """The node leaves the queue only when its work is done, so that `lower` holds if the time runs out."""
        lps, complete = self.lps, len(node.steps) == self.lps.instance.n_coflows
        near = lps.upper - node.bound <= NEAR * lps.since_release(lps.upper)
        if not node.solved or (not node.in_fractions and (near or complete)):
            self._price(node, exact=node.solved)
            following = [node]
        elif complete:
            self._stuck.append(node)
            following = []
        else:
            following = node.children = [child for child in self._children(node) if child.bound < lps.upper]
        heapq.heappop(self._queue)
        for each in following:
            self._push(each)

    def _price(self, node: RateNode, *, exact: bool) -> None:
        blocks = self.lps.blocks(node.steps)
        prices = self.lps.prices(blocks, exact=exact)
        if prices and (value := blocks.bound(prices)) > node.paid:
            node.paid, node.prices = value, prices.to_json()
            node.bound = max(node.bound, value + int(self._table.cost_to_go(node.members)))
        node.solved, node.in_fractions = True, exact
        if prices is None and not exact:
            self._price(node, exact=True)

    def _push(self, node: RateNode) -> None:
        """Among ties, the longest prefix goes first."""
        rounded = float(f"{float(self.lps.since_release(node.bound)):.{TIED_DIGITS}g}")
        heapq.heappush(self._queue, (rounded, -len(node.steps), next(self._serial), node))

    def _children(self, node: RateNode) -> Iterator[RateNode]:
        lps, last = self.lps, node.steps[-1] if node.steps else RateCompletion(0, 0, 0)
        for i, makespan in self._table.moves(node.members):
            members, earliest = node.members | 1 << i, max(makespan, last.low)
            for interval in range(max(last.interval, bisect_left(lps.releases, earliest) - 1), len(lps.releases)):
                step = RateCompletion(i, interval, max(earliest, lps.releases[interval]))
                paid = node.paid + lps.instance.whole_weights[i] * step.low
                bound = max(node.bound, paid + int(self._table.cost_to_go(members)))
                yield RateNode((*node.steps, step), members, paid, bound, solved=not node.steps)

    def _dive(self, node: RateNode) -> None:
        """Complete the prefix as the port table suggests, in the hope of a better schedule."""
        while len(node.steps) < self.lps.instance.n_coflows:
            node = min(self._children(node), key=lambda child: child.paid + int(self._table.cost_to_go(child.members)))
        if node.bound < self.lps.upper:
            self.lps.try_order(node.steps)
