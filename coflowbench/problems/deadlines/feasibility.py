"""Whether a set of coflows can all be on time. The answer is a plan or a proof, and either is checked exactly.

Releases and deadlines cut time into blocks. With rates, any amounts can be sent in a block if no port's load passes
its length, so the question is an LP. By König's theorem the same holds in rounds, for whole amounts.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from coflowbench.core.arrays import Floats, ranges
from coflowbench.core.limits import TimeLimit
from coflowbench.problems.deadlines.inequalities import CapacityPrices, Inequality, priced_inequality
from coflowbench.problems.deadlines.plans import admit_all, admit_in_order, by_deadline
from coflowbench.problems.deadlines.workload import LARGEST_INT64_TIME, Plan, Transfer, Workload, busy_periods
from coflowbench.solvers.highs import Highs
from coflowbench.solvers.program import Builder, Program, Solution
from coflowbench.solvers.rational import Exact, ExactOptimum, Ray, common_denominator, exact_optimum, solve_in_fractions

MAX_AMOUNTS = 300_000
"""Limit on the LP's variables. This many take up to a minute."""
LARGEST_LP_NUMBER = 2**30
"""Larger times are scaled down, since a solver's tolerance is absolute."""
USUAL_DENOMINATORS = (1, 2, 2520)
"""Nearly every vertex is a multiple of one of these fractions, and rounding to it is faster than elimination."""
PRICE_LEVELS = (12, 2520, 2**40)
"""A dual ray is rounded so that its largest price is one of these. The first that still proves the case is kept."""
DECIMALS_KEPT = (9, 6, 3)
"""Of deadlines that are too long for a float, the first number of decimals that fits."""
MAX_SPLITS = 20_000
"""Limit on the nodes of a proof that a set fits with rates, but not in whole rounds."""


class Undecided(Exception):
    """The LP is too large, too close to call, or did not end in time."""


def plan_or_cut(workload: Workload, chosen: Workload, time_limit: TimeLimit) -> Plan | Inequality:
    """A plan for all the chosen coflows, or an inequality on the workload's coflows that the chosen ones break."""
    plan: Plan = {}
    for group in busy_periods(chosen):
        found = admit_all(group.requests, time_limit) or _decide(group, time_limit)
        if isinstance(found, CapacityPrices):
            return priced_inequality(workload, found)
        if isinstance(found, Inequality):
            return found
        plan |= found
    return plan


def _decide(workload: Workload, time_limit: TimeLimit) -> Plan | CapacityPrices | Inequality:
    """Coflows whose deadlines are so far off that they can follow all others stay out of the LP."""
    requests = by_deadline(workload.requests)
    units = sum(demand.size for request in requests for demand in request.demands)
    start = max(request.release for request in requests)  # by then all are released, and those so far are due
    for near, request in enumerate(requests):
        if request.deadline >= start + units:
            found = _solve(workload.of(requests[:near]), time_limit) if near else {}
            if not isinstance(found, dict):
                return found
            return found | admit_in_order((replace(each, release=start) for each in requests[near:]), TimeLimit())
        start = max(start, request.deadline)
    return _solve(workload, time_limit)


def _solve(workload: Workload, time_limit: TimeLimit) -> Plan | CapacityPrices | Inequality:
    """Solve the LP in floats, and try ever slower ways to make its answer exact."""
    blocks = FeasibilityLp(workload)
    solution = blocks.solve(blocks.highs(), time_limit)
    if solution.infeasible and solution.y is not None:
        for prices in blocks.rounded_prices(solution.y):
            if blocks.refuted_by(prices):
                return prices
    if plan := blocks.rounded_plan(solution):
        return plan
    if workload.whole and solution.optimal:
        return _in_whole_rounds(blocks, time_limit)
    if workload.largest_number >= LARGEST_INT64_TIME and workload.ticks > 1:
        return _on_a_coarser_clock(workload, time_limit)
    # Work the solver's vertex out in fractions. If that fails, solve the LP in fractions from the start.
    program = blocks.program  # it has no objective, so its duals are zero
    vertex = exact_optimum(program, replace(solution, y=np.zeros(len(program.row_lower))), time_limit, {})
    answer = vertex or solve_in_fractions(program, {}, time_limit)
    if isinstance(answer, Ray) and blocks.refuted_by(prices := blocks.exact_prices(answer.y)):
        return prices
    if isinstance(answer, ExactOptimum) and (plan := blocks.plan(answer.x)):
        return plan
    raise Undecided


