"""A subset DP over a few large coflows, the leaders, in which the many small ones count as extra load on the ports.

Let W be the leaders' weight, and a_s the time at which another coflow s could complete alone. Either s
completes before a leader j, and its load counts towards j's makespan. Or it waits at least C_j - a_s. So s
may lend each port the smaller of its load and w_s (t - a_s) / W, for any t <= C_j: whatever the leaders
gain by that although s comes later, s pays for by waiting. Small coflows soon lend all their load.

The table without lenders takes t from each set's makespan, and tells which sets are worth a closer look.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.optimum.bounds.all_sets import all_costs_to_go, all_makespans, solo_bound, table_weights


@dataclass(frozen=True)
class LeadersParams:
    """The DP runs several times, below a cutoff that rises until an order beats it."""

    busiest_ports: int = 100
    """Only so many ports are looked at, beside each leader's own bottleneck."""
    time_steps: int = 1024
    """The lent load is tabulated at so many times."""
    first_rise: float = 1 / 8
    """The first cutoff lies this share of the way to the known cost."""
    rise: float = 1.4
    """Each further one is this many times as far."""
    max_sets: int = 200_000
    """The cutoff stops rising when so many sets are below it. They take about two seconds, and as long to verify."""


PARAMS = LeadersParams()
SETS_AT_ONCE = 200


class LeadersBound(NamedTuple):
    bound: int  # in whole weights
    proof: dict[str, Any]


def leaders_bound(group: Instance, count: int, known_cost: int, time_limit: TimeLimit) -> LeadersBound:
    """The first `count` coflows lead, and are sorted by release. `known_cost` is of some schedule of the group."""
    weights, shift = table_weights(group)
    if not weights[:count].any():
        return LeadersBound(solo_bound(group), {})
    leading = group.loads[:count]
    ports = np.union1d(np.argsort(-leading.sum(axis=0))[: PARAMS.busiest_ports], leading.argmax(axis=1))
    table = _Table(group, count, weights, ports)
    alone = int(weights[:count] @ group.solo_completions[:count])

    least = int(table.cost_to_go[0])
    room = alone + (known_cost - solo_bound(group) >> shift) - least
    rise = max(room * PARAMS.first_rise, 1) if count < group.n_coflows else 0
    while rise and not time_limit.passed:
        cutoff = int(table.cost_to_go[0]) + int(rise)
        try:
            least, n_sets = table.least_cost(cutoff, time_limit)
        except OutOfTime:
            break  # the last cutoff stands
        if least < cutoff or n_sets * PARAMS.rise**3 > PARAMS.max_sets:
            break
        rise = rise * PARAMS.rise + 1
    proof = {"count": count, "ports": ports.tolist(), "shift": shift, "step": table.step, "ceiling": least}
    return LeadersBound(solo_bound(group) + (least - alone << shift), {"leaders": proof})


class _Table:
    def __init__(self, group: Instance, count: int, weights: Ints, ports: Ints) -> None:
        loads, releases = group.loads[:, ports], group.releases
        self._loads, self._releases, self._weights = loads[:count], releases[:count], weights[:count]
        self._makespan = all_makespans(self._loads, self._releases)
        self.cost_to_go = all_costs_to_go(self._makespan, self._weights)
        self.step = int(self._makespan[-1]) // PARAMS.time_steps + 1

        # [n, i, port]: what is lent at the time n * step, by the lenders released with leader i or later
        times = np.arange(0, self._makespan[-1] + 1, self.step)
        self._lent = np.zeros((len(times), count, len(ports)), dtype=np.int64)
        last_window = np.searchsorted(self._releases, releases, side="right") - 1
        for s in range(count, group.n_coflows):
            if last_window[s] >= 0:
                affordable = weights[s] * np.maximum(times - group.solo_completions[s], 0) // self._weights.sum()
                self._lent[:, last_window[s]] += np.minimum(loads[s], affordable[:, None])
        self._lent = np.cumsum(self._lent[:, ::-1], axis=1)[:, ::-1]

    def least_cost(self, cutoff: int, time_limit: TimeLimit) -> tuple[int, int]:
        """The leaders' least cost or else the cutoff, and how many sets lie on the way."""
        bits = 1 << np.arange(len(self._weights))
        sets, spent, n_sets = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64), 0
        for _ in bits:
            time_limit.enforce()
            larger = sets[:, None] | bits
            estimates = spent[:, None] + self._weights * self._makespan[larger] + self.cost_to_go[larger]
            parent, last = np.nonzero((larger != sets[:, None]) & (estimates < cutoff))
            sets, child = np.unique(larger[parent, last], return_inverse=True)
            if not len(sets):
                return cutoff, n_sets
            makespans = np.concatenate(
                [self._makespans(sets[n : n + SETS_AT_ONCE]) for n in range(0, len(sets), SETS_AT_ONCE)]
            )
            costs, spent = spent[parent] + self._weights[last] * makespans[child], np.full(len(sets), cutoff)
            np.minimum.at(spent, child, costs)
            n_sets += len(sets)
        return int(spent[0]), n_sets

    def _makespans(self, sets: Ints) -> Ints:
        """With the lent load."""
        plain, members = self._makespan[sets], sets[:, None] >> np.arange(len(self._weights)) & 1
        from_release_on = np.cumsum((members[:, :, None] * self._loads)[:, ::-1], axis=1)[:, ::-1]
        ends = self._releases + (from_release_on + self._lent[plain // self.step]).max(axis=2)
        return np.asarray(np.where(self._releases < plain[:, None], ends, 0).max(axis=1))
