"""Total weighted CCT, against brute force and the paper's literal LP."""

import json
from fractions import Fraction
from random import Random

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT, brute_force, literal, recount, tiny

import coflowbench as cb
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.search.command import study_hunt
from coflowbench.commands.search.genomes import Space
from coflowbench.commands.search.goals import NamedGoal
from coflowbench.commands.search.mutations import draw
from coflowbench.core.limits import TimeLimit

# Alone, each takes 2 rounds and 1. The optimum sends b first: CCTs 3 and 1, and completions 103 and 101.
LATE = "coflow,weight,release,src,dst,size\na,1,100,p,q,2\nb,2,100,p,q,1\nidle,5,70,,,0\n"


@pytest.fixture
def late(tmp_path):
    (tmp_path / "late.csv").write_text(LATE)
    return tmp_path / "late.csv"


def options(*algorithms, models=(), **more):
    return prepare(Options.of(**{"objective": "cct"} | more), algorithms, InProcess(), models)


def releases(instance):
    return sum(c.weight * c.release for c in instance.coflows if c.flows)


@pytest.mark.parametrize("seed", range(12))
def test_every_value_counts_from_release(seed):
    instance = tiny(seed, releases=[0, 1, 2, 7])
    result = study_gap(instance, options("fukunaga", "fifo", relaxations=("cumulative",)), InProcess())
    opt, lp = brute_force(instance) - releases(instance), literal("lp", instance) - releases(instance)
    assert (result.objective, result.opt.exact, result.opt.certified_lower) == ("cct", opt, opt)
    assert float(result.lp.exact) == pytest.approx(lp) and float(result.gap.exact) == pytest.approx(
        opt / lp if opt else 1
    )
    assert result.lp.exact <= result.relaxations["cumulative"].value.exact <= opt
    for cell in result.algorithms.values():
        assert cell.cost == recount(cell.schedule) - releases(instance)
        assert cell.ratio.exact == (cell.cost / opt if opt else 1)
        assert cell.guarantee is cell.within_guarantee is None


def test_the_commands_take_it_and_the_default_points_to_it(cli, late):
    run = cli("gap", late, "-a", "fifo")
    assert "make up 98.3% of the cost of late; --objective cct" in run.err and "CCT: completion" not in run.out
    assert not cli("gap", SMALL / "star-3.csv", "-a", "fifo").err
    run = cli("gap", late, "-a", "fifo", "--objective", "cct")
    assert "8 1.600" in run.out and "Guarantees do not apply" in run.out and not run.err
    for name, cost in (("exact", 5), ("fifo", 8)):
        found = cli("solve", late, "-a", name, "--objective", "cct", "--format", "json").json
        assert (found["objective"], found["cost"], max(found["completions"].values())) == ("cct", cost, 103)
    assert "--objective cct" in cli("solve", late, "-a", "fifo").err


@pytest.mark.filterwarnings("ignore:comparing fifo")
def test_a_baseline_keeps_its_objective_and_the_tolerance_follows_it(late, tmp_path):
    for objective, version in (("completion", 1), ("cct", 2)):
        cb.assert_no_regression(
            late, "sebf", plain := tmp_path / f"{objective}-plain", update=True, objective=objective
        )
        assert json.loads(plain.read_text())["format"] == f"coflowbench-baseline/{version}"
        cb.assert_no_regression(late, "local-search", tmp_path / objective, update=True, objective=objective)
    cb.assert_no_regression(late, "fifo", tmp_path / "completion", tolerance=0.01)
    cb.assert_no_regression(late, "fifo", tmp_path / "cct", tolerance=0.6, objective="cct")
    with pytest.raises(AssertionError, match="from 5 to 8"):
        cb.assert_no_regression(late, "fifo", tmp_path / "cct", tolerance=0.59, objective="cct")
    with pytest.raises(cb.InputError, match="of the objective cct, and this run of completion"):
        cb.assert_no_regression(late, "fifo", tmp_path / "cct", update=True)


