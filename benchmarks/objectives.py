"""The section `objectives`: the tardiness, the largest slowdown and a function of our own, against known optima."""

import csv
import time
import warnings
from fractions import Fraction
from pathlib import Path

import coflowbench as cb
from benchmarks.targets import DATA, public_folder, show, target

SMALL_VALUES = DATA.parent / "tests" / "problems" / "costs" / "cost_values.csv"
OPEN_SHOP_VALUES = Path(__file__).with_name("tardiness_optima.csv")
SMALL_SECONDS, OPEN_SHOP_SECONDS = 20, 5


def squares(coflow, completion):
    return coflow.weight * (completion - coflow.release) ** 2


def objectives():
    cb.gap(cb.read(DATA / "small" / "s01.csv"), [], objective=squares)  # starts the worker
    small()
    if folder := public_folder("COFLOWBENCH_PUBLIC", "tardiness/"):
        with warnings.catch_warnings(action="ignore"):  # each file's last column is taken for due dates
            open_shops({path.name: cb.read(path) for path in sorted((folder / "tardiness").glob("t_*"))})


def _timed(instance, objective, seconds):
    started = time.perf_counter()
    optimum = cb.gap(instance, [], objective=objective, time_limit=seconds).opt
    return optimum, time.perf_counter() - started


def _rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def small():
    """For the tardiness, a coflow is due when it would complete alone."""
    table, agree, proved, count = [["objective", "proved", "certified", "most seconds"]], 0, 0, 0
    for column, objective in {"tardiness": "tardiness", "squares": squares, "max_slowdown": "max-slowdown"}.items():
        runs = []
        for row in _rows(SMALL_VALUES):
            coflows = cb.read(DATA / "small" / row["file"]).coflows
            due = cb.Instance(cb.Coflow(c.id, c.flows, c.weight, c.release, c.release + c.bottleneck) for c in coflows)
            optimum, seconds = _timed(due, objective, SMALL_SECONDS)
            agree += optimum.lower <= Fraction(row[column]) <= optimum.upper
            runs.append((optimum.proved and seconds <= SMALL_SECONDS, optimum.certified, seconds))
        in_time, certified, times = zip(*runs, strict=True)
        table.append([column, f"{sum(in_time)} of {len(runs)}", sum(certified), f"{max(times):.1f}"])
        proved, count = proved + sum(in_time), count + len(runs)
    show("Other objectives on the small instances", table)
    target("other objectives, small", "all agree with the known values", f"{agree} of {count}", agree == count)
    target("other objectives, small", f"90% proved in {SMALL_SECONDS} s", f"{proved} of {count}", proved >= 0.9 * count)


def open_shops(instances):
    known = {row["instance"]: Fraction(row["optimum"]) for row in _rows(OPEN_SHOP_VALUES)}
    runs = {name: _timed(instance, "tardiness", OPEN_SHOP_SECONDS) for name, instance in instances.items()}
    certified = sum(runs[name][0].certified and runs[name][0].exact == value for name, value in known.items())
    slowest = max(runs[name][1] for name in known)
    met = certified == len(known) and slowest <= OPEN_SHOP_SECONDS
    measured = f"{certified} of {len(known)}, in at most {slowest:.1f} s"
    target("tardiness of 10 and 20 orders", f"all certified in {OPEN_SHOP_SECONDS} s", measured, met)

    larger = {name: optimum for name, (optimum, _) in runs.items() if name not in known}
    show("The tardiness of 40 orders", [["instance", "optimum"], *larger.items()])
    bounded = sum(optimum.status == "ok" and optimum.certified_lower == optimum.lower for optimum in larger.values())
    target("tardiness of 40 orders", "a certified interval", f"{bounded} of {len(larger)}", bounded == len(larger) > 0)
