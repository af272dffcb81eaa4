"""What is minimised: the weighted sum of completion times C_i, or of the times C_i - r_i since release.

The two differ by a constant, so they have the same optimal schedules. Solvers, `Schedule.cost` and
certificates always count completion times, and a result is restated in its objective at the end.
"""

from __future__ import annotations

from fractions import Fraction

from coflowbench.errors import InputError
from coflowbench.instance import Instance

COMPLETION, CCT = OBJECTIVES = "completion", "cct"
FILE_VERSIONS = {COMPLETION: 1, CCT: 2}
"""Of results and baselines. A release that knows only version 1 would take CCTs for completion times."""


def checked_objective(name: object) -> str:
    if name not in OBJECTIVES:
        raise InputError(f"the objective is {' or '.join(OBJECTIVES)}, not {name!r:.40}")
    return str(name)


def offset(instance: Instance, objective: str) -> Fraction:
    """A schedule's value in the objective is its cost minus this. A coflow without flows counts 0."""
    if objective == COMPLETION:
        return Fraction(0)
    return instance.weight_unit * sum(map(int.__mul__, instance.whole_weights, instance.releases.tolist()))
