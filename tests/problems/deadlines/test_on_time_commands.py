"""`--objective on-time` in each command."""

import json
import runpy
import sys
from fractions import Fraction

import highspy
import pytest
from on_time_oracles import EXAMPLE, TIMETABLE, textbook_optimum
from oracles import ROOT

import coflowbench as cb

ON_TIME = "--objective", "on-time"
JOBS = "coflow,weight,src,dst,size,deadline\nbig,2,a,x,4,4\nb,1,a,x,2,5\nc,1,a,x,2,6\nd,1,a,x,2,7\n"


@pytest.fixture
def jobs(tmp_path):
    """The optimum is 3. Earliest deadline first also gets 3, and the input order 2."""
    (tmp_path / "jobs.csv").write_text(JOBS)
    return tmp_path / "jobs.csv"


def edit(path, change):
    record = json.loads(path.read_text())
    change(record)
    path.write_text(json.dumps(record))


@pytest.mark.parametrize("rates", [(), ("--rates",)])
def test_gap_saves_what_verify_confirms_and_an_edit_is_refused(cli, jobs, tmp_path, rates):
    found = cli("gap", jobs, *ON_TIME, *rates, "-a", "fifo", "-a", "edf", "--out", "saved", "--format", "json").first
    assert (found["opt"]["exact"], found["opt"]["certified"], found["lp"], found["gap"]) == ("3", True, None, None)
    fifo = found["algorithms"]["fifo"]
    assert (fifo["cost"], fifo["ratio"]["exact"], fifo["on_time_share"], found["on_time_share"]) == (2, "2/3", 0.4, 0.6)
    [folder] = (path.parent for path in tmp_path.glob("saved/*/result.json"))
    assert json.loads((folder / "result.json").read_text())["format"].endswith("/4")
    assert json.loads((folder / "certificate.json").read_text())["format"].endswith("/4")
    assert "certified" in cli("verify", "saved", "--strict").out

    for name, change, cause in (
        ("certificate", lambda record: record["optimum"][-1].update(tree=[[]]), "proves only 5"),
        ("certificate", lambda record: record.update(upper="2"), "below the best schedule"),
        ("result", lambda record: record["result"]["algorithms"]["fifo"].update(on_time_share=0.6), "on_time_share"),
        ("instance", lambda record: record["coflows"][0].update(deadline=10), "not the one that was solved"),
    ):
        path = folder / f"{name}.json"
        before = path.read_text()
        edit(path, change)
        failed = cli("verify", "saved", code=1)
        assert cause in " ".join((failed.out + failed.err).split())
        path.write_text(before)


def test_the_two_exact_methods_check_each_other():
    result = cb.gap(cb.read(EXAMPLE), objective="on-time", cross_check=True)
    assert result.opt.certified and result.cross_check.exact == result.opt.exact == textbook_optimum(
        cb.read(EXAMPLE), False
    )
    assert list(result.algorithms) == ["edf", "cs-mha", "dcoflow", "wdcoflow"]
    on_the_solvers_word = cb.gap(TIMETABLE, [], objective="on-time", exact="time-indexed").opt
    assert (on_the_solvers_word.exact, on_the_solvers_word.certified) == (9, False)


def test_a_schedule_may_leave_coflows_out_under_on_time_alone(cli, jobs):
    solved = cli("solve", jobs, *ON_TIME, "-a", "edf", "--schedule", "s.csv", "--format", "json").json
    assert solved["completions"] == {"big": 4, "b": None, "c": 6, "d": None}
    assert cli("verify", jobs, "--schedule", "s.csv", *ON_TIME, "--format", "json").first["cost"] == 3
    assert "sends 0 of 2 units" in cli("verify", jobs, "--schedule", "s.csv", code=1).err


def test_so_may_reported_completion_times(cli, jobs, tmp_path):
    (times := tmp_path / "times.csv").write_text("coflow,completion\nb,2\nbig,6\n")
    assert cb.verify(jobs, completions=times, objective="on-time").instances[0].cost == 1
    assert not cb.verify(jobs, completions=times)
    found = cli("gap", jobs, *ON_TIME, "--completions", times, "--out", "saved", "--format", "json").first
    assert found["algorithms"]["times"]["ratio"]["exact"] == "1/3"
    cli("verify", "saved")
    for impossible in ("b,2\nbig,4", "b,0"):
        times.write_text(f"coflow,completion\n{impossible}\n")
        assert not cb.verify(jobs, completions=times, objective="on-time")


