"""The report: one HTML page that needs no network, and its figures as files."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from coflowbench.formats.files.access import write_atomically
from coflowbench.results import paired, summary
from coflowbench.results.figures.style import image_bytes
from coflowbench.results.groups import LEGEND as MEANS_LEGEND
from coflowbench.results.groups import group_tables, groups_of
from coflowbench.results.page.pictures import Picture, Saved, curve_pictures, folder_pictures, overviews, worst_cases
from coflowbench.results.records import Result, in_natural_order, labels, objective_note, result_table
from coflowbench.results.summary import by_folder, folder_table
from coflowbench.results.tables import printable

LONGEST_TEXT = 10_000
"""A longer string is an image in base64, which needs no search for control characters."""


def write_page(entries: Sequence[Saved], folder: Path, figures: Path, versions: Sequence[str]) -> Path:
    results = in_natural_order([entry.result for entry in entries])
    groups = groups_of(results) if results[0].parameters is not None else []
    folders = by_folder(results) if not groups or any(result.path for result in results) else {}
    names = labels(results)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("coflowbench.results.page", ""), autoescape=True, finalize=_shown, trim_blocks=True
    )
    page = environment.get_template("page.html").render(
        headlines=summary.headlines(results),
        objective=[*objective_note(results), *summary.release_hint(results)],
        failures=[f"{name}: {failure}" for name, r in zip(names, results, strict=True) for failure in r.failures()],
        curves=_saved(curve_pictures(groups), figures),
        means=list(map(parts, group_tables(groups))) if groups else [],
        means_legend=MEANS_LEGEND,
        pairs=parts(paired.paired_table(paired.paired_rows(results))),
        pairs_note=paired.NOTE,
        instances=parts(result_table(results)),
        paths=[result.path for result in results],
        algorithms=parts(summary.algorithm_table(results)),
        folders=parts(folder_table(folders)) if folders else [],
        distributions=parts(summary.distribution_table(results)),
        notes=summary.notes(results),
        notices=_notices(results),
        folder_pictures=_saved(folder_pictures(folders), figures),
        overviews=_saved(overviews(results), figures),
        worst_cases=_saved(worst_cases(entries), figures),
        versions=versions,
    )
    write_atomically(folder / "report.html", page)
    return folder / "report.html"


def _saved(pictures: Iterable[Picture], folder: Path) -> list[dict[str, Any]]:
    """Write each as PNG and PDF, and keep what the page needs of it."""
    shown = []
    for picture in pictures:
        png = image_bytes(picture.figure, "png", picture.dpi)
        picture.figure.set_layout_engine("none")  # the layout stands, and working it out is most of the time
        write_atomically(folder / f"{picture.name}.png", png)
        write_atomically(folder / f"{picture.name}.pdf", image_bytes(picture.figure, "pdf"))
        text = {"title": picture.title, "caption": picture.caption}
        shown.append(text | {"png": base64.b64encode(png).decode(), "wide": picture.wide})
    return shown


def _notices(results: Sequence[Result]) -> dict[str, list[str]]:
    """Each notice once, with the instances that have it."""
    names: dict[str, list[str]] = {}
    for name, result in zip(labels(results), results, strict=True):
        for notice in result.notices:
            names.setdefault(notice, []).append(name)
    return names


def _shown(value: object) -> object:
    return printable(value) if type(value) is str and len(value) < LONGEST_TEXT else value


# Tables for the page: cells that sort, in as many parts as it takes to fit a laptop's screen.


WIDTH = 158
"""Digits of the widest common font that fit across a window of 1,366 pixels."""
PADDING = 2
"""The space between columns, in digits."""
NARROW = ".,[] "
"""Each of these takes half the width of a digit."""
LONGEST_NAME = 40
"""A longer name wraps."""
TEXT_COLUMNS = ("proof", "worst instance", "guarantee", "algorithm", "against")
NUMBER = re.compile(r"(?P<open>\[)?(?P<key>[\d.]+(?:e-?\d+)?)(?:, [\d.?]+\]|-\d+|/\d+)?[!*~]*")
COST_THEN_RATIO = re.compile(rf"([\d.]+) (?={NUMBER.pattern}$)")


class Cell(NamedTuple):
    """Of its lines, all but the `main` one are drawn faintly. It sorts by `key`, or else by its text."""

    lines: list[str]
    main: int = 0
    key: str | None = None
    open: bool = False


class Part(NamedTuple):
    """The first column and some of the others. Unless it is `stacked`, a cell's lines stand side by side."""

    header: list[str]
    rows: list[list[Cell]]
    stacked: bool


def parts(table: Sequence[Sequence[str]]) -> list[Part]:
    """From a header and rows of text. An algorithm's cost and ratio are two lines, and sort by the ratio."""
    header, *body = table
    numeric = [n > 0 and title not in TEXT_COLUMNS for n, title in enumerate(header)]
    rows = [list(map(_cell, row, numeric)) for row in body]
    columns = list(zip(header, *rows, strict=True))
    has_breaks = any("\n" in text for row in body for text in row[1:])
    if not has_breaks and sum(_width(title, cells, stacked=False) for title, *cells in columns) <= WIDTH:
        return [Part(list(header), rows, stacked=False)]
    first, *widths = (_width(title, cells, stacked=True) for title, *cells in columns)
    chosen, used = [[0]], first
    for n, width in enumerate(widths, 1):
        if used + width > WIDTH and len(chosen[-1]) > 1:
            chosen.append([0])
            used = first
        chosen[-1].append(n)
        used += width
    return [Part([header[n] for n in some], [[row[n] for n in some] for row in rows], stacked=True) for some in chosen]


def _cell(text: str, numeric: bool) -> Cell:
    if not numeric:
        return Cell([text], open=text == "open")
    text = text.replace(" ± ", "\n± ")
    cost = COST_THEN_RATIO.match(text)
    lines, main = ([cost[1], text[cost.end() :]], 1) if cost else (text.split("\n"), 0)
    number = NUMBER.fullmatch(lines[main])
    return Cell(lines, main, number["key"] if number else None, bool(number and number["open"]))


def _width(title: str, cells: Sequence[Cell], *, stacked: bool) -> float:
    """A heading is bold, and can wrap at its spaces and hyphens."""
    texts = {max(cell.lines, key=len) if stacked else " ".join(cell.lines) for cell in cells}
    widths = (len(text) - sum(map(text.count, NARROW)) / 2 for text in texts)
    heading = max(map(len, re.split("[ -]", title))) + 1
    return min(max([heading, *widths]), LONGEST_NAME) + PADDING
