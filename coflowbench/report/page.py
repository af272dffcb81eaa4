"""The report: one HTML page that needs no network, and its figures as files."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from coflowbench.formats.files import write_atomically
from coflowbench.report.cdfs import CDF_SIZE, plot_cdf
from coflowbench.report.figures import blank, image_bytes, label
from coflowbench.report.gantt import gantt_size, plot_schedule
from coflowbench.report.plots import GAPS_SIZE, PROFILE_SIZE, plot_gaps, plot_profile, plot_ratios, ratios_size
from coflowbench.report.tables import printable
from coflowbench.results import summary
from coflowbench.results.records import Result, labels, objective_note, result_table
from coflowbench.results.text import ratio_text
from coflowbench.runner.store import Entry, mark_as_output, slug

WORST_SHOWN = 3
"""How many instances get Gantt charts."""
LONGEST_TEXT = 10_000
"""A longer string is an image in base64, which needs no search for control characters."""


class Picture(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def write_report(entries: Sequence[Entry], folder: Path) -> Path:
    results = [entry.result for entry in entries]
    mark_as_output(folder)
    mark_as_output(folder / "figures")
    pictures = []
    for picture in (*_overviews(entries), *_distributions(results), *_worst_cases(entries)):
        images = {format: image_bytes(picture.figure, format) for format in ("png", "pdf")}
        for format, data in images.items():
            write_atomically(folder / "figures" / f"{picture.name}.{format}", data)
        pictures.append(
            picture._asdict()
            | {"png": base64.b64encode(images["png"]).decode(), "wide": picture.name.startswith("worst")}
        )

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("coflowbench.report", ""), autoescape=True, finalize=_shown
    )
    page = environment.get_template("page.html").render(
        headlines=summary.headlines(results),
        objective=[*objective_note(results), *summary.release_hint(results)],
        failures=[f"{result.name}: {failure}" for result in results for failure in result.failures()],
        algorithms=_cells(summary.algorithm_table(results), 2),
        distributions=_cells(summary.distribution_table(results), 1),
        instances=_cells(result_table(results), 1),
        notes=summary.notes(results),
        notices=_notices(results),
        pictures=pictures,
        versions=sorted(
            {f"{name} {version}" for entry in entries for name, version in entry.record.get("versions", {}).items()}
        ),
    )
    write_atomically(folder / "report.html", page)
    return folder / "report.html"


def _notices(results: Sequence[Result]) -> dict[str, list[str]]:
    """Each notice once, with the instances that have it."""
    names: dict[str, list[str]] = {}
    for name, result in zip(labels(results), results, strict=True):
        for notice in result.notices:
            names.setdefault(notice, []).append(name)
    return names


def _shown(value: object) -> object:
    return printable(value) if type(value) is str and len(value) < LONGEST_TEXT else value


def _cells(table: list[list[str]], first_number: int) -> list[list[dict[str, Any]]]:
    """A cell sorts by its last number or interval, so an algorithm's goes by its ratio."""

    def cell(text: str, column: int) -> dict[str, Any]:
        numeric = column >= first_number and table[0][column] != "worst instance"
        match = re.fullmatch(r"(?:[\d.]+ )?(\[)?([\d.]+)(?:, [\d.?]+\])?[!*]?", text) if numeric else None
        return {
            "text": text,
            "key": match[2] if match else None,
            "open": bool(match and match[1]) or (numeric and text == "open"),
        }

    return [[cell(text, n) for n, text in enumerate(row)] for row in table]


def _overviews(entries: Sequence[Entry]) -> Iterator[Picture]:
    results = [entry.result for entry in entries]
    for name, title, caption, plot, size in (
        ("gaps", "Integrality gaps", "One mark an instance, in order of gap.", plot_gaps, GAPS_SIZE),
        (
            "ratios",
            "Ratios and guarantees",
            "One mark an instance. A guarantee can differ with release times.",
            plot_ratios,
            ratios_size(results),
        ),
        (
            "profile",
            "Performance profile",
            "An instance without a schedule is within no factor.",
            plot_profile,
            PROFILE_SIZE,
        ),
    ):
        if name == "gaps" and results[0].rates:
            continue
        figure = blank(*size)
        plot(results, figure.add_subplot())
        yield Picture(name, title, caption, figure)


def _distributions(results: Sequence[Result]) -> Iterator[Picture]:
    for what, title in (("cct", "Coflow completion times"), ("slowdown", "Slowdowns")):
        if summary.pooled(results, what):
            figure = blank(*CDF_SIZE)
            plot_cdf(what, results, figure.add_subplot())
            yield Picture(what, title, "Every coflow of every instance, without weights.", figure)


def _worst_cases(entries: Sequence[Entry]) -> Iterator[Picture]:
    """The instances with the highest ratios, each with the algorithm that has it."""
    cases = []
    for entry in entries:
        ratios = [
            (cell.worst_ratio.lower, name)
            for name, cell in entry.result.algorithms.items()
            if cell.worst_ratio.lower and not cell.completions_only
        ]
        cases += [(*max(ratios), entry)] if ratios and max(ratios)[0] > 1 else []
    for rank, (_, name, entry) in enumerate(sorted(cases, key=lambda case: -case[0])[:WORST_SHOWN], 1):
        instance, result = entry.instance(), entry.result
        best, ratio = (
            "optimal" if result.opt.proved else "best found, not proved optimal",
            result.algorithms[name].worst_ratio,
        )
        schedules = list(map(entry.schedules(instance), (name, None)))
        figure = blank(12, gantt_size(schedules[0])[1])
        for n, (ax, schedule, title) in enumerate(
            zip(figure.subplots(1, 2, sharey=True), schedules, (label(name), best), strict=True)
        ):
            plot_schedule(schedule, ax, legend=n == 1, objective=result.objective)
            ax.set_title(f"{title}: {ax.get_title().rpartition(': ')[2]}", fontsize=10)
            end = max(float(each.completion.max()) for each in schedules)
            ax.set_xlim(-0.01 * end, 1.01 * end)
        yield Picture(
            f"worst-{rank}-{slug(result.name)}",
            f"{name} on {result.name}",
            f"Ratio {ratio_text(ratio)}.",
            figure,
        )
