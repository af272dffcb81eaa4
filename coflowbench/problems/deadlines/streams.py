"""Both bounds for a busy period that is too long for one search. Each works on segments of consecutive coflows."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.deadlines.branch_and_cut import BranchAndCut
from coflowbench.problems.deadlines.inequalities import MULTIPLIER_UNIT, Inequality, lagrangian_bound
from coflowbench.problems.deadlines.plans import in_runs
from coflowbench.problems.deadlines.relaxation import fits_pool
from coflowbench.problems.deadlines.workload import Plan, Request, Transfer, Workload
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder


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
    begin, end = segment.requests[0].release, max(request.deadline for request in segment.requests)
    start = {number: plan[number] for number in segment.weights if number in plan}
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
    place, heaviest = {number: n for n, number in enumerate(workload.weights)}, max(workload.weights.values())
    builder = Builder()
    builder.columns(len(workload), [-weight / heaviest for weight in workload.weights.values()], upper=1)
    builder.entries(
        np.repeat(builder.rows(len(rows), upper=1), [len(row.needs) for row in rows]),
        np.array([place[i] for row in rows for i in row.needs], dtype=np.int64),
        [need / row.limit for row in rows for need in row.needs.values()],
    )
    duals = solve(builder.build(), DEFAULT_SOLVER, time_limit).y
    sizes = [] if duals is None else map(round, (-duals * float(heaviest * MULTIPLIER_UNIT)).tolist())
    return lagrangian_bound(workload.weights, [(row, size) for row, size in zip(rows, sizes, strict=False) if size > 0])
