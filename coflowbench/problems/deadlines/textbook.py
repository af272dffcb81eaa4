"""The textbook integer program in Pyomo, for `--exact time-indexed`, `--cross-check` and `export`.

It is the model of models/on_time_mip.py, which does not ship in the package. A solver gets it with numbers
in the range of solvers/trust.py.
"""

from __future__ import annotations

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
from coflowbench.solvers import trust
from coflowbench.solvers.dispatch import bound_below, solve_model
from coflowbench.solvers.models.textbook import MAX_VARIABLES

SOLVER_SHARE = 0.9
"""Of the time. The rest is for making the solver's schedule exact."""
MAX_CUTS = 50
"""So many sets of coflows are ruled out that fit only in the rounded model. Each takes another solve."""
ROUNDED = "the solver's tolerances could matter, so it got the data with fewer digits, and its bound is then too weak"


def integer_program(instance: Instance, workload: Workload) -> Any:
    """z[i] accepts coflow i, and x[f, k] is what flow f sends in interval k. Times and sizes are in the user's units.

    A coflow that is not in the workload has no constraint.
    """
    return _with_amounts(instance, workload, *_intervals(workload), tick=instance.scale / workload.ticks)


def _program_in_range(instance: Instance, workload: Workload) -> Any:
    """With numbers for which a solver is believed: the same program in its common unit, or else a relaxation."""
    lengths, windows = _intervals(workload)
    lengths = _no_longer_than_needed(lengths, windows)
    numbers = [*lengths, *(demand.size for request in windows for demand in request.demands)]
    unit = 1 if workload.whole else math.gcd(*numbers)
    if max(numbers) <= unit * trust.LARGEST_NUMBER:
        return _with_amounts(instance, workload, lengths, windows, tick=Fraction(1, unit))

    # Here x[f, k] is the share of interval k that flow f takes, so each flow's demand can have a unit of its own.
    model = _variables(instance, windows, pyo.NonNegativeReals)
    for request, window in windows.items():
        for flow, _, _, size in request.demands:
            # The size is rounded down and the lengths up. That only makes room, so the bound holds for the real data.
            tick = Fraction(trust.LARGEST_NUMBER, max(size, *(lengths[k] for k in window)))
            sent = sum(math.ceil(lengths[k] * tick) * model.x[flow, k] for k in window)
            model.demand.add(sent == math.floor(size * tick) * model.z[request.number])
    _limit_ports(model, windows, [1.0] * len(lengths))
    return model


def _intervals(workload: Workload) -> tuple[list[int], dict[Request, range]]:
    """The lengths in ticks between the releases and deadlines, and the intervals that each coflow may use."""
    times = sorted({time for request in workload.requests for time in (request.release, request.deadline)})
    by_rounds = workload.whole and not workload.bipartite  # König's theorem fails, so each round is an interval
    place = {time: n for n, time in enumerate(times)}
    size = sum(
        len(r.demands) * (r.deadline - r.release if by_rounds else place[r.deadline] - place[r.release])
        for r in workload.requests
    )
    if size > MAX_VARIABLES:
        raise Skipped(f"too large: the integer program needs {size:,} variables, above the limit of {MAX_VARIABLES:,}")
    if by_rounds:
        times = sorted({*times, *(time for r in workload.requests for time in range(r.release, r.deadline))})
    windows = {r: range(bisect_left(times, r.release), bisect_left(times, r.deadline)) for r in workload.requests}
    return [end - begin for begin, end in pairwise(times)], windows


def _with_amounts(
    instance: Instance, workload: Workload, lengths: list[int], windows: dict[Request, range], tick: Fraction
) -> Any:
    model = _variables(instance, windows, pyo.NonNegativeIntegers if workload.whole else pyo.NonNegativeReals)
    # Each flow of an accepted coflow sends its size within its window.
    for request, window in windows.items():
        for flow, _, _, size in request.demands:
            model.demand.add(sum(model.x[flow, k] for k in window) == float(size * tick) * model.z[request.number])
    _limit_ports(model, windows, [float(length * tick) for length in lengths])
    return model


def _variables(instance: Instance, windows: dict[Request, range], domain: Any) -> Any:
    model = pyo.ConcreteModel("on-time weight")
    model.z = pyo.Var(range(instance.n_coflows), domain=pyo.Binary)
    amounts = [(demand.flow, k) for request, window in windows.items() for demand in request.demands for k in window]
    model.x = pyo.Var(amounts, domain=domain)
    weight = sum(float(weight) * model.z[i] for i, weight in enumerate(instance.weights))
    model.on_time = pyo.Objective(expr=weight, sense=pyo.maximize)
    model.demand, model.capacity = pyo.ConstraintList(), pyo.ConstraintList()
    return model


def _limit_ports(model: Any, windows: dict[Request, range], capacities: list[float]) -> None:
    """In each interval, the flows on a port together take at most its capacity."""
    users = defaultdict(list)
    for request, window in windows.items():
        for flow, src, dst, _ in request.demands:
            for k in window:
                users[src, k].append(model.x[flow, k])
                users[dst, k].append(model.x[flow, k])
    for (_, k), sent in users.items():
        model.capacity.add(sum(sent) <= capacities[k])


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
    model = _program_in_range(instance, workload)
    # The solver minimises minus the whole weights, so that its bound can be rounded to a whole number.
    model.on_time.set_value(-sum(float(weight) * model.z[i] for i, weight in workload.weights.items()))
    model.on_time.sense = pyo.minimize
    model.cuts = pyo.ConstraintList()
    bound = sum(workload.weights.values())
    for _ in range(MAX_CUTS + 1):
        solution = solve_model(model, solver, time_limit.share(SOLVER_SHARE))
        bound = -bound_below(-known, solution, solver, least=-bound)
        if solution.x is None or bound == known:
            return {}, bound
        # The solver's choice of coflows counts only if they fit in exact arithmetic too.
        chosen = workload.of(request for request in workload.requests if model.z[request.number].value)
        try:
            found = plan_or_cut(workload, chosen, time_limit)
        except Undecided:
            return {}, bound
        if isinstance(found, dict):
            return found, bound
        # They do not fit. Rule out that all those behind the conflict are accepted, and solve again.
        clashing = [i for i in chosen.weights if found.needs.get(i)]
        model.cuts.add(sum(model.z[i] for i in clashing) <= len(clashing) - 1)
    trust.noted(ROUNDED)
    return {}, bound
