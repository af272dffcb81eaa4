"""The time-indexed integer program for any costs. It is that of models/costs_ip.py, without the rounds of no use."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.problems.costs.objective import MAX, Cost, Costs
from coflowbench.solvers.dispatch import bound_below, solve
from coflowbench.solvers.program import Builder

MOST_STEPS = 4 * 10**7
"""A solver cannot tell more levels of cost apart. Finer costs are rounded down for it, so its bound still holds."""


class CostProgram:
    """x[f, t] is 1 if flow f sends in round t, and waits[i, t] if coflow i is not complete before round t.

    A coflow pays, for each round in which it waits, what its cost rises by in that round.
    """

    def __init__(self, costs: Costs, known: Cost, most_variables: int) -> None:
        """`known` is the value of some schedule. Raises `Skipped` if the program is too large."""
        self.costs, self.known = costs, known
        instance = costs.instance
        self.is_max = costs.function.combine == MAX
        alone = dict(zip(costs.coflows, costs.at([(i, costs.first[i]) for i in costs.coflows]), strict=True))
        self.floor = costs.combined(alone.values())  # the value if no coflow had to wait

        # No coflow completes so late that it alone would make the schedule worse than the known one.
        ends = np.zeros(instance.n_coflows, dtype=np.int64)
        for i, least in alone.items():
            ends[i] = costs.last_time_within(i, known if self.is_max else known - self.floor + least)
        # [flow]: it may send in the rounds from `first` to before `stop`.
        first = instance.releases[instance.owner] + 1
        stop = np.minimum(ends[instance.owner], instance.last_rounds) + 1
        size = (stop - first).sum(dtype=float)
        if size > most_variables:
            raise Skipped(
                f"too large: the integer program needs {size:,.0f} variables, above the limit of {most_variables:,}"
            )
        self.flow = np.repeat(np.arange(instance.n_flows), stop - first)  # of each x
        self.round = ranges(first, stop)
        # Each coflow's costs, in each round from its first possible completion to its last useful one.
        self.table = {i: costs.along(i, range(costs.first[i], ends[i] + 1)) for i in costs.coflows}

        # The solver sees only whole levels. Under a maximum, a cost's rank will do; in a sum, it counts units.
        self.ranked = sorted({self.floor, *(cost for row in self.table.values() for cost in row if cost > self.floor)})
        self.unit = self._unit()
        self.is_exact = self.is_max or not any((c - row[0]) % self.unit for row in self.table.values() for c in row)

    def _unit(self) -> Fraction:
        """The largest number of which every rise in cost is a multiple, unless that is too fine for a solver."""
        finest = Fraction(self.known - self.floor) / MOST_STEPS
        unit = Fraction(0)
        for rise in {cost - row[0] for row in self.table.values() for cost in row} - {0}:
            unit = Fraction(math.gcd(unit.numerator, rise.numerator), math.lcm(unit.denominator, rise.denominator))
            if unit < finest:
                return finest
        return unit or Fraction(1)

    def _levels(self, row: list[Cost]) -> list[int]:
        if self.is_max:
            return [bisect_left(self.ranked, cost) for cost in row]
        return [(cost - row[0]) // self.unit for cost in row]

    def solve(self, solver: str, time_limit: TimeLimit) -> tuple[Cost, Schedule | None]:
        """A bound that rests on the solver's word, and the best schedule that it has found."""
        instance = self.costs.instance
        builder = Builder()
        x = builder.columns(len(self.flow), upper=1, integer=True)
        # Each flow sends all of its units.
        builder.entries(builder.rows(instance.n_flows, instance.size, instance.size)[self.flow], x)
        # Each port carries at most one unit in a round. From here on, each x is listed once for each of its ports.
        x_twice, rounds, owners = (np.tile(each, 2) for each in (x, self.round, instance.owner[self.flow]))
        ports = np.append(instance.src[self.flow], instance.dst[self.flow])
        slots, slot = np.unique(np.column_stack([rounds, ports]), axis=0, return_inverse=True)
        builder.entries(builder.rows(len(slots), upper=1)[slot.ravel()], x_twice)

        # The objective: under a maximum the largest level, and in a sum the rises of all rounds of waiting.
        largest = builder.columns(1, cost=1, integer=True) if self.is_max else None
        waits_of = {}
        for i, row in self.table.items():
            late = (owners == i) & (rounds > self.costs.first[i])
            rises = np.diff(self._levels(row))  # [round after the coflow's first possible completion]
            waits = builder.columns(len(rises), cost=0 if self.is_max else rises, upper=1, integer=True)
            _link(builder, waits, x_twice[late], rounds[late] - self.costs.first[i] - 1, ports[late])
            waits_of[i] = waits
            if largest is not None:
                # The largest level is at least this coflow's.
                at_most = builder.rows(1, upper=0)
                builder.entries(np.repeat(at_most, np.count_nonzero(rises)), waits[rises > 0], rises[rises > 0])
                builder.entries(at_most, largest, -1)

        self._limit_finished_load(builder, waits_of)

        solution = solve(builder.build(), solver, time_limit)
        if self.is_max:
            bound = self.ranked[bound_below(bisect_right(self.ranked, self.known) - 1, solution, solver)]
        else:
            bound = self.floor + self.unit * bound_below((self.known - self.floor) // self.unit, solution, solver)
        if solution.x is None:
            return bound, None
        sent = solution.x[x] > 0.5
        return bound, check(instance, self.flow[sent], self.round[sent], np.ones_like(self.flow[sent]))

    def _limit_finished_load(self, builder: Builder, waits_of: dict[int, Ints]) -> None:
        """The coflows that are complete after a round have fitted into each port by then.

        The other constraints imply this, but from these knapsacks a solver derives its strongest cuts.
        """
        instance, first = self.costs.instance, self.costs.first
        for time in sorted({first[i] + n for i, waits in waits_of.items() for n in range(len(waits))}):
            possible = [i for i in waits_of if first[i] <= time]
            undecided = [i for i in possible if time - first[i] < len(waits_of[i])]
            waits = np.array([waits_of[i][time - first[i]] for i in undecided])
            # [port]: the load that cannot be sent by then. The coflows that still wait must have at least that much.
            excess = instance.loads[possible].sum(axis=0) - (time - int(instance.releases[possible].min()))
            for port in np.flatnonzero(excess > 0):
                loads = instance.loads[undecided, port]
                row = builder.rows(1, lower=excess[port])
                builder.entries(np.repeat(row, np.count_nonzero(loads)), waits[loads > 0], loads[loads > 0])


def _link(builder: Builder, waits: Ints, x: Ints, wait_of: Ints, ports: Ints) -> None:
    """The constraints of one coflow. x[n] uses ports[n], in the round of waits[wait_of[n]]."""
    # It sends on a port only in a round in which it waits.
    slots, slot = np.unique(np.column_stack([wait_of, ports]), axis=0, return_inverse=True)
    sends = builder.rows(len(slots), upper=0)
    builder.entries(sends[slot.ravel()], x)
    builder.entries(sends, waits[slots[:, 0]], -1)
    # Once it is complete, it stays so.
    stays = builder.rows(max(len(waits) - 1, 0), lower=0)
    builder.entries(stays, waits[:-1])
    builder.entries(stays, waits[1:], -1)
