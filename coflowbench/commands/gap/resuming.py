"""`gap` with an --out folder: reuse what stands, compute the rest, and keep what was not asked for.

The folder has an *entry* for each instance. Its result is made of *parts*: the LP, the optimum, the cross-check, and a
column for each algorithm or model. A part *stands* if it need not be computed again, which store/reuse.py decides. An
entry is *sealed* if its files still match the hashes that it was saved with. Each instance takes three steps:

    recall   If its entry is sealed and every part that is asked for stands, that is the answer, and nothing runs.
    job      Otherwise compute: `_afresh` without an entry, or `_build_on`, which opens it and adds the missing parts.
    keep     Save the outcome. If another run has saved the instance meanwhile, `_merged_with` first takes that in.

The folder is locked within each step, but not while the job computes. What is saved has the columns of all runs so
far, and `as_asked` cuts it down to those of this run.

An instance of a suite may have recorded bounds on its optimum and its LP. These are called `bounds` here, and take the
place of those two parts.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from coflowbench.algorithms.programs.command import Program
from coflowbench.commands.gap.merging import combined
from coflowbench.commands.gap.study import NOTHING, Start, study_gap, study_recorded
from coflowbench.commands.options import Options, reported_name
from coflowbench.commands.store import reuse
from coflowbench.commands.store.entry import Damaged, Entry, hash_of, unless_damaged
from coflowbench.commands.store.recheck import rechecked
from coflowbench.commands.store.writing import Store
from coflowbench.core import scratch
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.core.versions import versions
from coflowbench.formats.files.access import Notify
from coflowbench.formats.reading import Source
from coflowbench.formats.suites.recorded_bounds import RecordedBounds
from coflowbench.results.cells import LP_LEFT_OUT, AlgorithmResult, Quantity
from coflowbench.results.recorded import has_record, with_record, without_record
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Executor, Outcome, Report


@dataclass(frozen=True)
class Work:
    """What a job has done for one instance."""

    result: Result  # with all that the entry it was built on had
    options: Options  # as asked, with the columns named as they are in the result
    computed: frozenset[str]  # the parts, as `reuse` names them
    base: Entry | None = None  # the entry that the job started from
    note: str = ""
    worth_saving: bool = True
    bounds: RecordedBounds | None = None  # the suite's record that the result rests on


class Resuming:
    """The steps of a sweep that has a store."""

    def __init__(self, store: Store, options: Options, notify: Notify) -> None:
        self._store, self._options, self._notify = store, options, notify

    def recall(self, source: Source) -> Result | None:
        """The saved result, if it is sealed and nothing is missing from it."""
        assert source.instance is not None
        with self._store.turn():
            entry = self._store.find(source.instance)
            if entry is None or not entry.is_sealed():
                return None
            options = named_apart_from(entry, self._options)
            bounds = self._bounds(source, entry)
            if reuse.missing_parts(entry, _settings(options, source.instance, bounds)):
                return None
            if bounds and not has_record(entry.result, bounds, with_lp=options.has_lp):
                return None
            result = in_order(replace(entry.result, path=source.path, notices=list(source.notices)), options)
            self._store.confirm(entry, source.instance, result)  # notes its present path and its columns' order
        return as_asked(result, options)

    def job(self, source: Source) -> Callable[[Executor], Work]:
        """The work for one instance. It needs only an executor, and never touches the folder."""
        assert source.instance is not None
        with self._store.turn():
            entry = self._store.find(source.instance)
            copy = Copy.of(entry) if entry else None
        bounds = self._bounds(source, entry)
        if copy is None:
            return partial(_afresh, source.instance, self._options, bounds)
        return partial(_build_on, copy, source.instance, self._options, bounds)

    def _bounds(self, source: Source, entry: Entry | None) -> RecordedBounds | None:
        """A suite's record never takes the place of bounds that were computed and saved, with their proofs."""
        return None if entry and _is_computed(entry.result) else self._options.recorded_bounds(source)

    def keep(self, source: Source, work: Work) -> Result:
        """Save what the job has made, and return the result to show."""
        assert source.instance is not None
        if work.note:
            self._notify(work.note)
        if not work.worth_saving:
            return as_asked(work.result, work.options)
        with self._store.turn():
            entry = self._store.find(source.instance)
            if entry and not _was_built_on(work, entry):
                work = _merged_with(entry, source.instance, work)
            result = in_order(replace(work.result, path=source.path, notices=list(source.notices)), work.options)
            # A merged result carries the settings of each part. Any other has just those of this run.
            settings = result.settings or _settings(work.options, source.instance, work.bounds)
            # If a user's file was edited during the run, no later run may reuse what its code has computed.
            changed = _changed_parts(work.options) & work.computed
            self._store.save(source.instance, result, reuse.with_unknown_code(settings, changed))
        return as_asked(result, work.options)


