"""The usual table of systems papers: how much sooner coflows complete under one algorithm, class by class."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from coflowbench.results.cells import statistics
from coflowbench.results.classes import CLASSES, Limits
from coflowbench.results.records import Result, algorithm_labels, in_seconds

ALL = "all"
FEWER = "†"


@dataclass(frozen=True)
class Speedup:
    """A statistic of the other algorithm's CCTs, over the same one of the focus's. Above 1, the focus is faster."""

    coflows: int  # those that both have completed
    mean: float
    p95: float


def speedups(results: Sequence[Result], focus: str, other: str, limits: Limits) -> dict[str, Speedup]:
    """For each class that has coflows, and for `ALL`."""
    pairs: dict[str, list[tuple[float, float]]] = defaultdict(list)  # class -> the two CCTs of each coflow
    timed = in_seconds(results)
    for result in results:
        own, others = _times(result, focus), _times(result, other)
        if result.shapes is None:
            continue
        clock = result.shapes.round_seconds if timed else None
        for coflow, its_class in result.shapes.classes(limits).items():
            if coflow in own and coflow in others:
                pair = own[coflow] * (clock or 1), others[coflow] * (clock or 1)
                pairs[its_class].append(pair)
                pairs[ALL].append(pair)
    found = {}
    for name in (name for name in (*CLASSES, ALL) if name in pairs):
        own, others = map(statistics, zip(*pairs[name], strict=True))
        found[name] = Speedup(len(pairs[name]), others["mean"] / own["mean"], others["p95"] / own["p95"])
    return found


def _times(result: Result, algorithm: str) -> dict[str, float]:
    cell = result.algorithms.get(algorithm)
    return cell.cct.coflows if cell and cell.cct else {}


def speedup_table(results: Sequence[Result], focus: str, limits: Limits) -> list[list[str]]:
    """A header, the number of coflows in each class, and two rows for each other algorithm. Or nothing to compare."""
    columns = (*CLASSES, ALL)
    # Comparing the focus with itself counts the coflows that it has completed in each class.
    counts = {name: found.coflows for name, found in speedups(results, focus, focus, limits).items()}
    rows = []
    for other, label in algorithm_labels(results).items():
        found = speedups(results, focus, other, limits) if other != focus else {}
        for statistic in ("mean", "p95") if found else ():
            cells = {
                name: f"{getattr(each, statistic):.2f}{FEWER if each.coflows < counts[name] else ''}"
                for name, each in found.items()
            }
            rows.append([label if statistic == "mean" else "", statistic, *(cells.get(name, "-") for name in columns)])
    if not rows:
        return []
    return [["against", "CCT", *columns], ["(coflows)", "", *(str(counts.get(name, 0)) for name in columns)], *rows]


def speedup_notes(focus_label: str, limits: Limits) -> list[str]:
    return [
        f"The mean and the 95th percentile of each algorithm's CCTs, each divided by that of {focus_label}. "
        f"Above 1, {focus_label} is faster. Weights play no part.",
        f"{limits} {FEWER} marks a value that leaves out coflows which the other algorithm did not complete.",
    ]
