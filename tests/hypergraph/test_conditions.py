"""The hypergraphs' conditions and matchings, against brute force."""

from random import Random

import numpy as np
import pytest
from oracles import cover_number, matching_number, recount, subsets, tiny

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.formats.records.hypergraph_json import Hypergraph
from coflowbench.hypergraph import conditions, general
from coflowbench.hypergraph.alternating import AlternatingTree
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import safe_deadlines
from coflowbench.lp.value import solve_lp


def unit_edges(graph):
    """The hyperedges at each A-node, listed one by one."""
    copies = graph.copies
    return [
        [((t, "in", flow.src), (t, "out", flow.dst)) for t in range(copies * coflow.release + 1, copies * deadline + 1)]
        for coflow, deadline in zip(graph.instance.coflows, graph.deadlines, strict=True)
        for flow in coflow.flows
        for _ in range(flow.size)
    ]


def has_perfect_matching(nodes, used=frozenset()):
    return not nodes or any(
        used.isdisjoint(edge) and has_perfect_matching(nodes[1:], used | set(edge)) for edge in nodes[0]
    )


@pytest.mark.slow_after_first
@pytest.mark.parametrize("method", ["enumeration", "mip"])
def test_the_conditions_agree_with_brute_force_over_unit_edges(method, monkeypatch):
    monkeypatch.setattr(conditions, "ENUMERATED_FLOWS", 18 if method == "enumeration" else 0)
    seen = set()
    for seed in range(200):
        random, instance = Random(seed), tiny(seed, units=6, releases=[0, 0, 1])
        graph = RoundHypergraph(instance, [random.randint(1, 4) for _ in instance.coflows], random.randint(1, 3))
        nodes, matching = unit_edges(graph), graph.perfect_matching("highs", TimeLimit())
        assert (matching is not None) == has_perfect_matching(nodes), seed
        if matching:
            assert recount(matching) == matching.cost and np.all(matching.completion <= graph.windows[1])
            assert np.all(matching.start > graph.windows[0][instance.owner[matching.flow]])
        for factor, number in ((2, matching_number), (3, cover_number)):
            slacks = []
            for chosen in subsets(nodes):
                edges = {edge for node in chosen for edge in node}
                rounds = [[edge for edge in edges if edge[0][0] == t] for t in {edge[0][0] for edge in edges}]
                slacks.append(sum(map(number, rounds)) - factor * (len(chosen) - 1))
            verdict = conditions.decide(graph, factor, "highs", TimeLimit())
            assert (verdict.holds, verdict.slack, verdict.worst) == (min(slacks) > 0, min(slacks), True), seed
            assert matching or not verdict.holds
            seen.add((factor, verdict.holds, bool(matching)))
    assert len(seen) == 6


def test_the_witness_has_a_real_matching_and_cover():
    instance = cb.generate(coflows=4, seed=3)
    graph = RoundHypergraph(instance, [4, 9, 6, 12], 1)
    packed, covered = (conditions.decide(graph, factor, "highs", TimeLimit()) for factor in (2, 3))
    assert packed.number == sum(
        (p["rounds"][1] - p["rounds"][0] + 1) * len(p["edges"]) for p in packed.details["matching"]
    )
    for period in packed.details["matching"]:
        assert (
            len({e["src"] for e in period["edges"]}) == len({e["dst"] for e in period["edges"]}) == len(period["edges"])
        )
    cover = {
        (t, port)
        for p in covered.details["cover"]
        for t in range(p["rounds"][0], p["rounds"][1] + 1)
        for port in p["ports"]
    }
    assert len(cover) == covered.number
    for flow in covered.details["flows"]:
        for t in range(1, graph.deadlines[instance.ids.index(flow["coflow"])] + 1):
            assert (t, f"input {flow['src']!r}") in cover or (t, f"output {flow['dst']!r}") in cover


def test_out_of_time_is_undecided():
    instance = cb.generate("dense", coflows=8, ports=6)
    graph = RoundHypergraph(instance, [1000] * 8)
    assert conditions.decide(graph, 2, "highs", TimeLimit(0)).holds is None


def test_general_hypergraphs_agree_with_brute_force():
    outcomes = set()
    for seed in range(40):
        random = Random(seed)
        rank, a_nodes = random.randint(2, 4), "abcd"[: random.randint(1, 4)]
        edges = tuple(
            {(random.choice(a_nodes), *sorted(map(str, random.sample(range(12), rank - 1)))) for _ in range(12)}
        )
        graph = Hypergraph("h", tuple(a_nodes), edges)
        for decide, number, factor in (
            (general.aharoni_haxell, matching_number, rank - 1),
            (general.haxell, cover_number, 2 * rank - 3),
        ):
            slack = min(
                number([e[1:] for e in edges if e[0] in chosen]) - factor * (len(chosen) - 1)
                for chosen in subsets(a_nodes)
            )
            verdict = decide(graph, "highs", TimeLimit())
            assert (verdict.holds, verdict.slack) == (slack > 0, slack), seed
            assert matching_number(edges) == len(a_nodes) or not verdict.holds
            outcomes.add(verdict.holds)
    assert outcomes == {True, False}


def test_the_alternating_tree_swaps_its_way_to_a_matching_under_haxells_condition():
    swaps = stuck = 0
    for seed in range(150):
        random, instance = Random(seed), tiny(seed, coflows=6, units=14, releases=[0, 0, 1])
        deadlines = safe_deadlines(solve_lp(instance, TimeLimit()).primal.means)
        graph = RoundHypergraph(
            instance, [d - random.randint(0, 2) * (seed % 3 == 0 and d > 2) for d in deadlines], 1 + seed % 4
        )
        nodes = unit_edges(graph)
        tree = AlternatingTree(nodes.__getitem__, 3, 0.25 if seed % 2 else 3, TimeLimit(20))
        if all(tree.cover(node) for node in range(len(nodes))):
            used = [b for edge in tree.matching.values() for b in edge]
            assert len(set(used)) == 2 * len(nodes) and all(edge in nodes[node] for node, edge in tree.matching.items())
            swaps += tree.swaps
        else:
            assert not conditions.decide(graph, 3, "highs", TimeLimit()).holds
            stuck += 1
    assert swaps > 50 and stuck
