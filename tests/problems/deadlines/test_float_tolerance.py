"""Floats get one tolerance, which never has more coflows on time than an exact schedule can."""

from fractions import Fraction
from pathlib import Path
from random import Random

import pytest
from on_time_oracles import search
from oracles import ROOT

import coflowbench as cb
from coflowbench.commands.audit import audit
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import check_rates, pieces_from_rows
from coflowbench.formats.schedules.completions import Reported
from coflowbench.problems.deadlines.objective import OBJECTIVE

CASES = ROOT / "tests" / "cases"


def in_floats(instance, rows):
    return check_rates(instance, pieces_from_rows(instance, rows), partial=True)


def test_the_tolerance_does_not_grow_with_the_time_of_day():
    [result] = cb.gap(CASES / "unix-times.csv", ["fair"], objective="on-time", rates=True)
    assert result.algorithms["fair"].cost == 1 and result.opt.exact == 2


def test_a_coflow_does_not_count_if_only_the_tolerance_lets_all_be_on_time():
    """Each port alone has room for all three, so only the LP sees it."""
    found = cb.verify(CASES / "barely-late.csv", CASES / "barely-late-schedule.csv", objective="on-time")
    assert found.instances[0].cost == 2


def test_reported_times_count_as_their_schedule_does():
    instance, options = CASES / "float.csv", {"objective": "on-time", "rates": True}
    found = cb.verify(instance, CASES / "float-schedule.csv", completions=CASES / "float-times.csv", **options)
    assert [each.cost for each in found.instances] == [2, 2]


def test_a_programs_floats_are_saved_and_verified(tmp_path):
    programs = [f"{kind}=exec:cat '{CASES}/float-{kind}.csv'" for kind in ("times", "schedule")]
    [result] = cb.gap(CASES / "float.csv", programs, objective="on-time", rates=True, out=tmp_path)
    assert [cell.cost for cell in result.algorithms.values()] == [2, 2] and cb.verify(tmp_path, strict=True)


def test_times_that_are_too_early_are_refused_at_any_time_of_day():
    start = 1_700_000_000_000
    instance = cb.Instance([cb.Coflow("A", [("a", "x", 1)], release=start)])
    with pytest.raises(cb.InvalidSchedule, match="has 1 units on one port"):
        audit(instance, Reported(Path("times"), {"A": start + Fraction("0.9900001")}), TimeLimit(10))


def test_the_coflows_that_count_can_all_be_on_time_and_none_is_dropped_needlessly():
    """Unit flows are sent one after the other, and some are due a hair before they end."""
    kept_a_late_one = dropped_one = 0
    for seed in range(40):
        random, coflows, rows = Random(seed), [], []
        for i in range(5):
            ports, hair = (random.choice("ab"), random.choice("xy")), Fraction(random.randint(0, 1), 10**10)
            coflows.append(cb.Coflow(str(i), [(*ports, 1)], 1, max(i - random.randint(0, 2), 0), i + 1 - hair))
            rows.append((str(i), *ports, float(i), i + 1.0, 1.0))
        instance = cb.Instance(coflows)
        missed = OBJECTIVE.missed(in_floats(instance, rows))
        counted = cb.Instance(coflow for coflow, late in zip(coflows, missed, strict=True) if not late)
        assert OBJECTIVE.of(search(counted, rates=True).schedule) == counted.n_coflows, seed
        assert any(missed) == (search(instance, rates=True).bound < 5), seed
        kept_a_late_one += any(coflow.deadline % 1 for coflow in counted.coflows)
        dropped_one += any(missed)
    assert kept_a_late_one >= 10 and dropped_one >= 10


def test_a_long_stream_that_is_paced_to_its_deadlines_counts_in_full():
    instance = cb.Instance(cb.Coflow(str(i), [("a", "x", 1)], 1, i, i + 3) for i in range(1000))
    assert OBJECTIVE.of(in_floats(instance, [(str(i), "a", "x", i, i + 3.0, 1 / 3) for i in range(1000)])) == 1000
