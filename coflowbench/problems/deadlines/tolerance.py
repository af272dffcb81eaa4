"""Which coflows count as on time when completion times are floats, from a schedule or as someone reports them.

A coflow that is paced to end at its deadline may miss it by the tolerance, and still counts. But the tolerance must not
meet deadlines that no exact schedule can. So a coflow that may owe its place to the tolerance, which is called
doubtful here, counts only if all that are counted can be on time in exact arithmetic.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import accumulate
from weakref import WeakKeyDictionary

from coflowbench.certificates.completions import are_floats
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import TOLERANCE, Timetable
from coflowbench.problems.deadlines.plans import admit_all
from coflowbench.problems.deadlines.workload import Workload, busy_periods, workload_of

FREE_AMOUNTS, AMOUNTS_A_FLOW = 30_000, 20
"""Limit on the variables of all the LPs for one schedule. It is no limit of time, so any machine counts alike."""
AMOUNTS_A_CALL = 50
"""Even the smallest LP takes as long as so many variables."""

_known: WeakKeyDictionary[Timetable, list[Fraction]] = WeakKeyDictionary()
"""A schedule's value is asked for many times, and may take LPs."""


def needs_tolerance(times: Timetable) -> bool:
    """A schedule in fractions was checked exactly, however long they are."""
    return are_floats(times) if times.completions_only else not times.exact


def times_within_tolerance(times: Timetable) -> list[Fraction]:
    """Each less the tolerance, as a share of the time since its release. A doubtful one that cannot count is 0."""
    if times not in _known:
        pairs = zip(map(Fraction, times.completion.tolist()), times.instance.releases.tolist(), strict=True)
        counted = [time - Fraction(TOLERANCE) * max(time - release, 0) for time, release in pairs]
        for i in _Doubtful(times, counted).that_cannot_count():
            counted[i] = Fraction(0)
        _known[times] = counted
    return list(_known[times])


class _Doubtful:
    def __init__(self, times: Timetable, counted: list[Fraction]) -> None:
        self._instance = times.instance
        self._safe = times.stretched()  # [coflow]: its completion in an exact schedule that is slightly slower
        deadlines = {i: due for i, due in enumerate(self._instance.deadlines) if due is not None}
        self._on_time = {i for i, due in deadlines.items() if 0 < counted[i] <= due}
        # For each doubtful coflow, how far its time is past its deadline. That is about zero, and may be below it.
        self._lateness = {
            i: Fraction(times.completion[i]) - deadlines[i] for i in self._on_time if self._safe[i] > deadlines[i]
        }
        self._amounts_left = FREE_AMOUNTS + AMOUNTS_A_FLOW * self._instance.n_flows

    def that_cannot_count(self) -> set[int]:
        if not self._lateness:
            return set()
        everyone = workload_of(self._instance, rates=True)
        counted = [request for request in everyone.requests if request.number in self._on_time]
        dropped = {each.number for each in counted if each.number in self._lateness and not each.fits_alone}
        # Drop coflows until every busy period fits. A period may fall apart when it loses one.
        waiting = busy_periods(everyone.of(each for each in counted if each.number not in dropped))
        while waiting:
            group = waiting.pop()
            if late := self._to_drop(group):
                dropped |= late
                waiting += busy_periods(group.of(each for each in group.requests if each.number not in late))
        return dropped

    def _to_drop(self, group: Workload) -> set[int]:
        """Nobody if the group fits. Else the latest doubtful coflow in a conflict, or all if that is undecided."""
        doubtful = self._lateness.keys() & group.weights.keys()
        if not doubtful or _fits_at_constant_rates(group):
            return set()
        # Most coflows end long before their deadlines. Held to those times, they form groups that are far smaller.
        early = (
            replace(each, deadline=min(each.deadline, math.ceil(self._safe[each.number] * group.ticks)))
            for each in group.requests
        )
        parts = [part for part in busy_periods(group.of(early)) if doubtful & part.weights.keys()]
        if all(self._conflict(part) == set() for part in parts):
            return set()
        conflict = self._conflict(group)
        if conflict is None:
            return doubtful
        if not conflict:
            return set()
        suspects = (conflict & doubtful) or doubtful
        return {max(suspects, key=lambda i: (self._lateness[i], i))}

    def _conflict(self, group: Workload) -> set[int] | None:
        """Coflows that cannot all be on time, which are none if the group fits. None if that is undecided."""
        n_blocks = len({time for each in group.requests for time in (each.release, each.deadline)})
        amounts = AMOUNTS_A_CALL + n_blocks * sum(len(each.demands) for each in group.requests)
        if amounts > self._amounts_left:
            return None
        self._amounts_left -= amounts
        if admit_all(group.requests, TimeLimit()):
            return set()
        from coflowbench.problems.deadlines.feasibility import Undecided, plan_or_cut  # imports HiGHS

        try:
            found = plan_or_cut(group, group, TimeLimit())
        except Undecided:
            return None
        return set() if isinstance(found, dict) else {i for i, need in found.needs.items() if need}


def _fits_at_constant_rates(group: Workload) -> bool:
    """Whether no port is overloaded if each coflow is paced to end just at its deadline."""
    changes: dict[int, list[tuple[int, Fraction]]] = defaultdict(list)  # port -> the times at which its rate changes
    for request in group.requests:
        for port, load in request.load.items():
            rate = Fraction(load, request.deadline - request.release)
            changes[port] += [(request.release, rate), (request.deadline, -rate)]
    return all(total <= 1 for own in changes.values() for total in accumulate(rate for _, rate in sorted(own)))
