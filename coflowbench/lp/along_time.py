"""The time-indexed LP of a long trace, by decomposition along time.

The tables of one LP grow with its coflows times its cells of time. So the trace is cut into stretches, and each gets an
LP of its own. Their lower ends add up, since leaving coflows out never raises the others' cost. Their solutions overlap
where a coflow outlasts a cut. They are laid over each other, and repaired like any iterate that overloads some ports.

The stretches take turns. One that is left wide spoils the whole interval, and its size does not tell how much work it
needs, so none is given a part of the time in advance.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np

from coflowbench.core import clock
from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.lp import large_scale
from coflowbench.lp.aggregation import aggregates_of
from coflowbench.lp.enclosure import DualsOfGroups, LpSolution, first_bracket
from coflowbench.lp.large_scale import LargeScale, climbing_steps, solve_large_scale
from coflowbench.lp.port_shares import port_pairs
from coflowbench.lp.repair import Allocation, fitted, small_first
from coflowbench.lp.share_ascent import ShareAscent
from coflowbench.lp.solutions import MAX_PORT_CELLS, Profiles, rounded_profiles
from coflowbench.lp.stretches import stretches


@dataclass(frozen=True)
class AlongTimeParams:
    """How long a stretch is, and how the work is shared."""

    coflows: int = 700
    flows: int = 12_000
    """A stretch has up to so many coflows, or as many as have so many flows on average if that is more."""
    climb: int = 3000
    """The most steps of the ascent on the whole trace's port shares, which sees the waiting across the cuts."""
    at_once: int = 16
    """At most so many stretches take turns, since each holds a few hundred megabytes meanwhile."""
    first_report: float = 0.1
    """The stretches are first joined at about this width, so that a run that is stopped later has an answer."""
    finish_share: float = 0.15
    """Of the time, for joining the stretches and checking the result."""
    negligible: float = 1e-7
    """So small a share of a flow is moved to where the rest is sent. It is what rounding left for the last cell."""


PARAMS = AlongTimeParams()


def solve_along_time(
    start: LpSolution, time_limit: TimeLimit, tolerance: float, shift: Fraction, report: Callable[[LpSolution], None]
) -> LpSolution:
    """As `solve_large_scale`, to which it leaves a trace that is short or has no quiet moment."""
    instance = start.primal.instance
    size = max(PARAMS.coflows, math.ceil(PARAMS.flows * instance.n_coflows / instance.n_flows))
    if instance.n_coflows <= size or not instance.has_releases:
        return solve_large_scale(start, time_limit, tolerance, shift, report)
    # A short ascent estimates when each coflow ends, which shows where the quiet moments are.
    pairs = port_pairs(instance)
    ascent = ShareAscent(instance, pairs, instance.relative_weights / instance.relative_weights.max())
    ascent.climb(large_scale.PARAMS.first_climb, time_limit)
    groups = stretches(instance, instance.releases + 2 * ascent.waits, size)  # a wait is to the mean round
    if len(groups) == 1:
        return solve_large_scale(start, time_limit, tolerance, shift, report)

    report(best := start.tightened(LpSolution(start.primal, ascent.best())))
    working = time_limit.share(1 - PARAMS.finish_share)
    solutions = [first_bracket(instance.select(group.tolist())) for group in groups]
    # The stretches are solved in batches, each of which gets an even part of the time that is left.
    batches = np.array_split(np.arange(len(groups)), math.ceil(len(groups) / PARAMS.at_once))
    first_gap = PARAMS.first_report * ascent.value * float(max(instance.counted_weights))
    next_report = -math.inf if len(batches) == 1 else math.inf  # a join needs every stretch
    for done, batch in enumerate(batches):
        its_limit = working.share(1 / (len(batches) - done))
        methods = {n: _method_for(solutions[n], tolerance, shift, its_limit) for n in batch.tolist()}
        while unfinished := [each for each in methods.values() if not each.is_finished]:
            work = _take_turn(unfinished, its_limit)
            if ascent.steps < PARAMS.climb and work:
                ascent.climb(climbing_steps(work, len(pairs.load)), its_limit)
            # Once the stretches are narrow enough, join them from time to time, so that there is an answer to report.
            if sum(each.gap for each in unfinished) < first_gap and clock.now() > next_report and work:
                started = clock.now()
                report(best := _joined(best, ascent, groups, [each.exact_ends() for each in methods.values()]))
                if working.passed:
                    return best
                next_report = clock.now() + large_scale.PARAMS.report_spacing * (clock.now() - started)
        for n in batch.tolist():
            solutions[n] = methods.pop(n).exact_ends()
    return _joined(best, ascent, groups, solutions)


