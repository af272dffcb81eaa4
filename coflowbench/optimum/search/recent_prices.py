"""A pool of the duals that pruned earlier nodes, which are tried on a new prefix before any LP is solved.

Neighbouring orders usually fail for the same reason. Any prices give a valid bound, so old ones can
be tried freely, and far more cheaply than an LP.
"""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.optimum.search.prices import BlockPrices, from_floats
from coflowbench.solvers.models.blocks import Blocks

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
