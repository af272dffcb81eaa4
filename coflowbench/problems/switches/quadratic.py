"""A convex quadratic bound for many whole coflows: the dual of a semidefinite relaxation of who shares a switch.

Share each coflow's weight among its ports. Two coflows on one switch then cost at least c[i, j]: the later one's
shares times the earlier one's loads, whichever way round is less. Give each coflow a vector, with v_i . v_j at most
c[i, j]. The pairs on a switch cost at least half of |the sum of its vectors|^2, less the vectors' own squares. That is
convex, so it is least if all switches get sums in proportion to their speeds. A product above c[i, j] is paid back.

With one port and one dimension, this is the bound of Eastman, Even and Isaacs (1964).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.switches.inequalities import WaitInequality
from coflowbench.problems.switches.loads import SwitchWorkload


@dataclass(frozen=True)
class QuadraticParams:
    """Pairs of values are those at the first step and at the last."""

    most_coflows: int = 300
    most_ports: int = 1000
    dimensions: int = 64
    steps: int = 1200
    steps_a_second: int = 250
    """With little time, there are fewer steps, so that they still end with the last values."""
    vector_rate: tuple[float, float] = 0.2, 0.003
    share_rate: tuple[float, float] = 1, 0.1
    smoothing: tuple[float, float] = 0.1, 0.003
    """The width of the ramps that replace a minimum's corner, as a share of what the pair could cost at most."""


PARAMS = QuadraticParams()
LARGEST_PRODUCT, RESOLUTION = 2**50, 2**24
"""The exact bound has products up to the first, and the largest weight becomes at most the second."""
LONGEST_VECTOR = 1.4
"""Its square is below twice the largest weight times the largest load. A longer one would cost more than it gains."""
LEAST_LOG_SHARE, MOMENTUM, MEMORY = -12, 0.9, 0.98
RAMP_AT_CORNER = 0.2
"""Where a product equals its limit, the pair counts as sharing a switch with about this chance."""


