"""Small instances as plain lists, and the moves that `search` makes on them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random
from typing import NamedTuple, TypeVar

from coflowbench import defaults
from coflowbench.errors import InputError
from coflowbench.instance import Coflow, Instance

T = TypeVar("T")
MAX_WEIGHT = 1000
"""Enough for a coflow that hardly counts, and small enough to read."""
MOVES = {
    "resize": 2,
    "fill": 0.5,
    "drop flow": 2,
    "drop coflow": 1,
    "add coflow": 1,
    "add rival": 2,
    "add twin": 3,
    "reorder": 1,
    "add flow": 4,
    "rewire": 3,
    "reweigh": 3,
    "release": 2,
}
"""The odds of each move."""
MOVES_AT_ONCE = (1, 1, 1, 2, 2, 3)
"""To choose from, like the sizes below. Some gains need two moves that each lose."""
FLOW_SIZES, RIVAL_SIZES = (1, 1, 1, 1, 1, 1, 2, 3), (1, 1, 1, 2, 2, 4)
"""Bad instances have mostly unit flows."""
RIVAL_ODDS = 0.7
"""How often a twin brings a rival."""
DRAW_MUTATIONS, NEW_RELEASES = 12, 4
"""A fresh instance is at most this many mutations of nothing. A new coflow's release is below the second."""
HEAVY_BIAS = 0.15
"""A coflow's odds of being changed are this power of its weight: about 3 to 1 for the heaviest to the lightest."""


class Gene(NamedTuple):
    weight: int
    release: int
    flows: tuple[tuple[int, int, int], ...]


Genome = tuple[Gene, ...]


def units(genome: Genome) -> int:
    return sum(size for gene in genome for _, _, size in gene.flows)


