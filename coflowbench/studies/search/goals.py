"""What a search can maximise. Every score is of the options' objective."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from coflowbench.algorithms.first_fit import first_fit
from coflowbench.algorithms.registry import BUILT_IN
from coflowbench.bounds.ports import FullTable, solo_bound
from coflowbench.bounds.time_indexed.value import solve_lp
from coflowbench.errors import InputError
from coflowbench.execution.tasks import Executor
from coflowbench.instance import Instance
from coflowbench.interval import Interval, point, quotient
from coflowbench.limits import Deadline, Skipped
from coflowbench.objective import CCT, offset
from coflowbench.results.records import Result
from coflowbench.schedule import Schedule
from coflowbench.studies.gap.study import study_gap
from coflowbench.studies.options import Options
from coflowbench.studies.search.climb import NO_SCORE
from coflowbench.studies.search.mutations import Genome, Space
from coflowbench.studies.stages import algorithm_stage, exact_stage

GOALS = ("gap", "ratio", "excess")
ESTIMATE_SECONDS = 15
"""A shorter search does not repay compiling the estimates."""
TABLE_COFLOWS = 12
"""The port bound has a table over all sets of coflows. With more, it costs more than it saves."""
ESTIMATE_ROUNDS = 62
"""The estimates keep a port's rounds in the bits of one integer."""
CANDIDATE_SECONDS = 5
"""Nearly all candidates take milliseconds. The rare hard one is passed over."""


class NamedGoal:
    """optimum / LP, cost / optimum, or the excess: the optimum over the sum of w_i (2 c_i - 1).

    Parallel edges have an excess of exactly 1, so a gap above 2 needs an excess above 1.
    """

    def __init__(self, name: str, space: Space, options: Options) -> None:
        if name not in GOALS:
            raise InputError(f"a search maximises {', '.join(GOALS)} or a function of a result, not {name!r:.40}")
        if name == "ratio" and len(options.algorithms) != 1:
            raise InputError("a search for a bad ratio needs exactly one algorithm")
        self.name, self.space, self.options = name, space, options
        self.algorithm = options.algorithms[0] if name == "ratio" else None
        small = space.max_coflows <= TABLE_COFLOWS and space.max_units * (1 + space.releases) < ESTIMATE_ROUNDS
        self._estimated = (
            small and options.time_limit >= ESTIMATE_SECONDS and self.algorithm in (None, BUILT_IN["fukunaga"])
        )

    def estimate(self, genome: Genome, needed: float) -> float | None:
        if not self._estimated:
            return None
        from coflowbench.studies.search.estimates import estimate

        found = estimate(genome, self.space.max_ports, self.space.bipartite)
        shift = sum(gene.weight * gene.release for gene in genome) * (self.options.objective == CCT)
        if self.algorithm:
            return (found.rounded - shift) / (found.upper - shift)
        most = (found.upper - shift) / self._denominator(found.lp - shift, genome)
        return most if most < needed or found.lower == found.upper else None

    def score(self, genome: Genome, needed: float, deadline: Deadline) -> float:
        try:
            return self._score(self.space.instance(genome), genome, needed, deadline)
        except Skipped:
            return NO_SCORE

    def _score(self, instance: Instance, genome: Genome, needed: float, deadline: Deadline) -> float:
        algorithm, solver = self.algorithm, self.options.solver
        shift = offset(instance, self.options.objective)
        lp = solve_lp(instance, deadline, solver=solver) if not algorithm or algorithm.needs_lp else None
        if algorithm:
            runs = algorithm_stage(algorithm, instance, lp, self.options, deadline, lambda _: None)
            assert isinstance(runs.best, Schedule)  # a search is in rounds
            incumbent, most = runs.best, float(runs.mean - shift) / (_port_bound(instance) - shift)
        else:
            assert lp
            incumbent, denominator = first_fit(instance), self._denominator(float(lp.primal.value - shift), genome)
            most = (incumbent.cost - shift) / denominator
        if most < needed:
            return NO_SCORE
        method = "order" if self.space.bipartite else "time-indexed"
        limit = Deadline(min(deadline.left, CANDIDATE_SECONDS))
        opt = exact_stage(incumbent, method, solver, limit, lambda _: None).value.exact
        if opt is None:
            return NO_SCORE
        return float((runs.mean - shift) / (opt - shift)) if algorithm else (opt - shift) / denominator

    def _denominator(self, lp: float, genome: Genome) -> float:
        return lp if self.name == "gap" else 2 * lp - sum(gene.weight for gene in genome)

    def value(self, instance: Instance, result: Result) -> Interval:
        if self.algorithm:
            return result.algorithms[self.algorithm.name].ratio
        if self.name == "gap":
            return result.gap
        weight = sum(instance.weights, Fraction(0))
        lower, upper = (
            None if end is None else 2 * max(end, weight) - weight for end in (result.lp.lower, result.lp.upper)
        )
        return quotient(result.opt, Interval(lower, upper))


def _port_bound(instance: Instance) -> float:
    if instance.n_coflows > TABLE_COFLOWS:
        return float(instance.weight_unit * solo_bound(instance))
    return float(instance.weight_unit) * FullTable(instance.select(instance.releases.argsort().tolist())).togo(0)


class UsersGoal:
    """A user's function of each candidate's result. It sees only results that were finished in time."""

    def __init__(self, function: Callable[[Result], Any], space: Space, options: Options, executor: Executor) -> None:
        self.function, self.space, self.options, self.executor = function, space, options, executor

    def estimate(self, genome: Genome, needed: float) -> None:
        return None

    def score(self, genome: Genome, needed: float, deadline: Deadline) -> float:
        instance, seconds = self.space.instance(genome), min(deadline.left, self.options.time_limit)
        if not seconds:
            return NO_SCORE
        result = study_gap(instance, replace(self.options, time_limit=seconds), self.executor)
        lower = self.value(instance, result).lower
        return NO_SCORE if lower is None else float(lower)

    def value(self, instance: Instance, result: Result) -> Interval:
        if not result.opt.proved or any(cell.status == "timeout" for cell in result.cells().values()):
            return Interval()
        answer = self.function(result)
        if answer is None or isinstance(answer, Interval):
            return Interval(answer.lower, answer.upper) if answer else Interval()
        if not isinstance(answer, numbers.Real) or not math.isfinite(answer):
            raise InputError(f"the function to maximise returned {answer!r:.60}, not a number, an interval or None")
        return point(answer if isinstance(answer, Fraction) else Fraction(float(answer)))
