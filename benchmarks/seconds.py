"""A true ratio in seconds: what `--no-lp` and `--opt-tolerance` save, on seeded samples of CoflowLib.

The samples are plain files, so that no recorded optimum stands in for the search. All runs have two cores.
"""

import json
import random
import subprocess
import warnings
import zipfile
from pathlib import Path
from statistics import fmean

from benchmarks.measure import measure, open_by
from benchmarks.targets import DATA, SCRATCH, saved, show, target
from coflowbench import generate, read
from coflowbench.formats.suites.catalogue import SUITES
from coflowbench.formats.suites.download import fetch, local_path

SEED = 2
EARLIER_RELEASE = "d605fbb"
"""The commit of version 0.2.0, which solves 20 coflows by the DP over all sets."""
TOLERANCE = 0.02
QUICK = "--no-lp", "--opt-tolerance", TOLERANCE, "--time-limit", 10
ONE_RULE = "-a", "sincronia"
"""It stands for a user's own function, and takes as little time."""


def sample(pattern, count):
    """So many files from each archive whose name holds the pattern, each with the unit that it has in rounds."""
    archives = [file for file in SUITES["coflowlib"].files if pattern in file.name]
    fetch(archives)
    files = []
    for archive in archives:
        with zipfile.ZipFile(local_path(archive)) as opened:
            names = sorted(name for name in opened.namelist() if name.endswith(".txt") and "__MACOSX" not in name)
            random.Random(f"{SEED} {archive.name}").shuffle(names)  # so a smaller sample is part of a larger one
            files += [(Path(opened.extract(name, SCRATCH.name)), archive.unit) for name in names[:count]]
    return files


def in_rounds(files):
    """Rounded up and saved, so that one command can take files of different units."""
    with warnings.catch_warnings(action="ignore"):  # each file has a notice of the rounding
        return [saved(read(path, unit=unit)) if unit else path for path, unit in files]


def gap(paths, *options, folder=None):
    """The seconds of the whole command, and its results."""
    run = measure("coflowbench", "gap", *paths, *options, "-j", 2, "--format", "json", folder=folder)
    return run.seconds, json.loads(run.output)["instances"]


def earlier_release():
    """A folder with its package, or None outside a clone that has its commit."""
    archive, folder = Path(SCRATCH.name, "earlier.zip"), Path(SCRATCH.name, "earlier")
    command = ["git", "archive", "-o", archive, EARLIER_RELEASE, "coflowbench"]
    if subprocess.run(command, cwd=DATA.parent, check=False).returncode:
        print(f"Skipped: the comparison with {EARLIER_RELEASE} needs the project's history.\n")
        return None
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(folder)
    return folder


def certified(results):
    return sum(result["opt"]["certified"] for result in results)


def with_a_tolerance(rows):
    """The defaults take a minute for many instances, so they get a third of the sample."""
    few, many = in_rounds(sample("", 1)), in_rounds(sample("", 3))
    (slow, _), (quick, _) = gap(few), gap(few, *QUICK)
    took, results = gap(many, *QUICK)
    within = sum(open_by(result) <= TOLERANCE for result in results)
    rows.append([f"{len(few)} of all sizes", "the defaults", f"{slow:.1f} s", "2%, 10 s, no LP", f"{quick:.1f} s"])
    rows.append([f"{len(results)} of all sizes", "", "", "2%, 10 s, no LP", f"{took:.1f} s"])
    target(
        "CoflowLib, --no-lp --opt-tolerance 0.02 --time-limit 10",
        "10 times sooner than the defaults, 95% within the tolerance",
        f"{slow / quick:.1f} times, {within} of {len(results)}",
        slow >= 10 * quick and within >= 0.95 * len(results),
    )


def ten_coflows(rows):
    paths = in_rounds(sample("_c10", 25))
    (slow, _), (quick, results) = gap(paths, *ONE_RULE), gap(paths, *ONE_RULE, "--no-lp")
    rows.append([f"{len(results)} of 10 coflows", "with the LP", f"{slow:.1f} s", "no LP", f"{quick:.1f} s"])
    target(
        "10 coflows, --no-lp",
        "all certified, 10 times faster than with the LP",
        f"{certified(results)} of {len(results)}, {slow / quick:.1f} times",
        certified(results) == len(results) and slow >= 10 * quick,
    )


def twenty_coflows(rows):
    if not (folder := earlier_release()):
        return
    paths = in_rounds(sample("_c20", 12))
    gap(paths[:2], *ONE_RULE, folder=folder)  # compiles what it needs
    (slow, earlier), (quick, results) = gap(paths, *ONE_RULE, folder=folder), gap(paths, *ONE_RULE, "--no-lp")
    for one, other in zip(earlier, results, strict=True):
        assert one["opt"]["lower"] <= other["opt"]["upper"] and other["opt"]["lower"] <= one["opt"]["upper"], "disagree"
    rows.append([f"{len(results)} of 20 coflows", "0.2.0, with the LP", f"{slow:.1f} s", "no LP", f"{quick:.1f} s"])
    target(
        "20 coflows, --no-lp",
        "all certified, 2.5 times faster than 0.2.0 with the LP",
        f"{certified(results)} of {len(results)}, {slow / quick:.1f} times",
        certified(results) == len(results) and slow >= 2.5 * quick,
    )


def with_rates(rows):
    files, options = sample("synthetic_m10_c40", 2) + sample("synthetic_m10_c60", 2), (*ONE_RULE, "--time-limit", 10)
    rounds = fmean(map(open_by, gap(in_rounds(files), *options, "--no-lp")[1]))
    rates = fmean(map(open_by, gap([path for path, _ in files], *options, "--rates")[1]))
    rows.append([f"{len(files)} of 40 and 60 coflows, 10 s", "rounds", f"{rounds:.2%}", "rates", f"{rates:.2%}"])
    target(
        "synthetic, 40 and 60 coflows, --rates, 10 s",
        "mean width within 0.75 points of rounds",
        f"{rates:.2%} against {rounds:.2%}",
        rates <= rounds + 0.0075,
    )


def seconds():
    gap([saved(generate("dense", coflows=40, ports=8))], "--time-limit", 8)  # fills Numba's cache
    rows = [["instances", "one way", "gives", "another", "gives"]]
    for part in (with_a_tolerance, ten_coflows, twenty_coflows, with_rates):
        part(rows)
    show("A true ratio in seconds", rows)
