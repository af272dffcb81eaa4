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

from coflowbench.results.figures.style import (
    FONT,
    MUTED,
    Look,
    finite_ends,
    label,
    looks_of,
    name_axes,
    panel_figure,
    wrapped,
)
from coflowbench.results.groups import GAP, Estimate, Group
from coflowbench.results.records import shared_variant
from coflowbench.results.text import are_close, parameters_text, value_text

Panels = Mapping[tuple[tuple[str, Any], ...], Sequence[Group]]
"""What `series_along` gives: for each value of the other parameters, the groups along this one."""

DODGE, MOST_DODGE = 3.6, 16
"""The points between the algorithms at one value, so that their whiskers stay apart, and for all of them together."""
BAR = 3.2
"""The width in points of the bar for an unproved mean."""
MOST_TICKS = 9
"""With more values than this, the ticks are not at the values."""
LOGARITHMIC_FROM = 5
"""Means that differ by this factor get a logarithmic axis."""
FEWER = "†"
"""It stands above the panel, where a mean is over fewer instances than its group has."""
AXIS_TITLES = {"coflows": "number of coflows", "ports": "number of ports", "first": "number of coflows kept"}


def ratio_curves(parameter: str, panels: Panels, looks: Mapping[str, Look] | None = None) -> Figure:
    """`looks` are those of the whole experiment, if these panels are only some of it."""
    results = [result for groups in panels.values() for group in groups for result in group.results]
    title = f"mean {shared_variant(results).objective.title} / optimum"
    return _figure(parameter, panels, "algorithms", title, looks or looks_of(results))


def gap_curves(parameter: str, panels: Panels) -> Figure:
    names = dict.fromkeys(name for groups in panels.values() for group in groups for name in group.gaps)
    titles = {name: "time-indexed LP" if name == GAP else name.removesuffix(f" {GAP}") for name in names}
    looks = {name: Look.numbered(n, title) for n, (name, title) in enumerate(titles.items())}
    return _figure(parameter, panels, "gaps", "mean integrality gap", looks)


@dataclass(frozen=True)
class _MeanPoint:
    x: float
    found: Estimate
    is_over_fewer: bool


def _figure(parameter: str, panels: Panels, quantity: str, title: str, looks: Mapping[str, Look]) -> Figure:
    """`quantity` is the attribute of a group that has the estimates. All panels have the same axis for them."""
    estimates = [(each, g) for groups in panels.values() for g in groups for each in getattr(g, quantity).values()]
    known = [found for found, _ in estimates if found.count]
    any_fewer = any(0 < found.count < group.count for found, group in estimates)
    figure = panel_figure(len(panels), [*(look.key() for look in looks.values()), *_further_keys(known, any_fewer)])
    for ax, (others, groups) in zip(figure.axes, panels.items(), strict=True):
        values = [group.parameters[parameter] for group in groups]
        places, joined = _fit_parameter(ax, values), _are_numbers(values)
        _fit_means(ax, known)
        # The algorithms stand side by side at each value, this many points apart.
        step = min(DODGE, MOST_DODGE / max(1, len(looks))) * (1 if joined else 2)
        for n, (name, look) in enumerate(looks.items()):
            found = [getattr(group, quantity).get(name) for group in groups]
            points = [
                _MeanPoint(x, each, each.count < group.count)
                for x, each, group in zip(places, found, groups, strict=True)
                if each and each.count
            ]
            _draw(ax, points, look, shift=(n - (len(looks) - 1) / 2) * step, joined=joined)
        x_title = AXIS_TITLES.get(parameter, label(parameter.replace("_", " "), 44))
        name_axes(ax, x_title, wrapped(title, 24 if len(panels) == 1 else 20))
        ax.set_title(wrapped(parameters_text(others), 44), fontsize=FONT, pad=10 if any_fewer else 4)
    return figure


def _are_numbers(values: Sequence[Any]) -> bool:
    return not any(isinstance(value, str | bool) for value in values)


