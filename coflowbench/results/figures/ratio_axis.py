"""An axis of ratios that is fitted to the data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, MaxNLocator, NullFormatter

from coflowbench.core.interval import Interval

LOGARITHMIC_FROM = 2.5
"""An axis that reaches this factor is logarithmic, or one bad case would squeeze the rest."""
LEAST_RANGE = 1e-3
"""Tables show three decimals, so a narrower axis would show only noise."""
MARGIN = 0.05
"""The share of the axis that lies beyond the last mark. Half as much lies before the first."""
TICKS = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)


def fit_ratios(ax: Axes, ratios: Iterable[Interval], side: Literal["x", "y"] = "x") -> float:
    """The axis covers 1 and every known end. Returns its upper limit."""
    ends = [float(end) for ratio in ratios for end in (ratio.lower, ratio.upper) if end is not None]
    low, high = min([1.0, *ends]), max([1 + LEAST_RANGE, *ends])
    axis = ax.xaxis if side == "x" else ax.yaxis
    if high < LOGARITHMIC_FROM or not low:
        low, high = low - MARGIN / 2 * (high - low), high + MARGIN * (high - low)
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        low, high = low / (high / low) ** (MARGIN / 2), high * (high / low) ** MARGIN
        ax.set(**{f"{side}scale": "log"})
        ticks = TICKS if high < 10 else (1, 2, 5, *10.0 ** np.arange(1, np.log10(high)))
        axis.set_ticks([tick for tick in ticks if tick <= high])
        axis.set_minor_formatter(NullFormatter())
        axis.set_tick_params(which="minor", length=0)
    axis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set(**{f"{side}lim": (low, high)})
    return high
