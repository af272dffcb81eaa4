"""Figures of the ratios and gaps of many results. A proved value is a solid mark, and an open interval a hollow one."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coflowbench.core.arrays import Floats
from coflowbench.core.interval import Interval, point
from coflowbench.results.figures.style import (
    BOUND,
    MUTED,
    SMALL_FONT,
    Look,
    fit_ratios,
    label,
    logarithmic_counts,
    looks_of,
    name_axes,
    one_panel,
    panel_figure,
    step_line,
    wrapped,
)
from coflowbench.results.records import Result, shared_variant

NOTE_WIDTH, NAME_WIDTH = 11, 16
"""Characters in a line of a note at the edge, and of an algorithm's label beside the axis."""
CROWDED = 200
"""With more instances than this, marks are small."""
EXACT_KEY = Line2D([], [], color=MUTED, marker="o", markersize=3.6, linestyle="", label="exact")
OPEN_KEY = Line2D([], [], color=MUTED, marker="o", markersize=3.6, markerfacecolor="none", lw=0.7, label="interval")
GUARANTEE_KEY = Line2D([], [], color=BOUND, marker="|", markersize=7, markeredgewidth=2, ls="", label="guarantee")


def mark_area(count: int) -> float:
    return 9 if count <= CROWDED else 2.5


def _marks(ax: Axes, values: Sequence[Interval], heights: Floats, right: float, look: Look) -> None:
    """An interval is a line from a hollow mark. Without an upper end, it reaches the `right` edge."""
    lower = np.array([float(value.lower or 0) for value in values])
    upper = np.array([right if value.upper is None else float(value.upper) for value in values])
    exact, area = np.array([value.exact is not None for value in values], dtype=bool), mark_area(len(values))
    thickness = 0.6 if len(values) <= CROWDED else 0.25
    shared: dict[str, Any] = {"marker": look.marker, "zorder": 3}
    ax.scatter(lower[exact], heights[exact], area, look.colour, linewidths=0, **shared)
    ax.scatter(lower[~exact], heights[~exact], area, "none", edgecolors=look.colour, linewidths=thickness, **shared)
    ax.hlines(heights[~exact], lower[~exact], upper[~exact], look.colour, linewidth=thickness)


def _ascending(ratios: Iterable[Interval]) -> list[Interval]:
    return sorted((ratio for ratio in ratios if ratio.lower is not None), key=lambda ratio: ratio.lower or 0)


def _mark_keys(values: Iterable[Interval]) -> list[Artist]:
    """Solid marks alone need no legend."""
    return [EXACT_KEY, OPEN_KEY] if any(value.lower != value.upper for value in values) else []


def _ratio_title(results: Sequence[Result]) -> str:
    return f"{shared_variant(results).objective.title} / optimum"


def _note_at_edge(ax: Axes, text: str, height: float) -> None:
    """For a bound that lies beyond the axis."""
    place: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "va": "center"}
    ax.annotate(f"→ {text}", (1, height), (3, 0), color=BOUND, fontsize=SMALL_FONT, **place)


