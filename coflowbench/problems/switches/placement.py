"""From an assignment to a schedule: by first fit, by edge colouring, or from a schedule for each switch."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.colouring import Colouring
from coflowbench.core.fabric import Fabric
from coflowbench.core.first_fit import fit_flows
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.core.switch_schedule import SwitchSchedule, check_switches

Runs = tuple[Ints, Ints, Ints]
"""Flows, starts and lengths, on one switch."""


class Placement(NamedTuple):
    order: Ints  # all flows, by priority
    switch: Ints  # flow -> switch


def fit(instance: Instance, fabric: Fabric, placement: Placement) -> SwitchSchedule:
    """First fit on each switch, in the placement's order."""
    order, switch = placement
    runs = [(h, fit_flows(on_clock(instance, fabric, h), order[switch[order] == h])) for h in range(fabric.count)]
    return joined(instance, fabric, runs)


def joined(instance: Instance, fabric: Fabric, runs: Iterable[tuple[int, Runs]]) -> SwitchSchedule:
    """The checked schedule of these switches' runs."""
    tables = [np.vstack([*own, np.full(len(own[0]), h)]) for h, own in runs]
    return check_switches(instance, fabric, *np.hstack([np.zeros((4, 0), dtype=np.int64), *tables]))


def on_clock(instance: Instance, fabric: Fabric, h: int) -> Instance:
    """With its releases in the rounds of switch h."""
    releases = fabric.rounds_before(instance.releases)[h]
    if np.array_equal(releases, instance.releases):
        return instance
    return instance.select(range(instance.n_coflows), releases=releases.tolist(), merge=False)


def from_parts(
    instance: Instance, fabric: Fabric, parts: Iterable[tuple[int, Sequence[int], Schedule]]
) -> SwitchSchedule:
    """From switches, each with some coflows and their schedule on its clock. Other coflows follow on switch 0."""
    runs = []
    left = np.ones(instance.n_coflows, dtype=bool)  # the coflows that no switch has
    busy_until = 0  # the last round of switch 0
    for h, coflows, schedule in parts:
        runs.append((h, (instance.flows_in(coflows)[schedule.flow], schedule.start, schedule.length)))
        left[list(coflows)] = False
        if h == 0:
            busy_until = int(schedule.completion.max(initial=0))
    flow, start, length = fit_flows(on_clock(instance, fabric, 0), instance.flows_in(np.flatnonzero(left)))
    return joined(instance, fabric, [*runs, (0, (flow, start + busy_until, length))])


