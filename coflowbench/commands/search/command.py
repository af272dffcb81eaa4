"""`search`: climb towards a bad instance, and then solve the best candidate again from scratch."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.inputs import Inputs, Reader, Where, paths
from coflowbench.commands.options import Method, Options, listed, options_from, prepare
from coflowbench.commands.progress import Listener
from coflowbench.commands.search.climb import Course, Ended, Findings, Goal, Relay, shrink
from coflowbench.commands.search.functions import Fault, FunctionGoal, is_function
from coflowbench.commands.search.genomes import Genome, Space, starting_genomes
from coflowbench.commands.search.goals import NamedGoal, RatioGoal
from coflowbench.commands.sweep import workers
from coflowbench.core import defaults
from coflowbench.core.defaults import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, interval_to_json
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import COMPLETION
from coflowbench.core.problem import GivenObjective
from coflowbench.formats.files.access import plain_stem
from coflowbench.formats.format import reading_options
from coflowbench.formats.reading import Source
from coflowbench.formats.writing import format_of, instance_content
from coflowbench.results.records import Result, objective_note, result_table
from coflowbench.results.summary import notes
from coflowbench.results.text import as_html
from coflowbench.workers.pool import Pool
from coflowbench.workers.tasks import Executor, Report

AnyGoal = NamedGoal | RatioGoal | FunctionGoal
Work = Callable[[Goal, Report], Findings]
EXPLORING, SHRINKING = 0.92, 0.9
"""Shares of the time that is left. Shrinking tries few instances, and the rest is for handing in the result."""
ESTIMATED_LEG, SOLVED_LEG = 200, 16
"""The steps of a leg, with and without quick estimates. Either takes about a tenth of a second."""
KEPT_SECONDS, CLIMBING_SHARE = 2, 0.7
"""The climb leaves this many seconds for solving its find again, but takes at least this share of the limit."""
SOLVING_SECONDS, SOLVING_SHARE = 3, 1 / 6
"""Solving a find rarely takes a second. It may take the longer of these, so that its value is seldom left open."""


class NothingFound(RuntimeError):
    pass


@dataclass(frozen=True)
class Find:
    """The instance with the highest value that `search` found, or the lowest ratio if the objective is maximised.

    Attributes:
        instance: The instance.
        result: What `gap` gives for it.
        value: The quantity that was searched for, as an `Interval`.
        steps: The number of candidates that were tried.
        fault: If this is not empty, your code failed on the instance, and this says how.
        interrupted: The search was interrupted, so the instance was not shrunk.
    """

    instance: Instance
    result: Result
    value: Interval
    steps: int
    maximize: str
    fault: str = ""
    interrupted: bool = False

    def csv(self) -> str:
        return str(instance_content(self.instance, "csv", lambda _: None))

    def lines(self) -> list[str]:
        fraction = f" = {self.value.exact}" if self.value.exact else ""
        headline = f"{self.maximize}: {self.value}{fraction}, after {self.steps} candidates"
        if self.interrupted:
            headline += " (interrupted)"
        return [headline, *objective_note([self.result]), *notes([self.result])]

    def to_json(self) -> dict[str, Any]:
        return {
            "format": "coflowbench-search/1",
            "maximize": self.maximize,
            **self.result.problem.to_json(),
            "steps": self.steps,
            "interrupted": self.interrupted,
            "value": interval_to_json(self.value),
            "csv": self.csv(),
            "instances": [self.result.to_json()],
        }

    def __repr__(self) -> str:
        return f"<Find: {self.lines()[0]}, on {self.instance!r}>"

    def _repr_html_(self) -> str:
        flows = as_html([line.split(",") for line in self.csv().splitlines()])
        return as_html(result_table([self.result]), self.lines()) + flows


def search(
    maximize: str | Callable[[Result], Any] = "gap",
    algorithm: Method | Iterable[Method] | None = None,
    *,
    steps: int | None = None,
    time_limit: float = DEFAULT_TIME_LIMIT,
    max_coflows: int = defaults.SEARCH_COFLOWS,
    max_ports: int = defaults.SEARCH_PORTS,
    max_units: int = defaults.SEARCH_UNITS,
    releases: bool = False,
    graph: str = "bipartite",
    lp: bool = True,
    relaxations: Iterable[str] = (),
    seed: int = 0,
    repeats: int = 1,
    solver: str = DEFAULT_SOLVER,
    objective: GivenObjective = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    models: Where | Iterable[Where] = (),
    start: Inputs = (),
    jobs: int = 1,
    memory_limit: int | str | None = None,
) -> Find:
    """Search for a small instance with a large gap, a bad ratio, or a high value of your own function.

    This is the command `coflowbench search`. The keywords that are not listed here are those of `gap`.

    A function to maximise gets the `Result` of each candidate whose optimum is proved in time. It returns a number, an
    interval, whose lower end counts, or None to pass the candidate over. It runs in your own process, one call at a
    time, so it can keep state and its errors reach you. With several `jobs`, the order of the calls varies.

    Args:
        maximize: "gap" is optimum / LP, "ratio" is cost / optimum, "lp-ratio" is cost / LP, and "excess" is optimum /
            (2 LP - total weight). It may also be a function, or "file.py:function".
        algorithm: The one algorithm whose ratio counts. For a function, the algorithms that its results hold, which are
            otherwise the default ones.
        steps: Stop after this many candidates, so that the run repeats exactly.
        time_limit: The seconds for the whole search.
        max_coflows: The most coflows in a candidate.
        max_ports: The most inputs in a candidate, and the most outputs.
        max_units: The most units in a candidate, over all its flows.
        releases: Allow release times.
        graph: "bipartite", or "general" for candidates in which any node may send to any other.
        relaxations: With one of these, "gap" is that LP's gap.
        models: The same for a Pyomo model of your own.
        start: Instances or paths from which to begin as well.

    Returns:
        A `Find`. If an algorithm or a model fails on a candidate, that candidate is returned, with a warning. An
        interrupt returns the best so far, also with a warning.
    """
    options = options_from(locals())
    space = Space(max_coflows, max_ports, max_units, bool(releases), reading_options(graph=graph).graph != "general")
    sources = Reader({}).sources(start)
    with workers(jobs, memory_limit) as pool:
        find = run_search(
            maximize,
            space,
            options,
            pool,
            Listener(),
            algorithms=None if algorithm is None else listed(algorithm),
            models=paths(models),
            steps=steps,
            start=sources,
        )
    if find.fault:
        warnings.warn(f"the search ended at an instance that the code fails on: {find.fault}", stacklevel=2)
    if find.interrupted:
        warnings.warn(f"the search was interrupted after {find.steps} candidates", stacklevel=2)
    return find


def run_search(
    maximize: str | Callable[[Result], Any],
    space: Space,
    options: Options,
    pool: Pool,
    listener: Listener,
    *,
    algorithms: Iterable[Method] | None,
    models: Iterable[Where],
    steps: int | None,
    start: Iterable[Source],
    out: Path | None = None,
    progress: Callable[[Findings], None] = lambda _: None,
) -> Find:
    """The command itself, for `search` above and for the command line. The find is named after the file `out`."""
    if algorithms is None and not is_function(maximize):
        algorithms = ()  # only a function's results hold the default ones
    options = prepare(options, algorithms, pool.local, map(str, models))
    space = replace(space, deadlines=options.variant.objective.uses_deadlines)
    given = starting_genomes(space, start, listener.notify)
    if out:  # refuse a bad file name before the search, not after it
        instance_content(space.instance(()), format_of(out), lambda _: None)
    name = plain_stem(out) if out else "find"
    return study_hunt(maximize, space, options, steps, pool.local, name, start=given, progress=progress)


def study_hunt(
    maximize: str | Callable[[Result], Any],
    space: Space,
    options: Options,
    max_steps: int | None,
    executor: Executor,
    name: str = "find",
    *,
    start: tuple[Genome, ...] = (),
    progress: Callable[[Findings], None] = lambda _: None,
) -> Find:
    """An interrupt ends the climb, and its best candidate is solved as it is. A second one ends everything."""
    if max_steps is not None and max_steps < 1:
        raise InputError("--steps must be at least 1")
    solving = replace(options, time_limit=max(SOLVING_SECONDS, options.time_limit * SOLVING_SHARE))
    if not options.lp and maximize in ("gap", "lp-ratio", "excess"):
        raise InputError(f"--maximize {maximize} is about the LP, so it cannot be used with --no-lp")
    goal: AnyGoal
    if not isinstance(maximize, str) or is_function(maximize):
        goal = FunctionGoal.of(maximize, space, solving, executor)
    elif options.variant.has_lp:
        goal = NamedGoal(maximize, space, options, max_steps)
    else:
        goal = RatioGoal(maximize, space, options)
        progress = partial(_as_ratios, progress)
    executor.run(_nothing, SOLVING_SECONDS)  # a worker's start does not count against a short limit
    time_limit = TimeLimit(max(options.time_limit - KEPT_SECONDS, options.time_limit * CLIMBING_SHARE))
    leg_steps = ESTIMATED_LEG if goal.estimated else SOLVED_LEG
    relay = Relay(Course(options.seed, leg_steps, max_steps, time_limit.share(EXPLORING), start), progress)

    def solved(found: Findings, fault: str, *, interrupted: bool = False) -> Find:
        """What `gap` gives for the candidate at which the code failed, or else for the best one."""
        genome = found.trying if fault and found.trying else found.best.genome
        if not genome:
            raise NothingFound(f"no instance was found: {fault or 'the time ran out, or every candidate was skipped'}")
        instance = space.instance(genome, name)
        result = study_gap(instance, solving, executor)
        try:
            value = Interval() if fault and isinstance(goal, FunctionGoal) else goal.value(instance, result)
        except Fault as error:
            value, fault = Interval(), str(error)
        return Find(instance, result, value, found.steps, goal.title, fault, interrupted)

    # Climb, shrink the best candidate, and solve what is left of it.
    run = partial(_run, goal, time_limit)
    ended = None
    try:
        relay.run(executor, run)
        ended = relay.result()
        found, fault = ended
        if found.best.genome and not fault:
            smaller, fault = run(executor, partial(shrink, found.best, time_limit.share(SHRINKING)))
            ended = Ended(replace(smaller if smaller.best.genome else found, steps=found.steps), fault)
        return solved(*ended)
    except KeyboardInterrupt:
        ended = ended or relay.result()
        if not ended.found.best.genome:
            raise
        return solved(*ended, interrupted=True)


def _as_ratios(progress: Callable[[Findings], None], found: Findings) -> None:
    """A ratio is never negative, though its score may be."""
    progress(replace(found, best=found.best._replace(value=abs(found.best.value))))


def _run(goal: AnyGoal, time_limit: TimeLimit, executor: Executor, work: Work) -> Ended:
    """A named goal's work goes to a worker whole. A function's stays here, and sends each candidate."""
    if isinstance(goal, FunctionGoal):
        reports: deque[Findings] = deque(maxlen=1)
        try:
            return Ended(work(replace(goal, executor=executor), reports.append))
        except Fault as fault:
            return Ended(reports[0], str(fault))
    outcome = executor.run(partial(_in_worker, goal, work), time_limit.left, goal.owner)
    found = outcome.value or Findings()
    # A timeout is the usual end of a climb. It is a fault only if a user's code was still at work on a candidate.
    hung = bool(goal.owner and found.trying)
    fine = outcome.status == "ok" or (outcome.status == "timeout" and not hung)
    return Ended(found, "" if fine else f"{outcome.status}: {outcome.message}")


def _in_worker(goal: Goal, work: Work, time_limit: TimeLimit, report: Report) -> Findings:
    return work(goal, report)


def _nothing(time_limit: TimeLimit, report: Report) -> None:
    pass
