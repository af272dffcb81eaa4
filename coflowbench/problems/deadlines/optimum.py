"""The most weight that can be on time.

The coflows fall into busy periods, which cannot hinder each other. Branch and cut solves a short period as a whole. A
long one is cut into *segments* of coflows with consecutive releases, which improve its plan and bound its weight.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import AnySchedule
from coflowbench.core.throttle import throttled
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.problems.deadlines.branch_and_cut import BranchAndCut
from coflowbench.problems.deadlines.inequalities import MULTIPLIER_UNIT, Inequality, lagrangian_bound, numbered_rows
from coflowbench.problems.deadlines.objective import OBJECTIVE
from coflowbench.problems.deadlines.plans import admit_in_order, by_deadline, in_runs, plan_of, schedule_of
from coflowbench.problems.deadlines.relaxation import fits_pool
from coflowbench.problems.deadlines.workload import (
    Plan,
    Request,
    Transfer,
    Workload,
    busy_periods,
    weight_unit,
    workload_of,
    worth_deciding,
)
from coflowbench.problems.variant import Found, Progress
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder

# The two exact methods, from a schedule to start from to a checked schedule and a bound in the instance's weights.


def fast_optimum(
    incumbent: AnySchedule, time_limit: TimeLimit, report: Progress, tolerance: Tolerance = EXACT, *, rates: bool
) -> Found:
    instance = incumbent.instance
    workload = worth_deciding(workload_of(instance, rates=rates))

    def found(bounds: PlanAndProof) -> Found:
        schedule = _better(incumbent, schedule_of(instance, workload, bounds.plan))
        return Found(_bound(instance, workload, bounds.proof.limit), schedule, numbered_rows(bounds.proof))

    report_now_and_then = throttled(lambda bounds: report(found(bounds)))
    for bounds in improving_bounds(workload, time_limit, [plan_of(incumbent, workload.ticks)], tolerance):
        value, bound = (_bound(instance, workload, end) for end in (workload.value(bounds.plan), bounds.proof.limit))
        if time_limit.passed or tolerance.accepts(value, bound):
            break
        report_now_and_then(bounds)
    return found(bounds)


def textbook_optimum(
    incumbent: AnySchedule, solver: str, time_limit: TimeLimit, tolerance: Tolerance = EXACT, *, rates: bool
) -> Found:
    from coflowbench.problems.deadlines.textbook import solve_textbook  # imports Pyomo

    instance = incumbent.instance
    workload = worth_deciding(workload_of(instance, rates=rates))
    # The incumbent's on-time weight among the workload's coflows, in its whole weights.
    known = (OBJECTIVE.safe_value(incumbent) - _bound(instance, workload, 0)) / weight_unit(instance)
    plan, limit = solve_textbook(instance, workload, solver, time_limit, int(known), float(tolerance.width))
    return Found(_bound(instance, workload, limit), _better(incumbent, schedule_of(instance, workload, plan)))


def _better(incumbent: AnySchedule, found: AnySchedule) -> AnySchedule:
    return max(found, incumbent, key=OBJECTIVE.safe_value)


def _bound(instance: Instance, workload: Workload, limit: int) -> Fraction:
    """All that could be on time alone, less what the workload must lose."""
    alone = OBJECTIVE.value(instance, instance.solo_completions.tolist())
    return alone - weight_unit(instance) * (sum(workload.weights.values()) - limit)


# The passes over the busy periods. Each period is solved exactly if time allows, and otherwise bounded.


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


class PlanAndProof(NamedTuple):
    """In the workload's whole weights, the optimum lies between the plan's value and the proof's limit."""

    plan: Plan
    proof: Inequality


