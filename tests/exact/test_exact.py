"""The optimum, against brute force and the literal integer program."""

import itertools
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from conftest import MEDIUM, SMALL
from oracles import brute_force, literal, recount, subsets, tiny

import coflowbench as cb
from coflowbench.bounds.knapsack import knapsack_front
from coflowbench.bounds.ordering import ordering_dual
from coflowbench.bounds.ports import FullTable, order_spans
from coflowbench.bounds.restricted import TableBuilder
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.exact import one_group, prefix, search
from coflowbench.exact.optimum import order_optimum, time_indexed_optimum
from coflowbench.limits import Deadline


def solved(instance, seconds=120):
    return order_optimum(cb.first_fit(instance), Deadline(seconds))


def by_release(instance):
    return instance.select(np.argsort(instance.releases, kind="stable").tolist())


def crowded(seed, coflows=7, size=2):
    """Many conflicts that the port bound misses, so that the search needs its rules."""
    return cb.generate(
        "sparse" if seed % 2 else "uniform",
        coflows=coflows,
        ports=3 + seed % 2 * 2,
        max_size=size,
        max_weight=[1, 9][seed % 3 > 0],
        max_release=[0, 3, 8][seed % 5 % 3],
        seed=seed,
    )


@pytest.fixture
def eager(monkeypatch):
    """Every rule that large instances switch on, from the first node."""
    monkeypatch.setattr(search, "LEMMA_AFTER", -1)
    monkeypatch.setattr(search, "SHARED_AFTER", 0)
    monkeypatch.setattr(search, "POLISH_WORK", 3000)
    for name, value in (("SCREEN_COLUMNS", 0), ("SCREENED_PORTS", 3), ("SCREENED_RELEASES", 1)):
        monkeypatch.setattr(prefix, name, value)


