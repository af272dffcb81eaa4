from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

from typer import BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Without
from coflowbench.cli.output import UNUSABLE_INPUT, OutputTable, Part, aside_from, conclude, emit, notice
from coflowbench.commands.progress import bar
from coflowbench.core.errors import InputError

if TYPE_CHECKING:
    from coflowbench.commands.solve import Solved


def solve(
    file: o.File,
    algorithm: Annotated[
        list[str],
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="exact, a built-in name, file.py:function, module:function or NAME=exec:COMMAND. Repeatable.",
        ),
    ] = ["exact"],  # noqa: B006  # Typer copies it
    schedule: Annotated[Path | None, Option(metavar="OUT.csv", help="Save the schedule.")] = None,
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw it, as .png, .pdf or .svg.")] = None,
    format: o.Output = o.OutputFormat.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.RunOptions, Without("repeats", "no_lp", "no_records")],
    workers: Annotated[o.Workers, Without("cluster", "cluster_wait")],
    input: o.Input,
) -> None:
    """Compute one schedule, to save or to draw. By default it is optimal.

    With -a exact and another algorithm, it lists the coflows that cost that one the most, and --plot draws both.

    \b
    Example:
      coflowbench solve datasets/small/s04.csv -a exact --schedule best.csv --plot best.png
    """
    if schedule and len(set(algorithm)) > 1:
        raise BadParameter("a file holds one schedule, so give one -a", param_hint="--schedule")
    with workers.pool() as pool:
        from coflowbench.commands.solve import EXACT, run_solve
        from coflowbench.formats.files.access import write_atomically
        from coflowbench.formats.reading import read_source
        from coflowbench.results.records import objective_note
        from coflowbench.results.summary import release_hint

        if plot:
            from coflowbench.results.figures import style

            style.image_format(plot)
        options, reading = run.options(), input.reading_options(rates=run.rates)
        source = read_source(file, reading, notice)
        assert source.instance is not None
        about_problem = options.variant.notices(source.instance)
        for text in about_problem:
            notice(f"{source.path}: {text}")
        with bar("solve"):
            solutions = run_solve(source.instance, algorithm, options, pool, reading)

    records = [each.to_json() | {"notices": [*source.notices, *about_problem]} for each in solutions]
    record = records[0] if len(records) == 1 else {"format": "coflowbench-solutions/1", "solutions": records}
    results = [each.result for each in solutions]
    titles = _titles(solutions)
    parts = [_table(solutions), objective_note(results), *_why_they_lose(solutions, titles.get(EXACT, ""))]
    with aside_from(schedule):
        emit(format, record, parts, save_as=out and out / "solution.json")
    for hint in release_hint(results[:1]):
        notice(hint)

    for each in solutions:
        if each.cell.completions_only and (schedule or plot):
            advice = "--format json lists them, and --first N shortens the input"
            raise InputError(f"{each.algorithm}: {each.cell.message}; {advice}")
    schedules = {each.algorithm: each.cell.schedule for each in solutions if each.cell.schedule}
    if schedules and schedule:
        write_atomically(schedule, options.variant.schedules.text(*schedules.values()))
    if schedules and plot:
        _draw(solutions, titles, plot)
    _conclude(solutions)


def _draw(solutions: list[Solved], titles: dict[str, str], file: Path) -> None:
    """One schedule gets a wide chart. Several go one below the other, on one time axis."""
    from coflowbench.results.figures import comparison, gantt, style

    schedules = [(titles[each.algorithm], each.cell.schedule) for each in solutions if each.cell.schedule]
    objective = solutions[0].result.variant.objective
    if len(schedules) > 1:
        style.save(comparison.compared_schedules(schedules, objective), file)
    else:
        style.save(gantt.schedule_figure(schedules[0][1], objective), file)


def _titles(solutions: list[Solved]) -> dict[str, str]:
    """What each is called, by its algorithm's name."""
    from coflowbench.commands.solve import EXACT
    from coflowbench.results.losses import better_title

    titles = {each.algorithm: each.algorithm for each in solutions}
    for each in solutions:
        if each.algorithm == EXACT and each.cell.schedule:
            titles[EXACT] = better_title(each.cell.schedule, each.result.variant.objective, each.result.opt)
    return titles


def _why_they_lose(solutions: list[Solved], title: str) -> list[Part]:
    """For each schedule that is worse than that of "exact", which has this title, the coflows that cost it most."""
    from coflowbench.commands.solve import EXACT
    from coflowbench.results.losses import LOSS_NOTE, loss_table

    schedules = {each.algorithm: each.cell.schedule for each in solutions if each.cell.schedule}
    best, objective = schedules.get(EXACT), solutions[0].result.variant.objective
    parts: list[Part] = []
    for name, schedule in schedules.items():
        if best and objective.is_better(objective.of(best), objective.of(schedule)):
            heading = f"The coflows that cost {name} the most against the {title}. {LOSS_NOTE}"
            parts += [[heading], OutputTable(loss_table(schedule, best, objective, title))]
    return parts


def _conclude(solutions: list[Solved]) -> NoReturn:
    failures, code = [], 0
    for name, cell in ((each.algorithm, each.cell) for each in solutions):
        if cell.status == "skipped":
            notice(f"{name}: skipped: {cell.message}")
            code = UNUSABLE_INPUT
        elif cell.status != "ok":
            failures.append(f"{name}: {cell.status}: {cell.message}")
        elif cell.within_guarantee is False:
            failures.append(f"{name}: it breaks its guarantee")
    conclude(failures, code)


def _table(solutions: list[Solved]) -> OutputTable:
    rows = list(map(_columns, solutions))
    header = list(dict.fromkeys(name for row in rows for name in row))
    return OutputTable([header, *([row.get(name, "") for name in header] for row in rows)], left=(0, 1, 2))


def _columns(found: Solved) -> dict[str, str]:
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
    return columns
