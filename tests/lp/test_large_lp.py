"""The large-scale method, forced onto instances whose LP is known."""

import copy
import itertools
import json
from fractions import Fraction

import numpy as np
import pytest
from conftest import MEDIUM
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import literal, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core import clock
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import offset
from coflowbench.lp import large_scale, restarted_pdhg, value
from coflowbench.lp.aggregation import aggregated
from coflowbench.lp.enclosure import first_bracket, lp_from_json
from coflowbench.lp.port_shares import port_pairs
from coflowbench.lp.share_ascent import ShareAscent
from coflowbench.lp.value import solve_full, solve_lp


def verified(solution):
    """Its ends, after a trip through JSON and the verifier."""
    instance, record = solution.primal.instance, json.loads(json.dumps(solution.to_json()))
    ends = lp_lower(instance, record["dual"]), lp_upper(instance, record["primal"])
    assert ends == (solution.value.lower, solution.value.upper)
    again = lp_from_json(instance, record)
    assert (again.value, again.times.c) == (solution.value, solution.times.c)
    return ends


def forced(instance, tolerance, shift=Fraction(0)):
    start = first_bracket(instance)
    if start.width(shift) <= tolerance:
        return start
    return large_scale.solve_large_scale(start, TimeLimit(), tolerance, shift, lambda _: None)


def climbed(instance, steps):
    ascent = ShareAscent(instance, port_pairs(instance), instance.float_weights)
    ascent.climb(steps, TimeLimit())
    return ascent


def on_aggregates(instance, count, restarts=4):
    waits, weights = climbed(instance, 20).waits, instance.relative_weights / instance.relative_weights.max()
    aggregates = aggregated(instance, port_pairs(instance), waits, count)
    search = restarted_pdhg.RestartedPdhg(instance, aggregates, weights, waits, with_lower=False)
    for _ in range(restarts):
        search.advance(40, 0)
    return aggregates, search.primal()


def drawn(seed):
    return tiny(seed, coflows=6, units=40, releases=[[0], [0, 7, 30], [5, 10**9]][seed % 3], bipartite=seed % 4 > 0)


