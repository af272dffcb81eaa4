"""A study over many instances: read, run and save each, and lose nothing that is finished."""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, TypeVar

from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options
from coflowbench.commands.store.resuming import Resuming
from coflowbench.commands.store.writing import Store
from coflowbench.core.defaults import DEFAULT_CLUSTER_WAIT
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.names import memory_size
from coflowbench.formats.files.access import Notify
from coflowbench.formats.reading import Source
from coflowbench.results.cells import Quantity
from coflowbench.results.records import Result
from coflowbench.workers.pool import Pool
from coflowbench.workers.tasks import Executor

R = TypeVar("R")
_kept = threading.local()


@dataclass
class Sweep(Generic[R]):
    """`finished` grows as the sweep runs, so that it can be printed after an interruption."""

    job: Callable[[Instance], Callable[[Executor], Any]]
    failure: Callable[[Source], R]
    on_result: Callable[[Source, R], None] = lambda *_: None
    recall: Callable[[Source], R | None] = lambda _: None
    result_in: Callable[[Any], R] = lambda work: work  # for what a job returns
    keep: Callable[[Source, Any], R] = lambda _, work: work
    instance_of: Callable[[Instance], Instance] = lambda given: given
    failed: int = 0
    reused: int = 0
    _finished: dict[int, R] = field(default_factory=dict)

    @property
    def finished(self) -> list[R]:
        """In the order of the sources."""
        return [self._finished[n] for n in sorted(self._finished)]

    def run(self, sources: Iterable[Source], pool: Pool) -> None:
        run_together([(self, sources)], pool)

    def _collect(self, n: int, source: Source, future: Future[Any]) -> None:
        try:
            work = future.result()
        except InputError as error:
            self._fail(n, Source(source.path, error=f"{source.path}: {error}" if source.path else str(error)))
            return
        except Exception as error:  # such as a cluster whose workers all died on it
            cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
            self._fail(n, Source(source.path, error=f"{source.path or source.name}: {cause}"))
            return
        self._finished[n] = self.result_in(work)  # it is shown even if saving fails
        self._finish(n, source, self.keep(source, work))

    def steps(self, sources: Iterable[Source]) -> Iterator[tuple[Callable[[Future[Any]], None], Any] | None]:
        """For each source, what takes in its job's outcome, and that job. Or None, if it needs no job."""
        for n, given in enumerate(sources):
            source = replace(given, instance=given.instance and self.instance_of(given.instance))
            if source.instance is None:
                self._fail(n, source)
                yield None
            elif (known := self.recall(source)) is not None:
                self.reused += 1
                self._finish(n, source, known)
                yield None
            else:
                yield partial(self._collect, n, source), self.job(source.instance)

    def _fail(self, n: int, source: Source) -> None:
        self.failed += 1
        self._finish(n, source, self.failure(source))

    def _finish(self, n: int, source: Source, result: R) -> None:
        self._finished[n] = result
        self.on_result(source, result)


def run_together(sweeps: Sequence[tuple[Sweep[Any], Iterable[Source]]], pool: Pool) -> None:
    """They take turns, a source each. So all advance alike, and no worker waits for one of them to end."""

    def jobs() -> Iterator[tuple[Callable[[Future[Any]], None], Any]]:
        waiting = deque(sweep.steps(sources) for sweep, sources in sweeps)
        while waiting:
            for step in itertools.islice(steps := waiting.popleft(), 1):
                waiting.append(steps)
                if step:
                    yield step

    for collect, future in pool.map(jobs()):
        collect(future)


def gap_sweep(options: Options, store: Store | None, *, keep_schedules: bool, notify: Notify) -> Sweep[Result]:
    def from_file(source: Source, result: Result) -> Result:
        result = replace(result, path=source.path, notices=list(source.notices))
        if keep_schedules:
            return result
        cells = {name: replace(cell, schedule=None) for name, cell in result.algorithms.items()}
        return replace(result, algorithms=cells, schedule=None, certificate={})

    def failure(source: Source) -> Result:
        unknown = Quantity(status="skipped")
        result = Result(source.name, source.path, "error", source.error, lp=unknown, opt=unknown)
        return replace(result, problem=options.problem)

    instance_of = options.variant.instance_of
    if store is None:
        return Sweep(
            lambda instance: partial(study_gap, instance, options), failure, keep=from_file, instance_of=instance_of
        )
    resuming = Resuming(store, options, notify)
    return Sweep(
        resuming.job,
        failure,
        recall=resuming.recall,
        result_in=lambda work: work.result,
        keep=lambda source, work: from_file(source, resuming.keep(source, work)),
        instance_of=instance_of,
    )


@contextlib.contextmanager
def workers(
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
) -> Iterator[Pool]:
    """With the defaults, one worker stays between calls, since starting it takes longer than a small instance does."""
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    if jobs > 1 or memory_limit is not None or cluster:
        limit = None if memory_limit is None else memory_size(str(memory_limit))
        with Pool(jobs, limit, cluster, cluster_wait) as pool:
            yield pool
        return
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(vars(_kept).pop("pool", None) or Pool())
        yield pool
        pool.local.close(users_only=True)
        _kept.pool = pool
        stack.pop_all()
