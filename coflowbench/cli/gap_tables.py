"""What `gap` prints."""

from __future__ import annotations

import sys
from collections.abc import Sized

from coflowbench.cli.options import OutputFormat
from coflowbench.cli.output import OutputTable, Part, Verbatim, emit, notice
from coflowbench.commands.options import Options
from coflowbench.results import ranking, summary
from coflowbench.results.paper import instance_tables
from coflowbench.results.records import INTEGRALITY_GAP, Results, in_natural_order, objective_note, result_table
from coflowbench.results.summary import by_folder, folder_table

LEGEND = "Under each algorithm: its cost, then cost / optimum. [a, b] means that a value lies between a and b."
FOLDER_LEGEND = "Under each algorithm: the mean of cost / optimum. [a, b] means that a value lies between a and b."
LONG_RUN = 100
"""With more instances than this, a terminal gets a row for each folder. It would scroll past those of the instances."""


def goes_by_folder(instances: Sized, format: OutputFormat) -> bool:
    return format == OutputFormat.table and sys.stdout.isatty() and len(instances) > LONG_RUN


def show_results(results: Results, options: Options, format: OutputFormat, *, all_rows: bool) -> None:
    for_programs = format in (OutputFormat.json, OutputFormat.csv)
    if for_programs:
        emit(
            format,
            results.to_json(),
            [OutputTable(result_table([]))],
            [row for result in results for row in result.rows()],
        )
    elif any(result.digest for result in results):
        summed_up = goes_by_folder(results, format) and not all_rows
        emit(format, {}, _parts(Results(in_natural_order(results)), options, format, summed_up=summed_up))
    if for_programs:
        for note in [*summary.notes(results, skips=False), *summary.new_records(results)]:
            notice(note)
    for hint in summary.release_hint(results):
        notice(hint)


def _parts(results: Results, options: Options, format: OutputFormat, *, summed_up: bool) -> list[Part]:
    first: OutputTable | Verbatim
    if format == OutputFormat.latex:
        first, legend = Verbatim(instance_tables(results)), []
    elif summed_up:
        first = OutputTable(folder_table(by_folder(results), with_worst=False))
        legend = [FOLDER_LEGEND, f"--rows prints each of the {len(results):,} instances, and so does a pipe."]
    else:
        table = result_table(
            results, INTEGRALITY_GAP if format == OutputFormat.markdown else "gap"
        )  # a terminal is narrow
        first, legend = OutputTable(table, left=(0, table[0].index("proof"))), [LEGEND]
    parts: list[Part] = [
        first,
        [*legend, *objective_note(results), *summary.notes(results)],
        summary.headlines(results),
        OutputTable(summary.algorithm_table(results), left=(0, 4)),
    ]
    if _asks_about_waiting(options):
        parts.append(OutputTable(summary.distribution_table(results)))
    if ranking.has_ranking(results):
        parts += [[ranking.LEGEND], OutputTable(ranking.ranking_table(results), left=(0, 1), keys=2)]
    return parts


def _asks_about_waiting(options: Options) -> bool:
    """Beyond the paper's problem and its offline algorithms, the field quotes the CCTs' distribution too."""
    return options.variant.shows_ccts or any(chosen.online or chosen.reported for chosen in options.algorithms)
