"""The named quantities that a search can maximise in the paper's problem. Every score is of the options' objective."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from coflowbench.algorithms.registry import BUILT_IN, Algorithm
from coflowbench.commands import tasks
from coflowbench.commands.options import Options
from coflowbench.commands.search.climb import NO_SCORE
from coflowbench.commands.search.genomes import Genome, Space
from coflowbench.commands.search.reweighing import Measured, better_weights
from coflowbench.core.arrays import Floats
from coflowbench.core.errors import InputError
from coflowbench.core.first_fit import first_fit
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, quotient
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.core.schedule import AnySchedule
from coflowbench.lp.value import solve_lp
from coflowbench.optimum.bounds.all_sets import FullTable, solo_bound
from coflowbench.problems.variant import FAST
from coflowbench.results.ratios import MODEL_PRECISION
from coflowbench.results.records import Result
from coflowbench.solvers.dispatch import failure, solve_model
from coflowbench.solvers.models.catalogue import build_model

GOALS = ("gap", "ratio", "lp-ratio", "excess")
ESTIMATE_SECONDS, ESTIMATE_STEPS = 15, 2000
"""A shorter search does not repay compiling the estimates. With steps, they alone decide, so that a run repeats."""
TABLE_COFLOWS = 12
"""The port bound has a table over all sets of coflows. With more, it costs more than it saves."""
TURN_SECONDS = 0.05
"""For each candidate, a user's algorithm that would use any amount of time is told that it has this much."""
CANDIDATE_SECONDS = 5
"""Nearly all candidates take milliseconds. The rare hard one is passed over."""


def only_algorithm(options: Options) -> Algorithm:
    if len(options.algorithms) != 1:
        raise InputError("a search for a bad ratio needs exactly one algorithm")
    return options.algorithms[0]


