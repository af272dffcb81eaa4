"""The fast optimum, against brute force, the literal model and published values."""

import json
from fractions import Fraction
from random import Random

import pytest
from on_time_oracles import (
    TIMETABLE,
    brute_force_in_rounds,
    on_time_weight,
    search,
    stream,
    textbook_optimum,
    with_deadlines,
)
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.on_time import on_time_upper
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.deadlines import feasibility, optimum, relaxation
from coflowbench.problems.variant import TEXTBOOK


def bounds(instance, rates, **how):
    """The weight of the checked schedule, and the bound, which the verifier must confirm to the last digit."""
    found = search(instance, rates, **how)
    assert found.schedule.exact and (rates or isinstance(found.schedule, cb.Schedule))
    assert on_time_upper(instance, json.loads(json.dumps(found.proof)), rates=rates) == found.bound
    return on_time_weight(instance, found.schedule.completions), found.bound


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(70, 500, 70))])
def test_in_rounds_it_agrees_with_brute_force(first):
    for seed in range(first, first + 70):
        sizes = (1,) if seed % 3 else (1, 1, 2)
        instance = with_deadlines(seed, bipartite=seed % 5 > 0, coflows=6, ports=3 + seed % 2, sizes=sizes)
        assert bounds(instance, rates=False) == (brute_force_in_rounds(instance),) * 2, seed


@pytest.mark.parametrize("first", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 64, 8))])
def test_it_agrees_with_the_literal_model_and_so_does_the_packages_own(first):
    for seed in range(first, first + 8):
        rates, bipartite = seed % 2 == 0, seed % 8 > 1
        sizes = (1, 2, Fraction("0.7"), Fraction("2.35")) if seed % 4 == 2 else (1, 2, 3)
        instance = with_deadlines(seed, coflows=12, ports=4, bipartite=bipartite, sizes=sizes)
        expected = textbook_optimum(instance, rates)
        assert bounds(instance, rates) == (expected, expected), seed
        textbook = search(instance, rates, method=TEXTBOOK)
        assert on_time_weight(instance, textbook.schedule.completions) == textbook.bound == expected, seed


def test_branching_alone_gives_the_same_optimum(monkeypatch):
    """Cutting planes settle most small instances at the root, which leaves the tree untested."""
    cases = [(with_deadlines(seed, coflows=14, ports=4, sizes=(1, 2, 3)), seed % 2 == 0) for seed in range(16)]
    expected = [bounds(*case) for case in cases]
    tune(monkeypatch, relaxation, rounds=0, rows_per_coflow=0, rows_at_once=2)
    tune(monkeypatch, optimum, first_nodes=1)
    assert [bounds(*case) for case in cases] == expected
    assert sum(len(row.get("tree", ())) > 1 for case in cases[:6] for row in search(*case).proof) > 2


def test_whole_rounds_can_fit_less_than_rates_do():
    assert bounds(TIMETABLE, rates=True) == (10, 10)
    assert bounds(TIMETABLE, rates=False) == (9, 9) and brute_force_in_rounds(TIMETABLE) == 9


def crossing(deadline, weight=1):
    """Each port alone has room from the deadline 3 on, but the flow a -> y finds both of its ports free only from 2."""
    blocker = cb.Coflow("first", [("a", "x", 1)], weight, 0, 1), cb.Coflow("second", [("b", "y", 1)], weight, 1, 2)
    return cb.Instance([*blocker, cb.Coflow("across", [("a", "y", 2)], 1, 0, deadline)])


@pytest.mark.parametrize(
    ("deadline", "lost"),
    [(3, 1), (4, 0), ("3.999", 1), (3.9999999999999996, None), (4.000000000000001, 0), (10**15, 0)],
)
def test_a_flow_needs_both_ports_and_deadlines_are_exact(deadline, lost):
    """One last digit below the limit, floats cannot find the proof, and the answer may stay open. It is never wrong."""
    value, bound = bounds(crossing(deadline), rates=True)
    assert (value, bound) == (3 - lost,) * 2 if lost is not None else value == 2 <= bound


