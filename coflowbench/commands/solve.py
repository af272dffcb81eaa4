"""`solve`: one instance's schedule, from the optimum or from each algorithm that is named."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from coflowbench.algorithms.registry import Algorithm
from coflowbench.commands.gap.study import Start, study_costs, study_gap
from coflowbench.commands.inputs import Reader, Reading, Solving, Where
from coflowbench.commands.options import Method, Options, options_from, prepare
from coflowbench.commands.sweep import workers
from coflowbench.core.defaults import (
    DEFAULT_LP_TOLERANCE,
    DEFAULT_SOLVER,
    DEFAULT_TIME_LIMIT,
)
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.objective import COMPLETION
from coflowbench.core.problem import GivenObjective
from coflowbench.core.schedule import AnySchedule, InvalidSchedule, Schedule
from coflowbench.formats.files.access import write_atomically
from coflowbench.formats.format import ReadingOptions
from coflowbench.results.cells import AlgorithmResult, number, schedule_fields
from coflowbench.results.records import Result
from coflowbench.workers.pool import Pool
from coflowbench.workers.tasks import Executor

EXACT = "exact"
"""The name that asks for the optimum."""


@dataclass(frozen=True)
class Solved:
    """`result` holds what is known about the optimum."""

    algorithm: str
    cell: AlgorithmResult
    result: Result

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"format": "coflowbench-solution/1", "name": self.result.name}
        record |= {"algorithm": self.algorithm, **self.result.problem.to_json()}
        record |= {key: value for key, value in self.cell.to_json().items() if "ratio" not in key}
        if self.cell.schedule:
            record["completions"] = {
                name: None if time is None else number(Fraction(time))
                for name, time in self.cell.schedule.completions.items()
            }
        if self.algorithm == EXACT:
            record["opt"] = self.result.to_json()["opt"]
        return record


class SolveKeywords(Solving, total=False):
    schedule: Where | None


@overload
def solve(
    instance: Instance | Where,
    algorithm: Method = ...,
    *,
    rates: Literal[False] = ...,
    **options: Unpack[SolveKeywords],
) -> Schedule: ...
@overload
def solve(
    instance: Instance | Where, algorithm: Method = ..., *, rates: bool, **options: Unpack[SolveKeywords]
) -> AnySchedule: ...
def solve(
    instance: Instance | Where,
    algorithm: Method = EXACT,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    algorithm_time_limit: float | None = None,
    opt_tolerance: float = 0,
    seed: int = 0,
    solver: str = DEFAULT_SOLVER,
    exact: str = "order",
    lp_tolerance: float = DEFAULT_LP_TOLERANCE,
    jobs: int = 1,
    memory_limit: int | str | None = None,
    objective: GivenObjective = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    schedule: Where | None = None,
    **reading: Unpack[Reading],
) -> AnySchedule:
    """Compute one checked schedule. By default it is optimal.

    This is the command `coflowbench solve`. The keywords that are not listed here are those of `gap`.

    Args:
        instance: An `Instance`, or the path of a file.
        algorithm: "exact" for an optimal schedule, or one algorithm in any form that `gap` takes.
        schedule: A CSV file in which to save the schedule.

    Returns:
        A `Schedule`, a `RateSchedule` or a `SwitchSchedule`. Its `cost` is the weighted completion time, whatever the
        objective.

    Raises:
        InputError: The input cannot be used, or the algorithm does not apply to it.
        InvalidSchedule: The algorithm returned a wrong schedule.
        RuntimeError: The algorithm failed, or "exact" did not prove its schedule optimal, or within
            `opt_tolerance`, in time.
    """
    options = options_from(locals())
    reader = Reader(reading, rates=rates)
    instance = reader.instance(instance)
    for notice in options.variant.notices(instance):
        warnings.warn(notice, stacklevel=2)
    with workers(jobs, memory_limit) as pool:
        [found] = run_solve(instance, [algorithm], options, pool, reader.options)
    solved = _schedule_of(found, options)
    for failure in found.result.failures():
        warnings.warn(failure, stacklevel=2)
    if schedule is not None:
        if solved.completions_only:
            raise InputError(f"{found.algorithm}: {solved.note}")
        write_atomically(Path(schedule), options.variant.schedules.text(solved))
    return solved


def _schedule_of(found: Solved, options: Options) -> AnySchedule:
    cell, opt = found.cell, found.result.opt
    if cell.status != "ok" or cell.schedule is None:
        kind = {"skipped": InputError, "invalid": InvalidSchedule}.get(cell.status, RuntimeError)
        raise (RuntimeError if found.algorithm == EXACT else kind)(f"{found.algorithm}: {cell.status}: {cell.message}")
    if found.algorithm == EXACT and not options.accepts(opt):
        raise RuntimeError(f"the optimum is in {opt}: {opt.message}. `gap` returns the best schedule that it finds")
    return cell.schedule


def run_solve(
    instance: Instance, algorithms: Sequence[Method], options: Options, pool: Pool, reading: ReadingOptions
) -> list[Solved]:
    """The command itself, for `solve` above and for the command line. Each solution has the whole time limit."""
    if "all" in algorithms:
        raise InputError("solve takes one algorithm or several, each by its name; `gap -a all` runs them all")
    options = prepare(options, [each for each in algorithms if each != EXACT], pool.local, reading=reading)
    choices: list[tuple[Algorithm, ...]] = [(chosen,) for chosen in options.algorithms]
    if EXACT in algorithms:
        choices.insert(algorithms.index(EXACT), ())
    return [study_solution(instance, replace(options, algorithms=choice), pool.local) for choice in choices]


def study_solution(instance: Instance, options: Options, executor: Executor) -> Solved:
    """The schedule of the one algorithm in the options, or the optimum if they have none."""
    instance = options.variant.instance_of(instance)
    if options.algorithms:
        result = study_costs(instance, options, executor, Interval())
        [(name, cell)] = result.algorithms.items()
        return Solved(name, cell, result)
    result = study_gap(instance, options, executor, Start(solve_lp=False))
    cell = AlgorithmResult(
        result.status,
        result.message or result.opt.message,
        options.variant.objective.ends(result.opt)[1],
        seconds=result.opt.seconds,
        schedule=result.schedule,
        on_time_share=result.on_time_share,
        **(schedule_fields(result.schedule) if result.schedule else {}),
    )
    return Solved(EXACT, cell, result)
