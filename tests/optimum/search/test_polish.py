"""Crossing two orders by what their LPs cost."""

import coflowbench as cb
from coflowbench.core.limits import TimeLimit
from coflowbench.optimum.search.polish import Polisher


def test_the_offspring_takes_the_better_stretch_of_each_order():
    instance = cb.Instance(cb.Coflow(n, [(0, 0, size)]) for n, size in enumerate([1, 2, 5, 9]))
    polisher, worst = Polisher(instance, TimeLimit()), cb.first_fit(instance, instance.coflows[::-1])
    assert polisher.offspring([1, 0, 2, 3]) == [1, 0, 2, 3]
    assert polisher.offspring([0, 1, 3, 2]) == [0, 1, 2, 3]
    assert polisher.improve([0, 1, 2, 3], 0, worst).cost == 1 + 3 + 8 + 17