class NamedGoal:
    """An algorithm's cost over the optimum or the LP, or the optimum over the LP, a relaxation or a model.

    The excess is the optimum over the sum of w_i (2 c_i - 1). Parallel edges have an excess of exactly 1, so a gap
    above 2 needs an excess above 1.
    """

    def __init__(self, name: str, space: Space, options: Options, steps: int | None = None) -> None:
        if name not in GOALS:
            raise InputError(
                f"a search maximises {', '.join(GOALS)} or a function of a result (file.py:function), not {name!r:.40}"
            )
        of_algorithm = name in ("ratio", "lp-ratio")
        self.algorithm = only_algorithm(options) if of_algorithm else None
        others = [*options.relaxations, *dict(options.models)] if name == "gap" else []
        if len(others) > 1:
            raise InputError(f"a search maximises the gap of one relaxation or model, not of {' and '.join(others)}")
        self.name, self.space, self.options = name, space, options
        self.relaxation = others[0] if others else ""
        self.title = f"{self.relaxation} gap" if others else name
        self._model = dict(options.models).get(self.relaxation)
        self.owner = self.algorithm.owner if self.algorithm else ""
        if self._model:
            self.owner = self._model.fingerprint
        long = steps >= ESTIMATE_STEPS if steps else options.time_limit >= ESTIMATE_SECONDS
        self.estimated = long and not others and self.algorithm in (None, BUILT_IN["fukunaga"])

    def estimate(self, genome: Genome, needed: float) -> float | None:
        if not self.estimated:
            return None
        from coflowbench.commands.search import estimates  # imports Numba

        if not estimates.fits(genome):
            return None
        found = estimates.estimate(genome, self.space.max_ports, self.space.bipartite)
        shift = sum(gene.weight * gene.release for gene in genome) if self.options.objective == CCT else 0
        lp = found.lp - shift
        if self.algorithm:
            return (found.rounded - shift) / (found.upper - shift if self.name == "ratio" else lp)
        most = (found.upper - shift) / (lp if self.name == "gap" else 2 * lp - sum(gene.weight for gene in genome))
        return most if most < needed or found.lower == found.upper else None

    def score(self, genome: Genome, needed: float, time_limit: TimeLimit) -> float:
        found = self._measure(genome, needed, time_limit)
        return found.value if found else NO_SCORE

    def reweighed(self, genome: Genome, time_limit: TimeLimit) -> Iterator[tuple[float, Genome]]:
        measure = partial(self._measure, needed=NO_SCORE, time_limit=time_limit)
        return better_weights(genome, measure, time_limit, optimum_on_top=not self.algorithm)

    def _measure(self, genome: Genome, needed: float, time_limit: TimeLimit) -> Measured | None:
        time_limit.enforce()
        measure = self._ratio if self.algorithm else self._models_gap if self._model else self._gap
        try:
            return measure(self.space.instance(genome), needed, time_limit)
        except Skipped:
            return None

    def _ratio(self, instance: Instance, needed: float, time_limit: TimeLimit) -> Measured | None:
        assert self.algorithm
        wanted = self.algorithm.needs_lp or self.name == "lp-ratio"
        lp = solve_lp(instance, time_limit, solver=self.options.solver) if wanted else None
        times = lp.times if lp else None
        runs = tasks.algorithm(self.algorithm, instance, times, self.options, time_limit, lambda _: None, TURN_SECONDS)
        incumbent = self.options.variant.incumbent(instance, [runs.best])
        shift = offset(instance, self.options.objective)
        cost, c = float(runs.mean), np.array(lp.primal.means, dtype=float) if lp else None
        if self.name == "lp-ratio":
            assert c is not None
            bottom = self._counted(instance, c)
        elif cost / (_port_bound(instance) - shift) >= needed and (best := self._optimal(incumbent, time_limit)):
            bottom = self._counted(instance, best.completion)
        else:
            return None
        top = self._counted(instance, runs.best.completion)
        return Measured(
            cost / float(instance.float_weights @ bottom), top, bottom, c if self.algorithm.needs_lp else None
        )

    def _gap(self, instance: Instance, needed: float, time_limit: TimeLimit) -> Measured | None:
        bottom = self._counted(instance, self._relaxed(instance, time_limit))
        bottom = 2 * bottom - 1 if self.name == "excess" else bottom
        weights, incumbent = instance.float_weights, first_fit(instance)
        if weights @ self._counted(instance, incumbent.completion) / (weights @ bottom) < needed:
            return None
        if not (best := self._optimal(incumbent, time_limit)):
            return None
        top = self._counted(instance, best.completion)
        return Measured(float(weights @ top / (weights @ bottom)), top, bottom)

    def _models_gap(self, instance: Instance, needed: float, time_limit: TimeLimit) -> Measured | None:
        """Every candidate is solved, since each may show that the model is no relaxation."""
        assert self._model
        shift = offset(instance, self.options.objective)
        model = tasks.model(self._model, instance, self.options.solver, time_limit, lambda _: None).value
        best = self._optimal(first_fit(instance), time_limit)
        if best is None or model.upper is None or model.upper <= shift:
            return None
        if (model.lower or 0) > best.cost * (1 + MODEL_PRECISION):
            raise InputError(f"{self.relaxation} is no relaxation: its value is above the optimum")
        return Measured(float((best.cost - shift) / (model.upper - shift)), self._counted(instance, best.completion))

    def _relaxed(self, instance: Instance, time_limit: TimeLimit) -> Floats:
        """The c of an optimal solution."""
        if not self.relaxation:
            return np.array(solve_lp(instance, time_limit, solver=self.options.solver).primal.means, dtype=float)
        model = build_model(self.relaxation, instance)
        if not solve_model(model, self.options.solver, time_limit).optimal:
            raise failure(time_limit)
        return np.array([c.value for c in model.c.values()])

    def _optimal(self, incumbent: AnySchedule, time_limit: TimeLimit) -> AnySchedule | None:
        variant, limit = self.options.variant, TimeLimit(min(time_limit.left, CANDIDATE_SECONDS))
        method = variant.method_for(incumbent.instance, FAST)
        found = variant.search(incumbent, method, self.options.solver, limit, lambda _: None)
        return found.schedule if found.bound == variant.objective.of(found.schedule) else None

    def _counted(self, instance: Instance, times: np.ndarray) -> Floats:
        return np.asarray(times - instance.releases if self.options.objective == CCT else times, dtype=float)

    def value(self, instance: Instance, result: Result) -> Interval:
        """What is reported: the same quantity, from the result that `gap` gives."""
        if self.algorithm:
            cell = result.algorithms[self.algorithm.name]
            return cell.ratio if self.name == "ratio" else cell.lp_ratio
        if self.name == "gap":
            return result.relaxations[self.relaxation].gap if self.relaxation else result.gap
        weight = sum(instance.weights, Fraction(0))
        lower, upper = (
            None if end is None else 2 * max(end, weight) - weight for end in (result.lp.lower, result.lp.upper)
        )
        return quotient(result.opt, Interval(lower, upper))


def _port_bound(instance: Instance) -> float:
    if instance.n_coflows > TABLE_COFLOWS:
        return float(instance.cost_unit * solo_bound(instance))
    return float(instance.cost_unit) * FullTable(instance.select(instance.releases.argsort().tolist())).cost_to_go(0)
