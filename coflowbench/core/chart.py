"""A schedule's Gantt chart as plain data. The problems describe it, and `results/figures/gantt.py` draws it.

Every time here is in the user's units.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance

Tone = Literal["own", "plain", "muted", "faint", "alarm"]
"""How something is coloured. With "own", it has the colour of its coflow."""


class Panel(NamedTuple):
    """A row for each port. Bar n lies in the rows of both ports of `flow[n]`, from `begin[n]` to `end[n]`."""

    flow: Ints
    begin: Floats
    end: Floats
    share: Floats | None = None  # of the row's height, for each bar; None if no two bars ever share a row
    title: str = ""


class Spans(NamedTuple):
    """A line from `begin` to `end` in the lane of each of these coflows."""

    coflows: Ints
    begin: Floats
    end: Floats
    tone: Tone


class Marks(NamedTuple):
    """A mark in the lane of each of these coflows. The legend calls it by its `name`."""

    name: str
    marker: str  # as Matplotlib names it
    coflows: Ints
    times: Floats
    tone: Tone


@dataclass(frozen=True)
class Band:
    """A band under the ports, with a lane for each coflow, in which an objective shows more than the completion."""

    order: Ints  # the coflows, from the top lane down
    spans: list[Spans]
    marks: list[Marks]
    remarks: dict[int, str]  # coflow -> what the legend adds to its name
    caption: str  # under the time axis
    end: float  # how far the time axis must reach


@dataclass(frozen=True)
class Chart:
    """Without a `band`, releases are marked above the ports, and completions below."""

    instance: Instance
    panels: list[Panel]  # one below the other, on one time axis
    time_title: str
    completion: Floats  # coflow -> when it completes, which is 0 if it sends nothing
    value_title: str
    value: Fraction
    band: Band | None = None
