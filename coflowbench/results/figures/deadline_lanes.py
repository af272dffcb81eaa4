"""The band under a Gantt chart that shows each coflow's window, and whether it was on time, late or rejected."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from coflowbench.core.arrays import Floats
from coflowbench.core.objective import Objective
from coflowbench.core.schedule import AnySchedule
from coflowbench.results.figures.style import BOUND, MUTED

MOST_LANES = 60
"""With more coflows, the lanes are used again, in order of release."""
ROWS_A_LANE, MOST_ROWS = 0.5, 12
"""The band's height, in rows of ports."""
FARTHEST = 2
"""The time axis grows to show the deadlines, up to this many times the last completion."""
GREY = "#b6bbc4"


def band_rows(schedule: AnySchedule) -> float:
    """On a switch with many ports, rows are thin, so the band takes more of them."""
    instance = schedule.instance
    return max(min(MOST_ROWS, ROWS_A_LANE * instance.n_coflows), instance.n_ports / 3)


def time_shown(schedule: AnySchedule) -> float:
    """In the user's units."""
    instance = schedule.instance
    last = float(instance.in_user_units(schedule.completion.max(initial=0)))
    latest = float(max((deadline for deadline in instance.user_deadlines if deadline is not None), default=0))
    return max(last, min(latest, FARTHEST * last)) if last else latest


def fates(schedule: AnySchedule, objective: Objective) -> list[str]:
    pairs = zip(schedule.left_out.tolist(), objective.missed(schedule), strict=True)
    return ["rejected" if rejected else "late" if missed else "on time" for rejected, missed in pairs]


def draw_lanes(ax: Axes, schedule: AnySchedule, fate: list[str], palette: Floats, top: float) -> list[Line2D]:
    """Each coflow has a line from its release to its deadline, in the rows from `top` on. Returns the legend's keys."""
    instance, steps = schedule.instance, schedule.instance.scale.denominator
    deadline = np.array([np.nan if time is None else float(time) for time in instance.user_deadlines])
    release, completion = instance.releases / steps, schedule.completion.astype(float) / steps
    order = np.lexsort((deadline, release))
    lanes = max(1, min(MOST_LANES, len(order)))
    y = top + (np.argsort(order) % lanes + 0.5) * band_rows(schedule) / lanes
    rejected, late = (np.array(fate) == word for word in ("rejected", "late"))
    sent, width = completion > 0, 2 if lanes <= MOST_LANES / 3 else 1

    reach = np.where(np.isnan(deadline), completion, deadline)
    ax.hlines(y[sent], release[sent], reach[sent], palette[sent].tolist(), linewidth=width)
    ax.hlines(y[rejected], release[rejected], reach[rejected], GREY, linewidth=width / 2)
    ax.hlines(y[late], deadline[late], completion[late], BOUND, linewidth=0.6, linestyle=":")
    marks = (
        ("deadline", "|", "black", deadline, sent),
        ("on time", "o", palette, completion, sent & ~late),
        ("late", "X", BOUND, completion, late),
        ("rejected", "x", MUTED, np.where(np.isnan(deadline), release, deadline), rejected),
    )
    keys = []
    for text, marker, colour, times, shown in marks:
        own = colour if isinstance(colour, str) else colour[shown]
        outline = 0.8 if marker in "|x" else 0
        ax.scatter(times[shown], y[shown], 18 * width, own, marker=marker, linewidths=outline, zorder=3)
        keys.append(Line2D([], [], color=own if isinstance(own, str) else MUTED, marker=marker, ls="", label=text))
    return keys
