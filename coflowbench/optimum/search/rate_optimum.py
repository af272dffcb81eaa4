"""The optimum with rates, for each group of competing coflows.

A small group gets branch and bound over its completion orders. A large one gets those bounds of the concurrent open
shop relaxation whose arguments need no rounds.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.rate_schedule import CheckedSchedule, Pieces, check_rates, pieces_of
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.bounds.all_sets import FULL_TABLE_COFLOWS, solo_bound
from coflowbench.optimum.bounds.large_group import ProvedBounds, bounds_by_prices, quick_bounds
from coflowbench.optimum.bounds.ordering import ordering_dual, ordering_fits, ordering_may_pass
from coflowbench.optimum.search.groups import Group, Optimum, solve_by_groups
from coflowbench.optimum.search.rate_search import OrderLps, RateSearch

DUAL_SHARE, PRICES_SHARE, DUAL_STEPS = 0.5, 0.8, 2500
"""Of the time that is left for a large group. The rest goes to the LP of its best order."""
MAX_JOINED_RUNS = 50_000
"""Checking so many in fractions takes a second. A longer schedule is joined only if that proves the optimum."""

RateOptimum = Optimum[CheckedSchedule]
Report = Callable[[RateOptimum], None]


def rate_optimum(
    incumbent: Schedule, time_limit: TimeLimit, solver: str, report: Report = lambda _: None
) -> RateOptimum:
    return solve_by_groups(_WithRates(solver), incumbent, time_limit, report)


@dataclass(frozen=True)
class _WithRates:
    solver: str

    def solve(self, incumbent: Schedule, time_limit: TimeLimit, report: Report) -> RateOptimum:
        return _solve_group(incumbent, self.solver, time_limit, report)

    def join(self, incumbent: Schedule, solved: dict[Group, RateOptimum]) -> CheckedSchedule:
        """Coflows without weight follow the groups, as the incumbent sends them."""
        proves_the_optimum = all(found.value.exact is not None for found in solved.values())
        if len(incumbent.flow) > MAX_JOINED_RUNS and not proves_the_optimum:
            return incumbent
        instance, rows = incumbent.instance, []
        for group, found in solved.items():
            pieces = pieces_of(found.schedule)
            rows.append(pieces._replace(flow=instance.flows_in(group)[pieces.flow]))
        weightless = (instance.float_weights == 0)[instance.owner[incumbent.flow]]
        flow, begin, end, rate = (column[weightless] for column in pieces_of(incumbent))
        delay = max(max(found.schedule.completion.tolist()) for found in solved.values())
        rows.append(Pieces(flow, begin + delay, end + delay, rate))
        return check_rates(instance, Pieces(*map(np.concatenate, zip(*rows, strict=True))))


def _solve_group(incumbent: Schedule, solver: str, time_limit: TimeLimit, report: Report) -> RateOptimum:
    instance, unit = incumbent.instance, incumbent.instance.cost_unit
    lps, lower = OrderLps(incumbent, solver, time_limit), Fraction(solo_bound(instance))
    proof: dict[str, Any] = {}
    if lower == lps.upper or time_limit.passed:
        return Optimum(unit * lower, incumbent, [proof])
    if instance.n_coflows > FULL_TABLE_COFLOWS:
        for bound, its_proof in _port_bounds(incumbent, time_limit):
            if bound > lower:
                lower, proof = bound, its_proof
                report(Optimum(unit * lower, incumbent, [proof]))
        if lower < lps.upper and ordering_fits(instance):
            with contextlib.suppress(OutOfTime):
                lps.retime()
        return Optimum(unit * lower, lps.best, [proof])

    search = RateSearch(lps)

    def so_far() -> RateOptimum:
        return Optimum(unit * search.lower, lps.best, [{"orders": search.root.to_json()}])

    if search.lower < lps.upper:
        report(so_far())
        with contextlib.suppress(OutOfTime):
            lps.retime()
        search.run(lambda: report(so_far()))
    return so_far()


def _port_bounds(incumbent: Schedule, time_limit: TimeLimit) -> ProvedBounds:
    known = Fraction(0)
    for bound, proof in quick_bounds(incumbent, time_limit):
        known = max(known, bound)
        yield bound, proof
    if ordering_may_pass(incumbent, known):
        dual = ordering_dual(incumbent.instance, time_limit.share(DUAL_SHARE), DUAL_STEPS)
        bound = Fraction(dual.bound - 1)  # it was rounded up to a whole cost
        known = max(known, bound)
        yield bound, dual.to_json()
    yield from bounds_by_prices(incumbent, known, time_limit.share(PRICES_SHARE))
