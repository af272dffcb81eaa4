"""Helpers for tests that start processes. Workers import this file, so it stays light."""

import os
import signal
import subprocess
import time
import uuid
from functools import partial

import psutil


def running(code):
    """A task that runs this code, which may call `report`."""
    return partial(_execute, code)


def _execute(code, deadline, report):
    exec(code, {"report": report})


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Family:
    """Processes that the test starts, and all their descendants, known by a mark in their environment."""

    def __init__(self, folder):
        self.folder, self.mark = folder, uuid.uuid4().hex

    def start(self, *command, cwd=None, **streams):
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | streams
        return subprocess.Popen(
            list(map(str, command)),
            cwd=cwd or self.folder,
            env=os.environ | {"FAMILY": self.mark},
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
            **streams,
        )

    def alive(self):
        return [
            p
            for p in psutil.process_iter(["environ", "status"])
            if (p.info["environ"] or {}).get("FAMILY") == self.mark and p.info["status"] != "zombie"
        ]
