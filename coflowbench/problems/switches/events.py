"""An integer program for a few coflows, whose size does not depend on the sizes of their flows.

Releases and completions are the events that cut time into blocks. By König's theorem, a switch can send any amounts
in a block if no port gets more than the block's rounds. So the program needs only each flow's switch, its amount in
each block, and each switch's clock at each event. Its bound has no certificate, and rests on the solver's word.
"""

from __future__ import annotations

import contextlib
from dataclasses import replace
from itertools import pairwise

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import InvalidSchedule
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.problems.switches.placement import coloured, joined
from coflowbench.solvers.dispatch import bound_below, solve
from coflowbench.solvers.program import Builder

MAX_COFLOWS, MAX_AMOUNTS = 8, 2000
"""The solver has to branch on the order of completions, which is hopeless beyond these."""
SOLVER_SHARE = 0.9
"""Of the time. The rest is for turning amounts into rounds."""


class EventProgram:
    """It holds every schedule without needless idling that costs no more than `upper`."""

    def __init__(self, work: SwitchWorkload, upper: int) -> None:
        instance, fabric = work.instance, work.fabric
        self.work, self.upper = work, upper
        horizon, slack = fabric.horizon(instance), upper - work.solo_cost
        # [coflow], in ticks: a later completion would by itself cost more than `upper`.
        longest_waits = np.array([min(slack // w, horizon) if w else horizon for w in instance.whole_weights])
        self._latest = np.minimum(work.alone + longest_waits, horizon)
        # [switch, flow], in ticks: the start of the first round that it may use.
        self._opens = fabric.rounds_before(instance.releases[instance.owner]) * fabric.periods[:, None]

        # Each opening is an event at a fixed tick. After it comes a free one for each coflow that could then complete.
        openings = np.unique(self._opens).tolist()
        ranges = []  # for each event, the first and the last tick at which it can be
        for begin, end in pairwise([*openings, max(openings[-1], int(self._latest.max()))]):
            n_free = np.count_nonzero((work.alone <= end) & (self._latest > begin))
            ranges += [(begin, begin)] + [(begin, end)] * n_free
        self._low, self._high = np.array(ranges).T  # [event], in ticks. Block b lies between the events b and b + 1
        self._first_round = self._low // fabric.periods[:, None]  # [switch, event]: the clock at its earliest time

        # An amount for each switch, flow and block in which that flow can be under way.
        begins = self._low[:-1]
        usable = (self._opens[:, :, None] <= begins) & (begins < self._latest[instance.owner, None])
        self._switch, self._flow, self._block = np.nonzero(usable)

    @classmethod
    def if_small(cls, work: SwitchWorkload, upper: int) -> EventProgram | None:
        instance = work.instance
        if not instance.bipartite or instance.n_coflows > MAX_COFLOWS or instance.n_flows > MAX_AMOUNTS:
            return None
        program = cls(work, upper)
        return program if len(program._flow) <= MAX_AMOUNTS else None

    def solve(
        self, solver: str, time_limit: TimeLimit, tolerance: Tolerance = EXACT
    ) -> tuple[int, SwitchSchedule | None]:
        """A lower bound, and the best schedule that the solver has found."""
        work, builder = self.work, Builder()
        amounts = builder.columns(len(self._flow), integer=True)
        # [switch, event]: how many rounds the clock is past `_first_round`.
        room = self._high // work.fabric.periods[:, None] - self._first_round
        clocks = builder.columns(room.size, upper=room.ravel(), integer=True).reshape(room.shape)
        self._assign(builder, amounts)
        self._fit_ports(builder, amounts, clocks)
        self._complete(builder, amounts, clocks)

        program = replace(builder.build(), gap=tolerance.solver_gap(self.upper, work.solo_cost))
        solution = solve(program, solver, time_limit.share(SOLVER_SHARE))
        lower = work.solo_cost + bound_below(self.upper - work.solo_cost, solution, solver)
        if solution.x is not None:
            with contextlib.suppress(InvalidSchedule, OutOfTime):  # its tolerances may have hidden a fault
                return lower, self._schedule(solution.x[amounts], solution.x[clocks], time_limit)
        return lower, None

    def _assign(self, builder: Builder, amounts: Ints) -> None:
        """Each flow or coflow takes one switch, where each of its flows sends all of its units."""
        instance, fabric = self.work.instance, self.work.fabric
        part = self.work.part_of_flow
        one_each = builder.rows(int(part.max()) + 1, 1, 1)  # each part is on one switch
        for h in range(fabric.count):
            on_it = builder.columns(len(one_each), upper=1, integer=True)  # [part]
            builder.entries(one_each, on_it)
            # A flow's amounts on this switch add up to its size if its part is on it, and else to 0.
            demands = builder.rows(instance.n_flows, 0, 0)
            here = self._switch == h
            builder.entries(demands, on_it[part], -instance.size)
            builder.entries(demands[self._flow[here]], amounts[here])

    def _fit_ports(self, builder: Builder, amounts: Ints, clocks: Ints) -> None:
        """On each switch, no port's load in a block passes the rounds between the block's two events."""
        instance = self.work.instance
        shape = *clocks[:, 1:].shape, instance.n_ports  # [switch, block, port]
        switch, block, _ = np.indices(shape).reshape(3, -1)
        # load + clock at the block's start - clock at its end <= the difference of the two events' first rounds.
        rows = builder.rows(len(block), upper=np.diff(self._first_round)[switch, block])
        builder.entries(rows, clocks[switch, block])
        builder.entries(rows, clocks[switch, block + 1], -1)
        for ends in (instance.src, instance.dst):
            builder.entries(rows.reshape(shape)[self._switch, self._block, ends[self._flow]], amounts)

    def _complete(self, builder: Builder, amounts: Ints, clocks: Ints) -> None:
        """A coflow sends only in the blocks in which it is active, and completes no earlier than those end."""
        work, periods = self.work, self.work.fabric.periods
        instance, n_blocks = work.instance, len(self._low) - 1
        weights = np.array(instance.whole_weights, dtype=float)
        # [coflow], in ticks: how much later it completes than it could alone. These carry the whole objective.
        waits = builder.columns(len(weights), weights, upper=self._latest - work.alone, integer=True)
        active = builder.columns(len(weights) * n_blocks, upper=1, integer=True).reshape(len(weights), n_blocks)

        # Once it is no longer active, it stays so.
        falling = builder.rows(active[:, 1:].size, lower=0)
        builder.entries(falling, active[:, :-1].ravel())
        builder.entries(falling, active[:, 1:].ravel(), -1)

        # A flow's amount is at most its size, and nothing unless its coflow is active.
        sending = builder.rows(len(amounts), upper=0)
        builder.entries(sending, amounts)
        builder.entries(sending, active[instance.owner[self._flow], self._block], -instance.size[self._flow])

        # If active: alone + wait >= period * (first round + clock) at the block's end. If not, `most` lifts that.
        # Only a block that can end after the coflow's time alone needs a row, and then one for each switch.
        can_delay = self._high[1:] > work.alone[:, None]  # [coflow, block]
        coflow, switch, block = np.nonzero(np.broadcast_to(can_delay[:, None], (len(weights), len(periods), n_blocks)))
        most = self._high[block + 1] - work.alone[coflow]
        rows = builder.rows(
            len(most), upper=self._high[block + 1] - periods[switch] * self._first_round[switch, block + 1]
        )
        builder.entries(rows, clocks[switch, block + 1], periods[switch])
        builder.entries(rows, waits[coflow], -1)
        builder.entries(rows, active[coflow, block], most)

    def _schedule(self, amounts: Floats, clocks: Floats, time_limit: TimeLimit) -> SwitchSchedule:
        """Edge colouring turns the amounts of each block into rounds."""
        instance = self.work.instance
        whole = np.round(amounts).astype(np.int64)
        begins = self._first_round + np.round(clocks).astype(np.int64)  # [switch, event]: the rounds before it
        runs = []
        for h, b in np.ndindex(begins.shape):
            here = (self._switch == h) & (self._block == b) & (whole > 0)
            if here.any():
                runs.append((h, coloured(instance, self._flow[here], whole[here], int(begins[h, b]), time_limit)))
        return joined(instance, self.work.fabric, runs)
