"""What a study is asked to do."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from coflowbench.algorithms.programs.command import Program
from coflowbench.algorithms.registry import Algorithm, Request, distinct, resolve
from coflowbench.core.defaults import DEFAULT_ALGORITHMS, DEFAULT_LP_TOLERANCE, DEFAULT_SOLVER, DEFAULT_TIME_LIMIT
from coflowbench.core.errors import InputError
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import PROBLEM_OPTIONS, Problem
from coflowbench.core.tolerance import is_within
from coflowbench.core.usercode import UserCode, from_reference
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.reading import Source
from coflowbench.formats.schedules.completions import Reported
from coflowbench.formats.suites.recorded_bounds import RecordedBounds, shipped_bounds
from coflowbench.problems.catalogue import objective_given, special_algorithms, variant_of
from coflowbench.problems.variant import EXACT_METHODS, FAST, Variant
from coflowbench.solvers.dispatch import require_solver
from coflowbench.solvers.models.catalogue import RELAXATIONS
from coflowbench.workers.tasks import Cause, Executor, Outcome, Report, Task

T = TypeVar("T")
Method = Request
ADDED_BY_PREPARE = ("algorithms", "models", "hung_imports")
LOADING_SECONDS = 5
"""For importing a user's code, on top of the time for which the clock stands still."""


@dataclass(frozen=True)
class Options:
    algorithms: tuple[Algorithm, ...] = ()
    time_limit: float = DEFAULT_TIME_LIMIT
    solver: str = DEFAULT_SOLVER
    seed: int = 0
    repeats: int = 1
    exact: str = FAST
    cross_check: bool = False
    lp_tolerance: float = DEFAULT_LP_TOLERANCE
    relaxations: tuple[str, ...] = ()
    models: tuple[tuple[str, UserCode], ...] = ()
    opt_tolerance: float = 0
    lp: bool = True
    algorithm_time_limit: float | None = None
    records: bool = True
    problem: Problem = field(default_factory=Problem)
    hung_imports: tuple[tuple[str, str], ...] = ()  # a message for each worker's owner whose import did not end

    @classmethod
    def of(cls, **keywords: Any) -> Options:
        """From the options as users give them, where those of the problem stand among the others."""
        problem = {name: keywords.pop(name) for name in PROBLEM_OPTIONS if name in keywords}
        if "objective" in problem:
            problem["objective"] = objective_given(problem["objective"])
        relaxations = keywords.pop("relaxations", None) or ()
        relaxations = (relaxations,) if isinstance(relaxations, str) else tuple(dict.fromkeys(relaxations))
        options = cls(problem=Problem(**problem), relaxations=relaxations, **keywords)
        # An LP that is only rounded needs no more digits than the optimum. Those would take most of a quick run.
        if not options.lp and options.lp_tolerance == DEFAULT_LP_TOLERANCE:
            return replace(options, lp_tolerance=max(DEFAULT_LP_TOLERANCE, options.opt_tolerance / 2))
        return options

    def __post_init__(self) -> None:
        for option, seconds in (("--time-limit", self.time_limit), ("--algorithm-time-limit", self.algorithm_seconds)):
            if not seconds > 0:
                raise InputError(f"{option} must be above 0")
            if seconds != math.inf and seconds > sys.float_info.max:  # a whole number can be
                raise InputError(f"{option} is too large; inf means that there is no limit")
        if not 0 <= self.opt_tolerance < 1:
            raise InputError("--opt-tolerance must be at least 0 and below 1: 0.02 is 2%")
        if self.repeats < 1 or self.seed < 0:
            raise InputError("--repeats must be at least 1, and --seed at least 0")
        if not 0 <= self.lp_tolerance < 1:
            raise InputError("--lp-tolerance must be at least 0 and below 1")
        if self.exact not in EXACT_METHODS:
            raise InputError(f"--exact is {' or '.join(EXACT_METHODS)}, not {self.exact!r}")
        self._refuse_what_the_variant_lacks()
        for name in self.relaxations:
            if name not in RELAXATIONS:
                raise InputError(f"unknown relaxation {name!r}; there are {', '.join(RELAXATIONS)}")

    def _refuse_what_the_variant_lacks(self) -> None:
        variant = self.variant
        lacking = {
            "--relaxation": self.relaxations and not variant.has_lp,
            "--model": self.models and not variant.has_lp,
            "--cross-check": self.cross_check and len(variant.exact_methods) == 1,
            f"--exact {self.exact}": self.exact not in variant.exact_methods,
        }
        for option, lacks in lacking.items():
            if lacks:
                raise InputError(f"{option} is not for {self.problem}")

    @cached_property
    def variant(self) -> Variant:
        return variant_of(self.problem)

    @property
    def has_lp(self) -> bool:
        """Whether the results are to have the LP's value and the integrality gap."""
        return bool(self.lp) and self.variant.has_lp

    @property
    def algorithm_seconds(self) -> float:
        """The time for an algorithm that has a clock of its own."""
        return self.time_limit if self.algorithm_time_limit is None else self.algorithm_time_limit

    def has_own_clock(self, chosen: Algorithm) -> bool:
        """Otherwise it shares the time limit with the LP and the optimum."""
        return not chosen.built_in or (self.algorithm_time_limit is not None and chosen in self.algorithms)

    def failed_import(self, chosen: Algorithm) -> Outcome[Any] | None:
        """An import that hangs is not tried again for each instance."""
        message = dict(self.hung_imports).get(chosen.owner)
        return None if message is None else Outcome("timeout", message=message)

    def recorded_bounds(self, source: Source) -> RecordedBounds | None:
        """The record that stands in for the search and the LP. One who picks an exact method wants to see it run."""
        if not (self.records and source.suite and source.instance) or self.cross_check or self.exact != FAST:
            return None
        bounds = shipped_bounds(self.variant.objective.digest(source.instance), self.problem)
        return None if bounds is None or (self.has_lp and bounds.lp.lower is None) else bounds

    def accepts(self, optimum: Interval) -> bool:
        """Whether its ends are within the tolerance of each other."""
        return is_within(optimum, self.opt_tolerance)

    def to_json(self) -> dict[str, Any]:
        """Everything that can change a result. Users' code appears as a hash of its source and declaration."""
        record = {each.name: getattr(self, each.name) for each in fields(self)}
        del record["problem"], record["hung_imports"]
        record |= self.problem.columns() | {"lp": bool(self.lp), "opt_tolerance": float(self.opt_tolerance)}
        for name in ("time_limit", "algorithm_time_limit"):
            if record[name] is None:
                del record[name]
            else:
                record[name] = float(record[name]) if math.isfinite(record[name]) else None
        record["algorithms"] = {a.name: a.fingerprint for a in self.algorithms}
        record["completions"] = [a.name for a in self.algorithms if a.reported]
        record["models"] = {name: code.fingerprint for name, code in self.models}
        return record | {"relaxations": list(self.relaxations)}


