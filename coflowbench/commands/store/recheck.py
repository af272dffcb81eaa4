"""A saved result is built again from its instance, schedules and certificate, and compared with what it says."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, reduce
from typing import Any, get_args

from coflowbench.certificates.budget import budget_for
from coflowbench.certificates.completions import check_port_conditions
from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.reading import BadCertificate, fraction, require, well_formed
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval, interval_to_json, is_inside, outward, point, short
from coflowbench.core.objective import CCT, offset
from coflowbench.core.rate_schedule import SAFE_STRETCH, Timetable
from coflowbench.core.schedule import AnySchedule
from coflowbench.formats.suites.recorded_bounds import RecordedBounds, shipped_bounds
from coflowbench.results.cells import AlgorithmResult, Quantity, Relaxation, mean_cct, schedule_fields
from coflowbench.results.ratios import confirmed_end, lowered, optimum_between, verdict, with_ratios
from coflowbench.results.recorded import bounds_in, recorded_optimum, with_record, without_record
from coflowbench.results.records import Result
from coflowbench.results.text import cost_text
from coflowbench.results.verification import Checked
from coflowbench.workers.tasks import Status

# Release 0.1 saved none of these fields, so it did not say whose guarantees are against the LP.
LATER_FIELDS = {"objective", "notices", "guarantee_against"} | {
    f"{key}{suffix}" for key in ("certified_lower", "release_cost") for suffix in ("", "_exact")
}
SOMETIMES_MISSING = {"notices", "cct", "slowdown", "guarantee_grows"}
FIRST_ROUNDINGS = ("fukunaga", "fukunaga-matching", "hypergraph", "alternating-tree", "rohwedder-schnaars")
FLOAT_PRECISION = 1e-12
"""A model's gap can be worked out only from the floats that its value was saved as."""
LATER_RECORDS = "a later release may have saved it"


def verify_result(
    saved: dict[str, Any],
    instance: Instance,
    certificate: dict[str, Any],
    schedule_of: Callable[[str | None], AnySchedule],
) -> Checked:
    """Raises `BadCertificate` or `InvalidSchedule` if the record contradicts itself or its evidence."""
    return _Recheck(saved, instance, certificate, schedule_of).run()[0]


def rechecked(
    saved: dict[str, Any],
    instance: Instance,
    certificate: dict[str, Any],
    schedule_of: Callable[[str | None], AnySchedule],
    *,
    proof_is_checked: bool = False,
) -> Result:
    """The same checks, giving the result with exact values, its schedules and its certificate.

    What it took from a suite's record is left out, since a run builds only on what has a proof.
    `proof_is_checked` takes the record's word for how much of the optimum's bound the verifier has confirmed.
    """
    schedule_of = cache(schedule_of)
    checked, result = _Recheck(saved, instance, certificate, schedule_of).run(proof_is_checked=proof_is_checked)
    objective = result.variant.objective
    opt = result.opt
    if not opt.recorded:
        confirmed = checked.certified_upper if objective.maximised else checked.certified_lower
        assert confirmed is not None
        bound, value = objective.ends(opt)
        opt = optimum_between(objective, objective.worst([bound, confirmed]), value, confirmed, opt)
    cells = {
        name: cell if cell.cost is None else replace(cell, schedule=schedule_of(name))
        for name, cell in result.algorithms.items()
    }
    result = replace(result, opt=opt, algorithms=cells, schedule=schedule_of(None), certificate=certificate)
    return without_record(result)


