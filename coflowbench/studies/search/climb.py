"""The climb towards a high score: mutate the best instance of each shape, then shrink the best of all."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from random import Random
from typing import Protocol

from coflowbench.execution.tasks import Report
from coflowbench.limits import Deadline, OutOfTime
from coflowbench.studies.search.mutations import Genome, Space, simpler, units

NO_SCORE = -math.inf
EXPLORING, SHRINKING = 0.92, 0.9
"""Shares of the time that is left. Shrinking tries few instances, and the rest is for handing in the result."""
FIRST_DRAWS, FRESH_SHARE = 30, 0.02
"""The first candidates are drawn afresh, and so is this share of the later ones, to leave dead ends."""
DRIFT = 0.002
"""How much worse an instance may be and still replace the best of its shape."""
HEAVY = 1 / 4
"""A shape counts the coflows that have this share of the largest weight. Lighter ones only get in the way."""
SIZE_CLASSES = 3
"""Shapes tell this many sizes apart for each factor e in units."""
GREED, THRIFT = 25, 1.5
"""The powers of score and size in a shape's odds: a score that is 5% higher makes up for twice the units."""
TIE, ESTIMATE_ERROR = 1e-9, 1e-6
"""Scores are floats, and estimates are coarser ones. Smaller differences than these are no gain."""


class Goal(Protocol):
    def estimate(self, genome: Genome, needed: float) -> float | None:
        """A quick value to steer by, or None if only the real thing will do."""

    def score(self, genome: Genome, needed: float, deadline: Deadline) -> float:
        """The value. `NO_SCORE` if it cannot be had, or if a cheap bound shows that it is below `needed`."""


@dataclass(frozen=True)
class Best:
    """`value` is the goal's floating-point score. `trying` is set while a user's code has an instance."""

    genome: Genome = ()
    value: float = NO_SCORE
    steps: int = 0
    trying: Genome = ()


class Climb:
    """A task. If it is `watched`, it reports each candidate first, so that one that kills it is known."""

    def __init__(self, goal: Goal, space: Space, seed: int, max_steps: int | None, *, watched: bool = False) -> None:
        self.goal, self.space, self.seed, self.max_steps, self.watched = goal, space, seed, max_steps, watched
        self.best = Best()

    def __call__(self, deadline: Deadline, report: Report) -> Best:
        self._report = report
        with contextlib.suppress(OutOfTime):
            self._explore(deadline.share(EXPLORING))
        with contextlib.suppress(OutOfTime):
            self._shrink(deadline.share(SHRINKING))
        return self.best

    def _explore(self, deadline: Deadline) -> None:
        """Keep the best instance of each shape, and mutate those, the better and smaller ones more often.

        The way to a bad instance often leads through one that is larger and no better. A single
        annealed instance would drop it.
        """
        random = Random(self.seed)
        elite: dict[tuple[int, int], tuple[float, Genome]] = {}
        odds: dict[tuple[int, int], float] = {}
        while self.best.steps < (self.max_steps or math.inf):
            deadline.enforce()
            if not elite or self.best.steps < FIRST_DRAWS or random.random() < FRESH_SHARE:
                genome = self.space.draw(random)
            else:
                [parent] = random.choices(list(odds), list(odds.values()))
                genome = self.space.mutate(elite[parent][1], random)
            shape = _shape(genome)
            needed = elite[shape][0] - DRIFT if shape in elite else NO_SCORE
            value = self.goal.estimate(genome, needed)
            if value is None or value > self.best.value + ESTIMATE_ERROR:
                value = self._score(genome, needed, deadline)
            self.best = replace(self.best, steps=self.best.steps + 1)
            if value > self.best.value + TIE:
                self.best = Best(genome, value, self.best.steps)
                self._report(self.best)
            if value >= needed and value != NO_SCORE:
                elite[shape] = max(value, needed + DRIFT), genome
                odds[shape] = (1 + math.log(max(value, 1))) ** GREED / units(genome) ** THRIFT

    def _shrink(self, deadline: Deadline) -> None:
        """Until no coflow, flow, unit, round of release or unit of weight can go without a loss."""
        while self.best.genome:
            needed = self.best.value - TIE
            for genome in simpler(self.best.genome):
                if (value := self._score(genome, needed, deadline)) >= needed:
                    self.best = replace(self.best, genome=genome, value=value)
                    self._report(self.best)
                    break
            else:
                return

    def _score(self, genome: Genome, needed: float, deadline: Deadline) -> float:
        deadline.enforce()
        if self.watched:
            self._report(replace(self.best, trying=genome))
        return self.goal.score(genome, needed, deadline)


def _shape(genome: Genome) -> tuple[int, int]:
    heaviest = max(gene.weight for gene in genome)
    return sum(gene.weight >= HEAVY * heaviest for gene in genome), int(SIZE_CLASSES * math.log(units(genome)))