def _was_built_on(work: Work, entry: Entry) -> bool:
    """Whether this is still the entry that the job started from. Each save gives an entry a later time."""
    return work.base is not None and work.base.record["saved"] == entry.record["saved"]


def _is_computed(result: Result) -> bool:
    """Whether its bounds are its own, and not a suite's record."""
    return result.status == "ok" and not result.opt.recorded


def _afresh(
    instance: Instance, options: Options, bounds: RecordedBounds | None, executor: Executor, start: Start = NOTHING
) -> Work:
    """Compute every part."""
    if bounds:
        result = study_recorded(instance, options, bounds, executor)
    else:
        result = study_gap(instance, options, executor, start)
    return Work(result, options, frozenset(_settings(options, instance, bounds)), bounds=bounds)


def _build_on(
    copy: Copy, instance: Instance, asked: Options, bounds: RecordedBounds | None, executor: Executor
) -> Work:
    """Compute only the parts that do not stand in the saved entry."""
    entry = copy.entry
    options = named_apart_from(entry, asked)
    # Opening checks the saved schedules and proofs again. It may run out of time or memory, or find damage.
    outcome = executor.run(partial(copy.open, instance), asked.time_limit)
    saved = outcome.value
    if saved is None:
        return _not_opened(copy, _settings(options, instance, bounds), options, outcome)
    if isinstance(saved, Damaged):
        work = _afresh(instance, asked, bounds, executor, Start(seconds=outcome.seconds))
        note = f"{entry.folder}: this result is replaced, as it fails verification: {saved.cause}"
        return replace(work, base=entry, note=note)

    settings = _settings(options, instance, bounds)
    missing = reuse.missing_parts(entry, settings)

    # Compute the missing parts. The search starts from the saved schedule, and an LP that stands is handed on.
    assert saved.schedule is not None
    solve_lp = reuse.LP in missing
    saved_lp = None if solve_lp else saved.certificate.get("lp")
    start = Start(saved.schedule, saved_lp, solve_lp, search=reuse.OPTIMUM in missing, seconds=outcome.seconds)
    to_run = replace(_limited_to(options, missing), lp=options.lp and not bounds)
    fresh = study_gap(saved.schedule.instance, to_run, executor, start)

    # Put the two together. Opening has taken a suite's record off the saved result, so it is applied again.
    both = combined(entry, saved, fresh, only(settings, missing))
    if bounds:
        both = with_record(both, bounds, with_lp=options.has_lp or entry.result.has_lp)
    return Work(both, options, missing, entry, bounds=bounds)


def _limited_to(options: Options, parts: frozenset[str]) -> Options:
    """With only the algorithms, the models and the cross-check that are among these parts."""
    return replace(
        options,
        algorithms=tuple(chosen for chosen in options.algorithms if reuse.algorithm_part(chosen.name) in parts),
        relaxations=tuple(name for name in options.relaxations if reuse.model_part(name) in parts),
        models=tuple((name, code) for name, code in options.models if reuse.model_part(name) in parts),
        cross_check=reuse.CROSS_CHECK in parts,
    )


