"""The moves that `search` makes on a candidate.

A *blocker* is a coflow of weight 1 that shares a port with another, and comes first in the input, so that it wins
ties. A *twin* is a coflow with one flow, which has the size of a given flow and one of its ports. A *part* is a
connected set of ports, with all their flows.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate
from random import Random
from typing import TypeVar

from coflowbench.commands.search.genomes import MAX_WEIGHT, Edge, Gene, Genome, Space, units

T = TypeVar("T")
Port = tuple[int, int]
"""Its side of the switch, which is 0 in a general graph, and its number."""
MOVES_AT_ONCE = (1, 1, 1, 2, 2, 3)
"""To choose from, like the sizes below. Some gains need two moves that each lose."""
FLOW_SIZES, BLOCKER_SIZES = (1, 1, 1, 1, 1, 1, 2, 3), (1, 1, 1, 2, 2, 4)
"""Bad instances have mostly unit flows."""
PART_SIZES = (1, 1, 2, 2, 2, 3, 4, 6)
"""The ports of a part that is copied."""
BLOCKER_ODDS, NEW_COFLOW_ODDS, NEW_PORT_ODDS = 0.7, 0.8, 2 / 3
"""How often a twin brings a blocker, a whole coflow's copy stays apart from it, and a flow ends at an unused port."""
TOP_UP_ODDS = 0.25
"""How often the moves end with a top-up. One that loads the busiest port leaves all others with room to spare."""
DRAW_MUTATIONS, NEW_RELEASES = 12, 4
"""A fresh instance is at most this many mutations of nothing. A new coflow's release is below the second."""
SLACK_CHANGES = (-4, -2, -1, -1, 1, 1, 2, 4)
LIGHTER = 0.9
"""The smallest step by which shrinking lowers a weight. Steps of 1 can go on for thousands of candidates."""
HEAVY_BIAS = 0.15
"""A coflow's odds of being changed are this power of its weight: about 3 to 1 for the heaviest to the lightest."""


def draw(space: Space, random: Random) -> Genome:
    genome: Genome = ()
    for _ in range(1 + random.randrange(DRAW_MUTATIONS)):
        genome = mutate(space, genome, random)
    return genome


def mutate(space: Space, genome: Genome, random: Random, others: Sequence[Genome] = ()) -> Genome:
    """A few moves, which may take a part from one of the `others`. Units over the limit go from random flows."""
    moves, odds = _running_odds(space)
    while True:
        changed = genome or (_Move(space, (), random).new_gene(),)
        for move in random.choices(moves, cum_weights=odds, k=random.choice(MOVES_AT_ONCE)):
            changed = move(_Move(space, changed, random, others).aimed()) or changed
        if random.random() < TOP_UP_ODDS:
            changed = _Move(space, changed, random).top_up()
        for _ in range(units(changed) - space.max_units):
            i = random.randrange(len(changed))
            changed = _resize(changed, i, random.randrange(len(changed[i].flows)), -1)
        loops = not space.bipartite and any(src == dst for gene in changed for src, dst, _ in gene.flows)
        if changed != genome and len(changed) <= space.max_coflows and not loops:
            return tuple(map(_without_repeats, changed))


