"""Ratios against the size of the instance."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coflowbench.core.arrays import Floats
from coflowbench.results.figures.plots import CROWDED, PROFILE_SIZE, in_objective, mark_area
from coflowbench.results.figures.ratio_axis import fit_ratios
from coflowbench.results.figures.style import WIDE, axes_or_new, blank, colour, label, logarithmic_counts
from coflowbench.results.records import Result, algorithm_names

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