def plot_gaps(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw the distribution of the integrality gaps, against the known bounds 2 and 4 where those apply.

    Args:
        results: Results of one objective, from `gap` or `load_results`.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    gaps, variant = _ascending(result.gap for result in results), shared_variant(results)
    ax = one_panel(ax, _mark_keys(gaps))
    right = fit_ratios(ax, gaps)
    _marks(ax, gaps, np.arange(1, len(gaps) + 1) / max(1, len(gaps)), right, Look.numbered(0, "time-indexed LP"))
    for n, (bound, text) in enumerate(variant.known_gaps.items(), 1):
        if bound > right:
            _note_at_edge(ax, textwrap.fill(text, NOTE_WIDTH), 1.1 - 0.4 * n)
        else:
            ax.axvline(bound, color=BOUND, linewidth=1, linestyle="--")
            ax.text(bound, 0.5, f"{text} ", rotation=90, ha="right", va="center", color=BOUND, fontsize=SMALL_FONT)
    ax.set_ylim(0, 1.05)
    name_axes(ax, f"integrality gap: optimal {variant.objective.title} / LP", "share of instances")
    return ax


def ratios_height(results: Sequence[Result]) -> float:
    """In inches. Each algorithm has a row that is high enough for its label."""
    lines = [wrapped(look.label, NAME_WIDTH).count("\n") + 1 for look in looks_of(results).values()]
    return max(1.3, 0.7 + len(lines) * max(0.3, 0.13 * max(lines, default=0)))


def plot_ratios(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw each algorithm's ratios to the optimum in rising order. A guarantee beyond them is noted at the edge.

    Args:
        results: Results of one objective, from `gap` or `load_results`.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    looks, maximised = looks_of(results), shared_variant(results).objective.maximised
    rows = [[r.algorithms[name] for r in results if name in r.algorithms] for name in looks]
    everything = [cell.ratio for row in rows for cell in row]
    # Each algorithm's guarantees, as ratios. In a maximum, a factor g promises 1 / g of the optimum.
    promised = [{1 / g if maximised else g for cell in row if (g := cell.guarantee)} for row in rows]
    below_one = [point(ratio) for ratios in promised for ratio in ratios if ratio < 1]

    ax = one_panel(ax, [*_mark_keys(everything), *[GUARANTEE_KEY] * any(promised)], ratios_height(results))
    right = fit_ratios(ax, [*everything, *below_one])
    for y, (row, look) in enumerate(zip(rows, looks.values(), strict=True)):
        ratios = _ascending(cell.ratio for cell in row)
        _marks(ax, ratios, y + np.linspace(0.42, -0.42, len(ratios) + 2)[1:-1], right, look)
        factors = sorted(map(float, promised[y]))
        ax.vlines([factor for factor in factors if factor <= right], y - 0.35, y + 0.35, BOUND, linewidth=2)
        if beyond := [f"{factor:.4g}" for factor in factors if factor > right]:
            _note_at_edge(ax, " or ".join(beyond) if len(beyond) < 3 else f"{beyond[0]} to {beyond[-1]}", y)
        ax.axhline(y + 0.5, color="#e5e7eb", linewidth=0.6, zorder=0)
    ax.set_yticks(range(len(looks)), [wrapped(look.label, NAME_WIDTH) for look in looks.values()])
    ax.set_ylim(max(1, len(looks)) - 0.5, -0.5)
    name_axes(ax, _ratio_title(results))
    return ax


def plot_profile(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw a performance profile: the share of instances on which each algorithm is within a factor of the optimum.

    The line is certain. Where optima are not proved, a band above it reaches to the most that is possible. If the
    objective is maximised, the axis falls from 1, so that higher is better and further right is more lenient in either
    case.

    Args:
        results: Results of one objective, from `gap` or `load_results`.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    looks, objective = looks_of(results), shared_variant(results).objective
    everything = [cell.ratio for result in results for cell in result.algorithms.values()]
    keys: list[Artist] = [look.key() for look in looks.values()]
    if any(ratio.lower != ratio.upper for ratio in everything):
        keys.append(Patch(color=MUTED, alpha=0.25, linewidth=0, label="unproved range"))
    ax = one_panel(ax, keys)
    fit_ratios(ax, everything)
    if objective.maximised:
        ax.invert_xaxis()
    # With this sign, a larger number is a worse ratio.
    sign, sides = (-1, ("lower", "upper")) if objective.maximised else (1, ("upper", "lower"))
    for n, (name, look) in enumerate(looks.items()):
        ratios = [r.algorithms[name].ratio for r in results if name in r.algorithms]
        # The sorted ends of its ratios. An instance is surely within a factor if its worse end is, and possibly if its
        # better end is.
        at_worst, at_best = (
            np.sort([sign * float(end) for ratio in ratios if (end := getattr(ratio, side)) is not None])
            for side in sides
        )
        steps = np.unique([sign, *at_worst, *at_best, sign * ax.get_xlim()[1]])
        sure, possible = (np.searchsorted(ends, steps, side="right") / len(ratios) for ends in (at_worst, at_best))
        step_line(ax, sign * steps, sure, look, n / len(looks))
        if (sure != possible).any():
            ax.fill_between(sign * steps, sure, possible, step="post", color=look.colour, alpha=0.15, linewidth=0)
    ax.set_ylim(0, 1.03)
    name_axes(ax, f"{_ratio_title(results)}, {'at least' if objective.maximised else 'at most'}", "share of instances")
    return ax


# Ratios against the size of the instance.


MOST_CLASSES, LEAST_IN_CLASS = 8, 4
"""A line joins the means of classes of size. Smaller classes would make it follow single instances."""
LOGARITHMIC_FROM = 10
"""Sizes that differ by this factor get a logarithmic axis."""
TITLE = 44
"""Characters that fit above a panel. A longer path keeps its end."""


def plot_sizes(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    ax = one_panel(ax, [look.key() for look in looks_of(results).values()])
    _draw(ax, results, results)
    return ax


def sizes_by_folder(groups: Mapping[str, Sequence[Result]], everything: Sequence[Result]) -> Figure:
    """A panel for each folder. The axis of ratios is fitted to `everything`, so that all panels have the same."""
    figure = panel_figure(len(groups), [look.key() for look in looks_of(everything).values()])
    for ax, (folder, results) in zip(figure.axes, groups.items(), strict=True):
        _draw(ax, results, everything, label(folder if len(folder) <= TITLE else "…" + folder[1 - TITLE :], TITLE))
    return figure


def _draw(ax: Axes, results: Sequence[Result], everything: Sequence[Result], title: str = "") -> None:
    """A mark is at its interval's lower end. A band reaches from the mean of those to the mean of the upper ends."""
    top = fit_ratios(ax, (cell.ratio for result in everything for cell in result.algorithms.values()), "y")
    sized = sorted((result for result in results if result.size.get("flows")), key=lambda result: result.size["flows"])
    area, alpha = mark_area(len(results)) / 2, 0.4 if len(results) <= CROWDED else 0.2
    for name, look in looks_of(everything).items():
        ratios = [(r.size["flows"], r.algorithms[name].ratio) for r in sized if name in r.algorithms]
        known = [(flows, r.lower, top if r.upper is None else r.upper) for flows, r in ratios if r.lower is not None]
        points = np.array(known, dtype=float).reshape(-1, 3)  # a row for each instance: flows, lower end, upper end
        flows, lower, upper = points.T
        faces = np.where(lower == upper, look.colour, "#ffffff").tolist()
        ax.scatter(flows, lower, area, faces, marker=look.marker, edgecolors=look.colour, linewidths=0.4, alpha=alpha)
        flows, lower, upper = _class_means(points).T
        ax.plot(flows, lower, zorder=3, **look.line)
        ax.fill_between(flows, lower, upper, color=look.colour, alpha=0.15, linewidth=0)
    if sized and sized[-1].size["flows"] >= LOGARITHMIC_FROM * sized[0].size["flows"]:
        logarithmic_counts(ax)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    name_axes(ax, "number of flows", _ratio_title(everything), title)


def _class_means(points: Floats) -> Floats:
    """From rows in order of size, in classes of about equal counts. Instances of one size are never parted."""
    count, sizes = min(MOST_CLASSES, max(1, len(points) // LEAST_IN_CLASS)), points[:, 0]
    starts = np.searchsorted(sizes, sizes[np.arange(1, count) * len(points) // count])
    return np.array([part.mean(axis=0) for part in np.split(points, starts) if len(part)]).reshape(-1, 3)
