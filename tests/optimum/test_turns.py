"""Methods that take turns, on a made-up clock."""

import itertools

import pytest

from coflowbench.core import clock
from coflowbench.core.limits import OutOfTime
from coflowbench.optimum.turns import FIRST_TURN_SECONDS, Method, take_turns


@pytest.mark.parametrize("share", [1, 1 / 6])
def test_each_method_starts_early_and_gets_its_share_in_ever_longer_turns(monkeypatch, share):
    log = []  # each step takes a quarter of a first turn
    monkeypatch.setattr(clock, "now", lambda: len(log) * FIRST_TURN_SECONDS / 4)

    def steps(name):
        while True:
            log.append(name)
            yield

    list(itertools.islice(take_turns([Method(steps("one")), Method(steps("other"), share=share)]), 3000))
    assert set(log[:6]) == {"one", "other"}
    assert share / 2 <= log.count("other") / log.count("one") <= 2 * share
    assert 10 < len(list(itertools.groupby(log))) < 25


def test_a_method_that_ends_or_runs_out_of_time_leaves_the_others_their_turns():
    def runs_out():
        yield
        raise OutOfTime

    rest = iter([None] * 5)
    methods = [Method(runs_out()), Method(iter(())), Method(rest, seconds=100)]
    list(take_turns(methods))
    assert all(method.has_ended for method in methods) and not list(rest)
