"""The search for the optimum, in which bounds and annealing take turns, and the annealing that goes on after it.

Both count the weighted completion time, so they spend their effort alike under the two objectives. They serve the
problem with rates too, since a schedule in rounds is also one with rates.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, solo_bound
from coflowbench.optimum.search.groups import Decomposition, Optimum
from coflowbench.optimum.search.in_rounds import GroupInRounds, time_indexed_optimum
from coflowbench.optimum.search.one_group import FRONT_COFLOWS, GroupSearch
from coflowbench.optimum.turns import FIRST_TURN_SECONDS, Method, Steps, take_turns
from coflowbench.problems.rounds.streams import is_stream
from coflowbench.problems.variant import TEXTBOOK

Report = Callable[[Optimum[Any]], None]

ANNEALING_SHARE = 1 / 6
"""Of the time that the bounds get. The annealing also has all the time after the search."""
FIRST_ANNEALING_SECONDS = 0.002
"""For each coflow. Each later turn of the annealing is twice as long."""
FEW_COFLOWS_SECONDS = 2
"""With up to 20 coflows the annealing waits this long, since the search is mostly over before Numba would be loaded."""


def search(
    incumbent: Schedule,
    method: str,
    solver: str,
    time_limit: TimeLimit,
    report: Report = lambda _: None,
    tolerance: Tolerance = EXACT,
) -> Optimum[Schedule]:
    if method == TEXTBOOK:
        return time_indexed_optimum(incumbent, time_limit, solver, tolerance)
    if not incumbent.instance.bipartite:
        raise Skipped("the order search needs a bipartite graph")
    return search_by_turns(GroupInRounds, incumbent, solver, time_limit, report, tolerance)


def search_by_turns(
    kind: type[GroupSearch],
    incumbent: Schedule,
    solver: str,
    time_limit: TimeLimit,
    report: Report,
    tolerance: Tolerance,
) -> Optimum[Any]:
    """Until the bounds are close enough, the methods for the lower one have ended, or the time is up."""
    instance = incumbent.instance
    groups = Decomposition(kind, incumbent, solver, tolerance, time_limit, report)
    bounds = Method(groups.steps())
    annealing = Method(_annealing(groups, tolerance, time_limit), share=ANNEALING_SHARE)
    if instance.n_coflows > FRONT_COFLOWS:
        annealing.step()  # with many coflows, a good schedule comes first: it decides how they are grouped
    elif instance.n_coflows > FULL_TABLE_COFLOWS:
        annealing.seconds = FIRST_TURN_SECONDS
    else:
        annealing.seconds = FEW_COFLOWS_SECONDS * ANNEALING_SHARE
    # A stream's schedule gets one long run afterwards, which beats many short ones. Only a tolerance needs it earlier.
    methods = [bounds] if is_stream(instance) and not tolerance.width else [bounds, annealing]
    for _ in take_turns(methods):
        if bounds.has_ended or not groups.is_open:
            break
    return groups.result()


def _annealing(groups: Decomposition, tolerance: Tolerance, time_limit: TimeLimit) -> Steps:
    instance = groups.incumbent.instance
    solo_cost = instance.cost_unit * solo_bound(instance)
    if not _is_worth_annealing(Optimum(solo_cost, groups.incumbent), tolerance, time_limit):
        return
    from coflowbench.optimum.improvement.anytime import Anytime  # imports Numba

    anytime = Anytime(groups.incumbent, time_limit, lambda _: None)
    seconds = FIRST_ANNEALING_SECONDS * instance.n_coflows
    while not time_limit.passed:
        anytime.take(groups.incumbent)
        groups.offer(anytime.improve(tolerance.highest_upper(max(groups.lower, solo_cost)), seconds))
        yield
        if seconds >= time_limit.left:
            return
        seconds *= 2


def anneal(
    start: Optimum[Schedule], time_limit: TimeLimit, report: Report, tolerance: Tolerance = EXACT, cores: int = 1
) -> Schedule:
    """A better schedule, until it is close enough to the lower bound."""
    if not _is_worth_annealing(start, tolerance, time_limit):
        return start.schedule
    from coflowbench.optimum.improvement.anytime import Anytime  # imports Numba

    report(start)
    anytime = Anytime(start.schedule, time_limit, lambda schedule: report(replace(start, schedule=schedule)), cores)
    return anytime.improve(tolerance.highest_upper(start.lower))


def _is_worth_annealing(start: Optimum[Schedule], tolerance: Tolerance, time_limit: TimeLimit) -> bool:
    instance = start.schedule.instance
    if instance.n_coflows < 2 or not any(instance.whole_weights) or tolerance.accepts(start.lower, start.schedule.cost):
        return False
    return not time_limit.passed
