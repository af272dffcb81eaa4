"""Stretching an LP solution."""

import numpy as np
import pytest
from oracles import tiny

from coflowbench.commands.claims import inequalities
from coflowbench.core.limits import TimeLimit
from coflowbench.hypergraph.stretch import Stretch, safe_deadlines, sample_theta
from coflowbench.lp.value import solve_lp


def solution(seed):
    return solve_lp(tiny(seed, units=16), TimeLimit()).primal


def test_the_expectation_and_the_best_theta_match_a_fine_grid():
    thetas = (np.arange(40_000) + 0.5) / 40_000
    for seed in range(25):
        x = solution(seed)
        instance, stretch = x.instance, Stretch(x)
        sent = np.zeros((instance.n_flows, x.last.max() + 1))
        for flow, time, _, amount in x.pieces():
            sent[flow, time:] += float(amount / int(instance.size[flow]))
        times = np.zeros((instance.n_coflows, len(thetas)))
        for flow, curve in enumerate(sent):
            after = np.searchsorted(curve, thetas)
            reached = after - (curve[after] - thetas) / (curve[after] - curve[after - 1])
            times[instance.owner[flow]] = np.maximum(times[instance.owner[flow]], reached)
        deadlines = np.ceil(times / thetas - 1e-9)
        for i in range(instance.n_coflows):
            assert float(stretch.expected_deadline(i).lower) == pytest.approx(
                (2 * thetas * deadlines[i]).mean(), rel=1e-3
            )
        best = instance.float_weights @ stretch.deadlines(stretch.best_theta())
        assert best <= (instance.float_weights @ deadlines).min() + 1e-9


def test_stretched_and_averaged_schedules_are_feasible_and_meet_their_deadlines():
    for seed in range(40):
        x, theta = solution(seed), sample_theta(seed)
        stretch = Stretch(x)
        for schedule, deadlines in (
            (stretch.stretched(theta), stretch.deadlines(theta)),
            (stretch.averaged(), safe_deadlines(x.means)),
        ):
            assert not inequalities.infeasibility(schedule)
            assert np.all(schedule.last <= np.array(deadlines)[x.instance.owner[schedule.flow]])


def test_theta_is_drawn_with_density_two_theta():
    draws = [float(sample_theta(seed)) for seed in range(4000)]
    assert np.mean(draws) == pytest.approx(2 / 3, abs=0.015) and np.mean(np.array(draws) < 0.5) == pytest.approx(
        1 / 4, abs=0.02
    )
