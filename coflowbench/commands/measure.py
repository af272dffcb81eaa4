"""The functions that measure algorithms against the optimum."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Literal, Unpack, overload

from coflowbench.commands.inputs import Inputs, Reader, Reading, Where, paths
from coflowbench.commands.options import Method, Options, listed, options_from, prepare
from coflowbench.commands.regress.run import Regression
from coflowbench.commands.solve import EXACT, Solution, algorithms_for, study_solution
from coflowbench.commands.store.reading import read_entries
from coflowbench.commands.store.writing import Store
from coflowbench.commands.sweep import gap_sweep, workers
from coflowbench.core.defaults import (
    DEFAULT_ALGORITHMS,
    DEFAULT_CLUSTER_WAIT,
    DEFAULT_LP_TOLERANCE,
    DEFAULT_SOLVER,
    DEFAULT_TIME_LIMIT,
)
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.objective import COMPLETION
from coflowbench.core.schedule import AnySchedule, InvalidSchedule, Schedule
from coflowbench.formats.files.access import located, write_atomically
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.reading import Source
from coflowbench.formats.records.best_known import read_best_known
from coflowbench.formats.schedules.completions import read_completions
from coflowbench.results.records import Result, Results
from coflowbench.results.summary import compared


class _Solving(Reading, total=False):
    """The overloads below show these keywords to an editor. A test keeps them equal to the functions' own."""

    time_limit: float
    seed: int
    solver: str
    exact: str
    lp_tolerance: float
    jobs: int
    memory_limit: int | str | None
    objective: str
    switches: int
    speeds: GivenSpeeds
    assign: str


class SolveKeywords(_Solving, total=False):
    schedule: Where | None


class GapKeywords(_Solving, total=False):
    repeats: int
    cross_check: bool
    relaxations: Iterable[str]
    models: Where | Iterable[Where]
    out: Where | None
    rates: bool
    completions: Where | Iterable[Where]
    best_known: Where | None
    cluster: str | None
    cluster_wait: float


