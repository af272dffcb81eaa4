"""The best method for one group of competing coflows, chosen by its size."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from coflowbench.bounds.by_size import bound_by_size
from coflowbench.bounds.ordering import ordering_dual, ordering_fits
from coflowbench.bounds.ports import FULL_TABLE_COFLOWS, FullTable, PortTable, solo_bound
from coflowbench.exact.order_lp import order_lp_fits
from coflowbench.exact.polish import Polisher
from coflowbench.exact.search import OrderSearch
from coflowbench.limits import Deadline, OutOfTime
from coflowbench.schedule import Schedule

SEARCH_COFLOWS = 62
"""Sets of coflows are bit masks in an int64."""
SEARCH_HORIZON = 2**48
"""Keeps the knapsack front's sums within an int64."""
BY_SIZE_SHARE = 0.5
DUAL_SHARE, DUAL_STEPS = {True: 0.1, False: 0.7}, {True: 1000, False: 2500}
"""The ordering dual's part of the time and its steps, with and without a search to follow."""
TRIAL_STEPS, STILL_PROMISING = 150, 1.5
"""The ordering dual goes on if after so many steps its gap is within this many times the known one."""
FRONT_SHARE = 0.5
"""Of the search's time, for the knapsack front. A weak front makes every table larger."""
BEAM = 4000
"""Sets in each layer of the first table, which only suggests orders."""
WIDER, LEAST_WIDER, LAST_STEP = 6, 1.5, 60
"""Tables grow by the first factor, and never by less than the second. Within the third, they grow all they can."""
TABLE_SHARE = 0.7
"""Of the time that is left, for the last table. The search on it needs the rest."""

Report = Callable[[int, Schedule], None]


class Bounds(NamedTuple):
    """`lower` is in whole weights of the schedule's instance. `certificate` proves it, unless None."""

    lower: int
    schedule: Schedule
    certificate: dict[str, Any] | None

    @property
    def upper(self) -> int:
        return int(self.schedule.cost / self.schedule.instance.weight_unit)


def solve_part(incumbent: Schedule, solver: str, deadline: Deadline, report: Report) -> Bounds:
    """The coflows are sorted by release, and all have flows and weight."""
    instance = incumbent.instance
    bounds = Bounds(solo_bound(instance), incumbent, {})
    if bounds.lower == bounds.upper or deadline.passed:
        return bounds
    if instance.n_coflows <= FULL_TABLE_COFLOWS:
        search = OrderSearch(FullTable(instance), incumbent, solver, deadline)
        search.run(Polisher(instance, deadline), report)
        return Bounds(search.lower, search.best, search.certificate())
    searchable = instance.n_coflows <= SEARCH_COFLOWS and instance.horizon <= SEARCH_HORIZON
    if not (searchable and order_lp_fits(instance)):
        bounds = _raised(bounds, *bound_by_size(incumbent, deadline.share(BY_SIZE_SHARE)), report)
    if ordering_fits(instance):
        bounds = _with_ordering_dual(bounds, deadline.share(DUAL_SHARE[searchable]), DUAL_STEPS[searchable], report)
    if searchable and bounds.lower < bounds.upper:
        bounds = _restricted_search(bounds, solver, deadline, report)
    return bounds


def _raised(bounds: Bounds, lower: int, certificate: dict[str, Any], report: Report) -> Bounds:
    if lower <= bounds.lower:
        return bounds
    report(lower, bounds.schedule)
    return Bounds(lower, bounds.schedule, certificate)


def _with_ordering_dual(bounds: Bounds, deadline: Deadline, steps: int, report: Report) -> Bounds:
    """It is the better bound when the releases lie close together. A short run shows whether they do."""
    instance = bounds.schedule.instance
    dual = ordering_dual(instance, deadline, TRIAL_STEPS)
    if bounds.upper - dual.bound < STILL_PROMISING * (bounds.upper - bounds.lower):
        dual = max(dual, ordering_dual(instance, deadline, steps), key=lambda each: each.bound)
    return _raised(bounds, dual.bound, dual.to_json(), report)


def _restricted_search(bounds: Bounds, solver: str, deadline: Deadline, report: Report) -> Bounds:
    """Take a good schedule from a narrow beam of sets, then widen the table until it is complete."""
    from coflowbench.bounds.restricted import MAX_SETS, TableBuilder  # imports Numba

    def advance(lower: int, schedule: Schedule) -> None:
        nonlocal bounds
        bounds = Bounds(lower, schedule, None) if lower > bounds.lower else bounds._replace(schedule=schedule)
        report(bounds.lower, bounds.schedule)

    instance = bounds.schedule.instance
    builder = TableBuilder(instance, deadline.share(FRONT_SHARE))
    advance(builder.bound, bounds.schedule)
    polisher = Polisher(instance, deadline)

    def search(table: PortTable, stop_at: float) -> None:
        tree = OrderSearch(table, bounds.schedule, solver, deadline)
        if not stop_at:
            tree.polish(polisher)
        tree.run(polisher, advance, stop_at)
        advance(tree.lower, tree.best)

    width, widest = 2 * BEAM, 2 * MAX_SETS // instance.n_coflows
    with contextlib.suppress(OutOfTime):
        beam = builder.build(bounds.upper, BEAM, deadline, beam=True)
        search(beam, 0)
        while bounds.lower < bounds.upper:
            started = time.monotonic()
            table = builder.build(bounds.upper, width, deadline)
            # The next width is the last one if a further step would not fit.
            affordable = TABLE_SHARE * width * deadline.left / max(time.monotonic() - started, 1e-3)
            wider = int(min(widest, affordable if affordable < LAST_STEP * width else WIDER * width))
            if table.ceiling >= bounds.upper or affordable < LAST_STEP * width or wider == width:
                search(table, table.ceiling)
            advance(int(min(table.togo(0), table.ceiling, bounds.upper)), bounds.schedule)
            if table.ceiling >= bounds.upper:
                return bounds
            if wider < LEAST_WIDER * width:
                search(beam, math.inf)  # no proof is in reach, but a better schedule may be
                break
            width = wider
    return bounds
