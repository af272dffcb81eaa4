"""First fit, against the paper's description."""

import pytest
from oracles import ports_of, tiny

import coflowbench as cb
from coflowbench.core import first_fit as module

TWO = cb.Instance([cb.Coflow("a", [("p", "q", 2)], 2), cb.Coflow("b", [("r", "q")], "0.5", 1)])


@pytest.mark.parametrize("compiled", [False, True])
def test_first_fit_is_algorithm_1_unit_by_unit(compiled, monkeypatch):
    monkeypatch.setattr(module, "COMPILED_FLOWS", 0 if compiled else 10**9)
    for seed in range(60):
        instance = tiny(seed, units=400 if seed % 2 else 20, releases=[0, 3, 63, 64, 130], bipartite=seed % 3 > 0)
        order, busy, expected = instance.coflows[::-1], set(), set()
        for coflow in order:
            for flow in (each for each in coflow.flows for _ in range(each.size)):
                time = coflow.release + 1
                while any((port, time) in busy for port in ports_of(instance, flow)):
                    time += 1
                busy |= {(port, time) for port in ports_of(instance, flow)}
                expected.add((coflow.id, flow.src, flow.dst, time))
        runs = cb.first_fit(instance, order).runs()
        assert {(*run[:3], run.start + n) for run in runs for n in range(run.length)} == expected


@pytest.mark.parametrize(
    ("order", "cause"), [("a", "leaves out"), ("aab", "twice"), ("abz", "unknown"), ([0, 1], "ids")]
)
def test_an_order_names_each_coflow_once(order, cause):
    with pytest.raises(cb.InputError, match=cause):
        cb.first_fit(TWO, order)
