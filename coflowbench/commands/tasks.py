"""The tasks that studies hand to an executor."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from coflowbench.algorithms.registry import Algorithm
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.reading import BadCertificate
from coflowbench.commands.audit import audit
from coflowbench.commands.options import Options
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import Objective
from coflowbench.core.rate_schedule import Timetable
from coflowbench.core.schedule import AnySchedule, InvalidSchedule
from coflowbench.core.throttle import throttled
from coflowbench.core.usercode import UserCode
from coflowbench.formats.schedules.completions import Reported
from coflowbench.lp.enclosure import LpSolution, LpTimes, lp_from_json
from coflowbench.lp.value import is_large, solve_lp
from coflowbench.problems.running import run_algorithm
from coflowbench.problems.variant import Found, Variant
from coflowbench.solvers.models.catalogue import build_model
from coflowbench.solvers.trust import noted_doubts
from coflowbench.workers.tasks import Report

if TYPE_CHECKING:
    from coflowbench.lp.relaxations import ModelValue

LP_AIM, SEARCH_AIM, IMPROVE_AIM, MODEL_AIM = 0.95, 0.9, 0.97, 0.9
"""A task aims to end at this share of its time. The rest is for its last step and the answer. Solvers overrun most."""
USERS_AIM = 0.8
"""The same for a user's code, which may need a moment to start, and whose answer is still to be checked."""
PROGRAM_SEEDS = 2**31
"""A program's seed for a repeat is below this, so that it fits an `int` of C or Java."""


@dataclass(frozen=True)
class AlgorithmRuns:
    """An algorithm's runs on one instance."""

    values: tuple[Fraction, ...]
    best: AnySchedule
    worst: AnySchedule

    @classmethod
    def of(cls, objective: Objective, schedule: AnySchedule) -> AlgorithmRuns:
        return cls((objective.of(schedule),), schedule, schedule)

    def with_run(self, objective: Objective, schedule: AnySchedule) -> AlgorithmRuns:
        if schedule.reported != self.best.reported:
            raise InvalidSchedule("it answered with completion times in one run, and not in another")
        value = objective.of(schedule)
        best = schedule if objective.is_better(value, objective.best(self.values)) else self.best
        worst = schedule if objective.is_better(objective.worst(self.values), value) else self.worst
        return AlgorithmRuns((*self.values, value), best, worst)

    @property
    def mean(self) -> Fraction:
        return sum(self.values, Fraction(0)) / len(self.values)


def lp(instance: Instance, options: Options, time_limit: TimeLimit, report: Report) -> LpSolution:
    """The verifier rechecks each bracket that leaves here. On a small instance, only the last one is worth that."""
    confirmed: LpSolution | None = None

    def recheck(solution: LpSolution) -> LpSolution:
        nonlocal confirmed
        old_dual, old_primal = (confirmed.dual, confirmed.primal) if confirmed else (None, None)
        if solution.dual is not old_dual and lp_lower(instance, solution.dual.to_json()) != solution.value.lower:
            raise BadCertificate("the verifier gets another bound from the LP's dual solution")
        if solution.primal is not old_primal and lp_upper(instance, solution.primal.to_json()) != solution.value.upper:
            raise BadCertificate("the verifier gets another value for the LP's primal solution")
        confirmed = solution
        return solution

    def interim(solution: LpSolution) -> None:
        report(recheck(solution) if is_large(instance) else solution)

    shift = options.variant.objective.offset(instance)
    return recheck(solve_lp(instance, time_limit.share(LP_AIM), options.lp_tolerance, options.solver, interim, shift))


def saved_lp(instance: Instance, certificate: Any, time_limit: TimeLimit, report: Report) -> LpSolution:
    solution = lp_from_json(instance, certificate)
    solution.width()  # works out both values here, within the time limit
    return solution


def algorithm(
    chosen: Algorithm,
    instance: Instance,
    lp: LpTimes | None,
    options: Options,
    time_limit: TimeLimit,
    report: Report,
    longest_turn: float = math.inf,
) -> AlgorithmRuns:
    """`longest_turn` limits the seconds that a user's code is told it has, for one run."""
    variant = options.variant
    repeats = 1 if chosen.built_in else options.repeats
    runs: AlgorithmRuns | None = None

    def with_run(schedule: AnySchedule) -> AlgorithmRuns:
        return runs.with_run(variant.objective, schedule) if runs else AlgorithmRuns.of(variant.objective, schedule)

    def audited(instance: Instance, reported: Reported) -> Timetable:
        variant.require_times()
        return audit(instance, reported, time_limit, options.solver, partial=variant.schedules.partial)

    if chosen.reported:
        return with_run(audited(instance, chosen.reported))
    for repeat in range(repeats):
        seeds = np.random.SeedSequence([options.seed, repeat])
        # What the algorithm may ask for. It gets only those that it has parameters for.
        offers: dict[str, Any] = {"lp": lp, "solver": options.solver, "time_limit": time_limit}
        offers["rng"] = np.random.default_rng(seeds)
        if not chosen.built_in:
            state = int(seeds.generate_state(1)[0])
            random.seed(state)  # for plug-ins that use the global generators
            np.random.seed(seeds.generate_state(1))
            longest_turn = min(longest_turn, USERS_AIM * time_limit.left / (repeats - repeat))
            offers["turn"] = time_limit.at_most(longest_turn)
            offers |= {"seed": state % PROGRAM_SEEDS if repeat else options.seed, "audit": audited}
        runs = with_run(run_algorithm(chosen, instance, variant, report=lambda new: report(with_run(new)), **offers))
    assert runs is not None
    return runs


def search(incumbent: AnySchedule, method: str, options: Options, time_limit: TimeLimit, report: Report) -> Found:
    aim, progress = time_limit.share(SEARCH_AIM), throttled(report)
    with noted_doubts() as doubts:
        found = options.variant.search(incumbent, method, options.solver, aim, progress, options.opt_tolerance)
    return replace(found, doubt=doubts[0]) if doubts else found


def improve(start: Found, options: Options, time_limit: TimeLimit, report: Report) -> Found:
    aim, progress = time_limit.share(IMPROVE_AIM), throttled(report)
    return replace(start, schedule=options.variant.improve(start, options.solver, aim, progress, options.opt_tolerance))


def improve_stream(start: Found, options: Options, cores: int, time_limit: TimeLimit, report: Report) -> Found:
    aim, progress = time_limit.share(IMPROVE_AIM), throttled(report)
    return replace(start, schedule=options.variant.improve_stream(start, cores, aim, progress, options.opt_tolerance))


def certify(variant: Variant, instance: Instance, proof: Any, time_limit: TimeLimit, report: Report) -> Fraction:
    return variant.confirmed_bound(instance, proof)


def model(given: str | UserCode, instance: Instance, solver: str, time_limit: TimeLimit, report: Report) -> ModelValue:
    from coflowbench.lp.relaxations import model_value  # imports Pyomo

    built = build_model(given, instance) if isinstance(given, str) else given.load()(instance)
    return model_value(built, solver, time_limit.share(MODEL_AIM), instance if isinstance(given, str) else None)
