"""Annealing on the ports alone, against a simulation round by round and against all orders."""

import itertools

import numpy as np
import pytest
from oracles import recount, tiny

import coflowbench as cb
from coflowbench.algorithms.annealing import anneal_released, port_ends, shop_of
from coflowbench.algorithms.anytime import Anytime
from coflowbench.bounds import by_size
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.exact.optimum import order_optimum
from coflowbench.limits import Deadline


def simulated(instance, order):
    left, ends = instance.loads.copy(), np.zeros(instance.loads.shape, dtype=int)
    for time, port in itertools.product(range(instance.horizon), range(instance.n_ports)):
        for i in [i for i in order if left[i, port] and instance.releases[i] <= time][:1]:
            left[i, port] -= 1
            ends[i, port] = time + 1
    return ends


def test_the_ports_ends_stay_those_of_a_simulation():
    for seed in range(60):
        instance = tiny(seed, coflows=8, units=40, releases=[0, 1, 3, 6, 10, 25])
        if instance.n_coflows > 1 and instance.relative_weights.any():
            shop, order = shop_of(instance), np.random.default_rng(seed).permutation(instance.n_coflows)
            assert np.array_equal(port_ends(shop, order), simulated(instance, order)), seed
            ends = port_ends(shop, order).max(axis=1)
            anneal_released(shop, order, ends, 1.0, 300, seed)
            assert np.array_equal(ends, simulated(instance, order).max(axis=1)), seed


@pytest.mark.parametrize("max_release", [0, 12])
def test_in_open_shop_it_finds_the_best_of_all_orders(max_release):
    for seed in range(4):
        instance = cb.generate("open-shop", coflows=6, ports=3, max_size=9, max_release=max_release, seed=seed)
        best = min(cb.first_fit(instance, order).cost for order in itertools.permutations(instance.coflows))
        reported = []
        found = Anytime(cb.first_fit(instance), reported.append).improve(best, Deadline())
        assert recount(found) == best and reported[-1] is found
        assert all(a.cost > b.cost for a, b in itertools.pairwise(reported))


def test_past_the_exact_search_the_schedule_improves_and_the_bound_is_certified(monkeypatch):
    monkeypatch.setattr(by_size, "MOST_LEADERS", 14)
    instance = cb.generate("mapreduce", coflows=70, ports=4, max_size=60, max_release=100, seed=2)
    start = cb.first_fit(instance, sorted(instance.coflows, key=lambda c: sum(f.size for f in c.flows) / c.weight))
    better = Anytime(start, lambda _: None).improve(0, Deadline(), coolings=1)
    found = order_optimum(better, Deadline())
    assert optimum_lower(instance, found.certificate) == found.lower < recount(better) < start.cost
    assert better.cost < 1.1 * found.lower
