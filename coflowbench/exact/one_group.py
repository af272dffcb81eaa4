"""The best method for one group of competing coflows, chosen by its size."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from coflowbench.bounds.ordering import ordering_dual, ordering_fits
from coflowbench.bounds.ports import FULL_TABLE_COFLOWS, FullTable, PortTable, solo_bound
from coflowbench.exact.polish import Polisher
from coflowbench.exact.search import OrderSearch
from coflowbench.limits import Deadline, OutOfTime
from coflowbench.schedule import Schedule

SEARCH_COFLOWS = 62
"""Sets of coflows are bit masks in an int64."""
SEARCH_HORIZON = 2**48
"""Keeps the knapsack front's sums within an int64."""
BEAM = 4000


class Bounds(NamedTuple):
    """`lower` is in whole weights of the schedule's instance. `certificate` proves it, unless None."""

    lower: int
    schedule: Schedule
    certificate: dict[str, Any] | None

    @property
    def upper(self) -> int:
        return int(self.schedule.cost / self.schedule.instance.weight_unit)


def solve_part(incumbent: Schedule, solver: str, deadline: Deadline, report: Callable[[int, Schedule], None]) -> Bounds:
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
    if ordering_fits(instance):
        dual = ordering_dual(instance, deadline.share(0.1 if searchable else 0.9), 1000 if searchable else 2500)
        if dual.bound > bounds.lower:
            bounds = Bounds(dual.bound, incumbent, dual.to_json())
            report(bounds.lower, incumbent)
    if searchable and bounds.lower < bounds.upper:
        bounds = _restricted_search(bounds, solver, deadline, report)
    return bounds


def _restricted_search(
    bounds: Bounds, solver: str, deadline: Deadline, report: Callable[[int, Schedule], None]
) -> Bounds:
    """Take a good schedule from a narrow beam of sets, then widen the table until it is complete."""
    from coflowbench.bounds.restricted import MAX_SETS, TableBuilder  # imports Numba

    def advance(lower: int, schedule: Schedule) -> None:
        nonlocal bounds
        bounds = Bounds(lower, schedule, None) if lower > bounds.lower else bounds._replace(schedule=schedule)
        report(bounds.lower, bounds.schedule)

    instance = bounds.schedule.instance
    builder = TableBuilder(instance, deadline.share(0.5))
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
            affordable = 0.7 * width * deadline.left / max(time.monotonic() - started, 1e-3)
            wider = int(min(widest, affordable if affordable < 60 * width else 6 * width))
            if table.ceiling >= bounds.upper or affordable < 60 * width or wider == width:
                search(table, table.ceiling)
            advance(int(min(table.togo(0), table.ceiling, bounds.upper)), bounds.schedule)
            if table.ceiling >= bounds.upper:
                return bounds
            if wider < 1.5 * width:
                search(beam, math.inf)  # no proof is in reach, but a better schedule may be
                break
            width = wider
    return bounds
