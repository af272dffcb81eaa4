"""The search for the optimum in rounds, and the annealing that goes on where it leaves off.

Both count the weighted completion time, so they spend their effort alike under the two objectives.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from coflowbench.core.limits import LOADING_SECONDS, Skipped, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, solo_bound
from coflowbench.optimum.search.groups import Optimum
from coflowbench.optimum.search.in_rounds import order_optimum, time_indexed_optimum
from coflowbench.problems.variant import TEXTBOOK

Report = Callable[[Optimum[Schedule]], None]

FIRST_ANNEALING_SHARE, FIRST_TURNS = 0.1, 2
"""With many coflows, a good schedule comes before the bounds: it decides how they are grouped and pruned."""


def search(
    incumbent: Schedule, method: str, solver: str, time_limit: TimeLimit, report: Report = lambda _: None
) -> Optimum[Schedule]:
    instance = incumbent.instance
    if method == TEXTBOOK:
        return time_indexed_optimum(incumbent, time_limit, solver)
    if not instance.bipartite:
        raise Skipped("the order search needs a bipartite graph")
    if instance.n_coflows > FULL_TABLE_COFLOWS:
        start = Optimum(instance.cost_unit * solo_bound(instance), incumbent)
        incumbent = anneal(start, time_limit.share(FIRST_ANNEALING_SHARE), report, FIRST_TURNS)
    return order_optimum(incumbent, time_limit, solver, report)


def anneal(
    start: Optimum[Schedule], time_limit: TimeLimit, report: Report, turns: float = math.inf, cores: int = 1
) -> Schedule:
    """A better schedule, until it meets the lower bound."""
    instance = start.schedule.instance
    if start.lower >= start.schedule.cost or instance.n_coflows < 2 or not any(instance.whole_weights):
        return start.schedule
    if time_limit.left < LOADING_SECONDS:
        return start.schedule
    from coflowbench.optimum.improvement.anytime import Anytime  # imports Numba

    report(start)
    annealing = Anytime(start.schedule, lambda schedule: report(replace(start, schedule=schedule)), cores)
    return annealing.improve(start.lower, time_limit, turns)
