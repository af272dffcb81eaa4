"""An experiment's results, in groups that each have one value of every varied parameter."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from coflowbench.core.interval import Interval, outward
from coflowbench.results.paired import Paired, all_pairs
from coflowbench.results.records import (
    INTEGRALITY_GAP,
    Result,
    algorithm_labels,
    algorithm_names,
    any_has_lp,
    by_parameters,
    count_proofs,
    mean_seconds,
    shared_variant,
)
from coflowbench.results.summary import mean_of
from coflowbench.results.tables import Best
from coflowbench.results.text import cell_marks, gap_text, ratio_text, seconds_text, value_text

CONFIDENCE = 0.95
GAP = "gap"


@dataclass(frozen=True)
class Estimate:
    """The mean of a ratio, over the `count` instances that have one. It has two uncertainties, which are kept apart.

    `mean` holds the mean of these instances for certain, and is one number if their optima are proved. `confidence` is
    a 95% interval for the mean of their family. It needs two instances.
    """

    count: int
    mean: Interval
    confidence: Interval

    @property
    def noise(self) -> Fraction | None:
        """How far `confidence` reaches beyond `mean`, on the side where that is further."""
        sides = (self.mean.lower, self.confidence.lower), (self.mean.upper, self.confidence.upper)
        return max((abs(end - far) for end, far in sides if end is not None and far is not None), default=None)

    def to_json(self) -> dict[str, Any]:
        return {"count": self.count, "mean": _ends(self.mean), "confidence": _ends(self.confidence)}


def _ends(value: Interval) -> dict[str, float | None]:
    if value.exact is not None:
        return dict.fromkeys(("lower", "upper"), float(value.exact))
    return {"lower": outward(value.lower, up=False), "upper": outward(value.upper, up=True)}


def estimate(ratios: Sequence[Interval]) -> Estimate:
    """Student's t interval of the ratios' lower ends gives the lower limit, and that of their upper ends the upper.

    Each ratio lies between its ends, so each limit errs no more often than it would if the ratios were known.
    """
    known = [ratio for ratio in ratios if ratio.lower is not None]
    mean, lower, upper = mean_of(known), None, None
    if len(known) > 1 and mean.lower is not None:
        lower = mean.lower - _margin([ratio.lower for ratio in known])
    if len(known) > 1 and mean.upper is not None:
        upper = mean.upper + _margin([ratio.upper for ratio in known])
    return Estimate(len(known), mean, Interval(lower, upper))


def _margin(values: Sequence[Any]) -> Fraction:
    """Half the width of Student's t interval for the mean of these values."""
    from scipy import stats

    standard_error = statistics.stdev(map(float, values)) / math.sqrt(len(values))
    return Fraction(float(stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1)) * standard_error)


@dataclass(frozen=True)
class Group:
    """The instances of an experiment that share the values of all its parameters.

    Attributes:
        parameters: Those values, by name.
        results: The `Result` of each instance.
    """

    parameters: dict[str, Any]
    results: Sequence[Result]

    def __repr__(self) -> str:
        return f"<Group {self.parameters}: {self.count} instances>"

    @property
    def count(self) -> int:
        """The number of instances."""
        return len(self.results)

    @property
    def proved(self) -> int:
        """The number of instances whose optimum is proved. One from a suite's record does not count."""
        return count_proofs(self.results)["proved"]

    @property
    def recorded(self) -> int:
        """The number of instances whose optimum, or an interval for it, comes from a suite's record."""
        return count_proofs(self.results).get("recorded", 0)

    @cached_property
    def algorithms(self) -> dict[str, Estimate]:
        """An `Estimate` of each algorithm's ratio to the optimum, by name."""
        return {
            name: estimate([result.algorithms[name].ratio for result in self.results if name in result.algorithms])
            for name in algorithm_names(self.results)
        }

    @cached_property
    def gap(self) -> Estimate | None:
        """An `Estimate` of the integrality gap, or None if the time-indexed LP does not apply or is left out."""
        return estimate([result.gap for result in self.results]) if any_has_lp(self.results) else None

    @cached_property
    def relaxations(self) -> dict[str, Estimate]:
        """An `Estimate` of each further LP's gap, by name."""
        names = dict.fromkeys(name for result in self.results for name in result.relaxations)
        return {
            name: estimate([result.relaxations[name].gap for result in self.results if name in result.relaxations])
            for name in names
        }

    @property
    def gaps(self) -> dict[str, Estimate]:
        """Those of the LP and of the other relaxations, by their headings."""
        own = {GAP: self.gap} if self.gap else {}
        return own | {f"{name} {GAP}": found for name, found in self.relaxations.items()}

    @cached_property
    def seconds(self) -> dict[str, float | None]:
        """Each algorithm's mean running time, by name."""
        return mean_seconds(self.results)

    @cached_property
    def comparisons(self) -> list[Paired]:
        """For each pair of `algorithm` and `against`, the first one's `wins`, `ties` and `losses`, and a `p_value`."""
        return all_pairs(self.results)

    def to_json(self) -> dict[str, Any]:
        return {
            "parameters": self.parameters,
            "count": self.count,
            **count_proofs(self.results),
            "gap": self.gap.to_json() if self.gap else None,
            "relaxations": {name: found.to_json() for name, found in self.relaxations.items()},
            "algorithms": {name: found.to_json() for name, found in self.algorithms.items()},
            "seconds": self.seconds,
            "comparisons": [pair.to_json() for pair in self.comparisons],
        }

    def rows(self) -> list[dict[str, Any]]:
        """One flat row for each gap and each algorithm."""
        return [
            self.parameters
            | {"instances": self.count, **count_proofs(self.results), "quantity": name}
            | self.results[0].label_column(name)
            | {"count": found.count}
            | {f"mean_{end}": value for end, value in _ends(found.mean).items()}
            | {f"confidence_{end}": value for end, value in _ends(found.confidence).items()}
            | {"seconds": self.seconds.get(name)}
            for name, found in (*self.gaps.items(), *self.algorithms.items())
        ]


