"""The bounds that look at port loads alone."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from oracles import brute_force, by_release, crowded, subsets, tiny

import coflowbench as cb
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds.all_sets import FullTable, order_makespans
from coflowbench.optimum.bounds.knapsack import knapsack_front
from coflowbench.optimum.bounds.ordering import ordering_duals
from coflowbench.optimum.bounds.prefixes import TableBuilder


def test_the_port_table_is_the_best_order_of_makespans():
    for seed in range(20):
        instance = by_release(crowded(seed, 5, 9))
        costs = [
            np.dot(order_makespans(instance, order), np.array(instance.whole_weights)[list(order)])
            for order in itertools.permutations(range(5))
        ]
        assert FullTable(instance).cost_to_go(0) == min(costs)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("max_weight", [5, 10**6])
def test_the_knapsack_front_and_the_restricted_table(max_weight):
    for seed in range(4):
        instance = by_release(
            cb.generate(coflows=9, max_size=30, max_weight=max_weight, max_release=60 * (seed % 2), seed=seed)
        )
        weights = np.array(instance.whole_weights)
        sets = [(weights[list(chosen)].sum(), order_makespans(instance, chosen)[-1]) for chosen in subsets(range(9))]
        front, step, _ = knapsack_front(np.array(instance.loads), np.array(instance.releases), weights, TimeLimit())
        assert front.tolist() == [
            min(makespan for weight, makespan in sets if weight > n * step) for n in range(len(front))
        ]
        best, builder = FullTable(instance).cost_to_go(0), TableBuilder(instance, TimeLimit())
        assert builder.build(best + 1, 10**6, TimeLimit()).cost_to_go(0) == best
        narrow = builder.build(2 * best, 2, TimeLimit())
        assert builder.empty.cutoff <= min(narrow.cutoff, narrow.cost_to_go(0)) <= best
        for cutoff in (builder.empty.cutoff, best, 2 * best):
            assert by_the_front(instance, narrow.front | {"ceiling": cutoff}) == min(cutoff, best)


def by_the_front(instance, proof):
    part = {"coflows": list(range(instance.n_coflows)), "trees": [], "front": proof}
    return optimum_lower(instance, [part]) / instance.cost_unit


@pytest.mark.parametrize("max_release", [0, 20])
def test_no_level_of_the_front_can_be_raised(max_release):
    instance = by_release(cb.generate(coflows=8, max_size=30, max_release=max_release, seed=2))
    honest = TableBuilder(instance, TimeLimit()).empty.proof(10**6)["front"]
    for level in honest["levels"]:
        later, lighter = {"span": level["span"] + 1}, {"weight": level["weight"] - 1}
        lies = [later, lighter, later | {"mixes": []}, later | {"order": []}, later | {"grain": 10**6}]
        lies += [later | {"mixes": [[[level["span"] + 1, 0, 1]]]}, later | {"mixes": [[[0, 0, 2**62]]]}]
        for lie in lies:
            with pytest.raises(BadCertificate):
                by_the_front(instance, honest | {"levels": [level | lie]})
    with pytest.raises(BadCertificate, match="not sorted"):
        by_the_front(instance, honest | {"levels": honest["levels"][::-1]})


def test_a_level_that_the_quick_coflows_cannot_reach_needs_no_branching():
    """Each light coflow counts as a whole grain of weight, so the branching would try all their sets."""
    heavy = [cb.Coflow(size, [("a", "x", size)], 10**5) for size in (5, 5000)]
    instance = cb.Instance([*heavy, *(cb.Coflow(f"c{n}", [(n, n, 1)]) for n in range(50))])
    level = {"weight": 10**5 + 51, "span": 5000, "order": [0, *range(2, 52)], "grain": 98, "mixes": []}
    assert by_the_front(instance, {"shift": 0, "levels": [level], "ceiling": 10**8}) == 10**8


def test_the_ordering_dual_is_a_verifiable_lower_bound():
    tight = 0
    for seed in range(60):
        instance = tiny(seed, coflows=5, units=12)
        instance = instance.select([i for i, c in enumerate(instance.coflows) if c.flows])
        dual, expected = next(ordering_duals(instance, TimeLimit(), [300])), brute_force(instance)
        checked = optimum_lower(instance, [{"coflows": list(range(instance.n_coflows)), **dual.to_json()}])
        assert dual.bound * instance.cost_unit <= checked <= expected
        tight += dual.bound * instance.cost_unit >= expected * Fraction(9, 10)
    assert tight > 50
