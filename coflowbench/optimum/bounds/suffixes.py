"""A backward dynamic program over subsets, with states pruned by a Lagrangian bound and by dominance.

It solves the concurrent open shop relaxation for any number of coflows. Take coflows off the whole set one by one.
That gives cost_to_go(S) exactly, and the ordering LP's dual bounds what S itself costs, as a sum over its pairs.
A set is dropped when the two together reach the cutoff. By induction over its suffixes, an order that costs less
than the cutoff keeps all its sets. If too many sets of one size are left, the cheapest are kept, and the cutoff
falls to the estimate of the cheapest one that is dropped.

With unequal sizes, the dual is weak mainly on the large coflows, which come last. So once a few of
them are placed, the bound is nearly exact, and very few sets survive.

Any other bound on the coflows outside S may replace cost_to_go(S), and the smaller sets then inherit it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds.all_sets import busiest_ports
from coflowbench.optimum.bounds.ordering import OrderingDual

EXACT_BITS = 51
"""Costs are scaled to whole numbers below this power of two, which floats add and multiply exactly."""
MAX_COFLOWS, MAX_RELEASES = 2000, 64
"""A set costs the square of the coflows, and a pass over the ports for each distinct release."""
MAX_BYTES = 1_000_000_000
"""Of a table."""
ENTRIES_AT_ONCE = 500_000
"""Sets times coflows in one step."""
MERGED_AFTER = 8
"""Candidates are merged and cut when there are this many times the width, which bounds their memory."""
Keys = NDArray[Any]
"""Sets as their bits, in a type that NumPy can sort."""
Candidates = tuple[Keys, Floats, Floats]
"""Sets, their costs to go, and their estimates."""


class Layer(NamedTuple):
    """The sets of one size, sorted."""

    keys: Keys
    cost_to_go: Floats
    makespan: Floats


@dataclass(frozen=True)
class SuffixTable:
    cutoff: int
    layers: dict[int, Layer]
    n_coflows: int
    scale: Fraction
    multipliers: dict[str, Any]
    estimates: Floats
    """For the smallest sets so far, cost to go plus the bound on their own cost."""
    _costs_to_go: dict[int, float] = field(default_factory=dict)

    def cost_to_go(self, members: int) -> float:
        if members.bit_count() not in self.layers:
            return 0  # the table is not built that far
        if members not in self._costs_to_go:
            self._look_up([members])
        return self._costs_to_go.get(members, math.inf)

    def moves(self, members: int) -> list[tuple[int, int]]:
        outside = [i for i in range(self.n_coflows) if not members >> i & 1]
        makespans = self._look_up([members | 1 << i for i in outside]) if outside else []
        return [(i, makespan) for i, makespan in zip(outside, makespans, strict=True) if makespan]

    def proof(self, bound: int) -> dict[str, Any]:
        """The verifier cuts off at the bound itself. This table's cutoff may have fallen since the bound was found."""
        return {"suffixes": self.multipliers | {"ceiling": bound}}

    def _look_up(self, sets: list[int]) -> list[int]:
        """The makespans of these sets of one size, or 0 for those that are missing. Their costs to go are kept."""
        makespans, layer = [0] * len(sets), self.layers[sets[0].bit_count()]
        top, bottom = self.scale.as_integer_ratio()
        found, places = _find(_keys_of(sets, self.n_coflows), layer.keys)
        for n, makespan, cost_to_go in zip(
            found.tolist(), layer.makespan[places].tolist(), layer.cost_to_go[places].tolist(), strict=True
        ):
            makespans[n], self._costs_to_go[sets[n]] = int(makespan), -(-int(cost_to_go) * bottom // top)
        return makespans


class SuffixBuilder:
    """Builds the tables of one instance, whose coflows are sorted by release."""

    def __init__(self, instance: Instance, dual: OrderingDual) -> None:
        # Scale the weights so that the largest cost has EXACT_BITS bits. Rounding them down keeps every bound valid.
        largest = sum(instance.whole_weights) * (int(instance.releases.max()) + int(instance.degree.max()))
        self._scale = Fraction(2) ** (EXACT_BITS - largest.bit_length())
        self._weights = np.array([float(math.floor(w * self._scale)) for w in instance.whole_weights])
        multipliers = np.floor(dual.multipliers[:, :-1] * float(dual.unit * self._scale))
        rows = [[[int(p), int(row[p])] for p in np.flatnonzero(row)] for row in multipliers]
        dominating = dominating_pairs(instance)
        self._record = {"scale": str(self._scale), "multipliers": rows, "dominating": dominating.tolist()}
        self._follows = np.zeros((instance.n_coflows, instance.n_coflows))  # [j, i]: j completes after i
        self._follows[dominating[:, 1], dominating[:, 0]] = 1

        # pairs[i, j] is what the later of the two pays, and pairs[i, i] what i pays anyway.
        paid, on_ports = multipliers @ instance.loads.T, multipliers.sum(axis=1)
        own = on_ports * instance.first_release + (self._weights - on_ports) * instance.solo_completions
        least = np.maximum(np.minimum(paid, paid.T), paid * self._follows)
        self._pairs = np.maximum(least, least.T) + np.diag(own)
        self._loads, self._releases = busiest_ports(instance).astype(float), instance.releases
        self.widest = MAX_BYTES // (_key_bytes(instance.n_coflows) + 16) // instance.n_coflows

    @staticmethod
    def fits(instance: Instance) -> bool:
        return instance.n_coflows <= MAX_COFLOWS and len(np.unique(instance.releases)) <= MAX_RELEASES

    def build(self, cutoff: int, width: int, time_limit: TimeLimit) -> SuffixTable:
        """The table for a cutoff, which drops whenever a layer has more than `width` sets."""
        return self.extend(self.start(cutoff), 0, {}, width, time_limit)

    def start(self, cutoff: int) -> SuffixTable:
        """The table that holds only the set of all coflows."""
        k = len(self._weights)
        whole = Layer(_keys_of([(1 << k) - 1], k), np.zeros(1), self._makespans(np.ones((1, k))))
        return SuffixTable(cutoff, {k: whole}, k, self._scale, self._record, np.zeros(1))

    def extend(
        self, table: SuffixTable, smallest: int, subproblems: Mapping[int, float], width: int, time_limit: TimeLimit
    ) -> SuffixTable:
        """Add the layers down to size `smallest`. `subproblems` raise the costs to go in the last layer so far."""
        layers, cutoff, first = dict(table.layers), table.cutoff, min(table.layers)
        # Raise the smallest sets so far by their subproblems, and drop those that then reach the cutoff.
        keys, cost_to_go = layers[first].keys, self._raised(layers[first], subproblems, cutoff)
        estimates = table.estimates + (cost_to_go - layers[first].cost_to_go)
        (keys, cost_to_go, estimates), cutoff = self._cut(keys, cost_to_go, estimates, width, cutoff)
        for size in range(first, smallest, -1):
            makespans, smaller, cutoff = self._next_layer(keys, cost_to_go, width, cutoff, time_limit)
            layers[size] = Layer(keys, cost_to_go, makespans)
            keys, cost_to_go, estimates = smaller
        makespans = np.concatenate([self._makespans(self._members(keys[piece])) for piece in self._pieces(keys)])
        layers[smallest] = Layer(keys, cost_to_go, makespans)
        return SuffixTable(cutoff, layers, table.n_coflows, self._scale, self._record, estimates)

    def _next_layer(
        self, keys: Keys, cost_to_go: Floats, width: int, cutoff: int, time_limit: TimeLimit
    ) -> tuple[Floats, Candidates, int]:
        """The makespans of these sets, the sets that are one smaller, and the cutoff that `width` of them allow."""
        makespans, found = [], []
        for piece in self._pieces(keys):
            time_limit.enforce()
            members = self._members(keys[piece])
            makespans.append(self._makespans(members))
            found.append(self._shrink(keys[piece], members, makespans[-1], cost_to_go[piece], cutoff))
            if piece.stop >= len(keys) or sum(len(part[0]) for part in found) > MERGED_AFTER * width:
                best, cutoff = self._cut(*_least_by_set(found), width, cutoff)
                found = [best]
        return np.concatenate(makespans), found[0], cutoff

    def _pieces(self, keys: Keys) -> list[slice]:
        """At least one."""
        step = max(ENTRIES_AT_ONCE // len(self._weights), 1)
        return [slice(start, start + step) for start in range(0, len(keys) or 1, step)]

    def costs_of_coming_first(self, table: SuffixTable, size: int, time_limit: TimeLimit) -> dict[int, int]:
        """The port cost of each set of this size, by its cheapest order within a complete table."""
        keys, spent = table.layers[0].keys, np.zeros(len(table.layers[0].keys))
        for layer in (table.layers[n] for n in range(1, size + 1)):
            time_limit.enforce()
            entry, added = np.nonzero(self._members(keys) == 0)
            found, places = _find(_flipped(keys[entry], added), layer.keys)
            costs = np.full(len(layer.keys), np.inf)
            np.minimum.at(costs, places, spent[entry[found]] + self._weights[added[found]] * layer.makespan[places])
            keys, spent = layer.keys[costs < np.inf], costs[costs < np.inf]
        sets = (int.from_bytes(row, "little") for row in _bytes(keys))
        return {members: math.ceil(int(cost) / self._scale) for members, cost in zip(sets, spent, strict=True)}

    def _raised(self, layer: Layer, subproblems: Mapping[int, float], cutoff: int) -> Floats:
        cost_to_go = layer.cost_to_go.copy()
        bounds = np.array([float(math.floor(min(bound, cutoff) * self._scale)) for bound in subproblems.values()])
        found, places = _find(_keys_of(list(subproblems), len(self._weights)), layer.keys)
        cost_to_go[places] = np.maximum(cost_to_go[places], bounds[found])
        return cost_to_go

    def _members(self, keys: Keys) -> Floats:
        return np.unpackbits(_bytes(keys), axis=1, count=len(self._weights), bitorder="little").astype(float)

    def _shrink(self, keys: Keys, members: Floats, makespan: Floats, cost_to_go: Floats, cutoff: int) -> Candidates:
        """Each set less one coflow that may stay below the cutoff."""
        # [set, coflow]: a member's terms in the set's own bound, which is `head`. Taking it off removes just those.
        shares = members @ self._pairs
        head = ((shares + self._pairs.diagonal()) * members).sum(axis=1) / 2
        # The coflow that is taken off completes last in its set, and so pays for the set's makespan.
        costs_to_go = cost_to_go[:, None] + makespan[:, None] * self._weights
        estimates = costs_to_go + head[:, None] - shares
        # A member can be last only if no other member has to complete after it.
        may_be_last = members > members @ self._follows
        parent, last = np.nonzero((estimates <= self._highest(cutoff)) & may_be_last)
        return _flipped(keys[parent], last), costs_to_go[parent, last], estimates[parent, last]

    def _makespans(self, members: Floats) -> Floats:
        starts = np.unique(self._releases, return_index=True)[1]
        makespan, later, stop = (
            np.zeros(len(members)),
            np.zeros((self._loads.shape[1], len(members))),
            len(self._releases),
        )
        # From the last release to the first. `later` is [port, set]: the load of the members that are released from
        # then on.
        for start in starts[::-1]:
            later += self._loads[start:stop].T @ members[:, start:stop].T
            load, stop = later.max(axis=0), start
            np.maximum(makespan, np.where(load > 0, self._releases[start] + load, 0), out=makespan)
        return makespan

    def _cut(self, keys: Keys, cost_to_go: Floats, estimate: Floats, width: int, cutoff: int) -> tuple[Candidates, int]:
        """At most `width` of the sets, and the cutoff below which none is missing."""
        if len(keys) > width:
            cutoff = min(cutoff, math.ceil(int(np.partition(estimate, width)[width]) / self._scale))
        kept = estimate <= self._highest(cutoff)
        return (keys[kept], cost_to_go[kept], estimate[kept]), cutoff

    def _highest(self, cutoff: int) -> float:
        """Costs are whole, so this is the most that one below the cutoff can be."""
        return float(math.floor((cutoff - 1) * self._scale))


def _least_by_set(found: list[Candidates]) -> Candidates:
    keys, cost_to_go, estimate = map(np.concatenate, zip(*found, strict=True))
    if not len(keys):
        return keys, cost_to_go, estimate
    order = np.argsort(keys)
    starts = np.flatnonzero(np.append(True, keys[order[1:]] != keys[order[:-1]]))
    return (
        keys[order[starts]],
        np.minimum.reduceat(cost_to_go[order], starts),
        np.minimum.reduceat(estimate[order], starts),
    )


def _key_bytes(n_coflows: int) -> int:
    return max(8, -(-n_coflows // 8))


def _keys_of(sets: list[int], n_coflows: int) -> Keys:
    size = _key_bytes(n_coflows)
    return np.frombuffer(b"".join(s.to_bytes(size, "little") for s in sets), "<u8" if size == 8 else f"S{size}")


def _bytes(keys: Keys) -> NDArray[np.uint8]:
    return keys.view(np.uint8).reshape(-1, keys.itemsize)


def _flipped(keys: Keys, coflows: Ints) -> Keys:
    """Add one coflow to each set, or take it out, in place."""
    _bytes(keys)[np.arange(len(coflows)), coflows // 8] ^= (1 << coflows % 8).astype(np.uint8)
    return keys


def _find(keys: Keys, among: Keys) -> tuple[Ints, Ints]:
    """Which of the keys are among the sorted ones, and where."""
    places = among.searchsorted(keys)
    found = np.flatnonzero(places < len(among))
    found = found[among[places[found]] == keys[found]]
    return found, places[found]


# Dominance rules: pairs of coflows whose order of completion can be fixed in advance, by an exchange argument.
#
# Let i have no more units than j between any two ports, no less weight and no later release. In any
# schedule, give i the earliest of the two coflows' rounds on each pair of ports. Then i completes no later
# than either did, and before j, and j no later than the later one did. So the cost does not rise.
#
# Alike coflows go by number, which leaves no cycle. Each exchange moves units of the smaller coflow
# forward, so exchanges come to an end, and some optimal schedule obeys all pairs at once.


MAX_WORK = 50_000_000
"""Limit on flows times coflows."""
MAX_PAIRS = 20_000
"""A certificate lists them all. Any subset of the pairs is valid."""


def dominating_pairs(instance: Instance) -> Ints:
    """Rows [i, j], where i may be made to complete before j. All coflows have flows."""
    if instance.n_flows * instance.n_coflows > MAX_WORK:
        return np.zeros((0, 2), dtype=np.int64)
    links, link = np.unique(instance.src * instance.n_ports + instance.dst, return_inverse=True)
    sizes = np.zeros((len(links), instance.n_coflows), dtype=np.int64)
    sizes[link, instance.owner] = instance.size
    weights = np.unique(np.array(instance.whole_weights, dtype=object), return_inverse=True)[1]
    # below[i, j]: i has no more units than j between any two ports.
    below = np.array([(sizes[link[flows]] >= instance.size[flows, None]).all(axis=0) for flows in _slices(instance)])
    below &= (weights[:, None] >= weights) & (instance.releases[:, None] <= instance.releases)
    # Where that holds both ways, only the pair with the smaller number first is kept.
    return np.argwhere(below & ~np.tril(below.T))[:MAX_PAIRS]


def _slices(instance: Instance) -> list[slice]:
    return list(map(slice, instance.offsets[:-1].tolist(), instance.offsets[1:].tolist()))
