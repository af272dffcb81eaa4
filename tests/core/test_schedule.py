"""The checker."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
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


@given(st.integers(0, 10**6), st.booleans(), st.data())
def test_the_checker_agrees_with_a_recount(seed, bipartite, data):
    instance = tiny(seed, bipartite=bipartite)
    runs = list(cb.first_fit(instance).runs())
    n = data.draw(st.integers(0, len(runs) - 1))
    runs[n] = runs[n]._replace(start=data.draw(st.integers(1, 20)))
    claimed = type("Claimed", (), {"instance": instance, "runs": lambda self: runs})()
    try:
        expected = recount(claimed)
    except AssertionError:
        with pytest.raises(cb.InvalidSchedule):
            cb.Schedule(instance, runs)
    else:
        assert cb.Schedule(instance, runs).cost == expected


def test_costs_do_not_overflow():
    flows = [(n, n, 1) for n in range(3000)]
    instance = cb.Instance([cb.Coflow("big", [(0, 0, 9 * 10**14), *flows[1:]], 10**15), cb.Coflow("small", flows, 1)])
    assert cb.first_fit(instance).cost == 9 * 10**29 + 9 * 10**14 + 1