def groups_of(results: Sequence[Result]) -> list[Group]:
    """In the order of the results."""
    return [Group(dict(parameters), members) for parameters, members in by_parameters(results).items()]


def varied(groups: Sequence[Group]) -> list[str]:
    return list(groups[0].parameters) if groups else []


def series_along(parameter: str, groups: Sequence[Group]) -> dict[tuple[tuple[str, Any], ...], list[Group]]:
    """The groups that differ in this parameter alone, by the values of the others."""
    series: dict[tuple[tuple[str, Any], ...], list[Group]] = {}
    for group in groups:
        others = tuple(item for item in group.parameters.items() if item[0] != parameter)
        series.setdefault(others, []).append(group)
    return series


# The tables of an experiment's means.


LEGEND = (
    "Under each algorithm: the mean of cost / optimum. ± gives the 95% confidence interval, which is the noise of "
    "sampling. [a, b] holds a mean that is not known exactly, such as where optima are not proved, and ± widens that."
)


def group_tables(groups: Sequence[Group], *, counts: bool = True) -> list[list[list[str]]]:
    """A table for each varied parameter, or one if there is none. Its column comes last of the parameters'.

    Without `counts`, it leaves out how many instances each group has, and how many of them are proved.
    """
    tables = []
    for parameter in varied(groups):
        ordered = [group for series in series_along(parameter, groups).values() for group in series]
        tables.append(_table(ordered, [*(name for name in varied(groups) if name != parameter), parameter], counts))
    return tables or [_table(groups, [], counts=True)]


def seconds_table(groups: Sequence[Group]) -> list[list[str]]:
    """A header, and a row for each group with each algorithm's mean running time."""
    algorithms = algorithm_labels([result for group in groups for result in group.results])
    table = [[*varied(groups), *(f"{label} (s)" for label in algorithms.values())]]
    for group in groups:
        times = [seconds_text(group.seconds.get(name)) for name in algorithms]
        table.append([*map(value_text, group.parameters.values()), *times])
    return table if algorithms else table[:1]


def _table(groups: Sequence[Group], parameters: Sequence[str], counts: bool) -> list[list[str]]:
    gaps = list(dict.fromkeys(name for group in groups for name in group.gaps))
    algorithms = algorithm_labels([result for group in groups for result in group.results])
    gap_titles = [name.removesuffix(GAP) + INTEGRALITY_GAP for name in gaps]
    proofs = list(count_proofs([result for group in groups for result in group.results]))
    table = [[*parameters, *(["instances", *proofs] if counts else []), *algorithms.values(), *gap_titles]]
    for group in groups:
        row = [value_text(group.parameters[name]) for name in parameters]
        row += [str(getattr(group, what)) for what in ("count", *proofs)] if counts else []
        best = _best(group)
        for name in algorithms:
            cells = [result.algorithms[name] for result in group.results if name in result.algorithms]
            text = _text(group.algorithms.get(name), group.count, ratio_text, cell_marks(*cells))
            row.append(Best(text) if name in best else text)
        table.append(row + [_text(group.gaps.get(name), group.count, gap_text) for name in gaps])
    return table


def _best(group: Group) -> set[str]:
    """The algorithms whose mean prints as the best one does. If means are ranges, it must be best at both ends.

    A mean over fewer instances does not compete, since it may be over the easy ones.
    """
    means = {name: found.mean for name, found in group.algorithms.items() if found.count == group.count}
    choose = max if shared_variant(group.results).objective.maximised else min
    lowers = [mean.lower for mean in means.values() if mean.lower is not None]
    uppers = [mean.upper for mean in means.values() if mean.upper is not None]
    best = Interval(choose(lowers, default=None), choose(uppers, default=None))
    return {name for name, mean in means.items() if ratio_text(mean) == ratio_text(best)}


def _text(found: Estimate | None, instances: int, mean_text: Callable[[Interval], str], marks: str = "") -> str:
    if found is None or not found.count:
        return ""
    text = mean_text(found.mean) + marks
    if found.noise is not None:
        text += f" ± {math.ceil(found.noise * 1000) / 1000:.3f}"
    return text if found.count == instances else f"{text} on {found.count}"
