"""Exactly feasible primal and dual solutions of the time-indexed LP, and the rounding of floats into them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped
from coflowbench.solvers.models.grid import GridSolution
from coflowbench.solvers.rational import common_denominator

BigInts = NDArray[np.object_]
"""Python integers, which cannot overflow."""
Piece = tuple[int, int, int, Fraction]
"""A flow, its first and last round, and the units that it spreads over them."""
PRECISION = 2**44


def big_floor(values: Floats) -> BigInts:
    return np.asarray(np.frompyfunc(int, 1, 1)(np.floor(values)))


@dataclass(frozen=True)
class FractionalSchedule:
    """Piece n spreads amount[n] / denominator units of flow[n] evenly over rounds first[n] to last[n]."""

    instance: Instance
    flow: Ints
    first: Ints
    last: Ints
    amount: BigInts
    denominator: int

    @cached_property
    def means(self) -> tuple[Fraction, ...]:
        """c_i: the largest mean round among the coflow's flows."""
        instance = self.instance
        # [flow]: twice the sum of amount times round, since a piece's mean round is (first + last) / 2.
        moments = np.zeros(instance.n_flows, dtype=object)
        np.add.at(moments, self.flow, self.amount * (self.first + self.last).astype(object))
        means = [Fraction(m, 2 * self.denominator * d) for m, d in zip(moments, instance.size.tolist(), strict=True)]
        return tuple(
            max((means[f] for f in instance.flows_of(i)), default=Fraction(0)) for i in range(instance.n_coflows)
        )

    @cached_property
    def value(self) -> Fraction:
        return sum((w * c for w, c in zip(self.instance.weights, self.means, strict=True)), Fraction(0))

    def by_flow(self) -> FractionalSchedule:
        return self

    def pieces(self) -> list[Piece]:
        return [(flow, first, last, Fraction(amount, self.denominator)) for flow, first, last, amount in self._rows()]

    def to_json(self) -> dict[str, Any]:
        return {"denominator": self.denominator, "pieces": [list(row) for row in self._rows()]}

    def _rows(self) -> Iterable[tuple[int, int, int, int]]:
        return zip(self.flow.tolist(), self.first.tolist(), self.last.tolist(), self.amount, strict=True)


def from_pieces(instance: Instance, pieces: Sequence[Piece]) -> FractionalSchedule:
    flow, first, last = np.array([piece[:3] for piece in pieces], dtype=np.int64).reshape(-1, 3).T
    amounts, denominator = common_denominator([piece[3] for piece in pieces])
    return FractionalSchedule(instance, flow, first, last, np.array(amounts, dtype=object), denominator)


@dataclass(frozen=True)
class Prices:
    """A dual solution, in multiples of `unit`.

    Port p costs prices[j, p] in round rounds[j]. Prices are linear in between, and zero in round 0
    and past the last round listed. A round of delay costs a unit of flow f slopes[f]. If no coflow's
    slopes, summed over its units, exceed its weight, then sending each unit in its cheapest round
    and refunding all prices gives a lower bound.
    """

    instance: Instance
    rounds: Ints
    prices: BigInts
    slopes: BigInts
    unit: Fraction

    @cached_property
    def value(self) -> Fraction:
        instance = self.instance
        # The refund is the sum of all prices over all rounds. As they are linear between the listed rounds, each listed
        # price counts for half the distance between its neighbours.
        padded = np.concatenate([[0], self.rounds, [self.rounds[-1] + 1]]).astype(object)
        refund = Fraction(((padded[2:] - padded[:-2]) * self.prices.sum(axis=1)).sum(), 2)
        # Machine integers are faster, and are used if no unit's cost can overflow them.
        largest = 2 * self.prices.max(initial=0) + self.slopes.max(initial=0) * padded[-1]
        exact = np.int64 if largest < 2**63 else object
        # [port, round], with a last column for the free round after the grid.
        prices = np.vstack([self.prices, np.zeros(instance.n_ports, dtype=object)]).T.astype(exact, order="C")
        paid, waited = 0, Fraction(0)
        for i in np.unique(instance.owner).tolist():
            flows, release = instance.flows_of(i), int(instance.releases[i])
            first = np.searchsorted(self.rounds, release + 1)
            # [flow, round]: what a unit pays at its two ports and for its delay. That is linear between the listed
            # rounds, which include the first one after the release, so it is least at one of them.
            costs = prices[instance.src[flows], first:] + prices[instance.dst[flows], first:]
            costs += self.slopes[flows, None].astype(exact) * (padded[first + 1 :] - release).astype(exact)
            paid += (costs.min(axis=1).astype(object) * instance.size[flows].astype(object)).sum()
            waited += instance.weights[i] * release
        return waited + self.unit * (paid - refund)

    def to_json(self) -> dict[str, Any]:
        lists = {
            "rounds": self.rounds.tolist(),
            "prices": self.prices.tolist(),
            "slopes": self.slopes.tolist(),
        }
        return {"unit": str(self.unit), **lists}


