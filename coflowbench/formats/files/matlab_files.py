"""The numeric variables of a MATLAB .mat file, versions 5 to 7.

`scipy.io.loadmat` believes the sizes and type codes in a file: it expands without limit, and a damaged
file can crash the process. So it runs in a process of its own, `matlab_worker`, whose memory and time are watched.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from coflowbench.core.errors import InputError
from coflowbench.formats.files import access as files
from coflowbench.formats.files.numpy_files import Sparse, checked_sparse, expanded_pointers

HEADER_SIZE = 128
WORKER_BYTES = 2**28
"""The worker may hold this much for Python and SciPy, and twice the limit on a file: as read, and as arrays."""
MAX_CPU_SECONDS = 120
WATCH_SECONDS = 0.02


class MatlabObject:
    """A variable of one of MATLAB's classes, such as a table."""


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB") and data[HEADER_SIZE - 2 : HEADER_SIZE] in (b"IM", b"MI")


def is_from_scipy(data: bytes) -> bool:
    """SciPy names the platform as Python does, and MATLAB by codes such as GLNXA64."""
    return any(mark in data[:HEADER_SIZE] for mark in (b"Platform: posix", b"Platform: nt"))


def mat_variables(data: bytes) -> dict[str, Any]:
    """By name: an array, a `Sparse`, a list of those for a cell array, a `MatlabObject`, or None for other kinds."""
    if data[HEADER_SIZE - 4 : HEADER_SIZE] in (b"\0\2IM", b"\2\0MI"):
        raise InputError("a MATLAB 7.3 file, which is HDF5; save it with the option -v7")
    with _turn:
        answer = _worker().ask(data)
    if isinstance(answer, str):
        raise InputError(f"the .mat file is damaged or truncated ({answer:.200})")
    variables = {name: _checked(name, value) for name, value in answer.items()}
    files.require_size(sum(map(_bytes_of, variables.values())))
    return variables


def _checked(name: str, value: Any) -> Any:
    if isinstance(value, str):
        if value == "complex":
            raise InputError(f"the variable {name!r} has complex numbers")
        return MatlabObject()
    if isinstance(value, list):
        return [_checked(name, cell) for cell in value]
    if isinstance(value, tuple):
        shape, rows, starts, values = value
        return checked_sparse(shape, rows, expanded_pointers(starts, len(values)), values)
    return value


def _bytes_of(value: Any) -> int:
    if isinstance(value, list | Sparse):
        return sum(map(_bytes_of, value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


class _Worker:
    def __init__(self) -> None:
        script = Path(__file__).with_name("matlab_worker.py")
        self.process = subprocess.Popen(
            [sys.executable, "-P", str(script)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._cause = "the .mat file is damaged: it crashed the reader"

    def ask(self, data: bytes) -> dict[str, Any] | str:
        assert self.process.stdin and self.process.stdout
        answered = threading.Event()
        watch = threading.Thread(target=self._watch, args=(answered,), daemon=True)
        watch.start()
        try:
            pickle.dump(data, self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.end()
            raise InputError(self._cause) from None
        except BaseException:  # after an interrupt, its answer would be taken for the next file's
            self.end()
            raise
        finally:
            answered.set()
            watch.join()

    def _watch(self, answered: threading.Event) -> None:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            began = process.cpu_times().user
            while not answered.wait(WATCH_SECONDS):
                if process.memory_info().rss > WORKER_BYTES + 2 * files.MAX_BYTES:
                    self._cause = f"the content is above the limit of {files.MAX_BYTES:,} bytes"
                elif process.cpu_times().user - began > MAX_CPU_SECONDS:
                    self._cause = f"the .mat file is damaged or too large: it was not read in {MAX_CPU_SECONDS} s"
                else:
                    continue
                self.process.kill()
                return

    def end(self) -> None:
        with contextlib.suppress(OSError), self.process:
            self.process.kill()


_turn = threading.Lock()
_workers: dict[int, _Worker] = {}  # by the process that started it, since a forked one must not share it


def _worker() -> _Worker:
    """One serves all files, since it takes longer to start than a small file takes to read."""
    worker = _workers.get(os.getpid())
    if worker is None or worker.process.poll() is not None:
        worker = _workers[os.getpid()] = _Worker()
    return worker


@atexit.register
def _end_worker() -> None:
    if worker := _workers.pop(os.getpid(), None):
        worker.end()
