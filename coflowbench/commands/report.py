"""`report` and `load_results`: what a folder of saved results holds."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from coflowbench.commands.inputs import Where
from coflowbench.commands.store.entry import Entry
from coflowbench.commands.store.labels import GivenLabels, checked_labels
from coflowbench.commands.store.reading import read_entries
from coflowbench.commands.store.writing import mark_as_output
from coflowbench.core.problem import GivenObjective
from coflowbench.results.classes import Limits
from coflowbench.results.focus import focus_of
from coflowbench.results.records import Results, algorithm_names


def load_results(folder: Where, *, objective: GivenObjective | None = None) -> Results:
    """Load the results that `gap` or `experiment` saved, without their schedules.

    Args:
        folder: The folder that was given as `out`, or as `--out`.
        objective: The objective whose results to load. A result of "completion" is restated exactly in "cct", and the
            other way round. Your own objective needs only its name here, and not its function.

    Returns:
        `Results`, a list with one `Result` for each instance.
    """
    return Results(entry.result for entry in read_entries(Path(folder), objective, warnings.warn))


def labelled(entries: Sequence[Entry], given: GivenLabels) -> list[Entry]:
    """With these labels in place of the saved ones. They are not saved."""
    results = [entry.result for entry in entries]
    labels = {name: text for result in results for name, text in result.labels.items()}
    labels |= checked_labels(given, algorithm_names(results))
    labels = {name: text for name, text in labels.items() if text}
    return [replace(entry, result=replace(entry.result, labels=labels)) for entry in entries]


def write_report(
    entries: Sequence[Entry], folder: Path, focus: str | None = None, limits: Limits | None = None
) -> Path:
    """Write the page, with its figures and tables beside it. Returns the page's path."""
    from coflowbench.results.page.page import FIGURES, TABLES, write_page  # imports Matplotlib

    focus = focus_of([entry.result for entry in entries], focus)
    for each in (folder, folder / FIGURES, folder / TABLES):
        mark_as_output(each)
    versions = {f"{name} {version}" for entry in entries for name, version in entry.record.get("versions", {}).items()}
    return write_page(entries, folder, focus, limits or Limits(), sorted(versions))


def linked_files(folder: Path) -> set[Path]:
    """The figures and tables of the page in this folder, if it has one. A user's own files are not among them."""
    from coflowbench.results.page.page import FIGURES, PAGE, TABLES

    try:
        page = (folder / PAGE).read_text("utf-8", errors="replace")
    except OSError:
        return set()
    files = {folder / link for link in re.findall(rf'<a href="((?:{FIGURES}|{TABLES})/[\w.-]+\.(?:pdf|tex))"', page)}
    return files | {file.with_suffix(".png") for file in files if file.suffix == ".pdf"}
