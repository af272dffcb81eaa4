"""Simulated annealing on a table of slots, with Kempe chains as moves.

A flow with time to spare gives way to an urgent one, and every state is a schedule with its true cost.
A move exchanges two slots on a chain of ports, which `slot_table.py` finds. A move is *free* if it delays no coflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Ints
from coflowbench.core.compiled import compiled, inlined, requires
from coflowbench.optimum.improvement.slot_table import (
    ENDS,
    IDLE,
    OWNER,
    RELEASE,
    SOURCE,
    SlotTable,
    exchange,
    find_chain,
)

Bits = NDArray[np.uint64]
JOURNAL_ROWS = 4096
"""An attempt to overtake ends when it has changed so many ports' slots."""
OVERTAKING_DRAWS = 6
"""It draws so many random slots, to find a coflow to overtake."""


class Moves(NamedTuple):
    """What a sweep does for each coflow, after one free exchange for each of its flows."""

    tries: int = 8
    """Each flow in the coflow's last slot tries so many earlier slots, and may delay other coflows to get there."""
    overtaking_every: int = 8
    """Once in so many sweeps, the coflow tries to overtake another."""
    overtaking_tries: int = 200
    """Each flow then tries up to so many slots."""


class SlotWindow(NamedTuple):
    """The slots from `start` to `stop` - 1, and the coflows that complete in them.

    A move changes no other slot and no other coflow's completion. So disjoint windows can be annealed at once.
    """

    start: int
    stop: int
    coflows: Ints


def _is_inside(table: SlotTable, window: SlotWindow) -> bool:
    completions = table.completions[window.coflows]
    return (
        0 <= window.start < completions.min() <= completions.max() <= window.stop <= len(table.slots)
        and len(table.weights) == len(table.completions) == len(table.offsets) - 1
        and table.slots[window.start : window.stop].max() < len(table.flows) == table.offsets[-1]
    )


@requires(_is_inside)
@compiled
def anneal_window(
    table: SlotTable, window: SlotWindow, moves: Moves, temperature: float, sweeps: int, seed: int
) -> None:
    """Change the table in place. A loss of `temperature` passes with the chance 1/e."""
    np.random.seed(seed)
    state = np.full(1, np.random.randint(1, 2**62), dtype=np.uint64)
    # The ports of the latest chain, and a journal of (port, one slot, the other) by which exchanges can be undone.
    chain = np.empty(table.slots.shape[1], dtype=np.int64)
    journal = np.empty((JOURNAL_ROWS + len(chain), 3), dtype=np.int64)
    for sweep in range(sweeps):
        for i in window.coflows:
            _shuffle(table, window.start, window.stop, i, chain, state)
            _hasten(table, window.start, i, moves.tries, temperature * np.random.standard_exponential(), chain, state)
            if (seed + sweep + i) % moves.overtaking_every == 0:
                allowance = temperature * np.random.standard_exponential()
                _overtake(table, window.start, i, moves.overtaking_tries, allowance, chain, journal, state)


