"""Whole amounts from an order LP's fractional ones, by ejection chains.

Rounding down leaves some units over. Such a unit takes a block in which one of its ports has room, and ejects a unit
from its other port, which then looks for a block in turn. The chain ends at a block with room on both ports.
"""

from __future__ import annotations

import random

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit
from coflowbench.core.schedule import InvalidSchedule
from coflowbench.optimum.search.order_lp import INTEGRAL
from coflowbench.solvers.models.blocks import Blocks

PATIENCE = 0.05
"""After so many steps for each variable in which no chain has ended, a block gets one more round."""


def round_by_ejection(blocks: Blocks, x: Floats, time_limit: TimeLimit) -> Ints:
    """An amount for each variable. If the units do not fit otherwise, some blocks get longer than they were."""
    instance, (flow, block) = blocks.instance, blocks.variables
    fractional = instance.size[flow].astype(float)
    fractional[blocks.free] = x[blocks.n_blocks + 1 :]
    amounts = np.floor(np.maximum(fractional, 0) + INTEGRAL).astype(np.int64)
    room = (np.diff(blocks.low)[:, None] - blocks.loads(amounts)).T.copy()  # [port, block]
    place = np.repeat(np.arange(len(blocks.flows)), blocks.stop - blocks.first)  # variable -> its flow in `blocks`
    missing = instance.size[blocks.flows] - np.add.reduceat(amounts, blocks.flow_starts)
    if missing.min() < 0 or missing.sum() > len(amounts) or room.min() < 0:
        raise InvalidSchedule("the LP's amounts are not precise enough to be rounded")
    src, dst = instance.src[flow], instance.dst[flow]

    def add(variable: int, units: int) -> None:
        amounts[variable] += units
        missing[place[variable]] -= units
        room[src[variable], block[variable]] -= units
        room[dst[variable], block[variable]] -= units

    for n in np.argsort(amounts - fractional, kind="stable")[: np.count_nonzero(fractional - amounts > INTEGRAL)]:
        if missing[place[n]] > 0 and min(room[src[n], block[n]], room[dst[n], block[n]]) > 0:
            add(n, 1)

    rows = np.concatenate(blocks.rows)
    by_row = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[by_row], np.arange(room.size + 1))
    choose, waiting = random.Random(0).choice, np.repeat(np.arange(len(missing)), np.maximum(missing, 0)).tolist()
    in_vain, latest = 0, 0
    while waiting:
        time_limit.enforce()
        unit = waiting.pop(0)
        in_vain, latest = in_vain + 1, max(latest, blocks.stop[unit] - 1)
        if in_vain > PATIENCE * len(amounts):
            room[:, latest] += 1  # the later the block, the fewer coflows wait for it
            in_vain = latest = 0
        first, life = blocks.flow_starts[unit], slice(blocks.first[unit], blocks.stop[unit])
        free_ports = np.add(room[src[first], life] > 0, room[dst[first], life] > 0, dtype=np.int8)
        n = first + choose(np.flatnonzero(free_ports == free_ports.max()).tolist())
        if not free_ports.any():
            waiting.append(unit)
            continue
        if free_ports.max() == 2:
            in_vain = 0
        for port in (src[n], dst[n]):
            if room[port, block[n]] <= 0:
                row = block[n] * instance.n_ports + port
                users = by_row[row_starts[row] : row_starts[row + 1]] % len(amounts)
                ejected = choose(users[amounts[users] > 0].tolist())
                add(ejected, -1)
                waiting.append(place[ejected])
        add(n, 1)
    return amounts
