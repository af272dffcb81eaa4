"""Taking turns on a results folder. The system releases the lock of a process that is killed."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock

LOCK_FILE = ".coflowbench.lock"


def to_write(root: Path) -> contextlib.AbstractContextManager[object]:
    return FileLock(root / LOCK_FILE)


@contextlib.contextmanager
def to_read(root: Path) -> Iterator[None]:
    """A folder that no run has locked, or that this user may not write to, is read as it is."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(OSError):
            if (root / LOCK_FILE).exists():
                held.enter_context(to_write(root))
        yield
