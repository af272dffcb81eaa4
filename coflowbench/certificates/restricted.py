"""Rebuilds the port table from the front, for only those sets that a schedule below a cutoff can complete first.

Coflows are added one by one, each paying the makespan of the set that it completes. The weight that is left
completes no earlier than that, nor than the knapsack front allows. A set goes when these costs reach the
cutoff. A pass back over the sets that stay gives the least cost of the rest.

The knapsack front says how soon any amount of weight can be complete. Each of its levels claims that no set of
coflows with a given `weight` is complete before the time `span`, and is rechecked by branch and bound.

Weights are rounded down to multiples of 2**shift, so that every sum fits an int64.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coflowbench.certificates.budget import TableAllowance, spend
from coflowbench.certificates.port_table import loads_of, makespans_of
from coflowbench.certificates.reading import require, whole, wholes
from coflowbench.core.instance import Instance

MAX_COFLOWS = 62
TABLE_STEPS_A_MULTIPLIER, FRONT_STEPS_A_MULTIPLIER = 100_000_000, 5_000_000
"""What each multiplier earns of the allowance for tables. A proof has hundreds for each level of the front."""
BYTES_A_SET, BYTES_AN_ENTRY = 16, 250
"""In a layer, and in the dictionary of the sets that stay."""
ENTRIES_AT_ONCE = 60_000
"""Sets times ports or coflows in one step, which then stays in the processor's cache."""
MERGED_AFTER = 10_000_000
"""Candidates are merged when there are this many new ones, which bounds their memory."""
NEVER = 2**61
"""More than any use of a surrogate constraint. It stands for a weight that the coflows cannot supply."""
MAX_GRAINS, MAX_MIXES = 2048, 256
TIMES_KNOWN = 200_000
"""Up to this time, the front's costs are looked up."""
BRANCHES_AT_ONCE = 1000
"""So that their sums stay in the processor's cache."""
Layer = tuple[np.ndarray, np.ndarray]
"""Sorted sets as bit masks, and a cost for each."""


