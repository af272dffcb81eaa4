"""Decomposition: the optimum of an instance, as the sum over groups of coflows that do not compete.

For any partition of the coflows, the optima of the groups add up to a lower bound. It is the optimum when their
schedules fit together, which they do if no two groups use a port in the same period. The periods are first guessed
from the incumbent, the best schedule so far. Groups whose optimal schedules collide are merged and solved again.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Generic, TypeVar

import numpy as np

from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.core.rate_schedule import CheckedSchedule
from coflowbench.core.schedule import InvalidSchedule, Schedule, check
from coflowbench.core.throttle import throttled
from coflowbench.core.tolerance import Tolerance
from coflowbench.lp.port_shares import port_pairs
from coflowbench.optimum.search.one_group import GroupSearch
from coflowbench.optimum.turns import FIRST_TURN_SECONDS, Method, Steps

S = TypeVar("S", bound=CheckedSchedule)
Group = tuple[int, ...]


@dataclass(frozen=True)
class Optimum(Generic[S]):
    """The best schedule found, and a lower bound. `certificate` proves the bound, unless it is None."""

    lower: Fraction
    schedule: S
    certificate: list[dict[str, Any]] | None = None

    @property
    def value(self) -> Interval:
        return Interval(self.lower, self.schedule.cost)


class Decomposition:
    """`steps` improves on a schedule in rounds, until the bounds are close enough or the time is up.

    `kind` is the search for one group, in rounds or with rates.
    """

    def __init__(
        self,
        kind: type[GroupSearch],
        incumbent: Schedule,
        solver: str,
        tolerance: Tolerance,
        time_limit: TimeLimit,
        report: Callable[[Optimum[Any]], None] = lambda _: None,
    ) -> None:
        self._kind, self._solver, self._tolerance, self._time_limit = kind, solver, tolerance, time_limit
        self._report, self._add_up_now_and_then = report, throttled(self._add_up)
        self.incumbent = incumbent  # the best schedule in rounds
        self._best: Optimum[Any] = Optimum(Fraction(0), incumbent, [])  # as of the last time that it was added up
        self._running: dict[Group, tuple[GroupSearch, Method]] = {}
        self._ended: dict[Group, Optimum[Any]] = {}
        self._sum_of_bounds = Fraction(0)  # of all groups, after each step

    @property
    def lower(self) -> Fraction:
        return max(self._best.lower, self._sum_of_bounds)

    @property
    def is_open(self) -> bool:
        return not self._tolerance.accepts(self.lower, self._best.schedule.cost)

    def run(self) -> Optimum[Any]:
        for _ in self.steps():
            pass
        return self.result()

    def result(self) -> Optimum[Any]:
        if self._running:
            self._add_up()
        return self._best

    def offer(self, schedule: Schedule) -> None:
        """A schedule of the whole instance. Each group that is still running gets its part."""
        if schedule.cost >= self.incumbent.cost:
            return
        self.incumbent = schedule
        if self._running:
            parts = _Parts(schedule)
            for group, (search, _) in self._running.items():
                search.offer(parts.of(group))
        if schedule.cost < self._best.schedule.cost:
            self._best = replace(self._best, schedule=schedule)
            if self._best.certificate != []:  # before the groups are first added up, there is no bound to report
                self._report(self._best)

    def steps(self) -> Steps:
        instance = self.incumbent.instance
        counted = [i for i in np.argsort(instance.releases, kind="stable").tolist() if instance.whole_weights[i]]
        ends = self.incumbent.completion.copy()
        while self._begin(competing(instance, counted, ends)):
            yield from self._take_turns()
            self._add_up()
            if self._running or len(self._ended) == 1 or not self.is_open or self._time_limit.passed:
                return
            # The groups' own schedules may last longer than the incumbent's. Those that then overlap are merged.
            for group, found in self._ended.items():
                last_rounds = [math.ceil(time) for time in found.schedule.completion.tolist()]
                ends[list(group)] = np.maximum(ends[list(group)], last_rounds)

    def _begin(self, groups: list[Group]) -> bool:
        """Start a search for each group that is new, and say whether there is one."""
        self._ended = {group: self._ended[group] for group in groups if group in self._ended}
        self._sum_of_bounds = sum((found.lower for found in self._ended.values()), Fraction(0))
        parts, at_releases = _Parts(self.incumbent), offset(self.incumbent.instance, CCT)
        for group in sorted((group for group in groups if group not in self._ended), key=len):
            part = parts.of(group)
            # The groups share the objective's offset as they share the releases. Their tolerances then add up.
            its_offset = self._tolerance.offset and self._tolerance.offset * offset(part.instance, CCT) / at_releases
            search = self._kind(part, self._solver, replace(self._tolerance, offset=its_offset), self._time_limit)
            self._running[group] = search, Method(search.steps())
            self._sum_of_bounds += search.lower * part.instance.cost_unit
        return bool(self._running)

    def _take_turns(self) -> Steps:
        """Each pass over the groups is twice as long as the last. They share it by how far their bounds are apart.

        It ends when each group has ended or had its share of the time limit. So groups with little to gain do not use
        up the time that a better schedule could have.
        """
        seconds, whole_time = FIRST_TURN_SECONDS, self._time_limit.left
        allowed = dict.fromkeys(self._running, FIRST_TURN_SECONDS)
        left_open = sum(found.schedule.cost - found.lower for found in self._ended.values())  # by groups that ended
        while self._running:
            gaps = {group: _gap_of(search) for group, (search, _) in self._running.items()}
            total, has_time = sum(gaps.values()) + left_open, False
            for group, gap in gaps.items():
                search, method = self._running[group]
                share = float(gap / total) if gap else 0.0
                most = max(FIRST_TURN_SECONDS, share * whole_time) if share < 1 else math.inf
                allowed[group] = min(allowed[group] + share * seconds, most)
                while method.seconds + search.step_seconds < allowed[group] and search.is_open and not method.has_ended:
                    if self._time_limit.passed or not self.is_open:
                        return
                    before = search.lower
                    method.step()
                    self._sum_of_bounds += (search.lower - before) * search.instance.cost_unit
                    self._add_up_now_and_then()
                    yield
                # Another pass can do more if this group may have longer, or has left more of the time to the others.
                has_time |= allowed[group] < most or _gap_of(search) < gap
                if method.has_ended or not search.is_open:  # its tables and trees are freed
                    self._ended[group] = _result_of(self._running.pop(group)[0])
                    left_open += _gap_of(search)
            if not has_time:
                return
            seconds *= 2

    def _add_up(self) -> None:
        """Keep the groups' bound if it is the strongest so far, and their joined schedules if that is the cheapest."""
        earlier, lower = self._best, self._sum_of_bounds
        if lower > earlier.lower or (lower == earlier.lower and earlier.certificate is None):
            running = {group: _result_of(search) for group, (search, _) in self._running.items()}
            self._best = replace(self._best, lower=lower, certificate=_certificate(self._ended | running))

        schedules = {group: found.schedule for group, found in self._ended.items()}
        schedules |= {group: search.best for group, (search, _) in self._running.items()}
        cost = sum(schedule.cost for schedule in schedules.values())
        if cost < earlier.schedule.cost:
            with contextlib.suppress(InvalidSchedule):
                joined = self._kind.join(self.incumbent, schedules, is_optimal=cost == lower)
                self._best = replace(self._best, schedule=min(earlier.schedule, joined, key=lambda each: each.cost))
                if isinstance(joined, Schedule) and joined.cost < self.incumbent.cost:
                    self.incumbent = joined
        if self._best is not earlier:
            self._report(self._best)


