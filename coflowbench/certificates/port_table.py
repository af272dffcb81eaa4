"""The port bound over all sets of a few coflows. A set is a bit mask."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coflowbench.certificates.budget import spend, use_array
from coflowbench.certificates.reading import exact_type, require
from coflowbench.core.instance import Instance

MAX_COFLOWS = 20
"""The limit of work for a table of all sets, which then has a million."""


def loads_of(group: Instance) -> np.ndarray:
    """[coflow, port]. With many of both, this table is far larger than the instance's file."""
    use_array(group.n_coflows * group.n_ports, np.dtype(np.int64), passes=10)
    return group.loads


def makespans_of(loads: np.ndarray, releases: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The times of `port_table` for the sets in members[set, coflow]. Loads and members are floats, for speed."""
    makespans = np.zeros(len(members))
    # The coflows are sorted by release. A port must send its load from each release on after that release.
    for release in set(releases.tolist()):
        first = np.searchsorted(releases, release)
        load = (loads[first:].T @ members[:, first:].T).max(axis=0)
        makespans = np.maximum(makespans, np.where(load > 0, release + load, 0))
    return makespans


def set_makespans(loads: np.ndarray, releases: np.ndarray) -> np.ndarray:
    """The times of `port_table`."""
    k = len(releases)
    require(k <= MAX_COFLOWS, "too many coflows for a port table")
    require(bool(np.all(np.diff(releases) >= 0)), "the coflows are not sorted by release")
    makespan, total = np.zeros((2, 1 << k), dtype=np.int64)
    # First each set gets its largest port load. Ports with the same loads need only one pass.
    columns = set(map(tuple, loads.T.tolist()))
    spend(len(columns) * (2000 * k + (2 << k)) + 50 * loads.size)
    for column in columns:
        for i, load in enumerate(column):
            # The sets whose highest member is i are those below it, with i added.
            total[1 << i : 2 << i] = total[: 1 << i] + load
        np.maximum(makespan, total, out=makespan)
    # Then the releases come in. A set's lowest member is released first, so the set takes that release plus its largest
    # load, and at least as long as the set without that member, which is final by then.
    for earliest in reversed(range(k)):
        # A view of the sets without lower members. Column 1 has those with `earliest`, and column 0 those without.
        by_bit = makespan.reshape(-1, 2, 1 << earliest)[:, :, 0]
        by_bit[:, 1] = np.maximum(releases[earliest] + by_bit[:, 1], by_bit[:, 0])
    return makespan


def port_table(loads: np.ndarray, releases: np.ndarray, weights: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each set, the earliest time by which it can be complete, and the least cost of the rest.

    A set takes until any of its releases, plus the load on any port that is released from then on. The
    coflow that completes next pays at least the time of the set that it makes.
    """
    k, makespan = len(weights), set_makespans(loads, releases)
    never = sum(weights) * int(makespan[-1]) + 1
    use_array(1 << k, exact_type(2 * never), passes=10 * k)
    spend(turns=50 * k * k)
    makespan = makespan.astype(exact_type(2 * never))
    cost_to_go = np.full(1 << k, never, dtype=makespan.dtype)
    counts = np.bitwise_count(np.arange(1 << k))  # [set]: its number of members
    cost_to_go[-1] = 0
    # cost_to_go(S) is the least w_i makespan(S + i) + cost_to_go(S + i) over i outside S, so larger sets come first.
    for count in range(k, 0, -1):
        sets = np.flatnonzero(counts == count)
        times, rest = makespan[sets], cost_to_go[sets]
        for i, weight in enumerate(weights):
            has = np.flatnonzero(sets & 1 << i)
            before = sets[has] - (1 << i)
            cost_to_go[before] = np.minimum(cost_to_go[before], weight * times[has] + rest[has])
    return makespan, cost_to_go
