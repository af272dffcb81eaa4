"""Compiling and importing are outside every time limit, and the cache follows the code."""

import importlib
import sys
import time

import numba
import pytest
from workers import running

from coflowbench.core import clock
from coflowbench.core.compiled import stamp
from coflowbench.core.limits import TimeLimit
from coflowbench.workers.sandbox import Sandbox

CALLER = """
from coflowbench.core.compiled import compiled
from kernels import callee
from kernels.callee import scaled

@compiled
def kernel(n):
    return scaled(n) + callee.OFFSET + LATER

LATER = 0
"""
CALLEE = """
import numpy as np
from numba.extending import register_jitable
from coflowbench.core.compiled import compiled, vectorised

OFFSET, TABLE, UNUSED = 100, np.array([2, 5]), 1

@register_jitable
def entry(place=0):
    return TABLE[place]

@compiled
def scaled(n):
    return n * entry()
"""
SLOW_TO_COMPILE = """
import time, numba
from numba.extending import intrinsic
from coflowbench.core.compiled import compiled

@intrinsic
def same(_, n):
    time.sleep(pauses.pop() if pauses else 0)
    return n(n), lambda context, builder, signature, arguments: arguments[0]

def body(n):
    return same(n)

pauses = []
compiled(lambda n: n)(0)
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes the package `kernels`, with one text replaced, and imports its kernel afresh."""

    def forget():
        for name in ("kernels", "kernels.caller", "kernels.callee"):
            sys.modules.pop(name, None)

    def kernel(old="", new=""):
        forget()
        for name, text in (("caller", CALLER), ("callee", CALLEE)):
            (tmp_path / "kernels" / f"{name}.py").write_text(text.replace(old, new))
        importlib.invalidate_caches()
        return importlib.import_module("kernels.caller").kernel

    (tmp_path / "kernels").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    yield kernel
    forget()


def test_a_kernel_follows_a_change_in_a_file_that_it_calls_into(install, tmp_path):
    assert install()(1) == 102
    unchanged = install("UNUSED", "OTHER")
    assert unchanged(1) == 102 and unchanged.stats.cache_hits
    assert install("[2, 5]", "[3, 5]")(1) == 103
    assert len(list(tmp_path.rglob("caller.kernel*.nbc"))) == 1


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("n * entry()", "n + entry()", True),
        ("TABLE[place]", "TABLE[-place]", True),
        ("place=0", "place=1", True),
        ("= 100,", "= 100.0,", True),
        ("LATER = 0", "LATER = 1", True),
        ("@compiled\ndef scaled", "@vectorised\ndef scaled", True),
        ("5]), 1", "5]), 2", False),
        ("@compiled", "\n\n# moved down\n@compiled", False),
    ],
)
def test_the_stamp_covers_what_is_compiled_in_and_no_more(install, old, new, matters):
    assert old in CALLER + CALLEE
    assert (stamp(install()) != stamp(install(old, new))) == matters


def test_the_clock_runs_again_only_after_the_last_of_overlapping_pauses():
    watch = clock.Clock()
    first, second = watch.paused(), watch.paused()
    first.__enter__()
    stopped_at = watch.now()
    second.__enter__()
    first.__exit__(None, None, None)
    time.sleep(0.02)
    assert watch.now() == stopped_at
    resumed = time.monotonic()
    second.__exit__(None, None, None)
    time.sleep(0.01)
    assert 0 < watch.now() - stopped_at <= time.monotonic() - resumed + 1e-9


@pytest.mark.slow
def test_compiling_stops_every_clock_but_a_plugins_own_compiling_does_not(tmp_path, monkeypatch, capsys):
    """The pause is longer than the limit and its grace, so the alarm, the parent and the study would each end it."""
    (tmp_path / "tardy.py").write_text(SLOW_TO_COMPILE)
    monkeypatch.syspath_prepend(tmp_path)
    sandbox = Sandbox()
    try:
        assert sandbox.run(running("import tardy"), 100, "user").status == "ok"
        whole = TimeLimit(2)
        call = "import tardy; tardy.pauses.append(3.5); report(tardy.{}(tardy.body)({}))"
        ours = sandbox.run(running(call.format("compiled", 7)), 2, "user")
        assert (ours.status, ours.value) == ("ok", 7) and ours.seconds < 2 and not whole.passed
        assert capsys.readouterr().err.count("Compiling tardy.") == 1
        assert sandbox.run(running(call.format("numba.njit", 7.5)), 0.2, "user").status == "timeout"
    finally:
        sandbox.close()


def test_a_pause_runs_out():
    watch = clock.Clock()
    with watch.paused(0.01):
        stopped_at = watch.now()
        time.sleep(0.05)
        assert watch.now() - stopped_at > 0.02


@pytest.mark.slow
def test_an_import_counts_against_no_limit_unless_it_hangs(tmp_path, monkeypatch):
    """The first import is longer than the limit and its grace."""
    (tmp_path / "heavy.py").write_text("import time\ntime.sleep(1.5)\n")
    (tmp_path / "endless.py").write_text("import time\ntime.sleep(1000)\n")
    monkeypatch.syspath_prepend(tmp_path)
    sandbox = Sandbox()
    try:
        whole = TimeLimit(1.4)
        outcome = sandbox.run(running("import heavy"), 0.3)
        assert outcome.status == "ok" and outcome.seconds < 1.5 and not whole.passed
        sandbox.run(running("from coflowbench.core import clock; clock.LONGEST_LOADING = 0.2"), 100, "user")
        outcome = sandbox.run(running("import endless"), 0.1, "user")
        assert outcome.status == "timeout" and "endless.py, line 2" in outcome.message
    finally:
        sandbox.close()
