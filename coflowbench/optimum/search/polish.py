"""Local search on the completion order, with insertion moves that are evaluated by the order LP."""

from __future__ import annotations

import bisect
import contextlib
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.colouring import colour_blocks
from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.schedule import InvalidSchedule, Schedule
from coflowbench.optimum.bounds.all_sets import order_makespans
from coflowbench.optimum.search.order_lp import INTEGRAL, OrderLp, most_fractional
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.models.blocks import Blocks, Completion
from coflowbench.solvers.program import Program


@dataclass(frozen=True)
class PolishParams:
    """The neighbourhood, and the effort of turning the best order's LP into a schedule."""

    reach: int = 4
    """How many places a move may shift a coflow."""
    passes: int = 3
    """An order's LP is solved at most so often, as its completions move past releases."""
    lp_overhead: int = 100
    """Setting up an LP is as much work as this many variables."""
    mip_variables: int = 7000
    """Up to this size, a dive and a MIP make the amounts whole. Beyond it, ejection chains are quicker and better."""
    dive_lps: int = 200
    dive_work: int = 100_000
    """The dive for whole amounts may solve so many LPs, with so many variables in all."""
    mip_gap: float = 3e-4
    mip_share: float = 0.3
    """The MIP that rounds the rest stops at this relative gap, or after this share of the time that is left."""


PARAMS = PolishParams()


def crossover(orders: Ints, costs: Floats) -> Ints:
    """The best of two orders of the same coflows. Both arrays are [order, place].

    The orders are cut wherever both have passed the same set of coflows. Each stretch between two cuts then comes from
    the order in which it costs less.
    """
    one, other = orders
    place_in_one = np.zeros(one.max() + 1, dtype=np.int64)
    place_in_one[one] = np.arange(len(one))
    same_set_so_far = np.maximum.accumulate(place_in_one[other]) == np.arange(len(one))
    stretch = np.append(0, np.cumsum(same_set_so_far[:-1]))  # of each place
    one_is_cheaper = np.bincount(stretch, costs[0]) <= np.bincount(stretch, costs[1])
    return np.where(one_is_cheaper[stretch], one, other)


