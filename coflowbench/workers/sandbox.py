"""Tasks in worker processes, with time and memory limits that the parent enforces."""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import os
import signal
import sys
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

import psutil

from coflowbench.core import clock, interrupts, scratch
from coflowbench.workers.worker import SAFE_PATH, end_family, restore_safe_path, serve, uses_more_than

if TYPE_CHECKING:
    from coflowbench.workers.tasks import Executor, Outcome, Status, Task

    Lender = Callable[[], contextlib.AbstractContextManager[Executor | None]]

T = TypeVar("T")
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""Parallelism comes from -j alone, so that results do not depend on the number of cores."""
SAME_HASHES = {"PYTHONHASHSEED": "0"}
"""Otherwise a plug-in that loops over a set of ids would see another order in each run."""
POLL_SECONDS = 0.05
"""How often the parent looks at a busy worker's clock and memory."""
GRACE_SECONDS, GRACE_SHARE, LONGEST_GRACE = 0.75, 0.03, 5
"""A task may overrun by the seconds plus the share of its limit, up to the longest, to hand over what it has."""
JOIN_SECONDS = 1
"""How long to wait for the exit code of a worker that is ending."""
QUIET_TRACKER = "ignore:resource_tracker"
"""A warning filter in the form of Python's option -W. It ignores the messages that begin with "resource_tracker"."""
_START_METHODS = multiprocessing.get_all_start_methods()  # the system's default comes first
_starting = threading.Lock()


class Closed(BaseException):
    """The sandbox was closed under a running study, which should end at once."""


class _Worker:
    """The parent's end of one worker process: the pipe to it, and the means to watch and to kill it."""

    def __init__(self) -> None:
        from loky.backend.process import LokyProcess  # it does not import the caller's __main__ again

        # A plug-in starts its own processes in the way that it would in the caller's.
        method = multiprocessing.get_start_method(allow_none=True)
        method = method if method in _START_METHODS else _START_METHODS[0]
        prefix = scratch.new_prefix()
        with _starting_a_process() as callers_safe_path:
            self.connection, workers_end = multiprocessing.Pipe()
            environment = ONE_THREAD | SAME_HASHES | {scratch.VARIABLE: prefix}
            arguments = workers_end, os.getpid(), method, callers_safe_path
            self.process = LokyProcess(target=serve, args=arguments, env=environment, daemon=True)
            self.process.start()
            workers_end.close()
            self.handle = psutil.Process(self.process.pid)
            # A finalizer runs at most once: when it is called, when this object is collected, or when Python exits.
            self.kill = weakref.finalize(self, _kill, self.process, self.handle, prefix)
        self.ready = False


@contextlib.contextmanager
def _starting_a_process() -> Iterator[str | None]:
    """Set up this process for starting a worker, one thread at a time, and undo that afterwards.

    It yields the caller's own value of `SAFE_PATH`, which the worker restores for the programs that it starts.
    """
    with _starting, interrupts.postponed():
        current = multiprocessing.current_process()
        daemon, current.daemon = current.daemon, False  # a Dask worker may not have children otherwise
        # The first start also starts Python's resource trackers, with these options. They clean up the locks of a
        # killed worker, which is routine here and needs no warning.
        sys.warnoptions.append(QUIET_TRACKER)
        callers_safe_path, os.environ[SAFE_PATH] = os.environ.get(SAFE_PATH), "1"
        try:
            _start_trackers()
            with interrupts.postponed():  # again, since starting a tracker unblocks the signal
                yield callers_safe_path
        finally:
            restore_safe_path(callers_safe_path)
            sys.warnoptions.remove(QUIET_TRACKER)
            current.daemon = daemon


def _start_trackers() -> None:
    """Start the helper processes with which loky and Python clean up semaphores, unless they are running."""
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as lokys_tracker

    lokys_tracker.ensure_running()
    if os.name == "posix":
        resource_tracker.ensure_running()


