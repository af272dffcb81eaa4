from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from typer import Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Only
from coflowbench.cli.output import OutputTable, Terminal, conclude, emit, notice

if TYPE_CHECKING:
    from coflowbench.commands.claims.command import Claims


def claims(
    paths: o.Paths,
    relaxation: Annotated[
        str, Option(metavar="time-indexed|cumulative", help="The LP whose solution is used.")
    ] = "time-indexed",
    format: o.Output = o.OutputFormat.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.RunOptions, Only("time_limit", "lp_tolerance", "solver", "seed")],
    workers: o.Workers,
    input: o.Input,
) -> None:
    """Check the lemmas and theorems of Fukunaga's paper on each instance.

    It evaluates both sides of each inequality, and of this project's deadline conjecture.

    \b
    Example:
      coflowbench claims datasets/small/star-3.csv datasets/small/s04.csv
    """
    terminal = Terminal("claims")
    with workers.pool() as pool:
        from coflowbench.commands.claims.command import checked_lp, run_claims
        from coflowbench.formats.reading import Sources

        sources = Sources(paths, input.reading_options(), notice)
        found = run_claims(sources, run.options(relaxations=checked_lp(relaxation)), pool, terminal, out)

    record = {
        "format": "coflowbench-claims/1",
        "relaxation": relaxation,
        "instances": [each.to_json() for each in found],
    }
    emit(format, record, _parts(found), save_as=out and out / "claims.json")
    failed = [(each.name, name) for each in found for name, claim in each.claims.items() if claim.violated]
    conclude([f"{instance}: {name} does not hold" for instance, name in failed], terminal.code)


def _parts(found: list[Claims]) -> list[OutputTable | list[str]]:
    from coflowbench.commands.claims.inequalities import STATEMENTS, everywhere

    rows = [["instance", "claim", "verdict", "left side", "right side"]]
    rows += [[each.name, name, *claim.cells()] for each in found for name, claim in each.items()]
    statuses = ("holds", "fails", "undecided", "not applicable")
    totals = [["claim", *statuses[:3], "n/a", "tightest on", "left side", "right side"]]
    for name in STATEMENTS if len(rows) > 1 else ():
        cases = [(each.name, each.claims[name]) for each in found if name in each.claims]
        tightest = everywhere(claim for _, claim in cases if claim.holds is not None)
        counts = [str(sum(claim.status == status for _, claim in cases)) for status in statuses]
        tightest_cells = ([label, *claim.cells()[1:]] for label, claim in cases if claim is tightest)
        totals.append([name, *counts, *next(tightest_cells, ["", "", ""])])
    lines = [f"{name}: {statement}" for name, statement in STATEMENTS.items() if len(rows) > 1]
    if any(claim.known for each in found for claim in each.claims.values()):
        lines.append("Lemma 3 is known to be false as printed. The witness in --format json is the LP solution used.")
    undecided = dict.fromkeys(
        f"{each.name}: undecided: {c.message}"
        for each in found
        for c in each.claims.values()
        if c.status == "undecided"
    )
    return [OutputTable(rows, left=(0, 1, 2), keys=2), [*lines, *undecided], OutputTable(totals, left=(0, 5))]
