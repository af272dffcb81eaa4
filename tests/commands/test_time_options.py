"""--opt-tolerance, --no-lp and the clock of each algorithm."""

import json
import re
from dataclasses import replace
from fractions import Fraction

import pytest
from conftest import MEDIUM, SMALL, InProcess
from oracles import brute_force, tiny

import coflowbench as cb
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.commands import tasks
from coflowbench.commands.gap.advice import TimeSpent
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.problems.rounds.variant import Rounds
from coflowbench.problems.variant import Found
from coflowbench.results.cells import Quantity
from coflowbench.results.groups import groups_of
from coflowbench.results.records import Results
from coflowbench.results.summary import algorithm_table, headlines
from coflowbench.workers.tasks import Outcome

TRAP = SMALL / "half-integral.csv"


class Recording(InProcess):
    """`given` has each task's function, or its algorithm's name, and its seconds."""

    def __init__(self):
        self.given = []

    def run(self, task, seconds, owner=""):
        self.given.append((task.args[0].name if task.func is tasks.algorithm else task.func, seconds))
        return super().run(task, seconds, owner)


def studied(instance, *algorithms, **options):
    executor = Recording()
    return study_gap(instance, prepare(Options.of(**options), algorithms, InProcess()), executor), executor.given


def as_listed(instance):
    return instance.coflows


def rounding(instance, lp):
    return instance.coflows


@pytest.fixture
def weak_search(monkeypatch):
    """Under a tolerance, the search stops at once with the bound that needs no proof."""
    search = Rounds.search

    def stopping(self, incumbent, method, solver, time_limit, report, tolerance=0):
        bound = self.easy_bound(incumbent.instance)
        if incumbent.cost <= (1 + tolerance) * bound:
            return Found(bound, incumbent)
        return search(self, incumbent, method, solver, time_limit, report)

    monkeypatch.setattr(Rounds, "search", stopping)


@pytest.mark.parametrize("problem", [{}, {"objective": "cct"}, {"rates": True}, {"switches": 2}])
def test_an_optimum_within_the_tolerance_is_an_interval_with_a_confirmed_bound(problem):
    for seed in range(4):
        instance = tiny(seed, coflows=4, units=9)
        exact = studied(instance, lp=False, **problem)[0].opt.exact if problem else brute_force(instance)
        opt = studied(instance, opt_tolerance=0.3, lp=False, **problem)[0].opt
        assert opt.certified_lower == opt.lower <= exact <= opt.upper <= Fraction(13, 10) * opt.lower
        assert opt.certified == opt.proved


def test_a_met_tolerance_leaves_out_the_annealing_and_further_searches(weak_search):
    result, given = studied(cb.read(TRAP), opt_tolerance=0.9, lp=False)
    assert [task for task, _ in given][-1:] == [tasks.search] and len(given) == 1 + len(Rounds.starters)
    assert not result.opt.proved and "within the tolerance of 0.9" in result.opt.message


def test_each_of_the_users_algorithms_has_the_whole_limit_whatever_the_others_take():
    instance = cb.read(TRAP)
    result, given = studied(instance, "sebf", as_listed, rounding, time_limit=7)
    seconds = dict(given)
    assert seconds["as_listed"] == seconds["rounding"] == 7 > seconds["sebf"]
    result, given = studied(instance, "sebf", as_listed, time_limit=1e-9, algorithm_time_limit=5)
    assert dict(given) == {"sebf": 5, "as_listed": 5}
    assert result.opt.upper == result.algorithms["sebf"].cost and "--time-limit gives it more" in result.opt.message


def test_the_users_schedule_counts_towards_the_optimum():
    instance = cb.read(TRAP)
    result, _ = studied(instance, as_listed, time_limit=1e-9)
    assert result.opt.upper == result.algorithms["as_listed"].cost == cb.first_fit(instance).cost


def test_a_timeout_names_the_option_and_an_import_that_hangs_is_tried_once():
    class Hanging(Recording):
        def run(self, task, seconds, owner=""):
            return Outcome("timeout", message="slow") if owner else super().run(task, seconds, owner)

    instance, executor = cb.read(TRAP), Recording()
    slow = study_gap(instance, prepare(Options(), [as_listed], InProcess()), Hanging()).algorithms["as_listed"]
    assert (slow.status, slow.message) == ("timeout", "slow; --algorithm-time-limit gives it more")
    hung = study_gap(instance, prepare(Options(), [as_listed], Hanging()), executor).algorithms["as_listed"]
    assert hung.status == "timeout" and "its import did not end" in hung.message
    assert "as_listed" not in dict(executor.given)


def test_without_the_lp_it_is_solved_only_for_a_rounding():
    instance = cb.read(TRAP)
    assert tasks.lp not in dict(studied(instance, "sebf", lp=False)[1])
    result, given = studied(instance, "fukunaga", lp=False)
    assert tasks.lp in dict(given) and result.algorithms["fukunaga"].within_guarantee and result.opt.certified
    assert result.lp.upper is result.gap.upper is result.algorithms["fukunaga"].lp_ratio.upper is None


