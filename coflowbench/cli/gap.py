from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from coflowbench.cli import options as o
from coflowbench.cli.output import INTERRUPTED, Terminal, conclude, notice

if TYPE_CHECKING:
    from coflowbench.commands.store.writing import Store


def gap(
    paths: o.Paths,
    algorithm: o.Algorithms = None,
    format: o.Output = o.OutputFormat.table,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save results and certificates here, and resume from them.")
    ] = None,
    relaxation: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Add the gap of another LP: cumulative, ordering or parallel. Repeatable."),
    ] = None,
    model: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Add the gap of the Pyomo model that FILE's build(instance) returns. Repeatable."),
    ] = None,
    cross_check: Annotated[
        bool, Option("--cross-check", help="Run both exact methods, and fail if they disagree.")
    ] = False,
    best_known: Annotated[
        Path | None, Option(metavar="FILE", help="Compare with published values: a CSV of instance names and values.")
    ] = None,
    completions: o.Completions = None,
    label: o.Labels = None,
    rows: Annotated[
        bool, Option("--rows", help="Print a row for each instance, even in a run that would be summed up by folder.")
    ] = False,
    *,
    run: o.RunOptions,
    workers: o.Workers,
    input: o.Input,
) -> None:
    """Measure the integrality gap, and each algorithm's ratio to the optimum.

    For each instance, it finds the value of the time-indexed LP and the optimum. The integrality gap is the optimum
    over that value. A quantity that is not proved within the time limit is shown as an interval.

    \b
    Example:
      coflowbench gap datasets/small -a fukunaga -a sincronia --out results
    """
    terminal = Terminal("gap")
    with workers.pool() as pool:
        from coflowbench.cli.gap_tables import goes_by_folder, show_results
        from coflowbench.commands.gap.command import run_gap
        from coflowbench.formats.reading import Sources

        reading = input.reading_options(rates=run.rates)
        sources = Sources(paths, reading, notice)
        if not (rows or out) and goes_by_folder(sources, format):
            notice("This long run will be summed up by folder. To keep each instance's row, give --rows or --out.")
        sweep = run_gap(
            sources,
            run.options(cross_check=cross_check, relaxations=relaxation),
            pool,
            terminal,
            reading=reading,
            algorithms=algorithm or None,
            models=model or (),
            completions=completions or (),
            best_known=best_known,
            out=out,
            labels=label,
        )

    results = sweep.results
    show_results(results, sweep.options, format, all_rows=rows)
    if sweep.store and terminal.code != INTERRUPTED:
        _say_what_is_saved(sweep.store, sweep.reused)
    for line in sweep.spent.advice():
        notice(line)
    conclude([f"{result.name}: {failure}" for result in results for failure in result.failures()], terminal.code)


def _say_what_is_saved(store: Store, reused: int) -> None:
    if not (store.saved or reused):
        return
    text = f"Saved in {store.root}"
    if reused:
        text += f" ({reused} reused)"
    if store.extended:
        text += f", building on {store.extended} saved before"
    notice(f"{text}. For a page with figures: coflowbench report {shlex.quote(str(store.root))}")
