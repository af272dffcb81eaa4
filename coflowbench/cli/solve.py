from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from coflowbench.cli import options as o
from coflowbench.cli.groups import Without
from coflowbench.cli.output import Table, conclude, emit, notice, progress


def solve(
    file: o.File,
    algorithm: Annotated[
        str,
        Option(
            "--algorithm",
            "-a",
            metavar="NAME",
            help="exact, a built-in name, file.py:function or module:function.",
        ),
    ] = "exact",
    schedule: Annotated[Path | None, Option(metavar="OUT.csv", help="Save the schedule.")] = None,
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw it, as .png, .pdf or .svg.")] = None,
    format: o.Output = o.Format.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.Run, Without("repeats")],
    workers: Annotated[o.Workers, Without("cluster")],
    input: o.Input,
) -> None:
    """One checked schedule. -a exact gives the optimum.

    \b
    Example:
      coflowbench solve datasets/small/s04.csv -a exact --schedule best.csv --plot best.png
    """
    with workers.pool() as pool:
        from coflowbench.errors import InputError
        from coflowbench.formats.files import write_atomically
        from coflowbench.formats.reading import read_instance
        from coflowbench.formats.schedule_csv import schedule_text
        from coflowbench.interval import Interval, point
        from coflowbench.results.cells import AlgorithmResult, number
        from coflowbench.results.records import proof_of
        from coflowbench.results.text import cost_text
        from coflowbench.studies.gap.study import study_algorithms, study_gap
        from coflowbench.studies.options import prepare

        if algorithm == "all":
            raise InputError("solve runs one algorithm; `gap -a all` runs them all")
        if plot:
            from coflowbench.report import figures, gantt

            figures.image_format(plot)
        options = prepare(run.options(), [] if algorithm == "exact" else [algorithm], pool.local)
        instance = read_instance(file, input.shaping(), notice)
        with progress(None, "solve"):
            if algorithm == "exact":
                result = study_gap(instance, options, pool.local, with_lp=False)
                cell = AlgorithmResult(
                    result.status,
                    result.message or result.opt.message,
                    result.opt.upper,
                    mean_cct=result.mean_cct,
                    seconds=result.opt.seconds,
                    schedule=result.schedule,
                )
            else:
                [(algorithm, cell)] = study_algorithms(instance, options, pool.local, Interval()).items()

    record: dict[str, Any] = {
        "format": "coflowbench-solution/1",
        "name": instance.name,
        "algorithm": algorithm,
    }
    record |= {key: value for key, value in cell.to_json().items() if "ratio" not in key}
    columns = {"instance": instance.name, "status": cell.status, "algorithm": algorithm}
    if cell.cost is not None and cell.schedule:
        record["completions"] = cell.schedule.completions
        columns |= {
            "cost": cost_text(point(cell.cost)),
            "last round": str(cell.schedule.completion.max(initial=0)),
        }
        columns |= {"mean CCT": f"{number(cell.mean_cct):.1f}"} if cell.mean_cct else {}
    if algorithm == "exact":
        record["opt"] = result.opt.to_json()
        columns |= {"optimum": cost_text(result.opt), "proof": proof_of(result)}
    emit(
        format,
        record,
        [Table([list(columns), list(columns.values())], left=(0, 1, 2))],
        save_as=out and out / "solution.json",
    )
    if cell.schedule and schedule:
        write_atomically(schedule, schedule_text(cell.schedule))
    if cell.schedule and plot:
        figure = figures.blank(*gantt.gantt_size(cell.schedule))
        gantt.plot_schedule(cell.schedule, figure.add_subplot())
        figures.save(figure, plot)
    if cell.status == "skipped":
        notice(f"{algorithm}: skipped: {cell.message}")
    broken = [f"{algorithm}: it breaks its guarantee"] * (cell.within_guarantee is False)
    conclude(
        broken if cell.status in ("ok", "skipped") else [f"{algorithm}: {cell.status}: {cell.message}"],
        2 * (cell.status == "skipped"),
    )
