"""Constructed instances on which a bound is tight, or as near to it as we know. docs/theory.md has their values."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Coflow, Instance

Flows = list[tuple[str, str, int]]
HEAVY = 1000
"""The last coflow of the release trap weighs this many times all the others together."""


def parallel(size: int) -> list[Coflow]:
    """The paper's parallel edges. The optimum is `size`, and the LP's value (size + 1) / 2."""
    return [Coflow("c1", [(0, 0, size)])]


def triangle(size: int) -> list[Coflow]:
    """Any two edges meet, so the optimum is 3 size. The LP sees only a node's 2 size edges."""
    return [Coflow("c1", [("a", "b", size), ("b", "c", size), ("c", "a", size)])]


def first_fit_trap(size: int) -> list[Coflow]:
    """No port has more than `size` units, and first fit takes 2 size - 1 rounds."""
    return [Coflow("c1", _trap(size, ""))]


def _trap(size: int, suffix: str) -> Flows:
    """First fit sends the long flows side by side, and only then the unit flows, one after the other."""
    inputs = [f"w{j + 1}{suffix}" for j in range(size)]
    return [(w, f"z{w[1:]}", size - 1) for w in inputs] + [(w, f"out{suffix}", 1) for w in inputs]


def tie_trap(size: int) -> list[Coflow]:
    """`size` first-fit traps in one coflow, but for the last unit of each, which is in a small coflow of its own.

    The small coflows also share a port, so their c add up to at least size (size + 1) / 2. If one had less than
    its part, it would delay the large coflow. So the LP ties them all, and the large one goes first.
    """
    traps = [_trap(size, f"-{j + 1}") for j in range(size)]
    small = [Coflow(f"c{j + 1}", [("shared", "shared", 1), trap[-1]]) for j, trap in enumerate(traps)]
    return [Coflow("traps", [flow for trap in traps for flow in trap[:-1]]), *small]


def release_trap(mean: int) -> list[Coflow]:
    """Every c is `mean`. The heavy last coflow could end in that round, and first fit ends it in 5 mean - 5."""
    tree = _BlockingTree(mean)
    blocked = range(mean, 5 * mean - 5)
    src = tree.busy_port(list(blocked[::2]), mean, is_input=True)
    dst = tree.busy_port(list(blocked[1::2]), mean, is_input=False)
    heavy = Coflow("heavy", [(src, dst, 1)], HEAVY * len(tree.coflows), mean - 1)
    return [*tree.coflows, heavy]


class _BlockingTree:
    """Unit edges, each a coflow, in an order in which first fit sends each in a chosen round.

    The LP sends half of an edge in its first round a, and half in round 2 mean - a. So a port has room for two edges
    with each first round below `mean`, and for one with `mean`.
    """

    def __init__(self, mean: int) -> None:
        self.mean, self.coflows, self._ports = mean, list[Coflow](), itertools.count(1)

    def busy_port(self, rounds: list[int], taken: int, *, is_input: bool) -> str:
        """A new port that is busy in exactly these rounds, and has room for an edge with the first round `taken`."""
        port = str(next(self._ports))
        places = [n // 2 + 1 for n in range(2 * self.mean - 1)]
        places.remove(taken)
        for time, place in zip(rounds, places[len(places) - len(rounds) :], strict=True):
            first = min(place, time)
            gaps = [each for each in range(first, time) if each not in rounds]
            other = self.busy_port(gaps, place, is_input=not is_input)
            edge = (port, other, 1) if is_input else (other, port, 1)
            own = next(self._ports)  # a flow whose mean is `mean` at best, so that the LP has no use for less
            flows = [edge, (own, own, 2 * (self.mean - first) + 1)]
            self.coflows.append(Coflow(f"c{len(self.coflows) + 1}", flows, release=first - 1))
        return port


class TightFamily(NamedTuple):
    build: Callable[[int], list[Coflow]]
    sizes: range
    bipartite: bool = True


TIGHT_FAMILIES = {
    "parallel": TightFamily(parallel, range(1, MAX_HORIZON + 1)),
    "triangle": TightFamily(triangle, range(1, MAX_HORIZON // 3 + 1), bipartite=False),
    "first-fit-trap": TightFamily(first_fit_trap, range(1, 100_001)),
    "tie-trap": TightFamily(tie_trap, range(2, 301)),
    "release-trap": TightFamily(release_trap, range(2, 7)),
}
"""The traps stop at about 200,000 flows. Each step makes the release trap seven times as large."""


def tight_instance(name: str, size: int) -> Instance:
    build, sizes, bipartite = TIGHT_FAMILIES[name]
    if not sizes[0] <= size <= sizes[-1]:
        raise InputError(f"{name} takes a size from {sizes[0]} to {sizes[-1]:,}")
    return Instance(build(size), f"{name}-{size}", bipartite=bipartite)