@pytest.mark.slow
def test_a_folder_keeps_the_objectives_apart(cli, late, tmp_path):
    out = tmp_path / "out"
    [cct] = cb.gap(late, "fifo", objective="cct", out=out)
    assert [r.opt.exact for r in cb.load_results(out)] == [5]
    assert cb.load_results(out, objective="completion")[0].algorithms["fifo"].ratio.exact == Fraction(308, 305)
    [plain] = cb.gap(late, "fifo", out=out)
    saved = (json.loads(path.read_text()) for path in out.glob("*/result.json"))
    assert {r["result"]["objective"]: r["format"][-1] for r in saved} == {"completion": "1", "cct": "2"}
    assert (cb.load_results(out), cb.load_results(out, objective="cct")) == ([plain], [cct])
    assert "2 of 2" in cli("verify", out).out
    cli("report", out, "--objective", "cct")
    assert "<span>8</span> 1.600" in (out / "report.html").read_text()
    assert "Theorem" not in "".join(text.get_text() for text in cb.plot_gaps([cct]).texts)
    with pytest.raises(cb.InputError, match="mix the objectives"):
        cb.plot_ratios([cct, plain])


def test_results_of_the_last_release_can_be_restated():
    stored = ROOT / "tests" / "stored" / "1" / "results"
    instance = cb.read(ROOT / "datasets" / "medium" / "m02.csv")
    assert releases(instance) > 0
    assert cb.load_results(stored, objective="cct")[0].opt.exact == 369 - releases(instance)


@pytest.mark.slow_after_first
@pytest.mark.parametrize(("goal", "algorithms"), [("gap", ()), ("excess", ()), ("ratio", ("fukunaga",))])
def test_a_search_scores_in_the_objective(goal, algorithms):
    space, chosen = Space(4, 3, 8, releases=True), options(*algorithms)
    find = study_hunt(goal, space, chosen, 60, InProcess())
    assert find.result.opt.exact == brute_force(find.instance) - releases(find.instance)
    named = NamedGoal(goal, space, chosen)
    random, estimated = Random(0), 0
    for genome in (draw(space, random) for _ in range(12)):
        instance = space.instance(genome)
        value = float(named.value(instance, study_gap(instance, chosen, InProcess())).exact)
        assert named.score(genome, value - 1e-6, TimeLimit()) == pytest.approx(value)
        if not algorithms and (estimate := named.estimate(genome, 0)) is not None:
            assert estimate == pytest.approx(value, rel=1e-4)
            estimated += 1
    assert estimated >= (0 if algorithms else 6)


@pytest.mark.parametrize(
    ("objective", "value", "verdict"),
    [
        ("completion", 1000, "its value 1000 is above the optimum 305, so this is no relaxation"),
        ("cct", 1000, "its value 700 is above the optimum 5, so this is no relaxation"),
        ("completion", 305, ""),
        ("cct", 10.5, ""),
    ],
)
def test_a_model_above_the_optimum_is_no_relaxation(late, tmp_path, objective, value, verdict):
    (tmp_path / "mine.py").write_text(
        "import pyomo.environ as pyo\n"
        "def build(instance):\n"
        "    model = pyo.ConcreteModel()\n"
        "    model.x = pyo.Var(bounds=(0, 2000))\n"
        "    model.cost = pyo.Objective(expr=model.x)\n"
        f"    model.least = pyo.Constraint(expr=model.x >= {value})\n"
        "    return model\n"
    )
    result = study_gap(cb.read(late), options(objective=objective, models=[str(tmp_path / "mine.py")]), InProcess())
    model = result.relaxations["mine"]
    assert (model.value.message, model.gap.lower is None) == (verdict, bool(verdict))
    assert f"<td>{value - 300 * (objective == 'cct')}</td>" in result._repr_html_()
