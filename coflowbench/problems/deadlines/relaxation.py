"""The LP relaxation on the binaries alone, with cutting planes: port windows, lifted covers and cliques."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.deadlines.inequalities import MULTIPLIER_UNIT, Inequality, Leaf, lifted_cover
from coflowbench.problems.deadlines.workload import Workload
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Builder

Mask = NDArray[np.bool_]
MAX_POOL = 20_000_000
"""Limit on port windows times coflows."""
ROUNDING = 1e-9
"""More than the error of a sum of shares. Whatever floats say with this margin is true."""
INTEGRAL = 1e-6
"""A value this close to 0 or 1 counts as whole."""


@dataclass(frozen=True)
class Separation:
    """When cutting planes are added. These values change the speed, and never the answer."""

    releases_in_window: int = 32
    """If all port windows would not fit into the pool, each spans at most so many of the port's release times."""
    violation: float = 1e-4
    """A row of the pool enters the LP if the solution passes its limit by this share."""
    rows_at_once: int = 30
    gain: float = 0.05
    """A cover or a clique enters if the solution passes its limit by this many coflows."""
    covers_tried: int = 10
    """In each round, on the fullest rows that hold a fractional coflow."""
    rounds: int = 12
    """Of covers and cliques, at one node."""
    rows_per_coflow: int = 3
    """An LP with more rows starts again from those that bind."""


PARAMS = Separation()


def fits_pool(workload: Workload) -> bool:
    return _pool_size(workload, PARAMS.releases_in_window) <= MAX_POOL


def _pool_size(workload: Workload, longest: int) -> int:
    """An upper bound on the entries that the conflicts take, or the port windows with up to so many releases."""
    ends: dict[int, tuple[set[int], set[int]]] = {}
    for request in workload.requests:
        for port in request.load:
            releases, deadlines = ends.setdefault(port, (set(), set()))
            releases.add(request.release)
            deadlines.add(request.deadline)
    windows = sum(min(len(releases), longest) * len(deadlines) for releases, deadlines in ends.values())
    return len(workload) * max(len(workload), windows)


