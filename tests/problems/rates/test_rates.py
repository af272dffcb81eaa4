"""--rates from end to end: results, their files, and keeping them apart from results in rounds."""

import json
import shutil
from fractions import Fraction

import numpy as np
import pytest
from conftest import SMALL, InProcess
from oracles import tiny

import coflowbench as cb
from coflowbench.algorithms.simulation import loop
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.store.reuse import settings_of
from coflowbench.commands.store.writing import Store
from coflowbench.core.versions import versions
from coflowbench.formats.schedules.schedule_csv import read_any_schedule
from coflowbench.problems.rates.schedules import WithRates
from coflowbench.results.cells import statistics
from coflowbench.results.figures import gantt, style

HALF = SMALL / "half-integral.csv"
SHARED = cb.Instance([cb.Coflow("p", [("a", "x", 1)]), cb.Coflow("q", [("a", "y", 2)], release=1)])


def edit(path, change):
    change(record := json.loads(path.read_text()))
    path.write_text(json.dumps(record))


@pytest.mark.slow
def test_the_result_has_that_optimum_and_no_lp(cli, tmp_path):
    asked = ("gap", HALF, "--rates", "--out", "saved", "--format", "json")
    result = cli(*asked, "-a", "varys", "-a", "fukunaga").first
    assert (result["opt"]["exact"], result["opt"]["certified"], result["lp"], result["gap"]) == ("22", True, None, None)
    varys, rounded = result["algorithms"].values()
    assert varys["cost"] == pytest.approx(67 / 3) and varys["tolerance"] == 1e-9
    assert rounded["ratio"]["exact"] == str(Fraction(rounded["cost"], 22)) and rounded["guarantee"] is None

    assert "building on 1" in cli(*asked, "-a", "fair").err and "1 reused" in cli(*asked, "-a", "varys").err
    assert cli("verify", "saved", "--strict", "--format", "json").first["schedules"] == "4 valid"
    [saved] = tmp_path.glob("saved/*/result.json")
    assert json.loads(saved.read_text())["format"] == "coflowbench-result/3"
    cli("report", "saved")
    drawn = {path.stem for path in tmp_path.glob("saved/figures/*.png")}
    assert {"cct", "slowdown", "worst-1-half-integral"} <= drawn and "gaps" not in drawn

    edit(saved, lambda record: record["result"]["algorithms"]["fair"]["slowdown"]["coflows"].update(c1=1))
    assert "algorithms.fair.slowdown.coflows.c1 is saved as 1" in cli("verify", "saved", code=1).err


def test_the_two_models_are_never_mixed(cli, tmp_path):
    for name, own, other in (("rounds", (), ("--rates",)), ("rates", ("--rates",), ())):
        cli("gap", HALF, "-a", "sebf", "--out", name, *own)
        assert "give another --out" in cli("gap", HALF, "--out", name, *other, code=2).err
        pinned = ("regress", HALF, "-a", "sebf", "--baseline", f"{name}.json")
        cli(*pinned, "--update", *own)
        assert "1 same" in cli(*pinned, *own).out
        assert "keep one for each" in cli(*pinned, "--update", *other, code=2).err
    assert json.loads((tmp_path / "rates.json").read_text())["format"] == "coflowbench-baseline/3"

    [saved] = tmp_path.glob("rounds/*/result.json")
    shutil.copytree(saved.parent, tmp_path / "rates" / "copied")
    assert "mixes results" in cli("report", "rates", code=2).err

    def relabel(record):
        record["format"], record["options"]["rates"] = "coflowbench-result/3", True
        record["result"] |= {"rates": True, "lp": None, "gap": None}

    edit(saved, relabel)
    assert "no bound for --rates" in cli("verify", "rounds", code=1).err


def test_a_cost_in_floats_may_meet_the_optimum(tmp_path):
    instances = [tiny(seed, units=12) for seed in range(8)]
    for objective in ("completion", "cct"):
        options = {"rates": True, "objective": objective}
        results = cb.gap(instances, ["varys", "fair"], out=tmp_path / objective, **options)
        assert all(result.opt.certified and not result.failures() for result in results)
        assert cb.verify(tmp_path / objective, strict=True)
    for update in (True, True, False):
        cb.assert_no_regression(instances, "varys", tmp_path / "pinned.json", update=update, **options)


def test_completions_stand_in_for_a_schedule_that_is_too_long(tmp_path, monkeypatch, cli):
    monkeypatch.setattr(loop, "MAX_PIECES", 3)
    instance, options = cb.read(HALF), prepare(Options.of(rates=True), ["proportional-fairness"], InProcess())
    settings = settings_of(options.to_json(), versions())
    Store(tmp_path / "saved", options).save(instance, study_gap(instance, options, InProcess()), settings)
    [checked] = cb.verify(tmp_path / "saved").instances
    assert checked.confirmed and checked.unchecked == ("proportional-fairness's times beyond the port conditions",)


