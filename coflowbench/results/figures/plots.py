"""Figures of many results. Proved values are solid, and open intervals hollow or dashed."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from coflowbench.core.arrays import Floats
from coflowbench.core.interval import Interval, point
from coflowbench.core.objective import COST
from coflowbench.results.figures.style import (
    BOUND,
    MUTED,
    OPEN,
    PROVED,
    WIDE,
    axes_or_new,
    blank,
    colour,
    fit_ratios,
    label,
    logarithmic_counts,
)
from coflowbench.results.records import Result, algorithm_names, shared_variant
from coflowbench.results.summary import pooled

GAPS_SIZE, PROFILE_SIZE = (7, 3.6), (7, 4)
"""In inches: the width of a page's text."""
NOTE_WIDTH = 14
"""Characters in a line of a note at the edge."""
CROWDED = 200
"""With more instances than this, marks are small."""
KEY = [
    Line2D([], [], color=PROVED, marker="o", linestyle="", label="exact"),
    Line2D([], [], color=OPEN, marker="o", markerfacecolor="none", label="interval, from its lower end"),
]


def mark_area(count: int) -> float:
    return 18 if count <= CROWDED else 5


def _marks(ax: Axes, values: Sequence[Interval], heights: Floats, right: float) -> None:
    lower = np.array([float(value.lower or 0) for value in values])
    upper = np.array([right if value.upper is None else float(value.upper) for value in values])
    exact, area = np.array([value.exact is not None for value in values], dtype=bool), mark_area(len(values))
    thickness = 0.8 if len(values) <= CROWDED else 0.3
    ax.scatter(lower[exact], heights[exact], area, PROVED, alpha=0.8, linewidths=0, zorder=3)
    ax.scatter(lower[~exact], heights[~exact], area, "none", edgecolors=OPEN, linewidths=thickness, zorder=3)
    ax.hlines(heights[~exact], lower[~exact], upper[~exact], OPEN, linewidth=thickness)


def _ascending(ratios: Iterable[Interval]) -> list[Interval]:
    return sorted((ratio for ratio in ratios if ratio.lower is not None), key=lambda ratio: ratio.lower or 0)


def in_objective(text: str, results: Sequence[Result]) -> str:
    """Plain cost needs no mention."""
    title = shared_variant(results).objective.title
    return text if title == COST else f"{text}, in {title}"


def _note_at_edge(ax: Axes, text: str, height: float) -> None:
    """For a bound that lies beyond the axis."""
    place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "va": "center"}
    ax.annotate(f"→ {text}", (1, height), (3, 0), color=BOUND, fontsize=8, **place)  # type: ignore[arg-type]


