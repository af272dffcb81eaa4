"""The Pyomo models by name. Each is imported when it is first built, because Pyomo is slow to load."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from coflowbench.core.instance import Instance

RELAXATIONS = {
    "time-indexed": "time_indexed:reduced_lp",
    "cumulative": "time_indexed:cumulative_lp",
    "ordering": "ordering:ordering_lp",
    "parallel": "ordering:parallel_lp",
}
MODELS = RELAXATIONS | {"integer": "time_indexed:integer_program"}


def build_model(name: str, instance: Instance) -> Any:
    return resolve_name(f"coflowbench.solvers.models.{MODELS[name]}")(instance)
