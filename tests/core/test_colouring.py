"""Edge colouring."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import coflowbench as cb
from coflowbench.core.colouring import colour_blocks
from coflowbench.core.limits import TimeLimit


@given(st.integers(0, 10**6), st.sampled_from([5, 10**9]))
def test_colouring_takes_the_largest_degree(seed, size):
    instance = cb.generate("uniform", coflows=3, ports=5, max_size=size, seed=seed)
    flows, zeros = np.arange(instance.n_flows), np.zeros(instance.n_flows, dtype=int)
    schedule = colour_blocks(instance, flows, zeros, instance.size, zeros, TimeLimit())
    assert schedule.completion.max() == instance.degree.max()
    assert len(schedule.flow) <= 6 * instance.n_flows + 50
