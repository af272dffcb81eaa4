"""A program's saved result is reused only if all that made it is unchanged."""

import shlex
import sys
from pathlib import Path

import pytest
from conftest import InProcess
from stand_ins import needs_sh

import coflowbench as cb
from coflowbench.commands.gap.command import GapSweep
from coflowbench.commands.options import Options, prepare
from coflowbench.core import watching

pytestmark = needs_sh
PYTHON = shlex.quote(sys.executable)
PAIR = "coflow,src,dst,size\nsmall,a,x,1\nlarge,a,x,3\n"
GOOD, BAD = "small large", "large small"
COSTS = {GOOD: 1 + 4, BAD: 3 + 4}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CLASSPATH", raising=False)
    Path("pair.csv").write_text(PAIR)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    Path(name).chmod(0o755)


def fingerprint(request):
    return prepare(Options(), [request], InProcess()).algorithms[0].fingerprint


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("./compiled", "compiled"),
        ("./compiled --config=conf/a.ini", "conf/a.ini"),
        ("./compiled 'with space.txt'", "with space.txt"),
        ("./compiled conf", "conf/deep/b.ini"),
        (f"{PYTHON} -u own/script.py", "own/helper.py"),
        ("own/script.py", "own/package/deep.py"),
        ("./java -cp lib/x.jar:classes pack.Main", "classes/pack/Main$1.class"),
        ("./java --class-path=lib/x.jar:classes pack.Main", "classes/pack/Main.class"),
        ("./java -cp 'lib/*' pack.Main", "lib/x.jar"),
        ("./java -jar mine.jar", "mine.jar"),
        ("./java Main", "Main.class"),
    ],
)
def test_the_fingerprint_follows_each_file_that_is_named(command, file):
    write("own/script.py", "#!/usr/bin/env python3\nimport helper\n")
    write("own/helper.py", "def rule():\n    from package import deep\n")
    for name in ("java", "compiled", file):
        write(name, "one")
    before = fingerprint(f"exec:{command}")
    for name in ("unrelated.txt", "own/unrelated.py", file):
        write(name, "one")
    assert fingerprint(f"exec:{command}") == before
    write(file, "two")
    assert fingerprint(f"exec:{command}") != before


@pytest.mark.parametrize(
    "command",
    [
        "sh -c 'cd build && ./prog'",
        "sh -c 'java -cp classes Mine'",
        "env A=1 mine",
        "/usr/bin/env mine",
        "nice mine",
        "sh run.sh",
        "./run.sh",
        f"{PYTHON} -m mine",
        f"{PYTHON} starts.py",
        "./java @options",
        "./java -cp large Main",
    ],
)
def test_a_command_that_may_run_anything_never_counts_as_unchanged(command, monkeypatch):
    monkeypatch.setattr(watching, "MOST_ENTRIES", 1)
    for name, text in {"run.sh": "#!/bin/sh", "starts.py": "import subprocess", "java": "", "large/a": ""}.items():
        write(name, text)
    assert fingerprint(f"exec:{command}") != fingerprint(f"exec:{command}")


def test_the_fingerprint_follows_the_declaration_but_not_the_description():
    declarations = {}, {"guarantee": 2}, {"guarantee": 3}, {"equal_releases_only": True}, {"supports": {"rates": False}}
    assert len({fingerprint(cb.program("cat", **declared)) for declared in declarations}) == len(declarations)
    assert fingerprint(cb.program("cat", summary="a text")) == fingerprint(cb.program("cat"))


def test_a_functions_fingerprint_follows_a_module_that_it_imports_late():
    write("late.py", "def rule(instance):\n    import imported_late\n")
    found = set()
    for text in ("A = 1", "A = 1", "A = 2"):
        write("imported_late.py", text)
        found.add(fingerprint("late.py:rule"))
    assert len(found) == 2


def saved_run(cli, request, *more, **expected):
    run = cli("gap", *(more or ["pair.csv"]), "-a", request, "--out", "saved", "--format", "json", **expected)
    return [each["algorithms"]["mine"]["cost"] for each in run.json["instances"]], run.err


