"""The optimum of a sum or a maximum of costs, and its verifier, against brute force and independent values."""

import csv
import functools
import itertools
import math
import runpy
from collections import Counter
from fractions import Fraction
from pathlib import Path
from random import Random

import pytest
from oracles import ROOT, crowded, matchings, ports_of, pyomo_value, tiny

import coflowbench as cb
from coflowbench.certificates.reading import BadCertificate, TooMuchWork
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import objective_given, variant_of
from coflowbench.problems.costs import bounds, optimum
from coflowbench.problems.variant import FAST, TEXTBOOK

REFERENCE = list(csv.DictReader(Path(__file__).with_name("cost_values.csv").read_text().splitlines()))
"""Computed independently. For the tardiness, a coflow is due when it would complete alone."""


def squares(coflow, completion):
    return coflow.weight * (completion - coflow.release) ** 2


def variant_for(objective):
    return variant_of(Problem(objective_given(objective)))


def solved(instance, objective, method=FAST, seconds=20, tolerance=0):
    """The bound, the best value, and as much of the bound as the verifier confirms."""
    variant = variant_for(objective)
    found = variant.search(cb.first_fit(instance), method, "highs", TimeLimit(seconds), lambda _: None, tolerance)
    confirmed = 0 if found.proof is None else variant.confirmed_bound(instance, found.proof)
    assert confirmed == (found.bound if found.shown is None else found.shown)
    return found.bound, variant.objective.of(found.schedule), confirmed, found


def due_when_alone(instance):
    coflows = [cb.Coflow(c.id, c.flows, c.weight, c.release, c.release + c.bottleneck) for c in instance.coflows]
    return cb.Instance(coflows)


def brute_force(instance, cost, combine):
    """Try every maximal matching in every round."""
    flows = [(coflow, flow) for coflow in instance.coflows for flow in coflow.flows]
    ports = [ports_of(instance, flow) for _, flow in flows]

    def waiting(left):
        return {coflow for (coflow, _), units in zip(flows, left, strict=True) if units}

    @functools.cache
    def best(time, left):
        if not any(left):
            return 0
        ready = [n for n, (coflow, _) in enumerate(flows) if left[n] and coflow.release <= time]
        values = []
        for sent in matchings(ports, ready, set()):
            after = tuple(units - (n in sent) for n, units in enumerate(left))
            ending = [cost(coflow, time + 1) for coflow in waiting(left) - waiting(after)]
            values.append(combine([best(time + 1, after), *ending]))
        return min(values)

    return best(0, tuple(flow.size for _, flow in flows))


def random_cost(instance, seed, combine):
    """Flat stretches and jumps, in whole numbers, fractions or halves that are floats."""
    random = Random(seed)
    rises = [[0, 0, 1, 2, 9], [0, 0, 0, 0, 50], [0, Fraction(1, 3), Fraction(5, 7)], [0.0, 0.5, 4.0]][seed % 4]
    table = {i: list(itertools.accumulate(random.choices(rises, k=instance.horizon + 1))) for i in instance.ids}
    return cb.objective(combine=combine)(lambda coflow, completion: table[coflow.id][completion])


def dense(seed):
    """Unit flows on few ports, where the ports' bound is often not met."""
    random = Random(seed)
    pairs = list(itertools.product(range(3), repeat=2))
    return cb.Instance(cb.Coflow(i, random.sample(pairs, 2), release=random.choice([0, 0, 1])) for i in range(5))


def any_kind(seed):
    return dense(seed) if seed % 3 == 0 else tiny(seed, ports=3 + seed % 2, bipartite=seed % 3 == 1)


@pytest.mark.parametrize("combine", [sum, max])
@pytest.mark.parametrize(("method", "seeds"), [(FAST, 90), (TEXTBOOK, 24)])
def test_random_functions_against_brute_force(combine, method, seeds):
    proofs = Counter()
    for seed in range(seeds):
        instance = any_kind(seed)
        cost = random_cost(instance, seed, combine.__name__)
        bound, value, confirmed, found = solved(instance, cost, method)
        assert bound == value == brute_force(instance, cost, combine), seed
        proofs["solver" if confirmed < bound else max(found.proof or [""])] += 1
    wanted = ["solver"] if method == TEXTBOOK else ["groups", "solver"] if combine is sum else ["set", "rows"]
    assert all(proofs[kind] for kind in wanted), proofs
    assert method == TEXTBOOK or combine is sum or not proofs["solver"]


@pytest.mark.slow
@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["file"])
def test_the_reference_values(row):
    instance = due_when_alone(cb.read(ROOT / "datasets" / "small" / row["file"]))
    for column, objective in {"tardiness": "tardiness", "squares": squares, "max_slowdown": "max-slowdown"}.items():
        assert solved(instance, objective)[:2] == (Fraction(row[column]),) * 2, column


@pytest.mark.parametrize("combine", [sum, max])
def test_the_literal_model(combine):
    build = runpy.run_path(str(ROOT / "models" / "costs_ip.py"))["build"]
    for seed in range(1, 5):
        instance = tiny(seed, units=7, releases=[0, 1, 2], bipartite=seed > 1)
        cost = random_cost(instance, seed, combine.__name__)
        value = pyomo_value(build(instance, cost, combine.__name__))
        assert value == pytest.approx(brute_force(instance, cost, combine))


def open_shop(seed, orders, releases=(0,), unit=1):
    random = Random(seed)
    coflows = []
    for i in range(orders):
        flows = [(machine, machine, unit * random.randint(1, 9)) for machine in range(3)]
        release = unit * random.choice(releases)
        coflows.append(
            cb.Coflow(i, flows, random.randint(1, 5), release, release + unit * random.randint(0, 3 * orders))
        )
    return cb.Instance(coflows)


