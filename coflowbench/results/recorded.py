"""A result whose optimum and LP come from a suite's record, and not from a search.

The algorithms run first, as if nothing were known about the optimum. `with_record` then holds their costs against the
record. A record comes without a proof and without a schedule, so nothing that it gives counts as certified.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from coflowbench.core.interval import Interval, point
from coflowbench.core.objective import Objective
from coflowbench.formats.suites.recorded_bounds import RecordedBounds
from coflowbench.results.cells import LP_LEFT_OUT, NO_LP, AlgorithmResult, Quantity, mean_cct
from coflowbench.results.ratios import judged, optimum_between, with_ratios
from coflowbench.results.records import Result
from coflowbench.results.text import cost_text

OPEN_MESSAGE = "its record is an interval"
IN_FLOATS_MESSAGE = "in floats it meets more deadlines than any exact schedule can; give them fewer digits"


def with_record(result: Result, bounds: RecordedBounds, *, with_lp: bool) -> Result:
    """`result` has its schedules. A better one than the record's narrows the interval, and is a new record."""
    if result.status != "ok":
        return result
    assert result.schedule is not None
    objective, instance = result.variant.objective, result.schedule.instance
    bound, recorded_value = objective.ends(bounds.opt)
    if fault := _contradiction(result, bound):
        return replace(result, status="invalid", message=fault)

    own_value = objective.safe_value(result.schedule)
    opt = recorded_optimum(objective, bounds.opt, own_value)
    _, value = objective.ends(opt)
    cells = {name: _within(bound, objective, cell) for name, cell in result.algorithms.items()}
    result = replace(
        result,
        lp=Quantity(bounds.lp.lower, bounds.lp.upper, recorded=True) if with_lp else result.lp,
        opt=opt,
        beaten_record=recorded_value if objective.is_better(own_value, recorded_value) else None,
        mean_cct=mean_cct(result.schedule) if own_value == value else None,
        on_time_share=objective.on_time_share(instance, value),
        algorithms={name: judged(objective, cell, opt) for name, cell in cells.items()},
    )
    return with_ratios(result)


def recorded_optimum(objective: Objective, recorded: Interval, own_value: Fraction) -> Quantity:
    """Between the recorded bound, and the better of the recorded schedule and one of our own."""
    bound, recorded_value = objective.ends(recorded)
    ends = objective.between(bound, objective.best([recorded_value, own_value]))
    return Quantity(ends.lower, ends.upper, message="" if ends.exact is not None else OPEN_MESSAGE, recorded=True)


def _contradiction(result: Result, bound: Fraction) -> str:
    """Reported completion times may need rates, and so may pass a bound that is for rounds."""
    objective = result.variant.objective
    checked = {f"{name}'s schedule": cell.schedule for name, cell in result.algorithms.items() if not cell.reported}
    for name, schedule in (checked | {"a schedule": result.schedule}).items():
        if schedule and objective.is_better(value := objective.safe_value(schedule), bound):
            value_text, bound_text = cost_text(point(value)), cost_text(point(bound))
            return (
                f"{name} passed the checker with the value {value_text}, which beats the recorded "
                f"{objective.bound_end} bound {bound_text}. So the record is wrong; --no-records does without it"
            )
    return ""


def _within(bound: Fraction, objective: Objective, cell: AlgorithmResult) -> AlgorithmResult:
    """With deadlines, the tolerance of floats can carry a cost past the bound by a coflow's whole weight."""
    if cell.cost is None or not cell.tolerance or objective.continuous:
        return cell
    if objective.is_better(objective.best(cell.costs or [cell.cost]), bound):
        return AlgorithmResult("invalid", IN_FLOATS_MESSAGE, seconds=cell.seconds, reported=cell.reported)
    return cell


def without_record(result: Result) -> Result:
    """What its own schedules show, for a run to build on. It undoes `with_record`."""
    if not result.opt.recorded:
        return result
    assert result.schedule is not None
    variant = result.variant
    bound, value = variant.easy_bound(result.schedule.instance), variant.objective.safe_value(result.schedule)
    no_search = Quantity(status="skipped", message="it was not searched for")
    opt = optimum_between(variant.objective, bound, value, bound, no_search)
    result = replace(
        result,
        lp=LP_LEFT_OUT if variant.has_lp else NO_LP,
        opt=opt,
        beaten_record=None,
        mean_cct=mean_cct(result.schedule),
        on_time_share=variant.objective.on_time_share(result.schedule.instance, value),
        algorithms={name: judged(variant.objective, cell, opt) for name, cell in result.algorithms.items()},
    )
    return with_ratios(result)


def bounds_in(result: Result) -> tuple[Interval, Interval]:
    """The optimum and the LP, as the record gave them to this result."""
    objective = result.variant.objective
    bound, value = objective.ends(result.opt)
    opt = objective.between(bound, value if result.beaten_record is None else result.beaten_record)
    return opt, Interval(result.lp.lower, result.lp.upper)


def has_record(result: Result, bounds: RecordedBounds, *, with_lp: bool) -> bool:
    """Whether a saved result is up to date with the record, which a later release may have narrowed."""
    if not result.opt.recorded:
        return False
    opt, lp = bounds_in(result)
    return opt == bounds.opt and (lp == bounds.lp or not with_lp)
