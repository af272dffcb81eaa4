"""Each command's Python function."""

import json
from fractions import Fraction

import pytest
from conftest import MEDIUM, SMALL, timeless
from oracles import ROOT, brute_force, recount, tiny

import coflowbench as cb

TRAP = SMALL / "half-integral.csv"
TRIANGLE = cb.Instance([cb.Coflow("c", [("a", "b"), ("b", "c"), ("c", "a")])], bipartite=False)


@pytest.mark.parametrize("seed", range(4))
def test_solve_gives_the_optimum_or_an_algorithms_schedule(seed):
    instance = tiny(seed)
    assert recount(cb.solve(instance)) == recount(cb.solve(instance, objective="cct")) == brute_force(instance)
    assert recount(cb.solve(instance, "sebf")) == cb.gap(instance, "sebf").algorithms["sebf"].cost


def test_solve_raises_rather_than_return_less_than_was_asked_for():
    with pytest.raises(RuntimeError, match=r"the optimum is in \[\d+, \d+\]"):
        cb.solve(MEDIUM / "m02.csv", time_limit=1e-9)
    with pytest.raises(cb.InputError, match="needs a bipartite graph"):
        cb.solve(TRIANGLE, "ahmadi")
    with pytest.raises(cb.InvalidSchedule, match="neither a schedule nor an order"):
        cb.solve(TRIANGLE, lambda instance: 7)


def test_claims_are_those_of_the_command(cli):
    found = cb.claims(cb.read(SMALL / "star-3.csv"))
    assert found["theorem-5"].holds and (found["theorem-5"].lhs.exact, found["theorem-5"].rhs.exact) == (3, 8)
    assert found.to_json()["claims"] == cli("claims", SMALL / "star-3.csv", "--format", "json").first["claims"]
    assert len(found) == 10 and "optimum &lt;= 4 LP" in found._repr_html_() and "theorem-8 holds" in repr(found)
    assert cb.claims(TRIANGLE)["lemma-4"].status == "not applicable"


def test_check_hypergraph_takes_instances_and_hypergraphs(cli, tmp_path):
    tight, loose = (cb.check_hypergraph(cb.read(TRAP), [2, 3, 2, 3], copies) for copies in (1, 2))
    assert (tight.perfect_matching.exists, tight.aharoni_haxell.holds, tight.haxell.holds) == (False, False, False)
    assert loose.perfect_matching.exists and recount(loose.perfect_matching.schedule) >= 23
    printed = cli("hypergraph", TRAP, "--deadlines", "2,3,2,3", "--copies", 1, "--format", "json").json
    assert json.loads(json.dumps(tight.to_json())) | {"notices": []} == printed
    assert "<td>none</td>" in tight._repr_html_() and "perfect matching: exists" in repr(loose)
    (tmp_path / "h.json").write_text('{"edges": [["a", "x", "y"], ["b", "y", "z"]]}')
    assert cb.check_hypergraph(tmp_path / "h.json").perfect_matching.exists is False
    assert "needs a bipartite graph" in cb.check_hypergraph(TRIANGLE).haxell.message


def test_search_finds_what_the_command_finds(cli):
    find = cb.search("ratio", "sebf", steps=60, max_units=8, seed=3)
    printed = cli(
        "search", "--maximize", "ratio", "-a", "sebf", "--steps", 60, "--max-units", 8, "--seed", 3, "--format", "json"
    )
    assert timeless(find.to_json()) == timeless(printed.json)
    assert find.value.exact == recount(cb.solve(find.instance, "sebf")) / brute_force(find.instance) > 1
    assert "after 60 candidates" in find._repr_html_()


def test_search_maximises_a_function_of_the_result():
    seen = []

    def lead(result):
        """Never above 0, and of no use on one coflow."""
        if result.size["coflows"] == 1:
            return None
        seen.append(-Fraction(result.opt.exact, result.algorithms["fifo"].cost))
        return seen[-1]

    find = cb.search(lead, "fifo", steps=25, max_coflows=3, max_ports=2, max_units=4)
    assert find.value.exact == max(seen) == -brute_force(find.instance) / recount(cb.solve(find.instance, "fifo"))
    assert find.value.exact > -1 and "lead: -0." in repr(find)
    with pytest.raises(ZeroDivisionError):
        cb.search(lambda result: 1 / 0, steps=1)
    with pytest.raises(RuntimeError, match="no instance was found"):
        cb.search(lambda result: None, (), steps=2)


def test_verify_takes_a_folder_or_a_schedule(tmp_path):
    found = cb.verify(ROOT / "tests" / "stored" / "1" / "results", strict=True)
    assert found and [each.certified_lower for each in found.instances] == [23, 369]
    assert "2 of 2" in found._repr_html_()
    (tmp_path / "s.csv").write_text("coflow,src,dst,start,length\nc,a,b,1,1\nc,b,c,2,1\nc,c,a,3,1\n")
    assert cb.verify(TRIANGLE, tmp_path / "s.csv").instances[0].cost == 3
    wrong = cb.verify(SMALL / "star-3.csv", schedule=tmp_path / "s.csv")
    assert not wrong and "line 2: unknown flow" in wrong.failures[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cb.solve(TRAP, "all"), "one algorithm"),
        (lambda: cb.solve([TRAP]), "an instance or a file's path"),
        (lambda: cb.gap(TRAP, objective="flow"), "completion or cct"),
        (lambda: cb.claims(TRAP, relaxation="ordering"), "time-indexed or cumulative"),
        (lambda: cb.check_hypergraph(TRAP, copies=0), "at least 1"),
        (lambda: cb.check_hypergraph(TRAP, [1]), "deadline"),
        (lambda: cb.search("ratio"), "exactly one algorithm"),
        (lambda: cb.search("cost"), "gap, ratio, lp-ratio, excess"),
        (lambda: cb.search(steps=0), "at least 1"),
        (lambda: cb.search(max_coflows=21), "at most 20"),
        (lambda: cb.search(lambda result: "high", (), steps=1), "not a number"),
        (lambda: cb.verify(TRIANGLE), "with a schedule"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(cb.InputError, match=message):
        call()


def test_solve_takes_several_algorithms(cli):
    both = "solve", SMALL / "s20.csv", "-a", "fifo", "-a", "exact"
    solutions = cli(*both, "--format", "json").json["solutions"]
    alone = [cb.solve(SMALL / "s20.csv", name).cost for name in ("fifo", "exact")]
    assert [(each["algorithm"], each["cost"]) for each in solutions] == [("fifo", alone[0]), ("exact", alone[1])]
    assert alone[0] > alone[1] and [row.split()[2] for row in cli(*both).out.splitlines()[1:3]] == ["fifo", "exact"]
    assert "give one -a" in cli(*both, "--schedule", "s.csv", code=2).err
