"""Plans, which say when each accepted coflow sends: how one is made greedily, and how it becomes a schedule."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import pairwise, takewhile

import numpy as np

from coflowbench.core.colouring import Colouring
from coflowbench.core.first_fit import Ports
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import Pieces, check_rates
from coflowbench.core.schedule import AnySchedule, Schedule, check
from coflowbench.problems.deadlines.workload import Plan, Request, Transfer, Workload, are_on_time

# Greedy admission: coflows take capacity in turn, and give it back if they would be late.


class Admission(Ports):
    """The ports' busy times, and the plan of the coflows that were admitted."""

    def __init__(self) -> None:
        self.busy = defaultdict(list)  # type: ignore[assignment]
        self.plan: Plan = {}

    def admit(self, request: Request) -> bool:
        """Send its flows by first fit. If one would be late, the ports are put back as they were."""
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
    room: dict[int, list[int]] = defaultdict(lengths.copy)  # port -> the ticks that it has left in each block
    admitted = {}
    for request in takewhile(lambda _: not time_limit.passed, requests):
        blocks = range(bisect_left(times, request.release), bisect_left(times, request.deadline))
        taken = []
        for flow, src, dst, left in request.demands:
            for b in blocks:
                amount = min(left, room[src][b], room[dst][b])
                if amount:
                    room[src][b] -= amount
                    room[dst][b] -= amount
                    taken.append((flow, src, dst, b, amount))
                    left -= amount
                    if not left:
                        break
            if left:  # the flow does not fit, so its coflow gives back all that it took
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


# From plans to checked schedules, and back.


def schedule_of(instance: Instance, workload: Workload, plan: Plan) -> AnySchedule:
    """The coflows that have no deadline follow all others. The rest that the plan does not have are left out."""
    ticks = workload.ticks
    if workload.whole:
        plan = in_runs(workload, plan)
    transfers = [transfer for sent in plan.values() for transfer in sent]
    transfers += _after_the_rest(instance, ticks, max((transfer.end for transfer in transfers), default=0))
    flows = np.array([transfer.flow for transfer in transfers], dtype=np.int64)
    # If all is sent at rate 1 and in whole rounds, it is a schedule in rounds. Otherwise it is one with rates.
    if all(amount == end - begin and begin % ticks == end % ticks == 0 for _, begin, end, amount in transfers):
        runs = [(begin // ticks + 1, (end - begin) // ticks) for _, begin, end, _ in transfers]
        return check(instance, flows, *np.array(runs, dtype=np.int64).reshape(-1, 2).T, partial=True)
    pieces = [
        (_over(begin, ticks), _over(end, ticks), _over(amount, end - begin)) for _, begin, end, amount in transfers
    ]
    return check_rates(instance, Pieces(flows, *np.array(pieces, dtype=object).T), partial=True)


def _over(top: int | Fraction, bottom: int) -> int | Fraction:
    """Integers make the checker faster."""
    return Fraction(top, bottom) if top % bottom else top // bottom


def _after_the_rest(instance: Instance, ticks: int, last_tick: int) -> list[Transfer]:
    """First fit for the coflows without a deadline, from the first whole round after this tick."""
    flows = instance.flows_in([i for i, deadline in enumerate(instance.deadlines) if deadline is None])
    releases = np.maximum(instance.releases[instance.owner[flows]], -(-last_tick // ticks))
    columns = (flows, instance.src[flows], instance.dst[flows], instance.size[flows], releases)
    ports = Ports(instance.n_ports)
    return [
        Transfer(flow, begin * ticks, end * ticks, (end - begin) * ticks)
        for flow, *rest in zip(*(column.tolist() for column in columns), strict=True)
        for begin, end in ports.send(*rest)
    ]


def plan_of(schedule: AnySchedule, ticks: int) -> Plan:
    """The runs of its coflows that are on time. Nothing, unless it is in whole rounds."""
    if not isinstance(schedule, Schedule):
        return {}
    instance = schedule.instance
    on_time = are_on_time(instance, schedule.completion.tolist())
    plan = defaultdict(list)
    columns = (instance.owner[schedule.flow], schedule.flow, schedule.start - 1, schedule.length)
    for coflow, flow, begin, length in zip(*(column.tolist() for column in columns), strict=True):
        if on_time[coflow]:
            plan[coflow].append(Transfer(flow, begin * ticks, (begin + length) * ticks, length * ticks))
    return dict(plan)


def in_runs(workload: Workload, plan: Plan) -> Plan:
    """The same whole amounts, each sent at rate 1. Blocks in which flows share ports are edge-coloured."""
    requests = [request for request in workload.requests if request.number in plan]
    ends = {demand.flow: (demand.src, demand.dst) for request in requests for demand in request.demands}
    owner = {demand.flow: request.number for request in requests for demand in request.demands}
    runs: Plan = {request.number: [] for request in requests}
    shared: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)  # a block's ends -> flow -> amount
    for coflow in runs:
        for transfer in plan[coflow]:
            if transfer.amount == transfer.end - transfer.begin:
                runs[coflow].append(transfer)
            else:
                shared[transfer.begin, transfer.end][transfer.flow] = int(transfer.amount)
    for (begin, _), amounts in shared.items():
        for flow, start, length in Colouring(amounts, ends, begin).runs(TimeLimit()):
            runs[owner[flow]].append(Transfer(flow, start - 1, start - 1 + length, length))
    return runs
