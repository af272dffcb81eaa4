"""The one style of all figures: a paper's column wide, with the same look for an algorithm in each of them."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from coflowbench.core.arrays import Floats
from coflowbench.core.errors import InputError
from coflowbench.core.interval import Interval
from coflowbench.formats.files.access import write_atomically
from coflowbench.results.records import Result, algorithm_labels
from coflowbench.results.tables import printable

if TYPE_CHECKING:
    from matplotlib.typing import ColorType


PROVED, OPEN, BOUND, MUTED = "#1f5fa8", "#c46a00", "#b3261e", "#6b7280"
"""Open intervals are also hollow or dashed, so that they differ in print."""
DPI = 300
"""Figures have a paper's size, and a screen shows them enlarged. For print there is the PDF."""
SCREEN_DPI = 150
COLUMN, PAGE = 3.33, 7.0
"""In inches, one column of a two-column paper in the templates of ACM and USENIX, and both."""
PANEL_HEIGHT, STACKED_HEIGHT, KEY_ROW = 1.95, 1.55, 0.145
"""In inches: a panel by itself, one of several, and a row of the legend."""
MOST_STACKED = 4
"""So many panels fit one below the other in a column. More are spread over the width of the page."""
FONT, SMALL_FONT = 8, 7
"""In points."""
KEY_LETTERS, KEY_SAMPLE = 56, 9
"""The letters that fit across a column in a legend, and as many as each entry's sample and spacing take."""
IMAGE_FORMATS = ("png", "pdf", "svg")


COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's, which stay apart for colour-blind readers. In grey, the markers and dashes tell the lines apart."""
MARKERS = "os^Dv<>PXp*h"
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2, 2)), (0, (4, 1, 1, 1, 1, 1)))


class Look(NamedTuple):
    """How one algorithm is drawn."""

    label: str
    colour: str
    marker: str
    dashes: Any

    @classmethod
    def numbered(cls, n: int, label: str) -> Look:
        return cls(label, COLOURS[n % len(COLOURS)], MARKERS[n % len(MARKERS)], DASHES[n % len(DASHES)])

    @property
    def line(self) -> dict[str, Any]:
        """The keywords for Matplotlib's `plot`."""
        sizes = {"linewidth": 1, "markersize": 3.6, "markeredgewidth": 0.7}
        return {"color": self.colour, "marker": self.marker, "linestyle": self.dashes, **sizes}

    def key(self, remark: str = "") -> Line2D:
        """Its entry in a legend."""
        text = f"{self.label} ({remark})" if remark else self.label
        return Line2D([], [], label=wrapped(text, KEY_LETTERS - KEY_SAMPLE), **self.line)


def looks_of(results: Sequence[Result]) -> dict[str, Look]:
    """By the algorithms' names. A look follows from the place of its algorithm in the run."""
    return {name: Look.numbered(n, text) for n, (name, text) in enumerate(algorithm_labels(results).items())}


