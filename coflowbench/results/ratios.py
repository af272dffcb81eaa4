"""The figures that follow from a result's bounds and costs, in either objective."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeVar

from coflowbench.core.instance import Instance
from coflowbench.core.interval import INFINITE, Interval, point, quotient, ratio
from coflowbench.core.objective import Objective
from coflowbench.problems.catalogue import objective_named
from coflowbench.results.cells import AlgorithmResult, Quantity, Relaxation
from coflowbench.results.records import Result
from coflowbench.results.text import cost_text
from coflowbench.solvers.models.catalogue import RELAXATIONS

Ends = TypeVar("Ends", bound=Interval)
MODEL_PRECISION = Fraction(1, 10**6)
"""A user's model has its weights as floats, so its value may pass the optimum by this share and be a relaxation."""


def with_ratios(result: Result) -> Result:
    """The result with its gaps and ratios worked out afresh."""
    variant, opt = result.variant, result.opt
    return replace(
        result,
        gap=ratio(opt, result.lp) if variant.has_lp else Interval(),
        algorithms={name: _rated(variant.objective, cell, opt, result.lp) for name, cell in result.algorithms.items()},
        relaxations={
            name: _relaxation(model.value, opt, _offset(result, result.objective), built_in=name in RELAXATIONS)
            for name, model in result.relaxations.items()
        },
    )


def can_restate(objective: str, wanted: str) -> bool:
    """Whether a result in the one objective says all about the other."""
    one, other = objective_named(objective), objective_named(wanted)
    return wanted in (one.name, one.from_release) or objective == other.from_release


def restated(result: Result, objective: str) -> Result:
    """From one of the two weighted sums to the other. A guarantee holds only in the one that it was proved for."""
    shift = _offset(result, objective) - _offset(result, result.objective)
    opt = lowered(result.opt, shift)
    if opt.certified_lower is not None:
        opt = replace(opt, certified_lower=opt.certified_lower - shift)
    moved = replace(
        result,
        problem=replace(result.problem, objective=objective),
        lp=lowered(result.lp, shift),
        opt=opt,
        beaten_record=None if result.beaten_record is None else result.beaten_record - shift,
        algorithms={name: _restated_cell(cell, shift) for name, cell in result.algorithms.items()},
        relaxations={
            name: replace(model, value=lowered(model.value, shift, floor=None))
            for name, model in result.relaxations.items()
        },
        cross_check=result.cross_check and lowered(result.cross_check, shift),
    )
    return with_ratios(moved)


def _offset(result: Result, objective: str) -> Fraction:
    assert result.release_cost is not None
    return Fraction(objective_named(objective).origin(result.release_cost))


def _restated_cell(cell: AlgorithmResult, shift: Fraction) -> AlgorithmResult:
    if cell.cost is None:
        return cell
    return replace(
        cell,
        cost=cell.cost - shift,
        costs=tuple(cost - shift for cost in cell.costs),
        guarantee=None,
        within_guarantee=None,
        against_lp=False,
        guarantee_grows=False,
        message="" if cell.guarantee_grows else cell.message,
    )


def lowered(value: Ends, shift: Fraction, floor: Fraction | None = Fraction(0)) -> Ends:
    """Both ends less the shift. No cost is below 0, though a weak bound on it may be."""

    def move(end: Fraction | None) -> Fraction | None:
        if end is None:
            return None
        return end - shift if floor is None else max(end - shift, floor)

    return replace(value, lower=move(value.lower), upper=move(value.upper))


def verdict(objective: Objective, cost: Fraction, guarantee: Fraction, reference: Interval) -> bool | None:
    """Whether a cost is within a factor of a value. None if the value's interval leaves that open."""
    if objective.maximised:
        if reference.upper is not None and cost * guarantee >= reference.upper:
            return True
        return False if cost * guarantee < (reference.lower or 0) else None
    if cost <= guarantee * (reference.lower or 0):
        return True
    return False if reference.upper is not None and cost > guarantee * reference.upper else None


