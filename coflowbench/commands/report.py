"""`report` and `load_results`: what a folder of saved results holds."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

from coflowbench.commands.inputs import Where
from coflowbench.commands.store.entry import Entry
from coflowbench.commands.store.reading import read_entries
from coflowbench.commands.store.writing import mark_as_output
from coflowbench.results.records import Results


def load_results(folder: Where, *, objective: str | None = None) -> Results:
    """Load the results that `gap` or `experiment` saved, without their schedules.

    Args:
        folder: The folder that was given as `out`, or as `--out`.
        objective: The objective whose results to load. A result of "completion" is restated exactly in "cct", and the
            other way round.

    Returns:
        `Results`, a list with one `Result` for each instance.
    """
    return Results(entry.result for entry in read_entries(Path(folder), objective, warnings.warn))


def write_report(entries: Sequence[Entry], folder: Path) -> Path:
    """Write the page, with its figures beside it. Returns the page's path."""
    from coflowbench.results.page.page import write_page  # imports Matplotlib

    figures = folder / "figures"
    mark_as_output(folder)
    mark_as_output(figures)
    versions = {f"{name} {version}" for entry in entries for name, version in entry.record.get("versions", {}).items()}
    return write_page(entries, folder, figures, sorted(versions))