class _Recheck:
    def __init__(
        self,
        saved: dict[str, Any],
        instance: Instance,
        certificate: dict[str, Any],
        schedule_of: Callable[[str | None], AnySchedule],
    ) -> None:
        self.saved, self.instance, self.certificate, self.schedule_of = saved, instance, certificate, schedule_of
        self.stated = Result.from_json(saved)
        self.first_release = "objective" not in saved
        self.variant = self.stated.variant
        self.objective = self.variant.objective
        self.unproved: list[str] = []
        self.unchecked: list[str] = []

    def run(self, *, proof_is_checked: bool = False) -> tuple[Checked, Result]:
        stated, instance, objective = self.stated, self.instance, self.objective
        require(stated.status == "ok", f"it was saved as {stated.status}: {stated.message}")
        same_instance = objective.digest(instance) == stated.digest == self.certificate.get("digest")
        require(same_instance, "the instance is not the one that was solved")
        for name, cell in stated.cells().items():
            require(cell.status in get_args(Status), f"{name} has the unknown status {cell.status!r:.40}")
            require(0 <= cell.seconds < math.inf, f"{name} cannot have taken {cell.seconds} seconds")

        # Work out the LP and the optimum again, from the best schedule and the certificate, or from a suite's record.
        best = self.schedule_of(None)
        value, proved = objective.safe_value(best), confirmed_end(objective, stated.opt)
        bounds = self._recorded_bounds(value) if stated.opt.recorded else None
        if bounds:
            proved = self.variant.easy_bound(instance)
            lp, opt = stated.lp, recorded_optimum(objective, bounds.opt, value)
        else:
            with budget_for(instance, self.certificate):
                lp = self._lp()
                if proved is None or not proof_is_checked:
                    proved = self._proved_bound(lp)
            opt = self._optimum(proved, value)
        # Build the whole result on those, with each algorithm's cost from its schedule.
        rebuilt = replace(
            stated,
            name=instance.name,
            message="",
            size=instance.counts,
            release_cost=offset(instance, CCT),
            lp=lp,
            opt=opt,
            mean_cct=mean_cct(best),
            on_time_share=objective.on_time_share(instance, value),
            algorithms={name: self._algorithm(name, cell, opt, lp) for name, cell in stated.algorithms.items()},
            relaxations={},
            cross_check=None,
            beaten_record=None,
        )
        if bounds:
            rebuilt = with_record(replace(rebuilt, schedule=best), bounds, with_lp=stated.has_lp)
        rebuilt = with_ratios(rebuilt)
        rebuilt = replace(rebuilt, relaxations=self._models(rebuilt), cross_check=self._cross_check(opt, proved))
        # It must equal the saved one, field by field.
        optional = SOMETIMES_MISSING | (LATER_FIELDS if self.first_release else set())
        unknown = list(compare(self.saved, rebuilt.to_json(), optional))

        # Say how much of it was confirmed.
        if not objective.is_better(proved, objective.ends(opt)[0]):
            optimum = "certified" if opt.proved else "interval certified"
        else:
            optimum = "proved, NOT certified" if opt.proved else f"{objective.bound_end} end NOT certified"
        checked = Checked(
            stated.name,
            problem=stated.problem,
            lp="none" if lp.lower is None else "exact" if lp.proved else "interval certified",
            optimum=optimum,
            certified_lower=value if objective.maximised else proved,
            certified_upper=proved if objective.maximised else None,
            schedules=1
            + sum(cell.cost is not None and not cell.completions_only for cell in rebuilt.algorithms.values()),
            unproved=tuple(self.unproved),
            unchecked=(*self.unchecked, *unknown),
        )
        if bounds:
            checked = replace(checked, lp="recorded" if stated.has_lp else "none", optimum="recorded", recorded=True)
        return checked, rebuilt

    def _recorded_bounds(self, own_value: Fraction) -> RecordedBounds:
        """As they are stated. Records only ever get narrower, so this release's must lie within them."""
        stated, objective = self.stated, self.objective
        shipped = shipped_bounds(stated.digest, stated.problem)
        require(shipped is not None, f"it is saved as recorded, but this release has no such record; {LATER_RECORDS}")
        require(None not in (stated.opt.lower, stated.opt.upper), "the recorded optimum has lost an end")
        assert shipped is not None
        opt, lp = bounds_in(stated)
        parts = {"the optimum": (opt, shipped.opt)} | ({"the LP": (lp, shipped.lp)} if stated.has_lp else {})
        for name, (saved, known) in parts.items():
            differs = f"{name} is saved as recorded at {cost_text(saved)}, but its record is {cost_text(known)}"
            require(is_inside(known, saved), f"{differs}; {LATER_RECORDS}")
        bound, _ = objective.ends(opt)
        require(not objective.is_better(own_value, bound), f"a schedule beats the recorded {objective.bound_end} bound")
        return replace(shipped, opt=opt, lp=lp)

    def _lp(self) -> Quantity:
        stated, lower, upper = self.stated.lp, None, None
        if "lp" in self.certificate:
            require(self.variant.has_lp, f"the LP is no bound for {self.stated.problem}")
            with well_formed("the LP"):
                dual, primal = self.certificate["lp"]["dual"], self.certificate["lp"]["primal"]
            lower, upper = lp_lower(self.instance, dual), lp_upper(self.instance, primal)
        require(lower is not None or not stated.certified, "the LP is saved as certified, but has no certificate")
        require(stated.status != "ok" or stated.certified, "the LP is saved as ok, but not as certified")
        require(stated.status == "ok" or bool(stated.message), f"the LP is saved as {stated.status}, without a cause")
        return lowered(replace(stated, lower=lower, upper=upper, recorded=False), self.objective.offset(self.instance))

    def _proved_bound(self, lp: Interval) -> Fraction:
        """The stronger of the bound that needs no proof, and that of the certificate."""
        bounds = [self.variant.easy_bound(self.instance, lp.lower)]
        if "optimum" in self.certificate:
            bounds.append(self.variant.confirmed_bound(self.instance, self.certificate["optimum"]))
        return self.objective.worst(bounds)

    def _optimum(self, proved: Fraction, value: Fraction) -> Quantity:
        """The optimum as the certificate claims it.

        `proved` is the verifier's bound, and `value` the best schedule's.
        """
        objective, stated, end = self.objective, self.stated.opt, self.objective.bound_end
        beyond, at_least = ("below", "at most") if objective.maximised else ("above", "at least")
        claimed = fraction(self.certificate.get(end)) - objective.offset(self.instance)
        strongest = objective.worst([claimed, proved])
        require(
            not objective.is_better(value, strongest),
            f"the {end} bound {_text(strongest)} is {beyond} the best schedule's {_text(value)}",
        )
        promised = self._promised_bound(claimed)
        require(
            not objective.is_better(proved, promised),
            f"the optimum is saved as {at_least} {_text(promised)}, but the certificate proves only {_text(proved)}",
        )
        if objective.is_better(proved, claimed):
            self.unproved.append(f"the optimum's {end} bound {_text(claimed)} ({_text(proved)} is confirmed)")
        if (confirmed := confirmed_end(objective, stated)) is not None:
            require(not objective.is_better(claimed, confirmed), f"opt.certified_{end} is {beyond} opt.{end}")
            opt = optimum_between(objective, claimed, value, confirmed, stated)
        else:
            require(self.first_release, f"opt.certified_{end} is missing")
            opt = optimum_between(objective, claimed, value, claimed, stated)
            require(opt.proved or not stated.certified, "the optimum is saved as certified, but is open")
            opt = replace(opt, certified=stated.certified, certified_lower=None)
        require(opt.proved or bool(opt.message), "the optimum is open, without a cause")
        return opt

    def _promised_bound(self, claimed: Fraction) -> Fraction:
        """How much the certificate must prove.

        If it has a proof for the optimum, that must be of the whole bound, unless the bound has another source:
        the second exact method, or one that the certificate admits to.
        """
        stated, other, up = self.stated.opt, self.stated.cross_check, self.objective.maximised
        from_other = other and outward(getattr(other, self.objective.bound_end), up) == outward(claimed, up)
        excused = "optimum" not in self.certificate or self.certificate.get("unproved") is True or from_other
        if stated.certified or not excused:
            return claimed
        confirmed = confirmed_end(self.objective, stated)
        return self.variant.easy_bound(self.instance) if confirmed is None else confirmed

    def _algorithm(self, name: str, cell: AlgorithmResult, opt: Quantity, lp: Interval) -> AlgorithmResult:
        if cell.cost is None:
            require(cell.status != "ok", f"{name} is saved as ok, but has no cost")
            return AlgorithmResult(cell.status, cell.message, seconds=cell.seconds, reported=cell.reported)
        require(cell.status == "ok", f"{name} is saved as {cell.status}, but has a cost")
        objective, schedule, costs = self.objective, self.schedule_of(name), cell.costs or (cell.cost,)
        worst, checked = objective.worst(costs), objective.of(schedule)
        require(checked == worst, f"{name}'s schedule costs {_text(checked)}, not {_text(worst)}")
        if schedule.completions_only:
            self._without_schedule(name, cell, schedule, opt)
        else:
            require(not cell.reported, f"{name} is saved as reported, but has a schedule")
            self._require_no_better(name, schedule, costs, opt)
        if len(costs) > 1:
            self.unchecked.append(f"{name}'s runs but the worst")
        mean = reduce(lambda total, cost: short(total + cost), costs) / len(costs)
        cell = replace(
            cell,
            cost=mean,
            on_time_share=objective.on_time_share(self.instance, mean),
            costs=costs if len(costs) > 1 else (),
            against_lp=bool(cell.guarantee) and name in FIRST_ROUNDINGS if self.first_release else cell.against_lp,
            **schedule_fields(schedule),
        )
        return replace(cell, within_guarantee=self._within_guarantee(name, cell, opt, lp))

    def _require_no_better(self, name: str, worst: AnySchedule, costs: Sequence[Fraction], opt: Interval) -> None:
        """Of several runs, only the worst has its schedule. The others' costs may be of floats."""
        objective, noise = self.objective, Fraction(0)
        value = objective.safe_value(worst) if len(costs) == 1 else objective.best(costs)
        bound, best = objective.ends(opt)
        if len(costs) > 1 and self.variant.schedules.in_floats:
            if not objective.continuous:  # the tolerance can decide a whole weight, so those costs meet only the bound
                require(not objective.is_better(value, bound), f"{name} is better than the {objective.bound_end} bound")
                value = objective.safe_value(worst)
            noise = (value + objective.offset(self.instance)) * (SAFE_STRETCH**2 - 1)  # twice, as the cost is rounded
        require(objective.badness(best - value) <= noise, f"{name} is better than the best schedule")

    def _without_schedule(self, name: str, cell: AlgorithmResult, times: AnySchedule, opt: Interval) -> None:
        objective = self.objective
        require(cell.reported or self.variant.schedules.in_floats, f"{name} has no schedule")
        possible = not objective.is_better(objective.safe_value(times), objective.ends(opt)[0])
        require(cell.reported or possible, f"{name} is better than the {objective.bound_end} bound")
        assert isinstance(times, Timetable)
        check_port_conditions(times.of_those_sent() if self.variant.schedules.partial else times)
        self.unchecked.append(f"{name}'s times beyond the port conditions")

    def _within_guarantee(self, name: str, cell: AlgorithmResult, opt: Interval, lp: Interval) -> bool | None:
        if cell.guarantee is None or cell.cost is None:
            return None
        require(cell.guarantee >= 1, f"{name}'s guarantee is below 1")
        if not cell.against_lp:
            return verdict(self.objective, cell.cost, cell.guarantee, opt)
        # It was measured against the solution that it rounded. If that was not optimal, it may not be the saved one.
        rounded = Interval(lp.lower, None) if cell.guarantee_grows else lp
        if (within := verdict(self.objective, cell.cost, cell.guarantee, rounded)) is not None:
            return within
        self.unchecked.append(f"{name}'s within_guarantee")
        return bool(cell.within_guarantee)

    def _models(self, rebuilt: Result) -> dict[str, Relaxation]:
        """Their values have no proof, but must fit their gaps and the optimum."""
        stated = self.stated.relaxations
        expected = with_ratios(replace(rebuilt, relaxations=stated)).relaxations
        for name, model in stated.items():
            value, gap = model.value, model.gap
            require(not value.certified, f"{name} is saved as certified, but a model has no certificate")
            require(value.status == "ok" or bool(value.message), f"{name} is saved as {value.status}, without a cause")
            if expected[name].value.status == "invalid" != value.status:
                require(self.first_release, f"{name}: {expected[name].value.message}")
            else:
                require(_close(gap, expected[name].gap), f"{name}'s gap is saved as {gap}, but is {expected[name].gap}")
            if value.lower is not None or value.upper is not None:
                self.unproved.append(f"the value of {name}")
                self.unchecked.append(name)
        return stated

    def _cross_check(self, opt: Quantity, proved: Fraction) -> Quantity | None:
        """The optimum took the better of the two methods' ends, so the second one's interval must hold it."""
        other = self.stated.cross_check
        if other is None:
            return None
        require(not other.certified, "the cross-check is saved as certified, but has no certificate")
        require(other.status == "ok" or bool(other.message), f"the cross-check is {other.status}, without a cause")
        if other.lower is not None and other.upper is not None:
            assert opt.lower is not None and opt.upper is not None
            holds = other.lower <= opt.lower and opt.upper <= other.upper
            require(holds, f"the cross-check is saved as {other}, which contradicts the optimum {opt}")
            if self.objective.is_better(proved, self.objective.ends(other)[0]):
                self.unproved.append(f"the cross-check's {self.objective.bound_end} bound")
        else:
            require(other.status != "ok" and other.lower == other.upper, "the cross-check has lost its value")
        return other


