"""A schedule as a Gantt chart. The problem describes it as a `Chart`, and this file draws any such description."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.chart import Band, Chart, Panel
from coflowbench.core.instance import Instance
from coflowbench.core.interval import point
from coflowbench.core.objective import COMPLETION, Objective
from coflowbench.core.problem import GivenObjective
from coflowbench.core.rate_schedule import TOLERANCE
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.catalogue import objective_given, objective_named
from coflowbench.problems.charts import chart_of
from coflowbench.results.figures.style import BOUND, MUTED, axes_or_new, blank, colour, label
from coflowbench.results.text import cost_text

MAX_BARS, PIXELS = 5000, 1600
"""A chart with more bars is sampled into an image this wide, since each bar is an object in a PDF."""
NAMED_PORTS, NAMED_COFLOWS = 40, 20
"""More names than these would overlap on the axis, or in the legend."""
OUTLINED_ROUNDS = 150
"""In a longer schedule, the white outlines would hide the bars."""
LARGE_MARKS = 50
"""More coflows than this get small marks for their releases and completions."""
PANEL_HEIGHT, MOST_HEIGHT = 3.3, 14
"""In inches, the most for one switch, and for all of them."""
NAME_HEIGHT = 0.1
"""The inches that a port's name needs."""
MOST_LANES = 60
"""With more coflows, the lanes of a band are used again."""
ROWS_A_LANE, MOST_ROWS = 0.5, 12
"""A band's height, in rows of ports."""
TONES = {"plain": "black", "muted": MUTED, "faint": "#b6bbc4", "alarm": BOUND}


def plot_schedule(
    schedule: AnySchedule, ax: Axes | None = None, *, legend: bool = True, objective: GivenObjective = COMPLETION
) -> Axes:
    """Draw a schedule with one row for each port, coloured by coflow. Releases are marked above, and completions below.

    Args:
        schedule: A schedule in rounds, with rates, or on parallel switches, each of which gets a panel.
        ax: The Matplotlib axes to draw into. By default, a new figure is made.
        legend: Name the coflows in a legend.
        objective: The objective whose value stands in the title. Under "on-time", a band below the ports shows each
            coflow's window, and whether it is on time, late or rejected.

    Returns:
        The axes. `.figure.savefig(path)` saves them.
    """
    chart = chart_of(schedule, objective_named(objective_given(objective)))
    return _with_titles(chart, axes_or_new(ax, *chart_size(chart)), legend=legend)


def schedule_figure(schedule: AnySchedule, objective: Objective) -> Figure:
    """The same without a screen."""
    chart = chart_of(schedule, objective)
    figure = blank(*chart_size(chart))
    _with_titles(chart, axes_or_new(figure.add_subplot(), 0, 0), legend=True)
    return figure


def _with_titles(chart: Chart, ax: Axes, *, legend: bool) -> Axes:
    keys = [*draw_chart(chart, ax), *_coflow_keys(chart)]
    ax.set_xlabel(f"{chart.time_title}\n{chart.band.caption}" if chart.band else chart.time_title)
    ax.set_title(f"{label(chart.instance.name)}: {chart.value_title} {cost_text(point(chart.value))}", fontsize=10)
    if legend:
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8, labelspacing=0.3)
    return ax


def chart_size(chart: Chart) -> tuple[float, float]:
    """In inches. It is high enough for the rows, and for the legend."""
    instance = chart.instance
    rows, keys = float(instance.n_ports), min(instance.n_coflows, NAMED_COFLOWS)
    if chart.band:
        rows, keys = rows + _band_rows(instance), keys + 2
    legend_height = 1.2 + 0.19 * keys
    if chart.panels[0].title:
        panel = min(PANEL_HEIGHT, 0.5 + 0.15 * rows)
        return 9, min(MOST_HEIGHT, max(2.6, 1 + panel * len(chart.panels), legend_height))
    return 9, min(8, max(2.6, 1.6 + 0.22 * rows, legend_height))


def time_shown(chart: Chart) -> float:
    """Where the time axis ends: at a whole step of the instance's clock."""
    steps = chart.instance.scale.denominator
    last = chart.band.end if chart.band else chart.completion.max(initial=0)
    return max(1, math.ceil(last * steps)) / steps