def _gap_of(search: GroupSearch) -> Fraction:
    return (search.upper - search.lower) * search.instance.cost_unit


def _result_of(search: GroupSearch) -> Optimum[Any]:
    """Its certificate has one entry, which does not list the coflows."""
    proof = search.proof()
    return Optimum(search.lower * search.instance.cost_unit, search.best, None if proof is None else [proof])


def _certificate(known: dict[Group, Optimum[Any]]) -> list[dict[str, Any]] | None:
    entries = []
    for group, found in known.items():
        if found.certificate is None:
            return None
        entries.append({"coflows": list(group), **found.certificate[0]})
    return entries


def competing(instance: Instance, coflows: Sequence[int], ends: Ints) -> list[Group]:
    """The connected groups, where two coflows are linked if they share a port and a round. Each keeps their order."""
    pairs = port_pairs(instance)
    counted = np.isin(pairs.coflow, coflows)
    leader = list(range(instance.n_coflows))  # union-find: following it leads to one coflow for each group

    def root(i: int) -> int:
        while leader[i] != i:
            leader[i] = leader[leader[i]]
            i = leader[i]
        return i

    # On each port in turn, by release, a coflow joins the one before it unless the port has fallen idle in between.
    last, last_port, busy_until = -1, -1, 0
    for i, port, release, end in zip(
        *(column[counted].tolist() for column in (pairs.coflow, pairs.port, pairs.release, ends[pairs.coflow])),
        strict=True,
    ):
        if port == last_port and release < busy_until:
            leader[root(i)] = root(last)
            busy_until = max(busy_until, end)
        else:
            busy_until = end
        last, last_port = i, port
    groups = defaultdict(list)
    for i in coflows:
        groups[root(i)].append(i)
    return [tuple(group) for group in groups.values()]


class _Parts:
    """Takes groups out of a schedule, each in time that goes with its own size."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, owner = schedule, schedule.instance.owner[schedule.flow]
        self._by_owner = np.argsort(owner, kind="stable")
        self._starts = np.append(0, np.bincount(owner, minlength=schedule.instance.n_coflows).cumsum())

    def of(self, group: Group) -> Schedule:
        """The schedule of these coflows alone."""
        schedule, instance, members = self._schedule, self._schedule.instance, np.array(group)
        if len(group) == instance.n_coflows and np.all(np.diff(members) > 0):
            return schedule
        part, first, stop = instance.select(group), self._starts[members], self._starts[members + 1]
        runs = self._by_owner[ranges(first, stop)]
        flows = schedule.flow[runs] + np.repeat(part.offsets[:-1] - instance.offsets[members], stop - first)
        return check(part, flows, schedule.start[runs], schedule.length[runs])
