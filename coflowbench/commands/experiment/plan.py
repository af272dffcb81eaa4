"""From each combination of values to a run of `gap`. Whatever would fail on every instance is refused here."""

from __future__ import annotations

import contextlib
import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from coflowbench.algorithms.parameters import keywords_text
from coflowbench.algorithms.registry import Algorithm, with_values
from coflowbench.commands.experiment import keys
from coflowbench.commands.experiment.design import INSTANCES, PARAMETERS, RUN, Design, Setting
from coflowbench.commands.options import ADDED_BY_PREPARE, Options, prepare
from coflowbench.commands.store.entry import hash_of
from coflowbench.commands.store.experiment_index import SavedGroup
from coflowbench.core.errors import InputError
from coflowbench.core.generators import ALL_FAMILIES, generate
from coflowbench.core.instance import Instance
from coflowbench.core.names import nearest, slug
from coflowbench.core.problem import unversioned
from coflowbench.core.tight_families import TIGHT_FAMILIES
from coflowbench.formats.files.access import Notify
from coflowbench.formats.files.archives import STORE_MARK
from coflowbench.formats.format import ReadingOptions, reading_options
from coflowbench.formats.reading import OWN_OUTPUT, Source, Sources, read_trace
from coflowbench.formats.suites.download import fetch
from coflowbench.formats.suites.selection import is_suite, select
from coflowbench.workers.tasks import Executor

COLUMNS = (*ADDED_BY_PREPARE, "relaxations", "cross_check")
"""These add to a result and change nothing else in it, so a group keeps its store when they change."""
REFINEMENTS = ("lp", "opt_tolerance", "records")
"""A saved result is taken up again when these change. So they count only if they tell two groups apart."""
HEAD_BYTES = 200
"""Enough of a record to hold its format."""
HASH_DIGITS = 8


@dataclass(eq=False)
class PlannedSweep:
    """One run of `gap`. Groups that differ only in [parameters] share it, so each instance is solved once for all."""

    sources: Generated | Sources
    options: Options  # with the algorithms of all these groups
    folder: str  # the name of its store
    parameters: dict[str, Any]  # the varied ones that these groups have in common

    def add(self, algorithms: Sequence[Algorithm]) -> None:
        """An algorithm gets a column for each value of the parameters that it uses."""
        present = {chosen.name for chosen in self.options.algorithms}
        new = (replace(chosen, name=_column(chosen)) for chosen in algorithms if _column(chosen) not in present)
        self.options = replace(self.options, algorithms=(*self.options.algorithms, *new))


def _column(chosen: Algorithm) -> str:
    return f"{chosen.name}({keywords_text(chosen.swept)})" if chosen.swept else chosen.name


class PlannedGroup(NamedTuple):
    sweep: PlannedSweep
    saved: SavedGroup  # which of the sweep's columns are the group's


def planned_groups(design: Design, executor: Executor, notify: Notify) -> list[PlannedGroup]:
    instances, groups = Instances(design, notify), []
    prepared: dict[object, Options] = {}  # loading users' code takes a process, so groups share it where they can
    sweeps: dict[str, PlannedSweep] = {}
    for setting in design.settings():
        given = {key: value for key, value in setting.run.items() if key in keys.GAP_OPTIONS}
        with contextlib.chdir(design.folder):  # where an objective's file is looked for
            options = design.built(RUN, given, _options)
        sources, reading = instances.of(setting.instances, options)
        kind = options.problem, options.solver, repr(reading), repr(setting.swept)
        if kind not in prepared:
            with contextlib.chdir(design.folder):  # where plug-ins, models and programs are looked for
                prepared[kind] = design.built(RUN, given, partial(_prepared, executor, reading, setting.swept))
        options = replace(options, **{name: getattr(prepared[kind], name) for name in ADDED_BY_PREPARE})
        algorithms = options.algorithms
        _require_use(design, setting.swept, algorithms)

        # Groups that agree on all but [parameters] share one sweep, to which each adds its algorithms.
        common = {key: value for key, value in setting.parameters.items() if not design.sweeps(key)}
        if callable(given.get("objective")):  # a store's name must be the same in each run
            given["objective"] = f"function {unversioned(options.problem.objective)}"
        new = PlannedSweep(sources, replace(options, algorithms=()), _folder(setting, given), common)
        sweep = sweeps.setdefault(repr(common), new)
        sweep.add(algorithms)
        saved = SavedGroup(
            setting.parameters,
            sweep.folder,
            algorithms=[chosen.name for chosen in algorithms],
            relaxations=[*options.relaxations, *dict(options.models)],
            columns={chosen.name: _column(chosen) for chosen in algorithms if chosen.swept},
        )
        groups.append(PlannedGroup(sweep, saved))
    return groups


def _require_use(design: Design, swept: Mapping[str, Any], algorithms: Sequence[Algorithm]) -> None:
    for name in swept:
        if not any(name in chosen.swept for chosen in algorithms):
            cause = f'no algorithm uses it, as "mine.py:rule({name}={{{name}}})" or "exec:./mine {{{name}}}" would'
            raise design.mistake(PARAMETERS, [name], cause)


def _options(given: Mapping[str, Any]) -> Options:
    return Options.of(**{key: value for key, value in given.items() if key not in ADDED_BY_PREPARE})


