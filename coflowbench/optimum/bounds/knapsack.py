"""A lower bound from multi-dimensional knapsack problems, each solved by branch and bound with surrogate constraints.

The knapsack front says how early any amount of weight can be complete: front(u) is the least makespan of a set of
coflows that weighs at least u. The u-th unit of weight completes no earlier, so the sum of front(u) is a lower
bound on the cost, and its tail is one on the cost to go.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import OutOfRange, compiled, requires
from coflowbench.core.limits import TimeLimit

LEVELS = 256
"""The front is worked out for at most so many amounts of weight."""
SURROGATES, MIXING_STEPS = 48, 40
"""So many surrogate constraints prune the branching. Their multipliers are found in so many steps."""
MIXING = 1 << 10
"""Surrogate constraints mix the ports with integer multipliers that sum to at most this."""
NEVER = 1 << 61
NODES_A_SECOND = 1e7
"""Turns the time for a level into a number of nodes, since compiled code cannot be interrupted."""


class Refutation(NamedTuple):
    """What another search needs to show again that no set of some weight lies below a limit."""

    order: Ints
    starts: Ints
    mixes: Ints  # [mix, start, port]

    def to_json(self, weight: int, makespan: int, ports: Ints) -> dict[str, Any]:
        """`ports` are the instance's numbers for the columns of the loads."""
        mix, start, port = np.nonzero(self.mixes)
        entries = np.column_stack([self.starts[start], ports[port], self.mixes[mix, start, port]])
        mixes = [entries[mix == n].tolist() for n in range(len(self.mixes))]
        return {
            "weight": weight,
            "span": makespan,
            "order": self.order.tolist(),
            "grain": _grain(weight),
            "mixes": mixes,
        }


class Front(NamedTuple):
    """times[n] is at most the makespan of any set that weighs more than n * step."""

    times: Ints
    step: int
    refutations: dict[int, Refutation]  # for each n at which the times rise

    def to_json(self, ports: Ints) -> list[dict[str, Any]]:
        return [each.to_json(n * self.step + 1, int(self.times[n]), ports) for n, each in self.refutations.items()]


