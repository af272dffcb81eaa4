"""Rechecks a lower bound on the weighted completion time on parallel switches.

A proof lists inequalities. Each says that some coflows' completion times, with weights of its own, add up to at least
a bound, which is worked out again here. The inequalities have multipliers that together use no more than each coflow's
weight. What is left of that weight counts the coflow's completion if it were alone.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.certificates.optimum import optimum_lower
from coflowbench.certificates.reading import BadCertificate, require, well_formed, whole, wholes
from coflowbench.certificates.switches.one_port import parallel_bound, sequence_bound
from coflowbench.certificates.switches.packing import alone, items_of
from coflowbench.certificates.switches.partition import partition_bound
from coflowbench.certificates.switches.quadratic import quadratic_bound
from coflowbench.certificates.switches.work import PYTHON_STEP, Steps
from coflowbench.core.arrays import Ints
from coflowbench.core.fabric import Fabric
from coflowbench.core.instance import Instance

DENOMINATOR = 2**64
"""Of every multiplier."""
LARGEST_COST = 2**61
"""So that the sum of two fits an int64."""
INEQUALITY_STEPS, POOLED_STEPS = 200_000, 1_000_000_000
"""Charged for any inequality, and for one that holds a one-switch proof of any size, which has limits of its own."""


def completion_lower(instance: Instance, fabric: Fabric, proof: Any) -> Fraction:
    with well_formed("the optimum's lower bound"):
        checker = _Inequalities(instance, fabric)
        left, total = [weight * DENOMINATOR for weight in instance.whole_weights], 0
        for inequality in proof["inequalities"]:
            coflows, weights = wholes(inequality["coflows"], instance.n_coflows), wholes(inequality["weights"])
            multiplier = whole(inequality["multiplier"])
            for i, weight in zip(coflows.tolist(), weights.tolist(), strict=True):
                left[i] -= multiplier * weight
                require(left[i] >= 0, f"the multipliers exceed the weight of coflow {instance.ids[i]!r}")
            total += multiplier * checker.bound(coflows, weights, inequality)
        total += sum(map(int.__mul__, left, checker.alone.tolist()))
        return instance.cost_unit * -(-total // DENOMINATOR) / fabric.ticks


class _Inequalities:
    def __init__(self, instance: Instance, fabric: Fabric) -> None:
        self.instance, self.fabric, self.steps = instance, fabric, Steps(instance)
        self.items = items_of(instance, fabric)
        self.alone = alone(instance, fabric, self.items)

    def bound(self, coflows: Ints, weights: Ints, inequality: Any) -> int:
        instance, fabric, steps = self.instance, self.fabric, self.steps
        steps.spend(INEQUALITY_STEPS + instance.n_flows + PYTHON_STEP * len(coflows))
        require(0 < len(coflows) == len(set(coflows.tolist())), "an inequality needs distinct coflows")
        require(bool(self.alone[coflows].all()), "a coflow without flows is counted")
        release, kind = int(instance.releases[coflows].min()), inequality["kind"]
        if kind == "parallel":
            sizes = self._sizes(coflows, inequality["port"])
            require(list(map(sum, sizes)) == weights.tolist(), "the weights of a parallel inequality are the loads")
            return parallel_bound(fabric, release, sizes)
        if kind == "quadratic":
            return quadratic_bound(instance, fabric, coflows, weights, inequality, steps)
        require(sum(weights.tolist()) * fabric.horizon(instance) < LARGEST_COST, "the weights are too large")
        if kind == "sequence":
            sizes, cutoff = self._sizes(coflows, inequality["port"]), whole(inequality["cutoff"], LARGEST_COST)
            return sequence_bound(fabric, release, sizes, weights, self.alone[coflows], cutoff, steps)
        group = instance.select(coflows.tolist(), weights=list(map(Fraction, weights.tolist())))
        if kind == "partition":
            return partition_bound(group, fabric, inequality["subproblems"], steps)
        if kind == "pooled":
            steps.spend(POOLED_STEPS)
            return _pooled_bound(group, fabric, inequality["proof"])
        raise BadCertificate(f"there is no inequality of the kind {kind!r:.40}")

    def _sizes(self, coflows: Ints, port: object) -> list[list[int]]:
        """Each coflow's items on the port."""
        here = np.flatnonzero(self.items.port == whole(port, self.instance.n_ports))
        self.steps.spend(PYTHON_STEP * len(here))
        sizes: dict[int, list[int]] = {i: [] for i in coflows.tolist()}
        for i, size in zip(self.items.coflow[here].tolist(), self.items.size[here].tolist(), strict=True):
            if i in sizes:
                sizes[i].append(size)
        return list(sizes.values())


def _pooled_bound(group: Instance, fabric: Fabric, proof: Any) -> int:
    """Sort the rounds of all switches by their ends. They make a schedule on one switch of the summed speed S.

    Its round n ends at n / S, and the n-th of the sorted rounds no earlier. A coflow is released there after the
    rounds that end by its release.
    """
    releases = [sum(math.floor(release * speed) for speed in fabric.speeds) for release in group.releases.tolist()]
    pooled = group.select(range(group.n_coflows), releases=releases)
    return math.ceil(optimum_lower(pooled, proof) * fabric.ticks / sum(fabric.speeds))
