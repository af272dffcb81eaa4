from __future__ import annotations

from coflowbench.cli import options as o
from coflowbench.cli.output import Table, emit


def algorithms(format: o.Output = o.Format.table) -> None:
    """List the algorithms, with their guarantees and sources.

    \b
    Example:
      coflowbench algorithms --format markdown
    """
    from coflowbench.algorithms.registry import BUILT_IN, DEFAULT, installed
    from coflowbench.results.cells import number

    rows, records = [["algorithm", "guarantee", "with releases", "graphs", "method", "source"]], []
    for each in (BUILT_IN | installed()).values():
        graphs = "bipartite" if each.bipartite_only else "any"
        factors = (f"{float(factor):.4g}" if factor else "-" for factor in each.guarantees)
        rows.append([each.name + "*" * (each.name in DEFAULT), *factors, graphs, each.summary, each.source])
        record = {
            "name": each.name,
            "default": each.name in DEFAULT,
            "graphs": graphs,
            "method": each.summary,
            "source": each.source,
        }
        records.append(
            record | dict(zip(("guarantee", "guarantee_with_releases"), map(number, each.guarantees), strict=True))
        )
    note = ["* runs by default. `-a all` runs every one, and `solve -a exact` gives the optimum."]
    emit(
        format,
        {"format": "coflowbench-algorithms/1", "algorithms": records},
        [Table(rows, left=(0, 3, 4, 5)), note],
        records,
    )
