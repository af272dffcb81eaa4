"""`make records`: the LP's value, the optimum and the gap of each instance in the public sets.

    python -m benchmarks.records FOLDER [OUT.csv]

FOLDER holds coflowlib/, open-shop/ and open-shop-best.txt. Two instances run at a time, each on one thread.
"""

import json
import sys
from pathlib import Path
from statistics import fmean

from benchmarks.measure import measure, open_by
from benchmarks.targets import SCRATCH, public_sets, show, target
from coflowbench.results.tables import as_csv

TABLE = Path(__file__).parent.parent / "docs" / "records.csv"
SYNTHETIC_UNIT = "0.01"
"""CoflowLib's synthetic volumes are fractions, and are rounded up to multiples of this."""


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


def write_table(results, folder, path):
    rows = [
        [
            *("file", "coflows", "flows", "lp_lower", "lp_upper", "opt_lower", "opt_upper", "certified_lower"),
            *("proof", "gap_lower", "gap_upper", "against_published"),
        ]
    ]
    for result in results:
        lp, opt, gap = result["lp"], result["opt"], result["gap"]
        proof = "certified" if opt["certified"] else "proved" if opt["proved"] else "open"
        rows.append(
            [
                Path(result["path"]).relative_to(folder).as_posix(),
                *(result["size"][key] for key in ("coflows", "flows")),
                *(lp["lower"], lp["upper"], opt["lower"], opt["upper"], opt["certified_lower"]),
                *(proof, gap["lower"], gap["upper"], (result["best_known"] or {}).get("verdict", "")),
            ]
        )
    path.write_text(as_csv(rows), encoding="utf-8", newline="")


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
        judge(*solved(folder))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or not Path(sys.argv[1], "open-shop-best.txt").is_file():
        sys.exit(__doc__)
    found, peak = solved(Path(sys.argv[1]))
    write_table(found, Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else TABLE)
    judge(found, peak)
