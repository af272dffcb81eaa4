"""Between Pyomo and arrays: reading a model, and reaching solvers other than HiGHS."""

from __future__ import annotations

import contextlib
import functools
import math
import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.common.tempfiles import TempfileManager
from pyomo.opt import TerminationCondition
from pyomo.repn import generate_standard_repn
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from coflowbench.core import scratch
from coflowbench.core.arrays import Floats
from coflowbench.core.errors import InputError
from coflowbench.core.limits import TimeLimit
from coflowbench.solvers.program import Builder, Program, Solution

# From a linear Pyomo model to arrays.


def compile_model(model: Any) -> tuple[Program, list[Any]]:
    """The model's program, and the Pyomo variable of each column."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or not objectives[0].is_minimizing():
        raise InputError("the model needs exactly one active objective, to be minimised")
    for sos in model.component_data_objects(pyo.SOSConstraint, active=True):
        raise InputError(f"the model's SOS constraint {sos.name} is not supported")
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    number = {id(variable): n for n, variable in enumerate(variables)}

    def linear(component: Any, expression: Any) -> tuple[list[int], list[float], float]:
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise InputError(f"the model's {component.name} is not linear")
        return [number[id(v)] for v in form.linear_vars], list(form.linear_coefs), float(form.constant)

    # Each constraint becomes a row, and its constant term moves into the row's two ends.
    columns: list[int] = []
    values: list[float] = []
    counts, lower, upper = [], [], []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        used, coefficients, constant = linear(constraint, constraint.body)
        columns += used
        values += coefficients
        counts.append(len(used))
        lower.append(_bound(constraint.lb, -np.inf) - constant)
        upper.append(_bound(constraint.ub, np.inf) - constant)
    used, coefficients, offset = linear(objectives[0], objectives[0].expr)
    cost = np.zeros(len(variables))
    cost[used] = coefficients

    builder = Builder()
    builder.columns(
        len(variables),
        cost,
        [_bound(v.lb, -np.inf) for v in variables],
        [_bound(v.ub, np.inf) for v in variables],
        [v.is_integer() for v in variables],
    )
    rows = builder.rows(len(counts), lower, upper)
    builder.entries(np.repeat(rows, np.array(counts, dtype=np.int64)), np.array(columns, dtype=np.int64), values)
    return builder.build(offset), variables


def _bound(value: float | None, default: float) -> float:
    return default if value is None else float(value)


# Solvers other than HiGHS, reached through Pyomo.


class SolverFamily(NamedTuple):
    """What a solver calls its options. Those that run on one thread by default need no option for it."""

    time_limit: str = ""
    mip_gap: str = ""
    threads: str = ""
    hidden_gap: float = 0.0
    """By this share, a MIP solution that it calls optimal may be above the optimum."""


FAMILIES = {
    "cbc": SolverFamily("seconds", "ratioGap"),
    "cplex": SolverFamily("timelimit", "mip_tolerances_mipgap", "threads"),
    "glpk": SolverFamily("tmlim", "mipgap", hidden_gap=1e-7),  # its tol_obj, which glpsol has no option for
    "gurobi": SolverFamily("TimeLimit", "MIPGap", "Threads"),
    "highs": SolverFamily("time_limit", "mip_rel_gap", "threads"),
    "scip": SolverFamily("limits/time", "limits/gap"),
}
UNLISTED = SolverFamily(hidden_gap=1e-4)
"""Most solvers stop at this gap by default."""
LONGEST_LIMIT = 1e6
"""Seconds. GLPK counts milliseconds in 32 bits."""
NEAR_LIMIT = 0.8
"""Past this share of its time, a solver may have stopped for the limit, whatever it says."""
LOG_ROUNDING = 1e-5
"""A bound at a time limit is read from a log, which may print only six digits."""
FEASIBLE, INTEGRAL = 1e-5, 1e-4
"""Ten times the loosest default tolerances. A solution that misses these is no solution at all."""
STOPPED_EARLY = (
    TerminationCondition.maxTimeLimit,
    TerminationCondition.feasible,
    TerminationCondition.intermediateNonInteger,
)
PROBE_SECONDS = 20


@functools.cache
def require_usable(name: str) -> None:
    """Solve a tiny LP, so that a solver that cannot do the work is refused before the work starts."""
    with capture_output(capture_fd=True):  # a licence's banner must not get into the results
        _try_out(name)


def _try_out(name: str) -> None:
    with LoggingIntercept(module="pyomo"):  # Pyomo logs a page for an unknown name
        try:
            available = pyo.SolverFactory(name).available(exception_flag=False)
        except Exception:
            available = False
    if not available:
        raise InputError(
            f"solver {name!r} is not installed, or Pyomo does not know it. "
            "`pyomo help --solvers` lists them; the default, 'highs', needs no set-up"
        )
    builder = Builder()  # minimise -x - y, with x + 2 y <= 4 and 3 x + y <= 7
    columns = builder.columns(2, -1)
    builder.entries(np.repeat(builder.rows(2, upper=[4, 7]), 2), np.tile(columns, 2), [1, 2, 3, 1])
    try:
        found = solve_through_pyomo(builder.build(), name, TimeLimit(PROBE_SECONDS))
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"solver {name!r} fails on a tiny LP: {type(error).__name__}: {cause}") from None
    if found.x is None or not np.allclose(found.x, [2, 1], atol=INTEGRAL):
        raise InputError(f"solver {name!r} does not solve a tiny LP")
    if found.y is None or not np.allclose(found.y, [-0.4, -0.2], atol=INTEGRAL):
        raise InputError(f"solver {name!r} gives no dual values through Pyomo, and the lower bounds need them")


def solve_through_pyomo(program: Program, name: str, time_limit: TimeLimit) -> Solution:
    integer = bool(program.integer.any())
    model = _flat_model(program, duals=not integer)
    if model is None:
        return Solution(infeasible=True, bound=np.inf)
    family = next((family for key, family in FAMILIES.items() if key in name), UNLISTED)
    seconds = max(1, int(time_limit.left)) if time_limit.left < LONGEST_LIMIT else None
    options = {family.time_limit: seconds, family.mip_gap: 0 if integer else None, family.threads: 1}

    with LoggingIntercept(module="pyomo"), _own_files():
        solver, started = pyo.SolverFactory(name), time.monotonic()
        if isinstance(solver, PersistentSolver):
            solver.set_instance(model)
        chosen = {option: value for option, value in options.items() if option and value is not None}
        results = solver.solve(model, load_solutions=False, options=chosen)
        condition = results.solver.termination_condition
        if condition == TerminationCondition.infeasible:
            # CBC says this of a feasible model when its time runs out in preprocessing.
            hurried = seconds is not None and time.monotonic() - started >= NEAR_LIMIT * seconds
            return Solution() if hurried else Solution(infeasible=True, bound=np.inf)
        optimal = condition == TerminationCondition.optimal
        x = _values(program, model, results) if optimal or integer else None

    # The model has no offset, so that is added to the value and to the bound here.
    value = math.inf if x is None else float(program.cost @ x)
    if not integer:
        if x is None:
            return Solution()
        return Solution(True, False, value + program.offset, value + program.offset, x, _duals(program, model))
    # An optimal solution is its own bound, but for the gap that the solver allows itself.
    if optimal and x is not None:
        bound = value - family.hidden_gap * abs(value)
    else:
        bound = min(_stated_bound(solver, results), value) if condition in STOPPED_EARLY else -math.inf
    return Solution(optimal and x is not None, False, value + program.offset, bound + program.offset, x)


@contextlib.contextmanager
def _own_files() -> Iterator[None]:
    """Pyomo leaves its files behind when a solver fails."""
    usual = TempfileManager.tempdir
    with scratch.new_folder() as folder:
        TempfileManager.tempdir = folder
        try:
            yield
        finally:
            TempfileManager.tempdir = usual


def _values(program: Program, model: Any, results: Any) -> Floats | None:
    """The solution, if it is one. At a time limit, some solvers hand back zeros or the relaxation's."""
    if not len(results.solution):
        return None
    model.solutions.load_from(results)
    # A variable that the solver has not seen has no value. It gets the allowed one that is nearest to 0.
    unused = np.clip(0, program.lower, program.upper)
    x = np.array([unused[n] if v.value is None else v.value for n, v in model.x.items()], dtype=float)
    activity = program.activity(x)
    slack = FEASIBLE * (1 + np.bincount(program.row, np.abs(program.value * x[program.column]), len(activity)))
    feasible = np.all((program.row_lower - slack <= activity) & (activity <= program.row_upper + slack))
    return x if feasible and np.all(np.abs(x - np.round(x))[program.integer] <= INTEGRAL) else None


