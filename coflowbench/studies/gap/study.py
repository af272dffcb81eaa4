"""The main study: the LP's value, the optimum, and each algorithm's ratios on one instance."""

from __future__ import annotations

import math
from functools import partial

from coflowbench.algorithms.registry import BUILT_IN, Algorithm
from coflowbench.bounds.time_indexed.enclosure import LpSolution
from coflowbench.execution.budget import Budget
from coflowbench.execution.tasks import Executor, Outcome
from coflowbench.instance import Instance
from coflowbench.interval import Interval
from coflowbench.results.cells import AlgorithmResult
from coflowbench.results.records import Result
from coflowbench.studies import stages
from coflowbench.studies.gap.evidence import Evidence, easy_bound, judge
from coflowbench.studies.options import EXACT_METHODS, Options
from coflowbench.usercode import UserCode

INCUMBENT = BUILT_IN["local-search"]
LP_EFFORT, EXACT_EFFORT, CERTIFY_EFFORT, MODEL_EFFORT = 4, 14, 1, 4


def study_gap(instance: Instance, options: Options, executor: Executor, *, with_lp: bool = True) -> Result:
    """The stages share the time limit. Users' code comes late, so that it gets all that is left."""
    built_in = [a for a in options.algorithms if a.built_in and a != INCUMBENT] + [INCUMBENT]
    plugins = [a for a in options.algorithms if not a.built_in]
    models: dict[str, str | UserCode] = {name: name for name in options.relaxations} | dict(options.models)
    method = options.exact if instance.bipartite else "time-indexed"
    effort = LP_EFFORT * with_lp + EXACT_EFFORT * (1 + options.cross_check) + CERTIFY_EFFORT
    effort += MODEL_EFFORT * len(models) + sum(map(stages.effort_of, built_in + plugins))
    budget, found = Budget(executor, options.time_limit, effort), Evidence(instance)

    def run(algorithms: list[Algorithm]) -> None:
        for chosen in algorithms:
            found.add_runs(chosen, stages.run_within(budget, chosen, instance, found.lp, options))

    if with_lp:
        found.lp = budget.run(partial(stages.lp_stage, instance, options), LP_EFFORT)
    run(built_in)
    incumbent = found.best
    found.exact = budget.run(partial(stages.exact_stage, incumbent, method, options.solver), EXACT_EFFORT)
    if options.cross_check:
        second = next(name for name in EXACT_METHODS if name != method)
        found.other = budget.run(partial(stages.exact_stage, incumbent, second, options.solver), EXACT_EFFORT)
    if found.exact.value and (certificate := found.exact.value.certificate) is not None:
        found.verified = budget.run(partial(stages.certify_stage, instance, certificate), CERTIFY_EFFORT, at_least=0.5)
    else:
        budget.release(CERTIFY_EFFORT)
    for name, model in models.items():
        owner = "" if isinstance(model, str) else model.fingerprint
        found.models[name] = budget.run(
            partial(stages.model_stage, model, instance, options.solver), MODEL_EFFORT, owner
        )
    run(plugins)

    # What ran out of its share may fit in the time that the others have left.
    late = [
        a
        for a in options.algorithms
        if found.runs[a.name].status == "timeout" and (a.built_in or (a.needs_lp and not found.lp.value))
    ]
    budget.add(sum(map(stages.effort_of, late)))
    lp = found.lp
    cut_short = lp.status == "timeout" or (
        lp.status == "ok"
        and _width(lp) > options.lp_tolerance
        and lp.seconds > options.time_limit * LP_EFFORT / effort / 2
    )
    if cut_short and budget.deadline.left > 2 * lp.seconds:
        budget.add(EXACT_EFFORT)
        found.lp = min(lp, budget.run(partial(stages.lp_stage, instance, options), EXACT_EFFORT), key=_width)
    run([a for a in late if budget.deadline.left > 2 * found.runs[a.name].seconds])
    return found.result(options)


def study_algorithms(
    instance: Instance, options: Options, executor: Executor, opt: Interval
) -> dict[str, AlgorithmResult]:
    """Run the algorithms alone, against an optimum that is known already, or not at all."""
    lp_effort = EXACT_EFFORT * any(a.needs_lp for a in options.algorithms)
    budget = Budget(executor, options.time_limit, lp_effort + sum(map(stages.effort_of, options.algorithms)))
    lp = (
        budget.run(partial(stages.lp_stage, instance, options), lp_effort)
        if lp_effort
        else Outcome[LpSolution]("skipped")
    )
    runs = {a.name: stages.run_within(budget, a, instance, lp, options) for a in options.algorithms}
    costs = [outcome.value.best.cost for outcome in runs.values() if outcome.value]
    if opt.lower is not None and opt.upper is not None:
        opt = Interval(min([opt.lower, *costs]), min([opt.upper, *costs]))
    elif costs:
        opt = Interval(easy_bound(instance, None), min(costs))
    value = lp.value.value if lp.value else Interval()
    return {a.name: judge(a, runs[a.name], opt, value, lp.value) for a in options.algorithms}


def _width(lp: Outcome[LpSolution]) -> float:
    if lp.value is None:
        return math.inf
    return float((lp.value.primal.value - lp.value.dual.value) / (lp.value.primal.value or 1))
