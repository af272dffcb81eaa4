"""A schedule as a Gantt chart."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.interval import point
from coflowbench.core.objective import COMPLETION, Objective
from coflowbench.core.rate_schedule import TOLERANCE, CheckedSchedule, Pieces, RateSchedule, pieces_of
from coflowbench.core.schedule import AnySchedule, Schedule
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.problems.catalogue import objective_named, objectives
from coflowbench.results.figures.deadline_lanes import GREY, band_rows, draw_lanes, fates, time_shown
from coflowbench.results.figures.style import MUTED, axes_or_new, colour, label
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


def gantt_size(schedule: AnySchedule, objective: str = COMPLETION) -> tuple[float, float]:
    instance = schedule.instance
    rows, keys = float(instance.n_ports), min(instance.n_coflows, NAMED_COFLOWS)
    if _scored_by(schedule, objective).uses_deadlines:
        rows, keys = rows + band_rows(schedule), keys + 2
    if isinstance(schedule, SwitchSchedule):
        panel = min(PANEL_HEIGHT, 0.5 + 0.15 * rows)
        return 9, min(MOST_HEIGHT, max(2.6, 1 + panel * schedule.fabric.count, 1.2 + 0.19 * keys))
    return 9, min(8, max(2.6, 1.6 + 0.22 * rows, 1.2 + 0.19 * keys))


def _scored_by(schedule: AnySchedule, objective: str) -> Objective:
    """A schedule that leaves coflows out has a value only where there are deadlines."""
    named = objective_named(objective)
    if schedule.left_out.any() and not named.uses_deadlines:
        return next(each for each in objectives().values() if each.uses_deadlines)
    return named


def plot_schedule(
    schedule: AnySchedule, ax: Axes | None = None, *, legend: bool = True, objective: str = COMPLETION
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
    instance, ax = schedule.instance, axes_or_new(ax, *gantt_size(schedule, objective))
    scored, steps = _scored_by(schedule, objective), instance.scale.denominator  # the arrays' units in a user's one
    last = time_shown(schedule) if scored.uses_deadlines else float(schedule.completion.max(initial=0)) / steps
    end = max(1, math.ceil(last * steps)) / steps
    palette = to_rgba_array([colour(i) for i in range(20)])[np.arange(instance.n_coflows) % 20]
    margin = 0.3 + 0.02 * instance.n_ports
    if isinstance(schedule, SwitchSchedule):
        margin /= schedule.fabric.count
        _draw_panels(ax, schedule, palette, end, 2 * margin / (instance.n_ports + 4 * margin))
    elif isinstance(schedule, Schedule) and steps == 1:
        runs = schedule.flow, schedule.start - 1, schedule.start - 1 + schedule.length
        _draw_runs(ax, instance, runs, _name_ports(ax, instance), palette, end)
    else:
        row_of = _name_ports(ax, instance)
        if isinstance(schedule, Schedule | RateSchedule) and schedule.n_rows:
            draw_rates(ax, schedule, row_of, palette)

    top, bottom = -0.5 - margin, instance.n_ports - 0.5 + margin
    axis = "time (rounds)" if steps == 1 and not isinstance(schedule, SwitchSchedule) else "time"
    names = {i: label(instance.ids[i], 14) for i in np.flatnonzero(instance.bottlenecks).tolist()}
    if scored.uses_deadlines:
        fate = fates(schedule, scored)
        keys = draw_lanes(ax, schedule, fate, palette, bottom)
        names = {i: name if fate[i] == "on time" else f"{name} ({fate[i]})" for i, name in names.items()}
        axis += "\n" + ", ".join(f"{fate.count(word)} {word}" for word in ("on time", "late", "rejected"))
        palette[schedule.left_out] = to_rgba_array(GREY)
        ax.axhline(bottom - margin / 2, color=MUTED, linewidth=0.6)
        bottom += band_rows(schedule)
    else:
        keys = _mark_ends(ax, schedule, palette, top, bottom)
    ax.set(
        xlim=(-0.01 * end, 1.01 * end),
        ylim=(bottom + margin, top - margin),
        xlabel=axis,
    )
    ax.set_title(f"{label(instance.name)}: {scored.title} {cost_text(point(scored.of(schedule)))}", fontsize=10)
    ax.xaxis.set_major_locator(MaxNLocator(integer=steps == 1))
    if legend:
        patches = [Patch(color=palette[i], label=name) for i, name in names.items() if len(names) <= NAMED_COFLOWS]
        ax.legend(
            handles=[*keys, *patches],
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize=8,
            labelspacing=0.3,
        )
    return ax


def _draw_panels(ax: Axes, schedule: SwitchSchedule, palette: Floats, end: float, border: float) -> None:
    """They share the time axis. `border` is the share of the height that stays free, above and below."""
    instance, fabric = schedule.instance, schedule.fabric
    rows = max(instance.n_ports, 1)
    band, inches = (1 - 2 * border) / fabric.count, (gantt_size(schedule)[1] - 1) / fabric.count
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    for h, speed in enumerate(map(float, fabric.speeds)):
        panel = ax.inset_axes((0, 1 - border - (h + 0.97) * band, 1, 0.94 * band), sharex=ax)
        own = schedule.switch == h
        before = schedule.start[own] - 1
        runs = schedule.flow[own], before / speed, (before + schedule.length[own]) / speed
        row_of = _name_ports(panel, instance, min(NAMED_PORTS, int(inches / NAME_HEIGHT)))
        _draw_runs(panel, instance, runs, row_of, palette, end)
        name = f"switch {h}" if speed == 1 else f"switch {h}, speed {speed:g}"
        panel.set(ylim=(rows - 0.5, -0.5), facecolor=(0, 0, 0, 0.04))
        panel.set_ylabel(name, fontsize=9)
        panel.tick_params(bottom=False, labelbottom=False, labelsize=7)
        panel.spines[["top", "right", "bottom"]].set_visible(False)


def _name_ports(ax: Axes, instance: Instance, most_names: int = NAMED_PORTS) -> Ints:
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


def _mark_ends(ax: Axes, schedule: AnySchedule, palette: Floats, top: float, bottom: float) -> list[Line2D]:
    """Releases above the ports, and completions below. Returns the legend's keys."""
    instance, busy = schedule.instance, np.flatnonzero(schedule.completion)
    steps, size = instance.scale.denominator, 36 if len(busy) <= LARGE_MARKS else 10
    completion = schedule.completion.astype(float) / steps
    for times, y, marker in ((instance.releases / steps, top, "v"), (completion, bottom, "^")):
        ax.scatter(times[busy], np.full(len(busy), y), size, palette[busy], marker=marker, clip_on=False, zorder=3)
    if len(busy) <= NAMED_COFLOWS:
        colours = palette[busy].tolist()
        ax.vlines(completion[busy], -0.5, bottom, colors=colours, linewidths=0.7, linestyles=":", zorder=0)
    keys = (("v", "release"), ("^", "completion"))
    return [Line2D([], [], color=MUTED, marker=marker, linestyle="", label=text) for marker, text in keys]