def _windows(releases: np.ndarray, deadlines: np.ndarray, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """As two columns: each deadline, with each of the last releases before it."""
    stop = np.searchsorted(releases, deadlines)
    first = np.maximum(stop - longest, 0)
    return releases[ranges(first, stop), None], np.repeat(deadlines, stop - first)[:, None]


class AdmissionLp:
    """A pool of inequalities, and an LP with those that it has needed. Coflows go by their place in the workload.

    Row k of `shares` is the needs of inequality k over its limit, so a set fits it if its shares add up to at most 1.
    """

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.numbers = [request.number for request in workload.requests]
        self._place = {number: n for n, number in enumerate(self.numbers)}
        # [coflow, coflow]: not both can be on time.
        self._conflicts = np.zeros((len(workload), len(workload)), dtype=bool)
        self._witness: dict[tuple[int, int], Inequality] = {}  # for the conflicts that no port shows
        # The pool's first rows are port windows: port, begin, end, members and needs. Each becomes an `Inequality` only
        # when it is asked for.
        self._windows: list[tuple[int, int, int, Ints, np.ndarray]] = []
        self._inequalities: dict[int, Inequality] = {}
        self._pool = np.concatenate([np.zeros((0, len(workload))), *self._port_windows()])
        self._count = len(self._pool)
        self._heaviest = max(request.weight for request in workload.requests)
        self._binding: list[Inequality] = []
        self._restart_lp()

    @property
    def shares(self) -> Floats:
        return self._pool[: self._count]

    def _port_windows(self) -> list[Floats]:
        """Energetic reasoning: within a window, a coflow needs the load for which it has no time outside of it."""
        workload, pools = self.workload, []
        releases = workload.array([request.release for request in workload.requests])
        deadlines = workload.array([request.deadline for request in workload.requests])
        longest = len(workload) if _pool_size(workload, len(workload)) <= MAX_POOL else PARAMS.releases_in_window
        users: dict[int, dict[int, int]] = {}  # port -> coflow -> load
        for n, request in enumerate(workload.requests):
            for port, units in request.load.items():
                users.setdefault(port, {})[n] = units
        for port, loads in users.items():
            members = np.array(list(loads))  # the coflows on this port. The next three arrays are by member
            load = workload.array(list(loads.values()))
            release, deadline = releases[members], deadlines[members]

            # Two coflows conflict if their loads pass the time from the earlier release to the later deadline.
            span = np.maximum.outer(deadline, deadline) - np.minimum.outer(release, release)
            self._conflicts[np.ix_(members, members)] |= np.add.outer(load, load) > span

            begin, end = _windows(np.unique(release), np.unique(deadline), longest)
            outside = np.maximum(begin - release, 0) + np.maximum(deadline - end, 0)  # [window, member], in ticks
            needs = np.maximum(load - outside, 0)

            # Only a window in which not all members fit says anything.
            tight = np.flatnonzero(needs.sum(axis=1) > (end - begin)[:, 0])
            begin, end, needs = begin[tight], end[tight], needs[tight]
            pools.append(np.zeros((len(tight), len(workload))))
            pools[-1][:, members] = needs / (end - begin)
            self._windows += [
                (port, first, last, members, row)
                for first, last, row in zip(begin[:, 0].tolist(), end[:, 0].tolist(), needs, strict=True)
            ]
        np.fill_diagonal(self._conflicts, False)
        return pools

    def inequality(self, k: int) -> Inequality:
        """Row k of the pool, in exact numbers."""
        if k not in self._inequalities:
            port, begin, end, members, row = self._windows[k]
            needs = {self.numbers[n]: need for n, need in zip(members.tolist(), row.tolist(), strict=True) if need}
            self._inequalities[k] = Inequality(needs, end - begin, {"times": [begin, end], "prices": [[0, port, 1]]})
        return self._inequalities[k]

    def add_cut(self, cut: Inequality) -> None:
        """Add it to the pool, and note the pairs that it rules out."""
        if self._count == len(self._pool):  # it grows by many rows at a time
            self._pool = np.concatenate([self._pool, np.zeros((self._count // 8 + 64, len(self.workload)))])
        row = self._pool[self._count] = self._shares_of([cut])[0]
        self._inequalities[self._count] = cut
        self._count += 1
        for a, b in np.argwhere((np.add.outer(row, row) > 1 + ROUNDING) & ~self._conflicts).tolist():
            if a < b and row[a] and row[b]:
                self._conflicts[a, b] = self._conflicts[b, a] = True
                self._witness[a, b] = cut
                self.__dict__.pop("_conflict_sets", None)  # forget the cached property

    def _shares_of(self, inequalities: list[Inequality]) -> Floats:
        """A coflow that passes the limit alone gets the share 2."""
        shares = np.zeros((len(inequalities), len(self.workload)))
        for row, inequality in zip(shares, inequalities, strict=True):
            limit = inequality.limit
            places = [self._place[i] for i in inequality.needs]
            row[places] = [need / limit if need <= limit else 2 for need in inequality.needs.values()]
        return shares

    def broken_by(self, chosen: Mask) -> Inequality | None:
        """An inequality that the set breaks, in exact arithmetic."""
        coflows = [self.numbers[n] for n in np.flatnonzero(chosen).tolist()]
        used = self.shares @ chosen
        suspects = np.flatnonzero(used > 1 - ROUNDING)
        inequalities = map(self.inequality, suspects[np.argsort(-used[suspects])].tolist())
        return next((inequality for inequality in inequalities if inequality.broken_by(coflows)), None)

    def infeasible_row(self, accepted: Mask) -> Inequality | None:
        """A row of the LP that these coflows break. A clique can be, if the window behind it is not in the pool."""
        coflows = [self.numbers[n] for n in np.flatnonzero(accepted).tolist()]
        return next((row for row in self._rows if row.broken_by(coflows)), None)

    def blocked(self, accepted: Mask, free: Mask) -> dict[int, int]:
        """The free coflows that no longer fit beside the accepted ones, each with a row that shows it."""
        if not self._count:
            return {}
        candidates = np.flatnonzero(free)
        # [row, candidate]: whether it needs more than the accepted coflows leave.
        too_much = self.shares[:, candidates] > (1 + ROUNDING - self.shares @ accepted)[:, None]
        hit = too_much.any(axis=0)
        return dict(zip(candidates[hit].tolist(), too_much[:, hit].argmax(axis=0).tolist(), strict=True))

    def solve(self, accepted: Mask, free: Mask, cutoff: int, time_limit: TimeLimit) -> tuple[Floats, Leaf] | None:
        """The LP's solution and multipliers. Cutting planes are added while they help and the value reaches cutoff."""
        if len(self._rows) > PARAMS.rows_per_coflow * len(self.workload) + PARAMS.rows_at_once:
            self._restart_lp()
        self._lp.set_bounds(accepted.astype(float), (accepted | free).astype(float))
        rounds = 0  # of covers and cliques
        last = None  # the last optimal solution, with its duals
        while True:
            solution = self._lp.solve(time_limit)
            x = solution.x
            if not solution.optimal or x is None or solution.y is None:
                return self._with_multipliers(*last) if last and time_limit.passed else None
            last = x, solution.y
            if -solution.objective < cutoff / self._heaviest - INTEGRAL:
                break
            # Violated rows of the pool come first. Only if there are none does it look for new cuts.
            used = self.shares @ x
            cuts = self._violated_rows(used)
            if not cuts and rounds < PARAMS.rounds:
                rounds += 1
                cuts = self._violated_cliques(x) + self._violated_covers(x, used)
            if not cuts:
                break
            self._add_to_lp(cuts)
        return self._with_multipliers(*last)

    def _with_multipliers(self, x: Floats, duals: Floats) -> tuple[Floats, Leaf]:
        """The duals of the binding rows, as whole multipliers.

        The LP minimises minus the weights, over the heaviest.
        """
        binding = np.flatnonzero(duals < -ROUNDING)
        self._binding = [self._rows[row] for row in binding.tolist()]
        multipliers = map(round, (-duals[binding] * float(self._heaviest * MULTIPLIER_UNIT)).tolist())
        return x, [(row, size) for row, size in zip(self._binding, multipliers, strict=True) if row.limit and size]

    def binding_shares(self) -> Floats:
        """Each coflow's shares of the rows that bind in the last solution, added up."""
        return np.asarray(self._shares_of(self._binding).sum(axis=0))

    def _restart_lp(self) -> None:
        builder = Builder()
        builder.columns(len(self.workload), [-each.weight / self._heaviest for each in self.workload.requests], upper=1)
        self._lp = Highs(presolve="off").load(builder.build())
        self._rows: list[Inequality] = []
        self._add_to_lp(self._binding)

    def _add_to_lp(self, inequalities: list[Inequality]) -> None:
        self._rows += inequalities
        self._lp.add_rows(self._shares_of(inequalities), upper=1)

    def _violated_rows(self, used: Floats) -> list[Inequality]:
        violated = np.flatnonzero(used > 1 + PARAMS.violation)
        worst = violated[np.argsort(-used[violated], kind="stable")[: PARAMS.rows_at_once]]
        return [row for row in map(self.inequality, worst.tolist()) if row not in self._rows]

    def _violated_covers(self, x: Floats, used: Floats) -> list[Inequality]:
        values = dict(zip(self.numbers, x.tolist(), strict=True))
        rows = np.flatnonzero(self.shares @ (np.minimum(x, 1 - x) > INTEGRAL))
        covers = {}
        for k in rows[np.argsort(-used[rows], kind="stable")[: PARAMS.covers_tried]].tolist():
            cover = lifted_cover(self.inequality(k), values)
            if cover and sum(count * values[i] for i, count in cover.needs.items()) > cover.limit + PARAMS.gain:
                covers[frozenset(cover.needs.items()), cover.limit] = cover
        return list(covers.values())

    @cached_property
    def _conflict_sets(self) -> list[int]:
        """Each coflow's conflicts, as a bit set."""
        return [int.from_bytes(row, "little") for row in np.packbits(self._conflicts, axis=1, bitorder="little")]

    def _violated_cliques(self, x: Floats) -> list[Inequality]:
        """From each fractional coflow, grow a maximal clique greedily, by falling values."""
        values, conflicts = x.tolist(), self._conflict_sets
        order = np.argsort(-x, kind="stable").tolist()
        cliques = set()
        for seed in (n for n in order if INTEGRAL < values[n] < 1 - INTEGRAL):
            clique = [seed]
            common = conflicts[seed]  # those in conflict with all of the clique
            total = values[seed]
            for n in order:
                # The remaining values are 0, so they could not make a clique violated that is not so yet.
                if not common or (values[n] < INTEGRAL and total <= 1 + PARAMS.gain):
                    break
                if common >> n & 1:
                    clique.append(n)
                    common &= conflicts[n]
                    total += values[n]
            if total > 1 + PARAMS.gain:
                cliques.add(tuple(sorted(clique)))
        return [self._clique(clique) for clique in sorted(cliques)]

    def _clique(self, members: tuple[int, ...]) -> Inequality:
        """At most one of them is on time. Its reason has the cuts behind the conflicts that no port shows."""
        witnesses = dict.fromkeys(self._witness[pair] for pair in combinations(members, 2) if pair in self._witness)
        return Inequality({self.numbers[n]: 1 for n in members}, 1, {"clique": list(witnesses)})
