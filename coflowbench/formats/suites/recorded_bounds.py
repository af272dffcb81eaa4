"""The suites' records: bounds on each instance's optimum and LP, which ship with the package.

A file of the folder `recorded` holds those of one archive, or of a suite that has no archives. It is a CSV under a few
lines that start with `#`. The first gives the format. Each of the others describes a run, by the version and the
command, and a row names the runs that its bounds came from. `benchmarks/make_records.py` writes these files.
"""

from __future__ import annotations

import csv
import hashlib
import io
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path

from coflowbench.core.errors import InputError
from coflowbench.core.interval import Interval, fraction_from, fraction_text
from coflowbench.core.problem import Problem, option_text
from coflowbench.formats.files.access import located, require_format, write_atomically

FOLDER = Path(__file__).parent / "recorded"
KIND, VERSION = "records", 1
COLUMNS = ("instance", "problem", "digest", "opt_lower", "opt_upper", "lp_lower", "lp_upper", "runs")
DIGEST_DIGITS = 20
"""So much of a digest is kept. It is compared only with those of a suite's instances."""
RUN_NAME_DIGITS = 4

Key = tuple[str, str]
"""The start of an instance's digest, and the options of a problem."""


@dataclass(frozen=True)
class RecordedBounds:
    """One record. Its values are in the problem's objective."""

    instance: str  # the name, for people who read the file
    key: Key
    opt: Interval
    lp: Interval  # both ends are None if the LP was not solved, or does not apply
    runs: tuple[str, ...] = ()  # the version and the command of each run that gave one of the four ends


def key_of(digest: str, problem: Problem) -> Key:
    options = {"objective": problem.objective} | problem.changed()
    return digest[:DIGEST_DIGITS], " ".join(option_text(name, value) for name, value in options.items())


def shipped_bounds(digest: str, problem: Problem) -> RecordedBounds | None:
    return _all_in(FOLDER).get(key_of(digest, problem))


@cache
def _all_in(folder: Path) -> dict[Key, RecordedBounds]:
    return {bounds.key: bounds for file in sorted(folder.glob("*.csv")) for bounds in read_bounds(file)}


def read_bounds(file: Path) -> list[RecordedBounds]:
    first, *lines = file.read_text(encoding="utf-8").splitlines() or [""]
    with located(file):
        require_format(first.removeprefix("# "), KIND, VERSION)
    runs: dict[str, str] = {}
    found = []
    for number, line in enumerate(lines, start=2):
        try:
            if line.startswith("# "):
                name, run = line.removeprefix("# ").split(": ", 1)
                runs[name] = run
            elif line != ",".join(COLUMNS):
                found.append(_from_row(next(csv.reader([line])), runs))
        except (ArithmeticError, KeyError, ValueError) as error:
            raise InputError(f"{file}: line {number}: damaged ({error}); install coflowbench again") from None
    return found


def _from_row(row: list[str], runs: dict[str, str]) -> RecordedBounds:
    instance, problem, digest, opt_lower, opt_upper, lp_lower, lp_upper, run_names = row
    opt = Interval(fraction_from(opt_lower), fraction_from(opt_upper))
    lp = Interval(fraction_from(lp_lower), fraction_from(lp_upper)) if lp_lower or lp_upper else Interval()
    return RecordedBounds(instance, (digest, problem), opt, lp, tuple(runs[name] for name in run_names.split()))


def write_bounds(file: Path, records: Iterable[RecordedBounds]) -> None:
    """The rows are sorted, and a run's name is a hash of its description. So a new record changes few lines."""
    records = sorted(records, key=lambda bounds: (bounds.key[1], bounds.instance, bounds.key[0]))
    runs = sorted({run for bounds in records for run in bounds.runs})
    names = {run: hashlib.sha256(run.encode()).hexdigest()[:RUN_NAME_DIGITS] for run in runs}
    assert len(set(names.values())) == len(runs), "two runs have the same name"
    text = io.StringIO()
    text.write(f"# coflowbench-{KIND}/{VERSION}\n")
    text.writelines(f"# {name}: {run}\n" for run, name in names.items())
    table = csv.writer(text, lineterminator="\n")
    table.writerow(COLUMNS)
    for bounds in records:
        digest, problem = bounds.key
        ends = bounds.opt.lower, bounds.opt.upper, bounds.lp.lower, bounds.lp.upper
        table.writerow(
            [bounds.instance, problem, digest, *map(_text, ends), " ".join(map(names.__getitem__, bounds.runs))]
        )
    write_atomically(file, text.getvalue())


def _text(end: Fraction | None) -> str:
    """A decimal if that is exact, and otherwise a fraction."""
    if end is None:
        return ""
    decimal = repr(float(end))
    return decimal if end.denominator > 1 and Fraction(decimal) == end else fraction_text(end)
