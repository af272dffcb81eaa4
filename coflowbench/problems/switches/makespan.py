"""The optimum of the makespan. It goes through these stages until its bounds meet.

stage                        runs if                gives
1 the fullest window         always                 a bound
2 greedy, then annealing     always                 a schedule
3 prices                     there is one switch    a bound
4 depth-first search         there are several      both
5 the integer program        it is not huge         both, on the solver's word
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import InvalidSchedule
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.problems.switches.loads import SearchState, SwitchWorkload
from coflowbench.problems.switches.placement import coloured, joined, shortest
from coflowbench.problems.switches.windows import Windows
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder


@dataclass(frozen=True)
class MakespanParams:
    single_windows: int = 4
    """The depth-first search tries so many of the fullest windows by themselves, before all together."""
    annealing_share: float = 0.6
    branching_share: float = 0.3
    program_share: float = 0.5
    """Of the time that is left, for the annealing, the depth-first search, and for each integer program."""


PARAMS = MakespanParams()


def makespan_of(schedule: SwitchSchedule) -> int:
    return max(schedule.end_ticks, default=0)


def short_schedule(
    windows: Windows, time_limit: TimeLimit, report: Callable[[SwitchSchedule], None], seed: int = 0
) -> SwitchSchedule:
    """The greedy assignment, and then a better one by annealing. The effort is counted in steps."""
    work = windows.work
    greedy = windows.greedy({})
    best = shortest(work.instance, work.fabric, windows.flow_switches(greedy), time_limit)
    report(best)
    bound = int(max(windows.ends.max(), work.alone.max()))
    if work.fabric.count == 1:
        return best
    switch = windows.descend(greedy, bound, seed, time_limit.share(PARAMS.annealing_share))
    if switch is not greedy:
        with contextlib.suppress(OutOfTime):
            found = shortest(work.instance, work.fabric, windows.flow_switches(switch), time_limit)
            best = min(best, found, key=makespan_of)
    return best


class MakespanSearch:
    def __init__(self, work: SwitchWorkload, bounds: SearchState, solver: str, time_limit: TimeLimit) -> None:
        self.work, self.bounds, self.solver, self.time_limit = work, bounds, solver, time_limit

    def run(self) -> None:
        self.bounds.raise_to(int(self.work.alone.max(initial=0)), {"kind": "alone"})
        if not self.bounds.is_open:
            return
        self.windows = windows = Windows(self.work)
        fullest = windows.ends.argmax()
        proof = {"kind": "window", "port": int(windows.port[fullest]), "release": int(windows.release[fullest])}
        self.bounds.raise_to(int(windows.ends[fullest]), proof)
        exact = self._prices if self.work.fabric.count == 1 else self._branch
        with contextlib.suppress(OutOfTime):
            for stage in (self._pack, exact, self._integer_programs, exact):  # the solver's schedule may have a proof
                if self.bounds.certified < self.bounds.target and not self.time_limit.passed:
                    stage()

    def _pack(self) -> None:
        self.bounds.offer(short_schedule(self.windows, self.time_limit, self.bounds.offer, seed=1))

    def _prices(self) -> None:
        if MakespanProgram.fits(self.work):
            found = MakespanProgram(self.work, self.bounds.certified).priced_bound(self.solver, self.time_limit)
            if found:
                self.bounds.raise_to(*found)

    def _branch(self) -> None:
        time_limit = self.time_limit.share(PARAMS.branching_share)
        by_fullness = np.argsort(-self.windows.ends)
        single_windows = by_fullness[: PARAMS.single_windows, None]  # each row is a choice of one window
        for chosen in (*single_windows, by_fullness):
            with contextlib.suppress(TooManySteps):
                while self.bounds.certified < self.bounds.target and self._branch_once(chosen, time_limit):
                    pass

    def _branch_once(self, chosen: Ints, time_limit: TimeLimit) -> bool:
        """Whether it has found a shorter schedule."""
        bounds, windows, upper = self.bounds, self.windows, self.bounds.upper
        branching = Branching(windows, chosen, bounds.target, time_limit)
        given = branching.assignment()
        if given is None:
            bounds.raise_to(branching.end, branching.proof())
        else:
            # The search may have seen only some of the parts and windows, so its answer need not be better.
            switch = windows.greedy(given)
            if windows.makespan(switch) < upper:
                flow_switches = windows.flow_switches(switch)
                bounds.offer(shortest(self.work.instance, self.work.fabric, flow_switches, self.time_limit))
        return bounds.upper < upper

    def _integer_programs(self) -> None:
        """Bisection. Where a program is left undecided, it goes on with later ends, which are easier to meet."""
        bounds, periods = self.bounds, self.work.fabric.periods
        undecided = 0  # the ends below this tick are not tried again
        while MakespanProgram.fits(self.work) and bounds.is_open and undecided < bounds.upper:
            self.time_limit.enforce()
            least = max(bounds.lower, undecided)
            end = (least + bounds.upper - 1) // 2
            blocks = MakespanProgram(self.work, end)
            solution = solve(blocks.builder.build(), self.solver, self.time_limit.share(PARAMS.program_share))
            # A schedule ends when some round does. This is the first such tick after `end`.
            next_end = int(((end // periods + 1) * periods).min())
            if solution.x is not None:
                with contextlib.suppress(InvalidSchedule):
                    bounds.offer(blocks.schedule(solution.x, self.time_limit))
            if solution.infeasible:
                bounds.raise_to(next_end)
            elif bounds.upper > end:
                undecided = next_end


# The program that decides whether a bipartite instance can end by a given tick.
#
# On each switch, the releases cut time into blocks. By König's theorem, amounts that overfill no port in any block can
# be sent. So the program has each part's switch, and each flow's amount in each block. It does not grow with the sizes.


MAX_AMOUNTS = 300_000
PRICE_RESOLUTION = 2**40
"""The largest price becomes this whole number."""


class _SwitchBlocks(NamedTuple):
    """What one switch has in the program."""

    starts: Ints  # [block]: the rounds before it
    flow: Ints  # [amount]
    block: Ints  # [amount]
    amounts: Ints  # [amount]: its column
    capacity: Ints  # [block * n_ports + port]: its row


class MakespanProgram:
    """The program, for the tick `end`. It has no objective."""

    @staticmethod
    def fits(work: SwitchWorkload) -> bool:
        instance = work.instance
        n_blocks = len(np.unique(instance.releases[instance.owner]))
        return (
            instance.bipartite and work.fabric.count * n_blocks * max(instance.n_flows, instance.n_ports) <= MAX_AMOUNTS
        )

    def __init__(self, work: SwitchWorkload, end: int) -> None:
        self.work = work
        self.builder = Builder()
        # Each part takes one switch. Every switch adds its own binaries to these rows.
        one_each = self.builder.rows(int(work.part_of_flow.max()) + 1, 1, 1)
        self._switches = [self._add_switch(h, end, one_each) for h in range(work.fabric.count)]

    def _add_switch(self, h: int, end: int, one_each: Ints) -> _SwitchBlocks:
        instance, fabric, builder = self.work.instance, self.work.fabric, self.builder
        releases = fabric.rounds_before(instance.releases[instance.owner])[h]  # [flow], in this switch's rounds
        last_round = end // fabric.periods[h]
        starts, first_block = np.unique(releases, return_inverse=True)
        lengths = np.diff(np.minimum(starts, last_round), append=last_round)  # [block], in rounds
        # A block that no port could fill is as good as any longer one, and a small number suits the solver.
        lengths[:-1] = np.minimum(lengths[:-1], instance.degree.max() + 1)

        # A flow has an amount in each block from its release on. In a single block, that is 0 or its size anyway.
        flow = np.repeat(np.arange(instance.n_flows), len(starts) - first_block)
        block = ranges(first_block, np.full_like(first_block, len(starts)))
        on_it = builder.columns(len(one_each), upper=1, integer=True)  # [part]
        amounts = builder.columns(len(flow), integer=len(starts) > 1)
        builder.entries(one_each, on_it)

        # A flow's amounts add up to its size if its part is on this switch, and else to 0.
        demands = builder.rows(instance.n_flows, 0, 0)
        builder.entries(demands[flow], amounts)
        builder.entries(demands, on_it[self.work.part_of_flow], -instance.size)

        # No port's load in a block passes the block's length.
        capacity = builder.rows(len(starts) * instance.n_ports, upper=lengths.repeat(instance.n_ports))
        for ends in (instance.src, instance.dst):
            builder.entries(capacity[block * instance.n_ports + ends[flow]], amounts)
        return _SwitchBlocks(starts, flow, block, amounts, capacity)

    def schedule(self, x: Floats, time_limit: TimeLimit) -> SwitchSchedule:
        """Raises `InvalidSchedule` if the solver's tolerances have hidden a fault."""
        instance, runs = self.work.instance, []
        for h, (starts, flow, block, columns, _) in enumerate(self._switches):
            amounts = np.round(x[columns]).astype(np.int64)
            for b in np.unique(block[amounts > 0]):
                here = (block == b) & (amounts > 0)
                runs.append((h, coloured(instance, flow[here], amounts[here], int(starts[b]), time_limit)))
        return joined(instance, self.work.fabric, runs)

    def priced_bound(self, solver: str, time_limit: TimeLimit) -> tuple[int, dict[str, Any]] | None:
        """On one switch: the LP that lengthens the last block as little as it can. Its duals prove the bound."""
        instance = self.work.instance
        [(starts, flow, block, _, capacity)] = self._switches
        overtime = self.builder.columns(1, cost=1)
        self.builder.entries(capacity[-instance.n_ports :], overtime.repeat(instance.n_ports), -1)
        program = self.builder.build()
        solution = solve(replace(program, integer=np.zeros_like(program.integer)), solver, time_limit)
        if solution.y is None:
            return None
        duals = (-solution.y[capacity]).clip(0)
        if not duals[-instance.n_ports :].any():
            return None
        # [block, port]: a whole price for each round. The bound is worked out from these alone, so it is exact.
        prices = np.round(duals / duals.max() * PRICE_RESOLUTION).astype(np.int64).reshape(len(starts), -1)
        # Each unit of a flow pays for both of its ports, at least as much as in its cheapest block.
        cheapest = np.full(instance.n_flows, 2 * PRICE_RESOLUTION)
        np.minimum.at(cheapest, flow, prices[block, instance.src[flow]] + prices[block, instance.dst[flow]])
        worth = prices.astype(object).sum(axis=1)  # [block]: the price of one round on all ports
        if not worth[-1]:
            return None
        # The flows cannot pay more than all rounds are worth. So the last block must be long enough for what the others
        # leave.
        unpaid = cheapest.astype(object) @ instance.size - (worth[:-1] * np.diff(starts)).sum()
        last_round = int(starts[-1]) + math.ceil(Fraction(int(unpaid), int(worth[-1])))
        listed = [[b, port, int(prices[b, port])] for b, port in np.argwhere(prices).tolist()]
        return last_round * int(self.work.fabric.periods[0]), {"kind": "prices", "prices": listed}


