"""Ctrl-C at the worst moments. Each test sends the signal from the very place at which it would do harm."""

import os
import signal
import subprocess
import sys
import threading

import pytest
from conftest import COMMAND, SMALL
from workers import wait_for

from coflowbench.core import interrupts

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the tests send signals")
HANGS = """
import os, signal, time

def hangs(instance):
    if "SIGNAL" in os.environ:
        os.kill(os.getppid(), signal.SIGINT)
    time.sleep(600)
"""
DURING_THE_CLEAN_UP = """
from coflowbench.workers.pool import Pool

def close(pool, close=Pool.close):
    signal.raise_signal(signal.SIGINT)
    close(pool)

Pool.close, os.environ["SIGNAL"] = close, "1"
"""
IN_THE_STORES_LOCK = """
import filelock

def once(lock):
    filelock.BaseFileLock.__del__ = lambda lock: None
    signal.raise_signal(signal.SIGINT)

filelock.BaseFileLock.__del__ = once
"""
WHILE_A_WORKER_STARTS = """
import os, signal, sys

if "loky.backend.popen_loky_posix" in sys.orig_argv:
    signal.raise_signal(signal.SIGINT)  # the worker first, so that its parent cannot end it before it reacts
    os.killpg(0, signal.SIGINT)  # as the terminal does
"""
WHILE_THE_COMMAND_IS_IMPORTED = """
sys.addaudithook(lambda event, what: event == "import" and what[0] == "typer" and signal.raise_signal(signal.SIGINT))
"""


def ends_with_130(family, command):
    (family.folder / "mine.py").write_text(HANGS)
    arguments = "gap", SMALL / "star-3.csv", "-a", "mine.py:hangs", "--out", "out", "--time-limit", 600
    process = family.start(*command, *arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, process_group=0)
    printed, _ = process.communicate(timeout=120)
    assert process.returncode == 130 and "Traceback" not in printed and "Exception" not in printed, printed
    wait_for(lambda: not family.alive(), 20)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(
    "moment", [WHILE_THE_COMMAND_IS_IMPORTED, DURING_THE_CLEAN_UP, IN_THE_STORES_LOCK], ids=["import", "twice", "lock"]
)
def test_in_the_commands_own_process(moment, family):
    code = f"import os, signal, sys\n{moment}\nfrom coflowbench.__main__ import main\nmain()"
    ends_with_130(family, [sys.executable, "-c", code])


@pytest.mark.slow
def test_while_a_worker_starts(family, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(WHILE_A_WORKER_STARTS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    ends_with_130(family, COMMAND)


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_a_second_one_spares_the_clean_up_unless_that_takes_long(ctrl_c, monkeypatch):
    for seconds, expected in ((600, ["cleaned up"]), (-1, [])):
        monkeypatch.setattr(interrupts, "CLEAN_UP_SECONDS", seconds)
        done = []
        with pytest.raises(KeyboardInterrupt), interrupts.noted():
            try:
                ctrl_c()
            finally:
                ctrl_c()
                done.append("cleaned up")
        assert done == expected


def test_one_that_python_throws_away_comes_again(ctrl_c):
    class Lock:
        def __del__(self):
            ctrl_c()

    waits = []
    with pytest.raises(KeyboardInterrupt), interrupts.noted():
        Lock()
        while len(waits) < 3000:
            waits.append(threading.Event().wait(0.01))
    assert len(waits) < 3000


def test_one_that_a_library_catches_ends_the_next_loop(ctrl_c):
    steps = []
    with pytest.raises(KeyboardInterrupt), interrupts.noted():
        try:
            ctrl_c()
        except KeyboardInterrupt:
            steps.append("caught")
        interrupts.check()
        steps.append("went on")
    assert steps == ["caught"]


def test_a_postponed_one_comes_at_the_end(ctrl_c):
    steps = []
    with pytest.raises(KeyboardInterrupt), interrupts.postponed():
        ctrl_c()
        steps.append("went on")
    assert steps == ["went on"]