def quadratic_inequality(work: SwitchWorkload, time_limit: TimeLimit) -> WaitInequality | None:
    """For the coflows that cost most alone. All count as released with the first, so late ones are left out."""
    instance = work.instance
    early = instance.releases - instance.first_release <= instance.bottlenecks
    solo_costs = instance.relative_weights * instance.bottlenecks * early
    coflows = np.sort(np.argsort(-solo_costs)[: min(PARAMS.most_coflows, np.count_nonzero(solo_costs))])
    if len(coflows) <= work.fabric.count:
        return None
    ports, loads = _busiest_ports(work, coflows)  # loads[coflow, port]
    # Scale the weights to whole numbers that are small enough for exact products.
    heaviest = max(instance.whole_weights[i] for i in coflows)
    resolution = min(RESOLUTION, LARGEST_PRODUCT // int(instance.bottlenecks[coflows].max()))
    weights = np.array([instance.whole_weights[i] * resolution // heaviest for i in coflows])
    kept = np.flatnonzero((weights > 0) & loads.any(axis=1))
    if not len(kept):
        return None
    coflows, loads, weights = coflows[kept], loads[kept], weights[kept]
    shares, vectors = _ascend(loads / loads.max(), weights / weights.max(), work.fabric, time_limit)

    # Round to whole numbers, for which the bound is exact. A coflow's largest share takes what the rounding leaves of
    # its weight.
    whole_shares = np.floor(shares / shares.sum(axis=1, keepdims=True) * weights[:, None]).astype(np.int64)
    whole_shares[np.arange(len(weights)), shares.argmax(axis=1)] += weights - whole_shares.sum(axis=1)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True).clip(LONGEST_VECTOR) / LONGEST_VECTOR
    whole_vectors = np.trunc(vectors * math.sqrt(int(loads.max()) * int(weights.max()))).astype(np.int64)
    begin = int(instance.releases[coflows].min()) * work.fabric.ticks * int(weights.sum())
    proof = {
        "kind": "quadratic",
        "shares": [[[int(ports[p]), int(row[p])] for p in np.flatnonzero(row)] for row in whole_shares],
        "vectors": whole_vectors.tolist(),
    }
    bound = begin + _exact(whole_shares @ loads.T, whole_vectors, work.fabric)
    return WaitInequality.on_completions(work, coflows, weights, bound, proof)


def _busiest_ports(work: SwitchWorkload, coflows: Ints) -> tuple[Ints, Ints]:
    """Those ports, and the loads on them of the coflows, which are sorted."""
    items = work.items
    own = np.isin(items.coflow, coflows)
    totals = np.bincount(items.port[own], items.size[own])
    ports = np.sort(np.argsort(-totals)[: min(PARAMS.most_ports, np.count_nonzero(totals))])
    own &= np.isin(items.port, ports)
    loads = np.zeros((len(coflows), len(ports)), dtype=np.int64)
    loads[np.searchsorted(coflows, items.coflow[own]), np.searchsorted(ports, items.port[own])] = items.size[own]
    return ports, loads


def _exact(delays: Ints, vectors: Ints, fabric: Fabric) -> int:
    """delays[j, i] is what j pays for the load of i."""
    products = vectors @ vectors.T
    fastest, slowest = int(fabric.periods.min()), int(fabric.periods.max())
    # What the products pass the pairs' costs by is paid back, as if on the slowest switch.
    excess = np.triu(products - np.minimum(delays, delays.T), 1).clip(0)
    paid_back = sum(excess.sum(axis=1).tolist())
    # Twice what each coflow pays for its own load, less its vector's square, on the switch where that counts least.
    own_terms = (2 * delays.diagonal() - products.diagonal()).tolist()
    own = sum(min(each * fastest, each * slowest) for each in own_terms)
    # The squares of the switches' sums, if these are in proportion to the speeds.
    together = sum(each * each for each in vectors.sum(axis=0).tolist()) * fabric.ticks / sum(fabric.speeds)
    return math.ceil(Fraction(own + together, 2) - slowest * paid_back)


def _ascend(loads: np.ndarray, weights: np.ndarray, fabric: Fabric, time_limit: TimeLimit) -> tuple[np.ndarray, ...]:
    """The best shares and vectors, by Adam's steps on the vectors, and multiplicative ones on the shares.

    Each coflow's steps are scaled to its own size. Time counts in rounds of the fastest switch.
    """
    loads, weights = loads.astype(np.float32), weights.astype(np.float32)[:, None]
    width = float(sum(fabric.speeds) / max(fabric.speeds))  # the summed speed
    spread = float(max(fabric.speeds) / min(fabric.speeds))  # a round of the slowest switch
    size = loads.max(axis=1, keepdims=True)  # [coflow, 1]
    largest_cost = np.minimum(weights * size.T, size * weights.T) + np.float32(1e-30)  # [i, j]: the most that c can be

    # A vector is a fixed length times a direction, and shares are kept as logarithms. They start on the busiest ports.
    length = np.sqrt(weights * size)
    dimensions = min(PARAMS.dimensions, len(loads))
    direction = 0.02 * np.random.default_rng(0).standard_normal((len(loads), dimensions), dtype=np.float32)
    log_shares = 4 * loads / size  # [coflow, port]
    mean, square = np.zeros_like(direction), np.zeros_like(size)  # Adam's averages of the gradient and of its square
    steps = int(min(PARAMS.steps, max(PARAMS.steps_a_second * time_limit.left, 1)))
    first, last = np.transpose([PARAMS.vector_rate, PARAMS.share_rate, PARAMS.smoothing])
    rates = np.geomspace(first, last, steps).tolist()
    best, most = (loads, direction), -math.inf
    for step, (vector_rate, share_rate, smoothing) in enumerate(rates, 1):
        log_shares = np.maximum(log_shares - log_shares.max(axis=1, keepdims=True), LEAST_LOG_SHARE)
        shares = np.exp(log_shares) * (loads > 0)
        shares /= shares.sum(axis=1, keepdims=True)
        vectors = length * direction

        # The bound of these shares and vectors, in floats. Compare `_exact`.
        delays = (weights * shares) @ loads.T
        products = vectors @ vectors.T
        total = vectors.sum(axis=0)
        over = products - np.minimum(delays, delays.T)
        np.fill_diagonal(over, 0)
        value = delays.trace() + (total @ total / width - products.trace() - spread * over.clip(0).sum()) / 2
        if value > most:
            best, most = (shares.astype(float), vectors.astype(float)), value
        if time_limit.passed:
            break
        # The bound's slopes, with its corners smoothed. together[j, i] is how far the pair counts as sharing a switch,
        # and before[j, i] how far j then waits for i.
        together = (over / (largest_cost * smoothing) + RAMP_AT_CORNER).clip(0, spread)
        before = together * (0.5 + (delays.T - delays) / (2 * smoothing * largest_cost)).clip(0, 1)
        np.fill_diagonal(together, 1)
        np.fill_diagonal(before, 1)
        # Shift each coflow's shares towards the ports on which it would end later than on average.
        times = before @ loads / size
        log_shares += share_rate * (times - (shares * times).sum(axis=1, keepdims=True)).clip(-1, 1) * (loads > 0)
        # One step of Adam on the directions.
        gradient = (total / width - together @ vectors) / length
        mean = MOMENTUM * mean + (1 - MOMENTUM) * gradient
        square = MEMORY * square + (1 - MEMORY) * (gradient**2).sum(axis=1, keepdims=True)
        direction = direction + vector_rate * mean / (np.sqrt(square / (1 - MEMORY**step)) + np.float32(1e-30))
    return best
