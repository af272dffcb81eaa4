"""Groups of doubling size, reconstructed from Qiu, Stein and Zhong (SPAA 2015)."""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np

from coflowbench.algorithms.declaration import SOLVES, algorithm
from coflowbench.algorithms.lp_orders import TRUSTED_DIGITS, ascending
from coflowbench.core.colouring import Colouring
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.solvers.dispatch import failure, solve
from coflowbench.solvers.program import Builder

MAX_LOADS, MAX_TERMS = 50_000_000, 2_000_000
"""Limits on coflows times ports, and on the LP's coefficients."""


@algorithm(
    name="qiu-stein-zhong",
    summary="interval LP's order, in merged groups",
    source="Qiu, Stein, Zhong, SPAA 2015",
    guarantee="64/3",
    bipartite_only=True,
    effort=SOLVES,
    guarantee_for={"rates": [False, True]},
)
def qiu_stein_zhong(instance: Instance, solver: str, time_limit: TimeLimit) -> Schedule:
    """Order the coflows by an interval-indexed LP, and send groups of them as one: 64/3, with release times too.

    Time counts from the first release. Let c_k be coflow k's time in the LP, and T_k the larger of the last release
    and the largest port load among the coflows up to k. By Markov's inequality, a share 1 - c_k / τ of each of them is
    done by the time τ, so their load is at most τ² / (τ - c_k). Some power of two τ lies between 4/3 c_k and 8/3 c_k,
    which gives 16/3 c_k. Their releases are below 2 c_k. So T_k is at most 16/3 c_k.

    Group l has the coflows with T_k in (2^(l-1), 2^l]. It is released by 2^l, and takes at most 2^l rounds by König's
    theorem, so it ends by 2^(l+1), which is below 4 T_k. The LP is a relaxation with rates too.

    The paper groups by load alone. A coflow can then wait for a far later release in its group, and no factor holds.
    Without release times the two rules are the same.
    """
    runs: list[tuple[int, int, int]] = []
    time = 0
    # A group begins when the one before has ended and all its own coflows are released.
    for group in groups(instance, ascending(interval_times(instance, solver, time_limit))):
        time = _send_as_one(instance, group, max(time, int(instance.releases[group].max())), runs, time_limit)
    return check(instance, *np.array(runs, dtype=np.int64).reshape(-1, 3).T)


def interval_times(instance: Instance, solver: str, time_limit: TimeLimit) -> list[float]:
    """The LP's completion times. done[k, l] is the share of coflow k that completes by the time 2^l.

    A share that completes after 2^(l-1) and by 2^l costs the earlier of those times, and none costs less than 1.
    """
    k, origin = instance.n_coflows, instance.first_release
    if not instance.n_flows:
        return [0] * k
    # The intervals end at 1, 2, 4, ..., up to the first power of two that reaches the horizon.
    ends = 2.0 ** np.arange((instance.horizon - origin - 1).bit_length() + 1)
    if k * instance.n_ports > MAX_LOADS or np.count_nonzero(instance.loads) * len(ends) > MAX_TERMS:
        raise Skipped(f"too large: the interval-indexed LP of {k:,} coflows on {instance.n_ports:,} ports")
    costs = np.maximum(ends / 2, 1)
    savings = np.append(np.diff(costs), 0)  # of completing by one time, and not by the next
    # possible[k, l] says whether coflow k could complete by 2^l if it had the ports to itself.
    possible = (instance.solo_completions - origin)[:, None] <= ends
    builder = Builder()
    # The arguments are the count, the cost, the lower bound and the upper bound. Every coflow is done by the last time,
    # and none has a share done before that is possible.
    done = builder.columns(
        possible.size,
        -np.outer(instance.relative_weights, savings).ravel(),
        np.tile(ends == ends[-1], k),
        possible.ravel(),
    ).reshape(possible.shape)
    # Monotonicity: done[k, l] - done[k, l - 1] >= 0.
    rising = builder.rows(done[:, 1:].size, lower=0)
    builder.entries(rising, done[:, 1:].ravel())
    builder.entries(rising, done[:, :-1].ravel(), -1)
    # Capacity: on each port, the load of the shares done by 2^l is at most 2^l. Each row is divided by 2^l. A port
    # whose whole load fits by then needs no entries.
    coflow, port = np.nonzero(instance.loads)
    for step, end in enumerate(ends.tolist()):
        used = possible[coflow, step] & (instance.degree[port] > end)
        capacities = builder.rows(instance.n_ports, upper=1)
        builder.entries(capacities[port[used]], done[coflow[used], step], instance.loads[coflow, port][used] / end)
    solution = solve(builder.build(), solver, time_limit)
    if not solution.optimal or solution.x is None:
        raise failure(time_limit)
    # A coflow's time is the first cost, plus each saving times the share that misses it.
    return [float(f"{time:.{TRUSTED_DIGITS}g}") for time in costs[0] + (1 - solution.x[done]) @ savings]


def groups(instance: Instance, order: list[int]) -> list[list[int]]:
    """The coflows that have flows, by the power of two that their T_k is rounded up to."""
    busy = [i for i in order if instance.flows_of(i)]
    # For each prefix of the order: its largest port load, and then T_k.
    loads = instance.loads[busy].cumsum(axis=0).max(axis=1, initial=0)
    needs = np.maximum(loads, np.maximum.accumulate(instance.releases[busy] - instance.first_release))
    # (T_k - 1).bit_length() is log2(T_k), rounded up. T_k never falls, so the groups are made in their order.
    by_power = defaultdict(list)
    for coflow, need in zip(busy, needs.tolist(), strict=True):
        by_power[(need - 1).bit_length()].append(coflow)
    return list(by_power.values())


def _send_as_one(
    instance: Instance, group: list[int], start: int, runs: list[tuple[int, int, int]], time_limit: TimeLimit
) -> int:
    """Add the group's runs, and return its last round. The flows between two ports are served in the group's order."""
    flows = instance.flows_in(group)
    # Merge the flows between the same two ports into one edge, and colour those edges.
    queues: dict[tuple[int, int], deque[int]] = defaultdict(deque)
    for flow, src, dst in zip(flows.tolist(), instance.src[flows].tolist(), instance.dst[flows].tolist(), strict=True):
        queues[src, dst].append(flow)
    left = dict(zip(flows.tolist(), instance.size[flows].tolist(), strict=True))
    pairs = list(queues)
    totals = {n: sum(left[flow] for flow in queues[pair]) for n, pair in enumerate(pairs)}
    colouring = Colouring(totals, pairs, start)
    # Hand the rounds of each merged edge's run to its flows, from the front of their queue.
    for n, first, length in colouring.runs(time_limit):
        queue, stop = queues[pairs[n]], first + length
        while first < stop:
            sent = min(left[queue[0]], stop - first)
            runs.append((queue[0], first, sent))
            first += sent
            left[queue[0]] -= sent
            if not left[queue[0]]:
                queue.popleft()
    return colouring.end
