"""What a result makes of a solver's word."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from conftest import SMALL, InProcess
from oracles import brute_force, tiny
from tuning import tune

import coflowbench as cb
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options
from coflowbench.optimum.search import prefix
from coflowbench.problems.rounds.variant import Rounds
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Solution

TRAP = SMALL / "half-integral.csv"


@pytest.mark.parametrize("exact", ["order", "time-indexed"])
@pytest.mark.parametrize("lie", ["inflates", "gives up", "stops early"])
def test_a_lying_solver_cannot_certify_a_wrong_optimum(monkeypatch, lie, exact):
    honest = Highs.solve

    def lying(self, time_limit):
        truth = honest(self, time_limit)
        if lie == "gives up":
            return Solution(infeasible=True, bound=np.inf, y=None if truth.y is None else -np.ones(len(truth.y)))
        if lie == "stops early":
            return replace(truth, optimal=True, x=None if truth.y is None else truth.x, bound=truth.bound + 1)
        return replace(
            truth, objective=truth.objective * 2, bound=truth.bound * 2, y=None if truth.y is None else truth.y * 2
        )

    monkeypatch.setattr(Highs, "solve", lying)
    tune(monkeypatch, prefix, fraction_columns=0)  # or else these small LPs would be solved without it
    uncertified = 0
    for instance in [cb.read(TRAP), *(tiny(seed, coflows=5, units=13) for seed in range(15))]:
        result = study_gap(instance, Options(exact=exact, time_limit=20), InProcess())
        assert not result.opt.certified or result.opt.exact == brute_force(instance)
        uncertified += not result.opt.certified
    assert uncertified or (lie, exact) == ("stops early", "order")


def test_the_solvers_word_is_proved_but_not_certified(cli):
    assert "proved" in cli("gap", TRAP, "--exact", "time-indexed", "--out", "saved").out.splitlines()[1]
    assert cli("verify", "saved", "--format", "json").first["optimum"] == "proved, NOT certified"


def test_the_cross_check_fails_when_the_methods_disagree(monkeypatch):
    from coflowbench.problems.rounds import optimum

    assert not study_gap(cb.read(TRAP), Options(cross_check=True), InProcess()).failures()
    monkeypatch.setattr(
        optimum,
        "time_indexed_optimum",
        lambda incumbent, *_: optimum.Optimum(Fraction(30), cb.first_fit(incumbent.instance, ["c2", "c4", "c1", "c3"])),
    )
    result = study_gap(cb.read(TRAP), Options(cross_check=True), InProcess())
    assert "disagree" in result.failures()[0] and not result.opt.certified


def test_a_solver_bound_above_a_schedule_fails_the_cross_check(monkeypatch):
    from coflowbench.optimum.search import mip

    monkeypatch.setattr(mip, "solve_model", lambda *_: Solution(bound=1000))
    assert "above the cost" in study_gap(cb.read(TRAP), Options(cross_check=True), InProcess()).failures()[0]


def test_reported_times_keep_their_column_if_a_starter_has_its_name(tmp_path):
    instance, name = cb.Instance([cb.Coflow("c", [("a", "b", 2)])]), Rounds.starters[0]
    (tmp_path / f"{name}.csv").write_text("coflow,completion\nc,7\n")
    result = cb.gap(instance, [], completions=tmp_path / f"{name}.csv", lp=False)
    assert (result.algorithms[name].cost, result.algorithms[name].reported, result.opt.exact) == (7, True, 2)
