"""The simplex method in fractions, against SciPy."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from coflowbench.core.limits import TimeLimit
from coflowbench.solvers import rational
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Builder
from coflowbench.solvers.rational import exact_cost


def program_of(cost, matrix, sides, lower, upper):
    builder = Builder()
    builder.columns(len(cost), cost, lower, upper)
    builder.rows(len(sides), upper=sides)
    builder.entries(*np.nonzero(matrix), matrix[np.nonzero(matrix)])
    return builder.build()


@pytest.mark.parametrize("start", ["from HiGHS", "from scratch", "by Bland's rule"])
def test_random_lps(start, monkeypatch):
    if start != "from HiGHS":
        monkeypatch.setattr(Highs, "basis", lambda _: None)
    if start == "by Bland's rule":
        monkeypatch.setattr(rational, "STALLED_PIVOTS", 0)
    statuses = set()
    for seed in range(80):
        random = np.random.default_rng(seed)
        cost, matrix, sides = random.integers(-3, 6, 5), random.integers(-3, 4, (6, 5)), random.integers(-4, 9, 6)
        lower, upper = random.choice([0, -2, -np.inf], 5), random.choice([0, 3, np.inf], 5)
        program = program_of(cost, matrix, sides, lower, upper)
        found = rational.solve_in_fractions(program, exact_cost(program), TimeLimit())
        expected = linprog(cost, matrix, sides, bounds=np.stack([lower, upper], axis=1), options={"presolve": False})
        statuses.add(expected.status)
        if expected.status == 0:
            assert float(found.value) == pytest.approx(expected.fun), seed
        elif expected.status == 2:
            ray = np.array([-float(found.y.get(row, 0)) for row in range(6)])
            least = linprog((ray @ matrix).round(9), bounds=np.stack([lower, upper], axis=1)).fun
            assert ray.min() >= 0 and least > ray @ sides + 1e-6, seed
        else:
            assert found is None, seed
    assert statuses == {0, 2, 3}


def test_a_cost_that_no_float_can_see_counts():
    program = program_of([-1, -1], np.array([[1, 1]]), [1], 0, 1)
    for better in (0, 1):
        cost = {0: -1, 1: -1, better: -1 - Fraction(1, 10**40)}
        assert rational.solve_in_fractions(program, cost, TimeLimit()).x == {better: 1}
