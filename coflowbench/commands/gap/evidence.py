"""From the outcomes of a study's stages to its result: what is proved, what is certified, and the ratios."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from coflowbench.algorithms.registry import Algorithm
from coflowbench.certificates.reading import CERTIFICATE_VERSION
from coflowbench.commands.options import Options
from coflowbench.commands.tasks import AlgorithmRuns
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, point, ratio
from coflowbench.core.objective import CCT, offset
from coflowbench.core.schedule import AnySchedule
from coflowbench.lp.enclosure import LpSolution, LpTimes
from coflowbench.problems.variant import Found, Variant
from coflowbench.results.cells import (
    LP_LEFT_OUT,
    NO_LP,
    AlgorithmResult,
    Quantity,
    Relaxation,
    mean_cct,
    schedule_fields,
)
from coflowbench.results.ratios import bound_claim, lowered, optimum_between, verdict, with_ratios
from coflowbench.results.recorded import IN_FLOATS_MESSAGE
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Cause, Outcome

if TYPE_CHECKING:
    from coflowbench.lp.relaxations import ModelValue

TOLERANCE_SLACK = 1.01
"""The LP's bracket is narrowed in floats, so its exact width may pass the tolerance by a little."""


class Evidence:
    """The LP and the models count completion times. Everything else is in the objective."""

    def __init__(self, instance: Instance, variant: Variant, earlier: AnySchedule | None = None) -> None:
        self.instance, self.variant, self.objective = instance, variant, variant.objective
        self.lp = Outcome[LpSolution]("skipped", message="not asked for")
        self.search = Outcome[Found]("skipped")
        self.cross_check: Outcome[Found] | None = None  # the search by the other exact method
        self.verified: Outcome[Fraction] | None = None  # what the verifier makes of the search's proof
        self.schedules = [earlier] if earlier else []  # those that are not an algorithm's
        self.runs: dict[str, Outcome[AlgorithmRuns]] = {}
        self.models: dict[str, Outcome[ModelValue]] = {}
        self._rounded: dict[str, LpTimes | None] = {}
        self._reported: set[str] = set()

    def add_runs(self, chosen: Algorithm, outcome: Outcome[AlgorithmRuns], rounded: LpTimes | None = None) -> None:
        times = outcome.cause is Cause.IMPOSSIBLE_TIMES or (outcome.value and outcome.value.best.reported)
        if chosen.reported or times:
            self._reported.add(chosen.name)
        self.runs[chosen.name], self._rounded[chosen.name] = outcome, rounded

    @property
    def _searches(self) -> list[Found]:
        return [outcome.value for outcome in (self.search, self.cross_check) if outcome and outcome.value]

    @property
    def _checked(self) -> list[AnySchedule]:
        """All schedules that have passed a checker. Another thread may be adding runs, so they are copied first."""
        runs = [each.value.best for name, each in self.runs.copy().items() if each.value and name not in self._reported]
        return [*self.schedules, *(found.schedule for found in self._searches), *runs]

    @property
    def best(self) -> AnySchedule:
        return self.variant.best_of(self.instance, self._checked)

    @property
    def incumbent(self) -> AnySchedule:
        return self.variant.incumbent(self.instance, self._checked)

    def start_from(self, algorithms: Iterable[Algorithm]) -> AnySchedule:
        """An incumbent from these algorithms and an earlier run alone."""
        runs = [self.runs[chosen.name].value for chosen in algorithms]
        return self.variant.incumbent(self.instance, [*(each.best for each in runs if each), *self.schedules])

    def result(self, options: Options) -> Result:
        instance, objective, best, lp = self.instance, self.objective, self.best, self._lp(options)
        # `confirmed` is the bound that needs no solver's word. `bound` is the strongest that any stage has found.
        easy = self.variant.easy_bound(instance, lp.lower)
        confirmed = self.variant.easy_bound(instance, lp.lower if lp.certified else None)
        if self.verified and self.verified.value is not None:
            confirmed = objective.worst([confirmed, self.verified.value])
        bound = objective.worst([confirmed, easy, *(found.bound for found in self._searches)])
        if fault := self._contradiction(bound, best):  # then no stage's bound is believed
            bound = confirmed = self.variant.easy_bound(instance)
        search = _quantity(self.search, Interval())
        if search.status == "ok":
            doubt = self.search.value.doubt if self.search.value else ""
            search = replace(search, message=doubt or "not proved within the limits of time and size")
        opt = optimum_between(objective, bound, objective.safe_value(best), confirmed, search)
        if not opt.proved and opt.status in ("ok", "timeout") and options.accepts(opt):
            opt = replace(opt, status="ok", message=f"its bounds are within the tolerance of {options.opt_tolerance:g}")
        shift = objective.offset(instance)
        result = replace(
            self._record(options, replace(opt, certified=False) if fault else opt, lp),
            status="invalid" if fault else "ok",
            message=fault,
            mean_cct=mean_cct(best),
            on_time_share=objective.on_time_share(instance, objective.safe_value(best)),
            relaxations={name: _relaxation(found, shift) for name, found in self.models.items()},
            cross_check=self._cross_check(),
            schedule=best,
            certificate=self._certificate(bound, confirmed, options),
        )
        return with_ratios(result)

    def costs(self, options: Options, known: Interval) -> Result:
        """A result without a search. A schedule that beats what is `known` about the optimum widens that."""
        objective = self.objective
        values = [objective.safe_value(schedule) for schedule in self._checked]
        bound = self.variant.easy_bound(self.instance)
        if known.lower is not None and known.upper is not None:
            bound, value = objective.ends(known)
            values.append(value)
        opt = objective.between(objective.best([bound, *values]), objective.best(values) if values else None)
        return with_ratios(self._record(options, Quantity(opt.lower, opt.upper), self._lp(options)))

    def _record(self, options: Options, opt: Quantity, lp: Quantity) -> Result:
        instance = self.instance
        return Result(
            name=instance.name,
            digest=self.objective.digest(instance),
            size=instance.counts,
            lp=lp,
            opt=opt,
            algorithms={chosen.name: self._cell(chosen, opt) for chosen in options.algorithms},
            release_cost=offset(instance, CCT),
            problem=options.problem,
        )

    def _lp(self, options: Options) -> Quantity:
        if not self.variant.has_lp:
            return NO_LP
        if not options.lp:
            return LP_LEFT_OUT
        value = self.lp.value.value if self.lp.value else Interval()
        lp = replace(_quantity(self.lp, value), certified=self.lp.status == "ok")
        shift = self.objective.offset(self.instance)
        allowed_width = TOLERANCE_SLACK * options.lp_tolerance * ((lp.upper or 0) - shift)
        if lp.status == "ok" and lp.upper and lp.upper - (lp.lower or 0) > allowed_width:
            lp = replace(lp, message="wider than the tolerance, at the limits of time, size or precision")
        return lowered(lp, shift)

    def _cross_check(self) -> Quantity | None:
        if self.cross_check is None:
            return None
        if (found := self.cross_check.value) is None:
            return _quantity(self.cross_check, Interval())
        value = self.objective.safe_value(found.schedule)
        if self.objective.is_better(value, found.bound):  # `_contradiction` reports this
            return _quantity(replace(self.cross_check, status="invalid"), Interval())
        check = _quantity(self.cross_check, self.objective.between(found.bound, value))
        return replace(check, message=found.doubt) if found.doubt and found.bound != value else check

    def _certificate(self, bound: Fraction, confirmed: Fraction, options: Options) -> dict[str, Any]:
        record: dict[str, Any] = {
            "format": f"coflowbench-certificate/{CERTIFICATE_VERSION}",
            "digest": self.objective.digest(self.instance),
        }
        record |= bound_claim(self.objective, self.instance, bound, confirmed)
        if self.lp.value and options.has_lp:
            record["lp"] = self.lp.value.to_json()
        if self.search.value and self.search.value.proof is not None:
            record["optimum"] = self.search.value.proof
        return record

    def _contradiction(self, bound: Fraction, best: AnySchedule) -> str:
        """How the stages contradict each other, or nothing.

        A bound must not pass a checked schedule, or its own proof.
        """
        objective, searches = self.objective, self._searches
        if len(searches) > 1:
            best_found = objective.best(objective.safe_value(found.schedule) for found in searches)
            if any(objective.is_better(best_found, found.bound) for found in searches):
                values = (f"{found.bound} to {objective.of(found.schedule)}" for found in searches)
                return f"the two exact methods disagree: {' against '.join(values)}"
        value = objective.best(map(objective.safe_value, [best, *self._checked]))
        if objective.is_better(value, bound):
            side = "below" if objective.maximised else "above"
            return f"the {objective.bound_end} bound {bound} is {side} the cost {value} of a checked schedule"
        proved, found = self.verified.value if self.verified else None, self.search.value
        if found and proved is not None:
            shown = found.bound if found.shown is None else found.shown
            if objective.is_better(proved, shown):
                return f"the search's {objective.bound_end} bound is {shown}, but its certificate proves only {proved}"
        for outcome in (self.verified, self.lp, self.search, self.cross_check):
            if outcome and outcome.cause is Cause.CONTRADICTION:
                return outcome.message
        return ""

    def _cell(self, chosen: Algorithm, opt: Interval) -> AlgorithmResult:
        outcome = self.runs[chosen.name]
        reported = chosen.name in self._reported
        cell = AlgorithmResult(outcome.status, outcome.message, seconds=outcome.seconds, reported=reported)
        if (runs := outcome.value) is None:
            return cell
        if self._needs_the_tolerance(runs, opt):
            return replace(cell, status="invalid", message=IN_FLOATS_MESSAGE)
        cell = replace(
            cell,
            message=cell.message or runs.worst.note,
            cost=runs.mean,
            on_time_share=self.objective.on_time_share(self.instance, runs.mean),
            costs=runs.values if len(runs.values) > 1 else (),
            schedule=runs.worst,
            clock_dependent=outcome.cut_short and not chosen.reported,
            guarantee=chosen.guarantee(self.variant.problem, self.instance),
            **schedule_fields(runs.worst),
        )
        if cell.guarantee is None:
            return cell
        if chosen.against_lp and (rounded := self._rounded[chosen.name]):
            return _held_to(rounded, cell)
        return replace(cell, within_guarantee=verdict(self.objective, runs.mean, cell.guarantee, opt))

    def _needs_the_tolerance(self, runs: AlgorithmRuns, opt: Interval) -> bool:
        """Whether it passes the optimum's bound in floats. With deadlines, it does so by a coflow's whole weight."""
        objective = self.objective
        if runs.best.exact or objective.continuous:
            return False
        return objective.is_better(objective.best(runs.values), getattr(opt, objective.bound_end))


