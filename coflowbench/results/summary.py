"""Many results at a glance. Means and maxima of intervals are intervals."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import PurePath
from typing import Any

from coflowbench.core.interval import INFINITE, Interval, point
from coflowbench.core.names import shared_folders
from coflowbench.results.cells import IMPOSSIBLE, NOT_LISTED, STATISTICS, AlgorithmResult, Comparison, statistics
from coflowbench.results.records import (
    INTEGRALITY_GAP,
    Result,
    algorithm_labels,
    any_has_lp,
    count_proofs,
    in_seconds,
    labels,
    mean_seconds,
    proof_of,
    shared_variant,
)
from coflowbench.results.text import cost_text, gap_text, ratio_text, seconds_text

NAMES_SHOWN = 3
"""A note that holds for many instances names this many, and counts the rest."""
GRID = 10**30
"""Terms of a mean are rounded to this many parts of 1. Exact sums of thousands of ratios have endless denominators."""


@dataclass(frozen=True)
class Spread:
    count: int
    mean: Interval
    worst: Interval
    worst_instance: str


def mean_of(values: Sequence[Interval]) -> Interval:
    """An end is unknown if that of any value is. The mean of exact values counts as exact."""

    def mean(ends: list[Any], rounded: Callable[[Fraction], int]) -> Fraction | None:
        if not ends or any(end is None for end in ends):
            return None
        return Fraction(sum(rounded(end * GRID) for end in ends), GRID * len(ends))

    # Exact values are rounded to the nearest, so that their mean stays one number. Other ends are rounded outwards.
    lowers, uppers = [value.lower for value in values], [value.upper for value in values]
    if lowers == uppers:
        return Interval(*[mean(lowers, round)] * 2)
    return Interval(mean(lowers, math.floor), mean(uppers, math.ceil))


def spread(values: Sequence[tuple[str, Interval]], *, larger_is_better: bool = False) -> Spread:
    """Of the values that anything is known about. The worst instance is the one that is surest to be bad.

    An infinite value is the worst, but is left out of the count and the mean.
    """
    if infinite := [name for name, value in values if value == INFINITE]:
        finite = spread([(name, value) for name, value in values if value != INFINITE])
        return replace(finite, worst=INFINITE, worst_instance=infinite[0])
    known = [(name, value.lower, value.upper) for name, value in values if value.lower is not None]
    if not known:
        return Spread(0, Interval(), Interval(), "")
    uppers = [upper for _, _, upper in known if upper is not None]
    bounded = len(uppers) == len(known)
    mean = mean_of([value for _, value in values if value.lower is not None])
    # The worst value lies between the worst of the lower ends and the worst of the upper ends.
    if larger_is_better:
        name, _, upper = min(known, key=lambda entry: math.inf if entry[2] is None else entry[2])
        return Spread(len(known), mean, Interval(min(low for _, low, _ in known), upper), name)
    name, lower, _ = max(known, key=lambda entry: entry[1])
    return Spread(len(known), mean, Interval(lower, max(uppers) if bounded else None), name)


def headlines(results: Sequence[Result]) -> list[str]:
    """The lines that sum up a run: its optima, its gaps, and how it compares with records and published values."""
    distinct = _each_instance_once(results)
    lines = [*_optima(distinct), *_open_widths(distinct), *new_records(results)]
    gaps = {"Integrality gap": [r.gap for r in distinct]}
    for name in dict.fromkeys(name for result in distinct for name in result.relaxations):
        gaps[f"Gap of {name}"] = [r.relaxations[name].gap if name in r.relaxations else Interval() for r in distinct]
    for title, values in gaps.items():
        if (found := spread(list(zip(labels(distinct), values, strict=True)))).count:
            among = f", known on {found.count} of {len(distinct)}" if found.count < len(distinct) else ""
            mean, worst = gap_text(found.mean), gap_text(found.worst)
            lines.append(f"{title}: mean {mean}, worst {worst} on {found.worst_instance}{among}")
    if any(result.best_known for result in distinct):
        lines.append(headline(distinct))
    return lines


def _each_instance_once(results: Sequence[Result]) -> list[Result]:
    """The groups of an experiment may share an instance and its problem, and so its optimum. The first is kept."""
    seen, kept = set(), []
    for result in results:
        key = result.name, result.path, result.digest, result.problem
        # An instance that could not be made has no digest, so nothing shows that it is the same one.
        is_repeat = result.parameters and result.digest and key in seen
        if not is_repeat:
            kept.append(result)
        seen.add(key)
    return kept


def _optima(results: Sequence[Result]) -> list[str]:
    """How many are proved, and apart from those, how many come from records."""
    proofs, lines = Counter(map(proof_of, results)), []
    if not results or proofs["recorded"] < len(results):
        proved = proofs["proved"] + proofs["certified"]
        lines.append(f"Optima proved: {proved} of {len(results)}, of which {proofs['certified']} certified")
    if proofs["recorded"]:
        exact = sum(proof_of(result) == "recorded" and result.opt.proved for result in results)
        counts = f"{proofs['recorded']} of {len(results)}, of which {exact} exact"
        lines.append(f"Optima recorded: {counts}; --no-records computes them afresh")
    return lines


def new_records(results: Sequence[Result]) -> list[str]:
    """A line for each of the first few instances on which a schedule is better than the recorded one."""
    lines = []
    for label, result in zip(labels(results), results, strict=True):
        if result.beaten_record is not None:
            objective = result.variant.objective
            cells = [(name, cell) for name, cell in result.algorithms.items() if not cell.completions_only]
            costs = {name: objective.best(cell.costs or [cell.cost]) for name, cell in cells if cell.cost is not None}
            best = min(costs, key=lambda name: objective.badness(costs[name]), default=None)
            # The schedule may be from an earlier run into the same folder.
            by = f" by {best}" if best and objective.is_better(costs[best], result.beaten_record) else ""
            new, old = (cost_text(point(value)) for value in (objective.ends(result.opt)[1], result.beaten_record))
            lines.append(f"A new record on {label}{by}: {new}, where the recorded schedule has {old}")
    rest = len(lines) - NAMES_SHOWN
    return lines[:NAMES_SHOWN] + ([f"There are new records on {rest} more."] if rest > 0 else [])


def _open_widths(results: Sequence[Result]) -> list[str]:
    """One line on how far the open optima's bounds are apart, unless one of them has no positive lower end."""
    ends = [(r.opt.lower, r.opt.upper) for r in results if r.status == "ok" and not r.opt.proved]
    widths = [upper / lower - 1 for lower, upper in ends if lower and upper]
    if not widths or len(widths) < len(ends):
        return []
    return [f"Optima open: {len(widths)}, with bounds at most {math.ceil(max(widths) * 10_000) / 100:g}% apart"]


