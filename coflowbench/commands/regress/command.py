"""`regress`: read the baseline, run the algorithms, compare, and perhaps write."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Unpack

from coflowbench.commands.gap.command import failed_result, with_source
from coflowbench.commands.inputs import Inputs, Reader, Reading, Where
from coflowbench.commands.options import Method, Options, listed, options_from, prepare
from coflowbench.commands.progress import Listener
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
from coflowbench.commands.sweep import AnySources, Job, Sweep, run_sweeps, workers
from coflowbench.core.defaults import (
    DEFAULT_CLUSTER_WAIT,
    DEFAULT_SOLVER,
    DEFAULT_TIME_LIMIT,
)
from coflowbench.core.errors import InputError
from coflowbench.core.fabric import COFLOW, GivenSpeeds
from coflowbench.core.instance import Instance
from coflowbench.core.interval import is_inside
from coflowbench.core.objective import COMPLETION
from coflowbench.core.problem import GivenObjective
from coflowbench.formats.format import ReadingOptions
from coflowbench.formats.numbers import parse_number
from coflowbench.formats.reading import Source
from coflowbench.formats.records.baseline import read_baseline, write_baseline
from coflowbench.results.records import Result
from coflowbench.results.summary import new_records
from coflowbench.results.text import cost_text
from coflowbench.workers.pool import Pool


def assert_no_regression(
    instances: Inputs,
    algorithms: Method | Iterable[Method],
    baseline: Where,
    *,
    tolerance: float = 0,
    update: bool = False,
    prune: bool = False,
    time_limit: float = DEFAULT_TIME_LIMIT,
    algorithm_time_limit: float | None = None,
    opt_tolerance: float = 0,
    records: bool = True,
    seed: int = 0,
    repeats: int = 1,
    solver: str = DEFAULT_SOLVER,
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
    objective: GivenObjective = COMPLETION,
    rates: bool = False,
    switches: int = 1,
    speeds: GivenSpeeds = None,
    assign: str = COFLOW,
    **reading: Unpack[Reading],
) -> None:
    """Fail when an algorithm's cost is worse than in a stored baseline.

    This is the command `coflowbench regress`, for a test suite. The keywords that are not listed here are those of
    `gap`.

    Args:
        instances: Instances or paths, as for `gap`.
        algorithms: One algorithm or several, as for `gap`.
        baseline: The JSON file of stored costs and optima.
        tolerance: The share by which a cost may get worse: 0.01 is 1%.
        update: Write the present costs into the baseline. The first run needs this.
        prune: With `update`, drop the baseline's other instances.
        time_limit: The seconds for the optimum, and without `algorithm_time_limit` for each algorithm too.

    Raises:
        AssertionError: A cost is worse, or an algorithm failed. The message lists each case.
    """
    __tracebackhide__ = True
    options = options_from(locals())
    reader = Reader(reading, rates=rates)
    sources = reader.sources(instances, options.variant)
    with workers(jobs, memory_limit, cluster, cluster_wait) as pool:
        regression = run_regress(
            sources,
            options,
            pool,
            Listener(),
            reading=reader.options,
            algorithms=listed(algorithms),
            baseline=Path(baseline),
            tolerance=str(tolerance),
            update=update,
            prune=prune,
        )
    if failures := regression.failures():
        raise AssertionError("\n".join([f"{len(failures)} regression(s) against {baseline}:", *map(str, failures)]))


def run_regress(
    sources: AnySources,
    options: Options,
    pool: Pool,
    listener: Listener,
    *,
    reading: ReadingOptions,
    algorithms: list[Method] | None,
    baseline: Path,
    tolerance: str,
    update: bool,
    prune: bool,
) -> Regression:
    """The command itself, for `assert_no_regression` above and for the command line."""
    if prune and not update:
        raise InputError("--prune drops instances when the baseline is written, so it needs --update")
    slack = Fraction(parse_number(tolerance, "--tolerance"))
    options = prepare(options, algorithms, pool.local, reading=reading)
    regression = Regression(
        sources, options, listener, baseline, slack, update=update, of_all="all" in (algorithms or ())
    )
    with listener.running([sources]):
        run_sweeps([regression], pool)
        regression.conclude(prune=prune)
    return regression


class Regression(Sweep[Trial]):
    """With `of_all`, the algorithms are all that there are, so a baseline of an earlier release may lack some."""

    def __init__(
        self,
        sources: AnySources,
        options: Options,
        listener: Listener,
        path: Path,
        tolerance: Fraction,
        *,
        update: bool,
        of_all: bool,
    ) -> None:
        super().__init__(sources, options, listener)
        if not update and not path.exists():
            raise InputError(f"{path}: there is no such baseline; --update writes one")
        self._path, self._tolerance, self._update = path, tolerance, update
        self._of_all = of_all
        self._kind = options.problem, options.variant.file_version
        self._baseline = read_baseline(path, *self._kind, update=update) if path.exists() else {}
        names = [algorithm.name for algorithm in options.algorithms]
        self._names = {name: name for name in names} if update else baseline_names(self._baseline, names)
        for name, stored in self._names.items():
            if name != stored:
                listener.notify(f"comparing {name} with {stored}, the baseline's only algorithm")

    def job(self, source: Source, instance: Instance) -> Job:
        pinned = self._baseline.get(self.options.variant.objective.digest(instance))
        bounds = replace(self.options, lp=False).recorded_bounds(source)
        if bounds and pinned and not is_inside(bounds.opt, pinned.opt):  # the baseline knows more
            bounds = None
        return partial(study_pinned, instance, self.options, pinned, self._update, bounds=bounds)

    def notices(self) -> Iterator[str]:
        yield from super().notices()
        yield from new_records(self.results)

    def record(self, source: Source, work: Trial) -> Trial:
        return replace(work, result=with_source(work.result, source))

    def failure(self, source: Source) -> Trial:
        return Trial(failed_result(source, self.options))

    @property
    def results(self) -> list[Result]:
        return [trial.result for trial in self.finished]

    def changes(self) -> list[Change]:
        return compare(self.finished, self._baseline, self._names, self._tolerance)

    def failures(self) -> list[Change]:
        """An update accepts worse costs."""
        return [change for change in self.changes() if change.verdict in FAULTS or (change.failed and not self._update)]

    def conclude(self, *, prune: bool) -> None:
        """After a whole run: write the baseline, or say what could not be compared with it."""
        if not self._update:
            self._review()
        elif self.failures():
            self.listener.notify(f"{self._path} is left as it was, because of the failures")
        else:
            write_baseline(self._path, updated(self._baseline, self.finished, prune), *self._kind)
            self._notify_of_wide_lps()

    def _review(self) -> None:
        """Say what was not compared."""
        changes = self.changes()
        if not self._of_all:
            require_stored(self._baseline, [self._names[each.algorithm] for each in changes if each.verdict == "new"])
        if not any(result.digest in self._baseline for result in self.results):
            self.listener.notify("none of these instances is in the baseline, so no cost was compared")
        doubts = [
            f"{each.algorithm} is {NOT_COMPARABLE}: {each.message}"
            for each in changes
            if each.verdict == NOT_COMPARABLE
        ]
        for doubt in dict.fromkeys(doubts):
            self.listener.notify(doubt)

    def _notify_of_wide_lps(self) -> None:
        for trial in self.finished:
            before = self._baseline.get(trial.result.digest)
            if trial.lp and trial.lp_is_wide and not (before and before.lp):
                self.listener.notify(
                    f"{trial.result.name}: the baseline keeps a rough solution of the LP, whose value is in "
                    f"{cost_text(trial.lp.value)}. For a better one, write a new baseline with a longer --time-limit"
                )