def palette_of(instance: Instance) -> Floats:
    """A row of red, green, blue and opacity for each coflow."""
    return to_rgba_array([colour(i) for i in range(20)])[np.arange(instance.n_coflows) % 20]


def draw_chart(chart: Chart, ax: Axes, most_names: int = NAMED_PORTS) -> list[Line2D]:
    """All but the titles and the legend. Returns the marks' keys. Heights are in rows of ports, and grow downwards."""
    instance, band, end = chart.instance, chart.band, time_shown(chart)
    palette = palette_of(instance)
    margin = (0.3 + 0.02 * instance.n_ports) / len(chart.panels)
    if chart.panels[0].title:
        _draw_titled_panels(ax, chart, palette, border=2 * margin / (instance.n_ports + 4 * margin))
    else:
        _draw_bars(ax, instance, chart.panels[0], _name_ports(ax, instance, most_names), palette, end)

    top, bottom = -0.5 - margin, instance.n_ports - 0.5 + margin
    if band:
        keys = _draw_band(ax, instance, band, palette, bottom)
        ax.axhline(bottom - margin / 2, color=MUTED, linewidth=0.6)
        bottom += _band_rows(instance)
    else:
        keys = _mark_ends(ax, chart, palette, top, bottom)

    ax.set(xlim=(-0.01 * end, 1.01 * end), ylim=(bottom + margin, top - margin))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=instance.scale == 1))
    return keys


def _coflow_keys(chart: Chart) -> list[Patch]:
    """For the coflows that have flows, unless they are too many. One that sends nothing is grey."""
    instance, remarks = chart.instance, chart.band.remarks if chart.band else {}
    coflows, palette = np.flatnonzero(instance.bottlenecks).tolist(), palette_of(instance)
    keys = []
    for i in coflows if len(coflows) <= NAMED_COFLOWS else ():
        name = label(instance.ids[i], 14)
        shade = palette[i] if chart.completion[i] else TONES["faint"]
        keys.append(Patch(color=shade, label=f"{name} ({remarks[i]})" if i in remarks else name))
    return keys


def _draw_titled_panels(ax: Axes, chart: Chart, palette: Floats, border: float) -> None:
    """They share the time axis. `border` is the share of the height that stays free, above and below."""
    instance, count = chart.instance, len(chart.panels)
    share, inches = (1 - 2 * border) / count, (chart_size(chart)[1] - 1) / count  # the height of each
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    for n, panel in enumerate(chart.panels):
        inset = ax.inset_axes((0, 1 - border - (n + 0.97) * share, 1, 0.94 * share), sharex=ax)
        row_of = _name_ports(inset, instance, min(NAMED_PORTS, int(inches / NAME_HEIGHT)))
        _draw_bars(inset, instance, panel, row_of, palette, time_shown(chart))
        inset.set(ylim=(max(instance.n_ports, 1) - 0.5, -0.5), facecolor=(0, 0, 0, 0.04))
        inset.set_ylabel(panel.title, fontsize=9)
        inset.tick_params(bottom=False, labelbottom=False, labelsize=7)
        inset.spines[["top", "right", "bottom"]].set_visible(False)


def _name_ports(ax: Axes, instance: Instance, most_names: int) -> Ints:
    """Inputs come first. Returns each port's row."""
    n_ports = instance.n_ports
    nodes = sorted(
        range(n_ports),
        key=lambda p: (instance.bipartite and p >= instance.n_inputs, len(instance.labels[p]), instance.labels[p]),
    )
    if instance.bipartite:
        ax.axhline(instance.n_inputs - 0.5, color=MUTED, linewidth=0.6)
    if n_ports <= most_names:
        sides = ["" if not instance.bipartite else "in " if p < instance.n_inputs else "out " for p in nodes]
        ax.set_yticks(
            range(n_ports),
            [side + label(instance.labels[p], 14) for side, p in zip(sides, nodes, strict=True)],
            fontsize=8,
        )
    elif instance.bipartite:
        counts = instance.n_inputs, n_ports - instance.n_inputs
        ax.set_yticks(
            [counts[0] / 2, n_ports - counts[1] / 2],
            [f"{counts[0]} inputs", f"{counts[1]} outputs"],
            rotation=90,
            va="center",
        )
    return np.argsort(nodes)