class FeasibilityLp:
    """The LP with an amount for each flow and each block in its window. Its first rows are the capacities."""

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        times = sorted({time for request in workload.requests for time in (request.release, request.deadline)})
        if workload.whole and not workload.bipartite:  # König's theorem fails, so each round is a block
            if times[-1] - times[0] > MAX_AMOUNTS:
                raise Undecided
            times = list(range(times[0], times[-1] + 1))
        self.times = times  # in ticks. Block b lies between times[b] and times[b + 1]
        self.lengths = [end - begin for begin, end in pairwise(times)]
        self.demands = [(request, demand) for request in workload.requests for demand in request.demands]
        self.sizes = [demand.size for _, demand in self.demands]

        # A flow has an amount in each of the blocks from `first` to before `stop`.
        place = {time: b for b, time in enumerate(times)}
        first = np.array([place[request.release] for request, _ in self.demands])
        stop = np.array([place[request.deadline] for request, _ in self.demands])
        if (stop - first).sum() > MAX_AMOUNTS:
            raise Undecided
        self.demand = np.repeat(np.arange(len(first)), stop - first)  # [amount]: its place in `demands`
        self.block = ranges(first, stop)  # [amount]

        # There is a capacity for each port and block that some amount uses.
        src, dst = np.array([(demand.src, demand.dst) for _, demand in self.demands]).T
        cells = np.concatenate([ends[self.demand] * len(times) + self.block for ends in (src, dst)])
        cells, rows = np.unique(cells, return_inverse=True)
        self.rows = rows.reshape(2, -1)  # [2, amount]: the capacities of its two ports
        self.row_port, self.row_block = np.divmod(cells, len(times))  # [capacity]

    @cached_property
    def program(self) -> Program:
        builder = Builder()
        sizes = np.array(self.sizes, dtype=float)
        amounts = builder.columns(len(self.block))

        # No port's load in a block passes its length. A length beyond all sizes is cut, to keep the numbers moderate.
        lengths = np.minimum(np.array(self.lengths, dtype=float), 2 * sizes.sum())
        capacities = builder.rows(len(self.row_block), upper=lengths[self.row_block])
        for side in self.rows:
            builder.entries(capacities[side], amounts)

        # Each flow's amounts add up to its size.
        demands = builder.rows(len(sizes), sizes, sizes)
        builder.entries(demands[self.demand], amounts)
        return builder.build()

    @cached_property
    def unit(self) -> float:
        """The solver counts in this many ticks."""
        return 2.0 ** max(0, math.ceil(math.log2(max(self.sizes) / LARGEST_LP_NUMBER)))

    def highs(self) -> Highs:
        """Any solution would do. But an objective that sends late makes the simplex method ten times faster."""
        lower, upper = self.program.row_lower / self.unit, self.program.row_upper / self.unit
        earliness = (len(self.lengths) - self.block).astype(float)
        program = replace(self.program, cost=earliness, row_lower=lower, row_upper=upper)
        return Highs(presolve="off", solver="simplex").load(program)

    def solve(self, highs: Highs, time_limit: TimeLimit) -> Solution:
        solution = highs.solve(time_limit)
        return solution if solution.x is None else replace(solution, x=solution.x * self.unit)

    def rounded_plan(self, solution: Solution) -> Plan | None:
        if solution.x is None:
            return None
        for denominator in (1,) if self.workload.whole else USUAL_DENOMINATORS:
            rounded = np.round(solution.x * denominator)
            amounts = {n: int(rounded[n]) for n in np.flatnonzero(rounded).tolist()}
            if plan := self.plan(amounts, denominator):
                return plan
        return None

    def plan(self, amounts: Mapping[int, Exact], denominator: int = 1) -> Plan | None:
        """None unless the amounts, over this denominator, meet every constraint exactly."""
        used = list(amounts)
        columns = (self.demand[used].tolist(), self.block[used].tolist(), *self.rows[:, used].tolist())
        sent: list[Exact] = [0] * len(self.sizes)
        loads: Counter[int] = Counter()
        plan: Plan = {request.number: [] for request in self.workload.requests}
        for amount, n, b, *rows in zip(amounts.values(), *columns, strict=True):
            request, demand = self.demands[n]
            sent[n] += amount
            for row in rows:
                loads[row] += amount
                if amount < 0 or loads[row] > self.lengths[b] * denominator:
                    return None
            share = Fraction(amount, denominator) if amount % denominator else amount // denominator
            if self.workload.whole and share % 1:
                return None
            plan[request.number].append(Transfer(demand.flow, self.times[b], self.times[b + 1], share))
        return plan if sent == [size * denominator for size in self.sizes] else None

    def rounded_prices(self, ray: Floats) -> list[CapacityPrices]:
        """Candidates from the solver's dual ray, the coarsest first. `refuted_by` says whether one is a proof."""
        sizes = np.abs(ray[: len(self.row_block)])
        if not sizes.any():
            return [self._prices([])]
        return [self._prices(np.round(sizes / sizes.max() * top).astype(np.int64).tolist()) for top in PRICE_LEVELS]

    def exact_prices(self, ray: Mapping[int, Exact]) -> CapacityPrices:
        sizes = [abs(Fraction(ray.get(row, 0))) for row in range(len(self.row_block))]
        return self._prices(common_denominator(sizes)[0])

    def _prices(self, by_row: list[int]) -> CapacityPrices:
        table: dict[int, dict[int, int]] = {}
        divisor = math.gcd(*by_row)
        for row, price in enumerate(by_row):
            if price:
                table.setdefault(int(self.row_port[row]), {})[int(self.row_block[row])] = price // divisor
        return CapacityPrices(self.times, table)

    def refuted_by(self, prices: CapacityPrices) -> bool:
        """Farkas's lemma: the coflows cannot all fit if they must pay more than all capacity is worth."""
        return sum(map(prices.least_payment, self.workload.requests)) > prices.worth


