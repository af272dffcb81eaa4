"""Rebuilds the port table for only those sets that a schedule below a cutoff can complete first.

Coflows are taken off the whole set one by one, each paying the makespan of the set that it completes. What
is left costs at least the ordering LP's dual on it: the multipliers weigh, for coflow j and a port, that
C_j is at least the first release plus the load of j and of those before it. The rest of w_j weighs j's
completion alone. A set goes when the two costs leave no whole cost below the cutoff.

A subproblem that bounds the real cost of a set's rest may replace what the ports give, before the smaller sets
are built on it.

Let i have no more units than j between any two ports, no less weight and no later release. Giving i the
earliest of both coflows' rounds on each pair of ports costs nothing, and completes i before j. Such exchanges
end, as they follow one ranking of the coflows. So only schedules that obey the `dominating` pairs count.

Weights are multiplied by `scale` and rounded down. All numbers are then whole and below 2**53, where
floats are exact.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from coflowbench.certificates.budget import TableAllowance, spend
from coflowbench.certificates.port_table import loads_of, makespans_of
from coflowbench.certificates.reading import fraction, require, whole
from coflowbench.core.instance import Instance

MAX_COFLOWS = 2000
STEPS_A_MULTIPLIER = 3_000_000_000
"""What each multiplier earns of the allowance for tables. A proof has a few for each coflow."""
ENTRIES_AT_ONCE = 500_000
LARGEST_SUBPROBLEM = 2**52
"""A subproblem's scaled bound counts up to this. It has the weights before rounding, and so could pass 2**53."""


