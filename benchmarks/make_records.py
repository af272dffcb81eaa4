"""Make or narrow the records of a suite, in coflowbench/formats/suites/recorded/.

    python -m benchmarks.make_records suite:coflowlib --time-limit 4 --tolerance 0.003
    python -m benchmarks.make_records suite:coflowlib --lp --tolerance 1e-4

It works on the optima, or with --lp on the LP's values. Instances without a record come first, and then the widest.
Those within the tolerance are passed by. A result counts only if it passes `verify --strict`, and can only narrow a
record. Each is written at once, so the script may be interrupted at any time, and several may run side by side.
"""

import argparse
import math
import sys
import tempfile
import time
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from fractions import Fraction
from pathlib import Path, PurePosixPath

from filelock import FileLock

import coflowbench as cb
from coflowbench.core.interval import Interval
from coflowbench.core.problem import Problem, option_text
from coflowbench.core.versions import SOURCE, versions
from coflowbench.formats.format import reading_options
from coflowbench.formats.reading import Sources
from coflowbench.formats.suites import recorded_bounds
from coflowbench.formats.suites.recorded_bounds import RecordedBounds, key_of, read_bounds, write_bounds
from coflowbench.problems.catalogue import variant_of

DIGITS = 12
"""The ends of an interval that is not exact are rounded outward to so many digits."""
ANY_OPTIMUM = 0.99
"""The --opt-tolerance of a run for the LP, which so spends next to nothing on the optimum."""
LOCK = Path(tempfile.gettempdir(), "coflowbench-records.lock")


def main(arguments=None):
    """Gives the exit code, which is 1 if a result failed `verify --strict`."""
    asked = _parser().parse_args(arguments)
    problem = Problem(asked.objective, rates=asked.rates)
    if asked.lp and not variant_of(problem).has_lp:
        sys.exit(f"the paper's LP does not apply to {problem}")
    keywords = {"time_limit": asked.time_limit} | problem.changed()
    if asked.lp:
        keywords |= {"lp_tolerance": asked.tolerance, "opt_tolerance": ANY_OPTIMUM}
    else:
        keywords |= {"lp": False, "opt_tolerance": asked.tolerance}
    run = _description(keywords | ({"offline": True} if asked.offline else {}))
    run += "".join(f" -a {name}" for name in asked.algorithms)

    end, refused = time.monotonic() + 60 * asked.minutes, 0
    for source, before in _widest_first(asked, problem):
        if (started := time.monotonic()) > end:
            break
        result, failures = verified_result(source.instance, asked.algorithms, keywords)
        if failures:
            refused += 1
            outcome = f"not recorded: {'; '.join(failures)}"
        else:
            after = _width_of(add_result(file_of(source.path), result, run), asked)
            outcome = f"{before:.4%} -> {after:.4%}"
        print(f"{source.name}: {outcome} in {time.monotonic() - started:.2f} s", flush=True)
    return int(refused > 0)


def _parser():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="+", type=Path, metavar="suite:NAME", help="a suite, or a part of one")
    parser.add_argument("-a", action="append", default=[], dest="algorithms", help="its schedule counts too")
    parser.add_argument("--objective", default="completion", help="as for gap")
    parser.add_argument("--rates", action="store_true", help="as for gap")
    parser.add_argument("--offline", action="store_true", help="as for gap")
    parser.add_argument("--time-limit", type=float, default=60, help="as for gap")
    parser.add_argument("--lp", action="store_true", help="work on the LP's values, and not on the optima")
    parser.add_argument("--tolerance", type=float, default=0, help="gap's --opt-tolerance, or its --lp-tolerance")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no instance after so long")
    return parser


def _description(keywords):
    """The version and the command, as a record names them."""
    options = [option_text(name.replace("_", "-"), value) for name, value in keywords.items() if name != "lp"]
    command = " ".join(["gap --no-records", *(["--no-lp"] if "lp" in keywords else []), *options])
    return f"coflowbench {versions()['coflowbench']}, source {versions()[SOURCE]}, {command}"


def _widest_first(asked, problem):
    """Each instance that is wider than the tolerance, with its width."""
    objective, files, waiting = variant_of(problem).objective, {}, []
    for source in Sources(asked.suites, reading_options(offline=asked.offline, rates=asked.rates), lambda _: None):
        if source.error or not source.suite:
            sys.exit(source.error or f"{source.path}: only a suite's instances have records")
        if (file := file_of(source.path)) not in files:
            files[file] = _records_in(file)
        width = _width_of(files[file].get(key_of(objective.digest(source.instance), problem)), asked)
        if width > asked.tolerance:
            waiting.append((source, width))
    return sorted(waiting, key=lambda pair: -pair[1])


def _width_of(bounds, asked):
    return math.inf if bounds is None else width(bounds.lp if asked.lp else bounds.opt)


def width(interval):
    """The upper end over the lower end, minus 1."""
    if interval.exact is not None:
        return 0.0
    return float(interval.upper / interval.lower - 1) if interval.lower else math.inf


def file_of(path):
    """The file with the records of the instance at this path: that of its archive, or else that of its suite."""
    return recorded_bounds.FOLDER / f"{PurePosixPath(path.removeprefix('suite:')).parent.name}.csv"


def _records_in(file):
    return {bounds.key: bounds for bounds in read_bounds(file)} if file.exists() else {}


def verified_result(instance, algorithms, keywords):
    """The result, and what `verify --strict` has against it. An `Instance` is no suite's, so it uses no record."""
    with tempfile.TemporaryDirectory() as folder:
        result = cb.gap(instance, algorithms, out=folder, **keywords)
        return result, result.failures() + cb.verify(folder, strict=True).failures


def add_result(file, result, run):
    """Gives the record as it then is."""
    key = key_of(result.digest, result.problem)
    new = RecordedBounds(result.name, key, _rounded(result.opt), _rounded(result.lp), (run,))
    with FileLock(LOCK):
        records = _records_in(file)
        records[key] = narrowed(records[key], new) if key in records else new
        write_bounds(file, records.values())
    return records[key]


def _rounded(interval):
    if interval.lower == interval.upper:
        return Interval(interval.lower, interval.upper)

    def rounded(end, rounding):
        return Fraction(Context(DIGITS, rounding).divide(end.numerator, end.denominator))

    return Interval(rounded(interval.lower, ROUND_FLOOR), rounded(interval.upper, ROUND_CEILING))


def narrowed(old, new):
    """The stronger of each two ends. Intervals that do not meet end the script, since one of them is wrong."""
    both = {}
    for part in ("opt", "lp"):
        known = [interval for interval in (getattr(old, part), getattr(new, part)) if interval.lower is not None]
        lower = max((interval.lower for interval in known), default=None)
        upper = min((interval.upper for interval in known), default=None)
        if known and lower > upper:
            sys.exit(f"{old.instance}: {part} is recorded as {known[0]}, but is now found to be {known[1]}")
        both[part] = Interval(lower, upper)
    if both == {"opt": old.opt, "lp": old.lp}:
        return old
    # The earlier runs are still named, unless the new one alone gives every end.
    runs = new.runs if both == {"opt": new.opt, "lp": new.lp} else tuple(dict.fromkeys(old.runs + new.runs))
    return replace(old, **both, runs=runs)


if __name__ == "__main__":
    sys.exit(main())
