"""The time-indexed integer program, for any graph. Its bound has no certificate, and rests on the solver's word.

One program serves both objectives. A *group* is a set of coflows whose last completion is paid for: each coflow by
itself under a weighted sum, and all of them together under the makespan. A *moment* is a tick at which a round of some
switch ends. All variables are binary:

    x[h, f, t]     flow f sends one unit in round t of switch h
    z[h, part]     the part, which is a flow or a coflow, goes to switch h
    active[g, k]   group g is not complete before moment k

A group cannot complete before a tick that is known in advance, and that much of its cost is a constant. After that
tick, active[g, k] costs the group's weight for the time since its previous moment. These times add up to the delay.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.switch_schedule import SwitchSchedule, check_switches
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.solvers.dispatch import bound_below, solve
from coflowbench.solvers.program import Builder

MAX_VARIABLES = 400_000


class RoundProgram:
    """It holds every schedule without needless idling that costs no more than `upper`.

    `group_of` has each coflow's group, and `weights` each group's whole weight.
    """

    def __init__(self, work: SwitchWorkload, group_of: Ints, weights: Sequence[int], upper: int) -> None:
        self.work, self.weights, self.upper = work, weights, upper
        self._group = group_of[work.instance.owner]  # [flow]
        self._earliest = np.zeros(len(weights), dtype=np.int64)  # [group], in ticks: it cannot complete before
        np.maximum.at(self._earliest, group_of, work.alone)
        self.floor = sum(map(int.__mul__, weights, self._earliest.tolist()))  # the constant part of the cost
        # [switch, flow], in that switch's rounds: the flow may use the rounds after `_begin`, up to `_last`.
        self._begin = work.fabric.rounds_before(work.instance.releases[work.instance.owner])
        self._last = self._last_rounds()
        self.n_variables = float((self._last - self._begin).sum(dtype=float))  # the x, which are most of them

    def _last_rounds(self) -> Ints:
        instance, fabric = self.work.instance, self.work.fabric
        # [group], in ticks: a later completion would by itself take the cost above `upper`.
        horizon = fabric.horizon(instance)
        slack = self.upper - self.floor
        latest = [
            min(earliest + slack // weight, horizon) if weight else horizon
            for earliest, weight in zip(self._earliest.tolist(), self.weights, strict=True)
        ]
        last_by_cost = np.array(latest)[self._group] // fabric.periods[:, None]
        # Without needless idling, one of a flow's two ports is busy in every round from its release to its end.
        last_by_load = self._begin + instance.degree[instance.src] + instance.degree[instance.dst] - instance.size
        last = np.minimum(last_by_cost, last_by_load)
        # A switch that has fewer rounds for a flow than its size gives it none.
        return np.where(last - self._begin >= instance.size, last, self._begin)

    @classmethod
    def of_sum(cls, work: SwitchWorkload, upper: int) -> RoundProgram:
        return cls(work, np.arange(work.instance.n_coflows), work.instance.whole_weights, upper)

    @classmethod
    def of_makespan(cls, work: SwitchWorkload, upper: int) -> RoundProgram:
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
        instance, fabric = self.work.instance, self.work.fabric
        builder = Builder()

        # The x are in one list. Each of these arrays has an entry for each x, and says what it stands for.
        n_rounds = (self._last - self._begin).ravel()
        pair = np.repeat(np.arange(len(n_rounds)), n_rounds)  # switch * n_flows + flow
        switch, flow = np.divmod(pair, instance.n_flows)
        rounds = ranges(self._begin.ravel(), self._last.ravel()) + 1  # a switch's first round is 1
        end_tick = rounds * fabric.periods[switch]
        group = self._group[flow]
        x = builder.columns(len(flow), upper=1, integer=True)

        self._add_assignment(builder, pair, x)
        active = self._add_activity(builder, end_tick, group)

        # Number the rounds of all switches, so that two x have the same number just if they are in the same round.
        _, moment = np.unique(end_tick, return_inverse=True)
        switch_round = moment * fabric.count + switch
        # Inputs and outputs are taken apart. In a general graph a port may be at either end, so both are taken at once.
        src, dst = instance.src[flow], instance.dst[flow]
        for ends in ([src], [dst]) if instance.bipartite else ([src, dst],):
            slot = np.concatenate([switch_round * instance.n_ports + ports for ports in ends])
            copies = len(ends)
            self._add_capacity(builder, slot, np.tile(group, copies), np.tile(x, copies), np.tile(active, copies))

        # The program's objective leaves out `floor`.
        program = replace(builder.build(), gap=tolerance.solver_gap(self.upper, self.floor))
        solution = solve(program, solver, time_limit)
        lower = self.floor + bound_below(self.upper - self.floor, solution, solver)
        if solution.x is None:
            return lower, None
        sent = solution.x[x] > 0.5
        lengths = np.ones_like(flow[sent])  # each x is a run of one round
        return lower, check_switches(instance, fabric, flow[sent], rounds[sent], lengths, switch[sent])

    def _add_assignment(self, builder: Builder, pair: Ints, x: Ints) -> None:
        """Add the z, and tie the x to them."""
        size, n_switches = self.work.instance.size, self.work.fabric.count
        part = self.work.part_of_flow
        n_parts = int(part.max()) + 1
        z = builder.columns(n_switches * n_parts, upper=1, integer=True).reshape(n_switches, n_parts)

        # Each part takes one switch: the sum over h of z[h, part] is 1.
        one_switch = builder.rows(n_parts, 1, 1)
        builder.entries(np.tile(one_switch, n_switches), z.ravel())

        # A flow sends all its units there, and none elsewhere: the sum over t of x[h, f, t] is size[f] * z[h, part].
        demands = builder.rows(n_switches * len(size), 0, 0)  # by `pair`
        builder.entries(demands[pair], x)
        builder.entries(demands, z[:, part].ravel(), -np.tile(size, n_switches))

    def _add_activity(self, builder: Builder, end_tick: Ints, group: Ints) -> Ints:
        """Add the `active`, which carry the whole objective. Returns, for each x, the one that must be 1 if it is."""
        # Sending up to a group's earliest completion is free, so those x get a variable that is fixed at 1.
        [always] = builder.columns(1, lower=1, upper=1)
        active = np.full(len(group), always)
        for g, weight in enumerate(self.weights):
            late = np.flatnonzero((group == g) & (end_tick > self._earliest[g]))  # the group's other x
            moments, moment = np.unique(end_tick[late], return_inverse=True)
            cost = np.diff(moments, prepend=self._earliest[g]) * float(weight)
            columns = builder.columns(len(moments), cost, upper=1, integer=True)
            active[late] = columns[moment]

            # A group that is complete stays so: active[g, k] >= active[g, k + 1].
            falling = builder.rows(max(len(moments) - 1, 0), lower=0)
            builder.entries(falling, columns[:-1])
            builder.entries(falling, columns[1:], -1)
        return active

    def _add_capacity(self, builder: Builder, slot: Ints, group: Ints, x: Ints, active: Ints) -> None:
        """A *slot* is one port in one round of one switch. The arrays have an entry for each use of a slot by an x."""
        # A slot carries at most one unit.
        slots, slot_number = np.unique(slot, return_inverse=True)
        capacity = builder.rows(len(slots), upper=1)
        builder.entries(capacity[slot_number], x)

        # It carries a group's unit only while that is active: the group's x in the slot add up to at most active[g, k].
        # That is stronger than a row for each x. Those x share their `active`, so the first one's is taken.
        slot_and_group = slot_number * len(self.weights) + group
        _, first, row_number = np.unique(slot_and_group, return_index=True, return_inverse=True)
        only_if_active = builder.rows(len(first), upper=0)
        builder.entries(only_if_active[row_number], x)
        builder.entries(only_if_active, active[first], -1)
