"""Users' algorithms: calling them, containing them, pinning them and breaking them."""

import json
import os
import re
from fractions import Fraction
from xml.etree import ElementTree

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT, brute_force

import coflowbench as cb

S04, S20 = SMALL / "s04.csv", SMALL / "s20.csv"
PLUGINS = """\
import ctypes, os, signal, sys, time
import coflowbench as cb

def good(instance):
    return cb.first_fit(instance)

def one_round_slower(instance):
    runs = list(good(instance).runs())
    last = max(runs, key=lambda run: run.start + run.length)
    runs.remove(last)
    return cb.Schedule(instance, [*runs, last._replace(start=last.start + 1)])

def by_lp(instance, lp):
    return sorted(instance.coflows, key=lambda coflow: lp.c[coflow.id])

def shuffled(instance, rng):
    return [instance.coflows[n].id for n in rng.permutation(len(instance.coflows))]

@cb.algorithm(guarantee=1.01)
def boasts(instance):
    return reversed(instance.coflows)

def prints(instance):
    print("chatter")
    os.write(1, b"raw chatter")
    return instance.coflows

def raises(instance):
    return 1 / 0  # raises

def hangs(instance):
    while True: pass  # hangs

def hangs_deaf(instance):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    time.sleep(1000)

def exits(instance):
    sys.exit(3)  # exits

def dies(instance):
    os._exit(7)

def crashes(instance):
    ctypes.string_at(0)

def overlaps(instance):
    return cb.Schedule(instance, [run._replace(start=99) for run in good(instance).runs()])  # overlaps

def forges(instance):  # forges
    schedule = good(instance)
    vars(schedule).update(start=schedule.start * 0 + 99, cost=1)
    return schedule

def forgets(instance):  # forgets
    return instance.coflows[1:]

def returns_none(instance):  # returns_none
    pass

def eats(instance):
    hoard = b"x" * 2**30
    time.sleep(1000)
"""


@pytest.fixture(autouse=True)
def plugins(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGINS)


def named(*functions):
    return [word for function in functions for word in ("-a", f"mine.py:{function}")]


def line_of(function):
    return next(
        f"mine.py, line {n}" for n, line in enumerate(PLUGINS.splitlines(), 1) if line.endswith(f"# {function}")
    )


def test_each_misbehaving_plugin_spoils_only_its_own_cell(cli):
    expected = {
        "raises": ("error", f"{line_of('raises')}: ZeroDivisionError"),
        "exits": ("error", f"{line_of('exits')}: it called exit(3)"),
        "dies": ("error", "exited with code 7"),
        "crashes": ("error", "killed by signal 11"),
        "overlaps": ("invalid", f"{line_of('overlaps')}: capacity"),
        "forges": ("invalid", f"{line_of('forges')}: capacity"),
        "forgets": ("invalid", f"{line_of('forgets')}: the order leaves out"),
        "returns_none": ("invalid", f"{line_of('returns_none')}: it returned None"),
        "eats": ("error", "memory limit of 400 MB"),
        "prints": ("ok", ""),
        "good": ("ok", ""),
    }
    run = cli(
        "gap",
        S04,
        *named(*expected),
        "-a",
        "fifo",
        "--memory-limit",
        "400M",
        "--time-limit",
        200,
        "--format",
        "json",
        code=1,
    )
    for name, (status, message) in expected.items():
        cell = run.first["algorithms"][name]
        assert cell["status"] == status and message in cell.get("message", ""), cell
    assert run.first["opt"]["exact"] == "350" and run.first["algorithms"]["fifo"]["status"] == "ok"
    assert "raw chatter" in run.err


def test_a_hanging_plugin_is_stopped(cli):
    result = cli("gap", S04, *named("hangs", "hangs_deaf", "good"), "--time-limit", 12, "--format", "json").first
    assert [cell["status"] for cell in result["algorithms"].values()] == ["timeout", "timeout", "ok"]
    assert line_of("hangs") in result["algorithms"]["hangs"]["message"] and result["opt"]["certified"]


def test_a_plugin_that_does_not_load(cli, tmp_path):
    (tmp_path / "broken.py").write_text("\ndef f(:\n")
    cells = cli("gap", S04, "-a", "broken.py:f", "-a", "sebf", "--format", "json").first["algorithms"]
    assert "broken.py, line 2: SyntaxError" in cells["f"]["message"] and cells["sebf"]["status"] == "ok"
    for name, cause in (
        ("mine.py:absent", "has no function 'absent'"),
        ("absent.py:f", "cannot be read"),
        ("absent:f", "no module"),
    ):
        assert cause in cli("gap", S04, "-a", name, code=2).err


