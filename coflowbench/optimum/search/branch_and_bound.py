"""The order search: best-first branch and bound over the order in which the coflows complete.

A node fixes the next coflow to complete, and between which two releases it does so. Its bound is what its
prefix costs, by an LP, plus the subset DP's cost to go for its set. These rules keep the tree small.

- Lazy LPs. A prefix costs at least its parent plus weight times makespan, which needs no LP. The search
  descends on that alone, and solves LPs at a few depths.
- Conflict analysis. A conflict is an LP that takes a path above the bound that is to be beaten. The search
  then finds the shortest prefix that has the conflict, and backs up to there.
- Memoised subproblems. A tree rooted at a set S only asks that S finishes before the next coflow, in any order.
  It relaxes every prefix with that set, so its bound can replace cost_to_go(S), and each of its nodes bounds
  the same steps wherever they follow S. Conflicts in different stretches of the order then add up in
  the search effort, where they would otherwise multiply.
- Short conflicts. A conflict is recorded from the first step that its prices involve to the last, in the
  subproblem of the set before it.
- Ties. Coflows that complete together are ordered by number. So a coflow that follows one with a
  higher number completes at least a round later.
- Cheap relaxations. Prices are duals of the ports' capacities, and any prices give a valid bound. So those of
  recent conflicts are tried first, then an LP on their ports alone, then one on the ports with the least slack.
  Only complete orders need the whole LP. On a tiny instance, the search starts without these economies.
- Whole costs. Weights are whole multiples of one unit, so every bound rounds up.

A set is a bit mask. A path lists the visits from a tree's root down to a node. The search asks for one thing at a
time: to *refute* a goal, which is to show that every order in the tree costs more than the goal.
"""

from __future__ import annotations

import bisect
import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from coflowbench.core.colouring import colour_blocks
from coflowbench.core.limits import OutOfTime, TimeLimit
from coflowbench.core.objective import CCT, offset
from coflowbench.core.schedule import Schedule
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.optimum.bounds.all_sets import PortTable
from coflowbench.optimum.search.mip import solve_order_model
from coflowbench.optimum.search.order_lp import order_lp_fits, order_variables
from coflowbench.optimum.search.polish import Polisher
from coflowbench.optimum.search.prefix import BlockSolution, PrefixBound, PrefixSolver
from coflowbench.optimum.search.prices import Proof
from coflowbench.optimum.turns import Steps
from coflowbench.solvers.models.blocks import Blocks, Completion

MAX_NODES = 2_000_000
"""At a few hundred bytes a node, this bounds the memory."""


@dataclass(frozen=True)
class SearchParams:
    """Effort is counted in LPs and their variables, and in failures: conflicts in the main tree."""

    prefix_lps: int = 25
    """How many LPs the branching on one prefix may solve."""
    order_lps: int = 400
    """The same for one complete order."""
    lp_overhead: int = 100
    """Setting up an LP is as much work as this many variables."""
    easy_variables: int = 300
    """Early in a search, an LP this small is cheaper to solve to the end than to avoid or to learn from."""
    first_probe: int = 5
    """The shortest prefix that is worth an LP of its own. Each further probe is half as long again."""
    subproblem_after: int = 8
    """Subproblems start after this many failures."""
    shared_after: int = 1
    """A set gets a subproblem only if more than this many prefixes reach it."""
    shallowest_subproblem: int = 3
    """A subproblem looks this many steps ahead, and two more each time that the failures double."""
    polish_work: int = 100_000
    """The first local search for a better schedule comes after LPs with this many variables in all."""
    polish_at_once: int = 10_000
    """From this many flows times coflows on, a proof is unlikely to be quick, so the local search comes first."""
    wide_gap: float = 1.01
    """The optimality gap is wide while the upper bound is more than this many times the lower one."""
    wide_gap_divisor: int = 2
    narrow_gap_divisor: int = 100
    """A local search gets the proof's work so far over one of these two. A narrow gap rarely repays it."""
    mip_share: float = 0.5
    """One stubborn order may take this share of the time that is left, so that the others still get some."""


PARAMS = SearchParams()


