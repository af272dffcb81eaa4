"""Many studies at once, on this machine or on a Dask cluster."""

from __future__ import annotations

import contextlib
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any, TypeVar

from coflowbench.runner.sandbox import Sandbox

if TYPE_CHECKING:
    from coflowbench.execution.tasks import Executor

    Job = Callable[[Executor], Any]

Key = TypeVar("Key")
_on_cluster = threading.local()


class Pool:
    """Runs jobs, each with a sandbox to itself. `local` is one for the caller's use before `map`."""

    def __init__(self, jobs: int = 1, memory_limit: int | None = None, cluster: str | None = None) -> None:
        self._memory_limit = memory_limit
        self._client = _connect(cluster) if cluster else None
        self._sandboxes = [Sandbox(memory_limit) for _ in range(1 if cluster else jobs)]
        self.local = self._sandboxes[0]
        self._idle: queue.LifoQueue[Sandbox] = queue.LifoQueue()
        for sandbox in reversed(self._sandboxes):
            self._idle.put(sandbox)
        self._threads = ThreadPoolExecutor(len(self._sandboxes))
        if not cluster:
            self.local.start()

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.close()
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._client:
            self._client.close()

    def map(self, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Future[Any]]]:
        """Finished jobs, as they finish. A job is drawn only when there is room, which bounds memory."""
        running: dict[Future[Any], Key] = {}
        remote = self._client and self._client.get_executor(pure=False)

        def finished(room: int) -> Iterator[tuple[Key, Future[Any]]]:
            while len(running) > room:
                for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future

        for key, job in jobs:
            future = (
                remote.submit(_run_remotely, job, self._memory_limit)
                if remote
                else self._threads.submit(self._run, job)
            )
            running[future] = key
            yield from finished(self._capacity() - 1)
        yield from finished(0)

    def _capacity(self) -> int:
        if self._client is None:
            return len(self._sandboxes)
        with contextlib.suppress(OSError):
            return max(8, 2 * sum(self._client.nthreads().values()))
        return 8

    def _run(self, job: Job) -> Any:
        sandbox = self._idle.get()
        try:
            return job(sandbox)
        finally:
            self._idle.put(sandbox)


def _run_remotely(job: Job, memory_limit: int | None) -> Any:
    """Each thread of a Dask worker keeps a sandbox, which enforces the limits there."""
    if getattr(_on_cluster, "limit", -1) != memory_limit:
        _on_cluster.limit, _on_cluster.sandbox = memory_limit, Sandbox(memory_limit)
    try:
        return job(_on_cluster.sandbox)
    finally:
        _on_cluster.sandbox.close(users_only=True)


def _connect(address: str) -> Any:
    from coflowbench.errors import InputError

    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask: install coflowbench with its `cluster` extra") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
