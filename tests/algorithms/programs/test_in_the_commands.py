"""A program goes wherever an algorithm goes, and saved results follow its files."""

import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT, recount
from stand_ins import IN_INPUT_ORDER, needs_sh, outcome, printing, script

import coflowbench as cb
from coflowbench.algorithms.programs import command as program_command
from coflowbench.commands.options import Options, prepare

pytestmark = needs_sh
S04 = SMALL / "s04.csv"


def prepared(*requests):
    return prepare(Options(), requests, InProcess()).algorithms


def test_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my rule.sh").touch()
    Path("wrapper.py").write_text("import coflowbench as cb\nwrapped = cb.program('cat', guarantee=3)\n")
    requests = "exec:cat", "exec:cat", "b=exec:cat", "exec:cat --x=exec:y", "exec:sh 'my rule.sh'", "wrapper.py:wrapped"
    chosen = prepared(*requests, cb.program(["cat", "-"], name="c"))
    assert [each.name for each in chosen] == ["cat", "b", "cat-2", "my-rule", "wrapped", "c"]
    assert chosen[4].guarantees == (3, 3) and chosen[4].code.files


@pytest.mark.parametrize(
    ("command", "file"),
    [
        ("./java", "java"),
        ("sh run.sh", "run.sh"),
        ("cat --config=conf/a.ini", "conf/a.ini"),
        ("cat 'with space.txt'", "with space.txt"),
        ("cat conf", "conf/deep/b.ini"),
        ("sh -c './inner {instance}>{out}'", "inner"),
        ("cat -batch \"solver('{instance}')\"", "solver.m"),
        ("cat -m pack.rule", "pack/rule.py"),
        ("./java -cp lib/x.jar:classes pack.Main", "classes/pack/Main$1.class"),
        ("./java -cp 'lib/*' pack.Main", "lib/x.jar"),
        ("./java Main", "Main.class"),
    ],
)
def test_the_fingerprint_follows_each_file_that_is_named(command, file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CLASSPATH", raising=False)
    for name in ("java", file):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("one")
        Path(name).chmod(0o755)

    def fingerprint():
        return prepared(f"exec:{command}")[0].code.fingerprint

    before = fingerprint()
    Path("unrelated.txt").write_text("new")
    Path(file).write_text("one")
    assert fingerprint() == before
    Path(file).write_text("two")
    assert fingerprint() != before


def test_a_folder_that_is_too_large_to_watch_always_counts_as_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(program_command, "MOST_ENTRIES", 1)
    (tmp_path / "file").touch()
    assert len({prepared(cb.program(["cat", tmp_path]))[0].code.fingerprint for _ in range(2)}) == 2


@pytest.mark.slow
def test_reuse_notices_a_changed_file(cli, tmp_path):
    instance = cb.read(S04)
    for order, reused in ((instance.ids, False), (instance.ids, True), (instance.ids[::-1], False)):
        (tmp_path / "order.txt").write_text("\n".join(order))
        run = cli("gap", S04, "-a", "mine=exec:cat order.txt", "--out", "saved", "--format", "json")
        assert run.first["algorithms"]["mine"]["cost"] == cb.first_fit(instance, order).cost
        assert ("(1 reused)" in run.err) == reused
    cli("verify", "saved", "--strict")


@pytest.mark.slow
def test_the_python_functions_take_a_program(tmp_path):
    mine, instance = cb.program(script(IN_INPUT_ORDER, "{instance}"), name="mine", guarantee=1.01), cb.read(S04)
    cell = cb.gap(instance, mine).algorithms["mine"]
    assert cell.cost == cb.first_fit(instance).cost and cell.within_guarantee is False
    plain = cb.program(script(IN_INPUT_ORDER, "{instance}"))
    assert recount(cb.solve(instance, plain)) == cell.cost
    cb.assert_no_regression(instance, plain, tmp_path / "baseline.json", update=True)
    assert cb.search("ratio", plain, steps=20).value.lower > 1
    with pytest.raises(cb.InvalidSchedule, match="is no coflow's id"):
        cb.solve(instance, cb.program(printing("what")))


def built(compiler, *arguments, folder):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    subprocess.run([compiler, *map(str, arguments)], cwd=folder, check=True)


@pytest.mark.slow
def test_the_example_in_cpp_gives_the_costs_of_its_rule_in_python(tmp_path):
    built("g++", "-Wall", "-Wextra", "-Werror", "-o", "mine", ROOT / "examples" / "lightest_first.cpp", folder=tmp_path)

    def units(coflow):
        return sum(flow.size for flow in coflow.flows)

    rules = {(): units, ("--by-weight",): lambda coflow: units(coflow) / (coflow.weight or 1e-9)}
    odd = cb.Instance([cb.Coflow('a "b", c', [(0, 0, 5)]), cb.Coflow("-1", [(0, 0, 2)], 0), cb.Coflow("empty", [])])
    for instance in [*map(cb.read, sorted(SMALL.glob("*.csv"))), odd]:
        for flags, key in rules.items():
            found = outcome(cb.program([tmp_path / "mine", "{instance}", *flags]), instance).value.best
            assert found.completions == cb.first_fit(instance, sorted(instance.coflows, key=key)).completions


@pytest.mark.slow
def test_the_example_in_java(tmp_path):
    built("javac", "-Xlint:all", "-Werror", "-d", ".", ROOT / "examples" / "Appending.java", folder=tmp_path)
    command = cb.program(["java", "-cp", tmp_path, "Appending", "{instance:coflowlib}", "{out}"])
    instance = cb.Instance([cb.Coflow("late", [("a", "a", 2)], 1, 1), cb.Coflow("early", [("a", "b", 3), ("b", "b")])])
    assert outcome(command, instance).value.best.completions == {"late": 5, "early": 4}
