"""`gap` with an --out folder: reuse what stands, compute the rest, and keep what was not asked for."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from coflowbench.algorithms.programs.command import Program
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
from coflowbench.results.ratios import bound_claim, confirmed_end, judged, optimum_between, with_ratios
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
            options, bounds = named_apart_from(entry, self._options), self._bounds(source, entry)
            if reuse.missing_parts(entry, _settings(options, source.instance, bounds)):
                return None
            if bounds and not has_record(entry.result, bounds, with_lp=options.has_lp):
                return None
            result = in_order(replace(entry.result, path=source.path, notices=list(source.notices)), options)
            self._store.confirm(entry, source.instance, result)
        return as_asked(result, options)

    def job(self, source: Source) -> Callable[[Executor], Work]:
        assert source.instance is not None
        with self._store.turn():
            entry = self._store.find(source.instance)
            copy = entry and Copy.of(entry)
        given = source.instance, self._options, self._bounds(source, entry)
        return partial(_build_on, copy, *given) if copy else partial(_afresh, *given)

    def _bounds(self, source: Source, entry: Entry | None) -> RecordedBounds | None:
        """A suite's record never takes the place of bounds that were computed and saved, with their proofs."""
        return None if entry and _is_computed(entry.result) else self._options.recorded_bounds(source)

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
            settings = result.settings or _settings(work.options, source.instance, work.bounds)
            changed = _changed_parts(work.options) & work.computed
            self._store.save(source.instance, result, reuse.with_unknown_code(settings, changed))
        return as_asked(result, work.options)


def _is_computed(result: Result) -> bool:
    return result.status == "ok" and not result.opt.recorded


def _afresh(
    instance: Instance, options: Options, bounds: RecordedBounds | None, executor: Executor, start: Start = NOTHING
) -> Work:
    if bounds:
        result = study_recorded(instance, options, bounds, executor)
    else:
        result = study_gap(instance, options, executor, start)
    return Work(result, options, frozenset(_settings(options, instance, bounds)), bounds=bounds)


def _build_on(
    copy: Copy, instance: Instance, asked: Options, bounds: RecordedBounds | None, executor: Executor
) -> Work:
    entry = copy.entry
    options = named_apart_from(entry, asked)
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
    to_run = replace(
        options,
        lp=options.lp and not bounds,
        algorithms=tuple(a for a in options.algorithms if reuse.algorithm_part(a.name) in missing),
        relaxations=tuple(name for name in options.relaxations if reuse.model_part(name) in missing),
        models=tuple((name, code) for name, code in options.models if reuse.model_part(name) in missing),
        cross_check=reuse.CROSS_CHECK in missing,
    )
    assert saved.schedule is not None
    solve_lp = reuse.LP in missing
    saved_lp = None if solve_lp else saved.certificate.get("lp")
    start = Start(saved.schedule, saved_lp, solve_lp, search=reuse.OPTIMUM in missing, seconds=outcome.seconds)
    fresh = study_gap(saved.schedule.instance, to_run, executor, start)
    both = combined(entry, saved, fresh, only(settings, missing))
    if bounds:
        both = with_record(both, bounds, with_lp=options.has_lp or entry.result.has_lp)
    return Work(both, options, missing, entry, bounds=bounds)


def _not_opened(copy: Copy, asked: reuse.Settings, options: Options, outcome: Outcome[Result | Damaged]) -> Work:
    """The limits ended the opening of a saved result. It stays as it is, and is shown only if it is sealed."""
    entry, message = copy.entry, f"opening its saved result did not finish: {outcome.message}"
    result, missing = entry.result, reuse.missing_parts(entry, asked)
    cells = {}
    for name in (chosen.name for chosen in options.algorithms):
        stands = copy.is_sealed and reuse.algorithm_part(name) not in missing
        cells[name] = result.algorithms[name] if stands else AlgorithmResult(outcome.status, message)
    if not copy.is_sealed or (result.opt.recorded and reuse.OPTIMUM in asked):  # this run is to use no record
        unknown = Quantity(status=outcome.status, message=message)
        result = Result(result.name, digest=result.digest, lp=unknown, opt=unknown, problem=options.problem)
    note = f"{entry.folder}: {message}. It is left as it is; raise --time-limit or --memory-limit"
    return Work(
        replace(result, algorithms=cells, relaxations={}), options, frozenset(), entry, note, worth_saving=False
    )


def _merged_with(entry: Entry, instance: Instance, work: Work) -> Work:
    """Another run has saved this entry meanwhile. It has all that this run started from."""
    saved = opened(entry, instance, is_sealed=entry.is_sealed())
    if isinstance(saved, Damaged):
        return work
    options, result = named_apart_from(entry, work.options), without_record(work.result)
    renamed = {old.name: new.name for old, new in zip(work.options.algorithms, options.algorithms, strict=True)}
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


# A saved result and a new one, put together so that none is lost.


T = TypeVar("T")


