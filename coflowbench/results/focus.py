"""The answer with which a report opens: how one algorithm, the focus, did against the optimum and the others."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from coflowbench.core.errors import InputError
from coflowbench.core.interval import INFINITE, Interval, point
from coflowbench.results.cells import cost_of_worst_run
from coflowbench.results.paired import tally
from coflowbench.results.records import Result, algorithm_labels, by_parameters, labels, shared_variant
from coflowbench.results.summary import Spread, spread
from coflowbench.results.text import cost_text, parameters_text, quantity_text, ratio_text


def focus_of(results: Sequence[Result], asked: str | None = None) -> str | None:
    """By its name or its label. By default, it is the user's first own algorithm, or else the first of all."""
    names = algorithm_labels(results)
    if asked is None:
        own = {name for result in results for name in result.own_algorithms}
        return next((name for name in names if name in own), next(iter(names), None))
    by_label = {label: name for name, label in names.items()}
    if asked not in names and asked not in by_label:
        raise InputError(f"--focus {asked}: these results are of {', '.join(names) or 'no algorithm'}")
    return asked if asked in names else by_label[asked]


def _ratios(results: Sequence[Result], name: str, which: str = "ratio") -> Spread:
    named = zip(labels(results), results, strict=True)
    ratios = [(label, getattr(result.algorithms[name], which)) for label, result in named if name in result.algorithms]
    return spread(ratios, larger_is_better=shared_variant(results).objective.maximised)


def answer(results: Sequence[Result], focus: str) -> list[str]:
    """How far it is from the optimum. The first sentence can stand alone."""
    label, title = algorithm_labels(results)[focus], shared_variant(results).objective.title
    cells = [result.algorithms[focus] for result in results if focus in result.algorithms]
    typical, worst = _ratios(results, focus), _ratios(results, focus, "worst_ratio")
    infinite = sum(cell.ratio == INFINITE for cell in cells)
    if not typical.count:
        which = "finite ratio" if infinite else "ratio"
        return [f"{label} has no {which} to the optimum on any instance.", "The end of this page says why."]

    optimal = sum(cell.ratio.exact == 1 for cell in cells)
    # The groups of an experiment may share their instances.
    counted = "instances" if len(by_parameters(results)) == 1 else "runs"
    among = "" if typical.count == len(cells) else f" over {typical.count} of {len(cells)} {counted}"
    lines = [
        f"On average{among}, the {title} of {label} is {_distance(typical.mean)}.",
        f"Its ratio is {ratio_text(worst.worst)} at worst, on {worst.worst_instance}. "
        f"It is known to be optimal in {optimal} of {len(cells)} {counted}.",
    ]
    if infinite:
        lines.append(f"The mean leaves out {infinite} of them, where it misses an optimum of 0.")
    if missing := len(cells) - typical.count - infinite:
        lines.append(f"The mean leaves out {missing} of them, where it has no ratio.")
    if any(cell.reported for cell in cells):
        lines.append("Its completion times are reported, and were not checked as a schedule.")
    if any(cell.clock_dependent for cell in cells):
        lines.append("The time limit may have changed some of its costs.")
    return lines + _range_of_groups(results, focus)


def _distance(ratio: Interval) -> str:
    if ratio.exact == 1:
        return "optimal"
    if ratio.exact is None:
        return f"{ratio_text(ratio)} times the optimum, which is a range because it is not known exactly"
    percent, side = float(100 * abs(ratio.exact - 1)), "above" if ratio.exact > 1 else "below"
    return f"{percent:.1f}% {side} the optimum" if percent >= 0.1 else f"less than 0.1% {side} the optimum"


def _range_of_groups(results: Sequence[Result], focus: str) -> list[str]:
    """An experiment's mean is over all groups, so this says how much they differ."""
    means = {parameters: _ratios(group, focus).mean for parameters, group in by_parameters(results).items()}
    ordered = sorted((key for key in means if means[key].lower is not None), key=lambda key: means[key].lower or 0)
    if len(ordered) < 2:
        return []
    low, high = (f"{ratio_text(means[key])} at {parameters_text(key)}" for key in (ordered[0], ordered[-1]))
    return [f"From group to group, its mean ratio ranges from {low} to {high}."]


def comparison_table(results: Sequence[Result], focus: str) -> list[list[str]]:
    """A header, and a row for each other algorithm. The wins and losses are those of the focus."""
    table = [["against", "its mean ratio", "wins", "ties", "losses"]]
    for other, label in algorithm_labels(results).items():
        if other != focus:
            ratios = _ratios(results, other)
            among = f"\non {ratios.count}" if 0 < ratios.count < len(results) else ""
            table.append([label, ratio_text(ratios.mean) + among, *map(str, tally(results, focus, other))])
    return table


def worst_first(results: Sequence[Result], focus: str) -> list[int]:
    """The numbers of the results on which it is known to miss the optimum. An open ratio counts at its best."""
    objective = shared_variant(results).objective
    badness: dict[int, tuple[bool, Fraction]] = {}
    for n, result in enumerate(results):
        cell = result.algorithms.get(focus)
        if cell is None or cell.cost is None or result.opt.lower is None or result.opt.upper is None:
            continue
        _, best_value = objective.ends(result.opt)
        cost = cost_of_worst_run(cell)
        if objective.is_better(best_value, cost) and cell.worst_ratio.exact != 1:
            is_infinite = best_value == 0  # and then the cost alone ranks it, ahead of all finite ratios
            badness[n] = is_infinite, objective.badness(cost if is_infinite else cost / best_value)
    return sorted(badness, key=badness.__getitem__, reverse=True)


def worst_table(results: Sequence[Result], focus: str, chosen: Sequence[int]) -> list[list[str]]:
    """A header, and a row for each of the chosen results. Of several runs, it shows the worst."""
    table, names = [["instance", "ratio", shared_variant(results).objective.title, "optimum"]], labels(results)
    for n in chosen:
        cell = results[n].algorithms[focus]
        cost = cost_of_worst_run(cell)
        table.append([names[n], ratio_text(cell.worst_ratio), cost_text(point(cost)), quantity_text(results[n].opt)])
    return table
