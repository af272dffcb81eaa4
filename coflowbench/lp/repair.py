"""A repair heuristic, which turns an iterate that overloads some ports a little into a feasible solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.compiled import requires, vectorised
from coflowbench.core.instance import Instance
from coflowbench.lp.aggregation import Aggregates

MARGIN = 1e-9
"""This share of each capacity stays unused. It exceeds the rounding error of a sum of millions of amounts."""
SHORTFALL = 1e-12
"""This share of each aggregate is left out, so that rounding cannot send more than all of it."""
FILLINGS = 3
"""How often a cell is filled. An aggregate that is held back at one port leaves room for others at its second."""
NEGLIGIBLE = 1e-13
"""So small a share of an aggregate is not carried on. It is sent at the end, with what rounding leaves."""


class Allocation(NamedTuple):
    """Entry n sends amount[n] units of aggregate[n] in cell[n]."""

    aggregate: Ints
    cell: Ints
    amount: Floats


def fitted(aggregates: Aggregates, lengths: Floats, allocation: Allocation, rank: Ints | None = None) -> Allocation:
    """Slow all aggregates on an overloaded port alike, and carry what is left over into the next cells.

    A port's excess then delays each of its aggregates by about that many rounds. Sparing some aggregates
    would load the whole excess on a few, whose means would suffer far more. That holds for
    a little excess. For a large one, `rank` says which aggregates give way: those of rank 0 are served first.
    """
    rank = np.zeros(len(aggregates.size), dtype=np.int64) if rank is None else rank
    # Scale each aggregate's amounts to just under its size.
    scale = (
        (1 - SHORTFALL) * aggregates.size / np.bincount(allocation.aggregate, allocation.amount, len(aggregates.size))
    )
    amount = allocation.amount * scale[allocation.aggregate]
    # Sort the positive entries by cell. Cell j then has the entries starts[j] to starts[j + 1] - 1.
    order = np.flatnonzero(amount > 0)
    order = order[np.argsort(allocation.cell[order], kind="stable")]
    aggregate, amount = allocation.aggregate[order], amount[order]
    starts = np.searchsorted(allocation.cell[order], np.arange(len(lengths) + 1))

    # The backlog is [aggregate]: the units that were due and are not yet sent. Carrying them on makes an unknown number
    # of entries, so the sweep stops when its arrays may get full, and goes on with fresh ones.
    backlog, done = np.zeros(len(aggregates.size)), 0
    parts = []
    while done < len(lengths):
        room = len(order) + len(backlog)
        out = Allocation(np.empty(room, dtype=np.int64), np.empty(room, dtype=np.int64), np.empty(room))
        done, count = _sweep(aggregates, rank, lengths * (1 - MARGIN), starts, aggregate, amount, done, backlog, out)
        parts.append([column[:count] for column in out])
    return Allocation(*map(np.concatenate, zip(*parts, strict=True)))


def small_first(instance: Instance) -> Ints:
    """A rank for each coflow, by the power of two of its size per weight. Those that lose least by it give way."""
    sizes = np.maximum(instance.bottlenecks, 1) / np.maximum(instance.relative_weights, 1)
    return np.unique(np.floor(np.log2(sizes)), return_inverse=True)[1]


def _has_room(
    aggregates: Aggregates, rank: Ints, lengths: Floats, starts: Ints, aggregate: Ints, amount: Floats, out: Allocation
) -> bool:
    """Positive amounts matter, since an aggregate joins the waiting ones whenever its backlog is zero."""
    return (
        aggregates.is_whole()
        and len(rank) == len(aggregates.size)
        and len(starts) == len(lengths) + 1
        and starts[-1] == len(aggregate) == len(amount) == np.count_nonzero(amount > 0)
        and aggregate.max(initial=0) < len(aggregates.size) <= min(map(len, out))
    )


@requires(_has_room)
@vectorised
def _sweep(
    aggregates: Aggregates,
    rank: Ints,
    lengths: Floats,
    starts: Ints,
    aggregate: Ints,
    amount: Floats,
    first: int,
    backlog: Floats,
    out: Allocation,
) -> tuple[int, int]:
    """Fit the cells from `first` on while `out` surely has room. Returns the next cell and the entries written."""
    # [port]: the units that still fit in the current cell.
    free = np.empty(aggregates.n_nodes - (len(aggregates.mixes.starts) - 1))
    # `loads` and `rate` are by node. `listed` has room for a list of mixes.
    loads, rate, listed = (
        np.empty(aggregates.n_nodes),
        np.empty(aggregates.n_nodes),
        np.empty(aggregates.n_nodes, np.int64),
    )
    # `waiting` lists the aggregates with a backlog, and `chosen` those of them that have the current rank. The lists
    # grow without a branch: an entry is always written, and is counted only if it belongs there. By aggregate, `sent`
    # has the units of the current cell, and `part` those of the current filling.
    waiting, sent, n_waiting, count = np.empty(len(backlog), dtype=np.int64), np.zeros(len(backlog)), 0, 0
    chosen, part, last_rank = np.empty(len(backlog), dtype=np.int64), np.empty(len(backlog)), rank.max()
    for b in range(len(backlog)):
        waiting[n_waiting] = b
        n_waiting += backlog[b] > 0
    for j in range(first, len(lengths)):
        if count + len(backlog) > len(out.aggregate):
            return j, count
        # Step 1: what was planned for this cell joins the backlog.
        for n in range(starts[j], starts[j + 1]):
            if not backlog[aggregate[n]]:
                waiting[n_waiting] = aggregate[n]
                n_waiting += 1
            backlog[aggregate[n]] += amount[n]
        for p in range(len(free)):
            free[p] = lengths[j]
        # Step 2: fill the cell, rank by rank.
        for turn in range(last_rank + 1):
            n_chosen = 0
            for b in waiting[:n_waiting]:
                chosen[n_chosen] = b
                n_chosen += rank[b] == turn
            mixes = _mixes_of(aggregates, chosen[:n_chosen], len(free), listed, loads)
            for _ in range(FILLINGS if n_chosen else 0):
                # Each aggregate sends the share of its backlog that its tighter end allows, so no port overflows.
                _port_loads(aggregates, chosen[:n_chosen], mixes, backlog, loads)
                _rates(aggregates, mixes, loads, free, rate)
                for b in chosen[:n_chosen]:
                    part[b] = backlog[b] * min(rate[aggregates.src[b]], rate[aggregates.dst[b]])
                    sent[b] += part[b]
                    backlog[b] -= part[b]
                _port_loads(aggregates, chosen[:n_chosen], mixes, part, loads)
                for p in range(len(free)):
                    free[p] = max(free[p] - loads[p], 0.0)

        # Step 3: write out what was sent, and keep the aggregates that still have a backlog.
        still = 0
        for b in waiting[:n_waiting]:
            out.aggregate[count], out.cell[count], out.amount[count] = b, j, sent[b]
            count += sent[b] > 0
            sent[b], waiting[still] = 0, b
            if backlog[b] > NEGLIGIBLE * aggregates.size[b]:
                still += 1
            else:
                backlog[b] = 0
        n_waiting = still
    return len(lengths), count


@vectorised
def _mixes_of(aggregates: Aggregates, chosen: Ints, n_ports: int, listed: Ints, seen: Floats) -> Ints:
    """The mixes at the ends of these aggregates, each once. On a long trace they are a small share of all mixes."""
    for b in chosen:
        seen[aggregates.src[b]] = seen[aggregates.dst[b]] = 0
    count = 0
    for b in chosen:
        for node in (aggregates.src[b], aggregates.dst[b]):
            if node >= n_ports and not seen[node]:
                seen[node], listed[count] = 1, node - n_ports
                count += 1
    return listed[:count]


@vectorised
def _port_loads(aggregates: Aggregates, chosen: Ints, their_mixes: Ints, amounts: Floats, loads: Floats) -> None:
    """The load of the chosen aggregates on each port and on their mixes. A port's includes that of its mixes."""
    mixes = aggregates.mixes
    n_ports = len(loads) - (len(mixes.starts) - 1)
    for port in range(n_ports):
        loads[port] = 0
    for mix in their_mixes:
        loads[n_ports + mix] = 0
    for b in chosen:
        loads[aggregates.src[b]] += amounts[b]
        loads[aggregates.dst[b]] += amounts[b]
    for mix in their_mixes:
        for n in range(mixes.starts[mix], mixes.starts[mix + 1]):
            loads[mixes.port[n]] += mixes.part[n] * loads[n_ports + mix]


@vectorised
def _rates(aggregates: Aggregates, chosen_mixes: Ints, loads: Floats, free: Floats, rate: Floats) -> None:
    """The share of its load that each port and chosen mix has room for. A mix is as slow as its slowest port."""
    mixes, n_ports = aggregates.mixes, len(free)
    for p in range(n_ports):
        rate[p] = free[p] / loads[p] if loads[p] > free[p] else 1.0
    for mix in chosen_mixes:
        rate[n_ports + mix] = 1
        for n in range(mixes.starts[mix], mixes.starts[mix + 1]):
            rate[n_ports + mix] = min(rate[n_ports + mix], rate[mixes.port[n]])
