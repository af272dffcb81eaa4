"""The other relaxations, and users' models."""

import pyomo.environ as pyo
import pytest
from conftest import SMALL
from oracles import ROOT, brute_force, pyomo_value, subsets, tiny

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.relaxations import model_value
from coflowbench.solvers.models.catalogue import build_model


@pytest.mark.slow
def test_a_users_model_is_a_column(cli, tmp_path):
    (tmp_path / "wrong.py").write_text("def build(instance):\n    return None + 1\n")
    models = [
        word
        for model in (ROOT / "models" / "paper_lp.py", ROOT / "models" / "paper_ip.py", "wrong.py")
        for word in ("--model", model)
    ]
    found = cli("gap", SMALL / "half-integral.csv", *models, "--relaxation", "ordering", "--format", "json").first[
        "relaxations"
    ]
    assert {name: each["gap"].get("exact") for name, each in found.items()} == {
        "ordering": "23/22",
        "paper_lp": "46/37",
        "paper_ip": "1",
        "wrong": None,
    }
    assert "wrong.py, line 2" in found["wrong"]["message"]


def value_of(name, instance):
    return model_value(build_model(name, instance), "highs", TimeLimit()).value.exact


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


@pytest.mark.parametrize("weights", [(10**12, 2, 3, 1), (1, 10**8, 3, 1), (1, "0.29999999999999999", "1e-9", 7)])
def test_extreme_weights_keep_every_value_exact(weights):
    flows = [], [("a", "x", 2)], [("a", "y", 1)], [("b", "y", 1)]
    instance = cb.Instance(map(cb.Coflow, "eabc", flows, weights))
    result = cb.gap(instance, [], relaxations=["cumulative"], cross_check=True)
    assert not result.failures() and result.opt.exact == brute_force(instance) and result.lp.exact
    assert result.cross_check.lower <= result.opt.exact >= result.relaxations["cumulative"].value.lower
