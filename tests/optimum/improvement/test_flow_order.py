"""Annealing on the order of flows, against first fit and the checker."""

import numpy as np
import pytest
from oracles import recount, tiny

import coflowbench as cb
from coflowbench.core.compiled import OutOfRange
from coflowbench.core.first_fit import fit_flows
from coflowbench.core.schedule import check
from coflowbench.optimum.improvement.flow_order import FlowMoves, anneal_flows, can_anneal, flows_of


def test_the_annealed_flows_cost_what_first_fit_says():
    for seed in range(40):
        instance = tiny(seed, coflows=6, units=200, releases=[0, 3, 64, 70], bipartite=seed % 3 > 0)
        if can_anneal(instance) and instance.relative_weights.any():
            flows, order = flows_of(instance), np.arange(instance.n_flows)
            cost = anneal_flows(flows, order, FlowMoves(), 1.0, 100, seed)
            schedule = check(instance, *fit_flows(instance, order))
            assert cost == pytest.approx(flows.weights @ schedule.completion) and recount(schedule), seed


def test_the_kernel_refuses_too_few_rounds():
    instance = cb.generate("dense", coflows=3, ports=3, max_size=90, max_release=5)
    flows = flows_of(instance)
    with pytest.raises(OutOfRange):
        anneal_flows(flows._replace(busy=flows.busy[:, :1].copy()), np.arange(instance.n_flows), FlowMoves(), 1.0, 1, 0)
