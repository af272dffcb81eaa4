"""Stretch, reconstructed from Chowdhury, Khuller, Purohit, Yang and You (SPAA 2019)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from coflowbench.algorithms.declaration import algorithm
from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.objective import CCT, COMPLETION
from coflowbench.core.rate_schedule import Pieces, RateSchedule, check_rates
from coflowbench.solvers.dispatch import failure, solve
from coflowbench.solvers.models.grid import amount_columns, capacity_rows
from coflowbench.solvers.program import Builder, Program


@dataclass(frozen=True)
class Parameters:
    growth: Fraction = Fraction(119, 100)
    """Each time of the grid is at most this multiple of the one before. The factor is 1 plus this."""
    grid_steps: int = 100
    """The grid's times are multiples of one over this."""
    stretch_steps: int = 10**6
    """So is the stretch, which keeps the schedule's times short decimals."""
    rate_digits: int = 9
    margin: float = 1 + 1e-7
    """The stretch is this much longer, which makes up for the digits that the rates lose."""
    most_amounts: int = 50_000
    """Limit on the LP's flows times intervals. Its time grows faster than their number."""


PARAMS = Parameters()
EFFORT = 12
"""Its LP is larger than those of the other algorithms."""


@algorithm(
    summary="an LP's rates, slowed by the best factor",
    source="Chowdhury et al., SPAA 2019",
    guarantee=2.2,
    effort=EFFORT,
    supports={"rates": True, "objective": [COMPLETION, CCT]},
    guarantee_for={"rates": True},
)
def stretch(instance: Instance, solver: str, time_limit: TimeLimit) -> RateSchedule:
    """Solve an LP on a grid of times, and slow its schedule down by 1 / λ, so that a flow ends at its share λ.

    The LP gives each flow a rate in each interval. Coflow i's progress X_i(t) is at most the share that any of its
    flows has sent, and is linear within an interval. Let C_i(λ) be the time at which it reaches λ. The LP minimises
    the weighted sum of the means of C_i(λ) over λ in (0, 1].

    An optimal schedule gives a solution in which X_i rises from 0 to 1 in the interval of i's completion, whose middle
    is at most 1.095 times that time. So the LP is at most 1.095 times the optimum. Slowed down, coflow i ends by
    C_i(λ) / λ. If λ has the density 2λ, the expected cost is then at most twice the LP. The paper draws λ. We take the
    best one, so the factor 2.19 holds for every run, and 2.2 leaves room for the rounding of floats. The paper's
    factor of 2 is for time in slots, and its LP on a geometric grid has 2 + ε too.
    """
    if not instance.n_flows:
        return check_rates(instance, _pieces([]))
    lp = _GridLp(instance)
    solution = solve(lp.program(), solver, time_limit)
    if not solution.optimal or solution.x is None:
        raise failure(time_limit)
    rates = lp.rates(solution.x)
    return lp.stretched(rates, lp.best_stretch(rates))


def _grid(instance: Instance) -> list[int]:
    """In steps from the first release, which is the origin of the stretching. Every release is one of the times."""
    origin, steps = instance.first_release, PARAMS.grid_steps
    # The times grow geometrically, from the earliest possible completion until they reach every flow's last round.
    times = [(int(instance.solo_completions[instance.owner].min()) - origin) * steps]
    while times[-1] < (int(instance.last_rounds.max()) - origin) * steps:
        times.append(math.floor(times[-1] * PARAMS.growth))
    return sorted({*times, *((release - origin) * steps for release in instance.releases[instance.owner].tolist())})


