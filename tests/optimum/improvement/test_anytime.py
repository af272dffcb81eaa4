"""The passes of annealing together, against all orders and the exact optimum."""

import itertools

import pytest
from oracles import recount
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds import by_size, suffixes
from coflowbench.optimum.improvement import anytime
from coflowbench.optimum.improvement.anytime import Anytime
from coflowbench.optimum.search.in_rounds import order_optimum

pytestmark = pytest.mark.slow  # the annealers take long to compile


@pytest.mark.parametrize("max_release", [0, 12])
def test_in_open_shop_it_finds_the_best_of_all_orders(max_release):
    for seed in range(4):
        instance = cb.generate("open-shop", coflows=6, ports=3, max_size=9, max_release=max_release, seed=seed)
        best = min(cb.first_fit(instance, order).cost for order in itertools.permutations(instance.coflows))
        reported = []
        found = Anytime(cb.first_fit(instance), TimeLimit(), reported.append).improve(best)
        assert recount(found) == best and reported[-1] is found
        assert all(a.cost > b.cost for a, b in itertools.pairwise(reported))


@pytest.mark.slow
def test_past_the_exact_search_the_schedule_improves_and_the_bound_is_certified(monkeypatch):
    tune(monkeypatch, by_size, most_leaders=14)
    monkeypatch.setattr(suffixes, "MAX_COFLOWS", 0)
    instance = cb.generate("mapreduce", coflows=70, ports=4, max_size=60, max_release=100, seed=2)
    start = cb.first_fit(instance, sorted(instance.coflows, key=lambda c: sum(f.size for f in c.flows) / c.weight))
    better = Anytime(start, TimeLimit(), lambda _: None).improve(0, turns=1)
    found = order_optimum(better, TimeLimit())
    assert optimum_lower(instance, found.certificate) == found.lower < recount(better) < start.cost
    assert better.cost < 1.1 * found.lower


def test_a_method_whose_turns_take_no_time_can_have_thousands(monkeypatch):
    tune(monkeypatch, anytime, offline_steps=0)
    instance = cb.generate("open-shop", coflows=3, ports=2, seed=0)
    start = cb.first_fit(instance)
    assert recount(Anytime(start, TimeLimit(600), lambda _: None).improve(0, turns=3000)) <= start.cost


def test_it_finds_optima_that_no_order_of_coflows_gives(monkeypatch):
    tune(monkeypatch, anytime, lp_variables=0)
    beyond_orders = 0
    for seed in range(30):
        instance = cb.generate("dense", coflows=3, ports=3, max_size=1, seed=seed)
        optimum = order_optimum(cb.first_fit(instance), TimeLimit()).value.exact
        assert recount(Anytime(cb.first_fit(instance), TimeLimit(), lambda _: None).improve(optimum)) == optimum, seed
        beyond_orders += all(cb.first_fit(instance, o).cost > optimum for o in itertools.permutations(instance.coflows))
    assert beyond_orders > 3
