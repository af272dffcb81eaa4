"""A forward dynamic program over subsets, with states pruned by a knapsack bound on the cost to go.

It solves the concurrent open shop relaxation for more coflows than the DP over all sets can. Let spent(S) be the
least cost of completing S first. A schedule through S costs at least spent(S) plus the knapsack front's tail, so
S can be dropped when that sum reaches the cutoff. By induction over its prefixes, an order that costs less than
the cutoff keeps all its sets. If too many sets of one size are left, the cheapest are kept, and the cutoff falls
to the estimate of the cheapest one that is dropped.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.compiled import OutOfRange, compiled, requires
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds.all_sets import busiest_ports, table_weights
from coflowbench.optimum.bounds.knapsack import knapsack_front, makespan_of

MAX_SETS = 100_000_000
"""At 16 bytes a set, this keeps the table within 2 GB."""
CHUNK = 50_000


@dataclass(frozen=True)
class RestrictedTable:
    cutoff: int
    n_coflows: int
    entries: dict[int, tuple[int, int]]  # set -> (makespan, cost to go)
    front: dict[str, Any]

    def proof(self, bound: int) -> dict[str, Any]:
        """The verifier cuts off at the bound itself, which is enough to prove it."""
        return {"front": self.front | {"ceiling": bound}}

    def cost_to_go(self, members: int) -> float:
        return self.entries[members][1] if members in self.entries else math.inf

    def moves(self, members: int) -> list[tuple[int, int]]:
        larger = ((i, members | 1 << i) for i in range(self.n_coflows) if not members >> i & 1)
        return [(i, self.entries[members][0]) for i, members in larger if members in self.entries]


class TableBuilder:
    """Builds restricted tables of one instance, whose coflows are sorted by release."""

    def __init__(self, instance: Instance, time_limit: TimeLimit) -> None:
        self._loads = np.ascontiguousarray(busiest_ports(instance))
        self._releases = np.array(instance.releases)
        self._weights, self._shift = table_weights(instance)
        front = knapsack_front(self._loads, self._releases, self._weights, time_limit)
        ports = np.array([(column == instance.loads.T).all(axis=1).argmax() for column in self._loads.T])
        self._front, self._step = front.times, front.step
        self._record = {"shift": self._shift, "levels": front.to_json(ports)}
        # tail[n] is what the weight from level n on pays at least: each unit its time on the front.
        ends = np.minimum(np.arange(len(self._front) + 1) * self._step, self._weights.sum())
        self._tail = np.append(np.cumsum((np.diff(ends) * self._front)[::-1])[::-1], [0, 0])
        self._front = np.append(self._front, 0)
        # reach[t >> coarse] is the weight that the front allows to be complete at time t, or less.
        horizon = int(self._releases[-1] + self._loads.sum(axis=0).max())
        self._coarse = max(0, horizon.bit_length() - 14)
        times = np.arange((horizon >> self._coarse) + 1) << self._coarse
        self._reach = ends[np.searchsorted(self._front[:-1], times, side="right")]
        self.widest = 2 * MAX_SETS // instance.n_coflows

    @property
    def empty(self) -> RestrictedTable:
        """The table whose cutoff is the front's own bound."""
        return RestrictedTable(int(self._tail[0]) << self._shift, len(self._weights), {}, self._record)

    def build(self, cutoff: int, width: int, time_limit: TimeLimit, *, beam: bool = False) -> RestrictedTable:
        """The table for a cutoff, which drops whenever a layer has more than `width` sets.

        A `beam` goes on keeping the best sets above the dropped cutoff, to suggest good orders.
        """
        # Costs count in weights that are shifted down. Below `sound`, no set has been dropped. `limit` prunes, and
        # differs from it only in a beam.
        limit = sound = min(-(-cutoff >> self._shift), 1 << 61)
        layers = [(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64))]
        buffer = np.empty((3, min(CHUNK, width) * len(self._weights)), dtype=np.int64)
        # Layer n holds sets of n coflows, each with the least cost of completing it first.
        for _ in self._weights:
            sets, spent = layers[-1]
            width = max(1, min(width, MAX_SETS - sum(len(layer[0]) for layer in layers)))
            found, cut = [np.empty((3, 0), dtype=np.int64)], limit
            for start in range(0, len(sets), CHUNK):
                time_limit.enforce()
                count = _extend(
                    sets[start : start + CHUNK], spent[start : start + CHUNK], cut, self._loads, self._releases,
                    self._weights, self._front, self._step, self._tail, self._reach, self._coarse, buffer,
                )  # fmt: skip
                found.append(buffer[:, :count].copy())
                # Merge and cut now and then, and not only at the end, to bound the memory.
                if start + CHUNK >= len(sets) or sum(part.shape[1] for part in found) > 4 * width:
                    best, cut = _best_sets(np.concatenate(found, axis=1), width, cut, beam)
                    found = [best]
            layers.append((found[0][0].copy(), found[0][1].copy()))
            sound = min(sound, cut)
            limit = limit if beam else sound
        entries = self._backwards(layers, limit, time_limit)
        return RestrictedTable(sound << self._shift, len(self._weights), entries, self._record)

    def _backwards(
        self, layers: list[tuple[Ints, Ints]], limit: int, time_limit: TimeLimit
    ) -> dict[int, tuple[int, int]]:
        """Makespan and cost to go of the sets that lie on an order cheaper than the limit."""
        bits = 1 << np.arange(len(self._weights))
        sets, cost_to_go = layers[-1][0], np.zeros(len(layers[-1][0]), dtype=np.int64)
        entries = {}
        for below in [*layers[-2::-1], None]:
            time_limit.enforce()
            members = (sets[:, None] & bits) > 0
            makespans = np.array([makespan_of(row, self._loads, self._releases) for row in members], dtype=np.int64)
            for key, makespan, rest in zip(sets.tolist(), makespans.tolist(), cost_to_go.tolist(), strict=True):
                entries[key] = makespan, rest << self._shift
            if below is None or not len(sets):
                break
            # Take each member off each set. The smaller set stays if the layer below has it, and its cost so far plus
            # this cost to go is under the limit.
            n, last = np.nonzero(members)
            parents, costs = sets[n] ^ bits[last], cost_to_go[n] + self._weights[last] * makespans[n]
            place = np.searchsorted(below[0], parents).clip(max=len(below[0]) - 1)
            keep = (below[0][place] == parents) & (below[1][place] + costs < limit)
            sets, cost_to_go = _least_by_set(np.stack([parents[keep], costs[keep]]))
        return entries


