"""The time-indexed integer program, for any graph. Its bound has no certificate, and rests on the solver's word.

x[f, h, t] says that flow f sends in round t of switch h, and z[part, h] that a flow or a coflow is on switch h. A
group is a coflow, or under the makespan all of them. active[g, k] says that group g is not complete before the k-th
moment at which some round ends, and costs its weight for the time since the moment before.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.switch_schedule import SwitchSchedule, check_switches
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.problems.switches.loads import Workload
from coflowbench.solvers.dispatch import bound_below, solve
from coflowbench.solvers.program import Builder

MAX_VARIABLES = 400_000


class TimeIndexed:
    """It holds every schedule without needless idling that costs no more than `upper`."""

    def __init__(self, work: Workload, group_of: Ints, weights: Sequence[int], upper: int) -> None:
        instance, fabric = work.instance, work.fabric
        self.work, self.weights, self.upper, self._group = work, weights, upper, group_of[instance.owner]
        self._earliest = np.zeros(len(weights), dtype=np.int64)
        np.maximum.at(self._earliest, group_of, work.alone)
        self.floor = sum(map(int.__mul__, weights, self._earliest.tolist()))
        horizon, slack = fabric.horizon(instance), upper - self.floor
        latest = [
            min(end + slack // w, horizon) if w else horizon
            for end, w in zip(self._earliest.tolist(), weights, strict=True)
        ]
        self._begin = fabric.rounds_before(instance.releases[instance.owner])  # [switch, flow]
        needed = instance.degree[instance.src] + instance.degree[instance.dst] - instance.size
        last = np.minimum(self._begin + needed, np.array(latest)[self._group] // fabric.periods[:, None])
        self._last = np.where(last - self._begin >= instance.size, last, self._begin)
        self.n_variables = float((self._last - self._begin).sum(dtype=float))

    @classmethod
    def of_sum(cls, work: Workload, upper: int) -> TimeIndexed:
        return cls(work, np.arange(work.instance.n_coflows), work.instance.whole_weights, upper)

    @classmethod
    def of_makespan(cls, work: Workload, upper: int) -> TimeIndexed:
        return cls(work, np.zeros(work.instance.n_coflows, dtype=np.int64), [1], upper)

    def solve(
        self, solver: str, time_limit: TimeLimit, tolerance: Tolerance = EXACT
    ) -> tuple[int, SwitchSchedule | None]:
        """A lower bound, and the best schedule that the solver has found."""
        if self.n_variables > MAX_VARIABLES:
            raise Skipped(
                f"too large: the time-indexed integer program needs {self.n_variables:,.0f} variables, "
                f"above the limit of {MAX_VARIABLES:,}"
            )
        instance, fabric, builder = self.work.instance, self.work.fabric, Builder()
        pair = np.repeat(np.arange(self._begin.size), (self._last - self._begin).ravel())
        switch, flow = np.divmod(pair, instance.n_flows)
        rounds = ranges(self._begin.ravel(), self._last.ravel()) + 1
        x = builder.columns(len(flow), upper=1, integer=True)
        self._assign(builder, pair, x)
        moments, moment = np.unique(rounds * fabric.periods[switch], return_inverse=True)
        active = self._activity(builder, moments, moment, self._group[flow])
        for ports in np.split(np.append(instance.src[flow], instance.dst[flow]), 2 if instance.bipartite else 1):
            slot = np.resize(moment * fabric.count + switch, len(ports)) * instance.n_ports + ports
            self._share(builder, slot, *(np.resize(column, len(ports)) for column in (self._group[flow], x, active)))

        solution = solve(replace(builder.build(), gap=tolerance.solver_gap(self.upper, self.floor)), solver, time_limit)
        lower = self.floor + bound_below(self.upper - self.floor, solution, solver)
        if solution.x is None:
            return lower, None
        sent = solution.x[x] > 0.5
        return lower, check_switches(instance, fabric, flow[sent], rounds[sent], np.ones_like(flow[sent]), switch[sent])

    def _assign(self, builder: Builder, pair: Ints, x: Ints) -> None:
        """Each part takes one switch, where each of its flows sends all of its units."""
        instance, fabric = self.work.instance, self.work.fabric
        _, part = np.unique(np.arange(instance.n_flows) if fabric.whole_flows else instance.owner, return_inverse=True)
        n_parts = int(part.max()) + 1
        z = builder.columns(fabric.count * n_parts, upper=1, integer=True)
        builder.entries(np.tile(builder.rows(n_parts, 1, 1), fabric.count), z)
        demands = builder.rows(self._begin.size, 0, 0)
        builder.entries(demands[pair], x)
        builder.entries(demands, z.reshape(fabric.count, -1)[:, part].ravel(), -np.tile(instance.size, fabric.count))

    def _activity(self, builder: Builder, moments: Ints, moment: Ints, group: Ints) -> Ints:
        """For each x, the variable that it needs. Up to a group's earliest completion, that is the constant 1."""
        active = np.full(len(group), builder.columns(1, lower=1, upper=1)[0])
        for g, weight in enumerate(self.weights):
            late = np.flatnonzero((group == g) & (moments[moment] > self._earliest[g]))
            own, place = np.unique(moment[late], return_inverse=True)
            cost = np.diff(moments[own], prepend=self._earliest[g]) * float(weight)
            columns = builder.columns(len(own), cost, upper=1, integer=True)
            active[late] = columns[place]
            falling = builder.rows(max(len(own) - 1, 0), lower=0)
            builder.entries(falling, columns[:-1])
            builder.entries(falling, columns[1:], -1)
        return active

    def _share(self, builder: Builder, slot: Ints, group: Ints, x: Ints, active: Ints) -> None:
        """In a round of a switch, a port sends one unit, and one of a group only while that is active."""
        slots, place = np.unique(slot, return_inverse=True)
        builder.entries(builder.rows(len(slots), upper=1)[place], x)
        _, first, own = np.unique(place * len(self.weights) + group, return_index=True, return_inverse=True)
        rows = builder.rows(len(first), upper=0)
        builder.entries(rows[own], x)
        builder.entries(rows, active[first], -1)
