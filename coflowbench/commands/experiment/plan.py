"""From each combination of values to a run of `gap`. Whatever would fail on every instance is refused here."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from coflowbench.commands.experiment import keys
from coflowbench.commands.experiment.design import RUN, Design, Setting
from coflowbench.commands.experiment.instances import Generated, Instances, defining
from coflowbench.commands.options import Options, prepare
from coflowbench.commands.store.entry import hash_of, slug
from coflowbench.formats.files.access import Notify
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.reading import Sources
from coflowbench.workers.tasks import Executor

LOADED = ("algorithms", "models")
"""The options that `prepare` adds."""
COLUMNS = (*LOADED, "relaxations", "cross_check")
"""These add to a result and change nothing else in it, so a group keeps its store when they change."""
HASH_DIGITS = 8


@dataclass(frozen=True)
class PlannedGroup:
    parameters: dict[str, Any]
    sources: Generated | Sources
    options: Options
    folder: str  # the name of its store


def planned_groups(design: Design, executor: Executor, notify: Notify) -> list[PlannedGroup]:
    instances, groups = Instances(design, notify), []
    prepared: dict[object, Options] = {}  # loading users' code takes a process, so groups share it where they can
    for setting in design.settings():
        given = {key: value for key, value in setting.run.items() if key in keys.GAP_OPTIONS}
        options = design.built(RUN, given, _options)
        sources, reading = instances.of(setting.instances, options)
        if (kind := (options.problem, options.solver, repr(reading))) not in prepared:
            with contextlib.chdir(design.folder):  # where plug-ins, models and programs are looked for
                prepared[kind] = design.built(RUN, given, partial(_prepared, executor, reading))
        options = replace(options, algorithms=prepared[kind].algorithms, models=prepared[kind].models)
        groups.append(PlannedGroup(setting.parameters, sources, options, _folder(setting, given)))
    return groups


def _options(given: Mapping[str, Any]) -> Options:
    return Options(**{key: value for key, value in given.items() if key not in LOADED})


def _prepared(executor: Executor, reading: ReadingOptions, given: Mapping[str, Any]) -> Options:
    return prepare(_options(given), given.get("algorithms"), executor, given.get("models", ()), reading=reading)


def _folder(setting: Setting, run: Mapping[str, Any]) -> str:
    """It depends on the group's values alone, and not on which are varied. So it stays when the file grows."""
    changed = {key: value for key, value in run.items() if key not in COLUMNS and value != keys.RUN[key].default}
    values = dict(sorted(defining(setting.instances).items())) | dict(sorted(changed.items()))
    digest = hash_of(["paths" in setting.instances, values])[:HASH_DIGITS]
    words = [values.pop("family", "files" if "paths" in setting.instances else "")]
    words += [f"{key} {value}" for key, value in values.items()]
    return f"{slug('-'.join(words))}-{digest}"
