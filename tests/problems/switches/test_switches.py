"""Parallel switches and the makespan: the optimum, its proofs and the rules, against brute force."""

import itertools
import random
import runpy
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from oracles import ROOT
from switch_oracles import brute_force, completion_vectors, tiny_case
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.switches.completion import completion_lower
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import special_algorithms, variant_of
from coflowbench.problems.running import run_algorithm
from coflowbench.problems.switches import partition, quadratic
from coflowbench.problems.switches.completion import ParallelInequalities
from coflowbench.problems.switches.inequalities import on_its_own
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.problems.switches.port_shares import port_inequalities
from coflowbench.solvers.dispatch import solve_model

pytestmark = pytest.mark.slow  # they compile the annealers


def searched(instance, method="order", **options):
    """From the worst start, so that the search must find the schedule too."""
    variant = variant_of(Problem(**options))
    start = variant.schedules.one_at_a_time(instance)
    return variant, variant.search(start, variant.method_for(instance, method), "highs", TimeLimit(), lambda _: None)


@pytest.mark.parametrize("seed", range(40))
def test_both_exact_methods_agree_with_brute_force(seed):
    instance, options = tiny_case(seed, units=6, bipartite=seed % 8 > 0)
    for objective, optimum in brute_force(instance, **options).items():
        for method in ("order", "time-indexed"):
            variant, found = searched(instance, method, objective=objective, **options)
            assert variant.easy_bound(instance) <= found.bound == optimum == variant.objective.of(found.schedule)
            if method == "order" and instance.bipartite:
                assert found.proof is not None
            if found.proof is not None:
                assert found.shown <= variant.confirmed_bound(instance, found.proof) <= optimum
            if method == "order" and instance.bipartite and options["assign"] == "coflow" and objective != "makespan":
                assert found.shown == optimum


@pytest.mark.parametrize("seed", range(30))
def test_the_makespan_on_one_switch_agrees_with_brute_force(seed):
    instance, _ = tiny_case(seed, units=6)
    variant, found = searched(instance, objective="makespan")
    assert isinstance(found.schedule, cb.Schedule)
    optimum = brute_force(instance, (1,), "coflow")["makespan"]
    assert found.bound == variant.objective.of(found.schedule) == optimum
    assert variant.confirmed_bound(instance, found.proof) == optimum


@pytest.mark.parametrize("seed", range(6))
def test_the_literal_model_agrees_with_brute_force(seed):
    instance, options = tiny_case(seed, units=5)
    build = runpy.run_path(str(ROOT / "models" / "switches_ip.py"))["build"]
    for objective, optimum in brute_force(instance, **options).items():
        solution = solve_model(build(instance, objective=objective, **options), "highs", TimeLimit())
        assert solution.objective == pytest.approx(optimum, abs=1e-4)


def test_every_inequality_holds_for_every_schedule_and_the_verifier_finds_the_same_bound(monkeypatch):
    tune(monkeypatch, quadratic, steps=60)
    useful = set()
    for seed in range(100, 160):
        instance, options = tiny_case(seed, units=6)
        variant = variant_of(Problem(**options))
        work, start = SwitchWorkload(instance, variant.problem.fabric), variant.schedules.one_at_a_time(instance)
        if not any(instance.whole_weights):
            continue
        found = ParallelInequalities(work).violated_by(np.zeros(instance.n_coflows), 10)
        found += port_inequalities(work, start, [], "highs", TimeLimit())
        found.append(partition.pooled_inequality(work, start, 0, "highs", TimeLimit()))
        if not work.fabric.whole_flows:
            found += [
                quadratic.quadratic_inequality(work, TimeLimit()),
                *partition.group_inequalities(work, TimeLimit()),
            ]
        vectors = np.array(list(completion_vectors(instance, **options))) * work.fabric.ticks - work.alone
        assert vectors.min() >= 0
        for each in filter(None, found):
            assert (vectors[:, each.coflows] @ each.weights.astype(object)).min() >= each.excess, (seed, each)
            alone = on_its_own(work, each)
            confirmed = completion_lower(instance, work.fabric, alone.certificate())
            assert confirmed == alone.bound * instance.cost_unit / work.fabric.ticks, (seed, each)
            useful |= {each.proof["kind"]} if each.excess > 0 else set()
    assert useful == {"parallel", "sequence", "pooled", "quadratic", "partition"}


def dense(seed, coflows, ports=3):
    rng, pairs = random.Random(seed), list(itertools.product(range(ports), repeat=2))
    flows = ([(*pair, rng.randint(1, 4)) for pair in rng.sample(pairs, 3)] for _ in range(coflows))
    return cb.Instance(cb.Coflow(i, own, rng.randint(1, 3), rng.choice([0, 0, 2])) for i, own in enumerate(flows))


def test_subproblems_close_what_the_port_bound_leaves_open():
    """The oracle tries every partition, and solves its parts on one switch."""
    with_subproblems = 0
    for seed in range(6):
        instance, options = dense(seed, 6), {"speeds": (2, 1) if seed % 2 else (1, 1)}
        variant, found = searched(instance, **options)
        cost = {}
        for speed in set(options["speeds"]):
            for members in range(1, 64):
                own = [
                    cb.Coflow(c.id, c.flows, c.weight, c.release * speed)
                    for c in instance.coflows
                    if members >> int(c.id) & 1
                ]
                cost[speed, members] = searched(cb.Instance(own))[1].bound / speed
        first, second = options["speeds"]
        optimum = min(cost.get((first, members), 0) + cost.get((second, 63 - members), 0) for members in range(64))
        assert found.schedule.cost == variant.confirmed_bound(instance, found.proof) == optimum
        with_subproblems += any(each.get("subproblems") for each in found.proof["inequalities"])
    assert with_subproblems


