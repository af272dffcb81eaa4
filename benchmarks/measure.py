"""Running a process, with its wall time and the peak memory of all its descendants together."""

import contextlib
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

import psutil

from coflowbench.workers.sandbox import ONE_THREAD


@dataclass
class Run:
    output: str
    seconds: float
    megabytes: float


def measure(*arguments, folder=None):
    """`python -m` with these arguments. It finds a package in the working `folder` before an installed one."""
    with tempfile.TemporaryFile("w+") as output:
        started, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", *map(str, arguments)]
        process = psutil.Popen(command, stdout=output, env=os.environ | ONE_THREAD, cwd=folder)
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                code = process.wait(0.1)
                break
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
        seconds = time.perf_counter() - started
        if code:
            raise SystemExit(f"{' '.join(map(str, arguments))} exited with {code}")
        output.seek(0)
        return Run(output.read(), seconds, peak / 2**20)


@dataclass
class Gap:
    """The whole `gap` command on one file."""

    result: dict
    gigabytes: float

    @property
    def lp_width(self):
        return self.result["lp"]["upper"] / self.result["lp"]["lower"] - 1


def gap_of(path, *options):
    run = measure("coflowbench", "gap", path, *options, "--format", "json")
    return Gap(json.loads(run.output)["instances"][0], run.megabytes / 1024)


def open_by(result):
    return result["opt"]["upper"] / result["opt"]["lower"] - 1


def wall_time(*arguments):
    """The median of five runs, with nothing watching them."""
    times = []
    for _ in range(5):
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", *map(str, arguments)], stdout=subprocess.DEVNULL, check=True)
        times.append(time.perf_counter() - started)
    return sorted(times)[2]


@dataclass
class Series:
    """One contender on several files."""

    rows: list
    megabytes: float

    @property
    def seconds(self):
        return sum(row["seconds"] for row in self.rows)

    @property
    def proved(self):
        return sum(row["lower"] >= row["upper"] for row in self.rows)

    @property
    def widths(self):
        return [row["upper"] / row["lower"] - 1 if row["lower"] else math.inf for row in self.rows]


def contend(name, paths, seconds, repeats=1):
    """With repeats, the run of median time."""
    runs = sorted((_contend(name, paths, seconds) for _ in range(repeats)), key=lambda series: series.seconds)
    return runs[repeats // 2]


def _contend(name, paths, seconds):
    run = measure("benchmarks.contenders", name, seconds, *paths)
    return Series([json.loads(line) for line in run.output.splitlines()], run.megabytes)
