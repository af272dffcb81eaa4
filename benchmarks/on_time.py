"""The section `on_time`: CoflowLib's 1,600 optima, the speed against the textbook model, and two streams."""

import json
import runpy
import time
import zipfile
from pathlib import Path
from statistics import fmean

import coflowbench as cb
from benchmarks.measure import gap_of, measure, open_by
from benchmarks.targets import SCRATCH, public_folder, show, target
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.formats.suites.recorded_bounds import shipped_bounds
from coflowbench.problems.catalogue import variant_of
from coflowbench.problems.variant import FAST

ROOT = Path(__file__).parent.parent
ON_TIME = "--objective", "on-time", "--rates"
ALGORITHMS = "edf", "cs-mha", "dcoflow", "wdcoflow", "varys"
TEXTBOOK_SECONDS = 20
"""The textbook model is stopped after so long, which makes the speed-up a lower bound."""


def on_time():
    if folder := public_folder("COFLOWBENCH_PUBLIC", "coflowlib-archives/ and streams/"):
        against_the_textbook(folder / "coflowlib-archives")
        library(folder / "coflowlib-archives")
        streams(folder / "streams")


def against_the_textbook(folder):
    """On the first file of each archive of 60 coflows. Our time includes the verifier's."""
    rows, fast_total, textbook_total = [["instance", "optimum", "seconds", "textbook: bounds", "seconds"]], 0, 0
    for archive in sorted(folder.glob("*_c60.zip")):
        first = min(name for name in zipfile.ZipFile(archive).namelist() if name.endswith(".txt"))
        instance = cb.read(archive / first, rates=True)
        if not fast_total:
            _fast(instance)  # loads the modules
        (optimum, fast), (lower, upper, textbook) = _fast(instance), _textbook(instance)
        assert lower - 1e-3 <= optimum <= upper + 1e-3, f"the two methods disagree on {instance.name}"
        rows.append([instance.name, optimum, f"{fast:.3f}", f"[{lower:.0f}, {upper:.1f}]", f"{textbook:.1f}"])
        fast_total, textbook_total = fast_total + fast, textbook_total + textbook
    show("On time, 60 coflows", rows)
    times = textbook_total / fast_total
    target("on time, 60 coflows", "50 times faster than the textbook model", f"{times:.0f} times", times >= 50)


def _fast(instance):
    variant, started = variant_of(Problem("on-time", rates=True)), time.perf_counter()
    found = variant.search(cb.first_fit(instance, [], partial=True), FAST, "highs", TimeLimit(), lambda _: None)
    assert variant.confirmed_bound(instance, found.proof) == variant.objective.of(found.schedule)
    return found.bound, time.perf_counter() - started


def _textbook(instance):
    """Building the model is not counted."""
    import pyomo.environ as pyo

    model = runpy.run_path(str(ROOT / "models" / "on_time_mip.py"))["build"](instance, rates=True)
    options, started = {"mip_rel_gap": 0, "threads": 1, "time_limit": TEXTBOOK_SECONDS}, time.perf_counter()
    bounds = pyo.SolverFactory("highs").solve(model, options=options, load_solutions=False).problem
    return bounds.lower_bound, bounds.upper_bound, min(TEXTBOOK_SECONDS, time.perf_counter() - started)


def library(folder):
    out = Path(SCRATCH.name, "on-time")
    run = measure("coflowbench", "gap", folder, *ON_TIME, "-j", 2, "--out", out, "--format", "json")
    results = json.loads(run.output)["instances"]
    # A plain path uses no record, so this computes each optimum afresh, and only then compares it.
    table = {r["name"]: shipped_bounds(r["digest"], Problem("on-time", rates=True)).opt.exact for r in results}
    right = sum(r["opt"]["certified"] and r["opt"]["exact"] == str(table[r["name"]]) for r in results)
    measured, met = f"{right:,} in {run.seconds / 60:.1f} minutes", right == len(table) and run.seconds <= 15 * 60
    summarise(results)
    target("on time, CoflowLib, two cores", f"{len(table):,} certified in 15 minutes", measured, met)


def streams(folder):
    for load, most in (("l2", 0.06), ("l10", None)):
        result = gap_of(folder / f"on_synthetic_nobatch_m10_c2000_{load}_in001.txt", *ON_TIME).result
        opt, width = result["opt"], open_by(result)
        measured = f"[{opt['lower']}, {opt['upper']}]: {width:.2%}"
        met = opt["certified_upper"] == opt["upper"] and (most is None or width <= most)
        target(f"on time, the stream {load}_in001", f"within {most:.0%}" if most else "certified bounds", measured, met)


def summarise(results):
    folders = {}
    for result in results:
        folders.setdefault(result["name"].rpartition("_")[0], []).append(result)
    rows = [["folder", "certified", "optimum", "share", *ALGORITHMS]]
    for name, group in sorted(folders.items()):
        ratios = (fmean(r["algorithms"][algorithm]["ratio"]["lower"] for r in group) for algorithm in ALGORITHMS)
        row = [name, sum(r["opt"]["certified"] for r in group), f"{fmean(r['opt']['lower'] for r in group):.2f}"]
        rows.append([*row, *(f"{mean:.3f}" for mean in (fmean(r["on_time_share"] for r in group), *ratios))])
    show("On time, CoflowLib", rows)
