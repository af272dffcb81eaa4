"""A schedule as a table that says what each port sends in each slot of time, and the move that changes it.

Each slot is a matching, so the flows of two slots form paths and cycles that alternate between them: Kempe chains.
Exchanging the two slots along one chain leaves both of them matchings. It is allowed if no flow comes before its
release, and it costs nothing unless a flow comes after its coflow's completion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Floats, Ints, ranges
from coflowbench.core.compiled import compiled, inlined, requires
from coflowbench.core.instance import Instance
from coflowbench.core.schedule import Schedule, check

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


# From a schedule to a table of slots, from one table to a finer one, and back to a schedule.
#
# A slot may stand for several rounds. Sizes and releases are then rounded to whole slots, so the table is a small model
# of the instance, whatever its unit.


LOOK_BACK = 30
"""In a new table, a unit may come this many mean flow sizes earlier than it did before."""
EVICTIONS, REACH = 6, 200
"""A flow that is in the way tries so many of its port's idle slots, up to so many slots away."""


class Runs(NamedTuple):
    """When each flow is sent, on a clock that ticks once in `tick` rounds and starts at 0."""

    flow: Ints
    start: Ints
    length: Ints
    tick: int


def runs_of_schedule(schedule: Schedule) -> Runs:
    return Runs(schedule.flow, schedule.start - 1, schedule.length, 1)


def runs_of_table(table: SlotTable, slot_rounds: int) -> Runs:
    by_port = table.slots.T
    port, slot = np.nonzero(by_port != IDLE)
    flow = by_port[port, slot].astype(np.int64)
    at_source = table.flows[flow, SOURCE] == port
    flow, slot = flow[at_source], slot[at_source]
    first = np.flatnonzero(np.append(True, (np.diff(flow) != 0) | (np.diff(slot) != 1)))
    return Runs(flow[first], slot[first], np.diff(np.append(first, len(flow))), slot_rounds)