def _text(cost: Fraction) -> str:
    return cost_text(point(cost))


def _close(one: Interval, other: Interval) -> bool:
    if other.exact is not None:
        return one == other
    ends = [(interval_to_json(one)[end], interval_to_json(other)[end]) for end in ("lower", "upper")]
    return all(a == b or (None not in (a, b) and math.isclose(a, b, rel_tol=FLOAT_PRECISION)) for a, b in ends)


# Comparing a saved record, field by field, with the one that its evidence gives.


SOMETIMES_PRESENT = (
    "exact",
    "infinite",
    "recorded",
    "beaten_record",
    "message",
    "mean_cct",
    "on_time_share",
    "costs",
    "worst_cost",
    "worst_ratio",
    "guarantee_against",
    "tolerance",
    "completions_only",
    "cct",
    "slowdown",
)
"""With the keys that end in _exact, the fields that are wrong to have where the evidence gives none."""


def compare(saved: Any, expected: Any, optional: Collection[str], place: str = "") -> Iterator[str]:
    """Raise `BadCertificate` at the first difference, and yield the saved fields that this release does not know.

    The `optional` keys may be missing.
    """
    if not (isinstance(saved, dict) and isinstance(expected, dict)):
        if saved != expected or isinstance(saved, bool) != isinstance(expected, bool):
            raise BadCertificate(f"{place} is saved as {_shown(saved)}, but is {_shown(expected)}")
        return
    for key in expected | saved:
        field = f"{place}.{key}" if place else key
        if key in saved and key in expected:
            yield from compare(saved[key], expected[key], optional, field)
        elif key in expected:
            if key not in optional:
                raise BadCertificate(f"{field} is missing, and should be {_shown(expected[key])}")
        elif key in SOMETIMES_PRESENT or key.endswith("_exact"):
            raise BadCertificate(f"{field} is saved as {_shown(saved[key])}, but there is no such value")
        else:
            yield field


def _shown(value: object) -> str:
    return f"{json.dumps(value):.100}"
