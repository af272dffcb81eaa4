"""The sections `public`, which solves the public sets afresh, and `suite`, which times a run on CoflowLib's records."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks.measure import measure, open_by
from benchmarks.targets import SCRATCH, bounds_of, public_folder, public_sets, show, target
from coflowbench.core.interval import interval_from_json
from coflowbench.results.text import gap_text

SYNTHETIC_UNIT = "0.01"
"""CoflowLib's synthetic volumes are fractions, and are rounded up to multiples of this."""
QUICK_FUNCTION = """
def rule(instance):
    return sorted(instance.coflows, key=lambda coflow: sum(flow.size for flow in coflow.flows) / coflow.weight)
"""


def solved(folder):
    """The results, which `verify` has confirmed as they are stated."""
    out = Path(SCRATCH.name, "records")
    options = "-a", "local-search", "-j", 2, "--best-known", folder / "open-shop-best.txt", "--format", "json"
    files = sorted(path for path in (folder / "coflowlib").iterdir() if "LICENSE" not in path.name)
    synthetic = [path for path in files if "synthetic" in path.name]
    commands = [[*(path for path in files if path not in synthetic), folder / "open-shop"]]
    commands += [[*synthetic, "--unit", SYNTHETIC_UNIT]] if synthetic else []
    runs = [measure("coflowbench", "gap", *command, *options, "--out", out) for command in commands]
    results = [result for run in runs for result in json.loads(run.output)["instances"]]
    checks = json.loads(measure("coflowbench", "verify", out, "--format", "json").output)["instances"]
    certified = sum(result["opt"]["certified"] for result in results)
    assert sum(row["optimum"] == "certified" for row in checks) == certified, "verify disagrees"
    return results, max(run.megabytes for run in runs)


def judge(results, megabytes):
    sets = {}
    for result in results:
        library = "CoflowLib, synthetic" if "synthetic" in result["path"] else "CoflowLib"
        name = "open shop" if result["best_known"] else library
        sets.setdefault((name, result["size"]["coflows"]), []).append(result)
    rows = [
        ["set", "coflows", "instances", "proved", "certified", "mean width", "largest width", "largest integrality gap"]
    ]
    for (name, coflows), members in sorted(sets.items()):
        widths, gap = _widths(members), max(result["gap"]["upper"] for result in members)
        counts = len(members), _count(members, "proved"), _count(members, "certified")
        rows.append([name, coflows, *counts, f"{fmean(widths):.2%}", f"{max(widths):.2%}", f"{gap:.3f}"])
    show(f"The public sets, 60 s an instance, {megabytes / 1024:.1f} GB for two at a time", rows)

    forty, widths, fifty = sets["CoflowLib", 40], _widths(sets["CoflowLib", 60]), sets["open shop", 50]
    proved, certified = _count(forty, "proved"), _count(forty, "certified")
    met = proved >= 0.9 * len(forty) and certified >= 0.8 * len(forty)
    target("CoflowLib, 40 coflows", "9 of 10 proved, 8 certified", f"{proved} of {len(forty)}, {certified}", met)
    met = fmean(widths) <= 0.0075 and max(widths) <= 0.02
    target("CoflowLib, 60 coflows", "open by 0.75%, at most 2%", f"{fmean(widths):.2%}, {max(widths):.2%}", met)
    proved = _count(fifty, "proved")
    target("open shop, 50 orders", "5 of 6 proved", f"{proved} of {len(fifty)}", 6 * proved >= 5 * len(fifty))
    shops = [(result["size"]["coflows"], result["best_known"]["verdict"]) for result in results if result["best_known"]]
    worse, large = sum(verdict == "worse" for _, verdict in shops), [verdict for size, verdict in shops if size >= 100]
    target(
        "open shop, against the published values",
        "worse on 1, better on half of the large",
        f"worse on {worse} of {len(shops)}, better on {large.count('better')} of {len(large)}",
        worse <= 1 and 2 * large.count("better") >= len(large),
    )


def _widths(results):
    return list(map(open_by, results))


def _count(results, key):
    return sum(result["opt"][key] for result in results)


def public():
    if folder := public_sets():
        results, megabytes = solved(folder)
        judge(results, megabytes)
        rows = [["instance", "orders", "LP", "optimum", "integrality gap", "our schedule is"]]
        for result in (result for result in results if result["best_known"]):
            values = bounds_of(result["lp"]), bounds_of(result["opt"]), gap_text(interval_from_json(result["gap"]))
            rows.append([result["name"], result["size"]["coflows"], *values, result["best_known"]["verdict"]])
        show("Open shop", rows)


def suite():
    """The only section that uses records, since their use is what it measures. The download is not timed."""
    if not (folder := public_folder("COFLOWBENCH_PUBLIC", "coflowlib-archives/")):
        return
    data = {"COFLOWBENCH_MIRROR": str(folder / "coflowlib-archives"), "COFLOWBENCH_DATA": SCRATCH.name}
    (plugin := Path(SCRATCH.name, "mine.py")).write_text(QUICK_FUNCTION)
    command = [sys.executable, "-m", "coflowbench", "gap", "-a", f"{plugin}:rule", "--format", "json"]
    run = partial(subprocess.run, env=os.environ | data, capture_output=True, check=True)
    run([*command, "suite:coflowlib/*/*_in001"])
    before = os.times()
    results = json.loads(run([*command, "suite:coflowlib"]).stdout)["instances"]
    after = os.times()  # the command has waited for its workers, so their time is in its own
    seconds = after.children_user + after.children_system - before.children_user - before.children_system
    milliseconds = 1000 * seconds / len(results)
    assert all(result["opt"]["recorded"] and result["algorithms"]["rule"]["status"] == "ok" for result in results)
    measured = f"{milliseconds:.0f} ms, and {after.elapsed - before.elapsed:.0f} s in all"
    target("CoflowLib, one function", "40 ms of processor time an instance", measured, milliseconds <= 40)
    mean = fmean(_widths(results))
    target("CoflowLib's records", "0.4% wide on average", f"{mean:.2%}", mean <= 0.004)
