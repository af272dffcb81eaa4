"""The bounds on one group of competing coflows, as far as they are the same in rounds and with rates.

They rest on the port relaxation, which a subset DP solves. Branch and bound then goes beyond it, and that is left to
`in_rounds.py` and `rate_optimum.py`. A group of up to 20 coflows gets one table from the end, and the table of all
sets if that leaves it open. In a larger one, the methods below take turns until the bounds are close enough.

    method                runs if                                              its steps
    quick bounds          first, if the DP from the front is out of reach      see bounds/large_group.py
    DP from the end       the ordering LP's dual is promising                  more steps of the dual, and wider tables
    port prices           the releases differ                                  finer grids
    DP from the front     there are at most 62 coflows                         its knapsack bound, then wider tables

A table's width is the most sets that it keeps of each size. The DP from the front stops once the other has solved the
relaxation, since branching on the ends of the orders is then the stronger way on.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from coflowbench.core import clock
from coflowbench.core.first_fit import fit_busiest_first
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import CheckedSchedule
from coflowbench.core.schedule import Schedule
from coflowbench.core.tolerance import Tolerance
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, FullTable, PortTable, best_order, solo_bound
from coflowbench.optimum.bounds.large_group import ProvedBounds, bounds_by_prices, quick_bounds
from coflowbench.optimum.bounds.ordering import OrderingDual, ordering_duals, ordering_may_pass
from coflowbench.optimum.bounds.suffixes import SuffixBuilder
from coflowbench.optimum.search.open_shop import is_open_shop, serve_in_order
from coflowbench.optimum.search.order_lp import order_lp_fits, order_variables
from coflowbench.optimum.search.polish import Polisher
from coflowbench.optimum.turns import Method, Steps, take_turns

if TYPE_CHECKING:
    from coflowbench.optimum.bounds.prefixes import TableBuilder

SEARCH_COFLOWS = 150
"""A longer order's tree would nest deeper than a certificate may."""
FRONT_COFLOWS, FRONT_HORIZON = 62, 2**48
"""The knapsack front's sets and sums must fit an int64."""


@dataclass(frozen=True)
class GroupParams:
    """How much work each method starts with, and how it grows."""

    quick_table_coflows: int = 13
    """With more coflows, a pruned table from the end is mostly quicker than the table of all sets."""
    dual_steps: tuple[int, ...] = 150, 600, 2400
    """The ordering LP's dual is taken after so many steps."""
    still_promising: float = 1.5
    """It goes on after the first if its optimality gap is then within this many times the known one."""
    first_entries: int = 25_000
    """Width times coflows of the first table from the end."""
    front_delay: float = 1.5
    front_share: int = 9
    """The DP from the end has the first seconds. If they do not solve the relaxation, the DP from the front is mostly
    the stronger, and gets this many times its time."""
    knapsack_seconds: float = 8
    """The most for the first knapsack bound. Few need as much, and one that is cut short makes all tables larger."""
    beam: int = 4000
    """The width of the first table from the front, which only looks for a good order."""
    growth: int = 4
    """Each table is this many times as wide as the last."""
    last_step_share: float = 0.55
    """A step that gives nothing if it is cut short is planned for at most this share of the time that is left."""
    lp_seconds_a_variable: float = 3e-5
    """Of the order LP. A group does not begin one that its share of the time cannot pay for."""
    quick_table_seconds: float = 1.5
    """Branch and bound starts afresh on each table. So it waits for the next one, if that is this quick."""


PARAMS = GroupParams()

Proof = dict[str, Any]
LazyProof = Callable[[], Proof | None]
"""For a search tree, which is too large to write out after every step. None means that it has no proof."""


