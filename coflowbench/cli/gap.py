from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.output import INTERRUPTED, conclude, notice, watch

if TYPE_CHECKING:
    from coflowbench.commands.store.writing import Store


def gap(
    paths: o.Paths,
    algorithm: o.Algorithms = None,
    format: o.Output = o.Format.table,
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
    rows: Annotated[
        bool, Option("--rows", help="Print a row for each instance, even in a run that would be summed up by folder.")
    ] = False,
    *,
    run: o.Run,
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
    with workers.pool() as pool:
        from coflowbench.cli.gap_tables import goes_by_folder, show_results
        from coflowbench.commands.options import prepare
        from coflowbench.commands.store.writing import Store
        from coflowbench.commands.sweep import gap_sweep
        from coflowbench.formats.reading import Sources
        from coflowbench.formats.records.best_known import read_best_known
        from coflowbench.formats.schedules.completions import read_completions
        from coflowbench.results.records import Results
        from coflowbench.results.summary import compared

        known = None if best_known is None else read_best_known(best_known, notice)
        options = run.options(cross_check=cross_check, relaxations=tuple(dict.fromkeys(relaxation or ())))
        reported = [read_completions(path, input.reading_options()) for path in dict.fromkeys(completions or ())]
        options = prepare(options, algorithm or None, pool.local, model or (), reported, input.reading_options())
        sources = Sources(paths, input.reading_options(rates=run.rates), notice)
        if reported and len(sources) > 1:
            raise BadParameter("completion times are of one instance, so give one", param_hint="--completions")
        if not (rows or out) and goes_by_folder(len(sources), format):
            notice("This long run will be summed up by folder. To keep each instance's row, give --rows or --out.")
        store = Store(out, options) if out else None
        sweep = gap_sweep(options, store, keep_schedules=False, notify=notice)
        code = watch(sweep, sources, lambda: sweep.run(sources, pool), "gap")

    results = Results(compared(result, known) for result in sweep.finished)
    show_results(results, options, format, all_rows=rows)
    if store and code != INTERRUPTED:
        _say_what_is_saved(store, sweep.reused)
    conclude([f"{result.name}: {failure}" for result in results for failure in result.failures()], code)


def _say_what_is_saved(store: Store, reused: int) -> None:
    if not (store.saved or reused):
        return
    text = f"Saved in {store.root}"
    if reused:
        text += f" ({reused} reused)"
    if store.extended:
        text += f", building on {store.extended} saved before"
    notice(f"{text}. For a page with figures: coflowbench report {shlex.quote(str(store.root))}")
