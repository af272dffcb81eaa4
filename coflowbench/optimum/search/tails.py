"""Branch and bound on the end of the order, joined to a backward subset DP on its beginning.

Small coflows can be ordered in countless ways at nearly the same cost, and a search from the front never
gets past them. The real cost exceeds the ports' mainly among the large coflows, which come last. So the
order is cut in two. After the cut, subproblems of the order search bound the real cost of each set's tail.
Before it, the port table is built on those subproblems, and covers all orders of the head at once.

Only the tails of the cheapest sets get a subproblem. When the cheapest can be met, the cut moves toward the
front, and the subproblems so far prune the layers that this adds. At the front, it is the plain order search.
"""

from __future__ import annotations

import contextlib
import heapq
import math
from dataclasses import dataclass, replace

from coflowbench.core import clock
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.bounds.all_sets import best_order
from coflowbench.optimum.bounds.suffixes import SuffixBuilder, SuffixTable
from coflowbench.optimum.search.branch_and_bound import OrderSearch
from coflowbench.optimum.search.polish import Polisher
from coflowbench.optimum.turns import Steps


@dataclass(frozen=True)
class TailParams:
    """How the cut moves."""

    stride: int = 4
    """The cut moves by this many coflows at a time. Each stop costs at least one table of the head."""
    wider: int = 16
    """The layers after the cut may be this many times as wide as those of the head, and again so in each new search."""
    subproblem_share: float = 0.93
    """Of the time. The rest is for a last table of the head, which turns the latest subproblems into a bound."""


PARAMS = TailParams()


def tail_widths(head_width: int, widest: int) -> list[int]:
    """For one search after another."""
    widths = [PARAMS.wider * head_width]
    while widths[-1] < widest:
        widths.append(PARAMS.wider * widths[-1])
    return [*widths[:-1], widest]


class TailSearch:
    """Improves `lower` and `search.best`. A table of the head starts with `width` sets a layer."""

    def __init__(
        self,
        builder: SuffixBuilder,
        width: int,
        tail_width: int,
        incumbent: Schedule,
        solver: str,
        time_limit: TimeLimit,
        tolerance: Tolerance = EXACT,
    ) -> None:
        self._builder, self._width, self._tail_width, self._time_limit = builder, width, tail_width, time_limit
        self._instance = incumbent.instance
        self._tail = builder.start(int(incumbent.cost / self._instance.cost_unit))
        self.search = OrderSearch(self._tail, incumbent, solver, time_limit.share(PARAMS.subproblem_share), tolerance)
        self.lower = 0
        self._started = clock.now()

    @property
    def was_too_narrow(self) -> bool:
        """Whether only the sets that were dropped after the cut keep the bound from rising."""
        return self._tail.cutoff <= self.lower < self.search.target

    @property
    def _cut(self) -> int:
        return min(self._tail.layers)

    @property
    def _goal(self) -> int:
        return min(self._tail.cutoff, self.search.target)

    def steps(self, polisher: Polisher) -> Steps:
        with contextlib.suppress(OutOfTime):
            while self._cut and self.lower < self._goal:
                self._move_the_cut()
                if self._cut:
                    yield from self._exhaust_the_cut(polisher)
        if not self._cut:
            for _ in self.search.steps(polisher, self._tail.cutoff):
                self.lower = max(self.lower, self.search.lower)
                yield
        elif self.lower < self._goal:
            with contextlib.suppress(OutOfTime):
                self._head()
            yield

    def _move_the_cut(self) -> None:
        self._tail = self.search.table = self._extended(max(self._cut - PARAMS.stride, 0), self._tail_width)

    def _exhaust_the_cut(self, polisher: Polisher) -> Steps:
        """Raise the bound until it is that of a set whose subproblem cannot be raised."""
        first, reachable, before_subproblems = self.lower, math.inf, -1
        while True:
            head = self._head()
            yield
            if self.lower >= min(reachable, self._goal):
                break
            if head.cost_to_go(0) < head.cutoff:
                if self.lower == before_subproblems:  # the table's rounding of huge weights has lost their gain
                    break
                before_subproblems, reachable = self.lower, min(reachable, self._raise_subproblems(head))
            elif 2 * self._width <= self._builder.widest:
                self._width *= 2
            else:
                raise OutOfTime("the table of the head is too large")
        if first < self.lower < self.search.upper and head.cost_to_go(0) < head.cutoff:
            self.search.polish(polisher, best_order(head, self._instance.whole_weights, self._cut))
            yield

    def _head(self) -> SuffixTable:
        head = self._extended(0, self._width)
        self.lower = max(self.lower, int(min(head.cost_to_go(0), head.cutoff)))
        return head

    def _extended(self, smallest: int, width: int) -> SuffixTable:
        cut = self._cut
        subproblems = {members: tree.bound for members, tree in self.search.trees.items() if members.bit_count() == cut}
        return self._builder.extend(
            replace(self._tail, cutoff=self._goal), smallest, subproblems, width, self._time_limit
        )

    def _raise_subproblems(self, head: SuffixTable) -> float:
        """Work on the cheapest sets at the cut. Returns the cost through the first that resists, if one does.

        The next table will reach about as far above this one's cutoff as that lies above the bound. So that the
        bound does not come late, the work pauses for that table when the search has doubled its time.
        """
        pause_at = 2 * clock.now() - self._started
        search, goal = self.search, min(self._goal, 2 * head.cutoff - self.lower)
        heads = self._builder.costs_of_coming_first(head, self._cut, self._time_limit)
        queue = [(spent + search.bound(members), spent, members) for members, spent in heads.items()]
        heapq.heapify(queue)
        while queue[0][0] < goal and (queue[0][0] <= self.lower or clock.now() < pause_at):
            cost, spent, members = queue[0]
            if not search.raise_bound(members, cost - spent):
                return cost
            heapq.heapreplace(queue, (spent + search.bound(members), spent, members))
        return math.inf