def _duals(program: Program, model: Any) -> Floats:
    y = np.zeros(len(program.row_lower))
    for row, constraint in model.rows.items():
        y[row] = model.dual.get(constraint, 0.0)
    return y


def _stated_bound(solver: Any, results: Any) -> float:
    """The lower bound of a MIP that was stopped early. Pyomo does not read GLPK's, which is in its progress lines."""
    progress = re.findall(r"^\+ *\d+: .* >= +(-?\d\S*)", getattr(solver, "_log", None) or "", re.MULTILINE)
    bound = float(progress[-1]) if progress else results.problem.lower_bound
    if not isinstance(bound, int | float) or not math.isfinite(bound):
        return -math.inf
    return bound - LOG_ROUNDING * (1 + abs(bound))


def _flat_model(program: Program, duals: bool) -> Any:
    """The program as a Pyomo model, or None if a row without variables cannot hold."""

    def finite(value: Any) -> float | None:
        return float(value) if math.isfinite(value) else None

    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, n: pyo.Integers if program.integer[n] else pyo.Reals,
        bounds=lambda _, n: (finite(program.lower[n]), finite(program.upper[n])),
    )
    terms: list[list[Any]] = [[] for _ in program.row_lower]
    for row, column, value in zip(program.row.tolist(), program.column.tolist(), program.value.tolist(), strict=True):
        terms[row].append(value * model.x[column])
    model.rows = pyo.Constraint(range(len(terms)))
    for row, (lower, upper) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        if not terms[row]:
            if not lower <= 0 <= upper:
                return None
        elif lower == upper:
            model.rows[row] = sum(terms[row]) == float(lower)
        else:
            model.rows[row] = (finite(lower), sum(terms[row]), finite(upper))
    model.cost = pyo.Objective(expr=sum(c * model.x[n] for n, c in enumerate(program.cost.tolist()) if c))
    if duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model
