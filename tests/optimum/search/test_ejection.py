"""Rounding by ejection chains, from amounts that are fractional on purpose."""

import itertools

import numpy as np
from conftest import SMALL
from oracles import recount
from tuning import tune

import coflowbench as cb
from coflowbench.core.colouring import colour_blocks
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.search import polish
from coflowbench.optimum.search.polish import round_by_ejection
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.models.blocks import Blocks, Completion


def test_an_interior_point_becomes_a_schedule_that_is_hardly_later():
    fractional = on_time = 0
    for seed in range(15):
        instance = cb.generate("sparse", coflows=8, ports=4, max_size=9, max_release=20, seed=seed)
        given = cb.first_fit(instance)
        steps = [Completion(i, given.completion[i], given.completion[i]) for i in np.argsort(given.completion)]
        blocks = Blocks(instance, steps)
        x = Highs(solver="ipx", run_crossover="off", presolve="off").load(blocks.program().lp).solve(TimeLimit()).x
        amounts = round_by_ejection(blocks, x, TimeLimit())
        schedule = colour_blocks(instance, *blocks.variables, amounts, blocks.low, TimeLimit())
        assert recount(schedule) and np.all(schedule.completion <= given.completion + 2), seed
        fractional += np.abs(x - x.round()).max() > 0.1
        on_time += np.all(schedule.completion <= given.completion)
    assert fractional == 15 and on_time >= 10


def test_a_block_gets_longer_where_no_whole_amounts_fit(monkeypatch):
    tune(monkeypatch, polish, mip_variables=0)
    instance = cb.read(SMALL / "half-integral.csv")
    in_turn = cb.first_fit(instance, instance.coflows[::-1])
    polishers = {order: polish.Polisher(instance, TimeLimit()) for order in itertools.permutations(range(4))}
    costs = [recount(polisher.improve(order, 0, in_turn)) for order, polisher in polishers.items()]
    assert min(costs) == 23 < in_turn.cost  # with fractions, 22 is possible
