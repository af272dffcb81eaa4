"""Runs on a Dask cluster on this machine, which loses workers and its scheduler."""

import json
import re
import subprocess
import sys

import psutil
import pytest
from conftest import COMMAND, SMALL, timeless
from stand_ins import IN_INPUT_ORDER
from workers import wait_for

pytest.importorskip("distributed")
FILES = [SMALL / f"s0{n}.csv" for n in (1, 2, 4)]
GATED = """
import os, pathlib, time

def gated(instance, step=1):
    gate = pathlib.Path({gate!r})
    while instance.name == "s04" and gate.exists():
        gate.write_text(str(os.getpid()))
        time.sleep(0.05)
    return instance.coflows[::step]
"""
SWEEP = ["gap", *FILES, "-a", "fukunaga", "-a", "gated.py:gated(step=-1)", "--time-limit", 600, "--format", "json"]
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


class Dask:
    """A scheduler in a folder of its own. While `gate` exists, the task of s04 hangs, and writes its process there."""

    def __init__(self, family, folder):
        self.family, self.folder, self.home, self.gate = family, folder, folder / "elsewhere", folder / "gate"
        self.home.mkdir()
        (folder / "gated.py").write_text(GATED.format(gate=str(self.gate)))
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", file := self.home / "address.json")
        self.address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]

    def _start(self, *arguments):
        return self.family.start(sys.executable, "-m", "dask", *arguments, *LOOPBACK, cwd=self.home)

    def worker(self, nanny="--no-nanny"):
        return self._start("worker", self.address, "--nthreads", 1, nanny)

    def sweep(self):
        """Returns once s04 hangs, with the process that it hangs in."""
        self.gate.touch()
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        sweep = self.family.start(*COMMAND, *SWEEP, "--cluster", self.address, "--out", "out", **pipes)
        return sweep, psutil.Process(int(wait_for(self.gate.read_text)))

    def saved(self):
        return list(self.folder.glob("out/[!.]*/result.json"))


@pytest.fixture
def dask(family, tmp_path):
    return Dask(family, tmp_path)


@pytest.mark.slow
def test_dask_agrees_although_a_worker_is_killed_mid_task(dask, cli, tmp_path):
    serial, doomed = timeless(cli(*SWEEP).json), dask.worker()
    sweep, hanging = dask.sweep()
    (tmp_path / "gated.py").unlink()  # the workers never had it
    doomed.kill()
    wait_for(lambda: hanging.pid not in {process.pid for process in dask.family.alive()}, 20)
    dask.gate.unlink()
    dask.worker("--nanny")
    out, err = sweep.communicate(timeout=200)
    assert timeless(json.loads(out)) == serial and sweep.returncode == 0 and "Traceback" not in err


@pytest.mark.slow
def test_a_lost_scheduler_leaves_the_finished_rows_and_a_folder_to_resume(dask, cli):
    dask.worker()
    sweep, _ = dask.sweep()
    wait_for(dask.saved)
    dask.scheduler.kill()
    out, err = sweep.communicate(timeout=120)
    assert sweep.returncode == 2 and f"scheduler at {dask.address} was lost" in err and "Traceback" not in err
    rows = json.loads(out)["instances"]
    assert len(rows) == len(dask.saved()) < len(FILES) and {row["status"] for row in rows} == {"ok"}
    dask.gate.unlink()
    resumed = cli(*SWEEP, "--out", "out")
    assert len(resumed.json["instances"]) == len(FILES) and f"({len(rows)} reused)" in resumed.err


@pytest.mark.slow
def test_waiting_for_workers_ends_and_other_versions_are_refused(dask, cli, tmp_path):
    arguments = "gap", FILES[0], "--cluster", dask.address, "--cluster-wait"
    err = cli(*arguments, 0.1, code=2).err
    assert "waiting up to 0.1 s for a worker" in err and "no worker joined" in err

    (dask.home / "pyomo-1.0.dist-info").mkdir()  # the worker finds this first, in its own folder
    (dask.home / "pyomo-1.0.dist-info" / "METADATA").write_text("Name: pyomo\nVersion: 1.0\n")
    dask.worker()
    assert "is refused: it has other versions (pyomo 1.0, not " in cli(*arguments, 90, code=2).err


@pytest.mark.slow
def test_a_worker_that_lacks_a_program_names_it(dask, cli, tmp_path, monkeypatch):
    dask.worker()
    (tmp_path / "bin").mkdir()
    for name in ("bin/only-here", "shared"):
        (tmp_path / name).write_text(f"#!/bin/sh\n{IN_INPUT_ORDER}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
    programs = "-a", "exec:only-here {instance}", "-a", "exec:./shared {instance}"
    cells = cli("gap", FILES[0], *programs, "--cluster", dask.address, "--format", "json").first["algorithms"]
    assert re.match(r"on the Dask worker tcp:\S+, the program 'only-here' is not on", cells["only-here"]["message"])
    assert cells["shared"]["status"] == "ok"


@pytest.mark.slow
def test_an_experiment_gives_the_same_on_dask(dask, cli, tmp_path):
    (tmp_path / "e.toml").write_text("[instances]\ncoflows = [2, 3]\nseeds = 2\n[run]\nalgorithms = 'gated.py:gated'\n")
    command = "experiment", "e.toml", "--format", "json"
    assert "no worker joined" in cli(*command, "--cluster", dask.address, "--cluster-wait", 0.1, code=2).err
    dask.worker()
    assert timeless(cli(*command, "--cluster", dask.address).json) == timeless(cli(*command).json)


@pytest.mark.slow
def test_an_objective_travels_with_the_modules_that_it_imports(dask, cli, tmp_path):
    dask.worker()
    (tmp_path / "powers.py").write_text("def square(x): return x * x")
    (tmp_path / "mine.py").write_text("import powers\ndef f(c, t): return c.weight * powers.square(t - c.release)")
    arguments = (
        "gap",
        FILES[2],
        "--objective",
        "mine.py:f",
        "--cluster",
        dask.address,
        "--out",
        "out",
        "--format",
        "json",
    )
    for algorithm in ("fifo", "sebf"):  # the second run opens the saved result on the cluster
        assert cli(*arguments, "-a", algorithm).first["opt"]["exact"] == "871"