def algorithm_table(results: Sequence[Result]) -> list[list[str]]:
    """A header, and a row for each algorithm. It has the mean CCT if there are release times."""
    with_cct = any(cell.mean_cct is not None for result in results for cell in result.algorithms.values())
    variant, names = shared_variant(results), labels(results)
    table = [["algorithm", "ran on", "mean ratio", "worst ratio", "worst instance", "guarantee"]]
    if with_cct:
        table[0].append("mean CCT")
    table[0].append("seconds")
    seconds = mean_seconds(results)
    for name, shown in algorithm_labels(results).items():
        cells = [(label, r.algorithms[name]) for label, r in zip(names, results, strict=True) if name in r.algorithms]
        # With repeats, the mean is of each instance's mean ratio, and the worst is of its worst run.
        means, worst = (
            spread([(label, getattr(cell, key)) for label, cell in cells], larger_is_better=variant.objective.maximised)
            for key in ("ratio", "worst_ratio")
        )
        # A guarantee may depend on the instance, so an algorithm can have several.
        known = [f"{float(g):.4g}" for g in sorted({cell.guarantee for _, cell in cells if cell.guarantee})]
        factors = f"{known[0]} to {known[-1]}" if len(known) > 2 else " or ".join(known)
        broken = any(cell.within_guarantee is False for _, cell in cells)
        row = [
            f"{shown}*" if any(cell.reported for _, cell in cells) else shown,
            f"{means.count + sum(cell.ratio == INFINITE for _, cell in cells)}/{len(cells)}",
            ratio_text(means.mean),
            ratio_text(worst.worst),
            worst.worst_instance,
        ]
        row.append(f"{factors} BROKEN" if broken else factors or ("none" if variant.guarantees_apply else "n/a"))
        if with_cct:
            row.append(_mean_cct([cell for _, cell in cells]))
        table.append([*row, seconds_text(seconds[name])])
    return table