@dataclass(frozen=True)
class Space:
    """The instances that may be tried. `max_ports` counts one side of the switch."""

    max_coflows: int = defaults.SEARCH_COFLOWS
    max_ports: int = defaults.SEARCH_PORTS
    max_units: int = defaults.SEARCH_UNITS
    releases: bool = False
    bipartite: bool = True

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
        coflows = (Coflow(f"c{i + 1}", gene.flows, gene.weight, gene.release) for i, gene in enumerate(genome))
        return Instance(coflows, name, bipartite=self.bipartite)

    def draw(self, random: Random) -> Genome:
        genome: Genome = ()
        for _ in range(1 + random.randrange(DRAW_MUTATIONS)):
            genome = self.mutate(genome, random)
        return genome

    def mutate(self, genome: Genome, random: Random) -> Genome:
        """A few moves. Units over the limit are taken from random flows."""
        while True:
            changed = genome or (self._gene(genome, random),)
            for _ in range(random.choice(MOVES_AT_ONCE)):
                changed = self._move(changed, random)
            while units(changed) > self.max_units:
                i = random.randrange(len(changed))
                changed = _resize(changed, i, random.randrange(len(changed[i].flows)), -1)
            loops = not self.bipartite and any(src == dst for gene in changed for src, dst, _ in gene.flows)
            if len(changed) <= self.max_coflows and not loops:
                return changed

    def _flow(self, genome: Genome, random: Random) -> tuple[int, int, int]:
        """Each end is a port in use or a new one, more often new."""
        ends = []
        for side in (0, 1):
            used = [flow[side] for gene in genome for flow in gene.flows]
            unused = [port for port in range(self.max_ports) if port not in used]
            ends.append(random.choice(random.choice([ports for ports in (used, unused, unused) if ports])))
        return ends[0], ends[1], random.choice(FLOW_SIZES)

    def _weight(self, genome: Genome, random: Random) -> int:
        """Bad instances tend to have coflows that hardly count, and near ties among those that do."""
        near = random.choice(genome).weight + random.choice((-1, 0, 0, 1)) if genome else MAX_WEIGHT
        return min(
            MAX_WEIGHT, max(1, random.choice((1, near, near, near // 2, 2 * near, random.randint(1, MAX_WEIGHT))))
        )

    def _gene(self, genome: Genome, random: Random) -> Gene:
        return Gene(
            self._weight(genome, random), random.randrange(NEW_RELEASES) * self.releases, (self._flow(genome, random),)
        )

    def _move(self, genome: Genome, random: Random) -> Genome:
        i = random.choices(range(len(genome)), [gene.weight**HEAVY_BIAS for gene in genome])[0]
        gene, rest = genome[i], genome[:i] + genome[i + 1 :]
        n = random.randrange(len(gene.flows))
        (src, dst, size), others = gene.flows[n], gene.flows[:n] + gene.flows[n + 1 :]
        new_src, new_dst, new_size = self._flow(genome, random)
        beside = random.choice(((src, new_dst), (new_src, dst)))
        match random.choices(
            list(MOVES), [odds * (self.releases or move != "release") for move, odds in MOVES.items()]
        )[0]:
            case "resize":
                return _resize(genome, i, n, random.choice((-1, -1, 1, 1, 2)))
            case "fill":
                return _resize(genome, i, n, max(1, self.max_units - units(genome)))
            case "drop flow":
                return _resize(genome, i, n, -size)
            case "drop coflow":
                return rest or genome
            case "add coflow":
                return _insert(genome, self._gene(genome, random), random)
            case "add rival":  # a light coflow that shares a port, and wins ties
                return (Gene(1, gene.release, ((*beside, new_size),)), *genome)
            case "add twin":  # alone, it usually lowers the score, so it may bring a rival of its own
                twin = Gene(
                    random.choice((gene.weight, self._weight(genome, random))), gene.release, ((*beside, size),)
                )
                genome = _insert(genome, twin, random)
                far_src, far_dst, _ = self._flow(genome, random)
                ends = (far_src, beside[1]) if beside[0] == src else (beside[0], far_dst)
                rival = Gene(1, gene.release, ((*ends, random.choice(RIVAL_SIZES)),))
                return (rival, *genome) if random.random() < RIVAL_ODDS else genome
            case "reorder":
                return _insert(rest, gene, random)
            case "add flow":
                gene = gene._replace(
                    flows=_insert(gene.flows, (*random.choice((beside, beside, (new_src, new_dst))), new_size), random)
                )
            case "rewire":
                gene = gene._replace(
                    flows=_insert(others, (*random.choice((beside, beside, (src, dst))), size), random)
                )
            case "reweigh":
                step = random.choice((-1, 1)) * max(1, round(gene.weight * random.random() ** 2))
                gene = gene._replace(
                    weight=random.choice((self._weight(genome, random), min(MAX_WEIGHT, max(1, gene.weight + step))))
                )
            case "release":
                gene = gene._replace(release=min(self.max_units, max(0, gene.release + random.choice((-2, -1, 1, 2)))))
        return (*genome[:i], gene, *genome[i + 1 :])


def simpler(genome: Genome) -> Iterator[Genome]:
    """Every instance that is one step simpler, the boldest steps first."""
    yield from (genome[:i] + genome[i + 1 :] for i in range(len(genome)) if len(genome) > 1)
    for i, gene in enumerate(genome):
        for n, (_, _, size) in enumerate(gene.flows):
            yield from (smaller for change in (-size, -1) if (smaller := _resize(genome, i, n, change)) != genome)
    for divisor in (2, 3, 5, 7):
        if max(genome).weight >= divisor:
            yield tuple(gene._replace(weight=max(1, gene.weight // divisor)) for gene in genome)
    for i, gene in enumerate(genome):
        options = [
            gene._replace(release=gene.release - 1),
            gene._replace(weight=gene.weight // 2),
            gene._replace(weight=gene.weight - 1),
        ]
        yield from (
            (*genome[:i], other, *genome[i + 1 :]) for other in options if other.release >= 0 and other.weight > 0
        )


def _resize(genome: Genome, i: int, n: int, change: int) -> Genome:
    """A flow or a coflow that becomes empty goes, unless it is the last."""
    gene = genome[i]
    src, dst, size = gene.flows[n]
    flows = gene.flows[:n] + ((src, dst, size + change),) * (size + change > 0) + gene.flows[n + 1 :]
    return genome[:i] + (gene._replace(flows=flows),) * bool(flows) + genome[i + 1 :] or genome


def _insert(items: tuple[T, ...], item: T, random: Random) -> tuple[T, ...]:
    place = random.randint(0, len(items))
    return (*items[:place], item, *items[place:])
