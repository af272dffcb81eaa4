"""The report: one HTML page that needs no network, and its figures as files."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from coflowbench.commands.store.entry import Entry
from coflowbench.commands.store.writing import mark_as_output
from coflowbench.formats.files.access import write_atomically
from coflowbench.results import group_tables, paired, summary
from coflowbench.results.figures.style import image_bytes
from coflowbench.results.folders import by_folder, folder_table
from coflowbench.results.groups import groups_of
from coflowbench.results.page.pictures import Picture, curve_pictures, folder_pictures, overviews, worst_cases
from coflowbench.results.page.tables import parts
from coflowbench.results.records import Result, in_natural_order, labels, objective_note, result_table
from coflowbench.results.tables import printable

LONGEST_TEXT = 10_000
"""A longer string is an image in base64, which needs no search for control characters."""


def write_report(entries: Sequence[Entry], folder: Path) -> Path:
    results = in_natural_order([entry.result for entry in entries])
    groups = groups_of(results) if results[0].parameters is not None else []
    folders = by_folder(results) if not groups or any(result.path for result in results) else {}
    figures, names = folder / "figures", labels(results)
    mark_as_output(folder)
    mark_as_output(figures)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("coflowbench.results.page", ""), autoescape=True, finalize=_shown, trim_blocks=True
    )
    page = environment.get_template("page.html").render(
        headlines=summary.headlines(results),
        objective=[*objective_note(results), *summary.release_hint(results)],
        failures=[f"{name}: {failure}" for name, r in zip(names, results, strict=True) for failure in r.failures()],
        curves=_saved(curve_pictures(groups), figures),
        means=list(map(parts, group_tables.group_tables(groups))) if groups else [],
        means_legend=group_tables.LEGEND,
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
        versions=sorted(
            {f"{name} {version}" for entry in entries for name, version in entry.record.get("versions", {}).items()}
        ),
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