class SuffixSets:
    """`lookup` gives a set's makespan and the least cost of the rest, in whole weights, or None if the set is gone."""

    def __init__(self, instance: Instance, proof: Any) -> None:
        require(instance.n_coflows <= MAX_COFLOWS, "too many coflows for a table from the end")
        self._scale = fraction(proof["scale"])
        self.cutoff = whole(proof["ceiling"])
        weights = [math.floor(w * self._scale) for w in instance.whole_weights]
        horizon = int(instance.releases.max()) + int(instance.degree.max())
        require(self._scale > 0 and sum(weights) * horizon < 2**51, "the scale is zero or too large")
        require(bool(np.all(np.diff(instance.releases) >= 0)), "the coflows are not sorted by release")
        self._weights = np.array(weights, float)
        self._releases = instance.releases
        self._loads = loads_of(instance) * 1.0  # [coflow, port]
        spend(len(weights) ** 2 * (50 + instance.n_ports // 8))
        self._after = _completes_after(instance, proof["dominating"])
        self._pairs = _pair_costs(instance, weights, proof["multipliers"], self._after)
        # Costs are whole, so one below the cutoff is at most cutoff - 1.
        self._limit = float(min(math.floor((self.cutoff - 1) * self._scale), 2**53))
        n_multipliers = sum(len({port for port, value in row if value}) for row in proof["multipliers"])
        self._allowance = TableAllowance(n_multipliers * STEPS_A_MULTIPLIER)
        # A set's makespan takes a product with the loads for each release, and its cost two with the pairs.
        k = len(weights)
        port_passes = instance.n_ports * len(np.unique(instance.releases))
        self._steps_a_set = 20 * k + 2 * port_passes + k * (2 * k + port_passes) // 16

        self._smallest = len(weights)
        everyone = np.ones((1, len(weights)), dtype=bool)
        # By their number of members: the sets' sorted keys, their makespans, and the scaled cost of the rest.
        self._layers = {self._smallest: (_sort_keys(everyone), self._makespans(everyone * 1.0), np.zeros(1))}

    def lookup(self, members: int) -> tuple[int, int] | None:
        """The layers down to this set's are built now, so no subproblem may come later for a larger set."""
        while self._smallest > members.bit_count():
            self._add_layer()
        _, makespans, rests = self._layers[members.bit_count()]
        place = self._place(members)
        return None if place is None else (int(makespans[place]), math.ceil(int(rests[place]) / self._scale))

    def add_subproblem(self, members: int, bound: float) -> None:
        _, _, rests = self._layers[members.bit_count()]
        place = self._place(members)
        if place is not None:
            if bound >= self.cutoff:
                scaled = math.ceil(self.cutoff * self._scale)  # no schedule below the cutoff completes this set first
            else:
                scaled = min(math.floor(bound * self._scale), LARGEST_SUBPROBLEM)
            rests[place] = max(rests[place], scaled)

    def _place(self, members: int) -> int | None:
        keys = self._layers[members.bit_count()][0]
        key = np.frombuffer(members.to_bytes(keys.itemsize, "little"), dtype=keys.dtype)[0]
        place = int(keys.searchsorted(key))
        return place if place < len(keys) and keys[place] == key else None

    def _add_layer(self) -> None:
        larger = self._layers[self._smallest]
        k = len(self._weights)
        self._allowance.spend(200_000 + len(larger[0]) * self._steps_a_set)
        found = []
        n_bytes = sum(part.nbytes for layer in self._layers.values() for part in layer)
        for piece in zip(*map(self._pieces, larger), strict=True):
            found.append(self._step(*piece))
            # Sorting the candidates takes a few copies of them.
            n_bytes += 3 * sum(part.nbytes for part in found[-1])
            self._allowance.hold(n_bytes)
        smaller, costs = map(np.concatenate, zip(*found, strict=True))
        keys, place = np.unique(smaller, return_inverse=True)
        # The search gives each layer an equal share of its memory, so a far wider one is refused at once.
        self._allowance.hold(k * len(keys) * (keys.itemsize + 16))
        # A set may be reached from several larger ones. A schedule may take any of these ways, so the least counts.
        rests = np.full(len(keys), np.inf)
        np.minimum.at(rests, place, costs)
        makespans = np.concatenate([self._makespans(self._inside(piece) * 1.0) for piece in self._pieces(keys)])
        self._smallest -= 1
        self._layers[self._smallest] = keys, makespans, rests

    def _pieces(self, by_set: np.ndarray) -> list[np.ndarray]:
        return np.array_split(by_set, len(by_set) * len(self._weights) // ENTRIES_AT_ONCE + 1)

    def _inside(self, keys: np.ndarray) -> np.ndarray:
        bits = np.unpackbits(keys.view(np.uint8).reshape(-1, keys.itemsize), axis=1, bitorder="little")
        return bits[:, : len(self._weights)] > 0

    def _makespans(self, members: np.ndarray) -> np.ndarray:
        return makespans_of(self._loads, self._releases, members)

    def _step(self, keys: np.ndarray, makespans: np.ndarray, rests: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sets one smaller that stay, each with the cost of its rest."""
        inside = self._inside(keys)  # [set, coflow], like the other tables here
        members = inside * 1.0
        # A set costs at least the sum over its pairs, each counted once. Taking out j removes j's terms from that sum.
        terms_of = members @ self._pairs
        whole_set = ((members * terms_of).sum(axis=1) + members @ self._pairs.diagonal()) / 2  # [set]
        # If j is the set's last coflow, it joins the rest, and pays at least the set's makespan.
        costs = rests[:, None] + np.outer(makespans, self._weights)
        below_cutoff = costs + whole_set[:, None] - terms_of <= self._limit
        may_be_last = inside & (members @ self._after == 0)  # no other member has to complete after it
        entry, last = np.nonzero(may_be_last & below_cutoff)
        self._allowance.spend(len(entry) * (150 + len(self._weights)))
        smaller = inside[entry]
        smaller[np.arange(len(entry)), last] = False
        return _sort_keys(smaller), costs[entry, last]


def _completes_after(instance: Instance, pairs: Any) -> np.ndarray:
    """[j, i] is 1 if the pair [i, j] is listed."""
    k, weights, releases = instance.n_coflows, instance.whole_weights, instance.releases.tolist()
    units = {i: _units_between_ports(instance, i) for i in {whole(i, k) for pair in pairs for i in pair}}
    rank = {i: (sum(units[i].values()), -weights[i], releases[i], i) for i in units}
    after = np.zeros((k, k))
    for i, j in pairs:
        spend(turns=len(units[i]))
        smaller = all(size <= units[j].get(ports, 0) for ports, size in units[i].items())
        # The rank breaks ties between equal coflows, so that the pairs can form no cycle.
        dominates = smaller and weights[i] >= weights[j] and releases[i] <= releases[j] and rank[i] < rank[j]
        require(dominates, f"coflow {i} does not dominate coflow {j}")
        after[j, i] = 1
    return after


def _units_between_ports(instance: Instance, i: int) -> dict[tuple[int, int], int]:
    return {(int(instance.src[f]), int(instance.dst[f])): int(instance.size[f]) for f in instance.flows_of(i)}


def _pair_costs(instance: Instance, weights: list[int], multipliers: Any, after: np.ndarray) -> np.ndarray:
    """[i, j] is the least that the later of the two pays for the other. [j, j] is what j pays in any case."""
    require(len(multipliers) == len(weights), "each coflow needs its multipliers")
    table = np.zeros(instance.loads.shape)  # [coflow, port]: the multipliers
    own = []  # [coflow]: what it pays apart from any load
    for j, entries in enumerate(multipliers):
        used = sum(whole(multiplier) for _, multiplier in entries)
        # The inequalities may use up w_j, but no more, so that their sum is at most the cost.
        require(used <= weights[j], f"coflow {j}'s multipliers exceed its weight")
        for port, multiplier in entries:
            table[j, whole(port, instance.n_ports)] += multiplier
        own.append(used * int(instance.releases[0]) + (weights[j] - used) * int(instance.solo_completions[j]))
    # pays[j, i] is what j pays if i completes no later. A listed pair has a known order. Of any other pair, the cheaper
    # order counts.
    pays = table @ instance.loads.T
    least = np.where(after > 0, pays, np.where(after.T > 0, pays.T, np.minimum(pays, pays.T)))
    return np.asarray(least + np.diag(own))


def _sort_keys(inside: np.ndarray) -> np.ndarray:
    """Each row of truth values as one number, or as one string of bytes if it is too long."""
    packed = np.zeros((len(inside), max(8, (inside.shape[1] + 7) // 8)), dtype=np.uint8)
    packed[:, : (inside.shape[1] + 7) // 8] = np.packbits(inside, axis=1, bitorder="little")
    return packed.view("<u8" if packed.shape[1] == 8 else f"S{packed.shape[1]}").reshape(-1)
