"""The hunt for bad instances: mutate the best of each shape, then shrink the find and solve it again."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from random import Random
from typing import NamedTuple

from coflowbench.algorithms.first_fit import first_fit
from coflowbench.algorithms.registry import BUILT_IN, Algorithm
from coflowbench.bounds.ports import FullTable, solo_bound
from coflowbench.bounds.time_indexed.value import solve_lp
from coflowbench.execution.tasks import Executor, Report
from coflowbench.instance import Instance
from coflowbench.interval import Interval, quotient
from coflowbench.limits import Deadline, OutOfTime, Skipped
from coflowbench.results.records import Result
from coflowbench.studies.gap.study import study_gap
from coflowbench.studies.options import Options
from coflowbench.studies.search.mutations import Genome, Space, simpler, units
from coflowbench.studies.stages import algorithm_stage, exact_stage

DRIFT = 0.002
"""How much worse an instance may be and still replace the best of its shape."""
ESTIMATE_SECONDS = 15
"""A shorter hunt does not repay compiling the estimates."""
TABLE_COFLOWS = 12


@dataclass(frozen=True)
class Find:
    """`value` is the hunt's own floating-point score. `trying` is set while a user's code has an instance."""

    genome: Genome = ()
    value: float = 0.0
    steps: int = 0
    trying: Genome = ()


class Hunt:
    """Maximises opt / LP, cost / opt, or the excess: opt over the sum of w_i (2 c_i - 1).

    Parallel edges have an excess of exactly 1, so a gap above 2 needs an excess above 1.
    """

    def __init__(self, goal: str, space: Space, options: Options, max_steps: int | None) -> None:
        self.goal, self.space, self.options, self.max_steps = goal, space, options, max_steps
        self.algorithm: Algorithm | None = options.algorithms[0] if goal == "ratio" else None
        self.best = Find()
        small = space.max_coflows <= TABLE_COFLOWS and space.max_units * (1 + space.releases) < 62
        self._estimated = (
            small and options.time_limit >= ESTIMATE_SECONDS and self.algorithm in (None, BUILT_IN["fukunaga"])
        )

    def __call__(self, deadline: Deadline, report: Report) -> Find:
        self._report = report
        with contextlib.suppress(OutOfTime):
            self._explore(deadline.share(0.92))
        with contextlib.suppress(OutOfTime):
            self._shrink(deadline.share(0.9))
        return self.best

    def _explore(self, deadline: Deadline) -> None:
        """Keep the best instance of each shape, and mutate those, the better and smaller ones more often.

        The way to a bad instance often leads through one that is larger and no better. A single
        annealed instance would drop it.
        """
        random = Random(self.options.seed)
        elite: dict[tuple[int, int], tuple[float, Genome]] = {}
        odds: dict[tuple[int, int], float] = {}
        while self.best.steps < (self.max_steps or math.inf):
            deadline.enforce()
            if not elite or self.best.steps < 30 or random.random() < 0.02:
                genome = self.space.draw(random)
            else:
                genome = self.space.mutate(elite[random.choices(list(odds), list(odds.values()))[0]][1], random)
            heaviest = max(genome).weight
            shape = sum(4 * gene.weight >= heaviest for gene in genome), int(3 * math.log(units(genome)))
            needed = elite[shape][0] - DRIFT if shape in elite else 1e-9
            value = self._estimate(genome, needed)
            if value is None or value > self.best.value + 1e-6:
                value = self._score(genome, needed, deadline)
            self.best = replace(self.best, steps=self.best.steps + 1)
            if value > self.best.value + 1e-9:
                self.best = Find(genome, value, self.best.steps)
                self._report(self.best)
            if value >= needed:
                elite[shape] = max(value, needed + DRIFT), genome
                odds[shape] = (1 + math.log(max(value, 1))) ** 25 / units(genome) ** 1.5

    def _shrink(self, deadline: Deadline) -> None:
        """Until no coflow, flow, unit, round of release or unit of weight can go without a loss."""
        while self.best.genome:
            needed = self.best.value - 1e-9
            for genome in simpler(self.best.genome):
                if (value := self._score(genome, needed, deadline)) >= needed:
                    self.best = replace(self.best, genome=genome, value=value)
                    self._report(self.best)
                    break
            else:
                return

    def _estimate(self, genome: Genome, needed: float) -> float | None:
        """A value to steer by, or None if only the real thing will do."""
        if not self._estimated:
            return None
        from coflowbench.studies.search.estimates import estimate

        found = estimate(genome, self.space.max_ports, self.space.bipartite)
        if self.algorithm:
            return found.rounded / found.upper
        most = found.upper / self._denominator(found.lp, genome)
        return most if most < needed or found.lower == found.upper else None

    def _denominator(self, lp: float, genome: Genome) -> float:
        return lp if self.goal == "gap" else 2 * lp - sum(gene.weight for gene in genome)

    def _score(self, genome: Genome, needed: float, deadline: Deadline) -> float:
        """The value, or 0 if a cheap bound shows that it is below `needed`, or if it cannot be had."""
        deadline.enforce()
        instance, algorithm = self.space.instance(genome), self.algorithm
        if algorithm and not algorithm.built_in:
            self._report(replace(self.best, trying=genome))
        try:
            lp = (
                solve_lp(instance, deadline, solver=self.options.solver)
                if not algorithm or algorithm.needs_lp
                else None
            )
            if algorithm:
                runs = algorithm_stage(algorithm, instance, lp, self.options, deadline, lambda _: None)
                incumbent, most = runs.best, float(runs.mean) / _port_bound(instance)
            else:
                assert lp
                incumbent, denominator = first_fit(instance), self._denominator(float(lp.primal.value), genome)
                most = incumbent.cost / denominator
            if most < needed:
                return 0.0
            method = "order" if self.space.bipartite else "time-indexed"
            opt = exact_stage(
                incumbent, method, self.options.solver, Deadline(min(deadline.left, 5)), lambda _: None
            ).value.exact
        except Skipped:
            return 0.0
        return 0.0 if opt is None else float(runs.mean / opt) if algorithm else opt / denominator


def _port_bound(instance: Instance) -> float:
    if instance.n_coflows > TABLE_COFLOWS:
        return float(instance.weight_unit * solo_bound(instance))
    return float(instance.weight_unit) * FullTable(instance.select(instance.releases.argsort().tolist())).togo(0)


class Trophy(NamedTuple):
    """The find, solved again from scratch. With a `fault`, it is the instance on which the algorithm failed."""

    instance: Instance | None
    result: Result | None
    value: Interval
    steps: int
    fault: str = ""


def study_hunt(
    goal: str, space: Space, options: Options, max_steps: int | None, executor: Executor, name: str
) -> Trophy:
    hunt = Hunt(goal, space, options, max_steps)
    owner = hunt.algorithm.code.fingerprint if hunt.algorithm and not hunt.algorithm.built_in else ""
    outcome = executor.run(hunt, max(options.time_limit - 2, options.time_limit * 0.7), owner)
    find = outcome.value or Find()
    fault = (
        ""
        if outcome.status == "ok" or (outcome.status == "timeout" and not find.trying)
        else f"{outcome.status}: {outcome.message}"
    )
    genome = (fault and find.trying) or find.genome
    if not genome:
        return Trophy(None, None, Interval(), find.steps, fault)
    instance = space.instance(genome, name)
    result = study_gap(instance, replace(options, time_limit=max(3, options.time_limit / 6)), executor)
    value = result.algorithms[hunt.algorithm.name].ratio if hunt.algorithm else result.gap
    if goal == "excess":
        value = quotient(
            result.opt,
            Interval(*(end and 2 * end - sum(instance.weights) for end in (result.lp.lower, result.lp.upper))),
        )
    return Trophy(instance, result, value, find.steps, fault)
