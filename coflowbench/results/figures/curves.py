"""An experiment's figures: mean ratios against one parameter, at the size and in the style of a two-column paper."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import offset_copy

from coflowbench.results.figures.style import MUTED, axes_or_new, blank, label
from coflowbench.results.groups import GAP, Estimate, Group
from coflowbench.results.records import shared_variant
from coflowbench.results.text import are_close, parameters_text, value_text

Panels = Mapping[tuple[tuple[str, Any], ...], Sequence[Group]]
"""What `series_along` gives: for each value of the other parameters, the groups along this one."""


@dataclass(frozen=True)
class Style:
    column: float = 3.33  # inches, in the templates of ACM and USENIX
    page: float = 7.0  # across both columns
    panels_a_row: int = 3
    panel_height: float = 2.0
    legend_row: float = 0.16  # inches for each row of the legend
    font: float = 8  # points
    dodge: float = 3.4  # points between the algorithms at one value, so that their whiskers stay apart
    most_dodge: float = 16  # points for all of them together
    bar: float = 3.2  # the width in points of the bar for an unproved mean
    most_ticks: int = 9  # with more values than this, the ticks are not at the values
    logarithmic_from: float = 5  # means that differ by this factor get a logarithmic axis


STYLE = Style()
COLOURS = ("#000000", "#d55e00", "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9")
"""Okabe and Ito's, which stay apart for colour-blind readers. In grey, the markers and dashes tell the lines apart."""
MARKERS = "os^Dv<>PXp*h"
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2, 2)))
AXIS_TITLES = {"coflows": "number of coflows", "ports": "number of ports", "first": "number of coflows kept"}


def ratio_curves(parameter: str, panels: Panels) -> Figure:
    results = [group.results[0] for groups in panels.values() for group in groups]
    return _figure(parameter, panels, "algorithms", f"mean {shared_variant(results).objective.title} / optimum")


def gap_curves(parameter: str, panels: Panels) -> Figure:
    return _figure(parameter, panels, "gaps", "mean integrality gap")


def _figure(parameter: str, panels: Panels, quantity: str, title: str) -> Figure:
    """`quantity` is the attribute of a group that has the estimates. All panels have the same axis for them."""
    estimates = [item for groups in panels.values() for group in groups for item in getattr(group, quantity).items()]
    names = list(dict.fromkeys(name for name, _ in estimates))
    known = [found for _, found in estimates if found.count]
    key = _key(names, known)

    n_columns = 2 if len(panels) == 4 else min(len(panels), STYLE.panels_a_row)
    n_rows, key_columns = math.ceil(len(panels) / n_columns), 2 if n_columns == 1 else 5
    height = n_rows * STYLE.panel_height + math.ceil(len(key) / key_columns) * STYLE.legend_row
    figure = blank(STYLE.column if n_columns == 1 else STYLE.page, height)
    for n, (others, groups) in enumerate(panels.items()):
        ax = axes_or_new(figure.add_subplot(n_rows, n_columns, n + 1), 0, 0)
        places = _fit_parameter(ax, [group.parameters[parameter] for group in groups])
        _fit_means(ax, known)
        for number, name in enumerate(names):
            found = [getattr(group, quantity).get(name) for group in groups]
            points = [_Point(x, each, g.count) for x, each, g in zip(places, found, groups, strict=True) if each]
            joined = not isinstance(groups[0].parameters[parameter], str | bool)
            _draw(ax, [point for point in points if point.found.count], number, len(names), joined=joined)
        ax.set_xlabel(AXIS_TITLES.get(parameter, parameter.replace("_", " ")), fontsize=STYLE.font)
        ax.set_ylabel("" if n % n_columns else title, fontsize=STYLE.font)
        ax.set_title(label(parameters_text(others), 44), fontsize=STYLE.font)
        ax.tick_params(labelsize=STYLE.font, length=2.5)
    if key:
        spacing = {"handlelength": 2.8, "columnspacing": 1.2, "labelspacing": 0.3, "borderpad": 0}
        figure.legend(
            handles=key, loc="outside upper center", ncols=key_columns, frameon=False, fontsize=STYLE.font, **spacing
        )
    return figure


@dataclass(frozen=True)
class _Point:
    x: float
    found: Estimate
    instances: int


def _line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": MARKERS[number % len(MARKERS)],
        "linestyle": DASHES[number % len(DASHES)],
        "linewidth": 1,
        "markersize": 3.6,
        "markeredgewidth": 0.7,
    }


def _is_open(found: Estimate) -> bool:
    return found.mean.exact is None and not are_close(found.mean)


