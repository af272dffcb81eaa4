"""First fit in the order of an LP's completion times."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from coflowbench.algorithms.first_fit import fit_order
from coflowbench.bounds.time_indexed.value import LpSolution
from coflowbench.formulations.catalogue import build_model
from coflowbench.hypergraph.stretch import safe_deadlines
from coflowbench.instance import Instance
from coflowbench.limits import Deadline, Skipped
from coflowbench.schedule import Schedule
from coflowbench.solvers.dispatch import failure, solve_model


def ascending(keys: Sequence[Fraction | float]) -> list[int]:
    """The coflows by key. Ties go by input order."""
    return sorted(range(len(keys)), key=keys.__getitem__)


def fukunaga(instance: Instance, lp: LpSolution) -> Schedule:
    """Algorithm 1: first fit by c_i. It costs at most 4 times the LP, or 5 with release times.

    c_i is exact, and as small as the LP solution's x allows. Equal c_i go by input order, and so do a
    coflow's flows.
    """
    return fit_order(instance, ascending(lp.primal.means))


def fukunaga_matching(instance: Instance, lp: LpSolution) -> Schedule:
    """Algorithm 2: first fit by deadline, which is a perfect matching of H' when all releases are equal.

    Coflow i ends by twice its deadline ceil(2 c_i - 1), so this costs at most 4 times the LP.
    """
    if instance.has_releases:
        raise Skipped("Algorithm 2 needs identical release times")
    return fit_order(instance, ascending(safe_deadlines(lp.primal.means)))


def shafiee_ghaderi(instance: Instance, solver: str, deadline: Deadline) -> Schedule:
    """The ordering LP's order, then first fit in place of rates: 4, or 5 with release times."""
    model = build_model("ordering", instance)
    if not solve_model(model, solver, deadline).optimal:
        raise failure(deadline)
    return fit_order(instance, ascending([float(f"{c.value:.9g}") for c in model.c.values()]))
