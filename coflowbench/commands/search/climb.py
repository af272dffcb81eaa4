"""The climb towards a high score: mutate the best instance of each shape, then shrink the best of all.

The way to a bad instance often leads through one that is larger and no better, which annealing would drop.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import accumulate
from random import Random
from typing import NamedTuple, Protocol

from coflowbench.commands.search.genomes import Genome, Space, units
from coflowbench.commands.search.mutations import draw, mutate, simpler
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.workers.tasks import Report

NO_SCORE = -math.inf
FRESH_SHARE = 0.02
"""This share of the candidates is drawn afresh, to leave dead ends."""
DRIFT = 0.002
"""How much worse an instance may be and still replace the best of its shape, as a share of the scores' spread."""
HEAVY = 1 / 4
"""A shape counts the coflows that have this share of the largest weight. Lighter ones only get in the way."""
SIZE_CLASSES = 3
"""Shapes tell this many sizes apart for each factor e in units."""
GREED, THRIFT = 5, 1.5
"""A shape's odds are e^GREED times as high at the best score as at the worst, and fall with units^THRIFT."""
PATIENCE, GAIN = 2000, 0.01
"""A shape's odds have halved this many steps after it last gained this share of the scores' spread."""
TIE, ESTIMATE_ERROR = 1e-9, 1e-6
"""Scores are floats, and estimates are coarser ones. Smaller differences than these are no gain."""


class Goal(Protocol):
    @property
    def space(self) -> Space: ...

    @property
    def owner(self) -> str:
        """Names a user's code that runs in the climb's own process, and may end it."""

    @property
    def estimated(self) -> bool:
        """Whether it ever gives an estimate."""

    def estimate(self, genome: Genome, needed: float) -> float | None:
        """A quick value to steer by, or None if only the real thing will do."""

    def score(self, genome: Genome, needed: float, time_limit: TimeLimit) -> float:
        """The value. `NO_SCORE` if it cannot be had, or if a cheap bound shows that it is below `needed`."""

    def reweighed(self, genome: Genome, time_limit: TimeLimit) -> Iterator[tuple[float, Genome]]:
        """The same flows with ever better weights, and their scores."""


class Scored(NamedTuple):
    value: float = NO_SCORE
    genome: Genome = ()
    since: int = 0  # the step at which its shape last gained


Shape = tuple[int, int]


@dataclass
class Findings:
    """`best` has a real score, while the `elite` may have estimates. `trying` is the candidate at a fault."""

    best: Scored = field(default_factory=Scored)
    elite: dict[Shape, Scored] = field(default_factory=dict)
    steps: int = 0
    trying: Genome = ()

    def copy(self) -> Findings:
        return replace(self, elite=dict(self.elite))

    def add(self, later: Findings) -> None:
        if later.best.value > self.best.value + TIE:
            self.best = later.best
        self.elite |= {shape: new for shape, new in later.elite.items() if new.value >= self.held(shape)}
        self.steps += later.steps

    def held(self, shape: Shape) -> float:
        return self.elite.get(shape, Scored()).value


class Leg(NamedTuple):
    """A stretch of the climb, from what is `known`. It scores the `given` candidates, and then makes `steps` more."""

    known: Findings
    seed: str
    steps: int
    time_limit: TimeLimit
    given: tuple[Genome, ...] = ()

    def __call__(self, goal: Goal, report: Report) -> Findings:
        """The best candidate of all, and what this leg changed in the elite."""
        climber = _Climber(goal, self.known, self.time_limit, report)
        random = Random(self.seed)
        with contextlib.suppress(OutOfTime):
            for genome in self.given:
                climber.consider(genome, estimated=False)
            for _ in range(self.steps):
                climber.consider(climber.candidate(random))
                climber.found.steps += 1
            climber.reweigh()
        return climber.found


def shrink(best: Scored, time_limit: TimeLimit, goal: Goal, report: Report) -> Findings:
    """Until no coflow, flow, unit, round of release or of slack, or tenth of a weight can go without a loss."""
    climber, place = _Climber(goal, Findings(best), time_limit, report), 0
    with contextlib.suppress(OutOfTime):
        while True:
            options, needed = list(simpler(best.genome)), best.value - TIE
            for n in (*range(len(options))[place:], *range(len(options))[:place]):  # those that just failed go last
                if (value := climber.score(options[n], needed)) >= needed:
                    best, place = Scored(value, options[n]), n
                    break
            else:
                break
            climber.found.best = best
            report(climber.found)
    return climber.found