def test_less_weight_on_time_is_a_regression_and_deadlines_identify_the_instance(cli, jobs, tmp_path):
    regress = "regress", jobs, *ON_TIME, "--baseline", "base.json"
    cli(*regress, "-a", "edf", "--update")
    assert json.loads((tmp_path / "base.json").read_text())["format"].endswith("/4")
    assert "from 3 to 2" in cli(*regress, "-a", "fifo", code=1).err
    cli("regress", jobs, "-a", "fifo", "--baseline", "plain.json", "--update")
    jobs.write_text(JOBS.replace("4,4", "4,5"))
    assert "same" in cli("regress", jobs, "-a", "fifo", "--baseline", "plain.json").out
    assert "1 new, 1 missing" in cli(*regress, "-a", "edf").out


def test_published_values_and_the_worst_instance_follow_the_direction(cli, jobs, tmp_path):
    (tmp_path / "easy.csv").write_text("coflow,src,dst,size,deadline\nc,a,x,1,1\n")
    (tmp_path / "known.txt").write_text("jobs 2\neasy 1\n")
    out = cli("gap", jobs, "easy.csv", *ON_TIME, "-a", "fifo", "--best-known", "known.txt").out
    assert "1 better, 1 equal" in out and "fifo 2/2 0.833 0.667 jobs" in " ".join(out.split())


def test_search_finds_a_small_ratio_and_gives_its_deadlines():
    find = cb.search("ratio", "edf", objective="on-time", releases=True, steps=80, max_coflows=3, max_units=6)
    assert find.value.exact <= Fraction(1, 2) and find.instance.has_deadlines
    assert find.value.exact == find.result.algorithms["edf"].cost / textbook_optimum(find.instance, rates=False)
    again = cb.search("ratio", "edf", objective="on-time", releases=True, steps=1, start=find.instance)
    assert again.value.exact <= find.value.exact


@pytest.mark.parametrize(("suffix", "rates", "optimum"), [("lp", (), 9), ("mps", ("--rates",), 10)])
def test_the_exported_model_and_the_literal_one_have_the_optimum(
    cli, tmp_path, monkeypatch, capsys, suffix, rates, optimum
):
    cb.write(TIMETABLE, path := tmp_path / "timetable.csv")
    cli("export", path, f"model.{suffix}", *ON_TIME, *rates)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(optimum)
    monkeypatch.setattr(sys, "argv", ["", str(path), *rates])
    runpy.run_path(str(ROOT / "models" / "on_time_mip.py"), run_name="__main__")
    assert float(capsys.readouterr().out) == pytest.approx(optimum)


@pytest.mark.parametrize(
    ("words", "sentence"),
    [
        ("gap FILE -a edf", "edf needs --objective on-time"),
        ("gap FILE --objective on-time -a varys", "varys needs --rates"),
        ("gap FILE --objective on-time --relaxation ordering", "--relaxation is not for --objective on-time"),
        ("search --objective on-time", "--maximize gap is not for --objective on-time"),
        ("export FILE m.lp --objective on-time --model ordering", "--model ordering is not for --objective on-time"),
        ("export FILE m.lp --rates", "export is not for --rates"),
    ],
)
def test_what_is_not_built_is_refused(cli, jobs, words, sentence):
    assert sentence in cli(*(jobs if word == "FILE" else word for word in words.split()), code=2).err


def test_the_chart_says_who_was_late_or_rejected(jobs):
    schedule = cb.first_fit(cb.read(jobs), ["big", "b"], partial=True)
    ax = cb.plot_schedule(schedule)
    keys = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"deadline", "late", "rejected", "big", "b (late)", "c (rejected)"} <= keys
    assert ax.get_xlabel().endswith("1 on time, 1 late, 2 rejected")
    assert ax.get_title() == "jobs: on-time weight 2" and ax.get_xlim()[1] >= 7


@pytest.mark.slow
def test_the_report_shows_the_lowest_ratios_and_keeps_those_of_zero(cli, jobs, tmp_path):
    (tmp_path / "mine.py").write_text("def nobody(instance):\n    return []\n")
    cli("gap", jobs, *ON_TIME, "--rates", "-a", "fifo", "-a", "varys", "-a", "mine.py:nobody", "--out", "saved")
    cli("report", "saved")
    assert "nobody on jobs" in (tmp_path / "saved" / "report.html").read_text()
    results = cb.load_results(tmp_path / "saved")
    assert cb.plot_ratios(results).get_xlim()[0] < 0
    profile = cb.plot_profile(results)
    assert profile.xaxis_inverted() and list(profile.lines[0].get_xdata()[:2]) == [1, pytest.approx(2 / 3)]
