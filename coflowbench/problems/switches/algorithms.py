"""The list rules of the literature, as we reconstruct them, and this project's local search.

The factors hold on m switches of speed 1. D is a largest port load, and first fit ends a flow of size d no later than
its release, plus d, plus the load that earlier flows have put on its two ports on its switch.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from coflowbench.algorithms.declaration import QUICK, Formula, algorithm
from coflowbench.algorithms.local_search import EFFORT
from coflowbench.algorithms.primal_dual import primal_dual_order
from coflowbench.core.fabric import ASSIGNMENTS, FLOW, MAX_SWITCHES
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import MAKESPAN
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule

if TYPE_CHECKING:
    from coflowbench.problems.switches.schedules import OnSwitches

# The problems that a rule supports, or that its guarantee is for, by the values of their options.
SEVERAL = {"switches": range(2, MAX_SWITCHES + 1)}
BY_FLOW = SEVERAL | {"assign": FLOW}
EITHER_WAY = SEVERAL | {"assign": ASSIGNMENTS}
FOR_MAKESPAN, FOR_SUMS, WEAVER = "Chen, arXiv:2302.06846", "Chen, arXiv:2204.02651", "Huang, Xia, Ng, IPDPS 2020"

LIST_OF_FLOWS = Formula("3-2/m", constant=3, over_m=-2)
"""The last flow on the fullest port found at most 2 (D - d) / m on its two ports. Both D / m and d bound the optimum.

With releases, so does r + d, and first fit ends the flow by r + d + 2 D / m.
"""


@algorithm(
    summary="flows in input order, to the least load",
    source=FOR_MAKESPAN,
    guarantee=LIST_OF_FLOWS,
    guarantee_with_releases=3,
    guarantee_for=BY_FLOW | {"objective": MAKESPAN},
    supports=BY_FLOW,
    bipartite_only=True,
    effort=QUICK,
)
def fls(instance: Instance, schedules: OnSwitches) -> AnySchedule:
    return schedules.from_order(instance, range(instance.n_coflows))


@algorithm(
    summary="largest flows first, to the least load",
    source=FOR_MAKESPAN,
    guarantee=LIST_OF_FLOWS,
    guarantee_with_releases=3,
    guarantee_for=BY_FLOW | {"objective": MAKESPAN},
    supports=BY_FLOW,
    bipartite_only=True,
    effort=QUICK,
)
def flpt(instance: Instance, schedules: OnSwitches) -> AnySchedule:
    from coflowbench.problems.switches.list_rules import list_flows

    flows = np.argsort(-instance.size, kind="stable")
    return schedules.from_placement(instance, list_flows(instance, schedules.fabric, flows))


@algorithm(
    summary="coflows in input order, to the least bottlenecks",
    source=FOR_MAKESPAN,
    guarantee=Formula("m", times_m=1),
    guarantee_with_releases=Formula("2m+1", times_m=2, constant=1),
    guarantee_for=EITHER_WAY | {"objective": MAKESPAN},
    supports=SEVERAL,
    bipartite_only=True,
    effort=QUICK,
)
def cls(instance: Instance, schedules: OnSwitches) -> AnySchedule:
    """No switch takes longer than D, or with releases than r + 2 D. The optimum is at least D / m."""
    from coflowbench.problems.switches.list_rules import list_coflows

    return schedules.from_placement(instance, list_coflows(instance, schedules.fabric, range(instance.n_coflows)))


@algorithm(
    summary="fls in the primal-dual order",
    source=FOR_SUMS,
    guarantee=Formula("5-2/m", constant=5, over_m=-2),
    guarantee_with_releases=5,
    guarantee_for=BY_FLOW,
    supports=BY_FLOW,
    bipartite_only=True,
    effort=QUICK,
)
def fdls(instance: Instance, schedules: OnSwitches) -> AnySchedule:
    """With D for the coflows so far, a flow ends by r + 2 D / m + (1 - 2 / m) d.

    The weighted sum of D / m is at most twice the optimum, as for `sincronia`. And no schedule beats r + d.
    """
    return schedules.from_order(instance, primal_dual_order(instance, releases=False))


@algorithm(
    summary="cls in the primal-dual order",
    source=FOR_SUMS,
    guarantee=Formula("4m", times_m=4),
    guarantee_with_releases=Formula("4m+1", times_m=4, constant=1),
    guarantee_for=EITHER_WAY,
    supports=SEVERAL,
    bipartite_only=True,
    effort=QUICK,
)
def cdls(instance: Instance, schedules: OnSwitches) -> AnySchedule:
    """On any switch a coflow completes by r + 2 D, and the weighted sum of D is at most 2m times the optimum."""
    from coflowbench.problems.switches.list_rules import list_coflows

    order = primal_dual_order(instance, releases=False)
    return schedules.from_placement(instance, list_coflows(instance, schedules.fabric, order))


@algorithm(
    summary="critical flows to the least bottleneck", source=WEAVER, supports=BY_FLOW, bipartite_only=True, effort=QUICK
)
def weaver(instance: Instance, schedules: OnSwitches) -> AnySchedule:
    """The coflows go by smallest bottleneck, and each one's flows largest first."""
    from coflowbench.problems.switches.list_rules import largest_first, weave

    flows = largest_first(instance, np.argsort(instance.bottlenecks, kind="stable"))
    return schedules.from_placement(instance, weave(instance, schedules.fabric, flows))


@algorithm(
    name="local-search",
    summary="annealing of the assignment to switches",
    source="this project",
    effort=EFFORT,
)
def local_search(
    instance: Instance, problem: Problem, time_limit: TimeLimit, report: Callable[[AnySchedule], None] = lambda _: None
) -> AnySchedule:
    """The effort is counted in steps, so the result repeats unless the time limit cuts it short."""
    from coflowbench.problems.switches.optimum import good_schedule

    return good_schedule(instance, problem, time_limit, report)


RULES = (fls, flpt, cls, fdls, cdls, weaver)
