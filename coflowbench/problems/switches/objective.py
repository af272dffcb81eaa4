"""The makespan: the time at which the last coflow completes."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from coflowbench.core.instance import Instance
from coflowbench.core.objective import MAKESPAN, Objective


def _last_completion(instance: Instance, times: Sequence[Any]) -> Fraction:
    return Fraction(instance.in_user_units(max(times, default=0)))


LAST_COMPLETION = Objective(
    MAKESPAN, "makespan", _last_completion, note="Every value is the makespan: the last completion time."
)
