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


def two_coflows(deadline=None):
    return cb.Instance([cb.Coflow("a", [(1, 2, 3)], 0.5, 2, deadline), cb.Coflow("b", [(1, 1), (2, 1, 4)])])


def test_deadlines_are_exact_and_follow_their_coflows():
    instance = two_coflows(5.1)
    assert instance.deadlines == (Fraction(51, 10), None)
    assert instance.select([1, 0]).deadlines == (None, Fraction(51, 10))
    assert cb.Instance(instance.coflows) == pickle.loads(pickle.dumps(instance)) == instance != two_coflows()
    with pytest.raises(cb.InputError, match=r"coflow 'a': its deadline 1\.5 is before its release 2"):
        two_coflows(1.5)


def test_only_the_second_digest_sees_deadlines():
    released = "c896a078d03ffe18fe5eb0082110d0cb01856bdd5cc456cc38cf6e0ab920e3f0"  # as version 0.1.0 computes it
    assert two_coflows().digest == two_coflows(5).digest == two_coflows().digest_with_deadlines == released
    assert len({two_coflows(deadline).digest_with_deadlines for deadline in (None, 5, 5.0, 6)}) == 3


def test_a_coflow_knows_its_size_and_its_bottleneck():
    coflow = cb.Coflow("c", [("a", "b", 2), ("b", "c", 3), ("a", "c", 1)])
    assert (coflow.size, coflow.bottleneck) == (6, 4)
    assert cb.Instance([coflow]).coflows[0].bottleneck == 4
    assert cb.Instance([coflow], bipartite=False).coflows[0].bottleneck == 5
    assert (cb.Coflow("empty", []).size, cb.Coflow("empty", []).bottleneck) == (0, 0)