def _draw(ax: Axes, points: Sequence[_Point], number: int, of: int, *, joined: bool) -> None:
    """Whiskers are the confidence interval. A mean that is not known exactly is a bar, hollow at its lower end."""
    step = min(STYLE.dodge, STYLE.most_dodge / of) * (1 if joined else 2)
    shifted = offset_copy(ax.transData, ax.get_figure(), (number - (of - 1) / 2) * step, units="points")  # type: ignore[arg-type]
    style, (bottom, top) = _line_style(number), ax.get_ylim()
    points = sorted(points, key=lambda point: point.x)

    def stroke(x: float, ends: Any, **more: Any) -> None:
        heights = [max(bottom, float(ends.lower)), top if ends.upper is None else float(ends.upper)]
        ax.plot([x, x], heights, color=style["color"], transform=shifted, **more)

    means = [float(point.found.mean.lower or 0) for point in points]
    line = style if joined else style | {"linestyle": ""}
    ax.plot([point.x for point in points], means, transform=shifted, zorder=3, gid="mean", **line)
    for point, mean in zip(points, means, strict=True):
        if point.found.confidence.lower is not None:
            whisker = {"linewidth": 0.6, "marker": "_", "markersize": 2.6, "markeredgewidth": 0.6}
            stroke(point.x, point.found.confidence, gid="confidence", **whisker)
        if _is_open(point.found):
            stroke(point.x, point.found.mean, linewidth=STYLE.bar, alpha=0.4, solid_capstyle="butt", gid="unproved")
            ax.plot(point.x, mean, transform=shifted, zorder=4, markerfacecolor="white", **style)
        if point.found.count < point.instances:
            text = f"  on {point.found.count}"
            ax.text(point.x, mean, text, transform=shifted, fontsize=STYLE.font - 2, va="bottom", color=style["color"])


def _key(names: Sequence[str], estimates: Sequence[Estimate]) -> list[Line2D]:
    titles = ["time-indexed LP" if name == GAP else name.removesuffix(f" {GAP}") for name in names]
    key = [Line2D([], [], label=label(title, 22), **_line_style(n)) for n, title in enumerate(titles)]
    upright: dict[str, Any] = {"color": MUTED, "linestyle": "", "marker": "|", "markersize": 8}
    if any(found.noise is not None for found in estimates):
        key.append(Line2D([], [], label="95% confidence", markeredgewidth=0.8, **upright))
    if any(map(_is_open, estimates)):
        key.append(Line2D([], [], label="unproved range", markeredgewidth=STYLE.bar, alpha=0.5, **upright))
    return key


def _fit_parameter(ax: Axes, values: Sequence[Any]) -> list[float]:
    """Returns each value's place. The axis is logarithmic if that spaces the values more evenly."""
    if isinstance(values[0], str | bool):
        ax.set_xticks(range(len(values)), [label(value_text(value), 14) for value in values])
        ax.set_xlim(-0.5, len(values) - 0.5)
        return list(range(len(values)))
    low, high = min(values), max(values)
    if low > 0 and len(values) > 2 and _closest(list(map(math.log, values))) > _closest(values):
        ax.set_xscale("log")
        ax.set_xlim(low / (high / low) ** 0.07, high * (high / low) ** 0.07)
    else:
        margin = 0.07 * (high - low) or 1
        ax.set_xlim(low - margin, high + margin)
    if len(values) <= STYLE.most_ticks:
        ax.set_xticks(values, [f"{value:,.6g}" for value in values])
    else:
        ax.xaxis.set_major_formatter("{x:,.6g}")
    ax.xaxis.set_minor_locator(NullLocator())
    return list(values)


def _closest(values: Sequence[float]) -> float:
    """The least distance between two of them, as a share of their range."""
    ordered = sorted(values)
    return min(b - a for a, b in itertools.pairwise(ordered)) / (ordered[-1] - ordered[0])


def _fit_means(ax: Axes, estimates: Sequence[Estimate]) -> None:
    """The axis covers 1, which is the optimum, and every interval as far as it is above 0."""
    means = [1.0, *(float(end) for each in estimates for end in (each.mean.lower, each.mean.upper) if end is not None)]
    limits = [float(end) for each in estimates for end in (each.confidence.lower, each.confidence.upper) if end]
    low, high = max(0, min(*means, *limits, 1)), max(*means, *limits, 1)
    if min(means) > 0 and max(means) >= STYLE.logarithmic_from * min(means):
        ax.set_yscale("log")
        ax.set_ylim(max(low, min(means) / 2) / 1.1, high * 1.1)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_minor_formatter(NullFormatter())
        ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    else:
        margin = 0.05 * (high - low) or 0.01
        ax.set_ylim(low - margin, high + margin)
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], min_n_ticks=4))
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.axhline(1, color="#b0b0b0", linewidth=0.5, zorder=0)