def _mark_ends(ax: Axes, chart: Chart, palette: Floats, top: float, bottom: float) -> list[Line2D]:
    """Releases above the ports, and completions below. Returns the legend's keys."""
    instance, completion, busy = chart.instance, chart.completion, np.flatnonzero(chart.completion)
    steps, size = instance.scale.denominator, 36 if len(busy) <= LARGE_MARKS else 10
    for times, y, marker in ((instance.releases / steps, top, "v"), (completion, bottom, "^")):
        ax.scatter(times[busy], np.full(len(busy), y), size, palette[busy], marker=marker, clip_on=False, zorder=3)
    if len(busy) <= NAMED_COFLOWS:
        colours = palette[busy].tolist()
        ax.vlines(completion[busy], -0.5, bottom, colors=colours, linewidths=0.7, linestyles=":", zorder=0)
    keys = (("v", "release"), ("^", "completion"))
    return [Line2D([], [], color=MUTED, marker=marker, linestyle="", label=text) for marker, text in keys]


def _band_rows(instance: Instance) -> float:
    """On a switch with many ports, rows are thin, so the band takes more of them."""
    return max(min(MOST_ROWS, ROWS_A_LANE * instance.n_coflows), instance.n_ports / 3)


def _draw_band(ax: Axes, instance: Instance, band: Band, palette: Floats, top: float) -> list[Line2D]:
    """In the rows from `top` on. Returns the legend's keys."""
    lanes = max(1, min(MOST_LANES, instance.n_coflows))
    y = top + (np.argsort(band.order) % lanes + 0.5) * _band_rows(instance) / lanes  # coflow -> its lane's height
    width = 2 if lanes <= MOST_LANES / 3 else 1
    strokes: dict[str, dict[str, Any]] = {"own": {"lw": width}, "alarm": {"lw": 0.6, "linestyle": ":"}}
    for coflows, begin, end, tone in band.spans:
        shades = TONES.get(tone) or palette[coflows].tolist()
        ax.hlines(y[coflows], begin, end, shades, **strokes.get(tone, {"lw": width / 2}))
    keys = []
    for name, marker, coflows, times, tone in band.marks:
        outline = 0.8 if marker in "|x" else 0  # these markers are nothing but their outline
        shades = TONES.get(tone, palette[coflows])
        ax.scatter(times, y[coflows], 18 * width, shades, marker=marker, linewidths=outline, zorder=3)
        keys.append(Line2D([], [], color=TONES.get(tone, MUTED), marker=marker, linestyle="", label=name))
    return keys


def _draw_bars(ax: Axes, instance: Instance, panel: Panel, row_of: Ints, palette: Floats, end: float) -> None:
    if panel.share is None:
        _draw_full_bars(ax, instance, panel, row_of, palette, end)
    elif len(panel.flow):
        _draw_stacked_bars(ax, instance, panel, row_of, palette)


def _draw_full_bars(ax: Axes, instance: Instance, panel: Panel, row_of: Ints, palette: Floats, end: float) -> None:
    flow, n_ports = panel.flow, len(row_of)
    # Each bar is there twice: first in the rows of the senders, and then in those of the receivers.
    row = row_of[np.concatenate([instance.src[flow], instance.dst[flow]])].astype(np.int64)
    owner, begin, stop = np.tile(instance.owner[flow], 2), np.tile(panel.begin, 2), np.tile(panel.end, 2)
    if len(row) <= MAX_BARS:
        # [bar, corner, x or y]
        corners = np.stack([[begin, row - 0.4], [stop, row - 0.4], [stop, row + 0.4], [begin, row + 0.4]]).transpose(
            2, 0, 1
        )
        ax.add_collection(
            PolyCollection(
                list(corners), facecolors=palette[owner], edgecolors="white", linewidths=0.5 * (end <= OUTLINED_ROUNDS)
            )
        )
    else:
        # A pixel without a coflow has the number -1, which picks the transparent colour that is added last.
        image = np.vstack([palette, [0, 0, 0, 0]])[_sample(row, begin, stop, owner, n_ports, end)]
        ax.imshow(image, extent=(0, end, n_ports - 0.5, -0.5), aspect="auto", interpolation="nearest")


