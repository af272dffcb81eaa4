"""A whole `regress` run: read the baseline, run the algorithms, compare, and perhaps write."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path

from coflowbench.commands.options import Options
from coflowbench.commands.regress.comparison import (
    FAULTS,
    NOT_COMPARABLE,
    Change,
    Trial,
    baseline_names,
    compare,
    require_stored,
    study_pinned,
    updated,
)
from coflowbench.commands.sweep import Sweep, gap_sweep
from coflowbench.core.errors import InputError
from coflowbench.formats.files.access import Notify
from coflowbench.formats.reading import Source
from coflowbench.formats.records.baseline import read_baseline, write_baseline
from coflowbench.results.records import Result
from coflowbench.results.text import cost_text
from coflowbench.workers.pool import Pool


class Regression:
    """With `of_all`, the algorithms are all that there are, so a baseline of an earlier release may lack some."""

    def __init__(
        self, path: Path, options: Options, tolerance: Fraction, notify: Notify, *, update: bool, of_all: bool
    ) -> None:
        if not update and not path.exists():
            raise InputError(f"{path}: there is no such baseline; --update writes one")
        self._path, self._tolerance, self._update, self._notify = path, tolerance, update, notify
        self._of_all = of_all
        self._kind = options.problem, options.variant.file_version
        self._baseline = read_baseline(path, *self._kind) if path.exists() else {}
        names = [algorithm.name for algorithm in options.algorithms]
        self._names = {name: name for name in names} if update else baseline_names(self._baseline, names)
        for name, stored in self._names.items():
            if name != stored:
                notify(f"comparing {name} with {stored}, the baseline's only algorithm")
        digest = options.variant.objective.digest
        gap = gap_sweep(options, None, keep_schedules=False, notify=notify)
        self.sweep: Sweep[Trial] = Sweep(
            lambda instance: partial(study_pinned, instance, options, self._baseline.get(digest(instance)), update),
            failure=lambda source: Trial(gap.failure(source)),
            keep=lambda source, trial: replace(trial, result=gap.keep(source, trial.result)),
            instance_of=gap.instance_of,
        )

    @property
    def results(self) -> list[Result]:
        return [trial.result for trial in self.sweep.finished]

    def changes(self) -> list[Change]:
        return compare(self.sweep.finished, self._baseline, self._names, self._tolerance)

    def failures(self) -> list[Change]:
        """An update accepts worse costs."""
        return [change for change in self.changes() if change.verdict in FAULTS or (change.failed and not self._update)]

    def run(self, sources: Iterable[Source], pool: Pool, *, prune: bool = False) -> None:
        self.sweep.run(sources, pool)
        if not self._update:
            self._review()
        elif self.failures():
            self._notify(f"{self._path} is left as it was, because of the failures")
        else:
            write_baseline(self._path, updated(self._baseline, self.sweep.finished, prune), *self._kind)
            self._notify_of_wide_lps()

    def _review(self) -> None:
        """Say what was not compared."""
        changes = self.changes()
        if not self._of_all:
            require_stored(self._baseline, [self._names[each.algorithm] for each in changes if each.verdict == "new"])
        if not any(result.digest in self._baseline for result in self.results):
            self._notify("none of these instances is in the baseline, so no cost was compared")
        doubts = [
            f"{each.algorithm} is {NOT_COMPARABLE}: {each.message}"
            for each in changes
            if each.verdict == NOT_COMPARABLE
        ]
        for doubt in dict.fromkeys(doubts):
            self._notify(doubt)

    def _notify_of_wide_lps(self) -> None:
        for trial in self.sweep.finished:
            before = self._baseline.get(trial.result.digest)
            if trial.lp and trial.lp_is_wide and not (before and before.lp):
                self._notify(
                    f"{trial.result.name}: the baseline keeps a rough solution of the LP, whose value is in "
                    f"{cost_text(trial.lp.value)}. For a better one, write a new baseline with a longer --time-limit"
                )