def options_from(arguments: Mapping[str, Any]) -> Options:
    """From a public function's `locals()`: each of its parameters that is named as an option."""
    names = {*PROBLEM_OPTIONS, *(each.name for each in fields(Options))} - set(ADDED_BY_PREPARE)
    return Options.of(**{name: value for name, value in arguments.items() if name in names})


def listed(algorithms: Method | Iterable[Method]) -> list[Method] | None:
    """None stands for the default ones, which depend on the problem."""
    if algorithms is DEFAULT_ALGORITHMS:
        return None
    return [algorithms] if isinstance(algorithms, str | Algorithm) or callable(algorithms) else list(algorithms)


def prepare(
    options: Options,
    algorithms: Iterable[Request] | None,
    executor: Executor,
    models: Iterable[str] = (),
    completions: Iterable[Reported] = (),
    reading: ReadingOptions | None = None,
) -> Options:
    """Add the algorithms and models, and refuse now whatever would fail on every instance.

    Without `algorithms`, it adds those that run by default. `reading` says how the instances are read, by which
    the times that a program reports are read too.
    """
    require_solver(options.solver)
    if completions := list(completions):
        options.variant.require_times()
    seconds = max(LOADING_SECONDS, options.algorithm_time_limit or 0)
    hung: dict[str, str] = {}

    def loaded(task: Task[T], code: UserCode) -> T | None:
        """Code that fails to load fails in its own cells, unless it does not exist at all."""
        outcome = executor.run(task, seconds, code.fingerprint)
        if outcome.cause is Cause.NOT_FOUND:
            raise InputError(outcome.message)
        if outcome.status == "timeout":
            hung[code.fingerprint] = f"its import did not end: {outcome.message}; --algorithm-time-limit gives it more"
        return outcome.value

    def described(requested: Algorithm) -> Algorithm:
        found = requested
        if isinstance(requested.code, UserCode) and not requested.built_in:
            found = loaded(partial(_describe, requested), requested.code) or requested
        if isinstance(found.code, Program):
            found = replace(found, code=found.code.with_files(reading or ReadingOptions()))
            executor.run(_nothing, seconds, found.owner)  # its worker starts now, and not in an instance's time
        return found

    if algorithms is None:
        algorithms = options.variant.default_algorithms
    own = special_algorithms(options.variant)
    chosen = list(map(described, resolve(algorithms, options.problem, own, special_algorithms())))
    for each in chosen:
        if reason := each.unsupported(options.problem):
            raise InputError(f"{each.name} {reason}")
    # A model is named after its function, or else its file. A prime keeps it apart from other columns.
    named: dict[str, UserCode] = {}
    for code in (from_reference(reference, "build") for reference in dict.fromkeys(models)):
        name = code.function if code.function != "build" else Path(code.path).stem or code.module
        while name in (*named, *RELAXATIONS, "lp", "opt", "gap", "ratio", "lp_ratio", "worst_ratio"):
            name += "'"
        named[name] = loaded(partial(_find, code), code) or code
    everyone = _with_reported(distinct(chosen), completions)
    return replace(options, algorithms=everyone, models=tuple(named.items()), hung_imports=tuple(hung.items()))


def _with_reported(chosen: list[Algorithm], completions: Iterable[Reported]) -> tuple[Algorithm, ...]:
    """Each file is a column like an algorithm's, named by its stem unless that is taken."""
    for file in completions:
        name = reported_name(file.name, {"local-search", *(each.name for each in chosen)})
        chosen.append(Algorithm(name, UserCode(name, source=repr(file).encode()), reported=file))
    return tuple(chosen)


def reported_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "-reported"
    return name


def _find(code: UserCode, time_limit: TimeLimit, report: Report) -> UserCode:
    code.load()
    return code.with_source()


def _nothing(time_limit: TimeLimit, report: Report) -> None:
    pass


def _describe(plugin: Algorithm, time_limit: TimeLimit, report: Report) -> Algorithm:
    return plugin.described()