def combined(entry: Entry, saved: Result, fresh: Result, computed: reuse.Settings) -> Result:
    """`saved` is the entry's result, opened. `computed` holds the settings of the parts that are new in `fresh`."""
    settings, computed = reuse.saved_settings(entry), dict(computed)
    files, old_cells, new_cells = reuse.file_columns(entry), {}, dict(fresh.algorithms)
    algorithms = {name for name in new_cells if not computed[reuse.algorithm_part(name)]["from_file"]}
    for name, cell in saved.algorithms.items():
        part = reuse.algorithm_part(name)
        if name in files and name in algorithms:  # the algorithm takes its name back
            renamed = reported_name(name, {*saved.algorithms, *algorithms})
            old_cells[renamed], settings[reuse.algorithm_part(renamed)] = cell, settings.pop(part, {})
            continue
        old_cells[name] = cell
        timed_out = name in new_cells and (cell.status, new_cells[name].status) == ("ok", "timeout")
        if timed_out and reuse.same_but_for_time(settings.get(part, {}), computed[part]):  # the machine was only busier
            del new_cells[name], computed[part]
    edited = {part for part, setting in computed.items() if settings.get(part, {}).get("code") != setting.get("code")}
    old_models = {name: model for name, model in saved.relaxations.items() if reuse.model_part(name) not in edited}
    result = merged(
        replace(saved, algorithms=old_cells, relaxations=old_models),
        replace(fresh, algorithms=new_cells),
        solved_lp=reuse.LP in computed,
        searched=reuse.OPTIMUM in computed,
    )
    return replace(result, settings=settings | computed)


def merged(saved: Result, fresh: Result, *, solved_lp: bool, searched: bool) -> Result:
    """The stronger of each two bounds, the better schedule, and the columns of both. A fresh column replaces an old."""
    objective, cells = fresh.variant.objective, saved.algorithms | fresh.algorithms
    bound = objective.worst(objective.ends(result.opt)[0] for result in (saved, fresh))
    better = min(fresh, saved, key=lambda result: objective.badness(objective.ends(result.opt)[1]))
    value = objective.ends(better.opt)[1]
    if fresh.status == "ok" and objective.is_better(value, bound):
        message = f"the optimum was saved as {saved.opt}, and is now found to be {fresh.opt}"
        fresh = replace(fresh, status="invalid", message=message)
    if fresh.status != "ok":  # the saved bounds may be what is wrong
        return replace(fresh, algorithms=cells)

    prover = max(saved, fresh, key=lambda each: (objective.badness(_confirmed(each)), "optimum" in each.certificate))
    opt = optimum_between(objective, bound, value, _confirmed(prover), fresh.opt if searched else saved.opt)
    lp, lp_proof = _lp(saved, fresh, solved_lp)
    assert fresh.schedule is not None
    certificate = {key: fresh.certificate[key] for key in ("format", "digest")}
    certificate |= bound_claim(objective, fresh.schedule.instance, bound, _confirmed(prover)) | lp_proof
    if "optimum" in prover.certificate:
        certificate["optimum"] = prover.certificate["optimum"]
    models = dict(saved.relaxations)
    for name, model in fresh.relaxations.items():
        models[name] = min(model, models.get(name, model), key=lambda each: _width(each.value))
    result = replace(
        fresh,
        lp=lp,
        opt=opt,
        schedule=better.schedule,
        mean_cct=better.mean_cct,
        on_time_share=better.on_time_share,
        algorithms={name: judged(objective, cell, opt) for name, cell in cells.items()},
        relaxations=models,
        cross_check=fresh.cross_check or saved.cross_check,
        certificate=certificate,
    )
    return with_ratios(result)


def _confirmed(result: Result) -> Fraction:
    end = confirmed_end(result.variant.objective, result.opt)
    assert end is not None
    return end


def _lp(saved: Result, fresh: Result, solved_lp: bool) -> tuple[Quantity, dict[str, Any]]:
    """The two ends may come from different runs."""
    solved = [result for result in (saved, fresh) if "lp" in result.certificate]
    if not solved:
        return (fresh.lp if solved_lp else saved.lp), {}
    below = max(solved, key=lambda result: _ends(result.lp)[0])
    above = min(solved, key=lambda result: _ends(result.lp)[1])
    stage = saved.lp if below is above is saved else fresh.lp
    proof = {"primal": above.certificate["lp"]["primal"], "dual": below.certificate["lp"]["dual"]}
    return replace(stage, lower=below.lp.lower, upper=above.lp.upper), {"lp": proof}


def _ends(value: Interval) -> tuple[Fraction, Fraction]:
    assert value.lower is not None and value.upper is not None
    return value.lower, value.upper


def _width(value: Interval) -> tuple[int, Fraction]:
    """Orders intervals by their unknown ends, and then by width."""
    return (value.lower, value.upper).count(None), (value.upper or Fraction(0)) - (value.lower or 0)


def named_apart_from(entry: Entry, options: Options) -> Options:
    """Completion times from a file do not take the column of a saved algorithm."""
    taken, algorithms = entry.result.algorithms.keys() - reuse.file_columns(entry), list(options.algorithms)
    for n, chosen in enumerate(algorithms):
        if chosen.reported and chosen.name in taken:
            algorithms[n] = replace(chosen, name=reported_name(chosen.name, taken | {each.name for each in algorithms}))
    return replace(options, algorithms=tuple(algorithms))


def _columns(options: Options) -> tuple[list[str], list[str]]:
    return [chosen.name for chosen in options.algorithms], [*options.relaxations, *dict(options.models)]


def in_order(result: Result, options: Options) -> Result:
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
    return {name: items[name] for name in names if name in items}


def _merged_order(saved: list[str], asked: list[str]) -> list[str]:
    """The saved names and the new ones, with those that were asked for in the order of asking."""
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