def _kill(process: Any, handle: psutil.Process, scratch_prefix: str) -> None:
    end_family(handle)
    process.join(JOIN_SECONDS)
    scratch.remove_folders(scratch_prefix)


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
        """The worker of this owner, which is started unless it is alive. The owner "" is the package's own code.

        Starting early lets the worker load while the caller does.
        """
        if self._closed:
            raise Closed
        # Below, `kill.alive` is false once `kill` has been called.
        worker = self._workers.get(owner)
        if worker is None or not worker.kill.alive or not worker.process.is_alive():
            worker = self._workers[owner] = _Worker()
        return worker

    def close(self, *, users_only: bool = False) -> None:
        """Kill the workers. With `users_only`, the package's own worker stays, and the sandbox remains usable."""
        self._closed |= not users_only
        with _starting:  # a worker whose parent ends halfway through its start would print a traceback
            pass
        for owner in [owner for owner in list(self._workers) if owner or not users_only]:
            self._workers.pop(owner).kill()

    def spare(self) -> contextlib.AbstractContextManager[Executor | None]:
        return self._spare()

    def run(self, task: Task[T], seconds: float, owner: str = "", stop: threading.Event | None = None) -> Outcome[T]:
        """Run a task in its owner's worker. If it does not finish, its last report is the outcome's value.

        Once another thread sets `stop`, this raises `Closed`, and the sandbox stays usable.
        """
        from dataclasses import replace

        from coflowbench.workers.tasks import Outcome

        def answered() -> bool:
            """Wait briefly for a message from the worker. It raises `EOFError` if the worker has died."""
            if self._closed or (stop and stop.is_set()):
                raise Closed
            if worker.connection.poll(POLL_SECONDS):
                return True
            if not worker.process.is_alive():
                raise EOFError
            return False

        worker, last_report = self.start(owner), None
        # `own_clock` stands still while this worker starts, loads or compiles. The process's clock times the studies,
        # and does so for any worker that serves them. A user's code is timed apart.
        own_clock, compilation, loading = clock.Clock(), contextlib.ExitStack(), contextlib.ExitStack()
        started = own_clock.now()
        status: Status
        try:
            # Wait for a new worker's first message, which says that it has loaded.
            while not worker.ready:
                with clock.paused(0 if owner else math.inf):
                    if answered():
                        worker.connection.recv()
                        worker.ready = True
            worker.connection.send((task, seconds, bool(owner)))
            started = own_clock.now()
            kill_at = started + seconds + min(GRACE_SECONDS + GRACE_SHARE * seconds, LONGEST_GRACE)
            # Handle the worker's messages, and check its time and memory after each message or short wait. A pause of
            # the clocks begins with one message and ends with another, so an `ExitStack` holds it in between.
            while True:
                if answered():
                    match worker.connection.recv():
                        case "outcome", outcome:
                            return outcome if outcome.value is not None else replace(outcome, value=last_report)
                        case "report", value:
                            last_report = value
                        case "compiling", module:
                            compilation.enter_context(own_clock.paused())
                            compilation.enter_context(clock.compiling(module))
                        case "compiled", _:
                            compilation.close()
                        case "loading", longest:
                            loading.enter_context(own_clock.paused(longest))
                            loading.enter_context(clock.paused(0 if owner else longest))
                        case "loaded", _:
                            loading.close()
                if own_clock.now() > kill_at:
                    status, message = "timeout", f"stopped after its {seconds:.3g} s"
                    break
                if self._memory_limit and uses_more_than(worker.handle, self._memory_limit):
                    status, message = (
                        "error",
                        f"stopped at the memory limit of {self._memory_limit / 2**20:,.0f} MB",
                    )
                    break
        except (EOFError, OSError):
            worker.process.join(JOIN_SECONDS)
            status, message = "error", f"the worker process {_fate(worker.process.exitcode)}"
        except BaseException:
            worker.kill()
            raise
        finally:
            compilation.close()
            loading.close()
        worker.kill()
        if self._closed:
            raise Closed
        return Outcome(status, last_report, message, own_clock.now() - started)


def _fate(code: int | None) -> str:
    """How a process ended, in words. A negative exit code is the number of the signal that killed it."""
    if code is not None and code < 0:
        return f"was killed by signal {-code} ({signal.strsignal(-code)})"
    return "stopped answering" if code is None else f"exited with code {code}"
