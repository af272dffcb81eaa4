"""From rows in any order to the arrays of an instance: checked, merged and numbered by appearance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Ints, frozen
from coflowbench.core.errors import InputError

MAX_FLOWS = 20_000_000
MAX_HORIZON = 10**15
"""Limit on the last release plus all units. Every round then fits a float and an int64 exactly."""


class FlowTable(NamedTuple):
    """Row n sends size[n] units of coflow owner[n] from labels[src[n]] to labels[dst[n]]."""

    owner: Ints
    src: Ints
    dst: Ints
    size: Ints
    labels: Sequence[str]


def normalised(
    table: FlowTable, ids: Sequence[str], releases: Sequence[int], bipartite: bool, *, merge: bool = True
) -> FlowTable:
    """The table in the form that `Instance` describes. Raises `InputError` if it passes a limit."""
    owner, src, dst, size, labels = table
    if len(set(ids)) < len(ids):
        seen: set[str] = set()
        repeated = next(i for i in ids if i in seen or seen.add(i))  # type: ignore[func-returns-value]
        raise InputError(f"two coflows have the id {repeated!r}")
    if len(size) > MAX_FLOWS:
        raise InputError(f"{len(size):,} flows are above the limit of {MAX_FLOWS:,}")
    if size.min(initial=0) < 0 or min(releases, default=0) < 0:
        raise InputError("sizes and releases must not be negative")
    if size.sum(dtype=np.float64) > MAX_HORIZON - min(max(releases, default=0), MAX_HORIZON + 1):
        raise InputError(f"the last release plus all units is above the limit of {MAX_HORIZON:,} rounds")

    # Drop the empty flows, and sort the others by coflow. Within a coflow, they keep their order.
    rows = np.flatnonzero(size)
    rows = rows[np.argsort(owner[rows], kind="stable")]
    owner, src, dst, size = (np.asarray(a, dtype=np.int64)[rows] for a in (owner, src, dst, size))
    # Give equal labels one code, and number the ports that are used. On a switch, the inputs come first.
    codes: dict[str, int] = {}
    code = np.array([codes.setdefault(label, len(codes)) for label in labels], dtype=np.int64)
    texts = list(codes)
    if bipartite:
        (inputs, src), (outputs, dst) = _by_appearance(code[src]), _by_appearance(code[dst])
        dst += len(inputs)
        nodes = np.concatenate([inputs, outputs])
    else:
        nodes, ends = _by_appearance(np.column_stack([code[src], code[dst]]).ravel())
        src, dst = ends[::2], ends[1::2]
        for loop in np.flatnonzero(src == dst)[:1]:
            raise InputError(
                f"coflow {ids[owner[loop]]!r} has a flow from {texts[nodes[src[loop]]]!r} to itself, "
                "which a general graph cannot carry"
            )

    kept_labels = tuple(texts[node] for node in nodes.tolist())
    if not merge:
        return FlowTable(frozen(owner), frozen(src), frozen(dst), frozen(size), kept_labels)
    # Add up a coflow's rows between the same ports. The pairs of ports are numbered first, so that the code of a coflow
    # and a pair fits an int64.
    pairs, pair = _by_appearance(src * len(nodes) + dst)
    flows, flow = _by_appearance(owner * len(pairs) + pair)
    owner, pair = np.divmod(flows, max(len(pairs), 1))
    src, dst = np.divmod(pairs[pair], max(len(nodes), 1))

    sizes = frozen(np.bincount(flow, size, len(flows)))
    return FlowTable(frozen(owner), frozen(src), frozen(dst), sizes, kept_labels)


def _by_appearance(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in order of first appearance, and each value's place among them."""
    distinct, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return distinct[order], np.argsort(order)[inverse]
