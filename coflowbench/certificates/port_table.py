"""The port bound over all sets of a few coflows. A set is a bit mask."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from coflowbench.certificates.reading import exact_type, require

MAX_COFLOWS = 22


def spans_of(loads: np.ndarray, releases: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The times of `port_table` for the sets in members[set, coflow]. Loads and members are floats, for speed."""
    spans = np.zeros(len(members))
    for release in set(releases.tolist()):
        first = np.searchsorted(releases, release)
        load = (loads[first:].T @ members[:, first:].T).max(axis=0)
        spans = np.maximum(spans, np.where(load > 0, release + load, 0))
    return spans


def port_table(loads: np.ndarray, releases: np.ndarray, weights: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each set, the earliest time by which it can be complete, and the least cost of the rest.

    A set takes until any of its releases, plus the load on any port that is released from then on. The
    coflow that completes next pays at least the time of the set that it makes.
    """
    k = len(weights)
    require(k <= MAX_COFLOWS, "too many coflows for a port table")
    require(bool(np.all(np.diff(releases) >= 0)), "the coflows are not sorted by release")
    span, total = np.zeros((2, 1 << k), dtype=np.int64)
    for column in set(map(tuple, loads.T.tolist())):
        for i, load in enumerate(column):
            total[1 << i : 2 << i] = total[: 1 << i] + load
        np.maximum(span, total, out=span)
    for earliest in reversed(range(k)):
        by_bit = span.reshape(-1, 2, 1 << earliest)[:, :, 0]
        by_bit[:, 1] = np.maximum(releases[earliest] + by_bit[:, 1], by_bit[:, 0])

    never = sum(weights) * int(span[-1]) + 1
    span = span.astype(exact_type(2 * never))
    togo, counts = np.full(1 << k, never, dtype=span.dtype), np.bitwise_count(np.arange(1 << k))
    togo[-1] = 0
    for count in range(k, 0, -1):
        sets = np.flatnonzero(counts == count)
        times, rest = span[sets], togo[sets]
        for i, weight in enumerate(weights):
            has = np.flatnonzero(sets & 1 << i)
            before = sets[has] - (1 << i)
            togo[before] = np.minimum(togo[before], weight * times[has] + rest[has])
    return span, togo
