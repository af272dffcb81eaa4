from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Annotated

from typer import BadParameter, Option

from coflowbench.cli import options as o
from coflowbench.cli.help import Without
from coflowbench.cli.output import OutputTable, Terminal, conclude, emit, notice


def regress(
    paths: o.Paths,
    baseline: Annotated[Path, Option(metavar="FILE", help="The file of stored costs and optima to compare with.")],
    algorithm: o.Algorithms = None,
    update: Annotated[bool, Option("--update", help="Write the baseline.")] = False,
    prune: Annotated[bool, Option("--prune", help="With --update, drop the instances that were not run.")] = False,
    tolerance: Annotated[str, Option(metavar="SHARE", help="How much worse a cost may get: 0.01 is 1%.")] = "0",
    junit: Annotated[Path | None, Option(metavar="OUT.xml", help="Also write JUnit XML.")] = None,
    format: o.Output = o.OutputFormat.table,
    out: o.OutFolder = None,
    *,
    run: Annotated[o.RunOptions, Without("exact", "lp_tolerance", "no_lp")],
    workers: o.Workers,
    input: o.Input,
) -> None:
    """Fail when an algorithm gets worse than its baseline.

    Each algorithm has --algorithm-time-limit on each instance, or else the whole --time-limit. It fails as a timeout if
    it needs more.

    \b
    Example:
      coflowbench regress datasets/small -a sebf --baseline baseline.json --update
      coflowbench regress datasets/small -a sebf --baseline baseline.json
    """
    if not algorithm:
        raise BadParameter("name at least one algorithm", param_hint="-a")
    terminal = Terminal("regress")
    with workers.pool() as pool:
        from coflowbench.commands.regress.command import run_regress
        from coflowbench.commands.regress.comparison import junit_xml
        from coflowbench.core.interval import point
        from coflowbench.formats.files.access import write_atomically
        from coflowbench.formats.reading import Sources
        from coflowbench.results.records import objective_note
        from coflowbench.results.summary import release_hint
        from coflowbench.results.text import cost_text, ratio_text

        reading = input.reading_options(rates=run.rates)
        regression = run_regress(
            Sources(paths, reading, notice),
            run.options(),
            pool,
            terminal,
            reading=reading,
            algorithms=list(algorithm),
            baseline=baseline,
            tolerance=tolerance,
            update=update,
            prune=prune,
        )

    code = terminal.code
    changes, failures = regression.changes(), regression.failures()
    results = regression.results
    rows = [["instance", "algorithm", "verdict", "baseline", "cost", "ratio"]]
    for change in (change for change in changes if change.verdict != "same"):
        costs = ("" if cost is None else cost_text(point(cost)) for cost in (change.before, change.cost))
        rows.append([change.instance, change.algorithm, change.verdict, *costs, ratio_text(change.ratio).strip("?")])
    counts = ", ".join(f"{count} {verdict}" for verdict, count in Counter(change.verdict for change in changes).items())
    written = f" Wrote {baseline}." if update and not failures and not code else ""
    record = {
        "format": "coflowbench-regress/1",
        **regression.options.problem.columns(),
        "passed": not failures and not code,
        "changes": [c.to_json() for c in changes],
        "notices": [f"{result.path}: {text}" for result in results for text in result.notices],
    }
    flat = [
        {"instance": c.instance, "status": c.verdict}
        | {key: c.to_json()[key] for key in ("algorithm", "baseline", "cost", "message")}
        for c in changes
    ]
    emit(
        format,
        record,
        [OutputTable(rows, left=(0, 1, 2), keys=2), [f"{counts}.{written}", *objective_note(results)]],
        flat,
        out and out / "regress.json",
    )
    for hint in release_hint(results):
        notice(hint)
    if junit:
        write_atomically(junit, junit_xml(changes, failures))
    conclude([str(failure) for failure in failures], code)
