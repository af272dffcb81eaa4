"""First fit in the order of an LP's completion times."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from coflowbench.algorithms.declaration import QUICK, SOLVES, algorithm
from coflowbench.core.first_fit import fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.hypergraph.stretch import safe_deadlines
from coflowbench.lp.enclosure import LpTimes
from coflowbench.solvers.dispatch import failure, solve_model
from coflowbench.solvers.models.catalogue import build_model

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
    model.cost.set_value(sum(w * model.c[i] for i, w in enumerate(instance.relative_weights.tolist())))
    if not solve_model(model, solver, time_limit).optimal:
        raise failure(time_limit)
    return fit_order(instance, ascending([float(f"{c.value:.{TRUSTED_DIGITS}g}") for c in model.c.values()]))
