"""First fit: each unit takes the first round in which both of its ports are free."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Coflow, Instance
from coflowbench.core.schedule import AnySchedule, Schedule, check

Fit = Callable[[Instance, Sequence[int]], AnySchedule]
"""From an order to its schedule. An algorithm that takes `fit` gets its variant's, and so runs on any switches."""

COMPILED_FLOWS = 15_000
"""From this many flows on, loading the compiled loop pays."""
MAX_BITS = 8 * 10**9
"""Limit on ports times rounds for the compiled loop's bit sets, which then take 1 GB."""
ROUNDS_PER_FLOW = 300
"""The compiled loop walks over rounds, and the plain one over intervals, which wins on longer horizons."""
MAX_LOADS = 25_000_000
"""Up to this many coflows times ports, a table of their loads orders each coflow's flows."""


def first_fit(instance: Instance, order: Iterable[Coflow | str] | None = None, *, partial: bool = False) -> Schedule:
    """Turn an order of coflows into a schedule: each unit takes the first round in which both its ports are free.

    Within a coflow, the flows go in input order. Coflow i completes by r_i + 2 D - 1, where r_i is its release, and D
    the largest port load of the coflows up to and including it (Lemma 6). This holds on general graphs too.

    Args:
        instance: The instance.
        order: Each coflow once, as a `Coflow` or by its id. The default is the input order.
        partial: Allow the order to leave coflows out. So does the schedule, which then suits only the objective
            "on-time".

    Returns:
        The `Schedule`.
    """
    numbers = range(instance.n_coflows) if order is None else positions(instance, order, partial=partial)
    return fit_order(instance, numbers, partial=partial)


def positions(instance: Instance, order: Iterable[Coflow | str], *, partial: bool = False) -> list[int]:
    """The numbers of the coflows in an order, which must name each of them once, or at most once if `partial`."""
    waiting = {name: i for i, name in enumerate(instance.ids)}
    numbers = []
    for entry in order:
        name = entry.id if isinstance(entry, Coflow) else entry
        if not isinstance(name, str):
            raise InputError(f"an order holds coflows or their ids, which are text, not {entry!r:.60}")
        if name not in waiting:
            fault = f"coflow {name!r} twice" if name in instance.ids else f"the unknown coflow {name!r}"
            raise InputError(f"the order names {fault}")
        numbers.append(waiting.pop(name))
    if waiting and not partial:
        raise InputError(f"the order leaves out coflow {next(iter(waiting))!r}")
    return numbers


def fit_order(instance: Instance, order: Sequence[int] | Ints, *, partial: bool = False) -> Schedule:
    return check(instance, *fit_flows(instance, instance.flows_in(order)), partial=partial)


def fit_busiest_first(instance: Instance, order: Ints) -> Schedule:
    """First fit. Within a coflow, the flows between the ports with the most load so far go first."""
    flows = instance.flows_in(order)
    if instance.n_coflows * instance.n_ports <= MAX_LOADS:
        # place[n] is the position of flow n's coflow in the order, and loads[position, port] the load up to there.
        place, loads = np.argsort(order)[instance.owner[flows]], np.cumsum(instance.loads[order], axis=0)
        flows = flows[np.lexsort((-loads[place, instance.src[flows]] - loads[place, instance.dst[flows]], place))]
    return check(instance, *fit_flows(instance, flows))


def fit_flows(instance: Instance, flows: Ints) -> tuple[Ints, Ints, Ints]:
    """The runs (flow, start, length) of first fit on these flows."""
    releases = instance.releases[instance.owner[flows]]
    if len(flows) >= COMPILED_FLOWS:
        rounds = int(instance.last_rounds.max(initial=0))
        if rounds * instance.n_ports <= MAX_BITS and rounds <= ROUNDS_PER_FLOW * len(flows):
            from coflowbench.core.bitsets import fit_bitsets

            ends = instance.src[flows], instance.dst[flows]
            place, start, length = fit_bitsets(*ends, instance.size[flows], releases, instance.n_ports, rounds)
            return flows[place], start, length
    ports = Ports(instance.n_ports)
    columns = (flows, instance.src[flows], instance.dst[flows], instance.size[flows], releases)
    runs = [
        (flow, start + 1, stop - start)
        for flow, *rest in zip(*(column.tolist() for column in columns), strict=True)
        for start, stop in ports.send(*rest)
    ]
    flow, start, length = np.array(runs, dtype=np.int64).reshape(-1, 3).T
    return flow, start, length


class Ports:
    """Each port's busy time, as the sorted ends of disjoint intervals."""

    def __init__(self, n_ports: int) -> None:
        self.busy: list[list[int]] = [[] for _ in range(n_ports)]

    def send(self, src: int, dst: int, size: int, release: int) -> list[tuple[int, int]]:
        """Take the first `size` rounds after the release that are free on both ports."""
        first, second = self.busy[src], self.busy[dst]
        taken, time = [], release
        while size:
            # Each list holds begin, end, begin, end, ... So an odd place means that the port is busy at this time.
            a = bisect_right(first, time)
            if a & 1:
                time, a = first[a], a + 1
            b = bisect_right(second, time)
            if b & 1:
                time = second[b]
                continue
            # Both ports are free, until the flow ends or one of them is next busy.
            stop = min([time + size, *first[a : a + 1], *second[b : b + 1]])
            for ends in (first, second):
                low, high = bisect_left(ends, time), bisect_right(ends, stop)
                # An odd place is inside a busy interval, or at its edge, which then absorbs the new one.
                ends[low:high] = ([] if low % 2 else [time]) + ([] if high % 2 else [stop])
            taken.append((time, stop))
            size, time = size - (stop - time), stop
        return taken
