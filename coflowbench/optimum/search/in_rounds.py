"""The optimum in whole rounds: by branch and bound on each group of competing coflows, or by the integer program."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.optimum.search.groups import Group, Optimum, solve_by_groups
from coflowbench.optimum.search.mip import solve_time_indexed
from coflowbench.optimum.search.one_group import solve_part

Report = Callable[[Optimum[Schedule]], None]


def time_indexed_optimum(incumbent: Schedule, time_limit: TimeLimit, solver: str = DEFAULT_SOLVER) -> Optimum[Schedule]:
    lower, schedule = solve_time_indexed(incumbent, solver, time_limit)
    return Optimum(lower * incumbent.instance.cost_unit, schedule)


def order_optimum(
    incumbent: Schedule, time_limit: TimeLimit, solver: str = DEFAULT_SOLVER, report: Report = lambda _: None
) -> Optimum[Schedule]:
    """Improve on a schedule of a bipartite instance until it is proved optimal, or the time is up."""
    return solve_by_groups(_InRounds(solver), incumbent, time_limit, report)


@dataclass(frozen=True)
class _InRounds:
    solver: str

    def solve(self, incumbent: Schedule, time_limit: TimeLimit, report: Report) -> Optimum[Schedule]:
        unit = incumbent.instance.cost_unit

        def progress(bound: int, schedule: Schedule) -> None:
            report(Optimum(unit * bound, schedule))

        found = solve_part(incumbent, self.solver, time_limit, progress)
        return Optimum(unit * found.lower, found.schedule, None if found.certificate is None else [found.certificate])

    def join(self, incumbent: Schedule, solved: dict[Group, Optimum[Schedule]]) -> Schedule:
        """Coflows without weight follow the groups, as the incumbent sends them."""
        instance, runs = incumbent.instance, []
        for group, found in solved.items():
            runs.append((instance.flows_in(group)[found.schedule.flow], found.schedule.start, found.schedule.length))
        weightless = (instance.float_weights == 0)[instance.owner[incumbent.flow]]
        delay = max(int(found.schedule.completion.max()) for found in solved.values())
        runs.append((incumbent.flow[weightless], incumbent.start[weightless] + delay, incumbent.length[weightless]))
        return check(instance, *map(np.concatenate, zip(*runs, strict=True)))
