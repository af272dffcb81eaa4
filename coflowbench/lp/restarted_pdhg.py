"""Restarted PDHG with grid refinement, on one aggregation of the flows.

PDHG is the primal-dual hybrid gradient method of Chambolle and Pock (2011), which `first_order.py` runs on one grid
LP. After each restart, its iterate is repaired into a feasible solution, which gives an upper end, and its duals
give a lower end. The cells of time with the largest discretisation error are then halved.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.lp.aggregation import Aggregates
from coflowbench.lp.first_order import Cells, FirstOrder
from coflowbench.lp.repair import Allocation, fitted, small_first
from coflowbench.lp.solutions import MAX_PORT_CELLS, Prices, Profiles, feasible_prices, rounded_profiles
from coflowbench.solvers.models import grid as grids
from coflowbench.solvers.models.grid import GridSolution

MAX_COLUMNS = 6_000_000
"""At about 150 bytes a column, the two LPs stay within 2 GB."""
COARSE_RESTARTS = 2
"""On each grid that leads up to the first one."""


@dataclass(frozen=True)
class PdhgParams:
    """A balance is the ratio of the dual steps to the primal ones. A large one makes the iterate fit the ports."""

    upper_balance: float = 10.0
    """At the start, for the upper LP, which must fit the ports."""
    coarse_balance: float = 2.0
    """In its place, when the upper LP starts on coarser grids."""
    coarse_cells: int = 100
    coarse_span: int = 8
    """The coarsest of these has at most so many cells, or a flow is likely to be sent in at most so many of them."""
    lower_balance: float = 0.15
    """For the lower LP, which needs only good prices."""
    balance_power: float = 0.1
    """The upper LP's balance follows this power of what repair costs over what is left to gain."""
    balance_range: tuple[float, float] = (0.5, 30.0)
    grid_error_factor: float = 2.5
    """Each grid LP is about this many times the estimated discretisation error away from the full LP."""
    refine_at: float = 0.5
    """A grid is refined when it causes more than this share of the error that the iterates have."""
    stall_restarts: int = 5
    stall_keeps: float = 0.9
    """The distance between the two LPs counts as the grid's error only if so many restarts keep this share of it.

    Before that, it mostly shows that the lower LP's iterate is overloaded, and a finer grid would only slow it down.
    """
    borrowing_loss: float = 1.0
    """The lower LP starts when the upper one's prices lose this many times the upper one's own error on it."""
    price_error: float = 1e-8
    """Rounding the prices may lower their bound by this share."""


PARAMS = PdhgParams()


