import copy
from fractions import Fraction
from random import Random

import pytest
import stepwise
from conftest import SMALL
from oracles import brute_force, crowded, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.rates import rates_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds import suffixes
from coflowbench.optimum.search import one_group
from coflowbench.optimum.search import rate_optimum as module
from coflowbench.optimum.search.in_rounds import order_optimum
from coflowbench.optimum.search.rate_optimum import rate_optimum

HALF = cb.read(SMALL / "half-integral.csv")


def tangled(seed):
    """A flow of its own delays each coflow's end, and short ones get in each other's way."""
    random = Random(seed)
    shared = [[(random.randrange(3), random.randrange(3)) for _ in range(random.randint(2, 3))] for _ in range(3)]
    flows = [[*some, (f"own{n}", f"own{n}", random.randint(1, 3))] for n, some in enumerate(shared)]
    return cb.Instance([cb.Coflow(n, each, random.randint(1, 4), random.randint(0, 2)) for n, each in enumerate(flows)])


def proved(instance):
    found = rate_optimum(cb.first_fit(instance), TimeLimit(), "highs")
    assert found.lower == found.schedule.cost == rates_lower(instance, found.certificate)
    return found


@pytest.mark.slow_after_first
@pytest.mark.parametrize("batch", range(2))
def test_it_agrees_with_an_lp_over_all_orders_and_is_never_above_rounds(batch):
    below = 0
    for seed in range(100 * batch, 100 * batch + 100):
        instance = tiny(seed, coflows=3 + (seed % 10 == 0), units=10, bipartite=seed % 6 > 0)
        value, in_rounds = proved(instance).lower, brute_force(instance)
        assert value == pytest.approx(stepwise.over_all_orders(instance)) and value <= in_rounds, seed
        below += value < in_rounds
    assert below


def test_it_agrees_where_the_port_bound_falls_short():
    searched = 0
    for seed in range(120):
        found = proved(instance := tangled(seed))
        if "prices" in str(found.certificate):
            searched += 1
            assert found.lower == pytest.approx(stepwise.over_all_orders(instance)), seed
    assert searched >= 5


def test_half_integral_costs_22_where_rounds_cost_23():
    assert (proved(HALF).lower, brute_force(HALF)) == (22, 23)


def test_it_is_exact_with_numbers_far_apart():
    for seed in range(12):
        coflows = crowded(seed, coflows=4).coflows
        value = proved(cb.Instance(coflows)).lower
        grown = [
            cb.Coflow(c.id, [f._replace(size=f.size * 10**7) for f in c.flows], c.weight, c.release * 10**7 + 10**11)
            for c in coflows
        ]
        assert proved(cb.Instance(grown)).lower == value * 10**7 + sum(c.weight for c in coflows) * 10**11
        proved(cb.Instance([cb.Coflow(c.id, c.flows, 1000**n + 1, c.release) for n, c in enumerate(coflows)]))


def as_large_groups(monkeypatch, *without):
    """Every group takes the way of a large one, less the methods that are named."""
    for each in (module, one_group):
        monkeypatch.setattr(each, "FULL_TABLE_COFLOWS", 0)
    tune(monkeypatch, one_group, dual_steps=(100,), still_promising=100, first_entries=0, beam=1)
    monkeypatch.setattr(
        one_group, "bounds_by_prices", lambda *_: ()
    )  # tests/optimum/bounds/test_lagrangian.py has those
    for name in without:
        monkeypatch.setattr(one_group.GroupSearch, name, lambda *_: iter(()))


@pytest.mark.parametrize("kind", ["leaders", "multipliers", "suffixes", pytest.param("front", marks=pytest.mark.slow)])
def test_the_bounds_for_large_groups_hold_in_continuous_time(kind, monkeypatch):
    optima = [proved(instance) for instance in [HALF, *(crowded(seed, coflows=6) for seed in range(8))]]
    as_large_groups(monkeypatch, *{"leaders": ["_from_the_end"], "front": ["_from_the_end"]}.get(kind, []))
    monkeypatch.setattr(one_group, "FRONT_COFLOWS", 62 if kind == "front" else 0)
    monkeypatch.setattr(suffixes, "MAX_COFLOWS", 0 if kind == "multipliers" else 62)
    if kind != "leaders":
        monkeypatch.setattr(one_group, "quick_bounds", lambda *_: ())
    kinds = ""
    for optimum in optima:
        instance = optimum.schedule.instance
        found = rate_optimum(cb.first_fit(instance), TimeLimit(), "highs")
        assert found.lower == rates_lower(instance, found.certificate) <= optimum.lower <= found.schedule.cost
        kinds += str(found.certificate)
    assert kind in kinds


def test_the_table_from_the_end_is_never_above_an_lp_over_all_orders(monkeypatch):
    """With dominating pairs, and on general graphs too."""
    as_large_groups(monkeypatch, "_knapsack_bound")
    monkeypatch.setattr(one_group, "quick_bounds", lambda *_: ())
    tables = with_pairs = 0
    for seed in range(100):
        instance = tiny(seed, coflows=4, ports=2, units=11, bipartite=seed % 6 > 0)
        found = rate_optimum(cb.first_fit(instance), TimeLimit(), "highs")
        if proofs := [part["suffixes"] for part in found.certificate if "suffixes" in part]:
            assert rates_lower(instance, found.certificate) == found.lower <= stepwise.over_all_orders(instance) + 1e-6
            tables, with_pairs = tables + 1, with_pairs + any(proof["dominating"] for proof in proofs)
    assert tables > 10 and with_pairs > 3


def test_a_long_schedule_is_joined_only_to_prove_the_optimum(monkeypatch):
    monkeypatch.setattr(module, "MAX_JOINED_RUNS", 0)
    assert proved(HALF).lower == 22
    as_large_groups(monkeypatch, "_from_the_end", "_knapsack_bound")
    monkeypatch.setattr(one_group, "solo_bound", lambda _: 0)
    incumbent = cb.first_fit(HALF, HALF.coflows[::-1])
    assert rate_optimum(incumbent, TimeLimit(), "highs").schedule is incumbent


def test_a_proof_for_rounds_is_refused():
    in_rounds = order_optimum(cb.first_fit(HALF), TimeLimit())
    with pytest.raises(BadCertificate, match="does not hold with rates"):
        rates_lower(HALF, in_rounds.certificate)


def test_no_forged_tree_proves_more_than_the_optimum():
    def nodes(node):
        return [node, *(each for *_, child in node.get("children", ()) for each in nodes(child))]

    lowered = 0
    for seed in range(20):
        found, random = proved(instance := crowded(seed, coflows=5)), Random(seed)
        for _ in range(10):
            forged = copy.deepcopy(found.certificate)
            for node in (node for part in forged if "orders" in part for node in nodes(part["orders"])):
                if "prices" in node:
                    node["unit"] = str(Fraction(node["unit"]) * Fraction(random.randint(1, 30), 10))
                    node["prices"] = [entry for entry in node["prices"] if random.random() < 0.9]
            bound = rates_lower(instance, forged)
            assert bound <= found.lower
            lowered += bound < found.lower
    assert lowered
