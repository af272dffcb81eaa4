"""Helpers for tests that start processes. Workers import this file, so it stays light."""

import time
from functools import partial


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
