"""Running an experiment's groups on one pool of workers, saving them, and writing their report."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import timedelta
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coflowbench.commands.experiment import keys
from coflowbench.commands.experiment.design import RUN, Design
from coflowbench.commands.experiment.plan import PlannedGroup, planned_groups
from coflowbench.commands.store.entry import Entry
from coflowbench.commands.store.experiment_index import SavedGroup, write_index
from coflowbench.commands.store.writing import Store, claim_for_experiment
from coflowbench.commands.sweep import Sweep, gap_sweep, run_together
from coflowbench.core.defaults import MAX_JOBS
from coflowbench.core.errors import InputError
from coflowbench.core.names import memory_size
from coflowbench.core.versions import versions
from coflowbench.formats.files.access import Notify
from coflowbench.formats.reading import Source
from coflowbench.formats.records.best_known import read_best_known
from coflowbench.results.groups import LEGEND, Group, group_tables, groups_of, series_along, varied
from coflowbench.results.records import Result, Results, by_parameters, objective_note
from coflowbench.results.summary import compared
from coflowbench.results.text import as_html, parameters_text
from coflowbench.workers.pool import Pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def pool_for(design: Design, notify: Notify, **asked: Any) -> Pool:
    """What the caller `asked` for, unless it is None, goes before what the file says."""
    given = {key: value for key in keys.WORKER_OPTIONS if (value := design.fixed(RUN, key)) is not None}
    chosen = design.built(RUN, given, _worker_options)
    chosen |= _worker_options({key: value for key, value in asked.items() if value is not None})
    return Pool(**chosen, notify=notify)


def _worker_options(given: Any) -> dict[str, Any]:
    if not 1 <= given.get("jobs", 1) <= MAX_JOBS:
        raise InputError(f"jobs must be from 1 to {MAX_JOBS}")
    return {key: memory_size(str(value)) if key == "memory_limit" else value for key, value in given.items()}


class Run:
    """Making one checks the whole file, and writes nothing unless that passes."""

    def __init__(self, design: Design, pool: Pool, out: Path | None, notify: Notify) -> None:
        self._pool, self._out = pool, out
        self._notify = notify = cache(notify)  # every group reads the same files, with the same notices
        self._groups = planned_groups(design, pool.local, notify)
        self._published = None
        if (file := design.fixed(RUN, "best_known")) is not None:
            try:
                self._published = read_best_known(design.folder / file, notify)
            except InputError as error:
                raise design.mistake(RUN, ["best_known"], error) from None
        if out:
            claim_for_experiment(out)
        self._stores = [Store(out / group.folder, group.options) if out else None for group in self._groups]
        self._sweeps = [
            gap_sweep(group.options, store, keep_schedules=False, notify=notify)
            for group, store in zip(self._groups, self._stores, strict=True)
        ]

    @property
    def reused(self) -> int:
        return sum(sweep.reused for sweep in self._sweeps)

    @property
    def failed(self) -> int:
        return sum(sweep.failed for sweep in self._sweeps)

    @property
    def computed(self) -> int:
        """The instances on which anything was."""
        return sum(len(sweep.finished) for sweep in self._sweeps) - self.reused - self.failed

    def run(self, *, show_progress: bool) -> None:
        """After an interruption, `results` has what was finished."""
        pace = Pace(sum(len(group.sources) for group in self._groups))
        pairs = list(zip(self._sweeps, self._groups, strict=True))
        if self._out:
            write_index(self._out, [_saved(group, None) for group in self._groups])
        with shown(pace) if show_progress else contextlib.nullcontext(lambda: None) as update:
            for sweep, group in pairs:
                sweep.on_result = self._watching(sweep, group, pace, update)
            run_together([(sweep, group.sources) for sweep, group in pairs], self._pool)
        if self._out:
            write_index(self._out, [_saved(group, sweep.finished) for sweep, group in pairs])

    def _watching(
        self, sweep: Sweep[Result], group: PlannedGroup, pace: Pace, update: Callable[[], None]
    ) -> Callable[[Source, Result], None]:
        reused = 0

        def on_result(source: Source, _: Result) -> None:
            nonlocal reused
            if source.error:
                where = f" ({parameters_text(group.parameters.items())})" if group.parameters else ""
                self._notify(f"error: {source.error}{where}")
            pace.advance(reused=sweep.reused > reused)
            reused = sweep.reused
            update()

        return on_result

    def results(self) -> Experiment:
        return Experiment(
            replace(compared(result, self._published), parameters=group.parameters)
            for group, sweep in zip(self._groups, self._sweeps, strict=True)
            for result in sweep.finished
        )

    def write_report(self, results: Experiment) -> None:
        """Unless nothing is saved, or no instance could be read."""
        if not self._out or not any(result.digest for result in results):
            return
        from coflowbench.results.page.page import write_report

        entries, record, members = [], {"versions": versions()}, by_parameters(results)
        for group, store in zip(self._groups, self._stores, strict=True):
            for result in members.get(tuple(group.parameters.items()), ()):
                folder = store.folder_of(result) if store else None
                entries.append(Entry(folder or self._out, record, result, is_whole=folder is not None))
        results.report = write_report(entries, self._out)


def _saved(group: PlannedGroup, results: list[Result] | None) -> SavedGroup:
    options = group.options
    algorithms, models = [each.name for each in options.algorithms], [*options.relaxations, *dict(options.models)]
    instances = None if results is None else [[r.name, r.digest, r.path] for r in results if r.digest]
    return SavedGroup(group.parameters, group.folder, algorithms, models, instances)


# How far an experiment is, and how long it still needs.


LOG_SECONDS = 60
"""Between two lines of progress, where standard error is no terminal."""


class Pace:
    """Saved results before the first computed one are not timed, since they would make the rest look quick."""

    def __init__(self, total: int, clock: Callable[[], float] = time.monotonic) -> None:
        self.total, self.done, self._clock = total, 0, clock
        self._started, self._timed = clock(), 0

    def advance(self, *, reused: bool) -> None:
        self.done += 1
        if reused and not self._timed:
            self._started = self._clock()
        else:
            self._timed += 1

    @property
    def time_left(self) -> str:
        if not self._timed:
            return ""
        seconds = (self._clock() - self._started) / self._timed * max(0, self.total - self.done)
        return f"about {timedelta(seconds=round(seconds))} left"


@contextlib.contextmanager
def shown(pace: Pace) -> Iterator[Callable[[], None]]:
    """A bar on a terminal, and now and then a line in a log. It yields the function that brings it up to date."""
    if not sys.stderr.isatty():
        yield _logging(pace)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = "experiment", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), "{task.description}"
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=pace.total)
        yield lambda: bar.update(task, completed=pace.done, description=pace.time_left)


def _logging(pace: Pace) -> Callable[[], None]:
    last = time.monotonic()

    def update() -> None:
        nonlocal last
        if time.monotonic() - last >= LOG_SECONDS:
            last = time.monotonic()
            facts = f"{pace.done} of {pace.total} instances done", pace.time_left
            print("; ".join(filter(None, facts)), file=sys.stderr)

    return update


# What an experiment returns.


class Experiment(Results):
    """The results of all its instances, each with its `parameters`. `groups` has their means."""

    report: Path | None = None
    """The page, if the results were saved."""

    @cached_property
    def groups(self) -> list[Group]:
        """A `Group` for each combination of the values of the parameters."""
        return groups_of(self)

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"groups": [group.to_json() for group in self.groups]}

    def figure(self, parameter: str, *, gap: bool = False) -> Figure:
        """The report's figure of the mean ratios against a parameter, or that of the mean integrality gap."""
        from coflowbench.results.figures.curves import gap_curves, ratio_curves

        if parameter not in (names := varied(self.groups)):
            raise InputError(f"this experiment varies {' and '.join(names) or 'nothing'}, and not {parameter!r}")
        if gap and not any(group.gaps for group in self.groups):
            raise InputError("this experiment has no integrality gaps, as the paper's LP does not apply to its problem")
        return (gap_curves if gap else ratio_curves)(parameter, series_along(parameter, self.groups))

    def _repr_html_(self) -> str:
        return as_html(group_tables(self.groups)[-1], [LEGEND, *objective_note(self)])
