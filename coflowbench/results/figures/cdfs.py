"""The distributions of the coflows' CCTs and slowdowns, as systems papers plot them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from coflowbench.results.figures.style import axes_or_new, colour, label, logarithmic_counts
from coflowbench.results.records import Result, algorithm_names
from coflowbench.results.summary import pooled

CDF_SIZE = 6, 3.8
TITLES = {"cct": "CCT (rounds)", "slowdown": "slowdown: CCT / the coflow's time alone"}


def plot_cdf(what: str, results: Sequence[Result], ax: Axes | None = None) -> Axes:
    """A line for each algorithm, dashed if its times are reported."""
    ax = axes_or_new(ax, *CDF_SIZE)
    names = algorithm_names(results)
    for name, values in pooled(results, what).items():
        distinct, counts = np.unique(values, return_counts=True)
        reported = any(name in result.algorithms and result.algorithms[name].reported for result in results)
        ax.step(
            np.append(distinct[0], distinct),
            np.append(0, counts.cumsum() / len(values)),
            where="post",
            color=colour(names.index(name)),
            linestyle="--" if reported else "-",
            label=f"{label(name)} (reported)" if reported else label(name),
        )
    ax.set(ylim=(0, 1.02), xlabel=TITLES[what], ylabel="coflows with at most this")
    logarithmic_counts(ax)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    return ax
