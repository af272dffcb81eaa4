"""Rechecking a saved result against its instance, schedules and certificate. No solver is imported."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from coflowbench.certificates.lp import lp_lower, lp_upper
from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import fraction, require, well_formed
from coflowbench.instance import Instance
from coflowbench.interval import Interval, interval_to_json, point, ratio
from coflowbench.results.cells import AlgorithmResult, mean_cct
from coflowbench.results.records import Result
from coflowbench.schedule import Schedule


def verify_result(
    saved: dict[str, Any],
    instance: Instance,
    certificate: dict[str, Any],
    schedule_of: Callable[[str | None], Schedule],
) -> dict[str, str]:
    """What is confirmed about the LP, the optimum and the schedules.

    Raises `BadCertificate` or `InvalidSchedule` if the saved record says anything else.
    """
    result = Result.from_json(saved)
    require(result.status == "ok", f"it was saved as {result.status}: {result.message}")
    require(
        instance.digest == result.digest == certificate.get("digest"),
        "the instance is not the one that was solved",
    )

    def same(what: str, record: dict[str, Any], value: Interval) -> None:
        ends = {key: record[key] for key in ("lower", "upper", "exact") if key in record}
        require(ends == interval_to_json(value), f"{what} is saved as {ends}, but is {interval_to_json(value)}")

    lp = Interval()
    if "lp" in certificate:
        with well_formed("the LP"):
            dual, primal = certificate["lp"]["dual"], certificate["lp"]["primal"]
        lp = Interval(lp_lower(instance, dual), lp_upper(instance, primal))
    same("the LP's value", saved["lp"], lp)

    best = schedule_of(None)
    alone = optimum_lower(instance, [{"coflows": [i for i in range(instance.n_coflows) if instance.flows_of(i)]}])
    rounded_lp = instance.weight_unit * math.ceil((lp.lower or Fraction(0)) / instance.weight_unit)
    confirmed = max(alone, rounded_lp, optimum_lower(instance, certificate.get("optimum", [])))
    claimed = fraction(certificate.get("lower"))
    require(claimed <= best.cost, f"the lower bound {claimed} is above the best schedule's cost {best.cost}")
    opt = Interval(claimed, best.cost)
    same("the optimum", saved["opt"], opt)
    require(
        all(saved[key]["proved"] == (end.exact is not None) for key, end in (("lp", lp), ("opt", opt))),
        "`proved` is wrong",
    )
    require(result.size == instance.counts, f"the instance's size is {instance.counts}")
    unchecked = [found.value for found in result.relaxations.values()] + [result.cross_check] * bool(result.cross_check)
    require(not any(value and value.certified for value in unchecked), "only the LP and the optimum have certificates")
    if result.opt.certified:
        require(
            confirmed == claimed == best.cost,
            f"the optimum is saved as {result.opt}, but the certificate proves only {confirmed}",
        )
    same("the gap", saved["gap"], ratio(opt, lp))
    require(result.mean_cct == mean_cct(best), "the mean CCT is not the best schedule's")

    checked = 1
    for name, cell in result.algorithms.items():
        if cell.cost is None:
            require(
                cell == AlgorithmResult(cell.status, cell.message) and cell.status != "ok",
                f"{name} has figures but no cost",
            )
        else:
            schedule, costs, record = schedule_of(name), cell.costs or (cell.cost,), saved["algorithms"][name]
            require(
                record["cost"] == cell.to_json()["cost"] and cell.cost == sum(costs) / len(costs),
                f"{name}'s costs contradict each other",
            )
            require(schedule.cost == max(costs), f"{name}'s schedule costs {schedule.cost}, not {max(costs)}")
            require(
                min(costs) >= best.cost and cell.mean_cct == mean_cct(schedule),
                f"{name}'s figures contradict the schedules",
            )
            same(f"{name}'s ratio", record["ratio"], ratio(point(cell.cost), opt))
            same(f"{name}'s ratio to the LP", record["lp_ratio"], ratio(point(cell.cost), lp))
            same(f"{name}'s worst ratio", record.get("worst_ratio", record["ratio"]), ratio(point(schedule.cost), opt))
            require(record.get("worst_cost") == cell.to_json().get("worst_cost"), f"{name}'s worst cost is wrong")
            if cell.within_guarantee is not None:
                # A guarantee is measured against the optimum, or against the LP.
                bound = (cell.guarantee or 0) * (best.cost if cell.within_guarantee else lp.lower or best.cost)
                require((cell.cost <= bound) == cell.within_guarantee, f"{name}'s cost contradicts `within_guarantee`")
            checked += 1
    if confirmed >= claimed:
        optimum = "certified" if opt.exact is not None else "interval certified"
    else:
        optimum = "proved, NOT certified" if opt.exact is not None else "lower end NOT certified"
    lp_state = "none" if lp.lower is None else "exact" if lp.exact is not None else "interval certified"
    found = {"lp": lp_state, "optimum": optimum, "schedules": f"{checked} valid"}
    return found | ({"not checked": ", ".join(result.relaxations)} if result.relaxations else {})
