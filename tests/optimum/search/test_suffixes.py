"""The table from the end of the order, forced onto instances that the full table or brute force can solve."""

import copy
import itertools
from random import Random

import pytest
from oracles import brute_force, by_release, crowded, recount, tiny
from tuning import tune, without_shortcuts

import coflowbench as cb
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.bounds.all_sets import FullTable, order_makespans
from coflowbench.optimum.bounds.ordering import ordering_duals
from coflowbench.optimum.bounds.suffixes import SuffixBuilder, dominating_pairs
from coflowbench.optimum.search import branch_and_bound as search
from coflowbench.optimum.search import one_group, tails
from coflowbench.optimum.search.in_rounds import order_optimum
from coflowbench.solvers.highs import Highs


@pytest.fixture
def forced(monkeypatch):
    """Every group goes to tables from the end, which start with one set a layer."""
    for name in ("FULL_TABLE_COFLOWS", "FRONT_COFLOWS"):
        monkeypatch.setattr(one_group, name, 0)
    tune(monkeypatch, one_group, first_entries=0, still_promising=100, dual_steps=(30,))
    without_shortcuts(monkeypatch)
    for name in ("quick_bounds", "bounds_by_prices"):
        monkeypatch.setattr(one_group, name, lambda *_: ())


def builder_of(instance):
    return SuffixBuilder(instance, next(ordering_duals(instance, TimeLimit(), [100])))


def test_the_search_on_it_agrees_with_brute_force(forced, monkeypatch):
    from_the_end = with_pairs = 0
    for seed in range(200):
        tune(monkeypatch, tails, stride=1 + seed % 3)
        instance = tiny(seed, coflows=5, units=11)
        found = order_optimum(cb.first_fit(instance), TimeLimit())
        assert optimum_lower(instance, found.certificate) == found.lower == recount(found.schedule), seed
        assert found.lower == brute_force(instance), seed
        tables = [part["suffixes"] for part in found.certificate if "suffixes" in part]
        from_the_end, with_pairs = from_the_end + bool(tables), with_pairs + any(t["dominating"] for t in tables)
    assert from_the_end > 20 and with_pairs > 10


def test_subproblems_on_tails_lift_the_bound_above_the_ports_and_change_no_optimum(request, monkeypatch):
    instances = [by_release(crowded(seed, 9, 6)) for seed in range(16)]
    expected = [order_optimum(cb.first_fit(instance), TimeLimit()).value.exact for instance in instances]
    request.getfixturevalue("forced")
    tune(monkeypatch, tails, stride=2)
    tune(monkeypatch, search, subproblem_after=0)
    before_the_front, move = [], tails.TailSearch._move_the_cut
    monkeypatch.setattr(tails.TailSearch, "_move_the_cut", lambda self: (note(self), move(self)))

    def note(self):
        proof = {"coflows": list(range(self._instance.n_coflows)), **self.search.certificate(self.lower)}
        assert optimum_lower(self._instance, [proof]) == self.lower * self._instance.cost_unit
        before_the_front.append(self.lower > FullTable(self._instance).cost_to_go(0))

    for instance, optimum in zip(instances, expected, strict=True):
        found = order_optimum(cb.first_fit(instance), TimeLimit())
        assert found.value.exact == optimum == optimum_lower(instance, found.certificate)
    assert any(before_the_front)


def test_domination_is_by_flows_weight_and_release():
    small, large = [("a", "x", 1), ("b", "y", 2)], [("a", "x", 1), ("b", "y", 3), ("a", "y", 1)]
    crossed = [("a", "y", 3), ("b", "x", 3)]  # no less load on any port, but other pairs of ports
    coflows = [(large, 2, 1), (small, 2, 1), (small, 2, 1), (small, 1, 1), (small, 3, 2), (crossed, 1, 5)]
    instance = cb.Instance(cb.Coflow(n, *coflow) for n, coflow in enumerate(coflows))
    pairs = dominating_pairs(instance).tolist()
    assert pairs == [[1, 0], [1, 2], [1, 3], [2, 0], [2, 3]]
    instance = by_release(instance)
    honest = builder_of(instance).build(1, 1, TimeLimit()).proof(1)["suffixes"]
    for pair in map(list, itertools.product(range(6), repeat=2)):
        proof = [{"coflows": list(range(6)), "trees": [], "suffixes": honest | {"dominating": [pair]}}]
        if pair in pairs:
            assert optimum_lower(instance, proof) == 1
        else:
            with pytest.raises(BadCertificate, match="does not dominate"):
                optimum_lower(instance, proof)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("max_release", [0, 6])
