"""Two algorithms on the same instances. Only their costs are compared, so no optimum need be proved."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coflowbench.results.records import Result, algorithm_names, by_parameters
from coflowbench.results.text import value_text

NOTE = (
    "A win is an instance on which the algorithm's cost is better than the other's. p is that of Wilcoxon's two-sided "
    "signed-rank test on the relative differences, without the ties. It is not corrected for testing many pairs."
)
FEW = 13
"""Up to this many differences, SciPy tries every choice of signs if ranks are tied, which takes it a second.

An array of all sums gives the same p at once.
"""


@dataclass(frozen=True)
class Paired:
    """The wins and losses are those of `algorithm`. `p_value` is None if there are only ties."""

    algorithm: str
    against: str
    wins: int
    ties: int
    losses: int
    p_value: float | None

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


def paired(results: Sequence[Result], first: str, second: str) -> Paired:
    """On the instances where both have a cost."""
    decided = [lead for result in results if (lead := _lead(result, first, second))]
    return Paired(first, second, *tally(results, first, second), _signed_rank_p(decided))


def tally(results: Sequence[Result], first: str, second: str) -> tuple[int, int, int]:
    """The first one's wins, ties and losses."""
    leads = [lead for result in results if (lead := _lead(result, first, second)) is not None]
    return sum(lead > 0 for lead in leads), leads.count(0), sum(lead < 0 for lead in leads)


def _lead(result: Result, first: str, second: str) -> float | None:
    """The difference over the larger cost, so that large instances do not outrank small ones. Positive is a win."""
    one, other = result.algorithms.get(first), result.algorithms.get(second)
    if one is None or other is None or one.cost is None or other.cost is None:
        return None
    difference, larger = abs(one.cost - other.cost), max(one.cost, other.cost)
    if difference <= (one.tolerance + other.tolerance) * larger:  # schedules in floats are no more precise
        return 0.0
    share = float(difference / larger)
    return share if result.variant.objective.is_better(one.cost, other.cost) else -share


def _signed_rank_p(differences: Sequence[float]) -> float | None:
    if not differences:
        return None
    from scipy import stats

    if len(differences) > FEW:
        return float(stats.wilcoxon(differences).pvalue)
    ranks = stats.rankdata(np.abs(differences))
    sums = np.zeros(1)  # of the signed ranks, for every choice of signs
    for rank in ranks:
        sums = np.concatenate([sums + rank, sums - rank])
    # If neither algorithm is better, all choices of signs are equally likely. p is the share of them whose sum is at
    # least as far from 0 as the observed one.
    return float(np.mean(np.abs(sums) >= abs(np.sign(differences) @ ranks)))


def all_pairs(results: Sequence[Result]) -> list[Paired]:
    return [paired(results, *pair) for pair in itertools.combinations(algorithm_names(results), 2)]


def paired_rows(results: Sequence[Result], pair: tuple[str, str] | None = None) -> list[dict[str, Any]]:
    """For one pair, or for all. An experiment's groups share their seeds, so each is tested by itself."""
    return [
        dict(parameters) | found.to_json()
        for parameters, group in by_parameters(results).items()
        for found in ([paired(group, *pair)] if pair else all_pairs(group))
    ]


def paired_table(rows: Sequence[dict[str, Any]], labels: Mapping[str, str]) -> list[list[str]]:
    """A header, and a line for each of `paired_rows`, with the algorithms' labels."""
    columns = [key for key in (rows[0] if rows else ()) if key != "p_value"]
    table = [[*columns, "p"]]
    for row in rows:
        p_value = "" if row["p_value"] is None else f"{row['p_value']:.2g}"
        shown = row | {key: labels[row[key]] for key in ("algorithm", "against")}
        table.append([*(value_text(shown[key]) for key in columns), p_value])
    return table
