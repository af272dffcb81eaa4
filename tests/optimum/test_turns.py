"""Methods that take turns, on a made-up clock."""

import itertools
from fractions import Fraction

import pytest

from coflowbench.core import clock
from coflowbench.core.limits import OutOfTime
from coflowbench.optimum.turns import FAVOUR, FIRST_TURN_SECONDS, Method, take_turns


class Race:
    def __init__(self, monkeypatch):
        self.now, self.gap, self.log = 0.0, Fraction(10**6), []
        monkeypatch.setattr(clock, "now", lambda: self.now)

    def method(self, name, gain=0):
        def steps():
            while True:
                self.now += FIRST_TURN_SECONDS / 4
                self.gap -= gain
                self.log.append(name)
                yield

        return Method(steps())

    def run(self, methods, steps):
        assert len(list(itertools.islice(take_turns(methods, lambda: self.gap), steps))) == steps


@pytest.mark.parametrize("gains", [(1, 5), (5, 1)])
def test_each_method_starts_early_and_the_one_that_gains_most_gets_most(monkeypatch, gains):
    race = Race(monkeypatch)
    race.run([race.method(gain, gain) for gain in gains], 3000)
    assert set(race.log[:6]) == {1, 5}
    assert FAVOUR / 2 <= race.log.count(5) / race.log.count(1) <= 2 * FAVOUR


def test_a_method_that_ends_or_runs_out_of_time_leaves_the_others_their_turns():
    def runs_out():
        yield
        raise OutOfTime

    rest = iter([None] * 5)
    methods = [Method(runs_out()), Method(iter(())), Method(rest, seconds=100)]
    list(take_turns(methods))
    assert all(method.has_ended for method in methods) and not list(rest)
