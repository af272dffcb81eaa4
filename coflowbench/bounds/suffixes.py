"""The port table for any number of coflows, built from the end of the order.

Take coflows off the whole set one by one. That gives togo(S) exactly, and the ordering LP's dual bounds
what S itself costs, as a sum over its pairs. A set is dropped when the two together reach the ceiling.
By induction over its suffixes, an order that costs less than the ceiling keeps all its sets.

With unequal sizes, the dual is weak mainly on the large coflows, which come last. So once a few of
them are placed, the bound is nearly exact, and very few sets survive.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.arrays import Floats
from coflowbench.bounds.ordering import OrderingDual
from coflowbench.bounds.ports import busiest_ports
from coflowbench.instance import Instance
from coflowbench.limits import Deadline

EXACT_BITS = 51
"""Costs are scaled to whole numbers below this power of two, which floats add and multiply exactly."""
MAX_COFLOWS, MAX_RELEASES = 2000, 64
"""A set costs the square of the coflows, and a pass over the ports for each distinct release."""
MAX_BYTES = 1_000_000_000
"""Of a table."""
CELLS_AT_ONCE = 500_000
"""Sets times coflows in one step."""
MERGED_AFTER = 8
"""Candidates are merged and cut when there are this many times the width, which bounds their memory."""
Keys = NDArray[Any]
"""Sets as their bits, in a type that NumPy can sort."""


class Layer(NamedTuple):
    """The sets of one size, sorted."""

    keys: Keys
    togo: Floats
    span: Floats


@dataclass(frozen=True)
class SuffixTable:
    ceiling: int
    layers: dict[int, Layer]
    n_coflows: int
    scale: Fraction
    multipliers: dict[str, Any]
    _togos: dict[int, float] = field(default_factory=dict)

    def togo(self, members: int) -> float:
        if members not in self._togos:
            self._look_up([members])
        return self._togos.get(members, math.inf)

    def moves(self, members: int) -> list[tuple[int, int]]:
        outside = [i for i in range(self.n_coflows) if not members >> i & 1]
        spans = self._look_up([members | 1 << i for i in outside]) if outside else []
        return [(i, span) for i, span in zip(outside, spans, strict=True) if span]

    def proof(self, bound: int) -> dict[str, Any]:
        """A lower ceiling is enough for a lower bound, and quicker to verify."""
        return {"suffixes": self.multipliers | {"ceiling": min(bound, self.ceiling)}}

    def _look_up(self, sets: list[int]) -> list[int]:
        """The spans of these sets of one size, or 0 for those that are missing. Their togos are kept."""
        spans, layer, width = [0] * len(sets), self.layers.get(sets[0].bit_count()), _key_bytes(self.n_coflows)
        if layer:
            keys = np.frombuffer(b"".join(members.to_bytes(width, "little") for members in sets), layer.keys.dtype)
            places = np.minimum(layer.keys.searchsorted(keys), len(layer.keys) - 1)
            top, bottom = self.scale.as_integer_ratio()
            for n in np.flatnonzero(layer.keys[places] == keys).tolist():
                spans[n] = int(layer.span[places[n]])
                self._togos[sets[n]] = -(-int(layer.togo[places[n]]) * bottom // top)
        return spans


class SuffixBuilder:
    """Builds the tables of one instance, whose coflows are sorted by release."""

    def __init__(self, instance: Instance, dual: OrderingDual) -> None:
        largest = sum(instance.whole_weights) * (int(instance.releases.max()) + int(instance.degree.max()))
        self._scale = Fraction(2) ** (EXACT_BITS - largest.bit_length())
        self._weights = np.array([float(math.floor(w * self._scale)) for w in instance.whole_weights])
        multipliers = np.floor(dual.multipliers[:, :-1] * float(dual.unit * self._scale))
        rows = [[[int(p), int(row[p])] for p in np.flatnonzero(row)] for row in multipliers]
        self._record = {"scale": str(self._scale), "multipliers": rows}

        # pairs[i, j] is what the later of the two pays, and pairs[i, i] what i pays anyway.
        paid, on_ports = multipliers @ instance.loads.T, multipliers.sum(axis=1)
        own = on_ports * instance.first_release + (self._weights - on_ports) * instance.solo_completions
        self._pairs = np.minimum(paid, paid.T) + np.diag(own)
        self._loads, self._releases = busiest_ports(instance).astype(float), instance.releases
        self.widest = MAX_BYTES // (_key_bytes(instance.n_coflows) + 16) // instance.n_coflows

    @staticmethod
    def fits(instance: Instance) -> bool:
        return instance.n_coflows <= MAX_COFLOWS and len(np.unique(instance.releases)) <= MAX_RELEASES

    def build(self, ceiling: int, width: int, deadline: Deadline) -> SuffixTable:
        """The table for a ceiling, which drops whenever a layer has more than `width` sets."""
        k, layers = len(self._weights), {}
        keys = _keys(np.frombuffer(((1 << k) - 1).to_bytes(_key_bytes(k), "little"), dtype=np.uint8)[None])
        togo, chunk = np.zeros(1), max(CELLS_AT_ONCE // k, 1)
        for size in reversed(range(k + 1)):
            if not len(keys):
                break
            spans, found = [], []
            for start in range(0, len(keys), chunk):
                deadline.enforce()
                span, smaller = self._shrink(keys[start : start + chunk], togo[start : start + chunk], ceiling)
                spans.append(span)
                found.append(smaller)
                if start + chunk >= len(keys) or sum(len(part[0]) for part in found) > MERGED_AFTER * width:
                    best, ceiling = self._best_sets(found, width, ceiling)
                    found = [best]
            layers[size] = Layer(keys, togo, np.concatenate(spans))
            keys, togo, _ = found[0]
        return SuffixTable(ceiling, layers, k, self._scale, self._record)

    def _shrink(self, keys: Keys, togo: Floats, ceiling: int) -> tuple[Floats, tuple[Keys, Floats, Floats]]:
        """The sets' spans, and each set less one coflow that may stay below the ceiling, with togo and estimate."""
        rows = keys.view(np.uint8).reshape(len(keys), -1)
        members = np.unpackbits(rows, axis=1, count=len(self._weights), bitorder="little").astype(float)
        span, shares = self._spans(members), members @ self._pairs
        head = ((shares + self._pairs.diagonal()) * members).sum(axis=1) / 2
        togos = togo[:, None] + span[:, None] * self._weights
        estimates = togos + head[:, None] - shares
        parent, last = np.nonzero((estimates <= self._highest(ceiling)) & (members > 0))
        smaller = rows[parent]
        smaller[np.arange(len(last)), last // 8] ^= (1 << last % 8).astype(np.uint8)
        return span, (_keys(smaller), togos[parent, last], estimates[parent, last])

    def _spans(self, members: Floats) -> Floats:
        starts = np.unique(self._releases, return_index=True)[1]
        span, later, stop = np.zeros(len(members)), np.zeros((self._loads.shape[1], len(members))), len(self._releases)
        for start in starts[::-1]:
            later += self._loads[start:stop].T @ members[:, start:stop].T
            load, stop = later.max(axis=0), start
            np.maximum(span, (self._releases[start] + load) * (load > 0), out=span)
        return span

    def _best_sets(
        self, found: list[tuple[Keys, Floats, Floats]], width: int, ceiling: int
    ) -> tuple[tuple[Keys, Floats, Floats], int]:
        """The distinct sets, at most `width`, and the ceiling below which none is missing."""
        keys, togo, estimate = (np.concatenate(part) for part in zip(*found, strict=True))
        if not len(keys):
            return (keys, togo, estimate), ceiling
        order = np.argsort(keys)
        starts = np.flatnonzero(np.append(True, keys[order[1:]] != keys[order[:-1]]))
        keys, togo, estimate = keys[order[starts]], *(np.minimum.reduceat(a[order], starts) for a in (togo, estimate))
        if len(keys) > width:
            ceiling = min(ceiling, math.ceil(int(np.partition(estimate, width)[width]) / self._scale))
        kept = estimate <= self._highest(ceiling)
        return (keys[kept], togo[kept], estimate[kept]), ceiling

    def _highest(self, ceiling: int) -> float:
        """Costs are whole, so this is the most that one below the ceiling can be."""
        return float(math.floor((ceiling - 1) * self._scale))


def _key_bytes(n_coflows: int) -> int:
    return max(8, -(-n_coflows // 8))


def _keys(rows: NDArray[np.uint8]) -> Keys:
    return np.ascontiguousarray(rows).view("<u8" if rows.shape[1] == 8 else f"S{rows.shape[1]}")[:, 0]
