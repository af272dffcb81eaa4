"""The time-indexed LP's value, against the literal model."""

import itertools
from fractions import Fraction

import pytest
from conftest import MEDIUM
from oracles import literal, tiny

import coflowbench as cb
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.core.limits import TimeLimit
from coflowbench.lp import bracket, interior
from coflowbench.lp import value as lp
from coflowbench.lp.relaxations import model_value
from coflowbench.solvers.models.catalogue import build_model


def verified(instance, solution):
    assert lp_lower(instance, solution.dual.to_json()) == solution.value.lower
    assert lp_upper(instance, solution.primal.to_json()) == solution.value.upper
    return solution.value


def value_of(name, instance):
    return model_value(build_model(name, instance), "highs", TimeLimit()).value.exact


@pytest.mark.slow_after_first
@pytest.mark.parametrize("batch", range(4))
def test_the_literal_and_the_reduced_lp_agree(batch):
    for seed in range(60 * batch, 60 * batch + 60):
        instance = tiny(seed, bipartite=seed % 4 > 0)
        value = verified(instance, lp.solve_lp(instance, TimeLimit())).exact
        assert float(value) == pytest.approx(literal("lp", instance), abs=1e-6), seed
        assert value == value_of("time-indexed", instance), seed


@pytest.mark.slow_after_first
@pytest.mark.parametrize("structured", [True, False, None])
def test_the_bracket_holds_the_full_lp(structured, monkeypatch):
    monkeypatch.setattr(lp, "FULL_COLUMNS", 0)
    turns = itertools.cycle([True, False] if structured is None else [structured])  # None: the methods alternate
    monkeypatch.setattr(interior, "suits", lambda _: next(turns))
    for seed in range(24):
        instance = tiny(seed, units=90, releases=[[0], [0, 7, 30], [5, 10**9]][seed % 3], bipartite=seed % 4 > 0)
        full = lp.solve_full(instance, TimeLimit()).value.exact
        for tolerance in (1e-2, 1e-6):
            value = verified(instance, lp.solve_lp(instance, TimeLimit(), tolerance))
            assert value.lower <= full <= value.upper <= value.lower * (1 + 1.01 * tolerance), seed


@pytest.mark.parametrize("edges", [1, 2, 8, 50])
def test_parallel_edges_have_the_papers_gap(edges):
    assert cb.gap(cb.generate("parallel", max_size=edges), []).gap.exact == Fraction(2 * edges, edges + 1)


def test_a_very_long_horizon_is_bracketed():
    value = lp.solve_lp(cb.generate("parallel", max_size=10**12), TimeLimit()).value
    assert value.lower <= Fraction(10**12 + 1, 2) <= value.upper <= value.lower * 1.0001


def test_a_grid_that_is_too_large_still_leaves_a_bracket(monkeypatch):
    monkeypatch.setattr(bracket, "MAX_VARIABLES", 100)
    instance = cb.read(MEDIUM / "m07.csv")
    value = verified(instance, lp.solve_lp(instance, TimeLimit(), 1e-2))
    assert value.lower <= 14255.508 and 14252.55 <= value.upper <= 1.011 * value.lower
