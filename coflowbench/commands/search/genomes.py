"""Small instances as plain tuples, which are quick to change and to send, and the limits that they keep."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from coflowbench.core import defaults
from coflowbench.core.errors import InputError
from coflowbench.core.instance import Coflow, Instance
from coflowbench.formats.reading import Source

MAX_WEIGHT = 1000
"""Enough for a coflow that hardly counts, and small enough to read."""
Edge = tuple[int, int, int]
"""A flow: its source, its destination and its size."""


class Gene(NamedTuple):
    """One coflow. A genome, which is a tuple of these, is one candidate instance."""

    weight: int
    release: int
    flows: tuple[Edge, ...]
    slack: int = 0  # how long after its earliest completion it is due, where there are deadlines


Genome = tuple[Gene, ...]


def units(genome: Genome) -> int:
    return sum(size for gene in genome for _, _, size in gene.flows)


def with_weights(genome: Genome, weights: Iterable[float | Fraction]) -> Genome:
    """The nearest whole weights, after scaling the largest to `MAX_WEIGHT`."""
    weights = list(weights)
    largest = max(weights) or 1
    whole = (max(1, round(MAX_WEIGHT * weight / largest)) for weight in weights)
    return tuple(gene._replace(weight=weight) for gene, weight in zip(genome, whole, strict=True))


@dataclass(frozen=True)
class Space:
    """The instances that may be tried. `max_ports` counts one side of the switch."""

    max_coflows: int = defaults.SEARCH_COFLOWS
    max_ports: int = defaults.SEARCH_PORTS
    max_units: int = defaults.SEARCH_UNITS
    releases: bool = False
    bipartite: bool = True
    deadlines: bool = False

    def __post_init__(self) -> None:
        if min(self.max_coflows, self.max_ports - (not self.bipartite), self.max_units) < 1:
            raise InputError("--max-coflows, --max-ports and --max-units must leave room for a flow")
        for option, value, most in (
            ("--max-coflows", self.max_coflows, defaults.MOST_SEARCH_COFLOWS),
            ("--max-ports", self.max_ports, defaults.MOST_SEARCH_PORTS),
            ("--max-units", self.max_units, defaults.MOST_SEARCH_UNITS),
        ):
            if value > most:
                raise InputError(f"{option} must be at most {most}")

    def instance(self, genome: Genome, name: str = "candidate") -> Instance:
        coflows = (
            Coflow(f"c{i + 1}", gene.flows, gene.weight, gene.release, self._deadline(gene))
            for i, gene in enumerate(genome)
        )
        return Instance(coflows, name, bipartite=self.bipartite)

    def _deadline(self, gene: Gene) -> int | None:
        """It moves with the flows and the release, so that a coflow can always be on time alone."""
        if not self.deadlines:
            return None
        loads: Counter[tuple[bool, int]] = Counter()  # by whether the port is an output, and its number
        for src, dst, size in gene.flows:
            loads[False, src] += size
            loads[self.bipartite, dst] += size
        return gene.release + max(loads.values()) + gene.slack

    def _slacks(self, instance: Instance, place: str, notify: Callable[[str], None]) -> list[int]:
        if not self.deadlines:
            return [0] * instance.n_coflows
        instance.require_deadlines()
        pairs = zip(instance.deadlines, instance.solo_completions.tolist(), strict=True)
        given = [math.inf if deadline is None else deadline - earliest for deadline, earliest in pairs]
        slacks = [int(min(max(slack, 0), self.most_slack)) for slack in given]
        if any(slacks[i] != given[i] for i in instance.owner.tolist()):
            notify(f"{place}: the search moves its deadlines to whole times that each coflow could meet alone")
        return slacks

    @property
    def most_slack(self) -> int:
        """With more, a coflow could wait for the last release and then for all units."""
        return 2 * self.max_units

    def genome(self, instance: Instance, place: str, notify: Callable[[str], None]) -> Genome:
        """A given instance as a candidate, with its ports numbered afresh. `place` names it in messages."""
        instance.require_whole()
        if faults := self._faults(instance):
            raise InputError(f"{place}: a search cannot start from it: {'; '.join(faults)}")
        outputs = instance.dst - instance.n_inputs * self.bipartite
        flows = list(zip(instance.src.tolist(), outputs.tolist(), instance.size.tolist(), strict=True))
        kept = [i for i in range(instance.n_coflows) if instance.flows_of(i)]
        if len(kept) < instance.n_coflows:
            notify(f"{place}: the search leaves out its coflows without flows")
        weights = [instance.weights[i] for i in kept]
        slacks = self._slacks(instance, place, notify)
        genome = tuple(
            Gene(int(weight), int(instance.releases[i]), tuple(flows[f] for f in instance.flows_of(i)), slacks[i])
            for i, weight in zip(kept, weights, strict=True)
        )
        if all(weight.denominator == 1 and 1 <= weight <= MAX_WEIGHT for weight in weights):
            return genome
        notify(f"{place}: the search scales and rounds its weights to whole numbers from 1 to {MAX_WEIGHT}")
        return with_weights(genome, weights)

    def _faults(self, instance: Instance) -> list[str]:
        if not instance.n_flows:
            return ["it has no flows"]
        if instance.bipartite != self.bipartite:
            return [f"it needs --graph {'bipartite' if instance.bipartite else 'general'}"]
        ports = max(instance.n_inputs, instance.n_ports - instance.n_inputs) if self.bipartite else instance.n_ports
        last_release = int(instance.releases[instance.owner].max())
        # Each limit: its option, what the instance needs, what is allowed now, and the most that the option takes.
        needs = (
            ("--max-coflows", len(set(instance.owner.tolist())), self.max_coflows, defaults.MOST_SEARCH_COFLOWS),
            ("--max-ports", ports, self.max_ports, defaults.MOST_SEARCH_PORTS),
            ("--max-units", max(instance.units, last_release), self.max_units, defaults.MOST_SEARCH_UNITS),
        )
        faults = [
            f"it needs {option} {needed}" + (f", and the most is {most}" if needed > most else "")
            for option, needed, allowed, most in needs
            if needed > allowed
        ]
        if last_release > 0 and not self.releases:
            faults.append("it needs --releases")
        return faults


def starting_genomes(space: Space, sources: Iterable[Source], notify: Callable[[str], None]) -> tuple[Genome, ...]:
    genomes = []
    for source in sources:
        if source.instance is None:
            raise InputError(source.error)
        genomes.append(space.genome(source.instance, source.path or source.name, notify))
    return tuple(genomes)
