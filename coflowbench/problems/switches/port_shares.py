"""A Lagrangian bound that shares each coflow's weight among its ports, by Dantzig-Wolfe decomposition.

A block is a few coflows on one port. The master LP lets each block mix the solutions known for it, and a coflow waits
as long as it does in its worst block. The LP's duals are the shares. Solving a block exactly for them gives an
inequality, and a new solution for the master.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.optimum.bounds.all_sets import all_costs_to_go
from coflowbench.problems.switches.inequalities import WaitInequality, WaitingLp
from coflowbench.problems.switches.loads import SwitchWorkload
from coflowbench.solvers.dispatch import solve


@dataclass(frozen=True)
class ShareParams:
    block: int = 8
    """The most coflows in a block. A port with more gets several, which overlap by half."""
    most_items: int = 5000
    """A larger instance has too many blocks to get anywhere."""
    resolution: int = 2**24
    """A block's largest share becomes this whole weight."""
    most_iterations: int = 200
    tolerance: float = 1e-6
    """The share of the master's value that counts as rounding error."""


PARAMS = ShareParams()


@dataclass
class _Block:
    port: int
    problem: OnePort
    solutions: list[Ints]  # the waits of its jobs
    solved: dict[bytes, WaitInequality] = field(default_factory=dict)  # by the weights


def port_inequalities(
    work: SwitchWorkload, incumbent: SwitchSchedule, known: Sequence[WaitInequality], solver: str, time_limit: TimeLimit
) -> list[WaitInequality]:
    """Those that best complement the known ones. It stops when no more could raise the bound by a whole unit."""
    if len(work.items.size) > PARAMS.most_items:
        return []
    waits = np.array(incumbent.end_ticks, dtype=np.int64) - work.alone
    blocks = _blocks(work, waits, time_limit)
    unit = max(float(waits.mean()), 1)  # the LP's unit of time, in ticks
    to_cost = unit * float(work.instance.relative_weights.max())  # what one unit of the LP's objective costs
    lower = 0.0  # the best Lagrangian bound, in the LP's units. The master's value lies above it, and falls
    for _ in range(PARAMS.most_iterations):
        if not blocks or time_limit.passed:
            break
        lp = WaitingLp(work, known, unit)
        links = [_add_block(lp, block, unit) for block in blocks]
        program = lp.builder.build()
        solution = solve(program, solver, time_limit)
        if solution.y is None or _rounded_up(lower * to_cost) >= _rounded_up(solution.objective * to_cost):
            break
        # The Lagrangian bound of these duals: what the known inequalities give, plus each block's optimum.
        value = float(solution.y[lp.rows] @ program.row_lower[lp.rows])
        before = _count(blocks)
        for block, rows in zip(blocks, links, strict=True):
            shares = solution.y[rows]
            if shares.max() <= 0 or time_limit.passed:
                continue
            if inequality := _solve_block(work, block, shares):
                value += shares.max() * inequality.excess / inequality.weights.max() / unit
        lower = max(lower, value)
        if _count(blocks) == before:
            break
    return [inequality for block in blocks for inequality in block.solved.values()]


def _count(blocks: Sequence[_Block]) -> int:
    return sum(len(block.solved) for block in blocks)


def _rounded_up(cost: float) -> int:
    return math.ceil(cost * (1 - PARAMS.tolerance) - PARAMS.tolerance)


def _blocks(work: SwitchWorkload, waits: Ints, time_limit: TimeLimit) -> list[_Block]:
    """Coflows that complete near each other. A block in which nobody has to wait says nothing, and is left out."""
    # port -> coflow -> the sizes of its items there.
    sizes: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for _, coflow, port, size in zip(*(column.tolist() for column in work.items), strict=True):
        if work.instance.whole_weights[coflow]:
            sizes[port][coflow].append(size)
    blocks = []
    stride = PARAMS.block // 2
    for port, own in sizes.items():
        if time_limit.passed:
            break
        by_completion = sorted(own, key=(work.alone + waits).__getitem__)
        jobs = [job for i in by_completion if (job := job_of(i, own[i], work.fabric.count))]
        # The blocks are cut from the end, and each overlaps the next by half.
        for stop in range(len(jobs), min(stride, len(jobs) - 1), -stride):
            if jobs and (block := _block(work, port, jobs[max(stop - PARAMS.block, 0) : stop], waits)):
                blocks.append(block)
    return blocks


