"""The table of the manual's ranking, which `gap` also prints for a suite, so that users get their own row."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from coflowbench.formats.suites.selection import PREFIX
from coflowbench.results.cells import AlgorithmResult
from coflowbench.results.records import Result, algorithm_labels, mean_seconds, shared_variant
from coflowbench.results.summary import spread
from coflowbench.results.text import ratio_text, seconds_text

LEGEND = "For the ranking, by the number of coflows. The seconds are the mean for one instance."
MOST_SIZES = 4
"""With more different numbers of coflows, they get no columns of their own."""


def has_ranking(results: Sequence[Result]) -> bool:
    """Whether all are of one suite, and the ranking's table says more than that of the algorithms does."""
    suite, *others = {result.path.partition("/")[0] for result in results}
    return suite.startswith(PREFIX) and not others and len(by_coflows(results)) > 1


def by_coflows(results: Sequence[Result]) -> dict[str, Sequence[Result]]:
    """The results of each column, by its title."""
    groups: dict[int, list[Result]] = {}
    for result in results:
        if result.size:
            groups.setdefault(result.size["coflows"], []).append(result)
    sizes = sorted(groups) if 1 < len(groups) <= MOST_SIZES else []
    return {**{f"{size} coflow{'s' * (size != 1)}": groups[size] for size in sizes}, "all": results}


def ranked(results: Sequence[Result]) -> list[str]:
    """The algorithms' names, with the best mean ratio first. Those that lack a ratio on some instance come last."""
    objective = shared_variant(results).objective

    def rank(name: str) -> tuple[int, Fraction]:
        found = spread([("", cell.ratio) for cell in _cells(results, name)])
        return -found.count, objective.badness(found.mean.lower or Fraction(0))

    return sorted(algorithm_labels(results), key=rank)


def mean_and_worst(results: Sequence[Result], name: str) -> tuple[str, str]:
    """An algorithm's ratios. If some instances have none, the mean says how many do."""
    cells, maximised = _cells(results, name), shared_variant(results).objective.maximised
    typical = spread([("", cell.ratio) for cell in cells])
    worst = spread([("", cell.worst_ratio) for cell in cells], larger_is_better=maximised)
    among = f" on {typical.count}" if typical.count < len(results) else ""
    return (ratio_text(typical.mean) + among, ratio_text(worst.worst)) if typical.count else ("", "")


def ranking_table(results: Sequence[Result]) -> list[list[str]]:
    """A header, and two lines for each algorithm."""
    columns, labels, seconds = by_coflows(results), algorithm_labels(results), mean_seconds(results)
    table = [["algorithm", "ratio", *columns, "seconds"]]
    for name in ranked(results):
        label = f"{labels[name]}*" if any(cell.reported for cell in _cells(results, name)) else labels[name]
        means, worst = zip(*(mean_and_worst(members, name) for members in columns.values()), strict=True)
        table += [[label, "mean", *means, seconds_text(seconds[name])], ["", "worst", *worst, ""]]
    return table


def _cells(results: Sequence[Result], name: str) -> list[AlgorithmResult]:
    return [result.algorithms[name] for result in results if name in result.algorithms]
