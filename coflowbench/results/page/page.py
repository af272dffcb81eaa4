"""The report: one HTML page that needs no network, and its figures and tables as files."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from coflowbench.formats.files.access import write_atomically
from coflowbench.results import focus as focused
from coflowbench.results import paired, paper, summary
from coflowbench.results.classes import Limits
from coflowbench.results.figures.style import image_bytes
from coflowbench.results.groups import LEGEND as MEANS_LEGEND
from coflowbench.results.groups import Group, group_tables, groups_of, varied
from coflowbench.results.latex import as_latex, latex_comments
from coflowbench.results.page import pictures
from coflowbench.results.page.parts import parts
from coflowbench.results.page.pictures import Picture, Saved, file_ending
from coflowbench.results.records import (
    INTEGRALITY_GAP,
    Result,
    algorithm_labels,
    by_parameters,
    in_natural_order,
    in_seconds,
    labels,
    objective_note,
    result_table,
)
from coflowbench.results.speedups import speedup_notes, speedup_table
from coflowbench.results.tables import printable
from coflowbench.results.text import parameters_text, value_text

PAGE, FIGURES, TABLES = "report.html", "figures", "tables"
LONGEST_TEXT = 10_000
"""A longer string is an image in base64, which needs no search for control characters."""
WORST_LISTED = 5


def write_page(entries: Sequence[Saved], folder: Path, focus: str | None, limits: Limits, versions: list[str]) -> Path:
    """`focus` is the name of the algorithm that it centres on. It is None only if there is no algorithm."""
    results = in_natural_order([entry.result for entry in entries])
    groups = groups_of(results) if results[0].parameters is not None else []
    folders = summary.by_folder(results) if not groups or any(result.path for result in results) else {}
    names, figures = labels(results), folder / FIGURES
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("coflowbench.results.page", ""), autoescape=True, finalize=_shown, trim_blocks=True
    )
    page = environment.get_template("page.html").render(
        focus=focus and _about_focus(entries, focus, limits, folder),
        headlines=summary.headlines(results),
        objective=[*objective_note(results), *summary.release_hint(results)],
        failures=[f"{name}: {failure}" for name, r in zip(names, results, strict=True) for failure in r.failures()],
        curves=_saved(pictures.curve_pictures(groups), figures),
        overviews=_saved(pictures.overviews(results), figures),
        cdfs=_saved(pictures.cdf_pictures(results), figures),
        some_cdfs_missing=len(groups) > pictures.MOST_CDFS["cct"],
        means=list(map(parts, group_tables(groups))) if groups else [],
        means_legend=MEANS_LEGEND,
        mean_files=_write_means(results, groups, folder / TABLES) if focus else [],
        pairs=parts(paired.paired_table(paired.paired_rows(results), algorithm_labels(results))),
        pairs_note=paired.NOTE,
        instances=parts(result_table(results, INTEGRALITY_GAP)),
        paths=[result.path for result in results],
        algorithms=parts(summary.algorithm_table(results)),
        distributions=parts(_group_by_group(results, summary.distribution_table)),
        time_unit="seconds" if in_seconds(results) else "rounds",
        folders=parts(summary.folder_table(folders)) if folders else [],
        folder_pictures=_saved(pictures.folder_pictures(folders), figures),
        notes=summary.notes(results),
        notices=_notices(results),
        versions=versions,
    )
    write_atomically(folder / PAGE, page)
    return folder / PAGE


def _about_focus(entries: Sequence[Saved], focus: str, limits: Limits, folder: Path) -> dict[str, Any]:
    """What the page says of the focus."""
    results = [entry.result for entry in entries]
    label, worst = algorithm_labels(results)[focus], focused.worst_first(results, focus)
    notes, speedups = speedup_notes(label, limits), []
    for n, (parameters, members) in enumerate(by_parameters(results).items()):
        if table := speedup_table(members, focus, limits):
            file, title = f"{TABLES}/speedups{file_ending(parameters, n)}.tex", parameters_text(parameters)
            write_atomically(folder / file, as_latex(table, (0, 1), keys=2) + latex_comments(notes))
            speedups.append({"title": title, "file": file, "parts": parts(table)})
    return {
        "label": label,
        "answer": focused.answer(results, focus),
        "comparisons": parts(focused.comparison_table(results, focus)),
        "worst": parts(focused.worst_table(results, focus, worst[:WORST_LISTED])),
        "worst_cases": _saved(pictures.worst_cases([entries[n] for n in worst], focus), folder / FIGURES),
        "speedups": speedups,
        "speedup_notes": notes,
    }


def _write_means(results: Sequence[Result], groups: Sequence[Group], folder: Path) -> list[str]:
    """The LaTeX tables of the mean ratios. Returns the names of their files."""
    if varied(groups):
        tables = {f"ratio-by-{parameter}.tex": table for parameter, table in paper.mean_tables(groups).items()}
    else:
        tables = {"ratios.tex": paper.folder_means(results)}
    for name, table in tables.items():
        write_atomically(folder / name, table)
    return [f"{TABLES}/{name}" for name in tables]


def _group_by_group(results: Sequence[Result], table_of: Callable[[list[Result]], list[list[str]]]) -> list[list[str]]:
    """One table, with the rows of each of an experiment's groups after the values of its parameters."""
    rows: list[list[str]] = []
    header: list[str] = []
    for parameters, members in by_parameters(results).items():
        titles, *body = table_of(members)
        if body:
            header = [*(name for name, _ in parameters), *titles]
            rows += [[*(value_text(value) for _, value in parameters), *row] for row in body]
    return [header, *rows]


def _saved(drawn: Iterable[Picture], folder: Path) -> list[dict[str, Any]]:
    """Write each as PNG and PDF, and keep what the page needs of it."""
    shown = []
    for picture in drawn:
        png = image_bytes(picture.figure, "png")
        picture.figure.set_layout_engine("none")  # the layout stands, and working it out is most of the time
        write_atomically(folder / f"{picture.name}.png", png)
        write_atomically(folder / f"{picture.name}.pdf", image_bytes(picture.figure, "pdf"))
        text = {"title": picture.title, "caption": picture.caption, "file": f"{FIGURES}/{picture.name}.pdf"}
        shown.append(text | {"png": base64.b64encode(png).decode(), "table": parts(picture.table)})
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
