from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.output import Table, conclude, emit, notice, progress


def verify(
    path: Annotated[Path, Argument(metavar="DIR|FILE", help="Saved results, or an instance.", readable=False)],
    schedule: Annotated[
        Path | None, Option(metavar="S.csv", help="A schedule of the instance, from any program.")
    ] = None,
    format: o.Output = o.Format.table,
    *,
    input: o.Input,
) -> None:
    """Recheck saved results without a solver, or check a schedule.

    \b
    Example:
      coflowbench gap datasets/small/half-integral.csv --out results
      coflowbench verify results
    """
    from coflowbench.formats.reading import read_instance

    if schedule:
        rows = [_check_schedule(read_instance(path, input.shaping(), notice), schedule)]
    elif path.is_file():
        raise BadParameter("give a folder of results, or an instance with --schedule")
    else:
        rows = _check_folder(path)
    columns = [key for key in dict.fromkeys(key for row in rows for key in row) if key != "message"]
    table = [
        [key.replace("name", "instance") for key in columns],
        *([str(row.get(key, "")) for key in columns] for row in rows),
    ]
    failures = [f"{row['name']}: {row['message']}" for row in rows if row["status"] != "ok"]
    total = (
        []
        if schedule
        else [f"{len(rows) - len(failures)} of {len(rows)} saved results are confirmed as they are stated."]
    )
    emit(
        format,
        {"format": "coflowbench-verification/1", "instances": rows},
        [Table(table, left=range(5)), total],
    )
    conclude(failures)


def _check_schedule(instance: Any, path: Path) -> dict[str, Any]:
    from coflowbench.formats.schedule_csv import read_schedule
    from coflowbench.results.cells import number
    from coflowbench.schedule import InvalidSchedule

    try:
        return {"name": instance.name, "status": "ok", "cost": number(read_schedule(path, instance).cost)}
    except InvalidSchedule as error:
        return {"name": instance.name, "status": "invalid", "message": str(error)}


def _check_folder(root: Path) -> list[dict[str, Any]]:
    from functools import partial

    from coflowbench.formats.files import NewerFormat
    from coflowbench.runner.store import entry_folders, read_entry
    from coflowbench.studies.verify import verify_result

    rows, folders = [], entry_folders(root)
    with progress(len(folders), "verify") as advance:
        for folder in folders:
            name = folder.name
            try:
                entry = read_entry(folder)
                name, instance = entry.result.name, entry.instance()
                found = verify_result(
                    entry.record["result"], instance, entry.certificate(), partial(entry.schedule, instance)
                )
                rows.append({"name": name, "status": "ok", **found})
            except NewerFormat:
                raise
            except (ValueError, KeyError) as error:  # a bad certificate or schedule, or a damaged file
                rows.append({"name": name, "status": "invalid", "message": str(error)})
            advance()
    return rows
