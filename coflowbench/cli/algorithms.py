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

    rows, records = [["algorithm", "guarantee", "with releases", "graphs", "knows", "method", "source"]], []
    for each in (BUILT_IN | installed()).values():
        graphs = "bipartite" if each.bipartite_only else "any"
        knows = "everything" if not each.online else "live sizes" if each.clairvoyant else "what is sent"
        factors = (f"{float(factor):.4g}" if factor else "-" for factor in each.guarantees)
        rows.append(
            [
                each.name + "*" * (each.name in DEFAULT) + "+" * each.rates_only,
                *factors,
                graphs,
                knows,
                each.summary,
                each.source,
            ]
        )
        record = {
            "name": each.name,
            "default": each.name in DEFAULT,
            "graphs": graphs,
            "knows": knows,
            "online": each.online,
            "clairvoyant": each.clairvoyant,
            "needs_rates": each.rates_only,
            "method": each.summary,
            "source": each.source,
        }
        records.append(
            record | dict(zip(("guarantee", "guarantee_with_releases"), map(number, each.guarantees), strict=True))
        )
    note = [
        "* runs by default. `-a all` runs every one, and `solve -a exact` gives the optimum.",
        "+ needs --rates. One that knows less than everything is online: it sees only the coflows that have arrived.",
    ]
    emit(
        format,
        {"format": "coflowbench-algorithms/1", "algorithms": records},
        [Table(rows, left=(0, 3, 4, 5, 6)), note],
        records,
    )