def test_a_port_window_is_exact_to_the_last_digit():
    for deadline, expected in ((2.9999999999999996, 2), (3, 3)):
        instance = cb.Instance([cb.Coflow(i, [("a", i, 1)], deadline=deadline) for i in range(3)])
        assert bounds(instance, rates=True) == (expected, expected)


def test_deadlines_that_are_long_or_far_off_do_not_disturb_the_lp():
    for extra in ("1e-17", 0):
        near = [cb.Coflow(c.id, c.flows, c.weight, c.release, c.deadline + Fraction(extra)) for c in TIMETABLE.coflows]
        far = [cb.Coflow(n, [(0, 0, Fraction("0.00001"))], deadline=n * 10**14) for n in (1, 2)]
        assert bounds(cb.Instance([*near, *far]), rates=True) == (12, 12)
    path = cb.Coflow(
        "path", [("p", "u", 1), ("q", "v", 1), ("r", "u", 1), ("r", "v", 1)], deadline=2
    )  # first fit fails
    far = cb.Coflow("far", [("r", "u", Fraction("0.00001"))], deadline=10**14)
    assert bounds(cb.Instance([path, far]), rates=True) == (2, 2)


def test_weights_that_are_too_unequal_for_floats():
    for seed in range(12):
        random = Random(seed)
        coflows = with_deadlines(seed, coflows=7).coflows
        weights = (10**15, 10**15 - 1, "1e-15", "3e-15", 1)
        instance = cb.Instance(cb.Coflow(c.id, c.flows, random.choice(weights), c.release, c.deadline) for c in coflows)
        assert bounds(instance, rates=False) == (brute_force_in_rounds(instance),) * 2, seed


def test_sizes_of_many_digits():
    for seed in range(6):
        small, factor = with_deadlines(seed, coflows=10, ports=4), 10**12 + 1
        scaled = [
            cb.Coflow(
                c.id,
                [(*ends, size * factor) for *ends, size in c.flows],
                c.weight,
                c.release * factor,
                c.deadline and c.deadline * factor,
            )
            for c in small.coflows
        ]
        assert bounds(cb.Instance(scaled), rates=True) == bounds(small, rates=True), seed


@pytest.mark.parametrize("rates", [False, True])
def test_segments_enclose_the_optimum_of_a_stream_after_every_pass(rates, monkeypatch):
    instance = stream(seed=3, coflows=45)
    best, proved = bounds(instance, rates)
    monkeypatch.setattr(relaxation, "MAX_POOL", 20_000)  # so the whole does not fit
    widths = []
    for passes in (1, 3):
        tune(monkeypatch, optimum, one_search=4, first_segment=6, crowds=0, most=passes)
        value, bound = bounds(instance, rates)
        assert value <= best == proved <= bound
        widths.append(bound - value)
    assert widths[0] > widths[1]


def test_short_port_windows_lose_speed_and_nothing_else(monkeypatch):
    instances = [with_deadlines(seed, coflows=12, ports=3, sizes=(1, 3)) for seed in range(8)]
    expected = [bounds(instance, rates=True) for instance in instances]
    tune(monkeypatch, relaxation, releases_in_window=1)
    monkeypatch.setattr(relaxation, "_pool_size", lambda _, longest: 0 if longest == 1 else 10**9)
    assert [bounds(instance, rates=True) for instance in instances] == expected


def test_without_time_or_with_too_large_an_lp_it_gives_an_interval(monkeypatch):
    value, bound = bounds(TIMETABLE, rates=True, time_limit=TimeLimit(0))
    assert value < bound == 10
    monkeypatch.setattr(feasibility, "MAX_AMOUNTS", 1)
    value, bound = bounds(TIMETABLE, rates=True)
    assert value < bound == 10
