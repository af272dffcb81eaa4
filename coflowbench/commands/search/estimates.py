"""Fast estimates for the search's tiny candidates, compiled. They only steer: each best so far is solved properly.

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


class CandidateEstimate(NamedTuple):
    lp: float
    rounded: int  # Algorithm 1's cost, for some optimal solution of the LP
    lower: int  # on the optimum
    upper: int


def fits(genome: Genome) -> bool:
    return len(genome) <= QUICK_COFLOWS and max(gene.release for gene in genome) + units(genome) <= LAST_ROUND


def estimate(genome: Genome, max_ports: int, bipartite: bool) -> CandidateEstimate:
    """The last release plus all units may be at most `LAST_ROUND`."""
    shift = max_ports * bipartite  # the outputs are numbered after the inputs
    # A row for each flow: its coflow i, its ports u and v, its size d and its release r.
    flows = np.array([(i, u, v + shift, d, gene.release) for i, gene in enumerate(genome) for u, v, d in gene.flows])
    weights = np.array([gene.weight for gene in genome])
    _require_in_range(flows, len(genome), max_ports + shift)
    loads = np.zeros((len(genome), max_ports + shift), dtype=np.int64)  # [coflow, port]
    c = _lp(flows, weights, loads)
    lower, order = _port_bound(flows, weights, loads)
    rounded = _first_fit(flows, weights, np.argsort(c.round(TIED_DECIMALS), kind="stable"), loads.shape[1])
    upper = min(rounded, _first_fit(flows, weights, order, loads.shape[1]))
    return CandidateEstimate(float(weights @ c), rounded, lower, upper)


def _require_in_range(flows: Ints, n_coflows: int, n_ports: int) -> None:
    """The kernels index by port and by round, and size everything else by these flows."""
    _, last_src, last_dst, _, last_release = flows.max(axis=0).tolist()
    if flows.min() < 0 or max(last_src, last_dst) >= n_ports or n_coflows > MAX_COFLOWS:
        raise OutOfRange("the candidate has a port or a coflow too many for the estimates")
    if last_release + flows[:, 3].sum() > LAST_ROUND:
        raise OutOfRange("the candidate has too many rounds for the estimates")


@compiled
def _lp(flows: Ints, weights: Ints, loads: Ints) -> Floats:
    """The c of the reduced LP, by the dual simplex method on a dense tableau. Also fills `loads`."""
    degree = np.zeros(loads.shape[1], dtype=np.int64)  # [port]
    for i, u, v, d, _ in flows:
        for p in (u, v):
            loads[i, p] += d
            degree[p] += d
    table = _tableau(flows, weights, degree)
    basic = _dual_simplex(table)
    c = np.ones(len(weights))
    for row in range(1, len(table)):
        if 1 <= basic[row] <= len(weights):
            c[basic[row] - 1] = table[row, 0]
    return c


@compiled
def _tableau(flows: Ints, weights: Ints, degree: Ints) -> Floats:
    """Row 0 holds the costs and column 0 the right-hand sides. Every other row says: terms <= side.

    The columns are each coflow's c, and then x[f, t] for each flow f and each round t of its window. That window is
    as long as the load on the flow's two ports. The rows are two for each flow, and then the ports' capacities.
    """
    k, n_flows = len(weights), len(flows)
    last = 0  # a flow's window counts parallel flows at both ends, so it can pass LAST_ROUND
    for _, u, v, d, r in flows:
        last = max(last, r + degree[u] + degree[v] - d)

    # Count the columns, and give a row to each port in each round in which some flow may use it.
    row_of = np.zeros((len(degree), last + 1), dtype=np.int64)  # [port, round]
    rows = 1 + 2 * n_flows
    columns = 1 + k
    for _, u, v, d, r in flows:
        for t in range(r + 1, r + degree[u] + degree[v] - d + 1):
            columns += 1
            for p in (u, v):
                if not row_of[p, t]:
                    row_of[p, t] = rows
                    rows += 1

    table = np.zeros((rows, columns))
    column = 1 + k
    for f, (i, u, v, d, r) in enumerate(flows):
        demand = 1 + f  # the flow sends its size: -sum of x[f, t] <= -d
        mean = 1 + n_flows + f  # c is at least the flow's mean round: sum of t * x[f, t] - d * c[i] <= 0
        table[0, 1 + i] = weights[i]
        table[demand, 0] = -d
        table[mean, 1 + i] = -d
        for t in range(r + 1, r + degree[u] + degree[v] - d + 1):
            table[0, column] = TIE_BREAK * (t + column * GOLDEN % 1)
            table[demand, column] = -1
            table[mean, column] = t
            for p in (u, v):  # a port carries at most one unit in a round
                table[row_of[p, t], column] = table[row_of[p, t], 0] = 1
            column += 1
    return table


@compiled
def _dual_simplex(table: Floats) -> Ints:
    """Solve it in place. Returns each row's basic variable, by the column that it began in, or 0 for a slack.

    No cost is negative, so the basis of all slacks is dual feasible from the start.
    """
    rows, columns = table.shape
    basic = np.zeros(rows, dtype=np.int64)
    nonbasic = np.arange(columns)
    for _ in range(PIVOTS_PER_ROW * rows):
        # The most violated row leaves the basis. If there is none, the solution is optimal.
        leaving, least = 0, -ZERO
        for row in range(1, rows):
            if table[row, 0] < least:
                leaving, least = row, table[row, 0]
        if not leaving:
            break

        # The ratio test chooses the column that enters, so that no cost becomes negative.
        entering, least = 0, np.inf
        for column in range(1, columns):
            if table[leaving, column] < -ZERO and table[0, column] / -table[leaving, column] < least:
                entering, least = column, table[0, column] / -table[leaving, column]
        if not entering:
            break

        # Pivot. The variable that leaves takes over the column of the one that enters.
        pivot = table[leaving, entering]
        table[leaving, entering] = 1
        for column in range(columns):
            table[leaving, column] /= pivot
        for row in range(rows):
            factor = table[row, entering]
            if row != leaving and abs(factor) > NEGLIGIBLE:
                table[row, entering] = 0
                for column in range(columns):
                    table[row, column] -= factor * table[leaving, column]
        basic[leaving], nonbasic[entering] = nonbasic[entering], basic[leaving]
    return basic


@compiled
def _port_bound(flows: Ints, weights: Ints, loads: Ints) -> tuple[int, Ints]:
    """A simple form of the port bound, and the order that attains it."""
    k, n_ports = loads.shape
    releases = np.zeros(k, dtype=np.int64)
    for flow in flows:
        releases[flow[0]] = flow[4]
    # A set of coflows is a bit mask.
    ready = np.zeros((1 << k, n_ports), dtype=np.int64)  # [set, port]: the round by which the port can have sent it
    spent = np.zeros(1 << k, dtype=np.int64)  # [set]: its bound
    last = np.zeros(1 << k, dtype=np.int64)  # [set]: the coflow that then completes last
    for members in range(1, 1 << k):
        # A port ends soonest if it serves by release, so the coflow that is released last follows the others.
        latest = -1
        for i in range(k):
            if members >> i & 1 and (latest < 0 or releases[i] > releases[latest]):
                latest = i
        makespan = 0
        for p in range(n_ports):
            ready[members, p] = max(ready[members ^ 1 << latest, p], releases[latest]) + loads[latest, p]
            makespan = max(makespan, ready[members, p])
        # Whichever coflow completes last does so no earlier than the makespan.
        spent[members] = 1 << 60
        for i in range(k):
            if members >> i & 1:
                cost = spent[members ^ 1 << i] + weights[i] * makespan
                if cost < spent[members]:
                    spent[members] = cost
                    last[members] = i
    order = np.zeros(k, dtype=np.int64)
    members = (1 << k) - 1
    for place in range(k - 1, -1, -1):
        order[place] = last[members]
        members ^= 1 << last[members]
    return spent[-1], order


@compiled
def _first_fit(flows: Ints, weights: Ints, order: Ints, n_ports: int) -> int:
    """The cost of first fit in this order."""
    busy = np.zeros(n_ports, dtype=np.int64)  # [port]: bit t is set if it is busy in round t
    cost = 0
    for coflow in order:
        end = 0
        for i, u, v, d, time in flows:
            while d and i == coflow:
                time += 1
                if not (busy[u] | busy[v]) >> time & 1:
                    busy[u] |= 1 << time
                    busy[v] |= 1 << time
                    d -= 1
                    end = max(end, time)
        cost += weights[coflow] * end
    return cost
