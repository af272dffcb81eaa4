"""Rechecks a lower end of the LP that splits each coflow's weight over its ports.

A row [i, p, share] gives share / denominator of w_i to port p. In any solution, c_i is at least the mean
round of coflow i's units on p. So each port pays at least the least weighted sum of those means. In every
round, sending the released unit with the most weight is optimal, since swapping two units shows no gain.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from coflowbench.certificates.reading import require, whole
from coflowbench.core.instance import Instance


class PortJob(NamedTuple):
    release: int
    load: int
    weight: int


def shares_bound(instance: Instance, dual: Any, *, last_rounds: bool = False) -> Fraction:
    """With `last_rounds`, it bounds the optimum, in rounds or with rates, and not the LP.

    A schedule takes L rounds for a coflow's L units on a port, so the last is at least (L - 1) / 2 after their mean.
    """
    denominator = whole(dual["denominator"])
    weights, releases = instance.whole_weights, instance.releases.tolist()
    require(denominator > 0, "the denominator is zero")
    rows = [(whole(i, len(weights)), whole(p, instance.n_ports), whole(share)) for i, p, share in dual["shares"]]
    require(len({row[:2] for row in rows}) == len(rows), "a coflow has two shares on one port")
    given: Counter[int] = Counter()
    on_port = defaultdict(list)
    for (i, port, share), load in zip(rows, _loads(instance, rows), strict=True):
        given[i] += share
        # The ports' bounds add up only if no part of a weight is counted twice.
        require(given[i] <= denominator, f"coflow {i}'s shares exceed its weight")
        require(load > 0, f"coflow {i} has a share on a port that it does not use")
        on_port[port].append(PortJob(releases[i], load, share * weights[i]))
    waited = Fraction(sum(map(_least_wait, on_port.values())), denominator)
    if last_rounds:
        waited += Fraction(
            sum(job.weight * (job.load - 1) for jobs in on_port.values() for job in jobs), 2 * denominator
        )
    return instance.common_weight * (waited + sum(w * r for w, r in zip(weights, releases, strict=True)))


def _loads(instance: Instance, rows: list[tuple[int, int, int]]) -> list[int]:
    """The load of each row's coflow on its port."""
    wanted = np.array([i * instance.n_ports + port for i, port, _ in rows], dtype=np.int64)
    # A pair is coded as coflow * ports + port. One code above all others gives every search a place to end.
    known = np.append(np.sort(wanted), instance.n_coflows * instance.n_ports)
    totals = np.zeros(len(known), dtype=np.int64)
    for ports in (instance.src, instance.dst):
        keys = instance.owner * instance.n_ports + ports
        place = np.searchsorted(known, keys)
        np.add.at(totals, place, instance.size * (known[place] == keys))
    return list(totals[np.searchsorted(known, wanted)].tolist())


def _least_wait(jobs: list[PortJob]) -> int:
    """The least sum of weight times mean round after the release, with each term rounded down."""
    coming = sorted(jobs, key=lambda job: job.release)[::-1]
    ready: list[tuple[Fraction, int, PortJob, int, int]] = []  # priority, arrival, job, units left, sum of waits so far
    now = total = 0
    while coming or ready:
        if not ready:
            now = max(now, coming[-1].release)
        while coming and coming[-1].release <= now:
            job = coming.pop()
            heapq.heappush(ready, (Fraction(-job.weight, job.load), -len(coming), job, job.load, 0))
        # The job with the most weight for each unit is sent until it ends, or until the next release.
        priority, arrival, job, left, waits = heapq.heappop(ready)
        units = min(left, coming[-1].release - now) if coming else left
        # These units go in the rounds now + 1 to now + units.
        waits += units * (now - job.release) + units * (units + 1) // 2
        now += units
        if units < left:
            heapq.heappush(ready, (priority, arrival, job, left - units, waits))
        else:
            total += job.weight * waits // job.load
    return total
