"""Jobs on a Dask cluster, which may lose its scheduler, have no workers, or have the wrong ones."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from coflowbench.core.errors import InputError
from coflowbench.core.versions import versions
from coflowbench.workers.sandbox import Sandbox

if TYPE_CHECKING:
    from coflowbench.workers.tasks import Executor, Outcome, T, Task

CONNECT_SECONDS = 10
ANSWER_SECONDS = 30
"""A scheduler that is silent for this long counts as lost."""
JOBS_PER_THREAD, FEWEST_JOBS = 2, 8
"""Jobs are sent ahead, so that no thread waits for the next and a worker that joins has something to do."""
LOGGERS = ("distributed", "distributed.client", "tornado.application")
"""These log tracebacks when a connection breaks, for which one message is enough."""
_on_worker = threading.local()


class ClusterError(InputError):
    """The run cannot go on. What has finished stands."""


class Cluster:
    """The connection to a Dask scheduler. It takes jobs, and checks that the workers can run them."""

    def __init__(self, address: str, memory_limit: int | None, patience: float, notify: Callable[[str], None]) -> None:
        """`patience` is how many seconds the cluster may be without any worker."""
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--cluster needs Dask: install coflowbench with its `cluster` extra") from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._address, self._memory_limit, self._patience, self._notify = address, memory_limit, patience, notify
        self._threads: dict[str, int] = {}  # of each worker that has been checked
        self._empty_since: float | None = None
        self._levels = {name: logging.getLogger(name).level for name in LOGGERS}
        for name in LOGGERS:
            logging.getLogger(name).setLevel(logging.CRITICAL)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # there may be nothing left to say goodbye to
            self._client.close(timeout=1)
        for name, level in self._levels.items():
            logging.getLogger(name).setLevel(level)

    @property
    def capacity(self) -> int:
        """How many jobs may be submitted and unfinished at one time."""
        return max(FEWEST_JOBS, JOBS_PER_THREAD * sum(self._threads.values()))

    def submit(self, job: Callable[[Executor], Any]) -> Future[Any]:
        # The cluster has not been checked yet.
        if not self._threads and self._empty_since is None:
            self.check()
        try:
            # With `pure=False`, Dask never takes two equal calls for one.
            return self._client.get_executor(pure=False).submit(_run, job, self._memory_limit, installation())
        except Exception:
            self.check()
            raise

    def check(self) -> None:
        """Raise `ClusterError` if waiting for the running jobs is in vain."""
        try:
            if self._client.status != "running":  # even if it connects again, the jobs are gone
                raise ConnectionError
            # Get each worker's number of threads, and ask the workers that have just joined for their versions.
            threads = self._client.nthreads(callback_timeout=ANSWER_SECONDS)
            new = [worker for worker in threads if worker not in self._threads]
            answers = self._client.run(installation, workers=new, on_error="return") if new else {}
        except Exception:
            raise ClusterError(
                f"the Dask scheduler at {self._address} was lost. With --out, the same command goes on from here"
            ) from None
        for worker, answer in answers.items():
            if isinstance(answer, OSError):  # it has just left
                del threads[worker]
            elif isinstance(answer, BaseException):
                raise ClusterError(f"the Dask worker {worker} is refused: it cannot load this coflowbench ({answer})")
            else:
                _require_same(installation(), answer, worker)
        self._threads = threads
        self._wait_for_workers()

    def _wait_for_workers(self) -> None:
        """Keep track of how long there has been no worker, and raise once that is too long. This does not sleep."""
        if self._threads:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            self._notify(f"waiting up to {self._patience:g} s for a worker to join {self._address}")
        elif time.monotonic() - self._empty_since > self._patience:
            raise ClusterError(
                f"no worker joined {self._address} in {self._patience:g} s. Start one, or raise --cluster-wait"
            )


def installation() -> dict[str, str]:
    """What a worker must share with the caller, whose versions the results record."""
    return versions() | {"python": f"{sys.version_info.major}.{sys.version_info.minor}"}


def _require_same(ours: dict[str, str], theirs: dict[str, str], worker: str) -> None:
    differences = [f"{name} {theirs.get(name)}, not {own}" for name, own in ours.items() if theirs.get(name) != own]
    if differences:
        raise ClusterError(f"the Dask worker {worker} is refused: it has other versions ({'; '.join(differences)})")


class _WorkersSandbox(Sandbox):
    """The caller has found every program and module. So if one is missing here, the message names this worker."""

    def __init__(self, memory_limit: int | None, address: str) -> None:
        super().__init__(memory_limit)
        self._address = address

    def run(self, task: Task[T], seconds: float, owner: str = "", stop: threading.Event | None = None) -> Outcome[T]:
        from coflowbench.workers.tasks import Cause

        outcome = super().run(task, seconds, owner, stop)
        if outcome.cause is Cause.NOT_FOUND:
            return replace(outcome, message=f"on the Dask worker {self._address}, {outcome.message}")
        return outcome


def _run(job: Callable[[Executor], Any], memory_limit: int | None, expected: dict[str, str]) -> Any:
    """Each thread of a Dask worker keeps a sandbox, which enforces the limits there."""
    from distributed import get_worker

    address = get_worker().address
    _require_same(expected, installation(), address)  # it may have joined since the last check
    # The default is -1 because None is a value of `memory_limit`. So a thread's first job always makes a sandbox.
    if getattr(_on_worker, "limit", -1) != memory_limit:
        _on_worker.limit, _on_worker.sandbox = memory_limit, _WorkersSandbox(memory_limit, address)
    try:
        return job(_on_worker.sandbox)
    finally:
        # The next job may come from another run, so the processes that have loaded a user's code are not kept.
        _on_worker.sandbox.close(users_only=True)
