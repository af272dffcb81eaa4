"""Rechecks a lower bound on the optimum of one switch, group by group.

A certificate lists disjoint groups of coflows. Leaving coflows out never raises the others' cost, so
the groups' bounds add up. A group's keys say which kind of proof it has. The proofs by the ordering LP
and by leaders are checked here, and the others in files of their own.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from coflowbench.certificates.budget import budget_for, hold, spend
from coflowbench.certificates.port_prices import prices_bound
from coflowbench.certificates.port_shares import shares_bound
from coflowbench.certificates.port_table import loads_of, port_table
from coflowbench.certificates.reading import fraction, require, well_formed, whole, wholes
from coflowbench.certificates.trees import tree_bound
from coflowbench.core.instance import Instance
from coflowbench.core.interval import short

MAX_STEPS, MAX_PORTS, MAX_SHIFT = 4096, 120, 256
"""Limits that keep the time and memory of the leaders' check small."""
SETS_AT_ONCE = 1000


def optimum_lower(instance: Instance, parts: Any) -> Fraction:
    with well_formed("the optimum's lower bound"), budget_for(instance, parts):
        require_disjoint(instance, parts)
        total = Fraction(0)
        for part in parts:
            group = group_of(instance, part)
            # In rounds and whole weights every cost is whole, so each kind of bound may be rounded up.
            if "trees" in part:
                total += group.cost_unit * tree_bound(group, part)
            elif "leaders" in part:
                total += group.cost_unit * leaders_bound(group, part["leaders"])
            elif "groups" in part:
                total += optimum_lower(group, part["groups"])
            elif "prices" in part or "shares" in part:
                total += group.cost_unit * math.ceil(lagrangian_bound(group, part))
            else:
                total += group.cost_unit * _ordering_bound(group, part)
            total = short(total)
        return total


def group_of(instance: Instance, part: Any) -> Instance:
    """The part's coflows, as an instance of their own."""
    group = instance.select(part["coflows"])
    spend(200_000 + 2000 * group.n_coflows + 200 * group.n_flows + 10 * instance.n_ports)
    return group


def require_disjoint(instance: Instance, parts: Any) -> None:
    listed = [whole(i, instance.n_coflows) for part in parts for i in part["coflows"]]
    require(len(set(listed)) == len(listed), "a coflow is counted twice")
    require(all(instance.flows_of(i) for i in listed), "a coflow without flows is counted")


def lagrangian_bound(group: Instance, part: Any) -> Fraction:
    """In whole weights. These two kinds of proof hold with rates too."""
    if "prices" in part:
        return prices_bound(group, part)
    return shares_bound(group, part, last_rounds=True) / group.common_weight