def _draw_runs(
    ax: Axes, instance: Instance, runs: Sequence[np.ndarray], row_of: Ints, palette: Floats, end: float
) -> None:
    """The runs are flows, and the times at which they begin and stop."""
    flow, n_ports = runs[0], len(row_of)
    row = row_of[np.concatenate([instance.src[flow], instance.dst[flow]])].astype(np.int64)
    owner, begin, stop = (np.tile(column, 2) for column in (instance.owner[flow], *runs[1:]))
    if len(row) <= MAX_BARS:
        corners = np.stack([[begin, row - 0.4], [stop, row - 0.4], [stop, row + 0.4], [begin, row + 0.4]]).transpose(
            2, 0, 1
        )
        ax.add_collection(
            PolyCollection(
                list(corners), facecolors=palette[owner], edgecolors="white", linewidths=0.5 * (end <= OUTLINED_ROUNDS)
            )
        )
    else:
        image = np.vstack([palette, [0, 0, 0, 0]])[_sample(row, begin, stop, owner, n_ports, end)]
        ax.imshow(image, extent=(0, end, n_ports - 0.5, -0.5), aspect="auto", interpolation="nearest")


def _sample(row: Ints, begin: Ints, stop: Ints, owner: Ints, n_ports: int, end: float) -> Ints:
    """The coflow at the centre of each pixel, or -1. One array pass, however many runs there are."""
    first, last = (np.ceil(times * (PIXELS / end) - 0.5).astype(np.int64) for times in (begin, stop))
    changes = np.zeros((n_ports, PIXELS + 1), dtype=np.int64)
    np.add.at(changes, (row, first), owner + 1)
    np.subtract.at(changes, (row, last), owner + 1)
    return changes.cumsum(axis=1)[:, :-1] - 1


