"""Simulated annealing on an order of coflows with releases, in the concurrent open shop relaxation.

Each port serves the coflows by preemptive priority, and a coflow completes when its last port is done with it. A job is
one coflow's load on one port, and its pieces are the intervals in which the port serves it. When two neighbours in the
order change places, their jobs only trade pieces, and no other job moves. So the cost of a step grows neither with the
length of the stream nor with the fineness of the unit.

A step is a *walk*: one coflow moves up or down the order, past one neighbour at a time. It *competes* with a neighbour
if passing it changes some piece. A coflow's *stake* is its weight times its bottleneck. That is about what a move of
it can win or lose, so temperatures are given as multiples of it.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import compiled, inlined, requires
from coflowbench.core.instance import Instance
from coflowbench.optimum.search.polish import crossover

PORT, LOAD, FIRST, STOP = range(4)
"""The columns of a job. Its pieces are the rows FIRST to STOP - 1 of the pool."""
POOL_PIECES_A_JOB, SPARE_PIECES = 6, 4096
"""A schedule has at most two pieces for each job. The rest of the pool holds trial moves and outdated pieces."""
STAKE_POWER = 0.5
"""A coflow is drawn in proportion to this power of its stake."""
NONE = -1


class Walks(NamedTuple):
    """How a step judges a coflow's new place, and how far it goes to find one."""

    softness: float = 0.0
    """A coflow counts with a smooth maximum of its jobs' ends, on the scale of this many times its bottleneck.

    A coflow that is tight on many ports then seems later. It really is, once its flows need two ports at a time.
    """
    least_reach: float = 3.0
    """It passes this many competing coflows, divided by a random number from 0 to 1.

    So most walks are short, and a few are long enough to park a large coflow until an overload is over.
    """
    hopeless: float = 4.0
    """It goes no further once the loss is this many times its stake."""
    most_skipped: int = 200
    """Nor after so many coflows in a row with which it does not compete."""


class PortSchedule(NamedTuple):
    """The relaxation's schedule for an order. Coflow i has the jobs job_starts[i] to job_starts[i + 1] - 1."""

    order: Ints
    completions: Ints
    weights: Floats
    releases: Ints
    bottlenecks: Ints
    stakes: Floats  # weight times bottleneck: what is won or lost by moving the coflow past one like it
    odds: Floats  # the running sum of each coflow's chance to be drawn
    job_starts: Ints
    jobs: Ints  # [job, column]
    pool: Ints  # [piece, its start or its end]