@inlined
def _below(state: Bits, limit: int) -> int:
    """A random number from 0 to `limit` - 1, by Marsaglia's xorshift, which is much quicker than NumPy's generator."""
    bits = state[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state[0] = bits
    return np.int64((bits >> np.uint64(32)) * np.uint64(limit) >> np.uint64(32))  # type: ignore[return-value]


@inlined
def _count_flows(table: SlotTable, i: int, slot: int) -> int:
    count = 0
    for flow in range(table.offsets[i], table.offsets[i + 1]):
        count += table.slots[slot, table.flows[flow, SOURCE]] == flow
    return count


@inlined
def _shuffle(table: SlotTable, start: int, stop: int, i: int, chain: Ints, state: Bits) -> None:
    """Free exchanges on the coflow's ports during its life. They carry idle slots to where they are needed."""
    first = max(start, table.flows[table.offsets[i], RELEASE])
    for flow in range(table.offsets[i], table.offsets[i + 1]):
        # Draw a slot in the coflow's life, and another one near it, on either side.
        port, here = table.flows[flow, SOURCE], first + _below(state, table.completions[i] - first)
        reach = 1 + _below(state, table.completions[i] - first)
        there = here - reach + _below(state, 2 * reach + 1)
        if start <= there < stop and IDLE != table.slots[here, port] != table.slots[there, port]:
            count = find_chain(table, port, here, there, 0.0, chain)
            exchange(table, min(here, there), max(here, there), chain, count)


@inlined
def _hasten(table: SlotTable, start: int, i: int, tries: int, allowance: float, chain: Ints, state: Bits) -> None:
    """Try to clear the coflow's last slot. The flow that leaves it last may cost others what the coflow gains."""
    first, last = max(start, table.flows[table.offsets[i], RELEASE]), table.completions[i] - 1
    left = _count_flows(table, i, last)
    for flow in range(table.offsets[i], table.offsets[i + 1]):
        port = table.flows[flow, SOURCE]
        if first < last and table.slots[last, port] == flow:
            for _ in range(tries):
                # An earlier slot. The two draws favour near ones.
                there = last - 1 - _below(state, 1 + _below(state, last - first))
                if table.slots[there, port] != flow:
                    gain = table.weights[i] if left == 1 else 0.0
                    count = find_chain(table, port, last, there, allowance + gain, chain)
                    if count:
                        exchange(table, there, last, chain, count)
                        left -= 1
                        break
    # The coflow completes earlier by as many slots as are now clear of it.
    while table.completions[i] > first + 1 and not _count_flows(table, i, table.completions[i] - 1):
        table.completions[i] -= 1


@inlined
def _overtake(
    table: SlotTable, start: int, i: int, tries: int, allowance: float, chain: Ints, journal: Ints, state: Bits
) -> None:
    """Let an earlier coflow on one of i's last ports complete as late as i does, and then tighten both.

    That changes their order in one move. Slot by slot, the way would lead over a loss as large as a whole flow.
    """
    completions, n_flows = table.completions, table.offsets[i + 1] - table.offsets[i]
    first, end, turn = max(start, table.flows[table.offsets[i], RELEASE]), completions[i], _below(state, n_flows)
    # Find one of its flows in its last slot, starting from a random one.
    for n in range(n_flows):
        flow = table.offsets[i] + (turn + n) % n_flows
        if table.slots[end - 1, table.flows[flow, SOURCE]] == flow:
            break
    port, earlier = table.flows[flow, SOURCE], i
    if _below(state, 2):
        # The flow's other port, since ENDS holds the exclusive or of the two.
        port ^= table.flows[flow, ENDS]
    # Find a coflow that uses this port, and completes before i.
    for _ in range(OVERTAKING_DRAWS):
        other = table.slots[end - 1 - _below(state, 1 + _below(state, end - first)), port]
        if other != IDLE and completions[table.flows[other, OWNER]] < end:
            earlier = table.flows[other, OWNER]
            break
    if earlier == i:
        return

    earlier_end, completions[earlier] = completions[earlier], end
    rows = _tighten(table, start, i, tries, chain, journal, 0, state)
    if completions[i] < end:
        rows = _tighten(table, start, earlier, tries, chain, journal, rows, state)
    loss = table.weights[i] * (completions[i] - end) + table.weights[earlier] * (completions[earlier] - earlier_end)
    # Undo a move that loses too much, from its last exchange to its first.
    if loss > allowance:
        completions[i], completions[earlier] = end, earlier_end
        for n in range(rows - 1, -1, -1):
            port, one, another = journal[n, 0], journal[n, 1], journal[n, 2]
            table.slots[one, port], table.slots[another, port] = table.slots[another, port], table.slots[one, port]


@compiled
def _tighten(
    table: SlotTable, start: int, i: int, tries: int, chain: Ints, journal: Ints, rows: int, state: Bits
) -> int:
    """Clear the coflow's last slots for as long as that delays no other. Returns the rows of the journal so far."""
    first = max(start, table.flows[table.offsets[i], RELEASE])
    for last in range(table.completions[i] - 1, first, -1):
        table.completions[i] = last  # so no chain brings one of its flows back
        for flow in range(table.offsets[i], table.offsets[i + 1]):
            port = table.flows[flow, SOURCE]
            if table.slots[last, port] != flow:
                continue
            # Try evenly spaced earlier slots, from a random one on, until a free chain is found.
            there, stride, count = first + _below(state, last - first), 1 + (last - first) // tries, 0
            for _ in range(min(tries, last - first)):
                there = there + stride if there + stride < last else there + stride - (last - first)
                if table.slots[there, port] != flow:
                    count = find_chain(table, port, last, there, 0.0, chain)
                    if count:
                        break
            if not count or rows >= JOURNAL_ROWS:
                table.completions[i] = last + 1
                return rows
            exchange(table, there, last, chain, count)
            for n in range(count):
                journal[rows, 0], journal[rows, 1], journal[rows, 2], rows = chain[n], there, last, rows + 1
    return rows