def slot_table(instance: Instance, runs: Runs, slot_rounds: int, *, safe: bool) -> SlotTable:
    """A table that sends the flows at about the same times as the runs, as far as they fit.

    A `safe` table rounds sizes and releases up, so that it holds a schedule. The others round without a bias.
    """
    by_flow = np.lexsort((runs.start, runs.flow))
    flow, start, length = runs.flow[by_flow], runs.start[by_flow], runs.length[by_flow]
    sent = np.append(0, np.cumsum(length))
    first_run = np.searchsorted(flow, np.arange(instance.n_flows + 1))
    if safe:
        sizes, releases = -(-instance.size // slot_rounds), -(-instance.releases // slot_rounds)
    else:
        by_time = np.argsort(start[first_run[1:] - 1], kind="stable")
        sizes = _balanced(instance.size / slot_rounds, instance.src, instance.dst, by_time, instance.n_ports)
        releases = (instance.releases + slot_rounds // 2) // slot_rounds

    # The n-th of a flow's k units goes where the runs have sent the share (n + 1/2) / k of it.
    unit_flow = np.repeat(np.arange(instance.n_flows), sizes)
    share = (ranges(np.zeros_like(sizes), sizes) + 0.5) / sizes[unit_flow]
    point = sent[first_run[unit_flow]] + share * np.diff(sent[first_run])[unit_flow]
    run = np.searchsorted(sent, point, side="right") - 1
    wanted = (start[run] + point - sent[run]) * runs.tick / slot_rounds
    by_time = np.argsort(wanted, kind="stable")
    unit_flow, earliest = unit_flow[by_time], (wanted[by_time] - LOOK_BACK * sizes.mean()).astype(np.int64)

    completions = np.zeros(instance.n_coflows, dtype=np.int64)
    np.maximum.at(completions, instance.owner[flow], -(-(start + length) * runs.tick // slot_rounds))
    columns = instance.src ^ instance.dst, releases[instance.owner], instance.owner, instance.src
    table = SlotTable(
        slots=np.empty((0, instance.n_ports), dtype=np.int32),
        flows=np.stack(columns, axis=1).astype(np.int32),
        offsets=np.array(instance.offsets),
        completions=completions,
        weights=instance.relative_weights / instance.relative_weights.mean(),
    )
    done = 0
    while done < len(unit_flow):
        more = np.full((completions.max() // (4 if done else 1) + 2 * sizes.max(), instance.n_ports), IDLE, np.int32)
        table = table._replace(slots=np.concatenate([table.slots, more]))
        done += _insert(table, unit_flow[done:], earliest[done:], int(sizes.max()))
    return table


def _are_units(table: SlotTable, unit_flow: Ints, earliest: Ints) -> bool:
    return len(unit_flow) == len(earliest) and unit_flow.max() < len(table.flows)


@requires(_are_units)
@compiled
def _insert(table: SlotTable, unit_flow: Ints, earliest: Ints, spare: int) -> int:
    """Put each unit into the first idle slot of its busier port, and count those that leave `spare` slots at the end.

    If its other port is in use then, a Kempe chain moves that flow aside. Plain first fit would let the busier port
    wait instead, and such delays spread from port to port until they add a tenth to the cost.
    """
    slots, chain = table.slots, np.empty(table.slots.shape[1], dtype=np.int64)
    stop, since = len(slots) - spare, np.zeros(len(table.flows), dtype=np.int64)
    for n in range(len(unit_flow)):
        flow = unit_flow[n]
        u = table.flows[flow, SOURCE]
        v = u ^ table.flows[flow, ENDS]
        slot, u_was_idle, v_was_idle = max(earliest[n], since[flow], table.flows[flow, RELEASE]), False, False
        while slot < stop:
            u_idle, v_idle = slots[slot, u] == IDLE, slots[slot, v] == IDLE
            if u_idle and v_idle:
                break
            if u_idle and v_was_idle and _evict(table, v, u, slot, chain):
                break
            if v_idle and u_was_idle and _evict(table, u, v, slot, chain):
                break
            slot, u_was_idle, v_was_idle = slot + 1, u_was_idle or u_idle, v_was_idle or v_idle
        if slot >= stop:
            return n
        slots[slot, u] = slots[slot, v] = flow
        owner = table.flows[flow, OWNER]
        since[flow], table.completions[owner] = slot + 1, max(table.completions[owner], slot + 1)
    return len(unit_flow)


@inlined
def _evict(table: SlotTable, port: int, other_port: int, slot: int, chain: Ints) -> bool:
    """Move the port's flow from this slot to one of the nearest in which the port is idle, if that costs nothing."""
    tries = 0
    for step in range(2, 2 * REACH):
        there = slot + step // 2 if step % 2 else slot - step // 2
        if 0 <= there < len(table.slots) and table.slots[there, port] == IDLE:
            count = find_chain(table, port, slot, there, 0.0, chain)
            if count and chain[count - 1] != other_port:
                exchange(table, min(slot, there), max(slot, there), chain, count)
                return True
            tries += 1
            if tries == EVICTIONS:
                break
    return False


def schedule_of(instance: Instance, runs: Runs) -> Schedule:
    """From the runs of a safe table. Each flow's last run loses what rounding up has added."""
    by_flow = np.lexsort((runs.start, runs.flow))
    flow, start, length = runs.flow[by_flow], runs.start[by_flow] * runs.tick, runs.length[by_flow] * runs.tick
    length[np.append(np.diff(flow) != 0, True)] -= -instance.size % runs.tick
    return check(instance, flow, start + 1, length)


def _are_flows(sizes: Floats, src: Ints, dst: Ints, order: Ints, n_ports: int) -> bool:
    return len(sizes) == len(src) == len(dst) > order.max() and max(src.max(), dst.max()) < n_ports


@requires(_are_flows)
@compiled
def _balanced(sizes: Floats, src: Ints, dst: Ints, order: Ints, n_ports: int) -> Ints:
    """Round each size up or down, but not to 0, so that the errors on each port cancel along the order."""
    whole, owed = np.zeros(len(sizes), dtype=np.int64), np.zeros(n_ports)
    for flow in order:
        below = int(sizes[flow])
        rest = sizes[flow] - below
        goes_up = rest > 0 and (below == 0 or rest + (owed[src[flow]] + owed[dst[flow]]) / 2 > 0.5)
        whole[flow] = below + 1 if goes_up else below
        owed[src[flow]] += sizes[flow] - whole[flow]
        owed[dst[flow]] += sizes[flow] - whole[flow]
    return whole
