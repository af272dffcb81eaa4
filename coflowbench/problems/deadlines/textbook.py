"""The textbook integer program in Pyomo, for `--exact time-indexed`, `--cross-check` and `export`.

It is the model of models/on_time_mip.py, which does not ship in the package.
"""

from __future__ import annotations

import contextlib
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import pairwise
from typing import Any

import pyomo.environ as pyo

from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.problems.deadlines.feasibility import Undecided, plan_or_cut
from coflowbench.problems.deadlines.workload import Plan, Request, Workload
from coflowbench.solvers.dispatch import bound_below, solve_model
from coflowbench.solvers.models.textbook import MAX_VARIABLES

SOLVER_SHARE = 0.9
"""Of the time. The rest is for making the solver's schedule exact."""


def integer_program(instance: Instance, workload: Workload, *, for_solver: bool = False) -> Any:
    """z[i] accepts coflow i, and x[f, k] is what flow f sends in interval k.

    Times and sizes are in the user's units, or `for_solver` the least whole numbers that say the same.
    A coflow that is not in the workload has no constraint.
    """
    times: Any = sorted({time for request in workload.requests for time in (request.release, request.deadline)})
    if times and workload.whole and not workload.bipartite:  # König's theorem fails, so each round is an interval
        times = range(times[0], times[-1] + 1)
    windows = {r: range(bisect_left(times, r.release), bisect_left(times, r.deadline)) for r in workload.requests}
    if (size := sum(len(request.demands) * len(window) for request, window in windows.items())) > MAX_VARIABLES:
        raise Skipped(f"too large: the integer program needs {size:,} variables, above the limit of {MAX_VARIABLES:,}")
    lengths = [end - begin for begin, end in pairwise(times)]
    tick = instance.scale / workload.ticks
    if for_solver:
        lengths = _no_longer_than_needed(lengths, windows)
        sizes = (demand.size for request in windows for demand in request.demands)
        tick = Fraction(1, 1 if workload.whole else math.gcd(*lengths, *sizes))

    model = pyo.ConcreteModel("on-time weight")
    model.z = pyo.Var(range(instance.n_coflows), domain=pyo.Binary)
    amounts = [(demand.flow, k) for request, window in windows.items() for demand in request.demands for k in window]
    model.x = pyo.Var(amounts, domain=pyo.NonNegativeIntegers if workload.whole else pyo.NonNegativeReals)
    weight = sum(float(weight) * model.z[i] for i, weight in enumerate(instance.weights))
    model.on_time = pyo.Objective(expr=weight, sense=pyo.maximize)
    model.demand, model.capacity = pyo.ConstraintList(), pyo.ConstraintList()
    users = defaultdict(list)
    for request, window in windows.items():
        for flow, src, dst, units in request.demands:
            model.demand.add(sum(model.x[flow, k] for k in window) == float(units * tick) * model.z[request.number])
            for k in window:
                users[src, k].append(model.x[flow, k])
                users[dst, k].append(model.x[flow, k])
    for (_, k), sent in users.items():
        model.capacity.add(sum(sent) <= float(lengths[k] * tick))
    return model


def _no_longer_than_needed(lengths: list[int], windows: dict[Request, range]) -> list[int]:
    """An interval in which every port could send all that may be sent there is as good as any longer one."""
    loads: list[Counter[int]] = [Counter() for _ in lengths]
    for request, window in windows.items():
        for k in window:
            loads[k].update(request.load)
    return [min(length, max(load.values(), default=0)) for length, load in zip(lengths, loads, strict=True)]


def solve_textbook(
    instance: Instance, workload: Workload, solver: str, time_limit: TimeLimit, known: int = 0, gap: float = 0
) -> tuple[Plan, int]:
    """A plan, and an upper bound in the workload's weights that rests on the solver's word.

    A checked schedule has the weight `known` on time. The solver may stop at the relative `gap`.
    """
    if not workload:
        return {}, 0
    model = integer_program(instance, workload, for_solver=True)
    model.on_time.set_value(-sum(float(weight) * model.z[i] for i, weight in workload.weights.items()))
    model.on_time.sense = pyo.minimize
    solution = solve_model(model, solver, time_limit.share(SOLVER_SHARE), gap)
    plan: Plan = {}
    if solution.x is not None:
        # The solver's choice of coflows counts only if they fit in exact arithmetic too.
        chosen = workload.of(request for request in workload.requests if model.z[request.number].value)
        with contextlib.suppress(Undecided):
            found = plan_or_cut(workload, chosen, time_limit)
            plan = found if isinstance(found, dict) else {}
    everyone = sum(workload.weights.values())
    return plan, -bound_below(-max(known, workload.value(plan)), solution, solver, least=-everyone)
