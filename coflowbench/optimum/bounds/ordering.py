"""A Lagrangian bound from the LP in linear ordering variables, maximised by a primal-dual first-order method.

Every port p has C_j >= r_0 + load_j(p) + sum_i load_i(p) [i completes before j], where r_0 is the
first release. Also C_j >= r_j + the coflow's largest port load. Split w_j over these constraints
with multipliers mu[j, p], and let A[j, i] = sum_p mu[j, p] load_i(p). A pair of coflows then pays
A[j, i] or A[i, j], whichever is first, so the sum of the smaller ones gives a bound.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule

MAX_ENTRIES = 25_000_000
"""Limit on coflows times the larger of coflows and ports."""


@dataclass(frozen=True)
class OrderingDual:
    """`bound` is in whole weights. The multipliers are in multiples of `unit`, with the solo bound last."""

    bound: int
    multipliers: Ints
    unit: Fraction
    completions: Floats
    """Those of a near-optimal primal solution. Sorting by them gives a good order."""

    def to_json(self) -> dict[str, Any]:
        rows = [[[int(p), int(row[p])] for p in np.flatnonzero(row)] for row in self.multipliers[:, :-1]]
        return {"unit": str(self.unit), "multipliers": rows}


def ordering_fits(instance: Instance) -> bool:
    return instance.n_coflows * max(instance.n_coflows, instance.n_ports) <= MAX_ENTRIES


def ordering_may_pass(incumbent: Schedule, known: Fraction | float) -> bool:
    """Whether the dual fits in memory and could beat a bound. It is at most the LP's value of any one order."""
    instance = incumbent.instance
    if not ordering_fits(instance):
        return False
    order = np.argsort(incumbent.completion, kind="stable")
    loads = instance.loads[order]
    times = np.maximum(np.where(loads > 0, loads.cumsum(axis=0), 0).max(axis=1), _alone(instance)[order])
    weights = [instance.whole_weights[i] for i in order.tolist()]
    return sum(map(int.__mul__, weights, (times + instance.first_release).tolist())) > known


def ordering_duals(instance: Instance, time_limit: TimeLimit, stops: Sequence[int]) -> Iterator[OrderingDual]:
    """The best dual after each of these numbers of steps, or when the time is up.

    A step of the primal-dual ascent takes two matrix products. Only the duals that leave here are exact.
    """
    k = instance.n_coflows
    scale = max(int(instance.degree.max(initial=0)), 1)
    loads = (instance.loads / scale).astype(np.float32)
    weights = (instance.relative_weights / (instance.relative_weights.max(initial=0) or 1)).astype(np.float32)
    alone = (_alone(instance) / scale).astype(np.float32)
    shares = np.column_stack([loads > 0, np.ones(k)]).astype(np.float32)
    allowed = shares.copy()
    shares /= shares.sum(axis=1, keepdims=True)
    before: np.ndarray = np.full((k, k), 0.5, dtype=np.float32)  # [j, i]: how far i completes before j
    np.fill_diagonal(before, 1)
    pace = 1 / np.maximum(loads.max(axis=1, initial=0), 1e-12)[:, None]
    best, most, finish = shares, -1.0, alone
    for step in range(max(stops) + 1):
        # The dual's value: each pair pays the cheaper of its two orders.
        pairs = (weights[:, None] * shares[:, :-1]) @ loads.T
        mirror = np.ascontiguousarray(pairs.T)
        value = np.minimum(pairs, mirror).sum(dtype=float) / 2 + pairs.trace() / 2 + (weights * shares[:, -1]) @ alone
        if value > most:
            best, most = shares, value
        if step in stops or time_limit.passed:
            yield _exact(instance, best.astype(float), finish.astype(float) * scale)
        if time_limit.passed:
            return

        # Move each pair towards its cheaper order, and each coflow's weight towards the ports that end last.
        rate = np.float32(0.3 / (1 + step / 150))
        moved = np.clip(before - 0.5 * (pairs - mirror) / (pairs + mirror + np.float32(1e-30)), 0, 1)
        times = np.column_stack([(2 * moved - before) @ loads, alone]) * allowed
        before, finish = moved, times.max(axis=1)
        shares = shares * np.exp(np.maximum((times - finish[:, None]) * pace * rate, -1)) + np.float32(1e-7) * allowed
        shares /= shares.sum(axis=1, keepdims=True)


def _alone(instance: Instance) -> Ints:
    """Each coflow's completion without the others, counted from the first release."""
    return np.maximum(instance.solo_completions - instance.first_release, 0)


def _exact(instance: Instance, shares: Floats, completions: Floats) -> OrderingDual:
    # Keep every entry of A below 2**53, where a floating-point product of integers is exact.
    bits = 52 - int(instance.loads.max(initial=1)).bit_length()
    unit = Fraction(2) ** (max(instance.whole_weights, default=1).bit_length() - bits)
    budgets = np.array([math.floor(w / unit) for w in instance.whole_weights], dtype=np.int64)
    shares = np.where(shares > 1e-4, shares, 0)
    shares /= shares.sum(axis=1, keepdims=True) * (1 + 1e-12)
    multipliers = np.floor(shares * budgets[:, None]).astype(np.int64)
    multipliers[np.arange(len(budgets)), shares.argmax(axis=1)] += budgets - multipliers.sum(axis=1)
    pairs = (multipliers[:, :-1].astype(float) @ instance.loads.T.astype(float)).astype(np.int64)
    paid = np.tril(np.minimum(pairs, pairs.T))
    total = (int((paid >> 26).sum()) << 26) + int((paid & (1 << 26) - 1).sum())
    total += sum(map(int.__mul__, multipliers[:, -1].tolist(), _alone(instance).tolist()))
    busy = sum(w for w, load in zip(instance.whole_weights, instance.bottlenecks.tolist(), strict=True) if load)
    return OrderingDual(busy * instance.first_release + math.ceil(total * unit), multipliers, unit, completions)
