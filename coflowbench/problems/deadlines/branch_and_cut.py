"""Branch and cut on the coflows to accept, with Benders cuts from the LP that has the flows.

Floats only steer it. A node's bound is worked out again in integers, and a plan counts once it is checked.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from coflowbench.core.arrays import Floats
from coflowbench.core.limits import TimeLimit
from coflowbench.core.tolerance import EXACT, Tolerance
from coflowbench.problems.deadlines.feasibility import Undecided, plan_or_cut
from coflowbench.problems.deadlines.inequalities import MULTIPLIER_UNIT, Inequality, Leaf, lifted_cover, reduced_weights
from coflowbench.problems.deadlines.plans import fill_blocks
from coflowbench.problems.deadlines.relaxation import INTEGRAL, ROUNDING, AdmissionLp, Mask
from coflowbench.problems.deadlines.workload import Plan, Workload

NOTHING_FITS = -1
"""The bound of a node whose accepted coflows break an inequality."""


@dataclass(eq=False)
class AdmissionNode:
    """The sets that hold all `accepted` coflows, and otherwise only `free` ones. `leaf` proves their `bound`."""

    accepted: Mask
    free: Mask
    bound: int
    leaf: Leaf
    branch: int = -1  # the coflow that its children decide, by its place in the workload
    children: list[AdmissionNode] = field(default_factory=list)  # with that coflow accepted, and with it rejected


class BranchAndCut:
    """Best first, with a dive from each node. It can be stopped and continued.

    `plan` must be feasible, and hold the `required` coflows, which every later plan then holds too.
    """

    def __init__(self, workload: Workload, plan: Plan, required: Collection[int] = ()) -> None:
        self.workload = workload
        self.plan, self.value = plan, workload.value(plan)  # the incumbent
        self.nodes = 0  # expanded so far
        self._required = set(required)
        self._relaxation = AdmissionLp(workload)
        accepted = np.array([number in required for number in workload.weights])
        self.root = AdmissionNode(accepted, ~accepted, sum(workload.weights.values()), [])
        self._open: list[tuple[int, int, AdmissionNode]] = []  # a heap, with the highest bound first
        self._undecided: list[AdmissionNode] = []  # those that cannot be settled, whose bounds stand
        self._tickets = itertools.count(0, -1)  # of equal bounds, the newest node goes first
        self._push(self.root)

    @property
    def bound(self) -> int:
        unsettled = [*(node for _, _, node in self._open[:1]), *self._undecided]
        return max([self.value, *(node.bound for node in unsettled)])

    @property
    def finished(self) -> bool:
        """Whether more work could not lower the bound."""
        return not self._open or self._open[0][2].bound <= max([self.value, *(n.bound for n in self._undecided)])

    def offer(self, plan: Plan) -> None:
        if (value := self.workload.value(plan)) > self.value:
            self.plan, self.value = plan, value

    def run(self, nodes: int, time_limit: TimeLimit, tolerance: Tolerance = EXACT) -> None:
        last = self.nodes + nodes
        while not self.finished and self.nodes < last and not time_limit.passed:
            if tolerance.accepts(self.value, self.bound):
                return
            node = heapq.heappop(self._open)[2]
            # Dive: go on with the child that accepts the coflow, and leave the other for later.
            while self._expand(node, time_limit):
                node, sibling = node.children
                self._push(sibling)
                if self.nodes >= last:
                    self._push(node)
                    break

    def proof(self) -> Inequality:
        """That the on-time weight is at most `bound`. The tree is in preorder, and no deeper than that bound needs."""
        bound = self.bound
        waiting = [self.root]
        tree: list[int | Leaf] = []
        while waiting:
            node = waiting.pop()
            if node.bound <= bound or not node.children:
                tree.append(node.leaf)
            else:
                tree.append(self._relaxation.numbers[node.branch])
                waiting += reversed(node.children)
        return Inequality(self.workload.weights, bound, {"tree": tree})

    def _push(self, node: AdmissionNode) -> None:
        heapq.heappush(self._open, (-node.bound, next(self._tickets), node))

    def _expand(self, node: AdmissionNode, time_limit: TimeLimit) -> bool:
        """Bound the node, and give it children unless that settles it."""
        self.nodes += 1
        try:
            while (solved := self._solve(node, time_limit)) is not None:
                x, free = solved
                fractional = free & (np.abs(x - np.round(x)) > INTEGRAL)
                # Try a whole solution as a plan, and at the root also a rounded one. If it fails, there are new cuts,
                # and the LP is solved again.
                if not fractional.any() or node is self.root:
                    try:
                        if not self._try(self._rounded(x, node.accepted, free), time_limit):
                            continue
                    except Undecided:
                        if not fractional.any():  # otherwise branching can still lower the bound
                            raise
                    if node.bound <= self.value:
                        break
                # With very unequal weights, floats can hide the gain from a coflow that is not fractional.
                self._branch(node, x, fractional if fractional.any() else free)
                return True
        except Undecided:
            if time_limit.passed:
                self._push(node)
            else:
                self._undecided.append(node)
        return False

    def _solve(self, node: AdmissionNode, time_limit: TimeLimit) -> tuple[Floats, Mask] | None:
        """The LP's solution, and the coflows that still fit. None if the node can hold no better set."""
        relaxation = self._relaxation
        if broken := relaxation.broken_by(node.accepted):
            node.bound, node.leaf = NOTHING_FITS, [(broken, 0)]
            return None
        blocked = relaxation.blocked(node.accepted, node.free)
        free = node.free.copy()
        free[list(blocked)] = False
        solved: tuple[Floats, Leaf] | None = node.accepted.astype(float), []
        if free.any():
            solved = relaxation.solve(node.accepted, free, self.value + 1, time_limit)
        if solved is None:
            if not (broken := relaxation.infeasible_row(node.accepted)):
                raise Undecided
            node.bound, node.leaf = NOTHING_FITS, [(broken, 0)]
            return None
        x, leaf = solved
        # The Lagrangian bound, in integers: the multipliers, plus the reduced weights of the accepted coflows and of
        # the free ones that gain.
        reduced = list(reduced_weights(self.workload.weights, leaf).values())
        total = sum(multiplier for _, multiplier in leaf)
        total += sum(itertools.compress(reduced, node.accepted.tolist()))
        total += sum(gain for gain in itertools.compress(reduced, free.tolist()) if gain > 0)
        if total // MULTIPLIER_UNIT <= node.bound:
            # A blocked coflow that would gain was left out of that sum, so the proof needs the row that blocks it.
            witnesses = {k for n, k in blocked.items() if reduced[n] > 0}
            node.bound = total // MULTIPLIER_UNIT
            node.leaf = leaf + [(relaxation.inequality(k), 0) for k in witnesses]
        return (x, free) if node.bound > self.value else None

    def _rounded(self, x: Floats, accepted: Mask, free: Mask) -> Mask:
        """Add the free coflows by falling values, as long as they fit the known inequalities."""
        shares = self._relaxation.shares  # [inequality, coflow]
        chosen = accepted.copy()
        room = 1 + ROUNDING - shares @ accepted
        for n in np.argsort(-x, kind="stable").tolist():
            if free[n] and (shares[:, n] <= room).all():
                chosen[n] = True
                room -= shares[:, n]
        return chosen

    def _try(self, chosen: Mask, time_limit: TimeLimit) -> bool:
        """Keep the set if it is better and can be on time. False if it cannot, in which case cuts now rule it out."""
        subset = self.workload.of(itertools.compress(self.workload.requests, chosen.tolist()))
        if sum(request.weight for request in subset.requests) <= self.value:
            return True
        greedy = fill_blocks(subset, time_limit)  # it counts even if the LP then takes too long
        if self._required <= greedy.keys():
            self.offer(greedy)
        if len(greedy) == len(subset):
            return True
        # The known inequalities are a quicker test than the LP with the flows.
        found = self._relaxation.broken_by(chosen) or plan_or_cut(self.workload, subset, time_limit)
        if not isinstance(found, Inequality):
            self.offer(found)
            return True
        self._relaxation.add_cut(found)
        if cover := lifted_cover(found, dict(zip(self.workload.weights, chosen.tolist(), strict=True))):
            self._relaxation.add_cut(cover)  # the set breaks it by a whole coflow, so floats cannot miss that
        return False

    def _branch(self, node: AdmissionNode, x: Floats, candidates: Mask) -> None:
        """On a coflow that is heavy, takes much of the scarce capacity, and is far from decided."""
        weights = np.array(list(self.workload.weights.values()), dtype=float)
        indecision = np.abs(np.minimum(x, 1 - x)) + INTEGRAL * abs(x)  # the second term ranks whole values: 1 before 0
        score = weights * self._relaxation.binding_shares() * np.sqrt(indecision)
        node.branch = int(np.argmax(np.where(candidates, score, -1)))
        accepted, free = node.accepted.copy(), node.free.copy()
        accepted[node.branch], free[node.branch] = True, False
        node.children = [AdmissionNode(each, free, node.bound, node.leaf) for each in (accepted, node.accepted)]