def knapsack_front(loads: Ints, releases: Ints, weights: Ints, time_limit: TimeLimit) -> Front:
    total = int(weights.sum())
    step = -(-total // LEVELS)
    needs = range(1, total + 1, step)
    front = Front(np.zeros(len(needs), dtype=np.int64), step, {})
    rng = np.random.default_rng(0)
    # `members` is the best set so far for the present amount of weight. `known` is the front so far, which never falls.
    members, known = np.zeros(len(weights), dtype=np.bool_), 0
    for level, need in enumerate(needs):
        while weights[members].sum() < need:  # extend the last best set greedily
            options = np.flatnonzero(~members)
            makespans = np.array(
                [makespan_of(members | (np.arange(len(weights)) == i), loads, releases) for i in options]
            )
            useful = np.minimum(weights[options], need - weights[members].sum())
            # Add the coflow that lengthens the makespan least, for each unit of weight that is still missing.
            members[options[np.argmin((makespans - known + 1) / (useful + 1e-9))]] = True
        # That set's makespan is an upper bound on this level. Search below it, until the two meet.
        limit = makespan_of(members, loads, releases)
        while limit > known and not time_limit.passed:
            budget = int(min(time_limit.left * 4 / (len(needs) - level), 100) * NODES_A_SECOND)
            reached, complete = _search_below(limit, need, members, loads, releases, weights, budget, rng)
            if complete and reached > known:
                known, front.refutations[level] = reached, complete
            # Out of nodes: settle for a weaker bound, which is easier to prove.
            limit = reached if complete or reached < limit else known + (limit - known) // 2
        front.times[level] = known
    return front


def _grain(need: int) -> int:
    """The branching counts weight in grains of this size."""
    return -(-need // (4 * LEVELS))


def _search_below(
    limit: int,
    need: int,
    best: np.ndarray,
    loads: Ints,
    releases: Ints,
    weights: Ints,
    budget: int,
    rng: np.random.Generator,
) -> tuple[int, Refutation | None]:
    """Look for sets of weight `need` with a makespan below `limit`, and store them in `best`.

    Returns the new limit, and a refutation if the search has shown that no such set lies below it.
    """
    # A coflow that reaches the limit by itself is in no such set.
    items = np.flatnonzero(releases + loads.max(axis=1) < limit)
    if weights[items].sum() < need:
        return limit, Refutation(items, items[:0], np.zeros((0, 0, 0), dtype=np.int64))
    starts = np.unique(releases[items])
    # One constraint for each release r and port: r + the load released from r on stays below the limit.
    rows = np.hstack([loads[items] * (releases[items, None] >= r) for r in starts])
    offsets = np.repeat(starts, loads.shape[1])
    # A surrogate constraint is a weighted mean of those rows. Round the multipliers to integers that sum to MIXING, and
    # add the most used rows by themselves.
    mixes = _multipliers(rows, offsets, weights[items], need, rng)
    single = np.argsort(-mixes.sum(axis=0))[:SURROGATES]
    whole = np.floor(mixes * MIXING).astype(np.int64)
    whole[np.arange(len(whole)), whole.argmax(axis=1)] += MIXING - whole.sum(axis=1)
    whole = np.vstack([whole, (single[:, None] == np.arange(len(offsets))) * MIXING])
    # usage[item, surrogate] is what an item takes of a surrogate constraint.
    usage, offsets = rows @ whole.T, whole @ offsets

    # Branch first on the items that the LP is surest about.
    rate = usage[:, 0] / np.maximum(weights[items], 1e-9)
    by_rate = np.argsort(rate)
    critical = rate[by_rate[np.searchsorted(np.cumsum(weights[items][by_rate]), need)]]
    order = np.argsort(-np.abs(usage[:, 0] - critical * weights[items]))
    usage = np.ascontiguousarray(usage[order])
    limit, complete = _branch(
        items[order], usage, offsets, limit, starts[-1], need, best, loads, releases, weights, budget, _grain(need)
    )
    return limit, Refutation(items[order], starts, whole.reshape(len(whole), len(starts), -1)) if complete else None


def _multipliers(rows: Ints, offsets: Ints, weights: Ints, need: int, rng: np.random.Generator) -> Floats:
    """Near-optimal LP multipliers for noisy copies of the problem, by multiplicative weights."""
    usage, profit = rows.astype(np.float32), np.maximum(weights, 1e-9)
    noise = np.exp(rng.normal(size=(SURROGATES, len(weights))) * np.linspace(0, 0.3, SURROGATES)[:, None]) / profit
    scale = 2 * usage[:, : np.count_nonzero(offsets == offsets[0])].mean()
    mix = np.ones((SURROGATES, len(offsets)), dtype=np.float32)
    total, chosen = np.zeros(mix.shape), np.zeros(noise.shape, dtype=np.float32)
    for n in range(1, MIXING_STEPS + 1):
        # Solve each copy's fractional knapsack greedily, by use over weight.
        order = np.argsort(mix @ usage.T * noise, axis=1)
        np.put_along_axis(
            chosen,
            order,
            np.clip((need - np.cumsum(profit[order], axis=1)) / profit[order] + 1, 0, 1),
            axis=1,
        )
        # Then shift the multipliers towards the rows that this choice fills most.
        makespans = chosen @ usage + offsets.astype(np.float32)
        mix *= np.exp(np.maximum((makespans - makespans.max(axis=1, keepdims=True)) / (scale * n**0.5), -20))
        mix = mix / mix.sum(axis=1, keepdims=True) + np.float32(1e-4 / len(offsets))
        if n > MIXING_STEPS // 2:  # the average of the later steps is the steadiest
            total += mix
    return total / total.sum(axis=1, keepdims=True)


@compiled
def makespan_of(members: np.ndarray, loads: Ints, releases: Ints) -> int:
    if not len(members) == len(releases) == len(loads):
        raise OutOfRange("makespan_of needs an entry for each coflow")
    total = np.zeros(loads.shape[1], dtype=np.int64)
    makespan = 0
    # The coflows are sorted by release. Going backwards, `total` is each port's load from coflow i's release on.
    for i in range(len(releases) - 1, -1, -1):
        if members[i]:
            for p in range(len(total)):
                total[p] += loads[i, p]
                makespan = max(makespan, releases[i] + total[p])
    return makespan


def _items_fit(
    items: Ints, usage: Ints, offsets: Ints, limit: int, need: int, best: np.ndarray,
    loads: Ints, releases: Ints, weights: Ints, grain: int,
) -> bool:  # fmt: skip
    """Only a use of NEVER stops the branching at the last item, so that must exceed the limit, and never overflow."""
    return (
        usage.shape == (len(items), len(offsets))
        and usage.size > 0
        and items.max() < len(weights) == len(releases) == len(loads) == len(best)
        and min(items.min(), usage.min(), offsets.min(), weights.min(), need - 1, grain - 1) >= 0
        and max(int(limit) * MIXING, usage.max(), offsets.max()) < NEVER
    )


@requires(_items_fit)
@compiled
def _branch(
    items: Ints, usage: Ints, offsets: Ints, limit: int, last_start: int, need: int, best: np.ndarray,
    loads: Ints, releases: Ints, weights: Ints, budget: int, grain: int,
) -> tuple[int, bool]:  # fmt: skip
    n, m = usage.shape
    # least[d, u, c]: the least use of constraint c by items from d on that weigh u grains, each
    # rounded up. A set that supplies the missing weight has at least as many grains as that.
    grains = -(-need // grain)
    least = np.full((n + 1, grains + 1, m), NEVER, dtype=np.int64)
    for d in range(n, -1, -1):
        for c in range(m):
            least[d, 0, c] = 0
        for u in range(1, grains + 1 if d < n else 0):
            rest = max(0, u + weights[items[d]] // -grain)
            for c in range(m):
                least[d, u, c] = min(least[d + 1, u, c], least[d + 1, rest, c] + usage[d, c])

    # A depth-first search with its own stack. At each depth: the use of each constraint so far, the next item to decide
    # on, and the weight that is still missing.
    used = np.zeros((n + 2, m), dtype=np.int64)
    for c in range(m):
        used[0, c] = offsets[c]
    following = np.zeros(n + 2, dtype=np.int64)
    missing = np.full(n + 2, need, dtype=np.int64)
    members = np.zeros(len(releases), dtype=np.bool_)
    depth = 0
    for _ in range(budget):
        if depth < 0:
            return limit, True
        d, u = following[depth], -(-missing[depth] // grain)
        worst = 0
        for c in range(m):
            worst = max(worst, used[depth, c] + least[d, u, c])
        # Back up if even the least further use breaks a constraint. Else take the next item, and leave it out when the
        # search comes back here. With enough weight, work out the set's true makespan.
        if worst > (limit - 1) * MIXING:
            depth -= 1
        elif u:
            following[depth] = following[depth + 1] = d + 1
            missing[depth + 1] = max(0, missing[depth] - weights[items[d]])
            for c in range(m):
                used[depth + 1, c] = used[depth, c] + usage[d, c]
            depth += 1
        else:
            for i in range(len(members)):
                members[i] = False
            for level in range(depth):
                members[items[following[level] - 1]] = True
            makespan = makespan_of(members, loads, releases)
            if makespan < limit:
                limit = makespan
                for i in range(len(members)):
                    best[i] = members[i]
                if limit <= last_start:
                    break  # the constraints of releases at or past the limit no longer hold
            depth -= 1
    return limit, False
