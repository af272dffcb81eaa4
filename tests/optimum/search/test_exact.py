"""The optimum, against brute force and the literal integer program."""

import itertools
from random import Random

import pytest
from conftest import MEDIUM, SMALL
from oracles import brute_force, by_release, crowded, literal, recount, tiny
from tuning import tune, without_shortcuts

import coflowbench as cb
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds.all_sets import FullTable
from coflowbench.optimum.search import branch_and_bound as search
from coflowbench.optimum.search import one_group, prefix
from coflowbench.optimum.search.in_rounds import order_optimum, time_indexed_optimum


def solved(instance, seconds=120):
    return order_optimum(cb.first_fit(instance), TimeLimit(seconds))


@pytest.fixture
def eager(monkeypatch):
    """Every rule that large instances switch on, from the first node."""
    without_shortcuts(monkeypatch)
    tune(monkeypatch, search, subproblem_after=-1, shared_after=0, polish_work=3000)
    tune(monkeypatch, prefix, screen_columns=0, screened_ports=3, screened_releases=1)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("batch", range(6))
def test_brute_force_the_literal_program_and_the_search_agree(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        instance = tiny(seed)
        expected, found = brute_force(instance), solved(instance)
        assert found.value.exact == expected == recount(found.schedule), seed
        assert optimum_lower(instance, found.certificate) == expected, seed
        assert literal("ip", instance) == pytest.approx(float(expected), abs=1e-5), seed


@pytest.mark.slow_after_first
@pytest.mark.parametrize("batch", range(3))
def test_every_pruning_rule_agrees_with_brute_force(batch, eager):
    subproblems = 0
    for seed in range(100 * batch, 100 * batch + 100):
        instance = tiny(seed, coflows=7, ports=4, units=15)
        found = solved(instance)
        assert found.value.exact == brute_force(instance) == optimum_lower(instance, found.certificate), seed
        subproblems += any(len(each.get("trees", ())) > 1 for each in found.certificate)
    assert subproblems > 20


@pytest.mark.slow
def test_eager_rules_change_no_optimum(request):
    instances = [crowded(seed, 9, 1 + seed % 4) for seed in range(40)]
    plain = [solved(instance).value.exact for instance in instances]
    request.getfixturevalue("eager")
    for instance, expected in zip(instances, plain, strict=True):
        found = solved(instance)
        assert found.value.exact == expected == optimum_lower(instance, found.certificate), instance.name


@pytest.mark.slow
def test_the_restricted_table_changes_no_optimum(monkeypatch):
    instances = [tiny(seed, coflows=7, units=14) for seed in range(25)] + [crowded(seed, 9, 6) for seed in range(12)]
    expected = [solved(instance).value.exact for instance in instances]
    monkeypatch.setattr(one_group, "FULL_TABLE_COFLOWS", 1)
    tune(
        monkeypatch, one_group, beam=1, still_promising=0, front_delay=0
    )  # no ordering dual, and so no table from the end
    found = [solved(instance) for instance in instances]
    assert [each.value.exact for each in found] == expected
    assert [optimum_lower(each.schedule.instance, each.certificate) for each in found] == expected
    assert sum("front" in part for each in found for part in each.certificate) > 15


@pytest.mark.parametrize("bipartite", [True, False])
def test_the_time_indexed_program_agrees_with_brute_force(bipartite):
    for seed in range(40):
        instance = tiny(seed, ports=4, bipartite=bipartite)
        assert time_indexed_optimum(cb.first_fit(instance), TimeLimit()).value.exact == brute_force(instance), seed


def test_amounts_are_split_when_the_order_lp_is_fractional():
    instance = cb.read(SMALL / "half-integral.csv")
    found = solved(instance)
    assert FullTable(by_release(instance)).cost_to_go(0) == 22
    assert found.value.exact == 23 == optimum_lower(instance, found.certificate)


def test_the_mip_takes_over_when_branching_gives_up_and_is_not_certified(monkeypatch):
    tune(monkeypatch, search, order_lps=1)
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


def test_a_group_begins_no_lp_that_its_share_of_the_time_cannot_pay_for(monkeypatch):
    """Alone it has all of the time. Beside a group that stays far more open, it keeps its port bound of 22."""
    tune(monkeypatch, one_group, lp_seconds_a_variable=1)
    monkeypatch.setattr(one_group, "SEARCH_COFLOWS", 4)
    small = cb.read(SMALL / "half-integral.csv")
    assert solved(small, 1000).value.exact == 23
    heavy = [cb.Coflow(f"h{c.id}", c.flows, c.weight * 10**6, c.release + 100) for c in small.coflows]
    heavy.append(cb.Coflow("fifth", small.coflows[0].flows, release=100))
    found = solved(cb.Instance([*small.coflows, *heavy]), 1000)
    [part] = (part for part in found.certificate if sorted(part["coflows"]) == [0, 1, 2, 3])
    assert optimum_lower(small, [part]) == 22 and found.value.exact is None
