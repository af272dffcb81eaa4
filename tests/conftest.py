import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from oracles import ROOT

from coflowbench.execution.tasks import attempt

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

COMMAND = [sys.executable, "-m", "coflowbench"]
SMALL, MEDIUM = ROOT / "datasets" / "small", ROOT / "datasets" / "medium"


class Finished:
    def __init__(self, process):
        self.code, self.out, self.err = process.returncode, process.stdout, process.stderr

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def first(self):
        return self.json["instances"][0]


def run_cli(*arguments, code=0, cwd=None, **more):
    process = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, timeout=400, **more
    )
    assert "Traceback" not in process.stderr and "Warning" not in process.stderr, process.stderr
    assert process.returncode == code, process.stdout[-2000:] + process.stderr
    return Finished(process)


@pytest.fixture
def cli(tmp_path):
    """Runs the command line in an empty folder, and requires the exit code `code`."""
    return lambda *arguments, **more: run_cli(*arguments, cwd=tmp_path, **more)


@pytest.fixture
def traces():
    """The public traces are not part of the project. COFLOWBENCH_TRACES names their folder."""
    folder = Path(os.environ.get("COFLOWBENCH_TRACES", ROOT.parent / "shared" / "traces"))
    if not folder.is_dir():
        pytest.skip("the public traces are not here")
    return folder


def timeless(record):
    if isinstance(record, dict):
        return {key: timeless(value) for key, value in record.items() if key != "seconds"}
    return [timeless(value) for value in record] if isinstance(record, list) else record


class InProcess:
    """An executor without workers, so that a test can patch what the tasks call."""

    def run(self, task, seconds, owner=""):
        return attempt(task, seconds, lambda _: None, foreign=False)

    def spare(self):
        return contextlib.nullcontext()