def _prepared(
    executor: Executor, reading: ReadingOptions, swept: Mapping[str, Any], given: Mapping[str, Any]
) -> Options:
    requests = [with_values(each, swept) for each in given["algorithms"]] if "algorithms" in given else None
    return prepare(_options(given), requests, executor, given.get("models", ()), reading=reading)


def _folder(setting: Setting, run: Mapping[str, Any]) -> str:
    """It depends on the group's values, and hardly on which are varied. So it stays when the file grows."""
    ignored = {*COLUMNS, *(key for key in REFINEMENTS if key not in setting.parameters)}
    changed = {key: value for key, value in run.items() if key not in ignored and value != keys.RUN[key].default}
    values = dict(sorted(defining(setting.instances).items())) | dict(sorted(changed.items()))
    digest = hash_of(["paths" in setting.instances, values])[:HASH_DIGITS]
    words = [values.pop("family", "files" if "paths" in setting.instances else "")]
    words += [f"{key} {value}" for key, value in values.items()]
    return f"{slug('-'.join(words))}-{digest}"


# The instances of one group: generated, or read from files. Each is made when its turn comes.


@dataclass(frozen=True)
class Generated:
    arguments: dict[str, Any]  # of `generate`
    seeds: Sequence[int]

    def __len__(self) -> int:
        return len(self.seeds)

    def __iter__(self) -> Iterator[Source]:
        for seed in self.seeds:
            try:
                yield Source("", generate(**self.arguments, seed=seed))
            except InputError as error:  # such as sizes that pass a limit with this seed alone
                yield Source(f"seed {seed}", error=f"seed {seed}: {error}")


class Instances:
    """Checks the table [instances] for each group, as far as that is possible without reading every file."""

    def __init__(self, design: Design, notify: Notify) -> None:
        self._design, self._notify = design, notify
        self._trace = cache(lambda name: read_trace(Path(name) if is_suite(name) else design.folder / name, notify))

    def of(self, given: Mapping[str, Any], options: Options) -> tuple[Generated | Sources, ReadingOptions]:
        if "paths" in given:
            others = {key: value for key, value in given.items() if key != "paths"}
            return self._design.built(INSTANCES, others, partial(self._files, self._paths(given["paths"]), options))
        if (family := given.get("family", ALL_FAMILIES[0])) not in ALL_FAMILIES:
            cause = f"there is no family {family!r}; did you mean {nearest(family, ALL_FAMILIES)!r}?"
            raise self._design.mistake(INSTANCES, ["family"], cause)
        return self._design.built(INSTANCES, given, partial(self._generated, options)), reading_options()

    def _files(self, paths: list[Path], options: Options, given: Mapping[str, Any]) -> tuple[Sources, ReadingOptions]:
        reading = reading_options(**given, rates=options.problem.rates)
        return Sources(paths, reading, self._notify), reading

    def _paths(self, names: Sequence[str]) -> list[Path]:
        """No shell sees them, so patterns such as *.csv are expanded here. A path may lead into an archive."""
        folder, paths = self._design.folder, []
        for name in (os.path.expanduser(str(name)) for name in names):
            if is_suite(name):
                paths.append(self._suite(Path(name)))
            elif os.path.lexists(folder / name) or any(map(os.path.isfile, (folder / name).parents)):
                paths.append(folder / name)
            elif matches := sorted(glob.glob(name, root_dir=folder, recursive=True)):
                # A pattern that matches only saved files is meant for them.
                paths += [folder / match for match in [m for m in matches if not _is_output(folder, m)] or matches]
            else:
                raise self._design.mistake(INSTANCES, ["paths"], f"{folder / name} does not exist")
        return paths

    def _suite(self, path: Path) -> Path:
        """It is looked up and downloaded here, so that an error names the line of `paths`."""
        try:
            fetch(select(path).files)
        except InputError as error:
            raise self._design.mistake(INSTANCES, ["paths"], error) from None
        return path

    def _generated(self, options: Options, given: Mapping[str, Any]) -> Generated:
        arguments = dict(given)
        seeds, first = arguments.pop("seeds", 1), arguments.pop("seed", 0)
        if first < 0 or (first and not isinstance(seeds, int)):
            raise InputError("seed is the first of a count of seeds, and at least 0")
        if isinstance(seeds, int):
            seeds = range(first, first + seeds)
        if arguments.get("family") in TIGHT_FAMILIES and seeds[1:]:
            raise InputError(f"{arguments['family']} is a fixed construction, so it has one instance for all seeds")
        if "trace" in arguments:
            arguments["trace"] = self._trace(arguments["trace"])
        sample: Instance = generate(**arguments, seed=seeds[0])
        options.variant.require_fit(sample)
        return Generated(arguments, seeds)


def _is_output(folder: Path, match: str) -> bool:
    """Whether a path below the folder is in a folder of saved results, or is one of this tool's records."""
    inner = [Path(match), *Path(match).parents[:-1]]
    if any((folder / each / STORE_MARK).exists() for each in inner):
        return True
    if not os.path.isfile(folder / match):
        return False
    with contextlib.suppress(OSError), (folder / match).open("rb") as file:  # reading it reports the cause
        return bool((own := OWN_OUTPUT.match(file.read(HEAD_BYTES))) and own["kind"])
    return False


def defining(given: Mapping[str, Any]) -> dict[str, Any]:
    """The values that say what kind of instances these are, as opposed to which ones. Defaults are left out."""
    known = keys.READ if "paths" in given else keys.GENERATED
    return {k: value for k, value in given.items() if k not in ("paths", "seed", "seeds") and value != known[k].default}
