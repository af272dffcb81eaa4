"""Which parts of a saved result still stand when `gap` is asked again, perhaps for something else.

A part's settings are the options that can change it, and the libraries' versions. A result that was put together
from several runs is saved with each part's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from coflowbench.results.cells import AlgorithmResult, Quantity
from coflowbench.results.records import Result

if TYPE_CHECKING:
    from coflowbench.runner.store import Entry

Settings = dict[str, dict[str, Any]]
LP, OPTIMUM, CROSS_CHECK = "LP", "optimum", "cross-check"
METHOD = ("solver", "exact", "code")
"""Another method runs even if the saved value is final, since the user wants to see what it does."""


def algorithm_part(name: str) -> str:
    return f"algorithm {name}"


def model_part(name: str) -> str:
    return f"model {name}"


def settings_of(options: dict[str, Any], versions: dict[str, str]) -> Settings:
    """For each part that a run with these options, in their JSON form, computes."""

    def setting(*keys: str, **more: object) -> dict[str, Any]:
        libraries = ", ".join(f"{name} {version}" for name, version in sorted(versions.items()))
        return {key: options.get(key) for key in ("time_limit", "solver", *keys)} | more | {"versions": libraries}

    parts = {LP: setting("lp_tolerance"), OPTIMUM: setting("exact")}
    if options.get("cross_check"):
        parts[CROSS_CHECK] = setting("exact")
    for name, code in options.get("algorithms", {}).items():
        parts[algorithm_part(name)] = setting("seed", "repeats", "lp_tolerance", code=code)
    for name, code in (dict.fromkeys(options.get("relaxations", ())) | options.get("models", {})).items():
        parts[model_part(name)] = setting(code=code)
    return parts


@dataclass(frozen=True)
class Plan:
    """The parts that must be computed, and the settings that the result will have then."""

    missing: frozenset[str]
    changed_models: frozenset[str]  # by name
    settings: Settings


def plan(entry: Entry, options: dict[str, Any], versions: dict[str, str]) -> Plan:
    asked, cells = settings_of(options, versions), _parts(entry.result)
    last_run = settings_of(entry.record["options"], entry.record["versions"])
    saved, same_run = entry.record.get("settings", last_run), asked == last_run
    missing = {
        part
        for part, setting in asked.items()
        if part not in cells or part not in saved or not _stands(cells[part], saved[part], setting, same_run)
    }
    if missing & {OPTIMUM, CROSS_CHECK}:  # the two methods are compared within one run
        missing |= {OPTIMUM, CROSS_CHECK} & asked.keys()
    changed = (name for name, code in options["models"].items() if saved.get(model_part(name), {}).get("code") != code)
    return Plan(frozenset(missing), frozenset(changed), saved | {part: asked[part] for part in sorted(missing)})


def _parts(result: Result) -> dict[str, Quantity | AlgorithmResult]:
    parts: dict[str, Quantity | AlgorithmResult] = {LP: result.lp, OPTIMUM: result.opt}
    parts |= {CROSS_CHECK: result.cross_check} if result.cross_check else {}
    parts |= {algorithm_part(name): cell for name, cell in result.algorithms.items()}
    return parts | {model_part(name): model.value for name, model in result.relaxations.items()}


def _stands(cell: Quantity | AlgorithmResult, saved: dict[str, Any], asked: dict[str, Any], same_run: bool) -> bool:
    if cell.status == "error":  # the cause, such as a memory limit, may be gone
        return False
    if isinstance(cell, Quantity) and _final(cell, asked.get("lp_tolerance", 0)):
        return all(saved.get(key) == asked.get(key) for key in METHOD) and (
            cell.certified or saved.get("versions") == asked["versions"]
        )
    if isinstance(cell, AlgorithmResult) and cell.status == "timeout" and not same_run:
        return False  # with fewer others to run, it may get more of the time
    others_equal = all(saved.get(key) == value for key, value in asked.items() if key != "time_limit")
    return others_equal and (saved.get("time_limit") or math.inf) >= (asked["time_limit"] or math.inf)


def _final(value: Quantity, tolerance: float) -> bool:
    """Whether more time would be of no use."""
    return value.lower is not None and value.upper is not None and value.upper - value.lower <= tolerance * value.upper


def merged_order(saved: list[str], asked: list[str]) -> list[str]:
    """The saved names and the new ones, with those that were asked for in the order of asking."""
    in_order = iter(asked)
    return [next(in_order) if name in asked else name for name in dict.fromkeys([*saved, *asked])]
