"""What runs inside a worker process."""

from __future__ import annotations

import contextlib
import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import time
from multiprocessing.connection import Connection

LAST_RESORT_SECONDS = 15


def serve(connection: Connection, parent: int) -> None:
    """Run tasks until the parent hangs up."""
    if hasattr(os, "setsid"):
        os.setsid()  # Ctrl-C is the parent's to handle, and this makes a group that it can kill
        # Under any other method, a killed worker's locks draw a warning from the resource tracker.
        multiprocessing.set_start_method("fork", force=True)
    multiprocessing.current_process().daemon = False  # a plug-in may start processes of its own
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(2, 1)  # what a plug-in prints must not get into the results
    sys.stdout = sys.stderr

    from coflowbench.execution.tasks import attempt
    from coflowbench.studies import stages  # noqa: F401  # loaded before any task's clock starts

    with contextlib.suppress(EOFError, OSError):
        connection.send(None)
        while True:
            task, seconds, foreign = connection.recv()
            # This timer needs no interpreter lock, so it ends even a stuck worker whose parent is gone.
            faulthandler.dump_traceback_later(min(seconds * 1.1, 1e6) + LAST_RESORT_SECONDS, exit=True, file=nowhere)
            outcome = attempt(task, seconds, lambda value: connection.send((False, value)), foreign)
            faulthandler.cancel_dump_traceback_later()
            connection.send((True, outcome))
            del task, outcome
    _end()


def _follow(parent: int) -> None:
    """End when the parent does, however it dies."""
    import psutil

    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    _end()


def _end() -> None:
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)  # also whatever a plug-in or a solver has started
    os._exit(0)
