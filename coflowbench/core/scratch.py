"""Temporary folders that can be found and removed even after the process that made them was killed."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import uuid
from pathlib import Path

VARIABLE = "COFLOWBENCH_SCRATCH"
"""In a worker's environment: how the names of its folders begin."""


def new_prefix() -> str:
    return f"coflowbench-{uuid.uuid4().hex}-"


def new_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=os.environ.get(VARIABLE, "coflowbench-"), ignore_cleanup_errors=True)


def remove_folders(prefix: str) -> None:
    with contextlib.suppress(OSError):
        for folder in Path(tempfile.gettempdir()).glob(f"{prefix}*"):
            shutil.rmtree(folder, ignore_errors=True)
