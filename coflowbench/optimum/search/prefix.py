"""The cost of one prefix of the completion order, by LP-based branch and bound on the order model.

It branches on a fractional completion time, and then on a fractional amount. Each leaf's bound is computed in
integers from the LP's duals, which are prices on the ports, so the tree of branchings is also the proof.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from coflowbench.core.arrays import Floats, Ints
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.search.order_lp import OrderLp, most_fractional
from coflowbench.optimum.search.prices import (
    BlockPrices,
    Boxes,
    PriceMemory,
    Proof,
    exact_prices,
    prices_in_fractions,
    rounded_prices,
)
from coflowbench.solvers.models.blocks import Blocks, OrderProgram
from coflowbench.solvers.program import Solution


@dataclass(frozen=True)
class PrefixParams:
    """When an LP is cut down to a few ports, and when it is solved in fractions."""

    most_suspects: int = 6
    """A conflict on more ports than this is too diffuse to be worth an LP on its ports alone."""
    screen_columns: int = 600
    """Below this many amounts, the whole LP is about as quick as a screened one."""
    screened_ports: int = 9
    screened_releases: int = 6
    """A screened LP keeps this many ports and releases, which is enough for most conflicts."""
    suspect_slack: float = 1 / 4
    """The ports of the last conflict count as having this share of their slack, since conflicts recur."""
    fraction_columns: int = 1000
    """Up to this size, an LP that floats cannot settle is solved again in fractions."""


PARAMS = PrefixParams()


class BlockSolution(NamedTuple):
    """An integer solution of the order model."""

    times: Ints
    amounts: Ints


@dataclass
class PrefixBound:
    """The steps cost at least `value`, by `proof`."""

    value: float
    proof: Proof = field(default_factory=dict)
    solution: BlockSolution | None = None
    needed_amounts: bool = False
    """Whether the value rests on a split of an amount, as opposed to a time."""


class Leaf(NamedTuple):
    """A leaf of the branching, whose `solution` is None until its LP is solved.

    A solution without values is `optimal` if the leaf is settled, and else has failed.
    """

    value: float
    serial: int
    boxes: Boxes
    proof: Proof
    solution: Solution | None = None
    in_fractions: bool = False


class PrefixSolver:
    def __init__(self, time_limit: TimeLimit) -> None:
        self._time_limit = time_limit
        self._lp = OrderLp(time_limit)
        self.memory = PriceMemory()

    @staticmethod
    def is_large(blocks: Blocks) -> bool:
        return len(blocks.free) > PARAMS.screen_columns and blocks.instance.n_ports > PARAMS.screened_ports

    def refute(self, blocks: Blocks, goal: float, known_conflict: bool) -> PrefixBound | None:
        """A bound above the goal at little cost: from old prices, or from the ports of the last conflict."""
        if (prices := self.memory.recall(blocks, goal)) and (value := prices.bound(blocks, {})) > goal:
            return PrefixBound(value, prices.to_json())
        suspects = self.memory.suspects
        if self.is_large(blocks) and len(suspects) and (known_conflict or len(suspects) <= PARAMS.most_suspects):
            program = blocks.relaxed_program(suspects, PARAMS.screened_releases)
            prices = rounded_prices(blocks, program, self._lp.solve(program))
            if prices and (value := prices.bound(blocks, {})) > goal:
                self.memory.remember(blocks, prices)
                return PrefixBound(value, prices.to_json())
        return None

    def solve(self, blocks: Blocks, cutoff: float, max_lps: int, split_amounts: bool, screen: bool) -> PrefixBound:
        """Raise the bound until it reaches `cutoff`, or a solution meets it, or the LPs run out.

        To `screen` a large LP is to limit only the ports that are likely to matter: those with the
        least slack, and those that recent conflicts have priced. That is weaker, and far faster.
        """
        screened = screen and self.is_large(blocks)
        program = self._screened_program(blocks) if screened else blocks.program()
        branching = _Branching(
            blocks,
            program,
            self._lp,
            self.memory,
            self._time_limit,
            split_amounts=split_amounts and not screened,
            may_use_fractions=not screened and len(program.lp.cost) <= PARAMS.fraction_columns,
        )
        return branching.run(cutoff, max_lps)

    def _screened_program(self, blocks: Blocks) -> OrderProgram:
        slack = blocks.slack.min(axis=0)
        slack[self.memory.suspects] *= PARAMS.suspect_slack
        return blocks.relaxed_program(
            np.argsort(slack, kind="stable")[: PARAMS.screened_ports], PARAMS.screened_releases
        )


class _Branching:
    """One best-first branch and bound. It always works on the leaf with the least bound, the first in the heap."""

    def __init__(
        self,
        blocks: Blocks,
        program: OrderProgram,
        lp: OrderLp,
        memory: PriceMemory,
        time_limit: TimeLimit,
        *,
        split_amounts: bool,
        may_use_fractions: bool,
    ) -> None:
        self._blocks, self._program, self._lp = blocks, program, lp
        self._memory, self._time_limit = memory, time_limit
        self._split_amounts, self._may_use_fractions = split_amounts, may_use_fractions
        self._n_times = blocks.n_blocks + 1  # the first columns are times, and the others amounts
        self._serial = itertools.count(0, -1)  # the newest leaf wins a tie, which makes the search dive
        self._result = PrefixBound(0)
        self._leaves = [Leaf(blocks.cost(blocks.low), next(self._serial), {}, self._result.proof)]
        self._bound_from_times = math.inf  # what branching on times alone has reached

    def run(self, cutoff: float, max_lps: int) -> PrefixBound:
        # The least leaf is solved, then branched on or settled, and solved in fractions if floats have failed on it.
        while (leaf := self._leaves[0]).value < cutoff:
            if leaf.solution is None:
                if not max_lps:
                    break
                max_lps -= 1
                self._solve_in_floats(leaf)
            elif leaf.solution.x is not None:
                self._branch_or_settle(leaf, leaf.solution, leaf.solution.x)
            elif self._may_use_fractions and not leaf.solution.optimal and not leaf.in_fractions:
                prices, solution = prices_in_fractions(self._blocks, self._boxed(leaf), self._time_limit)
                self._update(leaf._replace(solution=solution, in_fractions=True), prices)
            else:
                break  # the least bound is settled, or cannot be raised
        self._result.value = leaf.value
        self._result.needed_amounts = leaf.value > self._bound_from_times
        return self._result

    def _boxed(self, leaf: Leaf) -> OrderProgram:
        lp = self._program.lp
        lower, upper = lp.lower.copy(), lp.upper.copy()
        for column, (low, high) in leaf.boxes.items():
            lower[column], upper[column] = low, high
        return self._program._replace(lp=replace(lp, lower=lower, upper=upper))

    def _solve_in_floats(self, leaf: Leaf) -> None:
        if leaf.boxes:
            lp = self._boxed(leaf).lp
            solution = self._lp.resolve(lp.lower, lp.upper)
        else:
            solution = self._lp.solve(self._program)
        self._update(leaf._replace(solution=solution), rounded_prices(self._blocks, self._program, solution))

    def _update(self, leaf: Leaf, prices: BlockPrices | None) -> None:
        """Put this in place of the first leaf, with the bound of the prices if that is higher."""
        if prices and (bound := prices.bound(self._blocks, leaf.boxes)) > leaf.value:
            leaf = leaf._replace(value=bound)
            leaf.proof.update(prices.to_json())
            if not leaf.boxes:
                self._memory.remember(self._blocks, prices)
        heapq.heapreplace(self._leaves, leaf._replace(serial=next(self._serial)))

    def _branch_or_settle(self, leaf: Leaf, solution: Solution, x: Floats) -> None:
        # Times come first, since they make the cost. Amounts matter only once all times are whole.
        column = most_fractional(x[: self._n_times])
        if column is None and self._split_amounts:
            self._bound_from_times = min(self._bound_from_times, leaf.value)
            column = most_fractional(x)
            if column is not None and (whole := self._dive(leaf, x)) is not None:
                x, column = whole, None
        if column is None:
            self._settle(leaf, solution, x)
        else:
            self._branch(leaf, column, math.floor(x[column]))

    def _dive(self, leaf: Leaf, x: Floats) -> Floats | None:
        """Before the first branching on an amount, look for whole amounts that meet the same times."""
        if leaf.in_fractions or any(column >= self._n_times for column in leaf.boxes):
            return None
        found = OrderLp(self._time_limit).whole_amounts(self._program, np.round(x[: self._n_times]))
        return found if found is not None and most_fractional(found) is None else None

    def _settle(self, leaf: Leaf, solution: Solution, x: Floats) -> None:
        """Nothing is left to branch on. The leaf is settled if its bound meets the cost of x, and else has failed."""
        blocks = self._blocks
        cost = blocks.cost(np.round(x[: self._n_times]).astype(np.int64))
        prices, settled = None, True
        if leaf.value < cost:  # rounded prices fall short when the costs have more digits than a float
            prices = exact_prices(blocks, self._boxed(leaf), solution, self._time_limit)
            settled = prices is not None and prices.bound(blocks, leaf.boxes) >= cost
        if self._split_amounts:
            self._result.solution = whole_solution(blocks, x)
            settled = settled and self._result.solution is not None
        self._update(leaf._replace(solution=Solution(optimal=settled)), prices)

    def _branch(self, leaf: Leaf, column: int, at: int) -> None:
        """The leaf's proof becomes a split. Its prices still hold on each side."""
        low, high = leaf.boxes.get(column) or _range(self._blocks, column)
        below, above = dict(leaf.proof), dict(leaf.proof)
        leaf.proof.clear()
        leaf.proof.update(split=_name(self._blocks, column), at=at, below=below, above=above)
        heapq.heappop(self._leaves)
        for proof, box in ((below, (low, at)), (above, (at + 1, high))):
            heapq.heappush(self._leaves, Leaf(leaf.value, next(self._serial), leaf.boxes | {column: box}, proof))


