"""The time-indexed LP at scale, by a Lagrangian bound and restarted PDHG on aggregated flows.

The bounds start from a solution that sends batches of coflows in turn, and from each coflow's bottleneck port.
Ascent on the port shares, a Lagrangian relaxation, then raises the lower end. PDHG lowers the upper end, on ever
finer aggregations of the flows. Once it can afford single flows, it raises the lower end as well.

Both methods work in floating point. From time to time their iterates are rounded into exactly feasible solutions,
and only those are reported.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.core import clock
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.lp.aggregation import aggregated, single_flows
from coflowbench.lp.enclosure import LpSolution
from coflowbench.lp.port_shares import port_pairs
from coflowbench.lp.restarted_pdhg import MAX_COLUMNS, RestartedPdhg, first_rounds
from coflowbench.lp.share_ascent import ShareAscent
from coflowbench.lp.solutions import MAX_PORT_CELLS
from coflowbench.solvers.models.grid import required_rounds


@dataclass(frozen=True)
class LargeScaleParams:
    """How the work is shared between the ascent, PDHG and the exact ends, and when the aggregation gets finer."""

    first_climb: int = 60
    """Steps of the ascent before the first grid, which needs its estimate of each coflow's wait."""
    climb_a_restart: int = 100
    """Steps of the ascent beside each restart."""
    climb_share: float = 0.2
    """The ascent gets at most this much of the time."""
    first_steps: int = 30
    more_steps: int = 10
    most_steps: int = 200
    """Steps of PDHG between restarts. Early restarts come sooner, since the sizes that scale the steps change fast."""
    grid_share: float = 1 / 3
    """A grid is fine enough when it causes no more than this share of the tolerance."""
    cells_an_aggregate: int = 30
    """About how many columns an aggregate gains as the grid is refined. A grid needs room for so many cells."""
    first_aggregates: int = 4000
    first_columns: int = 500_000
    """There are at first so many aggregates, or as many as have so many columns if that is more."""
    more_aggregates: int = 4
    """Each further aggregation has this many times as many."""
    settled: float = 0.2
    """An aggregation has given what it can when less than this share of the width is left to gain from it."""
    few_flows: int = 12_000
    """So few flows are never aggregated."""
    seconds_a_column: float = 1e-5
    """What a column of both LPs costs until the bounds are about 1e-3 apart."""
    patience: int = 60
    progress: float = 0.98
    """PDHG has stalled when at least so many restarts leave this share of the width."""
    first_report: float = 2.0
    report_spacing: float = 12
    """Exact ends are first worked out after so many seconds, and then after this many times what that took."""
    finish_margin: float = 2.5
    """The time that is kept for the last exact ends, as a multiple of what the last ones took."""


PARAMS = LargeScaleParams()


