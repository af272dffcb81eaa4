"""The time-indexed LP of a long trace, by decomposition along time.

The tables of one LP grow with its coflows times its cells of time. So the trace is cut into stretches, and each gets an
LP of its own. Their lower ends add up, since leaving coflows out never raises the others' cost. Their solutions overlap
where a coflow outlasts a cut. They are laid over each other, and repaired like any iterate that overloads some ports.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.lp.aggregation import aggregates_of
from coflowbench.lp.enclosure import DualsOfGroups, LpSolution, first_bracket
from coflowbench.lp.large_scale import LargeScale
from coflowbench.lp.port_shares import port_pairs
from coflowbench.lp.repair import Allocation, fitted
from coflowbench.lp.share_ascent import ShareAscent
from coflowbench.lp.solutions import MAX_PORT_CELLS, Profiles, rounded_profiles
from coflowbench.lp.stretches import stretches


@dataclass(frozen=True)
class AlongTimeParams:
    """How long a stretch is, and how the time is shared."""

    coflows: int = 700
    flows: int = 12_000
    """A stretch has up to so many coflows, or as many as have so many flows on average if that is more."""
    first_climb: int = 60
    """Steps of the ascent on the whole trace's port shares, whose waits show where to cut."""
    climb: int = 3000
    climb_share: float = 0.08
    """It then goes on, since it sees the waiting across the cuts. It gets at most so many steps and so much time."""
    finish_share: float = 0.15
    """Of the time, for joining the stretches and checking the result."""
    negligible: float = 1e-7
    """So small a share of a flow is moved to where the rest is sent. It is what rounding left for the last cell."""


PARAMS = AlongTimeParams()


def solve_along_time(
    start: LpSolution, time_limit: TimeLimit, tolerance: float, shift: Fraction, report: Callable[[LpSolution], None]
) -> LpSolution:
    """As `LargeScale`, to which it leaves a trace that is short or has no quiet moment."""
    instance = start.primal.instance
    size = max(PARAMS.coflows, math.ceil(PARAMS.flows * instance.n_coflows / instance.n_flows))
    if instance.n_coflows <= size or not instance.has_releases:
        return LargeScale(start, time_limit, tolerance, shift, report).solve()
    ascent = ShareAscent(instance, port_pairs(instance), instance.relative_weights / instance.relative_weights.max())
    ascent.climb(PARAMS.first_climb, time_limit.share(PARAMS.climb_share))
    groups = stretches(instance, instance.releases + 2 * ascent.waits, size)  # a wait is to the mean round
    if len(groups) == 1:
        return LargeScale(start, time_limit, tolerance, shift, report).solve()

    working = time_limit.share(1 - PARAMS.finish_share)
    ascent.climb(PARAMS.climb, time_limit.share(PARAMS.climb_share))
    report(best := start.tightened(LpSolution(start.primal, ascent.best())))
    solutions, flows_left = [], instance.n_flows
    for group in groups:
        part = instance.select(group.tolist())
        its_shift = offset(part, CCT) if shift else Fraction(0)
        solutions.append(_solve_stretch(part, working.share(part.n_flows / flows_left), tolerance, its_shift))
        flows_left -= part.n_flows
    duals = DualsOfGroups([(group, each.dual) for group, each in zip(groups, solutions, strict=True)])
    primal = _overlaid(instance, groups, [each.primal for each in solutions if isinstance(each.primal, Profiles)])
    return best.tightened(LpSolution(primal or best.primal, duals))


def _solve_stretch(part: Instance, time_limit: TimeLimit, tolerance: float, shift: Fraction) -> LpSolution:
    start = first_bracket(part)
    if start.width(shift) <= tolerance:
        return start
    return LargeScale(start, time_limit, tolerance, shift, None).solve()


def _overlaid(instance: Instance, groups: list[Ints], solutions: list[Profiles]) -> Profiles | None:
    """One feasible solution on the union of the grids, unless that has too many cells for the verifier."""
    rounds = reduce(np.union1d, [each.rounds for each in solutions])
    if len(rounds) * instance.n_ports > MAX_PORT_CELLS:
        return None
    lengths = np.diff(rounds, prepend=0).astype(float)
    profile_of, entries, count = np.empty(instance.n_flows, dtype=np.int64), [], 0
    for group, solution in zip(groups, solutions, strict=True):
        profile_of[instance.flows_in(group)] = count + solution.profile_of
        profile, cell, part = _on_grid(solution, rounds)
        entries.append((count + profile, cell, part))
        count += int(solution.profile_of.max()) + 1
    profile, cell, part = map(np.concatenate, zip(*entries, strict=True))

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
    sizes = np.maximum(instance.bottlenecks, 1) / np.maximum(instance.relative_weights, 1)
    return later_first, np.unique(np.floor(np.log2(sizes)), return_inverse=True)[1]


def _on_grid(solution: Profiles, rounds: Ints) -> Allocation:
    """The share of each profile in each cell of a finer grid."""
    kept = solution.share > PARAMS.negligible * solution.denominator
    profile, own_cell, share = solution.profile[kept], solution.cell[kept], solution.share[kept]
    stops = np.searchsorted(rounds, solution.rounds) + 1
    first, stop = np.append(0, stops[:-1])[own_cell], stops[own_cell]
    a_round = share / solution.denominator / np.diff(solution.rounds, prepend=0)[own_cell]
    cell = ranges(first, stop)
    return Allocation(
        profile.repeat(stop - first), cell, a_round.repeat(stop - first) * np.diff(rounds, prepend=0)[cell]
    )
