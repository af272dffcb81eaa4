"""The command line: parsing and printing only.

Commands import the rest of the package inside their functions, which keeps `--help` fast.
"""

from __future__ import annotations

import io
import sys
from typing import Annotated

import typer

from coflowbench.cli import (
    algorithms,
    claims,
    convert,
    export,
    gap,
    generate,
    hypergraph,
    regress,
    report,
    search,
    solve,
    verify,
)
from coflowbench.cli.groups import with_groups

app = typer.Typer(
    name="coflowbench",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    gap.gap,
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
):
    app.command()(with_groups(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from coflowbench.runner.store import versions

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

    \b
    Example:
      coflowbench generate --count 5 --out instances
      coflowbench gap instances
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="coflowbench")
    except Exception as error:
        from coflowbench.cli.output import notice
        from coflowbench.errors import InputError

        if not isinstance(error, InputError | OSError | MemoryError):
            raise
        notice(f"error: {error or 'out of memory'}")
        sys.exit(2)