def colour(n: int) -> ColorType:
    """For coflows. Ten strong colours, then ten light ones, and round again."""
    return colormaps["tab20"]((2 * n + n // 10 % 2) % 20)


def label(text: str, width: int = 28) -> str:
    """A name as Matplotlib text: short, and never mathematics or a hidden legend entry."""
    text = printable(text)
    text = text if len(text) <= width else text[: width - 1] + "…"
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def wrapped(text: str, width: int) -> str:
    """The same for a text that must be shown whole."""
    return "\n".join(label(line, width) for line in textwrap.wrap(printable(text), width))


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        ax = shown_figure(width, height).add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_axes(ax: Axes, x: str = "", y: str = "", title: str = "") -> None:
    """Each in the style's font."""
    ax.set_xlabel(x, fontsize=FONT)
    ax.set_ylabel(y, fontsize=FONT)
    ax.set_title(title, fontsize=FONT)
    ax.tick_params(labelsize=FONT, length=2.5, pad=2)


def _key_columns(keys: Sequence[Artist], width: float) -> int:
    """The most with which a legend fits this width. Matplotlib fills it column by column."""
    lengths = [max(map(len, str(key.get_label()).split("\n"))) + KEY_SAMPLE for key in keys]
    for count in range(len(keys), 1, -1):
        if sum(max(column) for column in np.array_split(lengths, count)) <= KEY_LETTERS * width / COLUMN:
            return count
    return 1


def key_height(keys: Sequence[Artist], width: float = COLUMN) -> float:
    lines = [str(key.get_label()).count("\n") + 1 for key in keys]
    return KEY_ROW * float(max(sum(column) for column in np.array_split(lines, _key_columns(keys, width))))


def add_key(place: Axes | Figure, keys: Sequence[Artist], *, below: bool = False) -> None:
    """The legend of one panel, or of a whole figure. It stands outside the axes, so that it hides no data."""
    if not keys:
        return
    spacing: dict[str, Any] = {"handlelength": 2.6, "handletextpad": 0.5, "columnspacing": 1, "labelspacing": 0.25}
    spacing |= {"handles": keys, "frameon": False, "fontsize": SMALL_FONT, "borderpad": 0}
    if isinstance(place, Figure):
        side: Any = "outside lower center" if below else "outside upper center"
        place.legend(loc=side, ncols=_key_columns(keys, place.get_figwidth()), **spacing)
    else:
        place.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=_key_columns(keys, COLUMN), **spacing)


def panel_figure(count: int, keys: Sequence[Artist], *, shown: bool = False) -> Figure:
    """A figure with so many panels, under one legend. A notebook displays it if it is `shown`."""
    columns = 1 if count <= MOST_STACKED else 3
    rows, width = math.ceil(count / columns), COLUMN if columns == 1 else PAGE
    height = (PANEL_HEIGHT if count == 1 else rows * STACKED_HEIGHT) + key_height(keys, width)
    figure = (shown_figure if shown else blank)(width, height)
    for n in range(count):
        axes_or_new(figure.add_subplot(rows, columns, n + 1), 0, 0)
    add_key(figure, keys)
    return figure


def one_panel(ax: Axes | None, keys: Sequence[Artist], height: float = PANEL_HEIGHT) -> Axes:
    """The given axes, or else those of a new figure, with this legend."""
    ax = axes_or_new(ax, COLUMN, height + key_height(keys))
    add_key(ax, keys)
    return ax


def fit_height(ax: Axes, height: float) -> None:
    """Make the figure of these axes so high, plus the room that their legend needs."""
    figure, legend = ax.get_figure(), ax.get_legend()
    assert isinstance(figure, Figure)
    figure.set_figheight(height + (key_height(legend.legend_handles) if legend else 0))  # type: ignore[arg-type]


def step_line(ax: Axes, x: Floats, y: Floats, look: Look, stagger: float) -> None:
    """A staircase that rises from 0. `stagger`, from 0 to 1, moves its markers, so that they miss those of others."""
    spacing = 0.25  # of the panel's diagonal
    style = look.line | {"markevery": ((0.1 + 0.8 * stagger) * spacing, spacing), "label": label(look.label, 99)}
    if y[0] > 0:
        x, y = np.append(x[0], x), np.append(0, y)
    ax.step(x, y, where="post", **style)


def shown_figure(width: float, height: float) -> Figure:
    """A figure that a notebook displays."""
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), dpi=SCREEN_DPI, layout="constrained")


def logarithmic_counts(ax: Axes) -> None:
    """For an x axis that has its data, which are above 0. A short one gets more ticks than the powers of ten."""
    if not 0 < ax.dataLim.x1 < math.inf:  # it has none, as when every run has timed out
        return
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 4 * low:
        ax.xaxis.set_major_locator(MaxNLocator(5))
    else:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7))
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
TICKS = (1, 1.5, 2, 3, 4, 6, 8)


def finite_ends(value: Interval) -> list[float]:
    """A ratio to an optimum of 0 has no upper end. It is drawn as far as the axis goes."""
    return [float(end) for end in (value.lower, value.upper) if end is not None and math.isfinite(end)]


def fit_ratios(ax: Axes, ratios: Iterable[Interval], side: Literal["x", "y"] = "x") -> float:
    """The axis covers 1 and every known end. Returns its upper limit."""
    ends = [end for ratio in ratios for end in finite_ends(ratio)]
    low, high = min([1.0, *ends]), max([1 + LEAST_RANGE, *ends])
    axis = ax.xaxis if side == "x" else ax.yaxis
    # A logarithmic axis cannot show a ratio of 0.
    if high < LOGARITHMIC_FROM or not low:
        low, high = low - MARGIN / 2 * (high - low), high + MARGIN * (high - low)
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        low, high = low / (high / low) ** (MARGIN / 2), high * (high / low) ** MARGIN
        ax.set(**{f"{side}scale": "log"})
        ticks = TICKS if high < 10 else (*((1, 2, 5) if high < 1000 else (1,)), *10.0 ** np.arange(1, np.log10(high)))
        axis.set_ticks([tick for tick in ticks if tick <= high])
        axis.set_minor_formatter(NullFormatter())
        axis.set_tick_params(which="minor", length=0)
    axis.set_major_formatter(FormatStrFormatter("%g"))
    ax.set(**{f"{side}lim": (low, high)})
    return high
