"""stretch, qiu-stein-zhong and blindflow: each step of their arguments, against independent optima."""

from fractions import Fraction

import numpy as np
import pytest
import stepwise
from conftest import SMALL
from oracles import brute_force, recount, tiny

import coflowbench as cb
from coflowbench.algorithms import grouping, stretching
from coflowbench.algorithms.lp_orders import ascending
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.running import run_algorithm
from coflowbench.solvers.dispatch import solve

RATES = Problem(rates=True)
NAMES = "stretch", "qiu-stein-zhong", "blindflow"


def run(name, instance):
    return run_algorithm(BUILT_IN[name], instance, variant_of(RATES), solver="highs", time_limit=TimeLimit())


def grid_lp(instance):
    lp = stretching._GridLp(instance)
    solution = solve(lp.program(), "highs", TimeLimit())
    origin = instance.first_release * sum(instance.counted_weights)
    return lp, solution, float(instance.cost_unit * solution.objective + origin)


@pytest.mark.parametrize("seeds", [range(14), pytest.param(range(14, 100), marks=pytest.mark.slow)])
def test_each_keeps_its_guarantee_against_the_optimum_with_rates(seeds):
    for seed in seeds:
        instance = tiny(seed, coflows=3, units=10, bipartite=seed % 6 > 0)
        optimum = stepwise.over_all_orders(instance)
        costs = {name: run(name, instance).cost for name in NAMES if not BUILT_IN[name].unfit_for(instance)}
        assert set(costs) == set(NAMES) - (set() if instance.bipartite else {"qiu-stein-zhong"}), seed
        for name, cost in costs.items():
            assert optimum - 1e-6 <= cost <= BUILT_IN[name].guarantee(RATES, instance) * optimum + 1e-6, (name, seed)
        value = grid_lp(instance)[2]
        assert value <= 1.095 * optimum + 1e-6 and costs["stretch"] <= 2 * value + 1e-4, seed


def test_no_other_stretch_is_much_better_and_one_is_needed():
    factors = []
    for seed in range(6):
        lp, solution, _ = grid_lp(cb.generate("sparse", coflows=4, ports=3, max_release=6 * (seed % 2), seed=seed))
        factors.append(best := lp.best_stretch(rates := lp.rates(solution.x)))
        others = [lp.stretched(rates, Fraction(n, 100)).cost for n in range(101, 300, 9)]
        assert lp.stretched(rates, best).cost <= 1.095 * min(others), seed  # it knows a flow's end to an interval
    assert min(factors) >= 1 and max(factors) > 1.01


def test_stretch_is_exact_with_numbers_far_apart():
    flows = [[(0, 0, 10**9), (0, 1, 1)], [(1, 1, 1), (1, 0, 3)], [(0, 1, 2)]]
    instance = cb.Instance(cb.Coflow(n, flows[n], [1, 10**4, "0.01"][n], [0, 5, 10**8][n]) for n in range(3))
    schedule = run("stretch", instance)
    assert schedule.exact and schedule.cost <= 2.2 * sum(instance.weights * instance.solo_completions)


def test_stretch_skips_an_lp_that_is_too_large():
    with pytest.raises(Skipped, match="too large: its LP has an amount for each flow"):
        run("stretch", cb.Instance([cb.Coflow("wide", [(0, n, 1) for n in range(60_000)]), cb.Coflow(1, [(1, 1)])]))


def test_the_groups_keep_each_step_of_their_argument():
    for seed in range(40):
        instance = tiny(seed, coflows=5, units=12)
        times, origin = grouping.interval_times(instance, "highs", TimeLimit()), instance.first_release
        value = sum(
            weight * (origin + Fraction(time)) for weight, time in zip(instance.counted_weights, times, strict=True)
        )
        assert value <= brute_force(instance) + 1e-6, seed
        schedule = run("qiu-stein-zhong", instance)
        assert recount(schedule) == schedule.cost
        assert np.all(schedule.completion - origin <= 64 / 3 * np.array(times)), seed
        order = [i for i in ascending(times) if instance.flows_of(i)]
        for count, last in enumerate(order, 1):
            need = max(instance.loads[order[:count]].sum(axis=0).max(), instance.releases[order[:count]].max() - origin)
            assert need <= 16 / 3 * times[last] and schedule.completion[last] - origin < 4 * need, seed


def test_a_group_does_not_wait_for_a_far_later_release():
    instance = cb.Instance([cb.Coflow("early", [(0, 0, 3)], 10**6), cb.Coflow("late", [(0, 0, 1)], 1, 1000)])
    assert run("qiu-stein-zhong", instance).completions == {"early": 3, "late": 1001}


def test_blindflows_factor_grows_with_the_widest_coflow():
    instance = cb.Instance([cb.Coflow("wide", [(0, 0), (1, 1), (2, 2)]), cb.Coflow("narrow", [(3, 3, 4)])])
    blindflow = BUILT_IN["blindflow"]
    assert (blindflow.guarantee(RATES, instance), blindflow.guarantee(Problem("cct", True), instance)) == (24, None)
    assert run("blindflow", instance).cost == 2 + 8  # a flow that is alone has the rate 1/2
    with pytest.raises(cb.InputError, match="both guarantees are multiples of p"):
        cb.algorithm(guarantee="2p", guarantee_with_releases=5)


@pytest.mark.slow
def test_the_tables_show_the_guarantees_that_hold_with_rates(cli):
    names = [word for name in (*NAMES, "sincronia") for word in ("-a", name)]
    out = cli("gap", *(SMALL / f"s0{n}.csv" for n in (1, 2, 4)), *names, "--rates", "--out", "saved").out
    rows = {line.split()[0]: line for line in reversed(out.splitlines()) if line.strip()}
    assert " 2.2" in rows["stretch"] and " 21.33" in rows["qiu-stein-zhong"] and " n/a" in rows["sincronia"]
    cli("verify", "saved", "--strict")
    assert " 8p " in cli("algorithms").out
