from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Without
from coflowbench.cli.output import UNUSABLE_INPUT, Table, aside_from, conclude, emit, notice
from coflowbench.commands.progress import bar
from coflowbench.core.errors import InputError

if TYPE_CHECKING:
    from coflowbench.commands.solve import Solution


def solve(
    file: o.File,
    algorithm: Annotated[
        str,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="exact, a built-in name, file.py:function, module:function or NAME=exec:COMMAND.",
        ),
    ] = "exact",
    schedule: Annotated[Path | None, Option(metavar="OUT.csv", help="Save the schedule.")] = None,
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw it, as .png, .pdf or .svg.")] = None,
    format: o.Output = o.Format.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.Run, Without("repeats", "no_lp")],
    workers: Annotated[o.Workers, Without("cluster", "cluster_wait")],
    input: o.Input,
) -> None:
    """Compute one schedule, to save or to draw. By default it is optimal.

    \b
    Example:
      coflowbench solve datasets/small/s04.csv -a exact --schedule best.csv --plot best.png
    """
    with workers.pool() as pool:
        from coflowbench.commands.solve import run_solve
        from coflowbench.formats.files.access import write_atomically
        from coflowbench.formats.reading import read_source
        from coflowbench.results.records import objective_note
        from coflowbench.results.summary import release_hint

        if plot:
            from coflowbench.results.figures import gantt, style

            style.image_format(plot)
        options, reading = run.options(), input.reading_options(rates=run.rates)
        source = read_source(file, reading, notice)
        assert source.instance is not None
        about_problem = options.variant.notices(source.instance)
        for text in about_problem:
            notice(f"{source.path}: {text}")
        with bar("solve"):
            found = run_solve(source.instance, algorithm, options, pool, reading)

    algorithm, cell = found.algorithm, found.cell
    record = found.to_json() | {"notices": [*source.notices, *about_problem]}
    with aside_from(schedule):
        emit(format, record, [_table(found), objective_note([found.result])], save_as=out and out / "solution.json")
    for hint in release_hint([found.result]):
        notice(hint)
    if cell.completions_only and (schedule or plot):
        raise InputError(f"{algorithm}: {cell.message}; --format json lists them, and --first N shortens the input")
    if cell.schedule and schedule:
        write_atomically(schedule, options.variant.schedules.text(cell.schedule))
    if cell.schedule and plot:
        figure = style.blank(*gantt.gantt_size(cell.schedule, options.problem.objective))
        gantt.plot_schedule(cell.schedule, figure.add_subplot(), objective=options.problem.objective)
        style.save(figure, plot)
    if cell.status == "skipped":
        notice(f"{algorithm}: skipped: {cell.message}")
        conclude([], UNUSABLE_INPUT)
    if cell.status != "ok":
        conclude([f"{algorithm}: {cell.status}: {cell.message}"])
    conclude([f"{algorithm}: it breaks its guarantee"] if cell.within_guarantee is False else [])


def _table(found: Solution) -> Table:
    from fractions import Fraction

    from coflowbench.commands.solve import EXACT
    from coflowbench.core.interval import point
    from coflowbench.results.records import proof_of
    from coflowbench.results.text import cost_text

    cell = found.cell
    columns = {"instance": found.result.name, "status": cell.status, "algorithm": found.algorithm}
    if cell.cost is not None and cell.schedule:
        end = cell.schedule.instance.in_user_units(max(cell.schedule.completion.tolist(), default=0))
        last = cost_text(point(Fraction(end)))
        columns |= {"cost": cost_text(point(cell.cost)), found.result.variant.schedules.end_title: last}
        columns |= {"mean CCT": f"{float(cell.mean_cct):.1f}"} if cell.mean_cct else {}
    if found.algorithm == EXACT:
        columns |= {"optimum": cost_text(found.result.opt), "proof": proof_of(found.result)}
    return Table([list(columns), list(columns.values())], left=(0, 1, 2))
