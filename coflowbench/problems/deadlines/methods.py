"""The two exact methods, from a schedule to start from to a checked schedule and a bound in the instance's weights."""

from __future__ import annotations

from fractions import Fraction

from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.deadlines.inequalities import numbered_rows
from coflowbench.problems.deadlines.objective import OBJECTIVE
from coflowbench.problems.deadlines.optimum import Bounds, improving_bounds
from coflowbench.problems.deadlines.plans import plan_of, schedule_of
from coflowbench.problems.deadlines.workload import Workload, weight_unit, workload_of, worth_deciding
from coflowbench.problems.variant import Found, Progress

REPORT_SECONDS = 1
"""The least time between two reports. Each has its schedule checked, which can take longer than a quick pass."""


def fast_optimum(incumbent: AnySchedule, time_limit: TimeLimit, report: Progress, *, rates: bool) -> Found:
    instance = incumbent.instance
    workload = worth_deciding(workload_of(instance, rates=rates))

    def found(bounds: Bounds) -> Found:
        schedule = _better(incumbent, schedule_of(instance, workload, bounds.plan))
        return Found(_bound(instance, workload, bounds.proof.limit), schedule, numbered_rows(bounds.proof))

    quiet = TimeLimit(REPORT_SECONDS)
    for bounds in improving_bounds(workload, time_limit, [plan_of(incumbent, workload.ticks)]):
        is_last = time_limit.passed or workload.value(bounds.plan) == bounds.proof.limit
        if quiet.passed and not is_last:
            report(found(bounds))
            quiet = TimeLimit(REPORT_SECONDS)
    return found(bounds)


def textbook_optimum(incumbent: AnySchedule, solver: str, time_limit: TimeLimit, *, rates: bool) -> Found:
    from coflowbench.problems.deadlines.textbook import solve_textbook  # imports Pyomo

    instance = incumbent.instance
    workload = worth_deciding(workload_of(instance, rates=rates))
    plan, limit = solve_textbook(instance, workload, solver, time_limit)
    return Found(_bound(instance, workload, limit), _better(incumbent, schedule_of(instance, workload, plan)))


def _better(incumbent: AnySchedule, found: AnySchedule) -> AnySchedule:
    return max(found, incumbent, key=OBJECTIVE.safe_value)


def _bound(instance: Instance, workload: Workload, limit: int) -> Fraction:
    """All that could be on time alone, less what the workload must lose."""
    alone = OBJECTIVE.value(instance, instance.solo_completions.tolist())
    return alone - weight_unit(instance) * (sum(workload.weights.values()) - limit)
