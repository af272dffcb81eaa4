"""The tasks that studies hand to an executor."""

from __future__ import annotations

import random
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from coflowbench.algorithms.plugins import run_algorithm
from coflowbench.algorithms.registry import Algorithm
from coflowbench.bounds.time_indexed.enclosure import LpSolution
from coflowbench.bounds.time_indexed.value import solve_lp
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate
from coflowbench.exact.optimum import Optimum, order_optimum, time_indexed_optimum
from coflowbench.execution.budget import Budget
from coflowbench.execution.tasks import Outcome, Report
from coflowbench.formulations.catalogue import build_model
from coflowbench.instance import Instance
from coflowbench.limits import Deadline, Skipped
from coflowbench.schedule import Schedule
from coflowbench.studies.options import Options
from coflowbench.usercode import UserCode

if TYPE_CHECKING:
    from coflowbench.bounds.relaxations import ModelValue


@dataclass(frozen=True)
class Runs:
    """An algorithm's runs on one instance."""

    costs: tuple[Fraction, ...]
    best: Schedule
    worst: Schedule

    @property
    def mean(self) -> Fraction:
        return sum(self.costs, Fraction(0)) / len(self.costs)


def lp_stage(instance: Instance, options: Options, deadline: Deadline, report: Report) -> LpSolution:
    def checked(solution: LpSolution) -> LpSolution:
        if (lp_lower(instance, solution.dual.to_json()), lp_upper(instance, solution.primal.to_json())) != (
            solution.value.lower,
            solution.value.upper,
        ):
            raise BadCertificate("the verifier gets other bounds from the LP's solutions")
        return solution

    return checked(solve_lp(instance, deadline.share(0.95), options.lp_tolerance, options.solver, report))


def algorithm_stage(
    chosen: Algorithm,
    instance: Instance,
    lp: LpSolution | None,
    options: Options,
    deadline: Deadline,
    report: Report,
) -> Runs:
    def interim(schedule: Schedule) -> None:
        report(Runs((schedule.cost,), schedule, schedule))

    runs: Runs | None = None
    for repeat in range(1 if chosen.built_in else options.repeats):
        seeds = np.random.SeedSequence([options.seed, repeat])
        if not chosen.built_in:  # for plug-ins that use the global generators
            random.seed(int(seeds.generate_state(1)[0]))
            np.random.seed(seeds.generate_state(1))
        rng = np.random.default_rng(seeds)
        found = run_algorithm(
            chosen, instance, lp=lp, rng=rng, solver=options.solver, deadline=deadline, report=interim
        )
        seen = [runs.best, runs.worst, found] if runs else [found]
        runs = Runs((*(runs.costs if runs else ()), found.cost), min(seen, key=_cost), max(seen, key=_cost))
    assert runs is not None
    return runs


def effort_of(chosen: Algorithm) -> int:
    return chosen.effort


def run_within(
    budget: Budget, chosen: Algorithm, instance: Instance, lp: Outcome[LpSolution], options: Options
) -> Outcome[Runs]:
    """Run an algorithm in its share of the budget, unless it needs an LP solution that there is not."""
    if chosen.needs_lp and lp.value is None:
        budget.release(effort_of(chosen))
        return Outcome(lp.status, message=f"it needs the LP: {lp.message}")
    task = partial(algorithm_stage, chosen, instance, lp.value if chosen.needs_lp else None, options)
    # A quick algorithm rarely needs its share, but may be the one that has to compile first fit.
    owner = "" if chosen.built_in else chosen.code.fingerprint
    outcome = budget.run(task, effort_of(chosen), owner, at_least=0.2 * (effort_of(chosen) == 1))
    if outcome.value and outcome.status != "ok":
        return replace(outcome, status="ok", message=f"its best schedule so far: {outcome.message}")
    return outcome


def exact_stage(incumbent: Schedule, method: str, solver: str, deadline: Deadline, report: Report) -> Optimum:
    if method == "time-indexed":
        return time_indexed_optimum(incumbent, deadline.share(0.9), solver)
    if not incumbent.instance.bipartite:
        raise Skipped("the order search needs a bipartite graph")
    return order_optimum(incumbent, deadline.share(0.97), solver, _throttled(report))


def certify_stage(instance: Instance, certificate: Any, deadline: Deadline, report: Report) -> Fraction:
    return optimum_lower(instance, certificate)


def model_stage(
    model: str | UserCode, instance: Instance, solver: str, deadline: Deadline, report: Report
) -> ModelValue:
    from coflowbench.bounds.relaxations import model_value  # imports Pyomo

    built = build_model(model, instance) if isinstance(model, str) else model.load()(instance)
    return model_value(built, solver, deadline.share(0.9), instance if isinstance(model, str) else None)


def _cost(schedule: Schedule) -> Fraction:
    return schedule.cost


def _throttled(report: Report) -> Callable[[object], None]:
    """Spend at most a twentieth of the time on reports, which can be large."""
    quiet_until = time.monotonic() + 0.1

    def send(value: object) -> None:
        nonlocal quiet_until
        if (started := time.monotonic()) >= quiet_until:
            report(value)
            quiet_until = started + 20 * (time.monotonic() - started)

    return send
