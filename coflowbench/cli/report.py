from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, BadParameter, Option, echo

from coflowbench.cli import options as o
from coflowbench.cli.output import OutputTable, emit, notice
from coflowbench.commands.progress import bar
from coflowbench.core.defaults import NARROW, SHORT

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
    focus: Annotated[
        str | None, Option(metavar="NAME", help="Centre the page on this algorithm. Default: your first own one.")
    ] = None,
    label: o.Labels = None,
    short: Annotated[
        float, Option(metavar="UNITS", help="A coflow is short if its largest flow is under this size.")
    ] = SHORT,
    narrow: Annotated[int, Option(metavar="N", help="A coflow is narrow if it has at most so many flows.")] = NARROW,
    compare: Annotated[
        str | None, Option(metavar="A,B", help="Print the wins, ties and losses of A against B, with a test.")
    ] = None,
    format: Annotated[
        o.OutputFormat, Option(case_sensitive=False, help="How to print that comparison.")
    ] = o.OutputFormat.table,
) -> None:
    """Turn saved results into a web page, figures and tables.

    \b
    Example:
      coflowbench gap datasets/small/s04.csv datasets/small/s20.csv --out results
      coflowbench report results
    """
    from coflowbench.commands.report import labelled, write_report
    from coflowbench.commands.store.reading import read_entries
    from coflowbench.results.classes import Limits
    from coflowbench.results.tables import printable

    if format != o.OutputFormat.table and compare is None:
        raise BadParameter("it says how a comparison is printed, so it needs --compare", param_hint="--format")
    limits = Limits(short, narrow)
    entries = labelled(read_entries(folder, objective, notice), label)
    if compare is not None:
        _show_comparison([entry.result for entry in entries], compare, format)
    with bar("report"):
        page = write_report(entries, out or folder, focus, limits)
    echo(printable(str(page)), err=compare is not None)


def _show_comparison(results: list[Result], pair: str, format: o.OutputFormat) -> None:
    from coflowbench.results.paired import NOTE, paired_rows, paired_table
    from coflowbench.results.records import algorithm_labels, algorithm_names

    first, _, second = (name.strip() for name in pair.partition(","))
    if first == second or not {first, second} <= set(algorithm_names(results)):
        raise BadParameter(f"name two of {', '.join(algorithm_names(results))}, as in A,B", param_hint="--compare")
    rows = paired_rows(results, (first, second))
    table = paired_table(rows, algorithm_labels(results))
    names = table[0].index("wins") - 2
    record = {"format": "coflowbench-comparisons/1", "comparisons": rows}
    emit(format, record, [OutputTable(table, left=(names, names + 1)), [NOTE]], rows)
