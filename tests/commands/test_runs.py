"""Long runs: resuming, interruptions, full disks, and the same results wherever they run."""

import errno
import json
import os
import shutil
import signal
import subprocess
import time
from random import Random

import pytest
from conftest import COMMAND, SMALL, run_cli, timeless
from workers import wait_for

import coflowbench as cb

SLOW = """import os, time

def slow(instance):
    ballast = b"x" * int(os.environ.get("BALLAST", 0))
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return instance.coflows
"""
SWEEP = ["gap", SMALL, "-a", "fukunaga", "-a", "slow.py:slow", "--format", "json"]


@pytest.fixture(autouse=True)
def plugin(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    (folder / "slow.py").write_text(SLOW)
    return timeless(run_cli(*SWEEP, cwd=folder).json)


def saved(folder):
    return set(folder.glob("[!.]*/result.json"))


@pytest.mark.slow
def test_two_jobs_agree_with_one(cli, serial):
    assert timeless(cli(*SWEEP, "-j", 2).json) == serial


@pytest.mark.slow
def test_a_sweep_survives_twenty_kills_and_leaves_no_process(cli, serial, family, tmp_path, monkeypatch):
    monkeypatch.setenv("PAUSE", "0.12")
    random = Random(0)
    for n in range(20):
        before = saved(tmp_path / "out")
        process = family.start(*COMMAND, *SWEEP, "--out", "out")
        if n % 4:  # most kills land in the thick of the work, some of them in the middle of a save
            wait_for(lambda: saved(tmp_path / "out") - before or process.poll() is not None)  # noqa: B023
        time.sleep(random.uniform(0, 0.22 if n % 4 else 1))
        process.kill()
        process.wait()
        wait_for(lambda: not family.alive(), 20)
    monkeypatch.delenv("PAUSE")
    run = cli(*SWEEP, "--out", "out")
    assert timeless(run.json) == serial and "reused" in run.err
    assert "29 of 29" in cli("verify", "out").out
    assert len(list((tmp_path / "out").iterdir())) == 29 + 2  # with the mark and the lock


@pytest.mark.slow
def test_only_what_changed_is_computed_again(cli, tmp_path, monkeypatch):
    for name in ("s01.csv", "s02.csv"):
        shutil.copy(SMALL / name, tmp_path)

    def reused(*more):
        run = cli("gap", "s01.csv", "s02.csv", "-a", "slow.py:slow", "--out", "out", *more)
        assert len(saved(tmp_path / "out")) == 2 and "coflowbench report out" in run.err
        return int(run.err.partition("(")[2][:1] or 0)

    assert [reused(), reused("-j", 2, "--format", "csv")] == [0, 2]
    (tmp_path / "s01.csv").write_text((SMALL / "s01.csv").read_text() + "c9,1,0,0,0,1\n")
    assert reused() == 1
    (tmp_path / "slow.py").write_text(SLOW + "# changed\n")
    assert reused() == 0
    (tmp_path / "slow.py").write_text(SLOW + "import helper\n")
    for text in ("", "# changed too\n"):
        (tmp_path / "helper.py").write_text(text)
        assert reused() == 0
    monkeypatch.setenv("PAUSE", "0.3")  # long enough for its memory to be measured
    monkeypatch.setenv("BALLAST", str(400 * 2**20))
    assert [reused("--seed", 1, "--memory-limit", "300M"), reused("--seed", 1)] == [0, 0]  # errors are not kept
    path = min(saved(tmp_path / "out"))
    record = json.loads(path.read_text())
    assert record["options"]["seed"] == 1 and record["versions"]["highspy"] and record["result"]["digest"]
    path.write_text("{")
    assert reused("--seed", 1) == 1
    path.write_text(json.dumps(record | {"format": "coflowbench-result/2"}))
    assert "newer than this release" in cli("gap", "s01.csv", "--out", "out", code=2).err and path.exists()


@pytest.mark.slow
def test_ctrl_c_prints_what_is_finished(family, tmp_path, monkeypatch):
    monkeypatch.setenv("PAUSE", "0.25")
    process = family.start(*COMMAND, *SWEEP, "--out", "out", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    wait_for(lambda: len(saved(tmp_path / "out")) >= 2)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=30)
    assert process.returncode == 130 and "Traceback" not in err
    assert 2 <= len(json.loads(out)["instances"]) < 29
    wait_for(lambda: not family.alive(), 20)


def test_a_full_disk_leaves_earlier_results_whole(cli, tmp_path, monkeypatch):
    cb.gap(SMALL / "s01.csv", out=tmp_path / "out")
    calls = iter(range(100))

    def fill_up(_):
        if next(calls) > 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(cb.InputError, match="'s01' cannot be saved: No space left on device"):
        cb.gap(SMALL / "s01.csv", seed=1, out=tmp_path / "out")
    assert "1 of 1" in cli("verify", "out").out and len(list((tmp_path / "out").iterdir())) == 1 + 2
