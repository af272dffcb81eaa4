"""Any r-uniform bipartite hypergraph: its numbers, its conditions and a perfect matching."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np

from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.formats.records.hypergraph_json import Edge, Hypergraph
from coflowbench.hypergraph.rounds import Verdict
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder, Program
from coflowbench.solvers.rational import exact_optimum

Finder = Callable[[Sequence[Edge], str, TimeLimit], Sequence[Any]]


def _incidence(edges: Sequence[Edge]) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The nodes' names, and two arrays with the edge and the node of each incidence, by their numbers."""
    nodes = {node: n for n, node in enumerate(dict.fromkeys(node for edge in edges for node in edge))}
    pairs = np.array([(e, nodes[node]) for e, edge in enumerate(edges) for node in edge], dtype=np.int64).reshape(-1, 2)
    return list(nodes), pairs[:, 0], pairs[:, 1]


def _packing(edges: Sequence[Edge], integer: bool) -> Program:
    """The matching program: take as many edges as possible, with each node in at most one."""
    nodes, edge, node = _incidence(edges)
    builder = Builder()
    builder.entries(builder.rows(len(nodes), upper=1)[node], builder.columns(len(edges), -1, integer=integer)[edge])
    return builder.build()


def _chosen(program: Program, solver: str, time_limit: TimeLimit) -> list[int]:
    """The variables that are 1 in an optimal solution."""
    solution = solve(program, solver, time_limit)
    if not solution.optimal or solution.x is None:
        raise OutOfTime("the time limit was reached")
    return list(np.flatnonzero(solution.x > 0.5))


def largest_matching(edges: Sequence[Edge], solver: str, time_limit: TimeLimit) -> list[Edge]:
    return [edges[n] for n in _chosen(_packing(edges, integer=True), solver, time_limit)]


def smallest_cover(edges: Sequence[Edge], solver: str, time_limit: TimeLimit) -> list[str]:
    nodes, edge, node = _incidence(edges)
    builder = Builder()
    # Take as few nodes as possible, with at least one in each edge.
    builder.entries(
        builder.rows(len(edges), lower=1)[edge], builder.columns(len(nodes), 1, upper=1, integer=True)[node]
    )
    return [nodes[n] for n in _chosen(builder.build(), solver, time_limit)]


def fractional_matching_number(edges: Sequence[Edge], solver: str, time_limit: TimeLimit) -> Fraction:
    program = _packing(edges, integer=False)
    if optimum := exact_optimum(program, solve(program, solver, time_limit), time_limit):
        return -optimum.value
    raise OutOfTime("no exact solution was found in time")


def aharoni_haxell(graph: Hypergraph, solver: str, time_limit: TimeLimit) -> Verdict:
    """ν(H_X) > (r - 1)(|X| - 1)."""
    return _decide(graph, graph.rank - 1, largest_matching, "matching", solver, time_limit)


def haxell(graph: Hypergraph, solver: str, time_limit: TimeLimit) -> Verdict:
    """τ(H_X) > (2r - 3)(|X| - 1)."""
    return _decide(graph, 2 * graph.rank - 3, smallest_cover, "cover", solver, time_limit)


def _decide(graph: Hypergraph, factor: int, find: Finder, key: str, solver: str, time_limit: TimeLimit) -> Verdict:
    """Try all of A, then every subset by size. ν and τ grow with X, which rules most subsets out unsolved."""

    def judge(members: Sequence[str]) -> Verdict:
        # H_X has the B-nodes of each edge whose A-node, which comes first, is in X.
        found = find(list(dict.fromkeys(edge[1:] for edge in graph.edges if edge[0] in members)), solver, time_limit)
        return Verdict(None, factor, len(members), len(found), details={"nodes": list(members), key: list(found)})

    worst, complete = Verdict(None, factor), False
    with contextlib.suppress(OutOfTime):
        worst = judge(graph.a_nodes)
        # at_least[X] is a lower bound on X's number. Only the sets with one member fewer are needed to work it out.
        at_least: dict[tuple[str, ...], int] = {(): 0}
        for size in range(1, len(graph.a_nodes)):
            smaller, at_least = at_least, {}
            for members in combinations(graph.a_nodes, size):
                time_limit.enforce()
                at_least[members] = max(smaller[members[:n] + members[n + 1 :]] for n in range(size))
                # Solve only for a set that may have less slack than the worst so far.
                if at_least[members] - factor * (size - 1) < worst.slack:
                    verdict = judge(members)
                    at_least[members] = verdict.number
                    worst = min(worst, verdict, key=lambda v: v.slack)
        complete = True
    # One set without slack refutes the condition, even if time ran out. To confirm it takes all sets.
    holds = False if worst.size and worst.slack <= 0 else True if complete else None
    return Verdict(holds, factor, worst.size, worst.number, complete, worst.details)