def _held_to(rounded: LpTimes, cell: AlgorithmResult) -> AlgorithmResult:
    """A rounding's guarantee is a factor of the LP solution that it was given."""
    assert cell.cost is not None and cell.guarantee is not None and rounded.value.upper is not None
    cell = replace(cell, against_lp=True, within_guarantee=cell.cost <= cell.guarantee * rounded.value.upper)
    growth = ratio(point(rounded.value.upper), rounded.value).upper
    if growth == 1:
        return cell
    share = float(growth - 1) if growth else math.inf
    message = f"it rounds a near-optimal LP solution, so its guarantee grows by a share of {share:.1e}"
    return replace(cell, guarantee_grows=True, message=message)


def _quantity(outcome: Outcome[Any], value: Interval) -> Quantity:
    message = outcome.message or ("" if outcome.status == "ok" else "it did not finish")
    return Quantity(value.lower, value.upper, outcome.status, message, seconds=outcome.seconds)


def _relaxation(outcome: Outcome[ModelValue], shift: Fraction) -> Relaxation:
    """Its gap is left to `with_ratios`."""
    value = _quantity(outcome, outcome.value.value if outcome.value else Interval())
    if outcome.cause is Cause.CONTRADICTION:
        value = replace(value, status="invalid")
    elif outcome.value and not outcome.value.checked:
        value = replace(value, message=outcome.value.doubt or "on the solver's word")
    return Relaxation(lowered(value, shift, floor=None), Interval())