def improving_bounds(
    workload: Workload, time_limit: TimeLimit, starts: Iterable[Plan] = (), tolerance: Tolerance = EXACT
) -> Iterator[PlanAndProof]:
    """Yields after each pass, so at least once. `starts` are feasible plans in runs."""
    # Each period starts from the plan that is best for it, of those given and two greedy ones.
    by_density = sorted(workload.requests, key=lambda request: sum(request.load.values()) / request.weight)
    plans = [*starts, *(admit_in_order(order, time_limit) for order in (by_deadline(workload.requests), by_density))]
    periods = [_Period(period, max(plans, key=period.value), tolerance) for period in busy_periods(workload)]
    for number in range(PARAMS.most):
        # The periods share the time by their numbers of coflows. Short ones go first, and leave what they do not need.
        waiting = sorted((period for period in periods if not period.settled), key=lambda period: len(period.workload))
        coflows = sum(len(period.workload) for period in waiting)
        for period in waiting:
            period.improve(number, time_limit.share(len(period.workload) / coflows))
            coflows -= len(period.workload)
        plan = {coflow: transfers for period in periods for coflow, transfers in period.plan.items()}
        # With these multipliers, the bound is the sum of the periods' bounds.
        leaf = [(period.proof, period.proof.limit * MULTIPLIER_UNIT) for period in periods if period.is_contended]
        yield PlanAndProof(plan, lagrangian_bound(workload.weights, leaf))
        if time_limit.passed or all(period.settled for period in periods):
            return


class _Period:
    """One busy period, with its best plan and the proof of its best bound."""

    def __init__(self, workload: Workload, start: Plan, tolerance: Tolerance) -> None:
        self.workload, self._tolerance = workload, tolerance
        self.runs = {number: start[number] for number in workload.weights if number in start}  # what `replan` improves
        self.proof = lagrangian_bound(workload.weights, [])
        self._search: BranchAndCut | None = None
        self._inequalities: list[Inequality] = []
        requests = workload.requests
        waiting = sum(request.deadline - request.release for request in requests)
        # The crowd is how many coflows are between their release and their deadline at one time.
        self._crowd = waiting // (max(request.deadline for request in requests) - requests[0].release)  # on average
        self._size = PARAMS.first_segment  # coflows in a segment

    @property
    def plan(self) -> Plan:
        return self._search.plan if self._search and self._search.value >= self.workload.value(self.runs) else self.runs

    @property
    def is_contended(self) -> bool:
        """Whether it is proved that some weight must be late."""
        return self.proof.limit < sum(self.workload.weights.values())

    @property
    def settled(self) -> bool:
        gave_up = self._search is not None and self._search.finished and len(self.workload) <= self._size
        return gave_up or self._tolerance.accepts(self.workload.value(self.plan), self.proof.limit)

    def improve(self, number: int, time_limit: TimeLimit) -> None:
        """Its turn in the pass of this number."""
        if time_limit.passed:
            return
        workload = self.workload
        effort = PARAMS.node_growth**number
        as_a_whole = self._is_short() and fits_pool(workload)
        if len(workload) > max(PARAMS.one_search, self._size) or not as_a_whole:
            self._replan(PARAMS.first_segment_nodes * effort, time_limit.share(1 / 2))
        if as_a_whole:
            self._search_whole(PARAMS.first_nodes * effort, time_limit)
        elif not self.settled:
            self._bound_segments(PARAMS.first_segment_nodes * effort, time_limit)
        # The next pass gets longer segments, if their LPs are not too large.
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
        self._search.run(nodes, time_limit, self._tolerance)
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


# Both bounds for a busy period that is too long for one search. Each works on segments of consecutive coflows.


