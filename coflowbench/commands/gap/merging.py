"""A saved result and a fresh one of the same instance, put together so that nothing of worth is lost.

`combined` decides which columns of each count, by the settings that they were computed with. `merged` then takes the
best of both for each bound, with its proof.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import Any

from coflowbench.commands.options import reported_name
from coflowbench.commands.store import reuse
from coflowbench.commands.store.entry import Entry
from coflowbench.core.interval import Interval
from coflowbench.results.cells import Quantity
from coflowbench.results.ratios import bound_claim, confirmed_end, judged, optimum_between, with_ratios
from coflowbench.results.records import Result


def combined(entry: Entry, saved: Result, fresh: Result, computed: reuse.Settings) -> Result:
    """`saved` is the entry's result, opened. `computed` holds the settings of the parts that are new in `fresh`."""
    settings = reuse.saved_settings(entry)
    computed = dict(computed)
    new_cells = dict(fresh.algorithms)

    # A column holds either an algorithm's own run, or completion times from a file.
    saved_from_files = reuse.file_columns(entry)
    just_run = {name for name in new_cells if not computed[reuse.algorithm_part(name)]["from_file"]}
    old_cells = {}
    for name, cell in saved.algorithms.items():
        part = reuse.algorithm_part(name)
        if name in saved_from_files and name in just_run:
            # The algorithm takes its name back. The file's times move to a longer name, with their settings.
            renamed = reported_name(name, {*saved.algorithms, *just_run})
            old_cells[renamed] = cell
            settings[reuse.algorithm_part(renamed)] = settings.pop(part, {})
            continue
        old_cells[name] = cell
        # If the same algorithm finished then and has timed out now, the machine was only busier. The saved cost stays.
        timed_out = name in new_cells and cell.status == "ok" and new_cells[name].status == "timeout"
        if timed_out and reuse.same_but_for_time(settings.get(part, {}), computed[part]):
            del new_cells[name]
            del computed[part]

    # `merged` keeps the narrower of a model's two values. But a saved value says nothing once its code is edited.
    edited = {part for part, setting in computed.items() if settings.get(part, {}).get("code") != setting.get("code")}
    old_models = {name: model for name, model in saved.relaxations.items() if reuse.model_part(name) not in edited}
    result = merged(
        replace(saved, algorithms=old_cells, relaxations=old_models),
        replace(fresh, algorithms=new_cells),
        solved_lp=reuse.LP in computed,
        searched=reuse.OPTIMUM in computed,
    )
    return replace(result, settings=settings | computed)


def merged(saved: Result, fresh: Result, *, solved_lp: bool, searched: bool) -> Result:
    """The stronger of each two bounds, the better schedule, and the columns of both. A fresh column replaces an old."""
    objective = fresh.variant.objective
    cells = saved.algorithms | fresh.algorithms

    # The optimum lies between a bound and the value of a schedule. Each of the two may come from either run.
    saved_bound, saved_value = objective.ends(saved.opt)
    fresh_bound, fresh_value = objective.ends(fresh.opt)
    bound = objective.worst([saved_bound, fresh_bound])  # the strongest
    value = objective.best([saved_value, fresh_value])
    better = fresh if fresh_value == value else saved
    # A schedule that beats a bound shows that one of the runs is wrong.
    if fresh.status == "ok" and objective.is_better(value, bound):
        message = f"the optimum was saved as {saved.opt}, and is now found to be {fresh.opt}"
        fresh = replace(fresh, status="invalid", message=message)
    if fresh.status != "ok":  # the saved bounds may be what is wrong
        return replace(fresh, algorithms=cells)

    # The proof comes from the run that has confirmed more of its bound. Of two alike, one that has a proof is taken.
    prover = max(saved, fresh, key=lambda each: (objective.badness(_confirmed(each)), "optimum" in each.certificate))
    confirmed = _confirmed(prover)
    last_search = fresh.opt if searched else saved.opt
    opt = optimum_between(objective, bound, value, confirmed, last_search)
    lp, lp_proof = _lp(saved, fresh, solved_lp)

    assert fresh.schedule is not None
    certificate = {key: fresh.certificate[key] for key in ("format", "digest")}
    certificate |= bound_claim(objective, fresh.schedule.instance, bound, confirmed)
    certificate |= lp_proof
    if "optimum" in prover.certificate:
        certificate["optimum"] = prover.certificate["optimum"]

    # A model that both runs have solved keeps the narrower of its two values.
    models = dict(saved.relaxations)
    for name, model in fresh.relaxations.items():
        models[name] = min(model, models.get(name, model), key=lambda each: _width(each.value))
    # The merged optimum may be narrower, so each guarantee is judged again, and each ratio is worked out again.
    result = replace(
        fresh,
        lp=lp,
        opt=opt,
        schedule=better.schedule,
        mean_cct=better.mean_cct,
        on_time_share=better.on_time_share,
        algorithms={name: judged(objective, cell, opt) for name, cell in cells.items()},
        relaxations=models,
        cross_check=fresh.cross_check or saved.cross_check,
        certificate=certificate,
    )
    return with_ratios(result)


def _confirmed(result: Result) -> Fraction:
    """The part of its bound on the optimum that needs no solver's word."""
    end = confirmed_end(result.variant.objective, result.opt)
    assert end is not None
    return end


def _lp(saved: Result, fresh: Result, solved_lp: bool) -> tuple[Quantity, dict[str, Any]]:
    """The LP's value and its proof. The two ends may come from different runs."""
    solved = [result for result in (saved, fresh) if "lp" in result.certificate]
    if not solved:
        return (fresh.lp if solved_lp else saved.lp), {}
    # The dual solution proves the lower end, and the primal one the upper end.
    below = max(solved, key=lambda result: _ends(result.lp)[0])
    above = min(solved, key=lambda result: _ends(result.lp)[1])
    # The status and the message are the saved ones only if the fresh run has improved neither end.
    stage = saved.lp if below is saved and above is saved else fresh.lp
    proof = {"primal": above.certificate["lp"]["primal"], "dual": below.certificate["lp"]["dual"]}
    return replace(stage, lower=below.lp.lower, upper=above.lp.upper), {"lp": proof}


def _ends(value: Interval) -> tuple[Fraction, Fraction]:
    assert value.lower is not None and value.upper is not None
    return value.lower, value.upper


def _width(value: Interval) -> tuple[int, Fraction]:
    """Orders intervals by their unknown ends, and then by width."""
    unknown_ends = (value.lower, value.upper).count(None)
    return unknown_ends, (value.upper or Fraction(0)) - (value.lower or 0)
