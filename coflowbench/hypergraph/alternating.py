"""Haxell's alternating tree, with the layers and lazy swaps that Annamalai uses to make it polynomial."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Generic, TypeVar

from coflowbench.core.limits import TimeLimit

A = TypeVar("A", bound=Hashable)
B = TypeVar("B", bound=Hashable)


@dataclass
class _Layer(Generic[A, B]):
    wanted: list[tuple[A, tuple[B, ...]]] = field(default_factory=list)  # disjoint edges, for the layer above
    blockers: dict[A, None] = field(default_factory=dict)  # the owners of the matching edges in their way


class AlternatingTree(Generic[A, B]):
    """Finds a perfect matching whenever τ(H_X) > (2r - 3 + ε)(|X| - 1) for all X.

    `edges(a)` lists the B-nodes of each hyperedge at a, the preferred ones first. A-nodes with the same
    `kind` have the same list, which is then scanned once for all of them.
    """

    def __init__(
        self,
        edges: Callable[[A], Iterable[tuple[B, ...]]],
        rank: int,
        epsilon: float,
        time_limit: TimeLimit,
        kind: Callable[[A], Hashable] = lambda node: node,
    ) -> None:
        self._edges, self._kind, self._time_limit = edges, kind, time_limit
        self._untried: dict[Hashable, Iterator[tuple[B, ...]]] = {}  # what is left out is known to be blocked
        # `_laziness` is the share of a layer's edges that must be free before any is swapped in. `_degree` is the most
        # edges that one A-node may want in a layer.
        self._laziness = epsilon**2 / (10 * rank**2)
        self._degree = math.ceil(1 / self._laziness)
        # For each B-node in the matching, the A-node whose edge has it.
        self._owner: dict[B, A] = {}
        self.matching: dict[A, tuple[B, ...]] = {}
        self.swaps = 0

    def cover(self, root: A) -> bool:
        """Extend the matching to this A-node. False means that the condition does not hold."""
        # If the root has an edge that meets no matching edge, no tree is needed.
        if free := next(filter(self._is_free, self._scan(self._untried, root)), None):
            self._assign(root, free)
            return True
        self._untried.clear()  # swaps will free some edges
        # The first layer has only the root. Each later one has edges that the blockers of the layer above could take
        # instead of their own, and the blockers of those edges in turn.
        layers: list[_Layer[A, B]] = [_Layer([], {root: None})]
        while True:
            layers.append(self._grown(layers, _Layer()))
            if not layers[-1].wanted:
                return False
            # Swap lazily: only once a fair share of the last layer is free.
            while sum(self._is_free(edge) for _, edge in layers[-1].wanted) > self._laziness * len(layers[-1].wanted):
                # Collapse the last layer: each blocker above that has a free edge there takes it, and blocks no more.
                for node, edge in layers.pop().wanted:
                    if node in layers[-1].blockers and self._is_free(edge):
                        del layers[-1].blockers[node]
                        self._assign(node, edge)
                # The layer that collapsed was the root's own, so the root has an edge.
                if len(layers) == 1:
                    return True
                # The swaps have freed B-nodes, so the layer that is now last may grow. Only a growth by a fair share is
                # kept.
                grown = self._grown(layers[:-1], layers[-1])
                if len(grown.wanted) >= (1 + self._laziness) * len(layers[-1].wanted):
                    layers[-1] = grown

    def _scan(self, scans: dict[Hashable, Iterator[tuple[B, ...]]], node: A) -> Iterator[tuple[B, ...]]:
        """The edges of the node's kind, from where the last scan in `scans` stopped."""
        kind = self._kind(node)
        if kind not in scans:
            scans[kind] = iter(self._edges(node))
        return scans[kind]

    def _is_free(self, edge: tuple[B, ...]) -> bool:
        return self._owner.keys().isdisjoint(edge)

    def _assign(self, node: A, edge: tuple[B, ...]) -> None:
        self.swaps += node in self.matching
        for old in self.matching.get(node, ()):
            del self._owner[old]
        self.matching[node] = edge
        self._owner.update(dict.fromkeys(edge, node))

    def _grown(self, above: list[_Layer[A, B]], start: _Layer[A, B]) -> _Layer[A, B]:
        """`start` with every further edge, for the last blockers above, that touches nothing in the tree."""
        layer = _Layer(list(start.wanted), dict(start.blockers))
        # The B-nodes in the tree: those of all wanted edges, and of the blockers' matching edges.
        used: set[B] = set()
        for each in (*above, layer):
            used.update(*(edge for _, edge in each.wanted), *(self.matching.get(node, ()) for node in each.blockers))
        degree = Counter(node for node, _ in layer.wanted)
        scans: dict[Hashable, Iterator[tuple[B, ...]]] = {}
        for node in above[-1].blockers:
            self._time_limit.enforce()
            # The filter is lazy, so it sees what each turn adds to `used`. The wanted edges thus stay disjoint.
            for edge in islice(filter(used.isdisjoint, self._scan(scans, node)), self._degree - degree[node]):
                blockers = [self._owner[b] for b in edge if b in self._owner]
                layer.wanted.append((node, edge))
                layer.blockers.update(dict.fromkeys(blockers))
                used.update(edge, *(self.matching[blocker] for blocker in blockers))
        return layer
