"""The optimum in whole rounds: by branch and bound on each group of competing coflows, or by the integer program."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.bounds.all_sets import FullTable, PortTable
from coflowbench.optimum.bounds.suffixes import SuffixBuilder
from coflowbench.optimum.search.branch_and_bound import OrderSearch
from coflowbench.optimum.search.groups import Decomposition, Group, Optimum
from coflowbench.optimum.search.mip import solve_time_indexed
from coflowbench.optimum.search.one_group import GroupSearch
from coflowbench.optimum.search.tails import TailSearch, tail_widths
from coflowbench.optimum.turns import Steps


def time_indexed_optimum(
    incumbent: Schedule, time_limit: TimeLimit, solver: str = DEFAULT_SOLVER, tolerance: Tolerance = EXACT
) -> Optimum[Schedule]:
    lower, schedule = solve_time_indexed(incumbent, solver, time_limit, tolerance)
    return Optimum(lower * incumbent.instance.cost_unit, schedule)


def order_optimum(
    incumbent: Schedule, time_limit: TimeLimit, solver: str = DEFAULT_SOLVER, tolerance: Tolerance = EXACT
) -> Optimum[Schedule]:
    """Improve on a schedule of a bipartite instance until it is proved optimal, or the time is up."""
    return Decomposition(GroupInRounds, incumbent, solver, tolerance, time_limit).run()


class GroupInRounds(GroupSearch):
    """The order search goes beyond the port relaxation. In open shop, that is exact already."""

    whole_costs = True

    @staticmethod
    def join(incumbent: Schedule, groups: dict[Group, Schedule], is_optimal: bool) -> Schedule:
        """Coflows without weight follow the groups, as the incumbent sends them."""
        instance = incumbent.instance
        runs = [(instance.flows_in(group)[own.flow], own.start, own.length) for group, own in groups.items()]
        weightless = (instance.float_weights == 0)[instance.owner[incumbent.flow]]
        delay = max(int(own.completion.max()) for own in groups.values())
        runs.append((incumbent.flow[weightless], incumbent.start[weightless] + delay, incumbent.length[weightless]))
        return check(instance, *map(np.concatenate, zip(*runs, strict=True)))

    @property
    def _can_branch(self) -> bool:
        return self._searchable and not self._is_open_shop

    def _branch_on_all_sets(self, table: FullTable) -> Steps:
        return self._branch(table)

    def _branch_on_tails(self, builder: SuffixBuilder, width: int) -> Steps:
        """A tail that is too narrow lowers the cutoff for good. The search then starts again with a wider one."""
        for tail_width in tail_widths(width, builder.widest):
            tails = TailSearch(builder, width, tail_width, self.incumbent, self.solver, self.time_limit, self.tolerance)
            for _ in tails.steps(self._polisher):
                yield from self._exchange_with(tails.search, tails.lower)
            if not tails.was_too_narrow:
                return

    def _branch(self, table: PortTable, stop_at: float = math.inf) -> Steps:
        if not self._can_branch or table.cost_to_go(0) >= self.upper:
            return
        search = OrderSearch(table, self.incumbent, self.solver, self.time_limit, self.tolerance)
        for _ in search.steps(self._polisher, stop_at):
            yield from self._exchange_with(search, search.lower)

    def _exchange_with(self, search: OrderSearch, lower: int) -> Steps:
        """Take a search's results, and after the pause give it what the other methods have found."""
        self.offer(search.best)
        self._raise_to(lower, partial(search.certificate, lower))
        yield
        search.offer(self.incumbent)
