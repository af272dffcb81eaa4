"""Opening a saved result to build on it. That is a task for a worker, under the run's limits of time and memory."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace
from pathlib import Path

from coflowbench.commands.store.entry import Damaged, Entry, unless_damaged
from coflowbench.commands.store.recheck import rechecked
from coflowbench.core import scratch
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Report


@dataclass(frozen=True)
class Copy:
    """An entry with its files in memory, since a cluster's worker may not see the folder, and a run may replace it."""

    entry: Entry
    files: dict[str, bytes]
    is_sealed: bool

    @classmethod
    def of(cls, entry: Entry) -> Copy:
        files = {}
        for file in entry.folder.iterdir():
            with contextlib.suppress(OSError):  # if it is needed, its loss is reported then
                files[file.name] = file.read_bytes()
        return cls(entry, files, entry.is_sealed())

    def open(self, instance: Instance, time_limit: TimeLimit, report: Report) -> Result | Damaged:
        with scratch.new_folder() as folder:
            for name, content in self.files.items():
                Path(folder, name).write_bytes(content)
            found = opened(replace(self.entry, folder=Path(folder)), instance, is_sealed=self.is_sealed)
        if isinstance(found, Damaged):
            return Damaged(found.cause.replace(folder, str(self.entry.folder)))
        return found


def opened(entry: Entry, instance: Instance, *, is_sealed: bool) -> Result | Damaged:
    """With exact values, its schedules and its certificate. The optimum's proof is checked unless it is sealed."""

    def recheck() -> Result:
        evidence = entry.certificate(), entry.schedules(instance)
        return rechecked(entry.record["result"], instance, *evidence, proof_is_checked=is_sealed)

    return unless_damaged(recheck)
