"""Running a program to its end, with a limit on its output, and leaving none of its processes behind.

Time and memory are limited from outside, as for any user's code: see `workers/tasks.py` and `workers/sandbox.py`.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import psutil

from coflowbench.core.errors import InputError

WATCH_SECONDS = 0.02
"""How often the size of the answer is looked at. The program's end is noticed at once."""
CLOSING_SECONDS = 0.2
"""How long to wait for a killed process, and for the end of its messages."""
KEPT_BYTES, SHOWN_LINES, SHOWN_LETTERS = 8192, 5, 200
"""Of what a program prints besides its answer. A message shows so many lines, of so many letters."""
# The number of this option of Linux's prctl.
PR_SET_CHILD_SUBREAPER = 36


class ProgramFailed(InputError):
    """It did not start, or did not end well."""


class _Tail:
    """Reads a pipe to its end, so that the program never waits for it, and keeps only the last part."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._kept = b""
        self._reader = threading.Thread(target=self._read, args=(pipe,), daemon=True)
        self._reader.start()

    def _read(self, pipe: IO[bytes]) -> None:
        with pipe:
            while chunk := os.read(pipe.fileno(), 2**16):
                self._kept = (self._kept + chunk)[-KEPT_BYTES:]

    def lines(self) -> list[str]:
        self._reader.join(CLOSING_SECONDS)
        lines = self._kept.decode(errors="replace").splitlines()
        printable = ("".join(letter if letter.isprintable() else " " for letter in line).strip() for line in lines)
        return [line for line in printable if line]


class Process:
    """One run. The answer ends up in the file `answer`, whether the program prints it or writes it there itself."""

    def __init__(self, words: Sequence[str], executable: str, folder: Path, answer: Path) -> None:
        self._words, self._executable, self._folder, self._answer = words, executable, folder, answer
        self._tails: list[_Tail] = []

    def run(self, standard_input: Path | None, most_bytes: int, *, prints_answer: bool) -> None:
        """Raises `ProgramFailed` unless it exits with the code 0."""
        _adopt_orphans()
        others, started = _children(), time.time()
        process = self._start(standard_input, prints_answer)
        try:
            self._tails = [_Tail(pipe) for pipe in (process.stderr, process.stdout) if pipe]
            waiter = threading.Thread(target=process.wait, daemon=True)  # `wait(timeout)` would sleep past the end
            waiter.start()
            while waiter.is_alive():
                waiter.join(WATCH_SECONDS)
                if self._answer_bytes() > most_bytes:
                    raise ProgramFailed(f"it was stopped, as its answer grew beyond {most_bytes / 2**20:,.0f} MB")
        finally:
            if sys.platform == "win32":
                _end_descendants(process, started)
            _end(process, others)
        # A negative code is the number of the signal that ended it.
        if process.returncode < 0:
            number = -process.returncode
            raise ProgramFailed(f"it was killed by signal {number} ({signal.strsignal(number)})")
        if process.returncode:
            raise ProgramFailed(f"it exited with code {process.returncode}")

    def _start(self, standard_input: Path | None, prints_answer: bool) -> subprocess.Popen[bytes]:
        with contextlib.ExitStack() as files:
            stdin = files.enter_context(standard_input.open("rb")) if standard_input else subprocess.DEVNULL
            stdout = files.enter_context(self._answer.open("wb")) if prints_answer else subprocess.PIPE
            try:
                return subprocess.Popen(
                    self._words,
                    executable=self._executable,
                    cwd=self._folder,
                    stdin=stdin,
                    stdout=stdout,
                    stderr=subprocess.PIPE,
                    # A process group of its own lets one signal end it together with its children.
                    process_group=0 if os.name == "posix" else None,
                )
            except OSError as error:
                raise ProgramFailed(
                    f"{self._words[0]!r} cannot be started: {error.strerror}. "
                    "A script needs a first line such as #!/bin/sh that names an installed interpreter"
                ) from None

    def _answer_bytes(self) -> int:
        try:
            return self._answer.stat().st_size
        except OSError:
            return 0

    def last_words(self) -> str:
        """Its last lines of standard error, or else of a standard output that is not the answer."""
        for tail, title in zip(self._tails, ("error", "output"), strict=False):
            if lines := tail.lines():
                shown = (line.replace(f"{self._answer.parent}{os.sep}", "") for line in lines[-SHOWN_LINES:])
                return f"Its last lines of {title}: " + " | ".join(map(_shortened, shown))
        return ""


def _shortened(line: str) -> str:
    half = SHOWN_LETTERS // 2
    return line if len(line) <= SHOWN_LETTERS else f"{line[:half]} ... {line[-half:]}"


def _adopt_orphans() -> None:
    """On Linux, a process whose parent has ended becomes our child. So no daemon escapes the limits or the end."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def _children() -> set[psutil.Process]:
    """Listing them reads the whole table of processes, so Linux is first asked whether there is any."""
    if sys.platform == "linux":
        try:
            # With these flags the call neither waits nor collects a child. It fails only if there is none.
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return set()
    return set(psutil.Process().children())


class ProcessRow(NamedTuple):
    """Of the system's table of processes."""

    pid: int
    parent: int
    started: float  # seconds since 1970


def descendants_in(table: Iterable[ProcessRow], pid: int, started: float) -> set[int]:
    """By Windows' rules. There, a process keeps its parent's number even after the parent has ended.

    Numbers are used again, so a process that is older than the present holder of that number is not its child.
    """
    family = {pid: started}
    for row in sorted(table, key=lambda row: row.started):  # so parents come before their children
        if row.parent in family and row.started >= family[row.parent]:
            family[row.pid] = row.started
    return family.keys() - {pid}


def _end_descendants(process: subprocess.Popen[bytes], started: float) -> None:
    """Windows has no group of processes to kill, and hands no orphans to us."""
    process.kill()  # so that it starts no more
    rows = (each.info for each in psutil.process_iter(["pid", "ppid", "create_time"], ad_value=0))
    table = [ProcessRow(row["pid"], row["ppid"], row["create_time"]) for row in rows]
    for pid in descendants_in(table, process.pid, started):
        with contextlib.suppress(psutil.Error):
            psutil.Process(pid).kill()


def _end(process: subprocess.Popen[bytes], others: set[psutil.Process]) -> None:
    """Kill the program and all that it has started. `others` are the children that we had before."""
    if os.name == "posix":
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
    ended = set(others)
    while orphans := _children() - ended:  # killing one hands its own children to us
        ended |= orphans
        for orphan in orphans:
            with contextlib.suppress(psutil.Error):
                orphan.kill()
        psutil.wait_procs(orphans, CLOSING_SECONDS)