class RestrictedSets:
    """`lookup` gives a set's makespan and the least cost of the rest, in whole weights, or None if the set is gone."""

    def __init__(self, instance: Instance, proof: Any) -> None:
        self._shift = whole(proof["shift"], 2**16)
        self.cutoff = whole(proof["ceiling"])
        weights = [w >> self._shift for w in instance.whole_weights]
        longest = int(instance.releases.max()) + int(instance.degree.max())
        require(instance.n_coflows <= MAX_COFLOWS, "too many coflows for a knapsack front")
        # Costs must fit an int64, and loads must be exact as floats.
        require(sum(weights) * longest < 2**60 and longest < 2**53, "the shift is too small")
        require(bool(np.all(np.diff(instance.releases) >= 0)), "the coflows are not sorted by release")
        self._weights = np.array(weights)
        self._releases = instance.releases
        # [coflow, port], with ports of equal loads merged, in the smallest type that holds every time.
        self._loads = np.unique(loads_of(instance), axis=1).astype(np.min_scalar_type(-longest - 1))
        n_multipliers = sum(len(mix) for level in proof["levels"] for mix in level["mixes"])
        self._allowance = TableAllowance(n_multipliers * TABLE_STEPS_A_MULTIPLIER)
        self._steps_a_set = _steps_a_makespan(instance) + 20 * len(weights)
        for_the_front = TableAllowance(n_multipliers * FRONT_STEPS_A_MULTIPLIER)
        self._front = CheckedFront(instance, self._weights, proof["levels"], for_the_front)
        self._limit = min(-(-self.cutoff >> self._shift), 2**61)  # the cutoff in rounded weights, rounded up
        self._bits = 1 << np.arange(len(weights))  # [coflow]: the set of it alone

        # Layer n has the sets of n coflows that stay.
        layers = [(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))]
        for _ in weights:
            layers.append(self._next_layer(*layers[-1]))
            self._allowance.hold(BYTES_A_SET * sum(len(sets) for sets, _ in layers))
        self._entries = self._backwards(layers)

    def lookup(self, members: int) -> tuple[int, int] | None:
        return self._entries.get(members)

    def _next_layer(self, sets: np.ndarray, spent: np.ndarray) -> Layer:
        """The sets with one more coflow that stay, each with the least cost of completing it first."""
        found = [(sets[:0], spent[:0])]
        n_unmerged = 0
        step = ENTRIES_AT_ONCE // max(self._loads.shape) + 1
        self._allowance.spend(300_000 + len(sets) * self._steps_a_set)
        for start in range(0, len(sets), step):
            found.append(self._extend(sets[start : start + step], spent[start : start + step]))
            n_unmerged += len(found[-1][0])
            if n_unmerged > MERGED_AFTER:
                found = [_merged(found)]
                n_unmerged = 0
                # The search's widest layer has twice an equal share of its memory, so a wider one is refused at once.
                self._allowance.hold(BYTES_A_SET * len(found[0][0]) * len(self._weights) // 2)
        return _merged(found)

    def _extend(self, sets: np.ndarray, spent: np.ndarray) -> Layer:
        """Each set plus one coflow that may stay below the cutoff."""
        bits = np.unpackbits(sets.astype("<i8").view(np.uint8).reshape(-1, 8), axis=1, bitorder="little")
        inside = bits[:, : len(self._weights)].T > 0
        times = self._makespans_with_each(inside) * ~inside
        # The set's own weight lies on stairs no later than the new makespan, so it is counted at that time.
        to_come = self._front.cost_if_none_before(times) - (self._weights @ inside) * times
        stays = (to_come < self._limit - spent) & ~inside
        added, entry = np.divmod(np.flatnonzero(stays), len(sets))
        self._allowance.spend(100 * len(entry))
        return sets[entry] | self._bits[added], spent[entry] + self._weights[added] * times[added, entry]

    def _makespans_with_each(self, inside: np.ndarray) -> np.ndarray:
        """[coflow, set], for coflows outside the set. A coflow adds its load to that from each earlier release on."""
        loads, members = self._loads, inside * 1.0
        later = (loads.T @ members).astype(loads.dtype)  # [port, set]: what is released from now on
        ready = np.zeros_like(later)  # [port, set]: the largest release so far plus the load from it on
        own = np.zeros(inside.shape[1], dtype=loads.dtype)  # [set]: its makespan without a further coflow
        times = np.empty(inside.shape, dtype=loads.dtype)
        for release in np.unique(self._releases).tolist():
            now = np.flatnonzero(self._releases == release)
            np.maximum(ready, later + release, out=ready)
            own = np.where(later.any(axis=0), ready.max(axis=0), own)
            for i in now:
                times[i] = (ready + loads[i, :, None]).max(axis=0)
            later -= (loads[now].T @ members[now]).astype(loads.dtype)
        return np.maximum(times, own)

    def _backwards(self, layers: list[Layer]) -> dict[int, tuple[int, int]]:
        entries: dict[int, tuple[int, int]] = {}
        sets = layers[-1][0]
        rests = np.zeros(len(sets), dtype=np.int64)
        # From the set of all coflows down to the empty one. rests[n] is the least cost of the coflows outside sets[n].
        for below, spent in [*layers[-2::-1], layers[0]]:
            self._allowance.spend(len(sets) * (self._steps_a_set + 100 * len(self._weights)))
            self._allowance.hold(BYTES_AN_ENTRY * len(entries) + 40 * len(sets) * max(self._loads.shape))
            inside = (sets[:, None] & self._bits) > 0
            makespans = makespans_of(self._loads * 1.0, self._releases, inside * 1.0).astype(np.int64)
            for members, makespan, rest in zip(sets.tolist(), makespans.tolist(), rests.tolist(), strict=True):
                entries[members] = makespan, rest << self._shift
            # Any member may be the set's last. It then joins the rest, and pays the set's makespan.
            entry, last = np.nonzero(inside)
            smaller = sets[entry] ^ self._bits[last]
            costs = rests[entry] + self._weights[last] * makespans[entry]
            # The smaller set stays if it is in the layer below, and its cost there plus this rest is below the cutoff.
            place = np.minimum(below.searchsorted(smaller), len(below) - 1)
            stays = (below[place] == smaller) & (spent[place] + costs < self._limit)
            sets, rests = _cheapest(smaller[stays], costs[stays])
        return entries


def _steps_a_makespan(instance: Instance) -> int:
    """A pass over the ports for each coflow, and a few for each release."""
    return instance.n_ports * (instance.n_coflows // 2 + 3 * len(np.unique(instance.releases)))


def _merged(parts: list[Layer]) -> Layer:
    sets, costs = zip(*parts, strict=True)
    return _cheapest(np.concatenate(sets), np.concatenate(costs))


def _cheapest(sets: np.ndarray, costs: np.ndarray) -> Layer:
    """Each set once, with its least cost."""
    order = np.argsort(sets)
    sets = sets[order]
    starts = np.flatnonzero(np.diff(sets, prepend=-1))
    return sets[starts], np.minimum.reduceat(costs[order], starts)


class CheckedFront:
    """The least time by which any amount of weight is complete, as a staircase."""

    def __init__(self, instance: Instance, weights: np.ndarray, levels: Any, allowance: TableAllowance) -> None:
        longest = int(instance.releases.max()) + int(instance.degree.max())  # the makespan of all coflows is no more
        spend(30 * min(longest, TIMES_KNOWN), turns=200 * len(levels))
        for level in levels:
            require(whole(level["span"]) <= longest, "the front is later than all coflows")
            _refute(instance, weights, level, allowance)
        # Number the units of weight in order of completion. By a level, the unit number `weight` and all later ones
        # complete no earlier than `span`. So stair n has the units above starts[n] and up to starts[n + 1].
        starts = np.array([0, *(level["weight"] - 1 for level in levels), weights.sum()])
        self._times = np.array([0, *(level["span"] for level in levels)])
        require(bool((np.diff(starts) >= 0).all() and (np.diff(self._times) >= 0).all()), "the front is not sorted")
        self._early = starts  # [n]: the weight on the first n stairs
        self._late = np.append(np.cumsum((np.diff(starts) * self._times)[::-1])[::-1], 0)  # and the cost of the others
        self._known = self._cost(np.arange(min(longest + 1, TIMES_KNOWN)))

    def cost_if_none_before(self, times: np.ndarray) -> np.ndarray:
        """For each time, the sum over all units of weight of the later of that time and the unit's front."""
        return self._known.take(times) if times.max(initial=0) < len(self._known) else self._cost(times)

    def _cost(self, times: np.ndarray) -> np.ndarray:
        stairs = np.searchsorted(self._times, times, side="right")
        return np.asarray(self._early[stairs] * times + self._late[stairs])


def _refute(instance: Instance, weights: np.ndarray, level: Any, allowance: TableAllowance) -> None:
    """Check that no set of coflows with the level's `weight` is complete before its `span`.

    Such a set would satisfy, for each port and each time r before `span`, that r plus its load released from r on
    stays below `span`. A mix is a surrogate constraint: a sum of these with whole multipliers. The coflows are taken
    or left one by one, and a branch ends when even the cheapest way to supply the missing weight breaks a mix.
    """
    need = whole(level["weight"], int(weights.sum()) + 1)
    makespan = level["span"]
    order = wholes(level["order"], instance.n_coflows)
    grain = whole(level["grain"])
    # A coflow that cannot complete before that time even alone is in no such set. All others must be branched on.
    quick = set(np.flatnonzero(instance.solo_completions < makespan).tolist())
    require(quick <= set(order.tolist()) and len(set(order.tolist())) == len(order), "the front skips a coflow")
    require(0 < need <= grain * MAX_GRAINS and len(level["mixes"]) <= MAX_MIXES, "a level of the front is out of range")
    if weights[order].sum() < need:
        return
    usage, room = _mixes(instance, level["mixes"], makespan)

    # A knapsack table for each mix. least[d, u, mix] is the least use by coflows from place d on that have at least u
    # grains of weight. Each weight is rounded up to whole grains, which can only lower that use.
    grains = np.arange(-(-need // grain) + 1)
    allowance.spend(len(order) * (20_000 + 4 * len(grains) * len(room)) + 30_000 * len(room))
    least = np.full((len(order) + 1, len(grains), len(room)), NEVER)
    least[:, 0] = 0
    for d, i in reversed(list(enumerate(order.tolist()))):
        own_grains = -(-weights[i] // grain)
        taken = least[d + 1, np.maximum(grains - own_grains, 0)] + usage[i]
        least[d] = np.minimum(least[d + 1], taken)

    # Branches at one place: the coflows taken as bits, the weight that is missing, and each mix's room.
    stack = [(0, np.zeros(1, dtype=np.int64), np.array([need]), room[None])]
    steps_a_makespan = _steps_a_makespan(instance)
    while stack:
        d, sets, missing, left = stack.pop()
        allowance.spend(30_000 + len(sets) * (30 + 4 * len(room)))
        # A set that is complete in time breaks no mix, so a branch in which every set breaks one has no such set.
        alive = (left >= least[d, -(-missing // grain)]).all(axis=1)
        enough = alive & (missing == 0)
        going = np.flatnonzero(alive & (missing > 0))
        if enough.any():
            # These sets have the weight in spite of the mixes, so they must really take that long. Adding more coflows
            # to them cannot make them quicker.
            allowance.spend(200_000 + int(enough.sum()) * steps_a_makespan)
            members = sets[enough, None] >> np.arange(instance.n_coflows) & 1
            times = makespans_of(instance.loads * 1.0, instance.releases, members * 1.0)
            require(times.min() >= makespan, f"coflows of weight {need} can be complete before {makespan}")
        for start in range(0, len(going), BRANCHES_AT_ONCE):
            some = going[start : start + BRANCHES_AT_ONCE]
            i = int(order[d])
            # Each branch goes on twice: without coflow i, and with it.
            next_sets = np.append(sets[some], sets[some] | 1 << i)
            next_missing = np.append(missing[some], np.maximum(missing[some] - weights[i], 0))
            next_left = np.vstack([left[some], left[some] - usage[i]])
            stack.append((d + 1, next_sets, next_missing, next_left))


def _mixes(instance: Instance, mixes: Any, makespan: int) -> tuple[np.ndarray, np.ndarray]:
    """usage[coflow, mix], and each mix's room. One more mix is empty, and ends a branch that runs out of coflows."""
    usage = np.zeros((instance.n_coflows, len(mixes) + 1), dtype=np.int64)
    room = [0] * (len(mixes) + 1)
    for n, mix in enumerate(mixes):
        starts, ports, multipliers = (wholes(list(column)) for column in zip(*mix, strict=True))
        require(starts.max() < makespan and ports.max() < instance.n_ports, "a mix of the front names no constraint")
        require(sum(multipliers.tolist()) * instance.horizon < NEVER, "a mix of the front is too large")
        # Each constraint says that the port's load from its start on is at most makespan - 1 - start.
        usage[:, n] = (instance.loads[:, ports] * (instance.releases[:, None] >= starts)) @ multipliers
        room[n] = int((makespan - 1 - starts) @ multipliers)
    return usage, np.array(room)