class LargeScale:
    """`tolerance` is relative to the objective that lies `shift` below the LP's own.

    Without `report`, no time goes into exact ends along the way.
    """

    def __init__(
        self,
        start: LpSolution,
        time_limit: TimeLimit,
        tolerance: float,
        shift: Fraction,
        report: Callable[[LpSolution], None] | None,
    ) -> None:
        self._instance: Instance = start.primal.instance
        self._best, self._time_limit, self._tolerance, self._report = start, time_limit, tolerance, report
        instance = self._instance
        self._weights = instance.relative_weights / instance.relative_weights.max()
        self._released = float((offset(instance, CCT) - shift) / instance.scale / max(instance.counted_weights))
        self._pairs = port_pairs(instance)
        self._ascent = ShareAscent(instance, self._pairs, self._weights)
        self._upper = np.inf  # the least of any aggregation so far, in floating point
        self._report_at, self._finish_seconds = clock.now() + PARAMS.first_report, 0.0

    def solve(self) -> LpSolution:
        self._ascent.climb(PARAMS.first_climb, self._time_limit.share(PARAMS.climb_share))
        self._make_exact(None)
        count = max(PARAMS.first_aggregates, int(PARAMS.first_columns / self._columns_a_flow()))
        while not self._time_limit.passed:
            is_finest = self._affords_single_flows() or count >= self._instance.n_flows
            pdhg = self._on_single_flows() if is_finest else None
            if pdhg is None:
                pdhg = self._on_aggregates(count)
            if pdhg is None:
                break
            try_finer = self._iterate(pdhg, is_finest)
            self._make_exact(pdhg)
            if not try_finer:
                break
            count *= PARAMS.more_aggregates
        return self._best

    def _columns_a_flow(self) -> float:
        """On average: the cells of the first grid in which a flow is likely to be sent, and those that it gains."""
        instance, waits = self._instance, self._ascent.waits
        rounds = np.union1d(first_rounds(instance, waits, MAX_PORT_CELLS), required_rounds(instance))
        cells = np.searchsorted(rounds, instance.releases + 2 * waits) - np.searchsorted(rounds, instance.releases)
        return float(cells[instance.owner].mean()) + PARAMS.cells_an_aggregate

    def _affords_single_flows(self) -> bool:
        n_flows = self._instance.n_flows
        columns = n_flows * self._columns_a_flow()
        return columns <= MAX_COLUMNS and (
            n_flows <= PARAMS.few_flows or columns * PARAMS.seconds_a_column <= self._time_limit.left
        )

    def _on_single_flows(self) -> RestartedPdhg | None:
        instance = self._instance
        cells = len(required_rounds(instance)) + instance.n_coflows + PARAMS.cells_an_aggregate
        if cells * instance.n_ports > MAX_PORT_CELLS or instance.n_flows * self._columns_a_flow() > MAX_COLUMNS:
            return None
        return RestartedPdhg(instance, single_flows(instance), self._weights, self._ascent.waits, with_lower=True)

    def _on_aggregates(self, count: int) -> RestartedPdhg | None:
        aggregates = aggregated(self._instance, self._pairs, self._ascent.waits, count)
        cells = min(self._columns_a_flow(), MAX_PORT_CELLS / aggregates.n_nodes)
        if cells < PARAMS.cells_an_aggregate or len(aggregates.size) * cells > MAX_COLUMNS:
            return None
        return RestartedPdhg(self._instance, aggregates, self._weights, self._ascent.waits, with_lower=False)

    def _iterate(self, pdhg: RestartedPdhg, is_finest: bool) -> bool:
        """Restart until the tolerance, the time limit or a stall. Returns whether finer aggregates are worth a try."""
        started, seconds_a_step = clock.now(), 0.0
        widths: list[float] = []  # after each restart
        while True:
            spare_seconds = self._time_limit.left - PARAMS.finish_margin * self._finish_seconds
            steps = min(PARAMS.first_steps + PARAMS.more_steps * len(widths), PARAMS.most_steps)
            if seconds_a_step:
                steps = int(min(steps, spare_seconds / seconds_a_step))
            if steps < PARAMS.first_steps or spare_seconds <= 0:
                return False
            seconds_a_step = self._restart(pdhg, steps, is_first=not widths) / steps

            lower = max(self._ascent.value, pdhg.lower)
            widths.append(pdhg.upper - lower)
            if self._upper - lower <= self._allowed_width(self._upper):
                return False
            if _has_stalled(widths):
                return not is_finest
            has_settled = pdhg.to_gain < PARAMS.settled * widths[-1]
            has_time_for_finer = spare_seconds > PARAMS.more_aggregates * (clock.now() - started)
            if has_settled and has_time_for_finer and not is_finest:
                return True
            if self._report and clock.now() > self._report_at:
                self._make_exact(pdhg)

    def _allowed_width(self, upper: float) -> float:
        return self._tolerance * (upper + self._released)

    def _restart(self, pdhg: RestartedPdhg, steps: int, *, is_first: bool) -> float:
        """One restart of PDHG, and some ascent while that has the better lower end. Returns the seconds of both."""
        started = clock.now()
        harmless_grid_error = 0 if is_first else self._allowed_width(self._upper) * PARAMS.grid_share
        pdhg.advance(steps, harmless_grid_error, self._ascent.value)
        self._upper = min(self._upper, pdhg.upper)
        if pdhg.lower < self._ascent.value:
            self._ascent.climb(PARAMS.climb_a_restart, TimeLimit((clock.now() - started) * PARAMS.climb_share))
        return clock.now() - started

    def _make_exact(self, pdhg: RestartedPdhg | None) -> None:
        """Round the better iterate of each end into an exact solution, and report the bounds."""
        started = clock.now()
        primal = pdhg.primal() if pdhg and pdhg.upper <= self._upper else None
        dual = pdhg.dual() if pdhg and pdhg.lower > self._ascent.value else None
        self._best = self._best.tightened(LpSolution(primal or self._best.primal, dual or self._ascent.best()))
        if self._report:
            self._report(self._best)
        self._finish_seconds = clock.now() - started
        self._report_at = clock.now() + max(PARAMS.first_report, PARAMS.report_spacing * self._finish_seconds)


def _has_stalled(widths: list[float]) -> bool:
    """Whether the width has hardly fallen since half of the restarts ago, or since the patience if that is longer."""
    earlier = min(len(widths) - PARAMS.patience, len(widths) // 2)
    return earlier > 0 and not widths[-1] < PARAMS.progress * widths[earlier]
