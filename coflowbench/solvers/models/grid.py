"""The reduced time-indexed LP on a grid of rounds, in arrays.

A flow's d parallel edges are merged: sum_t x[f,t] = d and sum_t t x[f,t] <= d c_i. Averaging over
the copies shows that the value is unchanged. With breakpoints g_1 < ... < g_n that include every
r_i and r_i + 1, two LPs enclose it, and both are the full LP when every round is a breakpoint.

- Upper: cell j is the interval (g_{j-1}, g_j], with its length as capacity and its mean round as
  time. Spread evenly, a solution is feasible for the full LP.
- Lower: cell j is the round g_j, with capacity (g_{j+1} - g_{j-1}) / 2. Splitting each round's mass
  linearly between the two nearest breakpoints keeps every mean, so this is a relaxation.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.instance import Instance
from coflowbench.solvers.program import Builder, Program, Solution

# What the LPs in arrays share: a flow has an amount in each interval of its window, which loads two ports.
#
# An interval is a cell of a grid, or a block between two events.


def amount_columns(first: Ints, stop: Ints) -> tuple[Ints, Ints]:
    """The window n and the interval of each amount. Window n has the intervals first[n] to stop[n] - 1."""
    return np.repeat(np.arange(len(first)), stop - first), ranges(first, stop)


def capacity_rows(instance: Instance, flow: Ints, interval: Ints) -> tuple[Ints, Ints]:
    """A row for each interval and port that some amount loads.

    Returns each row's interval * ports + port, and rows[end, amount], with the source's end first.
    """
    ends = np.stack([instance.src[flow], instance.dst[flow]])
    places, rows = np.unique((interval * instance.n_ports + ends).ravel(), return_inverse=True)
    return places, rows.reshape(2, -1)


@dataclass(frozen=True)
class GridSolution:
    """Floating-point solutions, with the weights scaled to a largest of 1."""

    amounts: Floats  # [flow, cell]
    slopes: Floats  # [flow]: what a round of delay costs one unit, the dual of the mean row
    prices: Floats  # [cell, port]


@dataclass(frozen=True)
class GridLp:
    """One of the two LPs. Flow f may use the cells first[f] to stop[f] - 1."""

    instance: Instance
    rounds: Ints  # the breakpoints
    times: Floats
    capacities: Floats
    first: Ints
    stop: Ints

    @cached_property
    def weights(self) -> Floats:
        weights = self.instance.relative_weights
        return weights / weights.max() if weights.any() else np.ones(len(weights))

    @property
    def n_columns(self) -> int:
        return int((self.stop - self.first).sum())

    @cached_property
    def columns(self) -> tuple[Ints, Ints]:
        """The flow and the cell of each x variable. One variable c_i - r_i a coflow follows them."""
        return amount_columns(self.first, self.stop)

    @cached_property
    def port_rows(self) -> tuple[Ints, Ints]:
        """The used (cell, port) pairs, flattened, and which of them each end of each x variable is on."""
        return capacity_rows(self.instance, *self.columns)

    def program(self) -> Program:
        """Rows: each flow's demand, each flow's mean, then `port_rows`. Time counts from the release."""
        (flow, cell), (pairs, pair), instance = self.columns, self.port_rows, self.instance
        builder = Builder()
        x = builder.columns(len(flow))
        c = builder.columns(instance.n_coflows, self.weights)
        demand = builder.rows(instance.n_flows, instance.size, instance.size)
        mean = builder.rows(instance.n_flows, upper=0)
        capacity = builder.rows(len(pairs), upper=self.capacities[pairs // instance.n_ports])
        # Demand: a flow's amounts add up to its size.
        builder.entries(demand[flow], x)
        # Mean: a flow's amounts times their waits are at most its size times its coflow's c.
        builder.entries(mean[flow], x, self.times[cell] - instance.releases[instance.owner[flow]])
        builder.entries(mean, c[instance.owner], -instance.size)
        # Capacity: an amount loads both of its ports in its cell.
        builder.entries(capacity[pair.ravel()], np.tile(x, 2))
        return builder.build()

    def read(self, solution: Solution) -> GridSolution | None:
        if solution.x is None or solution.y is None:
            return None
        n_flows = self.instance.n_flows
        amounts = np.zeros((n_flows, len(self.times)))
        amounts[self.columns] = solution.x[: self.n_columns]
        # The dual of a row at its upper end is negative, so prices and slopes are the duals with the sign turned.
        prices = np.zeros((len(self.times), self.instance.n_ports))
        prices.flat[self.port_rows[0]] = -solution.y[2 * n_flows :]
        return GridSolution(amounts, -solution.y[n_flows : 2 * n_flows], prices)


def busy_periods(instance: Instance) -> tuple[Ints, Ints]:
    """The disjoint intervals (start, end] that hold every flow's window and one spare round.

    In a window with a spare round, some round leaves both of the flow's ports unsaturated. Their
    prices are zero there, so an optimal dual solution is feasible past the window too.
    """
    order = np.argsort(instance.releases[instance.owner], kind="stable")
    starts, ends = (
        instance.releases[instance.owner[order]],
        np.maximum.accumulate(instance.last_rounds[order] + 1),
    )
    # With the flows sorted by release, a period ends where the next release is after all windows so far.
    gap = starts[1:] > ends[:-1]
    return starts[np.append(True, gap)], ends[np.append(gap, True)]


def required_rounds(instance: Instance) -> Ints:
    """The breakpoints that every grid has."""
    releases = np.unique(instance.releases[instance.owner])
    rounds = np.unique(np.concatenate([releases, releases + 1, busy_periods(instance)[1]]))
    return rounds[rounds > 0]


def all_rounds(instance: Instance) -> Ints:
    """The grid of the full LP."""
    starts, ends = busy_periods(instance)
    return ranges(np.maximum(starts, 1), ends + 1)


def lower_cells(grid: Ints) -> tuple[Floats, Floats]:
    """The times and the capacities."""
    padded = np.concatenate([[0], grid, [grid[-1] + 1]])
    return grid.astype(float), (padded[2:] - padded[:-2]) / 2


def upper_cells(grid: Ints) -> tuple[Floats, Floats]:
    """The times and the capacities."""
    lengths = np.diff(grid, prepend=0).astype(float)
    return grid - (lengths - 1) / 2, lengths


def lower_lp(instance: Instance, grid: Ints) -> GridLp:
    return GridLp(instance, grid, *lower_cells(grid), *_windows(instance, grid))


def upper_lp(instance: Instance, grid: Ints) -> GridLp:
    return GridLp(instance, grid, *upper_cells(grid), *_windows(instance, grid))


def _windows(instance: Instance, grid: Ints) -> tuple[Ints, Ints]:
    first = np.searchsorted(grid, instance.releases[instance.owner] + 1)
    return first, np.searchsorted(grid, instance.last_rounds + 1) + 1
