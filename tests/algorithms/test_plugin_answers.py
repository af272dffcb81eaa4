"""Plug-ins that ask for their time, yield ever better answers, or return rows."""

import contextlib
import itertools
import time
from fractions import Fraction

import pytest
from conftest import InProcess
from stand_ins import outcome

import coflowbench as cb
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.core.limits import Alarm, Interrupted
from coflowbench.workers.tasks import attempt

PAIR = cb.Instance([cb.Coflow("p", [("a", "x", 1)]), cb.Coflow("q", [("a", "y", 2)])])
BEST, WORST = ["p", "q"], ["q", "p"]  # they cost 4 and 5
HALF = Fraction(1, 2)
SHARING = [("p", "a", "x", 0, 2, HALF), ("q", "a", "y", 0, 2, HALF), ("q", "a", "y", 2, 3, 1), ("p", "a", "x", 2, 3, 0)]


def yielding(*answers, returned=None):
    def generator(instance):
        yield from answers
        return returned

    return generator


def test_seconds_are_offered_unless_the_parameter_has_a_default():
    asks = outcome(lambda instance, seconds: BEST if 50 < seconds < 100 else None, PAIR, seconds=100)
    own = outcome(lambda instance, seconds=3: BEST if seconds == 3 else None, PAIR)
    assert (asks.status, asks.hurried, own.status, own.hurried) == ("ok", True, "ok", False)


@pytest.mark.parametrize(
    ("function", "cost"),
    [
        (yielding(WORST, BEST), 4),
        (yielding(BEST, tuple(WORST)), 5),
        (yielding(WORST, cb.first_fit(PAIR)), 4),
        (yielding(WORST, returned=BEST), 4),
        (yielding(returned=BEST), 4),
        (yielding(*WORST), 5),  # coflows make one order together
        (lambda instance: reversed(instance.coflows), 5),
        (lambda instance: cb.first_fit(instance).runs(), 4),
    ],
)
def test_the_last_answer_counts(function, cost):
    found = outcome(function, PAIR)
    assert (found.status, found.value.values, found.hurried) == ("ok", (cost,), False)


def test_an_endless_search_is_stopped_in_each_repeat():
    found = outcome(lambda instance: itertools.chain([WORST], itertools.repeat(BEST)), PAIR, seconds=0.4, repeats=2)
    assert found.value.values == (4, 4) and found.cut_short


def test_the_last_answer_stands_when_the_next_takes_too_long():
    def stalls(instance):
        yield (order := list(BEST))
        order.reverse()
        time.sleep(600)

    found = outcome(stalls, PAIR, seconds=0.2)
    assert found.value.values == (4,) and found.cut_short


def test_an_alarm_within_another_leaves_that_one_set():
    with pytest.raises(Interrupted), Alarm(0.3):
        with contextlib.suppress(Interrupted), Alarm(0.01):
            time.sleep(30)
        time.sleep(30)


@pytest.mark.slow
def test_an_earlier_answer_hides_no_fault_but_survives_the_time_limit():
    def raises(instance):
        yield BEST
        raise KeyError

    def stalls(instance):
        yield BEST
        time.sleep(600)

    raised, wrong = cb.gap(PAIR, [raises, yielding(BEST, ["p"])]).algorithms.values()
    assert (raised.status, raised.cost, wrong.status, wrong.cost) == ("error", None, "invalid", None)
    assert cb.solve(PAIR, stalls, time_limit=2).cost == 4


@pytest.mark.slow
def test_a_search_gives_each_candidate_a_moment():
    def stalls(instance):
        yield instance.coflows
        time.sleep(600)

    find = cb.search("ratio", stalls, steps=5, time_limit=15)
    assert (find.steps, find.fault) == (5, "")


def test_the_alarm_waits_for_a_report():
    sent = []

    def slow_report(value):
        time.sleep(0.3)
        sent.append(value)

    ended = attempt(lambda _, report: (report("whole"), time.sleep(600)), 0.05, slow_report, foreign=True)
    assert (ended.status, sent) == ("timeout", ["whole"])


def test_rates_are_rows_or_a_schedule():
    exact = outcome(lambda instance: SHARING, PAIR, rates=True).value.best
    floats = outcome(lambda instance: [(*row[:5], float(row[5])) for row in SHARING], PAIR, rates=True).value.best
    assert (exact.cost, exact.exact, floats.cost, floats.exact) == (5, True, 5, False)
    assert outcome(yielding(BEST, exact), PAIR, rates=True).value.values == (5,)
    options = prepare(Options.of(rates=True), [lambda instance: SHARING], InProcess())
    assert study_gap(PAIR, options, InProcess()).algorithms["lambda"].ratio.exact == Fraction(5, 4)


def test_rates_are_in_the_users_units():
    tenth = cb.Instance([cb.Coflow("p", [("a", "x", Fraction(1, 100))], release=Fraction(29, 100))])
    assert outcome(lambda instance: [("p", "a", "x", 0.29, 0.31, 0.5)], tenth, rates=True).value.best.cost == Fraction(
        "0.31"
    )


@pytest.mark.parametrize(
    ("rows", "rates", "cause"),
    [
        (SHARING, False, "it returned rates, which need --rates"),
        (SHARING[:2], True, "demand: flow 'a' -> 'y' of coflow 'q' sends 1 of 2 units"),
        ([("p", "a", "x", 0, 1, 1), ("q", "a", "y", 0, 2, 1)], True, "capacity"),
        ([("p", "a", "z", 0, 1, 1)], True, "unknown flow"),
        ([("p", "a", "x", 0, float("nan"), 1)], True, "is not (coflow, src, dst, begin, end, rate)"),
        ([("p", "a", "x", 1)], False, "is not (coflow, src, dst, start, length)"),
    ],
)
def test_wrong_rows(rows, rates, cause):
    found = outcome(lambda instance: rows, PAIR, rates=rates)
    assert found.status == "invalid" and cause in found.message