class GroupSearch(ABC):
    """`steps` improves `lower` and `best`. Bounds are in whole weights.

    The coflows are sorted by release, and all have flows and weight.
    """

    whole_costs: ClassVar[bool]
    """Whether every schedule costs a whole number, so that a bound may be rounded up."""

    def __init__(self, incumbent: Schedule, solver: str, tolerance: Tolerance, time_limit: TimeLimit) -> None:
        self.instance, self.solver, self.time_limit = incumbent.instance, solver, time_limit
        self.tolerance = tolerance.in_units_of(self.instance.cost_unit)
        self.incumbent = incumbent  # the best schedule in rounds
        self.lower: Fraction | int = solo_bound(self.instance)
        self._proof: Proof | LazyProof = {}
        self.step_seconds = 0.0  # about how long its next step may take
        self._is_solved_from_the_end = False

    @staticmethod
    @abstractmethod
    def join(incumbent: Schedule, groups: dict[tuple[int, ...], Any], is_optimal: bool) -> CheckedSchedule:
        """The groups' schedules as one. Raises `InvalidSchedule` if they collide."""

    @abstractmethod
    def _branch_on_all_sets(self, table: FullTable) -> Steps:
        """Branch and bound on the table of all sets."""

    def _branch_on_tails(self, builder: SuffixBuilder, width: int) -> Steps:
        """If it `_can_branch`: go on after the DP from the end has solved the relaxation, at this width."""
        return iter(())

    def _branch(self, table: PortTable, stop_at: float = math.inf) -> Steps:
        """If it `_can_branch`: go on from a table, until the bound reaches `stop_at`."""
        return iter(())

    @property
    def _can_branch(self) -> bool:
        """Whether the order search can go beyond the relaxation in a group of any size."""
        return False

    @property
    def best(self) -> CheckedSchedule:
        return self.incumbent

    @property
    def upper(self) -> Fraction:
        return self.best.cost / self.instance.cost_unit

    @property
    def target(self) -> int:
        """The whole bound that is close enough to the best schedule. No table needs a set that costs as much."""
        return math.ceil(self.tolerance.lowest_lower(self.upper))

    @property
    def is_open(self) -> bool:
        return not self.tolerance.accepts(self.lower, self.upper)

    def proof(self) -> Proof | None:
        """Of `lower`."""
        return self._proof() if callable(self._proof) else self._proof

    def offer(self, schedule: Schedule) -> None:
        if schedule.cost < self.incumbent.cost:
            self.incumbent = schedule

    def steps(self) -> Steps:
        """The caller stops asking for steps once the group is no longer open."""
        if self.instance.n_coflows <= FULL_TABLE_COFLOWS:
            yield from self._few_coflows()
            return
        if not (self._has_front and self._searchable):
            yield from self._take_each(quick_bounds(self.incumbent, self.time_limit))
        prices = bounds_by_prices(self.incumbent, lambda: self.lower, self.time_limit)
        methods = [Method(self._from_the_end()), Method(self._take_each(prices))]
        if self._has_front:
            knapsack = self._knapsack_bound(methods, PARAMS.knapsack_seconds)
            methods.append(Method(knapsack, seconds=PARAMS.front_delay))
        yield from take_turns(methods)

    @cached_property
    def _polisher(self) -> Polisher:
        return Polisher(self.instance, self.time_limit)

    @property
    def _searchable(self) -> bool:
        return self.instance.bipartite and self.instance.n_coflows <= SEARCH_COFLOWS and order_lp_fits(self.instance)

    @property
    def _has_front(self) -> bool:
        return self.instance.n_coflows <= FRONT_COFLOWS and self.instance.horizon <= FRONT_HORIZON

    @property
    def _first_width(self) -> int:
        return max(PARAMS.first_entries // self.instance.n_coflows, 1)

    def _few_coflows(self) -> Steps:
        """A narrow table from the end mostly solves the relaxation, at a small share of the work for all sets."""
        n_coflows = self.instance.n_coflows
        if n_coflows > PARAMS.quick_table_coflows:
            builder = SuffixBuilder(self.instance, next(self._duals()))
            width = max(2**n_coflows // n_coflows // 10, 1)  # a tenth of all sets
            table = builder.build(self.target, width, self.time_limit)
            yield from self._take_bound_and_order(table)
            if table.cost_to_go(0) < table.cutoff and self._can_branch:
                yield from self._branch_on_tails(builder, width)
        all_sets = FullTable(self.instance)
        self._take_bound(all_sets)
        if self.is_open:
            self._fit(best_order(all_sets, self.instance.whole_weights))
        yield
        yield from self._branch_on_all_sets(all_sets)

    def _from_the_end(self) -> Steps:
        """Widen the table until it holds the relaxation's best order, while the dual that prunes it gets better."""
        duals = self._promising_duals()
        if not SuffixBuilder.fits(self.instance):
            yield from (None for _ in duals)
            return
        builder, width = None, self._first_width
        while width:
            if dual := next(duals, None):
                builder = SuffixBuilder(self.instance, dual)
                yield
            if builder is None:
                return
            started = clock.now()
            table = builder.build(self.target, width, self.time_limit)
            seconds = clock.now() - started
            yield from self._take_bound_and_order(table)
            if table.cost_to_go(0) < table.cutoff:
                self._is_solved_from_the_end = True
                if self._can_branch:
                    for dual in duals:  # the search of the tails builds many tables, so the best dual pays
                        builder = SuffixBuilder(self.instance, dual)
                        yield
                    yield from self._branch_on_tails(builder, width)
                return
            # The DP from the front must not wait for a last table that takes all the time.
            widest = min(builder.widest, PARAMS.growth * width) if self._has_front else builder.widest
            width = self._next_width(width, seconds, widest)

    def _duals(self) -> Iterator[OrderingDual]:
        """Ever better duals of the ordering LP, whose bounds are taken on the way."""
        for dual in ordering_duals(self.instance, self.time_limit, PARAMS.dual_steps):
            self._raise_to(dual.bound if self.whole_costs else dual.bound - 1, dual.to_json())  # it comes rounded up
            yield dual

    def _promising_duals(self) -> Iterator[OrderingDual]:
        """None if a short run shows that they are hopeless, as they are when the releases lie far apart."""
        hopeless = self.upper - Fraction(PARAMS.still_promising) * (self.upper - self.lower)
        # On a long stream the short run itself takes seconds, so there the dual must be able to win on its own.
        needed = hopeless if self.instance.n_coflows <= SEARCH_COFLOWS else Fraction(self.lower)
        if ordering_may_pass(self.incumbent, needed):
            for dual in self._duals():
                if dual.bound <= hopeless:
                    return
                yield dual

    def _knapsack_bound(self, methods: list[Method], seconds: float) -> Steps:
        """It takes at most these seconds, and then the DP from the front joins the methods, with a clock of its own."""
        if self._is_solved_from_the_end:
            return
        from coflowbench.optimum.bounds.prefixes import TableBuilder  # imports Numba

        started = clock.now()
        builder = TableBuilder(self.instance, self.time_limit.share(PARAMS.last_step_share).at_most(seconds))
        was_cut_short = clock.now() - started > seconds / 2  # it spreads its time, and so never uses all of it
        self._take_bound(builder.empty)
        next_seconds = PARAMS.growth * seconds if was_cut_short else math.inf
        methods.append(Method(self._from_the_front(builder, methods, next_seconds), share=PARAMS.front_share))
        yield

    def _from_the_front(self, builder: TableBuilder, methods: list[Method], knapsack_seconds: float) -> Steps:
        """Take a good schedule from a narrow beam of sets, then widen the table until it is complete.

        Once a table takes longer than a better knapsack bound would, it starts again from that.
        """
        beam = builder.build(math.ceil(self.upper), PARAMS.beam, self.time_limit, beam=True)
        yield from self._take_bound_and_order(beam)
        width, wait = 2 * PARAMS.beam, PARAMS.quick_table_seconds
        while width and not self._is_solved_from_the_end:
            started = clock.now()
            table = builder.build(self.target, width, self.time_limit)
            seconds = clock.now() - started
            yield from self._take_bound_and_order(table)
            if table.cost_to_go(0) < table.cutoff and not self._can_branch:
                return
            is_complete = table.cutoff >= self.target
            if is_complete or PARAMS.growth * seconds > wait:
                started = clock.now()
                yield from self._branch(table, stop_at=table.cutoff)
                wait = max(wait, clock.now() - started)
            if seconds > knapsack_seconds:
                methods.append(Method(self._knapsack_bound(methods, knapsack_seconds)))
                return
            width = 0 if is_complete else self._next_width(width, seconds, builder.widest)
        if not self._is_solved_from_the_end:
            yield from self._branch(beam)  # no proof is in reach, but a better schedule may be

    def _next_width(self, width: int, seconds: float, widest: int) -> int:
        """After a table that took these seconds. It is 0 if the time or the memory allows none that is much wider."""
        affordable = PARAMS.last_step_share * width * self.time_limit.left / max(seconds, 1e-6)
        is_last = affordable < PARAMS.growth**2 * width  # then it takes all the time that there is
        wider = int(min(widest, affordable if is_last else PARAMS.growth * width))
        return wider if wider > math.sqrt(PARAMS.growth) * width else 0

    def _take_each(self, bounds: ProvedBounds) -> Steps:
        for bound, proof in bounds:
            self._raise_to(bound, proof)
            yield

    def _raise_to(self, bound: Fraction | int, proof: Proof | LazyProof) -> None:
        if (bound := math.ceil(bound) if self.whole_costs else bound) > self.lower:
            self.lower, self._proof = bound, proof

    def _take_bound(self, table: PortTable) -> None:
        """It holds with rates too: any order's cost on the ports is whole, and no schedule in that order is cheaper."""
        bound = int(min(table.cost_to_go(0), table.cutoff))
        self._raise_to(bound, table.proof(bound) | {"trees": []})

    def _take_bound_and_order(self, table: PortTable) -> Steps:
        """Without any branching. The order's LP is solved only if first fit leaves the group open."""
        self._take_bound(table)
        yield
        if table.cost_to_go(0) < self.upper:
            order = best_order(table, self.instance.whole_weights)
            self._fit(order)
            yield
            if self._searchable and not self._is_open_shop:
                self.offer(self._polisher.improve(order, 0, self.incumbent))
                yield

    @cached_property
    def _is_open_shop(self) -> bool:
        return self.instance.bipartite and is_open_shop(self.instance)

    def _fit(self, order: Sequence[int]) -> None:
        """The schedule of a table's order. The steps after it solve LPs."""
        if self._searchable and not self._is_open_shop:
            self.step_seconds = PARAMS.lp_seconds_a_variable * order_variables(self.instance)
        fit = serve_in_order if self._is_open_shop else fit_busiest_first
        self.offer(fit(self.instance, np.array(order)))