def _method_for(start: LpSolution, tolerance: float, shift: Fraction, time_limit: TimeLimit) -> LargeScale:
    """For one stretch. `shift` is the whole trace's."""
    method = LargeScale(start, tolerance, offset(start.primal.instance, CCT) if shift else Fraction(0))
    method.begin(time_limit)
    return method


def _take_turn(methods: list[LargeScale], time_limit: TimeLimit) -> int:
    """Give a turn to the stretch that is likely to gain most from it. Returns the work that it did.

    A gap falls about as 1 / work, so a little more work gains in proportion to gap / work.
    """
    chosen = max(methods, key=lambda each: each.gap / (each.work + 1))
    before = chosen.work
    chosen.take_turn(time_limit)
    return chosen.work - before


def _joined(best: LpSolution, ascent: ShareAscent, groups: list[Ints], solutions: list[LpSolution]) -> LpSolution:
    """The best ends of those so far, of the whole trace's ascent, and of the stretches' solutions together."""
    duals = DualsOfGroups([(group, each.dual) for group, each in zip(groups, solutions, strict=True)])
    profiles = [each.primal for each in solutions if isinstance(each.primal, Profiles)]
    primal = _overlaid(best.primal.instance, groups, profiles) or best.primal
    return best.tightened(LpSolution(primal, ascent.best())).tightened(LpSolution(primal, duals))


def _overlaid(instance: Instance, groups: list[Ints], solutions: list[Profiles]) -> Profiles | None:
    """One feasible solution on the union of the grids, unless that has too many cells for the verifier."""
    rounds = reduce(np.union1d, [each.rounds for each in solutions])
    if len(rounds) * instance.n_ports > MAX_PORT_CELLS:
        return None
    lengths = np.diff(rounds, prepend=0).astype(float)
    # Put all profiles on the common grid, and number them through the stretches.
    profile_of, entries, count = np.empty(instance.n_flows, dtype=np.int64), [], 0
    for group, solution in zip(groups, solutions, strict=True):
        profile_of[instance.flows_in(group)] = count + solution.profile_of
        profile, cell, part = _on_grid(solution, rounds)
        entries.append((count + profile, cell, part))
        count += int(solution.profile_of.max()) + 1
    profile, cell, part = map(np.concatenate, zip(*entries, strict=True))

    # Each profile becomes an aggregate of the whole instance, which is what the repair works on.
    owner = np.empty(count, dtype=np.int64)
    owner[profile_of] = instance.owner
    number = np.argsort(np.argsort(owner, kind="stable"))  # aggregates go coflow by coflow
    aggregates = aggregates_of(instance, number[profile_of])

    def repaired(rank: Ints) -> Profiles:
        sent = fitted(aggregates, lengths, Allocation(number[profile], cell, part), rank[aggregates.owner])
        parts = sent.amount / aggregates.size[sent.aggregate]
        return rounded_profiles(instance, rounds, aggregates.of_flow, (sent.aggregate, sent.cell), parts)

    return min(map(repaired, _rankings(instance, groups)), key=lambda each: each.value)


def _rankings(instance: Instance, groups: list[Ints]) -> tuple[Ints, Ints]:
    """Who gives way. Among alike sizes, it is what is left of a stretch. Else it is the larger size per weight."""
    later_first = np.zeros(instance.n_coflows, dtype=np.int64)
    for rank, group in enumerate(reversed(groups)):
        later_first[group] = rank
    return later_first, small_first(instance)


def _on_grid(solution: Profiles, rounds: Ints) -> Allocation:
    """The share of each profile in each cell of a finer grid."""
    kept = solution.share > PARAMS.negligible * solution.denominator
    profile, own_cell, share = solution.profile[kept], solution.cell[kept], solution.share[kept]
    # An entry's own cell consists of the fine cells first to stop - 1, which get its share by their lengths.
    stops = np.searchsorted(rounds, solution.rounds) + 1
    first, stop = np.append(0, stops[:-1])[own_cell], stops[own_cell]
    a_round = share / solution.denominator / np.diff(solution.rounds, prepend=0)[own_cell]
    cell = ranges(first, stop)
    return Allocation(
        profile.repeat(stop - first), cell, a_round.repeat(stop - first) * np.diff(rounds, prepend=0)[cell]
    )
