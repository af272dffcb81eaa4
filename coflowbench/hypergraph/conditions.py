"""The conditions of Aharoni-Haxell and Haxell on the paper's hypergraphs, decided exactly.

H_X is a bipartite graph that splits by round, so ν = τ, and each is a sum of matching numbers over
the periods. Adding a parallel edge to X raises |X| and leaves H_X alone, so a worst X takes all of
a flow's edges or none.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

from coflowbench.core.arrays import Ints
from coflowbench.core.errors import Contradiction
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.hypergraph.rounds import RoundHypergraph, Verdict
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder
from coflowbench.solvers.trust import whole_bound

AHARONI_HAXELL, HAXELL = 2, 3
"""The factors r - 1 and 2r - 3, for r = 3."""
ENUMERATED_FLOWS = 18
"""Up to this many flows, trying every set is quick, and needs no solver's word."""


def decide(graph: RoundHypergraph, factor: int, solver: str, time_limit: TimeLimit) -> Verdict:
    """The witness has a matching for `AHARONI_HAXELL`, and a cover for `HAXELL`."""
    graph.require_tractable()
    instance = graph.instance
    if not instance.n_flows:
        return Verdict(True, factor)
    # chosen[flow] says whether the flow is in X. `bound` is a lower bound on ν - factor |X| over all non-empty X.
    if instance.n_flows <= ENUMERATED_FLOWS:
        chosen, bound = _enumerate(graph, factor), None
    else:
        chosen, bound = _optimise(graph, factor, solver, time_limit)

    # Work out ν(H_X) again without a solver. Each round of a period has the same largest matching.
    number, periods = 0, []
    for n, active in enumerate(graph.active):
        matched, cover = _matching_and_cover(instance, np.flatnonzero(active & chosen))
        first, last = int(graph.cuts[n]) + 1, int(graph.cuts[n + 1])
        number += len(matched) * (last - first + 1)
        if matched and factor == AHARONI_HAXELL:
            periods.append({"rounds": [first, last], "edges": [_flow_json(instance, f) for f in matched]})
        elif matched:
            periods.append({"rounds": [first, last], "ports": [instance.port_name(port) for port in cover]})
    size = int(instance.size[chosen].sum())
    flows = [_flow_json(instance, f) | {"size": int(instance.size[f])} for f in np.flatnonzero(chosen).tolist()]
    details = {"flows": flows, "matching" if factor == AHARONI_HAXELL else "cover": periods}
    least = number - factor * size
    # Enumeration has tried every set, so its own value is the bound.
    bound = least if bound is None else bound
    if bound > least:
        raise Contradiction(f"solver {solver!r} reports a bound that a checked set of flows beats")
    # The slack is ν - factor (|X| - 1). The condition fails if this X has none, and holds if the bound shows that every
    # X has some. Otherwise it is undecided.
    holds = False if least + factor <= 0 else True if bound + factor > 0 else None
    return Verdict(holds, factor, size, number, bound >= least, details)


def _flow_json(instance: Instance, flow: int) -> dict[str, Any]:
    labels = instance.labels
    return {
        "coflow": instance.ids[instance.owner[flow]],
        "src": labels[instance.src[flow]],
        "dst": labels[instance.dst[flow]],
    }


def _enumerate(graph: RoundHypergraph, factor: int) -> NDArray[np.bool_]:
    """A non-empty set of flows with the least ν - factor |X|, from tables over all sets."""
    instance = graph.instance
    # A set of flows is an integer with bit f for flow f. matching[set] is its matching number, and size[set] its units.
    bits, sets = 1 << np.arange(instance.n_flows), np.arange(1 << instance.n_flows)
    matching, size = np.zeros((2, len(sets)), dtype=np.int64)
    for f, bit in enumerate(bits.tolist()):
        # Fill in the sets whose highest flow is f. A largest matching either leaves f out, or has f and a largest
        # matching of the flows that share no port with it.
        apart = bits[(instance.src != instance.src[f]) & (instance.dst != instance.dst[f])].sum()
        matching[bit : 2 * bit] = np.maximum(matching[:bit], 1 + matching[sets[:bit] & apart])
        size[bit : 2 * bit] = size[:bit] + instance.size[f]
    # Each period adds its length times the matching number of those flows of the set that are active in it.
    slack = -factor * size
    for active, length in zip(graph.active, np.diff(graph.cuts), strict=True):
        slack += length * matching[sets & bits[active].sum()]
    # Pass over the empty set, and turn the best set's bits into one truth value for each flow.
    return np.asarray((slack[1:].argmin() + 1) & bits > 0)


def _optimise(
    graph: RoundHypergraph, factor: int, solver: str, time_limit: TimeLimit
) -> tuple[NDArray[np.bool_], float]:
    """Minimise |U| - factor |X| over non-empty X and covers U of H_X. Also returns the solver's bound."""
    instance = graph.instance
    # The cover has a variable for each period and port, which costs the period's length.
    period, flow = np.nonzero(graph.active)
    lengths = np.repeat(np.diff(graph.cuts), instance.n_ports)
    builder = Builder()
    chosen = builder.columns(instance.n_flows, -factor * instance.size, upper=1, integer=True)
    cover = builder.columns(len(lengths), lengths, upper=1)  # integral by itself, as H_X is bipartite
    # Covering: in each period of its window, a chosen flow has its source or its destination in the cover.
    edges = builder.rows(len(flow), lower=0)
    builder.entries(edges, chosen[flow], -1)
    for ends in (instance.src, instance.dst):
        builder.entries(edges, cover[period * instance.n_ports + ends[flow]])
    # X is not empty.
    builder.entries(np.repeat(builder.rows(1, lower=1), len(chosen)), chosen)
    solution = solve(builder.build(), solver, time_limit)
    # The solver found no set in time, so all flows serve as the witness.
    if solution.x is None:
        return np.ones(instance.n_flows, dtype=bool), whole_bound(solution)
    return solution.x[chosen] > 0.5, whole_bound(solution)


def _matching_and_cover(instance: Instance, flows: Ints) -> tuple[list[int], list[int]]:
    """A largest matching among the flows, and König's cover of the same size."""
    src, dst, n = instance.src[flows], instance.dst[flows], instance.n_ports
    # mate[u] is the output that is matched to the input u, or -1.
    mate = maximum_bipartite_matching(csr_array((np.ones(len(flows)), (src, dst)), shape=(n, n)), perm_type="column")
    matched = np.flatnonzero(mate >= 0)
    reached, count = (
        (mate < 0) & (np.arange(n) < instance.n_inputs),
        -1,
    )  # by alternating paths from free inputs
    # Go from reached inputs to outputs along any flow, and back along the matching, until no more ports are reached.
    while count < (count := int(reached.sum())):
        reached[dst[reached[src]]] = True
        reached[matched[reached[mate[matched]]]] = True
    flow_of = dict(zip(zip(src.tolist(), dst.tolist(), strict=True), flows.tolist(), strict=True))
    pairs = list(zip(matched.tolist(), mate[matched].tolist(), strict=True))
    # The cover has one end of each matched pair: the output if it was reached, and otherwise the input.
    return [flow_of[pair] for pair in pairs], [v if reached[v] else u for u, v in pairs]
