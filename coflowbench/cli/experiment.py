from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from coflowbench.cli import options as o
from coflowbench.cli.output import OutputTable, Part, Terminal, Verbatim, conclude, emit, notice
from coflowbench.commands.progress import bar

if TYPE_CHECKING:
    from coflowbench.commands.experiment.command import Experiment


def experiment(
    file: Annotated[Path, Argument(metavar="FILE.toml", help="The instances and the run.", readable=False)],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save the results, figures and report here, and resume from them.")
    ] = None,
    format: o.Output = o.OutputFormat.table,
    *,
    workers: o.Workers,
) -> None:
    """Run an experiment from one file, and draw its mean ratios.

    In the file, [instances] has the options of generate and a count of seeds, or paths and the options for reading
    them. [run] has the options of gap. A list of values is a parameter to vary. [parameters] adds parameters of your
    own, for an algorithm such as mine.py:rule(alpha={alpha}).

    \b
    Example:
      coflowbench experiment examples/experiment.toml --out results
    """
    from coflowbench.commands.experiment.command import run_experiment
    from coflowbench.commands.experiment.design import read_design
    from coflowbench.results.records import labels

    terminal = Terminal("experiment", logs=True)
    asked = {key: value for key, value in workers._asdict().items() if value != o.Workers._field_defaults[key]}
    run = run_experiment(read_design(file, notice), out, terminal, asked)

    results = run.results
    _show(results, format)
    if out and not terminal.ended_early:
        with bar("report"):
            run.write_report()
    if results.report:
        notice(f"{run.computed} computed, {run.reused} reused. See {results.report}, and figures/ beside it.")
    elif not out and not terminal.ended_early:
        notice("With --out DIR, the results are saved, with figures and a report.")
    for line in run.spent.advice():
        notice(f"{line} In the file, the keys under [run] are lp = false and opt_tolerance.")
    named = zip(labels(results), results, strict=True)
    failures = [f"{label}: {failure}" for label, result in named for failure in result.failures()]
    conclude(failures, terminal.code)


def _show(results: Experiment, format: o.OutputFormat) -> None:
    from coflowbench.results import summary
    from coflowbench.results.groups import LEGEND, group_tables, seconds_table
    from coflowbench.results.paper import mean_tables
    from coflowbench.results.records import objective_note

    if format == o.OutputFormat.json:
        emit(format, results.to_json(), [])
    elif any(result.digest for result in results):
        parts: list[Part]
        if format == o.OutputFormat.latex:
            parts = [Verbatim(table) for table in mean_tables(results.groups).values()]
            legend = []
        else:
            keys = max(1, len(results.groups[0].parameters))
            parts = [OutputTable(table, (), keys) for table in group_tables(results.groups)]
            legend = [LEGEND]
        parts += [[*legend, *objective_note(results), *summary.notes(results)], summary.headlines(results)]
        if format != o.OutputFormat.latex:
            parts.append(OutputTable(seconds_table(results.groups), (), keys))
        emit(format, {}, parts, [row for group in results.groups for row in group.rows()])
    if format in (o.OutputFormat.json, o.OutputFormat.csv):
        for note in [*summary.notes(results, skips=False), *summary.new_records(results)]:
            notice(note)
    for hint in summary.release_hint(results):
        notice(hint)
