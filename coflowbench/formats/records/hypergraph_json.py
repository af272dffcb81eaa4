"""General bipartite hypergraphs in JSON.

An example is `{"A": ["a"], "edges": [["a", "x", "y"], ["a", "y", "z"]]}`. Bipartite means that every edge has exactly
one node of the set A. Without the key `A`, each edge's first node is taken for that one.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import LineError, decode, located, plain_stem, read_bytes, require_format
from coflowbench.formats.files.json_text import line_of, parse_json

Edge = tuple[str, ...]


@dataclass(frozen=True)
class Hypergraph:
    """Each edge has `rank` nodes, of which the first, and only the first, is an A-node."""

    name: str
    a_nodes: tuple[str, ...]
    edges: tuple[Edge, ...]

    @property
    def rank(self) -> int:
        return len(self.edges[0])


def read_hypergraph(path: Path) -> Hypergraph | None:
    """None if the file is something else, such as an instance."""
    with located(path):
        try:
            text = decode(read_bytes(path), lambda _: None)
        except InputError:
            return None  # it may be binary or in an archive, and else the reader of instances explains
        # Only an object that mentions edges or a hypergraph is parsed, which spares parsing most instances twice.
        if not re.match(r"\s*\{", text) or not re.search('"edges"|hypergraph', text):
            return None
        document = parse_json(text, parse_int=str, parse_float=str)
        if "edges" not in document and "hypergraph" not in str(document.get("format")):
            return None
        require_format(document.get("format", "coflowbench-hypergraph/1"), "hypergraph")

        def require(condition: bool, cause: str, *place: str | int) -> None:
            if not condition:
                raise LineError(line_of(text, place), cause)

        def is_nodes(value: object) -> bool:
            return isinstance(value, list) and all(isinstance(node, str) for node in value)

        listed, key = document.get("edges"), "A" if "A" in document else "a"
        require(
            isinstance(listed, list) and len(listed) > 0,
            "edges must be a list with at least one edge",
            "edges",
        )
        for n, edge in enumerate(listed):
            require(
                is_nodes(edge) and len(set(edge)) == len(edge) > 1,
                "an edge must list two or more different nodes",
                "edges",
                n,
            )
            require(
                len(edge) == len(listed[0]),
                f"this edge has {len(edge)} nodes, but the first has {len(listed[0])}",
                "edges",
                n,
            )
        a_nodes = document.get(key, [edge[0] for edge in listed])
        require(is_nodes(a_nodes), f"{key} must be a list of nodes", key)
        side = dict.fromkeys(a_nodes)
        for n, edge in enumerate(listed):
            count = sum(node in side for node in edge)
            require(count == 1, f"this edge has {count} A-nodes, and must have exactly one", "edges", n)
        # Each edge's A-node moves to its front. Edges that are then equal, node for node, are kept once.
        edges = dict.fromkeys(tuple(sorted(edge, key=lambda node: node not in side)) for edge in listed)
        return Hypergraph(plain_stem(path), tuple(side), tuple(edges))
