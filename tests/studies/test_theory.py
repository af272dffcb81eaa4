"""Stretching, the hypergraphs' conditions and matchings, and the claims."""

import json
import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from conftest import SMALL, InProcess
from oracles import cover_number, matching_number, recount, subsets, tiny

import coflowbench as cb
from coflowbench.bounds.time_indexed.solutions import from_pieces
from coflowbench.bounds.time_indexed.value import solve_lp
from coflowbench.formats.hypergraph_json import Hypergraph
from coflowbench.hypergraph import conditions, general
from coflowbench.hypergraph.alternating import AlternatingTree
from coflowbench.hypergraph.continuous import to_matchings
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import Stretch, safe_deadlines, sample_theta
from coflowbench.interval import Interval, point
from coflowbench.limits import Deadline
from coflowbench.studies.claims import inequalities
from coflowbench.studies.claims.study import study_claims
from coflowbench.studies.options import Options

HALF, STAR, TRAP = Fraction(1, 2), cb.read(SMALL / "star-3.csv"), SMALL / "half-integral.csv"
STAR_X = from_pieces(STAR, [(0, 1, 1, HALF), (0, 3, 3, HALF), (1, 1, 1, HALF), (1, 3, 3, HALF), (2, 2, 2, Fraction(1))])


def solution(seed):
    return solve_lp(tiny(seed, units=16), Deadline()).primal


def test_the_star_refutes_lemma_3():
    expected = Stretch(STAR_X).expected_deadline(0)
    assert expected.lower - 1e-15 <= 11 / 4 + math.pi**2 / 6 <= expected.upper + 1e-15
    assert expected.upper - expected.lower < 1e-12
    assert STAR_X.means == (2,) and inequalities.lemma_3(Stretch(STAR_X), [2]).holds is False


def test_the_expectation_and_the_best_theta_match_a_fine_grid():
    thetas = (np.arange(40_000) + 0.5) / 40_000
    for seed in range(25):
        x = solution(seed)
        instance, stretch = x.instance, Stretch(x)
        sent = np.zeros((instance.n_flows, x.last.max() + 1))
        for flow, time, _, amount in x.pieces():
            sent[flow, time:] += float(amount / int(instance.size[flow]))
        times = np.zeros((instance.n_coflows, len(thetas)))
        for flow, curve in enumerate(sent):
            after = np.searchsorted(curve, thetas)
            reached = after - (curve[after] - thetas) / (curve[after] - curve[after - 1])
            times[instance.owner[flow]] = np.maximum(times[instance.owner[flow]], reached)
        deadlines = np.ceil(times / thetas - 1e-9)
        for i in range(instance.n_coflows):
            assert float(stretch.expected_deadline(i).lower) == pytest.approx(
                (2 * thetas * deadlines[i]).mean(), rel=1e-3
            )
        best = instance.float_weights @ stretch.deadlines(stretch.best_theta())
        assert best <= (instance.float_weights @ deadlines).min() + 1e-9


def test_stretched_and_averaged_schedules_are_feasible_and_meet_their_deadlines():
    for seed in range(40):
        x, theta = solution(seed), sample_theta(seed)
        stretch = Stretch(x)
        for schedule, deadlines in (
            (stretch.stretched(theta), stretch.deadlines(theta)),
            (stretch.averaged(), safe_deadlines(x.means)),
        ):
            assert not inequalities.infeasibility(schedule)
            assert np.all(schedule.last <= np.array(deadlines)[x.instance.owner[schedule.flow]])


def test_theta_is_drawn_with_density_two_theta():
    draws = [float(sample_theta(seed)) for seed in range(4000)]
    assert np.mean(draws) == pytest.approx(2 / 3, abs=0.015) and np.mean(np.array(draws) < 0.5) == pytest.approx(
        1 / 4, abs=0.02
    )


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


