"""The time-indexed integer program for a sum or a maximum of costs that never fall. It is for small instances.

    python models/costs_ip.py datasets/small/s01.csv

x[f, t] says that flow f sends in round t, and waits[i, t] that coflow i is not complete before round t. For each round
in which a coflow waits, it pays what its cost rises by. Run as a script, it minimises the weighted squares of the CCTs.
"""

import sys
from collections.abc import Callable

import pyomo.environ as pyo

import coflowbench as cb


def squares(coflow: cb.Coflow, completion: int) -> float:
    return float(coflow.weight * (completion - coflow.release) ** 2)


def build(instance: cb.Instance, cost: Callable = squares, combine: str = "sum") -> pyo.ConcreteModel:
    coflows = [coflow for coflow in instance.coflows if coflow.flows]
    sides = ("in", "out") if instance.bipartite else ("node", "node")
    flows = [(i, {(sides[0], f.src), (sides[1], f.dst)}, f.size) for i, c in enumerate(coflows) for f in c.flows]
    horizon = max(c.release for c in coflows) + sum(c.size for c in coflows)
    rounds = [range(c.release + 1, horizon + 1) for c in coflows]

    m = pyo.ConcreteModel("costs")
    m.x = pyo.Var([(f, t) for f, (i, _, _) in enumerate(flows) for t in rounds[i]], domain=pyo.Binary)
    m.waits = pyo.Var([(i, t) for i in range(len(coflows)) for t in rounds[i]], domain=pyo.Binary)

    # Each flow sends all of its units, in rounds in which its coflow waits.
    m.demand, m.sending = pyo.ConstraintList(), pyo.ConstraintList()
    for f, (i, _, size) in enumerate(flows):
        m.demand.add(sum(m.x[f, t] for t in rounds[i]) == size)
        for t in rounds[i]:
            m.sending.add(m.x[f, t] <= m.waits[i, t])
    # Each port carries at most one unit in a round.
    m.capacity = pyo.ConstraintList()
    for port in sorted({port for _, ends, _ in flows for port in ends}):
        for t in range(1, horizon + 1):
            if users := [m.x[f, t] for f, (_, ends, _) in enumerate(flows) if port in ends and (f, t) in m.x]:
                m.capacity.add(sum(users) <= 1)
    # A coflow that is complete stays so.
    m.stays = pyo.ConstraintList()
    for i, t in m.waits:
        if t < horizon:
            m.stays.add(m.waits[i, t + 1] <= m.waits[i, t])

    # No coflow completes before it could alone, so its cost starts from there.
    paid = []
    for i, c in enumerate(coflows):
        alone = c.release + c.bottleneck
        rises = (float(cost(c, t) - cost(c, t - 1)) * m.waits[i, t] for t in range(alone + 1, horizon + 1))
        paid.append(float(cost(c, alone)) + sum(rises))
    if combine == "sum":
        m.cost = pyo.Objective(expr=sum(paid))
    else:
        m.largest = pyo.Var()
        m.at_most = pyo.Constraint(range(len(paid)), rule=lambda m, i: paid[i] <= m.largest)
        m.cost = pyo.Objective(expr=m.largest)
    return m


if __name__ == "__main__":
    model = build(cb.read(sys.argv[1]))
    pyo.SolverFactory("highs").solve(model, options={"mip_rel_gap": 0})
    print(pyo.value(model.cost))
