"""The bound from leaders and lenders, forced onto instances that brute force can solve."""

import copy
import itertools
from random import Random

import pytest
from oracles import brute_force, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.optimum.bounds import by_size
from coflowbench.optimum.bounds.all_sets import FullTable, solo_bound
from coflowbench.optimum.bounds.by_size import leaders_bound
from coflowbench.optimum.bounds.ordering import ordering_duals


def counted(instance):
    """As the bounds want it: sorted by release, and all with flows and weight."""
    kept = [c for c in instance.coflows if c.flows and c.weight]
    return cb.Instance(sorted(kept, key=lambda c: c.release))


def verified(instance, proof):
    return optimum_lower(instance, [{"coflows": list(range(instance.n_coflows)), **proof}]) / instance.cost_unit


def heavy_tailed(seed, count, weights=(1, 1, 2, 9), spread=150):
    random = Random(seed)

    def flows():
        scale = random.choice([1, 1, 2, 5, 60])
        return [(random.randrange(2), random.randrange(2), random.randint(1, 3) * scale) for _ in range(3)]

    return counted(
        cb.Instance(cb.Coflow(i, flows(), random.choice(weights), random.randrange(spread)) for i in range(count))
    )


def test_any_leaders_give_a_verified_bound_below_the_optimum():
    for seed in range(60):
        instance = counted(tiny(seed, coflows=5, units=12))
        optimum = int(brute_force(instance) / instance.cost_unit) if instance.n_coflows else 0
        for count in range(1, instance.n_coflows + 1):
            leaders = sorted(Random(seed).sample(range(instance.n_coflows), count))
            group = instance.select([*leaders, *(i for i in range(instance.n_coflows) if i not in leaders)])

            bound, proof = leaders_bound(group, count, optimum, TimeLimit())
            assert verified(group, proof) == bound <= optimum, seed


@pytest.mark.slow_after_first
@pytest.mark.parametrize("weights", [(1,), (1, 1, 2, 9), ("1e-20", 1, 10**14)], ids=["equal", "mixed", "wide"])
def test_lenders_raise_the_bound_but_never_above_the_whole_table(weights):
    gains = 0
    for seed in range(40):
        instance = heavy_tailed(seed, 9, weights)
        order = sorted(range(9), key=lambda i: -instance.bottlenecks[i])
        group = instance.select(sorted(order[:3]) + order[3:])
        cost = int(cb.first_fit(instance).cost / instance.cost_unit)
        bound, proof = leaders_bound(group, 3, cost, TimeLimit())
        whole_table = optimum_lower(instance, [{"coflows": list(range(9)), "trees": []}]) / instance.cost_unit
        assert verified(group, proof) == bound <= whole_table, seed
        leaders = group.select(range(3))
        alone = (FullTable(leaders).cost_to_go(0) - solo_bound(leaders)) * leaders.cost_unit / group.cost_unit
        gains += bound > solo_bound(group) + alone
    assert gains > 10


def test_groups_by_size_add_up_to_a_verified_bound(monkeypatch):
    tune(monkeypatch, by_size, most_leaders=4)
    tune(monkeypatch, by_size, neighbours=3)
    for seed in range(25):
        instance = heavy_tailed(seed, 12)
        bound, certificate = by_size.bound_by_size(cb.first_fit(instance), TimeLimit())
        assert solo_bound(instance) <= verified(instance, certificate) == bound <= FullTable(instance).cost_to_go(0), (
            seed
        )


def test_with_arrivals_it_beats_the_ordering_dual(monkeypatch):
    tune(monkeypatch, by_size, most_leaders=16)
    instance = heavy_tailed(0, 80, spread=3000)
    schedule = cb.first_fit(instance, sorted(instance.coflows, key=lambda c: sum(f.size for f in c.flows) / c.weight))
    assert by_size.bound_by_size(schedule, TimeLimit())[0] > next(ordering_duals(instance, TimeLimit(), [500])).bound


def test_no_change_to_the_leaders_proof_gives_a_false_bound():
    instance = heavy_tailed(3, 9)
    truth = FullTable(instance).cost_to_go(0)
    honest = leaders_bound(instance, 4, truth, TimeLimit()).proof
    rejected = 0
    for key, value in itertools.product(honest["leaders"], [0, 1, 3, 9, 10**6, 2**61, 2**70, -1, None, [0], [99], []]):
        forged = copy.deepcopy(honest)
        forged["leaders"][key] = value
        try:
            assert verified(instance, forged) <= truth, (key, value)
        except BadCertificate:
            rejected += 1
    assert rejected > 20


def test_time_that_runs_out_within_a_table_leaves_a_proved_bound():
    class RunsOut(TimeLimit):
        checks = 0

        def enforce(self):
            self.checks += 1
            if self.checks > 2:
                raise OutOfTime

    group = cb.generate("sparse", coflows=12, ports=3, seed=1)
    cost = int(cb.first_fit(group).cost / group.cost_unit)
    bound, proof = leaders_bound(group, 6, cost, RunsOut())
    assert bound < leaders_bound(group, 6, cost, TimeLimit()).bound
    assert optimum_lower(group, [{"coflows": list(range(12)), **proof}]) == bound * group.cost_unit
