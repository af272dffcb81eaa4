"""The LaTeX tables that go into a paper. They hold ratios and little else, so that four algorithms fit into a column.

What belongs into the caption follows each table as a comment.
"""

from __future__ import annotations

from collections.abc import Sequence

from coflowbench.results.groups import LEGEND, Group, group_tables, varied
from coflowbench.results.latex import as_latex, latex_comments
from coflowbench.results.records import (
    INTEGRALITY_GAP,
    Result,
    algorithm_labels,
    labels,
    result_table,
    shared_variant,
)
from coflowbench.results.summary import by_folder
from coflowbench.results.tables import Best
from coflowbench.results.text import cell_marks, ratio_text

BOLD = "The best value of each row is in bold."


def mean_tables(groups: Sequence[Group]) -> dict[str, str]:
    """The mean ratios, in a table for each parameter that varies."""
    if not varied(groups):  # the one row needs a heading
        groups = [Group({"instances": group.count}, group.results) for group in groups]
    counts = sorted({group.count for group in groups})
    each = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    optima = [result.opt for group in groups for result in group.results]
    known = "All optima are exact." if all(opt.proved for opt in optima) else "Some optima are only intervals."
    if recorded := sum(opt.recorded for opt in optima):
        known += f" {'All' if recorded == len(optima) else 'Some'} come from the suite's records."
    notes = [LEGEND, f"Each row is over {each} instances. {known} {BOLD}"]
    parameters, tables = varied(groups), group_tables(groups, counts=False)
    return {
        parameter: as_latex(rows, left=range(len(parameters)), keys=len(parameters)) + latex_comments(notes)
        for parameter, rows in zip(parameters, tables, strict=True)
    }


def folder_means(results: Sequence[Result]) -> str:
    """The same for results that are no experiment's, with a row for each folder."""
    folders = by_folder(results)
    groups = [Group({"folder": name} if len(folders) > 1 else {}, members) for name, members in folders.items()]
    [table] = mean_tables(groups).values()
    return table


def instance_tables(results: Sequence[Result]) -> str:
    """Each algorithm's ratio on each instance, and then what is known about the instances' optima."""
    names, title = algorithm_labels(results), shared_variant(results).objective.title
    ratios = [["instance", *names.values()]]
    for label, result in zip(labels(results), results, strict=True):
        ratios.append([label, *(_ratio(result, name) for name in names)])
    note = f"Under each algorithm: {title} / optimum. [a, b] means that a value lies between a and b. {BOLD}"
    whole = result_table(results, gap_title=INTEGRALITY_GAP)
    optima = [row[: len(row) - len(names)] for row in whole]  # the algorithms are its last columns
    return (as_latex(ratios) + latex_comments([note]) + "\n" if names else "") + as_latex(optima)


def _ratio(result: Result, name: str) -> str:
    """The costs say which algorithm is best, even where the optimum is not known."""
    cell = result.algorithms.get(name)
    if cell is None or cell.cost is None:
        return cell.status if cell else ""
    costs = [each.cost for each in result.algorithms.values() if each.cost is not None]
    text = ratio_text(cell.ratio) + cell_marks(cell)
    return Best(text) if cell.cost == result.variant.objective.best(costs) else text
