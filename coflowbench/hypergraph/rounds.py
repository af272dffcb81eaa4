"""The paper's hypergraphs: H with one copy of each round, H' with two. And the verdict on one of their conditions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coflowbench.core.arrays import Ints
from coflowbench.core.colouring import colour_blocks
from coflowbench.core.errors import InputError
from coflowbench.core.flow_table import MAX_HORIZON
from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, Skipped, TimeLimit
from coflowbench.core.schedule import Schedule
from coflowbench.optimum.search.mip import solve_order_model
from coflowbench.optimum.search.order_lp import order_lp_fits
from coflowbench.solvers.models.blocks import Blocks, Completion
from coflowbench.solvers.trust import noted_doubts


@dataclass(frozen=True)
class RoundHypergraph:
    """An A-node for each unit edge uv, and a hyperedge {a, u_t, v_t} for each round t of its window.

    With m copies, coflow i's window is the rounds m r_i + 1 to m deadlines[i]. The hyperedges are
    never listed: between two ends of windows, all rounds look alike.
    """

    instance: Instance
    deadlines: Sequence[int]
    copies: int = 2

    def __post_init__(self) -> None:
        if not self.instance.bipartite:
            raise Skipped("the hypergraph needs a bipartite graph")
        if len(self.deadlines) != self.instance.n_coflows:
            raise InputError(f"there are {self.instance.n_coflows} coflows but {len(self.deadlines)} deadlines")
        if self.copies < 1 or min(self.deadlines, default=0) < 0:
            raise InputError("copies must be at least 1, and deadlines at least 0")
        if self.copies * max([self.instance.horizon, *self.deadlines]) > MAX_HORIZON:
            raise InputError(f"copies times the last deadline or round is above the limit of {MAX_HORIZON:,}")

    @cached_property
    def windows(self) -> tuple[Ints, Ints]:
        """Coflow i may use the rounds above windows[0][i], up to windows[1][i]."""
        return self.copies * self.instance.releases, self.copies * np.array(self.deadlines, dtype=np.int64)

    @cached_property
    def cuts(self) -> Ints:
        """Period n is the rounds cuts[n] + 1 to cuts[n + 1]."""
        return np.unique(np.concatenate(self.windows))

    @cached_property
    def active(self) -> NDArray[np.bool_]:
        """[period, flow]: whether the period lies in the flow's window."""
        starts, ends = (ends[self.instance.owner] for ends in self.windows)
        return (starts <= self.cuts[:-1, None]) & (self.cuts[1:, None] <= ends)

    def require_tractable(self) -> None:
        if not order_lp_fits(self.instance):
            raise Skipped(
                f"too large: a hypergraph of {self.instance.n_flows:,} flows in {self.instance.n_coflows:,} coflows"
            )

    def perfect_matching(self, solver: str, time_limit: TimeLimit) -> Schedule | None:
        """A perfect matching as the schedule that it is, or None if the MIP shows that there is none.

        By König's theorem, the MIP only has to choose each flow's amount in each period.
        """
        self.require_tractable()
        instance, (starts, ends) = self.instance, self.windows
        # No matching is perfect if some coflow's window is shorter than its own largest port load.
        busy = np.flatnonzero(instance.bottlenecks)
        if np.any(ends[busy] - starts[busy] < instance.bottlenecks[busy]):
            return None
        if not len(busy):
            return Schedule(instance, [])
        # Ask for a schedule in the copied rounds: each coflow is released where its window begins, and its completion
        # is fixed where the window ends. Any solution will do, so the weights are all alike.
        copied = instance.select(
            range(instance.n_coflows),
            weights=[instance.cost_unit] * instance.n_coflows,
            releases=starts.tolist(),
        )
        steps = [
            Completion(i, int(ends[i]), int(ends[i])) for i in busy[np.argsort(ends[busy], kind="stable")].tolist()
        ]
        blocks = Blocks(copied, steps)
        with noted_doubts() as doubts:
            bound, plan = solve_order_model(blocks, solver, time_limit)
        if plan:
            return colour_blocks(instance, *blocks.variables, plan.amounts, plan.times, time_limit)
        # Only an infinite bound shows that there is no solution.
        if bound < np.inf:
            if doubts:
                raise Skipped(f"no perfect matching was found, and {doubts[0]}")
            raise OutOfTime("the solver neither found a perfect matching nor ruled one out")
        return None


# The answer to a matchability condition.


@dataclass(frozen=True)
class Verdict:
    """Whether number(H_X) > factor (|X| - 1) for every non-empty X. None is undecided.

    `size` and `number` are those of the set X with the least slack that was found, and `worst` says
    whether no set has less. `details` names X, and gives its matching or its cover.
    """

    holds: bool | None
    factor: int
    size: int = 0
    number: int = 0
    worst: bool = False
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def slack(self) -> int:
        """Positive when X satisfies the condition."""
        return self.number - self.factor * (self.size - 1)

    def to_json(self, symbol: str) -> dict[str, Any]:
        witness = {"size": self.size, symbol: self.number, "must_exceed": self.factor * (self.size - 1)}
        witness |= {"slack": self.slack, "worst": self.worst, **self.details}
        return {"holds": self.holds, "witness": witness if self.size else None}
