"""The built-in algorithms for deadlines."""

from __future__ import annotations

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby

from coflowbench.algorithms.declaration import QUICK, algorithm
from coflowbench.algorithms.simple_orders import VARYS
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import LAST_ROUND, AnySchedule
from coflowbench.problems.deadlines.objective import ON_TIME
from coflowbench.problems.deadlines.plans import Admission, admit_in_order, by_deadline, schedule_of
from coflowbench.problems.deadlines.workload import Plan, Request, Transfer, Workload, workload_of

# Published rules for deadlines. These are reconstructions, and not their authors' code.


Rule = Callable[[list[Request]], list[Request]]
"""From coflows that are all released at time 0 to an order of those to send."""


def earliest_deadline_first(workload: Workload, time_limit: TimeLimit) -> Plan:
    plan = admit_in_order(by_deadline(workload.requests), time_limit)
    time_limit.enforce()
    return plan


def moore_hodgson_order(requests: list[Request]) -> list[Request]:
    """CS-MHA. Each port alone keeps the most coflows on time, by dropping its largest load whenever one is late."""
    order = by_deadline(requests)
    kept: dict[int, list[tuple[int, int]]] = defaultdict(list)  # port -> a heap of its coflows, largest load first
    busy: Counter[int] = Counter()
    rejected = set()
    for place, request in enumerate(order):
        for port, load in request.load.items():
            heapq.heappush(kept[port], (-load, -place))
            busy[port] += load
            if busy[port] > request.deadline:
                negative_load, negative_place = heapq.heappop(kept[port])
                busy[port] += negative_load
                rejected.add(order[-negative_place])
    # Those that some port has dropped go last, by their bottleneck over their deadline.
    rest = [request for request in order if request in rejected]
    rest.sort(key=lambda request: Fraction(max(request.load.values()), request.deadline))
    return [request for request in order if request not in rejected] + rest


def dcoflow_order(requests: list[Request], *, weighted: bool) -> list[Request]:
    """Fill the order from the back, from the most loaded port. Then drop the candidates that would still be late."""
    users: dict[int, dict[Request, None]] = defaultdict(dict)  # port -> its coflows that have no place yet
    total: Counter[int] = Counter()  # port -> their load
    for request in requests:
        total.update(request.load)
        for port in request.load:
            users[port][request] = None

    def score(request: Request) -> float | Fraction:
        """Minus how late it would be if it came last, summed over its ports with its loads as factors."""
        lateness = sum(load * min(request.deadline - total[port], 0) for port, load in request.load.items())
        if not weighted:
            return lateness
        return Fraction(lateness, request.weight) if request.weight else -math.inf

    # The last place goes to the latest deadline on the most loaded port. If even that coflow would be late there, it
    # goes to the one with the worst score, which becomes a candidate for rejection.
    backwards, candidates = [], set()
    for _ in requests:
        bottleneck = max(total, key=total.__getitem__)
        last = max(users[bottleneck], key=lambda request: request.deadline)
        if last.deadline < total[bottleneck]:
            last = min(users[bottleneck], key=score)
            candidates.add(last)
        backwards.append(last)
        total.subtract(last.load)
        for port in last.load:
            del users[port][last]

    order = []
    for request in reversed(backwards):  # `total` is now zero, and counts the coflows that stay in front
        fits = (total[port] + load <= request.deadline for port, load in request.load.items())
        if request not in candidates or all(fits):
            order.append(request)
            total.update(request.load)
    return order


