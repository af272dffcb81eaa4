"""A search that stops at a tolerance, in every problem: its interval is that narrow, proved, and holds the optimum."""

from fractions import Fraction

import pytest
from on_time_oracles import brute_force_in_rounds, with_deadlines
from oracles import brute_force, crowded, tiny
from switch_oracles import brute_force as brute_force_on_switches
from switch_oracles import tiny_case
from tuning import tune

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.search import one_group
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.variant import FAST, TEXTBOOK, Found


def searched(variant, instance, tolerance, method=FAST):
    start = variant.schedules.one_at_a_time(instance)
    return variant.search(start, method, "highs", TimeLimit(), lambda _: None, tolerance)


def stops_early(problem, instance, optimum, tolerance, method=FAST):
    """Checks the result, and says whether its ends are still apart."""
    variant = variant_of(problem)
    found = searched(variant, instance, tolerance, method)
    interval = variant.objective.between(found.bound, variant.objective.of(found.schedule))
    assert interval.lower <= optimum <= interval.upper <= (1 + Fraction(str(tolerance))) * interval.lower
    if method == FAST:
        shown = found.bound if found.shown is None else found.shown
        assert not variant.objective.is_better(variant.confirmed_bound(instance, found.proof), shown)
    return interval.exact is None


def test_the_width_counts_from_the_offset():
    tolerance = Tolerance(Fraction(1, 10), offset=Fraction(1000))
    assert (tolerance.highest_upper(1100), tolerance.lowest_lower(1110)) == (1110, 1100)
    assert tolerance.accepts(1100, 1110) and not tolerance.accepts(1100, 1111)
    assert EXACT.accepts(7, 7) and not EXACT.accepts(10**30, 10**30 + 1)
    assert not Tolerance.of(0.02).accepts(50, 51) and 51 / 50 - 1 > 0.02  # as a user would work it out


@pytest.mark.parametrize("method", [FAST, TEXTBOOK])
@pytest.mark.parametrize("objective", ["completion", "cct"])
def test_in_rounds(objective, method):
    early = 0
    for seed in range(30 if method == FAST else 10):
        instance = tiny(seed, coflows=5, units=12, releases=[0, 1, 20, 21])
        optimum = brute_force(instance) - variant_of(Problem(objective)).objective.offset(instance)
        early += stops_early(Problem(objective), instance, optimum, 0.25, method)
    assert early > (3 if method == FAST else 0)


@pytest.mark.parametrize("rates", [False, True])
@pytest.mark.parametrize("quick_table_coflows", [0, 20], ids=["from the end", "all sets"])
def test_late_groups_do_not_hide_a_wide_cct(rates, quick_table_coflows, monkeypatch):
    """Their completion times are within any tolerance from the start."""
    tune(monkeypatch, one_group, quick_table_coflows=quick_table_coflows)
    problem, early = Problem("cct", rates=rates), 0
    for seed in range(3):
        instance = cb.Instance(
            cb.Coflow(f"{n}-{c.id}", c.flows, c.weight, c.release + n * 10**6)
            for n in range(3)
            for c in crowded(3 * seed + n, coflows=5).coflows
        )
        early += stops_early(problem, instance, searched(variant_of(problem), instance, 0).bound, 0.2)
    assert early


def test_the_table_is_pruned_against_the_target():
    instance = cb.generate("dense", coflows=16, ports=4, max_size=50, seed=0)
    variant = variant_of(Problem())
    exact = searched(variant, instance, 0)
    loose = variant.search(exact.schedule, FAST, "highs", TimeLimit(), lambda _: None, 0.002)
    [part] = loose.proof
    assert part["trees"] == [] and part["suffixes"]["ceiling"] * instance.cost_unit == loose.bound < exact.bound
    assert variant.confirmed_bound(instance, loose.proof) == loose.bound


@pytest.mark.parametrize("method", [FAST, TEXTBOOK])
def test_with_deadlines(method):
    early = 0
    for seed in range(25 if method == FAST else 10):
        instance = with_deadlines(seed, coflows=6)
        early += stops_early(Problem("on-time"), instance, brute_force_in_rounds(instance), 0.5, method)
    assert early > 3 or method == TEXTBOOK  # the solver's presolve mostly ends so small a program


@pytest.mark.slow
@pytest.mark.parametrize("method", [FAST, TEXTBOOK])
def test_on_switches_and_for_the_makespan(method):
    early = dict.fromkeys(["completion", "cct", "makespan"], 0)
    for seed in range(20):
        instance, options = tiny_case(seed, units=6)
        for objective, optimum in brute_force_on_switches(instance, **options).items():
            early[objective] += stops_early(Problem(objective, **options), instance, optimum, 0.3, method)
    assert min(early.values()) > 1 or method == TEXTBOOK


@pytest.mark.parametrize("options", [{}, {"rates": True}, pytest.param({"switches": 2}, marks=pytest.mark.slow)])
def test_a_schedule_within_the_tolerance_is_not_improved(options):
    instance, variant = crowded(0), variant_of(Problem("cct", **options))
    schedule = variant.schedules.one_at_a_time(instance)
    start = Found(variant.objective.of(schedule) * Fraction(100, 101), schedule)
    assert variant.improve(start, "highs", TimeLimit(), lambda _: None, 0.02) is schedule
