"""Block rounding, reconstructed from Rohwedder and Schnaars (ICALP 2025)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from coflowbench.algorithms.declaration import SOLVES, algorithm
from coflowbench.algorithms.lp_orders import ascending
from coflowbench.core.arrays import Ints
from coflowbench.core.colouring import colour_blocks
from coflowbench.core.first_fit import fit_order
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.lp.enclosure import LpTimes
from coflowbench.optimum.search.order_lp import MAX_VARIABLES
from coflowbench.solvers.dispatch import failure, solve
from coflowbench.solvers.models.blocks import Blocks, Completion


@algorithm(
    name="rohwedder-schnaars",
    summary="block rounding, reconstructed",
    source="Rohwedder, Schnaars, ICALP 2025",
    guarantee="140/41",
    guarantee_with_releases=4.36,
    bipartite_only=True,
    effort=SOLVES,
)
def rohwedder_schnaars(instance: Instance, lp: LpTimes, solver: str, time_limit: TimeLimit) -> Schedule:
    """The cheapest of first fit and each offset's blocks: 140/41 times the LP, or 4.36 with release times.

    With D_i = 2 c_i - 1, first fit ends coflow i by r_i + 2 D_i - 1, which is good for early coflows.
    The blocks are good for late ones. Mixing the two bounds 23:18, or 68:32, gives the factors.
    """
    # c[i] is coflow i's completion time in the LP, and τ is the distance between two rounded deadlines.
    c, tau = lp.means, 4 if instance.has_releases else 6
    blocks = [round_blocks(instance, c, tau, offset, solver, time_limit) for offset in offsets(tau) if instance.n_flows]
    return min([fit_order(instance, ascending(c)), *blocks], key=lambda schedule: schedule.cost)


def offsets(tau: int) -> list[int]:
    """One offset for each remainder modulo τ. The remainder 1 has the offset τ + 1."""
    return [0, *range(2, tau), tau + 1]


def round_blocks(
    instance: Instance, c: Sequence[Fraction], tau: int, offset: int, solver: str, time_limit: TimeLimit
) -> Schedule:
    """Round deadlines up and releases down to offset, offset + τ, ..., and fill the blocks between them.

    Averaged over `offsets`, coflow i ends by (τ + 2) / τ D_i + τ/2 + 5/2 - 2/τ. Release times add τ,
    the delay that makes up for rounding them down. A release that all coflows share is the origin.
    """
    origin, delay = (0, tau) if instance.has_releases else (instance.first_release, 0)
    # Both lists count from the origin. A release before the offset is rounded down to 0, and a deadline D_i = 2 c_i - 1
    # before it is rounded up to the offset.
    releases = [
        0 if r - origin < offset else r - origin - (r - origin - offset) % tau for r in instance.releases.tolist()
    ]
    ends = [offset + tau * max(0, math.ceil((2 * (mean - origin) - 1 - offset) / tau)) for mean in c]
    # Each completion time is fixed at its rounded deadline, so the LP chooses only the flows' amounts in the blocks.
    steps = [Completion(i, ends[i], ends[i]) for i in ascending(ends) if instance.flows_of(i)]
    blocks = Blocks(instance.select(range(instance.n_coflows), releases=releases), steps)
    if blocks.n_variables + blocks.n_blocks * instance.n_ports > MAX_VARIABLES:
        raise Skipped(
            f"too large: its LP has an amount for each flow in each block up to its deadline, "
            f"{blocks.n_variables:,} in all, and {blocks.n_blocks:,} blocks on {instance.n_ports:,} ports. "
            f"Together they may be {MAX_VARIABLES:,}"
        )
    # With release times, a block waits for its own begin plus the delay. Without, each follows the one before at once.
    starts = origin + delay + blocks.low * instance.has_releases
    return colour_blocks(instance, *blocks.variables, iterated_rounding(blocks, solver, time_limit), starts, time_limit)


def iterated_rounding(blocks: Blocks, solver: str, time_limit: TimeLimit) -> Ints:
    """Whole amounts for each variable, with no port more than 2 above a block's length.

    Solve to a vertex, keep each amount between its floor and its ceiling, drop each port's row that has
    at most three fractional amounts, and repeat. Counting a vertex's rows shows that one always goes.
    """
    program = blocks.program()
    # The objective rewards sending in early blocks. The ports' rows come first, and then the flows' demands.
    lp = replace(program.lp, cost=-program.earliness)
    n_port_rows = program.rows.size
    while True:
        x = solve(lp, solver, time_limit).x
        if x is None:
            raise failure(time_limit)
        time_limit.enforce()
        # A value within 1e-6 of a whole number counts as whole, and stays fixed from here on.
        lower, upper = np.floor(x + 1e-6), np.ceil(x - 1e-6)
        if np.array_equal(lower, upper):
            return blocks.amounts(x)
        # Count each row's fractional amounts. Rounding up three of them adds less than 3 to a port's load, and so at
        # most 2, as loads and lengths are whole. A row is dropped by lifting its upper bound.
        fractional = np.bincount(lp.row, (lower < upper)[lp.column], len(lp.row_upper))
        dropped = (fractional <= 3) & (np.arange(len(fractional)) < n_port_rows)
        lp = replace(lp, lower=lower, upper=upper, row_upper=np.where(dropped, np.inf, lp.row_upper))
