"""The primal-dual hybrid gradient method (PDHG) for one grid LP, with diagonal scaling and column generation.

Three things make it work on instances whose sizes span six orders of magnitude. At each restart,
every variable gets a step in proportion to its own recent size. Each aggregate has columns only for the
cells that it uses or that are cheap. And a finer grid starts from the coarser one's iterate.

All costs here are sums of w_i (c_i - r_i) in floating point, with a largest weight of 1. They only steer.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.lp.aggregation import Aggregates
from coflowbench.lp.primal_dual_steps import (
    Iterate,
    SaddlePointProblem,
    Steps,
    best_slopes,
    cheapest_closed,
    iterate,
    price_mixes,
    runs_of,
    unload_mixes,
)
from coflowbench.lp.repair import Allocation


@dataclass(frozen=True)
class ScalingParams:
    """How the steps are scaled, and which columns are kept."""

    amount_floor: float = 0.1
    price_floor: float = 0.5
    stake_floor: float = 0.5
    """So that a variable at zero can move, its size counts as at least this share of an even spread."""
    memory: float = 0.5
    """How much of a column's recent size is kept at a restart."""
    unused: float = 0.02
    """An empty column closes when its recent size is below this share of an even spread."""
    opened: int = 12
    """How many cells each aggregate gains at a restart."""
    narrowest: float = 1e-4
    """An aggregate's spread in time counts as at least this share of its wait, which limits its stake's step."""
    tiny_weight: float = 1e-12
    """Stands in for a weight of zero where steps are scaled."""


PARAMS = ScalingParams()


class Cells(NamedTuple):
    """A grid as one of its two LPs sees it. An aggregate may use a cell if `openings` is above its release."""

    rounds: Ints
    times: Floats
    capacities: Floats
    openings: Ints


