"""Random instances."""

from collections import Counter
from itertools import pairwise
from random import Random
from statistics import mean, stdev

import pytest

import coflowbench as cb
from coflowbench.core import generators


@pytest.mark.parametrize("family", generators.FAMILIES)
def test_the_arrays_are_those_of_the_coflows_that_were_drawn(family):
    random, draw = Random(5), generators.FAMILIES[family]
    drawn = [
        cb.Coflow(f"c{i}", list(draw(random, 12, 9)), random.randint(1, 10), random.randint(0, 7)) for i in (1, 2, 3)
    ]
    assert cb.generate(family, coflows=3, ports=12, max_size=9, max_release=7, seed=5) == cb.Instance(drawn)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ({"max_size": 10**400}, "largest size"),
        ({"max_weight": 10**15 + 1}, "largest weight"),
        ({"max_release": 10**19}, "largest release"),
        ({"ports": 10**30}, "could pass the limit"),
        ({"coflows": 10**7, "ports": 1}, r"need about 3\.3 GB of memory, and there are 2\.0 GB"),
    ],
)
def test_sizes_are_checked_before_anything_is_drawn(sizes, cause, monkeypatch):
    monkeypatch.setattr(generators, "_memory", lambda: 2**31)
    monkeypatch.delattr(generators, "Random")
    with pytest.raises(cb.InputError, match=cause):
        cb.generate("mapreduce", **sizes)


def test_drawing_stops_at_the_limit_on_rounds():
    assert cb.generate("parallel", max_size=10**15).units == 10**15
    with pytest.raises(cb.InputError, match="add up to more than"):
        cb.generate("dense", coflows=10**4, ports=10, max_size=10**15)


def test_coflowsim_has_its_four_classes_in_their_shares():
    classes = Counter()
    for coflow in cb.generate("coflowsim", coflows=3000, ports=9, seed=1).coflows:
        mappers, reducers = ({flow[end] for flow in coflow.flows} for end in (0, 1))
        sizes = {(flow.dst, flow.size) for flow in coflow.flows}
        assert len(coflow.flows) == len(mappers) * len(reducers) and len(sizes) == len(reducers)
        least, most = sorted(map(len, (mappers, reducers)))
        largest = max(size for _, size in sizes)
        assert (most <= 5 or least >= 5) and largest <= 1000
        classes[most > 5, largest > 10] += 1
    expected = {(False, False): 41, (False, True): 29, (True, False): 9, (True, True): 21}
    assert {key: count / 30 for key, count in classes.items()} == pytest.approx(expected, abs=3)


def test_dcoflow_has_single_flows_and_wide_coflows_of_normal_sizes():
    coflows = cb.generate("dcoflow", coflows=2000, ports=9, unit=0.001).coflows
    assert {len(coflow.flows) for coflow in coflows} == {1, 6, 7, 8, 9}
    single, wide = ([f.size for c in coflows if (len(c.flows) > 1) == many for f in c.flows] for many in (False, True))
    assert len(single) == pytest.approx(1200, abs=70)
    assert [mean(single), mean(wide)] == pytest.approx([1000, 800], rel=0.02)
    assert [stdev(single), stdev(wide)] == pytest.approx([200, 160], rel=0.06)


def test_sample_folds_the_ports_and_rounds_the_sums_up(cli, tmp_path):
    (tmp_path / "trace.csv").write_text("coflow,src,dst,size\na,h0,h1,0.3\na,h2,h10,0.4\nb,h1,h2,5\n")
    cli("generate", "sample", "--trace", "trace.csv", "--ports", 2, "--coflows", 30, "--unit", 0.25, "--out", "x.csv")
    assert {coflow.flows for coflow in cb.read(tmp_path / "x.csv").coflows} == {(("0", "1", 3),), (("1", "0", 20),)}


@pytest.mark.parametrize("load", [0.4, 1.5])
def test_arrivals_are_poisson_at_the_load_and_change_nothing_else(load):
    same = {"family": "sparse", "coflows": 3000, "ports": 6, "max_size": 1000}
    offline, online = cb.generate(**same), cb.generate(**same, load=load, slack=(1, 2))
    assert [(c.flows, c.weight) for c in online.coflows] == [(c.flows, c.weight) for c in offline.coflows]
    waits = [later.release - earlier.release for earlier, later in pairwise(online.coflows)]
    assert online.units / (6 * sum(waits)) == pytest.approx(load, rel=0.06)
    assert min(waits) >= 0 and stdev(waits) == pytest.approx(mean(waits), rel=0.08)
    assert all(coflow.deadline > coflow.release for coflow in online.coflows)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"load": 0}, "above 0"),
        ({"load": float("nan")}, "not finite"),
        ({"load": 1e-25}, "puts a release above the limit"),
        ({"load": 1, "max_release": 3}, "--load and --max-release"),
        ({"family": "parallel", "load": 1}, "fixed construction"),
        ({"family": "coflowsim", "max_size": 9}, "--unit scales them"),
        ({"family": "coflowsim", "unit": 1e-25}, "add up to more than"),
        ({"unit": 2}, "--unit is not for uniform"),
        ({"family": "sample"}, "needs a --trace"),
        ({"family": "sample", "trace": "a.csv"}, "such as `read` returns"),
        ({"trace": cb.generate()}, "for the family sample"),
    ],
)
def test_an_option_without_a_meaning_is_refused(options, cause):
    with pytest.raises(cb.InputError, match=cause):
        cb.generate(**options)
