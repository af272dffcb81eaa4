"""A whole `verify` run, over a folder of results or one schedule. No solver is imported."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from coflowbench.errors import InputError
from coflowbench.formats.reading import read_instance
from coflowbench.formats.schedule_csv import read_schedule
from coflowbench.formats.shaping import Shaping
from coflowbench.instance import Instance
from coflowbench.results.verification import Checked, Verification
from coflowbench.runner.store import entry_folders, is_damage, read_entry
from coflowbench.schedule import InvalidSchedule
from coflowbench.studies.verify.study import verify_result

Where = str | PathLike[str]


def verify(subject: Where | Instance, schedule: Where | None = None, *, strict: bool = False) -> Verification:
    """Recheck a folder of saved results without a solver, or check a schedule's CSV file against an instance.

    The answer is true if `coflowbench verify` would pass, and lists its `failures`.
    """
    if schedule is not None:
        instance = subject if isinstance(subject, Instance) else read_instance(Path(subject), Shaping(), warnings.warn)
        return verify_schedule(instance, Path(schedule))
    if isinstance(subject, Instance):
        raise InputError("give a folder of results, or an instance with a schedule")
    return verify_folders(entry_folders(Path(subject)), strict=strict)


def verify_schedule(instance: Instance, path: Path) -> Verification:
    try:
        checked = Checked(instance.name, cost=read_schedule(path, instance).cost)
    except InvalidSchedule as error:
        checked = Checked(instance.name, "invalid", str(error))
    return Verification((checked,), of_results=False)


def verify_folders(folders: list[Path], *, strict: bool, advance: Callable[[], None] = lambda: None) -> Verification:
    found = []
    for folder in folders:
        found.append(_verify_entry(folder))
        advance()
    return Verification(tuple(found), strict)


def _verify_entry(folder: Path) -> Checked:
    name = folder.name
    try:
        entry = read_entry(folder)
        name, instance = entry.result.name, entry.instance()
        return verify_result(entry.record["result"], instance, entry.certificate(), entry.schedules(instance))
    except Exception as error:
        if not is_damage(error):
            raise
        return Checked(name, "invalid", str(error))