class FirstOrder:
    """The iterate `now` of PDHG on one grid LP, with its open columns. `primal_dual_steps.py` defines the variables.

    Column n is the aggregate _aggregate[n] in the cell _cell[n], and the columns go by aggregate and then by cell.
    `_recent` is a moving average of each column's amount. `balance` weighs the dual steps against the primal ones: a
    high one favours fitting the ports.
    """

    def __init__(self, aggregates: Aggregates, weights: Floats, cells: Cells, waits: Floats, balance: float) -> None:
        """Start with each aggregate spread evenly over twice its coflow's estimated wait."""
        self.aggregates, self.weights, self.cells, self.balance = aggregates, weights, cells, balance
        # [aggregate]: its coflow's weight, split evenly.
        self._even_stakes = (weights / np.maximum(np.diff(aggregates.offsets), 1))[aggregates.owner]
        first, stop = self._first, np.searchsorted(cells.rounds, aggregates.release + 2 * waits[aggregates.owner]) + 1
        stop = np.clip(stop, first + 1, len(cells.rounds))
        self._aggregate, self._cell = np.repeat(np.arange(len(first)), stop - first), ranges(first, stop)
        self._recent = self._spread(cells.capacities[self._cell])
        self.now = Iterate(self._recent, self._even_stakes, np.zeros((aggregates.n_nodes, len(cells.rounds))))

    @property
    def allocation(self) -> Allocation:
        """It may overload the ports."""
        return Allocation(self._aggregate, self._cell, self.now.amounts)

    @property
    def _first(self) -> Ints:
        """Each aggregate's first cell after its release."""
        return np.searchsorted(self.cells.openings, self.aggregates.release, side="right")

    @property
    def _times(self) -> Floats:
        """Each cell's time, and then that of the round after the grid."""
        return np.append(self.cells.times, self.cells.rounds[-1] + 1)

    @property
    def _starts(self) -> Ints:
        """Aggregate b has the columns starts[b] to starts[b + 1] - 1."""
        return np.searchsorted(self._aggregate, np.arange(len(self.aggregates.size) + 1))

    def waits(self, allocation: Allocation) -> Floats:
        """Each coflow's c_i - r_i. What the allocation leaves out counts as sent in the last round."""
        aggregates, end = self.aggregates, self.cells.rounds[-1] + 1
        waited = allocation.amount * (self.cells.times[allocation.cell] - aggregates.release[allocation.aggregate])
        left_out = np.maximum(aggregates.size - self._by_aggregate(allocation.amount, allocation.aggregate), 0)
        means = (
            self._by_aggregate(waited, allocation.aggregate) + left_out * (end - aggregates.release)
        ) / aggregates.size
        latest = np.zeros(len(self.weights))
        np.maximum.at(latest, aggregates.owner, means)
        return latest

    def cost(self, allocation: Allocation) -> float:
        return float(self.weights @ self.waits(allocation))

    def bound(self) -> tuple[Floats, float]:
        """The best slopes for the prices, and the lower bound that they give on this grid LP."""
        slopes, paid = best_slopes(self.aggregates, self.weights, self._times, self._first, self.now)
        # The Lagrangian bound: what the coflows pay, less the price of all capacity.
        return slopes, paid - float((self.now.prices[: self.aggregates.n_ports] @ self.cells.capacities).sum())

    def discretisation_error(self) -> Floats:
        """For each cell, an estimate of what it costs that the order within the cell is lost."""
        aggregates, lengths = self.aggregates, np.diff(self.cells.rounds, prepend=0).astype(float)
        # The variance of the rounds in a cell is (length^2 - 1) / 12. The estimate is half of that for each unit, times
        # its slope over its coflow's wait. It is zero for a cell of one round.
        slopes = (self.now.stakes + self._even_stakes) / aggregates.size / self.waits(self.allocation)[aggregates.owner]
        return np.bincount(self._cell, self.now.amounts * slopes[self._aggregate], len(lengths)) * (lengths**2 - 1) / 24

    def restart(self, count: int) -> None:
        """Take so many steps, then close the unused columns and open cheap ones."""
        problem, steps, even = self._scaled()
        # A port that no open column loads in a cell has room there, so its price is zero.
        prices = np.zeros(self.now.prices.shape)
        prices.flat[steps.rows] = self.now.prices.flat[steps.rows]
        moved = iterate(self.aggregates, problem, steps, self.now._replace(prices=prices), count)
        self.now = moved._replace(amounts=self._spread(moved.amounts))  # undoes the drift of single precision
        # The steps price a mix only in the cells where it is used. Choosing columns needs its price in all cells.
        everywhere = np.outer([0, len(self.cells.rounds)], np.ones(problem.spans.shape[1], dtype=np.int64))
        price_mixes(self.aggregates.mixes, everywhere, self.now.prices)

        # Close the columns that are empty and have had little of late.
        self._recent = PARAMS.memory * self._recent + (1 - PARAMS.memory) * self.now.amounts
        self._keep(np.flatnonzero((self.now.amounts > 0) | (self._recent >= PARAMS.unused * even)))
        # Column generation: `cheap` is [aggregate, opened], with -1 where there is no further cell.
        cheap = cheapest_closed(
            self.aggregates, self._times, self._first, self._starts, self._cell, self.now, PARAMS.opened
        )
        needed = np.searchsorted(self.cells.rounds, self.aggregates.period_end)  # later cells only add rounding errors
        wanted = (cheap >= 0) & (cheap <= needed[:, None])
        self._open(np.nonzero(wanted)[0], cheap[wanted])

    def refine(self, finer: Cells) -> None:
        """Move to a grid that has all rounds of this one."""
        coarse, self.cells = self.cells, finer
        # For each fine cell: the coarse cell that holds it, and its part of that cell's length.
        parent = np.searchsorted(coarse.rounds, finer.rounds)
        part = np.diff(finer.rounds, prepend=0) / np.diff(coarse.rounds, prepend=0)[parent]
        # Each column becomes one for each fine cell in its coarse one, and its amount is divided by length.
        children = np.searchsorted(parent, np.arange(len(coarse.rounds) + 1))
        cell = ranges(children[self._cell], children[self._cell + 1])
        self._keep(np.repeat(np.arange(len(self._cell)), np.diff(children)[self._cell]))
        self._cell, self._recent = cell, self._recent * part[cell]

        # The prices are interpolated linearly in time.
        place = np.interp(finer.times, coarse.times, np.arange(len(coarse.times)))
        below, above = (self.now.prices.take(ends(place).astype(np.int64), axis=1) for ends in (np.floor, np.ceil))
        self.now = Iterate(self.now.amounts * part[cell], self.now.stakes, below + (above - below) * (place % 1))

    def _scaled(self) -> tuple[SaddlePointProblem, Steps, Floats]:
        """The problem on the open columns, its step sizes, and an even spread of each aggregate.

        For any positive sizes of the variables, it is safe to give each one the step of its size over the
        sum of its coefficients times their variables' sizes (Pock and Chambolle's rule, rescaled).
        """
        aggregates, aggregate, cell, now = self.aggregates, self._aggregate, self._cell, self.now
        # In rounds after the release: `waits` is by column, and `typical` has the coflow's wait for each aggregate.
        waits = self.cells.times[cell] - aggregates.release[aggregate]
        typical = self.waits(self.allocation)[aggregates.owner]
        thinning = np.minimum(1, typical[aggregate] / waits) ** 2  # few units are sent long after the mean
        even = self._spread(self.cells.capacities[cell] * thinning)
        spans = self._spans()

        # The size of each variable is its recent or current value, plus a floor that lets it move away from zero.
        amount_size = self._recent + PARAMS.amount_floor * even
        even_stakes = self._even_stakes + PARAMS.tiny_weight
        stake_size = now.stakes + PARAMS.stake_floor * even_stakes
        price_size = now.prices + PARAMS.price_floor * self._loads(even_stakes[aggregate] * thinning, spans)
        price_mixes(aggregates.mixes, spans, price_size)

        # An aggregate's amounts have a fixed sum, so only the distance from its centre counts as a coefficient.
        centres = self._by_aggregate(amount_size * waits) / self._by_aggregate(amount_size)
        levers = np.abs(waits - centres[aggregate]) / aggregates.size[aggregate]
        # The sizes of the two prices that each column meets, and of the amounts that each capacity row meets.
        pulls = price_size[aggregates.src[aggregate], cell] + price_size[aggregates.dst[aggregate], cell]
        load_size = self._loads(amount_size, spans).ravel()
        rows = np.flatnonzero(load_size)
        steps = Steps(
            amounts=amount_size / (pulls + stake_size[aggregate] * levers) / self.balance,
            stakes=self.balance * stake_size / (self._by_aggregate(amount_size * levers) + PARAMS.narrowest * typical),
            rows=rows.astype(np.uint64),
            prices=self.balance * price_size.ravel()[rows] / load_size[rows],
        )
        capacities = self.cells.capacities[rows % len(self.cells.rounds)]
        return (
            SaddlePointProblem(self.weights, runs_of(aggregate, cell), self.cells.times, capacities, spans),
            steps,
            even,
        )

    def _spans(self) -> Ints:
        """[2, mix]: the first cell in which an open column uses the mix, and the one after the last."""
        starts, spans = self._starts, np.outer([len(self.cells.rounds), 0], [1] * self.aggregates.n_nodes)
        for nodes in (self.aggregates.src, self.aggregates.dst):
            np.minimum.at(spans[0], nodes, self._cell[starts[:-1]])
            np.maximum.at(spans[1], nodes, self._cell[starts[1:] - 1] + 1)
        return spans[:, self.aggregates.n_ports :].copy()

    def _loads(self, amounts: Floats, spans: Ints) -> Floats:
        """[node, cell], all of it on the ports."""
        loads = np.zeros(self.now.prices.shape)
        for nodes in (self.aggregates.src, self.aggregates.dst):
            np.add.at(loads.ravel(), nodes[self._aggregate] * len(self.cells.rounds) + self._cell, amounts)
        unload_mixes(self.aggregates.mixes, spans, loads)
        return loads

    def _by_aggregate(self, values: Floats, aggregate: Ints | None = None) -> Floats:
        """The sum for each aggregate. The values are those of the open columns, unless `aggregate` says otherwise."""
        return np.bincount(
            self._aggregate if aggregate is None else aggregate, values, len(self.aggregates.size)
        ).astype(float)

    def _spread(self, proportions: Floats) -> Floats:
        """Each aggregate's size over its columns."""
        return proportions * (self.aggregates.size / self._by_aggregate(proportions))[self._aggregate]

    def _keep(self, columns: Ints) -> None:
        self._aggregate, self._cell, self._recent = self._aggregate[columns], self._cell[columns], self._recent[columns]
        self.now = self.now._replace(amounts=self.now.amounts[columns])

    def _open(self, aggregate: Ints, cell: Ints) -> None:
        """Add empty columns, and restore the order by aggregate and cell."""
        self._aggregate, self._cell = np.append(self._aggregate, aggregate), np.append(self._cell, cell)
        self._recent = np.append(self._recent, np.zeros(len(cell)))
        self.now = self.now._replace(amounts=np.append(self.now.amounts, np.zeros(len(cell))))
        self._keep(np.argsort(self._aggregate * len(self.cells.rounds) + self._cell, kind="stable"))
