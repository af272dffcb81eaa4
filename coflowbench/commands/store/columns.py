"""The columns of a saved result and of a new one, put together so that none is lost."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from coflowbench.commands.gap.resume import merged
from coflowbench.commands.options import Options, reported_name
from coflowbench.commands.store import reuse
from coflowbench.commands.store.entry import Entry
from coflowbench.results.records import Result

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