def _sample(row: Ints, begin: Floats, stop: Floats, owner: Ints, n_ports: int, end: float) -> Ints:
    """The coflow at the centre of each pixel, or -1. One array pass, however many runs there are."""
    first, last = (np.ceil(times * (PIXELS / end) - 0.5).astype(np.int64) for times in (begin, stop))
    # Each bar adds its coflow's number plus 1 at its first pixel, and takes it away after its last. Bars in a row do
    # not overlap, so the running sum names the bar at each pixel.
    changes = np.zeros((n_ports, PIXELS + 1), dtype=np.int64)
    np.add.at(changes, (row, first), owner + 1)
    np.subtract.at(changes, (row, last), owner + 1)
    return changes.cumsum(axis=1)[:, :-1] - 1


# Bars that share a row. Within a port's row, each coflow gets a height in proportion to its rate.


MAX_CELLS = 20_000
"""With more ports times moments of change, the chart is sampled into an image."""
HEIGHT = 0.8


def _draw_stacked_bars(ax: Axes, instance: Instance, panel: Panel, row_of: Ints, palette: Floats) -> None:
    """In an image, a pixel has the colour of the coflow with the highest rate, and is pale if the port is not full."""
    edges = np.union1d(panel.begin, panel.end)  # the moments at which some rate changes
    if len(edges) * len(row_of) <= MAX_CELLS:
        # [row, interval between two edges]: the rate of the coflows so far, on top of which the next one is drawn.
        used = np.zeros((len(row_of), len(edges)))
        for coflow, row, cell, rate in _rates(instance, panel, row_of, edges):
            top = row + HEIGHT * (0.5 - used[row, cell] - rate)
            bottom, begin, end = top + HEIGHT * rate, edges[cell], edges[cell + 1]
            corners = np.stack([[begin, top], [end, top], [end, bottom], [begin, bottom]]).transpose(2, 0, 1)
            ax.add_collection(PolyCollection(list(corners), facecolors=[palette[coflow]], antialiaseds=False, lw=0))
            used[row, cell] += rate
        return
    # The image is [row, pixel, red, green, blue or opacity]. The opacity adds up the rates on the port.
    image, highest = np.zeros((len(row_of), PIXELS, 4)), np.zeros((len(row_of), PIXELS))
    for coflow, row, cell, rate in _rates(instance, panel, row_of, (np.arange(PIXELS) + 0.5) * edges[-1] / PIXELS):
        image[row, cell, 3] += rate
        leads = rate > highest[row, cell]
        image[row[leads], cell[leads], :3], highest[row[leads], cell[leads]] = palette[coflow, :3], rate[leads]
    extent = 0, edges[-1], len(row_of) - 0.5, -0.5
    ax.imshow(image.clip(0, 1), extent=extent, aspect="auto", interpolation="nearest")


def _rates(instance: Instance, panel: Panel, row_of: Ints, moments: Floats) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """For each coflow, the rows and the numbers of the moments at which it sends, with its rates there."""
    flow, begin, end, rate, _ = panel
    assert rate is not None
    # A bar covers the moments first to stop - 1. Those that cover any are sorted by flow, and so by coflow.
    first, stop = (np.searchsorted(moments, times) for times in (begin, end))
    seen = np.flatnonzero(first < stop)
    seen = seen[np.argsort(flow[seen], kind="stable")]
    for coflow, own in enumerate(np.split(seen, np.searchsorted(flow[seen], instance.offsets[1:-1]))):
        if len(own):
            rows, place = np.unique(
                row_of[np.append(instance.src[flow[own]], instance.dst[flow[own]])], return_inverse=True
            )
            earliest = first[own].min()
            changes = np.zeros((len(rows), stop[own].max() + 1 - earliest))
            # A bar's rate is added where it begins and taken away where it ends, so running sums give the totals.
            for cells, sign in ((first, 1), (stop, -1)):
                np.add.at(changes, (place, np.tile(cells[own] - earliest, 2)), np.tile(sign * rate[own], 2))
            totals = changes.cumsum(axis=1)
            n, cell = np.nonzero(totals > TOLERANCE)
            yield coflow, rows[n], cell + earliest, totals[n, cell]
