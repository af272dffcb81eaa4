"""What a policy does must not depend on the unit of sizes and times."""

import math
from fractions import Fraction

import pytest
from reading_aids import CASES

import coflowbench as cb
from coflowbench.algorithms import online
from coflowbench.algorithms.simulation.loop import RateSimulation, Simulation
from coflowbench.core.limits import TimeLimit

POLICIES = {
    "varys": lambda now, live, wake: online.varys(now, live),
    "fair": lambda now, live, wake: online.fair(now, live),
    "online-sebf": lambda now, live, wake: online.online_sebf(now, live),
    "online-sincronia": lambda now, live, wake: online.online_sincronia(now, live),
}


def run(instance, policy, rates=True):
    simulation = RateSimulation if rates else Simulation
    return simulation(instance, clairvoyant=True).run(policy, TimeLimit())


def times(instance, factor):
    return cb.Instance(
        cb.Coflow(c.id, [(u, v, size * factor) for u, v, size in c.flows], c.weight, c.release * factor)
        for c in instance.coflows
    )


def test_rounding_noise_breaks_no_tie():
    costs = [run(cb.read(CASES / name), POLICIES["varys"]).cost for name in ("ties.csv", "ties-1e9.csv")]
    assert costs == [85, 85 * 10**9]


@pytest.mark.parametrize("name", POLICIES)
def test_costs_scale_with_the_unit(name):
    for seed in range(6):
        instance = cb.generate("sparse", coflows=7, max_size=3, max_release=seed % 3, seed=seed)
        cost = run(instance, POLICIES[name]).cost
        for factor in (10**9, Fraction(7, 1000)):
            assert float(run(times(instance, factor), POLICIES[name]).cost / factor) == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("rates", [False, True])
def test_one_unit_in_a_billion_is_no_tie(rates):
    instance = cb.Instance([cb.Coflow("a", [(0, 0, 10**9 + 1)]), cb.Coflow("b", [(0, 0, 10**9)])])
    assert run(instance, POLICIES["online-sebf"], rates).completions["b"] == 10**9


def test_a_policy_sees_and_asks_in_the_users_units():
    instance, seen = cb.Instance([cb.Coflow("a", [(0, 0, Fraction(10, 3))], 1, Fraction(1, 4), "4.2")]), []

    def policy(now, live, wake):
        (coflow,) = live
        seen.append((now, coflow.sent))
        assert (coflow.release, coflow.deadline, coflow.size) == (0.25, Fraction("4.2"), 10 / 3)
        assert math.isclose(coflow.bottleneck, 10 / 3 - coflow.sent)
        if now < 0.7:
            wake.at(0.7)
        elif coflow.sent < 2:
            wake.when_sent(coflow, 2)
        return live

    assert run(instance, policy).completions["a"] == pytest.approx(Fraction(43, 12))
    assert seen == [(0.25, 0), pytest.approx((0.7, 0.45)), pytest.approx((2.25, 2))]
