"""Rechecks a lower bound on the optimum with rates. Costs need not be whole here, so nothing is rounded up.

A certificate lists disjoint groups of coflows, whose bounds add up. Only the kinds of proof that are named here
are known to hold in continuous time.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple

from coflowbench.certificates.budget import budget_for, spend
from coflowbench.certificates.optimum import group_of, lagrangian_bound, optimum_lower, require_disjoint
from coflowbench.certificates.port_table import loads_of, port_table
from coflowbench.certificates.reading import fraction, require, well_formed, whole
from coflowbench.core.instance import Instance
from coflowbench.core.interval import short

NEVER_ROUNDED = {"coflows"}, {"coflows", "leaders"}
"""Each kind of proof is known by its keys. These use only the ports' loads, and round no bound up."""
ROUNDED_UP = {"coflows", "multipliers", "unit"}
"""The ordering LP holds with rates, but its check in rounds ends by rounding up."""
LAGRANGIAN = {"coflows", "unit", "times", "prices", "parts", "splits", "costs"}, {"coflows", "denominator", "shares"}
PORT_TABLES = {"coflows", "trees"}, {"coflows", "trees", "suffixes"}, {"coflows", "trees", "front"}
"""A table without trees bounds what any order costs on the ports alone, and no schedule with rates is cheaper than its
order. Those costs are whole even here, so a table may round them up. Its dominating pairs hold too, as the exchange of
two coflows' service on a pair of ports needs no rounds.
"""


def rates_lower(instance: Instance, parts: Any) -> Fraction:
    with well_formed("the lower bound with rates"), budget_for(instance, parts):
        require_disjoint(instance, parts)
        total = Fraction(0)
        for part in parts:
            group, kind = group_of(instance, part), set(part)
            if kind == {"coflows", "orders"}:
                total += group.cost_unit * _Orders(group).bound(part["orders"], [], Fraction(0))
            elif kind == {"coflows", "groups"}:
                total += rates_lower(group, part["groups"])
            elif kind in LAGRANGIAN:
                total += group.cost_unit * lagrangian_bound(group, part)
            elif kind in PORT_TABLES:
                require(part["trees"] == [], "a proof with trees of the order search does not hold with rates")
                total += optimum_lower(instance, [part])
            elif kind == ROUNDED_UP:
                # Rounding up has added less than one unit of cost, so taking one off is safe.
                total += optimum_lower(instance, [part]) - group.cost_unit
            else:
                require(kind in NEVER_ROUNDED, f"a proof with {sorted(kind)} does not hold with rates")
                total += optimum_lower(instance, [part])
            total = short(total)
        return total


class _RateWindow(NamedTuple):
    coflow: int
    release: int  # the last one before it completes
    low: int
    high: int


class _Orders:
    """A tree over the orders of completion. A child [i, n, node] says that coflow i comes next, and completes after
    the n-th distinct release but no later than the next. A case that the tree leaves out gets the port bound alone.
    """

    def __init__(self, group: Instance) -> None:
        self.group, self.weights = group, group.whole_weights
        self.makespan, self.cost_to_go = port_table(loads_of(group), group.releases, self.weights)
        self.releases = sorted(set(group.releases.tolist()))
        # An optimal schedule keeps some port full from the last release on, so it ends by the horizon.
        self.limits = [*self.releases[1:], group.horizon]

    def bound(self, node: Any, steps: list[_RateWindow], paid: Fraction) -> Fraction:
        """On the schedules that begin with these steps, which cost at least `paid`."""
        spend(turns=10 * (len(self.weights) - len(steps)) * len(self.releases) + 50)
        if steps and "prices" in node:
            paid = max(paid, self._priced(steps, node["prices"], fraction(node["unit"])))
        members = sum(1 << step.coflow for step in steps)
        last = steps[-1] if steps else _RateWindow(0, 0, 0, 0)
        listed = {(whole(i), whole(n)): child for i, n, child in node.get("children", ())}
        # Every schedule takes one of the next steps, so it costs at least the cheapest case.
        cases = []
        for i in (i for i in range(len(self.weights)) if not members >> i & 1):
            larger = members | 1 << i
            for n, (release, high) in enumerate(zip(self.releases, self.limits, strict=True)):
                low = max(int(self.makespan[larger]), last.low, release)
                # No schedule is in a case that goes back in time, or whose range is empty.
                if release < last.release or low > high:
                    continue
                cost = paid + self.weights[i] * low
                if (i, n) in listed:
                    cases.append(self.bound(listed[i, n], [*steps, _RateWindow(i, release, low, high)], cost))
                else:
                    cases.append(cost + int(self.cost_to_go[larger]))
        return max(paid + int(self.cost_to_go[members]), min(cases, default=paid))

    def _priced(self, steps: list[_RateWindow], entries: Any, unit: Fraction) -> Fraction:
        """The steps' least cost if a port's load in a block may pass the block's length, at a price for each unit.

        The blocks lie between the steps and their coflows' releases. A real schedule passes none, and so pays nothing.
        """
        group, releases = self.group, self.group.releases.tolist()
        arrivals = sorted({releases[step.coflow] for step in steps})
        events: list[tuple[int, int, int]] = []  # weight, earliest and latest time
        released = {}  # time of a release -> event
        completed = {}  # coflow -> event
        for step in steps:
            while arrivals and arrivals[0] <= step.release:
                time = arrivals.pop(0)
                released[time] = len(events)
                events.append((0, time, time))
            completed[step.coflow] = len(events)
            events.append((self.weights[step.coflow], step.low, step.high))

        n_flows = sum(len(group.flows_of(step.coflow)) for step in steps)
        spend(30 * group.n_flows + 20 * len(events) * group.n_ports, turns=len(events) * (n_flows // 2 + 50))
        prices = [[0] * group.n_ports for _ in events[1:]]
        for block, port, price in entries:
            prices[whole(block, len(prices))][whole(port, group.n_ports)] = whole(price)
        src, dst, size = group.src.tolist(), group.dst.tolist(), group.size.tolist()
        # Each unit pays for its two ports, in the cheapest block between its release and its completion.
        paid = 0
        for i, end in completed.items():
            allowed = prices[released[releases[i]] : end]
            for f in group.flows_of(i):
                paid += size[f] * min(block[src[f]] + block[dst[f]] for block in allowed)
        # The blocks' lengths are refunded. The cost is then linear in each event's time, and least at an end.
        total = unit * paid
        worth = [0, *map(sum, prices), 0]  # of one unit of time before and after each event
        for n, (weight, *times) in enumerate(events):
            total += min((weight + unit * (worth[n + 1] - worth[n])) * time for time in times)
        return total