def test_modules_entry_points_the_lp_and_repeats(cli, tmp_path):
    (tmp_path / "extra-1.dist-info").mkdir()
    (tmp_path / "extra-1.dist-info" / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (tmp_path / "extra-1.dist-info" / "entry_points.txt").write_text(
        "[coflowbench.algorithms]\ninstalled-one = mine:shuffled\n"
    )
    arguments = (
        "gap",
        S20,
        "-a",
        "mine:by_lp",
        "-a",
        "fukunaga",
        "-a",
        "installed-one",
        "--repeats",
        8,
        "--format",
        "json",
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    cells, again, other = (cli(*arguments, "--seed", seed, env=environment).first["algorithms"] for seed in (0, 0, 1))
    assert cells["by_lp"]["cost"] == cells["fukunaga"]["cost"]
    random = cells["installed-one"]
    assert random["costs"] == again["installed-one"]["costs"] != other["installed-one"]["costs"]
    assert random["cost"] == sum(map(int, random["costs"])) / 8 < random["worst_cost"] == max(map(int, random["costs"]))


def test_a_broken_guarantee_fails(cli):
    run = cli("gap", S20, *named("boasts"), code=1)
    assert "1.01 BROKEN" in run.out and "breaks its guarantee" in run.err


def test_callables_lambdas_and_closures():
    sign = -1

    @cb.algorithm(guarantee=4, guarantee_with_releases=5)
    def heaviest(instance):
        return sorted(instance.coflows, key=lambda coflow: sign * coflow.weight)

    instance = cb.read(S20)
    result = cb.gap(instance, [heaviest, lambda i: i.coflows, lambda i: i.coflows[::-1], "fukunaga"])
    assert list(result.algorithms) == ["heaviest", "lambda", "lambda-2", "fukunaga"]
    assert result.algorithms["heaviest"].cost == cb.first_fit(instance, heaviest(instance)).cost
    assert result.algorithms["heaviest"].within_guarantee and result.schedule.cost == result.opt.upper == 339
    assert result.to_frame().set_index("algorithm").loc["lambda", "cost"] == cb.first_fit(instance).cost


def test_a_users_model_is_a_column(cli, tmp_path):
    (tmp_path / "wrong.py").write_text("def build(instance):\n    return None + 1\n")
    models = [
        word
        for model in (ROOT / "models" / "paper_lp.py", ROOT / "models" / "paper_ip.py", "wrong.py")
        for word in ("--model", model)
    ]
    found = cli("gap", SMALL / "half-integral.csv", *models, "--relaxation", "ordering", "--format", "json").first[
        "relaxations"
    ]
    assert {name: each["gap"].get("exact") for name, each in found.items()} == {
        "ordering": "23/22",
        "paper_lp": "46/37",
        "paper_ip": "1",
        "wrong": None,
    }
    assert "wrong.py, line 2" in found["wrong"]["message"]


def test_regress_catches_a_slowdown_of_one_round(cli, tmp_path):
    common = "--baseline", "base.json", "--format", "json"
    assert "--update writes one" in cli("regress", S04, *named("good"), *common, code=2).err
    cli("regress", S04, S20, *named("good"), *common, "--update")
    pinned = (tmp_path / "base.json").read_text()
    assert sorted(entry["opt"] for entry in json.loads(pinned)["instances"].values()) == [
        ["339", "339"],
        ["350", "350"],
    ]

    def verdicts(*arguments, code=0):
        return [change["verdict"] for change in cli("regress", *arguments, *common, code=code).json["changes"]]

    (tmp_path / "renamed.csv").write_bytes(S04.read_bytes())
    assert verdicts("renamed.csv", SMALL / "s01.csv", *named("good")) == ["same", "new", "missing"]
    assert verdicts(S04, S20, *named("one_round_slower"), "--junit", "r.xml", code=1) == ["worse", "worse"]
    assert len(ElementTree.parse(tmp_path / "r.xml").findall(".//failure")) == 2
    assert verdicts(S04, S20, *named("one_round_slower"), "--tolerance", "0.05") == ["same", "same"]
    assert verdicts(S04, S20, "-a", "local-search") == ["improved", "improved"]
    assert verdicts(S20, *named("boasts"), "--tolerance", 9, code=1)[0] == "broken guarantee"
    assert verdicts(S04, *named("overlaps"), "--update", code=1) == ["invalid"]
    assert (tmp_path / "base.json").read_text() == pinned
    (tmp_path / "base.json").write_text(pinned.replace('"350", "350"', '"x", "350"'))
    assert "base.json, line 3: damaged baseline" in cli("regress", S04, *named("good"), *common, code=2).err
    (tmp_path / "base.json").write_text(pinned.replace("baseline/1", "baseline/2"))
    assert "newer than this release" in cli("regress", S04, *named("good"), *common, "--update", code=2).err


def test_a_rerun_needs_no_solver(tmp_path, monkeypatch):
    from coflowbench.formats.baseline import read_baseline
    from coflowbench.solvers.highs import Highs
    from coflowbench.studies.options import Options, prepare
    from coflowbench.studies.regress import study_pinned

    cb.assert_no_regression(S20, "sincronia", tmp_path / "b.json", update=True)
    monkeypatch.delattr(Highs, "solve")
    [pinned] = read_baseline(tmp_path / "b.json").values()
    cell = study_pinned(
        cb.read(S20), prepare(Options(), ["sincronia"], InProcess()), pinned, False, InProcess()
    ).algorithms["sincronia"]
    assert cell.within_guarantee and cell.ratio.exact == pinned.costs["sincronia"] / 339


def test_the_pytest_helper(tmp_path):
    cb.assert_no_regression([S04, S20], "sincronia", tmp_path / "b.json", update=True)
    cb.assert_no_regression([S04, S20], "sincronia", tmp_path / "b.json")
    with (
        pytest.raises(AssertionError, match="sebf on s20: worse: from 360 to 441"),
        pytest.warns(match="only algorithm"),
    ):
        cb.assert_no_regression([S04, S20], "sebf", tmp_path / "b.json")


@pytest.mark.parametrize(
    "goal", [["gap"], ["excess", "--releases"], ["ratio", "-a", "fukunaga", "--releases"]], ids=lambda goal: goal[0]
)
def test_search_repeats_keeps_its_limits_and_tells_the_truth(cli, tmp_path, goal):
    arguments = (
        "--maximize",
        *goal,
        "--max-units",
        9,
        "--max-coflows",
        3,
        "--max-ports",
        3,
        "--steps",
        400,
        "--time-limit",
        200,
        "--format",
        "json",
    )
    found, again = (cli("search", *arguments, "--out", name).json for name in ("a.csv", "b.csv"))
    instance = cb.read(tmp_path / "a.csv")
    assert instance == cb.read(tmp_path / "b.csv") and found["value"] == again["value"]
    assert instance.units <= 9 and len(instance.coflows) <= 3 and instance.n_ports <= 6
    assert Fraction(found["instances"][0]["opt"]["exact"]) == brute_force(instance)
    assert found["value"]["lower"] >= {"gap": 1.7, "excess": 1, "ratio": 1.3}[goal[0]]


def test_search_saves_the_instance_that_a_plugin_fails_on(cli, tmp_path):
    (tmp_path / "picky.py").write_text(
        "def f(instance):\n    assert len(instance.coflows) < 3\n    return instance.coflows\n"
    )
    run = cli("search", "--maximize", "ratio", "-a", "picky.py:f", "--out", "bad.csv", code=1)
    assert "picky.py, line 2: AssertionError" in run.err and len(cb.read(tmp_path / "bad.csv").coflows) >= 3


def test_the_adversarial_set_has_the_values_that_its_readme_states():
    folder = ROOT / "datasets" / "adversarial"
    rows = re.findall(
        r"^\| `(\S+\.csv)` \| ([^|]+) \| (\d+/\d+|\d+) ", (folder / "README.md").read_text(), re.MULTILINE
    )
    assert {name for name, _, _ in rows} == {path.name for path in folder.glob("*.csv")}
    for name, quantity, value in rows:
        algorithm = re.findall(r"`(.+)`", quantity)
        instance = cb.read(folder / name)
        result = cb.gap(instance, algorithm)
        excess = result.opt.exact / (2 * result.lp.exact - sum(instance.weights))
        found = (
            result.algorithms[algorithm[0]].ratio.exact
            if algorithm
            else {"gap": result.gap.exact, "excess": excess}[quantity]
        )
        assert found == Fraction(value) and result.opt.certified, name
