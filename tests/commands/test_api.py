"""Each function takes the options of its command."""

import inspect
import typing

import pytest
import typer
from conftest import SMALL
from oracles import ROOT

import coflowbench as cb
from coflowbench.cli import app

TRAP = SMALL / "half-integral.csv"
COMMANDS = typer.main.get_command(app).commands
FUNCTIONS = {
    "gap": cb.gap,
    "experiment": cb.experiment,
    "solve": cb.solve,
    "regress": cb.assert_no_regression,
    "claims": cb.claims,
    "hypergraph": cb.check_hypergraph,
    "search": cb.search,
    "verify": cb.verify,
}
OUTPUT = {"format", "plot", "junit", "out", "rows"}


def keywords(function):
    """With those that a `**keywords: Unpack[...]` stands for."""
    names = set()
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            [declared] = typing.get_args(parameter.annotation)
            names |= declared.__annotations__.keys()
        else:
            names.add(name)
    return names


@pytest.mark.parametrize("command", FUNCTIONS)
def test_every_option_is_a_keyword(command):
    options = {each.name for each in COMMANDS[command].params if each.param_type_name == "option"} - OUTPUT
    taken = keywords(FUNCTIONS[command])
    missing = {
        name for name in options if not {name, f"{name}s", name.removeprefix("from_").removeprefix("no_")} & taken
    }
    assert missing == ({"cluster", "cluster_wait"} if command == "claims" else set())


@pytest.mark.parametrize("function", [cb.gap, cb.solve])
def test_an_editor_sees_every_keyword_in_each_overload(function):
    assert [keywords(each) for each in typing.get_overloads(function)] == [keywords(function)] * 2


def test_a_path_is_read_with_the_keywords_of_read(tmp_path):
    two = cb.read(TRAP, first=2)
    assert cb.solve(TRAP, first=2, schedule=tmp_path / "s.csv").instance == two
    assert cb.verify(TRAP, tmp_path / "s.csv", first=2) and not cb.verify(TRAP, tmp_path / "s.csv")
    assert cb.gap(TRAP, "sebf", first=2)[0].digest == two.digest
    with pytest.raises(cb.InputError, match="first= says how a file is read"):
        cb.solve(two, first=1)
    with pytest.raises(TypeError, match="'frist'"):
        cb.solve(TRAP, frist=1)


def test_gap_takes_models_published_values_and_a_memory_limit(tmp_path):
    (tmp_path / "best.csv").write_text("instance,best\nhalf-integral,22\n")
    model = ROOT / "models" / "paper_lp.py"
    [result] = cb.gap(TRAP, "sebf", models=model, best_known=tmp_path / "best.csv", memory_limit="4G")
    assert result.relaxations["paper_lp"].value.exact == result.lp.exact == 18.5
    assert result.best_known.verdict == "impossible" and "22 is below the lower bound 23" in result.failures()[0]
