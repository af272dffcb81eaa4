"""`gap` with an --out folder: reuse what stands, compute the rest, and keep what was not asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from coflowbench.commands.gap.resume import resumed
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options
from coflowbench.commands.store import reuse
from coflowbench.commands.store.columns import as_asked, combined, in_order, named_apart_from, only
from coflowbench.commands.store.entry import Damaged, Entry
from coflowbench.commands.store.loading import Copy, opened
from coflowbench.commands.store.writing import Store
from coflowbench.core.instance import Instance
from coflowbench.core.versions import versions
from coflowbench.formats.files.access import Notify
from coflowbench.formats.reading import Source
from coflowbench.results.cells import AlgorithmResult, Quantity
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Executor, Outcome

NO_TIME = 1e-9
"""Seconds. With this limit every stage times out at once."""


@dataclass(frozen=True)
class Work:
    """What a job has done for one instance."""

    result: Result  # with all that the entry it was built on had
    options: Options  # as asked, with the columns named as they are in the result
    computed: frozenset[str]  # the parts, as `reuse` names them
    base: Entry | None = None  # the entry that the job started from
    note: str = ""
    worth_saving: bool = True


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
            if reuse.missing_parts(entry, _settings(options)):
                return None
            result = in_order(replace(entry.result, path=source.path, notices=list(source.notices)), options)
            self._store.confirm(entry, source.instance, result)
        return as_asked(result, options)

    def job(self, instance: Instance) -> Callable[[Executor], Work]:
        with self._store.turn():
            entry = self._store.find(instance)
            copy = entry and Copy.of(entry)
        return partial(_build_on, copy, instance, self._options) if copy else partial(_afresh, instance, self._options)

    def keep(self, source: Source, work: Work) -> Result:
        assert source.instance is not None
        if work.note:
            self._notify(work.note)
        if not work.worth_saving:
            return as_asked(work.result, work.options)
        with self._store.turn():
            entry = self._store.find(source.instance)
            if entry and not (work.base and work.base.record["saved"] == entry.record["saved"]):
                work = _merged_with(entry, source.instance, work)
            result = in_order(replace(work.result, path=source.path, notices=list(source.notices)), work.options)
            self._store.save(source.instance, result)
        return as_asked(result, work.options)


def _afresh(instance: Instance, options: Options, executor: Executor) -> Work:
    return Work(study_gap(instance, options, executor), options, frozenset(_settings(options)))


def _build_on(copy: Copy, instance: Instance, asked: Options, executor: Executor) -> Work:
    entry = copy.entry
    options = named_apart_from(entry, asked)
    outcome = executor.run(partial(copy.open, instance), asked.time_limit)
    saved, seconds = outcome.value, max(asked.time_limit - outcome.seconds, NO_TIME)
    if saved is None:
        return _not_opened(copy, options, outcome)
    if isinstance(saved, Damaged):
        work = _afresh(instance, replace(asked, time_limit=seconds), executor)
        note = f"{entry.folder}: this result is replaced, as it fails verification: {saved.cause}"
        return replace(work, base=entry, note=note)

    missing = reuse.missing_parts(entry, _settings(options))
    to_run = replace(
        options,
        time_limit=seconds,
        algorithms=tuple(a for a in options.algorithms if reuse.algorithm_part(a.name) in missing),
        relaxations=tuple(name for name in options.relaxations if reuse.model_part(name) in missing),
        models=tuple((name, code) for name, code in options.models if reuse.model_part(name) in missing),
        cross_check=reuse.CROSS_CHECK in missing,
    )
    fresh = resumed(saved, to_run, executor, solve_lp=reuse.LP in missing, search=reuse.OPTIMUM in missing)
    return Work(combined(entry, saved, fresh, only(_settings(options), missing)), options, missing, entry)


def _not_opened(copy: Copy, options: Options, outcome: Outcome[Result | Damaged]) -> Work:
    """The limits ended the opening of a saved result. It stays as it is, and is shown only if it is sealed."""
    entry, message = copy.entry, f"opening its saved result did not finish: {outcome.message}"
    result, missing = entry.result, reuse.missing_parts(entry, _settings(options))
    cells = {}
    for name in (chosen.name for chosen in options.algorithms):
        stands = copy.is_sealed and reuse.algorithm_part(name) not in missing
        cells[name] = result.algorithms[name] if stands else AlgorithmResult(outcome.status, message)
    if not copy.is_sealed:
        unknown = Quantity(status=outcome.status, message=message)
        result = Result(result.name, digest=result.digest, lp=unknown, opt=unknown, **vars(options.problem))
    note = f"{entry.folder}: {message}. It is left as it is; raise --time-limit or --memory-limit"
    return Work(
        replace(result, algorithms=cells, relaxations={}), options, frozenset(), entry, note, worth_saving=False
    )


def _merged_with(entry: Entry, instance: Instance, work: Work) -> Work:
    """Another run has saved this entry meanwhile. It has all that this run started from."""
    saved = opened(entry, instance, is_sealed=entry.is_sealed())
    if isinstance(saved, Damaged):
        return work
    options, result = named_apart_from(entry, work.options), work.result
    renamed = {old.name: new.name for old, new in zip(work.options.algorithms, options.algorithms, strict=True)}
    cells = {new: result.algorithms[old] for old, new in renamed.items() if reuse.algorithm_part(old) in work.computed}
    models = {name: model for name, model in result.relaxations.items() if reuse.model_part(name) in work.computed}
    computed = work.computed - set(map(reuse.algorithm_part, renamed)) | set(map(reuse.algorithm_part, cells))
    fresh = replace(result, algorithms=cells, relaxations=models)
    both = combined(entry, saved, fresh, only(_settings(options), computed))
    return Work(both, options, computed, entry)


def _settings(options: Options) -> reuse.Settings:
    return reuse.settings_of(options.to_json(), versions())
