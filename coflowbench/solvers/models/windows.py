"""What the LPs in arrays share: a flow has an amount in each interval of its window, which loads two ports.

An interval is a cell of a grid, or a block between two events.
"""

from __future__ import annotations

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.instance import Instance


def amount_columns(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The window n and the interval of each amount. Window n has the intervals first[n] to stop[n] - 1."""
    return np.repeat(np.arange(len(first)), stop - first), ranges(first, stop)


def capacity_rows(instance: Instance, flow: Ints, interval: Ints) -> tuple[Ints, Ints]:
    """A row for each interval and port that some amount loads.

    Returns each row's interval * ports + port, and rows[end, amount], with the source's end first.
    """
    ends = np.stack([instance.src[flow], instance.dst[flow]])
    places, rows = np.unique((interval * instance.n_ports + ends).ravel(), return_inverse=True)
    return places, rows.reshape(2, -1)