@pytest.mark.parametrize("batch", range(6))
def test_brute_force_the_literal_program_and_the_search_agree(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        instance = tiny(seed)
        expected, found = brute_force(instance), solved(instance)
        assert found.value.exact == expected == recount(found.schedule), seed
        assert optimum_lower(instance, found.certificate) == expected, seed
        assert literal("ip", instance) == pytest.approx(float(expected), abs=1e-5), seed


@pytest.mark.parametrize("batch", range(3))
def test_every_pruning_rule_agrees_with_brute_force(batch, eager):
    lemmas = 0
    for seed in range(100 * batch, 100 * batch + 100):
        instance = tiny(seed, coflows=7, ports=4, units=15)
        found = solved(instance)
        assert found.value.exact == brute_force(instance) == optimum_lower(instance, found.certificate), seed
        lemmas += any(len(each.get("trees", ())) > 1 for each in found.certificate)
    assert lemmas > 20


def test_eager_rules_change_no_optimum(request):
    instances = [crowded(seed, 9, 1 + seed % 4) for seed in range(40)]
    plain = [solved(instance).value.exact for instance in instances]
    request.getfixturevalue("eager")
    for instance, expected in zip(instances, plain, strict=True):
        found = solved(instance)
        assert found.value.exact == expected == optimum_lower(instance, found.certificate), instance.name


def test_the_restricted_table_changes_no_optimum(monkeypatch):
    instances = [tiny(seed, coflows=7, units=14) for seed in range(25)] + [crowded(seed, 9, 6) for seed in range(12)]
    expected = [solved(instance).value.exact for instance in instances]
    monkeypatch.setattr(one_group, "FULL_TABLE_COFLOWS", 1)
    monkeypatch.setattr(one_group, "BEAM", 1)
    assert [solved(instance).value.exact for instance in instances] == expected


@pytest.mark.parametrize("bipartite", [True, False])
def test_the_time_indexed_program_agrees_with_brute_force(bipartite):
    for seed in range(40):
        instance = tiny(seed, ports=4, bipartite=bipartite)
        assert time_indexed_optimum(cb.first_fit(instance), Deadline()).value.exact == brute_force(instance), seed


def test_amounts_are_split_when_the_order_lp_is_fractional():
    instance = cb.read(SMALL / "half-integral.csv")
    found = solved(instance)
    assert FullTable(by_release(instance)).togo(0) == 22
    assert found.value.exact == 23 == optimum_lower(instance, found.certificate)


def test_the_mip_takes_over_when_branching_gives_up_and_is_not_certified(monkeypatch):
    monkeypatch.setattr(search, "ORDER_LPS", 1)
    found = solved(cb.read(SMALL / "half-integral.csv"))
    assert found.value.exact == 23
    assert found.certificate is None


def test_weights_with_more_digits_than_a_float():
    for seed in range(25):
        instance, random = tiny(seed, coflows=5, ports=4, units=14), Random(seed)
        instance = cb.Instance(cb.Coflow(c.id, c.flows, random.random(), c.release) for c in instance.coflows)
        found = solved(instance)
        assert found.value.exact == brute_force(instance) == optimum_lower(instance, found.certificate), seed


@pytest.mark.parametrize("factor", [1000, 10**7])
def test_large_sizes_are_proved(factor):
    instance = cb.read(MEDIUM / "m04.csv")
    scaled = cb.Instance(
        cb.Coflow(c.id, [(u, v, d * factor) for u, v, d in c.flows], c.weight, c.release * factor)
        for c in instance.coflows
    )
    found = solved(scaled)
    assert 2332 * factor <= found.value.exact <= 2347 * factor
    assert optimum_lower(scaled, found.certificate) == found.lower


def test_independent_groups_are_solved_apart():
    base = cb.read(SMALL / "half-integral.csv")
    places = list(itertools.product("xyz", range(0, 1000, 100)))
    coflows = [
        cb.Coflow(f"{c.id}{side}{start}", [(side + u, side + v, d) for u, v, d in c.flows], c.weight, c.release + start)
        for side, start in places
        for c in base.coflows
    ]
    found = solved(cb.Instance(coflows))
    assert found.value.exact == sum(23 + 10 * start for _, start in places)
    assert len(found.certificate) == 30


def test_bounds_stay_sound_when_time_runs_out():
    instance = cb.read(MEDIUM / "m12.csv")
    for seconds in (0, 0.05, 0.3):
        found = solved(instance, seconds)
        assert found.lower <= 89886 <= found.schedule.cost
        assert optimum_lower(instance, found.certificate) >= found.lower


def test_the_port_table_is_the_best_order_of_spans():
    for seed in range(20):
        instance = by_release(crowded(seed, 5, 9))
        costs = [
            np.dot(order_spans(instance, order), np.array(instance.whole_weights)[list(order)])
            for order in itertools.permutations(range(5))
        ]
        assert FullTable(instance).togo(0) == min(costs)


@pytest.mark.parametrize("max_weight", [5, 10**6])
def test_the_knapsack_front_and_the_restricted_table(max_weight):
    for seed in range(4):
        instance = by_release(
            cb.generate(coflows=9, max_size=30, max_weight=max_weight, max_release=60 * (seed % 2), seed=seed)
        )
        weights = np.array(instance.whole_weights)
        sets = [(weights[list(chosen)].sum(), order_spans(instance, chosen)[-1]) for chosen in subsets(range(9))]
        front, step = knapsack_front(np.array(instance.loads), np.array(instance.releases), weights, Deadline())
        assert front.tolist() == [min(span for weight, span in sets if weight > n * step) for n in range(len(front))]
        best, builder = FullTable(instance).togo(0), TableBuilder(instance, Deadline())
        assert builder.build(best + 1, 10**6, Deadline()).togo(0) == best
        narrow = builder.build(2 * best, 2, Deadline())
        assert builder.bound <= min(narrow.ceiling, narrow.togo(0)) <= best


def test_the_ordering_dual_is_a_verifiable_lower_bound():
    tight = 0
    for seed in range(60):
        instance = tiny(seed, coflows=5, units=12)
        instance = instance.select([i for i, c in enumerate(instance.coflows) if c.flows])
        dual, expected = ordering_dual(instance, Deadline(), 300), brute_force(instance)
        checked = optimum_lower(instance, [{"coflows": list(range(instance.n_coflows)), **dual.to_json()}])
        assert dual.bound * instance.weight_unit <= checked <= expected
        tight += dual.bound * instance.weight_unit >= expected * Fraction(9, 10)
    assert tight > 50
