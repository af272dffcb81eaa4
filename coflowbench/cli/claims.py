from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Without
from coflowbench.cli.output import Table, conclude, emit, notice, watch

if TYPE_CHECKING:
    from coflowbench.commands.claims.study import Claims
    from coflowbench.formats.reading import Source

DIGEST_LENGTH = 12
"""Enough of an instance's hash to keep two files apart."""


def claims(
    paths: o.Paths,
    relaxation: Annotated[
        str, Option(metavar="time-indexed|cumulative", help="The LP whose solution is used.")
    ] = "time-indexed",
    format: o.Output = o.Format.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.Run, Without("switches", "speeds", "assign", "rates", "objective", "exact", "repeats")],
    workers: o.Workers,
    input: o.Input,
) -> None:
    """Check the lemmas and theorems of Fukunaga's paper on each instance.

    It evaluates both sides of each inequality, and of this project's deadline conjecture.

    \b
    Example:
      coflowbench claims datasets/small/star-3.csv datasets/small/s04.csv
    """
    with workers.pool() as pool:
        from functools import partial

        from coflowbench.commands.claims.study import Claims, checked_lp, study_claims
        from coflowbench.commands.options import prepare
        from coflowbench.commands.sweep import Sweep
        from coflowbench.formats.reading import Sources

        options = prepare(run.options(relaxations=(checked_lp(relaxation),)), [], pool.local)
        sources = Sources(paths, input.reading_options(), notice)
        sweep = Sweep[Claims](
            lambda instance: partial(study_claims, instance, options),
            lambda source: Claims(source.name, source.path, "error", source.error),
            keep=partial(_keep, out),
        )
        code = watch(sweep, sources, lambda: sweep.run(sources, pool), "claims")

    found = sweep.finished
    record = {
        "format": "coflowbench-claims/1",
        "relaxation": relaxation,
        "instances": [each.to_json() for each in found],
    }
    emit(format, record, _parts(found), save_as=out and out / "claims.json")
    failed = [(each.name, name) for each in found for name, claim in each.claims.items() if claim.violated]
    conclude([f"{instance}: {name} does not hold" for instance, name in failed], code)


def _keep(out: Path | None, source: Source, found: Claims) -> Claims:
    """A counterexample to the conjecture is announced and saved at once, whatever happens to the rest of the run."""
    from coflowbench.commands.claims.inequalities import CONJECTURE
    from coflowbench.formats.writing import write_instance

    if source.instance and CONJECTURE in found and found[CONJECTURE].holds is False:
        deadlines = ",".join(map(str, found[CONJECTURE].witness["deadlines"]))
        notice(
            f"COUNTEREXAMPLE to our deadline conjecture: {source.path}. The solver finds no perfect matching of H "
            f"for the deadlines {deadlines}. Please report it. It is no failed check."
        )
        if out:
            path = out / f"counterexample-{source.instance.digest[:DIGEST_LENGTH]}.json"
            write_instance(source.instance, path, None, notice)
            notice(f"Saved as {path}. The LP solution goes into claims.json beside it.")
        else:
            notice("With --out DIR, the instance and its LP solution are saved.")
    return replace(found, path=source.path, notices=list(source.notices))


def _parts(found: list[Claims]) -> list[Table | list[str]]:
    from coflowbench.commands.claims.inequalities import STATEMENTS, everywhere

    rows = [["instance", "claim", "verdict", "left side", "right side"]]
    rows += [[each.name, name, *claim.cells()] for each in found for name, claim in each.items()]
    statuses = ("holds", "fails", "undecided", "not applicable")
    totals = [["claim", *statuses[:3], "n/a", "tightest on", "left side", "right side"]]
    for name in STATEMENTS if len(rows) > 1 else ():
        cases = [(each.name, each.claims[name]) for each in found if name in each.claims]
        tightest = everywhere(claim for _, claim in cases if claim.holds is not None)
        counts = [str(sum(claim.status == status for _, claim in cases)) for status in statuses]
        totals.append(
            [name, *counts, *next(([label, *c.cells()[1:]] for label, c in cases if c is tightest), ["", "", ""])]
        )
    lines = [f"{name}: {statement}" for name, statement in STATEMENTS.items() if len(rows) > 1]
    if any(claim.known for each in found for claim in each.claims.values()):
        lines.append("Lemma 3 is known to be false as printed. The witness in --format json is the LP solution used.")
    undecided = dict.fromkeys(
        f"{each.name}: undecided: {c.message}"
        for each in found
        for c in each.claims.values()
        if c.status == "undecided"
    )
    return [Table(rows, left=(0, 1, 2), keys=2), [*lines, *undecided], Table(totals, left=(0, 5))]
