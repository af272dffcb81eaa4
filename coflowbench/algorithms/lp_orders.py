"""The paper's roundings of an LP: first fit in the order of its completion times, and perfect matchings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from coflowbench.algorithms.declaration import QUICK, SOLVES, algorithm
from coflowbench.core.first_fit import fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.hypergraph.alternating import AlternatingTree
from coflowbench.hypergraph.rounds import RoundHypergraph
from coflowbench.hypergraph.stretch import safe_deadlines
from coflowbench.lp.enclosure import LpTimes
from coflowbench.solvers.dispatch import failure, solve_model
from coflowbench.solvers.models.catalogue import build_model

# First fit in the order of an LP's completion times.


TRUSTED_DIGITS = 9
"""Completion times that agree to this many digits are tied. The solver's further digits are noise."""


def ascending(keys: Sequence[Fraction | float]) -> list[int]:
    """The coflows by key. Ties go by input order."""
    return sorted(range(len(keys)), key=keys.__getitem__)


@algorithm(
    summary="Algorithm 1: first fit by the LP's c",
    source="Fukunaga, APPROX 2022",
    guarantee=4,
    guarantee_with_releases=5,
    effort=QUICK,
)
def fukunaga(instance: Instance, lp: LpTimes) -> Schedule:
    """Algorithm 1: first fit by c_i. It costs at most 4 times the LP, or 5 with release times.

    c_i is exact, and as small as the LP solution's x allows. Equal c_i go by input order, and so do a
    coflow's flows.
    """
    return fit_order(instance, ascending(lp.means))


@algorithm(
    name="fukunaga-matching",
    summary="Algorithm 2: first fit by deadline",
    source="Fukunaga, APPROX 2022",
    guarantee=4,
    bipartite_only=True,
    equal_releases_only=True,
    effort=SOLVES,
)
def fukunaga_matching(instance: Instance, lp: LpTimes) -> Schedule:
    """Algorithm 2: first fit by deadline, which is a perfect matching of H' when all releases are equal.

    Coflow i ends by twice its deadline ceil(2 c_i - 1), so this costs at most 4 times the LP.
    """
    return fit_order(instance, ascending(safe_deadlines(lp.means)))


@algorithm(
    name="shafiee-ghaderi",
    summary="ordering LP's order, then first fit",
    source="Shafiee, Ghaderi, ToN 2018",
    guarantee=4,
    guarantee_with_releases=5,
    effort=SOLVES,
)
def shafiee_ghaderi(instance: Instance, solver: str, time_limit: TimeLimit) -> Schedule:
    """The ordering LP's order, then first fit in place of rates: 4, or 5 with release times."""
    model = build_model("ordering", instance)
    # With relative weights, the solver sees the same LP in whatever unit the weights are given.
    model.cost.set_value(sum(w * model.c[i] for i, w in enumerate(instance.relative_weights.tolist())))
    if not solve_model(model, solver, time_limit).optimal:
        raise failure(time_limit)
    return fit_order(instance, ascending([float(f"{c.value:.{TRUSTED_DIGITS}g}") for c in model.c.values()]))


# Rounding through a perfect matching of the paper's hypergraph.


EPSILON = Fraction(1, 4)
"""The slack in Haxell's condition. Less gives a better factor, and a search that is exponential in 1 / ε."""
MAX_HYPEREDGES = 200_000_000
"""Hyperedges are never stored, but the search may visit each. Beyond this, that takes many minutes."""


@algorithm(
    summary="a perfect matching of H', by MIP",
    source="Fukunaga, APPROX 2022",
    guarantee=4,
    bipartite_only=True,
    effort=SOLVES,
)
def hypergraph(instance: Instance, lp: LpTimes, solver: str, time_limit: TimeLimit) -> Schedule:
    """Theorem 5's rounding: whichever perfect matching of H' the MIP finds.

    With the deadlines ceil(2 c_i - 1), it costs at most 4 times the LP, with release times too. It does
    not run in polynomial time.
    """
    schedule = RoundHypergraph(instance, safe_deadlines(lp.means)).perfect_matching(solver, time_limit)
    if schedule is None:
        raise RuntimeError("the solver says that H' has no perfect matching, which contradicts Lemma 4")
    return schedule


@algorithm(
    name="alternating-tree",
    summary="Haxell's search on 3.25 copies",
    source="Annamalai, Combinatorica 2018",
    guarantee=6.5,
    bipartite_only=True,
    effort=SOLVES,
)
def alternating_tree(instance: Instance, lp: LpTimes, time_limit: TimeLimit) -> Schedule:
    """Annamalai's search on s = 3 + 1/4 copies of each round: at most 6.5 times the LP.

    Coflow i gets the rounds that meet (s r_i, s (2 c_i - 1)]. The averaged stretch, slowed by s, is a
    fractional matching of H_X of size s |X|, so the search's condition holds with ε = 1/4. Coflow i
    ends before 2 s c_i. Three copies would give the factor 6, but leave no ε. Unit edges are matched
    in order of deadline, and prefer early rounds, so that few swaps are needed.
    """
    copies, n_ports = 3 + EPSILON, instance.n_ports
    # windows[i] has the rounds that coflow i may use. lp.means[i] is its c_i.
    windows = [
        range(math.floor(copies * release) + 1, math.ceil(copies * (2 * c - 1)) + 1)
        for release, c in zip(instance.releases.tolist(), lp.means, strict=True)
    ]
    # Each flow is (coflow, source, destination). Each of its units has a hyperedge for each round of the window.
    flows = list(zip(instance.owner.tolist(), instance.src.tolist(), instance.dst.tolist(), strict=True))
    count = sum(size * len(windows[i]) for (i, _, _), size in zip(flows, instance.size.tolist(), strict=True))
    if count > MAX_HYPEREDGES:
        raise Skipped(f"too large: {count:,} hyperedges are above the limit of {MAX_HYPEREDGES:,}")
    # Number the units in order of deadline. flow[unit] is the flow that a unit belongs to.
    urgent = instance.flows_in(np.argsort([window.stop for window in windows], kind="stable"))
    flow = np.repeat(urgent, instance.size[urgent])

    def edges(unit: int) -> Iterator[tuple[int, int]]:
        """The two vertices of each of the unit's hyperedges. Port p in round t is the vertex t * n_ports + p."""
        i, *ports = flows[flow[unit]]
        sources, targets = (range(windows[i].start * n_ports + p, windows[i].stop * n_ports, n_ports) for p in ports)
        return zip(sources, targets, strict=True)

    # A hyperedge has 3 vertices, with the unit itself. Units of one flow are of one kind, as they have the same edges.
    tree = AlternatingTree(edges, 3, float(EPSILON), time_limit, kind=flow.tolist().__getitem__)
    for unit in range(len(flow)):
        time_limit.enforce()
        if not tree.cover(unit):
            raise RuntimeError("the alternating tree is stuck, although its condition holds")
    # Each unit is sent in the round of its matched hyperedge, as a run of length 1.
    start = np.array([tree.matching[unit][0] // n_ports for unit in range(len(flow))], dtype=np.int64)
    return check(instance, flow, start, np.ones_like(flow))