# The bars of a Gantt chart with rates. Within a port's row, each coflow gets a height in proportion to its rate.


MAX_CELLS, RATE_PIXELS = 20_000, 1600
"""With more ports times moments of change, the chart is sampled into an image this wide."""
HEIGHT = 0.8


def draw_rates(ax: Axes, schedule: CheckedSchedule, row_of: Ints, palette: Floats) -> None:
    """In an image, a pixel has the colour of the coflow with the highest rate, and is pale if the port is not full."""
    instance, pieces = schedule.instance, pieces_of(schedule)
    begins, ends = (times.astype(float) / instance.scale.denominator for times in (pieces.begin, pieces.end))
    pieces, edges = pieces._replace(begin=begins, end=ends), np.union1d(begins, ends)
    if len(edges) * len(row_of) <= MAX_CELLS:
        used = np.zeros((len(row_of), len(edges)))
        for coflow, row, cell, rate in _rates(instance, pieces, row_of, edges):
            top = row + HEIGHT * (0.5 - used[row, cell] - rate)
            bottom, begin, end = top + HEIGHT * rate, edges[cell], edges[cell + 1]
            corners = np.stack([[begin, top], [end, top], [end, bottom], [begin, bottom]]).transpose(2, 0, 1)
            ax.add_collection(PolyCollection(list(corners), facecolors=[palette[coflow]], antialiaseds=False, lw=0))
            used[row, cell] += rate
        return
    image, highest = np.zeros((len(row_of), RATE_PIXELS, 4)), np.zeros((len(row_of), RATE_PIXELS))
    for coflow, row, cell, rate in _rates(
        instance, pieces, row_of, (np.arange(RATE_PIXELS) + 0.5) * edges[-1] / RATE_PIXELS
    ):
        image[row, cell, 3] += rate
        leads = rate > highest[row, cell]
        image[row[leads], cell[leads], :3], highest[row[leads], cell[leads]] = palette[coflow, :3], rate[leads]
    extent = 0, edges[-1], len(row_of) - 0.5, -0.5
    ax.imshow(image.clip(0, 1), extent=extent, aspect="auto", interpolation="nearest")


def _rates(
    instance: Instance, pieces: Pieces, row_of: Ints, moments: Floats
) -> Iterator[tuple[int, Ints, Ints, Floats]]:
    """For each coflow, the rows and the numbers of the moments at which it sends, with its rates there."""
    flow, begin, end, rate = pieces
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
            for cells, sign in ((first, 1), (stop, -1)):
                np.add.at(
                    changes, (place, np.tile(cells[own] - earliest, 2)), np.tile(sign * rate[own].astype(float), 2)
                )
            totals = changes.cumsum(axis=1)
            n, cell = np.nonzero(totals > TOLERANCE)
            yield coflow, rows[n], cell + earliest, totals[n, cell]
