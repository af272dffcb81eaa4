from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.output import OutputTable, conclude, emit, notice
from coflowbench.commands.progress import Progress


def verify(
    path: Annotated[Path, Argument(metavar="DIR|FILE", help="Saved results, or an instance.", readable=False)],
    schedule: Annotated[
        Path | None, Option(metavar="S.csv", help="A schedule of the instance, from any program.")
    ] = None,
    completions: o.Completions = None,
    strict: Annotated[bool, Option("--strict", help="Also fail if a stated bound has no proof.")] = False,
    format: o.Output = o.OutputFormat.table,
    objective: Annotated[
        str | None,
        Option(
            metavar="NAME",
            autocompletion=o.complete_objective,
            help="What a schedule's cost is. Under on-time, it may leave coflows out. Default: completion. "
            "Saved results of your own objective need its FILE.py:function.",
        ),
    ] = None,
    rates: o.ExactFractions = False,
    switches: o.SwitchCount = 1,
    speeds: o.SwitchSpeeds = None,
    assign: o.Assignment = "coflow",
    *,
    input: o.Input,
) -> None:
    """Recheck saved results, a schedule or completion times.

    Saved results are rechecked from their schedules and certificates, without a solver.

    \b
    Example:
      coflowbench gap datasets/small/half-integral.csv --out results
      coflowbench verify results
    """
    from coflowbench.commands.verify import suits_a_folder, verify_files, verify_store
    from coflowbench.core.problem import Problem
    from coflowbench.formats.reading import read_instance
    from coflowbench.formats.suites.selection import is_suite
    from coflowbench.problems.catalogue import is_users_objective, objective_given

    problem = Problem.given(objective and objective_given(objective), switches, speeds, assign)
    if schedule or completions:
        reading = input.reading_options(rates=rates)
        instance = read_instance(path, reading, notice)
        found = verify_files(instance, schedule, completions or [], reading, problem)
    elif path.is_file() or is_suite(path):
        raise BadParameter("give a folder of results, or an instance with --schedule or --completions")
    elif (objective and not is_users_objective(objective)) or not suits_a_folder(problem):
        raise BadParameter("saved results name their objective and switches, so those options do not apply to a folder")
    elif rates or input != o.Input():
        raise BadParameter("saved results hold their instances, so options for reading one do not apply to a folder")
    else:
        found = verify_store(path, Progress("verify"), strict=strict, objective=problem.objective)
    table = found.table()
    emit(format, found.to_json(), [OutputTable(table, left=range(len(table[0]))), found.lines()])
    conclude(found.failures)
