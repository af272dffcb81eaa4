"""The Pyomo models by name. Each is imported when it is first built, because Pyomo is slow to load."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Any

from coflowbench.core.instance import Instance

RELAXATIONS = {
    "time-indexed": "reduced_lp",
    "cumulative": "cumulative_lp",
    "ordering": "ordering_lp",
    "parallel": "parallel_lp",
}
MODELS = RELAXATIONS | {"integer": "integer_program"}


def build_model(name: str, instance: Instance) -> Any:
    return resolve_name(f"coflowbench.solvers.models.textbook:{MODELS[name]}")(instance)
