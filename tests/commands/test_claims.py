"""The paper's claims, on sound and on broken input."""

import json
import math
from collections import Counter
from fractions import Fraction
from random import Random

import pytest
from conftest import SMALL, InProcess
from oracles import tiny

import coflowbench as cb
from coflowbench.commands.claims import command as study
from coflowbench.commands.claims import inequalities
from coflowbench.commands.claims.command import study_claims
from coflowbench.commands.options import Options
from coflowbench.core.interval import Interval, point
from coflowbench.core.limits import TimeLimit
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import Stretch, safe_deadlines, to_matchings
from coflowbench.lp.solutions import from_pieces
from coflowbench.lp.value import solve_lp
from coflowbench.workers.pool import Pool

ON_BIPARTITE_GRAPHS = "section-3", "lemma-4", "theorem-5", "theorem-9", "deadline-conjecture"
CLAIMS = *ON_BIPARTITE_GRAPHS, "lemma-3", "lemma-3-repaired", "lemma-6", "lemma-7", "theorem-8"
HALF, STAR = Fraction(1, 2), cb.read(SMALL / "star-3.csv")
STAR_X = from_pieces(STAR, [(0, 1, 1, HALF), (0, 3, 3, HALF), (1, 1, 1, HALF), (1, 3, 3, HALF), (2, 2, 2, Fraction(1))])


def test_the_star_refutes_lemma_3():
    expected = Stretch(STAR_X).expected_deadline(0)
    assert expected.lower - 1e-15 <= 11 / 4 + math.pi**2 / 6 <= expected.upper + 1e-15
    assert expected.upper - expected.lower < 1e-12
    assert STAR_X.means == (2,) and inequalities.lemma_3(Stretch(STAR_X), [2]).holds is False


@pytest.mark.slow_after_first
@pytest.mark.parametrize("relaxation", ["time-indexed", "cumulative"])
def test_the_claims_hold_on_random_instances(relaxation):
    held = Counter()
    for seed in range(30):
        instance = tiny(seed, ports=4, units=14, bipartite=seed % 6 > 0)
        found = study_claims(instance, Options(relaxations=(relaxation,), seed=seed), InProcess())
        expected = dict.fromkeys(CLAIMS, "holds")
        if not instance.bipartite:
            expected |= dict.fromkeys(ON_BIPARTITE_GRAPHS, "not applicable")
        if instance.has_releases:
            expected["theorem-9"] = "not applicable"
        if relaxation == "time-indexed" and found["lemma-3"].known:  # the star refutes it as printed
            expected["lemma-3"] = "fails"
        assert {name: claim.status for name, claim in found.items()} == expected, seed
        held.update(name for name, claim in found.items() if claim.holds)
    assert held["lemma-3"] and min(held[name] for name in CLAIMS if name != "lemma-3") >= 10


LATE = cb.Schedule(STAR, [("c1", n, 0, 20 + n, 1) for n in range(3)])
GOOD, PIECES = cb.first_fit(STAR), to_matchings(STAR_X, TimeLimit())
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
        (RoundHypergraph(STAR, [3]), GOOD, "highs", TimeLimit()),
        (RoundHypergraph(STAR, [2]), GOOD, "highs", TimeLimit()),
    ),
    "lemma-4, matching": (
        inequalities.lemma_4,
        (RoundHypergraph(STAR, [3]), GOOD, "highs", TimeLimit()),
        (RoundHypergraph(STAR, [3]), LATE, "highs", TimeLimit()),
    ),
    "theorem-5": (inequalities.theorem_5, (point(3), point(2), GOOD), (point(9), point(2), None)),
    "theorem-5, rounding": (inequalities.theorem_5, (point(3), point(2), GOOD), (point(3), point(2), LATE)),
    "lemma-6": (inequalities.lemma_6, (GOOD, [0]), (LATE, [0])),
    "lemma-7": (inequalities.lemma_7, (STAR, [2], [0]), (STAR, [1], [0])),
    "theorem-8": (inequalities.theorem_8, (GOOD, point(2)), (LATE, point(2))),
    "theorem-9": (inequalities.theorem_9, (GOOD, [3]), (GOOD, [1])),
    "conjecture": (
        inequalities.deadline_conjecture,
        (RoundHypergraph(STAR, [3], 1), GOOD),
        (RoundHypergraph(STAR, [3], 1), LATE),
    ),
}


@pytest.mark.parametrize(("claim", "sound", "broken"), CASES.values(), ids=CASES)
def test_each_claim_fails_on_broken_input(claim, sound, broken):
    assert (claim(*sound).holds, claim(*broken).holds) == (True, False)


def test_overlapping_sides_are_undecided():
    assert inequalities.theorem_5(Interval(Fraction(7), Fraction(9)), point(2), None).status == "undecided"


@pytest.mark.slow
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


def test_the_conjecture_needs_more_than_first_fit():
    trap = cb.generate("first-fit-trap", max_size=4)
    claim = study_claims(trap, Options(), InProcess())["deadline-conjecture"]
    assert claim.holds and claim.conjecture and claim.witness["completions"] == claim.witness["deadlines"] == [4]


def test_a_counterexample_to_the_conjecture_is_saved_and_is_no_failure(cli, tmp_path, monkeypatch):
    """None is known, so this puts in deadlines that can be met only fractionally."""
    monkeypatch.setattr(study, "safe_deadlines", lambda c: [2, 3, 2, 3])
    monkeypatch.setattr(Pool, "_run", lambda self, job, number: job(InProcess()))
    run = cli("claims", SMALL / "half-integral.csv", "--out", "found")
    assert "COUNTEREXAMPLE" in run.err and "FAILED" not in run.err and "fails (our conjecture)" in run.out
    [saved] = (tmp_path / "found").glob("counterexample-*.json")
    assert cb.read(saved) == cb.read(SMALL / "half-integral.csv")
    claim = json.loads((saved.parent / "claims.json").read_text())["instances"][0]["claims"]["deadline-conjecture"]
    assert claim["holds"] is False and claim["conjecture"] and claim["witness"]["lp_solution"]["x"]


def test_the_hunt_finds_counterexamples_where_there_are_some(monkeypatch):
    monkeypatch.syspath_prepend(SMALL.parent.parent)
    from benchmarks import deadlines

    monkeypatch.setattr(deadlines, "UNITS", [16])
    monkeypatch.setattr(deadlines, "TIGHTENINGS", 4)
    assert deadlines.hunt(0, minutes=1, control=True)[2] is not None
    walk = deadlines.Walk(deadlines.released(Random(0)), Random(0), control=False)
    walk.tighten()
    instance, due = walk.instance()
    assert safe_deadlines(solve_lp(instance, TimeLimit()).primal.means) == due and walk.has_matching()