def test_every_order_below_the_cutoff_keeps_its_sets(max_release):
    below_the_cutoff = 0
    for seed in range(12):
        instance = by_release(cb.generate("sparse", coflows=6, ports=3, max_release=max_release, seed=seed))
        best, weights, pairs = FullTable(instance).cost_to_go(0), instance.whole_weights, dominating_pairs(instance)
        table = builder_of(instance).build(best + 25, 3 + seed, TimeLimit())
        assert min(table.cost_to_go(0), table.cutoff) == min(best, table.cutoff)
        for order in itertools.permutations(range(6)):
            costs = [weights[i] * makespan for i, makespan in zip(order, order_makespans(instance, order), strict=True)]
            obeys = all(order.index(i) < order.index(j) for i, j in pairs)
            if obeys and sum(costs) < table.cutoff:
                below_the_cutoff += 1
                for n in range(6):
                    assert table.cost_to_go(sum(1 << i for i in order[:n])) <= sum(costs[n:])
    assert below_the_cutoff > 20


def test_more_coflows_than_a_word_has_bits():
    """On one port, Smith's rule is optimal."""
    random = Random(0)
    instance = cb.Instance(cb.Coflow(i, [(0, 0, int(1.2**i) + i)], random.randint(1, 9)) for i in range(70))
    best = int(cb.first_fit(instance, sorted(instance.coflows, key=lambda c: c.flows[0].size / c.weight)).cost)
    table = builder_of(instance).build(best + 1, 5000, TimeLimit())
    proof = {"coflows": list(range(70)), "trees": [], **table.proof(best + 1)}
    assert table.cost_to_go(0) == optimum_lower(instance, [proof]) == best


@pytest.mark.parametrize("max_release", [0, 9])
@pytest.mark.parametrize("from_the_end", [False, True])
def test_open_shop_is_solved_without_an_lp(max_release, from_the_end, request, monkeypatch):
    if from_the_end:
        request.getfixturevalue("forced")
    monkeypatch.delattr(Highs, "solve")
    for seed in range(8):
        instance = cb.generate("open-shop", coflows=5, ports=3, max_size=7, max_release=max_release, seed=seed)
        best = min(cb.first_fit(instance, order).cost for order in itertools.permutations(instance.coflows))
        found = order_optimum(cb.first_fit(instance), TimeLimit())
        assert optimum_lower(instance, found.certificate) == recount(found.schedule) == best, seed


def test_no_change_to_the_tables_proof_gives_a_false_bound():
    instance = cb.generate("dense", coflows=8, ports=3, seed=1)
    truth = FullTable(instance).cost_to_go(0)
    honest = builder_of(instance).build(truth + 1, 1000, TimeLimit()).proof(truth + 1)["suffixes"]
    changes = [("ceiling", value) for value in (0, truth + 500, 10**400, -1, None)]
    changes += [("scale", value) for value in ("0", "1", "1/3", str(2**60), 7)]
    for j, entry in itertools.product(range(8), ([0, 2**45], [0, 1], [9, 1], [1, -1])):
        rows = copy.deepcopy(honest["multipliers"])
        changes += [("multipliers", [*rows[:j], row, *rows[j + 1 :]]) for row in ([entry], [*rows[j], entry])]
    rejected = 0
    for key, value in changes:
        proof = {"coflows": list(range(8)), "trees": [], "suffixes": honest | {key: value}}
        try:
            assert optimum_lower(instance, [proof]) <= truth * instance.cost_unit, (key, value)
        except BadCertificate:
            rejected += 1
    assert rejected > 20


def test_a_bound_keeps_its_proof_when_a_later_table_has_to_lower_the_cutoff():
    lowered = 0
    for seed in range(6):
        instance = by_release(crowded(seed, 9, 6))
        builder = builder_of(instance)
        found = tails.TailSearch(builder, 1000, 1, cb.first_fit(instance), "highs", TimeLimit())
        found._head()
        found._move_the_cut()  # with one set a layer
        lowered += found.search.table.cutoff < found.lower
        proof = {"coflows": list(range(instance.n_coflows)), **found.search.certificate(found.lower)}
        assert optimum_lower(instance, [proof]) == found.lower * instance.cost_unit, seed
    assert lowered


def test_subproblems_too_large_for_floats_do_not_prove_any_ceiling():
    # The scale rounds each weight down to 0, so only the subproblems bring in the costs, which pass 2**53.
    k, release = 12, 9 * 10**14
    instance = cb.Instance([cb.Coflow(i, [(0, 0, 1)], release=release) for i in range(k)])
    optimum = sum(release + 1 + i for i in range(k))
    chain = [[i, i + 1] for i in range(k - 1)]
    table = {"scale": "999/1000", "ceiling": 2 * optimum, "multipliers": [[]] * k, "dominating": chain}
    trees = [[list(range(n)), {}] for n in range(k)]
    assert optimum_lower(instance, [{"coflows": list(range(k)), "suffixes": table, "trees": trees}]) == optimum
