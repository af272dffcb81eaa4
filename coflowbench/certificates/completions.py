"""The port conditions on completion times. Every schedule meets them, in rounds or with rates.

For each port and each window, the coflows that arrive and complete within the window must fit into it.
Times that are floats get a tolerance, which is a share of that window, and so does not grow with any other work.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from fractions import Fraction
from functools import partial

import numpy as np

from coflowbench.core.instance import Instance
from coflowbench.core.rate_schedule import SAFE_STRETCH, Timetable, user_text
from coflowbench.core.schedule import InvalidSchedule

LONGEST_DENOMINATOR = 10**6
"""A time with more digits than this is taken for a printed float."""

Job = tuple[int, int | Fraction, int]
"""A coflow's release, its completion and its load on one port."""


def are_floats(timetable: Timetable) -> bool:
    times = map(timetable.instance.in_user_units, timetable.completion.tolist())
    return not timetable.exact or any(time.denominator > LONGEST_DENOMINATOR for time in times)


def _exact_times(timetable: Timetable) -> list[Fraction]:
    return [Fraction(time) for time in timetable.completion.tolist()]


def times_to_meet(timetable: Timetable) -> list[Fraction]:
    """The completion times. Floats are put off by the tolerance, as a share of the time that their ports were busy."""
    instance, times = timetable.instance, _exact_times(timetable)
    if not are_floats(timetable):
        return times
    releases = instance.releases.tolist()
    busy_since = list(releases)
    for coflows in loads_by_port(instance).values():
        # A busy period of the port begins at a release by which all earlier coflows on it are complete.
        start, busy_until = 0, Fraction(0)
        for i in sorted(coflows, key=releases.__getitem__):
            start = releases[i] if releases[i] >= busy_until else start
            busy_until = max(busy_until, times[i])
            busy_since[i] = min(busy_since[i], start)
    return [since + (time - since) * SAFE_STRETCH for since, time in zip(busy_since, times, strict=True)]


def check_port_conditions(timetable: Timetable) -> None:
    """Raises `InvalidSchedule`, naming a coflow, or a port and a window."""
    instance, times = timetable.instance, _exact_times(timetable)
    speed = SAFE_STRETCH if are_floats(timetable) else 1
    releases, alone = instance.releases.tolist(), instance.bottlenecks.tolist()
    busy = [i for i, load in enumerate(alone) if load]
    shown = partial(user_text, instance)

    def ends(i: int) -> str:
        return (
            f"coflow {instance.ids[i]!r} arrives at {shown(releases[i])} and ends at {shown(timetable.completion[i])}"
        )

    if early := [i for i in busy if times[i] < releases[i]]:
        count = "1 coflow ends before it arrives" if len(early) == 1 else f"{len(early)} coflows end before they arrive"
        raise InvalidSchedule(f"{count}: {ends(early[0])}")
    for i in busy:
        if (times[i] - releases[i]) * speed < alone[i]:
            raise InvalidSchedule(f"{ends(i)}, but has {shown(alone[i])} units on one port")
    # A faster port is the same as a slower clock, on which whole numbers stay whole and are quick to compare.
    clock, load_factor = speed.as_integer_ratio()
    due = [time.numerator * clock if time.denominator == 1 else time * clock for time in times]
    for port, loads in loads_by_port(instance).items():
        jobs = [(releases[i] * clock, due[i], load * load_factor) for i, load in loads.items()]
        if window := overfull_window(jobs):
            begin, end, load = window
            raise InvalidSchedule(
                f"{instance.port_name(port)} would have to carry {shown(load // load_factor)} units in the window "
                f"from time {shown(begin // clock)} to {float(end * instance.scale / clock):.9g}"
            )


def loads_by_port(instance: Instance) -> dict[int, dict[int, int]]:
    """For each port, the load of each coflow that uses it."""
    row = instance.owner * instance.n_ports
    places, entry = np.unique(np.concatenate([row + instance.src, row + instance.dst]), return_inverse=True)
    loads = np.bincount(entry, np.tile(instance.size, 2)).astype(np.int64)
    by_port: dict[int, dict[int, int]] = defaultdict(dict)
    for place, load in zip(places.tolist(), loads.tolist(), strict=True):
        i, port = divmod(place, instance.n_ports)
        by_port[port][i] = load
    return by_port


def overfull_window(jobs: list[Job]) -> Job | None:
    """Serve the earliest completion first. That misses one only if some window that ends there is too full."""
    jobs.sort(key=lambda job: -job[0])
    coming, now = list(jobs), 0
    waiting: list[tuple[int | Fraction, int]] = []
    while coming or waiting:
        now = now if waiting else coming[-1][0]
        while coming and coming[-1][0] <= now:
            heapq.heappush(waiting, coming.pop()[1:])
        # The job that is due first is served until it is done, or until the next release.
        end, left = heapq.heappop(waiting)
        served = min(left, coming[-1][0] - now) if coming else left
        now += served
        if now > end:
            # It is late. Widen the window back from `end`, release by release, until its load no longer fits.
            load = 0
            for release, completion, units in jobs:
                if completion <= end:
                    load += units
                if load > max(end - release, 0):
                    return release, end, load
        if served < left:
            heapq.heappush(waiting, (end, left - served))
    return None
