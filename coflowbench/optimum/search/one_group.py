"""The optimum of one group of competing coflows: a subset DP for a lower bound, then branch and bound on top of it.

A group of up to 20 coflows gets the DP over all sets, and the branch and bound has all the time. A larger one goes
through the stages below, until its bounds meet. Each takes its share in `TimeShares` of the time that is left.

    stage                    runs if                                    share
    1 quick bounds           stage 6 or the search is out of reach      see bounds/large_group.py
    2 ordering LP's dual     its matrices fit in memory                 dual
    3 DP from the end        the dual is promising                      end_on_trial if stage 6 can follow, else end
    4 search of the tails    stage 3 found the relaxation's optimum     the rest
    5 port prices            it did not, and the releases differ        prices_on_trial before stage 6, else the rest
    6 DP from the front      it did not, and there are few coflows      knapsack for its bound, then the rest

Stages 3 and 6 build ever wider tables. A table's width is the most sets that it keeps of each size.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from coflowbench.core import clock
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, FullTable, PortTable, best_order, solo_bound
from coflowbench.optimum.bounds.large_group import ProvedBounds, bounds_by_prices, quick_bounds
from coflowbench.optimum.bounds.ordering import OrderingDual, ordering_dual, ordering_may_pass
from coflowbench.optimum.bounds.suffixes import SuffixBuilder
from coflowbench.optimum.search.branch_and_bound import OrderSearch
from coflowbench.optimum.search.open_shop import is_open_shop, serve_in_order
from coflowbench.optimum.search.order_lp import order_lp_fits
from coflowbench.optimum.search.polish import Polisher
from coflowbench.optimum.search.tails import TailSearch

SEARCH_COFLOWS = 150
"""A longer order's tree would nest deeper than a certificate may."""
FRONT_COFLOWS, FRONT_HORIZON = 62, 2**48
"""The knapsack front's sets and sums must fit an int64."""


@dataclass(frozen=True)
class TimeShares:
    """Each is a share of the time that is left when its turn comes."""

    dual: float = 0.3
    end_on_trial: float = 0.1
    """Within this, the DP from the end must solve the relaxation, or leave the group to the DP from the front."""
    end: float = 0.55
    prices_on_trial: float = 0.3
    """And at most `GroupParams.prices_seconds`. The DP from the front is stronger, if it has the time to finish."""
    knapsack: float = 0.5
    """A weak knapsack bound makes every table from the front larger."""
    next_table: float = 0.55
    """A table is planned for at most this share, since it takes longer than its width suggests."""


@dataclass(frozen=True)
class GroupParams:
    """How much work each stage starts with, and how it grows."""

    trial_steps: int = 150
    """The ordering LP's dual first gets so many steps."""
    still_promising: float = 1.5
    """It goes on if its optimality gap is then within this many times the known one."""
    dual_steps: int = 2000
    """The steps of its full run."""
    prices_seconds: float = 1.0
    """Enough for the port prices of a group that the DP from the front can take."""
    first_entries: int = 50_000
    """Width times coflows of the first table from the end."""
    beam: int = 4000
    """The width of the first table from the front, which only looks for a good order."""
    growth: int = 6
    """Each table is this many times as wide as the last."""
    least_growth: float = 1.5
    """If the time allows less than this factor, no wider table is built."""
    last_growth: int = 60
    """If it allows less than this factor, the next table is the last, and as wide as the time allows."""
    quick_table_seconds: float = 1.5
    """A search starts afresh on each table. So it waits for the next one, if that is this quick."""


SHARES, PARAMS = TimeShares(), GroupParams()

Report = Callable[[int, Schedule], None]
Build = Callable[[int, int, TimeLimit], PortTable]
"""From a cutoff and a width."""


class Bounds(NamedTuple):
    """`lower` is in whole weights of the schedule's instance. `certificate` proves it, unless None."""

    lower: int
    schedule: Schedule
    certificate: dict[str, Any] | None

    @property
    def upper(self) -> int:
        return int(self.schedule.cost / self.schedule.instance.cost_unit)


