"""The named quantities that a search can maximise, and the weights that suit a candidate.

Every score is of the options' objective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from coflowbench.algorithms.registry import BUILT_IN, Algorithm
from coflowbench.commands import tasks
from coflowbench.commands.options import Options
from coflowbench.commands.search.climb import NO_SCORE
from coflowbench.commands.search.genomes import MAX_WEIGHT, Genome, Space, with_weights
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.defaults import DEFAULT_SOLVER
from coflowbench.core.errors import InputError
from coflowbench.core.first_fit import first_fit
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, quotient
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import AnySchedule
from coflowbench.lp.value import solve_lp
from coflowbench.optimum.bounds.all_sets import FullTable, solo_bound
from coflowbench.problems.variant import FAST
from coflowbench.results.ratios import MODEL_PRECISION
from coflowbench.results.records import Result
from coflowbench.solvers.dispatch import failure, solve, solve_model
from coflowbench.solvers.models.catalogue import build_model
from coflowbench.solvers.program import Builder

GOALS = ("gap", "ratio", "lp-ratio", "excess")
ESTIMATE_SECONDS, ESTIMATE_STEPS = 15, 2000
"""A shorter search does not repay compiling the estimates. With steps, they alone decide, so that a run repeats."""
TABLE_COFLOWS = 12
"""The port bound has a table over all sets of coflows. With more, it costs more than it saves."""
TURN_SECONDS = 0.05
"""For each candidate, a user's algorithm that would use any amount of time is told that it has this much."""
CANDIDATE_SECONDS = 5
"""Nearly all candidates take milliseconds. The rare hard one is passed over."""
INFINITE_SCORE = 1e100
"""Stands for the ratio of a positive cost to an optimum of 0, since the climb takes differences of scores."""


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
        self._objective = options.variant.objective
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
        # What the objective takes off the weighted completion time.
        shift = sum(gene.weight * self._objective.origin(gene.release) for gene in genome)
        lp = found.lp - shift
        if self.algorithm:
            return (found.rounded - shift) / (found.upper - shift if self.name == "ratio" else lp)
        # The optimum is only bracketed. Its upper end will do if the ends meet, or if even that scores too low.
        bottom = lp if self.name == "gap" else 2 * lp - sum(gene.weight for gene in genome)
        most = (found.upper - shift) / bottom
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
        shift = self._objective.offset(instance)
        cost = float(runs.mean)
        c = np.array(lp.primal.means, dtype=float) if lp else None
        if self.name == "lp-ratio":
            assert c is not None
            bottom = self._counted(instance, c)
        else:
            # The optimum is sought only if the ratio to its cheap lower bound is high enough.
            is_promising = cost / (_port_bound(instance) - shift) >= needed
            best = self._optimal(incumbent, time_limit) if is_promising else None
            if not best:
                return None
            bottom = self._counted(instance, best.completion)
        top = self._counted(instance, runs.best.completion)
        return Measured(
            cost / float(instance.float_weights @ bottom), top, bottom, c if self.algorithm.needs_lp else None
        )

    def _gap(self, instance: Instance, needed: float, time_limit: TimeLimit) -> Measured | None:
        bottom = self._counted(instance, self._relaxed(instance, time_limit))
        bottom = 2 * bottom - 1 if self.name == "excess" else bottom
        weights = instance.float_weights
        # The optimum is sought only if first fit, which costs at least as much, would score high enough.
        incumbent = first_fit(instance)
        if weights @ self._counted(instance, incumbent.completion) / (weights @ bottom) < needed:
            return None
        if not (best := self._optimal(incumbent, time_limit)):
            return None
        top = self._counted(instance, best.completion)
        return Measured(float(weights @ top / (weights @ bottom)), top, bottom)

    def _models_gap(self, instance: Instance, needed: float, time_limit: TimeLimit) -> Measured | None:
        """Every candidate is solved, since each may show that the model is no relaxation."""
        assert self._model
        shift = self._objective.offset(instance)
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
        """None unless it is proved in time."""
        variant = self.options.variant
        limit = TimeLimit(min(time_limit.left, CANDIDATE_SECONDS))
        method = variant.method_for(incumbent.instance, FAST)
        found = variant.search(incumbent, method, self.options.solver, limit, lambda _: None)
        return found.schedule if found.bound == variant.objective.of(found.schedule) else None

    def _counted(self, instance: Instance, times: np.ndarray) -> Floats:
        """Each coflow's time as the objective counts it: from 0, or from its release."""
        return np.asarray(times - self._objective.origin(instance.releases), dtype=float)

    def value(self, instance: Instance, result: Result) -> Interval:
        """What is reported: the same quantity, from the result that `gap` gives."""
        if self.algorithm:
            cell = result.algorithms[self.algorithm.name]
            return cell.ratio if self.name == "ratio" else cell.lp_ratio
        if self.name == "gap":
            return result.relaxations[self.relaxation].gap if self.relaxation else result.gap
        # The excess: the sum of w_i (2 c_i - 1) is twice the LP less the total weight.
        weight = sum(instance.weights, Fraction(0))
        lower, upper = (
            None if end is None else 2 * max(end, weight) - weight for end in (result.lp.lower, result.lp.upper)
        )
        return quotient(result.opt, Interval(lower, upper))


def _port_bound(instance: Instance) -> float:
    if instance.n_coflows > TABLE_COFLOWS:
        return float(instance.cost_unit * solo_bound(instance))
    return float(instance.cost_unit) * FullTable(instance.select(instance.releases.argsort().tolist())).cost_to_go(0)