@settings(max_examples=25)
@example(182)  # releases 10**9 apart magnify every rounding error
@given(st.integers(0, 10**6))
def test_every_bracket_holds_the_full_lp(seed):
    instance = drawn(seed)
    full, shift = solve_full(instance, TimeLimit()).value.exact, offset(instance, "cct")
    for solution in (first_bracket(instance), forced(instance, 1e-3, shift)):
        lower, upper = verified(solution)
        assert lower <= full <= upper
    assert solution.width(shift) <= 1.01e-3


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", range(12))
def test_aggregated_flows_give_feasible_solutions(seed):
    instance = cb.generate(["mapreduce", "dense"][seed % 2], coflows=4, ports=4, max_release=seed % 3 * 9, seed=seed)
    aggregates, primal = on_aggregates(instance, instance.n_flows * (1 + seed % 3) // 4)
    assert len(aggregates.size) < instance.n_flows
    # The older checker of single pieces is a second opinion.
    assert lp_upper(instance, primal.to_json()) == lp_upper(instance, primal.by_flow().to_json()) == primal.value
    assert 1 <= primal.value / solve_full(instance, TimeLimit()).value.exact < 1.5


def test_aggregates_get_finer_until_the_flows_are_single(monkeypatch):
    tune(monkeypatch, large_scale, first_aggregates=16, first_columns=0)
    instance = cb.read(MEDIUM / "m07.csv")
    method, counts = large_scale.LargeScale(first_bracket(instance), 1e-3, Fraction(0)), set()
    method.begin(TimeLimit())
    while not method.is_finished:
        method.take_turn(TimeLimit())
        counts.add(method._n_aggregates)
    lower, upper = verified(method.exact_ends())
    assert counts == {16, instance.n_flows}
    assert lower <= 14255.508 and 14252.55 <= upper <= 1.002 * lower


def test_a_start_on_coarser_grids_encloses_the_full_lp(monkeypatch):
    tune(monkeypatch, restarted_pdhg, coarse_cells=5, coarse_span=1)
    real, ladders = restarted_pdhg._ever_finer, []
    monkeypatch.setattr(restarted_pdhg, "_ever_finer", lambda *given: ladders.append(real(*given)) or ladders[-1])
    for seed in range(12):
        instance = drawn(seed)
        shift = offset(instance, "cct")
        lower, upper = verified(solution := forced(instance, 1e-2, shift))
        assert lower <= solve_full(instance, TimeLimit()).value.exact <= upper, seed
        assert solution.width(shift) <= 1.01e-2, seed
    assert sum(len(ladder) > 1 for ladder in ladders) >= 6


def test_the_speed_of_the_clock_does_not_change_where_the_methods_end(monkeypatch):
    """Both the first-order method and interior points have a part in this one."""
    instance, found = cb.read(MEDIUM / "m01.csv"), set()
    monkeypatch.setattr(value, "FULL_COLUMNS", 0)
    monkeypatch.setattr(value, "SMALL_GRID", 0)
    for tick, seconds in ((1e-6, 0.9), (1, 10**7)):
        monkeypatch.setattr(clock, "now", itertools.count(step=tick).__next__)
        solution = solve_lp(instance, TimeLimit(seconds))
        assert solution.width() <= 1e-6
        found.add(solution.value)
    assert len(found) == 1


@pytest.mark.parametrize(("name", "low", "high"), [("m04", 1801.0914, 1801.327), ("m10", 2569.9186, 2570.6624)])
def test_medium_instances_reach_their_known_values(name, low, high):
    lower, upper = verified(forced(cb.read(MEDIUM / f"{name}.csv"), 1e-4))
    assert lower <= high and low <= upper <= lower * 1.000102


@pytest.mark.parametrize("seed", range(6))
def test_in_open_shop_the_port_shares_approach_the_lp(seed):
    instance = cb.generate("open-shop", coflows=4, ports=3, max_size=3, max_release=seed % 2 * 5, seed=seed)
    shares, full = climbed(instance, 400).best(), literal("lp", instance)
    assert full * 0.995 <= lp_lower(instance, shares.to_json()) == shares.value <= full + 1e-6


@pytest.mark.parametrize(
    "coflows",
    [
        [("a", [(0, 0, 10**14), (0, 1, 1)], 1, 0), ("b", [(0, 1, 3), (1, 1, 10**9)], "1e-9", 10**14)],
        [("a", [(0, 0, 500), (0, 1, 300)], 0, 0), ("e", [], 9, 4), ("b", [(0, 1, 300), (1, 1, 200)], 10**15, 7)],
        [("a", [(0, 0, 500), (0, 1, 300)], 0, 0), ("b", [(0, 1, 300)], 0, 7)],
    ],
    ids=["huge sizes", "wide weights", "no weight"],
)
def test_extreme_numbers_stay_sound(coflows):
    instance = cb.Instance(cb.Coflow(*coflow) for coflow in coflows)
    lower, upper = verified(forced(instance, 1e-3))
    other = solve_lp(instance, TimeLimit(20), 1e-3).value
    assert lower <= other.upper and other.lower <= upper <= 1.01 * lower


def test_without_time_or_room_there_is_still_a_bracket(monkeypatch):
    instance = cb.generate("sparse", coflows=300, ports=6, max_release=900)
    at_once = verified(solve_lp(instance, TimeLimit(0)))
    monkeypatch.setattr(large_scale, "MAX_PORT_CELLS", 1)
    cramped = verified(solve_lp(instance, TimeLimit()))
    assert 0 < at_once[0] < cramped[0] < cramped[1] == at_once[1]


def test_more_releases_than_cells_are_rounded_up(monkeypatch):
    monkeypatch.setattr(restarted_pdhg, "MAX_PORT_CELLS", 1500)
    instance = cb.generate("sparse", coflows=40, ports=2, max_release=300)
    _, primal = on_aggregates(instance, 40)
    assert len(primal.rounds) < len(set(instance.releases.tolist())) * 2
    assert lp_upper(instance, primal.to_json()) == primal.value


def test_the_tolerance_follows_the_objective():
    instance = cb.Instance(cb.Coflow(c.id, c.flows, c.weight, 10**6) for c in cb.read(MEDIUM / "m07.csv").coflows)
    shift = offset(instance, "cct")
    assert solve_lp(instance, TimeLimit(), 1e-3, offset=shift).width(shift) <= 1e-3
    assert solve_lp(instance, TimeLimit(), 1e-3).width(shift) > 1e-3


def test_no_change_to_the_new_certificates_proves_a_false_bound():
    instance = cb.generate("mapreduce", coflows=5, ports=3, max_release=6, seed=3)
    full, random = solve_full(instance, TimeLimit()).value.exact, np.random.default_rng(0)
    cases = [
        (on_aggregates(instance, 12, restarts=8)[1].to_json(), lambda record: lp_upper(instance, record) >= full),
        (climbed(instance, 200).best().to_json(), lambda record: lp_lower(instance, record) <= full),
    ]
    for honest, sound in cases:
        accepted = rejected = 0
        for _ in range(400):
            record = place = copy.deepcopy(honest)
            key = random.choice(list(record))
            while isinstance(place[key], list):
                place, key = place[key], random.integers(len(place[key]))
            place[key] = [place[key] + 1, place[key] - 1, place[key] * 2, 0, 2**70, 1.5, None][random.integers(7)]
            try:
                assert sound(record)
                accepted += 1
            except BadCertificate:
                rejected += 1
        assert rejected > 100 and accepted > 10


@pytest.mark.parametrize(
    ("primal", "fault"),
    [
        ({"rounds": [1, 3], "profiles": [[[1, 2]]], "profile_of": [0, 0]}, "over capacity"),
        ({"rounds": [1, 5], "profiles": [[[0, 1, 1]]], "profile_of": [0, 0]}, "before its release"),
        ({"rounds": [1, 5], "profiles": [[[1, 1]]], "profile_of": [0, 0]}, "exactly once"),
        ({"rounds": [1, 5], "profiles": [[[1, 2]]], "profile_of": [0]}, "each flow needs"),
    ],
)
def test_the_verifier_names_what_is_wrong_with_profiles(primal, fault):
    instance = cb.Instance([cb.Coflow("c", [("a", "x", 2), ("b", "x", 1)], release=1)])
    assert lp_upper(instance, {"denominator": 2, "rounds": [1, 4], "profiles": [[[1, 2]]], "profile_of": [0, 0]}) == 3
    with pytest.raises(BadCertificate, match=fault):
        lp_upper(instance, primal | {"denominator": 2})
