"""The integer program over events, whose size does not depend on the flows' sizes."""

from fractions import Fraction

import pytest
from oracles import ROOT
from switch_oracles import brute_force, tiny_case

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.switches.events import EventProgram
from coflowbench.problems.switches.loads import SwitchWorkload


def test_it_agrees_with_brute_force():
    compared = 0
    for seed in range(25):
        instance, options = tiny_case(seed, units=6)
        variant = variant_of(problem := Problem.given("completion", 1, options["speeds"], options["assign"]))
        if instance.n_flows and problem.fabric.speeds != (1,):
            work = SwitchWorkload(variant.instance_of(instance), problem.fabric)
            program = EventProgram(work, work.cost(variant.schedules.one_at_a_time(work.instance)))
            lower, schedule = program.solve("highs", TimeLimit(60))
            assert lower == work.cost(schedule), seed
            assert schedule.cost == brute_force(work.instance, **options)["completion"], seed
            compared += 1
    assert compared >= 15


@pytest.mark.slow
def test_three_coflows_with_long_flows_are_proved():
    """Each pair of them shares a port, and the ports' own bounds each assume another order."""
    [result] = cb.gap(ROOT / "tests/cases/three-coflows-two-speeds.json", ["fls"], speeds="4,1", assign="flow")
    assert result.opt.proved and result.opt.exact == Fraction("417.25")
