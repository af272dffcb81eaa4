"""What all figures share."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from coflowbench.core.errors import InputError
from coflowbench.core.interval import Interval
from coflowbench.formats.files.access import write_atomically
from coflowbench.results.tables import printable

if TYPE_CHECKING:
    from matplotlib.typing import ColorType


PROVED, OPEN, BOUND, MUTED = "#1f5fa8", "#c46a00", "#b3261e", "#6b7280"
"""Open intervals are also hollow or dashed, so that they differ in print."""
DPI = 150
"""Sharp on a screen, and small enough to embed in the page. For print there is the PDF."""
PRINT_DPI = 300
"""For figures at a paper's size, which the page shows enlarged."""
HALF, WIDE, HEIGHT = 6.4, 13, 3.8
"""Inches for a figure on the page, which has two of the first width in a row, or one of the second."""
IMAGE_FORMATS = ("png", "pdf", "svg")


def colour(n: int) -> ColorType:
    """Ten strong colours, then ten light ones, and round again."""
    return colormaps["tab20"]((2 * n + n // 10 % 2) % 20)


def label(text: str, width: int = 28) -> str:
    """A name as Matplotlib text: short, and never mathematics or a hidden legend entry."""
    text = printable(text)
    text = text if len(text) <= width else text[: width - 1] + "…"
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # so that a notebook shows it

        ax = plt.figure(figsize=(width, height), layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def logarithmic_counts(ax: Axes) -> None:
    """For an x axis that has its data, from 1 on. A short one gets more ticks than the powers of ten."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 4 * low:
        ax.xaxis.set_major_locator(MaxNLocator(6))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def blank(width: float, height: float) -> Figure:
    """A figure that needs no screen."""
    return Figure((width, height), layout="constrained")


def image_bytes(figure: Any, format: str, dpi: int = DPI) -> bytes:
    buffer = io.BytesIO()
    # Publishers refuse Type 3 fonts. A letter that the font lacks is drawn as a box.
    # A user's matplotlibrc may ask for LaTeX, which need not be installed, and would choke on many names.
    with rc_context({"pdf.fonttype": 42, "text.usetex": False}), warnings.catch_warnings(action="ignore"):
        for text in figure.findobj(Text):
            text.set_usetex(False)
        figure.savefig(buffer, format=format, dpi=dpi)
    return buffer.getvalue()


def image_format(path: Path) -> str:
    if path.suffix[1:].lower() not in IMAGE_FORMATS:
        raise InputError(f"{path}: a figure is saved as .png, .pdf or .svg")
    return path.suffix[1:].lower()


def save(figure: Any, path: Path) -> None:
    write_atomically(path, image_bytes(figure, image_format(path)))


# An axis of ratios that is fitted to the data.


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
