"""What every reader fills: an instance under construction, in whole units and rounds."""

from __future__ import annotations

import math
import unicodedata
from array import array
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from coflowbench.errors import InputError
from coflowbench.flow_table import MAX_FLOWS, MAX_HORIZON
from coflowbench.formats.files import Notify
from coflowbench.formats.shaping import Shaping
from coflowbench.instance import Instance, instance_from_arrays
from coflowbench.weights import decimal_text, exact_weight

MS_A_MEGABYTE = 8
"""CoflowSim's link speed."""


class InstanceBuilder:
    """An instance that is being read. A `trace` is in megabytes and milliseconds, not units and rounds."""

    def __init__(self, shaping: Shaping, notify: Notify, *, trace: bool = False) -> None:
        self.shaping, self.notify = shaping, notify
        self.general = shaping.graph == "general"
        self._unit = shaping.unit or (Fraction(1) if trace else None)
        self._round_ms = shaping.round_ms or (MS_A_MEGABYTE * (shaping.unit or Fraction(1)) if trace else None)
        self._numbers: dict[str, int] = {}
        self._given: dict[str, dict[int, Fraction]] = {"weight": {}, "release": {}}
        self._labels: dict[str, int] = {}
        self._columns = [array("q") for _ in range(4)]  # owner, src, dst, size
        self._rounded = False

    def coflow(self, name: str, *, new: bool = False) -> int:
        if new and name in self._numbers:
            raise InputError(f"a second coflow has the id {name!r}")
        return self._numbers.setdefault(name, len(self._numbers))

    def give(self, coflow: int, what: str, value: Fraction) -> None:
        """Set a coflow's weight or release, which all its rows must agree on."""
        known = self._given[what].get(coflow)
        if known is None:
            if what == "weight":
                exact_weight(value)
            elif not self.shaping.offline:
                self._rounds(value)
            self._given[what][coflow] = value
        elif known is not value and known != value:
            name = list(self._numbers)[coflow]
            raise InputError(f"coflow {name!r} has two {what}s, {decimal_text(known)} and {decimal_text(value)}")

    def units(self, size: Fraction) -> int:
        if size.denominator > 1 and self._unit is None:
            raise InputError(f"size {decimal_text(size)} is not whole; --unit rounds sizes up to multiples of a unit")
        scaled = size / (self._unit or 1)
        if scaled > MAX_HORIZON:
            raise InputError(f"size {float(size):g} is above the limit of {MAX_HORIZON:,} units")
        self._rounded |= scaled.denominator > 1
        return math.ceil(scaled)

    def flows(self, coflow: int, sources: Sequence[str], dst: str, units: int) -> None:
        """Add a flow of this size from each source."""
        if not units or coflow >= (self.shaping.first or math.inf):
            return
        if self.general and dst in sources:
            raise InputError(f"a general graph cannot carry a flow from {dst!r} to itself")
        owners, srcs, dsts, sizes = self._columns
        if len(owners) + len(sources) > MAX_FLOWS:
            raise InputError(f"the flows are above the limit of {MAX_FLOWS:,}")
        labels, count = self._labels, len(sources)
        owners.extend([coflow] * count)
        srcs.extend([labels.setdefault(src, len(labels)) for src in sources])
        dsts.extend([labels.setdefault(dst, len(labels))] * count)
        sizes.extend([units] * count)

    def finish(self, name: str) -> Instance:
        ids = list(self._numbers)[: self.shaping.first]
        if not ids:
            raise InputError("there is no coflow in it")
        releases = [
            0 if self.shaping.offline else self._rounds(self._given["release"].get(i, Fraction(0)))
            for i in range(len(ids))
        ]
        if self._rounded:
            self.notify(f"some sizes were rounded up to whole units of {decimal_text(self._unit or Fraction(1))}")
        if self._round_ms is None and any(releases) and self._unit not in (None, 1):
            self.notify("--unit leaves the releases as they are, in rounds; --round-ms divides them")
        owner, src, dst, size = (np.array(column, dtype=np.int64) for column in self._columns)
        weights = [self._given["weight"].get(i, Fraction(1)) for i in range(len(ids))]
        instance = instance_from_arrays(
            ids,
            weights,
            releases,
            owner=owner,
            src=src,
            dst=dst,
            size=size,
            labels=list(self._labels),
            name=name,
            bipartite=not self.general,
        )

        sides = instance.labels[: instance.n_inputs], instance.labels[instance.n_inputs :]
        for labels in (instance.ids, *(sides if instance.bipartite else [instance.labels])):
            if pair := _lookalikes(labels):
                self.notify(f"{pair[0]!a} and {pair[1]!a} look alike, but are different labels")
        return instance

    def lacking(self, what: str) -> list[str]:
        return [name for name, i in self._numbers.items() if i not in self._given[what]]

    def _rounds(self, release: Fraction) -> int:
        if release.denominator > 1 and self._round_ms is None:
            raise InputError(f"release {decimal_text(release)} is not whole; --round-ms rounds times up to rounds")
        rounds = math.ceil(release / (self._round_ms or 1))
        if rounds > MAX_HORIZON:
            raise InputError(f"release {float(release):g} is above the limit of {MAX_HORIZON:,} rounds")
        return rounds


def _lookalikes(labels: Sequence[str]) -> tuple[str, str] | None:
    """Two labels that differ only in case, in their Unicode form, or in a final point."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip(". "), label)) != label:
            return other, label
    return None
