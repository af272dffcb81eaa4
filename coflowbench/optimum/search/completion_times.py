"""A feasibility LP: whether any schedule with rates meets given completion times, which fix the LP's events."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from coflowbench.core.instance import Instance
from coflowbench.core.limits import Skipped, TimeLimit
from coflowbench.core.rate_schedule import RateSchedule, check_rates, user_text
from coflowbench.core.schedule import InvalidSchedule
from coflowbench.solvers.dispatch import solve
from coflowbench.solvers.models.blocks import RateBlocks, RatePrices
from coflowbench.solvers.rational import ExactOptimum, Ray, exact_optimum, solve_in_fractions

MAX_AMOUNTS = 150_000
"""Limit on the LP's variables. This many take from seconds to a minute."""
MAX_PRICES = 10_000_000
"""Limit on events times ports."""
WINDOWS_SHOWN = 6


def meeting(instance: Instance, times: Sequence[Fraction], solver: str, time_limit: TimeLimit) -> RateSchedule:
    """A schedule that meets the times, which are after the releases.

    Raises `InvalidSchedule` if prices prove in exact arithmetic that there is none, and `Skipped` if it is undecided.
    """
    busy, releases = np.flatnonzero(instance.bottlenecks).tolist(), instance.releases.tolist()
    events = sorted({*(releases[i] for i in busy), *(times[i] for i in busy)})
    place = {time: e for e, time in enumerate(events)}
    first, stop = (np.array([place.get(time, 0) for time in ends])[instance.owner] for ends in (releases, times))
    blocks = RateBlocks(instance, events, events, [0] * len(events), np.arange(instance.n_flows), first, stop)
    if blocks.n_amounts > MAX_AMOUNTS or len(events) * instance.n_ports > MAX_PRICES:
        raise Skipped("is too large")
    solution = solve(blocks.program, solver, time_limit)
    if solution.infeasible and solution.y is not None:
        _refuse_if_proved(blocks, blocks.rounded_prices(solution.y))
    answer = exact_optimum(blocks.program, solution, time_limit, {}) or solve_in_fractions(
        blocks.program, {}, time_limit
    )
    if isinstance(answer, Ray):
        _refuse_if_proved(blocks, blocks.exact_prices(answer.y))
    if isinstance(answer, ExactOptimum):
        with contextlib.suppress(InvalidSchedule):  # the program may hold the times as floats only
            schedule = check_rates(instance, blocks.pieces(answer.x))
            if all(schedule.completion[i] <= times[i] for i in busy):
                return schedule
    if solution.x is not None:
        with contextlib.suppress(InvalidSchedule):
            return check_rates(instance, blocks.float_pieces(solution.x))
    raise Skipped("did not end in time" if time_limit.passed else "is too close to call in floats")


def _refuse_if_proved(blocks: RateBlocks, prices: RatePrices) -> None:
    if blocks.bound(prices, weighted=False) <= 0:
        return
    windows: list[list[int]] = []  # a port, and its first and last event
    for port, block in np.argwhere(prices.table.T).tolist():
        if windows and windows[-1][::2] == [port, block]:
            windows[-1][2] += 1
        else:
            windows.append([port, block, block + 1])
    instance, times = blocks.instance, blocks.low
    named = [
        f"{instance.port_name(port)} from {user_text(instance, times[first])} to {user_text(instance, times[last])}"
        for port, first, last in windows[:WINDOWS_SHOWN]
    ]
    more = f", and {len(windows) - WINDOWS_SHOWN} more" if len(windows) > WINDOWS_SHOWN else ""
    raise InvalidSchedule(
        "each port alone could meet these times, but a flow needs both of its ports at once, "
        f"and these windows together are too short: {', '.join(named)}{more}"
    )
