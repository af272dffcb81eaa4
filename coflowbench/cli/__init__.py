"""The command line: parsing and printing only.

Commands import the rest of the package inside their functions, which keeps `--help` fast.
"""

from __future__ import annotations

import functools
import io
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from coflowbench.cli import (
    algorithms,
    claims,
    convert,
    experiment,
    export,
    gap,
    generate,
    hypergraph,
    regress,
    report,
    search,
    solve,
    suites,
    verify,
)
from coflowbench.cli.help import Command, Commands, with_groups

app = typer.Typer(
    name="coflowbench",
    cls=Commands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _naming_its_input(command: Callable[..., None]) -> Callable[..., None]:
    """A MemoryError has no text, and can arise anywhere."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        try:
            command(**given)
        except MemoryError:
            inputs = given.get("paths") or [given[key] for key in ("file", "path", "folder") if key in given]
            raise MemoryError(f"{', '.join(map(str, inputs)) or command.__name__}: out of memory") from None

    return run


for command in (
    gap.gap,
    experiment.experiment,
    solve.solve,
    hypergraph.hypergraph,
    claims.claims,
    regress.regress,
    search.search,
    verify.verify,
    report.report,
    generate.generate,
    convert.convert,
    export.export,
    algorithms.algorithms,
    suites.suites,
):
    app.command(cls=Command)(_naming_its_input(with_groups(command)))


def _print_version(wanted: bool) -> None:
    if wanted:
        from coflowbench.core.versions import versions

        typer.echo("coflowbench {coflowbench} (HiGHS {highspy}, Pyomo {pyomo}, Python {python})".format(**versions()))
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the versions and exit."),
    ] = False,
) -> None:
    """True integrality gaps and approximation ratios for coflow scheduling.

    Start with gap. `coflowbench COMMAND --help` explains a command and its options.

    \b
    Example:
      coflowbench generate --count 5 --out instances
      coflowbench gap instances
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal knows its own encoding. A file or a pipe would get the system's, which may lack θ or a label.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    if "MPLBACKEND" in os.environ:  # Jupyter names one that may not load here, and commands only save their figures
        os.environ["MPLBACKEND"] = "agg"
    try:
        app(prog_name="coflowbench")
    except Exception as error:
        from coflowbench.cli.output import notice
        from coflowbench.core.errors import InputError

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        notice(f"error: {str(error) or 'out of memory'}")
        sys.exit(2)