class OpenShopRelaxation:
    """The jobs of an instance that has flows with weight."""

    def __init__(self, instance: Instance) -> None:
        self._instance, n_ports = instance, instance.n_ports
        # [2, flow]: a number for the pair of the coflow and the port, at each end of the flow. Each pair is a job.
        of_flows = instance.owner * n_ports + np.stack([instance.src, instance.dst])
        keys, job = np.unique(of_flows.ravel(), return_inverse=True)
        self._jobs_of_flows, self._owner = job.reshape(2, -1), keys // n_ports
        self._jobs = np.zeros((len(keys), 4), dtype=np.int64)
        self._jobs[:, PORT] = keys % n_ports
        np.add.at(self._jobs[:, LOAD], job, np.tile(instance.size, 2))
        self._arrivals = np.lexsort((instance.releases[self._owner], self._jobs[:, PORT]))

        # [coflow], in rounds: its largest load on one port.
        self._bottlenecks = bottlenecks = np.zeros(instance.n_coflows, dtype=np.int64)
        np.maximum.at(bottlenecks, self._owner, self._jobs[:, LOAD])
        self._weights = instance.relative_weights / instance.relative_weights.max()
        self._stakes = self._weights * bottlenecks
        # The small addend gives a coflow without weight a chance too.
        odds = np.cumsum((self._stakes + self._stakes.mean() / instance.n_coflows) ** STAKE_POWER)
        self._odds = odds / odds[-1]

    def schedule(self, order: Ints) -> PortSchedule:
        jobs, owner, releases = self._jobs.copy(), self._owner, np.array(self._instance.releases)
        ranks = np.argsort(order)[owner]
        pieces = _serve(jobs[:, PORT].copy(), jobs[:, LOAD].copy(), releases[owner], ranks, self._arrivals)
        # Put each job's pieces next to each other in the pool, still in the order of time.
        pieces = pieces[np.argsort(pieces[:, 0], kind="stable")]
        pool = np.empty((POOL_PIECES_A_JOB * len(jobs) + SPARE_PIECES, 2), dtype=np.int64)
        pool[: len(pieces)] = pieces[:, 1:]
        firsts = np.searchsorted(pieces[:, 0], np.arange(len(jobs) + 1))
        jobs[:, FIRST], jobs[:, STOP] = firsts[:-1], firsts[1:]
        completions = np.zeros(len(order), dtype=np.int64)
        np.maximum.at(completions, owner, job_ends(jobs, pool))
        starts = np.searchsorted(owner, np.arange(len(order) + 1))
        return PortSchedule(
            order.copy(),
            completions,
            self._weights,
            releases,
            self._bottlenecks,
            self._stakes,
            self._odds,
            starts,
            jobs,
            pool,
        )

    def by_completion(self, schedule: PortSchedule) -> PortSchedule:
        """Serving the ports in the order of completions delays no coflow, and leaves first fit the most room."""
        return self.schedule(np.argsort(schedule.completions, kind="stable"))

    def crossed(self, one: PortSchedule, other: PortSchedule) -> PortSchedule:
        """A schedule that is no worse than either, as a coflow's completion depends only on the set ahead of it."""
        costs = [(each.weights * each.completions)[each.order] for each in (one, other)]
        return self.schedule(crossover(np.array([one.order, other.order]), np.array(costs)))

    def smooth_cost(self, softness: float, order: Sequence[int]) -> float:
        """The cost as `Walks` with this softness sees it. The order may leave out coflows without flows."""
        whole = np.append(order, np.setdiff1d(np.arange(self._instance.n_coflows), order))
        schedule, scales = self.schedule(whole), softness * np.maximum(self._bottlenecks, 1)
        # [job], in rounds: how long before its coflow it ends. The smooth maximum is scale * log(sum of exp(end /
        # scale)).
        early = schedule.completions[self._owner] - job_ends(schedule.jobs, schedule.pool)
        totals = np.bincount(self._owner, np.exp(-early / scales[self._owner]), len(whole))
        return float(self._weights @ (schedule.completions + scales * np.log(np.maximum(totals, 1))))

    def flow_order(self, schedule: PortSchedule) -> Ints:
        """Coflow by coflow, and within each the flows first whose ports are done with it last."""
        lateness = job_ends(schedule.jobs, schedule.pool)[self._jobs_of_flows].sum(axis=0)
        return np.lexsort((-lateness, np.argsort(schedule.order)[self._instance.owner]))


def job_ends(jobs: Ints, pool: Ints) -> Ints:
    return np.asarray(pool[jobs[:, STOP] - 1, 1])


def _one_of_each(port: Ints, left: Ints, release: Ints, rank: Ints, arrivals: Ints) -> bool:
    return len(port) == len(left) == len(release) == len(rank) == len(arrivals) > arrivals.max() and left.min() > 0


@requires(_one_of_each)
@compiled
def _serve(port: Ints, left: Ints, release: Ints, rank: Ints, arrivals: Ints) -> Ints:
    """The pieces (job, start, end). `arrivals` lists the jobs by port and then by release."""
    pieces, count, time = np.empty((2 * len(arrivals), 3), dtype=np.int64), 0, 0
    # A heap of the port's unfinished jobs, by priority. It is written like this so that Numba can tell its type.
    waiting = [(rank[0], arrivals[0])][:0]
    for n in range(len(arrivals)):
        arrival = arrivals[n]
        heapq.heappush(waiting, (rank[arrival], arrival))
        time = release[arrival]
        # Serve the first job in the heap until the next one arrives. After the last arrival on a port, serve all.
        is_last = n + 1 == len(arrivals) or port[arrivals[n + 1]] != port[arrival]
        while waiting and (is_last or time < release[arrivals[n + 1]]):
            job = waiting[0][1]
            length = left[job] if is_last else min(left[job], release[arrivals[n + 1]] - time)
            # A job that goes on through an arrival only lengthens its piece.
            if not count or pieces[count - 1, 0] != job:
                pieces[count, 0], pieces[count, 1], count = job, time, count + 1
            time, left[job] = time + length, left[job] - length
            pieces[count - 1, 2] = time
            if not left[job]:
                heapq.heappop(waiting)
    return pieces[:count]