# Depth-first search for an assignment that ends before a given tick. If there is none, the search is the proof.


MOST_PARTS = 200
"""Only the largest are assigned. Leaving the others out can only make room."""
MOST_STEPS = 2_000_000
"""Limit on the entries that one search looks at, which is about a second."""


class TooManySteps(Exception):
    """The search has passed its limit."""


class Branching:
    """On the parts of some windows. Switches of one speed are interchangeable while they are empty."""

    def __init__(self, windows: Windows, chosen: Ints, end: int, time_limit: TimeLimit) -> None:
        entries = windows.entries
        self.windows, self.end, self.time_limit = windows, end, time_limit
        counted = np.isin(entries.window, chosen)  # [entry]
        largest = np.zeros(len(windows.largest), dtype=np.int64)  # [part]: its largest item in these windows
        np.maximum.at(largest, windows.part[counted], entries.size[counted])
        self.parts = np.argsort(-largest, kind="stable")[: min(np.count_nonzero(largest), MOST_PARTS)].tolist()
        self._needs = []  # for each of those parts, its items as (window, size)
        for part in self.parts:
            own = range(entries.first[part], entries.first[part + 1])
            self._needs.append([(int(entries.window[n]), int(entries.size[n])) for n in own if counted[n]])
        # [switch][window]: the rounds that are still free between the window's release and `end`.
        self._room = ((end - 1) // entries.periods[:, None] - entries.begin).tolist()
        self._periods = entries.periods.tolist()
        self._chosen: list[int] = []  # the switches of the first parts
        self._steps = self._deepest = 0

    def assignment(self) -> dict[int, int] | None:
        """The switches of its parts, or None if there are none that fit. Raises `TooManySteps`."""
        try:
            return dict(zip(self.parts, self._chosen, strict=True)) if self._extend() else None
        except OutOfTime:
            raise TooManySteps from None

    def proof(self) -> dict[str, Any]:
        """That there is no assignment. It names only the parts that the search reached, and their windows."""
        needed = sorted({window for needs in self._needs[: self._deepest + 1] for window, _ in needs})
        windows = np.column_stack([self.windows.port, self.windows.release])[needed].tolist()
        return {"kind": "assignments", "end": self.end, "branched": self.parts[: self._deepest + 1], "windows": windows}

    def _extend(self) -> bool:
        """Whether the remaining parts fit. If they do, `_chosen` holds the switches of all."""
        depth = len(self._chosen)
        if depth == len(self.parts):
            return True
        self.time_limit.enforce()
        self._deepest = max(self._deepest, depth)
        needs = self._needs[depth]
        empty_speeds = set()  # the periods of the empty switches that were tried here
        for h, room in enumerate(self._room):
            if h not in self._chosen:
                if self._periods[h] in empty_speeds:
                    continue
                empty_speeds.add(self._periods[h])
            self._steps += 1 + len(needs)
            if self._steps > MOST_STEPS:
                raise TooManySteps
            if any(room[window] < size for window, size in needs):
                continue
            self._take(room, needs, 1)
            self._chosen.append(h)
            if self._extend():
                return True
            self._chosen.pop()
            self._take(room, needs, -1)
        return False

    @staticmethod
    def _take(room: list[int], needs: list[tuple[int, int]], sign: int) -> None:
        for window, size in needs:
            room[window] -= sign * size
