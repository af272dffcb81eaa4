"""Running, resuming and reporting an experiment."""

import csv
import io
import json
import shutil
import statistics
from fractions import Fraction

import pytest
from conftest import SMALL
from matplotlib.figure import Figure

import coflowbench as cb
from coflowbench.cli.output import INTERRUPTED
from coflowbench.commands import sweep
from coflowbench.results.groups import varied
from coflowbench.results.page import pictures
from coflowbench.results.page.pictures import Picture

FILE = '[instances]\nfamily = "sparse"\nports = 2\ncoflows = {coflows}\nseeds = {seeds}\n[run]\nalgorithms = {names}\n'


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes seconds."""
    for name in ("curve_pictures", "folder_pictures", "overviews", "cdf_pictures", "worst_cases"):
        monkeypatch.setattr(pictures, name, lambda *_: [])


@pytest.fixture
def run(cli, tmp_path):
    def run(*options, coflows=(4, 3), seeds=3, names=("sebf", "fifo"), code=0):
        (tmp_path / "e.toml").write_text(FILE.format(coflows=json.dumps(coflows), seeds=seeds, names=list(names)))
        return cli("experiment", "e.toml", "--out", "out", *options, code=code)

    return run


def test_the_means_are_those_of_generate_and_gap(run, no_figures):
    printed = run("--format", "json").json
    assert [(group["parameters"], group["count"]) for group in printed["groups"]] == [
        ({"coflows": n}, 3) for n in (4, 3)
    ]
    apart = cb.gap([cb.generate("sparse", ports=2, coflows=4, seed=n) for n in range(3)], "fifo")
    assert [each["digest"] for each in printed["instances"][:3]] == [result.digest for result in apart]
    group = printed["groups"][0]
    for found, costs, bounds in (
        (group["algorithms"]["fifo"], [r.algorithms["fifo"].cost for r in apart], [r.opt.exact for r in apart]),
        (group["gap"], [r.opt.exact for r in apart], [r.lp.exact for r in apart]),
    ):
        ratios = list(map(float, map(Fraction, costs, bounds)))
        mean, margin = statistics.mean(ratios), 4.302653 * statistics.stdev(ratios) / 3**0.5  # t, from a table
        assert margin > 0.01 and found["mean"] == pytest.approx({"lower": mean, "upper": mean})
        assert found["confidence"] == pytest.approx({"lower": mean - margin, "upper": mean + margin})

    rows = list(csv.DictReader(io.StringIO(run("--format", "csv").out)))
    assert [(row["coflows"], row["quantity"]) for row in rows[:4]] == [
        ("4", "gap"),
        ("4", "sebf"),
        ("4", "fifo"),
        ("3", "gap"),
    ]
    assert float(rows[0]["confidence_upper"]) == group["gap"]["confidence"]["upper"]
    assert r"$\pm$" in run("--format", "latex").out


def test_only_what_is_new_is_computed(run, cli, tmp_path, no_figures):
    def sebf_seconds():
        return [result.algorithms["sebf"].seconds for result in cb.load_results(tmp_path / "out")]

    assert "2 computed, 0 reused" in run(coflows=3, seeds=2, names=["sebf"]).err
    assert "2 computed, 2 reused" in run(seeds=2, names=["sebf"]).err
    assert "2 computed, 4 reused" in run(names=["sebf"]).err
    before = sebf_seconds()
    whole = run()
    assert "6 computed, 0 reused" in whole.err and sebf_seconds() == before
    assert cli("verify", "out", "--strict").out.count("sparse-coflows_") == 6

    assert "0 computed, 1 reused" in run(coflows=[3], seeds=1, names=["fifo"]).err
    [left] = cb.load_results(tmp_path / "out")
    assert (left.name, left.parameters, list(left.algorithms)) == ("sparse-0", {"coflows": 3}, ["fifo"])
    again = run()
    assert "0 computed, 6 reused" in again.err and again.out == whole.out


def test_report_makes_the_same_page_and_compares_each_group(run, cli, tmp_path, no_figures):
    groups = run("--format", "json").json["groups"]
    compared = cli("report", "out", "--out", "again", "--compare", "sebf,fifo", "--format", "json").json["comparisons"]
    assert compared == [group["parameters"] | group["comparisons"][0] for group in groups]
    assert (tmp_path / "again/report.html").read_text() == (tmp_path / "out/report.html").read_text()
    assert "name two of sebf, fifo" in cli("report", "out", "--compare", "sebf,aalo", code=2).err

    assert "it holds an experiment" in cli("gap", SMALL / "s01.csv", "--out", "out", code=2).err
    index = tmp_path / "out/experiment.json"
    index.write_text(index.read_text().replace('"folder": "', '"folder": "../'))
    assert "experiment.json: damaged" in cli("report", "out", code=2).err


def test_an_interrupted_run_has_some_of_each_group(run, tmp_path, monkeypatch, no_figures):
    finish, finished = sweep.Sweep.collect, []

    def stopping(*arguments):
        finished.append(finish(*arguments))
        if len(finished) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(sweep.Sweep, "collect", stopping)
        assert [g["count"] for g in run("--format", "json", code=INTERRUPTED).json["groups"]] == [1, 1]
    assert len(cb.load_results(tmp_path / "out")) == 2 and "4 computed, 2 reused" in run().err


@pytest.mark.slow
def test_files_a_plug_in_and_two_models_from_another_folder(cli, tmp_path):
    (home := tmp_path / "project").mkdir()
    shutil.copy(SMALL / "s20.csv", home)
    (home / "bad.csv").write_text("coflow,src,dst,size\na,b,c,-1\n")
    (home / "mine.py").write_text("def order(instance):\n    return instance.coflows\n")
    (home / "e.toml").write_text(
        '[instances]\npaths = ["*.csv"]\nfirst = [2, 4]\n[run]\nalgorithms = ["mine.py:order"]\nrates = [false, true]\n'
    )
    ran = cli("experiment", "project/e.toml", "--out", "out", "--format", "json", "-j", 2, code=2)
    assert "bad.csv, line 2" in ran.err
    assert [each["size"]["coflows"] for each in ran.json["instances"] if each["digest"]] == [2, 2, 4, 4]
    assert [(g["algorithms"]["order"]["count"], g["gap"] is None) for g in ran.json["groups"]] == [
        (1, False),
        (1, True),
    ] * 2
    drawn = {path.stem for path in (tmp_path / "out/figures").glob("*-by-*.pdf")}
    assert drawn == {f"{kind}-by-{parameter}" for kind in ("ratio", "gap") for parameter in ("first", "rates")}
    assert cb.verify(tmp_path / "out") and len(cb.load_results(tmp_path / "out").to_frame()) == 4


def test_a_parameter_that_is_taken_out_takes_its_figures_with_it(run, tmp_path, monkeypatch, no_figures):
    def one_for_each_parameter(groups):
        return [Picture(f"ratio-by-{name}", "", "", Figure((1, 1))) for name in varied(groups)]

    monkeypatch.setattr(pictures, "curve_pictures", one_for_each_parameter)
    run(seeds=1)
    (tmp_path / "out/figures/mine-by-hand.pdf").touch()
    assert {path.suffix for path in tmp_path.glob("out/*/ratio-by-coflows.*")} == {".pdf", ".png", ".tex"}
    run(seeds=1, coflows=3)
    assert [path.name for path in tmp_path.glob("out/*/*-by-*")] == ["mine-by-hand.pdf"]


def test_a_pattern_passes_over_saved_results(cli, tmp_path, no_figures):
    cb.write(cb.generate(coflows=2), tmp_path / "one.json")
    (tmp_path / "e.toml").write_text('[instances]\npaths = ["**/*.json"]\n[run]\nalgorithms = ["sebf"]\nlp = false\n')
    (tmp_path / "printed.json").write_text(cli("experiment", "e.toml", "--out", "out", "--format", "json").out)
    assert "0 computed, 1 reused" in cli("experiment", "e.toml", "--out", "out").err


def test_on_time_without_slack_gets_a_notice():
    with pytest.warns(UserWarning, match="there are no deadlines") as caught:
        cb.experiment({"instances": {"seeds": 2}, "run": {"objective": "on-time", "algorithms": "edf"}}, progress=False)
    assert len(caught) == 1
