import contextlib
import gc
import os
from pathlib import Path

import pytest
from command_line import COMMAND as COMMAND
from command_line import run_cli as run_cli
from hypothesis import settings
from oracles import ROOT
from reading_aids import Reader
from workers import Family

from coflowbench.workers.tasks import attempt

os.environ["MPLBACKEND"] = "Agg"
# The tests start hundreds of processes, which would each compile the package where Python keeps no bytecode.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# No test may download public data, or touch the user's copy of it. A mirror stands in for the real addresses even if
# it fails, and this one is a folder that does not exist. A test that needs a suite's files sets both variables itself.
os.environ["COFLOWBENCH_MIRROR"] = str(ROOT / "build" / "no-mirror")
os.environ["COFLOWBENCH_DATA"] = str(ROOT / "build" / "test-data")
gc.set_threshold(100_000, 50, 50)  # Numba makes objects by the million, and collecting less often saves a tenth
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

SMALL, MEDIUM = ROOT / "datasets" / "small", ROOT / "datasets" / "medium"


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by the markers
def pytest_collection_modifyitems(items):
    sampled = set()
    for item in items:
        if item.get_closest_marker("slow_after_first"):
            if item.function in sampled:
                item.add_marker("slow")
            sampled.add(item.function)
    # The longest tests start first, so that no core waits for them at the end.
    items.sort(key=lambda item: item.path.name not in ("test_reference.py", "test_runs.py"))


@pytest.fixture
def cli(tmp_path):
    """Runs the command line in an empty folder, and requires the exit code `code`."""
    return lambda *arguments, **more: run_cli(*arguments, cwd=tmp_path, **more)


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)


@pytest.fixture
def plugins(tmp_path):
    from sample_plugins import PLUGINS

    (tmp_path / "mine.py").write_text(PLUGINS)


@pytest.fixture
def family(tmp_path):
    yield (family := Family(tmp_path))
    for process in family.alive():
        process.kill()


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