class _Climber:
    def __init__(self, goal: Goal, known: Findings, time_limit: TimeLimit, report: Report) -> None:
        self.goal, self.known, self.time_limit, self.report = goal, known.copy(), time_limit, report
        self.found = Findings(known.best)
        self._rank()

    def _rank(self) -> None:
        """The odds of each shape. They do not depend on the scale of the scores, which may be a user's."""
        elite = self.known.elite.values()
        values = [each.value for each in elite] or [0]
        self.spread = max(values) - min(values)
        self.odds = list(
            accumulate(
                math.exp(GREED * (value - max(values)) / (self.spread or 1))
                / units(genome) ** THRIFT
                / (PATIENCE + self.known.steps - since)
                for value, genome, since in elite
            )
        )

    def candidate(self, random: Random) -> Genome:
        if not self.odds or random.random() < FRESH_SHARE:
            return draw(self.goal.space, random)
        elite = [each.genome for each in self.known.elite.values()]
        [parent] = random.choices(elite, cum_weights=self.odds)
        return mutate(self.goal.space, parent, random, elite)

    def consider(self, genome: Genome, *, estimated: bool = True) -> None:
        self.time_limit.enforce()
        needed = self.known.held(_shape(genome)) - DRIFT * self.spread - TIE
        estimated &= bool(self.found.best.genome)  # so there is a find before any code is compiled
        value = self.goal.estimate(genome, needed) if estimated else None
        if value is None or value > self.found.best.value + ESTIMATE_ERROR:
            value = self.score(genome, needed)
        if value >= needed and value != NO_SCORE:
            self._keep(value, genome)

    def _keep(self, value: float, genome: Genome) -> None:
        """Of two that are about as good, the plainer stays. Idle flows would use up the ports that a copy needs."""
        held = self.known.elite.get(shape := _shape(genome), Scored())
        if value > self.found.best.value + (ESTIMATE_ERROR if self.goal.estimated else TIE):
            self.found.best = Scored(value, genome)
            self.report(self.found)
        elif value < held.value + DRIFT * self.spread and _details(genome) > _details(held.genome):
            return
        since = self.known.steps if value > held.value + GAIN * self.spread else held.since
        self.known.elite[shape] = self.found.elite[shape] = Scored(max(value, held.value), genome, since)
        if value > held.value + TIE:
            self._rank()

    def reweigh(self) -> None:
        """A new record's structure gets the weights that suit it."""
        if (best := self.found.best) != self.known.best:
            with self._trying(best.genome):
                for value, genome in self.goal.reweighed(best.genome, self.time_limit):
                    self._keep(value, genome)

    def score(self, genome: Genome, needed: float) -> float:
        self.time_limit.enforce()
        with self._trying(genome):
            return self.goal.score(genome, needed, self.time_limit)

    @contextlib.contextmanager
    def _trying(self, genome: Genome) -> Iterator[None]:
        """The last report names the candidate at a fault. A crash leaves no time to send one afterwards."""
        at_fault = Findings(self.found.best, steps=self.found.steps, trying=genome)
        if self.goal.owner:
            self.report(at_fault)
        try:
            yield
        except Exception:
            self.report(at_fault)
            raise


def _details(genome: Genome) -> int:
    """Its coflows, flows and different weights."""
    return len(genome) + sum(len(gene.flows) for gene in genome) + len({gene.weight for gene in genome})


def _shape(genome: Genome) -> Shape:
    """How many heavy coflows meet at one port, and the size. Copies that do not meet teach nothing new."""
    least = HEAVY * max(gene.weight for gene in genome)
    meeting: dict[int, int] = {}
    for gene in genome:
        if gene.weight >= least:
            for port in {end for src, dst, _ in gene.flows for end in (src, ~dst)}:  # outputs count down
                meeting[port] = meeting.get(port, 0) + 1
    return max(meeting.values()), int(SIZE_CLASSES * math.log(units(genome)))
