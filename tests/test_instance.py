"""What an instance may hold."""

import pickle
from fractions import Fraction

import pytest

import coflowbench as cb


def test_flows_add_up_and_empty_ones_go():
    instance = cb.Instance([cb.Coflow(7, [(1, 1, 2), (2, 1, 0), (1, 1, 3)], 0.1)])
    assert instance.coflows == (cb.Coflow("7", [cb.Flow("1", "1", 5)], Fraction(1, 10)),)
    assert instance.n_ports == 2
    assert pickle.loads(pickle.dumps(instance)) == instance
    with pytest.raises(AttributeError):
        instance.name = "other"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([(0, 0, -1)],), "size must be a whole"),
        (([(0, 0, 1.5)],), "size must be a whole"),
        (([(0, 0, 10**19)],), "size must be a whole"),
        (([(0,)],), "each flow must be"),
        (([], -1), "negative"),
        (([], float("nan")), "not finite"),
        (([], "1e-999999999"), "at most 30 places"),
        (([], Fraction(1, 3)), "not a decimal"),
        (([], 1, 0.5), "release must be a whole"),
    ],
)
def test_a_bad_coflow_is_refused(arguments, cause):
    with pytest.raises(cb.InputError, match=cause):
        cb.Coflow("c", *arguments)


def test_a_bad_instance_is_refused():
    with pytest.raises(cb.InputError, match="two coflows have the id 'c'"):
        cb.Instance([cb.Coflow("c", []), cb.Coflow("c", [])])
    with pytest.raises(cb.InputError, match="above the limit"):
        cb.Instance([cb.Coflow("c", [(n, 0, 10**15) for n in range(10_000)])])
    with pytest.raises(cb.InputError, match="to itself"):
        cb.Instance([cb.Coflow("c", [(1, 1)])], bipartite=False)