def pooled(instance: Instance, fabric: Fabric) -> Instance:
    """On one switch of the summed speed, in whose rounds a coflow is released after all that end by its release."""
    releases = (instance.releases * fabric.ticks // fabric.periods[:, None]).sum(axis=0)
    return instance.select(range(instance.n_coflows), releases=releases.tolist()) if releases.any() else instance


def with_weights(instance: Instance, coflows: Sequence[int], weights: Ints) -> Instance:
    """These coflows alone, each with its entry of the whole instance's `weights`."""
    return instance.select(coflows, weights=[Fraction(int(weights[i])) for i in coflows])


def busiest_first(instance: Instance, coflows: Sequence[int] | Ints, switch: Ints) -> Placement:
    """All coflows in this order. In each, the flows go first whose ports on their switch have the most load so far.

    With releases, earlier coflows may be gone, so only a coflow's own load counts.
    """
    flows = instance.flows_in(coflows)
    size = instance.size[flows]
    place = np.argsort(coflows)[instance.owner[flows]]  # of each flow's coflow in the order
    # Loads add up within one copy of a port. Each switch has a copy, and with releases each coflow on each switch.
    copy = switch[flows] * len(coflows) + (place if instance.has_releases else 0)
    at_src = loads_so_far(copy * instance.n_ports + instance.src[flows], place, size)
    at_dst = loads_so_far(copy * instance.n_ports + instance.dst[flows], place, size)
    # By coflow, then by the busier port, and then by both ports. `lexsort` takes its main key last.
    return Placement(flows[np.lexsort((-at_src - at_dst, -np.maximum(at_src, at_dst), place))], switch)


def loads_so_far(port: Ints, place: Ints, size: Ints) -> Ints:
    """For each entry, the sizes on its port up to and including its place. The places rise."""
    order = np.argsort(port, kind="stable")
    port = port[order]
    sent = np.append(0, size[order].cumsum())  # [n]: the sizes of the first n entries
    # The entries with one port and one place form a step, and all of them count the whole step.
    step = ((np.diff(port, prepend=-1) != 0) | (np.diff(place[order], prepend=-1) != 0)).cumsum()
    step_stop = np.searchsorted(step, step, side="right")
    port_start = np.searchsorted(port, port)
    loads = np.zeros_like(size)
    loads[order] = sent[step_stop] - sent[port_start]
    return loads


def shortest(instance: Instance, fabric: Fabric, switch: Ints, time_limit: TimeLimit) -> SwitchSchedule:
    """A schedule of this assignment that ends early. Without releases none ends earlier, by König's theorem."""
    own = [np.flatnonzero(switch == h) for h in range(fabric.count)]
    clocks = [on_clock(instance, fabric, h) for h in range(fabric.count)]
    ends = [_port_ends(clock, flows) for clock, flows in zip(clocks, own, strict=True)]
    # In ticks: no schedule of this assignment ends earlier.
    makespan = max(
        int(each.max(initial=0)) * period for each, period in zip(ends, fabric.periods.tolist(), strict=True)
    )
    runs = []
    for h, (clock, flows, port_ends) in enumerate(zip(clocks, own, ends, strict=True)):
        # First fit, with the flows of the ports that end last in front.
        at_src, at_dst = port_ends[instance.src[flows]], port_ends[instance.dst[flows]]
        releases = clock.releases[instance.owner[flows]]
        found = fit_flows(clock, flows[np.lexsort((-at_src - at_dst, releases, -np.maximum(at_src, at_dst)))])
        # If that ends later, edge colouring does better. It needs a bipartite graph, and a single release.
        if _last_round(found) * int(fabric.periods[h]) > makespan and instance.bipartite and not np.ptp(releases):
            found = coloured(instance, flows, instance.size[flows], int(releases[0]), time_limit)
        runs.append((h, found))
    return joined(instance, fabric, runs)


def _last_round(runs: Runs) -> int:
    return int((runs[1] + runs[2] - 1).max(initial=0))


def _port_ends(instance: Instance, flows: Ints) -> Ints:
    """The round in which each port would end these flows if it never waited for another port."""
    port = np.append(instance.src[flows], instance.dst[flows])
    size = np.tile(instance.size[flows], 2)
    release = np.tile(instance.releases[instance.owner[flows]], 2)
    order = np.lexsort((-release, port))
    port = port[order]
    sent = np.append(0, size[order].cumsum())
    # A port needs each release plus all that is released from then on. Its flows are sorted by falling release.
    from_then_on = sent[1:] - sent[np.searchsorted(port, port)]
    ends = np.zeros(instance.n_ports, dtype=np.int64)
    np.maximum.at(ends, port, release[order] + from_then_on)
    return ends


def coloured(instance: Instance, flows: Ints, amounts: Ints, begin: int, time_limit: TimeLimit) -> Runs:
    """These amounts in as many rounds after `begin` as their largest port load.

    Flows between the same two ports are coloured as one, whose rounds they then take in turn.
    """
    pairs, pair = np.unique(instance.src[flows] * instance.n_ports + instance.dst[flows], return_inverse=True)
    ends = [divmod(each, instance.n_ports) for each in pairs.tolist()]
    pair_amounts = np.bincount(pair, amounts).astype(np.int64).tolist()
    colouring = Colouring(dict(enumerate(pair_amounts)), ends, begin)
    _, start, length = np.array(sorted(colouring.runs(time_limit)), dtype=np.int64).T
    # Lay the pairs' runs end to end, and the flows likewise. A piece between two cuts is in one of each.
    by_pair = np.argsort(pair, kind="stable")
    run_ends, flow_ends = length.cumsum(), amounts[by_pair].cumsum()
    cuts = np.append(0, np.union1d(run_ends, flow_ends))
    run = np.searchsorted(run_ends, cuts[:-1], side="right")  # [piece]
    flow = np.searchsorted(flow_ends, cuts[:-1], side="right")
    into_run = cuts[:-1] - (run_ends - length)[run]
    return flows[by_pair][flow], start[run] + into_run, np.diff(cuts)