def _ordering_bound(group: Instance, part: Any) -> int:
    """The dual of the ordering LP. Without multipliers, this is each coflow's cost if it were alone.

    For each port, C_j is at least the first release plus the load of j and of the coflows before it.
    Each multiplier weighs one such inequality. The rest of w_j weighs C_j >= r_j + its largest load.
    """
    weights, releases, alone = group.whole_weights, group.releases.tolist(), group.bottlenecks.tolist()
    bound = Fraction(sum(w * (r + load) for w, r, load in zip(weights, releases, alone, strict=True)))
    if "multipliers" in part:
        unit = fraction(part["unit"])
        columns = loads_of(group).T.tolist()  # [port][coflow]
        require(len(part["multipliers"]) == len(weights), "each coflow needs its multipliers")
        hold(objects=len(weights) ** 2 // 2)
        spend(turns=len(weights) * (len(weights) + sum(map(len, part["multipliers"]))) // 2)
        pairs = []  # pairs[j][i] is what j pays if i completes no later
        for j, entries in enumerate(part["multipliers"]):
            row = [0] * len(weights)
            used = 0
            for port, multiplier in entries:
                used += whole(multiplier)
                row = [a + multiplier * load for a, load in zip(row, columns[whole(port, len(columns))], strict=True)]
            # The inequalities may use up w_j, but no more, so that their sum is at most the cost.
            require(unit * used <= weights[j], f"coflow {j}'s multipliers exceed its weight")
            pairs.append(row)
            # Of two coflows, one completes no later than the other, so the pair pays at least the less of the two ways
            # round. With i = j, this is j's own load.
            paid = sum(min(row[i], pairs[i][j]) for i in range(j + 1))
            # The weight that is used counts from the first release, in place of the time alone that `bound` began with.
            bound += unit * (paid + used * (min(releases) - releases[j] - alone[j]))
    return math.ceil(bound)


def leaders_bound(group: Instance, proof: Any) -> int:
    """The port bound of a few coflows, raised by some of the others' load. It counts in whole weights.

    The first `count` coflows are the leaders, and W is their weight. If another coflow s completes before a leader j,
    its load counts towards j's time. If not, s waits at least C_j - a_s, where a_s is when it could complete alone.
    So on each port, s may lend the leaders the smaller of its load and w_s (t - a_s) / W, for any t <= C_j. What all
    leaders gain wrongly from that is at most what s pays for waiting.

    Weights are rounded down to multiples of 2**shift, and t to a multiple of `step`. Both only lower the bound.
    Orders that cannot cost less than the proof's `ceiling` are not followed to their end.
    """
    k = whole(proof["count"], group.n_coflows + 1)
    shift = whole(proof["shift"], MAX_SHIFT)
    step = whole(proof["step"])
    cutoff = whole(proof["ceiling"], 2**62)
    rounded = [weight >> shift for weight in group.whole_weights]
    require(sum(rounded) * (int(group.releases.max()) + int(group.degree.max())) < 2**61, "the weights are too large")
    require(sum(rounded[:k]) > 0 and step > 0, "the leaders' weight or the step is zero")
    weights = np.array(rounded)
    releases = group.releases[:k]

    # Leaving ports out only drops constraints, so any choice of them is valid.
    ports = np.unique(wholes(proof["ports"], group.n_ports))
    require(len(ports) <= MAX_PORTS, "too many ports for the leaders' table")
    loads = loads_of(group)[:, ports]  # [coflow, listed port]
    makespan, cost_to_go = port_table(loads[:k], releases, rounded[:k])  # [set of leaders], with nothing lent
    require(makespan[-1] // step < MAX_STEPS, "the step is too short")
    lent = _lent_loads(group, k, weights, loads, range(0, int(makespan[-1]) + 1, step))

    def times(sets: np.ndarray) -> np.ndarray:
        """The makespans of these sets of leaders, with the load that is lent at their plain makespans."""
        latest = makespan[sets]
        later_load = np.zeros((len(sets), len(ports)), dtype=np.int64)  # [set, port], of its members from i on
        for i in reversed(range(k)):
            later_load += (sets >> i & 1)[:, None] * loads[i]
            end = releases[i] + (later_load + lent[makespan[sets] // step, i]).max(axis=1)
            # The load must fit between this release and the set's completion, if that is known to come later.
            latest = np.maximum(latest, np.where(releases[i] < makespan[sets], end, 0))
        return np.asarray(latest)

    # A dynamic program adds one leader at a time. spent[n] is the least cost of completing sets[n] first.
    sets = np.zeros(1, dtype=np.int64)
    spent = np.zeros(1, dtype=np.int64)
    for _ in range(k):
        spend(100_000 + 20 * k * len(sets))
        entry, i = np.nonzero(~sets[:, None] >> np.arange(k) & 1)  # each set, with each leader that it lacks
        larger = sets[entry] | 1 << i
        # Lending only adds cost. So an order that reaches the cutoff with the plain table can be dropped.
        below_cutoff = spent[entry] + weights[i] * makespan[larger] + cost_to_go[larger] < cutoff
        entry, i = entry[below_cutoff], i[below_cutoff]
        sets, place = np.unique(larger[below_cutoff], return_inverse=True)
        spend(100 * len(entry) + k * (20_000 + len(sets) * (100 + 4 * len(ports))))
        ends = np.concatenate([times(some) for some in np.array_split(sets, len(sets) // SETS_AT_ONCE + 1)])
        costs = spent[entry] + weights[i] * ends[place]
        spent = np.full(len(sets), cutoff)
        np.minimum.at(spent, place, costs)

    # The program bounds all waiting beyond the times alone, in rounded weights. Those times count with the real ones.
    alone = group.solo_completions
    waiting = int(spent.min(initial=cutoff)) - int(weights[:k] @ alone[:k])
    cost_alone = sum(w * time for w, time in zip(group.whole_weights, alone.tolist(), strict=True))
    return cost_alone + (waiting << shift)


def _lent_loads(group: Instance, k: int, weights: np.ndarray, loads: np.ndarray, times: range) -> np.ndarray:
    """[n, i, port]: the units that are lent at times[n], by the other coflows that are released with leader i or later.

    The first k coflows are the leaders.
    """
    in_window = group.releases[k:] >= group.releases[:k, None]  # [leader, other coflow]
    spend(len(times) * (30_000 + 4 * loads.size + 2 * in_window.size + in_window.size * loads.shape[1] // 8))
    lent = []
    for time in times:
        waited = np.maximum(time - group.solo_completions[k:], 0)  # [other coflow], if it is not complete by then
        affordable = weights[k:] * waited // weights[:k].sum()
        # Sums of loads are below 2**53, so floats hold them exactly.
        lent.append(in_window.astype(float) @ np.minimum(loads[k:], affordable[:, None]))
    return np.array(lent).astype(np.int64)