def segments(workload: Workload, size: int) -> list[Workload]:
    """Each overlaps the next by half."""
    starts = range(0, max(len(workload) - size, 0) + size // 2, size // 2)
    return [workload.of(workload.requests[first : first + size]) for first in starts]


def replan(workload: Workload, plan: Plan, segment: Workload, nodes: int, time_limit: TimeLimit) -> None:
    """One step of large neighbourhood search, in place: choose anew among the segment's coflows.

    The other accepted coflows stay. What they send during the segment's time may move within that time.
    The plan is in runs, so that it can be cut at any tick.
    """
    if all(number in plan for number in segment.weights):
        return
    begin = segment.requests[0].release
    end = max(request.deadline for request in segment.requests)
    start = {number: plan[number] for number in segment.weights if number in plan}
    # Each other coflow that sends in this time takes part with just what it sends there, and must stay accepted.
    staying = []
    for request in workload.requests:
        overlaps = request.release < end and request.deadline > begin and request.number not in segment.weights
        if overlaps and (runs := _between(plan.get(request.number, []), begin, end)):
            start[request.number] = runs
            staying.append(_remainder(request, runs, begin, end))
    requests = sorted([*staying, *segment.requests], key=lambda request: request.release)
    part = replace(workload.of(requests), whole=True)
    if not fits_pool(part):
        return
    search = BranchAndCut(part, start, required={request.number for request in staying})
    search.run(nodes, time_limit)
    if search.plan is start:
        return
    # Put the new runs into the plan. The coflows that stayed keep their runs before and after this time.
    better = in_runs(part, search.plan)
    for request in staying:
        old = plan[request.number]
        better[request.number] += _between(old, 0, begin) + _between(old, end, workload.largest_number)
    for number in segment.weights:
        plan.pop(number, None)
    plan.update(better)


def _between(runs: list[Transfer], begin: int, end: int) -> list[Transfer]:
    clipped = ((run.flow, max(run.begin, begin), min(run.end, end)) for run in runs)
    return [Transfer(flow, first, last, last - first) for flow, first, last in clipped if first < last]


def _remainder(request: Request, runs: list[Transfer], begin: int, end: int) -> Request:
    """The coflow that has just these runs to send, between these times."""
    sizes: dict[int, int] = defaultdict(int)
    for run in runs:
        sizes[run.flow] += run.end - run.begin
    demands = tuple(demand._replace(size=sizes[demand.flow]) for demand in request.demands if demand.flow in sizes)
    return replace(request, release=max(request.release, begin), deadline=min(request.deadline, end), demands=demands)


def local_inequalities(segment: Workload, plan: Plan, nodes: int, time_limit: TimeLimit) -> list[Inequality]:
    """A bound on the segment alone, and the rows that bind in its LP."""
    if not fits_pool(segment):
        return []
    search = BranchAndCut(segment, {number: plan[number] for number in segment.weights if number in plan})
    search.run(nodes, time_limit)
    return [search.proof(), *(inequality for inequality, multiplier in search.root.leaf if multiplier)]


def combined_bound(workload: Workload, inequalities: list[Inequality], time_limit: TimeLimit) -> Inequality:
    """The LP over all the period's coflows that has these rows. Segments may overlap, and cuts cross their ends."""
    rows = [inequality for inequality in inequalities if inequality.limit]
    place = {number: n for n, number in enumerate(workload.weights)}
    heaviest = max(workload.weights.values())
    builder = Builder()
    # A variable from 0 to 1 for each coflow, and a row for each inequality, divided by its limit.
    builder.columns(len(workload), [-weight / heaviest for weight in workload.weights.values()], upper=1)
    builder.entries(
        np.repeat(builder.rows(len(rows), upper=1), [len(row.needs) for row in rows]),
        np.array([place[i] for row in rows for i in row.needs], dtype=np.int64),
        [need / row.limit for row in rows for need in row.needs.values()],
    )
    # Only the duals are used. Any multipliers give a valid bound, so rounding them is safe.
    duals = solve(builder.build(), DEFAULT_SOLVER, time_limit).y
    sizes = [] if duals is None else map(round, (-duals * float(heaviest * MULTIPLIER_UNIT)).tolist())
    return lagrangian_bound(workload.weights, [(row, size) for row, size in zip(rows, sizes, strict=False) if size > 0])
