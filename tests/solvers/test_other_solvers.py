"""Solvers that are reached through Pyomo."""

import shutil
from fractions import Fraction

import pytest
from conftest import SMALL

import coflowbench as cb


@pytest.mark.parametrize("solver", ["appsi_highs", "glpk"])
def test_other_solvers_give_the_same_values(solver):
    if solver == "glpk" and not shutil.which("glpsol"):
        pytest.skip("GLPK is not installed")
    result = cb.gap(cb.read(SMALL / "s02.csv"), ["hypergraph", "shafiee-ghaderi"], solver=solver, cross_check=True)
    assert (result.lp.exact, result.opt.exact, result.cross_check.exact) == (Fraction(785, 14), 79, 79)
    assert all(cell.within_guarantee for cell in result.algorithms.values())
