"""A lower bound by decomposition: the coflows are partitioned into groups, and each group gets a subset DP.

The bounds of disjoint groups add up, and what is lost is the waiting between groups. In real traces
a few coflows cause most of it. So the largest lead one group, and the coflows that delay them more than
they wait themselves lend it their load. The rest are grouped by when they complete in a good schedule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.lp.stretches import stretches
from coflowbench.optimum.bounds.all_sets import solo_bound
from coflowbench.optimum.bounds.leaders import LeadersBound, leaders_bound


@dataclass(frozen=True)
class PartitionParams:
    """The sizes of the groups, and who lends load to the leaders."""

    stretch: int = 700
    """A longer trace is cut along time, and each stretch has leaders of its own."""
    most_leaders: int = 20
    """More leaders gain little."""
    seconds_for_most: float = 2.0
    """So many need this much time, and each one less halves that."""
    neighbours: int = 14
    """The size of the other groups, whose tables take a hundredth of a second."""
    waiting_kept: float = 0.5
    """About this share of a coflow's waiting shows in the bound of a group of neighbours."""


PARAMS = PartitionParams()


def bound_by_size(incumbent: Schedule, time_limit: TimeLimit) -> tuple[int, dict[str, Any]]:
    """In whole weights, with its certificate. The coflows are sorted by release, and all have flows and weight."""
    total, proofs = 0, []
    parts = stretches(incumbent.instance, incumbent.completion, PARAMS.stretch)
    for n, coflows in enumerate(parts):
        its_limit = time_limit.share(1 / (len(parts) - n))
        found = [_sum_of_groups(incumbent, groups, its_limit) for groups in _partitions(incumbent, coflows, its_limit)]
        bound, groups = max(found, key=lambda each: each[0])
        total += bound
        proofs += groups
    return total, {"groups": proofs}


def leaders_share(instance: Instance) -> float:
    """Of the sum of weight times largest port load."""
    sizes = np.sort(instance.relative_weights * instance.bottlenecks)
    return float(sizes[-PARAMS.most_leaders * math.ceil(len(sizes) / PARAMS.stretch) :].sum() / sizes.sum())


def _partitions(incumbent: Schedule, coflows: Ints, time_limit: TimeLimit) -> list[list[tuple[Ints, int]]]:
    """One with leaders and one without. Each group comes with the number of its coflows that do not lend."""
    halvings = math.ceil(math.log2(max(1, PARAMS.seconds_for_most / max(time_limit.left, 1e-3))))
    by_size = coflows[np.argsort(-incumbent.instance.bottlenecks[coflows], kind="stable")]
    leaders = np.sort(by_size[: max(PARAMS.most_leaders - halvings, PARAMS.neighbours)])
    led = np.append(leaders, _lenders(incumbent, leaders, coflows))
    return [[(led, len(leaders)), *_neighbours(incumbent, np.setdiff1d(coflows, led))], _neighbours(incumbent, coflows)]


def _neighbours(incumbent: Schedule, coflows: Ints) -> list[tuple[Ints, int]]:
    order = coflows[np.argsort(incumbent.completion[coflows], kind="stable")]
    groups = (np.sort(order[n : n + PARAMS.neighbours]) for n in range(0, len(order), PARAMS.neighbours))
    return [(group, len(group)) for group in groups]


def _lenders(incumbent: Schedule, leaders: Ints, coflows: Ints) -> Ints:
    """Those whose load on the leaders' bottlenecks is worth more than their own waiting, in the incumbent."""
    instance, weight_of = incumbent.instance, incumbent.instance.relative_weights
    loads, alone, weights = instance.loads[coflows], instance.solo_completions[coflows], weight_of[coflows]
    ends, worth = incumbent.completion[coflows], np.zeros(len(coflows))
    for j in leaders:
        beside = (ends <= incumbent.completion[j]) & (ends > instance.releases[j])
        port = loads[beside].sum(axis=0).argmax()
        affordable = weights * (incumbent.completion[j] - alone) / weight_of[leaders].sum()
        worth += weight_of[j] * beside * np.minimum(loads[:, port], affordable)
    return np.setdiff1d(coflows[worth >= PARAMS.waiting_kept * weights * (ends - alone)], leaders)


def _sum_of_groups(
    incumbent: Schedule, groups: list[tuple[Ints, int]], time_limit: TimeLimit
) -> tuple[int, list[dict[str, Any]]]:
    instance, total, proofs = incumbent.instance, Fraction(0), []
    for coflows, count in groups:
        group = instance.select(coflows.tolist())
        cost = sum(map(int.__mul__, group.whole_weights, incumbent.completion[coflows].tolist()))
        bound, proof = LeadersBound(solo_bound(group), {})
        if bound < cost and not time_limit.passed:
            bound, proof = leaders_bound(group, count, cost, time_limit)
        total += bound * group.cost_unit
        proofs.append({"coflows": coflows.tolist(), **proof})
    return int(total / instance.cost_unit), proofs
