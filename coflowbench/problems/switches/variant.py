"""The declarations of the problems on parallel switches, and of the makespan on the plain switch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from coflowbench.algorithms.schedules import Schedules
from coflowbench.certificates.switches.completion import completion_lower
from coflowbench.certificates.switches.makespan import makespan_lower
from coflowbench.certificates.switches.packing import alone, items_of
from coflowbench.core.instance import Instance
from coflowbench.core.limits import TimeLimit
from coflowbench.core.objective import WEIGHTED_SUMS
from coflowbench.core.problem import Problem
from coflowbench.core.schedule import AnySchedule
from coflowbench.problems.rounds.schedules import InRounds
from coflowbench.problems.switches.objective import LAST_COMPLETION
from coflowbench.problems.switches.schedules import OnSwitches, ShortestOnSwitches
from coflowbench.problems.variant import EXACT_METHODS, TEXTBOOK, Found, Progress, Variant


class _OnFabric(Variant):
    """What these problems share: one set of methods, for which the plain switch is a fabric too."""

    starters = ("local-search",)
    exact_methods = EXACT_METHODS

    def require_fit(self, instance: Instance) -> None:
        self.problem.fabric.require_fit(instance)

    def easy_bound(self, instance: Instance, lp_lower: Fraction | None = None) -> Fraction:
        """The value if each coflow had all switches to itself, and needed only to pack each port."""
        fabric = self.problem.fabric
        ends = alone(instance, fabric, items_of(instance, fabric)).tolist()
        return self.objective.value(instance, [Fraction(end, fabric.ticks) for end in ends])

    def search(
        self,
        incumbent: AnySchedule,
        method: str,
        solver: str,
        time_limit: TimeLimit,
        report: Progress,
        tolerance: float = 0,
    ) -> Found:
        from coflowbench.problems.switches import optimum

        return optimum.search(self.problem, incumbent, method, solver, time_limit, report, tolerance)


class Makespan(_OnFabric):
    objectives = (LAST_COMPLETION,)
    schedules: Schedules = InRounds()
    default_algorithms: tuple[str, ...] = ("fifo", "sincronia", "sebf")

    @classmethod
    def algorithms(cls) -> Sequence[Callable[..., Any]]:
        from coflowbench.problems.switches.algorithms import local_search

        return (local_search,)

    def method_for(self, instance: Instance, asked: str) -> str:
        """Its own method rests on König's theorem."""
        return asked if instance.bipartite else TEXTBOOK

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        return makespan_lower(instance, self.problem.fabric, proof)


class _Parallel(_OnFabric):
    kind_of_schedules = OnSwitches
    by_coflow: tuple[str, ...]
    by_flow: tuple[str, ...]
    """The default algorithms under each value of --assign."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        fabric = problem.fabric
        self.schedules = self.kind_of_schedules(fabric)
        speeds = ", ".join(map(str, problem.speeds))
        if fabric.count == 1:
            self.note = f"The switch has the speed {speeds}, and the optimum is that model's."
        else:
            self.default_algorithms = self.by_flow if fabric.whole_flows else self.by_coflow
            where = f"switches with the speeds {speeds}" if speeds else "switches"
            self.note = f"Each {problem.assign} goes to one of {fabric.count} {where}, and the optimum is that model's."

    def instance_of(self, given: Instance) -> Instance:
        """A file's flows between the same two ports may take different switches."""
        return given.as_listed() if self.problem.fabric.whole_flows else given

    @classmethod
    def serves(cls, problem: Problem) -> bool:
        is_plain = problem.fabric.speeds == (1,)
        return not is_plain and not problem.rates and problem.objective in (each.name for each in cls.objectives)

    @classmethod
    def algorithms(cls) -> Sequence[Callable[..., Any]]:
        from coflowbench.problems.switches.algorithms import RULES, local_search

        return (*RULES, local_search)


class Switches(_Parallel):
    objectives = WEIGHTED_SUMS
    by_coflow, by_flow = ("cdls", "cls"), ("fdls", "weaver", "fls")
    improve_effort = 4

    def improve(
        self, start: Found, solver: str, time_limit: TimeLimit, report: Progress, tolerance: float = 0
    ) -> AnySchedule:
        from coflowbench.problems.switches import optimum

        return optimum.improve(self.problem, start, time_limit, report, tolerance)

    def confirmed_bound(self, instance: Instance, proof: Any) -> Fraction:
        return completion_lower(instance, self.problem.fabric, proof) - self.objective.offset(instance)


class SwitchesMakespan(_Parallel, Makespan):
    kind_of_schedules = ShortestOnSwitches
    by_coflow, by_flow = ("cls",), ("fls", "flpt", "weaver")