def whole_solution(blocks: Blocks, x: Floats) -> BlockSolution | None:
    """The solution nearest to x in integers, if it is feasible."""
    times, amounts = np.round(x[: blocks.n_blocks + 1]).astype(np.int64), blocks.amounts(x)
    sizes = blocks.instance.size
    # The amounts are not negative, the times lie in their ranges, each flow sends its size, and each port's load fits
    # its block.
    feasible = (
        amounts.min() >= 0
        and np.all((blocks.low <= times) & (times <= blocks.high))
        and np.array_equal(np.add.reduceat(amounts, blocks.flow_starts), sizes[blocks.flows])
        and np.all(blocks.loads(amounts).max(axis=1) <= np.diff(times))
    )
    return BlockSolution(times, amounts) if feasible else None


def _range(blocks: Blocks, column: int) -> tuple[int, int]:
    if column <= blocks.n_blocks:
        return int(blocks.low[column]), int(blocks.high[column])
    return 0, int(blocks.instance.size[_name(blocks, column)[0]])


def _name(blocks: Blocks, column: int) -> list[int]:
    """[event] for a time, and [flow, block] for an amount."""
    if column <= blocks.n_blocks:
        return [column]
    return [int(part[blocks.free[column - blocks.n_blocks - 1]]) for part in blocks.variables]
