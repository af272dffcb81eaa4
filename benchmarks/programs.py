"""What it costs to run an algorithm as an outside program, beyond the program's own time."""

import shutil
import statistics
import subprocess
import time
from functools import partial
from pathlib import Path

import coflowbench as cb
from benchmarks.targets import SCRATCH, SMALL, show, target
from coflowbench.commands import tasks
from coflowbench.commands.options import Options, prepare
from coflowbench.workers.sandbox import Sandbox

SOURCE = Path(__file__).parent.parent / "examples" / "lightest_first.cpp"
REPEATS, WANTED_MS = 9, 20


def programs():
    if not shutil.which("g++"):
        print("Skipped: the example program needs g++.\n")
        return
    program = Path(SCRATCH.name, "lightest_first")
    subprocess.run(["g++", "-O2", "-o", program, SOURCE], check=True)
    sandbox = Sandbox()
    try:
        saved = Path(SCRATCH.name, "schedule.csv")
        commands = [program, "{instance}"], ["cp", saved, "{out}"]
        options = prepare(Options(), map(cb.program, commands), sandbox)
        added = {"an order, from the C++ example": [], "a schedule, copied to {out}": []}
        for path in SMALL:
            instance = cb.read(path)
            saved.write_text(Options().variant.schedules.text(cb.first_fit(instance)))
            alone = [program, path], ["cp", saved, saved.with_suffix(".copy")]
            for times, algorithm, words in zip(added.values(), options.algorithms, alone, strict=True):
                own = _median_ms(partial(subprocess.run, words, stdout=subprocess.DEVNULL, check=True))
                times.append(_median_ms(_in_a_worker(algorithm, instance, options, sandbox)) - own)
    finally:
        sandbox.close()
    rows = [[answer, f"{statistics.mean(times):.1f}", f"{max(times):.1f}"] for answer, times in added.items()]
    show(f"Milliseconds added to a program's own, on {len(SMALL)} instances", [["answer", "mean", "worst"], *rows])
    worst = max(map(max, added.values()))
    target(
        "an outside program on datasets/small", f"adds at most {WANTED_MS} ms", f"{worst:.1f} ms", worst <= WANTED_MS
    )


def _in_a_worker(chosen, instance, options, sandbox):
    """All that a study does for one cell: it sends the task, writes the instance, runs, reads and checks."""

    def run():
        ended = sandbox.run(partial(tasks.algorithm, chosen, instance, None, options), 60, chosen.owner)
        assert ended.status == "ok", ended.message

    return run


def _median_ms(call):
    times = []
    for _ in range(REPEATS):
        started = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - started))
    return statistics.median(times)
