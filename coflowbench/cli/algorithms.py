from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from coflowbench.cli import options as o
from coflowbench.cli.output import OutputTable, emit
from coflowbench.core.defaults import DEFAULT_ALGORITHMS

if TYPE_CHECKING:
    from coflowbench.algorithms.declaration import Algorithm

HEADER = ("algorithm", "guarantee", "with releases")
DESCRIPTION_WIDTH = 50
"""What the other columns leave of a terminal's line."""


def algorithms(format: o.Output = o.OutputFormat.table) -> None:
    """List the algorithms, with their guarantees and sources.

    \b
    Example:
      coflowbench algorithms --format markdown
    """
    from coflowbench.algorithms.declaration import WIDTH
    from coflowbench.algorithms.registry import BUILT_IN, installed
    from coflowbench.problems.catalogue import special_algorithms

    general, special = BUILT_IN | installed(), special_algorithms()
    listed = [*general.values(), *(each for name, each in special.items() if name not in general)]
    note = [
        "* runs by default. `-a all` runs every one, and `solve -a exact` gives the optimum.",
        "One that is online, or knows less than everything, sees only the coflows that have arrived.",
        "A guarantee bounds cost / optimum. The next column has it for release times that differ.",
        f"In a guarantee, {WIDTH} is the most flows of any coflow, and m the number of switches, all of speed 1.",
    ]
    for each in (each for name, each in special.items() if name in general):
        where = f"With --objective {each.supports['objective'][0]}" if each.supports else "With --switches"
        note.append(f"{where}, {each.name} stands for {each.summary}.")
    records = list(map(_record, listed))
    table = _narrow_table(listed) if format == o.OutputFormat.table else _wide_table(listed)
    emit(format, {"format": "coflowbench-algorithms/1", "algorithms": records}, [table, note], records)


def _wide_table(listed: list[Algorithm]) -> OutputTable:
    rows = [[*HEADER, "graphs", "knows", "needs", "method", "source"]]
    for each in listed:
        rows.append([*_first_cells(each), _graphs(each), _knows(each), _needs(each), each.summary, each.source])
    return OutputTable(rows, left=(0, 3, 4, 5, 6, 7))


def _narrow_table(listed: list[Algorithm]) -> OutputTable:
    """A terminal has no room for a column each, so an algorithm's description takes several lines."""
    rows = [[*HEADER, "method, source and conditions"]]
    for each in listed:
        parts = each.summary, each.source, _conditions(each)
        first, *more = [line for part in parts for line in textwrap.wrap(part, DESCRIPTION_WIDTH)] or [""]
        rows.append([*_first_cells(each), first])
        rows += [["", "", "", f"  {line}"] for line in more]
    return OutputTable(rows, left=(0, 3))


def _first_cells(algorithm: Algorithm) -> list[str]:
    from coflowbench.algorithms.declaration import WIDTH, Formula

    cells = [f"{algorithm.name}*" if algorithm.name in DEFAULT_ALGORITHMS else algorithm.name]
    for factor in algorithm.guarantees:
        if isinstance(factor, Formula):
            cells.append(factor.text)
        elif factor:
            cells.append(f"{float(factor):.4g}{WIDTH if algorithm.guarantee_times_width else ''}")
        else:
            cells.append("-")
    return cells


def _conditions(algorithm: Algorithm) -> str:
    conditions = []
    if algorithm.online:
        conditions.append("online" if algorithm.clairvoyant else "online, without sizes")
    if needs := _needs(algorithm):
        conditions.append(f"needs {needs}")
    if algorithm.bipartite_only:
        conditions.append("bipartite only")
    return "; ".join(conditions)


def _graphs(algorithm: Algorithm) -> str:
    return "bipartite" if algorithm.bipartite_only else "any"


def _knows(algorithm: Algorithm) -> str:
    if not algorithm.online:
        return "everything"
    return "live sizes" if algorithm.clairvoyant else "what is sent"


def _needs(algorithm: Algorithm) -> str:
    from coflowbench.core.problem import Problem

    return algorithm.unsupported(Problem()).removeprefix("needs ")


def _record(algorithm: Algorithm) -> dict[str, Any]:
    from coflowbench.algorithms.declaration import Formula
    from coflowbench.problems.catalogue import objectives
    from coflowbench.results.cells import number

    record = {
        "name": algorithm.name,
        "default": algorithm.name in DEFAULT_ALGORITHMS,
        "graphs": _graphs(algorithm),
        "knows": _knows(algorithm),
        "online": algorithm.online,
        "clairvoyant": algorithm.clairvoyant,
        "needs_rates": algorithm.supports.get("rates") == (True,),
        "objectives": list(algorithm.supports.get("objective", objectives())),
        "guarantee_times_width": algorithm.guarantee_times_width,
        "method": algorithm.summary,
        "source": algorithm.source,
    }
    for key, factor in zip(("guarantee", "guarantee_with_releases"), algorithm.guarantees, strict=True):
        record[key] = factor.text if isinstance(factor, Formula) else number(factor)
    return record