class Polisher:
    """Here a release may be postponed to let an earlier completion slip, so every order is feasible.

    `guess` estimates an order's cost, so that the most promising neighbours go first. The default is the port bound.
    """

    def __init__(
        self, instance: Instance, time_limit: TimeLimit, guess: Callable[[Sequence[int]], float] | None = None
    ) -> None:
        self.instance, self.time_limit, self._guess = instance, time_limit, guess
        self.work = 0
        self._releases = sorted(set(instance.releases.tolist()))
        self._lp = OrderLp(time_limit)
        self._tried: set[tuple[int, ...]] = set()
        self._order: tuple[int, ...] = ()
        self._value = math.inf
        self._times: list[int] = []
        self._latest_times: list[int] = []  # of the order that was tried last
        self._rounded_value = math.inf  # the best value when `improve` last ended

    def improve(self, suggestion: Sequence[int], work: int, best: Schedule) -> Schedule:
        """Try an order, then moves from the best one until LPs of `work` variables are spent."""
        stop = self.work + work
        with contextlib.suppress(OutOfTime, InvalidSchedule):  # the second, from sizes past a float's precision
            self._try(tuple(suggestion))
            while self.work < stop and any(map(self._try, takewhile(lambda _: self.work < stop, self._neighbours()))):
                pass
            before, self._rounded_value = self._rounded_value, self._value
            if self._value < min(before, float(best.cost / self.instance.cost_unit)):
                best = min(best, self._schedule(), key=lambda schedule: schedule.cost)
        return best

    def offspring(self, suggestion: Sequence[int]) -> list[int]:
        """Try an order, and cross it with the best before it, by what their LPs cost. `improve` takes the outcome."""
        known = self._order, self._times
        with contextlib.suppress(OutOfTime):
            self._latest_times = []
            self._try(tuple(suggestion))
        if not (known[0] and self._latest_times):
            return list(suggestion)
        orders, times = np.array([known[0], suggestion]), np.array([known[1], self._latest_times])
        return list(crossover(orders, self.instance.relative_weights[orders] * times).tolist())

    def _schedule(self) -> Schedule:
        """Meet the best order's completions, rounded up, or come as close as whole amounts allow."""
        steps = [Completion(i, time, time) for i, time in zip(self._order, self._times, strict=True)]
        blocks = Blocks(self.instance, steps)
        program, is_small = blocks.program(), blocks.n_variables <= PARAMS.mip_variables
        dive_lps = min(PARAMS.dive_lps, PARAMS.dive_work // blocks.n_variables) if is_small else 0
        x = self._lp.whole_amounts(program, blocks.low.astype(float), dive_lps)
        if is_small and x is not None and most_fractional(x) is not None:
            x = self._rounded_by_mip(program.lp, x, blocks.n_blocks + 1)
        if x is None:
            raise OutOfTime("the solver did not confirm the order's completions")
        amounts = blocks.amounts(x) if is_small else round_by_ejection(blocks, x, self.time_limit)
        return colour_blocks(self.instance, *blocks.variables, amounts, blocks.low, self.time_limit)

    def _rounded_by_mip(self, lp: Program, x: Floats, n_times: int) -> Floats | None:
        """Each amount goes up or down, with the least delay that the solver finds without branching."""
        lower, upper = np.floor(x + INTEGRAL), np.ceil(x - INTEGRAL)
        upper[:n_times] = np.inf
        nearby = replace(lp, lower=lower, upper=upper, integer=np.ones(len(x), dtype=bool))
        solver = Highs(mip_max_nodes=1, mip_rel_gap=PARAMS.mip_gap).load(nearby)
        return solver.solve(self.time_limit.share(PARAMS.mip_share)).x

    def _neighbours(self) -> Iterator[tuple[int, ...]]:
        """The orders one move away whose port bound leaves room for a gain, the cheapest first."""
        order = self._order
        moved = set()
        for a, coflow in enumerate(order):
            rest = order[:a] + order[a + 1 :]
            places = range(max(0, a - PARAMS.reach), min(len(order), a + PARAMS.reach + 1))
            moved |= {(*rest[:b], coflow, *rest[b:]) for b in places}
        bounds = [(self._port_cost(other), other) for other in moved - self._tried]
        hopeful = [other for bound, other in sorted(bounds) if bound < self._value]
        return iter(sorted(hopeful, key=self._guess) if self._guess else hopeful)

    def _port_cost(self, order: Sequence[int]) -> int:
        makespans = order_makespans(self.instance, order)
        return sum(self.instance.whole_weights[i] * time for i, time in zip(order, makespans, strict=True))

    def _try(self, order: tuple[int, ...]) -> bool:
        if order in self._tried:
            return False
        self._tried.add(order)
        before = self._value
        makespans = times = order_makespans(self.instance, order)
        for _ in range(PARAMS.passes):  # a completion that postpones a release is moved behind it
            after = [self._releases[bisect.bisect_left(self._releases, time) - 1] for time in times]
            steps = [
                Completion(i, max(makespan, r + 1), self.instance.horizon)
                for i, makespan, r in zip(order, makespans, after, strict=True)
            ]
            blocks = Blocks(self.instance, steps)
            blocks.high[:] = 2 * self.instance.horizon
            solution = self._lp.solve(blocks.program(), vertex=False)
            self.work += blocks.n_variables + PARAMS.lp_overhead
            if solution.x is None:
                break
            times = np.maximum.accumulate(np.ceil(solution.x[blocks.completions] - 1e-3)).astype(np.int64).tolist()
            self._latest_times = times
            if (value := solution.objective * blocks.weight_scale) < self._value * (1 - 1e-9):
                self._order, self._value, self._times = order, value, times
            if all(
                bisect.bisect_left(self._releases, t) == bisect.bisect_left(self._releases, s.low)
                for t, s in zip(times, steps, strict=True)
            ):
                break
        return self._value < before


# Whole amounts from an order LP's fractional ones, by ejection chains.
#
# Rounding down leaves some units over. Such a unit takes a block in which one of its ports has room, and ejects a unit
# from its other port, which then looks for a block in turn. The chain ends at a block with room on both ports.


PATIENCE = 0.05
"""After so many steps for each variable in which no chain has ended, a block gets one more round."""


def round_by_ejection(blocks: Blocks, x: Floats, time_limit: TimeLimit) -> Ints:
    """An amount for each variable. If the units do not fit otherwise, some blocks get longer than they were."""
    instance, (flow, block) = blocks.instance, blocks.variables
    fractional = instance.size[flow].astype(float)
    fractional[blocks.free] = x[blocks.n_blocks + 1 :]
    amounts = np.floor(np.maximum(fractional, 0) + INTEGRAL).astype(np.int64)
    room = (np.diff(blocks.low)[:, None] - blocks.loads(amounts)).T.copy()  # [port, block]
    place = np.repeat(np.arange(len(blocks.flows)), blocks.stop - blocks.first)  # variable -> its flow in `blocks`
    missing = instance.size[blocks.flows] - np.add.reduceat(amounts, blocks.flow_starts)
    if missing.min() < 0 or missing.sum() > len(amounts) or room.min() < 0:
        raise InvalidSchedule("the LP's amounts are not precise enough to be rounded")
    src, dst = instance.src[flow], instance.dst[flow]

    def add(variable: int, units: int) -> None:
        amounts[variable] += units
        missing[place[variable]] -= units
        room[src[variable], block[variable]] -= units
        room[dst[variable], block[variable]] -= units

    for n in np.argsort(amounts - fractional, kind="stable")[: np.count_nonzero(fractional - amounts > INTEGRAL)]:
        if missing[place[n]] > 0 and min(room[src[n], block[n]], room[dst[n], block[n]]) > 0:
            add(n, 1)

    rows = np.concatenate(blocks.rows)
    by_row = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[by_row], np.arange(room.size + 1))
    choose, waiting = random.Random(0).choice, np.repeat(np.arange(len(missing)), np.maximum(missing, 0)).tolist()
    in_vain, latest = 0, 0
    while waiting:
        time_limit.enforce()
        unit = waiting.pop(0)
        in_vain, latest = in_vain + 1, max(latest, blocks.stop[unit] - 1)
        if in_vain > PATIENCE * len(amounts):
            room[:, latest] += 1  # the later the block, the fewer coflows wait for it
            in_vain = latest = 0
        first, life = blocks.flow_starts[unit], slice(blocks.first[unit], blocks.stop[unit])
        free_ports = np.add(room[src[first], life] > 0, room[dst[first], life] > 0, dtype=np.int8)
        n = first + choose(np.flatnonzero(free_ports == free_ports.max()).tolist())
        if not free_ports.any():
            waiting.append(unit)
            continue
        if free_ports.max() == 2:
            in_vain = 0
        for port in (src[n], dst[n]):
            if room[port, block[n]] <= 0:
                row = block[n] * instance.n_ports + port
                users = by_row[row_starts[row] : row_starts[row + 1]] % len(amounts)
                ejected = choose(users[amounts[users] > 0].tolist())
                add(ejected, -1)
                waiting.append(place[ejected])
        add(n, 1)
    return amounts
