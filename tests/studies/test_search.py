"""Looking for bad instances."""

import re
from fractions import Fraction

import pytest
from oracles import ROOT, brute_force

import coflowbench as cb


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
