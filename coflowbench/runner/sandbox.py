"""Tasks in worker processes, with time and memory limits that the parent enforces."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
import time
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

import psutil

from coflowbench.runner.worker import serve

if TYPE_CHECKING:
    from coflowbench.execution.tasks import Executor, Outcome, Status, Task

    Lender = Callable[[], contextlib.AbstractContextManager[Executor | None]]

T = TypeVar("T")
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Parallelism comes from -j alone, so that results do not depend on the number of cores."""
POLL_SECONDS = 0.05
"""How often the parent looks at a busy worker's clock and memory."""
GRACE_SECONDS, GRACE_SHARE, LONGEST_GRACE = 0.75, 0.03, 5
"""A task may overrun by the seconds plus the share of its limit, up to the longest, to hand over what it has."""
_starting = threading.Lock()


class Closed(BaseException):
    """The sandbox was closed under a running study, which should end at once."""


class _Worker:
    def __init__(self) -> None:
        from loky.backend.process import LokyProcess  # it does not import the caller's __main__ again

        with _starting:
            current = multiprocessing.current_process()
            daemon, current.daemon = current.daemon, False  # a Dask worker may not have children otherwise
            self.connection, theirs = multiprocessing.Pipe()
            self.process = LokyProcess(target=serve, args=(theirs, os.getpid()), env=ONE_THREAD, daemon=True)
            self.process.start()
            theirs.close()
            current.daemon = daemon
        self.ready = False
        self.kill = weakref.finalize(self, _kill, self.process)

    def memory(self) -> int:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
        return 0


def _kill(process: Any) -> None:
    with contextlib.suppress(OSError, AttributeError):
        os.killpg(process.pid, signal.SIGKILL)
    if process.is_alive():
        with contextlib.suppress(psutil.Error):
            psutil.Process(process.pid).kill()
    process.join(5)


class Sandbox:
    """An `Executor` with one worker for the package's own code, and one for each user's function.

    A worker that overruns or dies is replaced, so it costs one task. One thread may use it at a time.
    """

    def __init__(self, memory_limit: int | None = None, spare: Lender = contextlib.nullcontext) -> None:
        self._memory_limit = memory_limit
        self._spare = spare
        self._workers: dict[str, _Worker] = {}
        self._closed = False

    def start(self, owner: str = "") -> _Worker:
        """Starting early lets the worker load while the caller does."""
        if self._closed:
            raise Closed
        worker = self._workers.get(owner)
        if worker is None or not worker.kill.alive or not worker.process.is_alive():
            worker = self._workers[owner] = _Worker()
        return worker

    def close(self, *, users_only: bool = False) -> None:
        self._closed |= not users_only
        for owner in [owner for owner in list(self._workers) if owner or not users_only]:
            self._workers.pop(owner).kill()

    def spare(self) -> contextlib.AbstractContextManager[Executor | None]:
        return self._spare()

    def run(self, task: Task[T], seconds: float, owner: str = "", stop: threading.Event | None = None) -> Outcome[T]:
        """Once another thread sets `stop`, this raises `Closed`, and the sandbox stays usable."""
        from dataclasses import replace

        from coflowbench.execution.tasks import Outcome

        def answered() -> bool:
            if self._closed or (stop and stop.is_set()):
                raise Closed
            if worker.connection.poll(POLL_SECONDS):
                return True
            if not worker.process.is_alive():
                raise EOFError
            return False

        worker, latest = self.start(owner), None
        started = time.monotonic()
        status: Status
        try:
            while not worker.ready:
                if answered():
                    worker.connection.recv()
                    worker.ready = True
            worker.connection.send((task, seconds, bool(owner)))
            started = time.monotonic()
            kill_at = started + seconds + min(GRACE_SECONDS + GRACE_SHARE * seconds, LONGEST_GRACE)
            while True:
                if answered():
                    finished, value = worker.connection.recv()
                    if finished:
                        outcome: Outcome[T] = value
                        return outcome if outcome.value is not None else replace(outcome, value=latest)
                    latest = value
                if time.monotonic() > kill_at:
                    status, message = "timeout", f"stopped after its {seconds:.3g} s"
                    break
                if self._memory_limit and worker.memory() > self._memory_limit:
                    status, message = (
                        "error",
                        f"stopped at the memory limit of {self._memory_limit / 2**20:,.0f} MB",
                    )
                    break
        except (EOFError, OSError):
            worker.process.join(1)
            status, message = "error", f"the worker process {_fate(worker.process.exitcode)}"
        except BaseException:
            worker.kill()
            raise
        worker.kill()
        if self._closed:
            raise Closed
        return Outcome(status, latest, message, time.monotonic() - started)


def _fate(code: int | None) -> str:
    if code is not None and code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    return "stopped answering" if code is None else f"exited with code {code}"
