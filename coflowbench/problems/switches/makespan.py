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
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import InvalidSchedule
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.optimum.search.mip import TRUSTED_COST
from coflowbench.problems.switches.blocks import Blocks
from coflowbench.problems.switches.branching import Branching, Undecided
from coflowbench.problems.switches.loads import Workload
from coflowbench.problems.switches.placement import shortest
from coflowbench.problems.switches.progress import Bounds
from coflowbench.problems.switches.windows import Windows
from coflowbench.solvers.dispatch import solve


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
    work, greedy = windows.work, windows.greedy({})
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
    def __init__(self, work: Workload, bounds: Bounds, solver: str, time_limit: TimeLimit) -> None:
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
                if self.bounds.certified < self.bounds.upper and not self.time_limit.passed:
                    stage()

    def _pack(self) -> None:
        self.bounds.offer(short_schedule(self.windows, self.time_limit, self.bounds.offer, seed=1))

    def _prices(self) -> None:
        if Blocks.fits(self.work):
            found = Blocks(self.work, self.bounds.certified).priced_bound(self.solver, self.time_limit)
            if found:
                self.bounds.raise_to(*found)

    def _branch(self) -> None:
        time_limit, by_fullness = self.time_limit.share(PARAMS.branching_share), np.argsort(-self.windows.ends)
        for chosen in (*by_fullness[: PARAMS.single_windows, None], by_fullness):
            with contextlib.suppress(Undecided):
                while self.bounds.certified < self.bounds.upper and self._branch_once(chosen, time_limit):
                    pass

    def _branch_once(self, chosen: Ints, time_limit: TimeLimit) -> bool:
        """Whether it has found a shorter schedule."""
        bounds, windows, upper = self.bounds, self.windows, self.bounds.upper
        branching = Branching(windows, chosen, upper, time_limit)
        if (given := branching.assignment()) is None:
            bounds.raise_to(upper, branching.proof())
        elif windows.makespan(switch := windows.greedy(given)) < upper:
            bounds.offer(shortest(self.work.instance, self.work.fabric, windows.flow_switches(switch), self.time_limit))
        return bounds.upper < upper

    def _integer_programs(self) -> None:
        """Bisection. Where a program is left undecided, it goes on with later ends, which are easier to meet."""
        bounds, periods = self.bounds, self.work.fabric.periods
        undecided = 0
        while Blocks.fits(self.work) and (least := max(bounds.lower, undecided)) < bounds.upper:
            self.time_limit.enforce()
            end = (least + bounds.upper - 1) // 2
            blocks = Blocks(self.work, end)
            solution = solve(blocks.builder.build(), self.solver, self.time_limit.share(PARAMS.program_share))
            next_end = int(((end // periods + 1) * periods).min())
            if solution.x is not None:
                with contextlib.suppress(InvalidSchedule):
                    bounds.offer(blocks.schedule(solution.x, self.time_limit))
            if solution.infeasible and self.work.instance.horizon <= TRUSTED_COST:
                bounds.raise_to(next_end)
            elif bounds.upper > end:
                undecided = next_end
