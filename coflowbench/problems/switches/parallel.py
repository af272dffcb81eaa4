"""The parallel inequalities of one port (Queyranne 1993, and Eastman, Even and Isaacs 1964 for several machines).

Take some coflows on a port, with the total load L and the first release r. At the summed speed S, the mean time at
which that load is sent is at least r + L / 2S. A coflow completes at least its lag after its own mean time.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.problems.switches.inequalities import Inequality
from coflowbench.problems.switches.loads import Workload

LEAST_VIOLATION = 1e-4
"""As a share of the inequality's bound."""


class ParallelInequalities:
    def __init__(self, work: Workload) -> None:
        self.work, items, n_coflows = work, work.items, work.instance.n_coflows
        places, place = np.unique(items.port * n_coflows + items.coflow, return_inverse=True)
        self._port, self._coflow = np.divmod(places, n_coflows)  # an entry for each coflow on each port
        self._load = np.bincount(place, items.size).astype(np.int64)
        self._squares = np.zeros(len(places), dtype=object)
        np.add.at(self._squares, place, items.size.astype(object) ** 2)
        self._unit_time, self._fastest = work.fabric.ticks / sum(work.fabric.speeds), int(work.fabric.periods.min())
        load = self._load.astype(float)
        self._lag = np.maximum(load * float(self._unit_time), self._squares.astype(float) / load * self._fastest) / 2

    def violated_by(self, waits: Floats, most: int) -> list[Inequality]:
        """At most one for each port, and the worst first. The candidates are the coflows up to some mean time."""
        work, found = self.work, []
        mean = (work.alone + waits)[self._coflow] - self._lag
        counted = np.flatnonzero(work.instance.relative_weights[self._coflow] > 0)
        order = counted[np.lexsort((mean[counted], self._port[counted]))]
        for entries in np.split(order, np.flatnonzero(np.diff(self._port[order])) + 1):
            load = self._load[entries].astype(float)
            total, begin = load.cumsum(), np.minimum.accumulate(work.instance.releases[self._coflow[entries]])
            needed = begin * work.fabric.ticks + total * float(self._unit_time) / 2
            violation = 1 - (load * mean[entries]).cumsum() / total / needed
            if violation.max() > LEAST_VIOLATION:
                shortfall = violation * needed * total
                found.append((violation.max(), entries[: 1 + violation.argmax()]))
                if shortfall.argmax() != violation.argmax():
                    found.append((violation[shortfall.argmax()], entries[: 1 + shortfall.argmax()]))
        return [self._inequality(entries) for _, entries in sorted(found, key=lambda each: -each[0])[:most]]

    def _inequality(self, entries: Ints) -> Inequality:
        work, coflows, loads = self.work, self._coflow[entries], self._load[entries].tolist()
        top, bottom = self._unit_time.as_integer_ratio()
        squares = zip(loads, self._squares[entries].tolist(), strict=True)
        twice = sum(loads) ** 2 * top + sum(max(load**2 * top, own * self._fastest * bottom) for load, own in squares)
        begin = int(work.instance.releases[coflows].min()) * work.fabric.ticks
        bound = begin * sum(loads) + math.ceil(Fraction(twice, 2 * bottom))
        proof = {"kind": "parallel", "port": int(self._port[entries[0]])}
        return Inequality.on_completions(work, coflows, self._load[entries], bound, proof)