def _block(work: SwitchWorkload, port: int, jobs: Sequence[BlockJob], waits: Ints) -> _Block | None:
    problem = OnePort(work, jobs)
    # The master starts from the incumbent's waits, and from two greedy solutions.
    solutions = [waits[problem.coflows], problem.greedy(range(len(jobs))), problem.greedy(np.argsort(problem.alone))]
    return _Block(port, problem, solutions) if all(each.any() for each in solutions) else None


def _add_block(lp: WaitingLp, block: _Block, unit: float) -> Ints:
    """Returns the rows that hold each coflow's wait to the block's mix."""
    builder = lp.builder
    solutions = np.array(block.solutions)  # [solution, job]: waits in ticks
    mix = builder.columns(len(solutions))
    links = builder.rows(solutions.shape[1], lower=0)
    # The mix adds up to 1.
    builder.entries(builder.rows(1, 1, 1).repeat(len(mix)), mix)
    # Each coflow waits at least as long as it does in the mix.
    builder.entries(links, lp.waits[block.problem.coflows])
    solution, job = np.nonzero(solutions)
    builder.entries(links[job], mix[solution], -solutions[solution, job] / unit)
    return links


def _solve_block(work: SwitchWorkload, block: _Block, shares: Floats) -> WaitInequality | None:
    """Coflows without a share follow the others. If the block is too hard, its widest coflow loses its share."""
    whole = block.problem
    weights = (shares.clip(0) / shares.max() * min(PARAMS.resolution, work.weight_room // len(shares))).astype(np.int64)
    while counted := np.flatnonzero(weights).tolist():
        if earlier := block.solved.get(weights.tobytes()):
            return earlier
        problem = OnePort(work, [whole.jobs[j] for j in counted])
        # Only a solution that beats all known ones is of use to the master.
        cutoff = min(int(weights @ (whole.alone + each)) for each in block.solutions)
        try:
            bound, waits, loads = problem.solve(weights[counted], cutoff)
        except TooManyStates:
            weights[max(counted, key=lambda j: len(whole.jobs[j].splits))] = 0
            continue
        if waits is not None:
            solution = whole.greedy(np.flatnonzero(weights == 0), loads)
            solution[counted] = waits
            block.solutions.append(solution)
        proof = {"kind": "sequence", "port": block.port, "cutoff": bound}
        inequality = WaitInequality.on_completions(work, problem.coflows, weights[counted], bound, proof)
        return block.solved.setdefault(weights.tobytes(), inequality)
    return None


# A few coflows on one port of all switches, solved exactly by a dynamic program.
#
# This is scheduling of customer orders on parallel machines. A state is the set of complete coflows with their load on
# each switch. The last of them completes once that load is sent, and no earlier than any of them could alone.


MAX_ENTRIES = 1_000_000
"""Limit on the states that one solution reaches, times the switches. That is a tenth of a second."""
MAX_SPLITS = 3000
"""A coflow whose items make more load vectors than this is left to the other bounds."""


class TooManyStates(Exception):
    """The dynamic program would pass its limit."""


class BlockJob(NamedTuple):
    """A coflow on one port."""

    coflow: int
    sizes: list[int]  # of its items, largest first
    splits: Ints  # the load vectors that they can make


def job_of(coflow: int, sizes: Iterable[int], count: int) -> BlockJob | None:
    """For `count` switches. None if there are too many ways to spread the items over them."""
    ordered = sorted(sizes, reverse=True)
    splits = np.zeros((1, count), dtype=np.int64)  # [split, switch]
    for size in ordered:
        splits = (splits[:, None] + size * np.eye(count, dtype=np.int64)).reshape(-1, count)
        splits = splits[_first_of_each(splits, np.zeros(len(splits), dtype=np.int64))]
        if len(splits) > MAX_SPLITS:
            return None
    return BlockJob(coflow, ordered, splits)


class OnePort:
    """All jobs count as released with the first."""

    def __init__(self, work: SwitchWorkload, jobs: Sequence[BlockJob]) -> None:
        self.work, self.jobs, self.periods = work, jobs, work.fabric.periods
        self.coflows = np.array([job.coflow for job in jobs])
        self.alone = work.alone[self.coflows]  # [job], in ticks
        self.release = int(work.instance.releases[self.coflows].min())
        self.begin = work.fabric.rounds_before(np.array([self.release]))[:, 0]

    def greedy(self, order: Iterable[int], loads: Ints | None = None) -> Ints:
        """The waits of these jobs, if each item in turn takes the switch on which it ends first."""
        ends = (self.begin if loads is None else self.begin + loads).tolist()  # [switch], in its rounds
        waits = np.zeros_like(self.alone)
        periods = self.periods.tolist()
        for j in order:
            for size in self.jobs[j].sizes:
                end, h = min(((end + size) * periods[h], h) for h, end in enumerate(ends))
                ends[h] += size
                waits[j] = max(waits[j], end - self.alone[j])
        return waits

    def solve(self, weights: Ints, cutoff: int) -> tuple[int, Ints | None, Ints | None]:
        """The least weighted completion time, the jobs' waits, and the loads. Or the cutoff, if nothing is below it."""
        k, count = len(self.jobs), len(self.periods)
        earliest = self._earliest()
        to_go = all_costs_to_go(earliest, weights)  # [set]: a lower bound on what the jobs outside it cost
        splits = np.concatenate([job.splits for job in self.jobs])
        job_of_split = np.repeat(np.arange(k), [len(job.splits) for job in self.jobs])
        alike = [np.flatnonzero(self.periods == period) for period in np.unique(self.periods)]

        # The states in which equally many jobs are complete, one in each row. At first there is only the empty one.
        done = np.zeros(1, dtype=np.int64)  # the complete jobs, as a bit set
        cost = np.zeros(1, dtype=np.int64)  # of those jobs
        loads = np.zeros((1, count), dtype=np.int64)  # [state, switch], in rounds
        waits = np.zeros((1, k), dtype=np.int64)  # [state, job], in ticks
        entries = 0
        for _ in range(k):
            is_left = (~done[:, None] >> np.arange(k) & 1).astype(bool)  # [state, job]
            entries += count * int(is_left.sum(axis=0)[job_of_split].sum())
            if entries > MAX_ENTRIES:
                raise TooManyStates

            # Extend each state by each split of each job that is left.
            state, split = np.nonzero(is_left[:, job_of_split])
            job = job_of_split[split]
            done = done[state] | 1 << job
            loads = loads[state] + splits[split]
            last_end = ((self.begin + loads) * self.periods * (loads > 0)).max(axis=1)
            time = np.maximum(earliest[done], last_end)  # the job's completion, in ticks
            cost = cost[state] + weights[job] * time

            # Drop the states that cannot end below the cutoff.
            kept = np.flatnonzero(cost + to_go[done] < cutoff)
            if not len(kept):
                return cutoff, None, None
            done, loads, cost = done[kept], loads[kept], cost[kept]
            # Switches of one speed are interchangeable. Sort their loads, and keep the cheapest of equal states.
            for switches in alike:
                loads[:, switches] = np.sort(loads[:, switches], axis=1)
            cheapest = _first_of_each(np.column_stack([done, loads]), cost)
            done, loads, cost, kept = done[cheapest], loads[cheapest], cost[cheapest], kept[cheapest]
            waits = waits[state[kept]]
            waits[np.arange(len(kept)), job[kept]] = time[kept] - self.alone[job[kept]]
        best = cost.argmin()
        return int(cost[best]), waits[best], loads[best]

    def _earliest(self) -> Ints:
        """[set of jobs], in ticks: a bound on its end, from its load at the summed speed, and from each job alone."""
        members = np.arange(1 << len(self.jobs))[:, None] >> np.arange(len(self.jobs)) & 1  # [set, job]
        fabric = self.work.fabric
        load = members @ np.array([sum(job.sizes) for job in self.jobs])  # [set]
        top, bottom = (fabric.ticks / sum(fabric.speeds)).as_integer_ratio()
        pooled = self.release * fabric.ticks + (-(-load.astype(object) * top // bottom)).astype(np.int64)
        return np.maximum(pooled, (members * self.alone).max(axis=1))


def _first_of_each(rows: Ints, rank: Ints) -> Ints:
    """For each distinct row, the number of its copy with the least rank."""
    order = np.lexsort((rank, *rows.T))
    return order[np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))]
