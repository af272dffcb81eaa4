"""Rechecks a lower bound on the optimum, group by group, and the proofs by the ordering LP and by leaders.

A certificate lists disjoint groups of coflows. Leaving coflows out never raises the others' cost, so
the groups' bounds add up.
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


def optimum_lower(instance: Instance, parts: Any) -> Fraction:
    with well_formed("the optimum's lower bound"), budget_for(instance, parts):
        require_disjoint(instance, parts)
        total = Fraction(0)
        for part in parts:
            group = group_of(instance, part)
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
        unit, columns = fraction(part["unit"]), loads_of(group).T.tolist()
        require(len(part["multipliers"]) == len(weights), "each coflow needs its multipliers")
        hold(objects=len(weights) ** 2 // 2)
        spend(turns=len(weights) * (len(weights) + sum(map(len, part["multipliers"]))) // 2)
        pairs = []  # pairs[j][i] is what j pays if i completes no later
        for j, entries in enumerate(part["multipliers"]):
            row, used = [0] * len(weights), 0
            for port, multiplier in entries:
                used += whole(multiplier)
                row = [a + multiplier * load for a, load in zip(row, columns[whole(port, len(columns))], strict=True)]
            require(unit * used <= weights[j], f"coflow {j}'s multipliers exceed its weight")
            pairs.append(row)
            paid = sum(min(row[i], pairs[i][j]) for i in range(j + 1))
            bound += unit * (paid + used * (min(releases) - releases[j] - alone[j]))
    return math.ceil(bound)


# Rechecks the port bound of a few leaders, to which the group's other coflows lend their load.
#
# The first `count` coflows lead, and W is their weight. If a lender s completes before a leader j, its
# load counts towards j's time. If not, s waits at least C_j - a_s, where a_s is when it could complete
# alone. So on each port, s may be counted with the smaller of its load and w_s (t - a_s) / W, for any
# t <= C_j. What all leaders gain wrongly from that is at most what s pays for waiting.
#
# Weights are rounded down to multiples of 2**shift, and t to a multiple of `step`.


MAX_STEPS, MAX_PORTS, MAX_SHIFT = 4096, 120, 256
"""Limits that keep the check's time and memory small."""
SETS_AT_ONCE = 1000


def leaders_bound(group: Instance, proof: Any) -> int:
    """In whole weights. Orders that cannot cost less than the proof's `ceiling` are not followed to their end."""
    k, shift = whole(proof["count"], group.n_coflows + 1), whole(proof["shift"], MAX_SHIFT)
    step, cutoff = whole(proof["step"]), whole(proof["ceiling"], 2**62)
    rounded, alone = [weight >> shift for weight in group.whole_weights], group.solo_completions
    require(sum(rounded) * (int(group.releases.max()) + int(group.degree.max())) < 2**61, "the weights are too large")
    require(sum(rounded[:k]) > 0 and step > 0, "the leaders' weight or the step is zero")
    weights, releases = np.array(rounded), group.releases[:k]
    ports = np.unique(wholes(proof["ports"], group.n_ports))
    require(len(ports) <= MAX_PORTS, "too many ports for the leaders' table")
    loads = loads_of(group)[:, ports]
    makespan, cost_to_go = port_table(loads[:k], releases, rounded[:k])
    require(makespan[-1] // step < MAX_STEPS, "the step is too short")

    # lent[n, i, port] is counted at the time n * step, in the window from leader i's release on.
    in_window = group.releases[k:] >= releases[:, None]
    n_times = int(makespan[-1]) // step + 1
    spend(n_times * (30_000 + 4 * loads.size + 2 * in_window.size + in_window.size * len(ports) // 8))
    lent = []
    for time in range(0, int(makespan[-1]) + 1, step):
        affordable = weights[k:] * np.maximum(time - alone[k:], 0) // weights[:k].sum()
        # Sums of loads are below 2**53, so floats hold them exactly.
        lent.append(in_window.astype(float) @ np.minimum(loads[k:], affordable[:, None]))
    lent_at = np.array(lent).astype(np.int64)

    def times(sets: np.ndarray) -> np.ndarray:
        latest, later_load = makespan[sets], np.zeros((len(sets), loads.shape[1]), dtype=np.int64)
        for i in reversed(range(k)):
            later_load += (sets >> i & 1)[:, None] * loads[i]
            end = releases[i] + (later_load + lent_at[makespan[sets] // step, i]).max(axis=1)
            latest = np.maximum(latest, np.where(releases[i] < makespan[sets], end, 0))
        return np.asarray(latest)

    sets, spent = np.zeros((2, 1), dtype=np.int64)
    for _ in range(k):
        spend(100_000 + 20 * k * len(sets))
        entry, i = np.nonzero(~sets[:, None] >> np.arange(k) & 1)
        larger = sets[entry] | 1 << i
        hopeful = spent[entry] + weights[i] * makespan[larger] + cost_to_go[larger] < cutoff
        entry, i = entry[hopeful], i[hopeful]
        sets, place = np.unique(larger[hopeful], return_inverse=True)
        spend(100 * len(entry) + k * (20_000 + len(sets) * (100 + 4 * len(ports))))
        ends = np.concatenate([times(some) for some in np.array_split(sets, len(sets) // SETS_AT_ONCE + 1)])
        costs, spent = spent[entry] + weights[i] * ends[place], np.full(len(sets), cutoff)
        np.minimum.at(spent, place, costs)
    waiting = int(spent.min(initial=cutoff)) - int(weights[:k] @ alone[:k])
    return sum(w * time for w, time in zip(group.whole_weights, alone.tolist(), strict=True)) + (waiting << shift)
