"""Many studies at once, on this machine or on a Dask cluster.

A job is the study of one instance. It runs in a thread, and hands its steps, the tasks, to a sandbox, which runs them
in worker processes. So the threads mostly wait, and the processes do the work.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, TypeVar

from coflowbench.core import interrupts
from coflowbench.core.defaults import DEFAULT_CLUSTER_WAIT
from coflowbench.workers.cluster import Cluster
from coflowbench.workers.sandbox import Closed, Sandbox

if TYPE_CHECKING:
    from coflowbench.workers.tasks import Executor, Outcome, Task

    Job = Callable[[Executor], Any]

Key = TypeVar("Key")
T = TypeVar("T")
POLL_SECONDS = 0.5
"""How often a wait for jobs looks up, for Ctrl-C and at the cluster."""


class Pool:
    """Runs jobs, each with a sandbox to itself. `local` is one for the caller's use before `map`.

    Once no more jobs are to come, a running job may borrow an idle sandbox as its spare, and so use a second core.
    """

    def __init__(
        self,
        jobs: int = 1,
        memory_limit: int | None = None,
        cluster: str | None = None,
        cluster_wait: float = DEFAULT_CLUSTER_WAIT,
        notify: Callable[[str], None] = warnings.warn,
    ) -> None:
        self._cluster = Cluster(cluster, memory_limit, cluster_wait, notify) if cluster else None
        self._sandboxes = [Sandbox(memory_limit, self._lend) for _ in range(1 if cluster else jobs)]
        self.local = self._sandboxes[0]
        self._lock = threading.Lock()
        self._busy = {0}  # the sandboxes in use, by number. Outside `map`, the caller has `local`
        self._jobs_to_come = False
        self._threads = ThreadPoolExecutor(len(self._sandboxes))
        if not cluster:
            for sandbox in self._sandboxes[:2]:  # even a single job can use two
                sandbox.start()

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.close()
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._cluster:
            self._cluster.close()

    def map(self, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Future[Any]]]:
        """Finished jobs, as they finish. A job is drawn only when there is room, which bounds memory."""
        running: dict[Future[Any], Key] = {}
        undrawn = iter(jobs)
        self._jobs_to_come = True
        # While `map` runs, the caller's own sandbox serves jobs like any other.
        self._give_back(0)
        try:
            while self._jobs_to_come or running:
                interrupts.check()
                capacity = self._cluster.capacity if self._cluster else len(self._sandboxes)
                if self._jobs_to_come and (room := capacity - len(running)) > 0:
                    running |= self._start(list(itertools.islice(undrawn, room)), room)
                done = wait(running, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED).done
                succeeded = {future for future in done if not future.cancelled() and not future.exception()}
                # The successes go out first, so that they are not lost if the check of the cluster raises.
                yield from ((running.pop(future), future) for future in succeeded)
                if self._cluster and running:
                    self._cluster.check()  # a failure may be the cluster's, and not the job's
                yield from ((running.pop(future), future) for future in done - succeeded)
        finally:
            self._jobs_to_come = False
            self._busy.add(0)

    def _start(self, drawn: list[tuple[Key, Job]], room: int) -> dict[Future[Any], Key]:
        """Start the jobs that were drawn. If they are fewer than there was room for, they are the last.

        Whether these jobs are the last is settled before any of them can ask for a spare.
        """
        if self._cluster:
            self._jobs_to_come = len(drawn) == room
            return {self._cluster.submit(job): key for key, job in drawn}
        numbers = self._take(len(drawn))
        self._jobs_to_come = len(drawn) == room
        return {self._threads.submit(self._run, job, n): key for (key, job), n in zip(drawn, numbers, strict=True)}

    def _run(self, job: Job, number: int) -> Any:
        try:
            return job(self._sandboxes[number])
        finally:
            self._give_back(number)

    def _take(self, count: int) -> list[int]:
        """Up to this many idle sandboxes. The first ones are the likeliest to have a worker already."""
        with self._lock:
            numbers = [n for n in range(len(self._sandboxes)) if n not in self._busy][:count]
            self._busy.update(numbers)
        return numbers

    def _give_back(self, number: int) -> None:
        with self._lock:
            self._busy.discard(number)

    @contextlib.contextmanager
    def _lend(self) -> Iterator[Executor | None]:
        """An idle sandbox, unless a job that is still to be drawn may want it."""
        numbers = [] if self._jobs_to_come else self._take(1)
        if not numbers:
            yield None
            return
        loan = _Loan(self._sandboxes[numbers[0]])
        try:
            yield loan
        finally:
            loan.end()
            self._give_back(numbers[0])


class _Loan:
    """A borrowed sandbox, as an `Executor`. A sandbox that one thread may use until another takes it back."""

    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox, self._ended, self._running = sandbox, threading.Event(), threading.Lock()

    def run(self, task: Task[T], seconds: float, owner: str = "") -> Outcome[T]:
        with self._running:
            if self._ended.is_set():
                raise Closed
            return self._sandbox.run(task, seconds, owner, self._ended)

    def spare(self) -> contextlib.AbstractContextManager[Executor | None]:
        return self._sandbox.spare()

    def end(self) -> None:
        """Stop the task that the borrower runs, if any, and refuse further ones."""
        self._ended.set()
        with self._running:  # wait until a running task has noticed
            pass
