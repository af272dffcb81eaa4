"""Weights that are tiny, huge, or far apart."""

from fractions import Fraction
from random import Random

import pytest
from conftest import SMALL, InProcess
from oracles import ROOT, brute_force, tiny

import coflowbench as cb
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.commands.claims.command import study_claims
from coflowbench.commands.gap.study import Start, study_gap
from coflowbench.commands.options import Options, prepare
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.value import solve_lp
from coflowbench.optimum.search.in_rounds import order_optimum

WIDE = [1, 2, 10**8, 10**15, "1e-12", "1e-30"]
MODELS = [str(ROOT / "models" / f"paper_{name}.py") for name in ("lp", "ip")]


def reweighed(instance, weigh):
    return cb.Instance(cb.Coflow(c.id, c.flows, weigh(c.weight), c.release) for c in instance.coflows)


def values(instance, factor):
    """Everything that `gap` computes, at weights times the factor, divided by the factor."""
    options = Options(time_limit=600, cross_check=True, relaxations=("cumulative", "ordering", "parallel"))
    options = prepare(options, ["all"], InProcess(), MODELS)
    result = study_gap(reweighed(instance, factor.__mul__), options, InProcess())
    assert result.opt.certified and not result.failures()
    found = {"lp": result.lp.exact, "opt": result.opt.exact, "cross-check": result.cross_check.exact}
    found |= {name: each.value.exact for name, each in result.relaxations.items()}
    found |= {name: cell.cost for name, cell in result.algorithms.items() if cell.status != "skipped"}
    return {name: value / factor for name, value in found.items()}


@pytest.mark.slow_after_first
@pytest.mark.parametrize("seed", [1, 2])
def test_every_result_scales_with_the_weights(seed):
    instance = cb.generate("sparse", coflows=4, ports=3, max_size=2, max_release=3 * (seed % 2), seed=seed)
    expected = values(instance, Fraction(1))
    assert expected["opt"] == expected["paper_ip"] == brute_force(instance) and expected["lp"] == expected["paper_lp"]
    for exponent in (-20, -10, -8, 12):
        assert values(instance, Fraction(10) ** exponent) == expected, exponent


def test_every_order_stays_the_same_when_the_weights_are_scaled():
    options = prepare(Options(), ["fukunaga", "shafiee-ghaderi", "sincronia", "ahmadi", "local-search"], InProcess())
    for seed in (3, 17, 23):  # these have ties
        instance = cb.generate("sparse", coflows=7, ports=3, max_size=3, max_weight=6, seed=seed)
        ends = []
        for factor in (Fraction(1), Fraction(1, 10), Fraction(1, 10**20)):
            result = study_gap(reweighed(instance, factor.__mul__), options, InProcess())
            ends.append({name: cell.schedule.completions for name, cell in result.algorithms.items()})
        assert ends[0] == ends[1] == ends[2], seed


@pytest.mark.parametrize("factor", [Fraction(1, 10**20), Fraction(10**12)], ids=["tiny", "huge"])
def test_the_claims_and_the_bracket_scale_too(factor):
    instance = reweighed(cb.read(SMALL / "s02.csv"), factor.__mul__)
    claims = study_claims(instance, Options(relaxations=("cumulative",)), InProcess()).claims
    assert {claim.status for claim in claims.values()} <= {"holds", "not applicable"}
    value = solve_lp(reweighed(cb.generate("parallel", max_size=10**6), factor.__mul__), TimeLimit()).value
    assert value.lower <= factor * Fraction(10**6 + 1, 2) <= value.upper <= value.lower * Fraction("1.0001")


def test_wide_weights_give_exact_values():
    random = Random(0)
    for seed in range(30):
        instance = reweighed(tiny(seed, coflows=5, units=13), lambda _: random.choice(WIDE))
        found, lp = order_optimum(cb.first_fit(instance), TimeLimit()), solve_lp(instance, TimeLimit())
        assert found.value.exact == brute_force(instance) == optimum_lower(instance, found.certificate), seed
        assert lp_lower(instance, lp.dual.to_json()) == lp.value.exact == lp_upper(instance, lp.primal.to_json()), seed


@pytest.mark.parametrize("size", [10**6, 10**13])
def test_wide_weights_and_large_sizes_are_certified(size):
    for seed in range(60):
        random = Random(seed)
        flows = [(random.randrange(3), random.randrange(3), random.randint(1, size)) for _ in range(8)]
        instance = cb.Instance(
            cb.Coflow(i, flows[i::4], random.choice(WIDE), random.randint(0, size) * (seed % 2)) for i in range(4)
        )
        found = order_optimum(cb.first_fit(instance), TimeLimit())
        assert found.value.exact == optimum_lower(instance, found.certificate), seed


def test_five_flows_with_one_heavy_coflow_are_certified():
    heavy = cb.Coflow("c0", [(1, 1, 436779), (0, 2, 580144)], 10**8, 948298)
    light = [cb.Coflow("c1", [(0, 1, 735372), (2, 0, 406391)], 1, 633088), cb.Coflow("c2", [(1, 1, 988910)], 2, 24204)]
    assert study_gap(cb.Instance([heavy, *light]), Options(), InProcess(), Start(solve_lp=False)).opt.certified
