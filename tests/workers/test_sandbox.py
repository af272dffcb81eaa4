"""Worker processes, and the limits that the parent holds them to."""

import contextlib
import json
import os
import subprocess

import psutil
import pytest
from conftest import COMMAND, SMALL
from workers import running, wait_for

from coflowbench.workers.sandbox import Sandbox


def test_the_parent_keeps_the_last_report_of_a_worker_that_it_stops():
    sandbox = Sandbox()
    outcome = sandbox.run(running("report(41); report(42); import time; time.sleep(100)"), 0.2)
    assert (outcome.status, outcome.value) == ("timeout", 42)
    assert sandbox.run(running("report(1)"), 60).status == "ok"
    sandbox.close()


@pytest.fixture
def sandbox():
    yield (sandbox := Sandbox(memory_limit=300 * 2**20))
    sandbox.close()


def gone(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("ending", ["time.sleep(100)", "os._exit(1)"], ids=["stopped", "died"])
def test_a_workers_children_and_files_go_with_it(sandbox, ending, monkeypatch):
    monkeypatch.delattr(os, "killpg", raising=False)
    code = f"""
import os, subprocess, time
from coflowbench.core import scratch
folder = scratch.new_folder()
report((subprocess.Popen(["sleep", "100"]).pid, folder.name))
{ending}"""
    child, folder = sandbox.run(running(code), 0.1).value
    assert wait_for(lambda: gone(child), 20) and not os.path.exists(folder)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(("each_child", "status"), [("pass", "ok"), ("own = b'y' * len(shared)", "error")])
def test_the_memory_limit_counts_shared_pages_once(sandbox, each_child, status):
    code = f"""
import os, time
shared = b"x" * 100 * 2**20
for _ in range(3):
    if not os.fork():
        {each_child}
        time.sleep(100)
time.sleep({0.4 if status == "ok" else 100})"""
    assert sandbox.run(running(code), 60).status == status


WITHOUT_POSIX = """
import multiprocessing, os, signal
multiprocessing.set_start_method("spawn")
del os.killpg, os.setsid, os.getsid, os.fork, signal.setitimer
"""
SPAWNING = """
import multiprocessing, subprocess, time

def load(coflow):
    return sum(flow.size for flow in coflow.flows)

def pooled(instance):
    assert multiprocessing.get_start_method() == "spawn"
    with multiprocessing.Pool(1) as pool:
        loads = dict(zip(instance.coflows, pool.map(load, instance.coflows)))
    return sorted(loads, key=loads.get)

def eats(instance):
    lock, child, hoard = multiprocessing.Lock(), subprocess.Popen(["sleep", "1000"]), b"x" * 2**29
    time.sleep(1000)
"""


@pytest.mark.slow
def test_a_system_without_fork_or_process_groups(family, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    (tmp_path / "mine.py").write_text(SPAWNING)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    algorithms = "-a", "mine.py:pooled", "-a", "mine.py:eats", "-a", "lcf"
    arguments = "gap", SMALL / "s04.csv", *algorithms, "--memory-limit", "400M", "--time-limit", 600, "--format", "json"
    out, err = family.start(*COMMAND, *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE).communicate(
        timeout=120
    )
    cells = json.loads(out)["instances"][0]["algorithms"]
    assert cells["pooled"]["cost"] == cells["lcf"]["cost"] and "memory limit" in cells["eats"]["message"]
    assert "Warning" not in err and "Traceback" not in err
    assert wait_for(lambda: not family.alive(), 20) and not list((tmp_path / "temporary").iterdir())
