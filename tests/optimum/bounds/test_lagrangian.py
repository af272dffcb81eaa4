"""The bounds from port prices and from mean busy times, against brute force and the verifier."""

import copy
import itertools
import math
from fractions import Fraction
from random import Random

import numpy as np
import pytest
from oracles import brute_force, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.certificates import port_prices as verifier
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.rates import rates_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds import port_prices
from coflowbench.optimum.bounds.all_sets import solo_bound
from coflowbench.optimum.bounds.by_size import bound_by_size
from coflowbench.optimum.bounds.mean_busy_time import mean_busy_time
from coflowbench.optimum.bounds.port_prices import Level, ascend
from coflowbench.optimum.bounds.purchases import Buyers, cheapest_purchases
from coflowbench.optimum.search.in_rounds import order_optimum
from coflowbench.optimum.search.rate_optimum import rate_optimum


@pytest.fixture(autouse=True)
def few_steps(monkeypatch):
    tune(monkeypatch, port_prices, levels=(Level(0.5, 50, 30, 0.3, 0.05), Level(6, 200, 80, 0.2, 0.01)))


def counted(instance):
    return cb.Instance(sorted((c for c in instance.coflows if c.flows and c.weight), key=lambda c: c.release))


def stream(seed, count, scale=1, weights=(1,)):
    """At about 90% load."""
    random = Random(seed)

    def flows():
        return [(random.randrange(3), random.randrange(3), scale * random.randint(2, 4)) for _ in range(3)]

    releases = (scale * random.randrange(count * 10 // 3) for _ in range(count))
    return counted(cb.Instance(cb.Coflow(i, flows(), random.choice(weights), r) for i, r in enumerate(releases)))


def as_group(instance, proof):
    return [{"coflows": list(range(instance.n_coflows)), **proof}]


def best_prices(instance):
    return list(ascend(cb.first_fit(instance), TimeLimit()))[-1]


def least_cost_by_rounds(buyers, times, prices):
    """Every completion time in turn, with the rounds sorted afresh."""
    by_round = np.repeat(prices, np.diff(times), axis=0)[buyers.release[0] - times[0] :]
    of_buyers = (by_round[:, buyers.ports] * buyers.parts).sum(axis=2)
    return min(
        buyers.weight[0] * length + sum(np.sort(of_buyers[:length, n])[:k].sum() for n, k in enumerate(buyers.load))
        for length in range(buyers.load.max(), len(by_round) + 1)
    )


def test_the_method_and_the_verifier_find_the_least_cost_at_any_prices():
    """Two flows from port 0, which pays k of 4 parts."""
    for seed in range(150):
        rng = np.random.default_rng(seed)
        times = np.cumsum([2, *rng.integers(1, 9, 6), 12])
        prices = np.vstack([rng.integers(0, 30, (6, 3)) * rng.integers(0, 3, (6, 3)), [0, 0, 0]])
        a, b, k, release, weight = rng.integers([1, 1, 0, 2, 1], [7, 7, 5, times[3], 100]).tolist()
        ports, parts = [[0, 0], [0, 1], [0, 2]], [[k, 0], [4 - k, 4], [4 - k, 4]]
        buyers = Buyers(*map(np.array, ([0, 3], ports, parts, [a + b, a, b], [release], [weight])))
        least = int(least_cost_by_rounds(buyers, times, prices))

        costs, used, worth = cheapest_purchases(buyers, times, prices)
        assert costs.tolist() == [least] and used.sum(axis=0).tolist() == [4 * (a + b), 4 * a, 4 * b], seed
        assert (used * prices).sum() == (worth * parts).sum() and (least - (used * prices).sum()) % weight == 0, seed

        instance = cb.Instance([cb.Coflow(0, [(0, 0, a), (0, 1, b)], 1, release)])
        proof = {"unit": f"1/{weight}", "times": times[:-1].tolist(), "prices": prices[:-1].T.tolist()}
        proof |= {"parts": 4, "splits": [[0, 0, k]]}
        bound = verifier.prices_bound(instance, proof | {"costs": [least]})
        assert bound == release + Fraction(least - 4 * int(np.diff(times) @ prices.sum(axis=1)), weight), seed
        with pytest.raises(BadCertificate, match="for less than its stated cost"):
            verifier.prices_bound(instance, proof | {"costs": [least + 1]})


def test_both_bounds_are_verified_and_below_the_optimum_in_rounds_and_with_rates():
    raised = 0
    for seed in range(40):
        instance = counted(tiny(seed, coflows=5, ports=2, units=11))
        if not instance.n_coflows:
            continue
        unit, optimum = instance.cost_unit, brute_force(instance)
        with_rates = rate_optimum(cb.first_fit(instance), TimeLimit(), "highs").schedule.cost
        for found in (best_prices(instance), mean_busy_time(instance, TimeLimit())):
            certificate = as_group(instance, found.to_json())
            assert rates_lower(instance, certificate) == unit * found.bound <= with_rates, seed
            assert optimum_lower(instance, certificate) == unit * math.ceil(found.bound) <= optimum, seed
            raised += found.bound > solo_bound(instance)
    assert raised > 30


@pytest.mark.parametrize("weights", [(1, 1, 2, 9), ("1e-20", 1, 10**14)], ids=["mixed", "wide"])
@pytest.mark.parametrize("scale", [1, 10**12])
def test_extreme_weights_and_times_do_not_overflow(weights, scale):
    instance = stream(1, 8, scale, weights)
    found = best_prices(instance)
    bound = rates_lower(instance, as_group(instance, found.to_json()))
    assert bound == instance.cost_unit * found.bound <= cb.first_fit(instance).cost


def test_a_finer_unit_gives_the_same_bound_with_as_few_prices():
    coarse, fine = (best_prices(stream(2, 30, scale)) for scale in (1, 10**6))
    assert fine.bound / 10**6 == pytest.approx(coarse.bound, rel=0.01) and len(fine.times) <= 6 * 30 + 2


def test_the_search_takes_the_prices_on_a_stream(monkeypatch):
    tune(monkeypatch, port_prices, levels=port_prices.PriceParams().levels[:3])
    instance = stream(0, 200)
    incumbent = cb.first_fit(instance)
    found = order_optimum(incumbent, TimeLimit(600))
    assert any("prices" in group for group in found.certificate)
    assert optimum_lower(instance, found.certificate) == found.lower > bound_by_size(incumbent, TimeLimit(0.5))[0]


def edits(proof):
    for key in proof:
        for value in (0, -1, 2**70, None, [], [0], [[0]], "0", "1", "1/99999", "9" * 5000):
            yield proof | {key: value}
    random = Random(0)
    for key, change in itertools.product(
        (k for k in proof if isinstance(proof[k], list)), (-9, -1, 1, 5000, 2**61) * 4
    ):
        forged = copy.deepcopy(proof)
        row = forged[key]
        row = random.choice(row) if isinstance(row[0], list) else row
        row[random.randrange(len(row))] += change
        yield forged


def test_no_edit_gives_a_false_bound():
    instance = stream(3, 5)
    optimum = order_optimum(cb.first_fit(instance), TimeLimit()).schedule.cost
    for found in (best_prices(instance), mean_busy_time(instance, TimeLimit())):
        refused = 0
        for forged in edits(found.to_json()):
            try:
                assert optimum_lower(instance, as_group(instance, forged)) <= optimum, forged
            except BadCertificate:
                refused += 1
        assert refused > 25


def test_the_verifier_refuses_more_work_than_its_limit():
    instance, cells = stream(3, 5), 2 * verifier.MAX_CELLS_SEEN
    proof = {"unit": "1", "times": list(range(cells + 1)), "prices": [[1] * cells] * instance.n_ports}
    with pytest.raises(BadCertificate, match="cells of time to check"):
        optimum_lower(instance, as_group(instance, proof | {"parts": 1, "splits": [], "costs": [cells] * 5}))
    assert port_prices.PARAMS.checkable_cells <= verifier.MAX_CELLS_SEEN