@dataclass(slots=True)
class Node:
    bound: float = 0  # on the cost of all coflows outside the tree's root set
    value: float = 0  # on the cost of the prefix, by `proof`
    proof: Proof | None = None
    solved: bool = False  # whether the prefix's LP has been solved
    children: dict[tuple[int, int], Node] = field(default_factory=dict)  # by coflow and release interval

    def to_json(self) -> dict[str, Any]:
        record: dict[str, Any] = {"proof": self.proof} if self.proof else {}
        children = [[*key, child.to_json()] for key, child in self.children.items()]
        return record | ({"children": children} if children else {})


class Visit(NamedTuple):
    """A node on the present path. `members` is the set that is complete after its `step`."""

    node: Node
    members: int
    paid: float = 0  # the bound on the prefix that is known without its own LP
    step: Completion = Completion(-1, 0, 0)
    reused: tuple[tuple[float, Node], ...] = ()
    """The subproblem nodes that repeat the end of the prefix, each with the cost of the part before."""

    @property
    def cost(self) -> float:
        """The best bound on the prefix."""
        return max(self.paid, self.node.value)


Path = list[Visit]


class OrderSearch:
    """Improves `best` and `lower` for a bipartite instance.

    Its coflows are sorted by release, and all have flows and weight. Costs are in whole weights.
    """

    def __init__(
        self, table: PortTable, incumbent: Schedule, solver: str, time_limit: TimeLimit, tolerance: Tolerance = EXACT
    ) -> None:
        self.instance, self.table, self.solver, self.time_limit = incumbent.instance, table, solver, time_limit
        self.best, self.upper = incumbent, int(incumbent.cost / self.instance.cost_unit)
        self._tolerance = tolerance
        self.trees: dict[int, Node] = {}  # set -> the root of its subproblem
        self._top = 0  # the root of the main tree: the empty set, or the set at which `tails` has cut the order
        self.on_trust = False  # whether a bound rests on a MIP solver's word
        self._unsettled = math.inf  # the least bound of an order that could not be solved
        self._releases = sorted(set(self.instance.releases.tolist()))
        self._everyone = (1 << self.instance.n_coflows) - 1
        self._prefixes = PrefixSolver(time_limit)
        self._moves: dict[int, dict[int, tuple[int, float]]] = {}
        self._arrivals: Counter[int] = Counter()  # set -> the number of nodes that have reached it
        self._stuck: dict[int, float] = {}  # set -> a cost that its subproblem cannot exceed as things stand
        self._nodes = self._failures = 0
        self._work = 0  # the size of all LPs so far: a clock that keeps the search deterministic
        self._split_amounts = False  # whether branching on amounts, besides times, has ever been needed
        self._small = order_variables(self.instance) < PARAMS.easy_variables

    @property
    def lower(self) -> int:
        return int(min(self.bound(0), self._unsettled, self.table.cutoff, self.upper))

    @property
    def target(self) -> int:
        """The bound that is close enough to the best schedule."""
        return math.ceil(self._tolerance.lowest_lower(self.upper))

    def offer(self, schedule: Schedule) -> None:
        if schedule.cost < self.best.cost:
            self.best, self.upper = schedule, int(schedule.cost / self.instance.cost_unit)

    def bound(self, members: int) -> float:
        """On the coflows outside a set that completes first."""
        return self.trees[members].bound if members in self.trees else self.table.cost_to_go(members)

    def _tree(self, members: int) -> Node:
        if members not in self.trees:
            self.trees[members] = Node(self.table.cost_to_go(members))
        return self.trees[members]

    def raise_bound(self, members: int, goal: float) -> bool:
        """Whether the set's subproblem could be raised above the goal."""
        if self._nodes >= MAX_NODES:
            raise OutOfTime("the trees are too large")
        self._top = members
        return self._refute(members, goal) is None

    @property
    def _easy(self) -> bool:
        return self._small and self._failures <= PARAMS.subproblem_after

    def steps(self, polisher: Polisher, stop_at: float = math.inf) -> Steps:
        """Search until the bound reaches the target or `stop_at`, or a limit is reached."""
        if not order_lp_fits(self.instance):
            return
        root, self._top = self._tree(0), 0
        polish_at = PARAMS.polish_work if self.instance.n_flows * self.instance.n_coflows < PARAMS.polish_at_once else 0
        with contextlib.suppress(OutOfTime):
            while root.bound < min(self.target, stop_at) and self._nodes < MAX_NODES:
                if self._work >= polish_at:  # in case the proof never ends
                    self.polish(polisher)
                    polish_at = 2 * self._work + PARAMS.polish_work
                elif path := self._refute(0, root.bound, pause_at=polish_at):
                    self._settle(path)
                yield
        yield  # a step that the time limit has cut short may have gained too

    def polish(self, polisher: Polisher, head: Sequence[int] = ()) -> None:
        """Look for a better schedule, from the order after `head` that looks best with what is known so far."""
        members = sum(1 << i for i in head)
        path = [Visit(self._tree(members), members)]
        while path[-1].members != self._everyone and (child := self._cheapest_child(path[-1], math.inf)):
            path += child
        if path[-1].members == self._everyone and order_lp_fits(self.instance):
            released = int(offset(self.instance, CCT) / self.instance.cost_unit)  # no schedule can save any of it
            wide = self.upper - released > PARAMS.wide_gap * (self.lower - released)
            work = 0 if head else self._work // (PARAMS.wide_gap_divisor if wide else PARAMS.narrow_gap_divisor)
            self.offer(polisher.improve([*head, *(visit.step.coflow for visit in path[1:])], work, self.best))

    def certificate(self, lower: int) -> dict[str, Any] | None:
        """The trees and the table's own proof, if together they prove a bound that was found with them."""
        if self.on_trust:
            return None
        trees = [[self._coflows(members), tree.to_json()] for members, tree in self.trees.items()]
        return self.table.proof(lower) | {"trees": trees}

    def _coflows(self, members: int) -> list[int]:
        return [i for i in range(self.instance.n_coflows) if members >> i & 1]

    def _refute(self, root: int, goal: float, depth: float = math.inf, pause_at: float = math.inf) -> Path | None:
        """Raise the bound of the tree at the set `root` above `goal`, or return a path that prevents it."""
        path = [Visit(self._tree(root), root)]
        while path and self._work < pause_at and self.trees[self._top].bound < self.upper:
            self.time_limit.enforce()
            visit = path[-1]
            node, members, paid = visit.node, visit.members, visit.cost
            # Raise the node's bound by what is known without an LP: from the subproblems that repeat its last steps,
            # and from its prefix plus the bound on the coflows that are left.
            if len(path) > 1:
                for before, same_steps in visit.reused:
                    node.bound = max(node.bound, before + same_steps.bound)
                rest = self._cost_to_go(members, goal - paid) if node.bound <= goal else self.bound(members)
                node.bound = max(node.bound, paid + rest)
            # A refuted node is left, and an inner one leads on to its cheapest child. At a complete order, or at the
            # limit of depth, the LP decides. If that has been solved already, the goal cannot be refuted.
            if node.bound > goal:
                path.pop()
            elif members != self._everyone and len(path) <= depth:
                path += self._cheapest_child(visit, goal)
            elif node.solved:
                return path
            else:
                self._analyse_conflict(path, goal)
        return None

    def _cost_to_go(self, members: int, goal: float) -> float:
        """The bound on the coflows outside a set, after trying a subproblem to raise it above `goal`."""
        known = self.bound(members)
        # There is nothing to try if the goal is refuted already, or if an earlier try was stuck at or below it.
        if members == self._everyone or not known <= goal < self._stuck.get(members, math.inf):
            return known
        # A subproblem pays only if several prefixes share it, and the search has shown itself to be hard.
        if self._arrivals[members] <= PARAMS.shared_after or self._failures <= PARAMS.subproblem_after:
            return known
        tree = self._tree(members)
        depth = max(PARAMS.shallowest_subproblem, 2 * self._failures.bit_length() - 4)
        if path := self._refute(members, goal, depth):
            self._stuck[members] = max(visit.node.bound for visit in path)
        else:
            self._unstick(members)
        return tree.bound

    def _unstick(self, members: int) -> None:
        """News about a set can only help the subproblems of its subsets."""
        self._stuck = {other: cost for other, cost in self._stuck.items() if other & ~members}

    def _cheapest_child(self, visit: Visit, goal: float) -> Path:
        """Raise the node's bound to its cheapest child's, and return that child unless it exceeds the goal."""
        node, releases, paid = visit.node, self._releases, visit.cost
        least, choice = math.inf, None
        for i, (makespan, cost_to_go) in self._moves_from(visit.members).items():
            larger = visit.members | 1 << i
            rest = self.trees[larger].bound if larger in self.trees else cost_to_go
            # The earliest completion of i: not before its set could finish, nor before the last step, with the rule for
            # ties. There is a child for each interval between releases from that time on.
            low = max(makespan, visit.step.low + (i < visit.step.coflow))
            for interval in range(bisect.bisect_left(releases, low) - 1, len(releases)):
                cost = paid + self.instance.whole_weights[i] * max(low, releases[interval] + 1)
                child = node.children.get((i, interval))
                bound = max(child.bound, max(cost, child.value) + rest) if child else cost + rest
                # Of two that are as cheap, the one that exists already is taken, which keeps the tree small.
                if bound < least or (bound == least and child):
                    least, choice = bound, (i, interval)
                if not child:
                    break  # later intervals cost more
        node.bound = max(node.bound, least)
        return [self._child(visit, choice)] if choice and least <= goal else []

    def _moves_from(self, members: int) -> dict[int, tuple[int, float]]:
        """For each coflow that can come next, the makespan and the table's cost to go of the set that it makes."""
        if members not in self._moves:
            moves = self.table.moves(members)
            self._moves[members] = {i: (makespan, self.table.cost_to_go(members | 1 << i)) for i, makespan in moves}
        return self._moves[members]

    def _child(self, visit: Visit, key: tuple[int, int]) -> Visit:
        """Go on with a coflow, which completes in the given interval between releases."""
        (coflow, interval), parent, releases = key, visit.node, self._releases
        members = visit.members | 1 << coflow
        if key not in parent.children:
            parent.children[key] = Node()
            self._arrivals[members] += 1
            self._nodes += 1
        makespan, _ = self._moves_from(visit.members)[coflow]
        low = max(makespan, visit.step.low + (coflow < visit.step.coflow), releases[interval] + 1)
        high = releases[interval + 1] if interval + 1 < len(releases) else max(low, self.instance.horizon)

        # The subproblem of the parent's set repeats this step too, unless it is the tree that we are in.
        reused = visit.reused
        if (subproblem := self.trees.get(visit.members, parent)) is not parent:
            reused = (*reused, (visit.cost, subproblem))
        # Follow the step in each such subproblem. One that has no node for it says nothing more.
        reused = tuple(
            (before, same_steps.children[key]) for before, same_steps in reused if key in same_steps.children
        )
        paid = visit.cost + self.instance.whole_weights[coflow] * low
        for before, same_steps in reused:
            paid = max(paid, before + same_steps.value)
        return Visit(parent.children[key], members, paid, Completion(coflow, low, high), reused)

    def _in_main_tree(self, path: Path) -> bool:
        return path[0].members == self._top

    def _analyse_conflict(self, path: Path, goal: float) -> None:
        """Cut the path at its shortest prefix whose LP takes it above the goal, if there is one."""
        # A prefix is in conflict if its LP costs more than its limit: what it was thought to cost, plus the slack.
        slack = goal - path[-1].cost - self.bound(path[-1].members)
        limits = [visit.cost + slack for visit in path]
        for length in self._lengths_to_probe(path):
            if self._exceeds(path[:length], limits[length - 1]):
                del path[length:]
                break
        else:
            return
        if self._easy:
            return
        # The conflict's prices may already prove it for a shorter prefix, which then prunes more.
        for length in reversed(self._priced(path[:-1])):
            if not self._exceeds(path[:length], limits[length - 1], known_conflict=True):
                break
            del path[length:]
        self._generalise(path)

    def _lengths_to_probe(self, path: Path) -> Iterator[int]:
        """An LP's cost grows fast with its length, so the main tree tries short prefixes before the whole path."""
        # Start after the longest prefix whose LP is solved, and lengthen by half each time.
        length = max(n for n, visit in enumerate(path[:-1], 1) if n == 1 or visit.node.solved)
        while self._in_main_tree(path) and not self._easy:
            length = max(length + 2, length * 3 // 2, PARAMS.first_probe)
            if length >= len(path) - 2:
                break
            yield length
        yield len(path)

    def _exceeds(self, path: Path, limit: float, known_conflict: bool = False) -> bool:
        """Whether the prefix costs more than the limit. Its LP is solved only if that is not yet known."""
        node = path[-1].node
        if not node.solved and node.value <= limit:
            self._evaluate(path, limit, known_conflict)
        return node.value > limit

    def _priced(self, path: Path) -> list[int]:
        """The lengths of the prefixes whose last step the latest conflict involves."""
        # A step is involved if the prices change at its time.
        times = self._prefixes.memory.turning_points
        return [n for n, visit in enumerate(path[1:], 2) if visit.step.low in times]

    def _generalise(self, path: Path) -> None:
        """Record the latest conflict in the subproblem of the set just before it, where more prefixes see it."""
        first_step = min(self._priced(path), default=0) - 1  # as a place in the path, whose root is at 0
        if first_step <= 1 or self._failures <= PARAMS.subproblem_after:
            return
        # Repeat the conflict's steps in the tree of that set, and price them there.
        members = path[first_step - 1].members
        copy = [Visit(self._tree(members), members)]
        for visit in path[first_step:]:
            interval = bisect.bisect_left(self._releases, visit.step.low) - 1
            copy.append(self._child(copy[-1], (visit.step.coflow, interval)))
        self._evaluate(copy, copy[-1].cost, known_conflict=True)
        self._stuck.pop(members, None)

    def _blocks(self, path: Path) -> Blocks:
        """The LP of the path's steps. The root's set only has to finish before the first of them."""
        return Blocks(self.instance, [visit.step for visit in path[1:]], self._coflows(path[0].members))

    def _evaluate(self, path: Path, goal: float, known_conflict: bool = False) -> None:
        """Bound the path's prefix by its LP, until it exceeds the goal.

        For a `known_conflict` of a longer prefix, it is enough to try that conflict's prices and ports.
        """
        node, blocks = path[-1].node, self._blocks(path)
        # First the cheap relaxations, which give None unless they refute the goal.
        found = None if self._easy else self._prefixes.refute(blocks, goal, known_conflict)
        if found is None:
            if known_conflict and self._prefixes.is_large(blocks):
                return
            node.solved = True
            self._work += blocks.n_variables + PARAMS.lp_overhead
            if self._in_main_tree(path) and path[-1].members == self._everyone:
                found = self._solve_complete_order(blocks, goal)
            else:
                found = self._solve_screened(blocks, goal)
            self._split_amounts |= found.needed_amounts
        # Only a value above what was known is worth its proof.
        if found.value > path[-1].cost:
            node.value, node.proof = found.value, found.proof
            if self._in_main_tree(path):
                self._failures += 1

    def _solve_screened(self, blocks: Blocks, goal: float) -> PrefixBound:
        return self._prefixes.solve(blocks, goal + 1, PARAMS.prefix_lps, self._split_amounts, screen=True)

    def _solve_complete_order(self, blocks: Blocks, goal: float) -> PrefixBound:
        """With the whole LP. If the order starts at the front, and is not just a tail, its solution is a schedule."""
        is_tail = self._top != 0
        # A tail gives no schedule, so a cheaper LP that refutes the goal is enough.
        if is_tail and self._prefixes.is_large(blocks):
            found = self._solve_screened(blocks, goal)
            if found.value > goal:
                return found
        cutoff = self.upper if self._easy else goal + 1
        max_lps = PARAMS.prefix_lps if is_tail else PARAMS.order_lps
        found = self._prefixes.solve(blocks, cutoff, max_lps, split_amounts=True, screen=False)
        if not is_tail:
            self._offer(blocks, found.solution)
        return found

    def _offer(self, blocks: Blocks, solution: BlockSolution | None) -> None:
        if solution and blocks.cost(solution.times) < self.upper:
            self.offer(
                colour_blocks(self.instance, *blocks.variables, solution.amounts, solution.times, self.time_limit)
            )

    def _settle(self, path: Path) -> None:
        """Finish a complete order that is the best node. The MIP solver gets it if branching fails."""
        node = path[-1].node
        # Solve it again, this time against the best schedule, and not against the bound.
        node.solved = False
        self._evaluate(path, self.upper - 1)
        if node.value > node.bound or node.bound >= self.upper:
            return
        blocks = self._blocks(path)
        bound, solution = solve_order_model(blocks, self.solver, self.time_limit.share(PARAMS.mip_share))
        self._offer(blocks, solution)
        if node.bound < self.upper:
            # The order is taken out of the tree. Its bound, which is the solver's word, still limits `lower`.
            self.on_trust = True
            self._unsettled = min(self._unsettled, max(node.bound, bound))
            node.bound = math.inf
