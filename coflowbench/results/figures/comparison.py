"""Schedules of one instance, one below the other on one time axis, to show why one of them loses."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import zip_longest

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coflowbench.core.chart import Chart
from coflowbench.core.interval import point
from coflowbench.core.objective import Objective
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.charts import chart_of
from coflowbench.results.figures.gantt import NAMED_COFLOWS, chart_size, draw_chart, palette_of, time_shown
from coflowbench.results.figures.style import (
    COLUMN,
    FONT,
    SMALL_FONT,
    add_key,
    axes_or_new,
    blank,
    key_height,
    label,
    name_axes,
    wrapped,
)
from coflowbench.results.losses import losses
from coflowbench.results.text import cost_text

ROW_HEIGHT, FRAME_HEIGHT, MOST_HEIGHT = 0.115, 0.5, 3
"""In inches: a port's row, a chart's title and marks, and a whole chart."""
MOST_NAMED = int((MOST_HEIGHT - FRAME_HEIGHT) / ROW_HEIGHT)
"""More ports than these are too close together for their names."""


def compared_schedules(
    schedules: Sequence[tuple[str, AnySchedule]], objective: Objective, values: Sequence[Fraction] = ()
) -> Figure:
    """Each has a title. The legend gives the weights: of all coflows, or if they are many, of those that cost most.

    The schedules' `values` are given if the objective cannot work them out, and so cannot tell who costs most.
    """
    charts = [chart_of(schedule, objective, value) for (_, schedule), value in zip_longest(schedules, values)]
    weights = _weight_keys([schedule for _, schedule in schedules], None if values else objective)
    figure = blank(COLUMN, 1)
    axes = figure.subplots(len(charts), sharex=True, squeeze=False)[:, 0]
    for ax, chart, (title, _) in zip(axes, charts, schedules, strict=True):
        marks = draw_chart(chart, axes_or_new(ax, 0, 0), MOST_NAMED)
        remarks = [chart.band.caption] if chart.band else []
        heading = wrapped(f"{title}: {chart.value_title} {cost_text(point(chart.value))}", 44)
        name_axes(ax, chart.time_title if ax is axes[-1] else "")
        ax.set_title("\n".join([heading, *remarks]), fontsize=FONT)
        ax.tick_params(axis="y", labelsize=SMALL_FONT)
    end = max(map(time_shown, charts))
    axes[0].set_xlim(-0.02 * end, 1.02 * end)
    axes[0].xaxis.set_major_locator(MaxNLocator(5, integer=charts[0].instance.scale == 1))
    keys = [*marks, *weights]
    add_key(figure, keys, below=True)
    figure.set_figheight(0.35 + sum(map(_height, charts)) + key_height(keys))
    return figure


def _height(chart: Chart) -> float:
    if chart.panels[0].title:
        return chart_size(chart)[1] - FRAME_HEIGHT
    height = min(MOST_HEIGHT, FRAME_HEIGHT + ROW_HEIGHT * max(4, chart.instance.n_ports))
    return 1.5 * height if chart.band else height


def _weight_keys(schedules: Sequence[AnySchedule], objective: Objective | None) -> list[Patch]:
    instance = schedules[0].instance
    coflows = np.flatnonzero(instance.bottlenecks).tolist()
    if len(coflows) > NAMED_COFLOWS:
        if objective is None:
            return []
        best = min(schedules, key=lambda schedule: objective.badness(objective.of(schedule)))
        coflows = list(dict.fromkeys(loss.number for each in schedules for loss in losses(each, best, objective)))
    palette = palette_of(instance)
    return [
        Patch(color=palette[i], label=f"{label(instance.ids[i], 14)}: weight {float(instance.weights[i]):.4g}")
        for i in coflows
    ]