def _mean_cct(cells: Sequence[AlgorithmResult]) -> str:
    """Over all coflows, as in `distribution_table`. The first release saved only each instance's mean."""
    times = [time for cell in cells if cell.cct for time in cell.cct.coflows.values()]
    times = times or [float(cell.mean_cct) for cell in cells if cell.mean_cct is not None]
    return f"{statistics(times)['mean']:.1f}" if times else ""


def pooled(results: Sequence[Result], what: str) -> dict[str, list[float]]:
    """For each algorithm, the `cct` or the `slowdown` of every coflow of the instances that it ran on.

    CCTs are in seconds if `in_seconds` says so.
    """
    values: dict[str, list[float]] = {}
    timed = in_seconds(results)
    for result in results:
        seconds = result.shapes.round_seconds if timed and result.shapes else None
        factor = {"cct": seconds or 1, "slowdown": 1}[what]
        for name, cell in result.algorithms.items():
            if distribution := getattr(cell, what):
                values.setdefault(name, []).extend(value * factor for value in distribution.coflows.values())
    return values


def distribution_table(results: Sequence[Result]) -> list[list[str]]:
    """A header, and a row for each algorithm."""
    times, slowdowns = pooled(results, "cct"), pooled(results, "slowdown")
    _, *others = STATISTICS
    title, decimals = ("CCT (s): mean", 3) if in_seconds(results) else ("CCT: mean", 1)
    table, shown = [["algorithm", "coflows", title, *others, "slowdown: mean", *others]], algorithm_labels(results)
    for name, values in times.items():
        row = [shown[name], str(len(values)), *(f"{value:.{decimals}f}" for value in statistics(values).values())]
        table.append(row + [f"{value:.2f}" for value in statistics(slowdowns[name]).values()])
    return table


def notes(results: Sequence[Result], *, skips: bool = True) -> list[str]:
    """Why a cell has no value or no schedule, with instances that share the reason on one line."""
    reasons: dict[str, list[str]] = {}
    for label, result in zip(labels(results), results, strict=True):
        for name, cell in result.cells().items():
            if isinstance(cell, AlgorithmResult) and cell.completions_only:
                how = "* is reported, not checked as a schedule. Its times are" if cell.reported else ":"
                reasons.setdefault(f"{name}{how} {cell.message}", []).append(label)
            elif cell.status != "ok" and cell.message and (skips or cell.status != "skipped"):
                reasons.setdefault(f"{name}: {cell.status}: {cell.message}", []).append(label)
            if isinstance(cell, AlgorithmResult) and cell.ratio == INFINITE:
                reason = "inf is a cost above an optimum of 0, which its mean ratio and its figures leave out"
                reasons.setdefault(f"{name}: {reason}", []).append(label)
            if isinstance(cell, AlgorithmResult) and cell.clock_dependent:
                reasons.setdefault(f"{name}: ~ marks a cost that the time limit may have changed", []).append(label)
    return [f"{reason} ({_some(names)})" for reason, names in reasons.items()]


def release_hint(results: Sequence[Result]) -> list[str]:
    """One line if release times make up most of a cost, since ratios of such costs are near 1 whatever is done."""
    shares = {
        label: result.release_cost / result.opt.upper
        for label, result in zip(labels(results), results, strict=True)
        if result.variant.objective.from_release and result.release_cost and result.opt.upper
    }
    most = [label for label, share in shares.items() if 2 * share > 1]
    if not most:
        return []
    least = math.floor(1000 * min(shares[label] for label in most)) / 10
    share = f"{least:g}% or more" if len(most) > 1 else f"{least:g}%"
    remedy = f"--objective {shared_variant(results).objective.from_release} counts from release"
    return [f"Release times make up {share} of the cost of {_some(most)}; {remedy}."]


def _some(names: Sequence[str]) -> str:
    shown, rest = ", ".join(names[:NAMES_SHOWN]), len(names) - NAMES_SHOWN
    return f"{shown} and {rest} more" if rest > 0 else shown


# How the best schedules compare with values that others have published.


VERDICTS = ("better", "equal", "worse", IMPOSSIBLE, NOT_LISTED)


