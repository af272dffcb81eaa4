"""The most weight that can be on time: exact on each busy period if time allows, and otherwise bounded."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from coflowbench.core.limits import TimeLimit
from coflowbench.problems.deadlines.admission import admit_in_order, by_deadline
from coflowbench.problems.deadlines.branch_and_cut import BranchAndCut
from coflowbench.problems.deadlines.inequalities import MULTIPLIER_UNIT, Inequality, lagrangian_bound
from coflowbench.problems.deadlines.relaxation import fits_pool
from coflowbench.problems.deadlines.streams import combined_bound, local_inequalities, replan, segments
from coflowbench.problems.deadlines.workload import Plan, Workload, busy_periods


@dataclass(frozen=True)
class Passes:
    """The busy periods take turns, and each pass works harder than the last. These values change only the speed."""

    one_search: int = 64
    """A period with no more coflows is searched as a whole from the start."""
    first_nodes: int = 400
    """For the search of a whole period, in the first pass."""
    first_segment: int = 24
    """Coflows in a segment. The first pass is quick, so that every part of a long period gets bounds."""
    segment_growth: float = 1.5
    crowds: int = 3
    """From the second pass on, a segment has at least this many times the coflows that wait at one time."""
    longest_second_segment: int = 96
    first_segment_nodes: int = 2
    node_growth: int = 2
    most: int = 24
    """After so many passes, the bounds stay as they are."""
    segment_time: float = 0.9
    """The share of the time left that segments may take. The rest is for the LP that combines their bounds."""


PARAMS = Passes()


class Bounds(NamedTuple):
    """In the workload's whole weights, the optimum lies between the plan's value and the proof's limit."""

    plan: Plan
    proof: Inequality


def improving_bounds(workload: Workload, time_limit: TimeLimit, starts: Iterable[Plan] = ()) -> Iterator[Bounds]:
    """Yields after each pass, so at least once. `starts` are feasible plans in runs."""
    by_density = sorted(workload.requests, key=lambda request: sum(request.load.values()) / request.weight)
    plans = [*starts, *(admit_in_order(order, time_limit) for order in (by_deadline(workload.requests), by_density))]
    periods = [_Period(period, max(plans, key=period.value)) for period in busy_periods(workload)]
    for number in range(PARAMS.most):
        waiting = sorted((period for period in periods if not period.settled), key=lambda period: len(period.workload))
        coflows = sum(len(period.workload) for period in waiting)
        for period in waiting:
            period.improve(number, time_limit.share(len(period.workload) / coflows))
            coflows -= len(period.workload)
        plan = {coflow: transfers for period in periods for coflow, transfers in period.plan.items()}
        leaf = [(period.proof, period.proof.limit * MULTIPLIER_UNIT) for period in periods if period.is_contended]
        yield Bounds(plan, lagrangian_bound(workload.weights, leaf))
        if time_limit.passed or all(period.settled for period in periods):
            return


class _Period:
    def __init__(self, workload: Workload, start: Plan) -> None:
        self.workload = workload
        self.runs = {number: start[number] for number in workload.weights if number in start}  # what `replan` improves
        self.proof = lagrangian_bound(workload.weights, [])
        self._search: BranchAndCut | None = None
        self._inequalities: list[Inequality] = []
        requests = workload.requests
        waiting = sum(request.deadline - request.release for request in requests)
        self._crowd = waiting // (max(request.deadline for request in requests) - requests[0].release)  # on average
        self._size = PARAMS.first_segment

    @property
    def plan(self) -> Plan:
        return self._search.plan if self._search and self._search.value >= self.workload.value(self.runs) else self.runs

    @property
    def is_contended(self) -> bool:
        return self.proof.limit < sum(self.workload.weights.values())

    @property
    def settled(self) -> bool:
        gave_up = self._search is not None and self._search.finished and len(self.workload) <= self._size
        return gave_up or self.workload.value(self.plan) == self.proof.limit

    def improve(self, number: int, time_limit: TimeLimit) -> None:
        if time_limit.passed:
            return
        workload, effort = self.workload, PARAMS.node_growth**number
        as_a_whole = self._is_short() and fits_pool(workload)
        if len(workload) > max(PARAMS.one_search, self._size) or not as_a_whole:
            self._replan(PARAMS.first_segment_nodes * effort, time_limit.share(1 / 2))
        if as_a_whole:
            self._search_whole(PARAMS.first_nodes * effort, time_limit)
        elif not self.settled:
            self._bound_segments(PARAMS.first_segment_nodes * effort, time_limit)
        crowds = min(PARAMS.crowds * self._crowd, PARAMS.longest_second_segment)
        longer = max(int(self._size * PARAMS.segment_growth), crowds)
        if self._size < len(workload) and all(fits_pool(part) for part in segments(workload, longer)):
            self._size = longer

    def _is_short(self) -> bool:
        """Whether segments would overlap so much in time that their bounds say little."""
        longest = max(PARAMS.one_search, self._size, (PARAMS.crowds + 1) * self._crowd)
        return len(self.workload) <= longest or len({request.release for request in self.workload.requests}) == 1

    def _replan(self, nodes: int, time_limit: TimeLimit) -> None:
        for segment, share in _sharing_time(segments(self.workload, self._size), time_limit):
            replan(self.workload, self.runs, segment, nodes, share)

    def _bound_segments(self, nodes: int, time_limit: TimeLimit) -> None:
        parts = segments(self.workload, self._size)
        for segment, share in _sharing_time(parts, time_limit.share(PARAMS.segment_time)):
            self._inequalities += local_inequalities(segment, self.runs, nodes, share)
        self._keep(combined_bound(self.workload, self._inequalities, time_limit))

    def _search_whole(self, nodes: int, time_limit: TimeLimit) -> None:
        self._search = self._search or BranchAndCut(self.workload, {})
        self._search.offer(dict(self.runs))
        self._search.run(nodes, time_limit)
        self._keep(self._search.proof())
        if self._search.value == self.proof.limit:  # a long stream has many periods, so its memory is freed
            self.runs, self._search = self._search.plan, None

    def _keep(self, proof: Inequality) -> None:
        self.proof = min(self.proof, proof, key=lambda each: each.limit)


def _sharing_time(parts: list[Workload], time_limit: TimeLimit) -> Iterator[tuple[Workload, TimeLimit]]:
    """No segment may take more than a tenth of the time that is left, unless it is one of the last ten."""
    for done, part in enumerate(parts):
        if not time_limit.passed:
            yield part, time_limit.share(1 / min(10, len(parts) - done))
