"""The constructions of docs/theory.md have the values that it states."""

from collections import Counter
from fractions import Fraction
from itertools import combinations
from math import comb

import pytest
from oracles import brute_force

import coflowbench as cb


def values(family, size):
    result = cb.gap(cb.generate(family, max_size=size), "fukunaga")
    return result.lp.exact, result.opt.exact, result.algorithms["fukunaga"].cost


CLOSED_FORMS = {  # the LP's value, the optimum and the cost of Algorithm 1
    "parallel": lambda n: (Fraction(n + 1, 2), n, n),
    "triangle": lambda n: (n + Fraction(1, 2), 3 * n, 3 * n),
    "first-fit-trap": lambda n: (Fraction(n + 1, 2), n, 2 * n - 1),
    "tie-trap": lambda n: (Fraction((n + 1) ** 2, 2), n * (n + 3) // 2, 2 * n**2 + n - 2),
}


@pytest.mark.parametrize(("family", "form"), CLOSED_FORMS.items(), ids=CLOSED_FORMS)
def test_the_closed_forms(family, form):
    assert brute_force(cb.generate(family, max_size=2)) == form(2)[1]
    assert [values(family, n) for n in (2, 3, 5)] == [form(n) for n in (2, 3, 5)]


def test_the_first_fit_trap_nears_the_factor_4(cli):
    cli("generate", "first-fit-trap", "--max-size", 30, "--out", "trap.csv")
    found = cli("gap", "trap.csv", "-a", "fukunaga", "--format", "json").first["algorithms"]["fukunaga"]
    assert Fraction(found["lp_ratio"]["exact"]) == Fraction(118, 31) > 3.8


def test_algorithm_1_falls_into_the_release_trap():
    instance = cb.generate("release-trap", max_size=2)
    result = cb.gap(instance, "fukunaga")
    found = result.algorithms["fukunaga"]
    assert result.lp.exact == 2 * sum(c.weight for c in instance.coflows)
    assert found.schedule.completions["heavy"] == 5 and found.ratio.exact > 2.49


@pytest.mark.parametrize("n", [3, 4, 5])
def test_the_larger_release_traps_without_a_solver(n):
    """No c can be below n, and all can be n. So Algorithm 1 is first fit in input order."""
    instance, halves = cb.generate("release-trap", max_size=n), Counter()
    for coflow in instance.coflows:
        edge, last, first = coflow.flows[0], coflow.flows[-1], coflow.release + 1
        assert first + Fraction(last.size - 1, 2) == n and edge.size == 1
        halves.update((side, port, t) for side, port in enumerate(edge[:2]) for t in (first, 2 * n - first))
    assert max(halves.values()) == 2
    assert cb.first_fit(instance).completions["heavy"] == 5 * n - 5


@pytest.mark.slow
def test_the_blockers_fit_at_every_depth_of_release_traps_too_large_to_build():
    for n in range(2, 23):
        blocked = range(n, 5 * n - 5)
        seen = {(tuple(blocked[::2]), n), (tuple(blocked[1::2]), n)}
        waiting = list(seen)
        while waiting:
            rounds, taken = waiting.pop()
            places = [k // 2 + 1 for k in range(2 * n - 1)]
            places.remove(taken)
            assert len(rounds) <= len(places), n
            busy = set(rounds)
            for time, place in zip(rounds[::-1], places[::-1], strict=False):
                port = tuple(each for each in range(place, time) if each not in busy), place
                if port not in seen:
                    seen.add(port)
                    waiting.append(port)


@pytest.mark.parametrize("release", [0, 1])
def test_a_port_for_each_set_of_coflows_fools_every_relaxation(release):
    n, r = 5, 3
    ports = list(enumerate(combinations(range(n), r)))
    coflows = [cb.Coflow(i, [(p, p) for p, members in ports if i in members], release=release) for i in range(n)]
    result = cb.gap(cb.Instance(coflows), (), relaxations=["cumulative", "ordering", "parallel"])
    assert result.opt.exact == n * (release + r) - comb(r, 2)
    assert {name: found.value.exact / n for name, found in result.relaxations.items()} == {
        "cumulative": release + 2,
        "ordering": 2,
        "parallel": 2,
    }


def test_a_folder_gets_growing_sizes_and_keeps_a_general_graph(cli, tmp_path):
    cli("generate", "triangle", "--max-size", 2, "--count", 2, "--out", "many")
    assert cb.read(tmp_path / "many" / "triangle-3.json") == cb.generate("triangle", max_size=3)
    assert "from 2 to 6" in cli("generate", "release-trap", "--max-size", 7, code=2).err
