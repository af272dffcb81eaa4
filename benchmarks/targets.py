"""What the sections share: the data, the tables and the list of targets."""

import math
import os
import sys
import tempfile
from pathlib import Path

import coflowbench as cb
from coflowbench.core.interval import interval_from_json
from coflowbench.results.tables import as_markdown
from coflowbench.results.text import ratio_text

DATA = Path(__file__).parent.parent / "datasets"
SMALL, MEDIUM, HARD = (sorted((DATA / name).glob("*.csv")) for name in ("small", "medium", "hard"))
CCT_ON_TWO_CORES = "--objective", "cct", "-j", 2
SCRATCH = tempfile.TemporaryDirectory()
targets = [["work", "target", "measured", "met"]]


def show(title, rows):
    print(f"### {title}\n\n{as_markdown([[str(cell) for cell in row] for row in rows])}", flush=True)


def show_ratios(title, result):
    """Each algorithm's total CCT, and its ratio to an optimum that may be open."""
    rows = [["policy", "total CCT", "ratio"]]
    for name, cell in result["algorithms"].items():
        if cell["status"] == "ok":
            rows.append([name, f"{cell['cost']:,.0f}", ratio_of(cell)])
        else:
            rows.append([name, cell["status"], ""])
    show(f"{title}, against {bounds_of(result['opt'])}", rows)


def ratio_of(cell):
    return ratio_text(interval_from_json(cell["ratio"]))


def bounds_of(quantity):
    """Rounded outward to whole numbers, so that they still hold the value."""
    return f"[{math.floor(quantity['lower']):,}, {math.ceil(quantity['upper']):,}]"


def target(work, wanted, measured, met):
    targets.append([work, wanted, measured, "yes" if met else "NO"])
    print(*targets[-1], sep=" | ", file=sys.stderr, flush=True)


def saved(instance):
    path = Path(SCRATCH.name, f"{instance.digest}.csv")
    cb.write(instance, path)
    return path


def public_folder(variable, what):
    """Public data does not ship here. An environment variable names its folder."""
    if variable in os.environ:
        return Path(os.environ[variable])
    print(f"Skipped: set {variable} to the folder with {what}.\n")
    return None


def facebook_trace():
    folder = public_folder("COFLOWBENCH_TRACES", "FB2010-1Hr-150-0.txt")
    return folder and folder / "FB2010-1Hr-150-0.txt"


def public_sets():
    return public_folder("COFLOWBENCH_PUBLIC", "coflowlib/, open-shop/ and open-shop-best.txt")
