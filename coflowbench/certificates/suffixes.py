"""Rebuilds the port table for only those sets that a schedule below a ceiling can complete first.

Coflows are taken off the whole set one by one, each paying the span of the set that it completes. What
is left costs at least the ordering LP's dual on it: the multipliers weigh, for coflow j and a port, that
C_j is at least the first release plus the load of j and of those before it. The rest of w_j weighs j's
completion alone. A set goes when the two costs leave no whole cost below the ceiling.

Weights are multiplied by `scale` and rounded down. All numbers are then whole and below 2**53, where
floats are exact.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from coflowbench.certificates.reading import fraction, require, whole
from coflowbench.instance import Instance

MAX_BYTES = 2_000_000_000
CELLS_AT_ONCE = 500_000


class SuffixSets:
    """`lookup` gives a set's span and the least cost of the rest, in whole weights, or None if the set is gone."""

    def __init__(self, instance: Instance, proof: Any) -> None:
        self._scale, self.ceiling = fraction(proof["scale"]), whole(proof["ceiling"])
        weights = [math.floor(w * self._scale) for w in instance.whole_weights]
        horizon = int(instance.releases.max()) + int(instance.degree.max())
        require(self._scale > 0 and sum(weights) * horizon < 2**51, "the scale is zero or too large")
        require(bool(np.all(np.diff(instance.releases) >= 0)), "the coflows are not sorted by release")
        self._weights, self._releases, self._loads = np.array(weights, float), instance.releases, instance.loads * 1.0
        self._pairs = _pair_costs(instance, weights, proof["multipliers"])
        self._limit = float(min(math.floor((self.ceiling - 1) * self._scale), 2**53))

        k = len(weights)
        self._layers: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        names, rests, size = _names(np.ones((1, k), dtype=bool)), np.zeros(1), 0
        for count in range(k, -1, -1):
            pieces = min(len(names), len(names) * k // CELLS_AT_ONCE + 1)
            steps = map(self._step, np.array_split(names, pieces), np.array_split(rests, pieces))
            spans, smaller, costs = map(np.concatenate, zip(*steps, strict=True))
            self._layers[count] = names, spans, rests
            names, place = np.unique(smaller, return_inverse=True)
            rests = np.full(len(names), np.inf)
            np.minimum.at(rests, place, costs)
            size += names.nbytes + 2 * rests.nbytes
            require(size <= MAX_BYTES, "the ceiling leaves too many sets")
            if not len(names):
                break

    def lookup(self, members: int) -> tuple[int, int] | None:
        if members.bit_count() not in self._layers:
            return None
        names, spans, rests = self._layers[members.bit_count()]
        name = np.frombuffer(members.to_bytes(names.itemsize, "little"), dtype=names.dtype)[0]
        place = int(names.searchsorted(name))
        if place == len(names) or names[place] != name:
            return None
        return int(spans[place]), math.ceil(int(rests[place]) / self._scale)

    def _step(self, names: np.ndarray, rests: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """These sets' spans, and the sets one smaller that stay, each with the cost of its rest."""
        k = len(self._weights)
        inside = np.unpackbits(names.view(np.uint8).reshape(len(names), -1), axis=1, bitorder="little")[:, :k] > 0
        members, spans = inside.astype(float), np.zeros(len(names))
        for release in set(self._releases.tolist()):
            first = np.searchsorted(self._releases, release)
            load = (self._loads[first:].T @ members[:, first:].T).max(axis=0)
            spans = np.maximum(spans, np.where(load > 0, release + load, 0))
        with_each = members @ self._pairs
        whole_set = ((members * with_each).sum(axis=1) + members @ self._pairs.diagonal()) / 2
        costs = rests[:, None] + np.outer(spans, self._weights)
        entry, last = np.nonzero(inside & (costs + whole_set[:, None] - with_each <= self._limit))
        smaller = inside[entry]
        smaller[np.arange(len(entry)), last] = False
        return spans, _names(smaller), costs[entry, last]


def _pair_costs(instance: Instance, weights: list[int], multipliers: Any) -> np.ndarray:
    """[i, j] is the least that the later of the two pays for the other. [j, j] is what j pays in any case."""
    require(len(multipliers) == len(weights), "each coflow needs its multipliers")
    table, own = np.zeros(instance.loads.shape), []
    for j, entries in enumerate(multipliers):
        used = sum(whole(multiplier) for _, multiplier in entries)
        require(used <= weights[j], f"coflow {j}'s multipliers exceed its weight")
        for port, multiplier in entries:
            table[j, whole(port, instance.n_ports)] += multiplier
        own.append(used * int(instance.releases[0]) + (weights[j] - used) * int(instance.solo_completions[j]))
    pays = table @ instance.loads.T
    return np.asarray(np.minimum(pays, pays.T) + np.diag(own))


def _names(inside: np.ndarray) -> np.ndarray:
    """Each row of truth values as one number, or as one string of bytes if it is too long."""
    packed = np.zeros((len(inside), max(8, (inside.shape[1] + 7) // 8)), dtype=np.uint8)
    packed[:, : (inside.shape[1] + 7) // 8] = np.packbits(inside, axis=1, bitorder="little")
    return packed.view("<u8" if packed.shape[1] == 8 else f"S{packed.shape[1]}").reshape(-1)
