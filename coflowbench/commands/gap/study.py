"""The main study of one instance: it runs the stages of `plan` within one time limit."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from coflowbench.algorithms.declaration import QUICK, Algorithm
from coflowbench.commands.gap.stages import Stage, Stages, Start
from coflowbench.commands.options import Options
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.value import is_large, is_quick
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
    first = first_turn(stages)
    one, other = first.lines
    budget = Budget(executor, stages.options.time_limit, _effort([*one, *other, *first.last]))
    if not (first.worth_a_second_core and _run_side_by_side(first, budget, executor)):
        _run([*one, *other], budget, executor)
    _run(first.last, budget, executor)
    for turn in (second_turn, last_turn):
        again = turn(stages, budget.time_limit)
        budget.add(_effort(again))
        _run(again, budget, executor)


def _run_side_by_side(first: Plan, budget: Budget, executor: Executor) -> bool:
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
    while count + 1 < MOST_CORES and borrowed.enter_context(executor.spare()):
        count += 1
    return count


def _effort(stages: Sequence[Stage]) -> float:
    return sum(stage.effort for stage in stages)


# The plan of the main study: its stages, their order, and how they share one time limit.
#
# Each stage has an effort. When its turn comes, it gets the time that is left, times its effort over that of all stages
# still to come. So what a stage leaves goes to the later ones. Stages that end by themselves therefore go first, and
# those that can use any amount of time go last. Algorithms, and a variant's `improve`, declare their own efforts.


@dataclass(frozen=True)
class Efforts:
    """Relative shares of the time limit."""

    small_lp: int = 4
    """Interior points either reach the tolerance soon, or gain little from more time."""
    large_lp: int = 18
    """With more flows, the LP needs more time for a narrow bracket, and a proof of the optimum gets less likely."""
    flows_an_effort: int = 200
    """Between those two, the LP's effort is its flows over this."""
    after_large_lp: int = 1
    """More for the first rounding, so that it still gets its turn if a large LP's last step overruns."""
    search: int = 14
    """The optimum is what users come for, and its search can use any amount of time."""
    certify: int = 2
    stream_lp: int = 12
    stream_search: int = 22
    stream_schedule: int = 18
    """On a stream the LP is far below the optimum, and the search is for a bound."""
    coflows_for_all_cores: int = 400
    """From this length on, a stream has enough windows for several cores. So its schedule waits for the LP too."""
    model: int = 4
    """For each relaxation, and each model of the user's."""


@dataclass(frozen=True)
class LeastShares:
    """Of the time that is left, whatever the effort, for stages that are quick but give nothing if cut short."""

    certify: float = 0.8
    """The proof is lost with its check."""
    online: float = 0.5
    """A simulation cannot stop early with a result."""
    quick: float = 0.2
    """An algorithm of the least effort rarely needs its share, but first fit takes seconds on a trace."""


@dataclass(frozen=True)
class SecondTurn:
    """When the time that is left at the end repays another try."""

    longer: int = 2
    """A stage that would start from nothing needs this many times as long as it had."""
    left_over: float = 0.1
    """A search goes on from its best schedule if this share of the time limit is left."""


EFFORTS, AT_LEAST, SECOND_TURN = Efforts(), LeastShares(), SecondTurn()
MOST_CORES = 16
"""One stage borrows no more than this."""


class Plan(NamedTuple):
    """The two lines do not depend on each other. They run side by side if a core is idle, and else in this order."""

    lines: tuple[list[Stage], list[Stage]]
    last: list[Stage]  # users' code, which so gets all that is left, and then a stream's schedule
    worth_a_second_core: bool


def first_turn(stages: Stages) -> Plan:
    instance, options = stages.instance, stages.options
    roundings = [_algorithm(stages, chosen) for chosen in stages.roundings]
    large_lp = is_large(instance)
    if roundings and large_lp:
        roundings[0] = roundings[0]._replace(effort=roundings[0].effort + EFFORTS.after_large_lp)
    lp_effort = min(max(EFFORTS.small_lp, instance.n_flows // EFFORTS.flows_an_effort), EFFORTS.large_lp)
    if stages.on_a_stream:
        lp_effort = min(lp_effort, EFFORTS.stream_lp)
    lp = [stages.lp(lp_effort), *roundings] if stages.with_lp else roundings

    optimum = [_algorithm(stages, chosen) for chosen in stages.heuristics]
    if stages.start.search:
        optimum.append(stages.search(EFFORTS.stream_search if stages.on_a_stream else EFFORTS.search))
        if options.cross_check:
            optimum.append(stages.cross_check(EFFORTS.search))
        optimum.append(_certify(stages))

    last = [stages.model(name, EFFORTS.model) for name in stages.models]
    last += [_algorithm(stages, chosen) for chosen in stages.plugins]
    if stages.start.search:
        on_all_cores = stages.on_a_stream and instance.n_coflows >= EFFORTS.coflows_for_all_cores
        (last if on_all_cores else optimum).append(_improve(stages))
    # A large LP never ends early, so it should get what the search for the optimum leaves.
    return Plan((optimum, lp) if large_lp else (lp, optimum), last, stages.with_lp and not is_quick(instance))


def second_turn(stages: Stages, time_limit: TimeLimit) -> list[Stage]:
    """The LP and the algorithms that ran out of their share."""
    found, again = stages.found, []
    if _lp_was_cut_short(stages) and time_limit.left > SECOND_TURN.longer * found.lp.seconds:
        again.append(stages.lp(EFFORTS.search))
    for chosen in stages.options.algorithms:
        first = found.runs[chosen.name]
        had_its_chance = not chosen.built_in and not (chosen.needs_lp and found.lp.value is None)
        if first.status == "timeout" and not had_its_chance and time_limit.left > SECOND_TURN.longer * first.seconds:
            again.append(_algorithm(stages, chosen))
    return again


def last_turn(stages: Stages, time_limit: TimeLimit) -> list[Stage]:
    """An optimum that is still open gets the rest."""
    if stages.optimum_is_open() and time_limit.left > SECOND_TURN.left_over * stages.options.time_limit:
        return [stages.search_again(EFFORTS.search), _certify(stages), _improve(stages)]
    return []


def _certify(stages: Stages) -> Stage:
    return stages.certify(EFFORTS.certify)._replace(at_least=AT_LEAST.certify)


def _improve(stages: Stages) -> Stage:
    """A better schedule can use any amount of time, so it comes after the verifier, and gets what that leaves."""
    return stages.improve(EFFORTS.stream_schedule if stages.on_a_stream else stages.variant.improve_effort)


def _algorithm(stages: Stages, chosen: Algorithm) -> Stage:
    stage = stages.algorithm(chosen)
    if chosen.online and chosen.built_in:
        return stage._replace(at_least=AT_LEAST.online)
    return stage._replace(at_least=AT_LEAST.quick) if chosen.effort == QUICK else stage


def _lp_was_cut_short(stages: Stages) -> bool:
    lp, options = stages.found.lp, stages.options
    if lp.status != "ok" or lp.value is None:
        return lp.status == "timeout"
    if stages.start.lp:
        return False
    too_wide = lp.value.width(stages.variant.objective.offset(stages.instance)) > options.lp_tolerance
    return too_wide and lp.seconds > lp.allowed / SECOND_TURN.longer
