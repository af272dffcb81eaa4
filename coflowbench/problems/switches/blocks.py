"""The program that decides whether a bipartite instance can end by a given tick.

On each switch, the releases cut time into blocks. By König's theorem, amounts that overfill no port in any block can
be sent. So the program has each part's switch, and each flow's amount in each block. It does not grow with the sizes.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.limits import TimeLimit
from coflowbench.core.switch_schedule import SwitchSchedule
from coflowbench.problems.switches.loads import Workload
from coflowbench.problems.switches.placement import coloured, joined
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.program import Builder

MAX_AMOUNTS = 300_000
PRICE_RESOLUTION = 2**40
"""The largest price becomes this whole number."""


class Blocks:
    @staticmethod
    def fits(work: Workload) -> bool:
        instance = work.instance
        n_blocks = len(np.unique(instance.releases[instance.owner]))
        return (
            instance.bipartite and work.fabric.count * n_blocks * max(instance.n_flows, instance.n_ports) <= MAX_AMOUNTS
        )

    def __init__(self, work: Workload, end: int) -> None:
        instance, fabric, self.builder = work.instance, work.fabric, Builder()
        self.work, builder = work, self.builder
        _, part = np.unique(np.arange(instance.n_flows) if fabric.whole_flows else instance.owner, return_inverse=True)
        one_each = builder.rows(int(part.max()) + 1, 1, 1)
        self._switches: list[tuple[Ints, Ints, Ints, Ints, Ints]] = []
        for releases, period in zip(
            fabric.rounds_before(instance.releases[instance.owner]), fabric.periods, strict=True
        ):
            starts, first = np.unique(releases, return_inverse=True)
            lengths = np.diff(np.minimum(starts, end // period), append=end // period)
            flow = np.repeat(np.arange(instance.n_flows), len(starts) - first)
            block = ranges(first, np.full_like(first, len(starts)))
            on_it = builder.columns(len(one_each), upper=1, integer=True)
            amounts = builder.columns(len(flow), integer=len(starts) > 1)
            builder.entries(one_each, on_it)
            demands = builder.rows(instance.n_flows, 0, 0)
            builder.entries(demands[flow], amounts)
            builder.entries(demands, on_it[part], -instance.size)
            capacity = builder.rows(len(starts) * instance.n_ports, upper=lengths.repeat(instance.n_ports))
            for ends in (instance.src, instance.dst):
                builder.entries(capacity[block * instance.n_ports + ends[flow]], amounts)
            self._switches.append((starts, flow, block, amounts, capacity))

    def schedule(self, x: Floats, time_limit: TimeLimit) -> SwitchSchedule:
        """Raises `InvalidSchedule` if the solver's tolerances have hidden a fault."""
        instance, runs = self.work.instance, []
        for h, (starts, flow, block, columns, _) in enumerate(self._switches):
            amounts = np.round(x[columns]).astype(np.int64)
            for b in np.unique(block[amounts > 0]):
                here = (block == b) & (amounts > 0)
                runs.append((h, coloured(instance, flow[here], amounts[here], int(starts[b]), time_limit)))
        return joined(instance, self.work.fabric, runs)

    def priced_bound(self, solver: str, time_limit: TimeLimit) -> tuple[int, dict[str, Any]] | None:
        """On one switch: the LP that lengthens the last block as little as it can. Its duals prove the bound."""
        instance = self.work.instance
        [(starts, flow, block, _, capacity)] = self._switches
        overtime = self.builder.columns(1, cost=1)
        self.builder.entries(capacity[-instance.n_ports :], overtime.repeat(instance.n_ports), -1)
        program = self.builder.build()
        solution = solve(replace(program, integer=np.zeros_like(program.integer)), solver, time_limit)
        if solution.y is None or not (duals := (-solution.y[capacity]).clip(0))[-instance.n_ports :].any():
            return None
        prices = np.round(duals / duals.max() * PRICE_RESOLUTION).astype(np.int64).reshape(len(starts), -1)
        cheapest = np.full(instance.n_flows, 2 * PRICE_RESOLUTION)
        np.minimum.at(cheapest, flow, prices[block, instance.src[flow]] + prices[block, instance.dst[flow]])
        worth = prices.astype(object).sum(axis=1)
        if not worth[-1]:
            return None
        unpaid = cheapest.astype(object) @ instance.size - (worth[:-1] * np.diff(starts)).sum()
        last_round = int(starts[-1]) + math.ceil(Fraction(int(unpaid), int(worth[-1])))
        listed = [[b, port, int(prices[b, port])] for b, port in np.argwhere(prices).tolist()]
        return last_round * int(self.work.fabric.periods[0]), {"kind": "prices", "prices": listed}
