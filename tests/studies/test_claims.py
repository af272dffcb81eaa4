"""The paper's claims, on sound and on broken input."""

import math
from fractions import Fraction

import pytest
from conftest import SMALL, InProcess
from oracles import tiny

import coflowbench as cb
from coflowbench.bounds.time_indexed.solutions import from_pieces
from coflowbench.hypergraph.continuous import to_matchings
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import Stretch
from coflowbench.interval import Interval, point
from coflowbench.limits import Deadline
from coflowbench.studies.claims import inequalities
from coflowbench.studies.claims.study import study_claims
from coflowbench.studies.options import Options

HALF, STAR = Fraction(1, 2), cb.read(SMALL / "star-3.csv")
STAR_X = from_pieces(STAR, [(0, 1, 1, HALF), (0, 3, 3, HALF), (1, 1, 1, HALF), (1, 3, 3, HALF), (2, 2, 2, Fraction(1))])


def test_the_star_refutes_lemma_3():
    expected = Stretch(STAR_X).expected_deadline(0)
    assert expected.lower - 1e-15 <= 11 / 4 + math.pi**2 / 6 <= expected.upper + 1e-15
    assert expected.upper - expected.lower < 1e-12
    assert STAR_X.means == (2,) and inequalities.lemma_3(Stretch(STAR_X), [2]).holds is False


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
