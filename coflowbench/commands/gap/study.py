"""The main study of one instance: it runs the stages of `plan` within one time limit."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial

from coflowbench.commands.gap import plan
from coflowbench.commands.gap.stages import Stage, Stages, Start
from coflowbench.commands.options import Options
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.results.records import Result
from coflowbench.workers.tasks import Budget, Executor

NOTHING = Start()


def study_gap(
    instance: Instance, options: Options, executor: Executor, *, with_lp: bool = True, start: Start = NOTHING
) -> Result:
    """Without `with_lp`, the LP is solved only if an algorithm rounds it."""
    options.variant.require_fit(instance)
    stages = Stages(instance, options, start, with_lp=with_lp)
    _run_all(stages, executor)
    return stages.found.result(options)


def study_costs(instance: Instance, options: Options, executor: Executor, known: Interval) -> Result:
    """Run the algorithms alone, against what is `known` about the optimum."""
    options.variant.require_fit(instance)
    stages = Stages(instance, options, Start(search=False), with_lp=False)
    _run_all(stages, executor)
    return stages.found.costs(options, known)


def _run_all(stages: Stages, executor: Executor) -> None:
    first = plan.first_turn(stages)
    one, other = first.lines
    budget = Budget(executor, stages.options.time_limit, _effort([*one, *other, *first.last]))
    if not (first.worth_a_second_core and _run_side_by_side(first, budget, executor)):
        _run([*one, *other], budget, executor)
    _run(first.last, budget, executor)
    for turn in (plan.second_turn, plan.last_turn):
        again = turn(stages, budget.time_limit)
        budget.add(_effort(again))
        _run(again, budget, executor)


def _run_side_by_side(first: plan.Plan, budget: Budget, executor: Executor) -> bool:
    """False if there is no core to spare."""
    one, other = first.lines
    with ThreadPoolExecutor(1) as thread, executor.spare() as spare:
        if not spare:
            return False
        # Both lines leave the same share of the time to the last stages, so that neither core waits for the other.
        share = _effort(first.last) / max(_effort(one), _effort(other), 1)
        beside = thread.submit(_run, other, budget.split(spare, _effort(other), share * _effort(other)), spare)
        _run(one, budget.split(executor, _effort(one), share * _effort(one)), executor)
        beside.result()
    return True


def _run(stages: Sequence[Stage], budget: Budget, executor: Executor) -> None:
    for stage in stages:
        if task := stage.task():
            with ExitStack() as borrowed:
                if stage.takes_cores:
                    task = partial(task, cores=1 + _borrow_idle_cores(executor, borrowed))  # type: ignore[call-arg]
                stage.keep(budget.run(task, stage.effort, stage.owner, stage.at_least))
        else:
            budget.release(stage.effort)


def _borrow_idle_cores(executor: Executor, borrowed: ExitStack) -> int:
    """Their workers stay idle, so that one task's threads can have the cores."""
    count = 0
    while count + 1 < plan.MOST_CORES and borrowed.enter_context(executor.spare()):
        count += 1
    return count


def _effort(stages: Sequence[Stage]) -> float:
    return sum(stage.effort for stage in stages)