def feasible_schedule(instance: Instance, grid: Ints, amounts: Floats) -> FractionalSchedule:
    """Repair a solution of the upper LP: shrink it until it fits, and send the rest after the grid."""
    lengths = np.diff(grid, prepend=0)
    # `amounts` is [flow, cell], in units. Drop the solver's noise, and scale each flow to its size.
    amounts = np.where(amounts > 1e-11 * instance.size[:, None], amounts, 0.0)
    amounts *= (instance.size / np.maximum(amounts.sum(axis=1), 1e-9))[:, None]
    # [port, cell]: the share of the load that fits. Each amount shrinks by that of its tighter port.
    room = lengths / np.maximum(port_loads(instance, amounts), lengths)
    # The margin exceeds the rounding error of a sum with this many terms.
    amounts *= np.minimum(room[instance.src], room[instance.dst]) * (1 - (max(amounts.shape) + 8) * 2.0**-52)
    # Round down to whole multiples of 1 / PRECISION. From here on, all is exact.
    flow, cell = np.nonzero(amounts * PRECISION >= 1)
    amount = big_floor(amounts[flow, cell] * PRECISION)
    rest = instance.size.astype(object) * PRECISION
    np.subtract.at(rest, flow, amount)
    # Each flow's rest is spread over the same rounds after the grid. They outnumber the units of all rests together, so
    # no port is overloaded.
    extra = np.full(instance.n_flows, grid[-1] + 1)
    return FractionalSchedule(
        instance,
        np.append(flow, np.arange(instance.n_flows)),
        np.append(grid[cell] - lengths[cell] + 1, extra),
        np.append(grid[cell], extra + rest.sum() // PRECISION),
        np.append(amount, rest),
        PRECISION,
    )


def feasible_prices(instance: Instance, grid: Ints, solution: GridSolution, scale: float = math.inf) -> Prices:
    """Round a dual solution of the lower LP, so that no coflow's slopes exceed its weight.

    The largest weight counts as `scale`, or as much as floats can tell apart. Smaller numbers are checked faster.
    """
    scale = math.ceil(min(scale, PRECISION * int(instance.size.max())))
    unit = max(instance.counted_weights) / scale or Fraction(1)
    slopes = big_floor(np.maximum(solution.slopes, 0) * scale)
    # Scale each coflow's slopes so that, summed over its units, they use up its weight. Rounding down keeps them
    # feasible.
    for i, weight in enumerate(instance.weights):
        flows = instance.flows_of(i)
        if total := (slopes[flows] * instance.size[flows].astype(object)).sum():
            slopes[flows] = slopes[flows] * math.floor(weight / unit) // total
    # [port, cell]: whether the cell's capacity in the lower LP is above the port's whole load.
    gap_ends = np.diff(grid, append=grid[-1]) + np.diff(grid, prepend=0) > 2 * instance.degree[:, None]
    prices = np.where(gap_ends.T, 0.0, np.maximum(solution.prices, 0))  # these rows cannot bind
    return Prices(instance, grid, big_floor(prices * scale), slopes, unit)


def port_loads(instance: Instance, amounts: Floats) -> Floats:
    """From amounts[flow, cell] to loads[port, cell]."""
    loads = np.zeros((instance.n_ports, amounts.shape[1]))
    np.add.at(loads, instance.src, amounts)
    np.add.at(loads, instance.dst, amounts)
    return loads


# A solution of the LP that stays small at any scale, because flows share their timing.


MAX_PORT_CELLS = 12_000_000
"""Limit on ports times cells. Several tables of that shape are held at once, and one by the verifier."""
MAX_PIECES = 2_000_000
"""Limit on a solution that is written out flow by flow."""
BATCHES = 32
"""More batches hardly improve a solution that is only meant as a start."""
SPARE_BITS, LEAST_BITS, MOST_BITS = 14, 32, 60
"""Rounding a share delays a flow's mean by about 2**-SPARE_BITS rounds. Shares stay within an int64."""


@dataclass(frozen=True)
class Profiles:
    """Each flow follows a profile of its coflow, which says what part of the flow is sent in each cell.

    Cell j has the rounds above rounds[j - 1] and up to rounds[j], and is used evenly. Entry n says that
    profile[n] sends share[n] / denominator in cell[n]. Entries go by profile, and then by cell.
    """

    instance: Instance
    rounds: Ints
    profile_of: Ints  # flow -> profile
    profile: Ints
    cell: Ints
    share: Ints
    denominator: int

    @cached_property
    def _starts(self) -> Ints:
        return np.searchsorted(self.profile, np.arange(self.profile[-1] + 2))

    @cached_property
    def _firsts(self) -> Ints:
        return np.append(0, self.rounds[:-1]) + 1

    @cached_property
    def means(self) -> tuple[Fraction, ...]:
        """c_i: the largest mean round among the coflow's profiles."""
        doubled_means = (self._firsts + self.rounds).astype(object)
        moments = np.add.reduceat(self.share * doubled_means[self.cell], self._starts[:-1])
        owner = np.zeros(len(moments), dtype=np.int64)
        owner[self.profile_of] = self.instance.owner
        latest = np.zeros(self.instance.n_coflows, dtype=object)
        np.maximum.at(latest, owner, moments)
        return tuple(Fraction(moment, 2 * self.denominator) for moment in latest)

    @cached_property
    def value(self) -> Fraction:
        return sum((w * c for w, c in zip(self.instance.weights, self.means, strict=True)), Fraction(0))

    def by_flow(self) -> FractionalSchedule:
        starts, stops = self._starts[self.profile_of], self._starts[self.profile_of + 1]
        if (count := int((stops - starts).sum())) > MAX_PIECES:
            raise Skipped(f"too large: the LP's solution has {count:,} pieces, above the limit of {MAX_PIECES:,}")
        flow, entry = np.repeat(np.arange(len(starts)), stops - starts), ranges(starts, stops)
        amount, cell = self.share[entry].astype(object) * self.instance.size[flow].astype(object), self.cell[entry]
        return FractionalSchedule(self.instance, flow, self._firsts[cell], self.rounds[cell], amount, self.denominator)

    def to_json(self) -> dict[str, Any]:
        """A profile is a list of runs: a cell, and the shares of the cells from there on."""
        breaks = np.flatnonzero((np.diff(self.cell) != 1) | (np.diff(self.profile) != 0)) + 1
        profiles: list[list[list[int]]] = [[] for _ in self._starts[1:]]
        shares = self.share.tolist()
        for start, stop in pairwise([0, *breaks.tolist(), len(shares)]):
            profiles[self.profile[start]].append([int(self.cell[start]), *shares[start:stop]])
        return {
            "denominator": self.denominator,
            "rounds": self.rounds.tolist(),
            "profiles": profiles,
            "profile_of": self.profile_of.tolist(),
        }


def profiles_from_json(instance: Instance, record: dict[str, Any]) -> Profiles:
    entries = [
        (profile, cell, share)
        for profile, runs in enumerate(record["profiles"])
        for first, *shares in runs
        for cell, share in enumerate(shares, first)
    ]
    rounds, profile_of = (np.array(record[key], dtype=np.int64) for key in ("rounds", "profile_of"))
    profile, cell, share = np.array(entries, dtype=np.int64).T
    return Profiles(instance, rounds, profile_of, profile, cell, share, record["denominator"])


def rounded_profiles(
    instance: Instance, rounds: Ints, profile_of: Ints, entries: tuple[Ints, Ints], parts: Floats
) -> Profiles:
    """Round down parts that fit the ports, each at a (profile, cell). What is missing goes after the last cell."""
    denominator = 2 ** min(max(int(rounds[-1]).bit_length() + SPARE_BITS, LEAST_BITS), MOST_BITS)
    profile, cell = entries
    share = np.floor(parts * denominator).astype(np.int64)
    rest = np.full(profile_of.max() + 1, denominator)
    np.subtract.at(rest, profile, share)
    # One more cell takes what is missing of each profile. Its length follows from the largest port load in it.
    late_units = instance.size * (rest[profile_of] / denominator)
    late_loads = np.bincount(np.append(instance.src, instance.dst), np.tile(late_units, 2))
    length = 2 * int(late_loads.max()) + 2  # twice the need, which is far more than any rounding error

    # Add the entries of that cell, drop the empty ones, and sort by profile and then by cell.
    profile = np.append(profile, np.arange(len(rest)))
    cell, share = np.append(cell, np.full(len(rest), len(rounds))), np.append(share, rest)
    kept = np.flatnonzero(share)
    kept = kept[np.lexsort((cell[kept], profile[kept]))]
    rounds = np.append(rounds, rounds[-1] + length)
    return Profiles(instance, rounds, profile_of, profile[kept], cell[kept], share[kept], denominator)


def in_batches(instance: Instance) -> Profiles:
    """A first solution, in one pass: batches of coflows one after another, each sent evenly.

    A batch starts after its last release, and takes as long as its largest port load.
    """
    busy = np.flatnonzero(instance.bottlenecks)
    # The order is by release plus bottleneck per weight. The mean weight turns the second term into rounds.
    urgency = instance.bottlenecks[busy] / np.maximum(instance.relative_weights[busy], np.finfo(float).eps)
    order = np.argsort(instance.releases[busy] + urgency * instance.relative_weights[busy].mean(), kind="stable")
    n_batches = max(1, min(BATCHES, len(busy), MAX_PORT_CELLS // (2 * instance.n_ports)))
    rounds, cell = [0], np.zeros(len(busy), dtype=np.int64)
    for batch in np.array_split(order, n_batches):
        flows = instance.flows_in(busy[batch])
        loads = np.bincount(np.append(instance.src[flows], instance.dst[flows]), np.tile(instance.size[flows], 2))
        # An idle cell fills the time up to the batch's last release.
        if (release := int(instance.releases[busy[batch]].max())) > rounds[-1]:
            rounds.append(release)
        cell[batch] = len(rounds) - 1
        rounds.append(rounds[-1] + int(loads.max()))
    # Each coflow has one profile, which sends all of it in its batch's cell.
    profile_of, each = np.searchsorted(busy, instance.owner), np.arange(len(busy))
    return Profiles(instance, np.array(rounds[1:]), profile_of, each, cell, np.ones_like(each), 1)