class Workspace(NamedTuple):
    """What one run of annealing keeps beside its schedule, from call to call."""

    place: Ints  # [coflow]: in the order
    scales: Floats  # [coflow]: of its smooth maximum, in rounds
    smooth: Floats  # [coflow]: the smooth maximum of its jobs' ends
    used: Ints  # one entry: the rows of the pool that are taken
    own: Ints  # [port, column]: the walking coflow's job there, and its first and stop so far
    ends: Ints  # room for the ends of one coflow's jobs
    new_pieces: Ints  # a walk's journal of (job, first, stop)
    new_ends: Ints  # its journal of (coflow, completion)
    new_smooth: Floats  # and the smooth maximum for each row of that


def workspace(schedule: PortSchedule, walks: Walks) -> Workspace:
    jobs, n_coflows = schedule.jobs, len(schedule.order)
    n_ports = int(jobs[:, PORT].max()) + 1
    work = Workspace(
        place=np.argsort(schedule.order),
        scales=np.multiply(walks.softness, schedule.bottlenecks, dtype=float),
        smooth=np.zeros(n_coflows),
        used=jobs[:, STOP].max(keepdims=True),
        own=np.full((n_ports, 3), NONE),
        ends=np.empty(n_ports, dtype=np.int64),
        new_pieces=np.empty((2 * len(jobs), 3), dtype=np.int64),
        new_ends=np.empty((2 * n_coflows, 2), dtype=np.int64),
        new_smooth=np.empty(2 * n_coflows),
    )
    _set_smooth_maxima(schedule, work)
    return work


def _is_consistent(schedule: PortSchedule, work: Workspace) -> bool:
    k, jobs = len(schedule.order), schedule.jobs
    by_coflow = schedule.completions, schedule.weights, schedule.releases, schedule.stakes, schedule.odds
    return (
        all(len(column) == k for column in (*by_coflow, work.place, work.scales, work.smooth))
        and np.array_equal(schedule.order[work.place], np.arange(k))
        and (len(schedule.job_starts), schedule.job_starts[-1]) == (k + 1, len(jobs))
        and jobs[:, STOP].max() <= work.used[0] <= len(schedule.pool)
        and jobs[:, PORT].max() < len(work.own) == len(work.ends)
        and len(work.new_pieces) >= 2 * len(jobs)
        and len(work.new_ends) == len(work.new_smooth) >= 2 * k
    )


@requires(_is_consistent)
@compiled
def _set_smooth_maxima(schedule: PortSchedule, work: Workspace) -> None:
    for i in range(len(schedule.order)):
        first, stop = schedule.job_starts[i], schedule.job_starts[i + 1]
        for job in range(first, stop):
            work.ends[job - first] = schedule.pool[schedule.jobs[job, STOP] - 1, 1]
        work.smooth[i] = _latest(work.ends, stop - first, work.scales[i])[1]


