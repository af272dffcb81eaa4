"""Fast estimates for the hunt's tiny candidates, compiled. They only steer: each record is solved properly.

The LP has a simplex method of its own, because HiGHS takes four to five times as long on these sizes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coflowbench.commands.search.genomes import Genome, units
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import OutOfRange, compiled

LAST_ROUND = 62
"""First fit keeps a port's rounds in the bits of one integer."""
MAX_COFLOWS, QUICK_COFLOWS = 20, 12
"""The port bound has a row for each set of coflows. Past the second number, it costs more than it saves."""
TIE_BREAK, GOLDEN = 1e-7, 0.618
"""Each amount gets a tiny cost, which the golden ratio spreads evenly. Without that, the pivots can cycle."""
ZERO, NEGLIGIBLE = 1e-9, 1e-13
"""The smallest entry to pivot on, and the smallest worth eliminating."""
PIVOTS_PER_ROW = 20
"""Far more than it takes. Stopping early would only misjudge one candidate."""
TIED_DECIMALS = 6


class Estimate(NamedTuple):
    lp: float
    rounded: int  # Algorithm 1's cost, for some optimal solution of the LP
    lower: int  # on the optimum
    upper: int


def fits(genome: Genome) -> bool:
    return len(genome) <= QUICK_COFLOWS and max(gene.release for gene in genome) + units(genome) <= LAST_ROUND


def estimate(genome: Genome, max_ports: int, bipartite: bool) -> Estimate:
    """The last release plus all units may be at most `LAST_ROUND`."""
    shift = max_ports * bipartite
    flows = np.array([(i, u, v + shift, d, gene.release) for i, gene in enumerate(genome) for u, v, d in gene.flows])
    weights = np.array([gene.weight for gene in genome])
    _require_in_range(flows, len(genome), max_ports + shift)
    loads = np.zeros((len(genome), max_ports + shift), dtype=np.int64)
    c = _lp(flows, weights, loads)
    lower, order = _port_bound(flows, weights, loads)
    rounded = _first_fit(flows, weights, np.argsort(c.round(TIED_DECIMALS), kind="stable"), loads.shape[1])
    return Estimate(float(weights @ c), rounded, lower, min(rounded, _first_fit(flows, weights, order, loads.shape[1])))


def _require_in_range(flows: Ints, n_coflows: int, n_ports: int) -> None:
    """The three kernels index by port and by round, and size everything else by these flows."""
    _, last_src, last_dst, _, last_release = flows.max(axis=0).tolist()
    if flows.min() < 0 or max(last_src, last_dst) >= n_ports or n_coflows > MAX_COFLOWS:
        raise OutOfRange("the candidate has a port or a coflow too many for the estimates")
    if last_release + flows[:, 3].sum() > LAST_ROUND:
        raise OutOfRange("the candidate has too many rounds for the estimates")


@compiled
def _lp(flows: Ints, weights: Ints, loads: Ints) -> Floats:
    """The c of the reduced LP, by the dual simplex method on a dense tableau. Also fills `loads`."""
    k, n_flows = len(weights), len(flows)
    degree = np.zeros(loads.shape[1], dtype=np.int64)
    for i, u, v, d, _ in flows:
        for p in (u, v):
            loads[i, p] += d
            degree[p] += d
    last = 0  # a flow's window counts parallel flows at both ends, so it can pass LAST_ROUND
    for _, u, v, d, r in flows:
        last = max(last, r + degree[u] + degree[v] - d)
    row_of = np.zeros((loads.shape[1], last + 1), dtype=np.int64)
    rows, columns = 1 + 2 * n_flows, 1 + k
    for _, u, v, d, r in flows:
        for t in range(r + 1, r + degree[u] + degree[v] - d + 1):
            columns += 1
            for p in (u, v):
                if not row_of[p, t]:
                    row_of[p, t], rows = rows, rows + 1
    # Row 0 holds the costs and column 0 the right-hand sides. Every other row says: terms <= side.
    table = np.zeros((rows, columns))
    column = 1 + k
    for f, (i, u, v, d, r) in enumerate(flows):
        table[0, 1 + i], table[1 + f, 0], table[1 + n_flows + f, 1 + i] = weights[i], -d, -d
        for t in range(r + 1, r + degree[u] + degree[v] - d + 1):
            table[0, column] = TIE_BREAK * (t + column * GOLDEN % 1)
            table[1 + f, column], table[1 + n_flows + f, column] = -1, t
            for p in (u, v):
                table[row_of[p, t], column] = table[row_of[p, t], 0] = 1
            column += 1

    outside, inside = np.arange(columns), np.zeros(rows, dtype=np.int64)
    for _ in range(PIVOTS_PER_ROW * rows):
        leaving, entering, least = 0, 0, -ZERO
        for row in range(1, rows):
            if table[row, 0] < least:
                leaving, least = row, table[row, 0]
        least = np.inf
        for column in range(1, columns if leaving else 0):
            if table[leaving, column] < -ZERO and table[0, column] / -table[leaving, column] < least:
                entering, least = column, table[0, column] / -table[leaving, column]
        if not entering:
            break
        pivot, table[leaving, entering] = table[leaving, entering], 1
        for column in range(columns):
            table[leaving, column] /= pivot
        for row in range(rows):
            factor = table[row, entering]
            if row != leaving and abs(factor) > NEGLIGIBLE:
                table[row, entering] = 0
                for column in range(columns):
                    table[row, column] -= factor * table[leaving, column]
        inside[leaving], outside[entering] = outside[entering], inside[leaving]
    c = np.ones(k)
    for row in range(1, rows):
        if 1 <= inside[row] <= k:
            c[inside[row] - 1] = table[row, 0]
    return c


@compiled
def _port_bound(flows: Ints, weights: Ints, loads: Ints) -> tuple[int, Ints]:
    """A simple form of the port bound, and the order that attains it."""
    k, n_ports = loads.shape
    releases = np.zeros(k, dtype=np.int64)
    for flow in flows:
        releases[flow[0]] = flow[4]
    ready = np.zeros((1 << k, n_ports), dtype=np.int64)
    spent, last = np.zeros(1 << k, dtype=np.int64), np.zeros(1 << k, dtype=np.int64)
    for members in range(1, 1 << k):
        latest, makespan = -1, 0
        for i in range(k):
            if members >> i & 1 and (latest < 0 or releases[i] > releases[latest]):
                latest = i
        for p in range(n_ports):
            ready[members, p] = max(ready[members ^ 1 << latest, p], releases[latest]) + loads[latest, p]
            makespan = max(makespan, ready[members, p])
        spent[members] = 1 << 60
        for i in range(k):
            if members >> i & 1 and spent[members ^ 1 << i] + weights[i] * makespan < spent[members]:
                spent[members], last[members] = spent[members ^ 1 << i] + weights[i] * makespan, i
    order, members = np.zeros(k, dtype=np.int64), (1 << k) - 1
    for place in range(k - 1, -1, -1):
        order[place] = last[members]
        members ^= 1 << last[members]
    return spent[-1], order


@compiled
def _first_fit(flows: Ints, weights: Ints, order: Ints, n_ports: int) -> int:
    busy, cost = np.zeros(n_ports, dtype=np.int64), 0
    for coflow in order:
        end = 0
        for i, u, v, d, time in flows:
            while d and i == coflow:
                time += 1
                if not (busy[u] | busy[v]) >> time & 1:
                    busy[u] |= 1 << time
                    busy[v] |= 1 << time
                    d, end = d - 1, max(end, time)
        cost += weights[coflow] * end
    return cost