def _least_by_set(rows: Ints) -> Ints:
    """Sort the columns by their first row, and merge equal ones into their minimum."""
    rows = rows.take(np.argsort(rows[0]), axis=1)
    starts = np.flatnonzero(np.diff(rows[0], prepend=-1))
    return np.minimum.reduceat(rows, starts, axis=1) if len(starts) else rows


def _best_sets(rows: Ints, width: int, cut: int, beam: bool) -> tuple[Ints, int]:
    """The distinct (set, spent, estimate) columns, at most `width`, and the least estimate dropped."""
    rows = _least_by_set(rows)
    if rows.shape[1] <= width:
        return rows, cut
    order = np.argpartition(rows[2], width)
    cut = min(cut, int(rows[2, order[width]]))
    return rows[:, np.sort(order[:width]) if beam else rows[2] < cut], cut


@compiled
def _largest_sum(base: Ints, loads: Ints, i: int) -> int:
    if i >= len(loads) or len(base) > loads.shape[1]:
        raise OutOfRange("_largest_sum needs a load for each port")
    largest = 0
    for p in range(len(base)):
        largest = max(largest, base[p] + loads[i, p])
    return largest


def _tables_fit(
    sets: Ints, spent: Ints, loads: Ints, releases: Ints, weights: Ints,
    front: Ints, step: int, tail: Ints, reach: Ints, coarse: int, out: Ints,
) -> bool:  # fmt: skip
    """`reach` covers every time, `front` and `tail` every weight, and `out` every set plus one coflow."""
    return (
        0 < len(weights) == len(releases) == len(loads) < 63
        and min(loads.min(), releases.min(), weights.min(), step - 1, coarse) >= 0
        and (releases.max() + loads.sum(axis=0).max()) >> coarse < len(reach)
        and max(weights.sum(), reach.max()) // step < min(len(front), len(tail))
        and len(spent) == len(sets)
        and len(out) == 3
        and len(sets) * len(weights) <= out.shape[1]
    )


@requires(_tables_fit)
@compiled
def _extend(
    sets: Ints, spent: Ints, limit: int, loads: Ints, releases: Ints, weights: Ints,
    front: Ints, step: int, tail: Ints, reach: Ints, coarse: int, out: Ints,
) -> int:  # fmt: skip
    """Write (set, spent, estimate) for each set plus one coflow whose estimate is below the limit."""
    k, m = loads.shape
    later = np.zeros(m, dtype=np.int64)  # the load of the members from i on
    ready = np.zeros(m, dtype=np.int64)  # the largest release + such load, over members before i
    staggered = releases[0] < releases[-1]
    count = 0
    for n in range(len(sets)):
        members, weight = sets[n], 0
        for p in range(m):
            later[p] = ready[p] = 0
        makespan = 0
        # The set's own weight, loads and makespan. With equal releases, the loads alone give every later time.
        for i in range(k - 1, -1, -1):
            if members >> i & 1:
                weight += weights[i]
                if staggered:
                    makespan = max(makespan, releases[i] + _largest_sum(later, loads, i))
                for p in range(m):
                    later[p] += loads[i, p]
        for i in range(k):
            if members >> i & 1:
                for p in range(m if staggered else 0):
                    ready[p] = max(ready[p], releases[i] + later[p])
                    later[p] -= loads[i, p]
                continue
            # The makespan with i added. Its load counts from its own release, and from each earlier one.
            time = releases[i] + _largest_sum(later, loads, i)
            if staggered:
                time = max(time, makespan, _largest_sum(ready, loads, i))
            # Weight up to `done` is charged this time, and the rest its front.
            done = max(weight + weights[i], reach[time >> coarse])
            level = done if step == 1 else done // step
            estimate = spent[n] + (done - weight) * time + tail[level] - (done - level * step) * front[level]
            if estimate < limit:
                out[0, count] = members | 1 << i
                out[1, count] = spent[n] + weights[i] * time
                out[2, count] = estimate
                count += 1
    return count
