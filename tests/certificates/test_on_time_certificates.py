"""An edited certificate is refused, or proves a bound that is still true."""

import copy
import json
from functools import cache

import pytest
from on_time_oracles import TIMETABLE, search, with_deadlines

import coflowbench as cb
from coflowbench.certificates import budget
from coflowbench.certificates.on_time import on_time_upper
from coflowbench.certificates.reading import BadCertificate, TooMuchWork

KINDS = {"prices", "cover", "clique", "splits", "tree"}


@cache
def samples():
    """Between them, their proofs have every kind of row, prices on two ports, and a branch."""
    instances = [TIMETABLE, *(with_deadlines(seed, coflows=6, ports=4, sizes=(1,)) for seed in (163, 187, 269))]
    instances.append(with_deadlines(1, coflows=12, ports=4, sizes=(1, 2, 3)))
    found = [search(instance, rates=False) for instance in instances]
    return [(i, json.loads(json.dumps(each.proof)), each.bound) for i, each in zip(instances, found, strict=True)]


def edits(value):
    """Every copy with one number changed, or with one entry dropped or repeated."""
    if isinstance(value, int):
        yield from {0, value - 1, value + 1, 2 * value, 1000 * value} - {value}
        return
    for key in range(len(value)) if isinstance(value, list) else value:
        for edited in edits(value[key]):
            (changed := copy.copy(value))[key] = edited
            yield changed
        del (shorter := copy.copy(value))[key]
        yield shorter
        if isinstance(value, list):
            yield [*value[: key + 1], *value[key:]]


def test_the_samples_have_every_kind_of_row():
    rows = [row for _, proof, _ in samples() for row in proof]
    assert {key for row in rows for key in row} >= KINDS
    assert any(len({port for _, port, _ in row.get("prices", ())}) > 1 for row in rows)
    assert any(row.get("clique") for row in rows) and any(len(row.get("tree", ())) > 1 for row in rows)


@pytest.mark.parametrize("sample", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))])
def test_no_single_edit_proves_less_than_the_optimum(sample):
    instance, proof, optimum = samples()[sample]
    refused = weaker = 0
    for edited in edits(proof):
        try:
            bound = on_time_upper(instance, edited, rates=False)
        except BadCertificate:
            refused += 1
        else:
            assert bound >= optimum, edited
            weaker += bound > optimum
    assert refused and weaker


def test_a_proof_in_rounds_does_not_hold_with_rates():
    instance, proof, _ = samples()[0]
    with pytest.raises(BadCertificate, match="does not hold with rates"):
        on_time_upper(instance, proof, rates=True)


PAIR = cb.Instance([cb.Coflow(i, [("a", i, 1)], deadline=2) for i in "xy"] + [cb.Coflow("free", [("a", "z", 1)])])
ROOMY = {"coflows": [0, 1], "times": [0, 2], "prices": [[0, 0, 1]]}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ({}, "should be a list"),
        ([ROOMY], "last row should be a tree"),
        ([{"coflows": [0, 1], "clique": []}], "nothing shows that the coflows numbered 0 and 1 conflict"),
        ([{"coflows": [0, 0], "clique": []}], "twice"),
        ([{"coflows": [2], "tree": [[]]}], "needs flows, and a deadline"),
        ([ROOMY | {"times": [2, 0]}], "should rise"),
        ([ROOMY | {"prices": [[0, 0, -1]]}], "non-negative"),
        ([ROOMY | {"prices": [[0, 0, 0.5]]}], "non-negative integer"),
        ([ROOMY | {"limit": 1}], "no known kind"),
        ([{"coflows": [0, 1], "tree": [[[0, 1]]]}], "below 0"),
        ([{"coflows": [0, 1], "tree": [0, []]}], "leaves a case out"),
        ([{"coflows": [0, 1], "tree": [0, 0, [], [], []]}], "cannot branch"),
        ([{"coflows": [0, 1], "times": [0, 2], "splits": []}], "leaves a case out"),
        ([{"coflows": [0, 1], "times": [0, 2], "splits": [{"prices": [[0, 0, 1]]}]}], "do not refute"),
    ],
)
def test_a_forged_row_is_refused_with_its_cause(rows, cause):
    with pytest.raises(BadCertificate, match=cause):
        on_time_upper(PAIR, rows, rates=False)


def test_coflows_that_a_certificate_leaves_out_count_in_full():
    assert (
        on_time_upper(PAIR, [], rates=False) == on_time_upper(PAIR, [{"coflows": [0], "tree": [[]]}], rates=True) == 3
    )


def test_a_short_forgery_cannot_ask_for_endless_work(monkeypatch):
    """Each leaf lies deeper than the last, so the work grows with the square of the proof's length."""
    monkeypatch.setattr(budget, "FREE_STEPS", 0)
    nested = [{"split": [0, block, 0]} for block in range(3000)] + [{"prices": [[0, 0, 1]]}] * 3001
    clashing = cb.Instance(cb.Coflow(name, [("a", "x", 1)], deadline=1) for name in "AB")
    with pytest.raises(TooMuchWork, match="steps to check"):
        on_time_upper(clashing, [{"coflows": [0, 1], "times": [0, 1], "splits": nested}], rates=False)
