"""Algorithms without the search for the optimum, and the one schedule of `solve`."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from coflowbench.algorithms.registry import Request
from coflowbench.commands.gap.study import study_costs, study_gap
from coflowbench.commands.options import Options
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.results.cells import AlgorithmResult, number, schedule_fields
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Executor

EXACT = "exact"
"""The name that asks for the optimum."""


@dataclass(frozen=True)
class Solution:
    """`result` holds what is known about the optimum."""

    algorithm: str
    cell: AlgorithmResult
    result: Result

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"format": "coflowbench-solution/1", "name": self.result.name}
        record |= {"algorithm": self.algorithm, **self.result.problem.to_json()}
        record |= {key: value for key, value in self.cell.to_json().items() if "ratio" not in key}
        if self.cell.schedule:
            record["completions"] = {
                name: None if time is None else number(Fraction(time))
                for name, time in self.cell.schedule.completions.items()
            }
        if self.algorithm == EXACT:
            record["opt"] = self.result.to_json()["opt"]
        return record


def algorithms_for(request: Request) -> list[Request]:
    """What `study_solution` wants in its options."""
    if request == "all":
        raise InputError("solve runs one algorithm; `gap -a all` runs them all")
    return [] if request == EXACT else [request]


def study_solution(instance: Instance, options: Options, executor: Executor) -> Solution:
    """The schedule of the one algorithm in the options, or the optimum if they have none."""
    instance = options.variant.instance_of(instance)
    if options.algorithms:
        result = study_costs(instance, options, executor, Interval())
        [(name, cell)] = result.algorithms.items()
        return Solution(name, cell, result)
    result = study_gap(instance, options, executor, with_lp=False)
    cell = AlgorithmResult(
        result.status,
        result.message or result.opt.message,
        options.variant.objective.ends(result.opt)[1],
        seconds=result.opt.seconds,
        schedule=result.schedule,
        on_time_share=result.on_time_share,
        **(schedule_fields(result.schedule) if result.schedule else {}),
    )
    return Solution(EXACT, cell, result)
