"""The working folder's files and the number of workers change no result."""

import shlex
import sys

import pytest
from conftest import SMALL

import coflowbench as cb

S04 = SMALL / "s04.csv"
pytestmark = pytest.mark.slow


def test_a_file_that_is_named_like_one_of_pythons_modules_has_no_effect(cli, tmp_path):
    for name in ("random", "tempfile", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    (tmp_path / "neighbour.py").write_text("def backwards(items):\n    return items[::-1]\n")
    (tmp_path / "mine.py").write_text("from neighbour import backwards\nrule = lambda i: backwards(i.coflows)\n")
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "ids.py").write_text(f"IDS = {cb.read(S04).ids[::-1]}")
    (tmp_path / "own" / "script.py").write_text("import ids\nprint(ids.IDS)")
    requests = "mine.py:rule", "mine:rule", f"exec:{shlex.quote(sys.executable)} own/script.py"
    run = cli("gap", S04, *(word for each in requests for word in ("-a", each)), "--format", "json", process=True)
    expected = cb.first_fit(cb.read(S04), cb.read(S04).coflows[::-1]).cost
    assert [cell["cost"] for cell in run.first["algorithms"].values()] == [expected] * 3
    assert run.first["opt"]["certified"] and "wrong module" not in run.err


def test_a_plugin_runs_beside_its_experiment_in_every_worker(tmp_path):
    (tmp_path / "step.txt").write_text("-1")
    (tmp_path / "mine.py").write_text(
        "def rule(instance):\n    return instance.coflows[:: int(open('step.txt').read())]\n"
    )
    (tmp_path / "e.toml").write_text('[instances]\ncoflows = 3\nseeds = 2\n[run]\nalgorithms = ["mine.py:rule"]\n')
    instances = [cb.generate(coflows=3, seed=seed) for seed in range(2)]
    results = cb.experiment(tmp_path / "e.toml", jobs=2, progress=False)
    assert [r.algorithms["rule"].cost for r in results] == [cb.first_fit(i, i.coflows[::-1]).cost for i in instances]