@overload
def gap(instances: Instance, algorithms: Method | Iterable[Method] = ..., **options: Unpack[GapKeywords]) -> Result: ...
@overload
def gap(
    instances: Where | Iterable[Instance | Where],
    algorithms: Method | Iterable[Method] = ...,
    **options: Unpack[GapKeywords],
) -> Results: ...
def gap(
    instances: Inputs,
    algorithms: Method | Iterable[Method] = DEFAULT_ALGORITHMS,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    repeats: int = 1,
    solver: str = DEFAULT_SOLVER,
    exact: str = "order",
    cross_check: bool = False,
    lp_tolerance: float = DEFAULT_LP_TOLERANCE,
    relaxations: Iterable[str] = (),
    models: Where | Iterable[Where] = (),
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
    out: Where | None = None,
    objective: str = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    completions: Where | Iterable[Where] = (),
    best_known: Where | None = None,
    **reading: Unpack[Reading],
) -> Result | Results:
    """Measure the integrality gap, and each algorithm's ratio to the optimum.

    This is the command `coflowbench gap`. A quantity that is not proved in time is returned as an interval.

    Args:
        instances: An `Instance`, a path, or a list of either. A path may be a file, a folder or an archive.
        algorithms: One algorithm or several. Each is a built-in name, "all", "file.py:function", "module:function", a
            `program`, or any function. The default ones depend on the problem.
        time_limit: The seconds for one instance, all stages together.
        seed: The seed of everything that is random.
        repeats: How often each of your own algorithms runs, with different seeds. Its cost is then the mean.
        solver: The solver for LPs and integer programs: any that Pyomo can call.
        exact: How the optimum is found: "order" searches over completion orders, and "time-indexed" solves an integer
            program.
        cross_check: Run both exact methods. If they disagree, the result is "invalid".
        lp_tolerance: Stop when the LP's bounds are within this share of each other. 0 solves the full LP.
        relaxations: Further LPs whose value and gap to add: "cumulative", "ordering" or "parallel".
        models: Python files, whose `build(instance)` returns a linear Pyomo model. Its value and gap are added.
        jobs: The number of worker processes.
        memory_limit: The memory for each worker, in bytes or as in "4G".
        cluster: The address of a Dask scheduler to send the work to.
        cluster_wait: The seconds to wait while the cluster has no worker.
        out: A folder in which to save the results. What it already holds is not computed again.
        objective: "completion" is the weighted sum of completion times, and "cct" that of the times since release.
            "makespan" is the last completion time. "on-time" is the weight that meets its deadlines, and is maximised.
        rates: Let flows share ports at any rates, in continuous time.
        switches: The number of parallel switches.
        speeds: The speed of each parallel switch, as in `[4, 1]`.
        assign: What goes whole to one of the switches: each "coflow", or each "flow".
        completions: Files of completion times from elsewhere, to rank beside the algorithms on one instance.
        best_known: A table of instance names and published values, to compare the best schedules with.
        **reading: The keywords of `read`, which apply to paths.

    Returns:
        A `Result` for an `Instance`, and otherwise `Results`, a list of them. An algorithm that fails does not raise:
        its `status` and `message` in the result say what happened.

    Raises:
        InputError: A file, an algorithm's name or an option cannot be used.
        RuntimeError: An instance's study failed as a whole.
    """
    options, files = options_from(locals()), paths(completions)
    reader = Reader(reading, rates=rates, with_completions=bool(files))
    sources = _fit_for(options, reader.sources(instances))
    reported = [read_completions(file, reader.options) for file in files]
    if reported and len(sources) > 1:
        raise InputError("completion times are of one instance, so give one")
    published = None if best_known is None else read_best_known(Path(best_known), warnings.warn)
    with workers(jobs, memory_limit, cluster, cluster_wait) as pool:
        options = prepare(options, listed(algorithms), pool.local, map(str, paths(models)), reported, reader.options)
        store = None if out is None else Store(Path(out), options)
        sweep = gap_sweep(options, store, keep_schedules=True, notify=warnings.warn)
        sweep.run(sources, pool)
    results = Results(compared(result, published) for result in sweep.finished)
    for result in results:
        if result.status == "error":
            raise RuntimeError(result.message)
    return results[0] if isinstance(instances, Instance) else results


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
    seed: int = 0,
    solver: str = DEFAULT_SOLVER,
    exact: str = "order",
    lp_tolerance: float = DEFAULT_LP_TOLERANCE,
    jobs: int = 1,
    memory_limit: int | str | None = None,
    objective: str = COMPLETION,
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
        RuntimeError: The algorithm failed, or "exact" did not prove its schedule optimal in time.
    """
    options = options_from(locals())
    reader = Reader(reading, rates=rates)
    instance = reader.instance(instance)
    with workers(jobs, memory_limit) as pool:
        options = prepare(options, algorithms_for(algorithm), pool.local, reading=reader.options)
        found = study_solution(instance, options, pool.local)
    solved = _schedule_of(found)
    for failure in found.result.failures():
        warnings.warn(failure, stacklevel=2)
    if schedule is not None:
        if solved.completions_only:
            raise InputError(f"{found.algorithm}: {solved.note}")
        write_atomically(Path(schedule), options.variant.schedules.text(solved))
    return solved


def _fit_for(options: Options, sources: list[Source]) -> list[Source]:
    """An instance that the problem cannot take is refused before any work."""
    for source in sources:
        assert source.instance is not None
        with located(source.path or source.name):
            options.variant.require_fit(source.instance)
    return sources


def _schedule_of(found: Solution) -> AnySchedule:
    cell, opt = found.cell, found.result.opt
    if cell.status != "ok" or cell.schedule is None:
        kind = {"skipped": InputError, "invalid": InvalidSchedule}.get(cell.status, RuntimeError)
        raise (RuntimeError if found.algorithm == EXACT else kind)(f"{found.algorithm}: {cell.status}: {cell.message}")
    if found.algorithm == EXACT and not opt.proved:
        raise RuntimeError(f"the optimum is in {opt}: {opt.message}. `gap` returns the best schedule that it finds")
    return cell.schedule


def load_results(folder: Where, *, objective: str | None = None) -> Results:
    """Load the results that `gap` or `experiment` saved, without their schedules.

    Args:
        folder: The folder that was given as `out`, or as `--out`.
        objective: The objective whose results to load. A result of "completion" is restated exactly in "cct", and the
            other way round.

    Returns:
        `Results`, a list with one `Result` for each instance.
    """
    return Results(entry.result for entry in read_entries(Path(folder), objective, warnings.warn))


def assert_no_regression(
    instances: Inputs,
    algorithms: Method | Iterable[Method],
    baseline: Where,
    *,
    tolerance: float = 0,
    update: bool = False,
    prune: bool = False,
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    repeats: int = 1,
    solver: str = DEFAULT_SOLVER,
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
    objective: str = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    **reading: Unpack[Reading],
) -> None:
    """Fail when an algorithm's cost is worse than in a stored baseline.

    This is the command `coflowbench regress`, for a test suite. The keywords that are not listed here are those of
    `gap`.

    Args:
        instances: Instances or paths, as for `gap`.
        algorithms: One algorithm or several, as for `gap`.
        baseline: The JSON file of stored costs and optima.
        tolerance: The share by which a cost may get worse: 0.01 is 1%.
        update: Write the present costs into the baseline. The first run needs this.
        prune: With `update`, drop the baseline's other instances.
        time_limit: The seconds for each algorithm on each instance.

    Raises:
        AssertionError: A cost is worse, or an algorithm failed. The message lists each case.
    """
    __tracebackhide__ = True
    options = options_from(locals())
    if prune and not update:
        raise InputError("prune changes the baseline, so it needs update")
    reader = Reader(reading, rates=rates)
    sources, slack = _fit_for(options, reader.sources(instances)), Fraction(parse_number(str(tolerance), "tolerance"))
    with workers(jobs, memory_limit, cluster, cluster_wait) as pool:
        options = prepare(options, asked := listed(algorithms), pool.local, reading=reader.options)
        regression = Regression(
            Path(baseline), options, slack, warnings.warn, update=update, of_all="all" in (asked or ())
        )
        regression.run(sources, pool, prune=prune)
    if failures := regression.failures():
        raise AssertionError("\n".join([f"{len(failures)} regression(s) against {baseline}:", *map(str, failures)]))
