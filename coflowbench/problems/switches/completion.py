"""The optimum of the weighted completion time, and the parallel inequalities that it uses.

The search goes through these stages until its bounds meet.

    stage                         runs if                              gives
    1 partition of all coflows    they are whole, and few              mostly the optimum
    2 partitions of groups        they are whole, and many             inequalities
    3 the quadratic bound         they are whole                       an inequality
    4 parallel inequalities       always                               inequalities
    5 shares of the ports         the instance is not huge             inequalities
    6 the pooled switch           it could raise the bound             an inequality
    7 annealing                   the flows are few enough             a schedule
    8 each switch's own search    coflows are whole                    a schedule
    9 an integer program          it is small                          both, on the solver's word

After each, an LP adds up the inequalities so far.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.switches import partition
from coflowbench.problems.switches.events import EventProgram
from coflowbench.problems.switches.flow_annealing import FlowAnnealing
from coflowbench.problems.switches.inequalities import Combination, WaitInequality, on_its_own, strongest
from coflowbench.problems.switches.loads import SearchState, SwitchWorkload
from coflowbench.problems.switches.local_search import LocalSearch
from coflowbench.problems.switches.partition import group_inequalities, pooled_inequality
from coflowbench.problems.switches.port_shares import port_inequalities
from coflowbench.problems.switches.quadratic import quadratic_inequality
from coflowbench.problems.switches.textbook import RoundProgram


@dataclass(frozen=True)
class TimeShares:
    """Each is a share of the time that is left when its turn comes."""

    partition: float = 0.8
    polish: float = 0.25
    groups: float = 0.3
    quadratic: float = 0.5
    parallel: float = 0.1
    ports: float = 0.5
    pooled: float = 0.6
    annealing: float = 0.3
    integer_program: float = 0.7


@dataclass(frozen=True)
class OptimumParams:
    cutting_rounds: int = 40
    cuts_a_round: int = 40
    annealing_runs: int = 4
    few_variables: int = 2000
    """Up to so many, the time-indexed program is tried before the one over events, whose LP is weaker."""
    most_variables: int = 20_000
    """A larger integer program rarely passes the other bounds within a minute."""


SHARES, PARAMS = TimeShares(), OptimumParams()


class CompletionSearch:
    def __init__(self, work: SwitchWorkload, bounds: SearchState, solver: str, time_limit: TimeLimit) -> None:
        self.work, self.bounds, self.solver, self.time_limit = work, bounds, solver, time_limit
        self.inequalities: list[WaitInequality] = []

    def run(self) -> None:
        self._take(Combination(self.work.solo_cost, {}))
        stages = [self._parallel, self._ports, self._pooled, self._anneal]
        if not self.work.fabric.whole_flows:
            stages = [self._partition if self._few_coflows() else self._groups, self._quadratic, *stages, self._polish]
        stages.append(self._integer_program)
        for stage in stages:
            if self.bounds.is_open and not self.time_limit.passed:
                stage()

    def _few_coflows(self) -> bool:
        affordable = min(partition.PARAMS.most_work, partition.PARAMS.work_a_second * self.time_limit.left)
        n_coflows = int(np.count_nonzero(self.work.table_weights))
        return n_coflows > 0 and partition.partition_work(self.work, n_coflows) <= affordable

    def _take(self, combination: Combination) -> None:
        self.bounds.raise_to(combination.bound, combination.certificate())

    def _add(self, inequalities: list[WaitInequality]) -> Floats:
        """Returns the waits that the LP then finds."""
        self.inequalities += inequalities
        combination, waits = strongest(self.work, self.inequalities, self.solver, self.time_limit)
        self._take(combination)
        return waits

    def _local_search(self, share: float) -> LocalSearch:
        return LocalSearch(self.work, self.time_limit.share(share), self.bounds.offer, self.bounds.goal)

    def _partition(self) -> None:
        whole = partition.Partition(self.work, np.flatnonzero(self.work.table_weights))
        for inequality in whole.close(self.solver, self.time_limit.share(SHARES.partition), self.bounds.offer):
            self._take(on_its_own(self.work, inequality))
            if not self.bounds.is_open:
                break
        self.inequalities.append(whole.inequality)

    def _polish(self) -> None:
        self._local_search(SHARES.polish).polish_each_switch(self.bounds.best)

    def _groups(self) -> None:
        self._add(list(group_inequalities(self.work, self.time_limit.share(SHARES.groups))))

    def _quadratic(self) -> None:
        if inequality := quadratic_inequality(self.work, self.time_limit.share(SHARES.quadratic)):
            self._add([inequality])

    def _parallel(self) -> None:
        time_limit, separation = self.time_limit.share(SHARES.parallel), ParallelInequalities(self.work)
        waits = self._add([])
        for _ in range(PARAMS.cutting_rounds):
            if time_limit.passed or not self.bounds.is_open:
                break
            if not (violated := separation.violated_by(waits, PARAMS.cuts_a_round)):
                break
            waits = self._add(violated)

    def _ports(self) -> None:
        time_limit = self.time_limit.share(SHARES.ports)
        if found := port_inequalities(self.work, self.bounds.best, self.inequalities, self.solver, time_limit):
            self._add(found)

    def _pooled(self) -> None:
        time_limit = self.time_limit.share(SHARES.pooled)
        if inequality := pooled_inequality(self.work, self.bounds.best, self.bounds.lower, self.solver, time_limit):
            self._take(on_its_own(self.work, inequality))
            self._add([inequality])

    def _anneal(self) -> None:
        if FlowAnnealing.fits(self.work):
            self._local_search(SHARES.annealing).until_done(self.bounds.best, PARAMS.annealing_runs)

    def _integer_program(self) -> None:
        """With a variable for each round if the flows are short, and else with one for each block between events."""
        by_rounds = RoundProgram.of_sum(self.work, self.bounds.upper)
        is_short = by_rounds.n_variables <= PARAMS.few_variables
        by_events = None if is_short else EventProgram.if_small(self.work, self.bounds.upper)
        if by_events or by_rounds.n_variables <= PARAMS.most_variables:
            program = by_events or by_rounds
            time_limit = self.time_limit.share(SHARES.integer_program)
            lower, schedule = program.solve(self.solver, time_limit, self.bounds.tolerance)
            self.bounds.offer(schedule)
            self.bounds.raise_to(lower)


# The parallel inequalities of one port (Queyranne 1993, and Eastman, Even and Isaacs 1964 for several machines).
#
# Take some coflows on a port, with the total load L and the first release r. At the summed speed S, the mean time at
# which that load is sent is at least r + L / 2S. A coflow completes at least its lag after its own mean time.


LEAST_VIOLATION = 1e-4
"""As a share of the inequality's bound."""