def plot_gaps(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw the distribution of the integrality gaps, against the known bounds 2 and 4 where those apply.

    Args:
        results: Results of one objective, from `gap` or `load_results`.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    ax, gaps = axes_or_new(ax, *GAPS_SIZE), _ascending(result.gap for result in results)
    right = fit_ratios(ax, gaps)
    _marks(ax, gaps, np.arange(1, len(gaps) + 1) / max(1, len(gaps)), right)
    for n, (bound, text) in enumerate(shared_variant(results).known_gaps.items(), 1):
        if bound > right:
            _note_at_edge(ax, textwrap.fill(text, NOTE_WIDTH), 1 - n / 3)
        else:
            ax.axvline(bound, color=BOUND, linewidth=1, linestyle="--")
            ax.text(
                bound, 0.5, f"{text}\n", rotation=90, ha="center", va="center", color=BOUND, fontsize=8, linespacing=2
            )
    ax.set(ylim=(0, 1.05), xlabel=in_objective("integrality gap: optimum / LP", results), ylabel="share of instances")
    ax.legend(handles=KEY, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=8)
    return ax


def ratios_size(results: Sequence[Result]) -> tuple[float, float]:
    return 7, 1.5 + 0.42 * len(algorithm_names(results))


def plot_ratios(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw each algorithm's ratios to the optimum in rising order. A guarantee beyond them is noted at the edge.

    Args:
        results: Results of one objective, from `gap` or `load_results`.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    ax, names = axes_or_new(ax, *ratios_size(results)), algorithm_names(results)
    rows = [[r.algorithms[name] for r in results if name in r.algorithms] for name in names]
    maximised = shared_variant(results).objective.maximised
    promised = [{1 / g if maximised else g for cell in row if (g := cell.guarantee)} for row in rows]
    below_one = [point(ratio) for ratios in promised for ratio in ratios if ratio < 1]
    right = fit_ratios(ax, [*(cell.ratio for row in rows for cell in row), *below_one])
    for y, row in enumerate(rows):
        ratios = _ascending(cell.ratio for cell in row)
        _marks(ax, ratios, y + np.linspace(0.42, -0.42, len(ratios) + 2)[1:-1], right)
        factors = sorted(map(float, promised[y]))
        ax.vlines([factor for factor in factors if factor <= right], y - 0.35, y + 0.35, BOUND, linewidth=2)
        if beyond := [f"{factor:.4g}" for factor in factors if factor > right]:
            _note_at_edge(ax, " or ".join(beyond), y)
        ax.axhline(y + 0.5, color="#e5e7eb", linewidth=0.6, zorder=0)
    ax.set_xlabel(in_objective("cost / optimum", results))
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(max(1, len(names)) - 0.5, -0.5)
    guarantee = Line2D(
        [], [], color=BOUND, marker="|", markersize=10, markeredgewidth=2, linestyle="", label="guarantee (→ if beyond)"
    )
    ax.legend(
        handles=[*KEY, guarantee] if any(cell.guarantee for row in rows for cell in row) else KEY,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=8,
    )
    return ax


def plot_profile(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw a performance profile: the share of instances on which each algorithm is within a factor of the optimum.

    The solid line is certain. Where optima are not proved, the dashed one is the most that is possible. If the
    objective is maximised, the axis falls from 1, so that higher is better and further right is more lenient in either
    case.

    Args:
        results: Results of one objective, from `gap` or `load_results`.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    ax, names = axes_or_new(ax, *PROFILE_SIZE), algorithm_names(results)
    right, any_open = fit_ratios(ax, (cell.ratio for r in results for cell in r.algorithms.values())), False
    maximised = shared_variant(results).objective.maximised
    if maximised:
        ax.invert_xaxis()
    edge, best = (ax.get_xlim()[1], max) if maximised else (right, min)
    for n, name in enumerate(names):
        ratios = [r.algorithms[name].ratio for r in results if name in r.algorithms]
        sure, possible = (
            sorted((float(end) for r in ratios if (end := getattr(r, side)) is not None), reverse=maximised)
            for side in (("lower", "upper") if maximised else ("upper", "lower"))
        )
        any_open |= sure != possible
        for values, style, text in [(sure, "-", label(name)), (possible, "--", None)][: 1 + (sure != possible)]:
            shares = np.append(np.arange(len(values) + 1), len(values)) / len(ratios)
            ax.step(
                [best([1.0, *values]), *values, edge],
                shares,
                style,
                where="post",
                color=colour(n),
                linewidth=1.6 if text else 0.9,
                label=text,
            )
    if any_open:
        ax.plot([], [], "--", color=MUTED, linewidth=0.9, label="at best (open optima)")
    reach = "at least this share" if maximised else "within this factor"
    ax.set(
        ylim=(0, 1.03),
        xlabel=in_objective(f"{reach} of the optimum", results),
        ylabel="share of instances",
    )
    if names:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


# Ratios against the size of the instance.


MOST_CLASSES, LEAST_IN_CLASS = 8, 4
"""A line joins the means of classes of size. Smaller classes would make it follow single instances."""
LOGARITHMIC_FROM = 10
"""Sizes that differ by this factor get a logarithmic axis."""
PANELS_A_ROW, PANEL_HEIGHT = 4, 2.6
TITLE = 36
"""Characters that fit above a panel. A longer path keeps its end."""


def plot_sizes(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax, *PROFILE_SIZE)
    if names := algorithm_names(results):
        _draw(ax, results, names, results)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    ax.set(xlabel="flows", ylabel=in_objective("cost / optimum", results))
    return ax


def sizes_by_folder(groups: Mapping[str, Sequence[Result]]) -> Figure:
    """A panel for each folder, all with the same axis of ratios. The rows are filled evenly, and from edge to edge."""
    everything = [result for results in groups.values() for result in results]
    names, n_rows = algorithm_names(everything), math.ceil(len(groups) / PANELS_A_ROW)
    figure, folders = blank(WIDE, 0.8 + PANEL_HEIGHT * n_rows), list(groups)
    rows = figure.add_gridspec(n_rows)
    for row, places in enumerate(np.array_split(np.arange(len(folders)), n_rows)):
        columns = rows[row].subgridspec(1, len(places))
        for column, folder in enumerate(folders[place] for place in places):
            ax = axes_or_new(figure.add_subplot(columns[column]), 0, 0)
            _draw(ax, groups[folder], names, everything)
            ax.set_title(label(folder if len(folder) <= TITLE else "…" + folder[1 - TITLE :], TITLE), fontsize=9)
            ax.tick_params(labelsize=8)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=7, frameon=False, fontsize=8)
    figure.supxlabel("flows", fontsize=10)
    figure.supylabel(in_objective("cost / optimum", everything), fontsize=10)
    return figure


def _draw(ax: Axes, results: Sequence[Result], names: Sequence[str], fitted_to: Sequence[Result]) -> None:
    """A mark is at its interval's lower end. A band reaches from the mean of those to the mean of the upper ends."""
    top = fit_ratios(ax, (cell.ratio for result in fitted_to for cell in result.algorithms.values()), "y")
    sized = sorted((result for result in results if result.size.get("flows")), key=lambda result: result.size["flows"])
    area, alpha = mark_area(len(results)), 0.6 if len(results) <= CROWDED else 0.2
    for n, name in enumerate(names):
        ratios = [(r.size["flows"], r.algorithms[name].ratio) for r in sized if name in r.algorithms]
        known = [(flows, r.lower, top if r.upper is None else r.upper) for flows, r in ratios if r.lower is not None]
        points = np.array(known, dtype=float).reshape(-1, 3)
        flows, lower, upper = points.T
        faces = np.where((lower == upper)[:, None], colour(n), 1)
        ax.scatter(flows, lower, area, facecolors=faces, edgecolors=[colour(n)], linewidths=0.6, alpha=alpha)
        flows, lower, upper = _class_means(points).T
        ax.plot(flows, lower, color=colour(n), linewidth=1.8, label=label(name), zorder=3)
        ax.fill_between(flows, lower, upper, color=colour(n), alpha=0.15, linewidth=0)
    if sized and sized[-1].size["flows"] >= LOGARITHMIC_FROM * sized[0].size["flows"]:
        logarithmic_counts(ax)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _class_means(points: Floats) -> Floats:
    """From rows in order of size, in classes of about equal counts. Instances of one size are never parted."""
    count, sizes = min(MOST_CLASSES, max(1, len(points) // LEAST_IN_CLASS)), points[:, 0]
    starts = np.searchsorted(sizes, sizes[np.arange(1, count) * len(points) // count])
    return np.array([part.mean(axis=0) for part in np.split(points, starts) if len(part)]).reshape(-1, 3)


# The distributions of the coflows' CCTs and slowdowns, as systems papers plot them.


CDF_SIZE = 6, 3.8
TITLES = {"cct": "CCT (rounds)", "slowdown": "slowdown: CCT / the coflow's time alone"}


def plot_cdf(what: str, results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """A line for each algorithm, dashed if its times are reported."""
    ax = axes_or_new(ax, *CDF_SIZE)
    names = algorithm_names(results)
    for name, values in pooled(results, what).items():
        distinct, counts = np.unique(values, return_counts=True)
        reported = any(name in result.algorithms and result.algorithms[name].reported for result in results)
        ax.step(
            np.append(distinct[0], distinct),
            np.append(0, counts.cumsum() / len(values)),
            where="post",
            color=colour(names.index(name)),
            linestyle="--" if reported else "-",
            label=f"{label(name)} (reported)" if reported else label(name),
        )
    ax.set(ylim=(0, 1.02), xlabel=TITLES[what], ylabel="coflows with at most this")
    logarithmic_counts(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax
