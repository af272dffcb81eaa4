"""`gap`: the integrality gap of each instance, and each algorithm's ratio to its optimum."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Unpack, overload

from coflowbench.algorithms.programs.command import Program
from coflowbench.commands.gap.advice import TimeSpent
from coflowbench.commands.gap.resuming import Resuming, Work
from coflowbench.commands.gap.study import study_gap, study_recorded
from coflowbench.commands.inputs import Inputs, Reader, Reading, Solving, Where, paths
from coflowbench.commands.options import Method, Options, listed, options_from, prepare
from coflowbench.commands.progress import Listener
from coflowbench.commands.store.labels import GivenLabels, checked_labels, read_labels, write_labels
from coflowbench.commands.store.writing import Store
from coflowbench.commands.sweep import AnySources, Job, Sweep, run_sweeps, workers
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
from coflowbench.core.problem import GivenObjective
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.reading import Source
from coflowbench.formats.records.best_known import read_best_known
from coflowbench.formats.schedules.completions import read_completions
from coflowbench.results.cells import LP_LEFT_OUT, Quantity
from coflowbench.results.classes import Shapes
from coflowbench.results.records import Result, Results
from coflowbench.results.summary import compared
from coflowbench.workers.pool import Pool


class GapKeywords(Solving, total=False):
    lp: bool
    records: bool
    repeats: int
    cross_check: bool
    relaxations: Iterable[str]
    models: Where | Iterable[Where]
    out: Where | None
    rates: bool
    completions: Where | Iterable[Where]
    best_known: Where | None
    labels: Mapping[str, str] | None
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
    algorithm_time_limit: float | None = None,
    opt_tolerance: float = 0,
    lp: bool = True,
    records: bool = True,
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
    objective: GivenObjective = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    completions: Where | Iterable[Where] = (),
    best_known: Where | None = None,
    labels: Mapping[str, str] | None = None,
    **reading: Unpack[Reading],
) -> Result | Results:
    """Measure the integrality gap, and each algorithm's ratio to the optimum.

    This is the command `coflowbench gap`. A quantity that is not proved in time is returned as an interval.

    Args:
        instances: An `Instance`, a path, or a list of either. A path may be a file, a folder or an archive.
        algorithms: One algorithm or several. Each is a built-in name, "all", "file.py:function", "module:function", a
            `program`, or any function. A text may have a name and keywords, as in "two=mine.py:rule(alpha=2)". The
            default ones depend on the problem.
        time_limit: The seconds for one instance's LP, optimum and built-in algorithms together. Each of your own
            algorithms gets as long again.
        algorithm_time_limit: Give each algorithm this many seconds on each instance, apart from `time_limit`.
        opt_tolerance: Stop working on the optimum once its bounds are within this share of each other: 0.02 is 2%.
        lp: False leaves out the LP and the integrality gap. The LP is still solved for an algorithm that rounds it.
        records: False computes the LP and the optimum of a suite's instances afresh, even if they have a record.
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
            "tardiness" is the weighted time past the deadlines, and "max-slowdown" the largest slowdown. Your own is a
            function, or "file.py:function": see `objective`.
        rates: Let flows share ports at any rates, in continuous time.
        switches: The number of parallel switches.
        speeds: The speed of each parallel switch, as in `[4, 1]`.
        assign: What goes whole to one of the switches: each "coflow", or each "flow".
        completions: Files of completion times from elsewhere, to rank beside the algorithms on one instance.
        best_known: A table of instance names and published values, to compare the best schedules with.
        labels: Any text to stand for an algorithm in tables and figures, by its name. `out` keeps them.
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
    sources = reader.sources(instances, options.variant)
    with workers(jobs, memory_limit, cluster, cluster_wait) as pool:
        results = run_gap(
            sources,
            options,
            pool,
            Listener(),
            reading=reader.options,
            algorithms=listed(algorithms),
            models=paths(models),
            completions=files,
            best_known=None if best_known is None else Path(best_known),
            out=None if out is None else Path(out),
            labels=labels,
            keep_schedules=True,
        ).results
    for result in results:
        if result.status == "error":
            raise RuntimeError(result.message)
    return results[0] if isinstance(instances, Instance) else results


def run_gap(
    sources: AnySources,
    options: Options,
    pool: Pool,
    listener: Listener,
    *,
    reading: ReadingOptions,
    algorithms: Iterable[Method] | None,
    models: Iterable[Where],
    completions: Iterable[Path],
    best_known: Path | None,
    out: Path | None,
    labels: GivenLabels = None,
    keep_schedules: bool = False,
) -> GapSweep:
    """The command itself, for `gap` above and for the command line. The sweep that it returns has the results."""
    published = None if best_known is None else read_best_known(best_known, listener.notify)
    reported = [read_completions(file, reading) for file in dict.fromkeys(completions)]
    if reported and len(sources) > 1:
        raise InputError("completion times (--completions) are of one instance, so give one")
    options = prepare(options, algorithms, pool.local, map(str, models), reported, reading)
    texts = checked_labels(labels, [chosen.name for chosen in options.algorithms])
    store = None if out is None else Store(out, options)
    if store:
        with store.turn():
            write_labels(store.root, read_labels(store.root) | texts)
            texts = read_labels(store.root)
    sweep = GapSweep(sources, options, listener, store, published, labels=texts, keep_schedules=keep_schedules)
    with listener.running([sources]):
        run_sweeps([sweep], pool)
    return sweep


class GapSweep(Sweep[Result]):
    """Each job is `study_gap`, or `study_recorded`. With a store, `Resuming` leaves out what is saved already."""

    def __init__(
        self,
        sources: AnySources,
        options: Options,
        listener: Listener,
        store: Store | None = None,
        published: Mapping[str, Fraction] | None = None,
        *,
        labels: Mapping[str, str] | None = None,
        keep_schedules: bool = False,
    ) -> None:
        super().__init__(sources, options, listener)
        self.store, self._published, self._keep_schedules = store, published, keep_schedules
        self.spent = TimeSpent()
        self._resuming = Resuming(store, options, listener.notify) if store else None
        self._labels = {name: text for name, text in (labels or {}).items() if text}

    @property
    def results(self) -> Results:
        own = tuple(chosen.name for chosen in self.options.algorithms if not chosen.built_in)
        return Results(
            replace(compared(result, self._published), labels=self._labels, own_algorithms=own)
            for result in self.finished
        )

    def recall(self, source: Source) -> Result | None:
        saved = self._resuming.recall(source) if self._resuming else None
        return saved and with_source(saved, source, keep_schedules=True)

    def job(self, source: Source, instance: Instance) -> Job:
        if self._resuming:
            return self._resuming.job(source)
        if bounds := self.options.recorded_bounds(source):
            return partial(study_recorded, instance, self.options, bounds)
        return partial(study_gap, instance, self.options)

    def record(self, source: Source, work: Result | Work) -> Result:
        result = work.result if isinstance(work, Work) else work
        return with_source(result, source, keep_schedules=self._keep_schedules)

    def save(self, source: Source, work: Work, record: Result) -> Result:
        self.spent.add(record, self.options, work.computed if self._resuming else None)
        return self.record(source, self._resuming.keep(source, work)) if self._resuming else record

    def failure(self, source: Source) -> Result:
        return failed_result(source, self.options)

    def notices(self) -> Iterator[str]:
        yield from super().notices()
        if self.store and self.store.extended:
            for chosen in self.options.algorithms:
                if isinstance(chosen.code, Program) and chosen.code.unwatched:
                    yield f"the results of {chosen.name} are never reused, since {chosen.code.unwatched}"


def with_source(result: Result, source: Source, *, keep_schedules: bool = False) -> Result:
    """With the file's path, notices and coflows. The schedules and proofs of a long run would fill the memory."""
    shapes = None if source.instance is None else Shapes.of(source.instance, source.instance.round_ms)
    result = replace(result, path=source.path, notices=list(source.notices), shapes=shapes)
    objective, schedule = result.variant.objective, result.schedule
    if result.opt.recorded and schedule and objective.safe_value(schedule) != objective.ends(result.opt)[1]:
        result = replace(result, schedule=None)  # it is only the algorithms' best, and would be taken for the record's
    if keep_schedules:
        return result
    cells = {name: replace(cell, schedule=None) for name, cell in result.algorithms.items()}
    return replace(result, algorithms=cells, schedule=None, certificate={})


def failed_result(source: Source, options: Options) -> Result:
    unknown = Quantity(status="skipped")
    lp = LP_LEFT_OUT if options.variant.has_lp and not options.lp else unknown
    return Result(source.name, source.path, "error", source.error, lp=lp, opt=unknown, problem=options.problem)
