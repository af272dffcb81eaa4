from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Only
from coflowbench.cli.output import OutputTable, emit, notice
from coflowbench.commands.progress import bar


def hypergraph(
    file: Annotated[
        Path, Argument(metavar="FILE", help="An instance, or a bipartite hypergraph in JSON.", readable=False)
    ],
    copies: Annotated[int, Option(min=1, metavar="N", help="Copies of each round: 1 is H, 2 is H'.")] = 2,
    deadlines: Annotated[
        str | None, Option(metavar="2,3,2,3", help="The last round of each coflow. By default, they come from the LP.")
    ] = None,
    stretch: Annotated[
        str,
        Option(
            metavar="HOW",
            help="How the LP's solution is stretched into deadlines: averaged, best, sample, or a value of theta.",
        ),
    ] = "averaged",
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw a small hypergraph.")] = None,
    format: o.Output = o.OutputFormat.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.RunOptions, Only("time_limit", "solver", "seed")],
    input: o.Input,
) -> None:
    """Test whether an instance's hypergraph has a perfect matching.

    Such a matching is a schedule that meets given deadlines. It also decides the conditions of Aharoni-Haxell and of
    Haxell, each of which is enough for a perfect matching.

    \b
    Example:
      coflowbench hypergraph datasets/small/half-integral.csv --deadlines 2,3,2,3 --copies 1
    """
    if deadlines is not None and not re.fullmatch(r" *\d{1,18} *(, *\d{1,18} *)*", deadlines):
        raise BadParameter("give whole numbers with commas between them", param_hint="--deadlines")
    from coflowbench.workers.pool import Pool

    with Pool() as pool, bar("hypergraph"):
        from coflowbench.commands.hypergraph import Shape, run_hypergraph
        from coflowbench.formats.reading import read_source
        from coflowbench.formats.records.hypergraph_json import read_hypergraph

        shape = Shape(copies, None if deadlines is None else [int(d) for d in deadlines.split(",")], stretch)
        hypergraph = read_hypergraph(file)
        source = None if hypergraph else read_source(file, input.reading_options(), notice)
        subject = source.instance if source else hypergraph
        assert subject is not None
        if plot:
            from coflowbench.results.figures import hyperedges, style

            style.image_format(plot)
            figure = style.blank(*hyperedges.hypergraph_size(subject))
        found = run_hypergraph(subject, shape, run.options(), pool.local)

    record = found.to_json() | {"notices": list(source.notices) if source else []}
    hint = ["--format json lists the matchings and covers."] if record["status"] == "ok" else []
    parts: list[OutputTable | list[str]] = [
        [found.headline()],
        OutputTable(found.table(), left=(0, 1)),
        found.lines() + hint,
    ]
    emit(format, record, parts, save_as=out and out / "hypergraph.json")
    if plot:
        hyperedges.draw_hypergraph(subject, record, figure.add_subplot())
        style.save(figure, plot)
