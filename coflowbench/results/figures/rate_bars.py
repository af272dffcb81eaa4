"""The bars of a Gantt chart with rates. Within a port's row, each coflow gets a height in proportion to its rate."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import TOLERANCE, CheckedSchedule, Pieces, pieces_of

MAX_CELLS, PIXELS = 20_000, 1600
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
    image, highest = np.zeros((len(row_of), PIXELS, 4)), np.zeros((len(row_of), PIXELS))
    for coflow, row, cell, rate in _rates(instance, pieces, row_of, (np.arange(PIXELS) + 0.5) * edges[-1] / PIXELS):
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
