import functools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from conftest import MEDIUM
from oracles import brute_force, recount, tiny

import coflowbench as cb
from coflowbench.algorithms import block_rounding, local_search
from coflowbench.algorithms.block_rounding import offsets, round_blocks
from coflowbench.algorithms.local_search import Reinsertion
from coflowbench.algorithms.primal_dual import move_edges, primal_dual_order
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.lp.value import solve_lp
from coflowbench.optimum.bounds.all_sets import order_makespans
from coflowbench.problems.running import run_algorithm


def run(name, instance, lp=None):
    return run_algorithm(BUILT_IN[name], instance, lp=lp, solver="highs", time_limit=TimeLimit())


WITH_GUARANTEE = [
    *("fukunaga", "fukunaga-matching", "hypergraph", "alternating-tree", "rohwedder-schnaars"),
    *("shafiee-ghaderi", "ahmadi", "sincronia", "qiu-stein-zhong"),
]


@pytest.mark.slow_after_first
@pytest.mark.parametrize("batch", range(2))
def test_every_built_in_is_valid_and_within_its_guarantee(batch):
    guaranteed = Counter()
    for seed in range(60 * batch, 60 * batch + 60):
        instance = tiny(seed, coflows=5, ports=4, units=13, bipartite=seed % 6 > 0)
        lp, opt = solve_lp(instance, TimeLimit()).times, brute_force(instance)
        for name, algorithm in BUILT_IN.items():
            if (
                algorithm.unsupported(Problem())
                or (algorithm.bipartite_only and not instance.bipartite)
                or (name == "fukunaga-matching" and instance.has_releases)
            ):
                with pytest.raises(Skipped, match="needs"):
                    run(name, instance, lp)
                continue
            cost = recount(run(name, instance, lp))
            assert cost >= opt
            if guarantee := algorithm.guarantee(Problem(), instance):
                assert cost <= guarantee * (lp.value.exact if algorithm.against_lp else opt), (name, seed)
                guaranteed[name] += 1
    assert min(guaranteed[name] for name in WITH_GUARANTEE) >= 15


def test_an_instance_without_flows_costs_nothing():
    result = cb.gap(
        cb.Instance([cb.Coflow("empty", [], 3, 5)]), "all", relaxations=["cumulative", "ordering"], cross_check=True
    )
    assert (result.lp.exact, result.opt.exact, result.gap.exact, result.opt.certified) == (0, 0, 1, True)
    assert {cell.cost for cell in result.algorithms.values()} == {0}
    assert {each.gap.exact for each in result.relaxations.values()} == {1}


@functools.cache
def with_lp_means(seed):
    instance = cb.generate(coflows=5, ports=4, max_size=1 + seed % 4, max_release=9 * (seed % 2), seed=seed)
    return instance, solve_lp(instance, TimeLimit()).primal.means


@pytest.mark.slow_after_first
@pytest.mark.parametrize("tau", [4, 2, 6])
def test_block_rounding_meets_its_bound_on_average_over_the_offsets(tau):
    for seed in range(25):
        instance, c = with_lp_means(seed)
        ends = sum(round_blocks(instance, c, tau, offset, "highs", TimeLimit()).completion for offset in offsets(tau))
        origin, delay = (0, tau) if instance.has_releases else (instance.first_release, 0)
        for end, mean in zip(ends.tolist(), c, strict=True):
            bound = Fraction(tau + 2, tau) * (2 * (mean - origin) - 1) + Fraction(tau + 5, 2) - Fraction(2, tau) + delay
            assert Fraction(end, len(offsets(tau))) - origin <= bound, seed


def test_edge_moving_meets_its_bound_for_any_order():
    for seed in range(200):
        instance = cb.generate("sparse", coflows=7, ports=4, max_size=6, max_release=15 * (seed % 4 > 0), seed=seed)
        order = np.random.default_rng(seed).permutation(7)
        bounds = np.maximum.accumulate(instance.releases[order]) + 2 * np.cumsum(instance.loads[order], axis=0).max(
            axis=1
        )
        assert np.all(move_edges(instance, order.tolist(), TimeLimit()).completion[order] <= bounds), seed


def test_on_one_port_the_primal_dual_order_is_smiths_rule():
    instance = cb.Instance(
        cb.Coflow(n, [(0, 0, size)], weight) for n, (size, weight) in enumerate([(4, 1), (6, 5), (1, 2), (3, 1)])
    )
    assert primal_dual_order(instance, releases=False) == [2, 1, 3, 0]


def test_a_late_release_goes_last_in_ahmadis_order():
    instance = cb.Instance([cb.Coflow("late", [(0, 0, 1)], 100, 50), cb.Coflow("early", [(0, 0, 9)])])
    assert (primal_dual_order(instance, releases=False), primal_dual_order(instance, releases=True)) == ([0, 1], [1, 0])


@pytest.mark.parametrize(
    ("name", "order"), [("sebf", "bcda"), ("scf", "cbda"), ("ncf", "dabc"), ("lcf", "dcab"), ("fifo", "bcda")]
)
def test_the_simple_orders(name, order):
    flows = {
        "a": [(0, 0, 6), (0, 1, 1)],
        "b": [(0, 0, 3), (1, 1, 3), (2, 2, 3)],
        "c": [(0, 0, 2), (0, 1, 2), (1, 1, 1), (2, 2, 1)],
        "d": [(0, 0, 5)],
    }
    instance = cb.Instance(cb.Coflow(n, f, release=int(n == "a")) for n, f in flows.items())
    assert run(name, instance).completions == cb.first_fit(instance, order).completions


def test_reinsertion_ends_where_no_move_gains():
    for seed in range(10):
        instance = cb.generate(coflows=6, max_release=20 * (seed % 2), seed=seed)
        search, weights = Reinsertion(instance), instance.relative_weights
        order = search.descend(search.descend(range(6), TimeLimit()), TimeLimit())
        assert search.cost(order) + weights.sum() * instance.first_release == weights[order] @ order_makespans(
            instance, order
        )
        moved = [np.insert(np.delete(order, a), b, order[a]) for a in range(6) for b in range(6)]
        assert search.cost(order) == min(map(search.cost, moved))


def test_local_search_without_lps_still_beats_its_start(monkeypatch):
    monkeypatch.setattr(local_search, "POLISHED_VARIABLES", 0)
    instance = cb.read(MEDIUM / "m04.csv")
    assert recount(run("local-search", instance)) < run("sincronia", instance).cost


def test_block_rounding_is_limited_by_the_blocks_that_flows_can_use(monkeypatch):
    spread = cb.Instance(cb.Coflow(i, [(0, 0, 2), (0, 1, 1), (1, 1, 2)], release=40 * i) for i in range(30))
    lp = solve_lp(spread, TimeLimit(), 1e-2).times
    monkeypatch.setattr(block_rounding, "MAX_VARIABLES", 2000)  # 90 flows times 59 blocks would not fit
    assert recount(block_rounding.rohwedder_schnaars(spread, lp, "highs", TimeLimit())) <= 4.36 * lp.value.upper
    monkeypatch.setattr(block_rounding, "MAX_VARIABLES", 1000)
    with pytest.raises(Skipped, match=r"each flow in each block up to its deadline, 1,\d+ in all"):
        block_rounding.rohwedder_schnaars(spread, lp, "highs", TimeLimit())
