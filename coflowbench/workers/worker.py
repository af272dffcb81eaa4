"""What runs inside a worker process, and how a worker and the processes that it has started are measured and ended.

The parent's side is in `sandbox.py`. A worker sends None once it is ready. Then it receives one task at a time, sends
any number of other messages while the task runs, and ends the task with the message "outcome".
"""

from __future__ import annotations

import contextlib
import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from typing import Any, Literal

import psutil

from coflowbench.core import clock, scratch
from coflowbench.core.limits import TimeLimit

Message = Literal["report", "outcome", "compiling", "compiled", "loading", "loaded"]
"""What a worker sends during a task, each with a value."""
LONGEST_COMPILATION = 600
"""Seconds for one kernel, after which a worker ends itself. The slowest takes some seconds."""
LAST_RESORT_SHARE, LAST_RESORT_SECONDS = 1.1, 15
"""A worker ends itself after this share of a task's limit plus these seconds, long after a live parent would have."""
LONGEST_TIMER = 1e6
"""Seconds. Windows counts milliseconds in 32 bits."""
FOLLOW_SECONDS = 0.2
"""How often a worker looks whether its parent lives."""
SAFE_PATH = "PYTHONSAFEPATH"
"""Without this variable, a new Python looks in the working folder first, and a random.py there breaks it."""


def serve(connection: Connection, parent: int, start_method: str, callers_safe_path: str | None) -> None:
    """Run tasks until the parent hangs up."""
    _leave_ctrl_c_to_the_parent()
    restore_safe_path(callers_safe_path)
    multiprocessing.set_start_method(start_method, force=True)  # in place of loky's own
    multiprocessing.current_process().daemon = False  # a plug-in may start processes of its own
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    # The descriptors 0, 1 and 2 are standard input, output and error. A task gets empty input, and not the terminal's.
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)  # what a plug-in prints must not get into the results
    sys.stdout = sys.stderr

    import coflowbench.problems.running  # noqa: F401  # most tasks need it, and the parent is still busy loading too
    from coflowbench.workers.tasks import attempt

    parent_line = _LineToParent(connection, nowhere)
    clock.tell = parent_line.compiling
    with contextlib.suppress(EOFError, OSError):
        # This tells the parent that the worker is ready.
        connection.send(None)
        clock.loading = parent_line.loading
        _time_imports_as_loading()
        while True:
            task, seconds, is_users_code = connection.recv()
            with parent_line.task(seconds):
                outcome = attempt(task, seconds, lambda value: parent_line.send("report", value), is_users_code)
            parent_line.send("outcome", outcome)
            # Free their memory before the next task arrives.
            del task, outcome
    _end()


def _leave_ctrl_c_to_the_parent() -> None:
    """The worker was started with the signal blocked, so one that has come meanwhile is still waiting."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # which discards that one
    if hasattr(os, "setsid"):
        os.setsid()  # the terminal signals only its own session. This one also marks the worker's descendants
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.signal(signal.SIGINT, handler)


def restore_safe_path(value: str | None) -> None:
    """A user's script must find the modules beside it."""
    if value is None:
        os.environ.pop(SAFE_PATH, None)
    else:
        os.environ[SAFE_PATH] = value


def _time_imports_as_loading() -> None:
    """Python has no public hook around an import. But every import of a new module passes through this function."""
    # Wrapping it lets the clock of the time limits stand still while a module is imported.
    machinery: Any = sys.modules["_frozen_importlib"]
    find_and_load = machinery._find_and_load

    def as_loading(name: str, *arguments: Any) -> Any:
        with contextlib.nullcontext() if name in sys.modules else clock.loading():
            return find_and_load(name, *arguments)

    machinery._find_and_load = as_loading


