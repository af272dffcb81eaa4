"""Which parts of a saved result still stand when `gap` is asked again, perhaps for something else.

A part's settings are the options that can change it, and the versions of this package's source and its libraries.
A result that was put together from several runs is saved with each part's.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Iterable
from typing import Any

from coflowbench.commands.store.entry import Entry
from coflowbench.core.interval import Interval
from coflowbench.core.tolerance import is_within
from coflowbench.results.cells import AlgorithmResult, Quantity
from coflowbench.results.records import Result

Settings = dict[str, dict[str, Any]]
LP, OPTIMUM, CROSS_CHECK = "LP", "optimum", "cross-check"
EFFORT = ("time_limit", "opt_tolerance")
"""A part that has had more work than is asked for stands."""
METHOD = ("solver", "exact", "code")
"""Another method runs even if the saved value is final, since the user wants to see what it does."""
FAILURES = ("error", "invalid", "timeout")
"""The machine may have caused any of these, by a full disk or by its load. So an algorithm is then tried again."""
UNKNOWN_CODE = "unknown-"
"""How the hash of a part's code begins if that code was changed during the run."""


def algorithm_part(name: str) -> str:
    return f"algorithm {name}"


def model_part(name: str) -> str:
    return f"model {name}"


def settings_of(options: dict[str, Any], versions: dict[str, str]) -> Settings:
    """For each part that a run with these options, in their JSON form, computes."""

    def setting(*keys: str, **more: object) -> dict[str, Any]:
        libraries = ", ".join(f"{name} {version}" for name, version in sorted(versions.items()))
        return {key: options.get(key) for key in ("time_limit", "solver", *keys)} | more | {"versions": libraries}

    parts = {LP: setting("lp_tolerance")} if options.get("lp", True) else {}
    parts[OPTIMUM] = setting("exact", "opt_tolerance")
    if options.get("cross_check"):
        parts[CROSS_CHECK] = setting("exact", "opt_tolerance")
    algorithms_limit = options.get("algorithm_time_limit", options.get("time_limit"))
    for name, code in options.get("algorithms", {}).items():
        parts[algorithm_part(name)] = setting("seed", "repeats", "lp_tolerance", code=code, time_limit=algorithms_limit)
        if "completions" in options:
            parts[algorithm_part(name)]["from_file"] = name in options["completions"]
    for name, code in (dict.fromkeys(options.get("relaxations", ())) | options.get("models", {})).items():
        parts[model_part(name)] = setting(code=code)
    return parts


def with_unknown_code(settings: Settings, parts: Iterable[str]) -> Settings:
    """Either version of their code may have made these parts, so no later run may take them for its own."""
    return settings | {part: settings[part] | {"code": UNKNOWN_CODE + uuid.uuid4().hex} for part in parts}


def saved_settings(entry: Entry) -> Settings:
    """None at all if they are damaged, so that every part is computed again."""
    try:
        saved = entry.record.get("settings") or settings_of(entry.record["options"], entry.record["versions"])
        return {part: dict(setting.items()) for part, setting in saved.items()}
    except (AttributeError, TypeError):
        return {}


def users_code(entry: Entry) -> dict[str, str]:
    """The hash of the code of each part that is not built in."""
    return {part: str(setting["code"]) for part, setting in saved_settings(entry).items() if setting.get("code")}


def file_columns(entry: Entry) -> set[str]:
    """Those that hold completion times from a file. In earlier releases, all reported times were."""
    saved = saved_settings(entry)
    return {
        name
        for name, cell in entry.result.algorithms.items()
        if cell.reported and saved.get(algorithm_part(name), {}).get("from_file", True)
    }


def missing_parts(entry: Entry, asked: Settings) -> frozenset[str]:
    cells, saved = parts_of(entry.result), saved_settings(entry)
    missing = {
        part
        for part, setting in asked.items()
        if part not in cells or part not in saved or not _stands(cells[part], saved[part], setting)
    }
    if missing & {OPTIMUM, CROSS_CHECK}:  # the two methods are compared within one run
        missing |= {OPTIMUM, CROSS_CHECK} & asked.keys()
    return frozenset(missing)


def same_but_for_time(saved: dict[str, Any], asked: dict[str, Any]) -> bool:
    return all(saved.get(key) == value for key, value in asked.items() if key not in EFFORT)


def parts_of(result: Result) -> dict[str, Quantity | AlgorithmResult]:
    parts: dict[str, Quantity | AlgorithmResult] = {LP: result.lp, OPTIMUM: result.opt}
    parts |= {CROSS_CHECK: result.cross_check} if result.cross_check else {}
    parts |= {algorithm_part(name): cell for name, cell in result.algorithms.items()}
    return parts | {model_part(name): model.value for name, model in result.relaxations.items()}


def _stands(cell: Quantity | AlgorithmResult, saved: dict[str, Any], asked: dict[str, Any]) -> bool:
    """Whether a saved part need not be computed again, given the settings that it had and those that are asked for."""
    if cell.status == "error":  # the cause, such as a memory limit, may be gone
        return False
    if isinstance(cell, Quantity) and cell.recorded:  # a run that uses the record does not ask for this part
        return False
    # A value that is narrow enough stands under any time limit. Without a proof, it also needs the same versions.
    if isinstance(cell, Quantity) and _final(cell, asked):
        is_confirmed = cell.certified or _final(
            Interval(cell.certified_lower, cell.certified_upper or cell.upper), asked
        )
        same_method = all(saved.get(key) == asked.get(key) for key in METHOD)
        return same_method and (is_confirmed or saved.get("versions") == asked["versions"])
    if isinstance(cell, AlgorithmResult) and cell.status in FAILURES:
        return False
    # Anything else stands only if it had the same settings, at least as much time, and a tolerance no looser.
    had = saved.get("time_limit")
    had_as_long = not isinstance(had, float | int) or had >= (asked["time_limit"] or math.inf)
    tolerance = saved.get("opt_tolerance") or 0
    aimed_as_high = isinstance(tolerance, float | int) and tolerance <= (asked.get("opt_tolerance") or 0)
    return had_as_long and aimed_as_high and same_but_for_time(saved, asked)


def _final(value: Interval, asked: dict[str, Any]) -> bool:
    """Whether it is as narrow as is asked for. The LP's width is a share of its upper end."""
    if "lp_tolerance" in asked and value.lower is not None and value.upper is not None:
        return bool(value.upper - value.lower <= asked["lp_tolerance"] * value.upper)
    return is_within(value, asked.get("opt_tolerance") or 0)
