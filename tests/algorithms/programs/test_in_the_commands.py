"""A program goes wherever an algorithm goes."""

import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT, recount
from stand_ins import IN_INPUT_ORDER, needs_sh, outcome, printing, script

import coflowbench as cb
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
    assert chosen[4].guarantees == (3, 3) and chosen[4].code.files.digest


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
