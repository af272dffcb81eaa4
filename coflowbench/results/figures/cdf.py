"""The distributions of the coflows' CCTs and slowdowns, as systems papers plot them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from coflowbench.core.errors import InputError
from coflowbench.results.figures.style import (
    Look,
    logarithmic_counts,
    looks_of,
    name_axes,
    one_panel,
    panel_figure,
    step_line,
    wrapped,
)
from coflowbench.results.records import Result, by_parameters, in_seconds
from coflowbench.results.summary import pooled
from coflowbench.results.text import parameters_text


def plot_cct(results: Result | Sequence[Result], ax: Axes | None = None) -> Axes:
    """Draw the distribution function (CDF) of the coflows' completion times since release, for each algorithm.

    The times are in seconds if the input says how long a round is. The groups of an experiment are never pooled:
    each gets a panel.

    Args:
        results: One result or several, from `gap`, `experiment` or `load_results`.
        ax: The Matplotlib axes to draw into, which can take only one group. By default, a new figure is made.

    Returns:
        The axes, or the first panel. `.figure.savefig(path)` saves all of them.
    """
    results = [results] if isinstance(results, Result) else results
    groups, looks = by_parameters(results), looks_of(results)
    if len(groups) <= 1:
        return draw_cdf(one_panel(ax, cdf_keys(results, looks)), "cct", results, looks)
    if ax is not None:
        raise InputError(f"these results are of {len(groups)} groups, and `ax` takes one, such as `groups[0].results`")
    figure = panel_figure(len(groups), cdf_keys(results, looks), shown=True)
    for panel, (parameters, members) in zip(figure.axes, groups.items(), strict=True):
        draw_cdf(panel, "cct", members, looks, wrapped(parameters_text(parameters), 36))
    return figure.axes[0]


def cdf_keys(results: Sequence[Result], looks: Mapping[str, Look]) -> list[Line2D]:
    """The legend says if a line is of reported times, or lacks instances that another line has."""
    timed = [result for result in results if any(cell.cct for cell in result.algorithms.values())]
    keys = []
    for name, look in looks.items():
        cells = [cell for result in timed if (cell := result.algorithms.get(name)) and cell.cct]
        remarks = ["reported"] if any(cell.reported for cell in cells) else []
        remarks += [f"on {len(cells)} of {len(timed)}"] if len(cells) < len(timed) else []
        keys += [look.key(", ".join(remarks))] if cells else []
    return keys


def draw_cdf(ax: Axes, what: str, results: Sequence[Result], looks: Mapping[str, Look], title: str = "") -> Axes:
    """`what` is "cct" or "slowdown". The results are of one group."""
    values = pooled(results, what)
    for n, name in enumerate(name for name in looks if name in values):
        distinct, counts = np.unique(values[name], return_counts=True)
        step_line(ax, distinct, counts.cumsum() / counts.sum(), looks[name], n / len(values))
    logarithmic_counts(ax)
    ax.set_ylim(0, 1.03)
    titles = {
        "cct": f"CCT ({'seconds' if in_seconds(results) else 'rounds'})",
        "slowdown": "slowdown: CCT / time alone",
    }
    name_axes(ax, titles[what], "share of coflows", title)
    return ax
