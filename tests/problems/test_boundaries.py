"""The shared layers do not ask which variant they have, and an algorithm says which ones it supports."""

import ast
from dataclasses import fields

import pytest
from conftest import SMALL
from oracles import ROOT

import coflowbench as cb
from coflowbench.core.problem import Problem

PACKAGE = ROOT / "coflowbench"
MODEL_OPTIONS = {field.name for field in fields(Problem)} - {"objective"}
PARSE_OPTIONS = ("cli/options.py", "formats/options.py")


def branches_on_the_model(source):
    """The lines where a condition reads such an option from an object, or as a parameter that is a flag."""
    tree = ast.parse(source)
    parameters = (node for node in ast.walk(tree) if isinstance(node, ast.arg) and node.annotation)
    flags = {node.arg for node in parameters if ast.unparse(node.annotation) == "bool"} & MODEL_OPTIONS
    conditions = [node.test for node in ast.walk(tree) if isinstance(node, ast.If | ast.IfExp | ast.While)]
    conditions += [node for node in ast.walk(tree) if isinstance(node, ast.BoolOp | ast.Compare)]
    return sorted(
        {
            node.lineno
            for condition in conditions
            for node in ast.walk(condition)
            if (isinstance(node, ast.Attribute) and node.attr in MODEL_OPTIONS)
            or (isinstance(node, ast.Name) and node.id in flags)
        }
    )


def test_no_file_outside_the_variants_branches_on_rates():
    assert branches_on_the_model("def f(rates: bool, o):\n if rates: pass\n return 1 if o.rates else 2") == [2, 3]
    files = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    shared = {
        name: path
        for name, path in files.items()
        if not name.startswith(("problems/", "certificates/on_time.py", *PARSE_OPTIONS))
    }
    assert {name: lines for name, path in shared.items() if (lines := branches_on_the_model(path.read_text()))} == {}


@cb.algorithm(guarantee=9, supports={"objective": "cct"}, guarantee_for={"objective": "cct", "rates": [False, True]})
def as_given(instance):
    return instance.coflows


def test_an_algorithm_declares_its_problems_and_where_its_guarantee_holds():
    star = cb.read(SMALL / "star-3.csv")
    with pytest.raises(cb.InputError, match="as_given needs --objective cct"):
        cb.gap(star, as_given)
    cells = cb.gap(star, [as_given, "sincronia"], objective="cct", rates=True).algorithms
    assert [(cell.guarantee, cell.within_guarantee) for cell in cells.values()] == [(9, True), (None, None)]
    with pytest.raises(cb.InputError, match="and not 'rate'"):
        cb.algorithm(supports={"rate": True})


def test_a_schedule_in_rounds_has_pieces_too():
    instance = cb.Instance([cb.Coflow("c", [("a", "x", 3)], release=2)])
    schedule = cb.solve(instance, "sebf", rates=True)
    assert schedule.exact and list(schedule.pieces()) == [("c", "a", "x", 2, 5, 1)]
