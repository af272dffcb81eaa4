"""A solution of the LP that stays small at any scale, because flows share their timing."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped
from coflowbench.lp.solutions import FractionalSchedule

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
    late_units = instance.size * (rest[profile_of] / denominator)
    late_loads = np.bincount(np.append(instance.src, instance.dst), np.tile(late_units, 2))
    length = 2 * int(late_loads.max()) + 2  # twice the need, which is far more than any rounding error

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
    urgency = instance.bottlenecks[busy] / np.maximum(instance.relative_weights[busy], np.finfo(float).eps)
    order = np.argsort(instance.releases[busy] + urgency * instance.relative_weights[busy].mean(), kind="stable")
    n_batches = max(1, min(BATCHES, len(busy), MAX_PORT_CELLS // (2 * instance.n_ports)))
    rounds, cell = [0], np.zeros(len(busy), dtype=np.int64)
    for batch in np.array_split(order, n_batches):
        flows = instance.flows_in(busy[batch])
        loads = np.bincount(np.append(instance.src[flows], instance.dst[flows]), np.tile(instance.size[flows], 2))
        if (release := int(instance.releases[busy[batch]].max())) > rounds[-1]:
            rounds.append(release)
        cell[batch] = len(rounds) - 1
        rounds.append(rounds[-1] + int(loads.max()))
    profile_of, each = np.searchsorted(busy, instance.owner), np.arange(len(busy))
    return Profiles(instance, np.array(rounds[1:]), profile_of, each, cell, np.ones_like(each), 1)
