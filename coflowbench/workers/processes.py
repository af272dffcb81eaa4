"""A worker and the processes that it has started: how much memory they use, and ending them."""

from __future__ import annotations

import contextlib
import os

import psutil


def descendants(worker: psutil.Process) -> list[psutil.Process]:
    """Where there are sessions, a worker leads one. That also finds the processes whose parents have ended."""
    found: set[psutil.Process] = set()
    with contextlib.suppress(psutil.Error):
        found.update(worker.children(recursive=True))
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
            if hasattr(memory, "pss"):
                own += memory.pss
            else:
                own, shared = own + memory.uss, max(shared, memory.rss - memory.uss)
    return own + shared
