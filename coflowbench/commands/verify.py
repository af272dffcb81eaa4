"""`verify`, for a folder of results or other programs' files. Only completion times need a solver."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from coflowbench.commands.audit import audit
from coflowbench.commands.inputs import Reader, Reading, Where, paths
from coflowbench.commands.progress import Listener
from coflowbench.commands.store.entry import Damaged, read_entry, unless_damaged
from coflowbench.commands.store.reading import each_entry_folder, entry_folders
from coflowbench.core.defaults import DEFAULT_TIME_LIMIT
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, COMPLETION, offset
from coflowbench.core.problem import GivenObjective, Problem, same_but_for_edits, unversioned
from coflowbench.core.schedule import InvalidSchedule
from coflowbench.formats.files.access import expands_beyond
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.schedules.completions import read_completions
from coflowbench.problems.catalogue import is_users_objective, missing_function, objective_given, problem_of, variant_of
from coflowbench.problems.variant import Variant
from coflowbench.results.verification import Checked, Verification

MOST_EXPANSION = 300
"""The time for a result grows with its content. Files are saved at gzip's level 1, which packs at most 229-fold."""


def verify(
    subject: Where | Instance,
    schedule: Where | None = None,
    *,
    strict: bool = False,
    completions: Where | Iterable[Where] | None = None,
    objective: GivenObjective = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    **reading: Unpack[Reading],
) -> Verification:
    """Recheck a folder of saved results without a solver, or check a schedule or completion times of one instance.

    This is the command `coflowbench verify`. The keywords that are not listed here are those of `gap`.

    Args:
        subject: A folder of saved results. With `schedule` or `completions`, an `Instance` or its path.
        schedule: A file with a schedule of the instance, in rounds or with rates.
        strict: Also fail if a saved result states a bound that has no proof.
        completions: One or more files with completion times of the instance.
        objective: What the schedule's cost is. Under "on-time", it may leave coflows out. Saved results of your own
            objective are rechecked only if this is the same function.
        rates: Keep the instance's fractional sizes and releases exact.

    Returns:
        A `Verification`, which is true if everything passed.
    """
    files = paths(completions or ())
    reader = Reader(reading, rates=rates, with_completions=bool(files))
    problem = Problem.given(objective_given(objective), switches, speeds, assign)
    if schedule is not None or files:
        return verify_files(
            reader.instance(subject), None if schedule is None else Path(schedule), files, reader.options, problem
        )
    if isinstance(subject, Instance):
        raise InputError("give a folder of results, or an instance with a schedule or completions")
    if not suits_a_folder(problem):
        raise InputError("saved results name their objective and switches, so those keywords do not apply to a folder")
    reader.require_unused("a folder of results")
    return verify_store(Path(subject), Listener(), strict=strict, objective=problem.objective)


def suits_a_folder(problem: Problem) -> bool:
    """Saved results name their problem. They lack only the function of a user's objective."""
    return problem.changed().keys() <= ({"objective"} if is_users_objective(problem.objective) else set())


def verify_files(
    instance: Instance, schedule: Path | None, completions: list[Path], reading: ReadingOptions, problem: Problem
) -> Verification:
    """The problem says what the cost is, what the switches are, and whether coflows may be left out."""
    variant = variant_of(problem)
    instance = variant.instance_of(instance)
    if completions:
        variant.require_times()
    found = [_verify_schedule(instance, schedule, variant)] if schedule else []
    found += [_verify_completions(instance, path, reading, variant) for path in completions]
    return Verification(tuple(found), of_results=False)


def _verify_schedule(instance: Instance, path: Path, variant: Variant) -> Checked:
    try:
        schedule = variant.schedules.read_any(path, instance)
    except InvalidSchedule as error:
        return Checked(instance.name, "invalid", str(error))
    return Checked(instance.name, cost=variant.objective.of(schedule), problem=problem_of(schedule, variant.problem))


def _verify_completions(instance: Instance, path: Path, reading: ReadingOptions, variant: Variant) -> Checked:
    reported, partial = read_completions(path, reading), variant.schedules.partial
    try:
        times = audit(instance, reported, TimeLimit(DEFAULT_TIME_LIMIT), partial=partial)
    except InvalidSchedule as error:
        return Checked(instance.name, "invalid", str(error), completions=str(path))
    cost, cct = variant.objective.of(times), None if partial else times.cost - offset(instance, CCT)
    return Checked(instance.name, "ok", times.note, cost, variant.problem, completions=str(path), cct=cct)


def verify_store(root: Path, listener: Listener, *, strict: bool, objective: str = COMPLETION) -> Verification:
    """Every proof is checked again, whatever the seals say. `objective` brings the function, if results need one."""
    found = []
    with listener.running([entry_folders(root)]):
        for folder in each_entry_folder(root):
            checked = _verify_entry(folder, objective)
            if root not in (folder, folder.parent):  # the groups of an experiment have instances of the same names
                checked = replace(checked, name=f"{folder.parent.name}/{checked.name}")
            found.append(checked)
            listener.finished()
    return Verification(tuple(found), strict)


def _verify_entry(folder: Path, objective: str) -> Checked:
    for file in sorted(folder.glob("*")):
        if file.is_file() and expands_beyond(file, MOST_EXPANSION):
            return Checked(folder.name, "invalid", f"{file}: it unpacks to over {MOST_EXPANSION} times its size")
    entry = unless_damaged(lambda: read_entry(folder))
    if isinstance(entry, Damaged):
        return Checked(folder.name, "invalid", entry.cause)
    entry = entry.with_function(objective)
    if cause := missing_function(saved := entry.result.objective):
        if same_but_for_edits(saved, objective):
            cause = f"it is of another version of {unversioned(saved)}, or was made with another version of Python"
        return Checked(entry.result.name, "skipped", f"not rechecked: {cause}", problem=entry.result.problem)
    checked = unless_damaged(entry.verified)
    return Checked(entry.result.name, "invalid", checked.cause) if isinstance(checked, Damaged) else checked
