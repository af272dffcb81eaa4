"""The checker."""

from random import Random
from types import SimpleNamespace

import pytest
from oracles import recount, tiny

import coflowbench as cb

TWO = cb.Instance([cb.Coflow("a", [("p", "q", 2)], 2), cb.Coflow("b", [("r", "q")], "0.5", 1)])


@pytest.mark.parametrize(
    ("runs", "cause"),
    [
        ([("a", "p", "q", 1, 2), ("b", "r", "q", 2, 1)], "capacity: output 'q' is used twice in round 2"),
        ([("a", "p", "q", 2, 2), ("b", "r", "q", 1, 1)], "release: .* input 'r' in round 1"),
        ([("a", "p", "q", 1, 1), ("b", "r", "q", 3, 1)], "demand: .* sends 1 of 2"),
        ([("a", "p", "q", 1, 3), ("b", "r", "q", 4, 1)], "demand: .* sends 3 of 2"),
        ([("a", "p", "q", 0, 2)], "range"),
        ([("a", "q", "p", 1, 2)], "unknown flow"),
        ([("a", "p", "q", 1.5, 2)], "must be whole"),
        ([("a", "p", "q", 2**63, 2)], "must be whole"),
    ],
)
def test_the_checker_names_the_fault(runs, cause):
    with pytest.raises(cb.InvalidSchedule, match=cause):
        cb.Schedule(TWO, runs)


def test_the_checker_agrees_with_a_recount():
    """One run of a valid schedule is moved to a random round."""
    refused = 0
    for seed in range(200):
        random, instance = Random(seed), tiny(seed, bipartite=seed % 2 > 0)
        runs = list(cb.first_fit(instance).runs())
        n = random.randrange(len(runs))
        runs[n] = runs[n]._replace(start=random.randint(1, 20))
        try:
            expected = recount(SimpleNamespace(instance=instance, runs=runs.copy))
        except AssertionError:
            with pytest.raises(cb.InvalidSchedule):
                cb.Schedule(instance, runs)
            refused += 1
        else:
            assert cb.Schedule(instance, runs).cost == expected, seed
    assert 20 <= refused <= 180


def test_costs_do_not_overflow():
    flows = [(n, n, 1) for n in range(3000)]
    instance = cb.Instance([cb.Coflow("big", [(0, 0, 9 * 10**14), *flows[1:]], 10**15), cb.Coflow("small", flows, 1)])
    assert cb.first_fit(instance).cost == 9 * 10**29 + 9 * 10**14 + 1