@requires(_is_consistent)
@compiled
def anneal_priorities(
    schedule: PortSchedule, work: Workspace, walks: Walks, temperature: float, steps: int, seed: int
) -> None:
    """Change the schedule in place. A loss of `temperature` times the stake passes with the chance 1/e.

    A step walks one coflow up or down the order, and notes in journals what would change on the way. Then it carries
    out the walk up to the place where the loss, less a random allowance, is least.
    """
    np.random.seed(seed)
    order, completions, weights, releases, _, stakes, odds, job_starts, jobs, pool = schedule
    place, scales, smooth, _, own, ends, new_pieces, new_ends, new_smooth = work
    used = work.used[0]
    for _step in range(steps):
        # Pieces are never overwritten, so that a walk can be undone. The pool thus fills with outdated ones.
        if 3 * used > 2 * len(pool):
            used = _compact(jobs, pool)

        # Draw the coflow i that walks, and its direction.
        i = draw(odds)
        way = 1 if np.random.random() < 0.5 else -1
        # `own` holds the pieces that i has so far on this walk. The schedule itself changes only at the end.
        for job in range(job_starts[i], job_starts[i + 1]):
            _note(own, jobs[job, PORT], job, jobs[job, FIRST], jobs[job, STOP])

        # Walk, and remember the best place with the lengths that the pool and the journals had there.
        at = place[i]
        end = completions[i]
        top = used  # the first free row of the pool
        n_pieces = n_ends = 0  # the journals' rows
        others_loss = 0.0
        reach = walks.least_reach / (1 - np.random.random())
        skipped = 0
        stake = stakes[i]
        best_score, best = 0.0, (at, top, n_pieces, n_ends)
        while 0 <= at + way < len(order) and reach > 0 and skipped < walks.most_skipped:
            at += way
            skipped += 1
            j = order[at]
            if releases[j] >= end or releases[i] >= completions[j]:  # they are never live together
                continue
            noted = n_pieces
            top, n_pieces = _pass(schedule, i, j, way, own, top, new_pieces, n_pieces, ends)
            if top == NONE:
                break
            if n_pieces == noted:  # they have traded nothing
                continue

            # Work out when both complete now, and what the walk has lost so far.
            others_end, new_smooth[n_ends] = _latest(ends, job_starts[j + 1] - job_starts[j], scales[j])
            for job in range(job_starts[i], job_starts[i + 1]):
                ends[job - job_starts[i]] = pool[own[jobs[job, PORT], 2] - 1, 1]
            end, new_smooth[n_ends + 1] = _latest(ends, job_starts[i + 1] - job_starts[i], scales[i])
            others_loss += weights[j] * (new_smooth[n_ends] - smooth[j])
            loss = others_loss + weights[i] * (new_smooth[n_ends + 1] - smooth[i])
            if loss > walks.hopeless * stakes[i]:
                break
            new_ends[n_ends, 0], new_ends[n_ends, 1] = j, others_end
            new_ends[n_ends + 1, 0], new_ends[n_ends + 1, 1] = i, end
            n_ends += 2
            reach -= 1
            skipped = 0
            # The rule of Metropolis, as a random allowance. It is on the scale of the smallest coflow that has moved,
            # so that the walk of a large one does not shuffle small ones at random.
            stake = min(stake, stakes[j])
            score = loss - temperature * stake * np.random.standard_exponential()
            if score <= best_score:
                best_score, best = score, (at, top, n_pieces, n_ends)

        # Carry out the journals up to the best place, and move i there.
        at, used, n_pieces, n_ends = best
        for n in range(n_pieces):
            jobs[new_pieces[n, 0], FIRST], jobs[new_pieces[n, 0], STOP] = new_pieces[n, 1], new_pieces[n, 2]
        for n in range(n_ends):
            completions[new_ends[n, 0]], smooth[new_ends[n, 0]] = new_ends[n, 1], new_smooth[n]
        # The coflows that i has passed each move one place the other way.
        for n in range(place[i], at, way):
            order[n] = order[n + way]
            place[order[n]] = n
        order[at], place[i] = i, at
        for job in range(job_starts[i], job_starts[i + 1]):
            own[jobs[job, PORT], 0] = NONE
    work.used[0] = used


@inlined
def draw(odds: Floats) -> int:
    """A coflow, by the running sum of the chances."""
    low, high, point = 0, len(odds) - 1, np.random.random()
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if odds[middle] < point else (low, middle)
    return low


@inlined
def _latest(ends: Ints, count: int, scale: float) -> tuple[int, float]:
    """The maximum of the first ends, and their smooth maximum: the scale times the log of the sum of exponentials."""
    latest, total = 0, 0.0
    for n in range(count):
        latest = max(latest, ends[n])
    if not scale:
        return latest, float(latest)
    for n in range(count):
        total += max(0.0, 1 - (latest - ends[n]) / (8 * scale)) ** 8  # close to the exponential, and quicker
    return latest, latest + scale * np.log(total)


@inlined
def _note(table: Ints, row: int, job: int, first: int, stop: int) -> None:
    table[row, 0], table[row, 1], table[row, 2] = job, first, stop


