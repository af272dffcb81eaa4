"""What `search` finds in a minute, starting from nothing."""

import json

from benchmarks.measure import measure
from benchmarks.targets import show, target

SEEDS, WANTED = range(5), 2.3
QUESTION = "coflowbench", "search", "--maximize", "ratio", "-a", "fukunaga", "--max-units", 60, "--format", "json"


def search():
    measure(*QUESTION, "--steps", 2000)  # fills Numba's cache
    rows, reached = [["seed", "ratio", "coflows", "units", "candidates", "seconds"]], 0
    for seed in SEEDS:
        run = measure(*QUESTION, "--time-limit", 60, "-j", 2, "--seed", seed)
        found = json.loads(run.output)
        ratio, size = found["value"]["lower"], found["instances"][0]["size"]
        reached += ratio >= WANTED and found["instances"][0]["opt"]["proved"]
        rows.append([seed, f"{ratio:.3f}", size["coflows"], size["units"], f"{found['steps']:,}", f"{run.seconds:.0f}"])
    show("Algorithm 1's worst ratio to the optimum, 60 s on two cores", rows)
    target(
        "search, fukunaga on up to 60 units",
        f"a ratio of {WANTED} on most seeds",
        f"{reached} of {len(SEEDS)} seeds",
        2 * reached > len(SEEDS),
    )