def at_each_release(workload: Workload, rule: Rule, time_limit: TimeLimit) -> Plan:
    """Order what remains of the coflows that are not yet due, and run first fit until the next release.

    With a single release time, that is one order. A coflow that never completes is left out, with all that it sent.
    """
    arrivals = {time: list(group) for time, group in groupby(workload.requests, key=lambda request: request.release)}
    sent: Plan = defaultdict(list)
    plan: Plan = {}
    waiting: dict[int, Request] = {}
    for now, then in zip(arrivals, [*list(arrivals)[1:], math.inf], strict=False):  # this release, and the next
        waiting |= {request.number: request for request in arrivals[now]}
        waiting = {number: request for number, request in waiting.items() if request.deadline > now}
        # The rule sees each coflow as released at 0, with the time that it still has.
        order = rule([replace(each, release=0, deadline=each.deadline - now) for each in waiting.values()])
        ports = Admission()
        for request in order:
            time_limit.enforce()
            number = request.number
            left = []  # what its flows still have to send at the next release
            for demand in request.demands:
                taken = ports.send(demand.src, demand.dst, demand.size, now)
                runs = [(begin, int(min(end, then))) for begin, end in taken if begin < then]
                sent[number] += [Transfer(demand.flow, begin, end, end - begin) for begin, end in runs]
                if size := demand.size - sum(end - begin for begin, end in runs):
                    left.append(demand._replace(size=size))
            waiting[number] = replace(waiting[number], demands=tuple(left))
            if not left:
                del waiting[number]
                plan[number] = sent.pop(number)
    return plan


def reserve_rates(workload: Workload, time_limit: TimeLimit) -> Plan:
    """Varys's admission rule: a coflow gets the constant rates that end it at its deadline, if those are still free."""
    reserved: dict[int, Fraction] = defaultdict(Fraction)  # port -> the rate that is taken
    ending: list[tuple[int, int, dict[int, Fraction]]] = []  # a heap of the reservations: end, coflow and rates
    plan: Plan = {}
    for request in workload.requests:
        time_limit.enforce()
        while ending and ending[0][0] <= request.release:
            for port, rate in heapq.heappop(ending)[2].items():
                reserved[port] -= rate
        if not request.fits_alone:
            continue
        end = min(request.deadline, LAST_ROUND // 2 * workload.ticks)  # a schedule cannot hold much later times
        rates = {port: Fraction(load, end - request.release) for port, load in request.load.items()}
        if all(reserved[port] + rate <= 1 for port, rate in rates.items()):
            for port, rate in rates.items():
                reserved[port] += rate
            heapq.heappush(ending, (end, request.number, rates))
            plan[request.number] = [Transfer(flow, request.release, end, size) for flow, _, _, size in request.demands]
    return plan


# The declarations that make those rules built-in algorithms.


SUPPORTS = {"objective": ON_TIME}
DCOFLOW = "after Luu et al., IFIP Networking 2022"


@algorithm(summary="earliest deadline first, without the late ones", source="folklore", supports=SUPPORTS, effort=QUICK)
def edf(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _run(instance, problem, partial(earliest_deadline_first, time_limit=time_limit))


@algorithm(
    name="cs-mha",
    summary="Moore and Hodgson's rule on each port",
    source="after Luo et al., ICC 2016",
    supports=SUPPORTS,
)
def cs_mha(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _in_order(instance, problem, moore_hodgson_order, time_limit)


@algorithm(summary="order and admission from the most loaded port", source=DCOFLOW, supports=SUPPORTS)
def dcoflow(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _in_order(instance, problem, partial(dcoflow_order, weighted=False), time_limit)


@algorithm(summary="dcoflow with weights", source=DCOFLOW, supports=SUPPORTS)
def wdcoflow(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _in_order(instance, problem, partial(dcoflow_order, weighted=True), time_limit)


@algorithm(
    summary="admission on arrival, with rates reserved up to the deadline",
    source=f"after {VARYS}",
    supports=SUPPORTS | {"rates": True},
)
def varys(instance: Instance, problem: Problem, time_limit: TimeLimit) -> AnySchedule:
    return _run(instance, problem, partial(reserve_rates, time_limit=time_limit))


FUNCTIONS = (edf, cs_mha, dcoflow, wdcoflow, varys)


def _in_order(instance: Instance, problem: Problem, rule: Rule, time_limit: TimeLimit) -> AnySchedule:
    return _run(instance, problem, partial(at_each_release, rule=rule, time_limit=time_limit))


def _run(instance: Instance, problem: Problem, method: Callable[[Workload], Plan]) -> AnySchedule:
    workload = workload_of(instance, rates=problem.rates)
    return schedule_of(instance, workload, method(workload))