def first_rounds(instance: Instance, waits: Floats, at_most: int) -> Ints:
    """The first grid: the releases, the coflows' likely ends, and doubling steps to each busy period's end."""
    busy = instance.bottlenecks > 0
    releases, lengths = instance.releases[busy], 2 * waits[busy]
    grain = 2 ** np.floor(np.log2(lengths / 2))  # lets coflows of like size share a round
    ends = (np.round((releases + lengths) / grain) * grain).astype(np.int64)
    # `latest` is each busy period's last release. `tails` is [period, k]: 2^k rounds later, or the period's end.
    period_ends = grids.busy_periods(instance)[1]
    last, latest = period_ends[-1], np.sort(releases)[np.searchsorted(np.sort(releases), period_ends) - 1]
    tails = np.minimum(latest[:, None] + 2 ** np.arange(int(last).bit_length() + 1), period_ends[:, None])
    rounds = np.unique(np.concatenate([releases, ends, tails.ravel()]))
    rounds = rounds[(rounds > 0) & (rounds < last)]
    # Keep every k-th round, with the least k that leaves at most so many. The last release stays in any case, so that
    # every flow has a cell after its own.
    thinned = rounds[:: -(-len(rounds) // at_most) or 1]
    return np.union1d(thinned, [releases.max() or last, last])


def _ever_finer(instance: Instance, waits: Floats, rounds: Ints) -> list[Ints]:
    """Grids that lead up to this one, each with half of the next one's cells.

    Many releases make the first grid fine, and a flow then needs many restarts to move across it. On a coarser grid,
    where a flow waits for the next cell after its release, it gets near its place at a fraction of the cost.
    """
    releases = instance.releases[instance.owner]
    likely_ends = releases + 2 * waits[instance.owner]
    needed = [releases.max() or rounds[-1], rounds[-1]]  # so that every flow has a cell
    ladder = [rounds]
    while len(coarsest := ladder[0]) > PARAMS.coarse_cells:
        spans = np.searchsorted(coarsest, likely_ends) - np.searchsorted(coarsest, releases)
        if spans.mean() <= PARAMS.coarse_span:
            break
        ladder.insert(0, np.union1d(coarsest[1::2], needed))
    return ladder


class RestartedPdhg:
    """Keeps the best ends so far. Only single flows, on a grid with all releases, give a lower end.

    `upper` and `lower` are sums of w_i (c_i - r_i) in floating point, with the `weights` given.
    """

    def __init__(
        self, instance: Instance, aggregates: Aggregates, weights: Floats, waits: Floats, *, with_lower: bool
    ) -> None:
        self._instance, self._aggregates = instance, aggregates
        self._max_cells = MAX_PORT_CELLS // aggregates.n_nodes
        rounds = first_rounds(instance, waits, self._max_cells // 2)
        # Aggregates come from traces, whose many short coflows a coarser grid would only mislead.
        first, *self._coming_grids = _ever_finer(instance, waits, rounds) if with_lower else [rounds]
        balance = PARAMS.coarse_balance if self._coming_grids else PARAMS.upper_balance
        self._upper_lp = FirstOrder(aggregates, weights, self._upper_cells(first), waits, balance)
        self._with_lower = with_lower
        self._small_first = small_first(instance)[aggregates.owner]
        self._lower_lp: FirstOrder | None = None
        self.upper, self.lower = np.inf, -np.inf
        self.to_gain = np.inf
        """About how far the upper end is from the best that these aggregates allow."""
        self._widths: list[float] = []  # on this grid
        self._best_allocation: tuple[Ints, Allocation] | None = None
        self._best_prices: tuple[Ints, GridSolution] | None = None

    @property
    def n_columns(self) -> int:
        """Of both LPs together."""
        return sum(len(lp.allocation.cell) for lp in (self._upper_lp, self._lower_lp) if lp)

    def advance(self, steps: int, enough: float, known_lower: float = 0) -> None:
        """One restart of each LP. A grid whose error is below `enough` is not refined."""
        while self._coming_grids:  # only in the first call
            for _ in range(COARSE_RESTARTS):
                self._upper_lp.restart(steps)
            self._upper_lp.refine(self._upper_cells(self._coming_grids.pop(0)))
        self._upper_lp.restart(steps)
        # What the prices prove about the upper LP. That LP is a restriction, so this is no bound on the full one.
        own_bound = self._upper_lp.bound()[1]
        # Slowing all alike suits a small overload, and sparing the small coflows a large one.
        slowed_alike = self._repair(None)
        repaired = min(slowed_alike, self._repair(self._small_first))
        upper_lp_bound = max(own_bound, known_lower, self.lower)
        self._rebalance(slowed_alike, upper_lp_bound)
        # The width has two causes. More steps lower the step error, and only a finer grid lowers the grid error.
        step_error = repaired - upper_lp_bound
        errors = self._upper_lp.discretisation_error()
        grid_error = PARAMS.grid_error_factor * errors.sum()
        self.to_gain = max(self.upper - upper_lp_bound, 0) + grid_error
        # Where a lower end is wanted, the grid's error counts twice, since both LPs have it.
        if self._with_lower and not self._lower_lp:
            self._borrow_prices(own_bound)
            grid_error *= 2
        elif self._lower_lp:
            lower_value, lower_error = self._advance_lower(self._lower_lp, steps)
            grid_error, step_error = 2 * grid_error, step_error + lower_error
            self._widths.append(self.upper - self.lower)
            if (
                len(self._widths) > PARAMS.stall_restarts
                and self._widths[-1] > PARAMS.stall_keeps * self._widths[-PARAMS.stall_restarts]
            ):
                grid_error = max(grid_error, upper_lp_bound - lower_value)
        if grid_error > max(PARAMS.refine_at * step_error, enough):
            self._refine(errors)

    def primal(self) -> Profiles | None:
        if self._best_allocation is None:
            return None
        (rounds, allocation), aggregates = self._best_allocation, self._aggregates
        parts = allocation.amount / aggregates.size[allocation.aggregate]
        return rounded_profiles(
            self._instance, rounds, aggregates.of_flow, (allocation.aggregate, allocation.cell), parts
        )

    def dual(self) -> Prices | None:
        if self._best_prices is None or self.lower <= 0:
            return None
        rounds, solution = self._best_prices
        # Rounding moves each price and slope by about 1 / scale, and the bound by about units * rounds times that.
        scale = self._instance.units * float(rounds[-1]) / (PARAMS.price_error * self.lower)
        return feasible_prices(self._instance, rounds, solution, scale)

    def _repair(self, rank: Ints | None) -> float:
        """The cost of the upper LP's iterate, once it fits the ports. It is kept if it is the best so far."""
        lp = self._upper_lp
        allocation = fitted(self._aggregates, lp.cells.capacities, lp.allocation, rank)
        cost = lp.cost(allocation)
        if cost < self.upper:
            self.upper, self._best_allocation = cost, (lp.cells.rounds, allocation)
        return cost

    def _rebalance(self, repaired: float, bound: float) -> None:
        """Shift the upper LP's steps towards feasibility if the repair costs more than is left to gain."""
        lp = self._upper_lp
        planned, noise = lp.cost(lp.allocation), PARAMS.price_error * repaired
        leaning = ((abs(repaired - planned) + noise) / (abs(planned - bound) + noise)) ** PARAMS.balance_power
        lp.balance = float(np.clip(lp.balance * leaning, *PARAMS.balance_range))

    def _borrow_prices(self, own_bound: float) -> None:
        """At first, the upper LP's prices serve the lower one. It takes steps of its own once that loses too much.

        `own_bound` is what the prices give on the upper LP.
        """
        lp = copy.copy(self._upper_lp)
        lp.refine(self._lower_cells(lp.cells.rounds))
        if own_bound - self._take_bound(lp) > PARAMS.borrowing_loss * (self.upper - own_bound):
            self._lower_lp, lp.balance = lp, PARAMS.lower_balance

    def _take_bound(self, lp: FirstOrder) -> float:
        slopes, bound = lp.bound()
        if bound > self.lower:
            solution = GridSolution(np.zeros(0), slopes, lp.now.prices.T)
            self.lower, self._best_prices = bound, (lp.cells.rounds, solution)
        return bound

    def _advance_lower(self, lp: FirstOrder, steps: int) -> tuple[float, float]:
        """The lower LP's likely value, and how far off that may be."""
        lp.restart(steps)
        bound, planned = self._take_bound(lp), lp.cost(lp.allocation)
        return max(planned, bound), abs(planned - bound)

    def _refine(self, errors: Floats) -> None:
        """Halve the cells whose discretisation error is above the mean."""
        rounds = self._upper_lp.cells.rounds
        middles = (rounds - np.diff(rounds, prepend=0) // 2)[(errors >= errors.mean()) & (errors > 0)]
        # The grid stays as it is if the tables of prices or the columns would outgrow their limits.
        growth = 1 + len(middles) / len(rounds)
        lps = [self._upper_lp, *filter(None, [self._lower_lp])]
        if any(len(lp.cells.rounds) + len(middles) > self._max_cells for lp in lps):
            return
        if any(growth * len(lp.allocation.cell) > MAX_COLUMNS for lp in lps):
            return
        rounds, self._widths = np.union1d(rounds, middles), []
        self._upper_lp.refine(self._upper_cells(rounds))
        if self._lower_lp:
            self._lower_lp.refine(self._lower_cells(rounds))

    def _upper_cells(self, rounds: Ints) -> Cells:
        """A cell is open to an aggregate only if all of its rounds are after the release."""
        return Cells(rounds, *grids.upper_cells(rounds), np.append(0, rounds[:-1]) + 1)

    def _lower_cells(self, rounds: Ints) -> Cells:
        """This LP is a relaxation only if its grid has each release and the round after it, so those are added."""
        rounds = np.union1d(rounds, grids.required_rounds(self._instance))
        return Cells(rounds, *grids.lower_cells(rounds), rounds)
