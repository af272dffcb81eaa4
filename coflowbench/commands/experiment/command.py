"""`experiment`: run its groups on one pool of workers, save them, and write their report."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coflowbench.commands.experiment import keys
from coflowbench.commands.experiment.design import LABELS, RUN, Design, design_of, read_design
from coflowbench.commands.experiment.plan import PlannedSweep, planned_groups
from coflowbench.commands.gap.advice import TimeSpent
from coflowbench.commands.gap.command import GapSweep
from coflowbench.commands.inputs import Where
from coflowbench.commands.progress import Listener, Progress
from coflowbench.commands.store.entry import Entry
from coflowbench.commands.store.experiment_index import SavedGroup, write_index
from coflowbench.commands.store.labels import checked_labels, write_labels
from coflowbench.commands.store.writing import Store, claim_for_experiment
from coflowbench.commands.sweep import run_sweeps
from coflowbench.core.defaults import MAX_JOBS
from coflowbench.core.errors import InputError
from coflowbench.core.names import memory_size
from coflowbench.core.versions import versions
from coflowbench.formats.records.best_known import read_best_known
from coflowbench.results.groups import LEGEND, Group, group_tables, groups_of, series_along, varied
from coflowbench.results.records import Result, Results, by_parameters, objective_note
from coflowbench.results.text import as_html, parameters_text
from coflowbench.workers.pool import Pool

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def experiment(
    file: Where | Mapping[str, Any],
    out: Where | None = None,
    *,
    jobs: int | None = None,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float | None = None,
    progress: bool = True,
) -> Experiment:
    """Run an experiment: the mean ratios of algorithms against parameters that vary.

    This is the command `coflowbench experiment`. The keywords that are not listed here are those of `gap`, and take
    precedence over the file's.

    Args:
        file: A TOML file with the tables `[instances]`, `[run]`, and perhaps `[parameters]` and `[labels]`, or a
            dictionary with the same keys. In a dictionary, an algorithm may be a function.
        out: A folder in which to save the results, figures and report. What it already holds is not computed again.
        progress: Show the progress on standard error.

    Returns:
        An `Experiment`: the list of all results, whose `groups` have the means. An instance that cannot be read gives a
        warning, and a result with the status "error".

    Raises:
        InputError: The file has a mistake. This is found before any work.
    """
    design = design_of(file) if isinstance(file, Mapping) else read_design(Path(file), warnings.warn)
    asked = {"jobs": jobs, "memory_limit": memory_limit, "cluster": cluster, "cluster_wait": cluster_wait}
    listener = Progress("experiment", shown=progress, logs=True)
    run = run_experiment(design, None if out is None else Path(out), listener, asked)
    run.write_report()
    return run.results


def run_experiment(design: Design, out: Path | None, listener: Listener, asked: Mapping[str, Any]) -> ExperimentRun:
    """The command itself. `asked` holds options for the workers, which go before the file's unless they are None."""
    given = {key: value for key in keys.WORKER_OPTIONS if (value := design.fixed(RUN, key)) is not None}
    chosen = design.built(RUN, given, _worker_options)
    chosen |= _worker_options({key: value for key, value in asked.items() if value is not None})
    with Pool(**chosen, notify=listener.notify) as pool:
        run = ExperimentRun(design, pool, out, listener)
        run.run()
    return run


def _worker_options(given: Any) -> dict[str, Any]:
    if not 1 <= given.get("jobs", 1) <= MAX_JOBS:
        raise InputError(f"jobs must be from 1 to {MAX_JOBS}")
    return {key: memory_size(str(value)) if key == "memory_limit" else value for key, value in given.items()}


class ExperimentRun:
    """The sweeps of `gap` for all groups. Making it checks the whole file, and writes nothing unless that passes."""

    def __init__(self, design: Design, pool: Pool, out: Path | None, listener: Listener) -> None:
        self._pool, self._out, self._listener = pool, out, listener
        notify = cache(listener.notify)  # every group reads the same files, with the same notices
        self._groups = planned_groups(design, pool.local, notify)
        published = None
        if (file := design.fixed(RUN, "best_known")) is not None:
            try:
                published = read_best_known(design.folder / file, notify)
            except InputError as error:
                raise design.mistake(RUN, ["best_known"], error) from None
        names = dict.fromkeys(name for group in self._groups for name in group.saved.algorithms)
        try:
            labels = checked_labels(design.fixed(RUN, LABELS), names)
        except InputError as error:
            raise design.mistake(LABELS, [], error) from None
        if out:
            claim_for_experiment(out)
            write_labels(out, labels)
        self.spent = TimeSpent()
        self._sweeps: dict[PlannedSweep, GapSweep] = {}
        for plan in dict.fromkeys(group.sweep for group in self._groups):
            store = Store(out / plan.folder, plan.options) if out else None
            sweep = self._sweeps[plan] = GapSweep(plan.sources, plan.options, listener, store, published, labels=labels)
            sweep.spent = self.spent
            sweep.label = f" ({parameters_text(plan.parameters.items())})" if plan.parameters else ""

    @property
    def reused(self) -> int:
        return sum(sweep.reused for sweep in self._sweeps.values())

    @property
    def computed(self) -> int:
        """The number of instances on which anything was computed."""
        return sum(len(sweep.finished) - sweep.reused - sweep.failed for sweep in self._sweeps.values())

    def run(self) -> None:
        """After an interruption, `results` has what was finished."""
        with self._listener.running([plan.sources for plan in self._sweeps]):
            if self._out:
                write_index(self._out, [group.saved for group in self._groups])
            run_sweeps(list(self._sweeps.values()), self._pool)
            if self._out:
                ended = [_with_instances(saved, self._sweeps[plan].finished) for plan, saved in self._groups]
                write_index(self._out, ended)

    @cached_property
    def results(self) -> Experiment:
        return Experiment(saved.view(result) for plan, saved in self._groups for result in self._sweeps[plan].results)

    def write_report(self) -> None:
        """Unless nothing is saved, or no instance could be read."""
        results = self.results
        if not self._out or not any(result.digest for result in results):
            return
        from coflowbench.commands.report import linked_files, write_report

        entries, record, members = [], {"versions": versions()}, by_parameters(results)
        for plan, saved in self._groups:
            store = self._sweeps[plan].store
            for result in members.get(tuple(saved.parameters.items()), ()):
                folder = store.folder_of(result) if store else None
                entries.append(Entry(folder or self._out, record, result, folder is not None, saved.columns))
        before = linked_files(self._out)
        results.report = write_report(entries, self._out)
        for file in before - linked_files(self._out):  # such as the figures of a parameter that is no longer varied
            with contextlib.suppress(OSError):
                file.unlink()


def _with_instances(group: SavedGroup, results: list[Result]) -> SavedGroup:
    return replace(group, instances=[[result.name, result.digest, result.path] for result in results if result.digest])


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
            raise InputError("this experiment has no integrality gaps, as the paper's LP is left out or does not apply")
        return (gap_curves if gap else ratio_curves)(parameter, series_along(parameter, self.groups))

    def _repr_html_(self) -> str:
        return as_html(group_tables(self.groups)[-1], [LEGEND, *objective_note(self)])
