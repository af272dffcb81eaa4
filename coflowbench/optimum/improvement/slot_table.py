"""A schedule as a table that says what each port sends in each slot of time, and the move that changes it.

Each slot is a matching, so the flows of two slots form paths and cycles that alternate between them: Kempe chains.
Exchanging the two slots along one chain leaves both of them matchings. It is allowed if no flow comes before its
release, and it costs nothing unless a flow comes after its coflow's completion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import inlined

IDLE = -1
ENDS, RELEASE, OWNER, SOURCE = range(4)
"""The columns of a flow. ENDS is the exclusive or of its two ports, which turns either of them into the other."""


class SlotTable(NamedTuple):
    """Coflow i owns the flows offsets[i] to offsets[i + 1] - 1, and uses no slot from completions[i] on."""

    slots: NDArray[np.int32]  # [slot, port] -> a flow, or IDLE
    flows: NDArray[np.int32]  # [flow, column]
    offsets: Ints
    completions: Ints
    weights: Floats  # with a mean of 1


@inlined
def find_chain(table: SlotTable, port: int, here: int, there: int, allowance: float, chain: Ints) -> int:
    """List the ports of the chain that takes the port's flow from the slot `here` to the slot `there`, and count them.

    The count is 0 if the exchange would break a release, or lose more than the allowance.
    """
    chain[0], count = port, 1
    for source, target in ((here, there), (there, here)):  # the two directions from the port
        at = port
        while table.slots[source, at] != IDLE:
            flow = table.slots[source, at]
            owner = table.flows[flow, OWNER]
            if target < table.flows[flow, RELEASE]:
                return 0
            if target >= table.completions[owner]:
                allowance -= table.weights[owner] * (target + 1 - table.completions[owner])
                if allowance <= 0:
                    return 0
            at ^= table.flows[flow, ENDS]
            if at == port:
                return count
            chain[count], count, source, target = at, count + 1, target, source
    return count


@inlined
def exchange(table: SlotTable, early: int, late: int, chain: Ints, count: int) -> None:
    for n in range(count):
        delayed = table.slots[early, chain[n]]
        table.slots[early, chain[n]], table.slots[late, chain[n]] = table.slots[late, chain[n]], delayed
        if delayed != IDLE and table.completions[table.flows[delayed, OWNER]] <= late:
            table.completions[table.flows[delayed, OWNER]] = late + 1
