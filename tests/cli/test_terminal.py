"""The command line as a program: terminals, usage errors and what it loads."""

import inspect
import os
import pty
import subprocess
import sys

import pytest
from conftest import COMMAND, MEDIUM, SMALL, InProcess


@pytest.mark.slow
@pytest.mark.parametrize("colour", [True, False])
def test_a_terminal_gets_a_progress_bar_and_respects_no_color(colour):
    reader, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "" if colour else "1"}
    process = subprocess.Popen([*COMMAND, "gap", SMALL / "s01.csv"], stdout=terminal, stderr=terminal, env=environment)
    os.close(terminal)
    screen = b""
    with pytest.raises(OSError):
        while True:
            screen += os.read(reader, 65536)
    assert process.wait() == 0 and b"/1" in screen.partition(b"instance")[0]
    assert (b"\x1b[1minstance" in screen) == colour


def test_usage_errors_help_and_version(cli):
    star = SMALL / "star-3.csv"
    assert "did you mean 'sincronia'" in cli("gap", star, "-a", "sincornia", code=2).err
    assert "solver 'nonesuch' is not installed" in cli("gap", star, "--solver", "nonesuch", code=2).err
    assert "4 coflows but 1 deadlines" in cli("hypergraph", SMALL / "half-integral.csv", "--deadlines", 3, code=2).err
    assert "identical release times" in cli("solve", MEDIUM / "m02.csv", "-a", "fukunaga-matching", code=2).err
    assert "HiGHS 1." in cli("--version").out
    completion = os.environ | {
        "_COFLOWBENCH_COMPLETE": "complete_bash",
        "COMP_WORDS": "coflowbench gap -a sin",
        "COMP_CWORD": "3",
    }
    assert cli(env=completion).out.split() == ["sincronia"]


def test_help_and_a_small_run_import_nothing_heavy():
    """The script cannot import conftest, which loads Pyomo, so it gets the executor's source."""
    script = f"""
import contextlib, sys
import coflowbench.cli
assert "numpy" not in sys.modules
import coflowbench as cb
from coflowbench.commands import options
from coflowbench.commands.gap import study as gap
from coflowbench.workers.tasks import attempt
{inspect.getsource(InProcess)}
chosen = options.prepare(options.Options(), None, InProcess())
assert gap.study_gap(cb.generate(), chosen, InProcess()).opt.certified
assert not {{"numba", "pyomo", "scipy", "pandas", "matplotlib"}} & set(sys.modules)
assert all(getattr(cb, name) for name in cb.__all__)
"""
    process = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert process.returncode == 0, process.stderr


def test_redirected_output_is_utf_8_whatever_the_systems_encoding(tmp_path):
    (tmp_path / "θ.csv").write_text("coflow,src,dst\nc,a,b\n")
    (tmp_path / "s.csv").write_text("coflow,src,dst,start,length\nν,a,b,1,1\n", encoding="utf-8")
    command, environment = [*COMMAND, "verify", "θ.csv", "--schedule", "s.csv"], {"PYTHONIOENCODING": "cp1252"}
    ended = subprocess.run(command, cwd=tmp_path, env=os.environ | environment, capture_output=True)
    assert "θ".encode() in ended.stdout and "ν".encode() in ended.stderr


@pytest.mark.parametrize(
    ("hungry", "arguments"),
    [
        ("commands.solve.study_solution", ["solve"]),
        ("commands.gap.command.study_gap", ["gap"]),
        ("problems.rounds.schedules.schedule_text", ["gap", "-a", "sebf", "--out", "out"]),
    ],
)
def test_out_of_memory_names_the_file(cli, monkeypatch, hungry, arguments):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(f"coflowbench.{hungry}", exhaust)
    assert "star-3.csv: out of memory" in cli(*arguments, SMALL / "star-3.csv", code=2).err