def test_a_result_without_the_lp_is_printed_saved_verified_and_completed(cli, tmp_path):
    run = "gap", TRAP, "-a", "fukunaga", "--out", "out"
    assert cli(*run, "--no-lp").out.split()[:4] == ["instance", "optimum", "proof", "fukunaga"]
    [saved] = (json.loads(file.read_text()) for file in tmp_path.glob("out/*/result.json"))
    assert saved["format"] == "coflowbench-result/5" and saved["result"]["lp"] is saved["result"]["gap"] is None
    cli("verify", "out", "--strict")
    assert cb.load_results(tmp_path / "out", objective="cct").to_frame()["gap_upper"].isna().all()
    assert "(1 reused)" in cli(*run, "--no-lp").err

    completed = cli(*run, "--format", "json")
    assert completed.first["lp"]["lower"] == 18.5 and "building on 1" in completed.err
    assert completed.first["opt"]["seconds"] == saved["result"]["opt"]["seconds"]
    again = cli(*run, "--no-lp", "--format", "json")
    assert again.first["lp"] is again.first["algorithms"]["fukunaga"]["lp_ratio"]["upper"] is None
    assert "(1 reused)" in again.err and cb.load_results(tmp_path / "out")[0].lp.exact == 18.5
    cli("verify", "out", "--strict")


def test_solve_and_regress_accept_an_optimum_within_the_tolerance(tmp_path):
    instance = cb.read(MEDIUM / "m02.csv")
    assert 369 <= cb.solve(instance, opt_tolerance=0.5).cost <= 1.5 * 369
    keywords = {"opt_tolerance": 0.5, "algorithm_time_limit": 30}
    cb.assert_no_regression(instance, "sebf", tmp_path / "b.json", update=True, **keywords)
    cb.assert_no_regression(instance, "sebf", tmp_path / "b.json", **keywords)


@pytest.mark.parametrize(
    ("option", "value"),
    [("--opt-tolerance", 2), ("--opt-tolerance", "nan"), ("--algorithm-time-limit", 0)],
)
def test_a_value_out_of_range_is_refused(cli, option, value):
    assert f"error: {option} " in cli("gap", TRAP, option, value, code=2).err


def test_the_summary_has_each_algorithms_time_for_one_run():
    [result] = cb.gap(TRAP, ["sebf", "fifo"], lp=False)
    sebf, fifo = result.algorithms.values()
    results = Results(
        replace(result, algorithms={"sebf": replace(sebf, seconds=seconds, costs=costs), "fifo": failed})
        for seconds, costs in ((1, ()), (6, (sebf.cost,) * 3))
        for failed in [replace(fifo, status="timeout", cost=None, seconds=60)]
    )
    assert results.to_json()["seconds"] == groups_of(results)[0].to_json()["seconds"] == {"sebf": 1.5, "fifo": None}
    assert [row[-1] for row in algorithm_table(results)] == ["seconds", "1.500", ""]


@pytest.mark.parametrize(
    ("lp", "search", "upper", "options", "computed", "named"),
    [
        (9, 0.1, 100, {}, None, ["--no-lp"]),
        (5, 5, 101, {}, None, ["--no-lp", "--opt-tolerance 0.02"]),
        (0, 9, 104, {}, None, ["--opt-tolerance 0.05"]),
        (1, 9, 150, {}, None, []),
        (0, 9, 101, {"opt_tolerance": 0.05}, None, []),
        (2, 0.1, 100, {}, None, []),
        (9, 9, 100, {}, {"algorithm sebf"}, []),
        (9, 0.1, 100, {"algorithms": (BUILT_IN["fukunaga"],)}, None, []),
    ],
)
def test_advice_names_the_options_that_would_save_most_of_the_time(lp, search, upper, options, computed, named):
    spent, opt = TimeSpent(), Quantity(Fraction(100), Fraction(upper), seconds=search)
    spent.add(cb.Result("x", lp=Quantity(seconds=lp), opt=opt), Options(**options), computed)
    assert re.findall(r"--no-lp|--opt-tolerance [\d.]+", "".join(spent.advice())) == named


def test_the_advice_is_the_last_line(cli, monkeypatch):
    monkeypatch.setattr(TimeSpent, "advice", lambda spent: [f"counted: {spent.total > spent.on_lp > 0}"])
    assert cli("gap", TRAP, "-a", "sebf", "--out", "out").err.endswith("counted: True\n")
    assert cli("gap", TRAP, "-a", "sebf", "--out", "out").err.endswith("counted: False\n")


def test_the_summary_says_how_wide_the_open_optima_are():
    def lines(*ends):
        return headlines([cb.Result("x", opt=Quantity(Fraction(low), Fraction(high))) for low, high in ends])[1:]

    assert lines((5, 5), (300, 301), (300, 304)) == ["Optima open: 2, with bounds at most 1.34% apart"]
    assert lines((5, 5)) == lines((0, 1), (300, 301)) == []


def test_a_limit_that_fits_no_float_is_refused():
    with pytest.raises(cb.InputError, match="--time-limit is too large"):
        cb.gap(TRAP, time_limit=10**400)


def test_an_lp_that_is_only_rounded_follows_the_tolerance_of_the_optimum():
    assert Options.of(lp=False, opt_tolerance=0.02).lp_tolerance == 0.01
    assert Options.of(lp=False, opt_tolerance=0.02, lp_tolerance=0).lp_tolerance == 0
    assert Options.of(lp=False).lp_tolerance == Options.of(opt_tolerance=0.02).lp_tolerance == 1e-6