@pytest.mark.slow
def test_reuse_notices_a_changed_file(cli):
    for order, reused in ((GOOD, False), (GOOD, True), (BAD, False)):
        write("order.txt", order)
        costs, notices = saved_run(cli, "mine=exec:cat order.txt")
        assert costs == [COSTS[order]] and ("(1 reused)" in notices) == reused
    cli("verify", "saved", "--strict")


@pytest.mark.slow
def test_a_rebuild_behind_a_shell_gives_the_new_costs(cli):
    for order in (GOOD, BAD):
        write("build/prog", f"#!/bin/sh\necho {order}")
        costs, notices = saved_run(cli, "mine=exec:sh -c 'cd build && ./prog'")
        assert costs == [COSTS[order]]
    assert "the results of mine are never reused, since sh may start other programs" in notices


@pytest.mark.slow
def test_a_lowered_guarantee_is_judged_again(cli):
    write("order.txt", BAD)
    for guarantee, code in ((2, 0), (1.1, 1)):
        write("wrap.py", f"import coflowbench as cb\nmine = cb.program('cat order.txt', guarantee={guarantee})")
        saved_run(cli, "wrap.py:mine", code=code)


@pytest.mark.slow
@pytest.mark.parametrize("afterwards", [GOOD, BAD])
def test_neither_build_is_mistaken_for_the_other_after_a_rebuild_during_the_run(afterwards, cli, monkeypatch):
    write("order.txt", GOOD)
    write("twin.csv", PAIR)
    save, request = GapSweep.save, ("mine=exec:cat order.txt", "pair.csv", "twin.csv")
    with monkeypatch.context() as patch:
        patch.setattr(GapSweep, "save", lambda *arguments: (save(*arguments), write("order.txt", BAD))[0])
        costs, notices = saved_run(cli, *request)
    assert costs == [COSTS[GOOD], COSTS[BAD]] and "order.txt changed during the run" in notices
    with pytest.warns(UserWarning, match="the code of mine changed while it ran"):
        cb.load_results("saved")
    write("order.txt", afterwards)
    assert saved_run(cli, *request)[0] == [COSTS[afterwards]] * 2


@pytest.mark.slow
def test_an_interrupted_experiment_says_that_its_groups_have_different_builds(cli, monkeypatch):
    write("e.toml", '[instances]\npaths = ["pair.csv"]\n[run]\nseed = [1, 2]\nalgorithms = ["mine=exec:cat order.txt"]')
    write("order.txt", GOOD)
    monkeypatch.setattr("coflowbench.commands.experiment.command.ExperimentRun.write_report", lambda _: None)
    cli("experiment", "e.toml", "--out", "saved")
    write("order.txt", BAD)
    save = GapSweep.save

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(GapSweep, "save", save_and_stop)
    cli("experiment", "e.toml", "--out", "saved", code=130)
    with pytest.warns(UserWarning, match="the results of mine come from 2 versions of its code"):
        assert [each.algorithms["mine"].cost for each in cb.load_results("saved")] == [COSTS[BAD], COSTS[GOOD]]


@pytest.mark.slow
def test_a_failure_is_tried_again(cli):
    """It answers nothing while it cannot write, as when the temporary folder is full."""
    write("mine.py", f"import os\nif os.path.exists('room'):\n    print({GOOD!r})")
    assert saved_run(cli, f"exec:{PYTHON} mine.py", code=1)[0] == [None]
    write("room", "")
    assert saved_run(cli, f"exec:{PYTHON} mine.py")[0] == [COSTS[GOOD]]


@pytest.mark.slow
def test_a_program_runs_again_for_other_arrivals_within_the_same_epoch(cli):
    write("order.txt", "1")
    for arrival, reused in ((10833, False), (10833, True), (10834, False)):
        write("trace.txt", f"2 1\n1 {arrival} 1 0 1 1:4.0\n")
        _, notices = saved_run(cli, "mine=exec:cat order.txt", "trace.txt", "--epoch-ms", 10240)
        assert ("(1 reused)" in notices) == reused