def _on_a_coarser_clock(workload: Workload, time_limit: TimeLimit) -> Plan:
    """For deadlines with more digits than a float: a plan that meets them when they are rounded down."""
    # `step` ticks become one. Releases and sizes are multiples of it, so only the deadlines are rounded.
    steps = [workload.ticks // math.gcd(workload.ticks, 10**decimals) for decimals in DECIMALS_KEPT]
    step = next((step for step in steps if workload.largest_number // step < LARGEST_INT64_TIME), workload.ticks)
    requests = [
        replace(
            request,
            release=request.release // step,
            deadline=request.deadline // step,
            demands=tuple(demand._replace(size=demand.size // step) for demand in request.demands),
        )
        for request in workload.requests
    ]
    coarse = replace(workload, requests=tuple(requests), ticks=1)
    plan = _solve(coarse, time_limit) if all(request.fits_alone for request in requests) else None
    if not isinstance(plan, dict):
        raise Undecided
    return {
        coflow: [Transfer(flow, begin * step, end * step, amount * step) for flow, begin, end, amount in transfers]
        for coflow, transfers in plan.items()
    }


def _in_whole_rounds(blocks: FeasibilityLp, time_limit: TimeLimit) -> Plan | Inequality:
    """For a set that fits with rates. A MIP looks for whole amounts, and finds a small subset that has none."""
    solution = _solve_mip(blocks, time_limit)
    if plan := blocks.rounded_plan(solution):
        return plan
    if solution.infeasible:
        # Leave out each coflow without which the rest still does not fit. Not all of those that stay can be on time.
        for request in blocks.workload.requests:
            rest = blocks.workload.of(other for other in blocks.workload.requests if other is not request)
            if rest and _solve_mip(smaller := FeasibilityLp(rest), time_limit).infeasible:
                blocks = smaller
        coflows = [request.number for request in blocks.workload.requests]
        reason = {"times": blocks.times, "splits": _splits(blocks, time_limit)}
        return Inequality(dict.fromkeys(coflows, 1), len(coflows) - 1, reason)
    raise Undecided


def _solve_mip(blocks: FeasibilityLp, time_limit: TimeLimit) -> Solution:
    return Highs().load(replace(blocks.program, integer=np.ones(len(blocks.block), dtype=bool))).solve(time_limit)


def _splits(blocks: FeasibilityLp, time_limit: TimeLimit) -> list[Any]:
    """Branch on fractional amounts until prices refute every case. The tree is listed in preorder."""
    highs = blocks.highs()
    tree: list[dict[str, Any]] = []
    # Bounds on the amounts.
    cases = [(np.zeros(len(blocks.block)), np.array(blocks.lengths, dtype=float)[blocks.block])]
    while cases:
        lower, upper = cases.pop()
        highs.set_bounds(lower / blocks.unit, upper / blocks.unit)
        solution = blocks.solve(highs, time_limit)
        if solution.infeasible and solution.y is not None:
            candidates = blocks.rounded_prices(solution.y)
            prices = next((prices for prices in candidates if _refutes_case(blocks, prices, lower, upper)), None)
            if prices:
                tree.append({"prices": prices.entries()})
                continue
        if solution.x is None or len(tree) > MAX_SPLITS:
            raise Undecided
        # Split on the most fractional amount: it is at most `most`, or above. The lower case is taken first.
        n = int(np.argmax(np.abs(solution.x - np.round(solution.x))))
        most = math.floor(solution.x[n])
        if not lower[n] <= most < upper[n]:
            raise Undecided
        _, demand = blocks.demands[blocks.demand[n]]
        tree.append({"split": [demand.flow, int(blocks.block[n]), most]})
        above, below = lower.copy(), upper.copy()
        above[n], below[n] = most + 1, most
        cases += [(above, upper), (lower, below)]
    return tree


def _refutes_case(blocks: FeasibilityLp, prices: CapacityPrices, lower: Floats, upper: Floats) -> bool:
    """Whether flows that keep their amounts within these bounds must pay more than the capacity is worth."""
    cells = zip(blocks.row_port.tolist(), blocks.row_block.tolist(), strict=True)
    row_prices = np.array([prices.table.get(port, {}).get(b, 0) for port, b in cells])
    unit_price = row_prices[blocks.rows].sum(axis=0)  # [amount]: for both of its ports
    left = list(blocks.sizes)  # [flow]: what it has yet to place
    paid = 0
    # Each flow pays for its lower bounds.
    for n in np.flatnonzero(lower).tolist():
        left[blocks.demand[n]] -= int(lower[n])
        paid += int(lower[n]) * int(unit_price[n])
    if min(left) < 0:
        return True
    # It places the rest in its cheapest blocks, as far as the upper bounds allow.
    for n in np.argsort(unit_price, kind="stable").tolist():
        placed = min(left[blocks.demand[n]], int(upper[n] - lower[n]))
        left[blocks.demand[n]] -= placed
        paid += placed * int(unit_price[n])
    return any(left) or paid > prices.worth