def test_a_triangle_on_a_general_graph_needs_three_rounds():
    triangle = [("a", "b"), ("b", "c"), ("c", "a")]
    instance = cb.Instance([cb.Coflow(i, triangle) for i in range(3)], bipartite=False)
    _, found = searched(instance, switches=2)
    assert found.bound == found.schedule.cost == 3 + 3 + 6


def test_the_two_ways_to_split_all_sets_agree_with_the_plain_one():
    from coflowbench.certificates.switches.partition import _best_splits

    one, other = np.random.default_rng(0).integers(0, 1000, (2, 1 << 11))
    sets = np.arange(len(one))
    plain = [(one[own] + other[s - own]).min() for s in sets for own in [sets[sets & ~s == 0]]]
    assert partition._best_splits(one, other).tolist() == _best_splits(one[None], other[None])[0].tolist() == plain


def test_the_rules_give_valid_schedules_within_their_guarantees():
    runs, guaranteed = Counter(), Counter()
    for seed in range(200, 240):
        instance, options = tiny_case(seed, units=6)
        options |= {"speeds": (1,) * (2 + seed % 2)} if seed % 3 else {}
        for objective, optimum in brute_force(instance, **options).items():
            variant = variant_of(Problem(objective, **options))
            for rule in special_algorithms(variant).values():
                if rule.unsupported(variant.problem):
                    continue
                value = variant.objective.of(run_algorithm(rule, instance, variant, time_limit=TimeLimit()))
                assert optimum <= value, (rule.name, seed)
                runs[rule.name] += 1
                if (factor := rule.guarantee(variant.problem, instance)) is not None:
                    assert value <= factor * optimum, (rule.name, seed)
                    guaranteed[rule.name] += 1
    assert min(runs[name] for name in ("fls", "flpt", "cls", "fdls", "cdls", "weaver", "local-search")) >= 40
    assert min(guaranteed[name] for name in ("fls", "flpt", "cls", "fdls", "cdls")) >= 10


def switches_by(name, sizes, **options):
    """Each size is a coflow with one flow, all between the same ports."""
    instance = cb.Instance(cb.Coflow(i, [("a", "x", size)]) for i, size in enumerate(sizes))
    variant = variant_of(Problem(**options))
    return run_algorithm(special_algorithms()[name], instance, variant).switch_of.tolist()


def test_the_rules_choose_as_they_are_described():
    flows = {"switches": 2, "assign": "flow"}
    assert switches_by("fls", [1, 1, 2], **flows) == switches_by("cls", [1, 1, 2], switches=2) == [0, 1, 0]
    assert switches_by("flpt", [1, 1, 2], **flows) == [1, 1, 0]
    assert switches_by("fdls", [5, 2, 1], **flows) == switches_by("cdls", [5, 2, 1], switches=2) == [0, 1, 0]
    assert switches_by("weaver", [4, 2, 3], **flows) == [0, 0, 1]
    assert switches_by("fls", [4, 4, 4, 1], speeds=(1, 3), assign="flow") == [1, 1, 0, 1]


@pytest.mark.parametrize("seed", range(8))
def test_without_releases_an_assignment_ends_with_its_fullest_port(seed):
    rng = random.Random(seed)
    pairs = list(itertools.product(range(5), repeat=2))
    instance = cb.Instance(cb.Coflow(i, [(*pair, rng.randint(3, 6)) for pair in pairs]) for i in range(5))
    variant = variant_of(Problem("makespan", speeds=(2, 1), assign="flow" if seed % 2 else "coflow"))
    schedule = variant.schedules.from_order(instance, range(5))
    loads = np.zeros((2, instance.n_ports), dtype=int)
    for ends in (instance.src, instance.dst):
        np.add.at(loads, (schedule.switch_of, ends), instance.size)
    assert variant.objective.of(schedule) == max(Fraction(int(loads[0].max()), 2), loads[1].max())


def test_prices_prove_a_makespan_that_no_port_shows():
    """Before the release at 1, input a can serve only one of x and y. Both then have two more units."""
    early = cb.Coflow("early", [("a", "x"), ("a", "y")])
    instance = cb.Instance([early, cb.Coflow("late", [("b", "x", 2), ("c", "y", 2)], release=1)])
    variant, found = searched(instance, objective="makespan")
    assert (found.proof["kind"], variant.confirmed_bound(instance, found.proof), found.bound) == ("prices", 4, 4)


def test_a_search_proves_a_makespan_that_no_count_shows():
    instance = cb.Instance(cb.Coflow(i, [("a", "x", size)]) for i, size in enumerate([8, 7, 6, 1]))
    variant, found = searched(instance, objective="makespan", switches=2)
    assert (found.proof["kind"], variant.confirmed_bound(instance, found.proof), found.bound) == ("assignments", 13, 13)


@pytest.mark.parametrize("assign", ["coflow", "flow"])
def test_huge_sizes_and_uneven_weights_keep_the_bounds_exact(assign):
    sizes, weights = [3 * 10**12, 2 * 10**12, 10**12 + 1], [1, Fraction(1, 1000), 7]
    instance = cb.Instance(cb.Coflow(i, [("a", "x", sizes[i])], weights[i]) for i in range(3))
    variant, found = searched(instance, switches=2, assign=assign)
    optimum = 7 * sizes[2] + sizes[0] + Fraction(sizes[2] + sizes[1], 1000)
    assert found.shown <= variant.confirmed_bound(instance, found.proof) <= optimum == found.schedule.cost
    assert found.bound > optimum * (1 - Fraction(1, 10**4))
