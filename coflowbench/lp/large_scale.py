"""The time-indexed LP at scale, by a Lagrangian bound and restarted PDHG on aggregated flows.

The bounds start from a solution that sends batches of coflows in turn, and from each coflow's bottleneck port.
Ascent on the port shares, a Lagrangian relaxation, then raises the lower end. PDHG lowers the upper end, on ever
finer aggregations of the flows. Once it can afford single flows, it raises the lower end as well.

Both methods work in floating point. From time to time their iterates are rounded into exactly feasible solutions,
and only those are reported. The work is counted in steps, so the time limit only says where the one sequence of
iterates ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.core import clock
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
    climb_a_step: float = 0.05
    """Beside a step of PDHG on one column, the ascent gets so much of a step on one pair of a coflow and a port."""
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
    """Each further aggregation has this many times as many. Single flows are taken once they are no more than that."""
    settled: float = 0.2
    """An aggregation has given what it can when less than this share of the width is left to gain from it."""
    patience: int = 60
    progress: float = 0.98
    """PDHG has stalled when at least so many restarts leave this share of the width."""
    report_spacing: float = 12
    """Exact ends are worked out again after this many times what the last ones took."""
    finish_margin: float = 2.5
    """The time that is kept for the last exact ends, as a multiple of what the last ones took."""


PARAMS = LargeScaleParams()
ASCENT_OVERHEAD = 1500
"""A step of the ascent costs as much as if it had so many more pairs."""


def solve_large_scale(
    start: LpSolution, time_limit: TimeLimit, tolerance: float, shift: Fraction, report: Callable[[LpSolution], None]
) -> LpSolution:
    """Narrow a bracket until the tolerance, the time limit or a stall."""
    method = LargeScale(start, tolerance, shift)
    method.begin(time_limit)
    while True:
        started = clock.now()
        report(best := method.exact_ends())
        seconds = clock.now() - started
        # Leave time to make the last iterate exact.
        working = time_limit.at_most(time_limit.left - PARAMS.finish_margin * seconds)
        if method.is_finished or working.passed:
            return best
        next_report = clock.now() + PARAMS.report_spacing * seconds
        while not method.is_finished and clock.now() <= next_report:
            method.take_turn(working)


def climbing_steps(work: int, n_pairs: int) -> int:
    """The steps of the ascent that go with this work of PDHG, in steps times columns."""
    return math.ceil(PARAMS.climb_a_step * work / (n_pairs + ASCENT_OVERHEAD))


class LargeScale:
    """The method's state between its turns. `tolerance` is relative to the objective that lies `shift` below the LP's.

    Attributes:
        work: The steps of PDHG so far, each times its columns.
        is_finished: Whether it has reached the tolerance, has stalled, or has no time or room for another turn.
    """

    def __init__(self, start: LpSolution, tolerance: float, shift: Fraction) -> None:
        instance = self._instance = start.primal.instance
        self._best, self._tolerance = start, tolerance
        self.work, self.is_finished = 0, start.width(shift) <= tolerance
        # Floats count the waits after the releases, with a largest weight of 1. A stretch may have no weight at all.
        self._weights = instance.relative_weights / (instance.relative_weights.max() or 1)
        self._unit = max(instance.counted_weights) or Fraction(1)
        self._released = float((offset(instance, CCT) - shift) / instance.scale / self._unit)
        self._upper = np.inf  # the least of any aggregation so far
        self._pairs = port_pairs(instance)
        self._ascent = ShareAscent(instance, self._pairs, self._weights)
        # The aggregation that is being worked on.
        self._pdhg: RestartedPdhg | None = None
        self._n_aggregates = 0
        self._widths: list[float] = []  # after each of its restarts
        self._seconds, self._seconds_a_step = 0.0, 0.0

    @property
    def gap(self) -> float:
        """About how far the ends are apart, in the instance's cost. It is infinite before the first turn."""
        return (self._upper - self._lower) * float(self._unit)

    def begin(self, time_limit: TimeLimit) -> None:
        """The first steps of the ascent. Call this once, before the turns."""
        self._ascent.climb(PARAMS.first_climb, time_limit)

    def take_turn(self, time_limit: TimeLimit) -> None:
        """One restart of PDHG, and some ascent while that has the better lower end."""
        steps = min(PARAMS.first_steps + PARAMS.more_steps * len(self._widths), PARAMS.most_steps)
        # Shorten a turn that would overrun the time limit, at the speed of the last one.
        if steps * self._seconds_a_step > time_limit.left:
            time_limit.note_stopped_work()
            steps = int(time_limit.left / self._seconds_a_step)
        if steps < PARAMS.first_steps or time_limit.passed or not (pdhg := self._pdhg or self._next_aggregation()):
            self.is_finished = True
            return

        started = clock.now()
        harmless_grid_error = self._allowed_width * PARAMS.grid_share if self._widths else 0
        work = steps * pdhg.n_columns
        pdhg.advance(steps, harmless_grid_error, self._ascent.value)
        if pdhg.lower < self._ascent.value:
            self._ascent.climb(climbing_steps(work, len(self._pairs.load)), time_limit)
        self.work += work
        self._upper = min(self._upper, pdhg.upper)
        self._widths.append(pdhg.upper - self._lower)
        self._seconds_a_step = (clock.now() - started) / steps
        self._seconds += clock.now() - started
        self._finish_or_go_finer(pdhg, time_limit)

    def exact_ends(self) -> LpSolution:
        """Round the better iterate of each end into an exact solution."""
        pdhg = self._pdhg
        primal = pdhg.primal() if pdhg and pdhg.upper <= self._upper else None
        dual = pdhg.dual() if pdhg and pdhg.lower > self._ascent.value else None
        return self._best.tightened(LpSolution(primal or self._best.primal, dual or self._ascent.best()))

    @property
    def _lower(self) -> float:
        return max(self._ascent.value, self._pdhg.lower if self._pdhg else -np.inf)

    @property
    def _allowed_width(self) -> float:
        return self._tolerance * (self._upper + self._released)

    def _finish_or_go_finer(self, pdhg: RestartedPdhg, time_limit: TimeLimit) -> None:
        is_finest, has_stalled = self._n_aggregates >= self._instance.n_flows, _has_stalled(self._widths)
        has_settled = pdhg.to_gain < PARAMS.settled * self._widths[-1]
        # A finer aggregation starts afresh, and needs time to catch up.
        has_time_for_finer = time_limit.left > PARAMS.more_aggregates * self._seconds
        if self._upper - self._lower <= self._allowed_width or (is_finest and has_stalled):
            self.is_finished = True
        elif not is_finest and (has_stalled or (has_settled and has_time_for_finer)):
            # Keep this aggregation's ends. The next turn then builds a finer one.
            self._best = self.exact_ends()
            self._pdhg, self._widths, self._seconds = None, [], 0.0
            self._seconds_a_step *= PARAMS.more_aggregates

    def _next_aggregation(self) -> RestartedPdhg | None:
        """None if there is no room for it."""
        first = max(PARAMS.first_aggregates, int(PARAMS.first_columns / self._columns_a_flow()))
        self._n_aggregates = self._n_aggregates * PARAMS.more_aggregates or first
        if self._instance.n_flows <= PARAMS.more_aggregates * self._n_aggregates and self._single_flows_fit():
            self._n_aggregates = self._instance.n_flows
            flows, waits = single_flows(self._instance), self._ascent.waits
            self._pdhg = RestartedPdhg(self._instance, flows, self._weights, waits, with_lower=True)
        else:
            self._pdhg = self._on_aggregates(self._n_aggregates)
        return self._pdhg

    def _columns_a_flow(self) -> float:
        """On average: the cells of the first grid in which a flow is likely to be sent, and those that it gains."""
        instance, waits = self._instance, self._ascent.waits
        rounds = np.union1d(first_rounds(instance, waits, MAX_PORT_CELLS), required_rounds(instance))
        cells = np.searchsorted(rounds, instance.releases + 2 * waits) - np.searchsorted(rounds, instance.releases)
        return float(cells[instance.owner].mean()) + PARAMS.cells_an_aggregate

    def _single_flows_fit(self) -> bool:
        instance = self._instance
        cells = len(required_rounds(instance)) + instance.n_coflows + PARAMS.cells_an_aggregate
        return cells * instance.n_ports <= MAX_PORT_CELLS and instance.n_flows * self._columns_a_flow() <= MAX_COLUMNS

    def _on_aggregates(self, count: int) -> RestartedPdhg | None:
        aggregates = aggregated(self._instance, self._pairs, self._ascent.waits, count)
        cells = min(self._columns_a_flow(), MAX_PORT_CELLS / aggregates.n_nodes)
        if cells < PARAMS.cells_an_aggregate or len(aggregates.size) * cells > MAX_COLUMNS:
            return None
        return RestartedPdhg(self._instance, aggregates, self._weights, self._ascent.waits, with_lower=False)


def _has_stalled(widths: list[float]) -> bool:
    """Whether the width has hardly fallen since half of the restarts ago, or since the patience if that is longer."""
    earlier = min(len(widths) - PARAMS.patience, len(widths) // 2)
    return earlier > 0 and not widths[-1] < PARAMS.progress * widths[earlier]