class _GridLp:
    """An amount is what one flow sends in one interval. A stage is one coflow in one interval.

    A coflow's intervals run from its release to the last of its flows' `Instance.last_rounds`, which some optimal
    schedule keeps to.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.grid = instance, _grid(instance)
        grid, origin = np.array(self.grid), instance.first_release
        # Interval j begins at times[j] and lasts lengths[j], in units of time from the first release.
        self.times, self.lengths = grid / PARAMS.grid_steps, np.diff(grid) / PARAMS.grid_steps
        # Coflow i has the intervals first[i] to stop[i] - 1. One without flows has none.
        latest = instance.releases.copy()
        np.maximum.at(latest, instance.owner, instance.last_rounds)
        first, stop = (
            np.searchsorted(grid, (ends - origin) * PARAMS.grid_steps) for ends in (instance.releases, latest)
        )
        if (count := int((stop - first)[instance.owner].sum())) > PARAMS.most_amounts:
            raise Skipped(
                f"too large: its LP has an amount for each flow in each interval, {count:,} in all, "
                f"and may have {PARAMS.most_amounts:,}"
            )
        # Each amount's flow and interval, flow by flow. Then each stage's coflow and interval, coflow by coflow.
        self.flow, self.interval = amount_columns(first[instance.owner], stop[instance.owner])
        self.stage_coflow, self.stage_interval = amount_columns(first, stop)
        owner = instance.owner[self.flow]
        # An amount's stage is its coflow's first stage, plus the number of intervals since the release.
        self.stage: Ints = np.searchsorted(self.stage_coflow, owner) + self.interval - first[owner]
        # An amount counts in the most that it can be, so that no coefficient is above 1.
        self.unit: Floats = np.minimum(instance.size[self.flow], self.lengths[self.interval])
        # `ports` lists the pairs of an interval and a port that have a capacity row. port_rows[end, amount] is the row
        # that an amount loads at its source (end 0) and at its destination (end 1).
        self.ports, self.port_rows = capacity_rows(instance, self.flow, self.interval)

    def program(self) -> Program:
        """The amounts come first. A flow's lead is the share that it has sent, less its coflow's progress."""
        instance, builder, count = self.instance, Builder(), len(self.flow)
        amounts, leads = builder.columns(count), builder.columns(count)
        # progress[stage] is how much X_i rises in that interval. The rise is linear, so on average it happens in the
        # middle of the interval, which is its cost.
        middles = self.times[self.stage_interval] + self.lengths[self.stage_interval] / 2
        progress = builder.columns(len(middles), instance.relative_weights[self.stage_coflow] * middles)

        # Capacity: in each interval, the rates on a port add up to at most 1.
        capacities = builder.rows(len(self.ports), upper=1)
        for side in self.port_rows:
            builder.entries(capacities[side], amounts, self.unit / self.lengths[self.interval])
        # Balance: a flow's lead is its lead in the interval before, plus the share that it sends, less the rise of X_i.
        # No lead is negative, so X_i never passes the share that the flow has sent.
        balances = builder.rows(count, 0, 0)
        builder.entries(balances, amounts, self.unit / instance.size[self.flow])
        builder.entries(balances, progress[self.stage], -1)
        builder.entries(balances, leads, -1)
        # These amounts are not their flow's first, and so have a lead before them.
        later = np.flatnonzero(self.flow[1:] == self.flow[:-1]) + 1
        builder.entries(balances[later], leads[later - 1])
        # Demand: the rises of each coflow that has flows add up to 1.
        busy, place = np.unique(self.stage_coflow, return_inverse=True)
        builder.entries(builder.rows(len(busy), 1, 1)[place], progress)
        return builder.build()

    def rates(self, x: Floats) -> Floats:
        """Of each amount, lowered where the solver's tolerance has overloaded a port."""
        rates = np.maximum(x[: len(self.flow)], 0) * self.unit / self.lengths[self.interval]
        # Divide each rate by the larger of its two ports' totals, if that is above 1.
        totals = np.bincount(self.port_rows.ravel(), np.tile(rates, 2))
        return rates / totals[self.port_rows].max(axis=0, initial=1)

    def best_stretch(self, rates: Floats) -> Fraction:
        """Between two shares at which some X_i bends, the cost is a / λ + b. So one of those shares is best."""
        instance = self.instance
        # sent[amount] is a share of its flow's size. progress[stage] is X_i at the end of the interval: the least share
        # that any of the coflow's flows has sent by then.
        sent = rates * self.lengths[self.interval] / instance.size[self.flow]
        starts = np.searchsorted(self.flow, np.arange(1, instance.n_flows))
        progress = np.full(len(self.stage_coflow), np.inf)
        np.minimum.at(progress, self.stage, np.concatenate([part.cumsum() for part in np.split(sent, starts)]))
        # For each coflow that has flows, the numbers of its stages.
        stages = np.split(np.arange(len(progress)), np.flatnonzero(np.diff(self.stage_coflow)) + 1)
        # The candidates for λ. The solver's tolerance may leave a coflow just short of 1, and λ must not pass that.
        reached_by_all = min(1, *(progress[own[-1]] for own in stages))
        shares = np.unique(np.minimum(progress[progress > 0], reached_by_all))
        # total[n] is the weighted sum of C_i(shares[n]).
        total = np.zeros(len(shares))
        for own in stages:
            # For each share, find the interval in which X_i reaches it, and the part of the interval that this takes.
            reached = np.append(0, progress[own])
            step = np.searchsorted(reached, shares) - 1
            interval, part = self.stage_interval[own][step], (shares - reached[step]) / np.diff(reached)[step]
            total += instance.relative_weights[self.stage_coflow[own[0]]] * (
                self.times[interval] + part * self.lengths[interval]
            )
        # Slowed down by 1 / λ, the schedule costs at most total / λ.
        best = shares[np.argmin(total / shares)]
        return Fraction(math.ceil(PARAMS.stretch_steps * PARAMS.margin / best), PARAMS.stretch_steps)

    def stretched(self, rates: Floats, factor: Fraction) -> RateSchedule:
        """In exact numbers. Each flow stops when it has sent its size."""
        # Every time of the stretched grid is a multiple of `tick`.
        instance, tick = self.instance, Fraction(1, PARAMS.grid_steps * PARAMS.stretch_steps)
        times = [instance.first_release + factor * time / PARAMS.grid_steps for time in self.grid]
        left, rows = list(map(Fraction, instance.size.tolist())), []
        for n in np.flatnonzero(rates).tolist():
            flow, interval = int(self.flow[n]), int(self.interval[n])
            if left[flow]:
                # The flow keeps its rate in the longer interval, until the interval or the flow ends. Rounding the
                # duration up to whole ticks only lowers the rate.
                rate, begin = _rounded_down(float(rates[n])), times[interval]
                amount = min(left[flow], rate * (times[interval + 1] - begin))
                duration = math.ceil(amount / rate / tick) * tick
                rows.append((flow, begin, begin + duration, amount / duration))
                left[flow] -= amount
        return check_rates(instance, _pieces(rows))


def _rounded_down(rate: float) -> Fraction:
    """A decimal that is clearly less, so that the floats' errors overload no port."""
    last_digit = Fraction(10) ** (math.floor(math.log10(rate)) + 1 - PARAMS.rate_digits)
    return (round(Fraction(rate) / last_digit) - 1) * last_digit


def _pieces(rows: list[tuple[int, Fraction, Fraction, Fraction]]) -> Pieces:
    """From rows (flow, begin, end, rate) to columns."""
    flow, begin, end, rate = np.array(rows, dtype=object).reshape(-1, 4).T
    return Pieces(flow.astype(np.int64), begin, end, rate)
