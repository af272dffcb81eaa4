"""A command over many instances: read, run and save each, and lose nothing that is finished."""

from __future__ import annotations

import contextlib
import itertools
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from coflowbench.commands.options import Options
from coflowbench.commands.progress import Listener
from coflowbench.core import interrupts
from coflowbench.core.defaults import DEFAULT_CLUSTER_WAIT
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.names import memory_size
from coflowbench.formats.reading import REPEATS, Source
from coflowbench.workers.pool import Pool
from coflowbench.workers.tasks import Executor

R = TypeVar("R")
Job = Callable[[Executor], Any]
"""All the work on one instance. It runs in a thread or on a cluster, and hands its tasks to the executor."""
_kept = threading.local()


class AnySources(Protocol):
    """Instances in a list, or ones that are read or generated when their turn comes."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Source]: ...


class Sweep(ABC, Generic[R]):
    """Makes a record of type R for each source. `gap`, `regress` and `claims` each have a subclass."""

    label = ""
    """Follows each error's message, to tell this sweep from others that run with it."""

    def __init__(self, sources: AnySources, options: Options, listener: Listener) -> None:
        self.sources, self.options, self.listener = sources, options, listener
        self.failed = self.reused = 0
        self._finished: dict[int, R] = {}  # by the source's number

    def recall(self, source: Source) -> R | None:
        """The record, if it is known without any work."""
        return None

    @abstractmethod
    def job(self, source: Source, instance: Instance) -> Job:
        """What is to be done for this source's instance."""

    @abstractmethod
    def record(self, source: Source, work: Any) -> R:
        """From what the job has returned."""

    def save(self, source: Source, work: Any, record: R) -> R:
        """Write what should outlast the run, and give the record as it then is."""
        return record

    @abstractmethod
    def failure(self, source: Source) -> R:
        """The record of a source that has an error in place of an instance."""

    def notices(self) -> Iterator[str]:
        """What the user should know once it has run."""
        for chosen in self.options.algorithms:
            if file := chosen.code.files.changed_file():
                yield f"{file} changed during the run, so {chosen.name} may have run in two versions; run it again"

    @property
    def finished(self) -> list[R]:
        """In the order of the sources. It grows as the sweep runs, so that it can be printed after an interruption."""
        return [self._finished[number] for number in sorted(self._finished)]

    def turns(self, told: set[str]) -> Iterator[Pending | None]:
        """One for each source. It is None if the source needs no job. `told` has the run's notices so far."""
        for number, given in enumerate(self.sources):
            if given.instance is None:
                self._fail(number, given)
                yield None
                continue
            instance = self.options.variant.instance_of(given.instance)
            notices = self.options.variant.notices(instance)
            self._tell(given, notices, told)
            source = replace(given, instance=instance, notices=(*given.notices, *notices))
            if (known := self.recall(source)) is not None:
                self._finished[number] = known
                self.reused += 1
                self.listener.finished(reused=True)
                yield None
            else:
                yield Pending(self, number, source, self.job(source, instance))

    def _tell(self, source: Source, notices: list[str], told: set[str]) -> None:
        """Only the first few are printed. Each result still has its own."""
        for notice in notices:
            message = f"{source.path}: {notice}" if source.path else notice
            if message not in told and len(told) < REPEATS:
                told.add(message)
                self.listener.notify(message)

    def collect(self, number: int, source: Source, future: Future[Any]) -> None:
        """Take in a job that has ended."""
        try:
            work = future.result()
        except InputError as error:
            self._fail(number, Source(source.path, error=f"{source.path}: {error}" if source.path else str(error)))
            return
        except Exception as error:  # such as a cluster whose workers all died on it
            cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
            self._fail(number, Source(source.path, error=f"{source.path or source.name}: {cause}"))
            return
        self._finished[number] = record = self.record(source, work)  # it is shown even if saving fails
        self._finished[number] = self.save(source, work, record)
        self.listener.finished()

    def _fail(self, number: int, source: Source) -> None:
        self._finished[number] = self.failure(source)
        self.failed += 1
        self.listener.finished(error=source.error + self.label)


class Pending(NamedTuple):
    """A source whose job has yet to end."""

    sweep: Sweep[Any]
    number: int
    source: Source
    job: Job


def run_sweeps(sweeps: Sequence[Sweep[Any]], pool: Pool) -> None:
    with interrupts.noted():
        for pending, future in pool.map((each, each.job) for each in _in_turns(sweeps)):
            pending.sweep.collect(pending.number, pending.source, future)
    for notice in dict.fromkeys(notice for sweep in sweeps for notice in sweep.notices()):
        sweeps[0].listener.notify(notice)


def _in_turns(sweeps: Sequence[Sweep[Any]]) -> Iterator[Pending]:
    """A source of each sweep in turn. So all advance alike, and no worker waits for one of them to end."""
    told: set[str] = set()
    waiting = deque(sweep.turns(told) for sweep in sweeps)
    while waiting:
        turns = waiting.popleft()
        for pending in itertools.islice(turns, 1):  # a sweep that has ended gives nothing, and drops out
            waiting.append(turns)
            if pending:
                yield pending


@contextlib.contextmanager
def workers(
    jobs: int = 1,
    memory_limit: int | str | None = None,
    cluster: str | None = None,
    cluster_wait: float = DEFAULT_CLUSTER_WAIT,
) -> Iterator[Pool]:
    """The pool for a call from Python.

    With the defaults, one worker stays between calls, since starting it takes longer than a small instance does.
    """
    if jobs < 1:
        raise InputError("jobs must be at least 1")
    if jobs > 1 or memory_limit is not None or cluster:
        limit = None if memory_limit is None else memory_size(str(memory_limit))
        with Pool(jobs, limit, cluster, cluster_wait) as pool:
            yield pool
        return
    # The pool is kept for this thread's next call. After an error, the stack closes it.
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(vars(_kept).pop("pool", None) or Pool())
        yield pool
        pool.local.close(users_only=True)
        _kept.pool = pool
        stack.pop_all()
