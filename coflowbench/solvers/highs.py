"""HiGHS, called directly."""

from __future__ import annotations

import math
from typing import Any

import highspy
import numpy as np

from coflowbench.core.arrays import Floats
from coflowbench.core.limits import TimeLimit
from coflowbench.solvers.program import Program, Solution

Status = highspy.HighsModelStatus
FINISHED_OR_STOPPED = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, Status.kIterationLimit)
"""Under any other status, a MIP's bound and solution mean nothing."""


class Highs:
    """One HiGHS object. A simplex solve after a change starts from the last basis."""

    def __init__(self, **options: Any) -> None:
        self._highs = highspy.Highs()
        # The default relative MIP gap of 0.01% would make costs above 10,000 inexact.
        defaults = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "large_matrix_value": 1e18}
        for name, value in (defaults | options).items():
            self._highs.setOptionValue(name, value)
        self._integer = False

    def load(self, program: Program) -> Highs:
        # HiGHS takes the matrix column by column, with the place of each column's first entry.
        order = np.argsort(program.column, kind="stable")
        starts = np.searchsorted(program.column[order], np.arange(len(program.cost)))
        status = self._highs.passModel(
            len(program.cost),
            len(program.row_lower),
            len(order),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            program.offset,
            program.cost,
            program.lower,
            program.upper,
            program.row_lower,
            program.row_upper,
            starts.astype(np.int32),
            program.row[order].astype(np.int32),
            program.value[order],
            program.integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model; its numbers may be out of range")
        self._integer = bool(program.integer.any())
        return self

    def add_rows(self, matrix: Floats, upper: float) -> None:
        """Add the constraints matrix x <= upper."""
        row, column = np.nonzero(matrix)
        starts = np.searchsorted(row, np.arange(len(matrix))).astype(np.int32)
        ends = np.full(len(matrix), -np.inf), np.full(len(matrix), float(upper))
        self._highs.addRows(len(matrix), *ends, len(row), starts, column.astype(np.int32), matrix[row, column])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)

    def set_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def set_option(self, name: str, value: Any) -> None:
        self._highs.setOptionValue(name, value)

    def solve(self, time_limit: TimeLimit) -> Solution:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + time_limit.left)  # its clock never resets
        status = self._run()
        if status == Status.kTimeLimit:
            time_limit.note_stopped_work()
        if status == Status.kInfeasible and not time_limit.passed:
            _, has_ray, ray = (None, False, None) if self._integer else highs.getDualRay()
            return Solution(infeasible=True, bound=np.inf, y=np.array(ray) if has_ray else None)
        optimal = status == Status.kOptimal
        info, solution = highs.getInfo(), highs.getSolution()
        if self._integer:
            # A MIP that was stopped may have a bound, a solution, or both.
            if status not in FINISHED_OR_STOPPED:
                return Solution()
            if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
                return Solution(bound=info.mip_dual_bound if math.isfinite(info.mip_dual_bound) else -np.inf)
            x = np.array(solution.col_value)
            return Solution(optimal, False, info.objective_function_value, info.mip_dual_bound, x)
        # An LP's values are passed on even if HiGHS cannot confirm them as optimal, but then without a bound.
        if not (solution.value_valid and solution.dual_valid and status in (Status.kOptimal, Status.kUnknown)):
            return Solution()
        value = info.objective_function_value
        x, y = np.array(solution.col_value), np.array(solution.row_dual)
        return Solution(optimal, False, value, value if optimal else -np.inf, x, y)

    def basis(self) -> tuple[list[int], list[int]] | None:
        """The basic variables and those at their upper end, with the rows numbered after the columns."""
        basis, kinds = self._highs.getBasis(), highspy.HighsBasisStatus
        places = [*basis.col_status, *basis.row_status]
        basic, upper = ([n for n, at in enumerate(places) if at == kind] for kind in (kinds.kBasic, kinds.kUpper))
        return (basic, upper) if basis.valid and len(basic) == len(basis.row_status) else None

    def _run(self) -> Any:
        highs = self._highs
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
            # HiGHS refuses to run if other code in this process has used it with another number of threads.
            highs.resetGlobalScheduler(True)
            highs.run()
        return highs.getModelStatus()


def version() -> str:
    return str(highspy.Highs().version())
