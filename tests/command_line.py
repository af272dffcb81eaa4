"""Running the command line, in the test's own process wherever that shows the same thing."""

import contextlib
import functools
import io
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from typing import NamedTuple
from unittest import mock

import typer

from coflowbench.cli import main
from coflowbench.workers import pool
from coflowbench.workers.sandbox import Sandbox

COMMAND = [sys.executable, "-m", "coflowbench"]
HIDDEN_BY_DEFAULT = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
COMPILING = re.compile(r"^Compiling coflowbench\..*\n", re.MULTILINE)
"""Whether these lines appear depends on Numba's cache, and so on the tests that ran before."""

_built_once = functools.cache(typer.main.get_command)
"""Building the parser takes longer than many a command."""


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def first(self):
        return self.json["instances"][0]


def run_cli(*arguments, code=0, cwd=None, process=False, **more):
    """Requires the exit code `code`. `process=True`, or any argument of `subprocess.run`, gives it a new process."""
    words = list(map(str, arguments))
    if process or more:
        ended = subprocess.run([*COMMAND, *words], capture_output=True, text=True, cwd=cwd, timeout=400, **more)
        run = Finished(ended.returncode, ended.stdout, ended.stderr)
    else:
        with contextlib.chdir(cwd or "."):
            run = _run_here(words)
    assert "Traceback" not in run.err and "Warning" not in run.err, run.err
    assert run.code == code, run.out[-2000:] + run.err
    return run._replace(err=COMPILING.sub("", run.err))


def _run_here(words):
    out, log, code = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True), _error_log(), 0
    log.seek(0)
    log.truncate()
    with (
        _errors_into(log),
        contextlib.redirect_stdout(out),
        warnings.catch_warnings(record=True) as warned,
        mock.patch.object(sys, "argv", ["coflowbench", *words]),
        mock.patch.object(typer.main, "get_command", _built_once),
        mock.patch.object(pool, "Sandbox", KeptSandbox),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    log.seek(0)
    shown = [f"{w.category.__name__}: {w.message}\n" for w in warned if not issubclass(w.category, HIDDEN_BY_DEFAULT)]
    return Finished(code, out.buffer.getvalue().decode(), log.read().decode() + "".join(shown))


@functools.cache
def _error_log():
    """One file for all commands, since a kept worker goes on writing to the one that it was born with."""
    return tempfile.TemporaryFile(buffering=0)


@contextlib.contextmanager
def _errors_into(log):
    original = os.dup(2)
    os.dup2(log.fileno(), 2)
    try:
        with open(2, "w", buffering=1, encoding="utf-8", closefd=False) as stream, contextlib.redirect_stderr(stream):
            yield
    finally:
        os.dup2(original, 2)
        os.close(original)


class KeptSandbox(Sandbox):
    """Hands its worker on to the next command that has the same environment. Users' code still gets fresh ones."""

    kept = None

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._running = False
        self._environment = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
        # A used worker is larger than a fresh one, so a memory limit needs its own.
        if KeptSandbox.kept and KeptSandbox.kept[0] == self._environment and not self._memory_limit:
            self._workers[""], KeptSandbox.kept = KeptSandbox.kept[1], None

    def run(self, *arguments):
        self._running = True
        outcome = super().run(*arguments)
        self._running = False
        return outcome

    def close(self, *, users_only=False):
        taken = KeptSandbox.kept and KeptSandbox.kept[0] == self._environment
        if "" in self._workers and not (users_only or self._running or taken):
            KeptSandbox.kept = self._environment, self._workers.pop("")
        super().close(users_only=users_only)