@pytest.mark.parametrize("method", ["enumeration", "mip"])
def test_the_conditions_agree_with_brute_force_over_unit_edges(method, monkeypatch):
    monkeypatch.setattr(conditions, "ENUMERATED_FLOWS", 18 if method == "enumeration" else 0)
    seen = set()
    for seed in range(200):
        random, instance = Random(seed), tiny(seed, units=6, releases=[0, 0, 1])
        graph = RoundHypergraph(instance, [random.randint(1, 4) for _ in instance.coflows], random.randint(1, 3))
        nodes, matching = unit_edges(graph), graph.perfect_matching("highs", Deadline())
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
            verdict = conditions.decide(graph, factor, "highs", Deadline())
            assert (verdict.holds, verdict.slack, verdict.worst) == (min(slacks) > 0, min(slacks), True), seed
            assert matching or not verdict.holds
            seen.add((factor, verdict.holds, bool(matching)))
    assert len(seen) == 6


def test_the_witness_has_a_real_matching_and_cover():
    instance = cb.generate(coflows=4, seed=3)
    graph = RoundHypergraph(instance, [4, 9, 6, 12], 1)
    packed, covered = (conditions.decide(graph, factor, "highs", Deadline()) for factor in (2, 3))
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
    assert conditions.decide(graph, 2, "highs", Deadline(0)).holds is None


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
            verdict = decide(graph, "highs", Deadline())
            assert (verdict.holds, verdict.slack) == (slack > 0, slack), seed
            assert matching_number(edges) == len(a_nodes) or not verdict.holds
            outcomes.add(verdict.holds)
    assert outcomes == {True, False}


def test_the_alternating_tree_swaps_its_way_to_a_matching_under_haxells_condition():
    swaps = stuck = 0
    for seed in range(150):
        random, instance = Random(seed), tiny(seed, coflows=6, units=14, releases=[0, 0, 1])
        deadlines = safe_deadlines(solve_lp(instance, Deadline()).primal.means)
        graph = RoundHypergraph(
            instance, [d - random.randint(0, 2) * (seed % 3 == 0 and d > 2) for d in deadlines], 1 + seed % 4
        )
        nodes = unit_edges(graph)
        tree = AlternatingTree(nodes.__getitem__, 3, 0.25 if seed % 2 else 3, Deadline(20))
        if all(tree.cover(node) for node in range(len(nodes))):
            used = [b for edge in tree.matching.values() for b in edge]
            assert len(set(used)) == 2 * len(nodes) and all(edge in nodes[node] for node, edge in tree.matching.items())
            swaps += tree.swaps
        else:
            assert not conditions.decide(graph, 3, "highs", Deadline()).holds
            stuck += 1
    assert swaps > 50 and stuck


@pytest.mark.parametrize("relaxation", ["time-indexed", "cumulative"])
def test_the_claims_hold_on_random_instances(relaxation):
    for seed in range(30):
        instance = tiny(seed, ports=4, units=14, bipartite=seed % 6 > 0)
        found = study_claims(instance, Options(relaxations=(relaxation,), seed=seed), InProcess())
        for name, claim in found.claims.items():
            assert claim.status in ("holds", "not applicable") or (
                claim.known and (name, relaxation) == ("lemma-3", "time-indexed")
            ), (seed, name)
        assert found.claims["lemma-4"].applicable == instance.bipartite


LATE = cb.Schedule(STAR, [("c1", n, 0, 20 + n, 1) for n in range(3)])
GOOD, PIECES = cb.first_fit(STAR), to_matchings(STAR_X, Deadline())
OVERFULL = from_pieces(STAR, [(f, 1, 1, Fraction(1)) for f in range(3)])
CASES = {
    "section-3": (inequalities.section_3, (STAR_X, PIECES), (STAR_X, PIECES[1:])),
    "section-3, not a matching": (
        inequalities.section_3,
        (STAR_X, PIECES),
        (STAR_X, [m._replace(flows=frozenset({0, 1})) for m in PIECES]),
    ),
    "lemma-3": (inequalities.lemma_3, (Stretch(STAR_X), [3]), (Stretch(STAR_X), [2])),
    "lemma-3-repaired": (
        inequalities.lemma_3_repaired,
        (Stretch(STAR_X), [2], None),
        (Stretch(STAR_X), [Fraction(19, 10)], None),
    ),
    "lemma-3-repaired, capacity": (
        inequalities.lemma_3_repaired,
        (Stretch(STAR_X), [2], STAR_X),
        (Stretch(STAR_X), [2], OVERFULL),
    ),
    "lemma-4": (
        inequalities.lemma_4,
        (RoundHypergraph(STAR, [3]), GOOD, "highs", Deadline()),
        (RoundHypergraph(STAR, [2]), GOOD, "highs", Deadline()),
    ),
    "lemma-4, matching": (
        inequalities.lemma_4,
        (RoundHypergraph(STAR, [3]), GOOD, "highs", Deadline()),
        (RoundHypergraph(STAR, [3]), LATE, "highs", Deadline()),
    ),
    "theorem-5": (inequalities.theorem_5, (point(3), point(2), GOOD), (point(9), point(2), None)),
    "theorem-5, rounding": (inequalities.theorem_5, (point(3), point(2), GOOD), (point(3), point(2), LATE)),
    "lemma-6": (inequalities.lemma_6, (GOOD, [0]), (LATE, [0])),
    "lemma-7": (inequalities.lemma_7, (STAR, [2], [0]), (STAR, [1], [0])),
    "theorem-8": (inequalities.theorem_8, (GOOD, point(2)), (LATE, point(2))),
    "theorem-9": (inequalities.theorem_9, (GOOD, [3]), (GOOD, [1])),
}


