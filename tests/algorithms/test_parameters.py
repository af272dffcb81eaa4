"""Parameters and names for any algorithm."""

from functools import partial
from pathlib import Path

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT
from stand_ins import outcome

import coflowbench as cb
from coflowbench.algorithms.parameters import parse_keywords
from coflowbench.commands.options import Options, prepare

S04 = cb.read(SMALL / "s04.csv")
FORWARDS, BACKWARDS = (cb.first_fit(S04, S04.coflows[::step]).cost for step in (1, -1))
MINE = """
import coflowbench as cb

@cb.algorithm(name="declared", guarantee=9)
def rule(instance, rng, step=1, mode="narrow"):
    return instance.coflows[::step]

@cb.online
def policy(now, coflows, state, step=1):
    return coflows[::step]

def undecorated(now, coflows):
    return coflows

def anything(instance, **keywords):
    return instance.coflows[:: keywords["step"]]

wrapped = cb.program("cat {file}")
"""


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


def prepared(*requests):
    return prepare(Options(), requests, InProcess()).algorithms


def cost(request):
    return outcome(request, S04).value.mean


def test_values_are_literals_and_may_be_swept():
    text = '(a=-2, b="x, y=(", c=[1.5, (None, True)], d={d}, e="<{e}>", f={e}, g=-{d})'
    keywords = {"a": -2, "b": "x, y=(", "c": [1.5, (None, True)], "d": 3, "e": "<it's>", "f": "it's", "g": -3}
    assert parse_keywords(text, {"d": 3, "e": "it's"}) == keywords


def test_keywords_reach_functions_policies_and_programs():
    Path("the order.txt").write_text("\n".join(S04.ids[::-1]))
    assert cost("mine.py:rule") == cost("mine.py:rule()") == FORWARDS != BACKWARDS
    for request in ('rule(step=-1, mode="a:b.py")', "anything(step=-1)", "wrapped(file='the order.txt')"):
        assert cost(f"mine.py:{request}") == BACKWARDS
    assert cost("mine.py:policy(step=-1)") != cost("mine.py:policy(step=1)") == cost("fifo")


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ("mine.py:rule(stpe=2)", "rule has no parameter 'stpe' to set; it has step, mode"),
        ("mine.py:rule(rng=2)", "no parameter 'rng' to set; it has step, mode"),
        ("mine.py:policy(now=2)", "no parameter 'now' to set; it has step"),
        ("mine.py:anything(instance=2)", "no parameter 'instance' to set"),
        ("mine.py:wrapped(flie=2)", "no parameter 'flie' to set; it has file"),
        ("sebf(alpha=2)", "sebf is built in"),
        ("mine.py:rule(2)", "parameters are given by name"),
        ("mine.py:rule(step=2", "parameters are given by name"),
        ("mine.py:rule(step=2)(step=3)", "parameters are given by name"),
        ("mine.py:rule(**{'step': 2})", "parameters are given by name"),
        ("mine.py:rule(step=1, step=2)", "given twice"),
        ("mine.py:rule(mode=wide)", 'a text needs quotes, as in "wide"'),
        ("mine.py:rule(step={step})", "needs an experiment with step"),
        ("mine.py:rule(step=open('made', 'w'))", "Nothing is evaluated"),
        ("my name=sebf", "an algorithm's name is"),
        ("fifo=sebf", "fifo is another built-in algorithm"),
        ("every=all", "takes no name"),
        ("mine.py:rul", "has no function 'rul'; did you mean 'rule'?"),
        ("mine.py:order", "has no function 'order'; it has rule, policy, undecorated, anything"),
    ],
)
def test_a_mistake_is_refused_before_any_work(request_, cause):
    with pytest.raises(cb.InputError) as refusal:
        prepared(request_)
    assert cause in str(refusal.value) and not Path("made").exists()


def test_a_policy_without_its_decorator_is_told_so():
    assert "If it is an online policy, put @cb.online above it" in outcome("mine.py:undecorated", S04).message


def test_names():
    Path("a=1 (b)").mkdir()
    Path("a=1 (b)", "other.py").write_text(MINE)
    expected = {
        "two=mine.py:rule(step=2)": "two",
        "mine.py:rule(step=2)": "declared",
        "mine.py:rule(step=3)": "declared-2",
        "sebf=sebf": "sebf",
        "varys-order=sebf": "varys-order",
        "a=1 (b)/other.py:anything(step=1)": "anything",
        "far=a=1 (b)/other.py:policy": "far",
    }
    chosen = prepared(*expected, "sebf", "mine.py:rule( step = 2 )")
    assert [each.name for each in chosen] == list(expected.values())
    assert chosen[0].guarantees == (9, 9) and chosen[-1].online


def test_keywords_and_what_a_name_stands_for_make_a_saved_result_stale():
    requests = "x=mine.py:rule", "x=mine.py:rule(step=1)", "x=mine.py:rule(step=1.0)", "x=sebf", "x=fifo"
    assert len({prepared(request)[0].fingerprint for request in requests}) == len(requests)
    one, other = prepared("a=mine.py:rule(step=1, mode='x')", 'b=mine.py:rule(mode="x", step=1)')
    assert one.fingerprint == other.fingerprint


def test_a_partial_stays_what_its_function_is():
    @cb.online(clairvoyant=False, guarantee=7)
    def policy(now, coflows, step):
        return coflows[::step]

    [chosen] = prepared(partial(policy, step=-1))
    assert (chosen.name, chosen.online, chosen.clairvoyant, chosen.guarantees) == ("policy", True, False, (7, 7))
    assert cost(partial(policy, step=-1)) == cost("mine.py:policy(step=-1)")
    assert prepared(cb.algorithm(name="own")(partial(policy, step=1)))[0].online
    with pytest.raises(cb.InputError, match="no parameter 'stpe' to set; it has step"):
        prepared(partial(policy, stpe=-1))


@pytest.mark.slow
def test_other_keywords_are_judged_like_other_code(cli):
    def verdict(step, *more, code=0):
        arguments = "-a", f"x=mine.py:rule(step={step})", "--baseline", "b.json", "--format", "csv"
        return cli("regress", SMALL / "s04.csv", *arguments, *more, code=code)

    worse, better = sorted((1, -1), key=lambda step: -cb.solve(SMALL / "s04.csv", f"mine.py:rule(step={step})").cost)
    verdict(better, "--update")
    assert ",same," in verdict(better).out
    assert ",worse," in verdict(worse, code=1).out


def test_the_example_without_noise_is_online_sebf():
    instance = cb.generate("coflowsim", coflows=10, ports=6, unit=100, max_weight=1, load=2)
    exact, noisy = (f"{ROOT / 'examples' / 'predicted_sizes.py'}:predicted(noise={noise})" for noise in (0, 4))
    costs = [outcome(request, instance).value.mean for request in ("online-sebf", exact, noisy)]
    assert costs[0] == costs[1] < costs[2]
