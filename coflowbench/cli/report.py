from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, echo

from coflowbench.cli import options as o
from coflowbench.cli.output import Table, emit, notice
from coflowbench.commands.progress import bar

if TYPE_CHECKING:
    from coflowbench.results.records import Result


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="Results saved by gap or experiment.", readable=False)],
    out: Annotated[Path | None, Option(metavar="DIR", help="Where to write, if not beside the results.")] = None,
    objective: Annotated[
        str | None,
        Option(
            metavar="NAME",
            autocompletion=o.complete_objective,
            help="Restate the results in this objective. Default: as they were saved.",
        ),
    ] = None,
    compare: Annotated[
        str | None, Option(metavar="A,B", help="Print the wins, ties and losses of A against B, with a test.")
    ] = None,
    format: Annotated[o.Format, Option(case_sensitive=False, help="How to print that comparison.")] = o.Format.table,
) -> None:
    """Turn saved results into a web page and figures.

    \b
    Example:
      coflowbench gap datasets/small/s04.csv datasets/small/s20.csv --out results
      coflowbench report results
    """
    from coflowbench.commands.store.reading import read_entries

    if format != o.Format.table and compare is None:
        raise BadParameter("it says how a comparison is printed, so it needs --compare", param_hint="--format")
    entries = read_entries(folder, objective, notice)
    if compare is not None:
        _show_comparison([entry.result for entry in entries], compare, format)
    with bar("report"):
        from coflowbench.commands.report import write_report
        from coflowbench.results.tables import printable

        page = write_report(entries, out or folder)
    echo(printable(str(page)), err=compare is not None)


def _show_comparison(results: list[Result], pair: str, format: o.Format) -> None:
    from coflowbench.results.paired import NOTE, paired_rows, paired_table
    from coflowbench.results.records import algorithm_names

    first, _, second = (name.strip() for name in pair.partition(","))
    if first == second or not {first, second} <= set(algorithm_names(results)):
        raise BadParameter(f"name two of {', '.join(algorithm_names(results))}, as in A,B", param_hint="--compare")
    rows = paired_rows(results, (first, second))
    table = paired_table(rows)
    names = table[0].index("wins") - 2
    record = {"format": "coflowbench-comparisons/1", "comparisons": rows}
    emit(format, record, [Table(table, left=(names, names + 1)), [NOTE]], rows)
