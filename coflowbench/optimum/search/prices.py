"""Safe Lagrangian bounds on the order model, computed in integers from prices: duals of the ports' capacities.

With a price on each port in each block, the capacity constraints can be dropped: each flow fills
its cheapest blocks, each block refunds its length times its prices, and each event takes the cheaper
end of its range. Any prices give a valid bound. A solver only proposes them, so one that is wrong
can slow the search but cannot mislead it.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit
from coflowbench.solvers.models.blocks import Blocks, OrderProgram
from coflowbench.solvers.program import Solution
from coflowbench.solvers.rational import Ray, Vector, common_denominator, exact_optimum, solve_in_fractions

Boxes = dict[int, tuple[int, int]]
"""The ranges that branching has put on columns of `Blocks.program`."""
Proof = dict[str, Any]
"""Prices, or a split of one variable with a proof for each side. docs/certificate-format.md has the format."""
PRICE_BITS = 56
"""For the sum of a block's prices: all the digits of a float, and room in an int64 to add two."""


class BlockPrices(NamedTuple):
    table: np.ndarray  # [block, port], in multiples of `unit`
    unit: Fraction

    def to_json(self) -> Proof:
        places = np.nonzero(self.table)
        entries = zip(places[0].tolist(), places[1].tolist(), self.table[places].tolist(), strict=True)
        return {"unit": str(self.unit), "prices": [list(entry) for entry in entries]}

    def bound(self, blocks: Blocks, boxes: Boxes) -> int:
        """The least cost of the steps, in whole weights."""
        flat, starts, n_times = self.table.ravel(), blocks.flow_starts, blocks.n_blocks + 1
        variable_prices = flat[blocks.rows[0]] + flat[blocks.rows[1]]
        sizes = blocks.instance.size[blocks.flows].tolist()
        payments = list(map(int.__mul__, np.minimum.reduceat(variable_prices, starts).tolist(), sizes))
        limits = {int(blocks.free[column - n_times]): box for column, box in boxes.items() if column >= n_times}
        for n in {int(np.searchsorted(starts, variable, side="right")) - 1 for variable in limits}:
            variables = range(starts[n], starts[n] + blocks.stop[n] - blocks.first[n])
            offers = sorted(
                (int(variable_prices[variable]), *limits.get(variable, (0, sizes[n]))) for variable in variables
            )
            left, payments[n] = sizes[n] - sum(low for _, low, _ in offers), 0
            for price, low, high in offers:
                more = max(0, min(left, high - low))
                payments[n] += price * (low + more)
                left -= more

        top, bottom = self.unit.as_integer_ratio()
        total = sum(payments) * top
        refunds = [0, *self.table.sum(axis=1).tolist(), 0]
        for event, (weight, *ends) in enumerate(
            zip(blocks.weights, blocks.low.tolist(), blocks.high.tolist(), strict=True)
        ):
            low, high = boxes.get(event, ends)
            slope = weight * bottom + (refunds[event + 1] - refunds[event]) * top
            total += slope * (low if slope >= 0 else high)
        return -(-total // bottom)


def from_floats(table: Floats, scale: int) -> BlockPrices:
    """Nearly table times scale, in integers whose sums fit an int64."""
    exponent = PRICE_BITS - math.frexp(table.sum(axis=1).max())[1]
    whole = np.round(np.ldexp(table, exponent)).astype(np.int64)
    common = int(np.gcd.reduce(whole.ravel())) or 1
    return BlockPrices(whole // common, scale * common * Fraction(2) ** -exponent)


def rounded_prices(blocks: Blocks, program: OrderProgram, solution: Solution) -> BlockPrices | None:
    if solution.y is None or not np.isfinite(solution.y).all():
        return None
    table = np.maximum(-np.append(solution.y, 0)[program.rows], 0)
    if solution.infeasible:
        return from_floats(table / (table.max() or 1), _ray_length(blocks))
    return from_floats(table, blocks.weight_scale)


def exact_prices(
    blocks: Blocks, program: OrderProgram, solution: Solution, time_limit: TimeLimit
) -> BlockPrices | None:
    optimum = exact_optimum(program.lp, solution, time_limit, _cost(blocks))
    return _from_duals(program, optimum.y) if optimum else None


def prices_in_fractions(
    blocks: Blocks, program: OrderProgram, time_limit: TimeLimit
) -> tuple[BlockPrices | None, Solution]:
    """Solve the LP without floats. In the solution, each fractional value is moved to the nearest half."""
    found = solve_in_fractions(program.lp, _cost(blocks), time_limit)
    if found is None:
        return None, Solution()
    prices = _from_duals(program, found.y)
    if isinstance(found, Ray):
        return prices._replace(unit=Fraction(_ray_length(blocks))), Solution()
    x = np.zeros(len(program.lp.cost))
    x[list(found.x)] = [(math.floor(value) + math.ceil(value)) / 2 for value in found.x.values()]
    return prices, Solution(x=x)


def _cost(blocks: Blocks) -> Vector:
    return {event: weight for event, weight in enumerate(blocks.weights) if weight}


def _from_duals(program: OrderProgram, y: Vector) -> BlockPrices:
    numerators, denominator = common_denominator([-y.get(row, 0) for row in program.rows.ravel().tolist()])
    return BlockPrices(np.array(numerators, dtype=object).reshape(program.rows.shape), Fraction(1, denominator))


def _ray_length(blocks: Blocks) -> int:
    """A ray proves any bound once it is long enough. This takes a tiny violation above the cost of any schedule."""
    return 2**20 * sum(blocks.instance.whole_weights) * blocks.instance.horizon


# A pool of the duals that pruned earlier nodes, which are tried on a new prefix before any LP is solved.
#
# Neighbouring orders usually fail for the same reason. Any prices give a valid bound, so old ones can
# be tried freely, and far more cheaply than an LP.


REMEMBERED = 16


class PriceMemory:
    """Keeps the prices as functions of time, the most recently useful first."""

    def __init__(self) -> None:
        self._entries: list[tuple[Floats, Floats]] = []  # the events' times, and the prices around them

    @property
    def suspects(self) -> Ints:
        """The ports of the latest conflict."""
        return np.flatnonzero(self._entries[0][1].any(axis=0)) if self._entries else np.zeros(0, dtype=np.int64)

    @property
    def turning_points(self) -> set[int]:
        """The times at which the latest conflict's prices change."""
        return {int(t) for moments, table in self._entries[:1] for t in moments[np.diff(table, axis=0).any(axis=1)]}

    def remember(self, blocks: Blocks, prices: BlockPrices) -> None:
        table = np.zeros((blocks.n_blocks + 2, blocks.instance.n_ports))
        table[1:-1] = prices.table / (prices.table.max() or 1)  # `recall` chooses the scale
        self._entries = [(blocks.moments, table), *self._entries[: REMEMBERED - 1]]

    def recall(self, blocks: Blocks, goal: float) -> BlockPrices | None:
        """The prices that look best in floating point, if they look good enough."""
        if not self._entries:
            return None
        middles = (blocks.moments[1:] + blocks.moments[:-1]) / 2
        tables = np.stack([table[np.searchsorted(moments, middles)] for moments, table in self._entries], axis=2)
        flat = tables.reshape(-1, len(self._entries))
        cheapest = np.minimum.reduceat(flat.take(blocks.rows[0], 0) + flat.take(blocks.rows[1], 0), blocks.flow_starts)
        drops = -np.diff(tables.sum(axis=1), axis=0, prepend=0, append=0)  # [event, entry]
        weights = np.array([w / blocks.weight_scale for w in blocks.weights])
        gains = blocks.instance.size[blocks.flows] @ cheapest - blocks.low @ drops
        # Scale them until some completion would rather move to the end of its range.
        movable = (blocks.low < blocks.high)[:, None] & (drops > 1e-12)
        scales = np.divide(weights[:, None], drops, out=np.full(drops.shape, 1e6), where=movable).min(axis=0)
        best = int((gains * scales).argmax())
        if (weights @ blocks.low + gains[best] * scales[best]) * blocks.weight_scale <= goal:
            return None
        del self._entries[best]
        prices = from_floats(tables[:, :, best] * scales[best], blocks.weight_scale)
        self.remember(blocks, prices)
        return prices
