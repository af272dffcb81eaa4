"""Results that take the optimum and the LP from a suite's records. Some tests alter one instance's record."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest
from conftest import SMALL, InProcess

import coflowbench as cb
from coflowbench.commands import tasks
from coflowbench.commands.gap.study import study_recorded
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.regress.comparison import study_pinned
from coflowbench.core.interval import Interval, point
from coflowbench.core.problem import Problem
from coflowbench.formats.suites import recorded_bounds

S04, OPTIMUM, LP = "suite:small/s04", 350, Fraction("306.8375")
INSTANCE = cb.read(SMALL / "s04.csv")
SHIPPED = recorded_bounds.shipped_bounds(INSTANCE.digest, Problem())
FIFO = cb.solve(INSTANCE, "fifo").cost


@pytest.fixture
def record_says(tmp_path, monkeypatch):
    """Gives s04 another record, in this process. Its workers still see the shipped one."""

    def write(lower, upper, lp=SHIPPED.lp):
        folder = tmp_path / f"records-{lower}-{upper}"
        opt = Interval(Fraction(lower), Fraction(upper))
        recorded_bounds.write_bounds(folder / "small.csv", [replace(SHIPPED, opt=opt, lp=lp)])
        monkeypatch.setattr(recorded_bounds, "FOLDER", folder)

    return write


def saved_file(folder):
    (file,) = folder.glob("*/result.json")
    return file


def test_a_record_gives_the_values_of_a_fresh_run_but_never_certifies_them(cli):
    recorded = cli("gap", S04, "-a", "fifo", "--format", "json").first
    for other in ([S04, "--no-records"], [SMALL / "s04.csv"], [S04, "--cross-check"]):
        fresh = cli("gap", *other, "-a", "fifo", "--format", "json").first
        assert fresh["opt"]["certified"] and "recorded" not in json.dumps(fresh)
    for key in ("lp", "opt", "gap"):
        assert recorded[key]["exact"] == fresh[key]["exact"]
        assert (recorded[key]["recorded"], recorded[key]["certified"]) == (True, False)
    assert recorded["opt"]["certified_lower"] is None
    assert recorded["algorithms"]["fifo"]["ratio"]["exact"] == str(FIFO / OPTIMUM) != "1"


@pytest.mark.parametrize("keywords", [{"first": 2}, {"objective": "makespan"}, {"rates": True}, {"records": False}])
def test_another_instance_or_problem_has_no_record(keywords):
    (result,) = cb.gap(S04, "fifo", lp=False, **keywords)
    assert result.opt.certified and not result.opt.recorded


def test_a_record_without_the_lp_serves_only_a_run_without_it(record_says):
    record_says(OPTIMUM, OPTIMUM, lp=Interval())
    (without,), (whole,) = cb.gap(S04, "fifo", lp=False), cb.gap(S04, "fifo")
    assert without.opt.recorded and without.to_json()["lp"] is None
    assert whole.opt.certified and whole.lp.exact == LP


@pytest.mark.parametrize(("algorithm", "tasks_run"), [("fifo", ["algorithm"]), ("fukunaga", ["lp", "algorithm"])])
def test_nothing_runs_but_the_algorithm_and_what_it_needs(algorithm, tasks_run):
    class Watching(InProcess):
        def run(self, task, seconds, owner=""):
            seen.append(task.func)
            return super().run(task, seconds)

    options, seen = prepare(Options(), [algorithm], InProcess()), []
    result = study_recorded(INSTANCE, options, SHIPPED, Watching())
    assert result.lp.recorded and result.algorithms[algorithm].lp_ratio.exact == result.algorithms[algorithm].cost / LP
    assert study_pinned(INSTANCE, options, None, True, Watching(), SHIPPED).result.opt.exact == OPTIMUM
    assert seen[: len(tasks_run)] == [getattr(tasks, name) for name in tasks_run] and len(seen) == 2 * len(tasks_run)


def test_an_algorithms_schedule_is_not_passed_off_as_the_optimal_one():
    (worse,), (optimal,) = cb.gap(S04, "fifo"), cb.gap(S04, "local-search")
    assert worse.opt.proved and worse.schedule is None and worse.mean_cct is None
    assert optimal.schedule.cost == OPTIMUM and optimal.beaten_record is None


def test_summaries_count_recorded_optima_apart(cli):
    out = cli("gap", S04, SMALL / "s01.csv", "-a", "fifo").out
    assert "Optima proved: 1 of 2, of which 1 certified" in out and "Optima recorded: 1 of 2, of which 1 exact" in out
    assert "recorded" in out.splitlines()[1] and "For the ranking" not in out
    experiment = {"instances": {"paths": [S04]}, "run": {"algorithms": ["fifo"], "records": [True, False]}}
    results = cb.experiment(experiment, progress=False)
    assert [(group.recorded, group.proved) for group in results.groups] == [(1, 0), (0, 1)]
    assert results.to_frame()[["recorded", "certified"]].values.tolist() == [[True, False], [False, True]]


def test_a_suite_gets_the_rankings_row(cli):
    ratios = [result.algorithms["fifo"].ratio.exact for result in cb.gap(sorted(SMALL.glob("s0[1-3].csv")), "fifo")]
    *_, means, worst = cli("gap", "suite:small/s0[1-3]", "-a", "fifo").out.splitlines()
    assert means.split()[:2] == ["fifo", "mean"] and means.split()[-2] == f"{float(sum(ratios) / 3):.3f}"
    assert worst.split()[-1] == f"{float(max(ratios)):.3f}"


def test_a_better_schedule_is_a_new_record(cli, record_says, tmp_path):
    record_says(300, FIFO + 5)
    announcement = f"A new record on s04 by fifo: {FIFO}, where the recorded schedule has {FIFO + 5}"
    assert announcement in cli("gap", S04, "-a", "fifo", "--out", "results").out
    assert announcement in cli("gap", S04, "-a", "fifo", "--format", "csv").err
    assert announcement in cli("regress", S04, "-a", "fifo", "--baseline", "b.json", "--update").err
    (result,) = cb.load_results(tmp_path / "results")
    assert (result.opt.lower, result.opt.upper, result.beaten_record) == (300, FIFO, FIFO + 5)
    assert result.algorithms["fifo"].ratio.lower == 1 and result.opt.recorded
    assert cb.verify(tmp_path / "results")


def test_a_schedule_that_beats_the_recorded_bound_fails_the_run(cli, record_says):
    record_says(FIFO + 1, FIFO + 5)
    run = cli("gap", S04, "-a", "fifo", "--format", "json", code=1)
    assert f"beats the recorded lower bound {FIFO + 1}" in run.err
    assert run.first["status"] == "invalid" and run.first["opt"]["lower"] <= OPTIMUM
    assert "beats the recorded" in cli("regress", S04, "-a", "fifo", "--baseline", "b.json", "--update", code=1).err


def test_saved_results_stay_recorded_until_they_are_computed(cli, tmp_path):
    folder = tmp_path / "results"
    cli("gap", S04, "-a", "fifo", "--out", folder)
    assert "1 reused" in cli("gap", S04, "-a", "fifo", "--out", folder).err
    assert "building on 1" in cli("gap", S04, "-a", "fukunaga", "--out", folder).err
    (saved,) = cb.load_results(folder)
    assert saved.opt.recorded and saved.lp.recorded and list(saved.algorithms) == ["fifo", "fukunaga"]
    assert json.loads(saved_file(folder).read_text())["format"] == "coflowbench-result/5"
    checked = cli("verify", folder).out
    assert "0 of 1 saved results are confirmed" in checked and "1 has recorded bounds" in checked
    assert "no proof of its recorded bounds" in cli("verify", folder, "--strict", code=1).err

    cli("gap", S04, "-a", "fifo", "--no-records", "--out", folder)
    cli("gap", S04, "-a", "sebf", "--out", folder)  # the proofs are kept
    (computed,) = cb.load_results(folder)
    assert computed.opt.certified and computed.lp.certified and not computed.opt.recorded
    assert computed.algorithms["fukunaga"] == saved.algorithms["fukunaga"]
    assert cb.verify(folder, strict=True)


def test_a_plain_path_does_not_reuse_a_saved_record(tmp_path):
    cb.gap(S04, "fifo", out=tmp_path)
    (result,) = cb.gap(SMALL / "s04.csv", "fifo", out=tmp_path)
    assert result.opt.certified and not result.lp.recorded


def test_a_record_that_was_narrowed_since_still_verifies_and_is_taken_up(record_says, tmp_path):
    record_says(300, 351)
    cb.gap(S04, "fifo", out=tmp_path / "results")
    record_says(OPTIMUM, OPTIMUM)
    assert cb.verify(tmp_path / "results")
    assert cb.gap(S04, "fifo", out=tmp_path / "results")[0].opt.exact == OPTIMUM


@pytest.mark.parametrize(("opt", "lp"), [((351, 351), SHIPPED.lp), ((349, 349), SHIPPED.lp), ((350, 350), point(300))])
def test_verify_compares_with_the_shipped_record(record_says, tmp_path, monkeypatch, opt, lp):
    record_says(*opt, lp)
    cb.gap(S04, "fifo", out=tmp_path / "results")
    monkeypatch.undo()
    (failure,) = cb.verify(tmp_path / "results").failures
    assert "is saved as recorded at" in failure


@pytest.mark.parametrize(
    ("part", "edit"),
    [*((part, {"certified": True}) for part in ("lp", "opt", "gap")), ("lp", {"recorded": False})],
)
def test_verify_refuses_a_recorded_value_that_claims_more(tmp_path, part, edit):
    cb.gap(S04, "fifo", out=tmp_path)
    record = json.loads(saved_file(tmp_path).read_text())
    record["result"][part] |= edit
    saved_file(tmp_path).write_text(json.dumps(record))
    assert not cb.verify(tmp_path)


@pytest.mark.slow
def test_the_report_says_recorded(cli, tmp_path):
    cli("gap", S04, "-a", "fifo", "--out", "results")
    cli("report", "results")
    page = (tmp_path / "results" / "report.html").read_text()
    assert "Optima recorded: 1 of 1" in page and "Optima proved" not in page and ">certified<" not in page
