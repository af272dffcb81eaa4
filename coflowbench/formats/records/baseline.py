"""The baseline of `regress`: JSON with one line an instance, keyed by the instance's content."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from coflowbench.core.errors import InputError
from coflowbench.core.interval import Interval
from coflowbench.core.problem import NEWEST_FILE_VERSION, Problem, same_but_for_edits, unversioned
from coflowbench.formats.files.access import LineError, decode, located, read_bytes, require_format, write_atomically
from coflowbench.formats.files.json_text import line_of, read_record

STEADY_VERSION = 4
"""Of a baseline that says what its costs rest on. An earlier release would solve the LP again, and see changes."""


@dataclass(frozen=True)
class PinnedLp:
    """All that algorithms see of an LP solution: each coflow's completion time, and the bounds on the LP's value."""

    c: tuple[Fraction, ...]
    value: Interval
    rounded_by: frozenset[str]  # the algorithms whose costs come from it


@dataclass(frozen=True)
class Pinned:
    """What a baseline keeps of one instance: the bounds on its optimum, and each algorithm's cost."""

    name: str
    opt: Interval
    costs: dict[str, Fraction]
    lp: PinnedLp | None = None
    solvers: dict[str, str] = field(default_factory=dict)  # of the algorithms that call one, with its version


Baseline = dict[str, Pinned]
"""By the digest of each instance's content."""


def read_baseline(path: Path, problem: Problem, version: int, *, update: bool = False) -> Baseline:
    """`version` is that of this problem's baselines. To `update` one whose objective was edited is to start anew."""
    record, baseline = read_record(path, "baseline", NEWEST_FILE_VERSION), {}
    with located(path):
        stored = Problem.from_json(record)
    if stored.objective != problem.objective and same_but_for_edits(stored.objective, problem.objective):
        if update:
            return {}
        raise InputError(
            f"{path}: this baseline is stale, as the objective {unversioned(problem.objective)} has been edited since, "
            "or runs on another version of Python; --update writes it anew"
        )
    if stored.objective != problem.objective:
        raise InputError(
            f"{path}: this baseline is of the objective {stored.objective:.40}, and this run of {problem.objective}; "
            "give its --objective, or keep a baseline for each"
        )
    if stored != problem:
        raise InputError(f"{path}: this baseline is for {stored}, and this run for {problem}; keep one for each")
    if not record["format"].endswith(f"/{STEADY_VERSION}"):
        with located(path):
            require_format(record["format"], "baseline", version)
    # `place` follows the entry that is being read, so that an error can give its line.
    place = ["instances"]
    try:
        for digest, entry in record["instances"].items():
            place[1:] = [digest]
            baseline[digest] = _pinned(entry)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        with located(path):
            line = line_of(decode(read_bytes(path), lambda _: None), place)
            raise LineError(line, f"damaged baseline ({type(error).__name__}: {error})") from None
    return baseline


def _pinned(entry: dict[str, Any]) -> Pinned:
    costs = {name: _fraction(cost) for name, cost in entry["costs"].items()}
    solvers = {name: str(solver) for name, solver in entry.get("solvers", {}).items()}
    lp = _pinned_lp(entry["lp"]) if "lp" in entry else None
    return Pinned(str(entry["name"]), _interval(entry["opt"]), costs, lp, solvers)


def _pinned_lp(record: dict[str, Any]) -> PinnedLp:
    c, names = record["c"], record["rounded_by"]
    if not (isinstance(c, list) and isinstance(names, list)):
        raise TypeError("the LP's c and rounded_by must be lists")
    return PinnedLp(tuple(map(_fraction, c)), _interval(record["value"]), frozenset(map(str, names)))


def _interval(ends: Any) -> Interval:
    lower, upper = map(_fraction, ends)
    return Interval(lower, upper)


def _fraction(value: object) -> Fraction:
    """A number such as `12`, `1.5` or `7/3`. Signs, exponents and a denominator of 0 are refused."""
    if not re.fullmatch(r"\d+(\.\d+|/[1-9]\d*)?", str(value)):
        raise ValueError(f"{value!r:.40} is not a cost")
    return Fraction(str(value))


def write_baseline(path: Path, baseline: Baseline, problem: Problem, version: int) -> None:
    in_order = sorted(baseline.items(), key=lambda item: (item[1].name, item[0]))
    lines = [f"\n  {json.dumps(digest)}: {json.dumps(_entry(pinned))}" for digest, pinned in in_order]
    if any(pinned.lp or pinned.solvers for pinned in baseline.values()):
        version = max(version, STEADY_VERSION)
    # The outer braces are cut off, so that the instances can follow within the same object.
    head = json.dumps({"format": f"coflowbench-baseline/{version}", **problem.to_json()})[1:-1]
    write_atomically(path, f'{{{head},\n "instances": {{{",".join(lines)}\n }}}}\n')


def _entry(pinned: Pinned) -> dict[str, Any]:
    costs = {name: str(cost) for name, cost in sorted(pinned.costs.items())}
    entry: dict[str, Any] = {"name": pinned.name, "opt": _ends(pinned.opt), "costs": costs}
    if pinned.solvers:
        entry["solvers"] = dict(sorted(pinned.solvers.items()))
    if lp := pinned.lp:
        entry["lp"] = {"rounded_by": sorted(lp.rounded_by), "value": _ends(lp.value), "c": list(map(str, lp.c))}
    return entry


def _ends(value: Interval) -> list[str]:
    return [str(value.lower), str(value.upper)]
