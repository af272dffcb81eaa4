"""Bounds for many coflows: groups of rivals that are partitioned exactly, and the switches pooled into one."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.first_fit import fit_flows
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.optimum.search.in_rounds import order_optimum
from coflowbench.problems.switches.inequalities import Inequality
from coflowbench.problems.switches.loads import Workload
from coflowbench.problems.switches.partition import Partition, partition_work
from coflowbench.problems.switches.placement import busiest_first, pooled, with_weights


@dataclass(frozen=True)
class GroupParams:
    work_a_coflow: float = 1e6
    """A group is as large as this limit on its work allows. On three switches, that is 14 coflows."""
    neighbourhood: int = 600
    """Rivals are sought among so many coflows that follow each other by release."""
    most_loads: int = 20_000_000
    """Limit on those coflows times the ports."""
    packing_loss: float = 0.05
    """On the pooled switch, a coflow may gain this share of its time alone. It is kept for the delay that it causes."""


PARAMS = GroupParams()


def group_inequalities(work: Workload, time_limit: TimeLimit) -> Iterator[Inequality]:
    """For whole coflows. A group grows from the coflow with the most at stake, by its strongest rivals."""
    instance, size = work.instance, 1
    while partition_work(work, size + 1) <= PARAMS.work_a_coflow * (size + 1):
        size += 1
    counted = np.flatnonzero(work.table_weights)
    counted = counted[np.argsort(instance.releases[counted], kind="stable")]
    width = min(PARAMS.neighbourhood, PARAMS.most_loads // instance.n_ports + 1)
    for coflows in np.array_split(counted, -(-len(counted) // width)) if size > 1 and len(counted) else ():
        if time_limit.passed:
            return
        rivalry = _rivalry(work, coflows)
        while rivalry.any() and not time_limit.passed:
            group = [int(rivalry.sum(axis=1).argmax())]
            while len(group) < size:
                pull = rivalry[group].sum(axis=0)
                pull[group] = 0
                if not pull.any():
                    break
                group.append(int(pull.argmax()))
            yield Partition(work, coflows[group]).inequality
            rivalry[group] = rivalry[:, group] = 0


def _rivalry(work: Workload, coflows: Ints) -> Floats:
    """For each pair, about what their waiting would cost if they had one switch to themselves."""
    group = work.instance.select(coflows.tolist())
    loads, alone, releases = group.loads, group.solo_completions, group.releases
    waiting = np.zeros((len(coflows), len(coflows)))  # [i, j]: j waits for i
    for i, own in enumerate(loads):
        ports = np.flatnonzero(own)
        shared = loads[:, ports]
        together = np.where(shared > 0, shared + own[ports], 0).max(axis=1) + np.minimum(releases, releases[i])
        overlap = (releases < alone[i]) & (releases[i] < alone)
        waiting[i] = np.where(overlap, work.table_weights[coflows] * (together - alone).clip(0), 0)
    np.fill_diagonal(waiting, 0)
    return np.minimum(waiting, waiting.T)


def pooled_inequality(
    work: Workload, incumbent: SwitchSchedule, to_beat: int, solver: str, time_limit: TimeLimit
) -> Inequality | None:
    """The one-switch bound at the summed speed. None if a schedule there shows that it cannot pass `to_beat`.

    All switches' rounds, sorted by their ends, are a schedule on that one switch. It knows nothing of packing, so a
    coflow that would be much quicker there than it can be alone is left out, unless it waits even longer.
    """
    fabric, weights, instance = work.fabric, work.table_weights, work.instance
    round_ticks, coflows = fabric.ticks / sum(fabric.speeds), np.flatnonzero(weights)
    if not (instance.bipartite and len(coflows) and work.can_be_pooled):
        return None
    start = _pooled_schedule(work, incumbent, coflows)
    gains = start.completion * float(round_ticks) - work.alone[coflows]
    if work.solo_cost + instance.relative_weights[coflows] @ gains.clip(0) <= to_beat:
        return None
    counted = gains > -PARAMS.packing_loss * (work.alone - instance.releases * fabric.ticks)[coflows]
    if not counted.all():
        start = _pooled_schedule(work, incumbent, coflows := coflows[counted])
    found = order_optimum(start, time_limit, solver)
    if found.certificate is None:
        return None
    bound, proof = math.ceil(found.lower * round_ticks), {"kind": "pooled", "proof": found.certificate}
    return Inequality.on_completions(work, coflows, weights[coflows], bound, proof)


def _pooled_schedule(work: Workload, incumbent: SwitchSchedule, coflows: Ints) -> Schedule:
    """First fit, with priority for those that the incumbent completes soonest after their releases."""
    instance = pooled(with_weights(work.instance, coflows.tolist(), work.table_weights), work.fabric)
    order = np.argsort(np.array(incumbent.end_ticks)[coflows] - work.instance.releases[coflows] * work.fabric.ticks)
    flows = busiest_first(instance, order, np.zeros(instance.n_flows, dtype=np.int64)).order
    return check(instance, *fit_flows(instance, flows))