@pytest.mark.parametrize("algorithm", ["exact", "fair"])
def test_a_schedule_is_saved_checked_and_drawn(algorithm, cli, tmp_path):
    saving = ("--schedule", "mine.csv", "--plot", "mine.png", "--format", "json")
    solved = cli("solve", HALF, "--rates", "-a", algorithm, *saving).json
    checked = cli("verify", HALF, "--schedule", "mine.csv", "--format", "json").first
    assert checked["cost"] == solved["cost"] == {"exact": 22, "fair": 28}[algorithm] and checked["rates"]
    schedule = read_any_schedule(tmp_path / "mine.csv", cb.read(HALF))
    assert (
        schedule.exact == (algorithm == "exact") and WithRates().text(schedule) == (tmp_path / "mine.csv").read_text()
    )
    assert sum(piece.rate * (piece.end - piece.begin) for piece in schedule.pieces()) == pytest.approx(15)
    assert "a schedule file, not an instance" in cli("gap", "mine.csv", code=2).err


def test_the_drawn_area_is_what_is_sent(monkeypatch):
    schedule = cb.solve(HALF, "fair", rates=True)
    bars = cb.plot_schedule(schedule, style.blank(4, 3).add_subplot()).collections[: schedule.instance.n_coflows]
    area = sum(np.ptp(path.vertices, axis=0).prod() for each in bars for path in each.get_paths())
    assert area == pytest.approx(2 * 15 * gantt.HEIGHT)
    monkeypatch.setattr(gantt, "MAX_CELLS", 0)
    [image] = cb.plot_schedule(schedule, style.blank(4, 3).add_subplot()).images
    assert image.get_array()[..., 3].sum() * image.get_extent()[1] / gantt.PIXELS == pytest.approx(30, rel=0.01)


@pytest.mark.parametrize(
    ("rows", "code", "cause"),
    [
        ("p,a,x,0,2,1/2\nq,a,y,1,5,1/2", 0, ""),
        ("p,a,x,0,3,0.333333333333\nq,a,y,1,4,0.666666666667", 0, ""),
        (
            "p,a,x,0,2,1/2\nq,a,y,1,4,2/3",
            1,
            "line 3: capacity: the rates on input 'a' add up to 1.16666666666667 at time 1",
        ),
        ("p,a,x,0,1,1\nq,a,y,1,3,999999999999/1000000000000", 1, "demand: flow 'a' -> 'y' of coflow 'q' sends"),
        ("p,a,x,0,1,1\nq,a,y,1,3,0.9999", 1, "demand"),
        ("p,a,x,3,4,1\nq,a,y,0.5,2.5,1", 1, "line 3: release"),
        ("p,a,x,1,0,1", 1, "line 2: range"),
        ("p,a,x,0,1e999,1", 1, "line 2: range"),
        ("p,a,y,0,1,1", 1, "line 2: unknown flow"),
        ("", 1, "demand"),
        ("p,a,x,0,1,fast", 2, "line 2: rate 'fast' is not a number"),
        ("p,a,x,0,1/0,1", 2, "line 2: end '1/0' is not a number"),
        ("p,a,x,0,1", 2, "line 2: too short: 5 cells"),
    ],
)
def test_a_wrong_schedule_is_explained(rows, code, cause, cli, tmp_path):
    cb.write(SHARED, tmp_path / "shared.csv")
    (tmp_path / "mine.csv").write_text(f"coflow,src,dst,begin,end,rate\n{rows}\n")
    assert cause in cli("verify", "shared.csv", "--schedule", "mine.csv", code=code).err


def test_what_is_about_rounds_is_refused(cli):
    assert "needs --rates" in cli("gap", HALF, "-a", "varys", code=2).err
    assert "not for --rates" in cli("gap", HALF, "--rates", "--cross-check", code=2).err
    listed = {each["name"]: each for each in cli("algorithms", "--format", "json").json["algorithms"]}
    assert [listed[name]["knows"] for name in ("sebf", "varys", "aalo")] == ["everything", "live sizes", "what is sent"]


def test_each_coflow_has_its_cct_and_slowdown():
    instance = cb.Instance(
        [cb.Coflow("long", [("a", "x", 4)]), cb.Coflow("none", []), cb.Coflow("next", [("a", "y", 2)], 5, 1)]
    )
    result = cb.gap(instance, "fifo")
    cell = result.algorithms["fifo"]
    assert (cell.cct.coflows, cell.slowdown.coflows) == ({"long": 4, "next": 5}, {"long": 1, "next": 2.5})
    assert result.to_frame().loc[0, ["cct_mean", "slowdown_median"]].tolist() == [4.5, 1.75]
    values = np.random.default_rng(0).exponential(size=137).tolist()
    assert list(statistics(values).values()) == pytest.approx([np.mean(values), *np.percentile(values, [50, 95, 99])])
