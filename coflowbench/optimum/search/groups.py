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
from functools import partial
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from coflowbench.core import clock
from coflowbench.core.arrays import Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.interval import Interval
from coflowbench.core.limits import TimeLimit
from coflowbench.core.rate_schedule import CheckedSchedule
from coflowbench.core.schedule import InvalidSchedule, Schedule, check
from coflowbench.lp.port_shares import port_pairs

S = TypeVar("S", bound=CheckedSchedule)
Group = tuple[int, ...]

LEAST_SHARE, PROVABLE_COFLOWS = 0.1, 62
"""Groups share the time by how long their coflows wait, which is all that a better schedule could save.

While no group has more coflows than this, the optimum may be proved. That needs every group, so each then gets at
least this share of the time that is left.
"""
REPORT_SPACING = 20
"""Adding up thousands of groups takes time, so reports of progress lie this many times as far apart."""


@dataclass(frozen=True)
class Optimum(Generic[S]):
    """The best schedule found, and a lower bound. `certificate` proves the bound, unless it is None."""

    lower: Fraction
    schedule: S
    certificate: list[dict[str, Any]] | None = None

    @property
    def value(self) -> Interval:
        return Interval(self.lower, self.schedule.cost)


class GroupSolver(Protocol[S]):
    """What the decomposition needs to know about one kind of schedule."""

    def solve(self, incumbent: Schedule, time_limit: TimeLimit, report: Callable[[Optimum[S]], None]) -> Optimum[S]:
        """One group, as an instance of its own. The certificate has one entry, which does not list the coflows."""

    def join(self, incumbent: Schedule, solved: dict[Group, Optimum[S]]) -> S:
        """The groups' schedules as one. Raises `InvalidSchedule` if they collide."""


def solve_by_groups(
    solver: GroupSolver[S], incumbent: Schedule, time_limit: TimeLimit, report: Callable[[Optimum[S]], None]
) -> Optimum[S]:
    """Improve on a schedule in rounds until the best one is proved optimal, or the time is up."""
    return _Decomposition(solver, incumbent, report).run(time_limit)


class _Decomposition(Generic[S]):
    def __init__(self, solver: GroupSolver[S], incumbent: Schedule, report: Callable[[Optimum[S]], None]) -> None:
        self.solver, self.incumbent, self.report = solver, incumbent, report
        self.best: Optimum[Any] = Optimum(Fraction(0), incumbent, [])
        self.solved: dict[Group, Optimum[S]] = {}
        self.groups: list[Group] = []
        self._quiet_until = 0.0

    def run(self, time_limit: TimeLimit) -> Optimum[S]:
        instance = self.incumbent.instance
        counted = [i for i in np.argsort(instance.releases, kind="stable").tolist() if instance.whole_weights[i]]
        ends, parts = self.incumbent.completion.copy(), _Parts(self.incumbent)
        while True:
            self.groups = competing(instance, counted, ends)
            unsolved = sorted((group for group in self.groups if group not in self.solved), key=len)
            if not unsolved:
                return self.best
            for group, share in zip(unsolved, self._shares(unsolved), strict=True):
                found = self.solver.solve(parts.of(group), time_limit.share(share), partial(self._progress, group))
                self.solved[group] = found
                last_rounds = [math.ceil(time) for time in found.schedule.completion.tolist()]
                ends[list(group)] = np.maximum(ends[list(group)], last_rounds)
            self._add_up({group: self.solved[group] for group in self.groups}, join=True)
            if len(self.groups) == 1 or self.best.value.exact is not None:
                return self.best

    def _shares(self, unsolved: list[Group]) -> list[float]:
        """Each group's share of the time that is left when its turn comes."""
        instance = self.incumbent.instance
        waits = instance.relative_weights * (self.incumbent.completion - instance.solo_completions)
        own = np.array([waits[list(group)].sum() for group in unsolved])
        with_later = np.cumsum(own[::-1])[::-1]
        least = LEAST_SHARE if max(map(len, self.groups)) <= PROVABLE_COFLOWS else 0
        return [max(wait / total if total else 0, least) for wait, total in zip(own, with_later, strict=True)]

    def _progress(self, current: Group, found: Optimum[S]) -> None:
        started = clock.now()
        if started < self._quiet_until:
            return
        known = {group: self.solved[group] for group in self.groups if group in self.solved}
        self._add_up(known | {current: found}, join=len(self.groups) == 1)
        if len(self.groups) > 1:
            self._quiet_until = started + REPORT_SPACING * (clock.now() - started)

    def _add_up(self, known: dict[Group, Optimum[S]], *, join: bool) -> None:
        """Keep the groups' bound if it is the strongest so far, and their joined schedules if that is the cheapest."""
        earlier = self.best
        lower = sum((found.lower for found in known.values()), Fraction(0))
        if lower > earlier.lower or (lower == earlier.lower and earlier.certificate is None):
            self.best = replace(self.best, lower=lower, certificate=_certificate(known))
        if join and sum(found.schedule.cost for found in known.values()) < earlier.schedule.cost:
            with contextlib.suppress(InvalidSchedule):
                joined = self.solver.join(self.incumbent, known)
                self.best = replace(self.best, schedule=min(earlier.schedule, joined, key=lambda each: each.cost))
        if self.best is not earlier:
            self.report(self.best)


def _certificate(known: dict[Group, Optimum[S]]) -> list[dict[str, Any]] | None:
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
