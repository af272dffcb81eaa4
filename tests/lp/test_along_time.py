"""Long traces, cut along time: the groups, the stretches, and the bounds that are put together from them."""

import json
from collections import Counter
from random import Random

import numpy as np
import pytest
from oracles import literal, recount, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core import clock
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.lp import along_time, large_scale
from coflowbench.lp import stretches as cutting
from coflowbench.lp.enclosure import DualsOfGroups, first_bracket, lp_from_json
from coflowbench.lp.restarted_pdhg import RestartedPdhg
from coflowbench.lp.stretches import stretches
from coflowbench.lp.value import solve_full
from coflowbench.optimum.bounds import by_size
from coflowbench.optimum.bounds.all_sets import FullTable, solo_bound
from coflowbench.optimum.search.groups import _Parts, competing


def bursts(seed, count, size, apart, weights=(1, 2, 5)):
    """So many bursts of coflows, sorted by release."""
    random = Random(seed)

    def coflow(i):
        flows = [(random.randrange(3), random.randrange(3), random.randint(1, 3)) for _ in range(3)]
        return cb.Coflow(i, flows, random.choice(weights), i // size * apart + i % size)

    return cb.Instance(map(coflow, range(count * size)))


def cut_short_traces(monkeypatch, **values):
    """Cut wherever a stretch is full, and keep the whole trace's ascent too weak to hide the stretches' duals."""
    tune(monkeypatch, along_time, flows=0, climb=0, **values)
    tune(monkeypatch, large_scale, first_climb=3)
    monkeypatch.setattr(cutting, "MOST_CROSSING", 10)


def test_groups_are_the_components_of_coflows_that_share_a_port_and_a_round():
    for seed in range(60):
        instance = tiny(seed, coflows=9, ports=4, units=16, releases=[0, 1, 3, 6, 9])
        schedule = cb.first_fit(instance)
        counted = [i for i in np.argsort(instance.releases).tolist() if instance.whole_weights[i]]
        overlap = instance.releases[:, None] < schedule.completion
        linked = ((instance.loads @ instance.loads.T > 0) & overlap & overlap.T)[np.ix_(counted, counted)]
        reached = np.linalg.matrix_power(linked, len(counted))
        groups = competing(instance, counted, schedule.completion)
        assert sorted(groups) == sorted({tuple(np.array(counted)[row].tolist()) for row in reached}), seed
        assert sum(recount(_Parts(schedule).of(group)) for group in groups) == schedule.cost, seed


def test_cuts_fall_between_bursts_and_never_in_an_overload():
    quiet, overloaded = bursts(0, 5, 7, 100), bursts(0, 5, 7, 7)
    parts = stretches(quiet, cb.first_fit(quiet).completion, 10)
    assert [part.tolist() for part in parts] == np.arange(35).reshape(5, 7).tolist()
    assert len(stretches(overloaded, cb.first_fit(overloaded).completion + 200, 10)) == 1


def test_each_stretch_has_its_own_leaders(monkeypatch):
    tune(monkeypatch, by_size, stretch=6, most_leaders=4, neighbours=2)
    for seed in range(10):
        instance = bursts(seed, 3, 5, 18)
        bound, proof = by_size.bound_by_size(cb.first_fit(instance), TimeLimit())
        verified = optimum_lower(instance, [{"coflows": list(range(15)), **proof}]) / instance.cost_unit
        assert solo_bound(instance) < verified == bound <= FullTable(instance).cost_to_go(0), seed


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("apart", "width"), [(9, 0.3), (60, 0.003)], ids=["overlapping", "apart"])
def test_the_lp_of_stretches_encloses_the_full_lp(apart, width, monkeypatch):
    cut_short_traces(monkeypatch, coflows=5)
    kinds = set()
    for seed in range(3):
        coflows = [*bursts(seed, 3, 4, apart, weights=(0, 1, 2, 5)).coflows, cb.Coflow("empty", [])]
        instance = cb.Instance(Random(seed).sample(coflows, len(coflows)))
        shift = offset(instance, CCT)
        found = along_time.solve_along_time(first_bracket(instance), TimeLimit(), 1e-3, shift, lambda _: None)
        record = json.loads(json.dumps(found.to_json()))
        lower, upper = lp_lower(instance, record["dual"]), lp_upper(instance, record["primal"])
        assert lower <= solve_full(instance, TimeLimit()).value.exact <= upper and found.width(shift) < width, seed
        assert (lower, upper) == (found.value.lower, found.value.upper)
        assert lp_from_json(instance, record).value == found.value
        kinds.add(type(found.dual))
    assert DualsOfGroups in kinds


@pytest.mark.slow
@pytest.mark.parametrize("at_once", [16, 2])
def test_the_dual_of_stretches_is_below_the_literal_lp(at_once, monkeypatch):
    cut_short_traces(monkeypatch, coflows=3, at_once=at_once)
    forms, tight = Counter(), 0
    for seed in range(20 * at_once, 20 * at_once + 20):
        instance = bursts(seed, 3, 2, apart=[2, 5, 14][seed % 3], weights=(0, 1, 2, 5) if seed % 2 else (1, 3))
        shift, full = offset(instance, CCT), literal("lp", instance)
        found = [first_bracket(instance)]
        found.append(along_time.solve_along_time(found[0], TimeLimit(), 1e-3, shift, found.append))
        for solution in found:
            record = json.loads(json.dumps(solution.to_json()))
            lower, upper = lp_lower(instance, record["dual"]), lp_upper(instance, record["primal"])
            assert lower == solution.value.lower <= full + 1e-6 and full - 1e-6 <= upper == solution.value.upper, seed
        if "groups" in record["dual"]:
            forms.update({"groups", *("prices" if "prices" in each else "shares" for each in record["dual"]["groups"])})
            tight += lower >= 0.998 * full  # where any excess would show
    assert forms["groups"] >= 6 and min(forms["prices"], forms["shares"], tight) >= 3


def test_no_stretch_is_left_without_a_turn_when_time_is_short(monkeypatch):
    """The clock ticks with each restart. The first stretch is so small that a share by size would give it none."""
    cut_short_traces(monkeypatch, coflows=6)
    crowd = cb.generate("dense", coflows=6, ports=9, seed=1).coflows
    instance = cb.Instance(
        [*bursts(1, 1, 6, 0).coflows, *(cb.Coflow(f"late {c.id}", c.flows, c.weight, 500) for c in crowd)]
    )
    real, turns = RestartedPdhg.advance, []
    monkeypatch.setattr(RestartedPdhg, "advance", lambda self, *given: turns.append(self) or real(self, *given))
    monkeypatch.setattr(clock, "now", lambda: len(turns))
    shift = offset(instance, CCT)
    found = along_time.solve_along_time(first_bracket(instance), TimeLimit(12), 1e-6, shift, lambda _: None)
    first_two, all_of_them = set(turns[:2]), set(turns)
    assert len(first_two) == 2 and first_two == all_of_them and len(turns) <= 12
    assert found.width(shift) < 0.05


def test_groups_of_a_dual_must_be_disjoint_and_flat():
    instance = bursts(0, 1, 3, 0)
    group = {"coflows": [0, 1, 2], **first_bracket(instance).dual.to_json()}
    assert lp_lower(instance, {"groups": [group]}) == first_bracket(instance).value.lower > 0
    for groups, cause in (([group, group], "counted twice"), ([{"coflows": [0], "groups": []}], "of its own")):
        with pytest.raises(BadCertificate, match=cause):
            lp_lower(instance, {"groups": groups})
