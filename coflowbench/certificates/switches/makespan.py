"""Rechecks a lower bound on the makespan.

A window is a port and a release. The items on that port that are released from then on must fit behind that release.
"""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.certificates.budget import budget_for, hold, spend, use_array
from coflowbench.certificates.reading import BadCertificate, require, well_formed, whole, wholes
from coflowbench.certificates.switches.packing import PortItems, alone, items_of, packing_ends
from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance

MAX_BRANCHED = 300
"""The most flows or coflows whose assignments are enumerated."""
MAX_PRICES = 10_000_000
"""Limit on releases times ports."""


def makespan_lower(instance: Instance, fabric: Fabric, proof: Any) -> Fraction:
    with well_formed("the optimum's lower bound"), budget_for(instance, proof):
        items, kind = items_of(instance, fabric), proof["kind"]
        if kind == "alone":
            bound = 0
        elif kind == "window":
            inside = _inside(instance, items, proof["port"], proof["release"])
            group = np.zeros(len(inside), dtype=np.int64)
            bound = int(packing_ends(fabric, np.array([proof["release"]]), group, items.size[inside])[0])
        elif kind == "assignments":
            bound = _assignments_bound(instance, fabric, items, proof)
        elif kind == "prices":
            bound = _prices_bound(instance, fabric, proof["prices"])
        else:
            raise BadCertificate(f"there is no proof of the kind {kind!r:.40}")
        return Fraction(max(bound, int(alone(instance, fabric, items).max(initial=0))), fabric.ticks)


def _inside(instance: Instance, items: PortItems, port: object, release: object) -> Ints:
    """The items of a window."""
    late = instance.releases[items.coflow] >= whole(release, instance.horizon + 1)
    return np.flatnonzero(late & (items.port == whole(port, instance.n_ports)))


def _assignments_bound(instance: Instance, fabric: Fabric, items: PortItems, proof: Any) -> int:
    """The proof's `end`, if every assignment of its flows or coflows takes one of its windows until then."""
    end = whole(proof["end"], fabric.horizon(instance) + 1)  # in ticks
    periods = fabric.periods.tolist()
    branched = wholes(proof["branched"]).tolist()
    require(len(set(branched)) == len(branched) <= MAX_BRANCHED, "it branches twice on one, or on too many")
    # Leaving out the other items only makes it easier to fit.
    items = PortItems(*(column[np.isin(items.whole, branched)] for column in items))
    room: list[list[int]] = [[] for _ in periods]  # [switch][window], in rounds
    needs: dict[int, list[tuple[int, int]]] = defaultdict(list)
    n_needs = 0
    for window, (port, release) in enumerate(proof["windows"]):
        inside = _inside(instance, items, port, release)
        spend(len(items.size), turns=len(inside) + 100)
        for each, size in zip(items.whole[inside].tolist(), items.size[inside].tolist(), strict=True):
            needs[each].append((window, size))
        n_needs += len(inside)
        hold(objects=2 * n_needs)
        for h, begin in enumerate(fabric.rounds_before(np.array([release]))[:, 0].tolist()):
            # To end before `end`, the window has only the rounds from its release up to the tick end - 1.
            room[h].append((end - 1) // periods[h] - begin)

    def fits(depth: int, used: frozenset[int]) -> bool:
        """Whether branched[depth:] can be assigned within the room that is left. `used` are the switches taken."""
        if depth == len(branched):
            return True
        own = needs[branched[depth]]
        spend(turns=len(periods))
        unused = {periods[h]: h for h in range(len(periods)) if h not in used}  # one of each speed is enough
        for h in (*used, *unused.values()):
            spend(turns=3 + len(own))
            if all(size <= room[h][window] for window, size in own):
                for window, size in own:
                    room[h][window] -= size
                if fits(depth + 1, used | {h}):
                    return True
                for window, size in own:
                    room[h][window] += size
        return False

    require(not fits(0, frozenset()), "some assignment ends earlier than it claims")
    return end


def _prices_bound(instance: Instance, fabric: Fabric, listed: Any) -> int:
    """On one switch, the releases cut time into blocks, in which each port's rounds have a price.

    Each unit pays at least for its cheapest block. What the earlier blocks cannot hold is paid in the last one.
    """
    require(fabric.count == 1, "prices are for one switch")
    # starts[block] is the number of rounds before the block, and first[flow] the block of the flow's release.
    starts, first = np.unique(fabric.rounds_before(instance.releases[instance.owner])[0], return_inverse=True)
    require(len(starts) * max(instance.n_ports, instance.n_flows) <= MAX_PRICES, "too many releases for prices")
    use_array(len(starts) * max(instance.n_ports, instance.n_flows), np.dtype(object), passes=4)
    prices = np.zeros((len(starts), instance.n_ports), dtype=object)
    for block, port, price in listed:
        prices[whole(block, len(starts)), whole(port, instance.n_ports)] = whole(price, 2**64)
    offers = prices[:, instance.src] + prices[:, instance.dst]
    from_block_on = np.minimum.accumulate(offers[::-1])[::-1]  # [block, flow]: the cheapest of it and the later ones
    cheapest = from_block_on[first, np.arange(instance.n_flows)]  # [flow]
    *earlier, last = prices.sum(axis=1).tolist()  # [block]: the price of one round of all ports
    # No port is used twice in a round, so the units pay at most the price of all rounds up to the makespan.
    paid = sum(cheapest * instance.size.astype(object))
    unpaid = paid - sum(map(int.__mul__, earlier, np.diff(starts).tolist()))
    require(last > 0, "the last block needs a price")
    last_length = -(-unpaid // last)  # in rounds, rounded up
    return int((int(starts[-1]) + last_length) * int(fabric.periods[0]))
