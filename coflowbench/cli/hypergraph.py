from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.groups import Without
from coflowbench.cli.output import Table, emit, notice, progress


def hypergraph(
    file: Annotated[
        Path, Argument(metavar="FILE", help="An instance, or a bipartite hypergraph in JSON.", readable=False)
    ],
    copies: Annotated[int, Option(min=1, metavar="N", help="Copies of each round: 1 is H, 2 is H'.")] = 2,
    deadlines: Annotated[str | None, Option(metavar="2,3,2,3", help="One a coflow, in place of the LP's.")] = None,
    stretch: Annotated[
        str, Option(metavar="HOW", help="The LP's deadlines: averaged, best, sample, or a value of theta.")
    ] = "averaged",
    plot: Annotated[Path | None, Option(metavar="OUT.png", help="Draw a small hypergraph.")] = None,
    format: o.Output = o.Format.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.Run, Without("objective", "exact", "lp_tolerance", "repeats")],
    input: o.Input,
) -> None:
    """The Aharoni-Haxell and Haxell conditions, and a perfect matching.

    \b
    Example:
      coflowbench hypergraph datasets/small/half-integral.csv --deadlines 2,3,2,3 --copies 1
    """
    if deadlines is not None and not re.fullmatch(r" *\d{1,18} *(, *\d{1,18} *)*", deadlines):
        raise BadParameter("give whole numbers with commas between them", param_hint="--deadlines")
    from coflowbench.runner.pool import Pool

    with Pool() as pool, progress(None, "hypergraph"):
        from coflowbench.formats.hypergraph_json import Hypergraph, read_hypergraph
        from coflowbench.formats.reading import read_instance
        from coflowbench.studies.hypergraph import Shape, study_general, study_rounds
        from coflowbench.studies.options import prepare

        options = prepare(run.options(), [], pool.local)
        shape = Shape(copies, None if deadlines is None else [int(d) for d in deadlines.split(",")], stretch)
        subject = read_hypergraph(file) or read_instance(file, input.shaping(), notice)
        if plot:
            from coflowbench.report import figures, hyperedges

            figures.image_format(plot)
            figure = figures.blank(*hyperedges.hypergraph_size(subject))
        if not isinstance(subject, Hypergraph):
            record = study_rounds(subject, shape, options, pool.local)
        elif shape == Shape():
            record = study_general(subject, options, pool.local)
        else:
            raise BadParameter("--copies, --deadlines and --stretch apply to an instance, and this is a hypergraph")

    emit(format, record, _parts(record), save_as=out and out / "hypergraph.json")
    if plot:
        hyperedges.draw_hypergraph(subject, record, figure.add_subplot())
        figures.save(figure, plot)


def _parts(record: dict[str, Any]) -> list[Table | list[str]]:
    if record["status"] != "ok":
        about = f"{record['status']}: {record['message']}"
    elif "rank" in record:
        numbers = (
            f"{symbol} = {record[key] or '?'}" for symbol, key in (("ν", "nu"), ("ν*", "nu_star_exact"), ("τ", "tau"))
        )
        about = f"{record['rank']}-uniform, {record['a_nodes']} A-nodes, {', '.join(numbers)}"
    else:
        deadlines = ", ".join(map(str, record["deadlines"]))
        about = f"{record['a_nodes']} A-nodes, copies {record['copies']}, deadlines {deadlines}"
    rows, lines = [["question", "answer", "|X|", "ν or τ", "must exceed", "slack"]], []
    for title, key, symbol in (("Aharoni-Haxell", "aharoni_haxell", "nu"), ("Haxell", "haxell", "tau")):
        verdict, witness = record[key], record[key]["witness"] or {}
        answer = {True: "holds", False: "fails", None: "undecided"}[verdict["holds"]]
        rows.append(
            [
                f"{title} condition",
                answer,
                *(str(witness.get(name, "")) for name in ("size", symbol, "must_exceed", "slack")),
            ]
        )
        if witness:
            members = witness.get("nodes") or [f"{f['coflow']}:{f['src']}->{f['dst']}" for f in witness["flows"]]
            more = f" and {len(members) - 12} more" * (len(members) > 12)
            lines.append(
                f"{title}, worst X{'' if witness['worst'] else ' found in time'}: {', '.join(members[:12])}{more}"
            )
        lines += [f"{title}: {verdict['message']}"] if verdict.get("message") else []
    matching = record["perfect_matching"]
    rows.append(
        [
            "perfect matching",
            {True: "exists", False: "none", None: "undecided"}[matching["exists"]],
            "",
            "",
            "",
            "",
        ]
    )
    lines += [f"The perfect matching is a schedule of cost {matching['cost']}."] if "cost" in matching else []
    lines += ["--format json lists the matchings and covers."] * (record["status"] == "ok")
    return [[f"{record['name']}: {about}"], Table(rows, left=(0, 1)), lines]
