"""Users' policies: what they see, what they may answer, and how their faults are told."""

from fractions import Fraction

import pytest

import coflowbench as cb
from coflowbench.algorithms.declaration import Algorithm
from coflowbench.algorithms.simulation import loop
from coflowbench.core.problem import Problem
from coflowbench.core.usercode import UserCode
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.running import run_algorithm

TWO = cb.Instance([cb.Coflow("big", [("a", "x", 6), ("b", "y", 2)]), cb.Coflow("late", [("a", "y", 2)], 3, 3)])
POLICIES = """
import coflowbench as cb

@cb.online(clairvoyant=False)
def least_sent(now, coflows):
    return sorted(coflows, key=lambda c: c.sent)

@cb.online(clairvoyant=False)
def peeks(now, coflows):
    return sorted(coflows, key=lambda c: c.remaining)

@cb.online
def hangs(now, coflows):
    while True:
        pass

@cb.online(rates_only=True)
def evenly(now, coflows):
    flows = [flow for coflow in coflows for flow in coflow.flows]
    return dict.fromkeys(flows, 1 / len(flows))
"""


def run(policy, *, rates=False, clairvoyant=True):
    class Here(UserCode):
        def load(self):
            return cb.online(clairvoyant=clairvoyant)(policy)

    code = Here("mine")
    return run_algorithm(Algorithm("mine", code).as_declared_by(code.load()), TWO, variant_of(Problem(rates=rates)))


def test_it_is_called_at_arrivals_and_completions_with_the_live_coflows():
    calls = []

    def watch(now, coflows):
        calls.append((now, [(c.id, c.sent, c.remaining, c.bottleneck, [f.src for f in c.flows]) for c in coflows]))
        return [c.id for c in reversed(coflows)]

    assert run(watch).completions == {"big": 8, "late": 5}
    assert calls == [
        (0, [("big", 0, 8, 6, ["a", "b"])]),
        (3, [("big", 5, 3, 3, ["a"]), ("late", 0, 2, 2, ["a"])]),
        (5, [("big", 5, 3, 3, ["a"])]),
    ]


@pytest.mark.parametrize(("rates", "expected"), [(False, [0, 1, 2, 3, 6]), (True, [0, 0.25, 1.5, 3, 6])])
def test_it_can_ask_for_a_time_or_an_amount(rates, expected):
    calls = []

    def ask(now, coflows, wake, state):
        calls.append(now)
        state["calls"] = state.get("calls", 0) + 1
        if state["calls"] == 1:
            wake.at(0.25)
        if state["calls"] == 2:
            wake.when_sent(coflows[0], 3)
        return coflows

    assert run(ask, rates=rates).completions == {"big": 6, "late": 8} and calls == expected


def test_rates_hold_until_a_flow_ends_or_an_amount_is_sent():
    calls = []

    def halves(now, coflows, wake):
        calls.append(now)
        if not now:
            wake.when_sent(coflows[0], 1)
        return {flow: Fraction(1, 2) for coflow in coflows for flow in coflow.flows}

    assert run(halves, rates=True).completions == {"big": 12, "late": 7} and calls == [0, 1, 3, 4, 7]


@pytest.mark.parametrize("secret", ["remaining", "size", "bottleneck", "flows[0].remaining", "flows[0].size"])
def test_without_clairvoyance_it_sees_no_size(secret):
    with pytest.raises(cb.InputError, match="at time 0, a policy without clairvoyance cannot know"):
        run(lambda now, coflows: eval(f"coflows[0].{secret}"), clairvoyant=False)


def everything(coflows, rate):
    return {flow: rate for coflow in coflows for flow in coflow.flows}


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda now, live: everything(live, 0.6), "at time 3, it overloads input 'a' with rates of 1.2"),
        (lambda now, live: everything(live, -1), "at time 0, it gives <flow 'a' -> 'x' of coflow 'big'> the rate -1"),
        (lambda now, live: everything(live, float("nan")), "the rate nan"),
        (lambda now, live: everything(live, 1e-300), "at time 3, it idles for ever"),
        (lambda now, live: {live[0]: 1}, "no live flow"),
        (lambda now, live: {}, "at time 3, it idles for ever: coflow 'big' waits"),
        (lambda now, live: [c for c in live if c.id == "big"], "at time 6, it idles for ever: coflow 'late' waits"),
        (lambda now, live, wake: wake.at(now + 1) or [], "idles for ever: .* nothing was sent in 50 calls"),
        (lambda now, live, wake: wake.at(now), "at time 0, wake.at needs a time after the present"),
        (lambda now, live, wake: wake.when_sent(live[0], 0), "more units than it has sent"),
        (lambda now, live: ["late"], "at time 0, its order has 'late', which is no live coflow"),
        (lambda now, live: live * 2, "names coflow 'big' twice"),
        (lambda now, live: None, "neither an order of coflows nor rates"),
        (lambda live: live, "must take the time and the live coflows"),
    ],
)
def test_a_fault_is_named_with_its_time(policy, cause, monkeypatch):
    monkeypatch.setattr(loop, "MAX_IDLE_CALLS", 50)
    with pytest.raises((cb.InvalidSchedule, cb.InputError), match=cause):
        run(policy, rates=True)


def test_rates_are_refused_in_rounds():
    with pytest.raises(cb.InvalidSchedule, match="rates, which need --rates"):
        run(lambda now, live: everything(live, 0.1))


@pytest.mark.slow
def test_they_are_contained_and_work_with_regress_and_search(cli, tmp_path):
    (tmp_path / "mine.py").write_text(POLICIES)
    cb.write(TWO, tmp_path / "two.csv")
    asked = ("-a", "mine.py:least_sent", "-a", "mine.py:peeks", "-a", "mine.py:evenly")
    cells = cli("gap", "two.csv", "--rates", *asked, "--format", "json").first["algorithms"]
    assert (cells["least_sent"]["cost"], cells["evenly"]["cost"]) == (23, 10 + 3 * 7.5)
    assert cells["peeks"]["status"] == "error" and cells["peeks"]["message"].startswith("mine.py, line 10: at time 0")
    assert "mine.py, line 1" in cli("solve", "two.csv", "-a", "mine.py:hangs", "--time-limit", 1, code=1).err
    assert "needs --rates" in cli("gap", "two.csv", "-a", "mine.py:evenly", code=2).err

    cli("regress", "two.csv", "-a", "mine.py:least_sent", "--baseline", "pinned.json", "--update")
    assert "worse" in cli("regress", "two.csv", "-a", "aalo", "--baseline", "pinned.json", code=1).out
    assert cb.search("ratio", f"{tmp_path / 'mine.py'}:least_sent", releases=True, steps=10).value.lower > 1.2
