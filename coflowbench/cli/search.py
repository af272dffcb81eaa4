from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.groups import Without
from coflowbench.cli.output import Table, conclude, emit, notice, progress
from coflowbench.defaults import DEFAULT_TIME_LIMIT


class Goal(StrEnum):
    gap = "gap"
    ratio = "ratio"
    excess = "excess"


def search(
    maximize: Annotated[
        Goal, Option(help="optimum / LP, cost / optimum, or optimum / (2 LP - total weight).")
    ] = Goal.gap,
    algorithm: o.Algorithms = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the find, as .csv or .json.")] = None,
    max_coflows: Annotated[int, Option(min=1, max=20, metavar="N", help="At most this many coflows.")] = 8,
    max_ports: Annotated[
        int, Option(min=1, max=1000, metavar="N", help="At most this many inputs, and as many outputs.")
    ] = 10,
    max_units: Annotated[int, Option(min=1, max=1000, metavar="N", help="At most this many units in all.")] = 24,
    releases: Annotated[bool, Option("--releases/--no-releases", help="Allow release times.")] = False,
    steps: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop after N candidates, so that a run repeats exactly.")
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For the whole search.")] = DEFAULT_TIME_LIMIT,
    format: o.Output = o.Format.table,
    graph: o.GraphModel = None,
    *,
    run: Annotated[o.Run, Without("time_limit", "exact", "lp_tolerance")],
) -> None:
    """Hunt for an instance with a large gap, or a bad ratio.

    \b
    Example:
      coflowbench search --maximize ratio -a sebf --time-limit 5 --out worst.csv
    """
    if maximize == Goal.ratio and (len(algorithm or ()) != 1 or algorithm == ["all"]):
        raise BadParameter("--maximize ratio needs exactly one algorithm", param_hint="-a")
    from coflowbench.runner.pool import Pool

    with Pool() as pool, progress(None, "search"):
        from coflowbench.formats.files import plain_stem, plain_suffix
        from coflowbench.formats.writing import instance_content, write_instance
        from coflowbench.interval import interval_to_json
        from coflowbench.results.records import result_table
        from coflowbench.results.summary import notes
        from coflowbench.studies.options import prepare
        from coflowbench.studies.search.hunt import study_hunt
        from coflowbench.studies.search.mutations import Space

        options = prepare(run.options(time_limit=time_limit), algorithm or (), pool.local)
        space = Space(max_coflows, max_ports, max_units, releases, graph != o.Graph.general)
        if out:  # refuse a bad file name before the search, not after it
            instance_content(space.instance(()), plain_suffix(out)[1:], lambda _: None)
        find = study_hunt(maximize, space, options, steps, pool.local, plain_stem(out) if out else "find")

    if not (find.instance and find.result):
        conclude([f"no instance was found: {find.fault or 'the time ran out, or the algorithm skipped them all'}"])
    text = str(instance_content(find.instance, "csv", lambda _: None))
    record = {
        "format": "coflowbench-search/1",
        "maximize": maximize,
        "steps": find.steps,
        "value": interval_to_json(find.value),
        "csv": text,
    }
    summary = (
        f"{maximize}: {find.value}{f' = {find.value.exact}' * bool(find.value.exact)}, after {find.steps} candidates"
    )
    parts: list[Table | list[str]] = [
        text.splitlines(),
        Table(result_table([find.result]), left=(0, 3)),
        [summary, *notes([find.result])],
    ]
    emit(format, record | {"instances": [find.result.to_json()]}, parts, find.result.rows())
    if out:
        write_instance(find.instance, out, None, notice)
    conclude([find.fault] if find.fault else find.result.failures())
