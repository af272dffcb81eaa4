"""The built-in algorithms for deadlines. heuristics.py has their rules."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from coflowbench.algorithms.declaration import QUICK, algorithm
from coflowbench.algorithms.simple_orders import VARYS
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.deadlines import heuristics
from coflowbench.problems.deadlines.objective import ON_TIME
from coflowbench.problems.deadlines.plans import schedule_of
from coflowbench.problems.deadlines.workload import Plan, Workload, workload_of

SUPPORTS = {"objective": ON_TIME}
DCOFLOW = "after Luu et al., IFIP Networking 2022"


@algorithm(summary="earliest deadline first, without the late ones", source="folklore", supports=SUPPORTS, effort=QUICK)
def edf(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _run(instance, problem, partial(heuristics.earliest_deadline_first, time_limit=time_limit))


@algorithm(
    name="cs-mha",
    summary="Moore and Hodgson's rule on each port",
    source="after Luo et al., ICC 2016",
    supports=SUPPORTS,
)
def cs_mha(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _in_order(instance, problem, heuristics.moore_hodgson_order, time_limit)


@algorithm(summary="order and admission from the most loaded port", source=DCOFLOW, supports=SUPPORTS)
def dcoflow(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _in_order(instance, problem, partial(heuristics.dcoflow_order, weighted=False), time_limit)


@algorithm(summary="dcoflow with weights", source=DCOFLOW, supports=SUPPORTS)
def wdcoflow(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _in_order(instance, problem, partial(heuristics.dcoflow_order, weighted=True), time_limit)


@algorithm(
    summary="admission on arrival, with rates reserved up to the deadline",
    source=f"after {VARYS}",
    supports=SUPPORTS | {"rates": True},
)
def varys(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _run(instance, problem, partial(heuristics.reserve_rates, time_limit=time_limit))


FUNCTIONS = (edf, cs_mha, dcoflow, wdcoflow, varys)


def _in_order(instance: Instance, problem: Problem, rule: heuristics.Rule, time_limit: TimeLimit) -> AnySchedule:
    return _run(instance, problem, partial(heuristics.at_each_release, rule=rule, time_limit=time_limit))


def _run(instance: Instance, problem: Problem, method: Callable[[Workload], Plan]) -> AnySchedule:
    workload = workload_of(instance, rates=problem.rates)
    return schedule_of(instance, workload, method(workload))
