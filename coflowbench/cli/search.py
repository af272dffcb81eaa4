from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from coflowbench import defaults
from coflowbench.cli import options as o
from coflowbench.cli.groups import Without
from coflowbench.cli.output import Table, aside_from, conclude, emit, notice, progress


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
    max_coflows: Annotated[
        int, Option(min=1, max=defaults.MOST_SEARCH_COFLOWS, metavar="N", help="At most this many coflows.")
    ] = defaults.SEARCH_COFLOWS,
    max_ports: Annotated[
        int,
        Option(
            min=1, max=defaults.MOST_SEARCH_PORTS, metavar="N", help="At most this many inputs, and as many outputs."
        ),
    ] = defaults.SEARCH_PORTS,
    max_units: Annotated[
        int, Option(min=1, max=defaults.MOST_SEARCH_UNITS, metavar="N", help="At most this many units in all.")
    ] = defaults.SEARCH_UNITS,
    releases: Annotated[bool, Option("--releases/--no-releases", help="Allow release times.")] = False,
    steps: Annotated[
        int | None, Option(min=1, metavar="N", help="Stop after N candidates, so that a run repeats exactly.")
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For the whole search.")] = defaults.DEFAULT_TIME_LIMIT,
    format: o.Output = o.Format.table,
    graph: o.GraphModel = None,
    *,
    run: Annotated[o.Run, Without("rates", "time_limit", "exact", "lp_tolerance")],
) -> None:
    """Hunt for an instance with a large gap, or a bad ratio.

    \b
    Example:
      coflowbench search --maximize ratio -a sebf --time-limit 5 --out worst.csv
    """
    if maximize == Goal.ratio and (len(algorithm or ()) != 1 or algorithm == ["all"]):
        raise BadParameter("--maximize ratio needs exactly one algorithm", param_hint="-a")
    if run.objective == o.Objective.cct and not releases:
        notice("without --releases, the two objectives are the same")
    from coflowbench.runner.pool import Pool

    with Pool() as pool, progress(None, "search"):
        from coflowbench.formats.files import plain_stem
        from coflowbench.formats.writing import format_of, instance_content, write_instance
        from coflowbench.results.records import result_table
        from coflowbench.studies.options import prepare
        from coflowbench.studies.search.hunt import NothingFound, study_hunt
        from coflowbench.studies.search.mutations import Space

        options = prepare(run.options(time_limit=time_limit), algorithm or (), pool.local)
        space = Space(max_coflows, max_ports, max_units, releases, graph != o.Graph.general)
        if out:  # refuse a bad file name before the search, not after it
            instance_content(space.instance(()), format_of(out), lambda _: None)
        try:
            find = study_hunt(maximize.value, space, options, steps, pool.local, plain_stem(out) if out else "find")
        except NothingFound as error:
            conclude([str(error)])

    parts: list[Table | list[str]] = [
        find.csv().splitlines(),
        Table(result_table([find.result]), left=(0, 3)),
        find.lines(),
    ]
    with aside_from(out):
        emit(format, find.to_json(), parts, find.result.rows())
    if out:
        write_instance(find.instance, out, None, notice)
    conclude([find.fault] if find.fault else find.result.failures())