@pytest.mark.parametrize(("claim", "sound", "broken"), CASES.values(), ids=CASES)
def test_each_claim_fails_on_broken_input(claim, sound, broken):
    assert (claim(*sound).holds, claim(*broken).holds) == (True, False)


def test_overlapping_sides_are_undecided():
    assert inequalities.theorem_5(Interval(Fraction(7), Fraction(9)), point(2), None).status == "undecided"


def test_only_the_printed_lemma_3_fails_on_the_small_set(cli):
    found = cli("claims", SMALL, "--format", "json").json["instances"]
    claims = [(name, claim) for each in found for name, claim in each["claims"].items()]
    assert {(name, claim["status"]) for name, claim in claims if not claim["holds"]} == {
        ("lemma-3", "fails"),
        ("theorem-9", "not applicable"),
    }
    assert all(
        claim["known"] and claim["witness"]["lp_solution"]["x"] for _, claim in claims if claim["holds"] is False
    )


@pytest.mark.parametrize(("copies", "answer"), [(1, False), (2, True)])
def test_the_trap_needs_two_copies(cli, copies, answer):
    found = cli("hypergraph", TRAP, "--deadlines", "2,3,2,3", "--copies", copies, "--format", "json").json
    assert found["aharoni_haxell"]["holds"] is found["perfect_matching"]["exists"] is answer


@pytest.mark.parametrize("stretch", ["averaged", "best", "sample", "0.5"])
def test_forty_flows_are_decided(cli, stretch):
    found = cli("hypergraph", SMALL.parent / "medium" / "m03.csv", "--stretch", stretch, "--format", "json").json
    assert found["aharoni_haxell"]["holds"] is found["perfect_matching"]["exists"] is True
    assert found["haxell"]["holds"] is not None


def test_a_hypergraph_from_json(cli, tmp_path):
    edges = [["a", 1, 2], ["a", 3, 4], ["b", 1, 3], [2, "b", 4]]
    (tmp_path / "h.json").write_text(json.dumps({"a": ["a", "b"], "edges": edges}))
    found = cli("hypergraph", "h.json", "--format", "json", "--plot", "h.png").json
    assert (found["nu"], found["nu_star"], found["tau"], found["perfect_matching"]["exists"]) == (1, 2, 2, False)
    (tmp_path / "h.json").write_text('{"edges": [["a", 1, 2],\n ["b", 1]]}')
    assert "h.json, line 2: this edge has 2 nodes" in cli("hypergraph", "h.json", code=2).err


def test_a_triangle_on_a_general_graph(cli, tmp_path):
    (tmp_path / "t.csv").write_text("coflow,src,dst\nc,a,b\nc,b,c\nc,c,a\n")
    result = cli("gap", "t.csv", "--graph", "general", "-a", "fukunaga", "-a", "hypergraph", "--format", "json").first
    assert (result["lp"]["exact"], result["opt"]["exact"], result["opt"]["certified"]) == ("3/2", "3", False)
    assert (
        result["algorithms"]["fukunaga"]["cost"] == 3 and "bipartite" in result["algorithms"]["hypergraph"]["message"]
    )
    assert "bipartite" in cli("hypergraph", "t.csv", "--graph", "general").out