def _not_opened(copy: Copy, asked: reuse.Settings, options: Options, outcome: Outcome[Result | Damaged]) -> Work:
    """The limits ended the opening of a saved result. It stays as it is, and is shown only if it is sealed."""
    entry = copy.entry
    result = entry.result
    message = f"opening its saved result did not finish: {outcome.message}"
    # A column that cannot be taken from the entry shows why the opening ended.
    missing = reuse.missing_parts(entry, asked)
    cells = {}
    for name in (chosen.name for chosen in options.algorithms):
        stands = copy.is_sealed and reuse.algorithm_part(name) not in missing
        cells[name] = result.algorithms[name] if stands else AlgorithmResult(outcome.status, message)
    # So do the LP and the optimum, without a seal, or if they are a suite's record and this run is to use none.
    has_unwanted_record = result.opt.recorded and reuse.OPTIMUM in asked
    if not copy.is_sealed or has_unwanted_record:
        unknown = Quantity(status=outcome.status, message=message)
        result = Result(result.name, digest=result.digest, lp=unknown, opt=unknown, problem=options.problem)
    note = f"{entry.folder}: {message}. It is left as it is; raise --time-limit or --memory-limit"
    return Work(
        replace(result, algorithms=cells, relaxations={}), options, frozenset(), entry, note, worth_saving=False
    )


def _merged_with(entry: Entry, instance: Instance, work: Work) -> Work:
    """Another run has saved this entry meanwhile. Add to it the parts that this run has computed.

    The entry has all that this run started from, so the other parts of this run's result can be left out.
    """
    saved = opened(entry, instance, is_sealed=entry.is_sealed())
    if isinstance(saved, Damaged):
        return work
    result = without_record(work.result)

    # The other run may have saved an algorithm under the name of one of this run's files, whose column is then renamed.
    options = named_apart_from(entry, work.options)
    renamed = {old.name: new.name for old, new in zip(work.options.algorithms, options.algorithms, strict=True)}

    # The columns that this run has computed, and then all of its parts, under the new names.
    cells = {new: result.algorithms[old] for old, new in renamed.items() if reuse.algorithm_part(old) in work.computed}
    models = {name: model for name, model in result.relaxations.items() if reuse.model_part(name) in work.computed}
    under_old_names = {reuse.algorithm_part(name) for name in renamed}
    under_new_names = {reuse.algorithm_part(name) for name in cells}
    computed = (work.computed - under_old_names) | under_new_names
    fresh = replace(result, algorithms=cells, relaxations=models)
    both = combined(entry, saved, fresh, only(_settings(options, instance), computed))
    if work.bounds and not _is_computed(entry.result):
        both = with_record(both, work.bounds, with_lp=options.has_lp or entry.result.has_lp)
    return Work(both, options, computed, entry, bounds=work.bounds)


def _settings(options: Options, instance: Instance, bounds: RecordedBounds | None = None) -> reuse.Settings:
    """Of each part that is to be computed. A suite's record stands in for two of them."""
    settings = reuse.settings_of(options.to_json(), versions())
    if bounds:
        settings = {part: setting for part, setting in settings.items() if part not in (reuse.LP, reuse.OPTIMUM)}
    if any(instance.arrivals):  # a program may get these, and they are no part of the instance's digest
        for chosen in options.algorithms:
            if isinstance(chosen.code, Program):
                settings[reuse.algorithm_part(chosen.name)]["arrivals"] = hash_of(list(map(str, instance.arrivals)))
    return settings


def _changed_parts(options: Options) -> set[str]:
    """Those whose code is no longer as it was when the run began."""
    codes = {reuse.algorithm_part(chosen.name): chosen.code for chosen in options.algorithms}
    codes |= {reuse.model_part(name): code for name, code in options.models}
    return {part for part, code in codes.items() if code.files.changed_file()}


