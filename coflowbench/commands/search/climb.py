"""The climb towards a high score: mutate the best instance of each shape, then shrink the best of all.

A candidate's *shape* is how many heavy coflows meet at one port, with its size. The *elite* holds the best candidate of
each shape, as in the MAP-Elites method. The way to a bad instance often leads through one that is larger and no better,
which annealing would drop. The climb is cut into *legs* of a few steps each, which workers run side by side.
"""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import accumulate
from random import Random
from typing import NamedTuple, Protocol

from coflowbench.commands.search.genomes import Genome, Space, units
from coflowbench.commands.search.mutations import draw, mutate, simpler
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.workers.tasks import Executor, Report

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
        """The score of the shape's best candidate."""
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
    climber = _Climber(goal, Findings(best), time_limit, report)
    place = 0  # of the last simplification that worked
    with contextlib.suppress(OutOfTime):
        while True:
            options = list(simpler(best.genome))
            needed = best.value - TIE
            numbers = range(len(options))
            for n in (*numbers[place:], *numbers[:place]):  # those that just failed go last
                value = climber.score(options[n], needed)
                if value >= needed:
                    best, place = Scored(value, options[n]), n
                    break
            else:
                break
            climber.found.best = best
            report(climber.found)
    return climber.found


class _Climber:
    def __init__(self, goal: Goal, known: Findings, time_limit: TimeLimit, report: Report) -> None:
        self.goal, self.time_limit, self.report = goal, time_limit, report
        self.known = known.copy()  # the whole elite, from which parents are drawn
        self.found = Findings(known.best)  # the best candidate, and only what this climber changes in the elite
        self._rank()

    def _rank(self) -> None:
        """The odds of each shape. They do not depend on the scale of the scores, which may be a user's."""
        elite = self.known.elite.values()
        values = [each.value for each in elite] or [0]
        self.spread = max(values) - min(values)
        odds = []
        for value, genome, since in elite:
            by_score = math.exp(GREED * (value - max(values)) / (self.spread or 1))
            odds.append(by_score / units(genome) ** THRIFT / (PATIENCE + self.known.steps - since))
        self.odds = list(accumulate(odds))

    def candidate(self, random: Random) -> Genome:
        if not self.odds or random.random() < FRESH_SHARE:
            return draw(self.goal.space, random)
        elite = [each.genome for each in self.known.elite.values()]
        [parent] = random.choices(elite, cum_weights=self.odds)
        return mutate(self.goal.space, parent, random, elite)

    def consider(self, genome: Genome, *, estimated: bool = True) -> None:
        """Score the candidate, and keep it if it is about as good as the best of its shape."""
        self.time_limit.enforce()
        needed = self.known.held(_shape(genome)) - DRIFT * self.spread - TIE
        estimated &= bool(self.found.best.genome)  # so there is a find before any code is compiled
        value = self.goal.estimate(genome, needed) if estimated else None
        # An estimate is enough for the elite. A candidate that may be the best of all gets its real score.
        if value is None or value > self.found.best.value + ESTIMATE_ERROR:
            value = self.score(genome, needed)
        if value >= needed and value != NO_SCORE:
            self._keep(value, genome)

    def _keep(self, value: float, genome: Genome) -> None:
        """Of two that are about as good, the plainer stays. Idle flows would use up the ports that a copy needs."""
        shape = _shape(genome)
        held = self.known.elite.get(shape, Scored())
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
        """A new best candidate gets the weights that suit its flows."""
        best = self.found.best
        if best != self.known.best:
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


# One climb in many workers, with a result that does not depend on their number or their speed.
#
# The climb is cut into numbered legs. Leg n starts from what the legs up to n - `AT_ONCE` found, even if later ones are
# finished. So that many can run side by side, and each is a function of its number and the seed.


AT_ONCE = 8
"""More would keep more workers busy, and start each leg from older findings."""
FIRST_STEPS, MORE_STEPS = 4, 2
"""The first legs are short, as there is little to start from. Each is this much longer than the last."""


class Course(NamedTuple):
    seed: int
    leg_steps: int
    max_steps: int | None
    time_limit: TimeLimit
    start: tuple[Genome, ...] = ()


class Ended(NamedTuple):
    found: Findings
    fault: str = ""


class Relay:
    """`progress` gets the best find and the steps so far, after each leg, one call at a time."""

    def __init__(self, course: Course, progress: Callable[[Findings], None]) -> None:
        self._course, self._progress = course, progress
        self._changed = threading.Condition()  # guards all that follows
        self._known = Findings()  # what the next leg starts from
        self._shown = Findings()  # what all finished legs have found, for `progress`
        self._finished: dict[int, Ended] = {}  # the legs that are not yet part of what is known
        self._legs = 0  # started so far
        self._steps_left = course.max_steps or math.inf
        self._stopped = False
        self._at_once = AT_ONCE

    def run(self, executor: Executor, run_leg: Callable[[Executor, Leg], Ended]) -> None:
        """On this executor and every spare one."""
        with contextlib.ExitStack() as threads, contextlib.ExitStack() as loans:
            # Borrow workers until none is spare. Each gets a thread here, which feeds it legs.
            spares = list(iter(lambda: loans.enter_context(executor.spare()), None))
            if self._course.max_steps is None:  # such a run need not repeat
                self._at_once = max(AT_ONCE, 1 + len(spares))
            pool = threads.enter_context(ThreadPoolExecutor(self._at_once))
            loans.callback(self._stop)
            others = [pool.submit(self._work, spare, run_leg) for spare in spares[: self._at_once - 1]]
            self._work(executor, run_leg)
            for other in others:
                other.result()

    def result(self) -> Ended:
        """All that the finished legs found, up to the first fault."""
        found = self._known.copy()
        for _, (later, fault) in sorted(self._finished.items()):
            found.add(later)
            if fault:
                found.trying = later.trying
                return Ended(found, fault)
        return Ended(found)

    def _work(self, executor: Executor, run_leg: Callable[[Executor, Leg], Ended]) -> None:
        try:
            while taken := self._take():
                number, leg = taken
                self._hand_in(number, run_leg(executor, leg))
        finally:  # the others may be waiting for this leg
            self._stop()

    def _take(self) -> tuple[int, Leg] | None:
        """The next leg and its number, once the leg that it builds on has finished. None if the climb is over."""
        with self._changed:
            self._changed.wait_for(lambda: self._stopped or self._legs < self._at_once or self._due in self._finished)
            course, number = self._course, self._legs
            if self._stopped or not self._steps_left or course.time_limit.passed:
                return None
            if self._due >= 0:
                self._known.add(self._finished.pop(self._due).found)
            steps = int(min(self._steps_left, course.leg_steps, FIRST_STEPS + MORE_STEPS * number))
            self._legs += 1
            self._steps_left -= steps
            given = () if number else course.start
            return number, Leg(self._known.copy(), f"{course.seed} {number}", steps, course.time_limit, given)

    @property
    def _due(self) -> int:
        """The last leg that the next one builds on."""
        return self._legs - self._at_once

    def _hand_in(self, number: int, ended: Ended) -> None:
        with self._changed:
            self._finished[number] = ended
            self._stopped |= bool(ended.fault)
            self._changed.notify_all()
            self._shown.add(ended.found)
            self._progress(self._shown)

    def _stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