class ParallelInequalities:
    def __init__(self, work: SwitchWorkload) -> None:
        self.work = work
        items, n_coflows = work.items, work.instance.n_coflows
        places, place = np.unique(items.port * n_coflows + items.coflow, return_inverse=True)
        self._port, self._coflow = np.divmod(places, n_coflows)  # an entry for each coflow on each port
        self._load = np.bincount(place, items.size).astype(np.int64)
        self._squares = np.zeros(len(places), dtype=object)
        np.add.at(self._squares, place, items.size.astype(object) ** 2)
        self._unit_time = work.fabric.ticks / sum(work.fabric.speeds)  # the ticks for one unit, at the summed speed
        self._fastest = int(work.fabric.periods.min())
        load = self._load.astype(float)
        # [entry], in ticks: from its mean time to its end, if it is sent at the summed speed, or each item at the
        # highest.
        self._lag = np.maximum(load * float(self._unit_time), self._squares.astype(float) / load * self._fastest) / 2

    def violated_by(self, waits: Floats, most: int) -> list[WaitInequality]:
        """At most two for each port, and the worst first. The candidates are the coflows up to some mean time."""
        work, found = self.work, []
        mean = (work.alone + waits)[self._coflow] - self._lag
        counted = np.flatnonzero(work.instance.relative_weights[self._coflow] > 0)
        order = counted[np.lexsort((mean[counted], self._port[counted]))]
        for entries in np.split(order, np.flatnonzero(np.diff(self._port[order])) + 1):
            load = self._load[entries].astype(float)
            # Entry n of these arrays is for the first n + 1 coflows: their load, and their first release.
            total = load.cumsum()
            begin = np.minimum.accumulate(work.instance.releases[self._coflow[entries]])
            needed = begin * work.fabric.ticks + total * float(self._unit_time) / 2
            violation = 1 - (load * mean[entries]).cumsum() / total / needed
            # Take the set that is violated by the largest share, and also the one that is violated by the largest
            # amount.
            if violation.max() > LEAST_VIOLATION:
                shortfall = violation * needed * total
                found.append((violation.max(), entries[: 1 + violation.argmax()]))
                if shortfall.argmax() != violation.argmax():
                    found.append((violation[shortfall.argmax()], entries[: 1 + shortfall.argmax()]))
        return [self._inequality(entries) for _, entries in sorted(found, key=lambda each: -each[0])[:most]]

    def _inequality(self, entries: Ints) -> WaitInequality:
        """For these entries of one port, in exact arithmetic."""
        work, coflows, loads = self.work, self._coflow[entries], self._load[entries].tolist()
        top, bottom = self._unit_time.as_integer_ratio()
        squares = zip(loads, self._squares[entries].tolist(), strict=True)
        twice = sum(loads) ** 2 * top + sum(max(load**2 * top, own * self._fastest * bottom) for load, own in squares)
        begin = int(work.instance.releases[coflows].min()) * work.fabric.ticks
        bound = begin * sum(loads) + math.ceil(Fraction(twice, 2 * bottom))
        proof = {"kind": "parallel", "port": int(self._port[entries[0]])}
        return WaitInequality.on_completions(work, coflows, self._load[entries], bound, proof)