class _LineToParent:
    """Tells the parent how a task goes, and ends this process if the parent fails to."""

    def __init__(self, connection: Connection, nowhere: int) -> None:
        self._connection, self._nowhere, self._pid = connection, nowhere, os.getpid()
        self._last_resort: TimeLimit | None = None  # while a task runs
        self._sending = threading.RLock()  # a task's threads may report, and pickling a report may import a module
        self._compiling = self._loading = False
        self._free_loading = clock.LONGEST_LOADING  # the seconds of it that are left for this task

    def send(self, message: Message, value: object = None) -> None:
        with self._sending:
            self._connection.send((message, value))

    @contextlib.contextmanager
    def task(self, seconds: float) -> Iterator[None]:
        """Run a task under the timer of last resort, which ends this process if the parent has not done so in time."""
        self._free_loading = clock.LONGEST_LOADING
        longest = min(seconds * LAST_RESORT_SHARE, LONGEST_TIMER) + self._free_loading
        self._last_resort = TimeLimit(longest + LAST_RESORT_SECONDS)
        self._end_after(self._last_resort.left)
        yield
        self._last_resort = None
        faulthandler.cancel_dump_traceback_later()

    @contextlib.contextmanager
    def compiling(self, module: str) -> Iterator[None]:
        """Tell the parent that a kernel is compiled, so that it stops the task's clock meanwhile.

        A kernel that is compiled within another needs no word, and a plug-in's own processes have none.
        """
        if self._compiling or self._last_resort is None or os.getpid() != self._pid:
            yield
            return
        # The timer of last resort is set for the compilation, and afterwards goes on with the seconds that were left.
        self._compiling, left = True, self._last_resort.left
        self._end_after(LONGEST_COMPILATION)
        self.send("compiling", module)
        try:
            yield
        finally:
            self._compiling = False
            self.send("compiled")
            self._end_after(max(left, LAST_RESORT_SECONDS))

    @contextlib.contextmanager
    def loading(self) -> Iterator[None]:
        """Tell the parent that code is loaded, so that it stops the task's clock meanwhile.

        Only the outermost import counts, and only in the thread that runs the task.
        """
        in_task_thread = os.getpid() == self._pid and threading.current_thread() is threading.main_thread()
        if self._loading or self._compiling or self._free_loading <= 0 or not in_task_thread:
            yield
            return
        self._loading, started = True, time.monotonic()
        try:
            with clock.paused(self._free_loading):
                self.send("loading", self._free_loading)
                yield
        finally:
            self._loading = False
            self._free_loading -= time.monotonic() - started
            self.send("loaded")

    def _end_after(self, seconds: float) -> None:
        """This timer needs no interpreter lock, so it ends even a stuck worker whose parent is gone."""
        faulthandler.dump_traceback_later(seconds, exit=True, file=self._nowhere)


def _follow(parent: int) -> None:
    """End when the parent does, however it dies."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(FOLLOW_SECONDS)
    _end()


def _end() -> None:
    """Remove this worker's temporary folders, and kill it. This does not return."""
    scratch.remove_folders(os.environ[scratch.VARIABLE])
    end_family(psutil.Process())  # also whatever a plug-in or a solver has started


# A worker and the processes that it has started: how much memory they use, and ending them.


def descendants(worker: psutil.Process) -> list[psutil.Process]:
    """The processes that a worker has started, directly or not.

    Where there are sessions, a worker leads one. That also finds the processes whose parents have ended.
    """
    found: set[psutil.Process] = set()
    with contextlib.suppress(psutil.Error):
        found.update(worker.children(recursive=True))
    # If the worker is gone and another process has got its id, then the session of that id is not ours.
    number_reused = psutil.pid_exists(worker.pid) and not worker.is_running()
    if hasattr(os, "getsid") and not number_reused:
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if pid != worker.pid and os.getsid(pid) == worker.pid:
                    found.add(psutil.Process(pid))
    return list(found)


def end_family(worker: psutil.Process) -> None:
    """Kill a worker and its descendants. A worker may call this on itself."""
    if worker.pid != os.getpid():
        with contextlib.suppress(psutil.Error):
            worker.suspend()  # so that it starts no more
    ended: set[psutil.Process] = set()
    # A descendant may start another before it is killed, so search again until no new one turns up.
    while new := set(descendants(worker)) - ended:
        ended |= new
        for process in new:
            _kill(process)
    _kill(worker)


def _kill(process: psutil.Process) -> None:
    with contextlib.suppress(psutil.Error):
        process.kill()


def uses_more_than(worker: psutil.Process, limit: int) -> bool:
    """Whether the worker and its children hold more bytes than this, with each shared page counted once."""
    family, resident = [worker], 0
    with contextlib.suppress(psutil.Error):
        family += worker.children(recursive=True)
    for process in family:
        with contextlib.suppress(psutil.Error):
            resident += process.memory_info().rss
    # The sum of the resident sizes counts a shared page once for each user, so it can only be too high. The slow count
    # is needed only when that sum is over the limit.
    return resident > limit and (len(family) == 1 or _distinct_bytes(family) > limit)


def _distinct_bytes(family: list[psutil.Process]) -> int:
    """Slow, since it walks over their pages. Linux splits a shared page among its users; others only tell it apart."""
    own = shared = 0
    for process in family:
        with contextlib.suppress(psutil.Error):
            try:
                memory = process.memory_full_info()
            except psutil.AccessDenied:
                own += process.memory_info().rss
                continue
            # `pss` is a process's own pages plus its part of each shared page. `uss` is its own pages alone, and then
            # the largest shared amount of any process stands for all that is shared.
            if hasattr(memory, "pss"):
                own += memory.pss
            else:
                own, shared = own + memory.uss, max(shared, memory.rss - memory.uss)
    return own + shared