# The columns of a result: their names, their order, and which of them are shown.


T = TypeVar("T")


def named_apart_from(entry: Entry, options: Options) -> Options:
    """Completion times from a file do not take the column of a saved algorithm. Their column gets a longer name."""
    taken, algorithms = entry.result.algorithms.keys() - reuse.file_columns(entry), list(options.algorithms)
    for n, chosen in enumerate(algorithms):
        if chosen.reported and chosen.name in taken:
            algorithms[n] = replace(chosen, name=reported_name(chosen.name, taken | {each.name for each in algorithms}))
    return replace(options, algorithms=tuple(algorithms))


def _columns(options: Options) -> tuple[list[str], list[str]]:
    """The names of the algorithms, and those of the relaxations and models."""
    return [chosen.name for chosen in options.algorithms], [*options.relaxations, *dict(options.models)]


def in_order(result: Result, options: Options) -> Result:
    """With all of its columns. Those that were asked for come in the order of asking."""
    algorithms, models = _columns(options)
    return replace(
        result,
        algorithms=only(result.algorithms, _merged_order(list(result.algorithms), algorithms)),
        relaxations=only(result.relaxations, _merged_order(list(result.relaxations), models)),
    )


def as_asked(result: Result, options: Options) -> Result:
    """Without the columns that the store has from other runs."""
    if result.has_lp and not options.lp:
        cells = {name: replace(cell, lp_ratio=Interval()) for name, cell in result.algorithms.items()}
        result = replace(result, lp=LP_LEFT_OUT, gap=Interval(), algorithms=cells)
    algorithms, models = _columns(options)
    return replace(
        result,
        algorithms=only(result.algorithms, algorithms),
        relaxations=only(result.relaxations, models),
        cross_check=result.cross_check if options.cross_check else None,
    )


def only(items: Mapping[str, T], names: Iterable[str]) -> dict[str, T]:
    """Those of the names that it has, in the order of the names."""
    return {name: items[name] for name in names if name in items}


def _merged_order(saved: list[str], asked: list[str]) -> list[str]:
    """The saved names and the new ones, with those that were asked for in the order of asking."""
    # A name that was not asked for keeps its place. The asked ones fill the other places in turn.
    asked_names = iter(asked)
    return [next(asked_names) if name in asked else name for name in dict.fromkeys([*saved, *asked])]


# Opening a saved result to build on it. That is a task for a worker, under the run's limits of time and memory.


@dataclass(frozen=True)
class Copy:
    """An entry with its files in memory, since a cluster's worker may not see the folder, and a run may replace it."""

    entry: Entry
    files: dict[str, bytes]
    is_sealed: bool

    @classmethod
    def of(cls, entry: Entry) -> Copy:
        files = {}
        for file in entry.folder.iterdir():
            with contextlib.suppress(OSError):  # if it is needed, its loss is reported then
                files[file.name] = file.read_bytes()
        return cls(entry, files, entry.is_sealed())

    def open(self, instance: Instance, time_limit: TimeLimit, report: Report) -> Result | Damaged:
        """A task for a worker. It reads the copies from a scratch folder, but its messages name the real one."""
        with scratch.new_folder() as folder:
            for name, content in self.files.items():
                Path(folder, name).write_bytes(content)
            found = opened(replace(self.entry, folder=Path(folder)), instance, is_sealed=self.is_sealed)
        if isinstance(found, Damaged):
            return Damaged(found.cause.replace(folder, str(self.entry.folder)))
        return found


def opened(entry: Entry, instance: Instance, *, is_sealed: bool) -> Result | Damaged:
    """With exact values, its schedules and its certificate. The optimum's proof is checked unless it is sealed."""

    def recheck() -> Result:
        evidence = entry.certificate(), entry.schedules(instance)
        return rechecked(entry.record["result"], instance, *evidence, proof_is_checked=is_sealed)

    return unless_damaged(recheck)
