"""`verify`, which is apart from the other functions because it must load no solver."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from coflowbench.commands.inputs import Reader, Reading, Where, paths
from coflowbench.commands.verify.run import verify_files, verify_store
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.objective import COMPLETION
from coflowbench.core.problem import Problem
from coflowbench.results.verification import Verification


def verify(
    subject: Where | Instance,
    schedule: Where | None = None,
    *,
    strict: bool = False,
    completions: Where | Iterable[Where] | None = None,
    objective: str = COMPLETION,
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
        objective: What the schedule's cost is. Under "on-time", it may leave coflows out.
        rates: Keep the instance's fractional sizes and releases exact.

    Returns:
        A `Verification`, which is true if everything passed.
    """
    files = paths(completions or ())
    reader = Reader(reading, rates=rates, with_completions=bool(files))
    problem = Problem.given(objective, switches, speeds, assign)
    if schedule is not None or files:
        return verify_files(
            reader.instance(subject), None if schedule is None else Path(schedule), files, reader.options, problem
        )
    if isinstance(subject, Instance):
        raise InputError("give a folder of results, or an instance with a schedule or completions")
    if problem.changed():
        raise InputError("saved results name their objective and switches, so those keywords do not apply to a folder")
    reader.require_unused("a folder of results")
    return verify_store(Path(subject), strict=strict)