def compared(result: Result, known: Mapping[str, Fraction] | None) -> Result:
    """With its `best_known`, if there are such values."""
    if known is None:
        return result
    value = _listed_value(result, known)
    if value is None or result.opt.lower is None or result.opt.upper is None:
        return replace(result, best_known=Comparison(None, NOT_LISTED))
    objective = result.variant.objective
    # No schedule can beat the bound, and `ours` is the value of our best one.
    bound, ours = objective.ends(result.opt)
    if objective.is_better(value, bound):
        verdict = IMPOSSIBLE
    elif ours == value:
        verdict = "equal"
    else:
        verdict = "better" if objective.is_better(ours, value) else "worse"
    return replace(result, best_known=Comparison(value, verdict))


def _listed_value(result: Result, known: Mapping[str, Fraction]) -> Fraction | None:
    """An instance is listed by its path or an end of it, with or without the suffix, or else by its name."""
    parts = PurePath(result.path).parts
    ends = [PurePath(*parts[n:]) for n in range(len(parts))]
    names = [*(text for end in ends for text in (end.as_posix(), end.as_posix().removesuffix(end.suffix))), result.name]
    return next((known[name] for name in names if name in known), None)


def headline(results: Sequence[Result]) -> str:
    counts = Counter(result.best_known.verdict for result in results if result.best_known)
    return f"Against the best known values: {', '.join(f'{counts[word]} {word}' for word in VERDICTS if counts[word])}"


# Results by the folder or archive that their files came from.


NO_FILE = "(no file)"


def by_folder(results: Sequence[Result]) -> dict[str, list[Result]]:
    """The names leave out the start that all paths share. A folder within an archive is one of its own."""
    folders = [_folder(PurePath(result.path)).parts if result.path else None for result in results]
    shared = shared_folders(parts for parts in folders if parts is not None)
    groups: dict[str, list[Result]] = {}
    for parts, result in zip(folders, results, strict=True):
        groups.setdefault(NO_FILE if parts is None else PurePath(*parts[shared:]).as_posix(), []).append(result)
    return groups


def _folder(file: PurePath) -> PurePath:
    """Many archives hold one folder of their own name, which says nothing more."""
    folder = file.parent
    return folder.parent if folder.parent.name.startswith(f"{folder.name}.") else folder


def folder_table(groups: Mapping[str, Sequence[Result]], *, with_worst: bool = True) -> list[list[str]]:
    """A header, and a row for each folder. Under the gap and each algorithm are the mean and the worst ratio."""
    everything = [result for results in groups.values() for result in results]
    names, with_gap = algorithm_labels(everything), any_has_lp(everything)
    proofs, gap_title = list(count_proofs(everything)), [INTEGRALITY_GAP] if with_gap else []
    table = [["folder", "instances", *proofs, "coflows", "flows", *gap_title, *names.values()]]
    for folder, results in groups.items():
        counts = count_proofs(results)
        row = [folder, str(len(results)), *(str(counts.get(proof, 0)) for proof in proofs)]
        row += [_range(results, "coflows"), _range(results, "flows")]
        if with_gap:
            gaps = [result.gap for result in results]
            row.append(_cell(gaps, gaps if with_worst else [], results, gap_text))
        for name in names:
            cells = [result.algorithms[name] for result in results if name in result.algorithms]
            worst = [cell.worst_ratio for cell in cells] if with_worst else []
            text = _cell([cell.ratio for cell in cells], worst, results, ratio_text)
            row.append(f"{text}*" if text and any(cell.reported for cell in cells) else text)
        table.append(row)
    return table


def _range(results: Sequence[Result], what: str) -> str:
    counts = sorted(result.size[what] for result in results if what in result.size)
    return "-".join(map(str, dict.fromkeys(counts[:1] + counts[-1:])))


def _cell(
    ratios: Sequence[Interval],
    worst_ratios: Sequence[Interval],
    results: Sequence[Result],
    text: Callable[[Interval], str],
) -> str:
    """The mean, the worst and, if some instances have no value, how many do. Without a worst, it is one line."""
    maximised = shared_variant(results).objective.maximised
    typical, worst = (
        spread([("", ratio) for ratio in each], larger_is_better=maximised) for each in (ratios, worst_ratios)
    )
    if not typical.count:
        return text(INFINITE) if typical.worst == INFINITE else ""
    among = [f"on {typical.count}"] if typical.count < len(results) else []
    if not worst_ratios:
        return " ".join([text(typical.mean), *among])
    return "\n".join([text(typical.mean), text(worst.worst), *among])
