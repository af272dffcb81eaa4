"""The search for the optimum of a sum or a maximum of costs. Each step runs only while the optimum is open.

| step                                            | gives                                                    |
|-------------------------------------------------|----------------------------------------------------------|
| call a user's function at each time that counts | the right to state a bound at all                        |
| the bounds of bounds.py                         | a certified bound, and an order                          |
| the deadline test, on that order's times        | a schedule that meets the bound, or one that is close    |
| under a maximum, bisection with that test       | the optimum, certified                                   |
| the time-indexed integer program, if small      | the optimum, on the solver's word                        |
| the search over orders                          | better schedules, until the time is up                   |
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from coflowbench.core import clock
from coflowbench.core.instance import Instance
from coflowbench.core.limits import OutOfTime, Skipped, TimeLimit
from coflowbench.core.schedule import Schedule, check
from coflowbench.core.tolerance import Tolerance
from coflowbench.optimum.bounds.all_sets import order_makespans
from coflowbench.problems.costs.bounds import MOST_LOADS, bounds
from coflowbench.problems.costs.objective import MAX, Cost, Costs
from coflowbench.problems.costs.orders import climb, is_shop, port_completions, schedule_in_order
from coflowbench.problems.costs.textbook import CostProgram
from coflowbench.problems.deadlines.feasibility import Undecided, plan_or_cut
from coflowbench.problems.deadlines.inequalities import Inequality, numbered_rows
from coflowbench.problems.deadlines.plans import in_runs
from coflowbench.problems.deadlines.workload import workload_of
from coflowbench.problems.variant import TEXTBOOK, Found, Progress

CHECK_SHARE, BOUNDS_SHARE, ORDERS_SHARE, DEADLINES_SHARE, SOLVER_SHARE = 0.6, 0.7, 0.2, 0.6, 0.7
"""Each step's share of the time that is left at its turn. Most need far less."""
MOST_CHECKED, MOST_CERTIFIED = 50_000_000, 2_000_000
"""Calls to check that a function never falls. With more than the second, the verifier could not repeat them."""
SMALL_PROGRAM, LARGEST_PROGRAM = 20_000, 400_000
"""Variables. The program is tried up to the first number, and up to the second if it is asked for."""
STEPS_A_PAIR = 10
"""The first search over orders takes this many steps for each pair of coflows."""


