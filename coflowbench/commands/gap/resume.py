"""The main study of an instance that has a saved result: compute what is missing, and merge the two."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import Any

from coflowbench.commands.gap.stages import Start
from coflowbench.commands.gap.study import study_gap
from coflowbench.commands.options import Options
from coflowbench.core.interval import Interval
from coflowbench.core.objective import Objective
from coflowbench.results.cells import AlgorithmResult, Quantity
from coflowbench.results.ratios import bound_claim, confirmed_end, optimum_between, verdict, with_ratios
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Executor


def resumed(saved: Result, options: Options, executor: Executor, *, solve_lp: bool, search: bool) -> Result:
    """`saved` has its schedules and its certificate. `options` name only what is to run."""
    assert saved.schedule is not None
    start = Start(saved.schedule, None if solve_lp else saved.certificate.get("lp"), search)
    return study_gap(saved.schedule.instance, options, executor, with_lp=solve_lp, start=start)


def merged(saved: Result, fresh: Result, *, solved_lp: bool, searched: bool) -> Result:
    """The stronger of each two bounds, the better schedule, and the columns of both. A fresh column replaces an old."""
    objective, cells = fresh.variant.objective, saved.algorithms | fresh.algorithms
    bound = objective.worst(objective.ends(result.opt)[0] for result in (saved, fresh))
    better = min(fresh, saved, key=lambda result: objective.badness(objective.ends(result.opt)[1]))
    value = objective.ends(better.opt)[1]
    if fresh.status == "ok" and objective.is_better(value, bound):
        message = f"the optimum was saved as {saved.opt}, and is now found to be {fresh.opt}"
        fresh = replace(fresh, status="invalid", message=message)
    if fresh.status != "ok":  # the saved bounds may be what is wrong
        return replace(fresh, algorithms=cells)

    prover = max(saved, fresh, key=lambda each: (objective.badness(_confirmed(each)), "optimum" in each.certificate))
    opt = optimum_between(objective, bound, value, _confirmed(prover), fresh.opt if searched else saved.opt)
    lp, lp_proof = _lp(saved, fresh, solved_lp)
    assert fresh.schedule is not None
    certificate = {key: fresh.certificate[key] for key in ("format", "digest")}
    certificate |= bound_claim(objective, fresh.schedule.instance, bound, _confirmed(prover)) | lp_proof
    if "optimum" in prover.certificate:
        certificate["optimum"] = prover.certificate["optimum"]
    models = dict(saved.relaxations)
    for name, model in fresh.relaxations.items():
        models[name] = min(model, models.get(name, model), key=lambda each: _width(each.value))
    result = replace(
        fresh,
        lp=lp,
        opt=opt,
        schedule=better.schedule,
        mean_cct=better.mean_cct,
        on_time_share=better.on_time_share,
        algorithms={name: _judged(objective, cell, opt) for name, cell in cells.items()},
        relaxations=models,
        cross_check=fresh.cross_check or saved.cross_check,
        certificate=certificate,
    )
    return with_ratios(result)


def _confirmed(result: Result) -> Fraction:
    end = confirmed_end(result.variant.objective, result.opt)
    assert end is not None
    return end


def _lp(saved: Result, fresh: Result, solved_lp: bool) -> tuple[Quantity, dict[str, Any]]:
    """The two ends may come from different runs."""
    solved = [result for result in (saved, fresh) if "lp" in result.certificate]
    if not solved:
        return (fresh.lp if solved_lp else saved.lp), {}
    below = max(solved, key=lambda result: _ends(result.lp)[0])
    above = min(solved, key=lambda result: _ends(result.lp)[1])
    stage = saved.lp if below is above is saved else fresh.lp
    proof = {"primal": above.certificate["lp"]["primal"], "dual": below.certificate["lp"]["dual"]}
    return replace(stage, lower=below.lp.lower, upper=above.lp.upper), {"lp": proof}


def _ends(value: Interval) -> tuple[Fraction, Fraction]:
    assert value.lower is not None and value.upper is not None
    return value.lower, value.upper


def _width(value: Interval) -> tuple[int, Fraction]:
    """Orders intervals by their unknown ends, and then by width."""
    return (value.lower, value.upper).count(None), (value.upper or Fraction(0)) - (value.lower or 0)


def _judged(objective: Objective, cell: AlgorithmResult, opt: Interval) -> AlgorithmResult:
    """A narrower optimum may settle whether a guarantee holds."""
    if cell.cost is None or cell.guarantee is None or cell.against_lp:
        return cell
    return replace(cell, within_guarantee=verdict(objective, cell.cost, cell.guarantee, opt))
