"""Pinning algorithms to a baseline."""

import json
from xml.etree import ElementTree

import pytest
from conftest import SMALL, InProcess
from sample_plugins import S04, S20, named

import coflowbench as cb

pytestmark = pytest.mark.usefixtures("plugins")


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
    from coflowbench.commands.options import Options, prepare
    from coflowbench.commands.regress.comparison import study_pinned
    from coflowbench.core.problem import Problem
    from coflowbench.formats.records.baseline import read_baseline
    from coflowbench.solvers.highs import Highs

    cb.assert_no_regression(S20, "sincronia", tmp_path / "b.json", update=True)
    monkeypatch.delattr(Highs, "solve")
    [pinned] = read_baseline(tmp_path / "b.json", Problem(), 1).values()
    cell = study_pinned(
        cb.read(S20), prepare(Options(), ["sincronia"], InProcess()), pinned, False, InProcess()
    ).result.algorithms["sincronia"]
    assert cell.within_guarantee and cell.ratio.exact == pinned.costs["sincronia"] / 339


def test_the_pytest_helper(tmp_path):
    cb.assert_no_regression([S04, S20], "sincronia", tmp_path / "b.json", update=True)
    cb.assert_no_regression([S04, S20], "sincronia", tmp_path / "b.json")
    with (
        pytest.raises(AssertionError, match="sebf on s20: worse: from 360 to 441"),
        pytest.warns(match="only algorithm"),
    ):
        cb.assert_no_regression([S04, S20], "sebf", tmp_path / "b.json")