class Search:
    def __init__(self, costs: Costs, incumbent: Schedule, report: Progress, tolerance: float) -> None:
        self.costs, self.report = costs, report
        self.instance = incumbent.instance
        self.tolerance = Tolerance.of(tolerance)
        self.found = Found(Fraction(0), incumbent)  # no cost is negative
        self.value = costs.value(incumbent.completion.tolist())

    @property
    def is_open(self) -> bool:
        return not self.tolerance.accepts(self.found.bound, self.value)

    @property
    def order(self) -> list[int]:
        """That in which the best schedule completes the coflows."""
        return sorted(self.costs.coflows, key=self.found.schedule.completion.__getitem__)

    def run(self, method: str, solver: str, time_limit: TimeLimit) -> Found:
        calls = self.costs.calls_to_check
        if calls > MOST_CHECKED or not self.costs.check_never_falls(time_limit.share(CHECK_SHARE)):
            doubt = f"a bound needs {calls:,} calls of the objective, to check that it never falls; "
            doubt += "give a larger --unit" if calls > MOST_CHECKED else "give more time or a larger --unit"
            self.found = replace(self.found, doubt=doubt)
            self._improve_orders(time_limit)
        elif method == TEXTBOOK:
            self._solve_program(solver, time_limit, LARGEST_PROGRAM)
        elif self.is_open:
            self._close(solver, time_limit)
        return self.found

    def _close(self, solver: str, time_limit: TimeLimit) -> None:
        """The steps of the table above, after the check of the function."""
        order = None
        with contextlib.suppress(OutOfTime):
            for bound in bounds(self.costs, self.order, time_limit.share(BOUNDS_SHARE)):
                self._prove(bound.value, bound.proof)
                order = bound.order
                if order:
                    self._offer(schedule_in_order(self.instance, order))
                if not self.is_open:
                    return

        steps = STEPS_A_PAIR * len(self.costs.coflows) ** 2
        if not is_shop(self.instance):  # there, an order already gives the best schedule for it
            if self.costs.function.combine == MAX:
                with contextlib.suppress(Undecided, OutOfTime):
                    self._bisect(time_limit.share(DEADLINES_SHARE))
            else:
                order = order or self._best_for_the_ports(time_limit.share(ORDERS_SHARE), steps)
                if order:
                    with contextlib.suppress(Undecided, OutOfTime):
                        self._follow(order, time_limit.share(DEADLINES_SHARE))
        self._improve_orders(time_limit.share(ORDERS_SHARE), steps)
        with contextlib.suppress(Skipped):
            self._solve_program(solver, time_limit.share(SOLVER_SHARE), SMALL_PROGRAM)
        if not self.found.doubt:  # else the solver has come as close as it can
            self._improve_orders(time_limit)

    def _offer(self, schedule: Schedule) -> None:
        value = self.costs.value(schedule.completion.tolist())
        if value < self.value:
            self.value = value
            self.found = replace(self.found, schedule=schedule)
            self.report(self.found)

    def _prove(self, bound: Cost, proof: Any) -> None:
        if bound > self.found.bound:
            proof = proof if self.costs.calls_to_check <= MOST_CERTIFIED else None
            self.found = replace(self.found, bound=Fraction(bound), proof=proof)
            self.report(self.found)

    def _bisect(self, time_limit: TimeLimit) -> None:
        """Under a maximum, a value gives each coflow a deadline. The bound comes first, as it is often the optimum."""
        costs, aim = self.costs, self.found.bound
        while self.is_open:
            deadlines = {i: costs.last_time_within(i, aim) for i in costs.coflows}
            if any(time < costs.first[i] for i, time in deadlines.items()):
                raise Undecided  # only if the first bounds were left out
            answer = _deadline_test(self.instance, deadlines, time_limit)
            if isinstance(answer, Inequality):
                # One of its coflows is late. None needs to be later than its last time.
                late = [(i, deadlines[i] + 1) for i in answer.needs if deadlines[i] < costs.last[i]]
                proof = {"deadlines": [[i, deadlines[i]] for i in answer.needs], "rows": _not_all_on_time(answer)}
                self._prove(min(costs.at(late)), proof)
            else:
                self._offer(answer)
            aim = (self.found.bound + self.value) / 2

    def _follow(self, order: list[int], time_limit: TimeLimit) -> None:
        """Take the times that the ports allow in this order as deadlines, and put off those that cannot be met."""
        if not self.is_open:
            return
        times = order_makespans(self.instance, order)
        deadlines = dict(self.costs.within_range(i, time) for i, time in zip(order, times, strict=True))
        for failures in itertools.count():
            if self.costs.combined(self.costs.at(list(deadlines.items()))) >= self.value:
                return
            answer = _deadline_test(self.instance, deadlines, time_limit)
            if not isinstance(answer, Inequality):
                self._offer(answer)
                return
            # The delays grow, so that large sizes do not take a test for each round.
            delay = 2 ** (failures // 2)
            deadlines |= dict(self.costs.within_range(i, deadlines[i] + delay) for i in answer.needs)

    def _solve_program(self, solver: str, time_limit: TimeLimit, most_variables: int) -> None:
        if not self.is_open or time_limit.passed:
            return
        program = CostProgram(self.costs, self.value, most_variables)
        self.report(self.found)  # a solver may overrun, and be stopped
        bound, schedule = program.solve(solver, time_limit)
        if schedule:
            self._offer(schedule)
        if bound > self.found.bound:
            self.found = replace(self.found, bound=Fraction(bound), shown=self.found.bound)
        # Rounding for the solver loses up to a unit for each coflow, so more time would not close so small a gap.
        if not program.is_exact and 0 < self.value - bound <= program.unit * (len(self.costs.coflows) + 1):
            self.found = replace(self.found, doubt="the costs have more digits than a solver can tell apart")

    @property
    def _ports_guide(self) -> bool:
        """Whether `port_completions` applies."""
        return not self.instance.has_releases and self.instance.n_coflows * self.instance.n_ports <= MOST_LOADS

    def _best_for_the_ports(self, time_limit: TimeLimit, steps: float) -> list[int] | None:
        if not self._ports_guide:
            return None
        return self._climb(partial(port_completions, self.instance), time_limit, steps)

    def _improve_orders(self, time_limit: TimeLimit, steps: float = math.inf) -> None:
        if is_shop(self.instance) and self._ports_guide:  # the same times, without making a schedule
            self._best_for_the_ports(time_limit, steps)
        else:
            self._climb(lambda order: schedule_in_order(self.instance, order).completion.tolist(), time_limit, steps)

    def _climb(self, completions: Callable[[list[int]], list[int]], time_limit: TimeLimit, steps: float) -> list[int]:
        """Each better order's schedule is offered. Returns the last of them."""
        best = self.order
        began = clock.now()
        if not self.is_open or time_limit.passed:
            return best
        offered = None
        for step, best in enumerate(climb(self.costs, self.order, completions), 1):
            if best is not offered:
                offered = best
                self._offer(schedule_in_order(self.instance, best))
            # On a large instance one step takes long, so there must be time for another.
            if step >= steps or not self.is_open or time_limit.left <= 2 * (clock.now() - began) / step:
                break
        if step < steps and self.is_open:
            time_limit.note_stopped_work()
        return best


def _deadline_test(instance: Instance, deadlines: Mapping[int, int], time_limit: TimeLimit) -> Schedule | Inequality:
    """A schedule that meets every deadline, or an inequality that the coflows would break if all were on time."""
    time_limit.enforce()
    n = instance.n_coflows
    due = [Fraction(deadlines[i]) if i in deadlines else None for i in range(n)]
    timed = instance.select(range(n), weights=[Fraction(1)] * n, deadlines=due, deadline_fault=None)
    workload = workload_of(timed, rates=False)
    answer = plan_or_cut(workload, workload, time_limit)
    if isinstance(answer, Inequality):
        return answer
    transfers = itertools.chain.from_iterable(in_runs(workload, answer).values())
    flow, begin, end, _ = np.array(list(transfers), dtype=np.int64).T
    return check(instance, flow, begin + 1, end - begin)


def _not_all_on_time(broken: Inequality) -> list[dict[str, Any]]:
    """The rows of a certificate for deadlines. Its tree has the case that all are on time, which breaks the inequality,
    and then for each coflow the case that it is the first that is late."""
    coflows = list(broken.needs)
    tree = [*coflows, [(broken, 0)], *([] for _ in coflows)]
    return numbered_rows(Inequality(dict.fromkeys(coflows, 1), len(coflows) - 1, {"tree": tree}))
