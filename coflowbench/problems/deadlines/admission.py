"""Greedy admission: coflows take capacity in turn, and give it back if they would be late."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise, takewhile

from coflowbench.core.first_fit import Ports
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.deadlines.workload import Plan, Request, Transfer, Workload


class Admission(Ports):
    """The ports' busy times, and the plan of the coflows that were admitted."""

    def __init__(self) -> None:
        self.busy = defaultdict(list)  # type: ignore[assignment]
        self.plan: Plan = {}

    def admit(self, request: Request) -> bool:
        before = {port: self.busy[port].copy() for port in request.load}
        transfers = []
        for flow, src, dst, size in request.demands:
            taken = self.send(src, dst, size, request.release)
            if taken[-1][1] > request.deadline:
                for port, busy in before.items():
                    self.busy[port] = busy
                return False
            transfers += [Transfer(flow, begin, end, end - begin) for begin, end in taken]
        self.plan[request.number] = transfers
        return True


def by_deadline(requests: Iterable[Request]) -> list[Request]:
    return sorted(requests, key=lambda request: (request.deadline, request.number))


def admit_in_order(requests: Iterable[Request], time_limit: TimeLimit) -> Plan:
    """When the time is up, the rest are left out."""
    admission = Admission()
    for request in requests:
        if time_limit.passed:
            break
        admission.admit(request)
    return admission.plan


def admit_all(requests: Iterable[Request], time_limit: TimeLimit) -> Plan | None:
    """None unless first fit, by earliest deadline, has every one on time."""
    admission = Admission()
    for request in by_deadline(requests):
        if time_limit.passed or not admission.admit(request):
            return None
    return admission.plan


def fill_blocks(workload: Workload, time_limit: TimeLimit) -> Plan:
    """By earliest deadline, each flow takes what its ports have left in each block between releases and deadlines.

    That wastes less than first fit, since the flows of a block need not line up. In rounds it needs König's theorem.
    """
    requests = by_deadline(workload.requests)
    if workload.whole and not workload.bipartite:
        return admit_in_order(requests, time_limit)
    times = sorted({time for request in requests for time in (request.release, request.deadline)})
    lengths = [end - begin for begin, end in pairwise(times)]
    room: dict[int, list[int]] = defaultdict(lengths.copy)
    admitted = {}
    for request in takewhile(lambda _: not time_limit.passed, requests):
        blocks = range(bisect_left(times, request.release), bisect_left(times, request.deadline))
        taken = []
        for flow, src, dst, left in request.demands:
            for b in blocks:
                if amount := min(left, room[src][b], room[dst][b]):
                    room[src][b] -= amount
                    room[dst][b] -= amount
                    taken.append((flow, src, dst, b, amount))
                    if not (left := left - amount):
                        break
            if left:
                for _, u, v, b, amount in taken:
                    room[u][b] += amount
                    room[v][b] += amount
                break
        else:
            admitted[request.number] = taken
    # A block needs no more time than its largest port load, so nothing drags on until a far deadline.
    ends = [end - min(left, default=0) for end, *left in zip(times[1:], *room.values(), strict=True)]
    return {
        coflow: [Transfer(flow, times[b], ends[b], amount) for flow, _, _, b, amount in taken]
        for coflow, taken in admitted.items()
    }