def judged(objective: Objective, cell: AlgorithmResult, opt: Interval) -> AlgorithmResult:
    """A narrower optimum may settle whether a guarantee holds."""
    if cell.cost is None or cell.guarantee is None or cell.against_lp:
        return cell
    return replace(cell, within_guarantee=verdict(objective, cell.cost, cell.guarantee, opt))


def _rated(objective: Objective, cell: AlgorithmResult, opt: Interval, lp: Interval) -> AlgorithmResult:
    if cell.cost is None:
        return cell
    worst_cost = objective.worst(cell.costs or [cell.cost])
    return replace(
        cell,
        ratio=_cost_ratio(objective, cell, cell.cost, opt),
        lp_ratio=_cost_ratio(objective, cell, cell.cost, lp),
        worst_cost=worst_cost if cell.costs else None,
        worst_ratio=_cost_ratio(objective, cell, worst_cost, opt),
    )


def _cost_ratio(objective: Objective, cell: AlgorithmResult, cost: Fraction, reference: Interval) -> Interval:
    """A reported cost may be better than any bound. One in floats may be so by its tolerance, which is not shown."""
    if cost and reference.upper == 0 and not objective.maximised:
        return INFINITE
    if cell.reported and cost:
        return quotient(point(cost), reference)
    # A cost in floats may pass the bound by its tolerance. It then counts as equal to the bound.
    bound = getattr(reference, objective.bound_end)
    if cell.tolerance and bound is not None:
        cost = objective.worst([cost, bound])
    return objective.ratio(cost, reference)


def _relaxation(value: Quantity, opt: Interval, offset: Fraction, *, built_in: bool) -> Relaxation:
    """Until the optimum is known, a user's model may turn out to be no relaxation, so its gap may reach below 1."""
    assert opt.upper is not None
    if value.lower is not None and value.lower - opt.upper > MODEL_PRECISION * (opt.upper + offset):
        beaten = (
            f"the optimum {cost_text(opt)}" if opt.exact is not None else f"a schedule's {cost_text(point(opt.upper))}"
        )
        message = f"its value {cost_text(value)} is above {beaten}, so this is no relaxation"
        return Relaxation(replace(value, status="invalid", message=message), Interval())
    # `ratio` uses the knowledge that the value is at most the optimum. `quotient` divides the ends as they are.
    at_most_opt = built_in and (value.lower or 0) <= opt.upper
    divide = ratio if at_most_opt or opt.upper == value.exact == 0 else quotient
    return Relaxation(value, divide(opt, lowered(value, Fraction(0))))


# The record of an optimum: a proof gives one end of its interval, and a schedule the other.


def optimum_between(
    objective: Objective, bound: Fraction, value: Fraction, confirmed: Fraction, search: Quantity
) -> Quantity:
    """`confirmed` is as much of the bound as the verifier confirms. If the ends differ, `search` says why."""
    ends = objective.between(bound, value)
    opt = replace(search, lower=ends.lower, upper=ends.upper, certified=confirmed == value)
    if objective.maximised:
        opt = replace(opt, certified_lower=value, certified_upper=confirmed)
    else:
        opt = replace(opt, certified_lower=confirmed)
    return replace(opt, status="ok", message="") if opt.proved else opt


def confirmed_end(objective: Objective, opt: Quantity) -> Fraction | None:
    return opt.certified_upper if objective.maximised else opt.certified_lower


def bound_claim(objective: Objective, instance: Instance, bound: Fraction, confirmed: Fraction) -> dict[str, Any]:
    """What a certificate says of its own bound. It admits a missing proof, which `verify` must tell from damage."""
    claim: dict[str, Any] = {objective.bound_end: str(bound + objective.offset(instance))}
    if bound != confirmed:
        claim["unproved"] = True
    return claim
