"""Compiled code stays inside its arrays, and does not depend on its cache."""

import errno
import pickle
from random import Random

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile
from oracles import by_release

import coflowbench as cb
from coflowbench.commands.search.estimates import estimate
from coflowbench.commands.search.genomes import Gene, Space
from coflowbench.commands.search.mutations import mutate
from coflowbench.core.bitsets import fit_bitsets
from coflowbench.core.compiled import OutOfRange, compiled
from coflowbench.core.limits import TimeLimit
from coflowbench.lp.value import solve_lp
from coflowbench.optimum.bounds import knapsack
from coflowbench.optimum.bounds import prefixes as restricted


def double(n):
    return 2 * n


def test_a_cache_that_is_full_or_damaged_is_not_fatal(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert compiled(double)(1) == 2
    again = compiled(double)
    assert again(2) == 4 and again.stats.cache_hits
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert compiled(double)(3) == 6
    index.write_bytes(pickle.dumps(numba.__version__) + b"ccoflowbench.compiled\nTypeOfAnOlderRelease\n.")
    assert compiled(double)(3) == 6
    index.unlink()
    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert compiled(double)(4) == 8


@pytest.mark.parametrize(
    "space",
    [Space(12, 1, 61), Space(12, 2, 30, releases=True), Space(3, 3, 61, bipartite=False), Space(4, 1000, 40)],
    ids=["one port", "releases", "general", "many ports"],
)
def test_the_estimates_are_right_up_to_their_limits(space):
    random, genome = Random(0), ()
    half = (Gene(1, 0, ((0, int(not space.bipartite), space.max_units // 2),)),) * 2  # parallel flows widen windows
    walk = [genome := mutate(space, genome, random) for _ in range(200)]
    for genome in [half, *walk[::40]]:
        found = estimate(genome, space.max_ports, space.bipartite)
        lp = solve_lp(space.instance(genome), TimeLimit()).value
        assert found.lp == pytest.approx(float(lp.lower), rel=1e-4) and found.lower <= found.upper <= found.rounded


@pytest.mark.parametrize("gene", [Gene(1, 0, ((0, 0, 63),)), Gene(1, 60, ((0, 0, 3),)), Gene(1, 0, ((0, 2, 1),))])
def test_the_estimates_refuse_what_does_not_fit(gene):
    with pytest.raises(OutOfRange):
        estimate((gene,), 2, True)


@pytest.mark.parametrize(("port", "size", "release"), [(2, 1, 0), (-1, 1, 0), (1, 60, 0), (1, 1, 999), (1, 999, 0)])
def test_first_fit_refuses_what_does_not_fit(port, size, release):
    with pytest.raises(OutOfRange):
        fit_bitsets(*(np.array([value] * 3) for value in (0, port, size, release)), 2, 60)


@pytest.mark.parametrize(
    ("module", "kernel", "arrays"),
    [(knapsack, "_branch", (0, 1, 2, 6, 7, 8, 9)), (restricted, "_extend", (1, 3, 4, 5, 6, 8, 9, 11))],
    ids=["branch", "extend"],
)
def test_the_tables_kernels_refuse_each_array_that_is_too_short(module, kernel, arrays, monkeypatch):
    real, calls = getattr(module, kernel), []
    monkeypatch.setattr(module, kernel, lambda *arguments: (calls.append(arguments), real(*arguments))[1])
    instance = by_release(cb.generate(coflows=7, max_release=9))
    restricted.TableBuilder(instance, TimeLimit()).build(10**6, 100, TimeLimit())
    for n in arrays:
        arguments = list(calls[-1])
        arguments[n] = arguments[n][:1].copy()
        with pytest.raises(OutOfRange):
            real(*arguments)