def best_order(instance, cost):
    """For an open shop without releases."""

    def value(order):
        loads = itertools.accumulate(instance.loads[list(order)])
        return sum(cost(instance.coflows[i], int(load.max())) for i, load in zip(order, loads, strict=True))

    return min(map(value, itertools.permutations(range(instance.n_coflows))))


@pytest.mark.parametrize(
    "cost",
    [
        lambda coflow, time: coflow.weight * time**40,
        lambda coflow, time: Fraction(str(math.sqrt(time) * coflow.size)),
        lambda coflow, time: coflow.weight * (1 - Fraction(1, time)),
    ],
    ids=["huge", "long decimals", "many denominators"],
)
def test_numbers_beyond_64_bits_are_exact(cost):
    instance = open_shop(1, 5)
    assert solved(instance, cost)[:3] == (best_order(instance, cost),) * 3


def test_a_built_in_objective_takes_any_sizes():
    small, large = (solved(open_shop(2, 6, (0, 4), unit), "tardiness") for unit in (1, 10**9))
    assert small[0] == small[1] > 0 and large[:3] == (10**9 * small[0],) * 3


def test_a_function_that_cannot_be_checked_gives_no_bound():
    bound, value, _, found = solved(open_shop(2, 3, unit=10**9), squares, seconds=0.1)
    assert bound == 0 < value and "to check that it never falls" in found.doubt


def test_a_check_that_the_verifier_could_not_repeat_gives_no_proof(monkeypatch):
    monkeypatch.setattr(optimum, "MOST_CERTIFIED", 10)
    variant, instance = variant_for(squares), open_shop(2, 4)
    found = variant.search(cb.first_fit(instance), FAST, "highs", TimeLimit(20), lambda _: None)
    assert found.proof is None and found.bound == best_order(instance, squares)


def test_costs_too_fine_for_a_solver_give_a_narrow_interval():
    def root(coflow, completion):
        return Fraction(str(math.sqrt(completion + coflow.size)))

    instance = dense(3)
    bound, value, _, found = solved(instance, root, TEXTBOOK)
    assert value * Fraction(999_999, 10**6) < bound < brute_force(instance, root, sum) == value
    assert "more digits" in found.doubt


def test_the_bounds_for_many_coflows_hold(monkeypatch):
    monkeypatch.setattr(bounds, "FULL_TABLE_COFLOWS", 1)
    monkeypatch.setattr(bounds, "GROUP_SIZES", (2, 3))
    stronger = Counter()
    for seed in range(40):
        instance = tiny(seed, coflows=5, ports=2)
        cost = random_cost(instance, seed, "sum")
        variant, best = variant_for(cost), brute_force(instance, cost, sum)
        costs = variant._costs(instance)
        alone, *others = bounds.bounds(costs, costs.coflows, TimeLimit())
        for bound in (alone, *others):
            assert variant.confirmed_bound(instance, bound.proof) == bound.value <= best, seed
            stronger[min(bound.proof)] += bound.value > alone.value
    assert stronger["prices"] > 5 and stronger["groups"] > 5


def test_many_coflows_get_an_interval_and_stop_at_the_tolerance():
    instance = open_shop(3, 42)
    bound, value, confirmed, _ = solved(instance, "tardiness", seconds=math.inf, tolerance=3)
    assert 0 < confirmed == bound < value <= 4 * bound


def test_the_largest_slowdown_of_many_coflows_is_certified():
    bound, value, confirmed, _ = solved(crowded(1, coflows=30), "max-slowdown")
    assert confirmed == bound == value > 1


def test_no_changed_proof_passes_the_optimum():
    """Whatever number is changed in a proof, it is refused or its bound still holds."""

    def changed(proof, random):
        if isinstance(proof, dict):
            return proof | {(key := random.choice(list(proof))): changed(proof[key], random)}
        if isinstance(proof, list) and proof:
            n = random.randrange(len(proof))
            return [
                *proof[:n],
                *random.choice([[changed(proof[n], random)]] * 3 + [[], proof[n : n + 1] * 2]),
                *proof[n + 1 :],
            ]
        return proof + random.choice([-1, 1, 2, 9]) if isinstance(proof, int) else proof

    refused = Counter()
    for seed, combine in enumerate(["max"] * 90 + ["sum"] * 10):
        instance, random = any_kind(seed), Random(seed)
        cost = random_cost(instance, seed, combine)
        _, value, _, found = solved(instance, cost)
        variant = variant_for(cost)
        for _ in range(0 if found.proof is None else 40 if "rows" in found.proof else 3):
            try:
                assert variant.confirmed_bound(instance, changed(found.proof, random)) <= value
            except BadCertificate:
                refused[max(found.proof)] += 1
    assert refused.keys() == {"groups", "set", "rows"}


def test_a_proof_for_a_sum_does_not_count_for_a_maximum():
    with pytest.raises(BadCertificate, match="not for this objective"):
        variant_for("max-slowdown").confirmed_bound(dense(0), {"groups": []})


def test_the_verifier_makes_its_own_check_that_costs_never_fall():
    variant = variant_for(lambda coflow, completion: 0 if completion == 13 else completion)
    with pytest.raises(BadCertificate, match="falls after time 12"):
        variant.confirmed_bound(open_shop(1, 5), {"groups": []})


def test_the_verifier_stops_at_its_budget(monkeypatch):
    monkeypatch.setattr("coflowbench.certificates.budget.FREE_STEPS", 0)
    monkeypatch.setattr("coflowbench.certificates.budget.STEPS_A_COFLOW", 0)
    with pytest.raises(TooMuchWork):
        variant_for(squares).confirmed_bound(open_shop(1, 3, unit=10**9), {"groups": []})