@inlined
def _pass(
    schedule: PortSchedule, i: int, j: int, way: int, own: Ints, top: int, journal: Ints, rows: int, ends: Ints
) -> tuple[int, int]:
    """Let i pass its neighbour j on every port. New pieces go to the pool from the row `top` on.

    With `way` 1, i moves to a later place, so j rises in priority and i falls. With -1 it is the other way round.

    The new ends of j's jobs go to `ends`. Returns the rows in use of the pool, or NONE if it is full, and the journal.
    """
    jobs, pool = schedule.jobs, schedule.pool
    release = schedule.releases[j if way > 0 else i]  # of the one that rises
    for job in range(schedule.job_starts[j], schedule.job_starts[j + 1]):
        port, first, stop = jobs[job, PORT], jobs[job, FIRST], jobs[job, STOP]
        my_job, my_first, my_stop = own[port, 0], own[port, 1], own[port, 2]
        if my_job != NONE:
            rising_stop = stop if way > 0 else my_stop
            falling_first, falling_stop = (my_first, my_stop) if way > 0 else (first, stop)
            # Pieces change only if the falling job runs at some time between the rising one's release and its end.
            if pool[falling_first, 0] < pool[rising_stop - 1, 1] and release < pool[falling_stop - 1, 1]:
                # Reserve room for the rising job's pieces from `top`, and for the falling job's from `middle`. Each
                # gets at most one more than both had.
                middle = top + stop - first + my_stop - my_first + 1
                if 2 * middle - top > len(pool):
                    return NONE, rows
                load = jobs[job if way > 0 else my_job, LOAD]
                up, down = _trade(pool, first, stop, my_first, my_stop, release, load, top, middle)
                # Now `first` and `stop` are j's new rows, and the other two are i's.
                first, stop, my_first, my_stop = (top, up, middle, down) if way > 0 else (middle, down, top, up)
                _note(own, port, my_job, my_first, my_stop)
                _note(journal, rows, my_job, my_first, my_stop)
                _note(journal, rows + 1, job, first, stop)
                top, rows = down, rows + 2
        ends[job - schedule.job_starts[j]] = pool[stop - 1, 1]
    return top, rows


@compiled
def _trade(
    pool: Ints, a: int, a_stop: int, b: int, b_stop: int, release: int, load: int, up: int, down: int
) -> tuple[int, int]:
    """Deal out two jobs' pieces anew. The job that rises takes the first `load` after its release.

    The two jobs' old pieces are the rows a to a_stop - 1 and b to b_stop - 1. As they are neighbours in priority,
    the two together use the same times as before.

    The rising job's pieces are written from the row `up`, and the other job's from the row `down`.
    Returns where both stop.
    """
    # Where each job's latest new piece ends. A piece that starts there is joined to it.
    up_end = down_end = -1
    while a < a_stop or b < b_stop:
        # Take the earlier of the two next pieces.
        if b == b_stop or (a < a_stop and pool[a, 0] < pool[b, 0]):
            start, end, a = pool[a, 0], pool[a, 1], a + 1
        else:
            start, end, b = pool[b, 0], pool[b, 1], b + 1
        # Cut it in three. The rising job gets the time from `low` to `high`. The falling job gets what lies before the
        # release, and what is left once the rising job is done.
        low = min(max(start, release), end)
        high = min(low + load, end)
        load -= high - low
        if start < low:
            if start != down_end:
                pool[down, 0], down = start, down + 1
            pool[down - 1, 1] = down_end = low
        if low < high:
            if low != up_end:
                pool[up, 0], up = low, up + 1
            pool[up - 1, 1] = up_end = high
        if high < end:
            if high != down_end:
                pool[down, 0], down = high, down + 1
            pool[down - 1, 1] = down_end = end
    return up, down


@compiled
def _compact(jobs: Ints, pool: Ints) -> int:
    """Move the pieces in use to the front of the pool, and count them."""
    old, used = pool.copy(), 0
    for job in range(len(jobs)):
        first, stop = jobs[job, FIRST], jobs[job, STOP]
        jobs[job, FIRST] = used
        for piece in range(first, stop):
            pool[used, 0], pool[used, 1], used = old[piece, 0], old[piece, 1], used + 1
        jobs[job, STOP] = used
    return used
