from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from coflowbench.cli import options as o
from coflowbench.cli.output import notice


def export(
    file: o.File,
    out: Annotated[Path, Argument(metavar="OUT", help="An .lp or .mps file.")],
    model: Annotated[
        str, Option(metavar="NAME", help="The LP time-indexed, cumulative, ordering or parallel, or else integer.")
    ] = "time-indexed",
    objective: Annotated[
        str,
        Option(
            metavar="NAME",
            autocompletion=o.complete_objective,
            help="With on-time, write the integer program for deadlines.",
        ),
    ] = "completion",
    rates: Annotated[bool, Option("--rates", help="For on-time: let flows share ports at any rates.")] = False,
    *,
    input: o.Input,
) -> None:
    """Write an instance's LP or integer program for another solver.

    \b
    Example:
      coflowbench export datasets/small/s04.csv s04.mps --model integer
    """
    from coflowbench.commands.export import export_model
    from coflowbench.formats.reading import read_instance

    instance = read_instance(file, input.reading_options(rates=rates), notice)
    export_model(instance, out, model, objective=objective, rates=rates)
