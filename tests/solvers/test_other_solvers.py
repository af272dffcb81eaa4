"""Solvers that are reached through Pyomo."""

import itertools
import os
import shutil
import tempfile
from fractions import Fraction
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import SMALL
from pyomo.common.tempfiles import TempfileManager
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.value import solve_lp
from coflowbench.solvers import through_pyomo
from coflowbench.solvers.dispatch import require_solver, solve
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Builder, Solution

SOLVERS = [
    "appsi_highs",
    pytest.param("glpk", marks=pytest.mark.skipif(not shutil.which("glpsol"), reason="needs GLPK")),
    pytest.param("cbc", marks=pytest.mark.skipif(not shutil.which("cbc"), reason="needs CBC")),
]


@pytest.mark.parametrize("solver", SOLVERS)
def test_other_solvers_give_the_same_values(solver):
    result = cb.gap(cb.read(SMALL / "s02.csv"), ["hypergraph", "shafiee-ghaderi"], solver=solver, cross_check=True)
    assert (result.lp.exact, result.opt.exact, result.cross_check.exact) == (Fraction(785, 14), 79, 79)
    assert all(cell.within_guarantee for cell in result.algorithms.values())


@pytest.fixture
def hard():
    """A MIP that no solver finishes in a second: split 40 items evenly in 5 measures. Its value is at least 1000."""
    sizes, builder = np.random.default_rng(0).integers(100, size=(5, 40)), Builder()
    chosen, errors = builder.columns(40, upper=1, integer=True), builder.columns(10, 1)
    builder.columns(1, 1, lower=700)
    rows = builder.rows(5, sizes.sum(axis=1) // 2, sizes.sum(axis=1) // 2)
    builder.entries(np.repeat(rows, 40), np.tile(chosen, 5), sizes.ravel())
    builder.entries(np.repeat(rows, 2), errors, [1, -1] * 5)
    return builder.build(offset=300)


@pytest.mark.slow_after_first
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_timeout_keeps_the_bound_and_leaves_no_file(solver, hard, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    found = solve(hard, solver, TimeLimit(1))
    assert 999 < found.bound <= found.objective and not found.optimal and not list(tmp_path.iterdir())


class Stub:
    """A solver that answers through HiGHS, and whose class can be given a fault."""

    def available(self, exception_flag):
        return True

    def solve(self, model, **arguments):
        type(self).options = arguments["options"]
        return pyo.SolverFactory("appsi_highs").solve(model, load_solutions=False, options={"threads": 1})


@pytest.fixture
def register():
    def register(stub):
        names.append(f"gurobi_{stub.__name__}")
        pyo.SolverFactory.register(names[-1])(stub)
        return names[-1]

    names = []
    yield register
    for name in names:
        pyo.SolverFactory.unregister(name)


def test_infeasibility_at_the_time_limit_proves_nothing(hard, register, monkeypatch):
    class Hurried(Stub):
        def solve(self, model, **arguments):
            return SimpleNamespace(solver=SimpleNamespace(termination_condition=pyo.TerminationCondition.infeasible))

    name = register(Hurried)
    monkeypatch.setattr(through_pyomo, "time", SimpleNamespace(monotonic=itertools.count(0, 5).__next__))
    assert solve(hard, name, TimeLimit(60)).infeasible
    assert solve(hard, name, TimeLimit(5.9)) == Solution()


def test_a_persistent_solver_gets_its_model_and_one_thread(register, capfd):
    class Persistent(Stub, PersistentSolver):
        def __init__(self):
            self.model = None

        def set_instance(self, model):
            self.model = model
            os.write(1, b"a banner")

        def solve(self, model, **arguments):
            return super().solve(self.model, **arguments)

    require_solver(register(Persistent))
    assert Persistent.options["Threads"] == 1 and not capfd.readouterr().out


def test_a_solver_that_cannot_do_the_work_is_refused_at_the_start(register, tmp_path, monkeypatch):
    class NoDuals(Stub):
        def solve(self, model, **arguments):
            model.dual.direction = pyo.Suffix.LOCAL
            return super().solve(model, **arguments)

    class Crashes(Stub):
        def solve(self, model, **arguments):
            TempfileManager.push().create_tempfile()
            raise OSError("no licence")

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for stub, cause in ((NoDuals, "gives no dual values"), (Crashes, "fails on a tiny LP: OSError: no licence")):
        with pytest.raises(cb.InputError, match=cause):
            cb.gap(cb.generate(), solver=register(stub))
    assert not list(tmp_path.iterdir())
    TempfileManager.pop()


def test_highs_recovers_after_a_call_with_other_threads():
    theirs = highspy.Highs()
    theirs.resetGlobalScheduler(True)
    theirs.setOptionValue("threads", 3)
    theirs.run()
    assert solve_lp(cb.read(SMALL / "s02.csv"), TimeLimit()).value.exact == Fraction(785, 14)


@pytest.mark.parametrize(("status", "seconds"), [("kSolveError", 60), ("kInfeasible", 0)])
def test_a_doubtful_status_of_highs_proves_nothing(status, seconds, monkeypatch):
    builder, run = Builder(), Highs._run
    builder.columns(1, 1, lower=3, integer=True)
    monkeypatch.setattr(Highs, "_run", lambda self: (run(self), getattr(highspy.HighsModelStatus, status))[1])
    assert solve(builder.build(), "highs", TimeLimit(seconds)) == Solution()
