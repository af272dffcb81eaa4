"""Runs of annealing on a made-up clock, on which a call takes a fixed time and some more for each step."""

import math

import pytest

from coflowbench.core import clock
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.improvement.cooling import cooling

STEP_SECONDS = 1e-4


def run(monkeypatch, steps, seconds, setup):
    now, calls = 0.0, []
    monkeypatch.setattr(clock, "now", lambda: now)
    for temperature, count in cooling(2.0, 0.1, steps, TimeLimit(seconds)):
        calls.append((temperature, count))
        now += setup + count * STEP_SECONDS
    return calls, now


@pytest.mark.parametrize("setup", [0, 0.01, 0.25, 1])
def test_a_slow_setup_does_not_keep_the_calls_small(monkeypatch, setup):
    calls, took = run(monkeypatch, 10**9, 300, setup)
    assert sum(count for _, count in calls) * STEP_SECONDS >= 0.8 * 300
    assert took <= 300 + setup + STEP_SECONDS


def test_a_short_run_still_spends_much_of_its_time_on_steps(monkeypatch):
    calls, _ = run(monkeypatch, 10**9, 10, 0.5)
    assert sum(count for _, count in calls) * STEP_SECONDS >= 0.1 * 10


@pytest.mark.parametrize(("steps", "seconds"), [(10**9, 60), (10**5, 60), (10**5, math.inf)])
def test_it_cools_all_the_way_whether_the_steps_or_the_time_run_out(monkeypatch, steps, seconds):
    temperatures = [temperature for temperature, _ in run(monkeypatch, steps, seconds, 0.001)[0]]
    assert temperatures == sorted(temperatures, reverse=True)
    assert temperatures[0] == 2.0 and temperatures[-1] < 0.11 and len(temperatures) >= 24
