"""A program that misbehaves costs one cell, and leaves nothing behind."""

import shlex
import shutil
import sys

import psutil
import pytest
from conftest import SMALL
from stand_ins import IN_INPUT_ORDER, needs_sh, outcome, script

import coflowbench as cb
from coflowbench.algorithms.programs import answers

pytestmark = needs_sh
STAR = cb.read(SMALL / "star-3.csv")
GOOD = script(IN_INPUT_ORDER, "{instance}")


def ended(body, *arguments, **options):
    return outcome(cb.program(script(body, *arguments)), STAR, **options)


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        ("seq 9 >&2; exit 3", "error", "it exited with code 3. Its last lines of error: 5 | 6 | 7 | 8 | 9"),
        ("echo dying >&2; kill -SEGV $$", "error", "it was killed by signal 11 (Segmentation fault). Its last lines"),
        ("echo no memory; exit 1", "error", "it exited with code 1. Its last lines of output: no memory"),
        ("printf '\\033[2J\\377%09000d' 0 >&2; exit 1", "error", "it exited with code 1. Its last lines of error: 00"),
        ("echo hm >&2", "invalid", "it exited with code 0, but it wrote no file at {out}. Its last lines of error: hm"),
        ('printf "\\000\\001\\377" > "$1"', "invalid", "it exited with code 0, but its answer, line 1: "),
        ('yes > "$1"', "error", "it was stopped, as its answer grew beyond 1 MB"),
    ],
)
def test_the_message_has_the_exit_code_and_the_last_lines(body, status, message, monkeypatch):
    monkeypatch.setattr(answers, "SPARE_BYTES", 2**20)
    found = ended(body, "{out}")
    assert found.status == status and found.message.startswith(message), found.message
    assert found.message.isprintable() and len(found.message) < 400


def test_much_progress_on_standard_error_does_no_harm():
    assert ended(f"yes progress | head -c 3000000 >&2; {IN_INPUT_ORDER}", "{instance}").status == "ok"


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("last", "status"), [(IN_INPUT_ORDER, "ok"), ("echo thinking >&2; sleep 600", "timeout")])
def test_no_child_is_left_whether_it_ends_or_hangs(last, status, tmp_path):
    escape = "setsid" if sys.platform == "linux" and shutil.which("setsid") else ""
    children = f'sleep 600 & echo $! > "$2"; ({escape} sleep 600 & echo $! >> "$2")'
    found = ended(f"{children}; {last}", "{instance}", str(tmp_path / "pids"), seconds=60 if status == "ok" else 1.5)
    assert found.status == status
    assert status == "ok" or found.message == "still running after its 1.5 s. Its last lines of error: thinking"
    pids = list(map(int, (tmp_path / "pids").read_text().split()))
    assert len(pids) == 2 and not any(map(psutil.pid_exists, pids))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands orphans to the worker")
def test_the_memory_limit_covers_an_orphan_and_costs_one_cell(cli):
    hog = shlex.join([sys.executable, "-c", "import time; held = b'x' * 2**29; time.sleep(600)"])
    names = "-a", f"hog=exec:{script(f'({hog} &); sleep 600')}", "-a", "flood=exec:yes", "-a", f"good=exec:{GOOD}"
    cells = cli("gap", SMALL / "star-3.csv", *names, "--memory-limit", "400M", "--time-limit", 200, "--format", "json")
    hog, flood, good = cells.first["algorithms"].values()
    assert "memory limit of 400 MB" in hog["message"] and "beyond 32 MB" in flood["message"] and good["cost"] == 3


def test_there_is_no_shell(tmp_path, monkeypatch):
    folder = tmp_path / "my 'own' $folder"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "a b").write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > seen\n{IN_INPUT_ORDER}\n')
    (folder / "a b").chmod(0o755)
    assert outcome("""exec:"./a b" {instance} "$(touch x); *" '{print $1}' > y""", STAR).status == "ok"
    assert (folder / "seen").read_text().splitlines()[1:] == ["$(touch x); *", "{print $1}", ">", "y"]
    assert {file.name for file in folder.iterdir()} == {"a b", "seen"}


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ("exec:./absent {instance}", "the program './absent' does not exist"),
        ("exec:absent-program", "is not on the PATH"),
        ("exec:plain", "write ./plain"),
        ("exec:./plain", "is not an executable file"),
        ("exec:sh absent.sh {instance}", "the program 'absent.sh' does not exist"),
        ("mine=exec: ", "the command is empty"),
        ("exec:cat 'open", "no closing quotation"),
        ("exec:cat {instace}", "did you mean {instance}?"),
        ("exec:cat {instance:tsv2}", "'tsv2' is not a format"),
        ("exec:cat {instance} {instance:json}", "in one format"),
        ("my name=exec:cat", "an algorithm's name is"),
    ],
)
def test_a_command_that_cannot_work_is_refused_before_the_run(request_, cause, cli, tmp_path):
    (tmp_path / "plain").write_text("text")
    assert cause in " ".join(cli("gap", SMALL / "star-3.csv", "-a", request_, "--out", "saved", code=2).err.split())
    assert not (tmp_path / "saved").exists()


def test_a_script_without_its_first_line(tmp_path):
    (tmp_path / "mine").write_text("echo 1\n")
    (tmp_path / "mine").chmod(0o755)
    assert "cannot be started: Exec format error" in outcome(cb.program([tmp_path / "mine"]), STAR).message
