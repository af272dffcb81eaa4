"""The methods as the variants call them. On the plain switch, schedules come and go as those in whole rounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import MAKESPAN, offset
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule, Schedule, check
from coflowbench.core.switch_schedule import SwitchSchedule, check_switches
from coflowbench.core.tolerance import Tolerance
from coflowbench.problems.switches.completion import CompletionSearch
from coflowbench.problems.switches.loads import SearchState, SwitchWorkload
from coflowbench.problems.switches.local_search import LocalSearch
from coflowbench.problems.switches.makespan import MakespanSearch, makespan_of, short_schedule
from coflowbench.problems.switches.placement import Placement, fit
from coflowbench.problems.switches.textbook import RoundProgram
from coflowbench.problems.switches.windows import Windows
from coflowbench.problems.variant import TEXTBOOK, Found, Progress


def good_schedule(
    instance: Instance, problem: Problem, time_limit: TimeLimit, report: Callable[[AnySchedule], None]
) -> AnySchedule:
    def progress(schedule: SwitchSchedule) -> None:
        report(_outward(problem, schedule))

    work = SwitchWorkload(instance, problem.fabric)
    if problem.objective == MAKESPAN and instance.n_flows:
        return _outward(problem, short_schedule(Windows(work), time_limit, progress))
    if not any(instance.whole_weights):  # every schedule costs 0
        anyhow = Placement(np.arange(instance.n_flows), np.zeros(instance.n_flows, dtype=np.int64))
        return _outward(problem, fit(instance, work.fabric, anyhow))
    return LocalSearch(work, time_limit, progress, work.solo_cost).counted()


def search(
    problem: Problem,
    incumbent: AnySchedule,
    method: str,
    solver: str,
    time_limit: TimeLimit,
    report: Progress,
    tolerance: float,
) -> Found:
    def outward(found: Found) -> Found:
        assert isinstance(found.schedule, SwitchSchedule)
        return replace(found, schedule=_outward(problem, found.schedule))

    instance = incumbent.instance
    work = SwitchWorkload(instance, problem.fabric)
    is_makespan = problem.objective == MAKESPAN
    # The methods count in whole numbers. Such a number is worth `whole * unit - shift` of the objective.
    unit = Fraction(1 if is_makespan else instance.cost_unit, work.fabric.ticks)
    shift = offset(instance, problem.objective)
    allowed = Tolerance.of(tolerance, shift).in_units_of(unit)
    bounds = SearchState(
        _inward(problem, incumbent),
        value=makespan_of if is_makespan else work.cost,
        restate=lambda whole: whole * unit - shift,
        report=lambda found: report(outward(found)),
        tolerance=allowed,
    )
    if method != TEXTBOOK:
        (MakespanSearch if is_makespan else CompletionSearch)(work, bounds, solver, time_limit).run()
    elif bounds.is_open:
        program = (RoundProgram.of_makespan if is_makespan else RoundProgram.of_sum)(work, bounds.upper)
        lower, schedule = program.solve(solver, time_limit, allowed)
        bounds.raise_to(lower)
        bounds.offer(schedule)
    return outward(bounds.found)


def improve(problem: Problem, start: Found, time_limit: TimeLimit, report: Progress, tolerance: float) -> AnySchedule:
    """For the weighted sums."""
    assert isinstance(start.schedule, SwitchSchedule)
    instance = start.schedule.instance
    close_enough = Tolerance.of(tolerance).highest_upper(start.bound)
    # The same value in ticks times whole weights, in which the local search counts.
    goal = (close_enough + offset(instance, problem.objective)) * problem.fabric.ticks / instance.cost_unit
    work = SwitchWorkload(instance, problem.fabric)
    annealing = LocalSearch(work, time_limit, lambda better: report(replace(start, schedule=better)), int(goal))
    return annealing.until_done(start.schedule)


def _inward(problem: Problem, schedule: AnySchedule) -> SwitchSchedule:
    """A schedule of the plain switch becomes one that uses only switch 0."""
    if isinstance(schedule, SwitchSchedule):
        return schedule
    assert isinstance(schedule, Schedule)
    runs = schedule.flow, schedule.start, schedule.length
    return check_switches(schedule.instance, problem.fabric, *runs, np.zeros_like(schedule.flow))


def _outward(problem: Problem, schedule: SwitchSchedule) -> AnySchedule:
    """The reverse of `_inward`."""
    if problem.fabric.speeds != (1,):
        return schedule
    return check(schedule.instance, schedule.flow, schedule.start, schedule.length)
