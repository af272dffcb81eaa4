"""Figures of many results. Proved values are solid, and open intervals hollow or dashed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from coflowbench.arrays import Floats
from coflowbench.interval import Interval
from coflowbench.objective import COMPLETION
from coflowbench.report.figures import BOUND, MUTED, OPEN, PROVED, axes_or_new, colour, label
from coflowbench.results.records import Result, algorithm_names, objective_of

GAPS_SIZE, PROFILE_SIZE = (7, 3.6), (7, 4)
"""In inches: the width of a page's text."""
LOGARITHMIC_FROM = 2.5
"""A profile that reaches this factor gets a logarithmic axis, or one bad case would squeeze the rest."""
KNOWN_GAPS = {2: "parallel edges approach 2", 4: "Theorem 5: at most 4"}
MARGIN = 1.06
"""An axis of ratios ends this factor beyond its last mark."""
KEY = [
    Line2D([], [], color=PROVED, marker="o", linestyle="", label="exact"),
    Line2D([], [], color=OPEN, marker="o", markerfacecolor="none", label="interval, from its lower end"),
]


def _marks(ax: Axes, values: Sequence[Interval], heights: Floats, right: float) -> None:
    lower = np.array([float(value.lower or 1) for value in values])
    upper = np.array([right if value.upper is None else float(value.upper) for value in values])
    exact = np.array([value.exact is not None for value in values], dtype=bool)
    ax.scatter(lower[exact], heights[exact], 18, PROVED, alpha=0.8, linewidths=0, zorder=3)
    ax.scatter(lower[~exact], heights[~exact], 22, "none", edgecolors=OPEN, zorder=3)
    ax.hlines(heights[~exact], lower[~exact], upper[~exact], OPEN, linewidth=1)


def _in_objective(text: str, results: Sequence[Result]) -> str:
    return text if objective_of(results) == COMPLETION else f"{text}, in weighted CCT"


def plot_gaps(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """The distribution of the integrality gaps, against the bounds 2 and 4 if they are of completion times."""
    ax = axes_or_new(ax, *GAPS_SIZE)
    gaps = sorted((r.gap for r in results if r.gap.lower is not None), key=lambda gap: gap.lower or 1)
    if objective_of(results) == COMPLETION:
        bounds, largest = KNOWN_GAPS, float(max(KNOWN_GAPS))
    else:
        bounds, largest = {}, float(max([2, *(gap.upper or gap.lower or 1 for gap in gaps)]))
    _marks(ax, gaps, np.arange(1, len(gaps) + 1) / max(1, len(gaps)), largest)
    for bound, text in bounds.items():
        ax.axvline(bound, color=BOUND, linewidth=1, linestyle="--")
        ax.annotate(
            text,
            (bound, 0.5),
            (-4, 0),
            textcoords="offset points",
            rotation=90,
            ha="right",
            va="center",
            color=BOUND,
            fontsize=8,
        )
    _ratio_axis(ax, MARGIN * largest, _in_objective("integrality gap: optimum / LP", results))
    ax.set(ylim=(0, 1.05), ylabel="share of instances")
    ax.legend(handles=KEY, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=8)
    return ax


def ratios_size(results: Sequence[Result]) -> tuple[float, float]:
    return 7, 1.5 + 0.42 * len(algorithm_names(results))


def plot_ratios(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """Each algorithm's ratios to the optimum, against its guarantee."""
    ax, names = axes_or_new(ax, *ratios_size(results)), algorithm_names(results)
    rows = [
        [r.algorithms[name] for r in results if name in r.algorithms and r.algorithms[name].ratio.lower]
        for name in names
    ]
    right = MARGIN * float(
        max(
            [
                2,
                *(max(cell.guarantee or 1, cell.ratio.upper or cell.ratio.lower or 1) for row in rows for cell in row),
            ]
        )
    )
    for y, row in enumerate(rows):
        _marks(ax, [cell.ratio for cell in row], y + np.linspace(-0.3, 0.3, len(row) + 2)[1:-1], right)
        ax.vlines([float(g) for g in {cell.guarantee for cell in row} if g], y - 0.35, y + 0.35, BOUND, linewidth=2)
        ax.axhline(y + 0.5, color="#e5e7eb", linewidth=0.6, zorder=0)
    _ratio_axis(ax, right, _in_objective("cost / optimum", results))
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    ax.set_ylim(max(1, len(names)) - 0.5, -0.5)
    guarantee = Line2D(
        [], [], color=BOUND, marker="|", markersize=10, markeredgewidth=2, linestyle="", label="guarantee"
    )
    ax.legend(
        handles=[*KEY, guarantee] if objective_of(results) == COMPLETION else KEY,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        fontsize=8,
    )
    return ax


def plot_profile(results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """The share of instances on which each algorithm is within a factor of the optimum.

    The solid line is certain. Where optima are open, the dashed one is the most that is possible.
    """
    ax, names = axes_or_new(ax, *PROFILE_SIZE), algorithm_names(results)
    ends = [float(cell.ratio.upper or cell.ratio.lower or 1) for r in results for cell in r.algorithms.values()]
    right, any_open = 1 + 1.08 * (max([1.05, *ends]) - 1), False
    for n, name in enumerate(names):
        ratios = [r.algorithms[name].ratio for r in results if name in r.algorithms]
        sure, possible = (
            sorted(float(end) for r in ratios if (end := getattr(r, side))) for side in ("upper", "lower")
        )
        any_open |= sure != possible
        for values, style, text in [(sure, "-", label(name)), (possible, "--", None)][: 1 + (sure != possible)]:
            shares = np.append(np.arange(len(values) + 1), len(values)) / len(ratios)
            ax.step(
                [1, *values, right],
                shares,
                style,
                where="post",
                color=colour(n),
                linewidth=1.6 if text else 0.9,
                label=text,
            )
    if any_open:
        ax.plot([], [], "--", color=MUTED, linewidth=0.9, label="at best (open optima)")
    if right > LOGARITHMIC_FROM:
        _ratio_axis(ax, right, "")
    ax.set(
        xlim=(right**-0.01, right),
        ylim=(0, 1.03),
        xlabel=_in_objective("within this factor of the optimum", results),
        ylabel="share of instances",
    )
    if names:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax


def _ratio_axis(ax: Axes, right: float, text: str) -> None:
    ax.set_xscale("log")
    ticks = (1, 1.25, 1.5, 2, 3, 4, 5, 6, 8) if right < 10 else (1, 2, 5, *10.0 ** np.arange(1, np.log10(right)))
    ax.set_xticks([tick for tick in ticks if tick <= right])
    ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.tick_params(axis="x", which="minor", length=0)
    ax.set(xlim=(right**-0.02, right), xlabel=text)
