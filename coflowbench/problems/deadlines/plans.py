"""From plans to checked schedules, and back."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

import numpy as np

from coflowbench.core.colouring import Colouring
from coflowbench.core.first_fit import Ports
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import Pieces, check_rates
from coflowbench.core.schedule import AnySchedule, Schedule, check
from coflowbench.problems.deadlines.objective import are_on_time
from coflowbench.problems.deadlines.workload import Plan, Transfer, Workload


def schedule_of(instance: Instance, workload: Workload, plan: Plan) -> AnySchedule:
    """The coflows that have no deadline follow all others. The rest that the plan does not have are left out."""
    ticks = workload.ticks
    transfers = [each for sent in (in_runs(workload, plan) if workload.whole else plan).values() for each in sent]
    transfers += _after_the_rest(instance, ticks, max((transfer.end for transfer in transfers), default=0))
    flows = np.array([transfer.flow for transfer in transfers], dtype=np.int64)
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
    on_time, plan = are_on_time(instance, schedule.completion.tolist()), defaultdict(list)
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
    shared: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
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
