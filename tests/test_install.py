import os
import subprocess
import sys
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder
from oracles import ROOT

import coflowbench as cb


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
        assert {name.split("/")[0].split("-")[0] for name in archive.namelist()} == {"coflowbench"}
        assert "coflowbench/py.typed" in archive.namelist()

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        ).stdout

    assert python("-c", "import coflowbench; print(coflowbench.__file__)").startswith(str(tmp_path))
    python("-m", "coflowbench", "generate", "--count", "2", "--out", "instances")
    assert "2 of 2, of which 2 certified" in python("-m", "coflowbench", "gap", "instances", "--out", "results")
    for name in ("small", "medium", "hard"):
        code = f"import coflowbench as cb; print(cb.read('suite:{name}/{name[0]}01').digest)"
        assert python("-c", code).strip() == cb.read(ROOT / "datasets" / name / f"{name[0]}01.csv").digest
    assert "Optima recorded: 1 of 1" in python("-m", "coflowbench", "gap", "suite:small/s01", "-a", "sebf")
    assert "1,600" in python("-m", "coflowbench", "suites")
    assert "report.html" in python("-m", "coflowbench", "report", "results")