def solve_part(incumbent: Schedule, solver: str, time_limit: TimeLimit, report: Report) -> Bounds:
    """The coflows are sorted by release, and all have flows and weight."""
    group = _Group(incumbent, solver, time_limit, report)
    if group.is_open and not time_limit.passed:
        with contextlib.suppress(OutOfTime):
            group.solve()
    return group.bounds


class _Group:
    def __init__(self, incumbent: Schedule, solver: str, time_limit: TimeLimit, report: Report) -> None:
        self.instance, self.solver, self.time_limit, self.report = incumbent.instance, solver, time_limit, report
        self.bounds = Bounds(solo_bound(self.instance), incumbent, {})

    @property
    def is_open(self) -> bool:
        return self.bounds.lower < self.bounds.upper

    @cached_property
    def _polisher(self) -> Polisher:
        return Polisher(self.instance, self.time_limit)

    @property
    def _searchable(self) -> bool:
        return self.instance.n_coflows <= SEARCH_COFLOWS and order_lp_fits(self.instance)

    @property
    def _has_front(self) -> bool:
        return self.instance.n_coflows <= FRONT_COFLOWS and self.instance.horizon <= FRONT_HORIZON

    def solve(self) -> None:
        """The stages, as this file's docstring numbers them."""
        instance, share = self.instance, self.time_limit.share
        if instance.n_coflows <= FULL_TABLE_COFLOWS:
            self._search(FullTable(instance))
            return
        if not (self._has_front and self._searchable):
            self._round_up(quick_bounds(self.bounds.schedule, self.time_limit))
        dual = self._ordering_dual(share(SHARES.dual)) if self.is_open else None
        if dual and SuffixBuilder.fits(instance):
            builder = SuffixBuilder(instance, dual)
            if self._has_front:
                # A large last table can overrun, and the trial would then lose a smaller one that was wide enough.
                solved = self._from_the_end(builder, share(SHARES.end_on_trial), PARAMS.growth)
            else:
                solved = self._from_the_end(builder, share(SHARES.end), PARAMS.last_growth)
            if solved:
                if self.is_open and self._searchable:
                    self._search_the_tails(builder)
                return
        if self.is_open:
            trial = TimeLimit(min(PARAMS.prices_seconds, share(SHARES.prices_on_trial).left))
            time_limit = trial if self._has_front else self.time_limit
            self._round_up(bounds_by_prices(self.bounds.schedule, self.bounds.lower, time_limit))
        if self.is_open and self._has_front:
            self._from_the_front(share(SHARES.knapsack))

    def _round_up(self, bounds: ProvedBounds) -> None:
        for bound, certificate in bounds:
            self._advance(math.ceil(bound), certificate)

    def _advance(self, lower: int, certificate: dict[str, Any] | None, schedule: Schedule | None = None) -> None:
        """Of two equal bounds, the one with a proof stays."""
        if (lower, certificate is not None) >= (self.bounds.lower, self.bounds.certificate is not None):
            self.bounds = self.bounds._replace(lower=lower, certificate=certificate)
        if schedule and schedule.cost < self.bounds.schedule.cost:
            self.bounds = self.bounds._replace(schedule=schedule)
        self.report(self.bounds.lower, self.bounds.schedule)

    def _ordering_dual(self, time_limit: TimeLimit) -> OrderingDual | None:
        """None if a short run shows that it is hopeless, as it is when the releases lie far apart."""
        hopeless = self.bounds.upper - PARAMS.still_promising * (self.bounds.upper - self.bounds.lower)
        # On a long stream the trial itself takes seconds, so there the dual must be able to win on its own.
        needed = hopeless if self.instance.n_coflows <= SEARCH_COFLOWS else self.bounds.lower
        if not ordering_may_pass(self.bounds.schedule, needed):
            return None
        dual = ordering_dual(self.instance, time_limit, PARAMS.trial_steps)
        if dual.bound <= hopeless:
            return None
        dual = max(dual, ordering_dual(self.instance, time_limit, PARAMS.dual_steps), key=lambda each: each.bound)
        self._advance(dual.bound, dual.to_json())
        return dual

    @property
    def _first_width(self) -> int:
        return max(PARAMS.first_entries // self.instance.n_coflows, 1)

    def _from_the_end(self, builder: SuffixBuilder, time_limit: TimeLimit, last_growth: int) -> bool:
        """Widen the table until it holds the relaxation's best order. Returns whether the time allowed that."""
        with contextlib.suppress(OutOfTime):
            for table in self._ever_wider(builder.build, self._first_width, builder.widest, time_limit, last_growth):
                self._take_bound_and_order(table)
                if table.cost_to_go(0) < table.cutoff:
                    return True
        return False

    def _search_the_tails(self, builder: SuffixBuilder) -> None:
        tails = TailSearch(builder, self._first_width, self.bounds.schedule, self.solver, self.time_limit)
        tails.run(self._polisher, self._progress)
        self._advance(tails.lower, tails.search.certificate(tails.lower), tails.search.best)

    def _from_the_front(self, knapsack_limit: TimeLimit) -> None:
        """Take a good schedule from a narrow beam of sets, then widen the table until it is complete."""
        from coflowbench.optimum.bounds.prefixes import MAX_SETS, TableBuilder  # imports Numba

        builder = TableBuilder(self.instance, knapsack_limit)
        self._search(builder.empty)
        beam = builder.build(self.bounds.upper, PARAMS.beam, self.time_limit, beam=True)
        self._take_bound_and_order(beam)
        widest, wait, last = 2 * MAX_SETS // self.instance.n_coflows, PARAMS.quick_table_seconds, clock.now()
        for table in self._ever_wider(builder.build, 2 * PARAMS.beam, widest, self.time_limit, PARAMS.last_growth):
            built = clock.now()
            self._take_bound_and_order(table)
            if table.cutoff >= self.bounds.upper or PARAMS.growth * (built - last) > wait:
                self._search(table, stop_at=table.cutoff)
            last = clock.now()
            wait = max(wait, last - built)
        if self.is_open:
            self._search(beam)  # no proof is in reach, but a better schedule may be

    def _ever_wider(
        self, build: Build, width: int, widest: int, time_limit: TimeLimit, last_growth: int
    ) -> Iterator[PortTable]:
        """Until one is complete, or no wider one fits in the time."""
        while self.is_open:
            started = clock.now()
            table = build(self.bounds.upper, width, time_limit)
            seconds = max(clock.now() - started, time.get_clock_info("monotonic").resolution)
            yield table
            affordable = SHARES.next_table * width * time_limit.left / seconds
            is_last = affordable < last_growth * width
            wider = int(min(widest, affordable if is_last else PARAMS.growth * width))
            if table.cutoff >= self.bounds.upper or wider < PARAMS.least_growth * width:
                return
            width = wider

    def _progress(self, lower: int, best: Schedule) -> None:
        self.report(max(lower, self.bounds.lower), best)

    def _take_bound_and_order(self, table: PortTable) -> None:
        """Take the table's own bound, and a schedule from its best order, without any branching."""
        self._search(table, stop_at=0)

    def _search(self, table: PortTable, stop_at: float = math.inf) -> None:
        """Branch and bound on top of the table, until the bound reaches `stop_at`."""
        bound = int(min(table.cost_to_go(0), table.cutoff, self.bounds.upper))
        self._advance(bound, table.proof(bound) | {"trees": []})
        if table.cost_to_go(0) >= self.bounds.upper:
            return
        if is_open_shop(self.instance):
            self._advance(0, None, serve_in_order(self.instance, best_order(table, self.instance.whole_weights)))
        elif self._searchable:
            tree = OrderSearch(table, self.bounds.schedule, self.solver, self.time_limit)
            if not stop_at:
                tree.polish(self._polisher)
            tree.run(self._polisher, self._progress, stop_at)
            self._advance(tree.lower, tree.certificate(tree.lower), tree.best)