class _Move:
    """One change, at a random flow. Each move returns the new candidate, or nothing if it does not apply."""

    def __init__(self, space: Space, genome: Genome, random: Random, others: Sequence[Genome] = ()) -> None:
        self.space, self.genome, self.random, self.others = space, genome, random, others
        self.sides = 0, int(space.bipartite)  # of a flow's two ends

    def aimed(self) -> _Move:
        """Choose the flow: number `n` of coflow `i`."""
        [self.i] = self.random.choices(range(len(self.genome)), [gene.weight**HEAVY_BIAS for gene in self.genome])
        self.gene = self.genome[self.i]
        self.rest = self.genome[: self.i] + self.genome[self.i + 1 :]
        self.n = self.random.randrange(len(self.gene.flows))
        self.flow = self.gene.flows[self.n]
        self.other_flows = self.gene.flows[: self.n] + self.gene.flows[self.n + 1 :]
        return self

    # Moves on flows

    def resize(self) -> Genome:
        return _resize(self.genome, self.i, self.n, self.random.choice((-1, -1, 1, 1, 2)))

    def resize_alike(self) -> Genome:
        """All flows of this size, in the coflow or everywhere, so that copies of a part stay alike."""
        change = self.random.choice((-1, 1, 1))
        everywhere = self.random.choice((False, False, True))

        def resized(gene: Gene) -> Gene:
            flows = ((src, dst, max(1, size + change * (size == self.flow[2]))) for src, dst, size in gene.flows)
            return gene._replace(flows=tuple(flows))

        return tuple(resized(gene) if everywhere or i == self.i else gene for i, gene in enumerate(self.genome))

    def top_up(self) -> Genome:
        """Each flow grows until one of its ports is as busy as the busiest. Bounds are tight on full ports."""
        loads: Counter[Port] = Counter()
        for flow in (flow for gene in self.genome for flow in gene.flows):
            for port in self._ends(flow):
                loads[port] += flow[2]
        most = max(loads.values())

        def grown(flow: Edge) -> Edge:
            room = most - max(loads[port] for port in self._ends(flow))
            for port in self._ends(flow):
                loads[port] += room
            return flow[0], flow[1], flow[2] + room

        return tuple(gene._replace(flows=tuple(map(grown, gene.flows))) for gene in self.genome)

    def fill(self) -> Genome:
        """The flow takes all the units that the limit leaves."""
        return _resize(self.genome, self.i, self.n, max(1, self.space.max_units - units(self.genome)))

    def drop_flow(self) -> Genome:
        return _resize(self.genome, self.i, self.n, -self.flow[2])

    def add_flow(self) -> Genome:
        ends = self.random.choice((self._beside, self._beside, self._anywhere))()
        return self._with(self._insert(self.gene.flows, (*ends, self.random.choice(FLOW_SIZES))))

    def rewire(self) -> Genome:
        return self._with(self._insert(self.other_flows, (*self._beside(), self.flow[2])))

    def reorder_flows(self) -> Genome:
        """First fit takes a coflow's flows in their order."""
        return self._with(self._insert(self.other_flows, self.flow))

    def hand_over(self) -> Genome:
        """The flow goes to another coflow."""
        j = self.random.randrange(len(self.genome))
        if j == self.i:
            return ()
        taker = self.genome[j]._replace(flows=self._insert(self.genome[j].flows, self.flow))
        return _resize(_replace(self.genome, j, taker), self.i, self.n, -self.flow[2])

    # Moves on coflows

    def drop_coflow(self) -> Genome:
        return self.rest

    def add_coflow(self) -> Genome:
        return self._insert(self.genome, self.new_gene())

    def add_blocker(self) -> Genome:
        return Gene(1, self.gene.release, ((*self._beside(), self.random.choice(FLOW_SIZES)),)), *self.genome

    def add_twin(self) -> Genome:
        """Alone, it usually lowers the score, so it may bring a blocker of its own."""
        src, dst = self._beside()
        weight = self.random.choice((self.gene.weight, self._weight()))
        self.genome = self._insert(self.genome, Gene(weight, self.gene.release, ((src, dst, self.flow[2]),)))
        # The blocker goes on the port that the twin does not share with the chosen flow.
        ends = (self._port(0), dst) if src == self.flow[0] else (src, self._port(1))
        blocker = Gene(1, self.gene.release, ((*ends, self.random.choice(BLOCKER_SIZES)),))
        return (blocker, *self.genome) if self.random.random() < BLOCKER_ODDS else self.genome

    def reorder_coflows(self) -> Genome:
        return self._insert(self.rest, self.gene)

    def reweigh(self) -> Genome:
        step = self.random.choice((-1, 1)) * max(1, round(self.gene.weight * self.random.random() ** 2))
        weight = self.random.choice((self._weight(), min(MAX_WEIGHT, max(1, self.gene.weight + step))))
        return _replace(self.genome, self.i, self.gene._replace(weight=weight))

    def shift_release(self) -> Genome:
        release = min(self.space.max_units, max(0, self.gene.release + self.random.choice((-2, -1, 1, 2))))
        return _replace(self.genome, self.i, self.gene._replace(release=release))

    def shift_deadline(self) -> Genome:
        slack = min(self.space.most_slack, max(0, self.gene.slack + self.random.choice(SLACK_CHANGES)))
        return _replace(self.genome, self.i, self.gene._replace(slack=slack))

    # Moves on whole parts

    def copy_part(self) -> Genome:
        """Copy some connected ports with all their flows. The copy hangs on the same other ports as the original."""
        renamed = self._renaming(self._part())
        if not renamed:
            return ()
        genes = []
        for gene in self.genome:
            moved = self._moved(gene, renamed).flows
            copies = tuple(copy for copy, flow in zip(moved, gene.flows, strict=True) if copy != flow)
            # If all of a coflow's flows were copied, the copies may form a coflow of their own.
            if len(copies) == len(gene.flows) and self.random.random() < NEW_COFLOW_ODDS:
                genes += [gene, gene._replace(flows=copies)]
            else:
                genes.append(gene._replace(flows=gene.flows + copies))
        return tuple(genes)

    def join_coflows(self) -> Genome:
        """Another coflow takes over all of this one's flows. Those of like weight join most often."""
        if not self.rest:
            return ()
        odds = [min(gene.weight, self.gene.weight) / max(gene.weight, self.gene.weight) for gene in self.rest]
        [j] = self.random.choices(range(len(self.rest)), odds)
        return _replace(self.rest, j, self.rest[j]._replace(flows=self.rest[j].flows + self.gene.flows))

    def join_ports(self) -> Genome:
        side, number = self.random.choice(self._ends(self.flow))
        renamed = {(side, number): self.random.choice(sorted(self._used(side)))}
        return tuple(self._moved(gene, renamed) for gene in self.genome)

    def join_candidates(self) -> Genome:
        """Add another candidate on ports of its own, but for one that the two share."""
        if not self.others:
            return ()
        other = self.random.choice(self.others)
        ports = list(dict.fromkeys(port for gene in other for flow in gene.flows for port in self._ends(flow)))
        shared = self.random.choice(ports)
        renamed = self._renaming([port for port in ports if port != shared])
        if not renamed:
            return ()
        renamed[shared] = self.flow[shared[0]]
        return self.genome + tuple(self._moved(gene, renamed) for gene in other)

    # What the moves are made of

    def new_gene(self) -> Gene:
        release = min(self.space.max_units, self.random.randrange(NEW_RELEASES)) * self.space.releases
        return Gene(self._weight(), release, ((*self._anywhere(), self.random.choice(FLOW_SIZES)),))

    def _weight(self) -> int:
        """Bad instances tend to have coflows that hardly count, and near ties among those that do."""
        choice = self.random.choice
        tied = choice(self.genome).weight if self.genome else MAX_WEIGHT
        other = choice((tied - 1, tied + 1, tied // 2, 2 * tied, self.random.randint(1, MAX_WEIGHT)))
        return min(MAX_WEIGHT, max(1, choice((1, MAX_WEIGHT, tied, other))))

    def _ends(self, flow: Edge) -> tuple[Port, Port]:
        return (0, flow[0]), (self.sides[1], flow[1])

    def _used(self, side: int) -> set[int]:
        ends = [end for end in (0, 1) if self.sides[end] == side]
        return {flow[end] for end in ends for gene in self.genome for flow in gene.flows}

    def _unused(self, side: int) -> Iterator[int]:
        used = self._used(side)
        return (number for number in range(self.space.max_ports) if number not in used)

    def _port(self, end: int) -> int:
        """A port for a flow's source, which is end 0, or for its destination. It is an unused one or a used one."""
        side = self.sides[end]
        new = next(self._unused(side), None) if self.random.random() < NEW_PORT_ODDS else None
        if new is not None:
            return new
        # With no flows yet, take port 0. In a general graph the destination is then 1, so that the flow is no loop.
        return self.random.choice(sorted(self._used(side)) or [end * (not side)])

    def _anywhere(self) -> tuple[int, int]:
        return self._port(0), self._port(1)

    def _beside(self) -> tuple[int, int]:
        """The ends of a flow that shares a port with the chosen one."""
        return self.random.choice(((self.flow[0], self._port(1)), (self._port(0), self.flow[1])))

    def _part(self) -> list[Port]:
        """Grown at random from one end of the chosen flow."""
        part = [self.random.choice(self._ends(self.flow))]
        links = [self._ends(flow) for gene in self.genome for flow in gene.flows]
        for _ in range(self.random.choice(PART_SIZES) - 1):
            if next_to := [b if a in part else a for a, b in links if (a in part) != (b in part)]:
                part.append(self.random.choice(next_to))
        return part

    def _renaming(self, ports: Iterable[Port]) -> dict[Port, int]:
        """An unused number for each of these ports, or nothing if there are too few."""
        unused = {side: self._unused(side) for side in self.sides}
        renamed = {}
        for port in ports:
            if (number := next(unused[port[0]], None)) is None:
                return {}
            renamed[port] = number
        return renamed

    def _moved(self, gene: Gene, renamed: dict[Port, int]) -> Gene:
        side = self.sides[1]
        flows = ((renamed.get((0, u), u), renamed.get((side, v), v), size) for u, v, size in gene.flows)
        return gene._replace(flows=tuple(flows))

    def _with(self, flows: tuple[Edge, ...]) -> Genome:
        return _replace(self.genome, self.i, self.gene._replace(flows=flows))

    def _insert(self, items: tuple[T, ...], item: T) -> tuple[T, ...]:
        place = self.random.randint(0, len(items))
        return (*items[:place], item, *items[place:])


ODDS: dict[Callable[[_Move], Genome], float] = {
    _Move.resize: 2,
    _Move.resize_alike: 1,
    _Move.fill: 0.3,
    _Move.drop_flow: 2,
    _Move.add_flow: 3,
    _Move.rewire: 2,
    _Move.reorder_flows: 1,
    _Move.hand_over: 1,
    _Move.drop_coflow: 1,
    _Move.add_coflow: 1,
    _Move.add_blocker: 2,
    _Move.add_twin: 2,
    _Move.reorder_coflows: 1,
    _Move.reweigh: 2,
    _Move.shift_release: 2,
    _Move.copy_part: 4,
    _Move.join_coflows: 1.5,
    _Move.join_ports: 0.5,
    _Move.join_candidates: 0.5,
    _Move.shift_deadline: 6,
}


@cache
def _running_odds(space: Space) -> tuple[list[Callable[[_Move], Genome]], list[float]]:
    """Of the moves that the space allows."""
    allowed: dict[object, bool] = {_Move.shift_release: space.releases, _Move.shift_deadline: space.deadlines}
    moves = [move for move in ODDS if allowed.get(move, True)]
    return moves, list(accumulate(ODDS[move] for move in moves))


def simpler(genome: Genome) -> Iterator[Genome]:
    """Every instance that is one step simpler, the boldest steps first."""
    # Without a coflow.
    if len(genome) > 1:
        for i in range(len(genome)):
            yield genome[:i] + genome[i + 1 :]
    # Without a flow, or without one of its units.
    for i, gene in enumerate(genome):
        for n, (_, _, size) in enumerate(gene.flows):
            for change in (-size, -1):
                smaller = _resize(genome, i, n, change)
                if smaller != genome:
                    yield smaller
    # With all weights divided.
    for divisor in (2, 3, 5, 7):
        if max(genome).weight >= divisor:
            yield tuple(gene._replace(weight=max(1, gene.weight // divisor)) for gene in genome)
    for i, gene in enumerate(genome):
        # With one coflow released earlier, lighter, or due earlier.
        lighter = {1, gene.weight // 2, int(gene.weight * LIGHTER)} - {gene.weight}
        options = [gene._replace(release=gene.release - 1), *(gene._replace(weight=w) for w in sorted(lighter))]
        yield from (_replace(genome, i, other) for other in options if other.release >= 0 and other.weight > 0)
        if gene.slack:
            yield _replace(genome, i, gene._replace(slack=gene.slack - 1))


def _replace(genome: Genome, i: int, gene: Gene) -> Genome:
    return (*genome[:i], gene, *genome[i + 1 :])


def _resize(genome: Genome, i: int, n: int, change: int) -> Genome:
    """A flow or a coflow that becomes empty goes, unless it is the last."""
    gene = genome[i]
    src, dst, size = gene.flows[n]
    resized = [(src, dst, size + change)] if size + change > 0 else []
    flows = (*gene.flows[:n], *resized, *gene.flows[n + 1 :])
    changed = [gene._replace(flows=flows)] if flows else []
    return (*genome[:i], *changed, *genome[i + 1 :]) or genome


def _without_repeats(gene: Gene) -> Gene:
    """Flows with the same ends add up, as they do in an instance."""
    sizes: dict[tuple[int, int], int] = {}
    for src, dst, size in gene.flows:
        sizes[src, dst] = sizes.get((src, dst), 0) + size
    if len(sizes) == len(gene.flows):
        return gene
    return gene._replace(flows=tuple((*ends, size) for ends, size in sizes.items()))