# An algorithm's worst ratio in a problem without the paper's LP. It uses only what the variant declares.


class RatioGoal:
    """The climb maximises a score. Where the objective is maximised, a small ratio is bad, so the score is minus it."""

    title = "ratio"
    estimated = False

    def __init__(self, name: str, space: Space, options: Options) -> None:
        if name != self.title:
            raise InputError(
                f"--maximize {name:.40} is not for {options.problem}, which has no LP; "
                "--maximize ratio finds an algorithm's worst ratio"
            )
        self.space, self.options, self.algorithm = space, options, only_algorithm(options)
        self.owner = self.algorithm.owner

    def estimate(self, genome: Genome, needed: float) -> None:
        return None

    def reweighed(self, genome: Genome, time_limit: TimeLimit) -> Iterator[tuple[float, Genome]]:
        return iter(())

    def score(self, genome: Genome, needed: float, time_limit: TimeLimit) -> float:
        """Against the best schedule that is found in time, so a candidate is never taken for worse than it is."""
        instance, options, variant = self.space.instance(genome), self.options, self.options.variant
        try:
            lp = solve_lp(instance, time_limit, solver=options.solver).times if self.algorithm.needs_lp else None
            runs = tasks.algorithm(self.algorithm, instance, lp, options, time_limit, lambda _: None, TURN_SECONDS)
            if self._score(runs.mean, variant.easy_bound(instance)) < needed:
                return NO_SCORE
            limit = TimeLimit(min(CANDIDATE_SECONDS, time_limit.left))
            incumbent = variant.incumbent(instance, [runs.best])
            method = variant.method_for(instance, FAST)
            best = variant.search(incumbent, method, options.solver, limit, lambda _: None).schedule
        except Skipped:
            return NO_SCORE
        return self._score(runs.mean, variant.objective.of(best))

    def _score(self, value: Fraction, reference: Fraction) -> float:
        if not reference:
            return INFINITE_SCORE if value else float(self.options.variant.objective.badness(Fraction(1)))
        return float(self.options.variant.objective.badness(value / reference))

    def value(self, instance: Instance, result: Result) -> Interval:
        return result.algorithms[self.algorithm.name].ratio


# The weights that suit a candidate's flows, from a small LP.
#
# A score is w·top / w·bottom, where each vector holds one time for each coflow. With the bottom fixed at 1, that is
# linear in w for as long as the vectors stay. Each trial shows how they can change, and adds a row against that.


TRIALS = 5
"""Each solves the candidate once. Most of the gain comes in the first few."""
LEAST_GAIN = 1e-4
"""Rounding the weights loses more than this."""


class Measured(NamedTuple):
    value: float
    top: Floats
    bottom: Floats | None = None  # a user's model shows only its value
    rounded: Floats | None = None  # the LP's c, if an algorithm rounds it


def better_weights(
    genome: Genome, measure: Callable[[Genome], Measured | None], time_limit: TimeLimit, *, optimum_on_top: bool
) -> Iterator[tuple[float, Genome]]:
    """Each gain, as measured. The LP does not know all that an algorithm does, so a loss halves the next step."""
    best = measure(genome) if len(genome) > 1 else None
    if best is None or best.bottom is None:
        return
    seen = [best]
    for keep_ties in (True, False):  # an algorithm's bad choice often hangs on a tie
        step = 1.0
        for _ in range(TRIALS):
            now = np.array([gene.weight for gene in genome])
            ties = np.argwhere(np.triu(now == now[:, None], 1)) if keep_ties else ()
            target = _best_weights(best, seen if optimum_on_top else [best], seen, ties, time_limit)
            if target is None:
                break
            # Go this share of the way from the present weights to the LP's.
            trial = with_weights(genome, (step * target / target.max() + (1 - step) * now / now.max()).tolist())
            if trial == genome or (found := measure(trial)) is None:
                break
            seen.append(found)
            if found.value > best.value:
                genome, best = trial, found
                yield best.value, genome
            else:
                step /= 2


def _best_weights(
    best: Measured, tops: Sequence[Measured], seen: Sequence[Measured], ties: Iterable[Ints], time_limit: TimeLimit
) -> Floats | None:
    """Maximise the least w·top, while no other c that was seen beats the one that the algorithm rounds."""
    assert best.bottom is not None
    builder = Builder()
    w = builder.columns(len(best.top))
    score = builder.columns(1, cost=-1)
    lightest = builder.columns(1)

    def row(times: Floats, lower: float = -np.inf, upper: float = np.inf) -> Ints:
        number = builder.rows(1, lower, upper)
        builder.entries(np.repeat(number, len(w)), w, times)
        return number

    # The denominator is 1, and the score is at most each of the numerators.
    row(best.bottom, 1, 1)
    for each in tops:
        builder.entries(row(each.top, lower=0), score, -1)
    # The c that the algorithm rounds stays the cheapest of those seen.
    for other in seen:
        if best.rounded is not None and other.rounded is not None:
            row(best.rounded - other.rounded, upper=0)
    # Tied weights stay tied.
    single = np.eye(len(w))
    for i, j in ties:
        row(single[i] - single[j], 0, 0)
    # Each weight lies between the lightest and `MAX_WEIGHT` times that.
    for alone in single:
        builder.entries(row(alone, lower=0), lightest, -1)
        builder.entries(row(alone, upper=0), lightest, -MAX_WEIGHT)
    x = solve(builder.build(), DEFAULT_SOLVER, time_limit).x
    return None if x is None or x[score[0]] < best.value + LEAST_GAIN else x[w]
