"""The LP's value and the other relaxations, against the literal models."""

import itertools
import shutil
from fractions import Fraction

import pyomo.environ as pyo
import pytest
from conftest import MEDIUM, SMALL
from oracles import brute_force, literal, pyomo_value, subsets, tiny

import coflowbench as cb
from coflowbench.bounds.relaxations import model_value
from coflowbench.bounds.time_indexed import bracket, interior
from coflowbench.bounds.time_indexed import value as lp
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.formulations.catalogue import build_model
from coflowbench.limits import Deadline, Skipped
from coflowbench.solvers.highs import Highs


def verified(instance, solution):
    assert lp_lower(instance, solution.dual.to_json()) == solution.value.lower
    assert lp_upper(instance, solution.primal.to_json()) == solution.value.upper
    return solution.value


def value_of(name, instance):
    return model_value(build_model(name, instance), "highs", Deadline()).value.exact


@pytest.mark.parametrize("batch", range(4))
def test_the_literal_and_the_reduced_lp_agree(batch):
    for seed in range(60 * batch, 60 * batch + 60):
        instance = tiny(seed, bipartite=seed % 4 > 0)
        value = verified(instance, lp.solve_lp(instance, Deadline())).exact
        assert float(value) == pytest.approx(literal("lp", instance), abs=1e-6), seed
        assert value == value_of("time-indexed", instance), seed


@pytest.mark.parametrize("structured", [True, False, None])
def test_the_bracket_holds_the_full_lp(structured, monkeypatch):
    monkeypatch.setattr(lp, "FULL_COLUMNS", 0)
    turns = itertools.cycle([True, False] if structured is None else [structured])  # None: the methods alternate
    monkeypatch.setattr(interior, "suits", lambda _: next(turns))
    for seed in range(24):
        instance = tiny(seed, units=90, releases=[[0], [0, 7, 30], [5, 10**9]][seed % 3], bipartite=seed % 4 > 0)
        full = lp.solve_full(instance, Deadline()).value.exact
        for tolerance in (1e-2, 1e-6):
            value = verified(instance, lp.solve_lp(instance, Deadline(), tolerance))
            assert value.lower <= full <= value.upper <= value.lower * (1 + 1.01 * tolerance), seed


@pytest.mark.parametrize("edges", [1, 2, 8, 50])
def test_parallel_edges_have_the_papers_gap(edges):
    assert cb.gap(cb.generate("parallel", max_size=edges), []).gap.exact == Fraction(2 * edges, edges + 1)


def test_a_very_long_horizon_is_bracketed():
    value = lp.solve_lp(cb.generate("parallel", max_size=10**12), Deadline()).value
    assert value.lower <= Fraction(10**12 + 1, 2) <= value.upper <= value.lower * 1.0001


def test_an_lp_that_is_too_large_is_skipped(monkeypatch):
    monkeypatch.setattr(bracket, "MAX_CELLS", 100)
    with pytest.raises(Skipped, match="too large"):
        lp.solve_lp(cb.read(MEDIUM / "m07.csv"), Deadline())


def test_the_relaxations_are_ordered():
    for seed in range(40):
        instance = tiny(seed)
        plain, cumulative, ordering, parallel = (
            value_of(name, instance) for name in ("time-indexed", "cumulative", "ordering", "parallel")
        )
        assert plain <= cumulative <= brute_force(instance) >= ordering >= parallel, seed
    assert value_of("cumulative", cb.read(SMALL / "star-3.csv")) == 2
    assert value_of("ordering", cb.read(SMALL / "half-integral.csv")) == 22


def test_the_compact_parallel_lp_equals_the_exponential_one():
    for seed in range(15):
        instance = cb.generate(coflows=5, ports=3, max_release=4 * (seed % 2), seed=seed)
        model = pyo.ConcreteModel()
        model.c = pyo.Var(range(5), bounds=lambda _, j, i=instance: (int(i.releases[j] + i.loads[j].max()), None))
        model.cost = pyo.Objective(expr=sum(int(w) * model.c[j] for j, w in enumerate(instance.weights)))
        model.cuts = pyo.ConstraintList()
        for loads in instance.loads.T.tolist():
            for chosen in subsets([j for j in range(5) if loads[j]]):
                sizes = [loads[j] for j in chosen]
                model.cuts.add(
                    2 * sum(loads[j] * model.c[j] for j in chosen) >= sum(sizes) ** 2 + sum(n * n for n in sizes)
                )
        assert float(value_of("parallel", instance)) == pytest.approx(pyomo_value(model))


@pytest.mark.parametrize("solver", ["appsi_highs", "glpk"])
def test_other_solvers_give_the_same_values(solver):
    if solver == "glpk" and not shutil.which("glpsol"):
        pytest.skip("GLPK is not installed")
    result = cb.gap(cb.read(SMALL / "s02.csv"), ["hypergraph", "shafiee-ghaderi"], solver=solver, cross_check=True)
    assert (result.lp.exact, result.opt.exact, result.cross_check.exact) == (Fraction(785, 14), 79, 79)
    assert all(cell.within_guarantee for cell in result.algorithms.values())


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize(("model", "value"), [("time-indexed", 18.5), ("integer", 23), ("ordering", 22)])
def test_exported_models_have_the_same_value(model, value, suffix, tmp_path):
    path = tmp_path / f"model.{suffix}"
    cb.export_model(cb.read(SMALL / "half-integral.csv"), path, model)
    highs = Highs()._highs
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(value)


@pytest.mark.parametrize("weights", [(10**12, 2, 3, 1), (1, 10**8, 3, 1), (1, "0.29999999999999999", "1e-9", 7)])
def test_extreme_weights_keep_every_value_exact(weights):
    flows = [], [("a", "x", 2)], [("a", "y", 1)], [("b", "y", 1)]
    instance = cb.Instance(map(cb.Coflow, "eabc", flows, weights))
    result = cb.gap(instance, [], relaxations=["cumulative"], cross_check=True)
    assert not result.failures() and result.opt.exact == brute_force(instance) and result.lp.exact
    assert result.cross_check.lower <= result.opt.exact >= result.relaxations["cumulative"].value.lower