def _is_open(found: Estimate) -> bool:
    return found.mean.exact is None and not are_close(found.mean)


def _draw(ax: Axes, points: Sequence[_MeanPoint], look: Look, shift: float, *, joined: bool) -> None:
    """Whiskers are the confidence interval. A mean that is not known exactly is a bar, hollow at its lower end.

    Everything is moved to the right by `shift` points.
    """
    figure: Any = ax.get_figure()
    shifted = offset_copy(ax.transData, figure, shift, units="points")
    above = offset_copy(ax.get_xaxis_transform(), figure, shift, 1, units="points")  # heights are shares of the axis
    bottom, top = ax.get_ylim()
    points = sorted(points, key=lambda point: point.x)

    def stroke(x: float, ends: Any, **more: Any) -> None:
        heights = [max(bottom, float(ends.lower)), top if ends.upper is None else min(top, float(ends.upper))]
        ax.plot([x, x], heights, color=look.colour, transform=shifted, **more)

    means = [float(point.found.mean.lower or 0) for point in points]
    line = look.line if joined else look.line | {"linestyle": ""}
    ax.plot(
        [point.x for point in points],
        means,
        transform=shifted,
        zorder=3,
        gid="mean",
        label=label(look.label, 99),
        **line,
    )
    for point, mean in zip(points, means, strict=True):
        if point.found.confidence.lower is not None:
            whisker = {"linewidth": 0.6, "marker": "_", "markersize": 2.6, "markeredgewidth": 0.6}
            stroke(point.x, point.found.confidence, gid="confidence", **whisker)
        if _is_open(point.found):
            stroke(point.x, point.found.mean, linewidth=BAR, alpha=0.4, solid_capstyle="butt", gid="unproved")
            ax.plot(point.x, mean, transform=shifted, zorder=4, markerfacecolor="white", **look.line)
        if point.is_over_fewer:
            ax.text(point.x, 1, FEWER, transform=above, fontsize=FONT, ha="center", va="bottom", color=look.colour)


def _further_keys(estimates: Sequence[Estimate], any_fewer: bool) -> list[Line2D]:
    keys = []
    upright: dict[str, Any] = {"color": MUTED, "linestyle": "", "marker": "|", "markersize": 7}
    if any(found.noise is not None for found in estimates):
        keys.append(Line2D([], [], label="95% confidence", markeredgewidth=0.8, **upright))
    if any(map(_is_open, estimates)):
        keys.append(Line2D([], [], label="unproved range", markeredgewidth=BAR, alpha=0.5, **upright))
    if any_fewer:
        keys.append(Line2D([], [], label="on fewer instances", markeredgewidth=0, **upright | {"marker": r"$\dagger$"}))
    return keys


def _fit_parameter(ax: Axes, values: Sequence[Any]) -> list[float]:
    """Returns each value's place. The axis is logarithmic if that spaces the values more evenly."""
    if not _are_numbers(values):
        ax.set_xticks(range(len(values)), [wrapped(value_text(value), max(4, 42 // len(values))) for value in values])
        ax.set_xlim(-0.5, len(values) - 0.5)
        return list(range(len(values)))
    low, high = min(values), max(values)
    if low > 0 and len(values) > 2 and _closest(list(map(math.log, values))) > _closest(values):
        ax.set_xscale("log")
        ax.set_xlim(low / (high / low) ** 0.07, high * (high / low) ** 0.07)
    else:
        margin = 0.07 * (high - low) or 1
        ax.set_xlim(low - margin, high + margin)
    if len(values) <= MOST_TICKS:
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
    means = [1.0, *(end for each in estimates for end in finite_ends(each.mean))]
    limits = [end for each in estimates for end in finite_ends(each.confidence)]
    low, high = max(0, min(*means, *limits, 1)), max(*means, *limits, 1)
    if min(means) > 0 and max(means) >= LOGARITHMIC_FROM * min(means):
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
