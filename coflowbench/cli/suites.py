from __future__ import annotations

from typing import TYPE_CHECKING, Any

from coflowbench.cli import options as o
from coflowbench.cli.output import OutputTable, emit

if TYPE_CHECKING:
    from coflowbench.formats.suites.catalogue import Suite


def suites(format: o.Output = o.OutputFormat.table) -> None:
    """List the named sets of instances, with their sources and licences.

    suite:NAME stands wherever a path does. Public files are downloaded when they are first used, and not by this
    command.

    \b
    Example:
      coflowbench suites
    """
    from coflowbench.formats.suites.catalogue import SUITES
    from coflowbench.formats.suites.download import DATA_VARIABLE, data_folder, size_text

    records = [_record(suite) for suite in SUITES.values()]
    rows = [["suite", "instances", "size", "at hand", "licence"]]
    about = []
    for suite, record in zip(SUITES.values(), records, strict=True):
        at_hand = f"{record['files_at_hand']} of {len(suite.files)} files"
        rows.append([f"suite:{suite.name}", f"{record['instances']:,}", size_text(suite.files), at_hand, suite.licence])
        about.append(f"suite:{suite.name} holds {suite.summary}. Source: {suite.source}. Cite: {suite.cite}.")
    where = [f"Public files are kept in {data_folder()}. {DATA_VARIABLE} names another folder."]
    listing = {"format": "coflowbench-suites/1", "folder": str(data_folder()), "suites": records}
    flat = [{key: value for key, value in record.items() if key != "files"} for record in records]
    emit(format, listing, [OutputTable(rows, left=(0, 3, 4)), about, where], flat)


def _record(suite: Suite) -> dict[str, Any]:
    from coflowbench.formats.suites.download import is_at_hand

    return {
        "name": suite.name,
        "summary": suite.summary,
        "instances": sum(file.instances for file in suite.files),
        "bytes": sum(file.size for file in suite.files),
        "files_at_hand": sum(map(is_at_hand, suite.files)),
        "source": suite.source,
        "licence": suite.licence,
        "cite": suite.cite,
        "files": [
            {"name": file.name, "address": file.address or None, "sha256": file.sha256 or None} for file in suite.files
        ],
    }
