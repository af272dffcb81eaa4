"""Annealing on the ports alone, against a simulation round by round."""

import itertools

import numpy as np
import pytest
from oracles import tiny

import coflowbench as cb
from coflowbench.core.compiled import OutOfRange
from coflowbench.optimum.improvement import priorities
from coflowbench.optimum.improvement.offline import Shifts, anneal_offline
from coflowbench.optimum.improvement.priorities import OpenShopRelaxation, Walks, anneal_priorities, workspace

pytestmark = pytest.mark.slow  # the annealers take long to compile


def simulated(instance, order):
    left, ends = instance.loads.copy(), np.zeros(instance.n_coflows, dtype=int)
    for time, port in itertools.product(range(instance.horizon), range(instance.n_ports)):
        for i in [i for i in order if left[i, port] and instance.releases[i] <= time][:1]:
            left[i, port] -= 1
            ends[i] = time + 1
    return ends


@pytest.mark.parametrize("spare_pieces", [0, priorities.SPARE_PIECES])
def test_the_completions_stay_those_of_a_simulation(monkeypatch, spare_pieces):
    monkeypatch.setattr(priorities, "SPARE_PIECES", spare_pieces)
    moved = 0
    for seed in range(50):
        instance = tiny(seed, coflows=8, units=40, releases=[0, 1, 3, 6, 10, 25], bipartite=seed % 4 > 0)
        if instance.relative_weights.any():
            order = np.random.default_rng(seed).permutation(instance.n_coflows)
            schedule = OpenShopRelaxation(instance).schedule(order)
            assert np.array_equal(schedule.completions, simulated(instance, order)), seed
            walks = Walks(softness=seed % 2 / 4)
            work = workspace(schedule, walks)
            for call in range(3):
                anneal_priorities(schedule, work, walks, 1.0, 100, 3 * seed + call)
            assert np.array_equal(work.smooth, workspace(schedule, walks).smooth), seed
            assert np.array_equal(schedule.completions, simulated(instance, schedule.order)), seed
            moved += not np.array_equal(order, schedule.order)
    assert moved > 20


def test_one_walk_parks_a_large_coflow_behind_a_long_overload():
    small = [cb.Coflow(n, [(0, 0, 2)], release=1 + 2 * n) for n in range(40)]
    schedule = OpenShopRelaxation(cb.Instance([cb.Coflow("large", [(0, 0, 30)]), *small])).schedule(np.arange(41))
    anneal_priorities(schedule, workspace(schedule, Walks()), Walks(), 0.0, 2000, 0)
    assert schedule.completions.tolist() == [110, *range(3, 83, 2)]


def test_a_cross_takes_the_better_of_each_stretch():
    random, gains = np.random.default_rng(0), 0
    for seed in range(10):
        instance = cb.generate("sparse", coflows=9, ports=3, max_size=3, max_release=seed % 2 * 6, seed=seed)
        relaxation = OpenShopRelaxation(instance)
        one, other = (np.concatenate([3 * n + random.permutation(3) for n in range(3)]) for _ in range(2))
        child = relaxation.crossed(relaxation.schedule(one), relaxation.schedule(other)).order
        costs = [simulated(instance, order) @ instance.whole_weights for order in (child, one, other)]
        assert sorted(child) == list(range(9)) and costs[0] <= min(costs[1:])
        gains += costs[0] < min(costs[1:])
    assert gains > 2


def test_the_kernels_refuse_what_would_leave_their_arrays():
    instance = cb.generate("dense", coflows=3, ports=3, max_size=90, max_release=5)
    schedule, no_order = OpenShopRelaxation(instance).schedule(np.arange(3)), np.array([0, 1, 3])
    work = workspace(schedule, Walks())
    for call in (
        lambda: anneal_priorities(schedule._replace(order=no_order), work, Walks(), 1.0, 1, 0),
        lambda: anneal_priorities(schedule._replace(pool=schedule.pool[:2]), work, Walks(), 1.0, 1, 0),
        lambda: anneal_offline(schedule, np.array(instance.loads), no_order, Shifts(), 1.0, 1, 0),
    ):
        with pytest.raises(OutOfRange):
            call()
