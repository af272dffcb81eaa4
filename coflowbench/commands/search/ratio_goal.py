"""An algorithm's worst ratio in a problem without the paper's LP. It uses only what the variant declares."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from coflowbench.commands import tasks
from coflowbench.commands.options import Options
from coflowbench.commands.search.climb import NO_SCORE
from coflowbench.commands.search.genomes import Genome, Space
from coflowbench.commands.search.goals import CANDIDATE_SECONDS, TURN_SECONDS, only_algorithm
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.lp.value import solve_lp
from coflowbench.problems.variant import FAST
from coflowbench.results.records import Result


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
            incumbent, method = variant.incumbent(instance, [runs.best]), variant.method_for(instance, FAST)
            best = variant.search(incumbent, method, options.solver, limit, lambda _: None).schedule
        except Skipped:
            return NO_SCORE
        return self._score(runs.mean, variant.objective.of(best))

    def _score(self, value: Fraction, reference: Fraction) -> float:
        return float(self.options.variant.objective.badness(value / reference if reference else Fraction(1)))

    def value(self, instance: Instance, result: Result) -> Interval:
        return result.algorithms[self.algorithm.name].ratio
