from __future__ import annotations

import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Without
from coflowbench.cli.output import (
    INTERRUPTED,
    OutputTable,
    Part,
    Terminal,
    Verbatim,
    aside_from,
    conclude,
    emit,
    notice,
)
from coflowbench.commands.progress import bar
from coflowbench.core import defaults

if TYPE_CHECKING:
    from coflowbench.commands.search.climb import Findings

NEWS_SECONDS, QUIET_SECONDS = 1, 10
"""The least time between two lines of progress, and the most."""


def search(
    maximize: Annotated[
        str,
        Option(
            metavar="GOAL",
            help="gap: optimum / LP. ratio: cost / optimum, or its least value under on-time. lp-ratio: cost / LP. "
            "excess: optimum / (2 LP - total weight). file.py:function: your function of a result.",
        ),
    ] = "gap",
    algorithm: o.Algorithms = None,
    relaxation: Annotated[
        list[str] | None, Option(metavar="NAME", help="Maximise the gap of cumulative, ordering or parallel.")
    ] = None,
    model: Annotated[
        list[str] | None, Option(metavar="FILE", help="Maximise the gap of the model from FILE's build(instance).")
    ] = None,
    start: Annotated[
        list[Path] | None,
        Option(metavar="PATH", readable=False, help="Begin from this instance, or a folder of them. Repeatable."),
    ] = None,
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
        int | None,
        Option(min=1, metavar="N", help="Stop after N candidates, so that a run repeats exactly, with any -j."),
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="The time for the whole search.")
    ] = defaults.DEFAULT_TIME_LIMIT,
    format: o.Output = o.OutputFormat.table,
    graph: o.GraphModel = None,
    *,
    run: Annotated[
        o.RunOptions,
        Without("time_limit", "algorithm_time_limit", "opt_tolerance", "exact", "lp_tolerance", "no_records"),
    ],
    workers: Annotated[o.Workers, Without("cluster", "cluster_wait")],
) -> None:
    """Search for a small instance with a large gap or a bad ratio.

    It can also look for one that refutes your conjecture. Ctrl-C ends the search, and keeps its best find.

    \b
    Example:
      coflowbench search --maximize ratio -a sebf --time-limit 5 --out worst.csv
    """
    if maximize in ("ratio", "lp-ratio") and (len(algorithm or ()) != 1 or algorithm == ["all"]):
        raise BadParameter(f"--maximize {maximize} needs exactly one algorithm", param_hint="-a")

    with workers.pool() as pool, bar("search"):
        from coflowbench.commands.search.command import NothingFound, run_search
        from coflowbench.commands.search.genomes import Space
        from coflowbench.formats.reading import Sources
        from coflowbench.formats.writing import write_instance
        from coflowbench.results.records import result_table
        from coflowbench.results.tables import printable

        options = run.options(time_limit=time_limit, relaxations=relaxation)
        if not releases and (remark := options.variant.objective.remark_without_releases):
            notice(f"without --releases, {remark}")
        try:
            find = run_search(
                maximize,
                Space(max_coflows, max_ports, max_units, releases, graph != o.Graph.general),
                options,
                pool,
                Terminal("search"),
                algorithms=algorithm or None,
                models=model or (),
                steps=steps,
                start=Sources(start or [], o.Input(graph=graph).reading_options(), notice),
                out=out,
                progress=_Progress(),
            )
        except NothingFound as error:
            conclude([str(error)])

    parts: list[Part] = [
        find.csv().splitlines(),
        OutputTable(result_table([find.result]), left=(0, 3)),
        find.lines(),
    ]
    if len(find.result.algorithms) == 1 and algorithm:
        advice = _how_to_see_why(algorithm[0], out, run, graph)
        if format == o.OutputFormat.table:
            parts.append(Verbatim("".join(f"{printable(line)}\n" for line in advice)))  # a command must not be wrapped
        else:
            notice(" ".join(advice))
    with aside_from(out):
        emit(format, find.to_json(), parts, find.result.rows())
    if out:
        write_instance(find.instance, out, None, notice)
    conclude([find.fault] if find.fault else find.result.failures(), INTERRUPTED if find.interrupted else 0)


def _how_to_see_why(algorithm: str, out: Path | None, run: o.RunOptions, graph: o.Graph | None) -> list[str]:
    """A sentence, and the command that draws the algorithm's schedule of the find beside the optimal one."""
    from coflowbench.core.problem import PROBLEM_OPTIONS

    is_saved = out is not None and out != Path("-")
    words = ["coflowbench", "solve", str(out) if is_saved else "find.csv", "-a", "exact", "-a", algorithm]
    for name in (*PROBLEM_OPTIONS, "seed", "solver"):
        if (value := getattr(run, name)) != o.RunOptions._field_defaults[name]:
            words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    words += ["--graph", graph.value] if graph else []
    how = "To see why it loses:" if is_saved else "To see why it loses, save the instance as find.csv, and run:"
    return [how, shlex.join([*words, "--plot", "why.png"])]


class _Progress:
    """A line when the best score has risen, and now and then when it has not."""

    def __init__(self) -> None:
        self._started = self._last = time.monotonic()
        self._shown = ""

    def __call__(self, found: Findings) -> None:
        from coflowbench.commands.search.genomes import units

        now = time.monotonic()
        genome = found.best.genome
        score = f"{found.best.value:.5g}"
        if now - self._last >= (QUIET_SECONDS if score == self._shown or not genome else NEWS_SECONDS):
            self._last, self._shown = now, score
            best = f"{score}, with {len(genome)} coflow(s) and {units(genome)} unit(s)" if genome else "nothing yet"
            notice(f"{now - self._started:.0f} s, {found.steps:,} candidates: {best}")
