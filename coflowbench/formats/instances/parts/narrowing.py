"""Fitting an instance into a format that holds less. Values are never dropped, and new labels get a notice."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from coflowbench.core.errors import InputError
from coflowbench.core.instance import Coflow, Flow, Instance
from coflowbench.core.weights import WEIGHT_DECIMALS, decimal_text, is_decimal
from coflowbench.formats.files.access import Notify
from coflowbench.formats.format import Target
from coflowbench.formats.instances.parts.builder import NEVER

PORT_NUMBER = re.compile(r"0|[1-9][0-9]{0,17}")
"""A whole number that fits 64 bits. `7` matches, but not `07`, which would be read back as 7."""
MAX_KEPT_NUMBER = 10_000
"""Where a port is a position, higher numbers are replaced, since every lower one would take room."""
MAX_CELLS = 50_000_000
"""In a written table or in matrices, zeros included."""


class Shuffle(NamedTuple):
    """A coflow in which every mapper (a sender) sends to every reducer (a receiver), as a trace writes it."""

    mappers: list[str]
    reducers: list[str]  # each as port:MB


def require_no_weights(instance: Instance, what: str) -> None:
    if any(weight != 1 for weight in instance.weights):
        raise InputError(f"{what} has no weights; convert with --unweighted to drop them")


def require_no_releases(instance: Instance, what: str) -> None:
    if instance.releases.any():
        raise InputError(f"{what} has no releases; convert with --offline to drop them")


def decimal_deadlines(instance: Instance, notify: Notify) -> list[str]:
    """For a format in which every coflow has a deadline, and numbers are decimals."""
    if not all(is_decimal(deadline) for deadline in instance.user_deadlines if deadline is not None):
        notify(f"some deadlines are no decimals, and were cut to {WEIGHT_DECIMALS} places")
    return [str(NEVER) if deadline is None else decimal_text(deadline) for deadline in instance.user_deadlines]


def require_few_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"it would have {cells:,} cells, zeros included, above the limit of {MAX_CELLS:,}; use CSV")


def positions(labels: list[str], notify: Notify, what: str) -> dict[str, int]:
    """Ports as row or column numbers from 0."""
    if all(PORT_NUMBER.fullmatch(label) and int(label) <= MAX_KEPT_NUMBER for label in labels):
        return {label: int(label) for label in labels}
    notify(f"{what} has positions for ports, so they were renumbered from 0")
    return {label: n for n, label in enumerate(dict.fromkeys(labels))}


def note_numbered_ids(instance: Instance, first: int, target: Target, what: str) -> None:
    target.changes.ids = tuple(str(first + n) for n in range(instance.n_coflows))
    if instance.ids != target.changes.ids:
        target.notify(f"{what} has no ids, so the coflows will be numbered from {first}")


def trace_coflows(instance: Instance, target: Target) -> Iterator[Coflow]:
    """The coflows with numbers for ports and words for ids."""
    ports, ids = {label: label for label in instance.labels}, list(instance.ids)
    if not all(map(PORT_NUMBER.fullmatch, ports)):
        ports = {label: str(n) for n, label in enumerate(ports)}
        target.notify("a trace has numbers for ports, so they were renumbered from 0")
    # An id such as `job-1.2` can stay. One with a space, a colon or a # could be taken for part of the layout.
    if not all(re.fullmatch(r"\w[\w.-]*", name) for name in ids):
        ids = [str(n + 1) for n in range(len(ids))]
        target.notify("a trace has single words for ids, so the coflows were renumbered from 1")
    target.changes.ids, target.changes.labels = ids, [ports[label] for label in instance.labels]
    for name, coflow in zip(ids, instance.coflows, strict=True):
        flows = [Flow(ports[flow.src], ports[flow.dst], flow.size) for flow in coflow.flows]
        yield Coflow(name, flows, coflow.weight, coflow.release)


def trace_header(coflows: list[Coflow]) -> str:
    """The line `PORTS COFLOWS`, for ports that are numbered from 0."""
    highest = max((int(port) for coflow in coflows for flow in coflow.flows for port in flow[:2]), default=0)
    return f"{highest + 1} {len(coflows)}\n"


def as_shuffle(coflow: Coflow) -> Shuffle:
    """The coflow as a shuffle, in which a reducer's megabytes are its total from all mappers. Raises if it is none."""
    mappers, sizes = dict.fromkeys(flow.src for flow in coflow.flows), {flow.dst: flow.size for flow in coflow.flows}
    # `sizes` has the size of one flow into each reducer. Every pair must have a flow, and of just that size.
    if len(coflow.flows) != len(mappers) * len(sizes) or any(flow.size != sizes[flow.dst] for flow in coflow.flows):
        raise InputError(
            f"in this format all mappers send a reducer the same amount, and those of coflow {coflow.id!r} "
            "do not; the sincronia and coflowlib formats can hold it"
        )
    return Shuffle(list(mappers), [f"{dst}:{size * len(mappers)}.0" for dst, size in sizes.items()])


def line_of_words(*fields: object) -> str:
    return " ".join(map(str, fields)) + "\n"
